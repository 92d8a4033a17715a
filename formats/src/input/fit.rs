//! Lets the types that a write states decide how text is read.

use std::collections::{HashMap, HashSet};

use arrow::datatypes::{DataType, FieldRef};
use ovate_common::Result;
use ovate_segment::time::TimestampFormat;
use ovate_segment::{ColumnType, DataSchema, DimensionType, InputFormat};

use super::text::TextPart;
use super::time_units::unit_warning;
use super::union::Column;
use super::{InputPlan, Part};
use crate::output::is_json;

/// What a write makes of a column.
#[derive(Clone, Copy, PartialEq)]
enum Use {
    /// Whatever its natural type is.
    Inferred,
    /// Strings: `1.50` in a CSV file must not become `1.5`, nor JSON's `1` become `1.0`.
    Text,
    /// Values that each keep their own kind, or are converted one by one.
    Values,
    /// The same, but a mix of whole numbers and fractions may come as doubles, which is faster.
    Measures,
    /// The time, or nothing.
    Other,
}

impl InputPlan {
    /// The reader with which Druid would read these inputs, if they all have one format. CSV has
    /// none here: its values are only text, and its headers are matched leniently.
    pub fn druid_format(&self) -> Option<InputFormat> {
        let all = |test: fn(&Part) -> bool| self.splits.iter().all(|it| test(&it.piece.part));
        if all(|part| matches!(part, Part::Parquet(_))) {
            return Some(InputFormat::Parquet);
        }
        if all(|part| matches!(part, Part::Table { .. })) {
            return Some(InputFormat::Delta);
        }
        let nested = self.union.columns().filter(|it| is_json(&it.natural));
        all(|part| matches!(part, Part::Text(text) if text.is_json())).then(|| InputFormat::Json {
            nested_columns: nested.map(|column| column.name().clone()).collect(),
        })
    }

    /// The column that a metric or a dimension of `spec` reads.
    fn column_for(&self, spec: &DataSchema, name: &str) -> Option<&Column> {
        let is_listed = |column: &&Column| {
            let mut listed = spec.dimensions_spec.dimensions.iter();
            listed.any(|dimension| dimension.name == *column.name())
        };
        let is_lenient = spec.input_format.is_none() || name == spec.timestamp_spec.column;
        let near = || {
            self.union
                .column_like(name)
                .filter(|it| is_lenient && !is_listed(it))
        };
        self.union.column(name).or_else(near)
    }

    /// Changes [`schema`](Self::schema) so that no value is altered on its way to the type that
    /// `spec` states, and settles whether the timestamps have the day or the month first.
    pub fn fit_to(&mut self, spec: &DataSchema) -> Result<()> {
        let stated = self.stated_uses(spec);
        let found = &spec.dimensions_spec;
        let discovered = if found.use_schema_discovery {
            Use::Values
        } else if found.include_all_dimensions || found.dimensions.is_empty() {
            unstated(spec)
        } else {
            Use::Other
        };
        let use_of = |column: &Column| stated.get(column.name()).copied().unwrap_or(discovered);
        self.schema = self
            .union
            .schema(|column| field_for(column, use_of(column)));
        for column in self.union.columns() {
            if use_of(column) != Use::Inferred {
                self.warnings
                    .retain(|warning| Some(warning) != column.note.as_ref());
            }
        }
        let numbers = self.used_only_as_numbers(spec);
        self.text_parts()
            .for_each(|part| part.respell_numbers(&numbers));
        match spec.timestamp_spec.format == TimestampFormat::default() {
            true => self.settle_times(&spec.timestamp_spec.column, !spec.infer_types),
            false => Ok(()),
        }
    }

    /// By the input's own names. Where a column has several uses, the dimension's wins.
    fn stated_uses(&self, spec: &DataSchema) -> HashMap<String, Use> {
        let format = &spec.timestamp_spec.format;
        let time = match format.data_type() {
            // To a pattern, `2024.10` is not `2024.1`.
            DataType::Utf8 if !format.is_auto() => Use::Text,
            _ => Use::Other,
        };
        let metrics = spec.metrics_spec.iter().filter_map(|metric| {
            let purpose = match metric.kind().starts_with("string") {
                true => Use::Text,
                false => Use::Measures,
            };
            Some((metric.field_name().ok()?, purpose))
        });
        let dimensions = spec.dimensions_spec.dimensions.iter().map(|dimension| {
            let purpose = match dimension.kind {
                None => unstated(spec),
                Some(DimensionType::String) => Use::Text,
                Some(_) if dimension.cast_to_type == Some(ColumnType::String) => Use::Text,
                Some(DimensionType::Float | DimensionType::Double) => Use::Measures,
                Some(_) => Use::Values,
            };
            (dimension.name.as_str(), purpose)
        });
        metrics
            .chain([(spec.timestamp_spec.column.as_str(), time)])
            .chain(dimensions)
            .filter_map(|(name, purpose)| {
                Some((self.column_for(spec, name)?.name().clone(), purpose))
            })
            .collect()
    }

    /// The columns that come as text, because of a stray word, and that nothing wants as text.
    fn used_only_as_numbers(&self, spec: &DataSchema) -> Vec<String> {
        use DimensionType::{Double, Float, Long};
        let metrics = spec.metrics_spec.iter().filter_map(|metric| {
            let is_of = |kind: &&str| metric.kind().starts_with(kind);
            let is_number = ["long", "float", "double"].iter().any(is_of);
            Some((metric.field_name().ok()?, is_number))
        });
        let dimensions = spec.dimensions_spec.dimensions.iter();
        let dimensions =
            dimensions.map(|it| (&*it.name, matches!(it.kind, Some(Long | Float | Double))));
        let (mut numbers, mut others) = (HashSet::new(), HashSet::new());
        for (name, is_number) in metrics.chain(dimensions) {
            let found = self.column_for(spec, name).map(Column::name);
            if is_number { &mut numbers } else { &mut others }.extend(found);
        }
        let is_text = |name: &&&String| {
            let field = self.schema.field_with_name(name);
            field.is_ok_and(|field| *field.data_type() == DataType::Utf8 && !is_json(field))
        };
        let texts = numbers.difference(&others).filter(is_text);
        texts.map(|name| name.to_string()).collect()
    }

    fn text_parts(&mut self) -> impl Iterator<Item = &mut TextPart> {
        let parts = self.splits.iter_mut().map(|split| &mut split.piece.part);
        parts.filter_map(|part| match part {
            Part::Text(part) => Some(&mut **part),
            _ => None,
        })
    }

    /// `as_druid` says that a spec was given, whose dates are read as Druid reads them.
    fn settle_times(&mut self, name: &str, as_druid: bool) -> Result<()> {
        let Some(column) = self.union.column_like(name) else {
            return Ok(());
        };
        let first_number = column.first_number.as_deref();
        self.warnings.extend(first_number.and_then(unit_warning));
        self.warnings.extend(column.dates.warning(as_druid));
        if let Some(dates) = column.dates.verdict(column.name(), as_druid)? {
            self.text_parts()
                .for_each(|part| part.respell_dates(&dates));
        }
        Ok(())
    }
}

fn unstated(spec: &DataSchema) -> Use {
    if spec.infer_types {
        Use::Inferred
    } else {
        Use::Text
    }
}

fn field_for(column: &Column, purpose: Use) -> &FieldRef {
    let is_mixed = is_json(&column.written);
    let keep_written = match purpose {
        Use::Inferred | Use::Other => false,
        Use::Text => true,
        Use::Values => is_mixed,
        Use::Measures => is_mixed && *column.natural.data_type() != DataType::Float64,
    };
    if keep_written {
        &column.written
    } else {
        &column.natural
    }
}
