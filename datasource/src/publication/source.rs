//! What a job read from the datasource that it rewrites.

use std::collections::BTreeSet;

use ovate_common::{Error, Result};
use ovate_segment::time::Interval;
use serde::{Deserialize, Serialize};

use crate::descriptor::DataSegment;
use crate::timeline::Timeline;

/// The segments that were visible when a job began. Publishing is refused if they have changed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SourceSnapshot {
    intervals: Vec<Interval>,
    allow_incomplete: bool,
    /// Each visible part, and its segment's id.
    parts: BTreeSet<(Interval, String)>,
}

impl SourceSnapshot {
    /// Records what `timeline` shows in the `intervals` that the job reads.
    pub fn of(timeline: &Timeline, intervals: &[Interval]) -> Result<Self> {
        let mut parts = BTreeSet::new();
        for &interval in intervals {
            let visible = timeline.visible(interval)?.into_iter();
            parts.extend(visible.map(|part| (part.interval, part.segment.id())));
        }
        Ok(Self {
            intervals: intervals.to_vec(),
            allow_incomplete: timeline.allows_incomplete(),
            parts,
        })
    }

    pub(super) fn intervals(&self) -> &[Interval] {
        &self.intervals
    }

    pub(super) fn check_unchanged(&self, table: &str, used: &[DataSegment]) -> Result<()> {
        let timeline = Timeline::new(used.iter().cloned(), self.allow_incomplete);
        let now = Self::of(&timeline, &self.intervals)?.parts;
        let only_in = |these: &BTreeSet<(Interval, String)>,
                       those: &BTreeSet<(Interval, String)>| {
            let ids: BTreeSet<_> = those.iter().map(|(_, id)| id).collect();
            these
                .iter()
                .map(|(_, id)| id)
                .find(|id| !ids.contains(id))
                .cloned()
        };
        let change = match (only_in(&now, &self.parts), only_in(&self.parts, &now)) {
            (Some(id), _) => format!("segment `{id}` has appeared"),
            (None, Some(id)) => format!("segment `{id}` is no longer visible"),
            (None, None) if now == self.parts => return Ok(()),
            (None, None) => "other parts of its segments are visible".to_owned(),
        };
        Err(Error::failed(format!(
            "`{table}` changed while this job was reading it: {change}; run the job again"
        )))
    }
}
