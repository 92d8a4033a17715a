//! Divides stored rows by time chunk and bucket.

use std::collections::BTreeMap;

use datafusion::arrow::array::{AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take_record_batch;
use datafusion::arrow::datatypes::TimestampMillisecondType;
use ovate_common::{Error, Result};
use ovate_datasource::shard::ShardType;
use ovate_segment::time::{Granularity, Interval};

use super::{Placement, Shard, WritePlan};

/// The rows of each shard. `file` is the number of the input file that they came from.
pub(super) fn route(
    rows: &RecordBatch,
    file: u32,
    plan: &WritePlan,
    shard_type: &dyn ShardType,
) -> Result<Vec<(Shard, RecordBatch)>> {
    let mut routed = Vec::new();
    for (chunk, rows) in by_chunk(rows, plan.layout.segment_granularity())? {
        match &plan.placement {
            Placement::Undivided => routed.push((Shard { chunk, bucket: 0 }, rows)),
            Placement::ByFile(specs) => {
                let spec = specs.get(&file).ok_or_else(|| {
                    Error::usage(format!(
                        "`writer.partitionMap` has no entry for file {file}"
                    ))
                })?;
                if shard_type.first_misplaced(spec, &rows)?.is_some() {
                    return Err(Error::failed(format!(
                        "a row of {chunk} does not belong in the bucket or range that \
                         `writer.partitionMap` gives file {file}, so Druid's brokers would miss \
                         it; mend the map, or leave it out and let Ovate place the rows"
                    )));
                }
                routed.push((
                    Shard {
                        chunk,
                        bucket: file,
                    },
                    rows,
                ));
            }
            Placement::Buckets {
                surveyed,
                otherwise,
            } => {
                let buckets = surveyed.get(&chunk.start()).unwrap_or(otherwise);
                // Even one bucket may refuse rows, as a range does those with several values.
                let placed = shard_type.place(buckets, &rows)?;
                let parts = group(&rows, &placed)?.into_iter();
                routed.extend(parts.map(|(bucket, rows)| (Shard { chunk, bucket }, rows)));
            }
        }
    }
    Ok(routed)
}

fn by_chunk(rows: &RecordBatch, granularity: &Granularity) -> Result<Vec<(Interval, RecordBatch)>> {
    let times = rows.column(0).as_primitive::<TimestampMillisecondType>();
    let mut starts = times.values().to_vec();
    granularity.truncate_all(&mut starts);
    let parts = group(rows, &starts)?.into_iter();
    Ok(parts
        .map(|(start, rows)| (granularity.bucket(start), rows))
        .collect())
}

/// The rows of each key, in their order.
fn group<K: Ord + Copy>(rows: &RecordBatch, keys: &[K]) -> Result<Vec<(K, RecordBatch)>> {
    let Some(&first) = keys.first() else {
        return Ok(Vec::new());
    };
    if keys.iter().all(|&key| key == first) {
        return Ok(vec![(first, rows.clone())]);
    }
    let mut groups = BTreeMap::<K, Vec<u32>>::new();
    for (&key, row) in keys.iter().zip(0..) {
        groups.entry(key).or_default().push(row);
    }
    let taken = groups
        .into_iter()
        .map(|(key, members)| Ok((key, take_record_batch(rows, &UInt32Array::from(members))?)));
    taken.collect()
}
