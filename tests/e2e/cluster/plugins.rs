//! The example's plugins, each on its own side.

#[allow(dead_code, reason = "its `main` reads the arguments of the process")]
#[path = "../../../examples/custom_build.rs"]
mod example;

use std::fs;
use std::process::{Command, ExitCode};

use ovate::Side;
use serde_json::json;

use super::faults::FaultyStorage;
use crate::harness::cluster::{Build, Cluster};
use crate::harness::{Ran, ascending, files_in};

/// Holds the arguments, as JSON, when this binary is started as a custom build.
const ARGUMENTS: &str = "CUSTOM_BUILD_ARGUMENTS";

/// The custom build is this very binary, which saves linking DataFusion once more. It is started
/// on one test, which hands the process over to [`serve_as_custom_build_if_asked`].
pub(crate) fn custom_build(mut command: Command, args: &[&str]) -> Command {
    command.args([
        "--exact",
        "cluster::plugins::a_job_runs_through_all_four_plugins",
        "--nocapture",
    ]);
    command.env(ARGUMENTS, json!([&["ovate"], args].concat()).to_string());
    command
}

fn serve_as_custom_build_if_asked() {
    if let Ok(arguments) = std::env::var(ARGUMENTS) {
        let arguments: Vec<String> = serde_json::from_str(&arguments).unwrap();
        let build =
            example::with_plugins().deep_storage(Side::Both, "faulty", FaultyStorage::default());
        let build = super::reuse::with_counting_plugins(build);
        std::process::exit(i32::from(build.run_with(arguments) != ExitCode::SUCCESS));
    }
}

/// A job's inputs, and the options that use each plugin.
struct Job<'a> {
    cluster: &'a Cluster,
    token: String,
    archive: String,
}

impl<'a> Job<'a> {
    const METRIC: &'static str =
        r#"writer.metrics=[{"type":"minMax","name":"span","fieldName":"n"}]"#;

    fn prepare(cluster: &'a Cluster) -> Self {
        // Two files, so that one day's rows are merged after the shuffle.
        fs::write(
            cluster.path("a.csv"),
            "ts,n\n2024-01-01,5\n2024-01-01,9\n2024-01-02,1\n",
        )
        .unwrap();
        fs::write(cluster.path("b.csv"), "ts,n\n2024-01-01,-2\n2024-01-02,4\n").unwrap();
        fs::create_dir_all(cluster.path("mount/druid")).unwrap();
        fs::write(cluster.path("mount/druid/.token"), "open sesame").unwrap();
        fs::write(cluster.path("token"), "open sesame\n").unwrap();
        let provider = json!({"type": "file", "path": cluster.path("token")});
        Self {
            cluster,
            token: format!("plugin.archive.token={provider}"),
            archive: format!("plugin.archive.mount={}", cluster.path("mount").display()),
        }
    }

    fn run(&self, command: &[&str], options: &[&str]) -> Ran {
        let options = options.iter().flat_map(|option| ["-o", option]);
        self.cluster
            .run(&command.iter().copied().chain(options).collect::<Vec<_>>())
    }

    fn write(&self, options: &[&str]) -> Ran {
        self.run(&["write", "a.csv", "b.csv", "--table", "t"], options)
    }
}

#[test]
fn a_job_runs_through_all_four_plugins() {
    serve_as_custom_build_if_asked();
    let mut cluster = Cluster::new(Build::Custom);
    cluster.add_executor(Build::Custom, &[]);
    cluster.add_executor(Build::Custom, &[]);
    let job = Job::prepare(&cluster);

    job.write(&[
        Job::METRIC,
        "writer.deepStorageType=archive",
        &job.archive,
        &job.token,
    ])
    .succeeded();
    let stored = files_in(&cluster.path("mount/druid/segments/t"));
    assert_eq!(
        stored
            .iter()
            .filter(|file| file.ends_with("index.zip"))
            .count(),
        2
    );

    let query = [
        "sql",
        "SELECT span FROM t ORDER BY __time",
        "--format",
        "jsonl",
    ];
    let spans = job
        .run(&query, &["reader.finalize=true", &job.archive, &job.token])
        .rows();
    assert_eq!(spans, [json!({"span": 11}), json!({"span": 3})]);
    job.run(&query, &[&job.archive, "plugin.archive.token=guess"])
        .failed(1, &["refused"]);
}

#[test]
fn a_job_is_refused_while_one_executor_lacks_its_plugin() {
    let mut cluster = Cluster::new(Build::Custom);
    cluster.add_executor(Build::Custom, &[]);
    Job::prepare(&cluster).write(&[Job::METRIC]).succeeded();
    cluster.add_executor(Build::Stock, &[]);
    let stock = cluster.executors[1].wait_for("joined the cluster");
    let stock = format!("the executor at {}", stock["address"].as_str().unwrap());
    let job = Job::prepare(&cluster);
    let plans_before = cluster.coordinator.lines("plan submitted").len();

    let append = |options: &[&str]| {
        job.run(
            &["write", "a.csv", "--table", "t", "--mode", "append"],
            options,
        )
    };
    append(&[Job::METRIC]).failed(
        1,
        &[&stock, "aggregator named `minMax`", "`Ovate::aggregator`"],
    );
    append(&[&job.token]).failed(
        1,
        &[&stock, "provider named `file`", "`Ovate::config_provider`"],
    );
    append(&["writer.deepStorageType=archive", "writer.inherit=false"]).failed(
        1,
        &[&stock, "storage named `archive`", "`Ovate::deep_storage`"],
    );
    job.run(&["read", "--table", "t"], &["reader.finalize=true"])
        .failed(1, &[&stock, "type named `span`", "`Ovate::complex_type`"]);
    assert_eq!(
        cluster.coordinator.lines("plan submitted").len(),
        plans_before
    );
}

#[test]
fn a_stock_coordinator_plans_for_an_aggregator_that_only_executors_hold() {
    let mut cluster = Cluster::new(Build::Stock);
    cluster.add_executor(Build::Custom, &[]);
    let job = Job::prepare(&cluster);

    job.write(&[Job::METRIC]).succeeded();
    let read = job.run(&["read", "--table", "t", "--format", "jsonl"], &[]);
    assert!(read.stderr.contains("`span`, which is not registered"));
    // -2 and 9, then 1 and 4, in eight bytes each.
    let spans = ascending(read.rows().into_iter().map(|row| row["span"].to_string()));
    assert_eq!(
        spans,
        [
            r#""//////////4AAAAAAAAACQ==""#,
            r#""AAAAAAAAAAEAAAAAAAAABA==""#
        ]
    );
    job.run(&["read", "--table", "t"], &["reader.finalize=true"])
        .failed(1, &["the coordinator has no complex type named `span`"]);
}
