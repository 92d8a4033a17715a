//! The SQL for Druid's tables of segments, pending segments, task locks and tasks.
//!
//! The layout is that of Druid's `SQLMetadataConnector`. Only `end` is quoted, as it is there.

use chrono::Utc;
use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_segment::time::{Interval, format_instant};

use super::pool::Session;
use super::{DatabaseErrorKind, DatabaseResult, Dialect, Parameter, Row};
use crate::descriptor::DataSegment;
use crate::keys;

/// Since Druid 28. It must be filled where it exists.
const STATUS_COLUMN: &str = "used_status_last_updated";

/// The instants whose text sorts as their time does, from 1900 up to 9999.
const SORTABLE: std::ops::Range<i64> = -2_208_988_800_000..253_370_764_800_000;
/// A `LIKE` pattern for a time whose year has four digits. The text of any other, such as
/// `19940-01-01` or the end of eternity, may sort anywhere.
const FOUR_DIGIT_YEAR: &str = "____-%";
/// A row's times may be written with an offset from UTC, which is less than this.
const DAY: i64 = 24 * 60 * 60 * 1000;

pub(super) struct Tables {
    pub(super) segments: String,
    pub(super) pending: String,
    pub(super) locks: String,
    /// `None` if only the locks table is named: the default name may then be another Druid's table.
    tasks: Option<String>,
    dialect: Dialect,
}

impl Tables {
    pub(super) fn new(options: &Options, dialect: Dialect) -> Result<Self> {
        let name = |key: &'static str, suffix: &str| {
            let (key, name) = match options.get(key) {
                Some(name) => (key, name.to_owned()),
                None => (
                    keys::metadata::BASE_NAME.name(),
                    format!("{}_{suffix}", options.require(&keys::metadata::BASE_NAME)?),
                ),
            };
            // The name goes into SQL unquoted, so that each database folds its case as it did for Druid.
            match name
                .chars()
                .all(|c| c.is_alphanumeric() || "_$.".contains(c))
            {
                true => Ok(name),
                false => Err(Error::usage(format!(
                    "`{key}` may hold only letters, digits, `_`, `$` and `.`"
                ))),
            }
        };
        let knows_tasks = options.value(&keys::metadata::TASKS_TABLE).is_some()
            || options.value(&keys::metadata::TASK_LOCK_TABLE).is_none();
        let tasks = knows_tasks.then(|| name(keys::metadata::TASKS_TABLE.name(), "tasks"));
        Ok(Self {
            tasks: tasks.transpose()?,
            segments: name(keys::metadata::SEGMENTS_TABLE.name(), "segments")?,
            pending: name(
                keys::metadata::PENDING_SEGMENTS_TABLE.name(),
                "pendingSegments",
            )?,
            locks: name(keys::metadata::TASK_LOCK_TABLE.name(), "tasklocks")?,
            dialect,
        })
    }

    /// Rows of `dataSource`.
    pub(super) async fn datasources(&self, session: &mut Session<'_>) -> DatabaseResult<Vec<Row>> {
        let sql = format!(
            "SELECT DISTINCT dataSource FROM {} WHERE used = true",
            self.segments
        );
        session.run(&sql, &[]).await
    }

    /// Rows of `dataSource`, including those that have only unused segments.
    pub(super) async fn all_datasources(
        &self,
        session: &mut Session<'_>,
    ) -> DatabaseResult<Vec<Row>> {
        let sql = format!("SELECT DISTINCT dataSource FROM {}", self.segments);
        session.run(&sql, &[]).await
    }

    pub(super) async fn has_used(
        &self,
        session: &mut Session<'_>,
        table: &str,
    ) -> DatabaseResult<bool> {
        let sql = format!(
            "SELECT id FROM {} WHERE dataSource = ? AND used = true {}",
            self.segments, self.dialect.first_row_only
        );
        Ok(!session
            .run(&sql, &[Parameter::Text(table)])
            .await?
            .is_empty())
    }

    /// Rows of `id, dataSource, start, end, payload` and then `u` if used: all that overlap
    /// `interval`, and a few that do not. One statement reads them, so they are one snapshot.
    pub(super) async fn segment_rows(
        &self,
        session: &mut Session<'_>,
        table: &str,
        interval: Interval,
        with_unused: bool,
    ) -> DatabaseResult<Vec<Row>> {
        let (sql, texts) = self.segment_query(table, interval, with_unused);
        let parameters: Vec<_> = texts.iter().map(|text| Parameter::Text(text)).collect();
        session.run(&sql, &parameters).await
    }

    /// Each branch of the union is one range of Druid's index on `dataSource, used, end, start`.
    fn segment_query(
        &self,
        table: &str,
        interval: Interval,
        with_unused: bool,
    ) -> (String, Vec<String>) {
        let end = self.dialect.end;
        let sortable = |millis: i64| SORTABLE.contains(&millis).then(|| format_instant(millis));
        let ends = match sortable(interval.start().saturating_sub(DAY)) {
            Some(from) => vec![
                (format!(" AND {end} > ?"), Some(from.clone())),
                (
                    format!(" AND {end} <= ? AND {end} NOT LIKE '{FOUR_DIGIT_YEAR}'"),
                    Some(from),
                ),
            ],
            None => vec![(String::new(), None)],
        };
        let until = sortable(interval.end().saturating_add(DAY));
        // Some collations ignore a minus, and so sort a year before 0 among the others.
        let starts = match until {
            Some(_) => " AND (start < ? OR start LIKE '-%')",
            None => "",
        };
        let states = [("true", "u"), ("false", "-")];
        let (mut branches, mut parameters) = (Vec::new(), Vec::new());
        for (used, mark) in &states[..1 + usize::from(with_unused)] {
            for (ends, bound) in &ends {
                branches.push(format!(
                    "SELECT id, dataSource, start, {end}, payload, '{mark}' FROM {} WHERE dataSource = ? AND used = {used}{ends}{starts}",
                    self.segments
                ));
                parameters.push(table.to_owned());
                parameters.extend(bound.iter().chain(&until).cloned());
            }
        }
        (branches.join(" UNION ALL "), parameters)
    }

    /// Rows of `id, dataSource, start, end, payload`.
    pub(super) async fn pending_rows(
        &self,
        session: &mut Session<'_>,
        table: &str,
    ) -> DatabaseResult<Vec<Row>> {
        let sql = format!(
            "SELECT id, dataSource, start, {}, payload FROM {} WHERE dataSource = ?",
            self.dialect.end, self.pending
        );
        session.run(&sql, &[Parameter::Text(table)]).await
    }

    /// Rows of `task_id, lock_payload`. Like Druid, this ignores the locks of tasks that are not
    /// active, if the tasks table can be read.
    pub(super) async fn lock_rows(
        &self,
        session: &mut Session<'_>,
        layout: Layout,
    ) -> DatabaseResult<Vec<Row>> {
        let mut sql = format!("SELECT task_id, lock_payload FROM {}", self.locks);
        if let Some(tasks) = self.tasks.as_ref().filter(|_| layout.can_read_tasks) {
            sql += &format!(" WHERE task_id IN (SELECT id FROM {tasks} WHERE active = true)");
        }
        session.run(&sql, &[]).await
    }

    /// Finds out what this database has. In a transaction, PostgreSQL would not forgive the misses.
    pub(super) async fn probe(&self, session: &mut Session<'_>) -> DatabaseResult<Layout> {
        Ok(Layout {
            has_status_column: exists(session, &self.segments, STATUS_COLUMN).await?,
            has_pending: exists(session, &self.pending, "payload").await?,
            has_locks: exists(session, &self.locks, "lock_payload").await?,
            can_read_tasks: self.can_read_tasks(session).await?,
        })
    }

    async fn can_read_tasks(&self, session: &mut Session<'_>) -> DatabaseResult<bool> {
        let Some(tasks) = &self.tasks else {
            return Ok(false);
        };
        let sql = format!("SELECT id FROM {tasks} WHERE active = true AND 1 = 0");
        match session.run(&sql, &[]).await {
            Ok(_) => Ok(true),
            Err(error) if error.is_missing() || error.kind == DatabaseErrorKind::Forbidden => {
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }

    pub(super) async fn insert(
        &self,
        session: &mut Session<'_>,
        layout: Layout,
        segments: &[DataSegment],
    ) -> DatabaseResult<()> {
        let (column, value) = match layout.has_status_column {
            true => (format!(", {STATUS_COLUMN}"), ", ?"),
            false => (String::new(), ""),
        };
        let sql = format!(
            "INSERT INTO {} (partitioned, used, id, dataSource, created_date, start, {}, version{column}, payload) VALUES (true, true, ?, ?, ?, ?, ?, ?{value}, ?)",
            self.segments, self.dialect.end
        );
        let now = format_instant(Utc::now().timestamp_millis());
        for segment in segments {
            let id = segment.id();
            let start = format_instant(segment.interval.start());
            let end = format_instant(segment.interval.end());
            let payload = serde_json::to_vec(segment).expect("a descriptor is plain JSON");
            let texts = [&id, &segment.table, &now, &start, &end, &segment.version];
            let texts = texts
                .into_iter()
                .chain(layout.has_status_column.then_some(&now));
            let mut parameters: Vec<_> = texts.map(|text| Parameter::Text(text)).collect();
            parameters.push(Parameter::Bytes(&payload));
            session.run(&sql, &parameters).await?;
        }
        Ok(())
    }

    /// Creates the tables, unless there is a segments table: a Druid's database is never altered.
    pub(super) async fn create_if_absent(&self, session: &mut Session<'_>) -> DatabaseResult<()> {
        if exists(session, &self.segments, "id").await? {
            return Ok(());
        }
        for (table, statements) in self.definitions() {
            if let Err(error) = run_together(session, &statements).await {
                session.roll_back().await?;
                // Another writer may have got there first.
                if !exists(session, table, "id").await? {
                    return Err(error);
                }
            }
        }
        Ok(())
    }

    /// The segments table comes last, so that whoever finds it finds the others too.
    fn definitions(&self) -> [(&str, Vec<String>); 3] {
        let Dialect {
            end,
            blob,
            serial,
            table_options,
            ..
        } = self.dialect;
        let texts = |names: &[&str]| {
            let columns = names
                .iter()
                .map(|name| format!("{name} VARCHAR(255) NOT NULL"));
            columns.collect::<Vec<_>>().join(", ")
        };
        let create = |table: &str, columns: String, index: &str, indexed: &str| {
            let bare_name = table.rsplit('.').next().unwrap_or(table).to_uppercase();
            vec![
                format!("CREATE TABLE {table} ({columns}, PRIMARY KEY (id)) {table_options}"),
                format!("CREATE INDEX IDX_{bare_name}_{index} ON {table} ({indexed})"),
            ]
        };
        let shared = texts(&["id", "dataSource", "created_date", "start", end]);
        let sequence = texts(&[
            "sequence_name",
            "sequence_prev_id",
            "sequence_name_prev_id_sha1",
        ]);
        let locks = format!("id {serial} NOT NULL, task_id VARCHAR(255), lock_payload {blob}");
        let pending = format!(
            "{shared}, {sequence}, payload {blob} NOT NULL, UNIQUE (sequence_name_prev_id_sha1)"
        );
        let segments = format!(
            "{shared}, partitioned BOOLEAN NOT NULL, version VARCHAR(255) NOT NULL, used BOOLEAN NOT NULL, payload {blob} NOT NULL, {STATUS_COLUMN} VARCHAR(255) NOT NULL, upgraded_from_segment_id VARCHAR(255)"
        );
        let (by_end, by_time) = (
            format!("dataSource, {end}"),
            format!("dataSource, used, {end}, start"),
        );
        [
            (
                &self.locks,
                create(&self.locks, locks, "TASK_ID", "task_id"),
            ),
            (
                &self.pending,
                create(&self.pending, pending, "DATASOURCE_END", &by_end),
            ),
            (
                &self.segments,
                create(
                    &self.segments,
                    segments,
                    "DATASOURCE_USED_END_START",
                    &by_time,
                ),
            ),
        ]
    }
}

/// What one database has beyond the oldest segments table.
#[derive(Debug, Clone, Copy)]
pub(super) struct Layout {
    has_status_column: bool,
    pub(super) has_pending: bool,
    pub(super) has_locks: bool,
    pub(super) can_read_tasks: bool,
}

async fn exists(session: &mut Session<'_>, table: &str, column: &str) -> DatabaseResult<bool> {
    match session
        .run(
            &format!("SELECT 'x' FROM {table} WHERE {column} IS NULL AND 1 = 0"),
            &[],
        )
        .await
    {
        Ok(_) => Ok(true),
        Err(error) if error.is_missing() => Ok(false),
        Err(error) => Err(error),
    }
}

async fn run_together(session: &mut Session<'_>, statements: &[String]) -> DatabaseResult<()> {
    session.begin().await?;
    for statement in statements {
        session.run(statement, &[]).await?;
    }
    session.commit().await
}
