//! Functions of multi-value strings. They take single strings too, since a column is a list only
//! where some segment has a row with several values.

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, BooleanArray, Int64Array, ListArray};
use datafusion::arrow::compute::{cast, nullif};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::logical_expr::ReturnFieldArgs;
use ovate_segment::ColumnType;

use super::plain::{Call, Outcome, PlainFunction};

pub(super) fn functions() -> Vec<PlainFunction> {
    let long = |_: &ReturnFieldArgs| Ok(ColumnType::Long.field("", false));
    let array = |_: &ReturnFieldArgs| Ok(string_array().field("", false));
    vec![
        PlainFunction::new("MV_CONTAINS(values, wanted)", truth, |call| {
            search(call, Match::All)
        }),
        PlainFunction::new("MV_OVERLAP(values, wanted)", truth, |call| {
            search(call, Match::Any)
        }),
        PlainFunction::new("MV_LENGTH(values)", long, length),
        PlainFunction::new("MV_TO_ARRAY(values)", array, |call| {
            Ok(Arc::new(with_nulls(lists(call, 0)?)?))
        }),
    ]
}

pub(super) fn truth(_: &ReturnFieldArgs) -> Outcome<Field> {
    Ok(Field::new("", DataType::Boolean, true))
}

fn string_array() -> ColumnType {
    ColumnType::Array(Box::new(ColumnType::String))
}

#[derive(Clone, Copy)]
enum Match {
    All,
    Any,
}

fn search(call: &Call, needed: Match) -> Outcome {
    let (values, wanted) = (lists(call, 0)?, lists(call, 1)?);
    let found = (0..call.rows()).map(|row| {
        let is_present = |string| strings(&values, row).any(|value| value == string);
        let is_found = match needed {
            Match::All => strings(&wanted, row).all(is_present),
            Match::Any => strings(&wanted, row).any(is_present),
        };
        // As with `=`, a null row neither matches nor fails to.
        (is_found || !is_null_row(&values, row)).then_some(is_found)
    });
    Ok(Arc::new(found.collect::<BooleanArray>()))
}

fn length(call: &Call) -> Outcome {
    let values = with_nulls(lists(call, 0)?)?;
    let lengths = values
        .offsets()
        .lengths()
        .map(|length| length as i64)
        .collect();
    Ok(Arc::new(Int64Array::new(lengths, values.nulls().cloned())))
}

pub(super) fn lists(call: &Call, index: usize) -> Outcome<ListArray> {
    let mut column = call.column(index)?;
    if !column.data_type().is_nested() {
        column = cast(&column, &DataType::Utf8)?;
    }
    Ok(cast(&column, &string_array().data_type())?
        .as_list()
        .clone())
}

fn strings(lists: &ListArray, row: usize) -> impl Iterator<Item = Option<&str>> {
    let (strings, offsets) = (lists.values().as_string::<i32>(), lists.value_offsets());
    let range = if lists.is_null(row) {
        0..0
    } else {
        offsets[row] as usize..offsets[row + 1] as usize
    };
    range.map(|index| strings.is_valid(index).then(|| strings.value(index)))
}

/// Druid does not tell null, `[]` and `[null]` apart.
fn is_null_row(lists: &ListArray, row: usize) -> bool {
    let mut strings = strings(lists, row);
    strings.next().flatten().is_none() && strings.next().is_none()
}

fn with_nulls(lists: ListArray) -> Outcome<ListArray> {
    let is_null: BooleanArray = (0..lists.len())
        .map(|row| is_null_row(&lists, row))
        .collect();
    Ok(nullif(&lists, &is_null)?.as_list().clone())
}
