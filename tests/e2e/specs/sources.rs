//! Which files each `inputSource` takes.

use std::collections::HashMap;

use super::*;
use crate::storage::server::{Request, Server, response};

/// A file of one row, which holds the file's name.
fn contents(name: &str) -> String {
    format!("{}\n", json!({"ts": "2024-03-01", "file": name}))
}

fn with_files(names: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    for name in names {
        sandbox.file(name, contents(name));
    }
    sandbox
}

/// The name of the file behind each stored row, in order.
#[track_caller]
fn files_read(sandbox: &Sandbox) -> Vec<String> {
    let rows = sandbox.sql("SELECT file FROM t ORDER BY file");
    let names = rows
        .iter()
        .map(|row| row["file"].as_str().unwrap().to_owned());
    names.collect()
}

/// `LocalInputSource`.
#[test]
fn a_file_in_both_base_dir_and_files_is_read_once() {
    let source =
        json!({"type": "local", "baseDir": "d", "filter": "*.json", "files": ["d/a.json"]});
    let (sandbox, spec) = (with_files(&["d/a.json"]), Spec::new().source(source));
    let ran = spec.write(&sandbox);
    assert!(!ran.stderr.contains("a.json"), "{}", ran.stderr);
    assert_eq!(files_read(&sandbox), ["d/a.json"]);

    let sandbox = with_files(&["d/a.json", "d/b.json", "d/old/a.json"]);
    spec.write(&sandbox).said(&["such as `old/a.json`"]);
    assert_eq!(files_read(&sandbox), ["d/a.json", "d/b.json"]);
}

#[test]
fn base_dir_takes_hidden_files_but_no_markers() {
    let sandbox = with_files(&["d[1]/.a.json", "d[1]/_x/b.json"]);
    sandbox.file("d[1]/_SUCCESS", "");
    sandbox.file("d[1]/.a.json.crc", "crc\0");
    let source = json!({"type": "local", "baseDir": "d[1]", "filter": "*"});
    Spec::new().source(source).write(&sandbox);
    assert_eq!(files_read(&sandbox), ["d[1]/.a.json", "d[1]/_x/b.json"]);
}

#[test]
fn a_relative_path_starts_at_the_spec_or_else_at_the_working_folder() {
    let sandbox = with_files(&["quickstart/tutorial/a.json"]);
    let source = json!({"type": "local", "baseDir": "quickstart/tutorial/", "filter": "a.json"});
    let spec = "quickstart/tutorial/index.json";
    sandbox.file(spec, Spec::new().source(source).0.to_string());
    sandbox.ok(&["write", "--spec", spec]);
    assert_eq!(files_read(&sandbox), ["quickstart/tutorial/a.json"]);

    sandbox.file(
        "quickstart/tutorial/quickstart/tutorial/a.json",
        contents("beside"),
    );
    sandbox.ok(&["write", "--spec", spec, "--mode", "overwrite"]);
    assert_eq!(files_read(&sandbox), ["beside"]);
}

/// `HdfsInputSource`, which lists as Hadoop's `FileInputFormat` does.
#[test]
fn hdfs_paths_reach_one_level_into_a_folder() {
    let sandbox = with_files(&["d/a.json", "d/_b.json", "d/x/c.json", "d/x/y/e.json"]);
    let write = |paths: &[&str]| {
        let url = |path: &&str| format!("file://{}", sandbox.path(path).display());
        let source = json!({"type": "hdfs", "paths": Vec::from_iter(paths.iter().map(url))});
        Spec::new().source(source).write(&sandbox)
    };
    write(&["d"]).said(&["files in subfolders are left out"]);
    assert_eq!(files_read(&sandbox), ["d/a.json"]);
    write(&["d/*", "d/a.json"]).said(&["such as `x/y/e.json`"]);
    assert_eq!(files_read(&sandbox), ["d/a.json", "d/x/c.json"]);
}

const KEYS: [&str; 7] = [
    "logs/a b[1].json",
    "logs/day=1/_a.json",
    "logs/day=1/b.txt",
    "logs/day=10/c.json",
    "logs/day=2/d.json",
    "logs/flat-2024-03-01.json",
    "logs/flat-2024-04-01.json",
];

/// Answers as S3 does for the bucket `b`, which holds [`KEYS`].
fn bucket(request: &Request) -> Vec<u8> {
    let (method, target) = request.line().split_once(' ').unwrap();
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let parameters = |text: &str| -> HashMap<String, String> {
        let pairs = url::form_urlencoded::parse(text.as_bytes());
        pairs.into_owned().collect()
    };
    let query = parameters(query);
    if query.contains_key("list-type") {
        let prefix = query.get("prefix").map_or("", String::as_str);
        let entries = KEYS
            .iter()
            .filter(|key| key.starts_with(prefix))
            .map(|key| {
                let size = contents(key).len();
                format!(
                    "<Contents><Key>{key}</Key><Size>{size}</Size>\
                 <LastModified>2024-01-01T00:00:00Z</LastModified></Contents>"
                )
            });
        let page = format!(
            "<ListBucketResult>{}</ListBucketResult>",
            String::from_iter(entries)
        );
        return response(200, "", &page);
    }
    let path = parameters(&format!("path={path}")).remove("path").unwrap();
    let Some(key) = path.strip_prefix("/b/").filter(|key| KEYS.contains(key)) else {
        return response(404, "", "");
    };
    let body = contents(key);
    let headers = "etag: \"1\"\r\nlast-modified: Mon, 01 Jan 2024 00:00:00 GMT\r\n";
    let range = request
        .header("range")
        .and_then(|it| it.strip_prefix("bytes=")?.split_once('-'));
    let Some((first, last)) = range else {
        let whole = response(200, headers, &body);
        return whole[..whole.len() - if method == "HEAD" { body.len() } else { 0 }].to_vec();
    };
    let (first, size) = (first.parse::<usize>().unwrap(), body.len());
    let last = last.parse().unwrap_or(size).min(size - 1);
    let headers = format!("{headers}content-range: bytes {first}-{last}/{size}\r\n");
    response(206, &headers, &body[first..=last])
}

#[track_caller]
fn read_from_s3(mut source: Value) -> Vec<String> {
    let (sandbox, server) = (Sandbox::new(), Server::start(bucket));
    let options = json!({
        "s3.endpoint.url": server.url(),
        "s3.accessKey": "id",
        "s3.secretKey": "secret",
    });
    sandbox.file("s3.json", options.to_string());
    source["type"] = json!("s3");
    let spec = Spec::new().source(source);
    spec.run(&sandbox, &["--config", "s3.json"]).succeeded();
    files_read(&sandbox)
}

/// `ObjectSummaryIterator`.
#[test]
fn a_prefix_is_text_and_not_a_folder() {
    let read = |prefix: &str| read_from_s3(json!({"prefixes": [prefix]}));
    assert_eq!(read("s3://b/logs/day=1"), KEYS[1..4]);
    assert_eq!(read("s3://b/logs/day=1/"), KEYS[1..3]);
    assert_eq!(read("s3://b/logs/flat-2024-03"), [KEYS[5]]);
    assert_eq!(read("s3://b/lo"), KEYS);
    assert_eq!(read("s3://b"), KEYS);
    let json_only = json!({"prefixes": ["s3://b/logs/day=1"], "objectGlob": "**.json"});
    assert_eq!(read_from_s3(json_only), [KEYS[1], KEYS[3]]);
}

/// `CloudObjectLocation`.
#[test]
fn a_uri_is_decoded_and_an_objects_path_is_not() {
    for source in [
        json!({"uris": ["s3://b/logs/a%20b%5B1%5D.json"]}),
        json!({"prefixes": ["s3://b/logs/a%20"]}),
        json!({"objects": [{"bucket": "b", "path": "/logs/a b[1].json"}]}),
    ] {
        assert_eq!(read_from_s3(source), [KEYS[0]]);
    }
}
