//! The `write` step: plans, has the executors build and upload, and publishes once.

mod changes;
mod commit;
mod entry;
mod exactly_once;
mod inherit;
mod live_druid;
mod outcome;
mod prepare;
mod reindex;
mod shards;
mod source;
mod staged;
mod tally;

use std::sync::Arc;

pub(crate) use commit::went_through;
use datafusion::arrow::array::StringArray;
use entry::Entry;
use ovate_common::{Error, ErrorKind, Mode, Result, Summary};
use ovate_datasource::keys;
use ovate_datasource::ledger::State;
use ovate_datasource::publication::{Outcome, Publication};
use ovate_proto::Write;
use prepare::{Decision, Prepared};
use source::Rows;
pub(crate) use staged::{publish_staged, writes_of};
use tally::Tally;

use crate::context::Context;

pub(crate) async fn run(context: &Context<'_>, write: Write) -> Result<Summary> {
    let (job, stage) = (context.job, write.stage);
    let mut write = match job
        .unless_cancelled(prepare::prepare(context, write))
        .await?
    {
        Decision::Write(write) => write,
        Decision::Ignore(table) => return Ok(outcome::ignored(&table)),
    };
    if write.plan.dry_run {
        return job.unless_cancelled(write.rehearse(context)).await;
    }
    let mut entry = Entry::open(context, &write.plan.table, write.plan.tag).await?;
    entry.keep_spec(&write.spec);
    Arc::make_mut(&mut write.plan).witness = entry.local_file();
    let uploaded = async {
        let (publication, tally) = entry.during(write.build(context)).await?;
        let name = format!("{}-{}.jsonl", publication.table, write.plan.tag);
        tally.save_bad_rows(context, &name).await?;
        let state = if stage {
            State::Staged
        } else {
            State::Publishing
        };
        entry.advance_with(context, state, &publication).await?;
        if stage {
            send_descriptors(context, &publication).await?;
        }
        Ok((publication, tally))
    };
    let (publication, tally) = match job.unless_cancelled(uploaded).await {
        Ok(uploaded) => uploaded,
        Err(error) => return Err(give_up(context, entry, error).await),
    };
    let mut summary = match stage {
        true => {
            let (rows, contents) = outcome::contents(&publication.segments);
            Summary::new(
                format!("Staged {contents} for `{}`", publication.table),
                rows,
            )
        }
        false => publish(context, entry, &publication).await?,
    };
    let (stored_rows, _) = outcome::contents(&publication.segments);
    summary.message += &tally.remarks(stored_rows);
    Ok(summary)
}

/// From here on the job cannot be cancelled.
async fn publish(
    context: &Context<'_>,
    mut entry: Entry,
    publication: &Publication,
) -> Result<Summary> {
    let claim = entry.claim();
    let outcome = match commit::publish(context, publication, claim.as_slice(), "Wrote").await {
        Ok(outcome) => outcome,
        // The commit may have happened, so the files stay; `clean` asks the catalog later.
        Err(error) if error.kind() == ErrorKind::Transient => {
            entry.end_unconfirmed().await;
            return Err(error);
        }
        Err(error) => return Err(give_up(context, entry, error).await),
    };
    let recorded = match &outcome {
        Outcome::Inserted { segments, .. } | Outcome::AlreadyPublished { segments }
            if !segments.is_empty() =>
        {
            entry.advance(State::Published, segments).await
        }
        _ => entry.abandon(context).await,
    };
    if let Outcome::Inserted { segments, .. } = &outcome
        && context.options.value(&keys::writer::VERSION).is_some()
        && segments.iter().any(|it| it.version != publication.version)
    {
        let warning = "an append takes the version of the time chunks that it joins, so \
                       `writer.version` holds only for new ones";
        context.job.warn(warning).await;
    }
    if let Err(error) = recorded {
        context
            .job
            .warn(format!(
                "the write is done, but its record is stale: {error}"
            ))
            .await;
    }
    Ok(outcome::summarise("Wrote", &publication.table, &outcome))
}

async fn give_up(context: &Context<'_>, entry: Entry, cause: Error) -> Error {
    if let Err(error) = entry.abandon(context).await {
        let warning = format!("unpublished files may remain for `ovate clean`: {error}");
        context.job.warn(warning).await;
    }
    cause
}

async fn send_descriptors(context: &Context<'_>, publication: &Publication) -> Result<()> {
    let lines = publication.segments.iter().map(serde_json::to_string);
    let lines: Vec<_> = lines.collect::<Result<_, _>>().map_err(Error::failed)?;
    context
        .answer(vec![("descriptor", Arc::new(StringArray::from(lines)))])
        .await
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
    async fn rehearse(&self, context: &Context<'_>) -> Result<Summary> {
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
