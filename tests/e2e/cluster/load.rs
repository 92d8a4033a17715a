//! Many jobs at once, and jobs that are too large.

use std::fs;

use futures::future::try_join_all;
use ovate_client::{Client, ErrorKind, Job, Mode, Sql, Write};

use crate::harness::cluster::{Build, Cluster, ENDLESS_QUERY, THREE_ROWS};
use crate::harness::{Process, eventually};

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn fifty_jobs_at_once_all_finish() {
    let cluster = Cluster::of_two();
    fs::write(cluster.path("in.csv"), THREE_ROWS).unwrap();
    let input = cluster.path("in.csv").display().to_string();
    let client = Client::connect(&cluster.url).await.unwrap();
    let jobs = (0..50).map(|n| match n % 2 {
        0 => Job::from(Write::files("t", [&input]).mode(Mode::Append)),
        _ => Job::from(Sql::new(format!("SELECT * FROM '{input}'"))),
    });
    let ended = try_join_all(jobs.map(async |job| client.run(job).await?.finish().await));
    let summaries = ended.await.unwrap().concat();
    assert_eq!(summaries.iter().filter(|it| it.rows == 3).count(), 50);
    assert_eq!(cluster.count(), 75);
}

#[test]
fn a_late_job_gets_a_slot_before_an_earlier_one_has_all_it_wants() {
    let mut cluster = Cluster::new(Build::Stock);
    cluster.add_executor(Build::Stock, &[]);
    let endless = [ENDLESS_QUERY; 4].join(" UNION ALL ");
    let _greedy = Process::start(&mut cluster.client(&["sql", &endless]));
    cluster.executors[0].wait_for("task started");
    let mut late = Process::start(&mut cluster.client(&["sql", "SELECT 1"]));
    let planned = || cluster.coordinator.lines("plan submitted").len();
    eventually("its plan", || (planned() == 2).then_some(()));

    cluster.add_executor(Build::Stock, &[]);
    assert!(late.exit().success());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn jobs_wait_their_turn_and_a_full_queue_refuses() {
    let mut cluster = Cluster::with(Build::Stock, &["--max-jobs", "1", "--max-queued", "2"]);
    cluster.add_executor(Build::Stock, &[]);
    let client = Client::connect(&cluster.url).await.unwrap();
    let submit = |id: &str, query: &str| client.submit(Job::from(Sql::new(query)).with_id(id));
    assert!(!submit("first", ENDLESS_QUERY).await.unwrap().queued);
    assert!(submit("second", ENDLESS_QUERY).await.unwrap().queued);
    assert!(submit("third", "SELECT 1").await.unwrap().queued);

    let refusal = submit("fourth", "SELECT 1").await.unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Busy);
    let refused = cluster.run(&["sql", "SELECT 1"]);
    refused.failed(1, &["queue is full", "--max-queued"]);

    client.cancel("second").await.unwrap();
    assert!(client.status("third").await.unwrap().queued);
    client.cancel("first").await.unwrap();
    assert_eq!(client.wait("third").await.unwrap().error, None);
    submit("fourth", "SELECT 1").await.unwrap();
}

#[test]
fn old_records_go_and_those_of_running_jobs_stay() {
    let mut cluster = Cluster::with(Build::Stock, &["--keep-jobs", "1s"]);
    cluster.add_executor(Build::Stock, &[]);
    let _running = Process::start(&mut cluster.client(&["sql", ENDLESS_QUERY, "--job-id", "long"]));
    cluster.coordinator.wait_for("plan submitted");
    cluster.run(&["tables", "--job-id", "short"]).succeeded();

    let listed = || cluster.run(&["jobs", "--format", "jsonl"]).rows();
    eventually("the record to go", || (listed().len() == 1).then_some(()));
    assert_eq!(listed()[0]["id"], "long");
    assert!(!cluster.path("ovate-warehouse/jobs/short.job").exists());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_request_that_is_too_large_or_too_deep_is_refused_and_the_next_is_served() {
    let mut cluster = Cluster::with(Build::Stock, &["--max-request-size", "1MiB"]);
    cluster.add_executor(Build::Stock, &[]);
    let client = Client::connect(&cluster.url).await.unwrap();
    let run = async |query: String| client.run(Sql::new(query)).await?.finish().await;
    let nested = |depth| format!("SELECT {}1{}", "(".repeat(depth), ")".repeat(depth));
    for (query, words) in [
        (
            format!("SELECT '{}'", "x".repeat(1 << 20)),
            "--max-request-size",
        ),
        (
            format!("SELECT 1{}", "+1".repeat(100_000)),
            "more than 4000",
        ),
        (nested(100_000), "more than 4000"),
        (nested(100), "recursion limit"),
    ] {
        let refusal = run(query).await.unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::Usage, "{refusal}");
        assert!(refusal.to_string().contains(words), "{refusal}");
    }
    // Planning is quadratic, so a chain at the limit would take a debug build minutes.
    let deep = format!("SELECT 1{} AS n", "+1".repeat(500));
    assert_eq!(run(deep).await.unwrap()[0].rows, 1);
}
