//! The command line against catalogs that hold Druid's own rows, on each kind of database.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Child;

use ovate_common::options::Options;
use ovate_common::provider::ConfigProviders;
use ovate_datasource::catalog::{self, Catalog, Parameter, Target};
use serde_json::{Value, json};
use tokio::net::TcpSocket;
use uuid::Uuid;

use crate::harness::{Ran, Sandbox, json_lines, public_data, read_text, repository};

const PASSWORD: &str = "ovate-test-secret";
const DAY: &str = "2024-01-01T00:00:00.000Z/2024-01-02T00:00:00.000Z";

/// Empty tables of a test's own, and a Druid's configuration file that names them.
struct Druid {
    sandbox: Sandbox,
    target: Target,
    base: String,
}

impl Druid {
    /// All kinds but `sqlite` are servers of `.ci/databases`.
    async fn on(kind: &str) -> Self {
        let sandbox = Sandbox::new();
        let mut target = Target::default();
        (target.kind, target.host) = (kind.into(), "127.0.0.1".into());
        (target.user, target.password) = (Some("ovate".into()), Some(PASSWORD.into()));
        (target.port, target.database) = match kind {
            "postgresql" => (Some(15432), "postgres".into()),
            "mysql" => (Some(13306), "ovate".into()),
            "derby" => (Some(11527), "var/druid/metadata.db".into()),
            _ => (None, sandbox.path("metadata.db").display().to_string()),
        };
        let uri = match target.port {
            Some(_) => format!("jdbc:{target}"),
            None => format!("sqlite:{}", target.database),
        };
        let base = format!("e{:08x}", Uuid::new_v4().as_fields().0);
        let properties = format!(
            "druid.zk.service.host=localhost
            druid.metadata.storage.type={kind}
            druid.metadata.storage.connector.connectURI={uri}
            druid.metadata.storage.connector.user=ovate
            druid.metadata.storage.connector.password={{\"type\":\"environment\",\"variable\":\"DB_PASSWORD\"}}
            druid.metadata.storage.tables.base={base}
            druid.storage.type=local
            druid.storage.storageDirectory=segments"
        );
        sandbox.file("common.runtime.properties", properties);

        let options = Options::from_pairs([
            ("metadata.connectUri", uri.as_str()),
            ("metadata.user", "ovate"),
            ("metadata.password", PASSWORD),
            ("metadata.baseName", &base),
            ("metadata.createTables", "true"),
        ]);
        let providers = ConfigProviders::builtin();
        let catalog = Catalog::new(
            &catalog::builtin(),
            &options.unwrap(),
            Path::new(""),
            &providers,
        );
        catalog.unwrap().restore("", Vec::new()).await.unwrap();
        Self {
            sandbox,
            target,
            base,
        }
    }

    /// Inserts each `{id, dataSource, start, end, version, used, payload}` with plain SQL.
    async fn insert(&self, rows: &[Value]) {
        let connector = catalog::builtin().get(&self.target.kind).unwrap().clone();
        let mut connection = connector.connect(&self.target, false).await.unwrap();
        connection.begin().await.unwrap();
        for row in rows {
            let sql = format!(
                "INSERT INTO {}_segments (id, dataSource, start, {}, version, payload, used, partitioned, created_date, used_status_last_updated) VALUES (?, ?, ?, ?, ?, ?, {}, true, '', '')",
                self.base,
                connector.dialect().end,
                row["used"]
            );
            let text = |column: &str| Parameter::Text(row[column].as_str().unwrap());
            let payload = row["payload"].to_string();
            let mut values = ["id", "dataSource", "start", "end", "version"]
                .map(text)
                .to_vec();
            values.push(Parameter::Bytes(payload.as_bytes()));
            connection.run(&sql, &values).await.unwrap();
        }
        connection.commit().await.unwrap();
    }

    fn start(&self, args: &[&str], password: &str) -> Child {
        let mut command = self
            .sandbox
            .command(&[args, &["--config", "common.runtime.properties"]].concat());
        command.env("DB_PASSWORD", password).spawn().unwrap()
    }

    fn run(&self, args: &[&str]) -> Ran {
        finish(self.start(args, PASSWORD))
    }

    #[track_caller]
    fn rows(&self, args: &[&str]) -> Vec<Value> {
        self.run(&[args, &["--format", "jsonl"]].concat())
            .succeeded()
            .json_lines()
    }
}

fn finish(child: Child) -> Ran {
    child.wait_with_output().unwrap().into()
}

/// The used row that Druid would write for a payload.
fn row_of(payload: &Value) -> Value {
    let (start, end) = payload["interval"]
        .as_str()
        .unwrap()
        .split_once('/')
        .unwrap();
    json!({
        "id": payload["identifier"], "dataSource": payload["dataSource"], "start": start, "end": end,
        "version": payload["version"], "used": true, "payload": payload,
    })
}

/// Each id's visible intervals as `start/end`, adjacent ones joined.
fn parts_by_id(parts: &[Value]) -> BTreeMap<&str, Vec<String>> {
    let mut by_id = BTreeMap::<_, Vec<String>>::new();
    for part in parts {
        let intervals = by_id.entry(part["id"].as_str().unwrap()).or_default();
        let (start, end) = part["interval"].as_str().unwrap().split_once('/').unwrap();
        let earlier = intervals.pop_if(|last| last.ends_with(start));
        let start = earlier
            .as_ref()
            .map_or(start, |earlier| earlier.split_once('/').unwrap().0);
        intervals.push(format!("{start}/{end}"));
    }
    by_id
}

/// None of the segments' files exists, so this also shows that deep storage is not touched.
#[tokio::test]
async fn segments_lists_what_druids_timeline_does() {
    let vectors = read_text(repository("tests/corpus/vectors/timeline.jsonl"));
    // One catalog holds all the cases, each as a datasource of its own.
    let renamed = |(n, line): (usize, &str)| {
        let line = line.replace(r#":"t""#, &format!(r#":"t{n}""#));
        let line = line.replace(r#":"t_"#, &format!(r#":"t{n}_"#));
        (n, serde_json::from_str::<Value>(&line).unwrap())
    };
    let cases: Vec<_> = vectors.lines().enumerate().map(renamed).collect();
    assert_eq!(cases.len(), 400);
    let druid = Druid::on("sqlite").await;
    let payloads = cases
        .iter()
        .flat_map(|(_, case)| case["segments"].as_array().unwrap());
    druid
        .insert(&payloads.map(row_of).collect::<Vec<_>>())
        .await;

    // A case without segments is a catalog without rows.
    let blank = Druid::on("sqlite").await;
    let start = |(n, case): &(usize, Value)| {
        let druid = if case["segments"] == json!([]) {
            &blank
        } else {
            &druid
        };
        let (table, interval) = (format!("t{n}"), case["interval"].as_str().unwrap());
        let args = [
            "segments",
            "--table",
            &table,
            "--interval",
            interval,
            "--format",
            "jsonl",
        ];
        druid.start(&args, PASSWORD)
    };
    for cases in cases.chunks(4) {
        let running: Vec<_> = cases.iter().map(start).collect();
        for ((n, case), process) in cases.iter().zip(running) {
            let listed = finish(process).succeeded().json_lines();
            let expected = case["visible"].as_array().unwrap();
            assert_eq!(
                parts_by_id(&listed),
                parts_by_id(expected),
                "line {}",
                n + 1
            );
        }
    }
}

#[tokio::test]
async fn a_disabled_datasource_cannot_be_read_but_can_be_explained() {
    let druid = Druid::on("sqlite").await;
    let mut row =
        row_of(&json!({"dataSource": "t", "interval": DAY, "version": "v", "identifier": "t_v"}));
    row["used"] = false.into();
    druid.insert(&[row]).await;
    druid
        .run(&["read", "--table", "t"])
        .failed(1, &["no datasource `t`"]);
    assert_eq!(
        druid.rows(&["segments", "--table", "t", "--all"])[0]["reason"],
        "marked unused"
    );
}

const WIKIPEDIA_TOTALS: &str = r#"SELECT count(*) AS "rows", sum(added) AS sum_added, sum(delta) AS sum_delta,
    count(DISTINCT "user") AS distinct_users, count(*) - count(comment) AS null_comments,
    count(*) FILTER (WHERE channel = '#en.wikipedia') AS rows_in_channel_en FROM wikipedia"#;

#[track_caller]
fn assert_totals(found: &Value, expected: &Value) {
    let totals = expected.as_object().unwrap().iter();
    for (name, total) in totals.filter(|(_, total)| total.is_number()) {
        assert_eq!(found[name].as_f64(), total.as_f64(), "{name}");
    }
}

async fn wikipedia_has_druids_totals(kind: &str) {
    let folder = public_data("wikipedia");
    let expected: Value =
        serde_json::from_str(&read_text(format!("{folder}/expected.json"))).unwrap();
    let expected = &expected["with_catalog"];
    let rows = read_text(format!("{folder}/catalog.jsonl"));
    let druid = Druid::on(kind).await;
    druid
        .insert(&json_lines(
            &rows.replace("${ROOT}", &format!("{folder}/deep-storage")),
        ))
        .await;

    assert_totals(&druid.rows(&["sql", WIKIPEDIA_TOTALS])[0], expected);
    // Druid hashed this datasource by channel, so most of its segments are skipped.
    let english = druid.rows(&[
        "sql",
        "SELECT count(*) AS n FROM wikipedia WHERE channel = '#en.wikipedia'",
    ]);
    assert_eq!(english[0]["n"], expected["rows_in_channel_en"]);

    let (visible, hidden): (Vec<_>, Vec<_>) = druid
        .rows(&["segments", "--table", "wikipedia", "--all"])
        .into_iter()
        .partition(|part| part["visible"] == true);
    assert_eq!(
        parts_by_id(&visible),
        parts_by_id(expected["visible"].as_array().unwrap())
    );
    for reason in ["overshadowed by version", "incomplete", "unused"] {
        assert!(
            hidden
                .iter()
                .any(|part| part["reason"].as_str().unwrap().contains(reason)),
            "{reason}"
        );
    }
}

#[test]
#[ignore = "needs OVATE_PUBLIC_DATA"]
fn public_data_wikipedia_has_other_totals_from_its_listing_alone() {
    let folder = public_data("wikipedia");
    let expected: Value =
        serde_json::from_str(&read_text(format!("{folder}/expected.json"))).unwrap();
    let sandbox = Sandbox::new();
    let datasource = format!("{folder}/deep-storage/wikipedia");
    let columns = "added,delta,user,comment,channel";
    sandbox
        .ok(&[
            "read",
            &datasource,
            "--columns",
            columns,
            "--output",
            "rows.parquet",
        ])
        .said(&["warning"]);
    let totals = sandbox.sql(&WIKIPEDIA_TOTALS.replace("FROM wikipedia", "FROM 'rows.parquet'"));
    assert_totals(&totals[0], &expected["from_listing_alone"]);
}

async fn racing_processes_land_whole(kind: &str) {
    let druid = Druid::on(kind).await;
    let writers = ["a", "b", "c"];
    let race = |table: &str, mode: &str| -> Vec<Ran> {
        let start = |writer| {
            let file = format!("{writer}.csv");
            druid.sandbox.file(
                &file,
                format!("ts,writer\n2024-01-01,{writer}\n2024-01-02,{writer}\n"),
            );
            druid.start(
                &["write", &file, "--table", table, "--mode", mode],
                PASSWORD,
            )
        };
        writers.map(start).map(finish).into()
    };
    let rows_by_writer = |table: &str| {
        let query =
            format!("SELECT writer, count(*) AS n FROM {table} GROUP BY writer ORDER BY writer");
        druid.rows(&["sql", &query])
    };
    let whole = |writer: &str| json!({"writer": writer, "n": 2});

    assert!(
        race("appended", "append")
            .iter()
            .all(|ran| ran.code == Some(0))
    );
    assert_eq!(rows_by_writer("appended"), writers.map(whole));

    let mut winners = Vec::new();
    for (writer, ran) in writers.iter().zip(race("created", "error-if-exists")) {
        match ran.code {
            Some(0) => winners.push(whole(writer)),
            _ => drop(ran.failed(1, &["already exists"])),
        }
    }
    assert_eq!(winners.len(), 1);
    assert_eq!(rows_by_writer("created"), winners);
}

async fn faults_are_named_without_secrets(kind: &str) {
    let druid = Druid::on(kind).await;
    let broken = json!({
        "dataSource": "clicks", "interval": DAY, "version": "v", "identifier": "clicks_broken",
        "loadSpec": "s3://key:secret@bucket",
    });
    druid.insert(&[row_of(&broken)]).await;
    let mut failures = vec![
        druid
            .run(&["segments", "--table", "click"])
            .failed(1, &["did you mean `clicks`?"]),
        druid
            .run(&["read", "--table", "click"])
            .failed(1, &["`click`", "did you mean `clicks`?"]),
        druid
            .run(&["read", "--table", "clicks"])
            .failed(1, &["`clicks_broken`", "malformed payload"]),
    ];
    if kind != "sqlite" {
        let refused = finish(druid.start(&["tables"], "wrong-secret"));
        failures.push(refused.failed(1, &["127.0.0.1", "`metadata.password`"]));
    }
    for ran in failures {
        assert!(
            !ran.stderr.contains("secret") && ran.stdout.is_empty(),
            "{}",
            ran.stderr
        );
    }
}

#[test]
fn a_dead_server_is_named_without_its_password() {
    // Bound, so that the port is nobody else's, and never listening.
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local_addr().unwrap().to_string();
    let uri = format!("metadata.connectUri=jdbc:postgresql://{address}/druid?password=secret");
    let ran = Sandbox::new()
        .run(&["tables", "-o", &uri])
        .failed(1, &[&address, "server is running"]);
    assert!(!ran.stderr.contains("secret"), "{}", ran.stderr);
}

#[test]
fn reading_creates_no_warehouse() {
    let sandbox = Sandbox::new();
    assert!(sandbox.rows(&["tables"]).is_empty());
    sandbox
        .run(&["read", "--table", "t"])
        .failed(1, &["no datasource `t`", "--warehouse"]);
    sandbox
        .run(&["segments", "--table", "t"])
        .failed(1, &["no datasource `t`"]);
    assert!(!sandbox.path("ovate-warehouse").exists());
}

#[tokio::test]
#[ignore = "needs OVATE_PUBLIC_DATA and `.ci/databases start`"]
async fn public_data_wikipedia_has_druids_totals_in_sqlite_postgresql_mysql_and_derby() {
    for kind in ["sqlite", "postgresql", "mysql", "derby"] {
        wikipedia_has_druids_totals(kind).await;
    }
}

async fn conforms(kind: &str) {
    racing_processes_land_whole(kind).await;
    faults_are_named_without_secrets(kind).await;
}

#[tokio::test]
async fn sqlite() {
    conforms("sqlite").await;
}

#[tokio::test]
#[ignore = "needs `.ci/databases start`"]
async fn postgresql() {
    conforms("postgresql").await;
}

#[tokio::test]
#[ignore = "needs `.ci/databases start`"]
async fn mysql() {
    conforms("mysql").await;
}

#[tokio::test]
#[ignore = "needs `.ci/databases start`"]
async fn derby() {
    conforms("derby").await;
}
