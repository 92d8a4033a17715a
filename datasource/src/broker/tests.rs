//! Against a loopback server that answers as Druid's manual says that a broker does.

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio::sync::mpsc;

use super::*;

/// A status and a body, or `None` for a request that is never answered.
type Reply = Option<(u16, Value)>;

struct Request {
    head: String,
    query: Value,
}

/// Asks a server that gives `replies` in turn, and says what it was sent.
async fn ask(replies: Vec<Reply>, pairs: &[(&str, &str)]) -> (Result<BrokerSchema>, Vec<Request>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let (sender, mut received) = mpsc::unbounded_channel();
    tokio::spawn(async move {
        let mut unanswered = Vec::new();
        for reply in replies {
            let mut stream = BufReader::new(listener.accept().await.unwrap().0);
            let mut head = String::new();
            while stream.read_line(&mut head).await.unwrap() > 2 {}
            let length = head
                .lines()
                .find_map(|line| line.strip_prefix("content-length: "))
                .unwrap();
            let mut body = vec![0; length.parse().unwrap()];
            stream.read_exact(&mut body).await.unwrap();
            sender
                .send(Request {
                    head,
                    query: serde_json::from_slice(&body).unwrap(),
                })
                .unwrap();
            match reply {
                Some((status, body)) => {
                    let response = format!("HTTP/1.1 {status} \r\nConnection: close\r\n\r\n{body}");
                    stream.write_all(response.as_bytes()).await.unwrap();
                }
                None => unanswered.push(stream),
            }
        }
        std::future::pending::<()>().await;
    });
    let usual = [
        ("broker.host", address.as_str()),
        ("broker.retryWaitSeconds", "0"),
        ("broker.timeoutMilliseconds", "20000"),
    ];
    let options = Options::from_pairs(usual.iter().chain(pairs).copied()).unwrap();
    let broker = Broker::from_options(&options, &ConfigProviders::builtin())
        .unwrap()
        .unwrap();
    let outcome = broker.schema("edits", Interval::ETERNITY).await;
    (
        outcome,
        std::iter::from_fn(|| received.try_recv().ok()).collect(),
    )
}

fn columns(columns: Value) -> Reply {
    Some((
        200,
        json!([{"id": "merged", "intervals": null, "columns": columns, "size": 0, "numRows": 5}]),
    ))
}

#[tokio::test]
async fn reads_signatures_legacy_types_and_conflicts() {
    let reply = columns(json!({
        "tags": {"typeSignature": "STRING", "type": "STRING", "hasMultipleValues": true, "errorMessage": null},
        "__time": {"typeSignature": "LONG", "type": "LONG", "hasMultipleValues": false},
        "ids": {"typeSignature": "ARRAY<LONG>", "type": "ARRAY<LONG>", "hasMultipleValues": false},
        "doc": {"typeSignature": "COMPLEX<json>", "type": "COMPLEX<json>"},
        "added": {"type": "FLOAT", "hasMultipleValues": false},
        "users": {"type": "hyperUnique", "hasMultipleValues": false},
        "mixed": {"type": "STRING", "errorMessage": "error:cannot_merge_diff_types: [LONG] and [STRING]"},
    }));
    let (found, requests) = ask(vec![reply], &[]).await;
    let found = found.unwrap();
    let expected = Schema::new(vec![
        time_field(),
        ColumnType::String.field("tags", true),
        ColumnType::Array(Box::new(ColumnType::Long)).field("ids", false),
        ColumnType::json().field("doc", false),
        ColumnType::Float.field("added", false),
        ColumnType::Complex("hyperUnique".into()).field("users", false),
        ColumnType::String.field("mixed", false),
    ]);
    assert_eq!(found.schema, expected);
    assert!(matches!(&found.warnings[..], [only] if only.contains("`mixed`")));
    assert!(requests[0].head.starts_with("POST /druid/v2/ "));
    let eternity = "-146136543-09-08T08:23:32.096Z/146140482-04-24T15:36:27.903Z";
    let query = json!({"queryType": "segmentMetadata", "dataSource": "edits", "intervals": [eternity],
        "analysisTypes": [], "merge": true, "context": {"timeout": 20000}});
    assert_eq!(requests[0].query, query);
}

#[tokio::test]
async fn asks_again_while_a_retry_may_help() {
    let timed_out = Some((
        504,
        json!({"error": "Query timeout", "errorMessage": "Query [1] timed out"}),
    ));
    let busy = Some((429, json!({"error": "Query capacity exceeded"})));
    let replies = vec![busy, timed_out, columns(json!({}))];
    let (found, requests) = ask(replies.clone(), &[("broker.numRetries", "2")]).await;
    assert_eq!(
        (found.unwrap().schema.fields().len(), requests.len()),
        (1, 3)
    );
    let (failed, requests) = ask(replies, &[("broker.numRetries", "1")]).await;
    let message = failed.unwrap_err().to_string();
    assert!(
        message.contains("after 2 tries: 504 Gateway Timeout: Query [1] timed out"),
        "{message}"
    );
    assert_eq!(requests.len(), 2);
}

#[tokio::test]
async fn gives_up_on_a_silent_broker() {
    let limits = [
        ("broker.numRetries", "1"),
        ("broker.timeoutMilliseconds", "50"),
    ];
    let error = ask(vec![None, None], &limits).await.0.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Transient);
    assert!(
        error
            .to_string()
            .contains("after 2 tries: no answer in 50ms"),
        "{error}"
    );
}

#[tokio::test]
async fn does_not_ask_again_after_a_clear_answer() {
    let login = [
        ("broker.user", "druid"),
        (
            "broker.password",
            r#"{"type":"default","password":"hunter2"}"#,
        ),
    ];
    for (reply, expected) in [
        ((401, json!({})), "check `broker.user`"),
        ((400, json!({"errorMessage": "bad query"})), "bad query"),
        ((200, json!([])), "no segment of `edits`"),
        ((200, json!({"version": "1"})), "not Druid's answer"),
    ] {
        let (failed, requests) = ask(vec![Some(reply)], &login).await;
        let error = failed.unwrap_err();
        assert_eq!((error.kind(), requests.len()), (ErrorKind::Failed, 1));
        assert!(
            error.to_string().contains(expected) && !error.to_string().contains("hunter2"),
            "{error}"
        );
        assert!(
            requests[0]
                .head
                .contains("authorization: Basic ZHJ1aWQ6aHVudGVyMg==")
        );
    }
}

#[test]
fn takes_a_host_or_a_url() {
    for (pair, url) in [
        (("broker.port", "8888"), "http://localhost:8888/druid/v2/"),
        (("broker.host", "druid"), "http://druid:8082/druid/v2/"),
        (("broker.host", "druid:80"), "http://druid/druid/v2/"),
        (
            ("broker.host", "https://druid/prod/druid/v2"),
            "https://druid/prod/druid/v2/",
        ),
    ] {
        assert_eq!(
            query_url(&Options::from_pairs([pair]).unwrap())
                .unwrap()
                .as_str(),
            url
        );
    }
}
