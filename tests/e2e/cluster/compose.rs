//! `docker-compose.yml`, as far as it can be tried without a Docker engine.

use std::process::{Command, Stdio};

use serde_json::Value;

use super::harness::{Build, Process, Ran, command, eventually, free_address};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The server that `.ci/databases start` runs.
const POSTGRES: &str = "127.0.0.1:15432/postgres";
const POSTGRES_PASSWORD: &str = "ovate-test-secret";

/// The services as `docker-compose config` validates and resolves them.
fn services() -> Value {
    let mut config = Command::new("docker-compose");
    config
        .arg("config")
        .current_dir(ROOT)
        .env("POSTGRES_PASSWORD", POSTGRES_PASSWORD);
    let mut config = config
        .stdout(Stdio::piped())
        .spawn()
        .expect("docker-compose is installed");
    // Debian's docker-compose brings this Python and its YAML reader with it.
    let to_json = "import json, sys, yaml; json.dump(yaml.safe_load(sys.stdin), sys.stdout)";
    let mut python = Command::new("/usr/bin/python3");
    let json = python
        .args(["-c", to_json])
        .stdin(config.stdout.take().unwrap())
        .output();
    assert!(config.wait().unwrap().success());
    Ran(json.unwrap()).rows().remove(0)["services"].take()
}

/// What a container's names and paths stand for on this machine.
struct Here(Vec<(&'static str, String)>);

impl Here {
    fn text(&self, text: &str) -> String {
        let found = self.0.iter().find(|(there, _)| text.contains(there));
        found.map_or_else(
            || text.to_owned(),
            |(there, here)| text.replacen(there, here, 1),
        )
    }

    fn words(&self, list: &Value) -> Vec<String> {
        let words = list.as_array().unwrap().iter();
        words
            .map(|word| self.text(word.as_str().unwrap()))
            .collect()
    }

    /// `ovate` with these arguments, in the service's environment.
    fn ovate(&self, service: &Value, args: &[String]) -> Command {
        let mut ovate = command(Build::Stock, &[]);
        for (name, value) in service["environment"].as_object().into_iter().flatten() {
            ovate.env(name, self.text(value.as_str().unwrap()));
        }
        ovate.args(args);
        ovate
    }

    fn is_healthy(&self, service: &Value) -> bool {
        let words = self.words(&service["healthcheck"]["test"]);
        let check = match words[1].as_str() {
            "ovate" => self.ovate(service, &words[2..]).output(),
            program => Command::new(program).args(&words[2..]).output(),
        };
        check.unwrap().status.success()
    }
}

/// The arguments of `ovate` in the write that the manual gives for this file.
fn documented_write() -> Value {
    let manual = std::fs::read_to_string(format!("{ROOT}/docs/cluster.md")).unwrap();
    let manual = manual.replace("\\\n", "");
    let line = manual
        .lines()
        .find_map(|it| it.strip_prefix("docker compose exec coordinator ovate"));
    line.unwrap().split_whitespace().collect()
}

#[test]
#[ignore = "needs docker-compose, and PostgreSQL from `.ci/databases start`"]
fn the_files_own_commands_form_a_cluster() {
    let services = services();
    for service in services.as_object().unwrap().values() {
        assert!(service["healthcheck"]["test"].is_array());
        for port in service["ports"].as_array().into_iter().flatten() {
            assert!(port.as_str().unwrap().starts_with("127.0.0.1:"), "{port}");
        }
    }
    let (coordinator, executor) = (&services["coordinator"], &services["executor"]);
    assert_eq!(coordinator["volumes"], executor["volumes"]);
    assert!(
        executor["ports"].is_null() && executor["container_name"].is_null(),
        "it cannot scale"
    );

    let (data, address) = (tempfile::tempdir().unwrap(), free_address());
    let container = || {
        let own = free_address();
        Here(vec![
            ("0.0.0.0:8450", address.clone()),
            ("127.0.0.1:8450", address.clone()),
            ("coordinator:8450", address.clone()),
            ("127.0.0.1/8451", own.replace(':', "/")),
            ("0.0.0.0:8451", own),
            ("postgres:5432/ovate", POSTGRES.to_owned()),
            ("/input", ROOT.to_owned()),
            ("/data", data.path().display().to_string()),
        ])
    };
    // The server is shared with other tests.
    let own_tables = format!("compose_{}", fastrand::u32(..));
    let containers = [executor, executor, coordinator].map(|service| {
        let here = container();
        assert!(!here.is_healthy(service));
        let mut ovate = here.ovate(service, &here.words(&service["command"]));
        if service == coordinator {
            ovate.env("OVATE_METADATA_BASENAME", &own_tables);
        }
        (
            service,
            Process::start(ovate.env("TMPDIR", data.path())),
            here,
        )
    });
    for (service, _, here) in &containers {
        eventually("a health check to pass", || {
            here.is_healthy(service).then_some(())
        });
    }

    let here = container();
    let run = |service, args: &Value| Ran(here.ovate(service, &here.words(args)).output().unwrap());
    run(coordinator, &documented_write()).ok();
    let count = [
        "sql",
        "SELECT count(*) AS n FROM plain",
        "--format",
        "jsonl",
        "--coordinator",
        &address,
    ];
    assert_eq!(
        run(&Value::Null, &count.into_iter().collect()).rows()[0]["n"],
        9000
    );
    assert!(data.path().join("segments/plain").is_dir());
    assert!(!data.path().join("warehouse/metadata.db").exists());
}
