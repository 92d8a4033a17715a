//! Starts the processes of a cluster, reads their logs, and runs commands against it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use super::{Process, Ran, ascending, corpus, isolated, json_lines, ovate, read_text};
use crate::cluster::plugins;

/// A query that keeps one task busy until it is cancelled.
pub(crate) const ENDLESS_QUERY: &str =
    "SELECT max(value) FROM generate_series(1, 1000000000000000)";

pub(crate) const THREE_ROWS: &str = "ts,page\n2024-01-01,a\n2024-01-02,b\n2024-01-02,c\n";

/// The program that a coordinator or an executor runs.
#[derive(Clone, Copy)]
pub(crate) enum Build {
    Stock,
    /// With the plugins of the example, and the storage that fails on demand.
    Custom,
}

/// A build's binary, with an empty environment.
pub(crate) fn command(build: Build, args: &[&str]) -> Command {
    match build {
        Build::Stock => ovate(args),
        Build::Custom => plugins::custom_build(isolated(std::env::current_exe().unwrap()), args),
    }
}

/// A coordinator with a warehouse of its own, and executors of one thread each.
pub(crate) struct Cluster {
    pub(crate) executors: Vec<Process>,
    pub(crate) coordinator: Process,
    pub(crate) url: String,
    build: Build,
    /// The coordinator's flags.
    args: Vec<String>,
    /// For every process: `--tls DIR`, or nothing.
    credentials: Vec<String>,
    folder: TempDir,
}

impl Cluster {
    /// A stock coordinator with two stock executors.
    pub(crate) fn of_two() -> Self {
        let mut cluster = Self::new(Build::Stock);
        cluster.add_executor(Build::Stock, &[]);
        cluster.add_executor(Build::Stock, &[]);
        cluster
    }

    /// A coordinator alone.
    pub(crate) fn new(build: Build) -> Self {
        Self::at("127.0.0.1:0", build)
    }

    pub(crate) fn at(address: &str, build: Build) -> Self {
        Self::start(TempDir::new().unwrap(), address, build, &[], Vec::new())
    }

    /// A coordinator alone, with these flags.
    pub(crate) fn with(build: Build, args: &[&str]) -> Self {
        Self::start(
            TempDir::new().unwrap(),
            "127.0.0.1:0",
            build,
            args,
            Vec::new(),
        )
    }

    /// A coordinator alone, with the certificates and the token that are in `tls` of its folder.
    pub(crate) fn secured(args: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let tls = folder.path().join("tls").display().to_string();
        Ran::from(command(Build::Stock, &["certs", &tls]).output().unwrap()).succeeded();
        let credentials = vec!["--tls".to_owned(), tls];
        Self::start(folder, "127.0.0.1:0", Build::Stock, args, credentials)
    }

    fn start(
        folder: TempDir,
        address: &str,
        build: Build,
        args: &[&str],
        credentials: Vec<String>,
    ) -> Self {
        let args = args
            .iter()
            .map(|it| it.to_string())
            .chain(credentials.clone());
        let args: Vec<_> = args.collect();
        let (coordinator, url) = start_coordinator(build, address, folder.path(), &args);
        Self {
            executors: Vec::new(),
            coordinator,
            url,
            build,
            args,
            credentials,
            folder,
        }
    }

    /// Kills the coordinator, and starts another in its place.
    pub(crate) fn restart_coordinator(&mut self) {
        self.coordinator.kill();
        let (_, address) = self.url.split_once("://").unwrap();
        self.coordinator = start_coordinator(self.build, address, self.folder.path(), &self.args).0;
    }

    pub(crate) fn add_executor(&mut self, build: Build, args: &[&str]) {
        let home = self.path(&format!("executor-{}", self.executors.len()));
        let credentials = self.credentials.iter().map(String::as_str);
        let args: Vec<_> = credentials.chain(args.iter().copied()).collect();
        let mut executor = start_executor(build, &self.url, &home, &args);
        executor.wait_for("joined the cluster");
        self.executors.push(executor);
    }

    /// A place in the folder that the coordinator and the clients run in.
    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn client(&self, args: &[&str]) -> Command {
        let mut client = command(Build::Stock, args);
        client
            .args(["--coordinator", &self.url])
            .args(&self.credentials)
            .current_dir(self.folder.path());
        client
    }

    pub(crate) fn run(&self, args: &[&str]) -> Ran {
        Ran::from(self.client(args).output().unwrap())
    }

    /// Runs a command without the cluster, on its warehouse.
    pub(crate) fn run_in_process(&self, args: &[&str]) -> Ran {
        Ran::from(
            command(Build::Stock, args)
                .current_dir(self.folder.path())
                .output()
                .unwrap(),
        )
    }

    /// A client that writes the input of `plain-lz4` to the table `t`, by the hour.
    pub(crate) fn hourly_write(&self, more: &[&str]) -> Command {
        let spec = corpus("plain-lz4", "spec.json");
        let write = [
            "write",
            "--spec",
            &spec,
            "-o",
            "writer.segmentGranularity=hour",
        ];
        self.client(&[&write, more].concat())
    }

    pub(crate) fn write_hourly(&self, more: &[&str]) -> Ran {
        Ran::from(self.hourly_write(more).output().unwrap())
    }

    /// Checks that `t` has 24 segments and, once each, the rows that Druid has in `plain-lz4`.
    #[track_caller]
    pub(crate) fn assert_holds_druids_rows(&self) {
        let segments = self.run(&["segments", "--table", "t", "--all", "--format", "jsonl"]);
        assert_eq!(segments.rows().len(), 24);

        let druids = json_lines(&read_text(corpus("plain-lz4", "rows.jsonl.gz"))).into_iter();
        let query = r#"SELECT arrow_cast(__time, 'Int64') AS __time, word, "user", few, narrow, wide FROM t"#;
        let ours = self.run(&["sql", query, "--format", "jsonl"]).rows();
        let keys = |row: Value| {
            ["__time", "word", "user", "few", "narrow", "wide"].map(|name| row[name].to_string())
        };
        let (ours, druids) = (
            ascending(ours.into_iter().map(keys)),
            ascending(druids.map(keys)),
        );
        assert_eq!(ours.len(), druids.len());
        assert!(ours == druids, "the rows differ from Druid's");
    }

    #[track_caller]
    pub(crate) fn assert_nothing_is_published(&self) {
        let tables = self.run_in_process(&["tables", "--format", "jsonl"]).rows();
        assert_eq!(tables, Vec::<Value>::new());
    }

    /// The rows of `t`.
    pub(crate) fn count(&self) -> Value {
        let query = ["sql", "SELECT count(*) AS n FROM t", "--format", "jsonl"];
        self.run(&query).rows()[0]["n"].take()
    }

    pub(crate) fn status(&self, id: &str) -> Value {
        self.run(&["jobs", "status", id, "--format", "jsonl"])
            .rows()
            .remove(0)
    }
}

pub(crate) fn start_coordinator(
    build: Build,
    address: &str,
    folder: &Path,
    more: &[String],
) -> (Process, String) {
    let args = ["coordinator", "--listen", address, "--log-format", "json"];
    let mut coordinator = Process::start(command(build, &args).args(more).current_dir(folder));
    let url = coordinator.wait_for("listening")["url"]
        .as_str()
        .unwrap()
        .to_owned();
    (coordinator, url)
}

/// An executor that runs in `home`, and keeps its shuffle files there.
pub(crate) fn start_executor(build: Build, url: &str, home: &Path, more: &[&str]) -> Process {
    fs::create_dir_all(home).unwrap();
    let args = [
        "executor",
        "--coordinator",
        url,
        "--threads",
        "1",
        "--log-format",
        "json",
    ];
    Process::start(
        command(build, &[&args, more].concat())
            .current_dir(home)
            .env("TMPDIR", home),
    )
}
