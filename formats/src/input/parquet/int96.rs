//! INT96 timestamps, which Spark, Hive and Impala write.
//!
//! The `parquet` crate decodes them as nanoseconds, which wrap around outside the years 1677 to
//! 2262. Microseconds hold every year that those programs write.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef, Fields, TimeUnit};
use parquet::arrow::arrow_reader::ArrowReaderMetadata;
use parquet::basic::Type as PhysicalType;

/// Returns the file's fields with INT96 as microseconds, or `None` if it has no such column.
pub fn int96_as_microseconds(metadata: &ArrowReaderMetadata) -> Option<Fields> {
    let leaves = metadata.parquet_schema().columns().iter();
    let mut is_int96 = leaves.map(|leaf| leaf.physical_type() == PhysicalType::INT96);
    if !is_int96.clone().any(|it| it) {
        return None;
    }
    let fields = metadata.schema().fields().iter();
    Some(fields.map(|it| retype(it, &mut is_int96)).collect())
}

/// `is_int96` has an answer for each leaf column, in order.
fn retype(field: &FieldRef, is_int96: &mut dyn Iterator<Item = bool>) -> FieldRef {
    use DataType::*;
    let data_type = match field.data_type() {
        Struct(members) => Struct(members.iter().map(|it| retype(it, is_int96)).collect()),
        List(item) => List(retype(item, is_int96)),
        LargeList(item) => LargeList(retype(item, is_int96)),
        ListView(item) => ListView(retype(item, is_int96)),
        LargeListView(item) => LargeListView(retype(item, is_int96)),
        FixedSizeList(item, length) => FixedSizeList(retype(item, is_int96), *length),
        Map(entries, sorted) => Map(retype(entries, is_int96), *sorted),
        leaf if is_int96.next() == Some(true) => without_nanoseconds(leaf),
        leaf => leaf.clone(),
    };
    Arc::new(field.as_ref().clone().with_data_type(data_type))
}

/// A coarser unit and a zone come from the file's Arrow schema, and are kept.
fn without_nanoseconds(leaf: &DataType) -> DataType {
    match leaf {
        DataType::Timestamp(TimeUnit::Nanosecond, zone) => {
            DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
        }
        DataType::Dictionary(_, values) => without_nanoseconds(values),
        other => other.clone(),
    }
}
