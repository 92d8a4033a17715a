//! A datasource's segments, gathered into the blocks that the page draws.

use std::collections::HashSet;
use std::sync::Arc;

use ovate_common::Result;
use ovate_datasource::catalog::Segments;
use ovate_datasource::descriptor::DataSegment;
use ovate_datasource::timeline::{Hidden, Timeline};
use ovate_segment::time::Interval;
use serde::{Deserialize, Serialize};

/// Whether Druid serves a part, and if not then why.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Visibility {
    Visible,
    /// Visible, and empty on purpose.
    Tombstone,
    Overshadowed,
    Incomplete,
    Unused,
}

/// A segment, for a stretch of its interval in which it has one visibility.
pub(super) struct Part {
    pub(super) segment: Arc<DataSegment>,
    pub(super) interval: Interval,
    pub(super) visibility: Visibility,
    pub(super) reason: Option<String>,
}

impl Part {
    /// The size of the whole segment. Druid gives a tombstone, which has no file, the size 1.
    pub(super) fn size(&self) -> u64 {
        match self.segment.is_tombstone() {
            true => 0,
            false => self.segment.size,
        }
    }

    /// A key that is equal for the parts of one block.
    fn block(&self) -> impl Ord + use<'_> {
        let set = (&self.segment.version, self.segment.interval);
        (self.interval, self.visibility, set, &self.reason)
    }
}

/// Every part within `interval`, by time, with those of a block side by side.
pub(super) fn parts(
    Segments { used, unused }: Segments,
    interval: Interval,
    allow_incomplete: bool,
) -> Result<Vec<Part>> {
    let timeline = Timeline::new(used, allow_incomplete);
    let visible = timeline.visible(interval)?.into_iter().map(|it| Part {
        visibility: match it.segment.is_tombstone() {
            true => Visibility::Tombstone,
            false => Visibility::Visible,
        },
        reason: None,
        interval: it.interval,
        segment: it.segment,
    });
    let hidden = timeline.explain(interval)?.into_iter().map(|it| Part {
        visibility: match it.reason {
            Hidden::Incomplete { .. } => Visibility::Incomplete,
            Hidden::Overshadowed { .. } | Hidden::Replaced { .. } => Visibility::Overshadowed,
        },
        reason: Some(it.reason.to_string()),
        interval: it.interval,
        segment: it.segment,
    });
    let unused = unused.into_iter().filter_map(|segment| {
        Some(Part {
            visibility: Visibility::Unused,
            reason: None,
            interval: segment.interval.intersect(interval)?,
            segment: segment.into(),
        })
    });
    let mut parts: Vec<_> = visible.chain(hidden).chain(unused).collect();
    parts.sort_by(|a, b| {
        let partition = |part: &Part| part.segment.shard_spec.partition();
        (a.block(), partition(a)).cmp(&(b.block(), partition(b)))
    });
    Ok(parts)
}

/// Times are milliseconds since 1970.
#[derive(Serialize)]
pub(super) struct Picture<'a> {
    /// Each segment counts once, under the first of these that a part of it has.
    visible: Total,
    overshadowed: Total,
    incomplete: Total,
    unused: Total,
    /// The times that nothing serves, between the first visible block and the last.
    gaps: Vec<Span>,
    blocks: Vec<Block<'a>>,
}

#[derive(Default, Serialize)]
struct Total {
    segments: usize,
    size: u64,
}

#[derive(Serialize)]
struct Span {
    start: i64,
    end: i64,
}

/// The partitions of one interval and version, for a stretch in which they have one visibility.
#[derive(Serialize)]
struct Block<'a> {
    #[serde(flatten)]
    span: Span,
    state: Visibility,
    version: &'a str,
    #[serde(flatten)]
    total: Total,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'a str>,
    /// The segments' own interval, if the block is only a stretch of it.
    #[serde(skip_serializing_if = "Option::is_none")]
    part_of: Option<Span>,
}

impl<'a> Picture<'a> {
    /// `parts` are in the order that [`parts`] gives.
    pub(super) fn of(parts: &'a [Part]) -> Self {
        let mut counted = HashSet::new();
        let mut total = |visibility| {
            let parts = parts.iter().filter(|it| it.visibility == visibility);
            Total::of(parts.filter(|it| counted.insert(Arc::as_ptr(&it.segment))))
        };
        let served = parts
            .iter()
            .filter(|it| it.visibility <= Visibility::Tombstone);
        let gaps = served.clone().zip(served.skip(1)).map(|(a, b)| Span {
            start: a.interval.end(),
            end: b.interval.start(),
        });
        let blocks = parts.chunk_by(|a, b| a.block() == b.block());
        Self {
            visible: total(Visibility::Visible),
            overshadowed: total(Visibility::Overshadowed),
            incomplete: total(Visibility::Incomplete),
            unused: total(Visibility::Unused),
            gaps: gaps.filter(|it| it.start < it.end).collect(),
            blocks: blocks.map(Block::of).collect(),
        }
    }
}

impl Total {
    fn of<'a>(parts: impl Iterator<Item = &'a Part>) -> Self {
        parts.fold(Self::default(), |sum, part| Self {
            segments: sum.segments + 1,
            size: sum.size.saturating_add(part.size()),
        })
    }
}

impl<'a> Block<'a> {
    fn of(parts: &'a [Part]) -> Self {
        let first = &parts[0];
        let whole = first.segment.interval;
        Self {
            span: first.interval.into(),
            state: first.visibility,
            version: &first.segment.version,
            total: Total::of(parts.iter()),
            reason: first.reason.as_deref(),
            part_of: (whole != first.interval).then(|| whole.into()),
        }
    }
}

impl From<Interval> for Span {
    fn from(interval: Interval) -> Self {
        Self {
            start: interval.start(),
            end: interval.end(),
        }
    }
}
