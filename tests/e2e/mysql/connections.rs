//! Endpoints, credentials, TLS and pools.

use std::time::Duration;

use ovate_common::options::Options;
use ovate_common::provider::ConfigProviders;
use ovate_mysql::{Address, Client, Part, Pools, Scan, Source};
use serde_json::json;
use tokio::net::TcpSocket;

use super::database::{Database, PASSWORD, SERVER};
use super::relay::PLAIN;
use crate::harness::{Ran, Relay, Sandbox};

#[test]
#[ignore = "needs .ci/databases"]
fn parts_are_spread_over_the_endpoints_that_answer_and_writes_stay_on_the_primary() {
    let (database, sandbox) = (Database::counting_to(50_000), Sandbox::new());
    let relays = [Relay::to_mysql(), Relay::to_mysql()];
    let closed = TcpSocket::new_v4().unwrap();
    closed.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let config = format!(
        "spark.datasource.singlestore.ddlEndpoint={SERVER}
         spark.datasource.singlestore.dmlEndpoints={},{},{}
         spark.datasource.singlestore.user=ovate
         spark.datasource.singlestore.password={{\"type\":\"environment\",\"variable\":\"SECRET\"}}
         spark.datasource.singlestore.database={}
         singlestore.dbtable=t",
        relays[0].address,
        closed.local_addr().unwrap(),
        relays[1].address,
        database.name,
    );
    sandbox.file("spark.properties", config);
    let read = ["read", "singlestore://", "--config", "spark.properties"];
    let args = [
        &read[..],
        &["--output", "singlestore://?dbtable=copy"],
        &PLAIN,
    ]
    .concat();
    Ran::from(
        sandbox
            .command(&args)
            .env("SECRET", PASSWORD)
            .output()
            .unwrap(),
    )
    .succeeded();

    let copied = database.rows("SELECT COUNT(*), COUNT(DISTINCT n) FROM copy");
    assert_eq!(copied, ["50000|50000"]);
    for relay in relays {
        assert_ne!(relay.count("SELECT `n` FROM `t` WHERE"), 0);
        assert_eq!(relay.count("LOAD DATA"), 0);
    }
}

#[test]
#[ignore = "needs .ci/databases"]
fn a_read_whose_connection_breaks_fails() {
    let (database, sandbox) = (Database::counting_to(50_000), Sandbox::new());
    let relay = Relay::to_mysql();
    relay.lose_reply("SELECT `n` FROM", 1);
    let url = database.url_at(&relay.address, "t");
    let ran = sandbox.run(&[&["read", &url][..], &PLAIN].concat());
    ran.failed(1, &["connection"]);
}

#[test]
#[ignore = "needs .ci/databases"]
fn no_password_is_shown() {
    let (database, sandbox) = (Database::counting_to(50_000), Sandbox::new());
    let (url, missing) = (database.url("t"), database.url("missing"));
    let wrong = url.replace(PASSWORD, &format!("{PASSWORD}-not"));
    let as_parameter = format!(
        "mysql://{SERVER}/{}/t?user=ovate&password={PASSWORD}",
        database.name
    );
    for (query, code, words) in [
        (
            format!("EXPLAIN VERBOSE SELECT n + 1 FROM '{url}'"),
            0,
            "MysqlScanExec",
        ),
        (
            format!("EXPLAIN SELECT * FROM '{as_parameter}'"),
            0,
            "MysqlScanExec",
        ),
        (format!("SELECT MAX(n) FROM '{url}'"), 0, "50000"),
        (format!("SELECT m FROM '{url}'"), 2, "no column `m`"),
        (format!("SELECT * FORM t '{url}'"), 2, ""),
        (format!("SELECT * FROM t AS a '{url}'"), 2, "syntax error"),
        (format!("SELECT * FROM '{missing}'"), 1, "doesn't exist"),
        (
            format!("SELECT * FROM '{wrong}'"),
            1,
            "check the user and the password",
        ),
    ] {
        let ran = sandbox.run(&["sql", &query, "--format", "csv"]);
        let shown = format!("{}{}", ran.text(), ran.stderr);
        assert_eq!(ran.code, Some(code), "{shown}");
        assert!(
            shown.contains(words) && !shown.contains(PASSWORD),
            "{shown}"
        );
    }
}

#[test]
#[ignore = "needs .ci/databases"]
fn tls_is_preferred_and_verified_when_asked() {
    let (database, sandbox) = (Database::with(""), Sandbox::new());
    let home = std::env::var("OVATE_TEST_DATABASES");
    let home = home.unwrap_or_else(|_| "/var/tmp/ovate-test-databases".into());
    let status = match database.is_mariadb() {
        true => "information_schema.SESSION_STATUS",
        false => "performance_schema.session_status",
    };
    let query = &format!(
        "singlestore.query=SELECT VARIABLE_VALUE <> '' AS tls FROM {status} \
         WHERE VARIABLE_NAME = 'Ssl_cipher'"
    );
    let url = database.url("");
    let read = |option: &str| {
        let option = format!("singlestore.{option}");
        sandbox.run(&[
            "read", &url, "-o", query, "-o", &option, "--format", "jsonl",
        ])
    };
    for (option, tls) in [
        ("database=unused", 1),
        ("sslMode=disable", 0),
        (&format!("sslRootCert={home}/ca.pem"), 1),
    ] {
        assert_eq!(
            read(option).succeeded().json_lines(),
            [json!({ "tls": tls })]
        );
    }
    read(&format!("sslRootCert={home}/stranger.pem")).failed(1, &["certificate"]);
    read("sslMode=verify-full").failed(1, &["certificate"]);
}

#[test]
#[ignore = "needs .ci/databases"]
fn one_connection_on_each_side_is_enough_for_a_join_and_its_export() {
    let (database, sandbox) = (Database::counting_to(50_000), Sandbox::new());
    let relay = Relay::to_mysql();
    let [from, to] = ["t", "copy"].map(|table| database.url_at(&relay.address, table));
    let query = format!("SELECT a.n FROM '{from}' AS a JOIN '{from}' AS b ON a.n = b.n");
    let limits =
        ["driver", "executor"].map(|it| format!("-osinglestore.{it}ConnectionPool.MaxOpenConns=1"));
    sandbox.ok(&[
        "sql",
        &query,
        "--output",
        &to,
        &limits[0],
        &limits[1],
        "--threads",
        "3",
    ]);
    assert_eq!(database.rows("SELECT COUNT(*) FROM copy"), ["50000"]);
    assert_eq!(relay.opened(), 2);
}

/// A scan of `t` in one part, and executors' pools with these settings, which reach it by a relay.
async fn scan(
    database: &Database,
    relay: &Relay,
    settings: &[(&str, &str)],
) -> (Scan, Part, Client) {
    let pool = |(key, value): &(&str, &str)| {
        (
            format!("singlestore.executorConnectionPool.{key}"),
            value.to_string(),
        )
    };
    let mut options = Options::from_pairs(settings.iter().map(pool)).unwrap();
    options
        .set("singlestore.dmlEndPoints", &relay.address)
        .unwrap();
    let address = Address::resolve(&database.url("t"), &options, &ConfigProviders::builtin());
    let planner = Pools::of_coordinator().client(&options).unwrap();
    let source = Source::open(address.unwrap(), planner).await.unwrap();
    let (scan, mut parts) = source.scan(&[0], &[], None, 1).await.unwrap();
    (
        scan,
        parts.remove(0),
        Pools::of_executor().client(&options).unwrap(),
    )
}

#[test]
#[ignore = "needs .ci/databases"]
fn a_pool_keeps_a_connection_as_long_as_its_settings_say() {
    let database = Database::with("CREATE TABLE t (n INT)");
    let never_evicts = ("TimeBetweenEvictionRunsMS", "0");
    let cases: [(&[_], _, _); 5] = [
        (&[never_evicts, ("MinEvictableIdleTimeMs", "1")], 1, false),
        (&[("Enabled", "false")], 2, true),
        (&[("MaxIdleConns", "0")], 2, true),
        (&[never_evicts, ("MaxConnLifetimeMS", "1")], 2, false),
        (
            &[
                ("TimeBetweenEvictionRunsMS", "1"),
                ("MinEvictableIdleTimeMs", "1"),
            ],
            2,
            true,
        ),
    ];
    for (settings, opened, closes_when_idle) in cases {
        let relay = Relay::to_mysql();
        let reads = async {
            let (scan, part, client) = scan(&database, &relay, settings).await;
            for _ in 0..2 {
                let mut rows = scan.open(&part, &client).await.unwrap();
                assert!(rows.next(1).await.unwrap().is_none());
                tokio::time::sleep(Duration::from_millis(2)).await;
                while closes_when_idle && relay.closed() < relay.opened() {
                    tokio::time::sleep(Duration::from_millis(2)).await;
                }
            }
        };
        let reads = async { tokio::time::timeout(Duration::from_secs(60), reads).await };
        database
            .runtime
            .block_on(reads)
            .expect("an idle connection stays open");
        assert_eq!(relay.opened(), opened, "{settings:?}");
    }
}

#[test]
#[ignore = "needs .ci/databases"]
fn a_full_pool_gives_up_after_its_wait_and_a_dropped_read_frees_its_place() {
    let database = Database::endless();
    let relay = Relay::to_mysql();
    database.runtime.block_on(async {
        let settings = [("MaxOpenConns", "1"), ("MaxWaitMS", "10")];
        let (scan, part, client) = scan(&database, &relay, &settings).await;
        let mut rows = scan.open(&part, &client).await.unwrap();
        assert_eq!(rows.next(5).await.unwrap().unwrap().num_rows(), 5);
        let refusal = scan.open(&part, &client).await.err().unwrap().to_string();
        assert!(
            refusal.contains("executorConnectionPool.MaxOpenConns"),
            "{refusal}"
        );
        drop(rows);
        assert!(scan.open(&part, &client).await.is_ok());
    });
}
