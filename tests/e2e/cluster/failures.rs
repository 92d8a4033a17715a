//! What goes wrong is said clearly, and changes nothing.

use std::fs;
use std::net::TcpListener;

use ovate_proto::connection::{VERSION, VERSION_HEADER};
use ovate_proto::jobs_client::JobsClient;
use ovate_proto::members_client::MembersClient;
use ovate_proto::{Announcement, Submission};
use tonic::service::{InterceptorLayer, Routes};
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic::{Code, Request, Status};

use super::faults::{FAULTY, Gate};
use crate::harness::cluster::{Build, Cluster, command};
use crate::harness::{Process, Ran, corpus, eventually, files_in, free_address, repository};

/// How many segments, published or not, are in deep storage.
fn stored_segments(cluster: &Cluster) -> usize {
    let files = files_in(&cluster.path("ovate-warehouse/segments/t"));
    files
        .iter()
        .filter(|file| file.ends_with("index.zip"))
        .count()
}

#[test]
fn a_write_task_that_is_retried_leaves_each_row_once() {
    let mut cluster = Cluster::new(Build::Custom);
    for _ in 0..2 {
        cluster.add_executor(Build::Custom, &["-o", "plugin.failure=once"]);
    }
    cluster.write_hourly(&FAULTY).succeeded();

    let failures = cluster
        .executors
        .iter()
        .flat_map(|it| it.lines("task failed"));
    assert_ne!(failures.count(), 0);
    cluster.assert_holds_druids_rows();
}

#[test]
fn a_write_task_that_runs_again_on_another_executor_leaves_each_row_once() {
    let mut cluster = Cluster::new(Build::Custom);
    let gate = Gate::add_executor_to(&mut cluster);
    let mut write = Process::start(&mut cluster.hourly_write(&FAULTY));
    gate.wait_until_reached();
    eventually("a segment", || {
        (stored_segments(&cluster) == 1).then_some(())
    });

    // Its segment stays in storage, and the shuffle files go with it. By then the other
    // executor has built segments that are to be built again.
    cluster.add_executor(Build::Custom, &[]);
    let finished = || (cluster.executors[1].lines("task finished").len() >= 4).then_some(());
    eventually("the other executor's tasks", finished);
    cluster.executors[0].kill();
    assert!(write.exit().success());
    cluster.assert_holds_druids_rows();
    assert!(write.log().contains("its work is done again"));
    assert!(!write.log().contains("starts again"));
}

#[test]
fn a_failing_task_fails_the_job_in_its_own_words() {
    for (failure, words, least_attempts) in [
        ("plugin.failure=permanent", "the store is \"full\"", 1),
        ("plugin.failure=transient", "the store is \"busy\"", 4),
    ] {
        let mut cluster = Cluster::new(Build::Custom);
        cluster.add_executor(Build::Custom, &["-o", failure]);
        let ran = cluster.write_hourly(&FAULTY);

        let message = ran.failed(1, &["executor 127.0.0.1:", words]).stderr;
        assert_eq!(message.lines().count(), 1, "{message}");
        assert!(!message.contains("DataFusion"), "{message}");
        assert!(cluster.executors[0].lines("task failed").len() >= least_attempts);
        cluster.assert_nothing_is_published();
    }
}

#[test]
fn a_job_that_fails_elsewhere_costs_an_executor_no_slot() {
    let mut cluster = Cluster::new(Build::Custom);
    let gate = Gate::add_executor_to(&mut cluster);
    let mut write = Process::start(&mut cluster.hourly_write(&FAULTY));
    gate.wait_until_reached();
    cluster.add_executor(Build::Custom, &["-o", "plugin.failure=permanent"]);
    assert_eq!(write.exit().code(), Some(1));

    gate.open();
    cluster.executors[1].kill();
    let mut again = Process::start(&mut cluster.hourly_write(&[]));
    assert!(again.exit().success());
    cluster.assert_holds_druids_rows();
}

#[test]
fn a_bad_row_and_a_wrong_call_fail_as_they_do_in_process() {
    let cluster = Cluster::of_two();
    fs::write(cluster.path("bad.csv"), "ts,n\n2024-01-01,1\nsoon,2\n").unwrap();

    cluster
        .run(&["write", "bad.csv", "--table", "t"])
        .failed(1, &["bad.csv", "line 3", "soon"]);
    cluster
        .run(&["sql", "SELECT nn FROM 'bad.csv'"])
        .failed(2, &["nn"]);
    cluster.assert_nothing_is_published();
}

#[test]
fn an_unreachable_coordinator_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let input = repository("tests/corpus/inputs/one-row.jsonl.gz");
    let write = |url: &str| {
        let args = ["write", &input, "--table", "t", "--coordinator", url];
        Ran::from(
            command(Build::Stock, &args)
                .current_dir(&folder)
                .output()
                .unwrap(),
        )
    };
    let nobody = free_address();
    write(&nobody).failed(1, &["cannot reach a coordinator", &nobody, "refused"]);

    let stranger = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = stranger.local_addr().unwrap().to_string();
    std::thread::spawn(move || stranger.incoming().for_each(drop));
    write(&address).failed(1, &["cannot reach a coordinator", &address]);

    write("ftp://127.0.0.1").failed(2, &["http://HOST:PORT"]);
    assert_eq!(files_in(folder.path()), Vec::<std::path::PathBuf>::new());
}

#[tokio::test]
async fn another_version_is_refused_with_both_versions() {
    fn of_version<T>(version: &str, message: T) -> Request<T> {
        let mut request = Request::new(message);
        request
            .metadata_mut()
            .insert(VERSION_HEADER, version.parse().unwrap());
        request
    }
    let cluster = Cluster::of_two();
    let write = ovate_proto::Write {
        inputs: vec![repository("tests/corpus/inputs/one-row.jsonl.gz")],
        table: Some("t".into()),
        ..Default::default()
    };
    let command = Some(ovate_proto::step::Command::Write(write));
    let steps = vec![ovate_proto::Step {
        command,
        ..Default::default()
    }];

    let mut jobs = JobsClient::connect(cluster.url.clone()).await.unwrap();
    let submission = Submission {
        id: "newer".into(),
        steps,
        resume_after: None,
    };
    let refusal = jobs
        .submit(of_version("99.0.0", submission))
        .await
        .unwrap_err();
    assert_eq!(refusal.code(), Code::FailedPrecondition);
    assert!(refusal.message().contains("99.0.0") && refusal.message().contains(VERSION));
    assert_eq!(cluster.run(&["jobs", "--format", "jsonl"]).printed(), "");
    cluster.assert_nothing_is_published();

    // An older release or another patch will do for a client, but not for an executor.
    jobs.greet(of_version("0.0.1", Default::default()))
        .await
        .unwrap();
    let patched = format!("{}.999", VERSION.rsplit_once('.').unwrap().0);
    jobs.greet(of_version(&patched, Default::default()))
        .await
        .unwrap();
    let mut members = MembersClient::connect(cluster.url.clone()).await.unwrap();
    let refusal = members
        .join(of_version(&patched, Announcement::default()))
        .await
        .unwrap_err();
    assert!(
        refusal
            .message()
            .contains(&format!("executor is of version {patched}"))
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn the_command_line_shows_a_refusal_of_its_version() {
    let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = incoming.local_addr().unwrap().to_string();
    let refuse = InterceptorLayer::new(|_| Err(Status::failed_precondition("use Ovate 99.0.0")));
    let newer = Server::builder()
        .layer(refuse)
        .add_routes(Routes::default());
    tokio::spawn(newer.serve_with_incoming(incoming));

    let ran = command(Build::Stock, &["sql", "SELECT 1", "--coordinator", &url]).output();
    Ran::from(ran.unwrap()).failed(1, &["error: use Ovate 99.0.0"]);
}

/// `/proc/self/cwd` is one path that leads each process to a folder of its own.
#[cfg(target_os = "linux")]
#[test]
fn a_path_that_executors_cannot_see_is_named() {
    let cluster = Cluster::of_two();
    fs::write(cluster.path("in.csv"), "ts,n\n2024-01-01,1\n").unwrap();
    fs::copy(corpus("plain-lz4", "index.zip"), cluster.path("index.zip")).unwrap();

    for (args, path) in [
        (
            &["write", "/proc/self/cwd/in.csv", "--table", "t"][..],
            "/proc/self/cwd/in.csv",
        ),
        (
            &["read", "/proc/self/cwd/index.zip"],
            "/proc/self/cwd/index.zip",
        ),
        (
            &["read", "index.zip", "--output", "/proc/self/cwd/out/"],
            "/proc/self/cwd/out",
        ),
        (
            &[
                "write",
                "in.csv",
                "--table",
                "t",
                "-o",
                "local.storageDirectory=/proc/self/cwd/deep",
            ],
            "/proc/self/cwd/deep",
        ),
    ] {
        cluster
            .run(args)
            .failed(1, &["executor 127.0.0.1:", path, "cannot see"]);
    }
    cluster.assert_nothing_is_published();
}

#[test]
fn a_process_that_cannot_serve_says_why() {
    let cluster = Cluster::new(Build::Stock);
    let taken = cluster.url.trim_start_matches("http://");

    let second = ["coordinator", "--listen", taken, "--warehouse", "other"];
    cluster
        .run_in_process(&second)
        .failed(1, &["cannot listen on", taken]);
    let second = ["coordinator", "--listen", "127.0.0.1:0"];
    cluster
        .run_in_process(&second)
        .failed(1, &["another coordinator", "--warehouse"]);
    cluster
        .run(&["executor", "--listen", taken])
        .failed(1, &["cannot listen on", taken]);
    if cfg!(target_os = "linux") {
        let elsewhere = ["executor", "--advertise", "127.0.0.2"];
        cluster
            .run(&elsewhere)
            .failed(1, &["cannot reach this executor", "--advertise"]);
    }
}
