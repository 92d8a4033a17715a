//! The sketch columns that Druid wrote into the corpus.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::sync::Arc;

use flate2::read::GzDecoder;
use ovate_segment::arrow::array::{
    ArrayRef, AsArray, Float64Array, Int64Array, RecordBatch, StringArray,
};
use ovate_segment::arrow::compute::{
    SortColumn, concat_batches, lexsort_to_indices, take_record_batch,
};
use ovate_segment::sketch::{Kind, Quantiles, Sketch};
use ovate_segment::{AggregatorSpec, Extensions, ReadOptions, Segment};
use serde_json::{Value, json};

use super::{aggregate, assert_close, binary, finalized, ingest, kind_of, tests_folder};

const CURRENT_CASES: [&str; 3] = [
    "rollup-sketches",
    "rollup-sketches-compressed",
    "v10-sketches",
];

fn json_lines(path: &Path) -> Vec<Value> {
    let lines = BufReader::new(GzDecoder::new(File::open(path).unwrap())).lines();
    lines
        .map(|line| serde_json::from_str(&line.unwrap()).unwrap())
        .collect()
}

struct Case {
    name: &'static str,
    data_schema: Value,
    segment: Segment,
    rows: RecordBatch,
    answers: Vec<Value>,
}

impl Case {
    fn open(name: &'static str) -> Self {
        let folder = tests_folder().join("corpus/segments").join(name);
        let spec: Value = serde_json::from_reader(BufReader::new(
            File::open(folder.join("spec.json")).unwrap(),
        ))
        .unwrap();
        let segment = Segment::open(folder.join("index.zip")).unwrap();
        let batches = segment.read(&ReadOptions::new(segment.schema())).unwrap();
        let rows = concat_batches(
            &segment.schema(),
            &batches.map(Result::unwrap).collect::<Vec<_>>(),
        )
        .unwrap();
        let answers = json_lines(&folder.join("rows.jsonl.gz"));
        Self {
            name,
            data_schema: spec["spec"]["dataSchema"].clone(),
            segment,
            rows,
            answers,
        }
    }

    /// Each sketch metric, with its name and kind.
    fn sketches(&self) -> impl Iterator<Item = (&Value, &str, Kind)> {
        let is_sketch = |metric: &&Value| {
            let stored = &Extensions::builtin().stored_types()[metric["type"].as_str().unwrap()];
            Kind::ALL.iter().any(|kind| kind.column_type() == *stored)
        };
        let metrics = self.data_schema["metricsSpec"]
            .as_array()
            .unwrap()
            .iter()
            .filter(is_sketch);
        metrics.map(|metric| (metric, metric["name"].as_str().unwrap(), kind_of(metric)))
    }

    /// The same rows as we roll them up, in the same order.
    fn rebuilt(&self) -> RecordBatch {
        let events = json_lines(&tests_folder().join("corpus/inputs/events.jsonl.gz"));
        let values = |name: &'static str| events.iter().map(move |event| &event[name]);
        let longs = |name| {
            (
                name,
                Arc::new(values(name).map(Value::as_i64).collect::<Int64Array>()) as ArrayRef,
            )
        };
        let texts = |name| {
            (
                name,
                Arc::new(values(name).map(Value::as_str).collect::<StringArray>()) as ArrayRef,
            )
        };
        let latency = Arc::new(
            values("latency")
                .map(Value::as_f64)
                .collect::<Float64Array>(),
        );
        let columns = [
            longs("ts"),
            texts("country"),
            texts("user"),
            longs("bytes"),
            ("latency", latency),
        ];
        let (rows, _) = ingest(
            self.data_schema.clone(),
            &RecordBatch::try_from_iter(columns).unwrap(),
        )
        .unwrap();
        let order = ["__time", "country"].map(|name| SortColumn {
            values: rows[name].clone(),
            options: None,
        });
        take_record_batch(&rows, &lexsort_to_indices(&order, None).unwrap()).unwrap()
    }
}

fn column<'a>(rows: &'a RecordBatch, name: &str) -> Vec<&'a [u8]> {
    rows[name]
        .as_binary::<i32>()
        .iter()
        .map(Option::unwrap)
        .collect()
}

/// The part of a value that does not depend on chance, from us and from Druid's recorded answer.
fn comparable(kind: Kind, bytes: &[u8], recorded: &Value) -> (Value, Value) {
    let ours = finalized(kind, bytes);
    match kind {
        Kind::Quantiles | Kind::KllDoubles => (ours, recorded["n"].clone()),
        Kind::ApproximateHistogram => {
            let counts = ours["counts"]
                .as_array()
                .unwrap()
                .iter()
                .filter_map(Value::as_f64);
            (
                json!([counts.sum::<f64>().round(), ours["breaks"][7]]),
                json!([recorded["count"], recorded["max"]]),
            )
        }
        Kind::FixedHistogram => {
            let fields = [
                "histogram",
                "count",
                "lowerOutlierCount",
                "upperOutlierCount",
                "missingValueCount",
            ];
            (
                fields.map(|field| ours[field].clone()).into(),
                recorded.as_object().unwrap().values().cloned().collect(),
            )
        }
        _ => (ours, recorded.clone()),
    }
}

#[test]
fn druids_sketches_give_druids_answers() {
    for case in CURRENT_CASES
        .into_iter()
        .chain(["old22-rollup"])
        .map(Case::open)
    {
        assert_eq!(case.rows.num_rows(), case.answers.len());
        assert_ne!(case.sketches().count(), 0);
        for (_, name, kind) in case.sketches() {
            for (bytes, row) in column(&case.rows, name).into_iter().zip(&case.answers) {
                let (ours, expected) = comparable(kind, bytes, &row[name]["value"]);
                assert_close(&ours, &expected, &format!("{}, {name}", case.name));
                if kind == Kind::Quantiles {
                    let median = Quantiles::read(bytes).unwrap().distribution().quantile(0.5);
                    assert_eq!(median, row[name]["value"]["median"]);
                }
            }
        }
    }
}

#[test]
fn our_bytes_are_druids_unless_druid_flips_coins() {
    for case in CURRENT_CASES.map(Case::open) {
        let rebuilt = case.rebuilt();
        assert_eq!(rebuilt.num_rows(), case.rows.num_rows());
        for (_, name, kind) in case.sketches() {
            for (row, (ours, druids)) in column(&rebuilt, name)
                .into_iter()
                .zip(column(&case.rows, name))
                .enumerate()
            {
                // Once these two drop values, which ones is random. Their headers, with the count,
                // the sizes of the levels, the minimum and the maximum, still agree.
                let certain = match kind {
                    Kind::Quantiles if finalized(kind, druids).as_u64() >= Some(256) => 32,
                    Kind::KllDoubles => 20 + 4 * usize::from(druids[18]) + 16,
                    _ => druids.len(),
                };
                assert_eq!(ours.len(), druids.len(), "{}, {name}, row {row}", case.name);
                assert_eq!(
                    ours[..certain],
                    druids[..certain],
                    "{}, {name}, row {row}",
                    case.name
                );
                if kind == Kind::Quantiles {
                    let median = Quantiles::read(ours).unwrap().distribution().quantile(0.5);
                    let rank = Quantiles::read(druids).unwrap().distribution().rank(median);
                    assert!((rank - 0.5).abs() < 0.03, "row {row}: {rank}");
                }
            }
        }
    }
}

#[test]
fn a_union_of_ours_and_druids_counts_nothing_twice() {
    let case = Case::open("rollup-sketches");
    let rebuilt = case.rebuilt();
    let counting = [Kind::HyperUnique, Kind::Theta, Kind::Hll, Kind::Tuple];
    for (metric, name, kind) in case
        .sketches()
        .filter(|sketch| counting.contains(&sketch.2))
    {
        let merging = combining(metric);
        for (ours, druids) in column(&rebuilt, name)
            .into_iter()
            .zip(column(&case.rows, name))
        {
            let estimate = |parts| finalized(kind, &aggregate(&merging, binary(parts)));
            assert_eq!(
                estimate([druids, ours]),
                estimate([druids, druids]),
                "{name}"
            );
            let growth = estimate([druids, ours]).as_f64().unwrap()
                / finalized(kind, druids).as_f64().unwrap();
            assert!((0.85..1.15).contains(&growth), "{name}: {growth}");
        }
    }
}

fn combining(metric: &Value) -> Value {
    let spec = AggregatorSpec::try_from(metric.clone()).unwrap();
    Extensions::builtin()
        .aggregator(spec.kind())
        .unwrap()
        .combining_spec(&spec)
        .unwrap()
}

#[test]
fn combining_aggregators_are_spelt_as_in_druids_metadata() {
    let case = Case::open("rollup-sketches");
    let stored = case.segment.metadata().unwrap()["aggregators"]
        .as_array()
        .unwrap();
    for (metric, name, _) in case.sketches() {
        let druids = stored
            .iter()
            .find(|aggregator| aggregator["name"] == name)
            .unwrap();
        assert_eq!(combining(metric).to_string(), druids.to_string());
        assert_eq!(combining(druids).to_string(), druids.to_string());
    }
}
