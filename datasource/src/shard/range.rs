//! `single` and `range` shards: each holds the rows from its `start` up to, but not including, its `end`.
//!
//! A boundary is one string for `single` and a tuple for `range`; null is unbounded. Tuples compare
//! element by element, null first and strings by UTF-16 code unit.
//!
//! Defined by Druid's `SingleDimensionShardSpec` and `DimensionRangeShardSpec`.

use std::cmp::Ordering;

use arrow::array::RecordBatch;
use ovate_common::{Error, Result};
use serde::Deserialize;
use serde_json::{Value, json};

use super::columns::{TextColumn, buckets_of, is_plain_string};
use super::domain::{Span, compare_values};
use super::partition_map::invalid;
use super::{
    Buckets, ChunkSurvey, Domain, PartitionMapEntry, ShardRequest, ShardType, Survey, names,
};
use crate::descriptor::ShardSpec;

type Tuple = Vec<Option<String>>;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ranges {
    Single,
    Tuple,
}

impl Ranges {
    fn kind(self) -> &'static str {
        match self {
            Self::Single => "single",
            Self::Tuple => "range",
        }
    }

    fn spec(self, bounds: &Bounds, partition: u32, core: Option<u32>) -> ShardSpec {
        let spec = ShardSpec::new(self.kind(), partition);
        let spec = match self {
            Self::Single => spec.with("dimension", json!(bounds.dimensions.first())),
            Self::Tuple => spec.with("dimensions", bounds.dimensions.as_slice()),
        };
        let boundary = |tuple: &Option<Tuple>| match self {
            Self::Single => json!(tuple.as_ref().and_then(|tuple| tuple.first())),
            Self::Tuple => json!(tuple),
        };
        spec.with("start", boundary(&bounds.start))
            .with("end", boundary(&bounds.end))
            .with("numCorePartitions", core.map_or(-1, i64::from))
    }

    /// `None` if the spec's dimensions are not stored columns, or its boundaries do not fit them.
    fn bounds(self, spec: &ShardSpec) -> Option<Bounds> {
        let computed = spec.get("virtualColumns").and_then(Value::as_array);
        if computed.is_some_and(|columns| !columns.is_empty()) {
            return None;
        }
        let dimensions = match self {
            Self::Single => vec![spec.get("dimension")?.as_str()?.to_owned()],
            Self::Tuple => names(spec.get("dimensions")),
        };
        let boundary = |field| match spec.get(field) {
            None => Some(None),
            Some(value) => parse_tuple(value, dimensions.len()).map(Some),
        };
        let (start, end) = (boundary("start")?, boundary("end")?);
        Some(Bounds {
            dimensions,
            start,
            end,
        })
    }
}

impl ShardType for Ranges {
    fn survey(&self, request: &ShardRequest) -> Result<Survey> {
        let kind = self.kind();
        let fields = request.partition_fields()?;
        if let Some(field) = fields.iter().find(|field| !is_plain_string(field)) {
            return Err(Error::usage(format!(
                "`{kind}` shards need single-valued string dimensions, and `{}` is not one: brokers would skip its rows; choose another, or `writer.shardSpecType=hashed`",
                field.name()
            )));
        }
        match (self, fields.len()) {
            (_, 0) => Err(Error::usage(format!(
                "`{kind}` shards need `writer.partitionDimensions`"
            ))),
            (Self::Single, 2..) => Err(Error::usage(
                "`single` shards take one of `writer.partitionDimensions`; for more, use `writer.shardSpecType=range`",
            )),
            _ if request.num_shards == Some(1) => Ok(Survey::Nothing),
            _ => Ok(Survey::Sample),
        }
    }

    fn lay_out(&self, request: &ShardRequest, chunk: &ChunkSurvey) -> Result<Buckets> {
        let dimensions = request.partition_dimensions.clone();
        let mut sample: Vec<Tuple> = Vec::new();
        for batch in &chunk.sample {
            let columns = TextColumn::all(batch, &dimensions)?;
            let tuple = |row| {
                row_values(&columns, row)
                    .map(|v| v.map(str::to_owned))
                    .collect()
            };
            sample.extend((0..batch.num_rows()).map(tuple));
        }
        sample.sort_unstable_by(|a, b| compare_to(a.iter().map(Option::as_deref), b));
        let cuts = even_cuts(&sample, request.bucket_count(chunk.rows) as usize);
        let mut buckets = Buckets::new(cuts.len() as u32 + 1, dimensions);
        buckets.details = json!(cuts);
        Ok(buckets)
    }

    fn place(&self, buckets: &Buckets, rows: &RecordBatch) -> Result<Vec<u32>> {
        let cuts = cuts_of(buckets);
        let columns = TextColumn::all(rows, &buckets.dimensions)?;
        Ok(buckets_of(&columns, rows.num_rows(), |row| {
            cuts.partition_point(|cut| compare_to(row_values(&columns, row), cut).is_ge()) as u32
        }))
    }

    /// An empty bucket's range goes to a neighbour, so that the ranges still join up.
    fn specs(&self, buckets: &Buckets, filled: &[u32]) -> Vec<ShardSpec> {
        let cuts = cuts_of(buckets);
        let start_of = |bucket: &u32| cuts.get((*bucket as usize).checked_sub(1)?).cloned();
        let spec = |(partition, bucket): (u32, &u32)| {
            let bounds = Bounds {
                dimensions: buckets.dimensions.clone(),
                start: start_of(bucket).filter(|_| filled.first() != Some(bucket)),
                end: filled.iter().find(|next| *next > bucket).and_then(start_of),
            };
            self.spec(&bounds, partition, Some(filled.len() as u32))
        };
        (0..).zip(filled).map(spec).collect()
    }

    fn spec_from_map(&self, entry: &PartitionMapEntry) -> Result<ShardSpec> {
        let property = match self {
            Self::Single => "dimension",
            Self::Tuple => "dimensions",
        };
        entry.allow_only(&[property, "start", "end"])?;
        let named = entry.require(property)?;
        let dimensions = match self {
            Self::Single => vec![named.to_owned()],
            Self::Tuple => entry.names(property),
        };
        if dimensions.is_empty() {
            return Err(invalid(format!("has an empty `{property}`")));
        }
        let boundary = |name: &str| {
            let parse = |text: &str| match self {
                Self::Single => Some(vec![Some(text.to_owned())]),
                Self::Tuple => parse_tuple(&serde_json::from_str(text).ok()?, dimensions.len()),
            };
            let refusal = || {
                invalid(format!(
                    "needs a JSON array for `{name}`, with a string or null per dimension"
                ))
            };
            entry
                .get(name)
                .map(|text| parse(text).ok_or_else(refusal))
                .transpose()
        };
        let bounds = Bounds {
            start: boundary("start")?,
            end: boundary("end")?,
            dimensions,
        };
        Ok(self.spec(&bounds, entry.partition()?, entry.core_partitions()?))
    }

    fn may_hold(&self, spec: &ShardSpec, domain: &Domain) -> bool {
        self.bounds(spec).is_none_or(|bounds| bounds.meets(domain))
    }

    fn checked_columns(&self, spec: &ShardSpec) -> Vec<String> {
        self.bounds(spec).map(|b| b.dimensions).unwrap_or_default()
    }

    fn first_misplaced(&self, spec: &ShardSpec, rows: &RecordBatch) -> Result<Option<usize>> {
        let Some(bounds) = self.bounds(spec) else {
            return Ok(None);
        };
        let columns = TextColumn::all(rows, &bounds.dimensions)?;
        Ok((0..rows.num_rows()).find(|&row| {
            let against = |boundary: &Option<Tuple>| {
                Some(compare_to(row_values(&columns, row), boundary.as_ref()?))
            };
            columns.iter().any(|column| column.values(row).len() > 1)
                || against(&bounds.start).is_some_and(Ordering::is_lt)
                || against(&bounds.end).is_some_and(Ordering::is_ge)
        }))
    }
}

struct Bounds {
    dimensions: Vec<String>,
    start: Option<Tuple>,
    end: Option<Tuple>,
}

impl Bounds {
    /// A boundary limits a dimension only while all earlier ones are pinned to that boundary.
    fn meets(&self, domain: &Domain) -> bool {
        let anything = [Span::default()];
        let (mut start, mut end) = (self.start.as_ref(), self.end.as_ref());
        for (position, dimension) in self.dimensions.iter().enumerate() {
            let allowed = Span {
                low: start.and_then(|start| start[position].clone()),
                high: end.and_then(|end| end[position].clone()),
            };
            let wanted = domain.spans(dimension).unwrap_or(&anything).iter();
            let possible: Vec<_> = wanted.filter_map(|span| span.intersect(&allowed)).collect();
            if possible.is_empty() {
                return false;
            }
            // The empty string may stand for null too, so it pins nothing.
            let pinned_to = |bound: &Option<String>| {
                let bound = bound.as_deref().filter(|bound| !bound.is_empty());
                bound.is_some() && possible.iter().all(|span| span.point() == bound)
            };
            start = start.filter(|_| pinned_to(&allowed.low));
            end = end.filter(|_| pinned_to(&allowed.high));
        }
        true
    }
}

/// Where each bucket but the first starts.
fn cuts_of(buckets: &Buckets) -> Vec<Tuple> {
    Vec::deserialize(&buckets.details).unwrap_or_default()
}

/// Up to `count - 1` values that split a sorted sample evenly. Equal values stay together, and
/// what a frequent one takes beyond its share is made up by splitting the rest anew.
fn even_cuts(sample: &[Tuple], count: usize) -> Vec<&Tuple> {
    let mut cuts = Vec::new();
    let (mut left, mut in_bucket) = (sample.len(), 0);
    for run in sample.chunk_by(|a, b| a == b) {
        let buckets_left = count - cuts.len();
        let overshoots = (2 * in_bucket + run.len()) * buckets_left > 2 * left;
        if in_bucket > 0 && buckets_left > 1 && overshoots {
            cuts.push(&run[0]);
            left -= in_bucket;
            in_bucket = 0;
        }
        in_bucket += run.len();
    }
    cuts
}

fn parse_tuple(boundary: &Value, length: usize) -> Option<Tuple> {
    let tuple = match boundary {
        Value::String(text) => vec![Some(text.clone())],
        other => Tuple::deserialize(other).ok()?,
    };
    (tuple.len() == length).then_some(tuple)
}

fn row_values(columns: &[TextColumn], row: usize) -> impl Iterator<Item = Option<&str>> {
    columns.iter().map(move |column| column.value(row))
}

fn compare_to<'a>(values: impl Iterator<Item = Option<&'a str>>, tuple: &Tuple) -> Ordering {
    let mut orders = values
        .zip(tuple)
        .map(|(value, bound)| compare_values(value, bound.as_deref()));
    orders
        .find(|order| order.is_ne())
        .unwrap_or(Ordering::Equal)
}
