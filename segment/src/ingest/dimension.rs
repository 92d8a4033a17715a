//! Brings a dimension's input to its stored form.

use std::sync::Arc;

use arrow::array::*;

use super::InputRows;
use super::coerce::{holds_json, value_at};
use super::nulls::default_for_null;
use crate::java::compare_utf16;
use crate::schema::{Dimension, is_string_dictionary};
use crate::{ColumnType, DimensionType, Layout, MultiValueHandling, Result};

pub(super) fn read(
    dimension: &Dimension,
    layout: &Layout,
    rows: &mut InputRows,
) -> Result<ArrayRef> {
    let name = &dimension.spec.name;
    let fills_nulls = layout.spec.default_for_null && !dimension.is_nested();
    let cleaning = Cleaning {
        max_length: dimension.spec.max_string_length,
        fills_nulls,
    };
    let values = if !layout.sources.contains_key(name) {
        new_null_array(dimension.field().data_type(), rows.num_rows())
    } else if dimension.lists {
        let handling = dimension.spec.multi_value_handling.unwrap_or_default();
        let lists = match dimension.discovered_per_row {
            true => rows.convert(name, |source, reject| {
                source.without_nested()?.lists(&ColumnType::String, reject)
            })?,
            false => rows.string_lists(name)?,
        };
        let null_is_empty = dimension.discovered_per_row && !fills_nulls;
        Arc::new(cleaning.lists(&lists, handling, null_is_empty))
    } else if dimension.kind == DimensionType::String {
        cleaning.single_strings(name, rows)?
    } else {
        rows.convert(name, |source, reject| {
            source.to_type(&dimension.column_type, reject)
        })?
    };
    Ok(if fills_nulls {
        default_for_null(values)
    } else {
        values
    })
}

/// What happens to each string of a string dimension.
struct Cleaning {
    max_length: Option<usize>,
    fills_nulls: bool,
}

impl Cleaning {
    fn single_strings(&self, name: &str, rows: &mut InputRows) -> Result<ArrayRef> {
        if self.max_length.is_some() {
            let strings = rows.strings(name)?;
            let cleaned = strings.iter().map(|value| self.clean(value));
            return Ok(Arc::new(cleaned.collect::<StringArray>()));
        }
        let given = rows.column(name)?;
        let is_ready = is_string_dictionary(given.data_type())
            && !holds_json(&rows.field(name)?)
            && !(self.fills_nulls && given.logical_null_count() > 0);
        if is_ready {
            return Ok(given);
        }
        Ok(Arc::new(rows.strings(name)?))
    }

    /// As in Druid, an empty row stays empty. A null row becomes `[null]`, unless `null_is_empty`.
    fn lists(
        &self,
        lists: &ListArray,
        handling: MultiValueHandling,
        null_is_empty: bool,
    ) -> ListArray {
        let strings = lists.values().as_string::<i32>();
        let values = StringBuilder::with_capacity(strings.len(), strings.values().len());
        let mut cleaned = ListBuilder::with_capacity(values, lists.len());
        let mut row_values = Vec::new();
        for (row, ends) in lists.offsets().windows(2).enumerate() {
            if lists.is_null(row) {
                row_values.extend((!null_is_empty).then(|| self.clean(None)));
            } else {
                let indices = ends[0] as usize..ends[1] as usize;
                row_values.extend(indices.map(|index| value_at(strings, index)));
                // Druid's length limit spares rows with several values.
                let limit = self.max_length.filter(|_| row_values.len() == 1);
                let each = Self {
                    max_length: limit,
                    ..*self
                };
                row_values.iter_mut().for_each(|v| *v = each.clean(*v));
            }
            if handling != MultiValueHandling::Array {
                row_values.sort_unstable_by(|a, b| match (a, b) {
                    (Some(a), Some(b)) => compare_utf16(a.as_bytes(), b.as_bytes()),
                    _ => a.is_some().cmp(&b.is_some()),
                });
            }
            if handling == MultiValueHandling::SortedSet {
                row_values.dedup();
            }
            cleaned.append_value(row_values.drain(..));
        }
        cleaned.finish()
    }

    fn clean<'a>(&self, value: Option<&'a str>) -> Option<&'a str> {
        let Some(value) = value else {
            return self.fills_nulls.then_some("");
        };
        let Some(limit) = self.max_length.filter(|&limit| value.len() > limit) else {
            return Some(value);
        };
        let mut units = 0;
        let too_far = value.char_indices().find(|(_, character)| {
            units += character.len_utf16();
            units > limit
        });
        Some(too_far.map_or(value, |(end, _)| &value[..end]))
    }
}
