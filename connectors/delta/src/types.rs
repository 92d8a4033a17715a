//! Delta's types and Arrow's. A column's metadata keeps its Druid type.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Fields};
use delta_kernel::engine::arrow_conversion::TryIntoArrow;
use delta_kernel::schema::{
    ArrayType, DataType as DeltaType, MapType, MetadataValue, StructField, StructType,
};
use ovate_common::{Error, Result};
use ovate_segment::{ColumnType, DRUID_AGGREGATOR_KEY, DRUID_SHAPE_KEY, DRUID_TYPE_KEY};

use crate::engine::from_kernel;

/// The labels that say what a column was in its datasource.
const LABEL_KEYS: [&str; 2] = [DRUID_AGGREGATOR_KEY, DRUID_SHAPE_KEY];

/// A table's column, as Ovate reads it.
pub(crate) fn arrow_field(column: &StructField) -> Result<Field> {
    let field = Field::new(column.name(), arrow_type(column.data_type())?, true);
    let mut field = match stored_druid_type(column) {
        Some(kind) if kind.is_json() && *field.data_type() == DataType::Utf8 => {
            kind.field(column.name(), false)
        }
        Some(kind) => field.with_metadata([(DRUID_TYPE_KEY.into(), kind.to_string())].into()),
        None => field,
    };
    for key in LABEL_KEYS {
        if let Some(MetadataValue::String(label)) = column.metadata.get(key) {
            field.metadata_mut().insert(key.into(), label.clone());
        }
    }
    Ok(field)
}

fn arrow_type(delta: &DeltaType) -> Result<DataType> {
    Ok(match delta {
        DeltaType::Array(array) => DataType::new_list(arrow_type(array.element_type())?, true),
        DeltaType::Struct(members) => {
            let members = members.fields().map(arrow_field);
            DataType::Struct(members.collect::<Result<Fields>>()?)
        }
        DeltaType::Map(map) => {
            let key = Field::new("key", arrow_type(map.key_type())?, false);
            let value = Field::new("value", arrow_type(map.value_type())?, true);
            let entries = Field::new_struct("entries", vec![key, value], false);
            DataType::Map(Arc::new(entries), false)
        }
        other => other.try_into_arrow()?,
    })
}

/// Whether a type, or any within it, passes `test`.
pub(crate) fn holds(delta: &DeltaType, test: fn(&DeltaType) -> bool) -> bool {
    let is_within = match delta {
        DeltaType::Array(array) => holds(array.element_type(), test),
        DeltaType::Map(map) => holds(map.key_type(), test) || holds(map.value_type(), test),
        DeltaType::Struct(members) => members.fields().any(|it| holds(it.data_type(), test)),
        _ => false,
    };
    is_within || test(delta)
}

/// The Druid type that a table's column is marked with.
pub(crate) fn stored_druid_type(column: &StructField) -> Option<ColumnType> {
    let text = |key| match column.metadata.get(key) {
        Some(MetadataValue::String(text)) => Some(text.as_str()),
        _ => None,
    };
    match text(DRUID_TYPE_KEY) {
        Some(signature) => signature.parse().ok(),
        None => (text("ARROW:extension:name") == Some("arrow.json")).then(ColumnType::json),
    }
}

/// The Druid type that a result's column is marked with.
pub(crate) fn druid_type(field: &Field) -> Option<ColumnType> {
    let is_marked = field.metadata().contains_key(DRUID_TYPE_KEY)
        || field.extension_type_name() == Some("arrow.json");
    let kind = ColumnType::of(field).ok().filter(|_| is_marked);
    kind.filter(|it| matches!(it, ColumnType::Array(_) | ColumnType::Complex(_)))
}

/// The column that a table gets for a result's.
pub(crate) fn delta_field(field: &Field) -> Result<StructField> {
    let data_type = delta_type(field.data_type())
        .map_err(|error| error.at(format_args!("column `{}`", field.name())))?;
    let mark = druid_type(field).map(|kind| (DRUID_TYPE_KEY, kind.to_string()));
    let label = |key: &'static str| Some((key, field.metadata().get(key)?.clone()));
    let marks = mark
        .into_iter()
        .chain(LABEL_KEYS.into_iter().filter_map(label));
    Ok(StructField::nullable(field.name(), data_type).with_metadata(marks))
}

fn delta_type(arrow: &DataType) -> Result<DeltaType> {
    use DataType::*;
    let unfit = || {
        Error::usage(format!(
            "Delta has no type for {arrow}; cast it, or leave it out"
        ))
    };
    Ok(match arrow {
        Boolean => DeltaType::BOOLEAN,
        Int8 => DeltaType::BYTE,
        Int16 | UInt8 => DeltaType::SHORT,
        Int32 | UInt16 => DeltaType::INTEGER,
        Int64 | UInt32 | UInt64 => DeltaType::LONG,
        Float16 | Float32 => DeltaType::FLOAT,
        Float64 => DeltaType::DOUBLE,
        Decimal32(digits, scale)
        | Decimal64(digits, scale)
        | Decimal128(digits, scale)
        | Decimal256(digits, scale) => {
            let scale = u8::try_from(*scale).map_err(|_| unfit())?;
            DeltaType::decimal(*digits, scale).map_err(|_| unfit())?
        }
        Null | Utf8 | LargeUtf8 | Utf8View => DeltaType::STRING,
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => DeltaType::BINARY,
        Date32 | Date64 => DeltaType::DATE,
        Timestamp(_, Some(_)) => DeltaType::TIMESTAMP,
        Timestamp(_, None) => DeltaType::TIMESTAMP_NTZ,
        Dictionary(_, values) => delta_type(values)?,
        List(item) | LargeList(item) | FixedSizeList(item, _) => {
            ArrayType::new(delta_type(item.data_type())?, true).into()
        }
        Struct(members) if !members.is_empty() => delta_struct(members)?.into(),
        Map(entries, _) => match entries.data_type() {
            Struct(pair) if pair.len() == 2 => {
                let [key, value] = [0, 1].map(|at| delta_type(pair[at].data_type()));
                MapType::new(key?, value?, true).into()
            }
            _ => return Err(unfit()),
        },
        _ => return Err(unfit()),
    })
}

pub(crate) fn delta_struct(fields: &Fields) -> Result<StructType> {
    let columns: Vec<_> = fields
        .iter()
        .map(|it| delta_field(it))
        .collect::<Result<_>>()?;
    StructType::try_new(columns).map_err(from_kernel)
}
