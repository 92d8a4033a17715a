//! All that a write decides before it uploads anything.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use chrono::Utc;
use ovate_common::{Error, Mode, Result, keys};
use ovate_datasource::keys::writer;
use ovate_datasource::publication::{Outcome, Publication};
use ovate_datasource::settings::WriteSettings;
use ovate_datasource::shape::{InputRules, Shape, WriteSpec};
use ovate_datasource::spec::IngestionSpec;
use ovate_datasource::timeline::Timeline;
use ovate_executor::operators::{Placement, VisibleSet, WritePlan, WriteTag};
use ovate_proto::Write;
use ovate_segment::time::{Interval, format_instant};
use ovate_segment::{DataSchema, Layout};
use tempfile::TempDir;

use super::changes::NewShape;
use super::shards::Sharding;
use super::source::Rows;
use super::{inherit, inputs, reindex};
use crate::context::{self, Context};
use crate::needs::Plugin;

/// A write that is ready to run.
pub(super) struct Prepared {
    pub(super) mode: Mode,
    pub(super) rows: Rows,
    pub(super) sharding: Sharding,
    pub(super) plan: Arc<WritePlan>,
    /// What an overwrite replaces whole.
    pub(super) replaced: Vec<Interval>,
    /// The shape of the new segments, unless it is not to be checked.
    pub(super) shape: Option<NewShape>,
    /// What the write's record keeps of its settings.
    pub(super) spec: WriteSpec,
    /// Holds the rows that a spec has in its own text.
    _inline_rows: Option<TempDir>,
}

pub(super) enum Decision {
    Write(Box<Prepared>),
    /// This datasource exists, and the mode is `ignore`.
    Ignore(String),
}

pub(super) async fn prepare(context: &Context<'_>, write: Write) -> Result<Decision> {
    // Before the source is read: a version from later could hide what arrives meanwhile.
    let start = format_instant(Utc::now().timestamp_millis());
    let mode = context::mode(write.mode)?;
    let interval = context::interval(write.interval.as_deref())?;
    let spec = write
        .spec
        .as_ref()
        .map(|it| parse_spec(context, it)?.with_defaults(&context.options))
        .transpose()?;
    let mut options = context.options.clone();
    if let Some(table) = &write.table {
        ovate_datasource::spec::check_table_to_write(table)?;
        options.set(&keys::TABLE, table)?;
    }
    let (mut rows, inline_rows) =
        inputs::open(context, &write, spec.as_ref(), interval, &options).await?;
    if spec.is_none() {
        reindex::keep_time(&rows, &mut options)?;
    }

    let request = inherit::Request {
        options: &options,
        rows: &rows,
        mode,
        interval,
        has_spec: spec.is_some(),
        is_staged: write.stage,
    };
    let inheritance = inherit::find(context, request).await?;
    let inheritance = inheritance.as_ref();
    let mut settings = match inheritance {
        Some(from) => {
            let (options, encodings) = (from.options(interval)?, from.index_spec());
            WriteSettings::with_encodings(&options, None, &rows.schema(), encodings)?
        }
        None => WriteSettings::new(&options, spec.as_ref(), &rows.schema())?,
    };
    let version = settings.version.take().unwrap_or(start);
    if let Some(interval) = interval {
        limit_to(interval, mode, &mut settings.data_schema)?;
    }
    let keeps_shape = options.value(&writer::INHERIT);
    if spec.is_none() {
        let schema = &mut settings.data_schema;
        reindex::keep_columns(context, &rows, inheritance, keeps_shape, schema).await?;
    }
    let stated = settings.data_schema.clone();
    if let Some(from) = inheritance {
        inherit::fill_columns(context, from, &mut settings, &rows).await?;
    }
    if let Rows::Files(files) = &mut rows {
        let schema = &mut settings.data_schema;
        inputs::fit_files(context, files, schema, spec.is_some(), &options).await?;
    }
    let layout = match (
        lay_out(context, &settings.data_schema, &rows).await,
        inheritance,
    ) {
        (Err(error), Some(from)) if lay_out(context, &stated, &rows).await.is_ok() => {
            return Err(from.explain(error, writer::METRICS.name()));
        }
        (layout, _) => layout?,
    };
    if keeps_shape {
        inherit::check_metrics(context, inheritance, &stated, &rows, &layout).await?;
    }
    context.warn_all(&settings.warnings).await;
    context.warn_all(layout.warnings()).await;
    let sharding = Sharding::new(context, &settings.partitioning, &layout).await?;
    if let (Err(error), Some(from)) = (sharding.survey(), inheritance)
        && options.get(&writer::PARTITION_DIMENSIONS).is_none()
    {
        return Err(from.explain(error, writer::SHARD_SPEC_TYPE.name()));
    }
    let shape = Shape::of_write(&layout, &settings.index_spec, &settings.partitioning);
    let inherited = inheritance.map(|it| it.shape.input_rules.clone());
    let rules = InputRules::of_write(
        &stated,
        &inherited.unwrap_or_default(),
        &rows.schema(),
        &layout,
    );
    let write_spec = WriteSpec::new(&layout, &settings, rules);
    let shape = keeps_shape.then(|| NewShape {
        shape,
        inherited: inheritance.map(|it| (it.shape.clone(), it.relation)),
        stated: options,
        is_staged: write.stage,
    });
    check_storage(context, settings.zip).await?;

    // Publishing checks all this again. Here it saves building what would be refused.
    let table = settings.table;
    let nothing = Publication::new(&table, mode, &version, Vec::new());
    nothing.check_alone()?;
    if !write.stage && context.catalog().await?.preview(&nothing).await? == Outcome::Ignored {
        return Ok(Decision::Ignore(table));
    }
    super::live_druid::check_write(context, &table, &version, write.stage).await?;

    let mut plan = WritePlan {
        extended: match mode {
            Mode::Append if !write.stage => visible_sets(context, &table, &layout).await?,
            _ => Vec::new(),
        },
        table,
        version,
        tag: WriteTag::random(),
        witness: None,
        layout,
        index_spec: settings.index_spec,
        shard_type: sharding.name.clone(),
        placement: Placement::Undivided,
        cut_at: sharding.cut_at()?,
        rows_per_persist: settings.rows_per_persist,
        max_errors: settings.max_errors,
        zip: settings.zip,
        dry_run: write.dry_run,
    };
    let surveyed = match sharding.survey()? {
        Some(columns) => {
            context
                .gather(rows.survey(context, plan.clone(), columns).await?)
                .await?
        }
        None => Vec::new(),
    };
    plan.placement = sharding.placement(surveyed, rows.file_count())?;
    Ok(Decision::Write(Box::new(Prepared {
        mode,
        rows,
        sharding,
        plan: Arc::new(plan),
        replaced: interval.into_iter().collect(),
        shape,
        spec: write_spec,
        _inline_rows: inline_rows,
    })))
}

fn parse_spec(context: &Context<'_>, spec: &ovate_proto::IngestionSpec) -> Result<IngestionSpec> {
    if spec.path.is_empty() {
        return IngestionSpec::parse(&spec.json, &context.folder);
    }
    let path = context.folder.join(&spec.path);
    let parsed = IngestionSpec::parse(&spec.json, path.parent().unwrap_or(Path::new("/")));
    parsed.map_err(|error| error.at(path.display()))
}

/// Rows are left out by whole time chunks. An overwrite is checked when its chunks are known,
/// so that it can blank part of a chunk in which it has no rows.
fn limit_to(interval: Interval, mode: Mode, schema: &mut DataSchema) -> Result<()> {
    let granularity = &schema.granularity_spec.segment_granularity;
    let is_edge = |time| granularity.truncate(time) == time;
    let is_whole =
        interval == Interval::ETERNITY || (is_edge(interval.start()) && is_edge(interval.end()));
    if mode != Mode::Overwrite && !is_whole {
        return Err(Error::usage(format!(
            "`--interval` must start and end between time chunks, which are `{granularity}`; \
             widen it, or set a finer `writer.segmentGranularity`"
        )));
    }
    schema.granularity_spec.intervals = vec![interval];
    Ok(())
}

/// Resolves the schema against the input, with the aggregators' types that the executors reported.
async fn lay_out(context: &Context<'_>, schema: &DataSchema, rows: &Rows) -> Result<Layout> {
    for metric in &schema.metrics_spec {
        context.require(Plugin::Aggregator, metric.kind()).await?;
    }
    let executors = context.executors().await?.iter();
    let stored_types = executors.flat_map(|it| it.aggregators.clone()).collect();
    schema
        .resolve(&rows.schema(), &stored_types)
        .map_err(Error::usage_from)
}

async fn check_storage(context: &Context<'_>, zip: bool) -> Result<()> {
    let kind = context
        .options
        .require(&ovate_storage::keys::DEEP_STORAGE_TYPE)?;
    context.require(Plugin::DeepStorage, kind).await?;
    let mut known_here = context.plugins.storages.names();
    match known_here.any(|name| name.eq_ignore_ascii_case(kind)) {
        true => context.storage.check_destination(zip),
        false => Ok(()),
    }
}

async fn visible_sets(
    context: &Context<'_>,
    table: &str,
    layout: &Layout,
) -> Result<Vec<VisibleSet>> {
    let extent = layout.intervals().into_iter().reduce(|a, b| a.span(b));
    let extent = extent.unwrap_or(Interval::ETERNITY);
    let used = context
        .catalog()
        .await?
        .segments(table, extent, false)
        .await?
        .used;
    let mut sets = BTreeMap::new();
    for part in Timeline::new(used, false).visible(extent)? {
        let (interval, version) = (part.segment.interval, part.segment.version.clone());
        let set = sets.entry(part.interval).or_insert(VisibleSet {
            interval,
            version,
            next_partition: 0,
        });
        set.next_partition = set
            .next_partition
            .max(part.segment.shard_spec.partition() + 1);
    }
    let whole = sets
        .into_iter()
        .filter(|(visible, set)| *visible == set.interval);
    Ok(whole.map(|(_, set)| set).collect())
}
