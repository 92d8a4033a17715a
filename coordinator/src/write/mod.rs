//! The `write` step: plans, has the executors build and upload, and publishes once.

mod changes;
mod entry;
mod exactly_once;
mod inherit;
mod inputs;
mod journaled;
mod live_druid;
mod outcome;
mod pending;
mod prepare;
mod reindex;
mod shards;
mod source;
mod staged;
mod tally;

use std::sync::Arc;

use entry::Entry;
pub(crate) use journaled::went_through;
use ovate_common::{Mode, Result, Summary};
use ovate_datasource::publication::Publication;
use ovate_proto::Write;
use pending::SegmentWrite;
use prepare::{Decision, Prepared};
use source::Rows;
pub(crate) use staged::{publish_staged, writes_of};
use tally::Tally;

use crate::commit::Begun;
use crate::context::Context;

/// Plans a write and, unless it is a dry run, records it in the ledger.
pub(crate) async fn begin(context: &Context<'_>, write: Write) -> Result<Begun> {
    let (job, is_staged) = (context.job, write.stage);
    let decision = job.unless_cancelled(prepare::prepare(context, write));
    let mut write = match decision.await? {
        Decision::Write(write) => write,
        Decision::Ignore(table) => return Ok(Begun::Done(outcome::ignored(&table))),
    };
    if write.plan.dry_run {
        let summary = job.unless_cancelled(write.dry_run(context)).await?;
        return Ok(Begun::Done(summary));
    }
    let mut entry = Entry::open(context, &write.plan.table, write.plan.tag).await?;
    entry.keep_spec(&write.spec);
    Arc::make_mut(&mut write.plan).witness = entry.local_file();
    let pending = SegmentWrite::new(write, entry, is_staged);
    Ok(Begun::Pending(Box::new(pending)))
}

impl Prepared {
    async fn build(&self, context: &Context<'_>) -> Result<(Publication, Tally)> {
        let plan = &self.plan;
        let (stages, input) = self.rows.build(context, plan).await?;
        let reports = context.gather(stages).await?;
        input.check(&reports)?;
        let mut tally = Tally::of(reports, plan.max_errors)?;
        let segments = self
            .sharding
            .number(std::mem::take(&mut tally.built), plan)?;
        tally.check_count(&segments, &plan.layout)?;
        tally.warn(context, &segments, &plan.layout).await;

        let mut publication = Publication::new(&plan.table, self.mode, &plan.version, segments);
        publication.replace_intervals = self.replaced.clone();
        publication.segment_granularity = Some(plan.layout.segment_granularity().clone());
        let own_table = match &self.rows {
            Rows::Query(query) => query.datasources.get(&plan.table).map(Arc::as_ref),
            _ => None,
        };
        if let Some(shape) = &self.shape {
            shape.check(context, &publication, own_table).await?;
        }
        if let Some(own_table) = own_table.filter(|_| self.mode != Mode::Append) {
            if self.mode == Mode::Overwrite {
                changes::warn_of_kept_rows(context, &publication, own_table).await;
            }
            let chunks = publication.segments.iter().map(|it| it.interval);
            if let Some(unread) = own_table.unread_among(chunks.clone().collect()) {
                let warning = format!(
                    "the query leaves out {unread}, which the new time chunks cover, so its rows \
                     will be hidden; to keep them, set a finer `writer.segmentGranularity`"
                );
                context.job.warn(warning).await;
            }
            let snapshot = own_table.snapshot(chunks.chain(self.replaced.clone()).collect())?;
            publication.sources.extend(snapshot);
        }
        Ok((publication, tally))
    }

    /// Builds every segment, so that the counts are true and the write's errors show.
    async fn dry_run(&self, context: &Context<'_>) -> Result<Summary> {
        let (publication, tally) = self.build(context).await?;
        let outcome = context.catalog().await?.preview(&publication).await?;
        outcome::show(context, &outcome).await?;
        let would = outcome::summarise("Dry run: would write", &publication.table, &outcome);
        Ok(Summary::new(
            would.message + &tally.remarks(would.rows),
            would.rows,
        ))
    }
}
