//! Builds and uploads the segments of gathered rows.

use std::sync::Arc;

use futures::{StreamExt, stream};
use ovate_common::{Error, Result};
use ovate_datasource::descriptor::{DataSegment, LoadSpec};
use ovate_segment::SegmentBuilder;
use serde::{Deserialize, Serialize};
use tempfile::TempDir;
use tokio_util::task::AbortOnDropHandle;

use super::{Report, Shard, WritePlan};
use crate::task::Task;

/// An uploaded segment, which has no shard spec yet.
#[derive(Serialize, Deserialize)]
pub struct BuiltSegment {
    /// All else that the catalog records.
    pub segment: DataSegment,
    /// The bucket of its rows.
    pub bucket: u32,
    /// Its place among the segments that the bucket was cut into.
    pub piece: u32,
}

pub(super) async fn all(
    builders: Vec<(Shard, SegmentBuilder)>,
    plan: &Arc<WritePlan>,
    task: &Task,
) -> Result<()> {
    let building = stream::iter(builders).map(|(shard, builder)| {
        let built = build(shard, builder, Arc::clone(plan), task.clone());
        AbortOnDropHandle::new(tokio::spawn(built))
    });
    // More than there are threads, so that some upload while others encode.
    let mut built = building.buffer_unordered(task.worker.threads() + 3);
    while let Some(outcome) = built.next().await {
        outcome.map_err(Error::failed_from)??;
    }
    Ok(())
}

async fn build(
    shard: Shard,
    builder: SegmentBuilder,
    plan: Arc<WritePlan>,
    task: Task,
) -> Result<()> {
    let scratch = match plan.dry_run {
        true => TempDir::new_in(task.storage.temp_directory()?)?,
        false => task.storage.staging_folder_of(&plan.tag.to_string())?,
    };
    let mut pieces = 0;
    let next_folder = || {
        pieces += 1;
        let folder = scratch.path().join(pieces.to_string());
        std::fs::create_dir(&folder).map(|()| folder)
    };
    let max_rows = plan.cut_at.unwrap_or(usize::MAX);
    // On the pool, so that the thread which sorts the rows encodes them too, unless another is idle.
    let encode = || rayon::scope(|_| builder.finish(&plan.index_spec, max_rows, next_folder));
    let encoded = task.worker.compute(encode).await;
    let encoded = encoded.map_err(|it| Error::from(it).at(format!("building {}", shard.chunk)))?;
    for (built, piece) in encoded.into_iter().zip(0..) {
        let place = plan.place(shard, piece);
        let load_spec = match plan.dry_run {
            true => LoadSpec::new("unwritten").with("attempt", place.attempt.to_string()),
            false => task.storage.push(&built.folder, &place, plan.zip).await?,
        };
        let segment = DataSegment {
            dimensions: built.dimensions,
            metrics: built.metrics,
            binary_version: Some(built.binary_version),
            size: built.size,
            total_rows: Some(built.rows as u64),
            ..DataSegment::new(&plan.table, shard.chunk, &plan.version, load_spec)
        };
        let bucket = shard.bucket;
        task.report(Report::Built(Box::new(BuiltSegment {
            segment,
            bucket,
            piece,
        })))
        .await?;
    }
    Ok(())
}
