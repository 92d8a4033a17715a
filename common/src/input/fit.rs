//! Lets the types that a write states decide how text is read.

use std::collections::HashMap;

use arrow::datatypes::{DataType, FieldRef};
use chrono::NaiveDate;
use ovate_segment::time::TimestampFormat;
use ovate_segment::{DataSchema, DimensionType};

use super::union::Column;
use super::{InputPlan, Part};
use crate::Result;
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
        match spec.timestamp_spec.format == TimestampFormat::default() {
            true => self.settle_times(&spec.timestamp_spec.column),
            false => Ok(()),
        }
    }

    /// By the input's own names. Where a column has several uses, the dimension's wins.
    fn stated_uses(&self, spec: &DataSchema) -> HashMap<String, Use> {
        let time = (spec.timestamp_spec.column.as_str(), Use::Other);
        let metrics = spec
            .metrics_spec
            .iter()
            .filter_map(|metric| metric.field_name().ok());
        let dimensions = spec.dimensions_spec.dimensions.iter().map(|dimension| {
            let purpose = match dimension.kind {
                None => unstated(spec),
                Some(DimensionType::String) => Use::Text,
                Some(DimensionType::Float | DimensionType::Double) => Use::Measures,
                Some(_) => Use::Values,
            };
            (dimension.name.as_str(), purpose)
        });
        metrics
            .map(|name| (name, Use::Measures))
            .chain([time])
            .chain(dimensions)
            .filter_map(|(name, purpose)| {
                Some((self.union.column_like(name)?.name().clone(), purpose))
            })
            .collect()
    }

    fn settle_times(&mut self, name: &str) -> Result<()> {
        let Some(column) = self.union.column_like(name) else {
            return Ok(());
        };
        self.warnings.extend(unit_warning(column));
        if let Some(dates) = column.dates.verdict(column.name())? {
            for split in &mut self.splits {
                if let Part::Text(part) = &mut split.piece.part {
                    part.respell_dates(&dates);
                }
            }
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

/// Druid's `auto` reads any number as milliseconds, which puts these in January 1970.
fn unit_warning(column: &Column) -> Option<String> {
    let value = column.first_value.as_deref()?.trim();
    let is_date = NaiveDate::parse_from_str(value, "%Y%m%d").is_ok();
    let (likeness, format) = match value.parse::<f64>().ok()? {
        19e6..22e6 if is_date => ("a date", "yyyyMMdd"),
        5e8..5e9 => ("seconds", "posix"),
        _ => return None,
    };
    Some(format!(
        "the timestamp `{value}` is read as milliseconds, so in 1970; if it is {likeness}, set \
         `writer.timestampFormat={format}`"
    ))
}
