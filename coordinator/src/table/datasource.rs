//! Which segments a step means, and for which times. It is one snapshot, taken once.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use ovate_common::{Error, Result};
use ovate_datasource::descriptor::DataSegment;
use ovate_datasource::keys;
use ovate_datasource::listing::descriptors;
use ovate_datasource::settings::ReadSettings;
use ovate_datasource::timeline::{Timeline, VisiblePart};
use ovate_executor::operators::SegmentWork;
use ovate_segment::time::Interval;
use ovate_storage::{Listing, Location};

use super::pushdown;
use crate::connector::stored_segments;
use crate::context::Context;

/// Who said which segments there are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    Catalog,
    /// The paths in a folder.
    Listing,
    /// The user, by the place of one segment.
    Place,
    /// The user, in `reader.segments`.
    Given,
}

pub(crate) struct Datasource {
    pub(crate) name: String,
    pub(crate) origin: Origin,
    /// The time that was asked for.
    pub(crate) interval: Interval,
    pub(crate) timeline: Timeline,
    /// What is read, tombstones included.
    pub(crate) parts: Vec<VisiblePart>,
    pub(crate) settings: ReadSettings,
}

impl Datasource {
    /// The segments at `source`, or else those of the datasource `table`.
    pub(crate) async fn find(
        context: &Context<'_>,
        source: Option<String>,
        table: Option<String>,
        interval: Option<Interval>,
    ) -> Result<Self> {
        let found = Self::find_or_empty(context, source, table, interval).await?;
        if found.origin == Origin::Catalog && found.parts.is_empty() {
            context.catalog().await?.require_table(&found.name).await?;
        }
        Ok(found)
    }

    /// The same, except that a datasource which the catalog does not know is empty.
    pub(crate) async fn find_or_empty(
        context: &Context<'_>,
        source: Option<String>,
        table: Option<String>,
        interval: Option<Interval>,
    ) -> Result<Self> {
        let mut settings = ReadSettings::from_options(&context.options)?;
        settings.interval = interval.unwrap_or(settings.interval);
        if let Some(source) = source {
            let folder = folder_of(context, &source, table.as_deref()).await?;
            return Self::listed(context, &folder, settings).await;
        }
        if let Some(segments) = settings.segments.take() {
            return Self::as_given(
                keys::reader::SEGMENTS.name(),
                Origin::Given,
                segments,
                settings,
            );
        }
        let table = context.table(table).map_err(|_| {
            Error::usage("name a segment or a folder, or a datasource with `--table`")
        })?;
        if let Some(folder) = settings.folder_of(&table) {
            return Self::listed(context, &folder, settings).await;
        }
        let catalog = context.catalog().await?;
        let segments = catalog.segments(&table, settings.interval, false).await?;
        let timeline = Timeline::new(segments.used, settings.allow_incomplete);
        Self::by_timeline(table, Origin::Catalog, timeline, settings)
    }

    async fn listed(
        context: &Context<'_>,
        folder: &Location,
        settings: ReadSettings,
    ) -> Result<Self> {
        let listing = Listing::new(&stored_segments(context, folder).await?, folder)?;
        let segments = descriptors(listing.segments);
        if listing.is_one_segment {
            let name = folder.to_string();
            return Self::as_given(&name, Origin::Place, segments, settings);
        }
        let warning = format!(
            "{folder} is read without a catalog, so visibility is inferred from its listing: the \
             newest version wins. A listing cannot know of tombstones, unused or unpublished \
             segments, or incomplete sets"
        );
        context.warn_all(&[warning]).await;
        let timeline = Timeline::new(segments, true);
        Self::by_timeline(
            folder.file_name().into(),
            Origin::Listing,
            timeline,
            settings,
        )
    }

    fn by_timeline(
        name: String,
        origin: Origin,
        timeline: Timeline,
        settings: ReadSettings,
    ) -> Result<Self> {
        let interval = settings.interval;
        let parts = timeline.visible(interval)?;
        Ok(Self {
            name,
            origin,
            interval,
            timeline,
            parts,
            settings,
        })
    }

    /// Each segment is read, whatever the versions of the others.
    fn as_given(
        name: &str,
        origin: Origin,
        segments: Vec<DataSegment>,
        settings: ReadSettings,
    ) -> Result<Self> {
        let interval = settings.interval;
        let (mut ids, mut parts) = (HashSet::new(), Vec::new());
        for segment in segments.iter().filter(|it| ids.insert(it.id())) {
            let marked = segment.read_intervals().map_err(|error| {
                let place = format!("option `reader.segments`: segment `{}`", segment.id());
                Error::usage(format!("`readIntervals`: {error}")).at(place)
            })?;
            let asked = Vec::from_iter(segment.interval.intersect(interval));
            let segment = Arc::new(segment.clone());
            let times = pushdown::intersection(&asked, &pushdown::union(marked));
            parts.extend(times.into_iter().map(|interval| VisiblePart {
                segment: Arc::clone(&segment),
                interval,
            }));
        }
        let timeline = Timeline::new(segments, true);
        Ok(Self {
            name: name.into(),
            origin,
            interval,
            timeline,
            parts,
            settings,
        })
    }

    /// Each segment that has a file, once, with all of its visible times.
    pub(crate) fn work(&self) -> Vec<(Arc<DataSegment>, SegmentWork)> {
        self.work_for(&self.parts)
    }

    /// One segment for each list of columns that the datasource has at any time.
    pub(crate) async fn samples_of_all_time(
        &self,
        context: &Context<'_>,
    ) -> Result<Vec<SegmentWork>> {
        let parts = match self.origin {
            Origin::Catalog => {
                let (catalog, incomplete) =
                    (context.catalog().await?, self.settings.allow_incomplete);
                let whole = catalog
                    .timeline(&self.name, Interval::ETERNITY, incomplete)
                    .await?;
                whole.visible(Interval::ETERNITY)?
            }
            _ => self.timeline.visible(Interval::ETERNITY)?,
        };
        let mut seen = HashSet::new();
        let newest_first = self.work_for(&parts).into_iter().rev();
        let samples = newest_first.filter(|(it, _)| {
            it.dimensions.is_empty() || seen.insert((it.dimensions.clone(), it.metrics.clone()))
        });
        Ok(samples.map(|(_, work)| work).collect())
    }

    fn work_for(&self, parts: &[VisiblePart]) -> Vec<(Arc<DataSegment>, SegmentWork)> {
        let mut work = Vec::new();
        let mut places = HashMap::new();
        for part in parts.iter().filter(|part| !part.segment.is_tombstone()) {
            let segment = &part.segment;
            let place = *places.entry(segment.id()).or_insert_with_key(|id| {
                let first = SegmentWork {
                    name: if self.origin == Origin::Place {
                        &self.name
                    } else {
                        id
                    }
                    .clone(),
                    load_spec: segment.load_spec.clone(),
                    intervals: Vec::new(),
                    bytes: segment.size,
                };
                work.push((Arc::clone(segment), first));
                work.len() - 1
            });
            work[place].1.intervals.push(part.interval);
        }
        work
    }

    /// The types of the load specs that a read meets.
    pub(crate) fn storage_kinds(&self) -> BTreeSet<&str> {
        let files = self
            .parts
            .iter()
            .filter(|part| !part.segment.is_tombstone());
        files.map(|part| part.segment.load_spec.kind()).collect()
    }
}

/// With `--table`, the source may be the root of deep storage.
async fn folder_of(context: &Context<'_>, source: &str, table: Option<&str>) -> Result<Location> {
    let given = context.location(source)?;
    match table {
        Some(table)
            if given.file_name() != table && context.storage.head(&given).await?.is_none() =>
        {
            Ok(given.join(table))
        }
        _ => Ok(given),
    }
}
