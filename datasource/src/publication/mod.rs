//! What a write adds to the catalog, or why it is refused.
//!
//! The decision is a pure function of the catalog's rows. The coordinator reads those, decides and
//! inserts inside one transaction.

mod append;
mod druid_tasks;
mod source;
mod staged;
mod tombstones;

use std::collections::{BTreeSet, HashMap, HashSet};

pub use druid_tasks::{PendingSegment, TaskLock};
use ovate_common::{Error, Mode, Result};
use ovate_segment::time::{Granularity, Interval};
pub use source::SourceSnapshot;
pub use staged::combine_staged;

use crate::descriptor::DataSegment;
use crate::timeline::{Timeline, VisiblePart, compare_versions};

/// The width of the catalog's `id` column.
const LONGEST_ID: usize = 255;

/// Uploaded segments, and how they are to join a datasource.
#[derive(Debug, Clone)]
pub struct Publication {
    /// The datasource.
    pub table: String,
    /// What to do about its present segments.
    pub mode: Mode,
    /// The version of the segments and of any tombstones. An append keeps it only in empty chunks.
    pub version: String,
    /// A complete set for each time chunk.
    pub segments: Vec<DataSegment>,
    /// Intervals that an overwrite replaces whole, with tombstones where it has no segments.
    pub replace_intervals: Vec<Interval>,
    /// The write's time chunks, to which its tombstones are cut.
    pub segment_granularity: Option<Granularity>,
    /// What the write, or each staged part of it, read from this same datasource.
    pub sources: Vec<SourceSnapshot>,
}

/// The catalog's rows for one datasource, over at least a publication's [extent](Publication::extent).
#[derive(Debug, Clone, Default)]
pub struct CatalogState {
    /// Whether the datasource has a used segment anywhere.
    pub table_exists: bool,
    /// The used segments.
    pub used: Vec<DataSegment>,
    /// The others, whose ids are taken all the same.
    pub unused: Vec<DataSegment>,
    /// Ids that Druid has promised to its tasks.
    pub pending: Vec<PendingSegment>,
    /// The locks of Druid's tasks.
    pub locks: Vec<TaskLock>,
}

/// What a publication that is not refused comes to.
#[derive(Debug, Clone, PartialEq)]
pub enum Outcome {
    /// New rows for the catalog.
    Inserted {
        /// With their final versions and numbers, in the publication's order; then any tombstones.
        segments: Vec<DataSegment>,
        /// The data that was visible and no longer is.
        overshadowed: Vec<VisiblePart>,
    },
    /// The catalog already has rows for these very files.
    AlreadyPublished {
        /// Those rows.
        segments: Vec<DataSegment>,
    },
    /// The datasource exists, and the mode is `ignore`.
    Ignored,
}

impl Publication {
    /// A publication that replaces no stated interval and read nothing from its datasource.
    pub fn new(
        table: impl Into<String>,
        mode: Mode,
        version: impl Into<String>,
        segments: Vec<DataSegment>,
    ) -> Self {
        Self {
            table: table.into(),
            mode,
            version: version.into(),
            segments,
            replace_intervals: Vec::new(),
            segment_granularity: None,
            sources: Vec::new(),
        }
    }

    /// The time whose catalog rows bear on the decision, if there is any.
    pub fn extent(&self) -> Option<Interval> {
        let written = self.segments.iter().map(|segment| &segment.interval);
        let read = self.sources.iter().flat_map(SourceSnapshot::intervals);
        let intervals = written.chain(self.replaced()).chain(read);
        intervals.copied().reduce(|a, b| a.span(b))
    }

    /// Decides what to insert into a catalog that is in `state`.
    pub fn decide(&self, state: &CatalogState) -> Result<Outcome> {
        self.check_alone()?;
        if let Some(segments) = self.earlier_rows(state)? {
            return Ok(Outcome::AlreadyPublished { segments });
        }
        match self.mode {
            Mode::Ignore if state.table_exists => return Ok(Outcome::Ignored),
            Mode::ErrorIfExists if state.table_exists => {
                return Err(Error::failed(format!(
                    "the datasource `{}` already exists; use `--mode append`, `--mode overwrite` or another `--table`",
                    self.table
                )));
            }
            _ => {}
        }
        for source in &self.sources {
            source.check_unchanged(&self.table, &state.used)?;
        }
        let (segments, overshadowed) = match self.mode {
            Mode::Append => (append::number(&self.segments, state)?, Vec::new()),
            _ => self.replace(state)?,
        };
        let touched = segments.iter().map(|segment| &segment.interval);
        druid_tasks::check_unlocked(&self.table, touched.chain(self.replaced()), &state.locks)?;
        check_ids_are_free(&segments, state)?;
        Ok(Outcome::Inserted {
            segments,
            overshadowed,
        })
    }

    fn replaced(&self) -> &[Interval] {
        match self.mode {
            Mode::Overwrite => &self.replace_intervals,
            _ => &[],
        }
    }

    /// The faults that no state of the catalog could make right.
    pub fn check_alone(&self) -> Result<()> {
        if self.version.is_empty() || self.version.contains('_') {
            return Err(Error::usage(format!(
                "the version `{}` is empty or has an underscore, so Druid could not parse the segments' ids; choose another `writer.version`",
                self.version
            )));
        }
        let mut ids = HashSet::new();
        for segment in &self.segments {
            self.check_segment(segment)?;
            if !ids.insert(segment.id()) {
                return Err(Error::failed(format!(
                    "two segments would have the id `{}`; give each a `partitionId` of its own, or set `writer.rationalizeSegments=true`",
                    segment.id()
                )));
            }
        }
        let chunks: BTreeSet<_> = self.segments.iter().map(|s| s.interval).collect();
        let mut neighbours = chunks.iter().zip(chunks.iter().skip(1));
        if let Some((a, b)) = neighbours.find(|(a, b)| a.overlaps(**b)) {
            return Err(Error::failed(format!(
                "the time chunks {a} and {b} overlap, which Druid cannot serve under one version; write both with one `writer.segmentGranularity`"
            )));
        }
        let own = Timeline::new(self.segments.iter().cloned(), false);
        match own.explain(Interval::ETERNITY)?.first() {
            None => Ok(()),
            Some(hidden) => Err(Error::failed(format!(
                "Druid would never serve the new segments of {}, which are {}; mend `writer.partitionMap`, or set `writer.rationalizeSegments=true`",
                hidden.interval, hidden.reason
            ))),
        }
    }

    fn check_segment(&self, segment: &DataSegment) -> Result<()> {
        let fault = if segment.table != self.table {
            format!("belongs to `{}`, not to `{}`", segment.table, self.table)
        } else if segment.version != self.version {
            format!("does not have the write's version, {}", self.version)
        } else if segment.interval.is_empty() {
            "has an empty interval".to_owned()
        } else if !self.replaced().is_empty()
            && !subtract(segment.interval, self.replaced().iter().copied()).is_empty()
        {
            "reaches outside the interval to replace, and would hide the rows there; align `--interval` with `writer.segmentGranularity`".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::failed(format!("segment `{}` {fault}", segment.id())))
    }

    /// The rows that already point to these files, as after a commit whose reply was lost.
    fn earlier_rows(&self, state: &CatalogState) -> Result<Option<Vec<DataSegment>>> {
        let rows = state.unused.iter().chain(&state.used);
        let by_file: HashMap<_, _> = rows.map(|row| (&row.load_spec, row)).collect();
        let files = self.segments.iter().filter(|s| !s.is_tombstone());
        let found: Vec<_> = files.map(|s| by_file.get(&s.load_spec).copied()).collect();
        match found.iter().flatten().next() {
            None => Ok(None),
            Some(row) if found.contains(&None) => Err(Error::failed(format!(
                "some of these files are already published, such as segment `{}`, and some are not; publish only the rest, with `--mode append`",
                row.id()
            ))),
            Some(_) => Ok(Some(found.into_iter().flatten().cloned().collect())),
        }
    }

    /// The new version's rows, and what they hide.
    fn replace(&self, state: &CatalogState) -> Result<(Vec<DataSegment>, Vec<VisiblePart>)> {
        let mut segments = self.segments.clone();
        segments.extend(self.tombstones(state)?);
        let chunks: BTreeSet<_> = segments.iter().map(|segment| segment.interval).collect();
        check_version_wins(&self.version, &chunks, &state.used)?;

        let extent = self.extent().unwrap_or(Interval::ETERNITY);
        let before = Timeline::new(state.used.iter().cloned(), false);
        let mut overshadowed = Vec::new();
        // An overwrite is the way to mend a timeline that cannot be read, so it does not fail on one.
        for part in before.visible(extent).unwrap_or_default() {
            let hidden = parts_inside(&chunks, part.interval).map(|interval| VisiblePart {
                interval,
                ..part.clone()
            });
            overshadowed.extend(hidden.filter(|part| !part.segment.is_tombstone()));
        }
        Ok((segments, overshadowed))
    }

    /// Makes a tombstone for each time chunk whose old data is to be replaced and gets no new segment.
    fn tombstones(&self, state: &CatalogState) -> Result<Vec<DataSegment>> {
        // A set that is incomplete today could become visible tomorrow.
        let old = Timeline::new(state.used.iter().cloned(), true);
        let mut covered: BTreeSet<_> = self.segments.iter().map(|s| s.interval).collect();
        let mut tombstones = Vec::new();
        for &replaced in self.replaced() {
            for gap in subtract(replaced, covered.iter().copied()) {
                let stretches = old.stretches(gap)?.into_iter();
                let emptied = stretches.filter(|s| s.set.has_data()).map(|s| s.interval);
                for chunk in tombstones::intervals(emptied, gap, self.segment_granularity.as_ref())
                {
                    covered.insert(chunk);
                    tombstones.push(DataSegment::tombstone(&self.table, chunk, &self.version));
                }
            }
        }
        Ok(tombstones)
    }
}

/// What is left of `whole` without `parts`, in order.
fn subtract(whole: Interval, parts: impl Iterator<Item = Interval>) -> Vec<Interval> {
    let parts: BTreeSet<_> = parts.filter_map(|part| part.intersect(whole)).collect();
    let mut rest = Vec::new();
    let mut from = whole.start();
    for part in parts {
        rest.extend(Interval::new(from, part.start()));
        from = from.max(part.end());
    }
    rest.extend(Interval::new(from, whole.end()));
    rest.retain(|gap| !gap.is_empty());
    rest
}

/// Where `interval` meets `chunks`, which do not overlap each other.
fn parts_inside(chunks: &BTreeSet<Interval>, interval: Interval) -> impl Iterator<Item = Interval> {
    let earlier = chunks.range(..interval).rev();
    let later = chunks.range(interval..);
    let meet = move |chunk: &Interval| chunk.intersect(interval);
    earlier.map_while(meet).chain(later.map_while(meet))
}

fn check_version_wins(
    version: &str,
    chunks: &BTreeSet<Interval>,
    used: &[DataSegment],
) -> Result<()> {
    let rivals = used
        .iter()
        .filter(|old| compare_versions(&old.version, version).is_ge())
        .filter(|old| parts_inside(chunks, old.interval).next().is_some());
    match rivals.max_by(|a, b| compare_versions(&a.version, &b.version)) {
        None => Ok(()),
        Some(rival) => Err(Error::failed(format!(
            "the version `{version}` does not sort above `{}`, which `{}` already has for {}, so the new rows would never be seen; write again without `writer.version`, or, if that version is above the present instant, first mark its segments unused in Druid",
            rival.version, rival.table, rival.interval
        ))),
    }
}

/// Druid skips a segment whose id exists without a word, so a clash would lose somebody's rows.
fn check_ids_are_free(segments: &[DataSegment], state: &CatalogState) -> Result<()> {
    let rows = state.used.iter().chain(&state.unused);
    let taken: HashSet<_> = rows
        .map(|row| (row.interval, &row.version, row.shard_spec.partition()))
        .chain(
            state
                .pending
                .iter()
                .map(|id| (id.interval, &id.version, id.shard_spec.partition())),
        )
        .collect();
    for segment in segments {
        let id = segment.id();
        if taken.contains(&(
            segment.interval,
            &segment.version,
            segment.shard_spec.partition(),
        )) {
            return Err(Error::failed(format!(
                "the id `{id}` is taken by an unused or pending segment; write again, with another `writer.version` or none"
            )));
        }
        if id.chars().count() > LONGEST_ID {
            return Err(Error::usage(format!(
                "the id `{id}` is longer than the {LONGEST_ID} characters that the catalog holds; shorten `--table` or `writer.version`"
            )));
        }
    }
    Ok(())
}
