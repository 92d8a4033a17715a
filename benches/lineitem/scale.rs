//! More threads, more rows, less memory, less to read, and text as input.

use std::path::Path;

use arrow::array::{AsArray, BooleanArray, RecordBatch};
use arrow::compute::filter_record_batch;
use arrow::datatypes::{DataType, Int64Type};
use ovate_segment::time::Interval;
use sqlx::{Connection, SqliteConnection};

use crate::Result;
use crate::bench::{Bench, LINEITEM, MONTHLY, ONE_CHUNK, TENFOLD};
use crate::check::{self, Digest, ensure};
use crate::process;
use crate::report::{Line, Target};

const MARCH: &str = "1995-03-01/1995-04-01";

pub(crate) fn selective(bench: &mut Bench) -> Result<Vec<Line>> {
    let segment = bench.first_segment()?;
    let full = ("the full read", bench.read(&segment, 1, &[])?.seconds);
    let time = |name, flags: &[&str], select: fn(RecordBatch) -> Result<RecordBatch>| {
        let batches = check::parquet_batches(&bench.data(LINEITEM)?)?;
        let expected = Digest::of(Box::new(batches.map(|batch| select(batch?))))?;
        check::expect_digest(&mut bench.reading(&segment, 1, flags)?, expected)?;
        let timing = bench.read(&segment, 1, flags)?;
        Ok(Line::timed(
            name,
            timing,
            expected.rows,
            full,
            Target::AtMost(0.2),
        ))
    };
    let filter = ["--interval", MARCH, "--where", "l_shipmode = 'AIR'"];
    let lines = [
        time(
            "read one column",
            &["--columns", "l_quantity"],
            only_quantity,
        ),
        time("read one mode, one month", &filter, by_air_in_march),
    ];
    lines.into_iter().collect()
}

fn only_quantity(batch: RecordBatch) -> Result<RecordBatch> {
    Ok(batch.project(&[batch.schema().index_of("l_quantity")?])?)
}

fn by_air_in_march(batch: RecordBatch) -> Result<RecordBatch> {
    let march: Interval = MARCH.parse()?;
    let times = check::column(&batch, "ts", &DataType::Int64)?;
    let modes = check::column(&batch, "l_shipmode", &DataType::Utf8)?;
    let rows = times
        .as_primitive::<Int64Type>()
        .values()
        .iter()
        .zip(modes.as_string::<i32>());
    let keep = rows.map(|(&time, mode)| Some(march.contains(time) && mode == Some("AIR")));
    Ok(filter_record_batch(&batch, &BooleanArray::from_iter(keep))?)
}

pub(crate) fn csv(bench: &mut Bench) -> Result<Vec<Line>> {
    text(bench, "write from CSV", "lineitem.csv")
}

pub(crate) fn json_lines(bench: &mut Bench) -> Result<Vec<Line>> {
    text(bench, "write from JSON Lines", "lineitem.jsonl")
}

fn text(bench: &mut Bench, name: &str, file: &str) -> Result<Vec<Line>> {
    let allowed = bench.first_segment()?.timing.seconds + bench.baseline(file)?.read;
    let table = bench.write(file, 1, &[ONE_CHUNK])?;
    let rows = bench.check_rows(&table, LINEITEM)?;
    let against = ("write + pyarrow's parse", allowed);
    Ok(vec![Line::timed(
        name,
        table.timing,
        rows,
        against,
        Target::AtMost(1.0),
    )])
}

pub(crate) fn threads(bench: &mut Bench) -> Result<Vec<Line>> {
    let (one, two) = (
        bench.write(LINEITEM, 1, &[MONTHLY])?,
        bench.write(LINEITEM, 2, &[MONTHLY])?,
    );
    let rows = bench.check_rows(&two, LINEITEM)?;
    let expected = bench.digest(LINEITEM)?;
    check::expect_digest(&mut bench.reading(&one, 2, &[])?, expected)?;
    let (slow_read, fast_read) = (bench.read(&one, 1, &[])?, bench.read(&one, 2, &[])?);
    Ok(vec![
        Line::speedup(
            "write, two threads",
            two.timing,
            rows,
            ("one", one.timing),
            1.7,
        ),
        Line::speedup(
            "read, two threads",
            fast_read,
            rows,
            ("one", slow_read),
            1.7,
        ),
    ])
}

pub(crate) fn tenfold(bench: &mut Bench) -> Result<Vec<Line>> {
    let against = ("write", bench.first_segment()?.timing.seconds);
    let table = bench.write(TENFOLD, 1, &[ONE_CHUNK])?;
    let rows = bench.check_rows(&table, TENFOLD)?;
    Ok(vec![Line::timed(
        "write ten times the rows",
        table.timing,
        rows,
        against,
        Target::AtMost(12.0),
    )])
}

pub(crate) fn memory(bench: &mut Bench) -> Result<Vec<Line>> {
    let table = bench.write(TENFOLD, 1, &[ONE_CHUNK, "--memory=512MiB"])?;
    let rows = bench.check_rows(&table, TENFOLD)?;
    let gibibytes = table.timing.peak_bytes as f64 / f64::from(1 << 30);
    let line = Line::new(
        "ten times, in 512 MiB",
        gibibytes,
        "1 GiB resident",
        Target::AtMost(1.0),
    );
    Ok(vec![line.of_job(table.timing, rows)])
}

const DAYS: u64 = 10_000;
const SEGMENTS_A_DAY: u64 = 100;

/// Copies a real catalog row, a hundred times for each of ten thousand days.
const FILL_CATALOG: &str = r#"
    WITH RECURSIVE numbers(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < ?1 * ?2),
    copies AS (
        SELECT n % ?2 AS part,
            date('2000-01-01', (n / ?2) || ' days') || 'T00:00:00.000Z' AS since,
            date('2000-01-02', (n / ?2) || ' days') || 'T00:00:00.000Z' AS until
        FROM numbers)
    INSERT INTO druid_segments (id, dataSource, created_date, start, "end", partitioned, version,
        used, payload, used_status_last_updated)
    SELECT dataSource || '_' || since || '_' || until || '_' || version || iif(part, '_' || part, ''),
        dataSource, created_date, since, until, partitioned, version, used,
        CAST(json_set(CAST(payload AS TEXT), '$.interval', since || '/' || until, '$.shardSpec',
            json_object('type', 'numbered', 'partitionNum', part, 'partitions', ?2)) AS BLOB),
        used_status_last_updated
    FROM copies, (SELECT * FROM druid_segments LIMIT 1)"#;

/// Listing a day's segments is the planning of a read, without the reading.
pub(crate) fn catalog(bench: &mut Bench) -> Result<Vec<Line>> {
    let warehouse = bench.new_warehouse()?;
    let database = warehouse.path().join("metadata.db");
    let mut seed = bench.on_table("write", warehouse.path(), 1)?;
    process::output(
        seed.args(["-o", ONE_CHUNK])
            .arg(bench.data("hours.parquet")?),
    )?;
    fill_catalog(&database)?;
    let list = |interval, expected| {
        let mut command = bench.on_table("segments", warehouse.path(), 1)?;
        command.args(["--format", "arrow", "--interval", interval]);
        let listed = check::with_output(&mut command, |batches| {
            batches
                .map(|batch| Ok(batch?.num_rows() as u64))
                .sum::<Result<u64>>()
        })?;
        ensure(listed == expected, &format!("{listed} segments are listed"))?;
        bench.best(|| process::measure(&mut command))
    };
    let all = list("2000-01-01/2100-01-01", DAYS * SEGMENTS_A_DAY)?;
    let day = list("2013-09-09/2013-09-10", SEGMENTS_A_DAY)?;
    let against = ("listing 1,000,000", all.seconds);
    Ok(vec![Line::timed(
        "plan one day",
        day,
        SEGMENTS_A_DAY,
        against,
        Target::AtMost(0.1),
    )])
}

fn fill_catalog(database: &Path) -> Result<()> {
    tokio::runtime::Runtime::new()?.block_on(async {
        let options = sqlx::sqlite::SqliteConnectOptions::new().filename(database);
        let mut catalog = SqliteConnection::connect_with(&options).await?;
        let fill = sqlx::query(FILL_CATALOG)
            .bind(DAYS as i64)
            .bind(SEGMENTS_A_DAY as i64);
        fill.execute(&mut catalog).await?;
        Ok(catalog.close().await?)
    })
}
