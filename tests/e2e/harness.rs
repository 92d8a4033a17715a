//! A scratch folder to run `ovate` in, in process or on a cluster, and ways to look at what it did.

#[cfg(feature = "cluster")]
pub(crate) mod cluster;
mod process;
mod relay;

use std::ffi::OsStr;
use std::fs;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use flate2::read::GzDecoder;
use serde_json::Value;
use tempfile::TempDir;

pub(crate) use self::process::{Process, eventually, free_address};
pub(crate) use self::relay::{Relay, Towards};

/// A working directory of its own, and so a warehouse of its own.
pub(crate) struct Sandbox {
    /// The cluster that commands are sent to, if any. It stops before the folder is deleted.
    cluster: Option<Servers>,
    folder: TempDir,
}

struct Servers {
    url: String,
    executor: Process,
    _coordinator: Process,
    _executors_home: TempDir,
}

impl Sandbox {
    pub(crate) fn new() -> Self {
        let folder = TempDir::with_prefix("ovate-test-").unwrap();
        let cluster = None;
        Self { cluster, folder }
    }

    /// A sandbox whose commands run on a cluster of its own, which has the sandbox's warehouse.
    #[cfg(feature = "cluster")]
    pub(crate) fn on_cluster() -> Self {
        use self::cluster::{Build, start_coordinator, start_executor};

        let (folder, home) = (Self::new().folder, TempDir::new().unwrap());
        let (coordinator, url) = start_coordinator(Build::Stock, "127.0.0.1:0", folder.path(), &[]);
        let mut executor = start_executor(Build::Stock, &url, home.path(), &[]);
        executor.wait_for("joined the cluster");
        let cluster = Some(Servers {
            url,
            executor,
            _coordinator: coordinator,
            _executors_home: home,
        });
        Self { cluster, folder }
    }

    /// The executor of a sandbox that is on a cluster.
    pub(crate) fn executor(&self) -> Option<&Process> {
        self.cluster.as_ref().map(|it| &it.executor)
    }

    pub(crate) fn path(&self, relative: &str) -> PathBuf {
        self.folder.path().join(relative)
    }

    /// Writes a file, and the folders above it.
    pub(crate) fn file(&self, relative: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(relative);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        path
    }

    /// The binary, run in this folder and with its output captured.
    pub(crate) fn command(&self, args: &[impl AsRef<OsStr>]) -> Command {
        let mut command = ovate(args);
        command.current_dir(&self.folder);
        if let Some(cluster) = &self.cluster {
            command.args(["--coordinator", &cluster.url]);
        }
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub(crate) fn run(&self, args: &[&str]) -> Ran {
        self.command(args).output().unwrap().into()
    }

    pub(crate) fn run_with_input(&self, args: &[&str], input: impl AsRef<[u8]>) -> Ran {
        let mut child = self.command(args).stdin(Stdio::piped()).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        stdin.write_all(input.as_ref()).unwrap();
        drop(stdin);
        child.wait_with_output().unwrap().into()
    }

    #[track_caller]
    pub(crate) fn ok(&self, args: &[&str]) -> Ran {
        self.run(args).succeeded()
    }

    /// The rows of a command that must succeed.
    #[track_caller]
    pub(crate) fn rows(&self, args: &[&str]) -> Vec<Value> {
        self.ok(&[args, &["--format", "jsonl"]].concat())
            .json_lines()
    }

    #[track_caller]
    pub(crate) fn sql(&self, query: &str) -> Vec<Value> {
        self.rows(&["sql", query])
    }

    /// Every file below a folder, in name order.
    pub(crate) fn files_in(&self, relative: &str) -> Vec<PathBuf> {
        files_in(&self.path(relative))
    }
}

/// A program with an empty environment: no option or credential of this machine reaches it.
fn isolated(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    command.env_clear().stdin(Stdio::null());
    command
}

fn ovate(args: &[impl AsRef<OsStr>]) -> Command {
    let mut command = isolated(env!("CARGO_BIN_EXE_ovate"));
    command.args(args);
    command
}

/// Every file below a folder, in name order.
pub(crate) fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    let mut folders = vec![folder.to_owned()];
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            let path = entry.path();
            if path.is_dir() {
                &mut folders
            } else {
                &mut files
            }
            .push(path);
        }
    }
    files.sort();
    files
}

/// A process that has ended.
#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: Vec<u8>,
    pub(crate) stderr: String,
}

impl From<std::process::Output> for Ran {
    fn from(output: std::process::Output) -> Self {
        Self {
            code: output.status.code(),
            stdout: output.stdout,
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        }
    }
}

impl Ran {
    #[track_caller]
    pub(crate) fn succeeded(self) -> Self {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self
    }

    /// Asserts the exit code, and that standard error has each of `words`.
    #[track_caller]
    pub(crate) fn failed(self, code: i32, words: &[&str]) -> Self {
        assert_eq!(self.code, Some(code), "{}", self.stderr);
        self.said(words)
    }

    #[track_caller]
    pub(crate) fn said(self, words: &[&str]) -> Self {
        for word in words {
            assert!(
                self.stderr.contains(word),
                "no `{word}` in: {}",
                self.stderr
            );
        }
        self
    }

    /// The standard output of a command that must have succeeded.
    #[track_caller]
    pub(crate) fn printed(self) -> String {
        String::from_utf8(self.succeeded().stdout).unwrap()
    }

    /// The JSON lines of a command that must have succeeded.
    #[track_caller]
    pub(crate) fn rows(self) -> Vec<Value> {
        self.succeeded().json_lines()
    }

    pub(crate) fn text(&self) -> &str {
        std::str::from_utf8(&self.stdout).unwrap()
    }

    pub(crate) fn json_lines(&self) -> Vec<Value> {
        json_lines(self.text())
    }
}

pub(crate) fn json_lines(text: &str) -> Vec<Value> {
    let lines = text.lines();
    lines.map(|it| serde_json::from_str(it).unwrap()).collect()
}

/// The text of a file, inflated if its name ends in `.gz`.
pub(crate) fn read_text(path: impl AsRef<Path>) -> String {
    let path = path.as_ref();
    if path.extension() != Some("gz".as_ref()) {
        return fs::read_to_string(path).unwrap();
    }
    let mut text = String::new();
    let mut file = GzDecoder::new(fs::File::open(path).unwrap());
    file.read_to_string(&mut text).unwrap();
    text
}

/// The absolute path of a file of this repository.
pub(crate) fn repository(relative: &str) -> String {
    format!("{}/{relative}", env!("CARGO_MANIFEST_DIR"))
}

/// A file of a corpus case, such as `index.zip` or `spec.json`.
pub(crate) fn corpus(case: &str, file: &str) -> String {
    repository(&format!("tests/corpus/segments/{case}/{file}"))
}

/// A file of the data that is not ours to commit, where `OVATE_PUBLIC_DATA` names its folder.
pub(crate) fn public_data(relative: &str) -> String {
    let folder = std::env::var("OVATE_PUBLIC_DATA").expect("OVATE_PUBLIC_DATA is not set");
    format!("{folder}/{relative}")
}

/// Rows in an order of their own, for results that have none.
pub(crate) fn sorted(mut rows: Vec<Value>) -> Vec<Value> {
    rows.sort_by_cached_key(Value::to_string);
    rows
}

pub(crate) fn ascending<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items: Vec<_> = items.into_iter().collect();
    items.sort();
    items
}
