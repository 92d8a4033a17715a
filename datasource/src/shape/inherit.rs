//! Gives a write the parts of a shape that its user did not state.

use arrow::datatypes::Schema;
use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_segment::time::{Granularity, Interval};
use ovate_segment::{AggregatorSpec, ColumnType, DataSchema, DimensionSpec, DimensionType};
use ovate_segment::{GranularitySpec, IndexSpec, TIME_COLUMN};
use serde_json::json;

use super::dimensions::{for_new_rows, for_stored_rows, loses_fractions};
use super::metrics::holds_bytes;
use super::{Shape, Sharding};
use crate::keys::writer;

/// What a write's rows have to do with the shape that it inherits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Relation {
    /// They are added to the datasource.
    Append,
    /// They are read from the datasource, and replace rows of it.
    Rewrite,
    /// They are to take the shape of the datasource that `writer.like` names.
    Like,
    /// They were exported from a datasource, and are stored again as they are.
    Copy,
}

/// A shape, and the write that takes from it whatever its options leave open.
#[derive(Debug, Clone)]
pub struct Inheritance {
    /// The shape.
    pub shape: Shape,
    /// Why the write takes it.
    pub relation: Relation,
    /// Where it comes from, in words such as "`events`".
    pub source: String,
    /// The options as the user gave them.
    pub stated: Options,
}

impl Inheritance {
    fn states(&self, key: &str) -> bool {
        self.stated.get(key).is_some_and(|it| !it.is_empty())
    }

    /// The error for a part of the shape that is not known, and that `option` can state.
    fn cannot_tell(&self, why: &str, option: &str) -> Error {
        let or_else = match self.relation {
            Relation::Like => "leave out `writer.like`",
            _ => "set `writer.inherit=false`",
        };
        Error::usage(format!(
            "cannot keep the shape of {}: {why}; state `{option}`, or {or_else}",
            self.source
        ))
    }

    /// Says in an error that the settings which led to it were inherited, and that `option` overrides
    /// them.
    pub fn explain(&self, error: Error, option: &str) -> Error {
        match self.states(option) {
            true => error,
            false => self.cannot_tell(&error.to_string(), option),
        }
    }

    /// The options of the write: those that were stated, and the shape's granularities, rollup and
    /// sharding. `interval` is the write's `--interval`.
    pub fn options(&self, interval: Option<Interval>) -> Result<Options> {
        let stored = &self.shape.stored;
        let mut inherited = Vec::new();
        match &self.shape.segment_granularity {
            // Chunks that the interval cuts through would hide, or take in, rows outside it.
            Some(chunks) if interval.is_none_or(|it| is_whole_chunks(it, chunks)) => {
                inherited.push((writer::SEGMENT_GRANULARITY.name(), chunks.to_string()));
            }
            None if self.relation != Relation::Copy
                && !self.states(&writer::SEGMENT_GRANULARITY) =>
            {
                let why = "its time chunks are not all of one known granularity, as `ovate \
                           describe` shows";
                return Err(self.cannot_tell(why, writer::SEGMENT_GRANULARITY.name()));
            }
            _ => {}
        }
        let is_copy = self.relation == Relation::Copy;
        if let Some(granularity) = stored.query_granularity.as_ref().filter(|_| !is_copy) {
            inherited.push((writer::QUERY_GRANULARITY.name(), granularity.to_string()));
        }
        // The first metrics of a datasource turn rollup on, as they do for a new one.
        if !(stored.metrics.is_empty() && self.states(&writer::METRICS)) {
            let rollup = stored.rollup == Some(true) && !is_copy;
            inherited.push((writer::ROLL_UP_SEGMENTS.name(), rollup.to_string()));
        }
        if let Some(sharding) = &self.shape.sharding {
            inherited.extend(self.sharding_options(sharding));
        }
        let mut options = self.stated.clone();
        for (key, value) in inherited {
            if !self.states(key) {
                options.set(key, value)?;
            }
        }
        Ok(options)
    }

    fn sharding_options(&self, sharding: &Sharding) -> Vec<(&'static str, String)> {
        let mut options = Vec::new();
        if self.states(&writer::PARTITION_MAP) {
            return options;
        }
        options.push((writer::SHARD_SPEC_TYPE.name(), sharding.shard_type.clone()));
        let shard_type = self.stated.get(&writer::SHARD_SPEC_TYPE);
        let is_type = |name: &str| shard_type.is_some_and(|it| it.eq_ignore_ascii_case(name));
        if !sharding.dimensions.is_empty() && !is_type("numbered") && !is_type("linear") {
            let names = json!(sharding.dimensions).to_string();
            options.push((writer::PARTITION_DIMENSIONS.name(), names));
        }
        // The sizes that segments came to are a guide only for the same rows in the same chunks.
        let same_rows = matches!(self.relation, Relation::Rewrite | Relation::Copy)
            && !self.states(&writer::SEGMENT_GRANULARITY);
        if sharding.is_stated || same_rows {
            let keeps_count = !self.states(&writer::TARGET_ROWS_PER_SEGMENT)
                && (shard_type.is_none() || is_type(&sharding.shard_type));
            let count = sharding.num_shards.filter(|_| keeps_count);
            options.extend(count.map(|it| (writer::NUM_SHARDS.name(), it.to_string())));
            let rows = sharding.target_rows;
            options.extend(rows.map(|it| (writer::TARGET_ROWS_PER_SEGMENT.name(), it.to_string())));
        }
        options
    }

    /// The index spec and format version that lie beneath the write's options.
    pub fn index_spec(&self) -> IndexSpec {
        let mut spec = self.shape.stored.index_spec.clone().unwrap_or_default();
        if let Some(Ok(version)) = self.shape.format_version.map(TryInto::try_into) {
            spec.format_version = version;
        }
        spec
    }

    /// Adds the shape's metrics and dimensions to `schema`, for rows of the `input` schema.
    /// `is_registered` tells whether the executors have an aggregator. Returns warnings.
    pub fn fill_columns(
        &self,
        schema: &mut DataSchema,
        input: &Schema,
        is_registered: impl Fn(&str) -> bool,
    ) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        let lists_dimensions = !schema.dimensions_spec.dimensions.is_empty();
        if self.states(&writer::METRICS) {
            // The user's list is the whole list.
        } else if self.takes_new_rows() {
            self.aggregate_metrics(schema, input, &is_registered)?;
            warnings.extend(self.cut_fractions(&schema.metrics_spec, input));
        } else if lists_dimensions {
            self.list_kept_metrics(schema, input);
        }
        match lists_dimensions {
            true => self.type_listed_dimensions(schema, input),
            false => self.list_dimensions(schema, input),
        }
        if self.relation == Relation::Copy || self.cannot_merge(schema, input, &is_registered) {
            let mut earlier = GranularitySpec::default();
            earlier.rollup = self.shape.stored.rollup == Some(true);
            let granularity = self.shape.stored.query_granularity.clone();
            earlier.query_granularity = granularity.unwrap_or(Granularity::NONE);
            schema.already_aggregated = Some(earlier);
            schema.granularity_spec.rollup = false;
        }
        Ok(warnings)
    }

    fn takes_new_rows(&self) -> bool {
        matches!(self.relation, Relation::Append | Relation::Like)
    }

    /// Whether rollup was only inherited, and the rows have a metric that no executor can merge,
    /// such as one of an extension. They are then stored as they are.
    fn cannot_merge(
        &self,
        schema: &DataSchema,
        input: &Schema,
        is_registered: impl Fn(&str) -> bool,
    ) -> bool {
        let asked = [
            writer::ROLL_UP_SEGMENTS.name(),
            writer::QUERY_GRANULARITY.name(),
            writer::METRICS.name(),
        ];
        let has_aggregator = |name: &String| {
            let mut known = schema.metrics_spec.iter().chain(&schema.source_metrics);
            known.any(|it| it.name() == name && is_registered(it.kind()))
        };
        let metrics = self.shape.stored.metrics.iter().map(|it| &it.name);
        let mut opaque = metrics.filter(|it| input.field_with_name(it).is_ok_and(holds_bytes));
        schema.granularity_spec.rollup
            && !asked.iter().any(|key| self.states(key))
            && opaque.any(|name| !has_aggregator(name))
    }

    fn aggregate_metrics(
        &self,
        schema: &mut DataSchema,
        input: &Schema,
        is_registered: impl Fn(&str) -> bool,
    ) -> Result<()> {
        for metric in &self.shape.stored.metrics {
            let name = &metric.name;
            let is_stored = schema.source_metrics.iter().any(|it| it.name() == name);
            let is_opaque = input.field_with_name(name).is_ok_and(holds_bytes);
            match self.shape.aggregator_for(metric, input, is_stored) {
                Ok(aggregator) if is_opaque && !is_registered(aggregator.kind()) => {
                    schema.source_metrics.push(aggregator);
                }
                Ok(aggregator) => schema.metrics_spec.push(aggregator),
                // Its bytes are copied, and stay a metric.
                Err(_) if is_opaque => {}
                Err(why) => return Err(self.cannot_tell(&why, writer::METRICS.name())),
            }
        }
        // The input's own metrics stay metrics too, unless the shape has them as dimensions.
        let is_new = |it: &&AggregatorSpec| {
            is_registered(it.kind()) && self.shape.column_names().all(|name| name != it.name())
        };
        let excluded = &schema.dimensions_spec.dimension_exclusions;
        let listed = &schema.dimensions_spec.dimensions;
        let added = schema
            .source_metrics
            .iter()
            .filter(is_new)
            .filter(|metric| {
                let mut names = excluded.iter().chain(listed.iter().map(|it| &it.name));
                names.all(|name| name != metric.name())
            });
        schema.metrics_spec.extend(added.cloned());
        Ok(())
    }

    fn cut_fractions(&self, metrics: &[AggregatorSpec], input: &Schema) -> Vec<String> {
        let warning = |metric: &AggregatorSpec| {
            let (name, column) = (metric.name(), metric.field_name().ok()?);
            let given = ColumnType::of(input.field_with_name(column).ok()?).ok()?;
            let stored = self.shape.stored.metric(name)?.column_type.as_ref()?;
            loses_fractions(&given, stored).then(|| {
                format!(
                    "the metric `{name}` of {} is a `{}`, which cuts off any fractions of the \
                     input's `{column}`; `writer.metrics` can state another",
                    self.source,
                    metric.kind()
                )
            })
        };
        metrics.iter().filter_map(warning).collect()
    }

    /// With a list of dimensions no other column is discovered, so the metrics must be listed too.
    fn list_kept_metrics(&self, schema: &mut DataSchema, input: &Schema) {
        let listed = &mut schema.dimensions_spec.dimensions;
        for name in self.shape.stored.metrics.iter().map(|it| &it.name) {
            if input.index_of(name).is_err() || listed.iter().any(|it| it.name == *name) {
                continue;
            }
            match schema.source_metrics.iter().find(|it| it.name() == name) {
                Some(metric) => schema.metrics_spec.push(metric.clone()),
                None => listed.push(DimensionSpec::new(name)),
            }
        }
    }

    /// The spec of one of the shape's dimensions, if the input has that column.
    fn dimension(&self, name: &str, input: &Schema) -> Option<DimensionSpec> {
        let dimension = self.shape.stored.dimension(name)?;
        let (_, column) = input.column_with_name(name)?;
        Some(match self.takes_new_rows() {
            true => for_new_rows(dimension, self.shape.input_rules.dimension(name), column),
            false => for_stored_rows(dimension, column),
        })
    }

    fn type_listed_dimensions(&self, schema: &mut DataSchema, input: &Schema) {
        for spec in &mut schema.dimensions_spec.dimensions {
            if *spec == DimensionSpec::new(&spec.name)
                && let Some(inherited) = self.dimension(&spec.name, input)
            {
                *spec = inherited;
            }
        }
    }

    /// Lists the shape's dimensions in their order. The input's other columns follow them.
    fn list_dimensions(&self, schema: &mut DataSchema, input: &Schema) {
        let stored = &self.shape.stored;
        let takes_column = |metric: &AggregatorSpec, name: &str| {
            let is_new = !self.takes_new_rows() && stored.metric(metric.name()).is_none();
            metric.name() == name || is_new && metric.field_name().is_ok_and(|it| it == name)
        };
        let spec = &mut schema.dimensions_spec;
        let names = stored.dimensions.iter().map(|it| &it.spec.name);
        for (name, position) in names.zip(1..) {
            if !spec.dimension_exclusions.contains(name)
                && !schema.metrics_spec.iter().any(|it| takes_column(it, name))
            {
                spec.dimensions.extend(self.dimension(name, input));
            }
            if position == stored.time_position {
                let time = DimensionSpec::new(TIME_COLUMN).of_type(DimensionType::Long);
                spec.dimensions.push(time);
                spec.force_segment_sort_by_time = Some(false);
            }
        }
        spec.include_all_dimensions = true;
        // Other metrics may not read the columns that the datasource's own did.
        if self.takes_new_rows() && !self.states(&writer::METRICS) {
            let left_out = self.shape.input_rules.left_out.iter();
            let left_out = left_out.filter(|it| {
                input.index_of(it).is_ok() && self.shape.column_names().all(|name| name != *it)
            });
            spec.dimension_exclusions.extend(left_out.cloned());
        }
    }
}

fn is_whole_chunks(interval: Interval, chunks: &Granularity) -> bool {
    let is_edge = |time| chunks.bucket(time).start() == time;
    interval == Interval::ETERNITY || is_edge(interval.start()) && is_edge(interval.end())
}
