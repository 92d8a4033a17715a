//! Matches a [`DataSchema`] with the columns of an input.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, Schema};

use super::names::{find_column, suggest};
use super::{AggregatorSpec, DataSchema, Dimension, DimensionSpec, DimensionType};
use super::{InputFormat, Layout, Metric};
use crate::column_type::list_element;
use crate::registry::same_name;
use crate::time::parse_instant;
use crate::{ColumnType, Error, Result, TIME_COLUMN};

impl DataSchema {
    /// Decides the stored columns for an input.
    ///
    /// `stored_types` is [`Extensions::stored_types`](crate::Extensions::stored_types) of the
    /// process that will ingest the rows.
    pub fn resolve(
        &self,
        input: &Schema,
        stored_types: &BTreeMap<String, ColumnType>,
    ) -> Result<Layout> {
        if !self.dimensions_spec.spatial_dimensions.is_empty() {
            return Err(Error::unsupported("`spatialDimensions` cannot be written"));
        }
        let converted = self.input_format.as_ref().map(|format| {
            format.times_as_numbers(&RecordBatch::new_empty(Arc::new(input.clone())))
        });
        let converted = converted.transpose()?.map(|batch| batch.schema());
        let mut resolver = Resolver {
            input: converted.as_deref().unwrap_or(input),
            layout: Layout {
                spec: self.clone(),
                dimensions: Vec::new(),
                metrics: Vec::new(),
                time_position: 0,
                sources: BTreeMap::new(),
                input_columns: Vec::new(),
                warnings: Vec::new(),
            },
            spec: self,
        };
        resolver.timestamp().map_err(|e| e.at("timestamp"))?;
        for metric in &self.metrics_spec {
            let added = resolver.metric(metric, stored_types);
            added.map_err(|e| e.at(format!("metric `{}`", metric.name())))?;
        }
        resolver.listed_dimensions()?;
        resolver.discovered_columns(stored_types)?;
        resolver.finish()
    }
}

/// How a dimension came into the layout.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Listed,
    Discovered,
}

struct Resolver<'a> {
    spec: &'a DataSchema,
    input: &'a Schema,
    layout: Layout,
}

impl<'a> Resolver<'a> {
    fn warn(&mut self, warning: String) {
        if !self.layout.warnings.contains(&warning) {
            self.layout.warnings.push(warning);
        }
    }

    fn find(&mut self, name: &str) -> Result<Option<&'a Field>> {
        let spec = self.spec;
        let is_listed = |name: &str| {
            let mut listed = spec.dimensions_spec.dimensions.iter();
            listed.any(|dimension| dimension.name == name)
        };
        // Without its time column Druid would store no row, so a near name changes no result.
        let time = &spec.timestamp_spec;
        let is_required = name == time.column && time.missing_value.is_none();
        let may_substitute = |other: &str| {
            (spec.input_format.is_none() || is_required) && !(is_listed(name) && is_listed(other))
        };
        let found = find_column(self.input, name, may_substitute)?;
        if let Some(other) = found.map(Field::name).filter(|other| *other != name) {
            self.warn(format!("the input has no column `{name}`; using `{other}`"));
        }
        Ok(found)
    }

    /// Finds a column, and notes that it is to be read.
    fn source(&mut self, name: &str) -> Result<Option<&'a Field>> {
        let found = self.find(name)?;
        if let Some(field) = found {
            let sources = &mut self.layout.sources;
            sources.insert(name.into(), field.name().clone());
        }
        Ok(found)
    }

    fn no_such_column(&self, name: &str) -> String {
        let hint = suggest(name, self.input.fields().iter().map(|field| field.name()));
        format!("the input has no column `{name}`; {hint}")
    }

    fn timestamp(&mut self) -> Result<()> {
        let spec = &self.spec.timestamp_spec;
        if let Some(time) = &spec.missing_value {
            parse_instant(time).map_err(|e| e.at("`missingValue`"))?;
        }
        if self.source(&spec.column)?.is_none() && spec.missing_value.is_none() {
            return Err(Error::invalid(self.no_such_column(&spec.column)));
        }
        Ok(())
    }

    fn metric(
        &mut self,
        spec: &AggregatorSpec,
        stored_types: &BTreeMap<String, ColumnType>,
    ) -> Result<()> {
        let Some(column_type) = stored_types.get(spec.kind()) else {
            // The spec is stored in the segment as it is, for Druid to parse.
            if let Some(known) = stored_types.keys().find(|it| same_name(it, spec.kind())) {
                return Err(Error::unsupported(format!(
                    "Druid cannot read the aggregator type `{}` in that letter case; write `{known}`",
                    spec.kind()
                )));
            }
            return Err(Error::unsupported(format!(
                "no aggregator `{}` is registered where rows are ingested (a plugin adds one with \
                 `register_aggregator`); {}",
                spec.kind(),
                suggest(spec.kind(), stored_types.keys())
            )));
        };
        if spec.json().get("expression").is_some_and(|e| !e.is_null()) {
            return Err(Error::unsupported(
                "`expression` is not supported; compute the column in a query, and give `fieldName`",
            ));
        }
        for name in spec.value_columns().chain(spec.filter_columns()) {
            if name != TIME_COLUMN && self.source(name)?.is_none() {
                return Err(Error::invalid(self.no_such_column(name)));
            }
        }
        self.layout.metrics.push(Metric {
            name: spec.name().into(),
            column_type: column_type.clone(),
            merged_by: None,
        });
        Ok(())
    }

    fn listed_dimensions(&mut self) -> Result<()> {
        let spec = &self.spec.dimensions_spec;
        let time_sorts_first = spec.force_segment_sort_by_time.unwrap_or(true);
        let listed = &spec.dimensions;
        if !time_sorts_first && listed.iter().all(|dimension| dimension.name != TIME_COLUMN) {
            return Err(Error::invalid(
                "with `forceSegmentSortByTime` false, list `__time` among the dimensions, as a \
                 long, at its place in the sort order",
            ));
        }
        for dimension in listed {
            if dimension.name == TIME_COLUMN {
                let placed = self.place_time(dimension, time_sorts_first);
                placed.map_err(|e| e.at("dimension `__time`"))?;
            } else {
                self.dimension(dimension.clone(), Origin::Listed)?;
            }
        }
        Ok(())
    }

    fn place_time(&mut self, spec: &DimensionSpec, sorts_first: bool) -> Result<()> {
        if spec.kind.is_some_and(|kind| kind != DimensionType::Long) {
            return Err(Error::invalid("its type must be `long`"));
        }
        self.layout.time_position = self.layout.dimensions.len();
        if sorts_first && self.layout.time_position > 0 {
            return Err(Error::invalid(
                "it must come first, unless `forceSegmentSortByTime` is false",
            ));
        }
        Ok(())
    }

    fn discovered_columns(&mut self, stored_types: &BTreeMap<String, ColumnType>) -> Result<()> {
        let spec = &self.spec.dimensions_spec;
        if !(spec.dimensions.is_empty() || spec.include_all_dimensions || spec.use_schema_discovery)
        {
            return Ok(());
        }
        for name in self.undiscovered_columns()? {
            if let Some(metric) = self
                .source_metric(name)
                .filter(|_| self.spec.metrics_spec.is_empty())
            {
                let kept = self.kept_metric(metric, stored_types);
                kept.map_err(|e| e.at(format!("metric `{name}`")))?;
                continue;
            }
            let mut dimension = DimensionSpec::new(name);
            if spec.use_schema_discovery {
                dimension.kind = Some(DimensionType::Auto);
            } else if !self.is_discovered_as_string(name) {
                continue;
            }
            self.dimension(dimension, Origin::Discovered)?;
        }
        Ok(())
    }

    /// Whether Druid's reader discovers a column at all. Warns of the values that it leaves out.
    fn is_discovered_as_string(&mut self, name: &String) -> bool {
        let Some(format) = &self.spec.input_format else {
            return true;
        };
        let field = self.input.field_with_name(name);
        let is_skipped = field.is_ok_and(|field| format.skips_column(field));
        let what = match format {
            _ if is_skipped => "Parquet's lists, structs and maps",
            InputFormat::Json { nested_columns } if nested_columns.contains(name) => {
                "objects and nested lists"
            }
            _ => return true,
        };
        self.warn(format!(
            "column `{name}`: as in Druid, {what} are not discovered, and are left out; list it \
             as a dimension, set `useSchemaDiscovery`, or add it to `dimensionExclusions`"
        ));
        !is_skipped
    }

    fn source_metric(&self, name: &str) -> Option<&'a AggregatorSpec> {
        self.spec.source_metrics.iter().find(|it| it.name() == name)
    }

    fn kept_metric(
        &mut self,
        metric: &AggregatorSpec,
        stored_types: &BTreeMap<String, ColumnType>,
    ) -> Result<()> {
        if self.layout.rollup() {
            self.layout.spec.metrics_spec.push(metric.clone());
            return self.metric(metric, stored_types);
        }
        let field = self.source(metric.name())?;
        let field = field.ok_or_else(|| Error::invalid(self.no_such_column(metric.name())))?;
        self.copied_column(metric.name().into(), ColumnType::of(field)?)
    }

    /// The input columns that are not the time, a listed dimension, a metric, the values of a
    /// metric, or excluded.
    fn undiscovered_columns(&mut self) -> Result<Vec<&'a String>> {
        let spec = self.spec;
        let listed = spec.dimensions_spec.dimensions.iter().map(|d| &*d.name);
        let aggregated = spec.metrics_spec.iter().flat_map(|m| m.value_columns());
        // Druid also passes over a column that is only filtered on. Without its spec, none is lost.
        let filtered = spec.metrics_spec.iter().filter(|_| !spec.infer_types);
        let filtered = filtered.flat_map(AggregatorSpec::filter_columns);
        let used = listed
            .chain(aggregated)
            .chain(filtered)
            .chain([&*spec.timestamp_spec.column]);
        let mut taken: HashSet<String> = used
            .filter_map(|name| self.layout.sources.get(name).cloned())
            .chain(self.layout.metrics())
            .collect();
        for name in &spec.dimensions_spec.dimension_exclusions {
            match self.find(name)? {
                Some(field) => drop(taken.insert(field.name().clone())),
                // Specs that Druid prints exclude the time and the metrics by name.
                None if name == TIME_COLUMN || taken.contains(name) => {}
                None => self.warn(format!("nothing to exclude: {}", self.no_such_column(name))),
            }
        }
        if !taken.contains(TIME_COLUMN) && self.input.column_with_name(TIME_COLUMN).is_some() {
            self.warn(format!(
                "the input's `__time` is not stored: the time comes from `{}`",
                spec.timestamp_spec.column
            ));
        }
        let names = self.input.fields().iter().map(|field| field.name());
        Ok(names
            .filter(|n| *n != TIME_COLUMN && !taken.contains(*n))
            .collect())
    }

    fn dimension(&mut self, mut spec: DimensionSpec, origin: Origin) -> Result<()> {
        crate::nested::check_format_spec(spec.column_format_spec.as_ref())
            .map_err(|error| error.at("`columnFormatSpec`"))?;
        let absent = Field::new(&spec.name, DataType::Null, true);
        let field = self.source(&spec.name)?.unwrap_or_else(|| {
            let missing = self.no_such_column(&spec.name);
            self.warn(format!("dimension `{}` is null: {missing}", spec.name));
            &absent
        });
        let natural = match ColumnType::of(field) {
            Ok(natural) => natural,
            // Such as bytes, which Druid writes into a string column as base64.
            Err(_) if spec.kind.is_some() || !self.spec.infer_types => ColumnType::String,
            Err(error) => return Err(error),
        };
        let is_opaque = matches!(natural, ColumnType::Complex(_)) && !natural.is_json();
        let kind = match spec.kind {
            None | Some(DimensionType::Auto) if is_opaque => {
                return self.copied_column(spec.name, natural);
            }
            Some(kind) => kind,
            None if self.spec.infer_types => inferred_kind(&natural),
            None => DimensionType::String,
        };
        let lists = list_element(field.data_type()).is_some();
        let column_type = match kind {
            DimensionType::String => ColumnType::String,
            DimensionType::Long => ColumnType::Long,
            DimensionType::Float => ColumnType::Float,
            DimensionType::Double => ColumnType::Double,
            DimensionType::Json => ColumnType::json(),
            DimensionType::Auto => match &spec.cast_to_type {
                Some(stated) => auto_type(stated, false)?,
                None => auto_type(&natural, lists)?,
            },
        };
        if spec.kind.is_none() && kind != DimensionType::String && holds_decimals(field) {
            self.warn(format!(
                "the decimal column `{}` is stored as DOUBLE, which keeps about 15 digits",
                spec.name
            ));
        }
        let schema = self.spec;
        let defaults = [&schema.string_column_format_spec, &schema.string_defaults];
        for format in defaults.into_iter().flatten() {
            spec.apply_defaults(format)?;
        }
        let discovered_per_row = origin == Origin::Discovered
            && kind == DimensionType::String
            && matches!(schema.input_format, Some(InputFormat::Json { .. }));
        // A JSON field that held only objects was never discovered, so it leaves no empty column.
        let keeps_discovered = schema.infer_types
            || (schema.dimensions_spec.include_all_dimensions
                && !(discovered_per_row && natural.is_json()));
        let keep_if_empty = kind != DimensionType::String
            || (!schema.omit_empty_columns && (origin == Origin::Listed || keeps_discovered));
        self.layout.dimensions.push(Dimension {
            lists: kind == DimensionType::String && (lists || natural.is_json()),
            spec,
            kind,
            column_type,
            keep_if_empty,
            discovered_per_row,
        });
        Ok(())
    }

    fn copied_column(&mut self, name: String, column_type: ColumnType) -> Result<()> {
        if self.layout.rollup() {
            return Err(Error::invalid(format!(
                "column `{name}` holds {column_type}, which rows cannot be grouped by; add a metric \
                 that merges it, exclude the column, or turn rollup off"
            )));
        }
        let merged_by = self.source_metric(&name).cloned();
        let merged_by = merged_by.or_else(|| AggregatorSpec::merging(&name, &column_type));
        if merged_by.is_none() {
            let advice = "give the aggregator that merges it, as a metric";
            self.warn(format!(
                "column `{name}` holds {column_type} and has no aggregator, so a compaction in \
                 Druid would drop it; {advice}"
            ));
        }
        self.layout.metrics.push(Metric {
            name,
            column_type,
            merged_by,
        });
        Ok(())
    }

    fn finish(mut self) -> Result<Layout> {
        let mut seen = HashSet::new();
        for field in self.layout.stored_schema().fields() {
            let name = field.name();
            if name.is_empty() {
                return Err(Error::invalid(
                    "a column has an empty name; name it, or leave it out",
                ));
            }
            if !seen.insert(name.clone()) {
                return Err(Error::invalid(format!(
                    "two stored columns are named `{name}`; rename one, or leave it out"
                )));
            }
        }
        let read: HashSet<_> = self.layout.sources.values().collect();
        let names = self.input.fields().iter().map(|field| field.name());
        self.layout.input_columns = names.filter(|name| read.contains(name)).cloned().collect();
        Ok(self.layout)
    }
}

fn inferred_kind(natural: &ColumnType) -> DimensionType {
    match natural {
        ColumnType::Long => DimensionType::Long,
        ColumnType::Float => DimensionType::Float,
        ColumnType::Double => DimensionType::Double,
        ColumnType::String => DimensionType::String,
        ColumnType::Array(_) => DimensionType::Auto,
        ColumnType::Complex(_) => DimensionType::Json,
    }
}

/// An `auto` column has no floats, no multi-value strings and no arrays of arrays.
fn auto_type(wanted: &ColumnType, lists: bool) -> Result<ColumnType> {
    Ok(match wanted {
        ColumnType::Float => ColumnType::Double,
        ColumnType::String if lists => ColumnType::Array(Box::new(ColumnType::String)),
        ColumnType::Array(element) => match auto_type(element, false)? {
            ColumnType::Array(_) | ColumnType::Complex(_) => ColumnType::json(),
            scalar => ColumnType::Array(Box::new(scalar)),
        },
        ColumnType::Complex(_) if !wanted.is_json() => {
            return Err(Error::invalid(format!(
                "an `auto` column cannot hold {wanted}"
            )));
        }
        other => other.clone(),
    })
}

fn holds_decimals(field: &Field) -> bool {
    let values = list_element(field.data_type()).unwrap_or(field);
    values.data_type().is_numeric()
        && !values.data_type().is_integer()
        && !values.data_type().is_floating()
}
