//! A secret is planted in every option that takes one, and looked for in all that Ovate shows.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Map, Value};

use super::server::{Request, Server, response};
use crate::harness::{Ran, Sandbox, read_text, repository};

const MARK: &str = "hunter22";
const AZURE_HOST: &str = "ovate.blob.core.windows.net";

/// Each place, with the options that make its store use another of the secrets.
pub(super) const PLACES: [(&str, &[&str]); 11] = [
    ("s3://ovate/t/", &[]),
    ("s3://ovate/t/", &["s3.sse.type=custom"]),
    ("s3://ovate/t/", &["s3.assumeRoleArn=arn:aws:iam::1:role/r"]),
    (
        "s3://ovate/t/",
        &["s3.proxy.host=SERVER", "s3.proxy.username=me"],
    ),
    ("oci://ovate@namespace/t/", &[]),
    ("cos://ovate.mine/t/", &[]),
    ("gs://ovate/t/", &[]),
    ("az://ovate/t/", &[]),
    (
        "az://ovate/t/",
        &["fs.azure.account.auth.type.ovate.blob.core.windows.net=SAS"],
    ),
    (
        "az://ovate/t/",
        &["fs.azure.account.auth.type.ovate.blob.core.windows.net=OAuth"],
    ),
    ("SERVER/t.csv?sig=hunter22", &[]),
];

/// Every option that the reference marks as secret, and every endpoint set to `server`.
pub(super) fn planted_options(server: &Server) -> String {
    let reference = read_text(repository("docs/options.md"));
    let rows = reference
        .lines()
        .filter(|line| line.starts_with('|') && line.contains("*Secret.*"));
    let mut options = Map::new();
    for key in rows.map(|row| row.split('`').nth(1).unwrap()) {
        let name = match key {
            "fs.azure.sas.*" => format!("fs.azure.sas.ovate.{AZURE_HOST}"),
            _ if key.starts_with("fs.cos") => key.replace('*', "mine"),
            _ => key.replace('*', AZURE_HOST),
        };
        let value = match key {
            "hdfs.hadoopConf" => STANDARD.encode(format!("\x01\x0adfs.secret\x08{MARK}\0\0\0\0")),
            _ if key.contains(".sas.") || key.contains("sharedAccess") => {
                format!("sv=1&sig={MARK}")
            }
            // 32 bytes in Base64, as Azure and S3's encryption need.
            _ => format!("{MARK:A<43}="),
        };
        options.insert(name, value.into());
    }
    assert!(options.len() > 20, "{options:?}");
    let url = server.url();
    let tenant = format!("{url}/tenant/oauth2/token");
    let endpoints = [
        "s3.endpoint.url",
        "s3.stsEndpoint",
        "oci.endpoint",
        "fs.cos.mine.endpoint",
        "google.endpoint",
        "azure.endpoint",
        "broker.host",
    ];
    let others = [
        ("azure.tokenEndpoint", tenant.as_str()),
        ("azure.account", "ovate"),
        ("azure.clientId", "me"),
        ("broker.user", "me"),
        ("broker.numRetries", "0"),
        ("metadata.dbType", "sqlite"),
        ("metadata.connectUri", "sqlite:catalog.db"),
        ("metadata.createTables", "true"),
        ("local.storageDirectory", "segments"),
        ("storage.discoverCredentials", "false"),
        ("storage.maxRetries", "1"),
    ];
    for (key, value) in endpoints
        .map(|key| (key, url.as_str()))
        .into_iter()
        .chain(others)
    {
        options.insert(key.into(), value.into());
    }
    Value::from(options).to_string()
}

/// A refusal that quotes the request, as those of S3 and Azure do.
pub(super) fn quoting(status: u16, request: &Request) -> Vec<u8> {
    let quoted = format!("{}{}", request.head, String::from_utf8_lossy(&request.body));
    response(
        status,
        "",
        &format!("<Error><Code>No</Code><Message>{quoted}</Message></Error>"),
    )
}

/// The arguments of a query on one of [`PLACES`].
pub(super) fn query_on((place, options): (&str, &[&str]), server: &Server) -> Vec<String> {
    let query = format!("SELECT * FROM '{place}'");
    let args = ["sql", &query, "--config", "options.json"].into_iter();
    let args = args.chain(options.iter().flat_map(|option| ["-o", option]));
    args.map(|arg| arg.replace("SERVER", &server.url()))
        .collect()
}

#[track_caller]
pub(super) fn assert_no_secret(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    assert!(!text.contains(MARK), "{text}");
}

#[track_caller]
fn showing_no_secret(ran: Ran) -> Ran {
    assert_no_secret(&ran.stdout);
    assert_no_secret(ran.stderr.as_bytes());
    ran
}

#[test]
fn no_failure_shows_a_secret() {
    let failures: [fn(&Request) -> Vec<u8>; 3] =
        [|it| quoting(403, it), |it| quoting(503, it), |_| Vec::new()];
    for failure in failures {
        let (sandbox, server) = (Sandbox::new(), Server::start(failure));
        sandbox.file("options.json", planted_options(&server));
        for place in PLACES {
            let asked = server.requests().len();
            let ran = sandbox.command(&query_on(place, &server)).output().unwrap();
            let ran = showing_no_secret(ran.into()).failed(1, &[]);
            assert!(server.requests().len() > asked, "{place:?}: {}", ran.stderr);
        }
    }
}

#[test]
fn no_plan_or_stored_file_holds_a_secret() {
    let server = Server::start(|request| match request.line().contains("t.csv?sig=") {
        true => response(200, "", "id\n1\n"),
        false => quoting(401, request),
    });
    let sandbox = Sandbox::new();
    let options = sandbox.file("options.json", planted_options(&server));
    let run = |args: &[&str]| {
        showing_no_secret(sandbox.run(&[args, &["--config", "options.json"]].concat()))
    };
    sandbox.events("a.csv", 1, 0..3);
    run(&["write", "a.csv", "--table", "t"]).succeeded();
    run(&["read", "--table", "t"]).failed(1, &["broker.password"]);

    let signed = format!("{}/t.csv?sig={MARK}", server.url());
    for explain in ["EXPLAIN", "EXPLAIN VERBOSE", "EXPLAIN ANALYZE"] {
        let query = format!("{explain} SELECT * FROM t JOIN '{signed}' USING (id)");
        let plan = run(&[
            "sql",
            &query,
            "--format",
            "jsonl",
            "-o",
            "reader.schema=id LONG",
        ])
        .succeeded();
        assert!(plan.text().contains("SegmentScanExec"), "{}", plan.text());
    }
    run(&["sql", &format!("SELECT absent FROM '{signed}'")]).failed(2, &["absent"]);
    for file in sandbox.files_in("").into_iter().filter(|it| *it != options) {
        assert_no_secret(&std::fs::read(file).unwrap());
    }
}
