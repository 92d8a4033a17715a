//! Each way to name a store and to sign in to it.

use ovate_common::ErrorKind;

use super::server::Server;
use super::stores::{AZURE_KEY, SECRET, USER};
use super::*;

/// An account SAS, signed with the test secret.
const AZURE_SAS: &str = "?sv=2019-12-12&ss=b&srt=sco&sp=rwdlac&se=2099-01-01T00:00:00Z&sig=FkkmvbQ1SIoQ0R9KBSZk6V%2FmDv1ejI4FnJ9uMMt1wM4%3D";
const AZURITE: (&str, &str) = ("azure.endpoint", "http://127.0.0.1:19003/ovate");
const MOTO: &str = "http://127.0.0.1:19000";

#[tokio::test]
#[ignore = "needs .ci/storage-servers"]
async fn every_spelling_reaches_its_store() {
    let provided = format!(r#"{{"type": "mapString", "config": {{"secretKey": "{SECRET}"}}}}"#);
    let cases: [(&str, &[(&str, &str)]); 9] = [
        (
            "s3n://ovate",
            &[
                ("s3.endpoint.url", "127.0.0.1:19000"),
                ("s3.protocol", "http"),
                ("s3.accessKey", USER),
                ("s3.secretKey", &provided),
            ],
        ),
        (
            "s3a://ovate",
            &[
                ("spark.hadoop.fs.s3a.endpoint", MOTO),
                ("fs.s3a.access.key", USER),
                ("fs.s3a.secret.key", SECRET),
            ],
        ),
        (
            "s3a://ovate",
            &[
                ("fs.s3a.endpoint", MOTO),
                ("fs.s3a.access.key", USER),
                ("fs.s3a.secret.key", "wrong"),
                ("fs.s3a.bucket.ovate.secret.key", SECRET),
            ],
        ),
        (
            "oci://ovate@namespace",
            &[
                ("oci.endpoint", MOTO),
                ("oci.region", "eu-frankfurt-1"),
                ("oci.accessKey", USER),
                ("oci.secretKey", SECRET),
            ],
        ),
        (
            "cos://ovate.mine",
            &[
                ("fs.cos.mine.endpoint", MOTO),
                ("fs.cos.mine.access.key", USER),
                ("fs.cos.mine.secret.key", SECRET),
            ],
        ),
        (
            "az://ovate",
            &[
                AZURITE,
                ("azure.account", USER),
                ("azure.sharedAccessStorageToken", AZURE_SAS),
            ],
        ),
        (
            "wasbs://ovate@ovate.blob.core.windows.net",
            &[
                AZURITE,
                (
                    "fs.azure.account.key.ovate.blob.core.windows.net",
                    AZURE_KEY,
                ),
            ],
        ),
        (
            "wasb://ovate@ovate.blob.core.windows.net",
            &[
                AZURITE,
                ("azure.key", "d3Jvbmc="),
                ("fs.azure.sas.ovate.ovate.blob.core.windows.net", AZURE_SAS),
            ],
        ),
        (
            "abfss://ovate@ovate.dfs.core.windows.net",
            &[
                AZURITE,
                ("fs.azure.account.key.ovate.dfs.core.windows.net", AZURE_KEY),
            ],
        ),
    ];
    for (bucket, options) in cases {
        let (storage, folder) = (
            storage(options),
            location(&format!("{bucket}/{}", Uuid::new_v4())),
        );
        put(
            &storage,
            &folder.join("index.zip"),
            std::fs::read(corpus_zip()).unwrap(),
        )
        .await
        .unwrap();
        let listing = storage.list_segments(&folder).await.unwrap();
        storage
            .open_segment(&listing.segments[0].load_spec)
            .await
            .unwrap();
    }
}

#[tokio::test]
#[ignore = "needs .ci/storage-servers"]
async fn a_wrong_credential_names_its_option() {
    for (kind, key, named) in [
        (Kind::S3, "s3.secretKey", "s3.secretKey"),
        (Kind::Google, "google.accessToken", "google."),
        (Kind::Azure, "azure.key", "azure.key"),
    ] {
        let deep = Fixture::through(kind, kind.port(), &[(key, "hunter22")]);
        let error = deep.push(&place(0), true).await.unwrap_err();
        let message = error.to_string();
        assert_eq!(error.kind(), ErrorKind::Failed);
        assert!(
            message.contains("access was refused")
                && message.contains(named)
                && !message.contains("hunter22"),
            "{message}"
        );
    }
}

#[test]
fn says_what_a_store_lacks() {
    type Pairs<'a> = &'a [(&'a str, &'a str)];
    let cases: [(&str, Pairs, &str); 13] = [
        ("adl://lake.azuredatalakestore.net/k", &[], "Gen2"),
        ("ftp://host/k", &[], "no deep storage serves `ftp`"),
        (
            "s3://b/k",
            &[],
            "no credentials were found; give `s3.accessKey`",
        ),
        ("s3://b/k", &[("s3.secretKey", "hunter2")], "give both"),
        (
            "s3://b/k",
            &[("s3.accessKey", "hunter2\nx"), ("s3.secretKey", "s")],
            "white space",
        ),
        (
            "s3://b/k",
            &[
                ("s3.anonymous", "true"),
                ("s3.sse.type", "custom"),
                ("s3.sse.custom.base64EncodedKey", "hunter2!"),
            ],
            "`s3.sse.*`",
        ),
        (
            "az://c/k//double",
            &[("azure.account", "a"), ("azure.key", AZURE_KEY)],
            "cannot reach",
        ),
        ("gs://b/k", &[], "give `google.credentialsFile`"),
        (
            "gs://b/k",
            &[("google.credentialsFile", "/no/key.json")],
            "/no/key.json is missing",
        ),
        ("az://c/k", &[], "`azure.account` is needed"),
        (
            "az://c/k",
            &[("azure.account", "a"), ("azure.key", "hunter2!")],
            "not Base64",
        ),
        ("cos://b.mine/k", &[], "give `fs.cos.mine.endpoint`"),
        ("hdfs:///k", &[], "needs `fs.defaultFS`"),
    ];
    let server = Server::start(|_| Vec::new());
    let url = server.url();
    let endpoints = [
        "fs.s3a.bucket.b.endpoint",
        "google.endpoint",
        "azure.endpoint",
    ]
    .map(|key| (key, url.as_str()));
    for (url, options, expected) in cases {
        let error = storage(&[&endpoints, options].concat())
            .object(&location(url))
            .unwrap_err();
        let message = error.to_string();
        assert_eq!(error.kind(), ErrorKind::Usage, "{message}");
        assert!(
            message.contains(expected) && !message.contains("hunter2"),
            "{message}"
        );
    }
}

#[cfg(feature = "hdfs")]
#[test]
fn hdfs_is_configured_by_hadoops_keys() {
    let name_service = [
        ("fs.defaultFS", "hdfs://cluster"),
        ("dfs.ha.namenodes.cluster", "one"),
        ("dfs.namenode.rpc-address.cluster.one", "127.0.0.1:8020"),
        ("writer.deepStorageType", "hdfs"),
        ("hdfs.storageDirectory", "/druid/segments"),
    ];
    let root = storage(&name_service).segment_root().unwrap();
    assert_eq!(root.to_string(), "hdfs://cluster/druid/segments");
    assert_eq!(
        storage(&name_service).object(&root).unwrap().1.as_ref(),
        "druid/segments"
    );
    let unknown = storage(&[]).object(&root).unwrap_err();
    assert!(unknown.to_string().contains("hdfs.hadoopConf"), "{unknown}");
}
