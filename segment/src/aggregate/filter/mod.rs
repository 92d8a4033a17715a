//! The filters of `filtered` aggregators, applied to input rows with SQL's three-valued logic.

mod condition;
mod parse;

use arrow::array::{Array, AsArray, BooleanArray};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{and_kleene, not, or_kleene};
use arrow::datatypes::{DataType, Float32Type, Float64Type, Int64Type};

use crate::ingest::coerce::Source;
use crate::{ColumnType, InputRows, Result};
use condition::{Cell, Condition};

/// Druid's `DimFilter`.
#[derive(Debug, Clone)]
pub(crate) struct Filter(Node);

#[derive(Debug, Clone)]
enum Node {
    /// True if it is empty.
    And(Vec<Node>),
    /// False if it is empty.
    Or(Vec<Node>),
    Not(Box<Node>),
    /// Never unknown.
    IsTrue(Box<Node>),
    Column(String, Condition),
}

impl Filter {
    /// The names of the columns that it reads.
    pub(crate) fn columns(&self) -> Vec<&str> {
        self.0.columns()
    }

    /// The rows for which it is true.
    pub(crate) fn matches(&self, rows: &InputRows) -> Result<BooleanBuffer> {
        Ok(is_true(&self.0.evaluate(rows)?))
    }
}

impl Node {
    fn columns(&self) -> Vec<&str> {
        match self {
            Self::And(parts) | Self::Or(parts) => parts.iter().flat_map(Self::columns).collect(),
            Self::Not(inner) | Self::IsTrue(inner) => inner.columns(),
            Self::Column(name, _) => vec![name],
        }
    }

    /// Null stands for unknown.
    fn evaluate(&self, rows: &InputRows) -> Result<BooleanArray> {
        let all = |value| BooleanArray::from(vec![value; rows.num_rows()]);
        match self {
            Self::And(parts) => parts.iter().try_fold(all(true), |so_far, part| {
                Ok(and_kleene(&so_far, &part.evaluate(rows)?)?)
            }),
            Self::Or(parts) => parts.iter().try_fold(all(false), |so_far, part| {
                Ok(or_kleene(&so_far, &part.evaluate(rows)?)?)
            }),
            Self::Not(inner) => Ok(not(&inner.evaluate(rows)?)?),
            Self::IsTrue(inner) => Ok(is_true(&inner.evaluate(rows)?).into()),
            Self::Column(name, condition) => {
                let source = rows.source(name)?;
                let test = Test {
                    condition,
                    default_for_null: rows.has_default_for_null(),
                };
                if source.has_lists() {
                    test_lists(&source, test)
                } else {
                    test_values(&source, test)
                }
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Test<'a> {
    condition: &'a Condition,
    default_for_null: bool,
}

impl Test<'_> {
    /// `default` is the zero or the empty string that a null may be the same as.
    fn apply(self, cell: Option<Cell>, default: Cell) -> Option<bool> {
        if !self.default_for_null || cell.is_some_and(|cell| cell != default) {
            return self.condition.apply(cell);
        }
        self.condition
            .apply(None)
            .or(self.condition.apply(Some(default)))
    }
}

fn is_true(answers: &BooleanArray) -> BooleanBuffer {
    match answers.nulls() {
        Some(known) => answers.values() & known.inner(),
        None => answers.values().clone(),
    }
}

/// A row matches if any of its values does. An empty row counts as one null.
fn test_lists(source: &Source, test: Test) -> Result<BooleanArray> {
    let lists = source.split_lists(&mut |_, _| ())?;
    let (field, offsets, values, _) = lists.clone().into_parts();
    let answers = test_values(&Source::new(&field, &values)?, test)?;
    let any = |(row, ends): (usize, &[i32])| {
        let values = ends[0] as usize..ends[1] as usize;
        if lists.is_null(row) || values.is_empty() {
            return test.apply(None, Cell::Text(""));
        }
        if values
            .clone()
            .any(|i| answers.is_valid(i) && answers.value(i))
        {
            return Some(true);
        }
        values.clone().all(|i| answers.is_valid(i)).then_some(false)
    };
    Ok(offsets.windows(2).enumerate().map(any).collect())
}

fn test_values(source: &Source, test: Test) -> Result<BooleanArray> {
    let wanted = match source.data_type() {
        DataType::Float32 => ColumnType::Float,
        DataType::Timestamp(..) => ColumnType::Long,
        // Druid tests a boolean as the text `true`, unless the filter asks for a number.
        DataType::Boolean if test.condition.wants_numbers() => ColumnType::Long,
        integer if integer.is_integer() => ColumnType::Long,
        number if number.is_numeric() => ColumnType::Double,
        _ => ColumnType::String,
    };
    // What cannot be compared, such as a list within a list, is unknown.
    let values = source.to_type(&wanted, &mut |_, _| ())?;
    fn each<'a, T: Default>(
        values: impl IntoIterator<Item = Option<T>>,
        cell: impl Fn(T) -> Cell<'a>,
        test: Test,
    ) -> BooleanArray {
        let cells = values.into_iter().map(|value| value.map(&cell));
        let default = cell(T::default());
        cells.map(|cell| test.apply(cell, default)).collect()
    }
    Ok(match wanted {
        ColumnType::Long => each(values.as_primitive::<Int64Type>(), Cell::Long, test),
        ColumnType::Float => each(values.as_primitive::<Float32Type>(), Cell::Float, test),
        ColumnType::Double => each(values.as_primitive::<Float64Type>(), Cell::Double, test),
        _ => each(values.as_string::<i32>(), Cell::Text, test),
    })
}
