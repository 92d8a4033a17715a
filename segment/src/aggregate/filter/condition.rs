//! What a filter asks of one value.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::collections::HashSet;

use arrow::datatypes::Int64Type;
use regex::Regex;

use crate::ingest::number::{Number, NumberText};
use crate::java;

/// One input value that is not null.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Cell<'a> {
    Long(i64),
    Float(f32),
    Double(f64),
    Text(&'a str),
}

impl<'a> Cell<'a> {
    fn text(self) -> Cow<'a, str> {
        match self {
            Self::Long(value) => value.to_string().into(),
            Self::Float(value) => java::float_to_string(value).into(),
            Self::Double(value) => java::double_to_string(value).into(),
            Self::Text(text) => text.into(),
        }
    }

    /// The cell as a number, if it is one or spells one.
    fn number(self) -> Option<Cell<'static>> {
        match self {
            Self::Long(value) => Some(Cell::Long(value)),
            Self::Float(value) => Some(Cell::Float(value)),
            Self::Double(value) => Some(Cell::Double(value)),
            Self::Text(text) => Int64Type::parse(text, NumberText::Exact)
                .map(Cell::Long)
                .or_else(|| java::parse_double(text).map(Cell::Double)),
        }
    }
}

/// A value in a filter.
#[derive(Debug, Clone)]
pub(super) struct Literal {
    text: String,
    long: Option<i64>,
    double: Option<f64>,
}

impl Literal {
    pub(super) fn new(text: String) -> Self {
        Self {
            long: Int64Type::parse(&text, NumberText::Exact),
            double: java::parse_double(&text),
            text,
        }
    }

    /// How a cell compares as a number, if both are numbers. Against a float the literal is
    /// rounded first, so that `0.1` finds the float that was written that way.
    fn compare_number(&self, cell: Cell) -> Option<Ordering> {
        let double = self.double?;
        Some(match (cell.number()?, self.long) {
            (Cell::Long(value), Some(long)) => value.cmp(&long),
            (Cell::Long(value), None) => java::compare_doubles(value as f64, double),
            (Cell::Float(value), _) => java::compare_doubles(value.into(), (double as f32).into()),
            (Cell::Double(value), _) => java::compare_doubles(value, double),
            (Cell::Text(_), _) => return None,
        })
    }

    fn compare(&self, cell: Cell, order: Order) -> Ordering {
        let as_text = || java::compare_utf16(cell.text().as_bytes(), self.text.as_bytes());
        let units = |text: &str| text.encode_utf16().count();
        match order.for_cell(cell) {
            Order::Numeric => self.compare_number(cell).unwrap_or_else(|| {
                // What is not a number comes before every number.
                let is_number = cell.number().is_some();
                is_number.cmp(&self.double.is_some()).then_with(as_text)
            }),
            Order::Length => (units(&cell.text()).cmp(&units(&self.text))).then_with(as_text),
            Order::Text | Order::OfColumn => as_text(),
        }
    }
}

/// How a cell is compared with a literal.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    Text,
    Numeric,
    /// Shorter text first.
    Length,
    /// As numbers if the cell is one, else as text.
    OfColumn,
}

impl Order {
    fn for_cell(self, cell: Cell) -> Self {
        match (self, cell) {
            (Self::OfColumn, Cell::Text(_)) => Self::Text,
            (Self::OfColumn, _) => Self::Numeric,
            (order, _) => order,
        }
    }
}

#[derive(Debug, Clone)]
pub(super) struct Bound {
    pub(super) value: Literal,
    pub(super) open: bool,
}

#[derive(Debug, Clone)]
pub(super) enum Condition {
    OneOf {
        texts: HashSet<String, foldhash::fast::RandomState>,
        /// The values that are numbers, in ascending order.
        numbers: Vec<Literal>,
        null: bool,
        order: Order,
    },
    Between {
        lower: Option<Bound>,
        upper: Option<Bound>,
        order: Order,
    },
    Matches(Regex),
}

impl Condition {
    pub(super) fn one_of(values: Vec<Option<String>>, order: Order) -> Self {
        let literals = values.iter().flatten().cloned().map(Literal::new);
        let mut numbers: Vec<_> = literals.filter(|value| value.double.is_some()).collect();
        numbers.sort_by(|a, b| {
            let [left, right] = [a, b].map(|value| value.double.unwrap_or_default());
            java::compare_doubles(left, right).then(a.long.cmp(&b.long))
        });
        Self::OneOf {
            null: values.contains(&None),
            texts: values.into_iter().flatten().collect(),
            numbers,
            order,
        }
    }

    pub(super) fn wants_numbers(&self) -> bool {
        match self {
            Self::OneOf { order, .. } | Self::Between { order, .. } => *order == Order::Numeric,
            Self::Matches(_) => false,
        }
    }

    /// `None` is a null going in, and "unknown" coming out.
    pub(super) fn apply(&self, cell: Option<Cell>) -> Option<bool> {
        let Some(cell) = cell else {
            return matches!(self, Self::OneOf { null: true, .. }).then_some(true);
        };
        Some(match self {
            Self::OneOf { numbers, order, .. } if order.for_cell(cell) == Order::Numeric => {
                let place = |value: &Literal| value.compare(cell, Order::Numeric).reverse();
                numbers.binary_search_by(place).is_ok()
            }
            Self::OneOf { texts, .. } => texts.contains(cell.text().as_ref()),
            Self::Between {
                lower,
                upper,
                order,
            } => {
                let is_on = |side: Ordering, bound: &Option<Bound>| {
                    bound.as_ref().is_none_or(|bound| {
                        let found = bound.value.compare(cell, *order);
                        found == side || found.is_eq() && !bound.open
                    })
                };
                is_on(Ordering::Greater, lower) && is_on(Ordering::Less, upper)
            }
            Self::Matches(pattern) => pattern.is_match(&cell.text()),
        })
    }
}
