//! Other kinds of table, so that nothing is tuned to one. They have no targets; each is set
//! beside pyarrow on its own file.

use arrow::array::AsArray;
use arrow::datatypes::{DataType, Float64Type};

use crate::Result;
use crate::bench::{Bench, LINEITEM, ONE_CHUNK};
use crate::check::{self, ensure};
use crate::data::HOURS;
use crate::jobs::{BY_DAY, ROLLUP_DIMENSIONS, segment_sizes};
use crate::report::{Line, Target};

const SKETCHES: &str = r#"writer.metrics=[
    {"type": "HLLSketchBuild", "name": "hll", "fieldName": "l_comment"},
    {"type": "thetaSketch", "name": "theta", "fieldName": "l_orderkey"},
    {"type": "quantilesDoublesSketch", "name": "prices", "fieldName": "l_extendedprice"}]"#;

pub(crate) fn sparse(bench: &mut Bench) -> Result<Vec<Line>> {
    write_and_read(bench, "sparse text", "sparse.parquet", &[ONE_CHUNK])
}

pub(crate) fn wide(bench: &mut Bench) -> Result<Vec<Line>> {
    write_and_read(bench, "500 columns", "wide.parquet", &[ONE_CHUNK])
}

pub(crate) fn multi_value(bench: &mut Bench) -> Result<Vec<Line>> {
    write_and_read(bench, "multi-value", "multi-value.parquet", &[ONE_CHUNK])
}

pub(crate) fn zipped(bench: &mut Bench) -> Result<Vec<Line>> {
    write_and_read(bench, "zipped", LINEITEM, &[ONE_CHUNK, "writer.zip=true"])
}

fn write_and_read(
    bench: &mut Bench,
    shape: &str,
    file: &str,
    settings: &[&str],
) -> Result<Vec<Line>> {
    let base = bench.baseline(file)?;
    let table = bench.write(file, 1, settings)?;
    let rows = bench.check_rows(&table, file)?;
    let (read, floor) = (bench.read(&table, 1, &[])?, base.read + base.write);
    Ok(vec![
        Line::timed(
            &format!("write, {shape}"),
            table.timing,
            rows,
            ("R + W", floor),
            Target::None,
        ),
        Line::timed(
            &format!("read, {shape}"),
            read,
            rows,
            ("R", base.read),
            Target::None,
        ),
    ])
}

pub(crate) fn small_segments(bench: &mut Bench) -> Result<Vec<Line>> {
    let table = bench.write("hours.parquet", 1, &["writer.segmentGranularity=hour"])?;
    let rows = bench.check_rows(&table, "hours.parquet")?;
    ensure(
        segment_sizes(bench, &table)?.len() == HOURS,
        "not a segment for each hour",
    )?;
    let (read, against) = (
        bench.read(&table, 1, &[])?,
        ("1 ms a segment", HOURS as f64 / 1e3),
    );
    Ok(vec![
        Line::timed(
            "write 10,000 segments",
            table.timing,
            rows,
            against,
            Target::None,
        ),
        Line::timed("read 10,000 segments", read, rows, against, Target::None),
    ])
}

pub(crate) fn sketches(bench: &mut Bench) -> Result<Vec<Line>> {
    let (base, rows) = (bench.baseline(LINEITEM)?, bench.digest(LINEITEM)?.rows);
    let table = bench.write(
        LINEITEM,
        1,
        &[ONE_CHUNK, BY_DAY, ROLLUP_DIMENSIONS, SKETCHES],
    )?;
    let mut reading = bench.reading(&table, 1, &["-o", "reader.finalize=true"])?;
    // Within a group, nearly every comment and order is distinct.
    let estimates = check::with_output(&mut reading, |batches| {
        let mut totals = [0.0; 3];
        for batch in batches {
            let batch = batch?;
            for (total, name) in totals.iter_mut().zip(["hll", "theta", "prices"]) {
                let column = check::column(&batch, name, &DataType::Float64)?;
                *total += column
                    .as_primitive::<Float64Type>()
                    .iter()
                    .flatten()
                    .sum::<f64>();
            }
        }
        Ok(totals)
    })?;
    let is_close = |total: &f64| (total / rows as f64 - 1.0).abs() < 0.01;
    ensure(
        estimates.iter().all(is_close),
        &format!("the sketches count {estimates:?}"),
    )?;
    Ok(vec![Line::timed(
        "rollup, three sketches",
        table.timing,
        rows,
        ("R", base.read),
        Target::None,
    )])
}
