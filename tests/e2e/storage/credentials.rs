//! Keys that come from the environment, and from the files of other tools.

use serde_json::json;

use super::server::{Server, response};
use super::stores::{AZURE_KEY, SECRET, USER};
use super::{Deep, Kind};
use crate::harness::Ran;

/// A datasource in the store, and options that have its address but none of its keys.
fn without_keys(kind: Kind) -> Deep {
    let deep = Deep::new(kind);
    deep.sandbox.events("a.csv", 1, 0..2);
    deep.ok(&["write", "a.csv", "--table", "t"]);
    let mut options = kind.options(&deep.root, kind.port());
    options.retain(|(key, _)| key.contains("endpoint"));
    deep.sandbox.file(
        "options.json",
        options
            .into_iter()
            .collect::<serde_json::Value>()
            .to_string(),
    );
    deep
}

/// Should the keys be overlooked, the machine's role is asked for on loopback, and refused.
fn read(deep: &Deep, option: &str, variables: &[(&str, &str)]) -> Ran {
    let no_role = Server::start(|_| response(404, "", ""));
    let mut command = deep.command(&["read", "--table", "t", "--format", "jsonl", "-o", option]);
    command
        .env("HOME", deep.sandbox.path(""))
        .env("AWS_EC2_METADATA_DISABLED", "true")
        .env("AWS_METADATA_ENDPOINT", no_role.url())
        .env("IDENTITY_ENDPOINT", no_role.url());
    command
        .envs(variables.iter().copied())
        .output()
        .unwrap()
        .into()
}

const DISCOVER: &str = "storage.discoverCredentials=true";

#[test]
#[ignore = "needs .ci/storage-servers"]
fn s3_keys_come_from_variables_a_profile_or_a_session_file() {
    let deep = without_keys(Kind::S3);
    let keys = [
        ("AWS_ACCESS_KEY_ID", USER),
        ("AWS_SECRET_ACCESS_KEY", SECRET),
    ];
    assert_eq!(read(&deep, DISCOVER, &keys).ids(), [0, 1]);
    read(&deep, "storage.discoverCredentials=false", &keys).failed(2, &["no credentials"]);

    let profile = |name, secret| {
        format!("[{name}]\naws_access_key_id = {USER}\naws_secret_access_key = {secret}\n")
    };
    deep.sandbox.file(
        ".aws/credentials",
        profile("default", "wrong") + &profile("work", SECRET),
    );
    read(&deep, DISCOVER, &[]).failed(1, &["access was refused"]);
    assert_eq!(
        read(&deep, DISCOVER, &[("AWS_PROFILE", "work")]).ids(),
        [0, 1]
    );

    deep.sandbox.file(
        "session",
        format!("accessKey={USER}\nsecretKey={SECRET}\nsessionToken=t\n"),
    );
    assert_eq!(
        read(&deep, "s3.fileSessionCredentials=session", &[]).ids(),
        [0, 1]
    );
}

#[test]
#[ignore = "needs .ci/storage-servers"]
fn sparks_and_hadoops_files_count_only_when_asked_for() {
    let deep = without_keys(Kind::S3);
    let site = format!(
        "<configuration><property><name>fs.s3a.access.key</name><value>{USER}</value></property></configuration>"
    );
    deep.sandbox.file("hadoop/core-site.xml", site);
    deep.sandbox.file(
        "spark/conf/spark-defaults.conf",
        format!("spark.hadoop.fs.s3a.secret.key  {SECRET}\n"),
    );
    let installed = [("HADOOP_CONF_DIR", "hadoop"), ("SPARK_HOME", "spark")];
    read(&deep, "reader.useSparkConfForDeepStorage=false", &installed)
        .failed(2, &["no credentials"]);
    assert_eq!(
        read(&deep, "reader.useSparkConfForDeepStorage=true", &installed).ids(),
        [0, 1]
    );
}

#[test]
#[ignore = "needs .ci/storage-servers"]
fn azure_keys_come_from_variables_a_connection_string_or_a_provider() {
    let deep = without_keys(Kind::Azure);
    let keys = [
        ("AZURE_STORAGE_ACCOUNT", USER),
        ("AZURE_STORAGE_KEY", AZURE_KEY),
    ];
    assert_eq!(read(&deep, DISCOVER, &keys).ids(), [0, 1]);
    let connection =
        format!("DefaultEndpointsProtocol=http;AccountName={USER};AccountKey={AZURE_KEY}");
    assert_eq!(
        read(
            &deep,
            DISCOVER,
            &[("AZURE_STORAGE_CONNECTION_STRING", &connection)]
        )
        .ids(),
        [0, 1]
    );

    let provided = format!(
        "azure.key={}",
        json!({"type": "environment", "variable": "KEY"})
    );
    read(&deep, &provided, &keys[..1]).failed(1, &["azure.key", "KEY is not set"]);
    assert_eq!(
        read(&deep, &provided, &[keys[0], ("KEY", AZURE_KEY)]).ids(),
        [0, 1]
    );
}
