//! The three main jobs, on one core. R is pyarrow's time to read the Parquet file, and W its time
//! to write it again.

use std::collections::BTreeMap;

use arrow::array::{AsArray, Float64Array};
use arrow::datatypes::{DataType, Float64Type};
use arrow::util::display::array_value_to_string;

use crate::Result;
use crate::bench::{Bench, LINEITEM, ONE_CHUNK, Written};
use crate::check::{self, Batches, ensure};
use crate::process;
use crate::report::{Line, Target};

/// What Druid 38 writes for the same rows.
const DRUID_SEGMENT_BYTES: u64 = 81_565_095;

pub(crate) const BY_DAY: &str = "writer.queryGranularity=day";
pub(crate) const ROLLUP_DIMENSIONS: &str =
    "writer.dimensions=l_returnflag,l_linestatus,l_shipinstruct,l_shipmode";
const ROLLUP_METRICS: &str = r#"writer.metrics=[
    {"type": "count", "name": "count"},
    {"type": "doubleSum", "name": "l_quantity", "fieldName": "l_quantity"},
    {"type": "doubleSum", "name": "l_extendedprice", "fieldName": "l_extendedprice"}]"#;

pub(crate) fn write(bench: &mut Bench) -> Result<Vec<Line>> {
    let (base, rows) = (bench.baseline(LINEITEM)?, bench.digest(LINEITEM)?.rows);
    let segment = bench.first_segment()?;
    process::output(&mut bench.on_table("verify", segment.warehouse.path(), 1)?)?;
    let sizes = segment_sizes(bench, &segment)?;
    ensure(sizes.len() == 1, "the rows are not in one segment")?;
    let size = sizes[0] as f64 / DRUID_SEGMENT_BYTES as f64;
    let floor = ("R + W", base.read + base.write);
    Ok(vec![
        Line::timed("write", segment.timing, rows, floor, Target::AtMost(2.0)),
        Line::new("segment size", size, "Druid's", Target::AtMost(1.15)),
    ])
}

pub(crate) fn rollup(bench: &mut Bench) -> Result<Vec<Line>> {
    let (base, rows) = (bench.baseline(LINEITEM)?, bench.digest(LINEITEM)?.rows);
    let table = bench.write(
        LINEITEM,
        1,
        &[ONE_CHUNK, BY_DAY, ROLLUP_DIMENSIONS, ROLLUP_METRICS],
    )?;
    let (expected, _) = group(check::parquet_batches(&bench.data(LINEITEM)?)?, "ts")?;
    let mut reading = bench.reading(&table, 1, &[])?;
    let (found, stored_rows) = check::with_output(&mut reading, |rows| group(rows, "__time"))?;
    ensure(stored_rows == expected.len(), "the rollup is not perfect")?;
    ensure(found.keys().eq(expected.keys()), "the groups differ")?;
    let mut sums = found.values().flatten().zip(expected.values().flatten());
    ensure(
        sums.all(|(a, b)| (a - b).abs() <= b.abs() * 1e-9),
        "the sums differ",
    )?;
    Ok(vec![Line::timed(
        "rollup",
        table.timing,
        rows,
        ("R", base.read),
        Target::AtMost(0.6),
    )])
}

pub(crate) fn read(bench: &mut Bench) -> Result<Vec<Line>> {
    let (base, rows) = (bench.baseline(LINEITEM)?, bench.digest(LINEITEM)?.rows);
    let segment = bench.first_segment()?;
    let timing = bench.read(&segment, 1, &[])?;
    Ok(vec![Line::timed(
        "read",
        timing,
        rows,
        ("R", base.read),
        Target::AtMost(0.5),
    )])
}

/// The size of each visible segment.
pub(crate) fn segment_sizes(bench: &Bench, table: &Written) -> Result<Vec<u64>> {
    let mut listing = bench.on_table("segments", table.warehouse.path(), 1)?;
    let listed = process::output(listing.args(["--format", "jsonl"]))?;
    let segments = serde_json::Deserializer::from_slice(&listed).into_iter::<serde_json::Value>();
    segments
        .map(|segment| Ok(segment?["size"].as_u64().ok_or("a segment has no size")?))
        .collect()
}

/// The count and the two sums, by time and dimensions.
type Groups = BTreeMap<Vec<String>, [f64; 3]>;

/// Rolls rows up, and counts them. A row without a `count` counts once.
fn group(batches: Batches, time: &str) -> Result<(Groups, usize)> {
    let dimensions = ROLLUP_DIMENSIONS
        .trim_start_matches("writer.dimensions=")
        .split(',');
    let (mut groups, mut rows) = (Groups::new(), 0);
    for batch in batches {
        let batch = batch?;
        let mut keys = vec![check::column(&batch, time, &DataType::Int64)?];
        for name in dimensions.clone() {
            keys.push(check::column(&batch, name, &DataType::Utf8)?);
        }
        let doubles = |name| -> Result<Float64Array> {
            let column = check::column(&batch, name, &DataType::Float64)?;
            Ok(column.as_primitive::<Float64Type>().clone())
        };
        let counts = doubles("count").unwrap_or_else(|_| vec![1.0; batch.num_rows()].into());
        let metrics = [counts, doubles("l_quantity")?, doubles("l_extendedprice")?];
        for row in 0..batch.num_rows() {
            let key = keys.iter().map(|column| array_value_to_string(column, row));
            let sums = groups
                .entry(key.collect::<std::result::Result<_, _>>()?)
                .or_default();
            sums.iter_mut()
                .zip(&metrics)
                .for_each(|(sum, metric)| *sum += metric.value(row));
        }
        rows += batch.num_rows();
    }
    Ok((groups, rows))
}
