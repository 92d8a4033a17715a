//! Finds the shapes of segments, from their files and from the records of their writes.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use futures::{StreamExt, stream};
use ovate_common::{Error, ErrorKind, Result};
use ovate_datasource::WriteTag;
use ovate_datasource::descriptor::DataSegment;
use ovate_datasource::ledger::{Ledger, RECORDS_AT_ONCE, attempt_of};
use ovate_datasource::shape::{Shape, Sharding, WriteSpec, segment_granularity};
use ovate_executor::operators::{Describe, SegmentWork};
use ovate_segment::stored::StoredSchema;
use ovate_storage::SegmentPlace;

use super::stored::open_each;
use crate::context::Context;

/// A segment, and the work of opening it.
pub(crate) type Chosen = (Arc<DataSegment>, SegmentWork);

/// What the segments that have been opened tell, by their names. Equal schemas are held once.
#[derive(Clone, Default)]
pub(crate) struct StoredSchemas {
    places: HashMap<String, usize>,
    distinct: Vec<StoredSchema>,
}

impl StoredSchemas {
    pub(super) fn insert(&mut self, segment: &str, schema: StoredSchema) {
        let known = self.distinct.iter().rposition(|it| *it == schema);
        let place = known.unwrap_or_else(|| {
            self.distinct.push(schema);
            self.distinct.len() - 1
        });
        self.places.insert(segment.to_owned(), place);
    }

    pub(super) fn metric_names(&self) -> impl Iterator<Item = &String> {
        let metrics = self.distinct.iter().flat_map(|it| &it.metrics);
        metrics.map(|it| &it.name)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.places.is_empty()
    }
}

/// How much a survey fetches. Each limit counts from the first segment.
#[derive(Clone, Copy)]
pub(crate) struct Depth {
    /// The most segments to open, besides those that are known.
    pub(crate) files: usize,
    /// The most records of writes to read.
    pub(crate) records: usize,
    /// The most segments whose encodings are read from their columns, for want of a record.
    pub(crate) encodings: usize,
}

impl Depth {
    /// All that there is to know.
    pub(crate) const ALL: Self = Self {
        files: usize::MAX,
        records: usize::MAX,
        encodings: usize::MAX,
    };
}

/// The shapes of some segments.
#[derive(Default)]
pub(crate) struct ShapeSurvey {
    /// Each shape with its segments, in the order of the segments.
    pub(crate) groups: Vec<(Shape, Vec<Arc<DataSegment>>)>,
    /// Why a segment could not be opened. Its shape is then only what its descriptor tells.
    pub(crate) failure: Option<Error>,
    /// The places in `groups` of the shapes that were read from a segment's file.
    opened: Vec<usize>,
}

impl ShapeSurvey {
    /// Surveys `segments`, of which some are `known` already. One segment stands for all that the
    /// same write put in the same time chunk with the same columns.
    pub(crate) async fn of(
        context: &Context<'_>,
        segments: &[Chosen],
        mut known: StoredSchemas,
        depth: Depth,
    ) -> Result<Self> {
        let specs = write_specs(context, segments, depth.records).await?;
        let mut samples = HashMap::new();
        let (mut plain, mut with_encodings, mut sample_of) = (Vec::new(), Vec::new(), Vec::new());
        for ((segment, work), spec) in segments.iter().zip(&specs) {
            let write = (
                &segment.version,
                spec.as_ref().map(Arc::as_ptr).map(|it| it.addr()),
            );
            let key = (
                segment.interval,
                write,
                &segment.dimensions,
                &segment.metrics,
            );
            let is_known = known.places.contains_key(&work.name);
            let sample = *samples.entry(key).or_insert_with(|| {
                let may_open = plain.len() + with_encodings.len() < depth.files;
                if may_open && spec.is_none() && with_encodings.len() < depth.encodings {
                    with_encodings.push(work.clone());
                } else if may_open && !is_known {
                    plain.push(work.clone());
                }
                &work.name
            });
            sample_of.push(if is_known { &work.name } else { sample });
        }
        let mut survey = Self::default();
        for (work, encodings) in [(with_encodings, true), (plain, false)] {
            let take = |name: &str, _: &Schema, stored: StoredSchema| {
                known.insert(name, stored);
                Ok(())
            };
            let failure = open_each(context, work, Describe { encodings }, take).await?;
            survey.failure = survey.failure.or(failure);
        }

        let mut groups = HashMap::new();
        for (((segment, _), spec), sample) in segments.iter().zip(&specs).zip(sample_of) {
            let place = known.places.get(sample).copied();
            let key = (
                place.ok_or((&segment.dimensions, &segment.metrics)),
                spec.as_ref().map(Arc::as_ptr).map(|it| it.addr()),
                segment_granularity(segment, spec.as_deref()),
                Sharding::of_segment(segment, spec.as_deref()),
                segment.binary_version,
            );
            let group = *groups.entry(key).or_insert_with(|| {
                let stored = place.map(|it| &known.distinct[it]);
                let shape = Shape::of_segment(segment, stored, spec.as_deref());
                survey.opened.extend(place.map(|_| survey.groups.len()));
                survey.groups.push((shape, Vec::new()));
                survey.groups.len() - 1
            });
            survey.groups[group].1.push(Arc::clone(segment));
        }
        Ok(survey)
    }

    pub(crate) fn shapes(&self) -> Vec<&Shape> {
        self.groups.iter().map(|(shape, _)| shape).collect()
    }

    /// The shapes that were read from a segment's file.
    pub(crate) fn opened_shapes(&self) -> Vec<&Shape> {
        self.opened.iter().map(|&it| &self.groups[it].0).collect()
    }

    /// The one shape that serves for all the opened segments, or else what the descriptors tell.
    pub(crate) fn common(&self) -> Shape {
        match self.opened.is_empty() {
            true => Shape::common(&self.shapes()),
            false => Shape::common(&self.opened_shapes()),
        }
    }
}

/// Puts the latest time chunk first, and the segments that a chunk began with before those that
/// were appended to it.
pub(crate) fn newest_first(mut segments: Vec<Chosen>) -> Vec<Chosen> {
    segments.sort_by_key(|(segment, _)| {
        let latest = std::cmp::Reverse(segment.interval);
        (latest, segment.shard_spec.partition())
    });
    segments
}

/// The spec of each segment's write, for the first `most` writes. Druid's segments have none, nor
/// have those whose record is out of this job's reach.
async fn write_specs(
    context: &Context<'_>,
    segments: &[Chosen],
    most: usize,
) -> Result<Vec<Option<Arc<WriteSpec>>>> {
    let storage = &context.storage;
    let (mut tags, mut seen, mut ledgers) = (Vec::new(), HashSet::new(), Vec::new());
    for (segment, _) in segments {
        let attempt = (most > 0).then(|| attempt_of(storage, &segment.load_spec));
        let tag = attempt.flatten().map(WriteTag::of);
        tags.push(tag);
        if let Some(tag) = tag
            && ledgers.len() < most
            && seen.insert(tag)
            && let Ok(location) = storage.location_of(&segment.load_spec)
            && let Some(folder) = SegmentPlace::datasource_folder(&location)
        {
            ledgers.push((tag, Ledger::beside(storage, &folder)));
        }
    }
    let reading = stream::iter(ledgers).map(|(tag, ledger)| async move {
        let record = ledger.get(tag).await;
        (tag, record.map(|it| it?.spec))
    });
    let records: Vec<_> = reading.buffered(RECORDS_AT_ONCE).collect().await;
    let mut specs = BTreeMap::new();
    for (tag, record) in records {
        match record {
            Ok(Some(json)) => {
                let spec = serde_json::from_value::<WriteSpec>(json).ok();
                specs.extend(spec.map(|it| (tag, Arc::new(it))));
            }
            Err(error) if error.kind() == ErrorKind::Transient => return Err(error),
            _ => {}
        }
    }
    Ok(tags
        .iter()
        .map(|it| specs.get(it.as_ref()?).cloned())
        .collect())
}
