//! Config files in each format, and Druid's own properties.

use std::path::PathBuf;

use ovate::plugin::{Options, Result};

use super::options;

/// Saves a config file, and gives its folder with what was read from it.
fn read(name: &str, bytes: impl AsRef<[u8]>) -> (PathBuf, Result<Options>) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::fs::write(&path, bytes).unwrap();
    (folder.path().to_owned(), Options::from_file(&path))
}

#[test]
fn every_file_format_gives_the_same_options() {
    let expected = options(&[
        ("table", "café"),
        ("s3.endpoint.url", "http://minio"),
        ("writer.numShards", "3"),
        ("writer.metrics", r#"[{"type":"count","name":"n"}]"#),
        (
            "metadata.password",
            r#"{"type":"environment","variable":"V"}"#,
        ),
    ]);
    let toml = r#"table = "café"
        metadata.password = { type = "environment", variable = "V" }
        [s3.endpoint]
        url = "http://minio"
        [writer]
        numShards = 3
        metrics = [{ type = "count", name = "n" }]"#;
    let json = r#"{"table": "café", "s3.endpoint.url": "http://minio",
        "metadata.password": {"type": "environment", "variable": "V"},
        "writer": {"numShards": 3, "metrics": [{"type": "count", "name": "n"}]}}"#;
    let properties: String = expected
        .pairs()
        .map(|(key, value)| format!("{key} = {value} \r\n"))
        .collect();
    for (name, text) in [
        ("a.TOML", toml),
        ("a.json", json),
        ("a.properties", &properties),
    ] {
        let utf16: Vec<u8> = format!("\u{FEFF}{text}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        assert_eq!(read(name, text).1.unwrap(), expected, "{name}");
        assert_eq!(
            read("config.txt", utf16).1.unwrap(),
            expected,
            "{name} as UTF-16"
        );
    }
}

#[test]
fn a_broken_file_is_not_quoted() {
    let message = read("a.toml", "table = 't'\ns3.secretKey = hunter2")
        .1
        .unwrap_err()
        .to_string();
    assert!(
        message.contains("a.toml: line 2") && !message.contains("hunter2"),
        "{message}"
    );
}

#[test]
fn paths_start_at_the_file() {
    let (folder, found) = read(
        "a.properties",
        "storageDirectory=deep\nmetadata.connectUri=sqlite:a.db\ninput_path=s3://b/k",
    );
    let (found, folder) = (found.unwrap(), folder.display());
    assert_eq!(
        found.get("local.storageDirectory").unwrap(),
        format!("{folder}/deep")
    );
    assert_eq!(
        found.get("metadata.connectUri").unwrap(),
        format!("sqlite:{folder}/a.db")
    );
    assert_eq!(found.get("reader.inputPath"), Some("s3://b/k"));
}

#[test]
fn maps_druids_own_properties() {
    let (home, found) = read(
        "conf/druid/_common/common.runtime.properties",
        r#"druid.extensions.loadList=["druid-s3-extensions"]
druid.zk.service.host=${env:NOT_SET_AND_NOT_NEEDED}
druid.metadata.storage.type=postgresql
druid.metadata.storage.connector.connectURI=jdbc:postgresql://db:5432/druid
druid.metadata.storage.connector.user=${env:NOT_SET:-druid}
druid.metadata.storage.connector.password=${env:CARGO_MANIFEST_DIR}
druid.metadata.storage.connector.dbcp.maxTotal=4
druid.storage.type=local
druid.storage.storageDirectory=var/druid/segments
druid.s3.enablePathStyleAccess=true
druid.broker.port=1
log4j.shutdownHookEnabled=true
"#,
    );
    let expected = options(&[
        ("metadata.dbType", "postgresql"),
        ("metadata.connectUri", "jdbc:postgresql://db:5432/druid"),
        ("metadata.user", "druid"),
        ("metadata.password", env!("CARGO_MANIFEST_DIR")),
        ("metadata.dbcpProperties", r#"{"maxTotal":"4"}"#),
        ("writer.deepStorageType", "local"),
        (
            "local.storageDirectory",
            home.join("var/druid/segments").to_str().unwrap(),
        ),
        ("s3.enablePathStyleAccess", "true"),
    ]);
    assert_eq!(found.unwrap(), expected);
}

#[test]
fn druids_storage_type_decides_what_its_other_properties_mean() {
    for (properties, expected) in [
        (
            "druid.storage.storageDirectory=/deep\ndruid.storage.type=hdfs",
            [
                ("writer.deepStorageType", "hdfs"),
                ("hdfs.storageDirectory", "/deep"),
            ],
        ),
        (
            "druid.storage.type=s3",
            [
                ("writer.deepStorageType", "s3"),
                ("s3.useS3aSchema", "false"),
            ],
        ),
        (
            "druid.storage.type=s3\ndruid.storage.useS3aSchema=true",
            [
                ("writer.deepStorageType", "s3"),
                ("s3.useS3aSchema", "true"),
            ],
        ),
        (
            "druid.generic.useDefaultValueForNull=true",
            [
                ("reader.useDefaultValueForNull", "true"),
                ("writer.useDefaultValueForNull", "true"),
            ],
        ),
    ] {
        let found = read("runtime.properties", properties).1.unwrap();
        assert_eq!(found, options(&expected), "{properties}");
    }
}
