//! A cluster's properties change what a spec stores, where the spec is silent.

use super::*;

#[track_caller]
fn write_with(sandbox: &Sandbox, spec: &Spec, properties: &[&str]) {
    sandbox.file("common.runtime.properties", properties.join("\n"));
    spec.run(sandbox, &["--config", "common.runtime.properties"])
        .succeeded();
}

/// `DefaultColumnFormatConfig`.
#[test]
fn strings_follow_the_clusters_formats() {
    let list = json!(["b", "a", "b"]);
    let sandbox = with_rows(json!([{"own": list, "mv": list, "s": "abcdef"}]));
    let own = json!({"name": "own", "multiValueHandling": "ARRAY"});
    let spec = Spec::new().dimensions(json!({"dimensions": [own], "includeAllDimensions": true}));
    let properties = [
        "druid.indexing.formats.stringMultiValueHandlingMode=SORTED_SET",
        "druid.indexing.formats.maxStringLength=3",
    ];
    write_with(&sandbox, &spec, &properties);
    assert_eq!(
        stored(&sandbox),
        json!([{"own": list, "mv": ["a", "b"], "s": "abc"}])
    );

    let config = ["--config", "common.runtime.properties"];
    sandbox.ok(&[&["write", "in.jsonl", "--table", "u"], &config[..]].concat());
    assert_eq!(sandbox.sql("SELECT s FROM u"), [json!({"s": "abcdef"})]);
}

/// `SimpleDoubleAggregatorFactory`.
#[test]
fn double_metrics_can_be_stored_as_floats() {
    let sandbox = with_rows(json!([{"n": 16_777_217}]));
    let metrics = json!([{"type": "doubleSum", "name": "sum", "fieldName": "n"}]);
    let spec = Spec::new().with("spec.dataSchema.metricsSpec", metrics);
    for (storage, sum) in [("double", 16_777_217), ("float", 16_777_216)] {
        write_with(
            &sandbox,
            &spec,
            &[&format!("druid.indexing.doubleStorage={storage}")],
        );
        let rows = sandbox.sql("SELECT CAST(sum AS BIGINT) AS sum FROM t");
        assert_eq!(rows, [json!({"sum": sum})]);
    }
}

#[test]
fn the_context_wins_over_the_clusters_rule_for_empty_columns() {
    let sandbox = with_rows(json!([{"k": "a", "none": null}]));
    let spec = Spec::new().dimensions(json!({"dimensions": ["k", "none"]}));
    let properties = ["druid.indexer.task.storeEmptyColumns=false"];
    write_with(&sandbox, &spec, &properties);
    assert_eq!(stored(&sandbox), json!([{"k": "a"}]));
    let spec = spec.with("context.storeEmptyColumns", json!(true));
    write_with(&sandbox, &spec, &properties);
    assert_eq!(stored(&sandbox), json!([{"k": "a", "none": null}]));
}

/// `IndexSpec.getEffectiveSpec`.
#[test]
fn the_clusters_index_spec_lies_beneath_the_specs() {
    let whole = [
        r#"druid.indexing.formats.indexSpec={"dimensionCompression": "zstd", "metricCompression": "lzf", "stringColumnFormatSpec": {"maxStringLength": 2}}"#,
    ];
    let dotted = [
        "druid.indexing.formats.indexSpec.dimensionCompression=zstd",
        "druid.indexing.formats.indexSpec.metricCompression=lzf",
        "druid.indexing.formats.indexSpec.stringColumnFormatSpec.maxStringLength=2",
    ];
    let own = json!({
        "dimensionCompression": null,
        "metricCompression": "lz4",
        "stringColumnFormatSpec": {"multiValueHandling": "ARRAY"},
    });
    let spec = Spec::new().with("spec.tuningConfig.indexSpec", own);
    for properties in [&whole[..], &dotted[..]] {
        let sandbox = with_rows(json!([{"s": "abc", "mv": ["b", "a"]}]));
        write_with(&sandbox, &spec, properties);
        assert_eq!(stored(&sandbox), json!([{"s": "ab", "mv": ["b", "a"]}]));
        let mut files = sandbox.files_in("").into_iter();
        let columns = files.find(|file| file.ends_with("meta.smoosh")).unwrap();
        let report = sandbox.ok(&["inspect", columns.parent().unwrap().to_str().unwrap()]);
        let has = |compression| report.text().contains(compression);
        assert!(
            has("zstd") && has("lz4") && !has("lzf"),
            "{}",
            report.text()
        );
    }
}
