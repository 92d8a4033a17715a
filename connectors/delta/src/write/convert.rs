//! Puts values into a table's types, or fails: none is rounded, cut or dropped on the way.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, ListArray, MapArray, StructArray, new_null_array};
use arrow::compute::{CastOptions, cast, cast_with_options};
use arrow::datatypes::{DataType, Fields};
use ovate_common::{Error, Result};

/// Whether two names are one to Delta.
pub(super) fn is_same_name(a: &str, b: &str) -> bool {
    a == b || a.to_lowercase() == b.to_lowercase()
}

pub(crate) fn convert(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    use DataType::*;
    Ok(match (array.data_type(), to) {
        (from, _) if from == to => Arc::clone(array),
        (Null, _) => new_null_array(to, array.len()),
        (Dictionary(_, values), _) => convert(&cast(array, values)?, to)?,
        (LargeList(item) | FixedSizeList(item, _), List(_)) => {
            convert(&cast(array, &List(Arc::clone(item)))?, to)?
        }
        (List(_), List(item)) => {
            let (_, offsets, items, nulls) = array.as_list::<i32>().clone().into_parts();
            let items = convert(&items, item.data_type())?;
            Arc::new(ListArray::try_new(Arc::clone(item), offsets, items, nulls)?)
        }
        (Struct(_), Struct(members)) => Arc::new(convert_struct(array.as_struct(), members)?),
        (Map(..), Map(entries, sorted)) => {
            let (map, Struct(pair)) = (array.as_map(), entries.data_type()) else {
                return Err(Error::failed("a map has no entries"));
            };
            let parts = [map.keys(), map.values()].into_iter().zip(pair);
            let parts = parts.map(|(part, field)| convert(part, field.data_type()));
            let pairs = StructArray::try_new(pair.clone(), parts.collect::<Result<_>>()?, None)?;
            let (offsets, nulls) = (map.offsets().clone(), map.nulls().cloned());
            Arc::new(MapArray::try_new(
                Arc::clone(entries),
                offsets,
                pairs,
                nulls,
                *sorted,
            )?)
        }
        (Utf8 | LargeUtf8 | Utf8View, Utf8)
        | (Binary | LargeBinary | BinaryView | FixedSizeBinary(_), Binary) => cast(array, to)?,
        (Timestamp(..), Timestamp(..)) | (Date64, Date32) => cast_exactly(array, to)?,
        (from, _) if from.is_numeric() && to.is_numeric() => cast_exactly(array, to)?,
        (from, _) => {
            return Err(Error::failed(format!(
                "it is {from} here and {to} in the table; cast it in a query"
            )));
        }
    })
}

/// Members are matched by name, and one that is missing is null.
pub(super) fn convert_struct(array: &StructArray, members: &Fields) -> Result<StructArray> {
    let names = array.column_names();
    let is_known = |name: &str| members.iter().any(|it| is_same_name(it.name(), name));
    if let Some(extra) = names.iter().find(|name| !is_known(name)) {
        return Err(Error::failed(format!(
            "the table has no `{extra}` there; leave it out"
        )));
    }
    let columns = members.iter().map(|member| {
        let column = match names.iter().position(|it| is_same_name(it, member.name())) {
            Some(at) => convert(array.column(at), member.data_type()),
            None => Ok(new_null_array(member.data_type(), array.len())),
        };
        let column = column.and_then(|column| {
            match member.is_nullable() || column.null_count() <= array.null_count() {
                true => Ok(column),
                false => Err(Error::failed("the table allows no null in it")),
            }
        });
        column.map_err(|error| error.at(format_args!("column `{}`", member.name())))
    });
    let (columns, nulls) = (columns.collect::<Result<_>>()?, array.nulls().cloned());
    Ok(StructArray::try_new_with_length(
        members.clone(),
        columns,
        nulls,
        array.len(),
    )?)
}

fn cast_exactly(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let strict = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    let survives = |cast: &ArrayRef| {
        cast_with_options(cast, array.data_type(), &strict).is_ok_and(|back| &back == array)
    };
    let cast = cast_with_options(array, to, &strict).ok().filter(survives);
    cast.ok_or_else(|| {
        Error::failed(format!(
            "a value of {} does not fit the table's {to} exactly; round or cast it in a query",
            array.data_type()
        ))
    })
}

#[cfg(test)]
mod tests {
    use arrow::array::{Float64Array, Int64Array, TimestampNanosecondArray, UInt64Array};
    use arrow::datatypes::TimeUnit;

    use super::*;

    #[test]
    fn refuses_a_value_that_would_change() {
        let micros = DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()));
        let cases: [(ArrayRef, _); 5] = [
            (
                Arc::new(UInt64Array::from(vec![1, 1 << 63])),
                DataType::Int64,
            ),
            (
                Arc::new(Int64Array::from(vec![1, (1 << 53) + 1])),
                DataType::Float64,
            ),
            (
                Arc::new(Float64Array::from(vec![1.0, 1.5])),
                DataType::Int64,
            ),
            (
                Arc::new(Float64Array::from(vec![0.25, 0.125])),
                DataType::Decimal128(9, 2),
            ),
            (
                Arc::new(TimestampNanosecondArray::from(vec![1000, 1001])),
                micros,
            ),
        ];
        for (values, to) in cases {
            assert_eq!(convert(&values.slice(0, 1), &to).unwrap().data_type(), &to);
            let message = convert(&values, &to).unwrap_err().to_string();
            assert!(message.contains("does not fit"), "{message}");
        }
    }
}
