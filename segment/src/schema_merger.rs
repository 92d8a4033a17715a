//! One schema for many segments.

use std::collections::HashMap;
use std::mem::discriminant;

use arrow::datatypes::{Field, Schema};

use crate::{ColumnType, Error, Result, TIME_COLUMN, time_field};

/// Marks the field of a column that has no value in its segment.
pub(crate) const ALL_NULL_KEY: &str = "druid.allNull";

/// Builds the union of segments' schemas: `__time`, then each column where it was first seen.
///
/// Different numbers widen to `DOUBLE`, a number with a string to `STRING`, and a single value with
/// a multi-value string to a list. The elements of arrays widen likewise. As in Druid, a scalar with
/// an array widens to an array, and any of these with JSON to JSON. Any other mix is an error. A
/// column with no values, whose type was only a guess, makes no other an array or JSON.
#[derive(Debug, Default)]
pub struct SchemaMerger {
    columns: Vec<MergedColumn>,
    positions: HashMap<String, usize>,
}

#[derive(Debug)]
struct MergedColumn {
    name: String,
    column_type: ColumnType,
    multi_value: bool,
    all_null: bool,
    /// A segment in which the column has `column_type`, or the narrower type that it grew from.
    example: (String, ColumnType),
}

impl SchemaMerger {
    /// A merger that has seen no segment.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the schema of one segment, whose name is used in errors.
    pub fn add(&mut self, segment: &str, schema: &Schema) -> Result<()> {
        let mut fields = schema.fields().iter().filter(|f| f.name() != TIME_COLUMN);
        fields.try_for_each(|field| self.add_field(segment, field))
    }

    fn add_field(&mut self, segment: &str, field: &Field) -> Result<()> {
        let (name, column_type) = (field.name(), ColumnType::of(field)?);
        let added = MergedColumn {
            name: name.clone(),
            example: (segment.to_owned(), column_type.clone()),
            column_type,
            multi_value: ColumnType::is_multi_value(field),
            all_null: field.metadata().contains_key(ALL_NULL_KEY),
        };
        let Some(&position) = self.positions.get(name) else {
            self.positions.insert(name.clone(), self.columns.len());
            self.columns.push(added);
            return Ok(());
        };
        let column = &mut self.columns[position];
        let is_guess = (column.all_null || added.all_null)
            && discriminant(&column.column_type) != discriminant(&added.column_type);
        let common = common_type(&column.column_type, &added.column_type);
        match common.filter(|it| !is_guess || it.is_numeric() || *it == ColumnType::String) {
            Some(common) => {
                column.column_type = common;
                column.multi_value |= added.multi_value;
                if column.all_null && !added.all_null {
                    (column.all_null, column.example) = (false, added.example);
                }
            }
            None if added.all_null => {}
            None if column.all_null => *column = added,
            None => {
                let (other_segment, other_type) = &column.example;
                return Err(Error::invalid(format!(
                    "column `{name}` is {other_type} in segment `{other_segment}` and {} in \
                     segment `{segment}`; read their intervals separately",
                    added.column_type
                )));
            }
        }
        Ok(())
    }

    /// The merged schema.
    pub fn finish(self) -> Schema {
        let fields = self.columns.into_iter();
        let fields = fields.map(|column| column.column_type.field(column.name, column.multi_value));
        Schema::new([time_field()].into_iter().chain(fields).collect::<Vec<_>>())
    }
}

/// The type that holds the values of both, if there is one.
pub(crate) fn common_type(a: &ColumnType, b: &ColumnType) -> Option<ColumnType> {
    use ColumnType::{Array, Complex, Double, String};
    match (a, b) {
        _ if a == b => Some(a.clone()),
        _ if a.is_numeric() && b.is_numeric() => Some(Double),
        (String, other) | (other, String) if other.is_numeric() => Some(String),
        (Complex(a), Complex(b)) if sketch_family(a) == sketch_family(b) => {
            Some(Complex(sketch_family(a).to_owned()))
        }
        (Complex(_), Complex(_)) => None,
        (complex @ Complex(_), _) | (_, complex @ Complex(_)) => {
            complex.is_json().then(ColumnType::json)
        }
        (Array(a), Array(b)) => common_type(a, b).map(array_of),
        (Array(element), scalar) | (scalar, Array(element)) => {
            common_type(element, scalar).map(array_of)
        }
        _ => None,
    }
}

/// An array of JSON values is itself JSON.
fn array_of(element: ColumnType) -> ColumnType {
    match element.is_json() {
        true => element,
        false => ColumnType::Array(Box::new(element)),
    }
}

/// Druid has stored the same sketch under the names of its building and merging aggregators.
fn sketch_family(name: &str) -> &str {
    match name {
        "thetaSketchBuild" | "thetaSketchMerge" => "thetaSketch",
        "HLLSketchBuild" | "HLLSketchMerge" => "HLLSketch",
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn merge(a: Field, b: Field) -> Result<Field> {
        let mut merger = SchemaMerger::new();
        merger.add("one", &Schema::new(vec![time_field(), a]))?;
        merger.add("two", &Schema::new(vec![time_field(), b]))?;
        Ok(merger.finish().field(1).clone())
    }

    fn field(signature: &str) -> Field {
        let column_type: ColumnType = signature.trim_end_matches('*').parse().unwrap();
        column_type.field("c", signature.ends_with('*'))
    }

    #[test]
    fn widens_either_way_round() {
        for [a, b, merged] in [
            ["LONG", "DOUBLE", "DOUBLE"],
            ["LONG", "FLOAT", "DOUBLE"],
            ["FLOAT", "STRING", "STRING"],
            ["ARRAY<LONG>", "ARRAY<DOUBLE>", "ARRAY<DOUBLE>"],
            ["STRING", "STRING*", "STRING*"],
            ["LONG", "STRING*", "STRING*"],
            ["STRING", "ARRAY<LONG>", "ARRAY<STRING>"],
            ["STRING*", "ARRAY<STRING>", "ARRAY<STRING>"],
            ["DOUBLE", "ARRAY<LONG>", "ARRAY<DOUBLE>"],
            ["LONG", "COMPLEX<json>", "COMPLEX<json>"],
            ["ARRAY<LONG>", "COMPLEX<json>", "COMPLEX<json>"],
            [
                "COMPLEX<thetaSketchBuild>",
                "COMPLEX<thetaSketch>",
                "COMPLEX<thetaSketch>",
            ],
        ] {
            assert_eq!(merge(field(a), field(b)).unwrap(), field(merged));
            assert_eq!(merge(field(b), field(a)).unwrap(), field(merged));
        }
    }

    #[test]
    fn a_conflict_names_both_segments() {
        let error = merge(field("STRING*"), field("COMPLEX<variance>"))
            .unwrap_err()
            .to_string();
        assert!(error.contains("STRING in segment `one` and COMPLEX<variance> in segment `two`"));
    }
}
