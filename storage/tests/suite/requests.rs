//! What is sent to a store and what is made of its answers, against scripted servers.

use std::sync::atomic::{AtomicUsize, Ordering};

use ovate_common::ErrorKind;

use super::server::{Request, Server, response};
use super::*;

const STORED: &str = "etag: \"1\"\r\nlast-modified: Mon, 01 Jan 2024 00:00:00 GMT\r\n";
const UPLOAD: &str = "<Result><UploadId>1</UploadId><ETag>1</ETag></Result>";

fn accepting() -> Server {
    Server::start(|_| response(200, STORED, UPLOAD))
}

fn s3(server: &Server, extra: &[(&str, &str)]) -> Storage {
    let url = server.url();
    let usual = [
        ("s3.endpoint.url", url.as_str()),
        ("s3.accessKey", "id"),
        ("s3.secretKey", "hunter2"),
        ("storage.maxRetries", "2"),
    ];
    storage(&[&usual, extra].concat())
}

async fn put_with(extra: &[(&str, &str)]) -> Request {
    let server = accepting();
    put(&s3(&server, extra), &location("s3://b/k"), "x")
        .await
        .unwrap();
    server.requests().remove(0)
}

#[tokio::test]
async fn only_what_a_retry_may_fix_is_retried() {
    for (status, headers, code, tries, expected) in [
        (503, "", "SlowDown", 3, "SlowDown"),
        (500, "", "InternalError", 3, "try again later"),
        (429, "", "", 3, "429"),
        (400, "", "RequestTimeout", 3, "RequestTimeout"),
        (501, "", "NotImplemented", 1, "NotImplemented"),
        (404, "", "NoSuchBucket", 1, "no bucket or container `b`"),
        (403, "", "InvalidAccessKeyId", 1, "check `s3.accessKey`"),
        (400, "", "ExpiredToken", 1, "access was refused"),
        (
            301,
            "x-amz-bucket-region: eu-west-1\r\n",
            "PermanentRedirect",
            1,
            "`s3.endpoint.signingRegion=eu-west-1`",
        ),
    ] {
        let body = format!("<Error><Code>{code}</Code><Key>hunter2</Key></Error>");
        let server = Server::start(move |_| response(status, headers, &body));
        let error = s3(&server, &[])
            .list(&location("s3://b/k"))
            .await
            .unwrap_err();
        let message = error.to_string();
        assert!(
            message.starts_with("s3://b/k: ")
                && message.contains(expected)
                && !message.contains("hunter2"),
            "{message}"
        );
        assert_eq!(server.requests().len(), tries, "{message}");
        assert_eq!(error.kind() == ErrorKind::Transient, tries > 1, "{message}");
    }
}

#[tokio::test]
async fn a_listing_that_is_cut_off_is_asked_for_again() {
    let answered = AtomicUsize::new(0);
    let server = Server::start(move |_| {
        let page = "<ListBucketResult><Contents><Key>k/a</Key><Size>1</Size><LastModified>2024-01-01T00:00:00Z</LastModified></Contents></ListBucketResult>";
        let whole = response(200, "", page);
        let kept = [0, whole.len() - 20, whole.len()][answered.fetch_add(1, Ordering::Relaxed)];
        whole[..kept].to_vec()
    });
    assert_eq!(
        s3(&server, &[])
            .list(&location("s3://b/k"))
            .await
            .unwrap()
            .len(),
        1
    );
}

#[tokio::test]
async fn a_server_that_hangs_up_is_a_transient_failure() {
    let error = s3(&Server::start(|_| Vec::new()), &[])
        .head(&location("s3://b/k"))
        .await
        .unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Transient, "{error}");
}

#[tokio::test]
async fn the_acl_is_sent_only_with_what_creates_an_object() {
    let server = accepting();
    put(
        &s3(&server, &[("storage.partSize", "1")]),
        &location("s3://b/k"),
        "xy",
    )
    .await
    .unwrap();
    let with_acl: Vec<_> = server
        .requests()
        .iter()
        .map(|request| request.header("x-amz-acl").is_some())
        .collect();
    assert_eq!(with_acl, [true, false, false, false]);
    assert_eq!(
        put_with(&[]).await.header("x-amz-acl"),
        Some("bucket-owner-full-control")
    );
    assert_eq!(
        put_with(&[("s3.disableAcl", "true")])
            .await
            .header("x-amz-acl"),
        None
    );
}

#[tokio::test]
async fn a_failed_upload_is_aborted_and_never_completed() {
    let server = Server::start(|request| match request.line().contains("partNumber=2") {
        true => response(403, "", ""),
        false => response(200, STORED, UPLOAD),
    });
    let storage = s3(
        &server,
        &[("storage.partSize", "1"), ("storage.concurrency", "1")],
    );
    let mut upload = storage.upload(&location("s3://b/k")).await.unwrap();
    upload.write("xyz".into()).await.unwrap_err();
    upload.finish().await.unwrap_err();
    ovate_storage::wait_for_aborts();
    let requests = server.requests();
    let methods: Vec<_> = requests
        .iter()
        .map(|request| request.line().split(' ').next().unwrap())
        .collect();
    assert_eq!(methods, ["POST", "PUT", "PUT", "DELETE"]);
}

#[tokio::test]
async fn asks_for_each_kind_of_encryption() {
    let key = "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY=";
    for (options, header, value) in [
        (&[("s3.sse.type", "s3")][..], "", "AES256"),
        (&[("s3.sse.type", "kms")], "", "aws:kms"),
        (
            &[("s3.sse.type", "kms"), ("s3.sse.kms.keyId", "arn:1")],
            "-aws-kms-key-id",
            "arn:1",
        ),
        (
            &[
                ("s3.sse.type", "custom"),
                ("s3.sse.custom.base64EncodedKey", key),
            ],
            "-customer-key",
            key,
        ),
        (
            &[
                ("fs.s3a.encryption.algorithm", "SSE-C"),
                ("fs.s3a.encryption.key", key),
            ],
            "-customer-key",
            key,
        ),
    ] {
        let request = put_with(options).await;
        assert_eq!(
            request.header(&format!("x-amz-server-side-encryption{header}")),
            Some(value)
        );
    }
}

#[tokio::test]
async fn goes_through_a_proxy() {
    let (proxy, store) = (accepting(), accepting());
    let port = proxy.port.to_string();
    let options = [
        ("s3.proxy.host", "127.0.0.1"),
        ("s3.proxy.port", &port),
        ("s3.proxy.username", "me"),
        ("s3.proxy.password", "p@%41"),
    ];
    put(&s3(&store, &options), &location("s3://b/k"), "x")
        .await
        .unwrap();
    let request = &proxy.requests()[0];
    assert_eq!(request.line(), format!("PUT {}/b/k", store.url()));
    assert_eq!(
        request.header("proxy-authorization"),
        Some("Basic bWU6cEAlNDE=")
    );
}

#[tokio::test]
async fn global_access_signs_for_the_buckets_own_region() {
    let server = Server::start(|request| match request.line() {
        "HEAD /b" => response(301, "x-amz-bucket-region: ap-south-1\r\n", ""),
        _ => response(200, STORED, ""),
    });
    put(
        &s3(&server, &[("s3.forceGlobalBucketAccessEnabled", "true")]),
        &location("s3://b/k"),
        "x",
    )
    .await
    .unwrap();
    assert!(
        server.requests()[1]
            .header("authorization")
            .unwrap()
            .contains("/ap-south-1/s3/")
    );
}

#[tokio::test]
async fn a_session_file_is_read_again() {
    let (server, file) = (accepting(), tempfile::NamedTempFile::new().unwrap());
    let storage = storage(&[
        ("s3.endpoint.url", &server.url()),
        ("s3.fileSessionCredentials", file.path().to_str().unwrap()),
    ]);
    for token in ["first", "second"] {
        std::fs::write(
            &file,
            format!("accessKey=a\nsecretKey=s\nsessionToken={token}\n"),
        )
        .unwrap();
        put(&storage, &location("s3://b/k"), "x").await.unwrap();
        assert_eq!(
            server
                .requests()
                .pop()
                .unwrap()
                .header("x-amz-security-token"),
            Some(token)
        );
    }
}

#[tokio::test]
async fn a_service_principal_gets_its_token_from_the_given_endpoint() {
    let login = Server::start(|_| {
        response(
            200,
            "",
            r#"{"access_token": "granted", "expires_in": 3600}"#,
        )
    });
    let store = accepting();
    let key =
        |name: &str| format!("spark.hadoop.fs.azure.account.{name}.acct.dfs.core.windows.net");
    let storage = storage(&[
        ("azure.endpoint", &store.url()),
        (&key("auth.type"), "OAuth"),
        (
            &key("oauth.provider.type"),
            "org.apache.hadoop.fs.azurebfs.oauth2.ClientCredsTokenProvider",
        ),
        (&key("oauth2.client.id"), "app"),
        (&key("oauth2.client.secret"), "hunter2"),
        (
            &key("oauth2.client.endpoint"),
            &format!("{}/tenant/oauth2/token", login.url()),
        ),
    ]);
    put(
        &storage,
        &location("abfss://c@acct.dfs.core.windows.net/k"),
        "x",
    )
    .await
    .unwrap();
    let sign_in = &login.requests()[0];
    assert_eq!(sign_in.line(), "POST /tenant/oauth2/v2.0/token");
    assert!(String::from_utf8_lossy(&sign_in.body).contains("client_id=app&client_secret=hunter2"));
    assert_eq!(
        store.requests()[0].header("authorization"),
        Some("Bearer granted")
    );
}

#[tokio::test]
async fn a_signed_url_is_sent_and_never_shown() {
    let server = Server::start(|_| response(403, "", ""));
    let url = location(&format!("{}/a%20b.csv?sig=hunter2", server.url()));
    let message = storage(&[]).head(&url).await.unwrap_err().to_string();
    assert_eq!(server.requests()[0].line(), "HEAD /a%20b.csv?sig=hunter2");
    assert!(
        message.contains("403") && !message.contains("hunter2"),
        "{message}"
    );
}

#[tokio::test]
async fn a_role_is_assumed_once_and_its_keys_used() {
    let keys = "<Credentials><AccessKeyId>temporary</AccessKeyId><SecretAccessKey>s</SecretAccessKey><SessionToken>t</SessionToken></Credentials>";
    let (sts, store) = (Server::start(|_| response(200, "", keys)), accepting());
    let storage = s3(
        &store,
        &[
            ("fs.s3a.assumed.role.arn", "arn:aws:iam::1:role/r"),
            ("s3.stsEndpoint", &sts.url()),
        ],
    );
    for _ in 0..2 {
        put(&storage, &location("s3://b/k"), "x").await.unwrap();
    }
    let [asked] = &sts.requests()[..] else {
        panic!("STS was asked again")
    };
    assert!(
        asked
            .line()
            .ends_with("RoleArn=arn%3Aaws%3Aiam%3A%3A1%3Arole%2Fr")
    );
    assert!(
        asked
            .header("authorization")
            .unwrap()
            .contains("Credential=id/")
    );
    let sent = store.requests().pop().unwrap();
    assert!(
        sent.header("authorization")
            .unwrap()
            .contains("Credential=temporary/")
    );
    assert_eq!(sent.header("x-amz-security-token"), Some("t"));
}

#[tokio::test]
async fn a_listing_keeps_double_slashes_and_drops_folder_markers() {
    let server = Server::start(|_| {
        let entry = |key| {
            format!(
                "<Contents><Key>{key}</Key><Size>0</Size><LastModified>2024-01-01T00:00:00Z</LastModified></Contents>"
            )
        };
        let entries = ["k//", "k//a/", "k//a-b", "k//a//c"].map(entry).concat();
        response(
            200,
            "",
            &format!("<ListBucketResult>{entries}</ListBucketResult>"),
        )
    });
    let files = s3(&server, &[])
        .list(&location("s3://b/k//"))
        .await
        .unwrap();
    let keys: Vec<_> = files.iter().map(|file| file.location.key()).collect();
    assert_eq!(keys, ["k//a-b", "k//a//c"]);
    assert!(server.requests()[0].line().contains("prefix=k%2F%2F&"));
}
