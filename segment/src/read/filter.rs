//! Answers a [`Predicate`] once for each dictionary value, rather than once for each row.

use std::ops::{Range, RangeBounds};

use arrow::array::{BooleanBufferBuilder, StringArray};
use arrow::buffer::BooleanBuffer;
use arrow::compute::kernels::comparison::like;

use super::ReadOptions;
use super::selection::Readers;
use crate::codec::GenericIndexed;
use crate::column::{StringColumn, in_column};
use crate::java::compare_utf16;
use crate::{ColumnType, Predicate, Result};

/// About how much of a dictionary `LIKE` decodes at a time.
const LIKE_BYTES: usize = 1 << 20;

/// A bit for each of `rows`, clear only where `predicate` is surely not true.
pub(super) fn possible_rows(
    readers: &mut Readers<'_>,
    options: &ReadOptions,
    predicate: &Predicate,
    rows: Range<usize>,
) -> Result<BooleanBuffer> {
    Filter {
        readers,
        options,
        rows,
    }
    .may_be(true, predicate)
}

struct Filter<'a, 'segment> {
    readers: &'a mut Readers<'segment>,
    options: &'a ReadOptions,
    rows: Range<usize>,
}

impl Filter<'_, '_> {
    /// The rows for which `predicate` may have the value `truth`. Where it is null, it has neither.
    fn may_be(&mut self, truth: bool, predicate: &Predicate) -> Result<BooleanBuffer> {
        match predicate {
            Predicate::Not(inner) => self.may_be(!truth, inner),
            Predicate::And(parts) | Predicate::Or(parts) => {
                let needs_all = matches!(predicate, Predicate::And(_)) == truth;
                parts
                    .iter()
                    .try_fold(self.constant(needs_all), |rows, part| {
                        let part = self.may_be(truth, part)?;
                        Ok(if needs_all {
                            &rows & &part
                        } else {
                            &rows | &part
                        })
                    })
            }
            Predicate::In { column, .. }
            | Predicate::Range { column, .. }
            | Predicate::Like { column, .. }
            | Predicate::IsNull { column }
            | Predicate::Contains { column, .. } => self.test_column(truth, predicate, column),
        }
    }

    fn constant(&self, bit: bool) -> BooleanBuffer {
        let len = self.rows.len();
        if bit {
            BooleanBuffer::new_set(len)
        } else {
            BooleanBuffer::new_unset(len)
        }
    }

    fn test_column(&mut self, truth: bool, test: &Predicate, name: &str) -> Result<BooleanBuffer> {
        let unknown = self.constant(true);
        let on_lists = matches!(test, Predicate::Contains { .. });
        if let Ok(field) = self.options.schema.field_with_name(name)
            && (!matches!(ColumnType::of(field), Ok(ColumnType::String))
                || ColumnType::is_multi_value(field) != on_lists)
        {
            return Ok(unknown);
        }
        // The truth for a row that is null, unless it is null itself.
        let for_null = match test {
            // Empty lists share the bitmap of null, and do not contain the empty string.
            Predicate::Contains { value, .. }
                if self.options.default_for_null && value.is_empty() =>
            {
                return Ok(unknown);
            }
            Predicate::Contains { .. } => Some(false),
            _ if self.options.default_for_null => Some(holds_for_empty_string(test)),
            Predicate::IsNull { .. } => Some(true),
            _ => None,
        };

        let Some(column) = self
            .readers
            .segment
            .column(name)
            .filter(|column| !column.is_null())
        else {
            return Ok(self.constant(for_null == Some(truth)));
        };
        if column.column_type != ColumnType::String || (column.is_multi_value() && !on_lists) {
            return Ok(unknown);
        }
        match self.readers.get(column)?.as_strings() {
            Some(strings) => test_strings(strings, truth, test, for_null, self.rows.clone())
                .map_err(|error| in_column(error, name)),
            None => Ok(unknown),
        }
    }
}

fn test_strings(
    strings: &mut StringColumn,
    truth: bool,
    test: &Predicate,
    for_null: Option<bool>,
    rows: Range<usize>,
) -> Result<BooleanBuffer> {
    let passing = passing_ids(strings, test)?;
    let has_null = strings.has_null();
    let wanted = BooleanBuffer::collect_bool(passing.len(), |id| match id {
        0 if has_null => for_null == Some(truth),
        _ => passing.value(id) == truth,
    });
    // A list lacks a value only if none of its ids has it; and few ids are found faster than many.
    let by_complement = match strings.is_multi_value() {
        true => !truth,
        false => wanted.count_set_bits() > wanted.len() / 2,
    };
    if by_complement {
        Ok(!&strings.rows_with(&!&wanted, rows)?)
    } else {
        strings.rows_with(&wanted, rows)
    }
}

/// A bit for each id, set if its value passes `test`. That of null means nothing.
fn passing_ids(strings: &StringColumn, test: &Predicate) -> Result<BooleanBuffer> {
    let dictionary = strings.dictionary();
    let mut passing = BooleanBufferBuilder::new(dictionary.len());
    if let Predicate::Like { pattern, .. } = test {
        let step = (LIKE_BYTES / (dictionary.longest() + 4)).max(1);
        for start in (0..dictionary.len()).step_by(step) {
            let ids = Vec::from_iter(start as u32..dictionary.len().min(start + step) as u32);
            let values = strings.to_strings(&ids, None)?;
            passing.append_buffer(like(&values, &StringArray::new_scalar(pattern))?.values());
        }
        return Ok(passing.finish());
    }
    if let Predicate::Range { lower, upper, .. } = test {
        let range = (
            lower.as_ref().map(String::as_bytes),
            upper.as_ref().map(String::as_bytes),
        );
        let value = |id| dictionary.get(id).unwrap_or_default();
        return Ok(BooleanBuffer::collect_bool(dictionary.len(), |id| {
            RangeBounds::<[u8]>::contains(&range, value(id))
        }));
    }
    let values = match test {
        Predicate::In { values, .. } => values.as_slice(),
        Predicate::Contains { value, .. } => std::slice::from_ref(value),
        _ => &[],
    };
    passing.append_n(dictionary.len(), false);
    for id in values
        .iter()
        .filter_map(|value| find(dictionary, value.as_bytes()))
    {
        passing.set_bit(id, true);
    }
    Ok(passing.finish())
}

fn holds_for_empty_string(test: &Predicate) -> bool {
    match test {
        Predicate::In { values, .. } => values.iter().any(String::is_empty),
        Predicate::Range { lower, upper, .. } => {
            RangeBounds::<String>::contains(&(lower.as_ref(), upper.as_ref()), &String::new())
        }
        Predicate::Like { pattern, .. } => pattern.bytes().all(|byte| byte == b'%'),
        _ => false,
    }
}

fn find(dictionary: &GenericIndexed, wanted: &[u8]) -> Option<usize> {
    let (mut low, mut high) = (0, dictionary.len());
    while low < high {
        let middle = low.midpoint(high);
        match dictionary
            .get(middle)
            .map(|value| compare_utf16(value, wanted))
        {
            None | Some(std::cmp::Ordering::Less) => low = middle + 1,
            Some(std::cmp::Ordering::Greater) => high = middle,
            Some(std::cmp::Ordering::Equal) => return Some(middle),
        }
    }
    None
}
