//! Makes the data files. Each is the same on every machine.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, Float64Array, Int64Array, ListBuilder, RecordBatch, StringArray, StringBuilder,
};
use fastrand::Rng;
use ovate_formats::output::BatchWriter;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use tpchgen::generators::{LineItem, LineItemGenerator};

use crate::Result;

pub(crate) const HOURS: usize = 10_000;
const HOUR_MILLIS: i64 = 3_600_000;
const DAY_MILLIS: i64 = 24 * HOUR_MILLIS;
/// The days of 1995, counted from 1970.
const YEAR: std::ops::Range<i32> = 9131..9496;
const YEAR_START: i64 = YEAR.start as i64 * DAY_MILLIS;

/// The file's name says what it holds, and in which format.
pub(crate) fn make(path: &Path) -> Result<()> {
    let part =
        |part: Option<&std::ffi::OsStr>| part.unwrap_or_default().to_string_lossy().into_owned();
    let mut random = Rng::with_seed(1995);
    let batches: Box<dyn Iterator<Item = RecordBatch>> = match part(path.file_stem()).as_str() {
        "lineitem" => Box::new(lineitem(1.0)),
        "lineitem-10" => Box::new(lineitem(10.0)),
        "sparse" => Box::new(std::iter::once(sparse(&mut random, 500_000))),
        "wide" => Box::new(std::iter::once(wide(&mut random, 40_000))),
        "multi-value" => Box::new(std::iter::once(multi_value(&mut random, 500_000))),
        "hours" => Box::new(std::iter::once(hours(&mut random))),
        other => return Err(format!("there is no data named `{other}`").into()),
    };
    let mut batches = batches.peekable();
    let schema = batches.peek().ok_or("no rows")?.schema();
    let draft = path.with_extension("draft");
    let file = File::create(&draft)?;
    match part(path.extension()).as_str() {
        "parquet" => {
            let properties = WriterProperties::builder().set_compression(Compression::LZ4_RAW);
            let mut writer = ArrowWriter::try_new(file, schema, Some(properties.build()))?;
            batches.try_for_each(|batch| writer.write(&batch))?;
            writer.close()?;
        }
        text => {
            let mut writer = BatchWriter::new(text.parse()?, schema, Box::new(file), true)?;
            batches.try_for_each(|batch| writer.write(&batch))?;
            writer.finish()?;
        }
    }
    Ok(std::fs::rename(draft, path)?)
}

fn batch<N: AsRef<str>>(columns: impl IntoIterator<Item = (N, ArrayRef)>) -> RecordBatch {
    let nullable = columns
        .into_iter()
        .map(|(name, values)| (name, values, true));
    RecordBatch::try_from_iter_with_nullable(nullable).expect("the columns have one length")
}

fn longs(values: impl Iterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values))
}

fn doubles(values: impl Iterator<Item = f64>) -> ArrayRef {
    Arc::new(Float64Array::from_iter_values(values))
}

fn strings(values: impl Iterator<Item = impl ToString>) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(
        values.map(|value| value.to_string()),
    ))
}

/// The TPC-H line items that were shipped in 1995.
fn lineitem(scale_factor: f64) -> impl Iterator<Item = RecordBatch> {
    let items = LineItemGenerator::new(scale_factor, 1, 1).iter();
    let mut items = items.filter(|item| YEAR.contains(&item.l_shipdate.to_unix_epoch()));
    std::iter::from_fn(move || {
        let items: Vec<_> = items.by_ref().take(65_536).collect();
        (!items.is_empty()).then(|| lineitem_batch(&items))
    })
}

fn lineitem_batch(items: &[LineItem]) -> RecordBatch {
    let all = || items.iter();
    let shipped = |item: &LineItem| i64::from(item.l_shipdate.to_unix_epoch()) * DAY_MILLIS;
    batch([
        ("ts", longs(all().map(shipped))),
        ("l_orderkey", longs(all().map(|i| i.l_orderkey))),
        ("l_partkey", longs(all().map(|i| i.l_partkey))),
        ("l_suppkey", longs(all().map(|i| i.l_suppkey))),
        ("l_linenumber", longs(all().map(|i| i.l_linenumber.into()))),
        ("l_quantity", doubles(all().map(|i| i.l_quantity as f64))),
        (
            "l_extendedprice",
            doubles(all().map(|i| i.l_extendedprice.as_f64())),
        ),
        ("l_discount", doubles(all().map(|i| i.l_discount.as_f64()))),
        ("l_tax", doubles(all().map(|i| i.l_tax.as_f64()))),
        ("l_returnflag", strings(all().map(|i| i.l_returnflag))),
        ("l_linestatus", strings(all().map(|i| i.l_linestatus))),
        ("l_commitdate", strings(all().map(|i| i.l_commitdate))),
        ("l_receiptdate", strings(all().map(|i| i.l_receiptdate))),
        ("l_shipinstruct", strings(all().map(|i| i.l_shipinstruct))),
        ("l_shipmode", strings(all().map(|i| i.l_shipmode))),
        ("l_comment", strings(all().map(|i| i.l_comment))),
    ])
}

fn times_in_a_day(random: &mut Rng, rows: usize) -> (String, ArrayRef) {
    let times = (0..rows).map(|_| YEAR_START + random.i64(0..DAY_MILLIS));
    ("ts".to_owned(), longs(times))
}

/// One of `count` words in several scripts; the first are the most frequent.
fn word(random: &mut Rng, count: usize) -> String {
    const STEMS: [&str; 6] = [
        "Talk:Main page",
        "Москва",
        "東京都",
        "São Paulo",
        "القاهرة",
        "😀",
    ];
    let rank = (random.f64().powi(3) * count as f64) as usize;
    format!("{} {rank:x}", STEMS[rank % STEMS.len()])
}

/// Like Wikipedia's edits: many strings, most of them null in most rows.
fn sparse(random: &mut Rng, rows: usize) -> RecordBatch {
    let time = times_in_a_day(random, rows);
    let texts = (0..20).map(|column| {
        let (distinct, filled) = (4 << column, [1.0, 0.1, 0.02][column % 3]);
        let values = (0..rows).map(|_| (random.f64() < filled).then(|| word(random, distinct)));
        (
            format!("text{column}"),
            Arc::new(StringArray::from_iter(values)) as ArrayRef,
        )
    });
    batch([time].into_iter().chain(texts))
}

fn wide(random: &mut Rng, rows: usize) -> RecordBatch {
    let time = times_in_a_day(random, rows);
    let others = (1..500).map(|column| {
        let values = match column % 3 {
            0 => longs((0..rows).map(|_| random.i64(0..100_000))),
            1 => doubles((0..rows).map(|_| f64::from(random.u16(..)) / 100.0)),
            _ => strings((0..rows).map(|_| word(random, column * 4))),
        };
        (format!("column{column}"), values)
    });
    batch([time].into_iter().chain(others))
}

fn multi_value(random: &mut Rng, rows: usize) -> RecordBatch {
    let time = times_in_a_day(random, rows);
    let tags = [20, 2_000, 200_000].map(|distinct| {
        let mut lists = ListBuilder::new(StringBuilder::new());
        for _ in 0..rows {
            let length = random.usize(1..8);
            lists.append_value((0..length).map(|_| Some(word(random, distinct))));
        }
        (
            format!("tags{distinct}"),
            Arc::new(lists.finish()) as ArrayRef,
        )
    });
    batch([time].into_iter().chain(tags))
}

/// A few rows in each of many hours.
fn hours(random: &mut Rng) -> RecordBatch {
    let rows = || 0..HOURS as i64 * 20;
    batch([
        (
            "ts",
            longs(rows().map(|row| YEAR_START + row * HOUR_MILLIS / 20)),
        ),
        ("page", strings(rows().map(|_| word(random, 1000)))),
        ("bytes", longs(rows().map(|_| random.i64(0..10_000)))),
    ])
}
