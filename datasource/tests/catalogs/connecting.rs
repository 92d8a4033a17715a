//! Settings, passwords and TLS, and what is said when they are wrong.

use std::path::Path;

use ovate_common::Mode;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket};

use crate::database::{Database, PASSWORD, assert_fails, catalog_of, certificate, visible, write};

crate::on_databases!([postgresql, mysql, derby]:
    a_wrong_password_is_not_shown,
    a_wrong_database_is_named_and_not_created,
    passwords_come_from_providers_or_the_uri,
    one_connection_is_enough,
);
crate::on_databases!([postgresql, mysql]: verifies_the_servers_certificate);
crate::on_databases!([postgresql]: finds_tables_in_another_schema, replaces_a_connection_that_the_server_closed);

const SERVERS: [&str; 3] = ["postgresql", "mysql", "derby"];

async fn tables_at(uri: &str) -> ovate_common::Result<Vec<String>> {
    catalog_of(&[("metadata.connectUri", uri)], Path::new("unused"))?
        .tables()
        .await
}

async fn a_wrong_password_is_not_shown(kind: &str) {
    let catalog = Database::empty(kind)
        .await
        .catalog_with(&[("metadata.password", "wrong-secret")]);
    assert_fails(
        catalog.tables().await,
        &["127.0.0.1", "`metadata.password`"],
    );
    assert!(!format!("{catalog:?}").contains("secret"));
}

async fn a_wrong_database_is_named_and_not_created(kind: &str) {
    let database = Database::empty(kind).await;
    let uri = format!("{}_absent;create=true", database.uri());
    let error = database
        .catalog_with(&[("metadata.connectUri", &uri)])
        .tables()
        .await
        .unwrap_err();
    let message = error.to_string();
    assert!(
        message.contains("_absent") && message.contains("`metadata.connectUri`"),
        "{message}"
    );
    assert!(
        !message.contains("_segments") && !message.contains("_SEGMENTS"),
        "{message}"
    );
}

async fn passwords_come_from_providers_or_the_uri(kind: &str) {
    let database = Database::new(kind).await;
    for provider in [
        format!(r#"{{"type":"default","password":"{PASSWORD}"}}"#),
        format!(r#"{{"type":"mapString","config":{{"password":"{PASSWORD}"}}}}"#),
    ] {
        database
            .catalog_with(&[("metadata.password", &provider)])
            .tables()
            .await
            .unwrap();
    }
    let login = match kind {
        "derby" => format!(";user=ovate;password={PASSWORD}"),
        _ => format!("?user=ovate&password={PASSWORD}"),
    };
    let uri = database.uri() + &login;
    let options = [
        ("metadata.dbType", kind),
        ("metadata.connectUri", &uri),
        ("metadata.baseName", &database.base),
    ];
    catalog_of(&options, Path::new("unused"))
        .unwrap()
        .tables()
        .await
        .unwrap();
}

async fn one_connection_is_enough(kind: &str) {
    let database = Database::new(kind).await;
    let catalog = database.catalog_with(&[("metadata.dbcpProperties", r#"{"maxTotal": "1"}"#)]);
    let (first, second) = (write(Mode::Append, "a", 1), write(Mode::Append, "b", 1));
    tokio::try_join!(
        catalog.publish(&first),
        catalog.tables(),
        catalog.publish(&second)
    )
    .unwrap();
    assert_eq!(visible(&catalog).await, ["a 0", "a 1"]);
}

async fn verifies_the_servers_certificate(kind: &str) {
    let database = Database::new(kind).await;
    let tables = async |host: &str, mode: &str, authority: &str| {
        let uri = format!(
            "{}?sslMode={mode}",
            database.uri().replace("127.0.0.1", host)
        );
        let options = [
            ("metadata.connectUri", uri.as_str()),
            ("metadata.sslRootCert", &certificate(authority)),
        ];
        database.catalog_with(&options).tables().await
    };
    tables("127.0.0.1", "verify-full", "ca.pem").await.unwrap();
    tables("localhost", "VERIFY_CA", "ca.pem").await.unwrap();
    assert_fails(
        tables("localhost", "verify-full", "ca.pem").await,
        &["certificate", "metadata.sslRootCert"],
    );
    assert_fails(
        tables("127.0.0.1", "verify-ca", "stranger.pem").await,
        &["certificate", "metadata.sslRootCert"],
    );
    assert_fails(
        tables("127.0.0.1", "verify-ca", "absent.pem").await,
        &["PEM file"],
    );
    database
        .catalog_with(&[("metadata.sslMode", "require")])
        .tables()
        .await
        .unwrap();
}

async fn finds_tables_in_another_schema(kind: &str) {
    let mut database = Database::empty(kind).await;
    let schema = database.base.clone();
    database.run(&format!("CREATE SCHEMA {schema}"), &[]).await;
    let catalog = database.catalog_with(&[
        ("metadata.schema", &schema),
        ("metadata.createTables", "true"),
    ]);
    catalog.publish(&write(Mode::Append, "a", 1)).await.unwrap();
    assert_eq!(
        database
            .run(&format!("SELECT version FROM {schema}.@_segments"), &[])
            .await,
        ["a"]
    );
}

async fn replaces_a_connection_that_the_server_closed(kind: &str) {
    let mut database = Database::new(kind).await;
    let name = database.base.clone();
    let uri = format!("{}?ApplicationName={name}", database.uri());
    let catalog = database.catalog_with(&[("metadata.connectUri", &uri)]);
    catalog.tables().await.unwrap();
    catalog.tables().await.unwrap();
    let close = format!(
        "SELECT CAST(pg_terminate_backend(pid, 5000) AS TEXT) FROM pg_stat_activity WHERE application_name = '{name}'"
    );
    assert_eq!(database.run(&close, &[]).await, ["true"]);
    catalog.tables().await.unwrap();
}

#[tokio::test]
async fn a_dead_server_is_named_without_its_password() {
    // Bound, so that the port is nobody else's, and never listening.
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local_addr().unwrap().to_string();
    for kind in SERVERS {
        let uri = format!("jdbc:{kind}://{address}/druid?password=secret");
        assert_fails(tables_at(&uri).await, &[&address, "server is running"]);
    }
}

#[tokio::test]
async fn another_kind_of_server_is_an_error() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    tokio::spawn(async move {
        while let Ok((mut client, _)) = listener.accept().await {
            let _ = client.write_all(b"HTTP/1.1 400 Bad Request\r\n\r\n").await;
        }
    });
    for kind in SERVERS {
        let uri = format!("jdbc:{kind}://{address}/druid?password=secret");
        assert_fails(tables_at(&uri).await, &[&address, "`metadata.connectUri`"]);
    }
}

#[test]
fn refuses_settings_that_cannot_work() {
    let mysql = ("metadata.connectUri", "jdbc:mysql://127.0.0.1/druid");
    for (options, words) in [
        (&[("metadata.user", "druid")][..], "not `metadata.dbType`"),
        (
            &[("metadata.dbType", "oracle")],
            "no metadata connector named `oracle`",
        ),
        (&[mysql, ("metadata.dbType", "postgres")], "is for `mysql`"),
        (&[mysql, ("metadata.baseName", "a; DROP")], "only letters"),
        (
            &[mysql, ("metadata.dbcpProperties", "maxTotal=many")],
            "whole number",
        ),
        (
            &[
                mysql,
                ("metadata.password", r#"{"type":"vault","key":"secret"}"#),
            ],
            "`vault`",
        ),
    ] {
        assert_fails(catalog_of(options, Path::new("unused")), &[words]);
    }
}

#[test]
fn warns_of_settings_that_have_no_effect() {
    let options = [
        (
            "metadata.connectUri",
            "jdbc:mysql://127.0.0.1/druid?useSSL=true&trustStorePassword=secret",
        ),
        ("metadata.dbcpProperties", "maxTotal=2,jmxName=pool"),
    ];
    let warnings = catalog_of(&options, Path::new("unused"))
        .unwrap()
        .warnings()
        .join("\n");
    assert!(
        warnings.contains(": truststorepassword\n") && warnings.ends_with(": jmxName"),
        "{warnings}"
    );
    assert!(!warnings.contains("secret"));
}
