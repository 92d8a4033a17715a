//! The client against Derby's network server, which `.ci/databases start` runs.

use ovate_derby::Parameter::{Bytes, Text};
use ovate_derby::{Client, Error, Login, Result};

const PASSWORD: &str = "ovate-test-secret";

async fn connect(database: &str, password: &str) -> Result<Client> {
    let login = Login {
        database,
        user: "ovate",
        password: Some(password),
    };
    Client::connect("127.0.0.1", 11527, login).await
}

/// A connection with a table that only its own transaction ever sees.
async fn with_table(name: &str) -> Client {
    let database = format!("memory:client-é-{name};create=true");
    let mut client = connect(&database, PASSWORD).await.unwrap();
    let create = "CREATE TABLE t (name VARCHAR(255), payload BLOB)";
    client.execute(create, &[]).await.unwrap();
    client
}

#[tokio::test]
#[ignore = "needs `.ci/databases start`"]
async fn blobs_of_every_size_arrive_whole() {
    let mut client = with_table("blobs").await;
    // Around the sizes at which an object or a frame needs a longer header or another piece.
    let sizes = [0, 1, 65_520, 65_521, 300_000]
        .into_iter()
        .chain(32_750..32_770);
    for size in sizes {
        let name = format!("東京 😀 {size}");
        let payload: Vec<_> = (0..size).map(|n| (n % 251) as u8).collect();
        let values = [Text(&name), Bytes(&payload)];
        client
            .execute("INSERT INTO t VALUES (?, ?)", &values)
            .await
            .unwrap();

        let select = "SELECT name, payload, CAST(LENGTH(payload) AS CHAR(6)) FROM t WHERE name = ?";
        let rows = client.query(select, &[Text(&name)]).await.unwrap();
        let length = format!("{size:<6}");
        assert!(
            rows == [[name.into(), payload, length.into()].map(Some)],
            "size {size}"
        );
    }
}

#[tokio::test]
#[ignore = "needs `.ci/databases start`"]
async fn rows_may_span_blocks_and_hold_nulls() {
    let mut client = with_table("blocks").await;
    let names: Vec<_> = (0..400).map(|n| format!("{n:0250}")).collect();
    for name in &names {
        client
            .execute("INSERT INTO t VALUES (?, NULL)", &[Text(name)])
            .await
            .unwrap();
    }
    let rows = client
        .query("SELECT name FROM t ORDER BY name", &[])
        .await
        .unwrap();
    assert!(
        rows.into_iter()
            .eq(names.into_iter().map(|name| [Some(name.into_bytes())]))
    );
    let rows = client.query("SELECT payload FROM t", &[]).await.unwrap();
    assert_eq!(rows, vec![[None]; 400]);
}

#[tokio::test]
#[ignore = "needs `.ci/databases start`"]
async fn a_failed_statement_leaves_the_connection_usable() {
    let mut client = with_table("failures").await;
    client.roll_back().await.unwrap();
    let error = client.query("SELECT name FROM t", &[]).await.unwrap_err();
    assert_eq!(
        error.to_string(),
        "there is no such table (SQLSTATE 42X05): T"
    );

    let fails_on_second_row = "SELECT CAST(1 / n AS CHAR(1)) FROM (VALUES 1, 0) AS v(n)";
    let error = client.query(fails_on_second_row, &[]).await.unwrap_err();
    assert!(
        matches!(&error, Error::Sql { state, .. } if state == "22012"),
        "{error}"
    );
    assert_eq!(
        client.query("VALUES 'a'", &[]).await.unwrap(),
        [[Some(b"a".to_vec())]]
    );
}

#[tokio::test]
#[ignore = "needs `.ci/databases start`"]
async fn tells_a_wrong_password_from_a_wrong_database() {
    let wrong_password = connect("memory:client-login;create=true", "wrong").await;
    assert!(matches!(wrong_password, Err(Error::Login)));
    let wrong_database = connect("absent", PASSWORD).await;
    assert!(matches!(wrong_database, Err(Error::NoSuchDatabase)));
}

/// Druid's quickstart runs Derby like this.
#[tokio::test]
#[ignore = "needs `.ci/databases start`"]
async fn needs_no_password_where_the_database_asks_for_none() {
    let mut owner = connect("open;create=true", PASSWORD).await.unwrap();
    let open_up = "CALL SYSCS_UTIL.SYSCS_SET_DATABASE_PROPERTY('derby.connection.requireAuthentication', 'false')";
    owner.execute(open_up, &[]).await.unwrap();
    owner.commit().await.unwrap();
    // The setting counts from the next boot. Derby reports a shutdown as a failure to connect.
    assert!(connect("open;shutdown=true", PASSWORD).await.is_err());

    let login = Login {
        database: "open",
        user: "APP",
        password: None,
    };
    let mut client = Client::connect("127.0.0.1", 11527, login).await.unwrap();
    let rows = client.query("VALUES CURRENT SCHEMA", &[]).await.unwrap();
    assert_eq!(rows, [[Some(b"APP".to_vec())]]);
}
