//! `docker-compose.yml`, as far as it can be tried without a Docker engine.

use std::process::{Command, Stdio};

use serde_json::Value;

use super::postgres::{POSTGRES, POSTGRES_PASSWORD, new_base};
use crate::harness::cluster::{Build, command};
use crate::harness::{Process, Ran, eventually, free_address};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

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
    Ran::from(json.unwrap()).rows().remove(0)["services"].take()
}

/// What a container's names and paths stand for on this machine.
struct Here(Vec<(&'static str, String)>);

impl Here {
    fn text(&self, text: &str) -> String {
        let translate = |part: &str| match self.0.iter().find(|(there, _)| part.contains(there)) {
            Some((there, here)) => part.replacen(there, here, 1),
            None => part.to_owned(),
        };
        let parts: Vec<_> = text.split(',').map(translate).collect();
        parts.join(",")
    }

    fn words(&self, list: &Value) -> Vec<String> {
        let words = list.as_array().unwrap().iter();
        let mut words: Vec<_> = words.map(|it| self.text(it.as_str().unwrap())).collect();
        if let Some(flag) = words.iter().position(|word| word == "--advertise") {
            words[flag + 1] = "localhost".into();
        }
        words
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
#[ignore = "needs docker-compose, etcd, and PostgreSQL from `.ci/databases start`"]
fn the_files_own_commands_form_a_cluster() {
    let services = services();
    for (name, service) in services.as_object().unwrap() {
        assert!(name == "certs" || service["healthcheck"]["test"].is_array());
        for port in service["ports"].as_array().into_iter().flatten() {
            assert!(port.as_str().unwrap().starts_with("127.0.0.1:"), "{port}");
        }
    }
    let [coordinator, standby, executor, certs, etcd] =
        ["coordinator", "standby", "executor", "certs", "etcd"].map(|name| &services[name]);
    assert_eq!(coordinator["volumes"], executor["volumes"]);
    assert!(
        executor["ports"].is_null() && executor["container_name"].is_null(),
        "it cannot scale"
    );

    let data = tempfile::tempdir().unwrap();
    let [first, second, etcd_address] = [(); 3].map(|()| free_address());
    let container = |own: &str| {
        Here(vec![
            ("0.0.0.0:8450", own.to_owned()),
            ("127.0.0.1:8450", own.to_owned()),
            ("coordinator:8450", first.clone()),
            ("standby:8450", second.clone()),
            ("127.0.0.1/8451", own.replace(':', "/")),
            ("0.0.0.0:8451", own.to_owned()),
            ("0.0.0.0:2379", etcd_address.clone()),
            ("127.0.0.1:2379", etcd_address.clone()),
            ("etcd:2379", etcd_address.clone()),
            ("postgres:5432/ovate", format!("{POSTGRES}/postgres")),
            ("/input", ROOT.to_owned()),
            ("/data", data.path().display().to_string()),
            ("/tls", data.path().join("tls").display().to_string()),
        ])
    };
    let here = container(&first);
    let run =
        |service, args: &Value| Ran::from(here.ovate(service, &here.words(args)).output().unwrap());
    run(certs, &certs["command"]).succeeded();
    let peers = format!("http://{}", free_address());
    let mut server = Command::new("etcd");
    server.args(here.words(&etcd["command"]));
    let _etcd = Process::start(server.args(["--listen-peer-urls", &peers]));
    eventually("etcd", || here.is_healthy(etcd).then_some(()));

    // The server is shared with other tests.
    let own_tables = new_base();
    let mut containers = [
        (executor, free_address()),
        (executor, free_address()),
        (coordinator, first.clone()),
        (standby, second.clone()),
    ]
    .map(|(service, address)| {
        let here = container(&address);
        assert!(!here.is_healthy(service));
        let mut ovate = here.ovate(service, &here.words(&service["command"]));
        if service != executor {
            ovate.env("OVATE_METADATA_BASENAME", &own_tables);
        }
        let process = Process::start(ovate.env("TMPDIR", data.path()));
        (service, process, here)
    });
    for (service, _, here) in &containers {
        eventually("a health check to pass", || {
            here.is_healthy(service).then_some(())
        });
    }

    run(coordinator, &documented_write()).succeeded();
    containers[2].1.signal("TERM");
    assert!(containers[2].1.exit().success());
    let count = [
        "sql",
        "SELECT count(*) AS n FROM plain",
        "--format",
        "jsonl",
    ];
    let target = [
        "--coordinator",
        "coordinator:8450,standby:8450",
        "--tls",
        "/tls",
    ];
    let counted = run(&Value::Null, &count.into_iter().chain(target).collect());
    assert_eq!(counted.rows()[0]["n"], 9000);
    assert!(data.path().join("segments/plain").is_dir());
    assert!(!data.path().join("warehouse").exists());
}
