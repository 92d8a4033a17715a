//! The job service, through the command line and the Rust client.

use std::fs;
use std::io::Read as _;
use std::process::Stdio;

use futures::TryStreamExt;
use ovate_client::{Client, ErrorKind, Event, Job, JobState, Mode, Read, Sql, Write};

use super::faults::{FAULTY, Gate};
use crate::harness::cluster::{Build, Cluster, ENDLESS_QUERY, THREE_ROWS};
use crate::harness::{Process, eventually, files_in, repository};

#[test]
fn a_job_file_runs_attached_or_detached_and_once_for_each_id() {
    let cluster = Cluster::of_two();
    fs::write(cluster.path("in.csv"), THREE_ROWS).unwrap();
    let append = "[[step]]\ncommand = 'write'\ninputs = ['in.csv']\ntable = 't'\nmode = 'append'\n";
    let read = "[[step]]\ncommand = 'read'\ntable = 't'\n";
    fs::write(cluster.path("append.toml"), append).unwrap();
    fs::write(cluster.path("both.toml"), format!("{append}{read}")).unwrap();
    fs::write(
        cluster.path("file.toml"),
        format!("{read}output = 'one.csv'"),
    )
    .unwrap();

    assert_eq!(
        cluster
            .run(&["submit", "both.toml", "--format", "jsonl"])
            .rows()
            .len(),
        3
    );

    let detach = ["submit", "append.toml", "--detach", "--job-id", "nightly"];
    assert_eq!(cluster.run(&detach).printed(), "nightly\n");
    assert_eq!(cluster.run(&detach).printed(), "nightly\n");
    cluster.run(&["jobs", "watch", "nightly"]).succeeded();
    let again = cluster.run(&["submit", "append.toml", "--job-id", "nightly"]);
    assert!(again.stderr.contains("not run again"));
    again.succeeded();

    let listed = cluster.run(&["jobs", "list", "--format", "jsonl"]).rows();
    let steps: Vec<_> = listed.iter().map(|job| &job["steps"]).collect();
    assert_eq!(steps, ["write t", "write t, read t"]);
    assert_eq!(cluster.status("nightly")["state"], "succeeded");
    assert_eq!(cluster.count(), 6);

    cluster
        .run(&["submit", "both.toml", "--job-id", "nightly"])
        .failed(2, &["other steps"]);
    cluster
        .run(&["submit", "both.toml", "--job-id", "../up"])
        .failed(2, &["letters, digits"]);
    cluster
        .run(&["submit", "file.toml", "--detach"])
        .failed(2, &["step 1", "folder"]);
    cluster
        .run(&["jobs", "cancel", "nightly"])
        .failed(1, &["already succeeded"]);
    cluster
        .run(&["jobs", "status", "never"])
        .failed(1, &["no job `never`"]);
    cluster
        .run_in_process(&["submit", "append.toml", "--detach"])
        .failed(2, &["--coordinator"]);
}

#[test]
fn records_survive_a_crash_and_hold_no_secret() {
    let mut cluster = Cluster::of_two();
    fs::write(cluster.path("in.csv"), THREE_ROWS).unwrap();
    let append = [
        "write", "in.csv", "--table", "t", "--mode", "append", "--job-id", "done",
    ];
    let append = [
        &append[..],
        &["-o", "s3.accessKey=me", "-o", "s3.secretKey=hunter2"],
    ]
    .concat();
    cluster.run(&append).succeeded();
    let endless = format!("[[step]]\ncommand = 'sql'\nquery = '{ENDLESS_QUERY}'");
    fs::write(cluster.path("endless.toml"), endless).unwrap();
    let submit = ["submit", "endless.toml", "--detach", "--job-id", "cut"];
    cluster
        .run(&[&submit[..], &["-o", "s3.secretKey=hunter2"]].concat())
        .succeeded();
    let was_planned = || (cluster.coordinator.lines("plan submitted").len() == 2).then_some(());
    eventually("the query to start", was_planned);
    let first_log = cluster.coordinator.log();

    cluster.restart_coordinator();
    assert_eq!(cluster.status("done")["state"], "succeeded");
    cluster
        .run(&["jobs", "watch", "cut"])
        .failed(1, &["secret", "submit it again"]);
    assert_eq!(cluster.status("cut")["state"], "failed");
    cluster.run(&append).succeeded();
    assert_eq!(cluster.count(), 3);

    let files = files_in(&cluster.path("ovate-warehouse"));
    let files = files
        .iter()
        .map(|file| String::from_utf8_lossy(&fs::read(file).unwrap()).into_owned());
    let logs = cluster
        .executors
        .iter()
        .map(Process::log)
        .chain([first_log]);
    assert!(!files.chain(logs).any(|text| text.contains("hunter2")));
}

#[test]
fn ctrl_c_cancels_a_write_and_a_task_that_outlives_it_publishes_nothing() {
    let mut cluster = Cluster::new(Build::Custom);
    let gate = Gate::add_executor_to(&mut cluster);
    let mut write = Process::start(cluster.hourly_write(&FAULTY).args(["--job-id", "stopped"]));
    gate.wait_until_reached();

    write.signal("INT");
    assert_eq!(write.exit().code(), Some(1));
    assert!(write.log().contains("cancelled"));
    assert_eq!(cluster.status("stopped")["state"], "cancelled");

    gate.open();
    cluster.executors[0].wait_for("task stopped");
    cluster.assert_nothing_is_published();
    cluster.write_hourly(&[]).succeeded();
    cluster.assert_holds_druids_rows();
}

#[test]
fn a_job_stops_on_the_executor_when_it_is_cancelled_or_its_client_dies() {
    let mut cluster = Cluster::new(Build::Stock);
    cluster.add_executor(Build::Stock, &[]);
    let executor = &cluster.executors[0];
    let wait_for = |message: &str, id: &str| {
        let lines = || {
            executor
                .lines(message)
                .into_iter()
                .find(|it| it["span"]["job"] == id)
        };
        eventually(message, lines)
    };

    for id in ["cancelled", "abandoned"] {
        let mut client =
            Process::start(&mut cluster.client(&["sql", ENDLESS_QUERY, "--job-id", id]));
        wait_for("task started", id);
        match id {
            "cancelled" => drop(cluster.run(&["jobs", "cancel", id]).printed()),
            _ => client.kill(),
        }
        wait_for("task stopped", id);
        assert!(!client.exit().success());
        cluster
            .run(&["jobs", "watch", id])
            .failed(1, &["cancelled"]);
    }
}

#[test]
fn a_reader_that_stalls_holds_the_job_back_and_can_still_be_cancelled() {
    let cluster = Cluster::of_two();
    // Far more than the buffers on the way hold, and quick to make.
    let query = "SELECT value, repeat('x', 200) FROM generate_series(1, 500000)";
    let mut client = cluster.client(&["sql", query, "--format", "arrow", "--job-id", "slow"]);
    let mut client = client
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut rows = client.stdout.take().unwrap();
    rows.read_exact(&mut [0; 1024]).unwrap();

    assert_eq!(cluster.status("slow")["state"], "running");
    cluster.run(&["jobs", "cancel", "slow"]).succeeded();
    std::io::copy(&mut rows, &mut std::io::sink()).unwrap();
    assert_eq!(client.wait().unwrap().code(), Some(1));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn the_rust_client_writes_reads_and_follows_jobs() {
    let cluster = Cluster::of_two();
    let client = Client::connect(&cluster.url).await.unwrap();
    let write = Write::files("t", [repository("tests/corpus/inputs/plain.jsonl.gz")])
        .option("writer.timestampFormat", "millis");

    let job = Job::from(write.clone().mode(Mode::Append));
    let (first, second) = tokio::join!(client.submit(job.clone()), client.submit(job.clone()));
    assert_eq!(first.unwrap().submitted_at, second.unwrap().submitted_at);
    let ended = client.wait(job.id()).await.unwrap();
    assert_eq!(ended.state, JobState::Succeeded, "{ended:?}");
    assert_eq!(
        (ended.summaries[0].rows, ended.summaries[0].segments.len()),
        (9000, 1)
    );

    let read = Job::from(
        Read::table("t")
            .columns(["word", "few"])
            .filter("few = -7")
            .limit(10),
    );
    let mut events = client.run(read.clone()).await.unwrap();
    let (mut columns, mut rows) = (Vec::new(), 0);
    while let Some(event) = events.try_next().await.unwrap() {
        match event {
            Event::Schema(schema) => {
                columns.extend(schema.fields().iter().map(|it| it.name().clone()))
            }
            Event::Rows(batch) => rows += batch.num_rows(),
            _ => {}
        }
    }
    assert_eq!((columns.join(","), rows), ("word,few".to_owned(), 10));

    let failure = async |job: Job| client.run(job).await?.finish().await;
    let sent_again = client.run(read).await.unwrap().finish().await.unwrap();
    assert_eq!(sent_again[0].rows, 10);
    assert_eq!(
        failure(write.into()).await.unwrap_err().kind(),
        ErrorKind::Failed
    );
    assert_eq!(
        failure(Sql::new("SELEKT").into()).await.unwrap_err().kind(),
        ErrorKind::Usage
    );
    assert_eq!(
        client.status("never").await.unwrap_err().kind(),
        ErrorKind::UnknownJob
    );
    assert_eq!(client.list(2).await.unwrap().len(), 2);
}
