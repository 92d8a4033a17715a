//! A write of segments, from their upload to their publication.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::StringArray;
use ovate_common::{Error, ErrorKind, Result, Summary};
use ovate_datasource::keys;
use ovate_datasource::ledger::State;
use ovate_datasource::publication::{Outcome, Publication};

use super::entry::Entry;
use super::prepare::Prepared;
use super::tally::Tally;
use super::{journaled, outcome};
use crate::commit::{PendingWrite, abort_after};
use crate::context::Context;

pub(super) struct SegmentWrite {
    write: Box<Prepared>,
    entry: Entry,
    /// Whether `ovate publish` commits the segments later.
    is_staged: bool,
    uploaded: Option<(Publication, Tally)>,
}

#[async_trait]
impl PendingWrite for SegmentWrite {
    async fn store_rows(&mut self, context: &Context<'_>) -> Result<()> {
        let (publication, tally) = self.entry.during(self.write.build(context)).await?;
        let name = format!("{}-{}.jsonl", publication.table, self.write.plan.tag);
        tally.save_bad_rows(context, &name).await?;
        let state = match self.is_staged {
            true => State::Staged,
            false => State::Publishing,
        };
        self.entry
            .advance_with(context, state, &publication)
            .await?;
        if self.is_staged {
            send_descriptors(context, &publication).await?;
        }
        self.uploaded = Some((publication, tally));
        Ok(())
    }

    async fn commit(mut self: Box<Self>, context: &Context<'_>) -> Result<Summary> {
        let Some((publication, tally)) = self.uploaded.take() else {
            let cause = Error::failed("the write has uploaded nothing to commit");
            return Err(abort_after(context, self, cause).await);
        };
        let (rows, contents) = outcome::contents(&publication.segments);
        let mut summary = match self.is_staged {
            true => Summary::new(
                format!("Staged {contents} for `{}`", publication.table),
                rows,
            ),
            false => self.publish(context, &publication).await?,
        };
        summary.message += &tally.remarks(rows);
        Ok(summary)
    }

    async fn abort(self: Box<Self>, context: &Context<'_>) -> Result<()> {
        let abandoned = self.entry.abandon(context).await;
        abandoned.map_err(|error| error.at("unpublished files may remain for `ovate clean`"))
    }
}

impl SegmentWrite {
    pub(super) fn new(write: Box<Prepared>, entry: Entry, is_staged: bool) -> Self {
        Self {
            write,
            entry,
            is_staged,
            uploaded: None,
        }
    }

    async fn publish(
        self: Box<Self>,
        context: &Context<'_>,
        publication: &Publication,
    ) -> Result<Summary> {
        let claim = self.entry.claim();
        let outcome =
            match journaled::publish(context, publication, claim.as_slice(), "Wrote").await {
                Ok(outcome) => outcome,
                // The commit may have happened, so the files stay; `clean` asks the catalog later.
                Err(error) if error.kind() == ErrorKind::Transient => {
                    self.entry.end_unconfirmed().await;
                    return Err(error);
                }
                Err(error) => return Err(abort_after(context, self, error).await),
            };
        let mut entry = self.entry;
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
}

async fn send_descriptors(context: &Context<'_>, publication: &Publication) -> Result<()> {
    let lines = publication.segments.iter().map(serde_json::to_string);
    let lines: Vec<_> = lines
        .collect::<Result<_, _>>()
        .map_err(Error::failed_from)?;
    context
        .answer(vec![("descriptor", Arc::new(StringArray::from(lines)))])
        .await
}
