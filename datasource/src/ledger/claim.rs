//! A publisher's check that `clean` has not given up the files that it is about to publish.

use std::collections::HashSet;

use futures::{StreamExt, TryStreamExt, stream};
use ovate_common::{Error, Result};
use uuid::Uuid;

use super::{Ledger, RECORDS_AT_ONCE, State, attempt_of};
use crate::WriteTag;

/// The files of one recorded write that a publisher needs.
#[derive(Clone)]
pub struct Claim {
    /// The ledger that has the write's record.
    pub ledger: Ledger,
    /// The write.
    pub tag: WriteTag,
    /// The uploads that the record must still list.
    pub attempts: HashSet<Uuid>,
}

impl Claim {
    /// Whether all the files are still kept. The answer holds for as long as the caller holds the
    /// catalog's publishing lock.
    pub async fn all_hold(claims: &[Self]) -> Result<bool> {
        let checks = claims.iter().map(Self::holds).collect::<Vec<_>>();
        let checks = stream::iter(checks).buffer_unordered(RECORDS_AT_ONCE);
        let answers: Result<Vec<bool>, Error> = checks.try_collect().await;
        Ok(answers?.into_iter().all(|holds| holds))
    }

    async fn holds(&self) -> Result<bool> {
        let record = self.ledger.get(self.tag).await?;
        let Some(record) = record.filter(|it| it.state != State::Abandoned) else {
            return Ok(false);
        };
        let listed = record.segments.iter().chain(&record.published);
        let listed: HashSet<_> = listed
            .filter_map(|it| attempt_of(&self.ledger.storage, &it.load_spec))
            .collect();
        Ok(self.attempts.iter().all(|it| listed.contains(it)))
    }
}
