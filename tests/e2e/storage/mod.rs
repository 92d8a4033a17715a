//! Deep storage. The tests that are ignored need `.ci/storage-servers start`.

#[cfg(feature = "cluster")]
mod cluster;
mod conformance;
mod credentials;
mod delta;
mod faults;
mod secrets;
#[path = "../../../storage/tests/suite/server.rs"]
pub(crate) mod server;
#[path = "../../../storage/tests/suite/stores.rs"]
mod stores;
mod transfers;

use std::process::Command;

use serde_json::Value;
use uuid::Uuid;

use self::stores::Kind;
use crate::harness::{Ran, Sandbox};

/// A sandbox whose commands use a root of their own in a store, with the embedded catalog.
struct Deep {
    sandbox: Sandbox,
    kind: Kind,
    /// Its name has what URLs and paths trip on.
    root: String,
}

impl Deep {
    fn new(kind: Kind) -> Self {
        let sandbox = Sandbox::new();
        let unique = match kind {
            Kind::Local => sandbox.path("deep").display().to_string(),
            _ => Uuid::new_v4().to_string(),
        };
        let root = format!("{unique}/a b:é+%20#&");
        let deep = Self {
            sandbox,
            kind,
            root,
        };
        deep.connect(kind.port(), &[]);
        deep
    }

    /// From now on, commands reach the store at `port`, and have these options too.
    fn connect(&self, port: u16, more: &[(&str, &str)]) {
        let more = more.iter().map(|&(key, value)| (key.into(), value.into()));
        let options = self.kind.options(&self.root, port).into_iter().chain(more);
        self.sandbox
            .file("options.json", options.collect::<Value>().to_string());
    }

    fn url(&self, relative: &str) -> String {
        self.kind.url(&format!("{}/{relative}", self.root))
    }

    /// Its temporary files go to `tmp`.
    fn command(&self, args: &[&str]) -> Command {
        let temporary = self.sandbox.path("tmp");
        std::fs::create_dir_all(&temporary).unwrap();
        let mut command = self.sandbox.command(args);
        command
            .args(["--config", "options.json"])
            .env("TMPDIR", temporary);
        command
    }

    fn run(&self, args: &[&str]) -> Ran {
        self.command(args).output().unwrap().into()
    }

    #[track_caller]
    fn ok(&self, args: &[&str]) -> Ran {
        self.run(args).succeeded()
    }

    /// Runs `SELECT id` on a datasource, a folder or a file.
    fn select(&self, from: &str) -> Ran {
        self.run(&[
            "sql",
            &format!("SELECT id FROM \"{from}\""),
            "--format",
            "jsonl",
        ])
    }

    #[track_caller]
    fn assert_no_temporary_files(&self) {
        let left: Vec<_> = self.sandbox.path("tmp").read_dir().unwrap().collect();
        assert!(left.is_empty(), "{left:?}");
    }
}

impl Ran {
    /// The `id`s in the JSON lines of a command that must have succeeded, in order.
    #[track_caller]
    pub(crate) fn ids(self) -> Vec<u64> {
        let rows = self.succeeded().json_lines();
        let mut ids: Vec<_> = rows.iter().map(|row| row["id"].as_u64().unwrap()).collect();
        ids.sort_unstable();
        ids
    }
}
