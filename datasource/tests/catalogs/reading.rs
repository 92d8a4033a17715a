//! Reading rows that Druid wrote.

use ovate_common::Mode;
use ovate_datasource::publication::Outcome;
use ovate_segment::time::Interval;
use serde_json::json;

use crate::database::{DAY, Database, assert_fails, visible, write};

crate::on_databases!(
    finds_exactly_the_overlapping_segments,
    names_the_nearest_datasource,
    names_a_malformed_row_only_when_it_matters,
);
crate::on_databases!([postgresql, mysql, derby]: reading_needs_only_select);

fn payload(interval: &str, version: &str) -> String {
    json!({"dataSource": "wiki", "interval": interval, "version": version}).to_string()
}

async fn finds_exactly_the_overlapping_segments(kind: &str) {
    let mut database = Database::new(kind).await;
    for (name, interval, used) in [
        ("day", DAY, true),
        ("unused", DAY, false),
        (
            "before",
            "2023-12-31T00:00:00.000Z/2024-01-01T00:00:00.000Z",
            true,
        ),
        (
            "after",
            "2024-01-02T00:00:00.000Z/2024-01-03T00:00:00.000Z",
            true,
        ),
        (
            "tokyo",
            "2024-01-02T00:00:00.000+09:00/2024-01-03T00:00:00.000+09:00",
            true,
        ),
        (
            "eternity",
            "-146136543-09-08T08:23:32.096Z/146140482-04-24T15:36:27.903Z",
            true,
        ),
        (
            "onwards",
            "2020-01-01T00:00:00.000Z/146140482-04-24T15:36:27.903Z",
            true,
        ),
        (
            "ancient",
            "-3000-01-01T00:00:00.000Z/2025-01-01T00:00:00.000Z",
            true,
        ),
        (
            "long",
            "2030-06-01T00:00:00.000Z/19940-01-01T00:00:00.000Z",
            true,
        ),
        (
            "distant",
            "55000-01-01T00:00:00.000Z/55001-01-01T00:00:00.000Z",
            true,
        ),
    ] {
        database
            .insert(name, interval, used, &payload(interval, name))
            .await;
    }
    let catalog = database.catalog();
    for (interval, expected) in [
        (DAY, "ancient day eternity onwards tokyo"),
        ("1000-01-01/1001-01-01", "ancient eternity"),
        ("2030-01-01/60000-01-01", "distant eternity long onwards"),
        ("2031-01-01/P1D", "eternity long onwards"),
        ("55000-06-01/P1D", "distant eternity onwards"),
    ] {
        let segments = catalog
            .segments("wiki", interval.parse().unwrap(), false)
            .await
            .unwrap();
        let mut names: Vec<_> = segments.used.iter().map(|s| s.version.as_str()).collect();
        names.sort_unstable();
        assert_eq!(
            (names.join(" ").as_str(), segments.unused.len()),
            (expected, 0)
        );
    }
    for interval in [DAY.parse().unwrap(), Interval::ETERNITY] {
        let unused = catalog
            .segments("wiki", interval, true)
            .await
            .unwrap()
            .unused;
        assert_eq!(
            unused.iter().map(|s| &s.version).collect::<Vec<_>>(),
            ["unused"]
        );
    }
    for other in ["Wiki", "wiki ", "wiki' OR ''='"] {
        assert_eq!(
            catalog
                .segments(other, Interval::ETERNITY, true)
                .await
                .unwrap()
                .used,
            []
        );
    }
}

async fn names_the_nearest_datasource(kind: &str) {
    let mut database = Database::new(kind).await;
    let catalog = database.catalog();
    database
        .insert("unused", DAY, false, &payload(DAY, "a"))
        .await;
    assert_fails(catalog.require_table("wiki").await, &["none at all"]);
    database.insert("used", DAY, true, &payload(DAY, "b")).await;
    assert_eq!(catalog.tables().await.unwrap(), ["wiki"]);
    assert_fails(
        catalog.timeline("wikki", Interval::ETERNITY, false).await,
        &["`wikki`", "did you mean `wiki`?"],
    );
    // A known datasource with nothing in the interval is merely empty.
    catalog
        .timeline("wiki", "2030-01-01/P1D".parse().unwrap(), false)
        .await
        .unwrap();
}

async fn names_a_malformed_row_only_when_it_matters(kind: &str) {
    let mut database = Database::new(kind).await;
    database
        .insert(
            "row-1",
            DAY,
            true,
            r#"{"loadSpec": "s3://key:secret@bucket"}"#,
        )
        .await;
    let catalog = database.catalog();
    assert_fails(
        catalog.segments("wiki", Interval::ETERNITY, false).await,
        &["`row-1`", "malformed payload"],
    );
    catalog
        .segments("wiki", "2024-01-02/P1D".parse().unwrap(), false)
        .await
        .unwrap();
}

async fn reading_needs_only_select(kind: &str) {
    let mut database = Database::new(kind).await;
    database
        .catalog()
        .publish(&write(Mode::Append, "a", 1))
        .await
        .unwrap();
    let reader = if kind == "mysql" {
        "reader@'127.0.0.1'"
    } else {
        "reader"
    };
    let catalog = database.catalog_with(&[("metadata.user", "reader")]);

    database
        .run(&format!("GRANT SELECT ON @_segments TO {reader}"), &[])
        .await;
    assert_eq!(visible(&catalog).await, ["a 0"]);
    // A lock that cannot be seen must not be taken for no lock.
    let append = write(Mode::Append, "b", 1);
    assert_fails(catalog.preview(&append).await, &["needs SELECT"]);

    for table in ["@_pendingSegments", "@_tasklocks"] {
        database
            .run(&format!("GRANT SELECT ON {table} TO {reader}"), &[])
            .await;
    }
    assert!(matches!(
        catalog.preview(&append).await,
        Ok(Outcome::Inserted { .. })
    ));
    assert_fails(catalog.publish(&append).await, &["needs INSERT"]);

    database
        .run(&format!("GRANT INSERT ON @_segments TO {reader}"), &[])
        .await;
    catalog.publish(&append).await.unwrap();
    assert_eq!(visible(&catalog).await, ["a 0", "a 1"]);
}
