//! A small datasource whose rows are known by their ids, for the tests of writing.

use std::ops::Range;

use serde_json::Value;
use sqlx::sqlite::{SqliteConnectOptions, SqliteConnection};
use sqlx::{AssertSqlSafe, Connection, Row};

use crate::harness::{Ran, Sandbox};

impl Sandbox {
    /// Writes a CSV file with a row for each id, on a day of January 2024, in hour `id % 24`.
    pub(crate) fn events(&self, name: &str, day: u32, ids: Range<u64>) {
        let line = |id| format!("2024-01-{day:02}T{:02}:00:00Z,{id},k{}\n", id % 24, id % 10);
        self.file(
            name,
            format!("ts,id,key\n{}", ids.map(line).collect::<String>()),
        );
    }

    /// `ovate write ARGS --table t`. An argument with `=` in it and no space is an option.
    pub(crate) fn write(&self, args: &[&str]) -> Ran {
        let mut all = vec!["write", "--table", "t"];
        for arg in args {
            all.extend((arg.contains('=') && !arg.contains(' ')).then_some("-o"));
            all.push(arg);
        }
        self.run(&all)
    }

    /// The ids that a read of `t` gives, in order.
    #[track_caller]
    pub(crate) fn ids(&self) -> Vec<u64> {
        self.ids_from("t")
    }

    #[track_caller]
    pub(crate) fn ids_from(&self, table: &str) -> Vec<u64> {
        let rows = self.sql(&format!("SELECT id FROM {table} ORDER BY id"));
        rows.iter().map(|row| row["id"].as_u64().unwrap()).collect()
    }

    /// Runs SQL on the warehouse's catalog, as Druid would, and gives the first column's bytes.
    pub(crate) fn in_catalog(&self, sql: &str) -> Vec<Vec<u8>> {
        let options =
            SqliteConnectOptions::new().filename(self.path("ovate-warehouse/metadata.db"));
        let run = async {
            let mut connection = SqliteConnection::connect_with(&options).await.unwrap();
            let rows = sqlx::raw_sql(AssertSqlSafe(sql))
                .fetch_all(&mut connection)
                .await;
            connection.close().await.unwrap();
            rows.unwrap()
                .iter()
                .map(|row| row.get_unchecked(0))
                .collect()
        };
        tokio::runtime::Runtime::new().unwrap().block_on(run)
    }

    /// The payloads that Druid would find in the catalog, by id.
    pub(crate) fn payloads(&self) -> Vec<Value> {
        let payloads = self.in_catalog("SELECT payload FROM druid_segments ORDER BY id");
        payloads
            .iter()
            .map(|it| serde_json::from_slice(it).unwrap())
            .collect()
    }
}

pub(crate) fn ids<const N: usize>(ranges: [Range<u64>; N]) -> Vec<u64> {
    ranges.into_iter().flatten().collect()
}

pub(crate) fn ids_below(end: u64) -> Vec<u64> {
    (0..end).collect()
}
