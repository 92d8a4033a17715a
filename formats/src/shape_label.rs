//! Moves the label of a datasource's shape between `__time` and the schema of an Arrow stream.
//!
//! Queries and Delta tables keep only their fields' metadata, so the label travels on `__time`.
//! Programs that read a stream take a field's metadata for part of its type, and the shape is not.

use arrow::datatypes::{Field, Schema};
use ovate_segment::{DRUID_SHAPE_KEY, TIME_COLUMN};

/// Moves the label from `__time` to the schema's own metadata.
pub(crate) fn on_schema(schema: &Schema) -> Schema {
    let mut metadata = schema.metadata().clone();
    let mut fields = Vec::new();
    for field in schema.fields() {
        let mut field = Field::clone(field);
        if let Some(label) = field.metadata_mut().remove(DRUID_SHAPE_KEY) {
            metadata.insert(DRUID_SHAPE_KEY.to_owned(), label);
        }
        fields.push(field);
    }
    Schema::new_with_metadata(fields, metadata)
}

/// Copies the label from the schema's own metadata to `__time`.
pub(crate) fn on_time(schema: &Schema) -> Schema {
    let mut fields = Vec::new();
    for field in schema.fields() {
        let mut field = Field::clone(field);
        if field.name() == TIME_COLUMN
            && let Some(label) = schema.metadata().get(DRUID_SHAPE_KEY)
        {
            let metadata = field.metadata_mut();
            metadata.insert(DRUID_SHAPE_KEY.to_owned(), label.clone());
        }
        fields.push(field);
    }
    Schema::new(fields)
}
