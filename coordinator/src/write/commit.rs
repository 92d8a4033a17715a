//! Publishes so that a job which is interrupted and run again publishes once.
//!
//! With the catalog's lock held and the rows inserted, the job notes one of them in its record,
//! which only the leader can write. So a deposed leader commits nothing that it had not noted
//! before, and the next leader, by taking the same lock, sees for certain whether that row is there.

use ovate_common::{Error, Result};
use ovate_datasource::descriptor::DataSegment;
use ovate_datasource::publication::{Outcome, Publication};
use ovate_proto::Commit;

use super::outcome;
use crate::context::Context;

/// `verb` begins the summary.
pub(super) async fn publish(
    context: &Context<'_>,
    publication: &Publication,
    verb: &str,
) -> Result<Outcome> {
    let note = |outcome: &Outcome| {
        let commit = witness(outcome).map(|segment| {
            let summary = outcome::summarise(verb, &publication.table, outcome);
            Ok::<_, Error>(Commit {
                witness: serde_json::to_string(segment).map_err(Error::failed)?,
                summary: Some(ovate_proto::Summary {
                    message: summary.message,
                    rows: summary.rows,
                    segments: summary.segments,
                }),
            })
        });
        async move {
            match commit {
                Some(commit) => context.job.begin(commit?).await,
                None => Ok(()),
            }
        }
    };
    let catalog = context.catalog().await?;
    catalog.publish_unless_vetoed(publication, note).await
}

/// Whether the transaction that an interrupted step noted went through.
pub(crate) async fn went_through(context: &Context<'_>, commit: &Commit) -> Result<bool> {
    let witness = serde_json::from_str(&commit.witness).map_err(Error::failed)?;
    context.catalog().await?.has_committed(&witness).await
}

/// A segment with files if there is one, since their path belongs to this attempt alone.
fn witness(outcome: &Outcome) -> Option<&DataSegment> {
    match outcome {
        Outcome::Inserted { segments, .. } => segments.iter().min_by_key(|it| it.is_tombstone()),
        _ => None,
    }
}
