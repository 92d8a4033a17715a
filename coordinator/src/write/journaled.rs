//! Publishes so that a job which is interrupted and run again publishes once.
//!
//! With the catalog's lock held and the rows inserted, the job notes one of them in its record,
//! which only the leader can write. So a deposed leader commits nothing that it had not noted
//! before, and the next leader, by taking the same lock, sees for certain whether that row is there.

use ovate_common::{Error, Result};
use ovate_datasource::descriptor::DataSegment;
use ovate_datasource::ledger::Claim;
use ovate_datasource::publication::{Outcome, Publication};
use ovate_proto::Commit;

use super::outcome;
use crate::context::Context;

/// Publishes, unless `clean` has given up one of `claims`. `verb` begins the summary.
pub(super) async fn publish(
    context: &Context<'_>,
    publication: &Publication,
    claims: &[Claim],
    verb: &str,
) -> Result<Outcome> {
    let pre_commit = |outcome: &Outcome| {
        let commit = commit_marker(outcome).map(|segment| {
            let summary = outcome::summarise(verb, &publication.table, outcome);
            Ok::<_, Error>(Commit {
                witness: serde_json::to_string(segment).map_err(Error::failed_from)?,
                summary: Some(ovate_proto::Summary {
                    message: summary.message,
                    rows: summary.rows,
                    segments: summary.segments,
                }),
            })
        });
        async move {
            let Some(commit) = commit else {
                return Ok(());
            };
            if !Claim::all_hold(claims).await? {
                return Err(Error::failed(
                    "`ovate clean` has given up these segments, so nothing is published; write or \
                     stage them again",
                ));
            }
            context.job.begin(commit?).await
        }
    };
    let catalog = context.catalog().await?;
    catalog
        .publish_with_pre_commit(publication, pre_commit)
        .await
}

/// Whether the transaction that an interrupted step noted went through.
pub(crate) async fn went_through(context: &Context<'_>, commit: &Commit) -> Result<bool> {
    let marker = serde_json::from_str(&commit.witness).map_err(Error::failed_from)?;
    context.catalog().await?.has_committed(&marker).await
}

/// The row that shows the commit to have happened. A segment with files is preferred, since their
/// path belongs to this attempt alone.
fn commit_marker(outcome: &Outcome) -> Option<&DataSegment> {
    match outcome {
        Outcome::Inserted { segments, .. } => segments.iter().min_by_key(|it| it.is_tombstone()),
        _ => None,
    }
}
