//! Jobs behind a proxy that throttles, drops and cuts off a seeded share of requests.

use super::server::{Server, response};
use super::{Deep, Kind};
use crate::events::ids_below;
use crate::harness::Ran;

const ROWS: u64 = 600;
const STORES: [(Kind, &str); 4] = [
    (Kind::S3, "true"),
    (Kind::S3, "false"),
    (Kind::Google, "true"),
    (Kind::Azure, "true"),
];

/// A store with the same rows in `in.csv`, `in.parquet` and the datasource `t`, in two segments.
fn filled(kind: Kind, zip: &str) -> Deep {
    let deep = Deep::new(kind);
    deep.connect(kind.port(), &[("writer.zip", zip)]);
    deep.sandbox.events("1.csv", 1, 0..ROWS / 2);
    deep.sandbox.events("2.csv", 2, ROWS / 2..ROWS);
    deep.ok(&["write", "1.csv", "2.csv", "--table", "t"]);
    for file in ["in.csv", "in.parquet"] {
        deep.ok(&["read", "--table", "t", "--output", &deep.url(file)]);
    }
    deep
}

/// Whether the job succeeded. If it did not, it has named the file and blamed the store.
#[track_caller]
fn succeeded(deep: &Deep, ran: &Ran) -> bool {
    deep.assert_no_temporary_files();
    if ran.code == Some(0) {
        return true;
    }
    let message = &ran.stderr;
    assert_eq!(ran.code, Some(1), "{message}");
    let reasons = [
        "the connection to the store failed",
        "the store kept answering",
    ];
    assert!(message.contains(&deep.root), "{message}");
    assert!(reasons.iter().any(|it| message.contains(it)), "{message}");
    false
}

/// Runs each kind of job through `proxy`, checks what it did without the proxy, and says
/// whether it succeeded.
fn run_jobs(deep: &Deep, proxy: &Server, options: &[(&str, &str)]) -> Vec<bool> {
    deep.connect(proxy.port, options);
    let mut outcomes = Vec::new();
    for from in [
        "t",
        &deep.url("t"),
        &deep.url("in.csv"),
        &deep.url("in.parquet"),
    ] {
        let ran = deep.select(from);
        outcomes.push(succeeded(deep, &ran));
        if ran.code == Some(0) {
            assert_eq!(ran.ids(), ids_below(ROWS), "{from}");
        }
    }
    let copy = format!("copy{}", proxy.port);
    let (file, folder) = (
        deep.url(&format!("{copy}.csv")),
        deep.url(&format!("{copy}-parts/")),
    );
    let made = [
        (
            &copy,
            deep.run(&["write", &deep.url("in.csv"), "--table", &copy]),
        ),
        (
            &file,
            deep.run(&["read", "--table", "t", "--output", &file]),
        ),
        (
            &folder,
            deep.run(&["read", "--table", "t", "--output", &folder]),
        ),
    ];
    deep.connect(deep.kind.port(), &[]);
    for (result, ran) in made {
        outcomes.push(succeeded(deep, &ran));
        // A job may fail on the lost reply to its last request, and so be whole all the same.
        let found = deep.select(result);
        if ran.code == Some(0) || found.code == Some(0) {
            assert_eq!(found.ids(), ids_below(ROWS), "{result}");
        }
    }
    outcomes
}

#[test]
#[ignore = "needs .ci/storage-servers"]
fn retries_carry_every_job_over_a_bad_connection() {
    for (seed, (kind, zip)) in (1..).zip(STORES) {
        let proxy = Server::unreliable(kind.port(), seed, 0.2);
        let options = [("writer.zip", zip), ("storage.maxRetries", "20")];
        let outcomes = run_jobs(&filled(kind, zip), &proxy, &options);
        assert!(!outcomes.contains(&false), "{kind:?}: {outcomes:?}");
    }
}

#[test]
#[ignore = "needs .ci/storage-servers"]
fn without_retries_a_job_gives_all_of_its_rows_or_says_why_not() {
    let mut outcomes = Vec::new();
    for (seed, (kind, zip)) in (1..).zip(STORES) {
        let deep = filled(kind, zip);
        for (seed, share) in [(seed, 0.05), (seed + 100, 0.2)] {
            let proxy = Server::unreliable(kind.port(), seed, share);
            let options = [("writer.zip", zip), ("storage.maxRetries", "0")];
            outcomes.extend(run_jobs(&deep, &proxy, &options));
        }
    }
    assert!(outcomes.contains(&true) && outcomes.contains(&false));
}

#[test]
fn a_refusal_is_not_retried_and_says_what_to_fix() {
    let deep = Deep::new(Kind::S3);
    for (status, error, advice) in [
        (403, "<Code>SignatureDoesNotMatch</Code>", "s3.secretKey"),
        (404, "<Code>NoSuchBucket</Code>", "no bucket"),
        (
            400,
            "<Code>AuthorizationHeaderMalformed</Code><Region>eu-west-1</Region>",
            "signingRegion=eu-west-1",
        ),
    ] {
        let store =
            Server::start(move |_| response(status, "", &format!("<Error>{error}</Error>")));
        deep.connect(store.port, &[]);
        deep.run(&["read", &deep.url("t/")]).failed(1, &[advice]);
        assert_eq!(store.requests().len(), 1);
    }
}
