//! Publishing: the rows that Druid will find, one transaction, and writers that race.

use futures::future::join_all;
use ovate_common::Mode;
use ovate_datasource::catalog::Parameter;
use ovate_datasource::publication::{Outcome, Publication};
use ovate_segment::time::{Interval, parse_instant};
use serde_json::{Value, json};

use crate::database::{DAY, Database, assert_fails, visible, write};

crate::on_databases!(
    writes_the_rows_that_druid_expects,
    works_on_tables_from_before_druid_28,
    keeps_long_payloads_and_odd_names,
    heeds_druids_locks_and_pending_ids,
    ignores_the_locks_of_ended_tasks,
    accepts_the_pending_id_of_a_segment_lock,
    a_failed_insert_leaves_nothing,
    racing_appends_all_land,
    of_racing_first_writes_one_lands,
    racing_overwrites_land_whole_or_not_at_all,
    creates_tables_only_where_there_are_none,
    restores_only_the_missing_rows,
);

const RACERS: usize = 4;

async fn writes_the_rows_that_druid_expects(kind: &str) {
    let mut database = Database::new(kind).await;
    let catalog = database.catalog();
    let publication = write(Mode::ErrorIfExists, "v1", 2);
    let previewed = catalog.preview(&publication).await.unwrap();
    assert!(database.ids().await.is_empty());
    assert_eq!(catalog.publish(&publication).await.unwrap(), previewed);
    let again = catalog.publish(&publication).await.unwrap();
    assert!(matches!(again, Outcome::AlreadyPublished { .. }));

    let id = "wiki_2024-01-01T00:00:00.000Z_2024-01-02T00:00:00.000Z_v1";
    assert_eq!(database.ids().await, [id.to_owned(), format!("{id}_1")]);
    let select = "SELECT dataSource, start, \"end\", version, created_date, used_status_last_updated, payload FROM @_segments WHERE id = ? AND used = true AND partitioned = true";
    let row = database.run(select, &[Parameter::Text(id)]).await.remove(0);
    let row: Vec<_> = row.split('|').collect();
    assert_eq!(row[..4].join("/"), format!("wiki/{DAY}/v1"));
    let age = chrono::Utc::now().timestamp_millis() - parse_instant(row[4]).unwrap();
    assert!((0..3_600_000).contains(&age) && row[4] == row[5], "{row:?}");
    assert_eq!(
        serde_json::from_str::<Value>(row[6]).unwrap(),
        json!({
            "dataSource": "wiki", "interval": DAY, "version": "v1", "identifier": id,
            "loadSpec": publication.segments[0].load_spec, "dimensions": "", "metrics": "",
            "shardSpec": {"type": "numbered", "partitionNum": 0, "partitions": 2},
            "binaryVersion": 9, "size": 0,
        })
    );
}

async fn works_on_tables_from_before_druid_28(kind: &str) {
    let mut database = Database::with_tables(kind, "").await;
    let catalog = database.catalog();
    catalog.publish(&write(Mode::Append, "a", 2)).await.unwrap();
    catalog
        .publish(&write(Mode::Overwrite, "b", 1))
        .await
        .unwrap();
    assert_eq!(visible(&catalog).await, ["b 0"]);

    let mut erase = write(Mode::Overwrite, "c", 0);
    erase.replace_intervals = vec![Interval::ETERNITY];
    catalog.publish(&erase).await.unwrap();
    assert_eq!(visible(&catalog).await, ["c 0"]);
    assert_eq!(database.ids().await.len(), 4);
}

async fn keeps_long_payloads_and_odd_names(kind: &str) {
    let database = Database::new(kind).await;
    let mut publication = write(Mode::Append, "a", 1);
    publication.table = "l'été?; -- 東京\\".to_owned();
    publication.segments[0].table = publication.table.clone();
    publication.segments[0].dimensions = (0..9000).map(|n| format!("😀 {n}")).collect();
    let catalog = database.catalog();
    catalog.publish(&publication).await.unwrap();
    assert_eq!(
        catalog.tables().await.unwrap(),
        [publication.table.as_str()]
    );
    let found = catalog
        .segments(&publication.table, Interval::ETERNITY, false)
        .await
        .unwrap();
    assert!(found.used == publication.segments);
}

async fn heeds_druids_locks_and_pending_ids(kind: &str) {
    let mut database = Database::new(kind).await;
    let catalog = database.catalog();
    catalog.publish(&write(Mode::Append, "a", 1)).await.unwrap();
    let lock = json!({
        "granularity": "timeChunk", "type": "EXCLUSIVE", "groupId": "index_kafka_wiki", "dataSource": "wiki",
        "interval": DAY, "version": "a", "priority": 75, "revoked": false,
    });
    let sql = "INSERT INTO @_tasklocks VALUES (1, 'index_kafka_wiki_7', ?)";
    database
        .run(sql, &[Parameter::Bytes(lock.to_string().as_bytes())])
        .await;
    let pending = json!({
        "dataSource": "wiki", "interval": DAY, "version": "a",
        "shardSpec": {"type": "numbered", "partitionNum": 4, "partitions": 1},
    });
    let sql = "INSERT INTO @_pendingSegments VALUES ('id', 'wiki', '2024-01-01T00:00:00.000Z', '2024-01-02T00:00:00.000Z', ?)";
    database
        .run(sql, &[Parameter::Bytes(pending.to_string().as_bytes())])
        .await;

    let append = write(Mode::Append, "b", 1);
    assert_fails(
        catalog.publish(&append).await,
        &[
            "`index_kafka_wiki_7` holds a lock",
            "delete the rows",
            "_tasklocks`",
        ],
    );
    database.run("DELETE FROM @_tasklocks", &[]).await;
    catalog.publish(&append).await.unwrap();
    assert_eq!(visible(&catalog).await, ["a 0", "a 5"]);
}

async fn ignores_the_locks_of_ended_tasks(kind: &str) {
    let mut database = Database::new(kind).await;
    let sql = "CREATE TABLE @_tasks (id VARCHAR(255) NOT NULL, active BOOLEAN NOT NULL)";
    database.run(sql, &[]).await;
    let sql = "INSERT INTO @_tasks VALUES ('ended', false), ('running', true)";
    database.run(sql, &[]).await;
    let lock = json!({"dataSource": "wiki", "interval": DAY, "revoked": false}).to_string();
    // Druid deletes an old task's row, and leaves its locks.
    for task in ["ended", "deleted", "running"] {
        let sql = "INSERT INTO @_tasklocks VALUES (1, ?, ?)";
        let row = [Parameter::Text(task), Parameter::Bytes(lock.as_bytes())];
        database.run(sql, &row).await;
    }

    let (catalog, append) = (database.catalog(), write(Mode::Append, "a", 1));
    assert_fails(catalog.publish(&append).await, &["`running` holds a lock"]);
    database.run("UPDATE @_tasks SET active = false", &[]).await;
    let locks_table = format!("{}_tasklocks", database.base);
    let without_tasks = database.catalog_with(&[("metadata.taskLockTable", &locks_table)]);
    assert_fails(
        without_tasks.publish(&append).await,
        &["`metadata.tasksTable`"],
    );
    catalog.publish(&append).await.unwrap();
    assert_eq!(visible(&catalog).await, ["a 0"]);
}

async fn accepts_the_pending_id_of_a_segment_lock(kind: &str) {
    let mut database = Database::new(kind).await;
    let catalog = database.catalog();
    catalog.publish(&write(Mode::Append, "a", 2)).await.unwrap();
    let pending = json!({
        "dataSource": "wiki", "interval": DAY, "version": "a",
        "shardSpec": {
            "type": "numbered_overwrite", "partitionId": 32768, "startRootPartitionId": 0,
            "endRootPartitionId": 2, "minorVersion": 1, "atomicUpdateGroupSize": -1,
        },
    });
    let sql = "INSERT INTO @_pendingSegments VALUES ('id', 'wiki', '2024-01-01T00:00:00.000Z', '2024-01-02T00:00:00.000Z', ?)";
    database
        .run(sql, &[Parameter::Bytes(pending.to_string().as_bytes())])
        .await;

    catalog.publish(&write(Mode::Append, "b", 1)).await.unwrap();
    assert_eq!(visible(&catalog).await, ["a 0", "a 1", "a 2"]);
    catalog
        .publish(&write(Mode::Overwrite, "c", 1))
        .await
        .unwrap();
    assert_eq!(visible(&catalog).await, ["c 0"]);
}

async fn a_failed_insert_leaves_nothing(kind: &str) {
    let mut database = Database::new(kind).await;
    let publication = write(Mode::Overwrite, "a", 3);
    // Filed under another year, the row is not seen until the last insert runs into it.
    let clash = publication.segments[2].id();
    database
        .insert(
            &clash,
            "2000-01-01T00:00:00.000Z/2001-01-01T00:00:00.000Z",
            false,
            "{}",
        )
        .await;
    assert_fails(
        database.catalog().publish(&publication).await,
        &["the catalog at"],
    );
    assert_eq!(database.ids().await, [clash]);
}

/// Publishes each on a connection of its own, all at once, and says which landed.
async fn race(
    database: &Database,
    options: &[(&str, &str)],
    publications: &[Publication],
) -> Vec<Result<(), String>> {
    let publish =
        async |publication| match database.catalog_with(options).publish(publication).await {
            Ok(_) => Ok(()),
            Err(error) => Err(error.to_string()),
        };
    join_all(publications.iter().map(publish)).await
}

async fn racing_appends_all_land(kind: &str) {
    let database = Database::new(kind).await;
    let appends: Vec<_> = (0..RACERS)
        .map(|n| write(Mode::Append, &n.to_string(), 3))
        .collect();
    assert_eq!(race(&database, &[], &appends).await, vec![Ok(()); RACERS]);
    assert_eq!(visible(&database.catalog()).await.len(), 3 * RACERS);
}

async fn of_racing_first_writes_one_lands(kind: &str) {
    // They race to create the tables, too.
    let mut database = Database::empty(kind).await;
    let writes: Vec<_> = (0..RACERS)
        .map(|n| write(Mode::ErrorIfExists, &n.to_string(), 3))
        .collect();
    let results = race(&database, &[("metadata.createTables", "true")], &writes).await;
    let refusals = results.iter().filter(|result| {
        result
            .as_ref()
            .is_err_and(|e| e.contains("`wiki` already exists"))
    });
    assert_eq!(refusals.count(), RACERS - 1, "{results:?}");
    assert_eq!(database.ids().await.len(), 3);
}

async fn racing_overwrites_land_whole_or_not_at_all(kind: &str) {
    let mut database = Database::new(kind).await;
    let overwrites = ["b", "c", "a", "c"].map(|version| write(Mode::Overwrite, version, 2));
    let results = race(&database, &[], &overwrites).await;
    assert!(
        results
            .iter()
            .filter_map(|result| result.as_ref().err())
            .all(|e| e.contains("never be seen")),
        "{results:?}"
    );
    assert!(results[1].is_ok() != results[3].is_ok());
    assert_eq!(
        database.ids().await.len(),
        2 * results.iter().flatten().count()
    );
    assert_eq!(visible(&database.catalog()).await, ["c 0", "c 1"]);
}

async fn creates_tables_only_where_there_are_none(kind: &str) {
    let mut database = Database::with_tables(kind, "").await;
    database.run("DROP TABLE @_tasklocks", &[]).await;
    let catalog = database.catalog_with(&[("metadata.createTables", "true")]);
    catalog.publish(&write(Mode::Append, "a", 1)).await.unwrap();
    // Either would fail if the publish had added it.
    database
        .run("CREATE TABLE @_tasklocks (id BIGINT)", &[])
        .await;
    database
        .run(
            "ALTER TABLE @_segments ADD COLUMN used_status_last_updated VARCHAR(255)",
            &[],
        )
        .await;

    database.run("DROP TABLE @_segments", &[]).await;
    assert!(catalog.tables().await.unwrap().is_empty());
    if kind != "sqlite" {
        let refused = database
            .catalog()
            .publish(&write(Mode::Append, "b", 1))
            .await;
        assert_fails(refused, &["metadata.baseName", "metadata.createTables"]);
    }
    catalog.publish(&write(Mode::Append, "b", 1)).await.unwrap();
    assert_eq!(visible(&catalog).await, ["b 0"]);
}

async fn restores_only_the_missing_rows(kind: &str) {
    let database = Database::new(kind).await;
    let catalog = database.catalog();
    let rows = write(Mode::Overwrite, "a", 3).segments;
    catalog.restore("wiki", rows[..1].to_vec()).await.unwrap();
    assert_eq!(
        catalog.restore("wiki", rows.clone()).await.unwrap(),
        rows[1..]
    );
    assert_eq!(visible(&catalog).await, ["a 0", "a 1", "a 2"]);
}
