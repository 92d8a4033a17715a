//! Compares a finished write with the segments that it replaces or joins, before it is published.

use std::collections::BTreeSet;

use ovate_common::options::Options;
use ovate_common::{Mode, Result};
use ovate_datasource::keys::writer;
use ovate_datasource::ledger::Record;
use ovate_datasource::publication::Publication;
use ovate_datasource::shape::{self, Aspect, Difference, Relation, Shape, WriteSpec};
use ovate_segment::time::{Granularity, Interval};

use super::inherit::visible_segments;
use crate::context::Context;
use crate::table::{Chosen, Depth, SegmentTable, ShapeSurvey, StoredSchemas};
use crate::words::count;

/// A warning is not worth fetching much: a zipped segment is fetched whole.
const SAMPLE: Depth = Depth {
    files: 3,
    records: 16,
    encodings: 1,
};

/// The shape that a write makes, and how it came to it.
pub(super) struct NewShape {
    pub(super) shape: Shape,
    /// The shape that the write inherited, if any, and why.
    pub(super) inherited: Option<(Shape, Relation)>,
    /// The options as the user gave them.
    pub(super) stated: Options,
    /// Whether the write is only staged.
    pub(super) is_staged: bool,
}

impl NewShape {
    /// Warns of what the write changes in its datasource's shape. Refuses an append that gives a
    /// column another role than it has in the same time chunk.
    ///
    /// `own_table` is the datasource as the write's query reads it, if it does.
    pub(super) async fn check(
        &self,
        context: &Context<'_>,
        publication: &Publication,
        own_table: Option<&SegmentTable>,
    ) -> Result<()> {
        let Publication { table, mode, .. } = publication;
        if publication.segments.is_empty() || !matches!(mode, Mode::Append | Mode::Overwrite) {
            return Ok(());
        }
        let mut old = match overlapped(context, publication).await {
            // Only the process that publishes must be able to reach the catalog.
            Err(_) if self.is_staged => return Ok(()),
            found => found?,
        };
        let joins = *mode == Mode::Append && !old.is_empty();
        if joins {
            let joined: Vec<_> = old.iter().map(|(it, _)| &**it).collect();
            shape::check_roles(&publication.segments, &joined)?;
        } else if old.is_empty() {
            old = visible_segments(context, table, Interval::ETERNITY).await?;
            let latest = old.first().map(|(it, _)| it.interval);
            old.retain(|(it, _)| Some(it.interval) == latest);
        }
        let survey = match own_table {
            Some(own) => {
                own.survey(
                    context,
                    old,
                    Depth {
                        encodings: 0,
                        ..SAMPLE
                    },
                )
                .await
            }
            None => {
                // An append does not change the encodings of what is there.
                let encodings = usize::from(*mode == Mode::Overwrite);
                let depth = Depth {
                    encodings,
                    ..SAMPLE
                };
                ShapeSurvey::of(context, &old, StoredSchemas::default(), depth).await
            }
        };
        let warning = match survey {
            Ok(survey) if survey.groups.is_empty() => None,
            Ok(survey) => self.warning(publication, &survey, joins),
            Err(error) => Some(format!(
                "whether this write changes the shape of `{table}` is not known: {error}"
            )),
        };
        context.warn_all(warning.as_slice()).await;
        Ok(())
    }

    fn warning(&self, publication: &Publication, old: &ShapeSurvey, joins: bool) -> Option<String> {
        let Publication { table, mode, .. } = publication;
        let mut differences = shape::differences(&old.shapes(), &self.shape);
        // A dimension that the datasource has in other time chunks is not new.
        if let Some((inherited, Relation::Append)) = &self.inherited {
            let added = |it: &Difference| it.aspect == Aspect::AddedDimensions;
            differences.retain(|it| !added(it));
            differences.extend(
                shape::differences(&[inherited], &self.shape)
                    .into_iter()
                    .filter(added),
            );
        }
        differences.retain(|it| self.is_news(it.aspect, *mode, joins));
        let texts: Vec<_> = differences.into_iter().map(|it| it.text).collect();
        let advice = match self.inherited {
            None if *mode == Mode::Overwrite => format!(
                "To keep the shape that `ovate describe --table {table}` shows, state it, or set \
                 `writer.like={table}`"
            ),
            _ => format!("`ovate describe --table {table}` shows where its shape varies"),
        };
        let changes = texts.join("; ");
        (!texts.is_empty())
            .then(|| format!("this write changes the shape of `{table}`: {changes}. {advice}"))
    }

    /// Whether the user is to hear of a change. A write that inherits its datasource's shape is
    /// silent on what was asked for, by an option or by a query's choice of columns.
    fn is_news(&self, aspect: Aspect, mode: Mode, joins: bool) -> bool {
        let is_append = mode == Mode::Append;
        if !is_append && !matches!(self.inherited, Some((_, Relation::Rewrite))) {
            return true;
        }
        let option = match aspect {
            Aspect::Roles | Aspect::MissingMetrics | Aspect::Aggregators if is_append => {
                return true;
            }
            Aspect::SortOrder | Aspect::Sharding | Aspect::IndexSpec | Aspect::FormatVersion
                if is_append =>
            {
                return false;
            }
            // Appended rows take the time chunks that they join.
            Aspect::SegmentGranularity if joins => return false,
            Aspect::AddedDimensions if !is_append => return false,
            Aspect::MissingDimensions | Aspect::MissingMetrics | Aspect::IndexSpec => return false,
            Aspect::Roles if self.stated.get(&writer::DIMENSIONS).is_some() => return false,
            Aspect::Roles | Aspect::AddedMetrics | Aspect::Aggregators => writer::METRICS.name(),
            Aspect::AddedDimensions | Aspect::Types | Aspect::SortOrder => {
                writer::DIMENSIONS.name()
            }
            Aspect::Rollup if self.stated.get(&writer::METRICS).is_some() && !is_append => {
                let turns_on = self.shape.stored.rollup == Some(true);
                return !turns_on && self.stated.get(&writer::ROLL_UP_SEGMENTS).is_none();
            }
            Aspect::Rollup => writer::ROLL_UP_SEGMENTS.name(),
            Aspect::QueryGranularity => writer::QUERY_GRANULARITY.name(),
            Aspect::SegmentGranularity => writer::SEGMENT_GRANULARITY.name(),
            Aspect::Sharding if self.stated.get(&writer::PARTITION_DIMENSIONS).is_some() => {
                return false;
            }
            Aspect::Sharding => writer::SHARD_SPEC_TYPE.name(),
            Aspect::FormatVersion => writer::FORMAT_VERSION.name(),
        };
        self.stated.get(option).is_none()
    }
}

/// Checks staged segments that are to be appended, of which only the descriptors are at hand.
pub(super) async fn check_staged(context: &Context<'_>, publication: &Publication) -> Result<()> {
    if publication.mode != Mode::Append || !context.options.value(&writer::INHERIT) {
        return Ok(());
    }
    let old = overlapped(context, publication).await?;
    let joined: Vec<_> = old.iter().map(|(it, _)| &**it).collect();
    let missing = shape::check_roles(&publication.segments, &joined)?;
    if !missing.is_empty() {
        let warning = format!(
            "the staged segments lack these metrics of `{}`, which will be null in their rows: {}; \
             segments that are staged with `--mode append` inherit them",
            publication.table,
            Vec::from_iter(missing).join(", ")
        );
        context.job.warn(warning).await;
    }
    Ok(())
}

/// The granularity of staged segments' time chunks, as their records or their intervals tell it.
pub(super) fn staged_granularity<'a>(
    mut records: impl Iterator<Item = &'a Record>,
    publication: &Publication,
) -> Option<Granularity> {
    let spec = records.find_map(|it| serde_json::from_value::<WriteSpec>(it.spec.clone()?).ok());
    shape::segment_granularity(publication.segments.first()?, spec.as_ref())
}

/// Warns of the time chunks that a rewrite has no rows for, and that nothing else replaces.
pub(super) async fn warn_of_kept_rows(
    context: &Context<'_>,
    publication: &Publication,
    own_table: &SegmentTable,
) {
    if !publication.replace_intervals.is_empty() {
        return;
    }
    let kept = own_table.visible_outside(publication.segments.iter().map(|it| it.interval));
    let (Some(first), Some(last)) = (kept.first(), kept.last()) else {
        return;
    };
    let place = match kept.len() {
        1 => first.to_string(),
        chunks => format!("{} within {}", count(chunks, "interval"), first.span(*last)),
    };
    let warning = format!(
        "the query gives no rows for {place}, so the old rows there stay; to remove them, name \
         the time to replace with `--interval`"
    );
    context.job.warn(warning).await;
}

/// The segments that are visible in a publication's time chunks.
async fn overlapped(context: &Context<'_>, publication: &Publication) -> Result<Vec<Chosen>> {
    let chunks: BTreeSet<_> = publication.segments.iter().map(|it| it.interval).collect();
    let chunks = Vec::from_iter(chunks);
    let Some((first, last)) = chunks.first().zip(chunks.last()) else {
        return Ok(Vec::new());
    };
    let is_written = |visible: &Interval| {
        let next = chunks.partition_point(|it| it.end() <= visible.start());
        chunks.get(next).is_some_and(|it| it.overlaps(*visible))
    };
    let mut old = visible_segments(context, &publication.table, first.span(*last)).await?;
    old.retain(|(_, work)| work.intervals.iter().any(is_written));
    Ok(old)
}
