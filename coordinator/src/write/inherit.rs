//! Finds the shape that a write inherits, and settles the write's settings with it.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use ovate_common::options::Options;
use ovate_common::{Error, Mode, Result};
use ovate_datasource::keys::writer;
use ovate_datasource::settings::WriteSettings;
use ovate_datasource::shape::{self, Inheritance, Relation, Shape};
use ovate_datasource::timeline::Timeline;
use ovate_executor::from_datafusion;
use ovate_executor::operators::SegmentWork;
use ovate_segment::time::Interval;
use ovate_segment::{DataSchema, Layout, TIME_COLUMN};

use super::reindex;
use super::source::Rows;
use crate::context::Context;
use crate::table::{Chosen, Depth, ShapeSurvey, StoredSchemas, newest_first};

/// Any of these means that the user does not want exported rows stored as they are.
const RESHAPING_OPTIONS: [&str; 6] = [
    writer::DIMENSIONS.name(),
    writer::EXCLUDED_DIMENSIONS.name(),
    writer::METRICS.name(),
    writer::QUERY_GRANULARITY.name(),
    writer::ROLL_UP_SEGMENTS.name(),
    writer::TIMESTAMP_COLUMN.name(),
];

/// A time chunk can hold the segments of many appends. Its first ones tell its shape.
const NEWEST_CHUNK: Depth = Depth {
    files: 4,
    records: 16,
    encodings: 1,
};

/// What a write is, as far as that decides whose shape it takes.
pub(super) struct Request<'a> {
    pub(super) options: &'a Options,
    pub(super) rows: &'a Rows,
    pub(super) mode: Mode,
    pub(super) interval: Option<Interval>,
    pub(super) has_spec: bool,
    pub(super) is_staged: bool,
}

/// The shape that a write inherits, if any.
pub(super) async fn find(
    context: &Context<'_>,
    request: Request<'_>,
) -> Result<Option<Inheritance>> {
    let options = request.options;
    let like = options.get(&writer::LIKE).filter(|it| !it.is_empty());
    let found = match (like, options.get(&ovate_common::keys::TABLE)) {
        (Some(_), _) if request.has_spec => {
            return Err(Error::usage(
                "a spec states the whole shape; give `--spec` or `writer.like`, not both",
            ));
        }
        (Some(model), _) => Some(of_model(context, model, request.rows).await?),
        _ if request.has_spec || !options.value(&writer::INHERIT) => None,
        (None, None) => None,
        (None, Some(table)) => match of_target(context, table, &request).await? {
            Some(found) => Some(found),
            None => of_export(&request),
        },
    };
    Ok(found.map(|(mut shape, relation, source)| {
        // Druid's extensions have shard types that only they can write.
        let shard_types = &context.plugins.shard_types;
        shape
            .sharding
            .take_if(|it| shard_types.find(&it.shard_type).is_none());
        Inheritance {
            shape,
            relation,
            source,
            stated: options.clone(),
        }
    }))
}

/// A shape, why a write takes it, and where it comes from.
type Found = (Shape, Relation, String);

async fn of_model(context: &Context<'_>, model: &str, rows: &Rows) -> Result<Found> {
    let in_option = |error: Error| error.at("option `writer.like`");
    let catalog = context.catalog().await?;
    catalog.require_table(model).await.map_err(in_option)?;
    let segments = visible_segments(context, model, Interval::ETERNITY).await?;
    let shape = latest_shape(context, model, segments, rows)
        .await?
        .ok_or_else(|| {
            let refusal = format!("`{model}` has no visible rows, and so no shape; name another");
            in_option(Error::usage(refusal))
        })?;
    Ok((shape, Relation::Like, format!("`{model}`")))
}

async fn of_target(
    context: &Context<'_>,
    table: &str,
    request: &Request<'_>,
) -> Result<Option<Found>> {
    let replaces = request.mode == Mode::Overwrite || request.is_staged;
    let relation = match request.rows {
        _ if request.mode == Mode::Append => Relation::Append,
        Rows::Query(query) if replaces && query.datasources.contains_key(table) => {
            // Planning the scans shows which times the query reads.
            let planned = query.frame.clone().create_physical_plan().await;
            planned.map_err(from_datafusion)?;
            let depth = Depth {
                encodings: 1,
                ..Depth::ALL
            };
            let own = &query.datasources[table];
            let mut read = own.scanned_segments();
            let is_replaced = |(segment, _): &Chosen| {
                request
                    .interval
                    .is_none_or(|it| it.overlaps(segment.interval))
            };
            if read.iter().any(is_replaced) {
                read.retain(is_replaced);
            }
            let survey = own.survey(context, read, depth).await?;
            if !survey.groups.is_empty() {
                let shape = common_shape(context, table, survey).await;
                return Ok(Some((shape, Relation::Rewrite, format!("`{table}`"))));
            }
            Relation::Rewrite
        }
        _ => return Ok(None),
    };
    let segments = match nearest_segments(context, table, request.interval).await {
        // Only the process that publishes must be able to reach the catalog.
        Err(error) if request.is_staged => {
            let warning = format!(
                "the shape of `{table}` is not inherited, because the catalog cannot be read: \
                 {error}; state the shape, and set `writer.inherit=false`"
            );
            context.job.warn(warning).await;
            return Ok(None);
        }
        found => found?,
    };
    let shape = latest_shape(context, table, segments, request.rows).await?;
    Ok(shape.map(|shape| (shape, relation, format!("`{table}`"))))
}

/// The shape of the latest time chunk of `segments`, which are newest first. A column of `rows`
/// that this chunk lacks is the dimension that it is in an older one.
async fn latest_shape(
    context: &Context<'_>,
    table: &str,
    mut segments: Vec<Chosen>,
    rows: &Rows,
) -> Result<Option<Shape>> {
    let Some(chunk) = segments.first().map(|(it, _)| it.interval) else {
        return Ok(None);
    };
    let mut older = segments.split_off(segments.partition_point(|(it, _)| it.interval == chunk));
    let survey = ShapeSurvey::of(context, &segments, StoredSchemas::default(), NEWEST_CHUNK);
    let mut shape = common_shape(context, table, survey.await?).await;

    let input = rows.schema();
    let mut unknown: HashSet<_> = input.fields().iter().map(|it| it.name().clone()).collect();
    unknown.retain(|name| {
        !shape.input_rules.left_out.contains(name) && shape.column_names().all(|it| it != name)
    });
    older.extend(segments);
    older.retain(|(segment, _)| {
        let before = unknown.len();
        unknown.retain(|name| !segment.dimensions.contains(name));
        unknown.len() < before
    });
    if !older.is_empty() {
        let depth = Depth {
            encodings: 0,
            ..NEWEST_CHUNK
        };
        let survey = ShapeSurvey::of(context, &older, StoredSchemas::default(), depth).await?;
        let mut found = survey.common();
        let left_out = &shape.input_rules.left_out;
        found
            .stored
            .dimensions
            .retain(|it| !left_out.contains(&it.spec.name));
        shape.add_dimensions(found);
    }
    Ok(Some(shape))
}

fn of_export(request: &Request<'_>) -> Option<Found> {
    let options = request.options;
    let reshapes = |key: &&str| options.get(key).is_some_and(|it| it != TIME_COLUMN);
    if RESHAPING_OPTIONS.iter().any(reshapes) {
        return None;
    }
    let shape = shape::labelled_shape(&request.rows.schema())?;
    Some((shape, Relation::Copy, "the exported datasource".into()))
}

async fn common_shape(context: &Context<'_>, table: &str, survey: ShapeSurvey) -> Shape {
    if let Some(error) = &survey.failure {
        let warning = format!(
            "the types, aggregators and rollup of `{table}` may not be inherited, because one of \
             its segments cannot be opened: {error}"
        );
        context.job.warn(warning).await;
    }
    survey.common()
}

/// The segments that have visible rows in `interval`, [newest first](newest_first).
pub(super) async fn visible_segments(
    context: &Context<'_>,
    table: &str,
    interval: Interval,
) -> Result<Vec<Chosen>> {
    let catalog = context.catalog().await?;
    let used = catalog.segments(table, interval, false).await?.used;
    // An overwrite is the way to repair a timeline that cannot be read. An append is refused later.
    let parts = Timeline::new(used, false).visible(interval);
    let mut places = HashMap::new();
    let mut segments: Vec<Chosen> = Vec::new();
    for part in parts.unwrap_or_default() {
        if part.segment.is_tombstone() {
            continue;
        }
        let place = *places.entry(part.segment.id()).or_insert_with_key(|id| {
            let work = SegmentWork {
                name: id.clone(),
                load_spec: part.segment.load_spec.clone(),
                intervals: Vec::new(),
                bytes: part.segment.size,
            };
            segments.push((Arc::clone(&part.segment), work));
            segments.len() - 1
        });
        segments[place].1.intervals.push(part.interval);
    }
    Ok(newest_first(segments))
}

/// The visible segments of `interval`, or those of all time if it has none.
async fn nearest_segments(
    context: &Context<'_>,
    table: &str,
    interval: Option<Interval>,
) -> Result<Vec<Chosen>> {
    if let Some(interval) = interval {
        let segments = visible_segments(context, table, interval).await?;
        if !segments.is_empty() {
            return Ok(segments);
        }
    }
    visible_segments(context, table, Interval::ETERNITY).await
}

/// Adds the inherited columns to the settings.
pub(super) async fn fill_columns(
    context: &Context<'_>,
    inheritance: &Inheritance,
    settings: &mut WriteSettings,
    rows: &Rows,
) -> Result<()> {
    let executors = context.executors().await?.iter();
    let registered: HashSet<_> = executors.flat_map(|it| it.aggregators.keys()).collect();
    let is_registered = |kind: &str| registered.contains(&kind.to_owned());
    let schema = &mut settings.data_schema;
    let warnings = inheritance.fill_columns(schema, &rows.schema(), is_registered)?;
    settings.warnings.extend(warnings);
    Ok(())
}

/// Refuses a write whose rollup would lower a metric's total, and warns of a count that starts
/// afresh. `stated` is the write's schema before it inherited anything.
pub(super) async fn check_metrics(
    context: &Context<'_>,
    inheritance: Option<&Inheritance>,
    stated: &DataSchema,
    rows: &Rows,
    layout: &Layout,
) -> Result<()> {
    let input = rows.schema();
    let labelled = shape::labelled_metrics(&input).into_iter();
    let mut metrics: BTreeSet<_> = labelled.map(|it| it.name().to_owned()).collect();
    if let Rows::Query(query) = rows {
        let stored = query.segment_tables.iter().flat_map(|it| it.metric_names());
        metrics.extend(stored.filter(|it| input.index_of(it).is_ok()));
    }
    let counts = stated.metrics_spec.iter().filter(|it| it.kind() == "count");
    for name in counts
        .map(|it| it.name())
        .filter(|it| metrics.contains(*it))
    {
        let warning = format!(
            "the metric `{name}` counts the rows that are read, and drops the counts that they \
             have in `{name}`; to add those up, make it a `longSum` of `{name}`"
        );
        context.warn_all(&[warning]).await;
    }

    let inherited = inheritance.map(|it| &it.shape.stored);
    if let Rows::Query(query) = rows {
        let computed = reindex::computed_from_metrics(query).into_iter();
        metrics
            .extend(computed.filter(|it| inherited.is_none_or(|old| old.dimension(it).is_none())));
    }
    metrics.extend(
        inherited
            .iter()
            .flat_map(|it| &it.metrics)
            .map(|it| it.name.clone()),
    );
    for listed in &stated.dimensions_spec.dimensions {
        metrics.remove(&listed.name);
    }
    shape::check_metrics_are_not_grouped(layout, &metrics)
}
