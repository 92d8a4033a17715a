//! Spellings, values and defaults.

use ovate::plugin::{ErrorKind, Options};

use super::options;

fn refusal(key: &str, value: &str) -> String {
    let error = Options::new().set(key, value).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Usage);
    error.to_string()
}

#[test]
fn takes_older_spellings_in_any_case() {
    for (given, declared) in [
        ("METADATA.DBTYPE", "metadata.dbType"),
        ("metadataConnectUri", "metadata.connectUri"),
        ("deepStorageType", "writer.deepStorageType"),
        ("writer.storageDirectory", "local.storageDirectory"),
        ("version", "writer.version"),
        ("druid_data_source", "table"),
        ("spark.hadoop.fs.s3a.access.key", "s3.accessKey"),
        ("FS.COS.mine.endpoint", "fs.cos.mine.endpoint"),
    ] {
        let options = options(&[(given, "x")]);
        assert_eq!(options.pairs().collect::<Vec<_>>(), [(declared, "x")]);
        assert_eq!(options.warnings(), [""; 0]);
    }
}

#[test]
fn suggests_the_nearest_key() {
    for (given, meant) in [
        ("writer.segmentGranularty", "writer.segmentGranularity"),
        ("segmentGranularity", "writer.segmentGranularity"),
        ("writer.rollup", "writer.rollUpSegments"),
        ("reader.maxErrors", "writer.maxErrors"),
        ("fs.s3a.acess.key", "fs.s3a.access.key"),
    ] {
        let message = refusal(given, "hunter2");
        assert!(
            message.ends_with(&format!("did you mean `{meant}`?")),
            "{message}"
        );
        assert!(!message.contains("hunter2"));
    }
}

#[test]
fn checks_values_as_they_are_set() {
    assert!(refusal("reader.finalize", "maybe").contains("true or false"));
    assert!(refusal("broker.port", "70000").contains("from 1 to 65535"));
    assert!(refusal("writer.numShards", "0").contains("from 1 to"));
    assert!(refusal("writer.numShards", "1,5").contains("whole number"));
    assert!(refusal("indexSpec.longEncoding", "short").contains("longs, auto"));
    let given = options(&[
        ("reader.finalize", " True"),
        ("writer.targetRowsPerSegment", "1,000,000"),
        ("storage.cacheSize", "2 KiB"),
    ]);
    assert!(given.flag("reader.finalize"));
    assert_eq!(given.number("writer.targetRowsPerSegment"), Some(1_000_000));
    assert_eq!(given.number("storage.cacheSize"), Some(2048));
}

#[test]
fn warns_of_keys_without_meaning() {
    for key in [
        "reader.vectorize",
        "fs.cos.impl",
        "dfs.adls.oauth2.credential",
        "spark.delta.logStore.gs.impl",
    ] {
        let given = options(&[(key, "x")]);
        assert!(given.warnings()[0].starts_with(&format!("option `{key}` has no effect")));
        assert!(!given.has_secrets());
    }
}

#[test]
fn spark_defaults_yield_to_given_values() {
    let spark = options(&[("defaults", "Spark"), ("reader.batchSize", "7")]);
    assert_eq!(
        Options::new().text("writer.segmentGranularity"),
        Some("day")
    );
    assert_eq!(spark.text("writer.segmentGranularity"), Some("all"));
    assert!(spark.flag("reader.useDefaultValueForNull"));
    assert_eq!(spark.number("reader.batchSize"), Some(7));
}
