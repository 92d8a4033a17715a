use serde_json::json;

use super::*;

/// A small spec, with `value` at the dotted `path` below `spec`.
fn with(path: &str, value: Value) -> Result<IngestionSpec> {
    let mut task = json!({"type": "index_parallel", "spec": {
        "dataSchema": {"dataSource": "t"},
        "ioConfig": {"inputSource": {"type": "local", "files": ["a.json"]}, "inputFormat": {"type": "json"}},
    }});
    *path
        .split('.')
        .fold(&mut task["spec"], |object, name| &mut object[name]) = value;
    IngestionSpec::parse(&task.to_string(), Path::new("/specs"))
}

fn options_in(spec: &IngestionSpec, section: &str) -> String {
    let pattern = format!("{section}.*");
    let pairs: Vec<_> = spec
        .options
        .matching(&pattern)
        .map(|(key, value)| format!("{key}={value}"))
        .collect();
    pairs.join(" ")
}

#[test]
fn reads_every_spec_that_druid_ran_for_the_corpus() {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/corpus/segments");
    for case in std::fs::read_dir(corpus)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        let text = std::fs::read_to_string(case.join("spec.json")).unwrap();
        match IngestionSpec::parse(&text, &case) {
            Err(error) => assert!(
                error.to_string().starts_with("`dataSchema.projections`"),
                "{case:?}: {error}"
            ),
            Ok(spec) => {
                assert_eq!(spec.warnings, [""; 0]);
                assert!(
                    Path::new(&spec.inputs(&case, &case).unwrap()[0].name).is_file(),
                    "{case:?}"
                );
            }
        }
    }
}

#[test]
fn refuses_by_name_what_would_change_the_result() {
    for (path, value) in [
        (
            "dataSchema.transformSpec.filter",
            json!({"type": "selector", "dimension": "a"}),
        ),
        (
            "dataSchema.transformSpec.transforms",
            json!([{"type": "expression"}]),
        ),
        ("dataSchema.parser", json!({"type": "string"})),
        ("dataSchema.granularitySpec.rollUp", json!(false)),
        ("dataSchema.metricSpec", json!([])),
        ("ioConfig.inputFormat.type", json!("avro_ocf")),
        (
            "ioConfig.inputFormat.flattenSpec.fields",
            json!([{"type": "jq"}]),
        ),
        (
            "ioConfig.inputFormat.featureSpec",
            json!({"ALLOW_COMMENTS": true}),
        ),
        ("ioConfig.inputSource.type", json!("sql")),
        ("ioConfig.inputSource.systemFields", json!(["__file_uri"])),
        ("tuningConfig.partitionsSpec.type", json!("cluster")),
        ("tuningConfig.partitionsSpec.numShards", json!(0)),
        ("tuningConfig.indexSpec", json!({"bitmaps": {}})),
    ] {
        let error = with(path, value)
            .and_then(|spec| spec.inputs(Path::new("/"), Path::new("/")))
            .unwrap_err();
        assert!(
            error.to_string().starts_with(&format!("`{path}`: ")),
            "{error}"
        );
    }
}

#[test]
fn passes_over_what_druids_console_fills_in() {
    for (path, value) in [
        (
            "dataSchema.transformSpec",
            json!({"filter": null, "transforms": []}),
        ),
        (
            "ioConfig.inputFormat.flattenSpec",
            json!({"useFieldDiscovery": true, "fields": []}),
        ),
        ("ioConfig.appendToExisting", json!(false)),
        (
            "tuningConfig",
            json!({"numShards": -1, "maxParseExceptions": 2147483647, "maxRetry": 3}),
        ),
    ] {
        assert_eq!(with(path, value).unwrap().warnings, [""; 0], "{path}");
    }
}

#[test]
fn warns_of_what_has_no_effect() {
    for path in ["ioConfig.appendToExisting", "tuningConfig.somethingNew"] {
        assert!(with(path, json!(true)).unwrap().warnings[0].contains(path));
    }
}

#[test]
fn turns_partitioning_into_options() {
    for (tuning, expected) in [
        (
            json!({"maxRowsPerSegment": 9}),
            "shardSpecType=numbered targetRowsPerSegment=9",
        ),
        (
            json!({"forceGuaranteedRollup": true, "numShards": 3}),
            "numShards=3 shardSpecType=hashed",
        ),
        (
            json!({"partitionsSpec": {"type": "single_dim", "partitionDimension": "a,b", "targetRowsPerSegment": "7"}}),
            r#"partitionDimensions=["a,b"] shardSpecType=single targetRowsPerSegment=7"#,
        ),
    ] {
        assert_eq!(
            options_in(&with("tuningConfig", tuning).unwrap(), "writer"),
            expected
        );
    }
}

#[test]
fn turns_a_delimited_format_into_options() {
    let format = json!({"type": "tsv", "delimiter": "|", "columns": ["a"], "skipHeaderRows": 2});
    assert_eq!(
        options_in(&with("ioConfig.inputFormat", format).unwrap(), "input"),
        r#"columns=["a"] delimiter=| format=tsv header=false parseNumbers=false quote=false skipRows=2"#,
    );
}

#[test]
fn finds_the_inputs() {
    let scratch = tempfile::tempdir().unwrap();
    let source = json!({"type": "combining", "delegates": [
        {"type": "local", "baseDir": "../data", "filter": "*.csv"},
        {"type": "s3", "prefixes": ["s3://b/day/"], "objectGlob": "**.json"},
        {"type": "google", "objects": [{"bucket": "b", "path": "k"}]},
        {"type": "inline", "data": "a,b"},
    ]});
    let inputs = with("ioConfig.inputSource", source)
        .unwrap()
        .inputs(Path::new("/"), scratch.path())
        .unwrap();
    let name_glob = "*.json".to_owned();
    assert_eq!(inputs[1].selection, Selection::Prefix { name_glob });
    let inputs = Vec::from_iter(inputs.iter().map(|input| input.name.as_str()));
    assert_eq!(inputs[..3], ["/data/**/*.csv", "s3://b/day/", "gs://b/k"]);
    assert_eq!(std::fs::read_to_string(inputs[3]).unwrap(), "a,b");
}
