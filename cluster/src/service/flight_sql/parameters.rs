//! Puts a prepared statement's values into its text, as literals.
//!
//! The query is then planned as if it had been written so: its conditions prune segments, and a
//! value can stand where a function needs a constant.

use std::ops::Range;
use std::panic::AssertUnwindSafe;

use arrow_flight::FlightData;
use arrow_flight::decode::FlightRecordBatchStream;
use arrow_flight::error::FlightError;
use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Schema};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};
use futures::{FutureExt, StreamExt, TryStreamExt, future, stream};
use ovate_common::{Error, Result};
use ovate_coordinator::words::count;
use tonic::{Status, Streaming};

use super::results::plain_type;
use super::{malformed, status};

const MAX_PARAMETERS: usize = 65_535;

/// A parameter can be named many times, so a small request could make a huge query.
const MAX_FILLED_BYTES: usize = 2 << 20;

/// A query, and where its `?` or `$1` stand.
pub(super) struct Template<'a> {
    query: &'a str,
    /// The bytes of each placeholder, and its parameter's number, from 1.
    holes: Vec<(Range<usize>, usize)>,
}

impl<'a> Template<'a> {
    pub(super) fn parse(query: &'a str) -> Result<Self> {
        let tokens = Tokenizer::new(&GenericDialect, query).tokenize_with_location();
        let mut places = places(query);
        let (mut holes, mut unnumbered) = (Vec::new(), 0);
        for token in tokens.map_err(Error::usage_from)? {
            let Token::Placeholder(name) = token.token else {
                continue;
            };
            let number = match name.as_str() {
                "?" => {
                    unnumbered += 1;
                    Some(unnumbered)
                }
                _ => name[1..].parse().ok(),
            };
            let number = number.filter(|it| (1..=MAX_PARAMETERS).contains(it));
            let start = places.find(|(place, _)| *place == token.span.start);
            let (Some(number), Some((_, start))) = (number, start) else {
                return Err(Error::usage(format!(
                    "`{name}` is not a parameter; write `?`, or `$1` to `${MAX_PARAMETERS}`"
                )));
            };
            holes.push((start..start + name.len(), number));
        }
        if unnumbered != 0 && unnumbered != holes.len() {
            return Err(Error::usage("write all parameters as `?`, or number all"));
        }
        // The parser reads the inside of such a comment, where a value could close it.
        if !holes.is_empty() && query.contains("/*!") {
            return Err(Error::usage("a query with parameters cannot hold `/*!`"));
        }
        Ok(Self { query, holes })
    }

    pub(super) fn parameters(&self) -> usize {
        self.holes.iter().map(|hole| hole.1).max().unwrap_or(0)
    }

    /// The query with `$1`, `$2` and so on, which the planner can tell apart.
    pub(super) fn numbered(&self) -> String {
        self.with(|number| format!("${number}"))
    }

    /// The query with the one row of `values`.
    pub(super) fn fill(&self, values: &RecordBatch) -> Result<String> {
        if values.num_columns() != self.parameters() {
            return Err(Error::usage(format!(
                "the statement has {}, and was given {}",
                count(self.parameters(), "parameter"),
                count(values.num_columns(), "value"),
            )));
        }
        let literals = (1..).zip(values.columns()).map(|(number, column)| {
            let plain = cast(column, &plain_type(column.data_type()))?;
            literal(&plain, 0).map_err(|error| error.at(format_args!("parameter {number}")))
        });
        let literals = literals.collect::<Result<Vec<_>>>()?;
        let lengths = self.holes.iter().map(|hole| literals[hole.1 - 1].len());
        if lengths.sum::<usize>() > MAX_FILLED_BYTES {
            return Err(Error::usage(
                "the parameters take more than 2 MiB; put the values in a file, and join it",
            ));
        }
        Ok(self.with(|number| literals[number - 1].clone()))
    }

    fn with(&self, text: impl Fn(usize) -> String) -> String {
        let (mut filled, mut done) = (String::new(), 0);
        for (hole, number) in &self.holes {
            // The spaces keep it from joining a token beside it.
            filled += &format!("{} {} ", &self.query[done..hole.start], text(*number));
            done = hole.end;
        }
        filled + &self.query[done..]
    }
}

/// Each character's line and column, as the tokenizer counts them, with its offset.
fn places(text: &str) -> impl Iterator<Item = (Location, usize)> {
    let mut next = Location::new(1, 1);
    text.char_indices().map(move |(offset, character)| {
        let place = next;
        next = match character {
            '\n' => Location::new(place.line + 1, 1),
            _ => Location::new(place.line, place.column + 1),
        };
        (place, offset)
    })
}

/// SQL for one value of an array of a [plain type](plain_type).
fn literal(values: &dyn Array, row: usize) -> Result<String> {
    let data_type = values.data_type();
    if data_type.is_null() || values.is_null(row) {
        return Ok("NULL".into());
    }
    if let Some(lists) = values.as_list_opt::<i32>() {
        let items = lists.value(row);
        let items = (0..items.len()).map(|item| literal(&items, item));
        return Ok(format!(
            "make_array({})",
            items.collect::<Result<Vec<_>>>()?.join(", ")
        ));
    }
    let formatter = ArrayFormatter::try_new(values, &FormatOptions::new())?;
    let text = formatter.value(row).try_to_string()?;
    let double = values.as_primitive_opt::<Float64Type>();
    let is_number = data_type.is_integer() || double.is_some_and(|it| it.value(row).is_finite());
    Ok(match data_type {
        // A cast that follows would bind tighter than the sign.
        _ if is_number && text.starts_with('-') => format!("({text})"),
        _ if is_number => text,
        DataType::Boolean => text,
        DataType::Utf8 => quoted(&text),
        DataType::Binary | DataType::FixedSizeBinary(_) => format!("X'{text}'"),
        DataType::Duration(_) => return Err(unfit(data_type)),
        _ if data_type.is_numeric() || data_type.is_temporal() => {
            let name = data_type.to_string();
            format!("arrow_cast({}, {})", quoted(&text), quoted(&name))
        }
        _ => return Err(unfit(data_type)),
    })
}

/// In this dialect a backslash escapes nothing.
fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

fn unfit(data_type: &DataType) -> Error {
    Error::usage(format!(
        "a {data_type} cannot be bound; pass it as text, and cast it in the query"
    ))
}

/// The one row of values that a client sends, or no columns if it sends none.
pub(super) async fn receive(
    first: FlightData,
    rest: Streaming<FlightData>,
) -> Result<RecordBatch, Status> {
    let messages = stream::iter([Ok(first)]).chain(rest);
    // A client may send the command in a message of its own.
    let messages = messages.try_filter(|it| future::ready(!it.data_header.is_empty()));
    let batches = FlightRecordBatchStream::new_from_flight_data(messages.err_into());
    let batches = batches.try_filter(|it| future::ready(it.num_rows() > 0));
    // Arrow's decoder panics on some malformed messages.
    let received = AssertUnwindSafe(batches.take(2).try_collect::<Vec<_>>()).catch_unwind();
    match received.await {
        Ok(Ok(batches)) => match batches.as_slice() {
            [] => Ok(RecordBatch::new_empty(Schema::empty().into())),
            [values] if values.num_rows() == 1 => Ok(values.clone()),
            _ => Err(status(Error::usage(
                "a query takes one row of parameters; run it once for each",
            ))),
        },
        Ok(Err(FlightError::Tonic(status))) => Err(*status),
        _ => Err(malformed("stream of parameters")),
    }
}
