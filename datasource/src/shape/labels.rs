//! The labels with which an export says what datasource its rows came from.
//!
//! | Key in a field's metadata | On | Value |
//! |---|---|---|
//! | `druid.aggregator` | each metric | the aggregator that merges it, as Druid's JSON |
//! | `druid.shape` | `__time`, if every column is there | the [`Shape`], as JSON |

use arrow::datatypes::{Field, Schema};
use ovate_segment::{AggregatorSpec, ColumnType, TIME_COLUMN};
use ovate_segment::{DRUID_AGGREGATOR_KEY, DRUID_SHAPE_KEY};
use serde_json::{Value, json};

use super::Shape;

/// `schema` with labels for these `metrics`, and for the `whole` shape that its rows have.
pub fn with_labels(schema: &Schema, metrics: &[AggregatorSpec], whole: Option<&Shape>) -> Schema {
    let fields = schema.fields().iter().map(|field| {
        let label = match metrics.iter().find(|it| it.name() == field.name()) {
            Some(metric) => Some((DRUID_AGGREGATOR_KEY, json!(metric))),
            None if field.name() == TIME_COLUMN => whole.map(|it| (DRUID_SHAPE_KEY, json!(it))),
            None => None,
        };
        let mut field = Field::clone(field);
        if let Some((key, json)) = label {
            field.metadata_mut().insert(key.into(), json.to_string());
        }
        field
    });
    Schema::new_with_metadata(fields.collect::<Vec<_>>(), schema.metadata().clone())
}

/// The aggregators that merge the columns which are labelled as metrics, under the columns'
/// present names. A label that is left over from before a cast does not count.
pub fn labelled_metrics(schema: &Schema) -> Vec<AggregatorSpec> {
    let metric = |field: &Field| {
        let label = field.metadata().get(DRUID_AGGREGATOR_KEY)?;
        let mut json: serde_json::Map<String, Value> = serde_json::from_str(label).ok()?;
        for key in ["name", "fieldName"] {
            json.insert(key.into(), field.name().as_str().into());
        }
        let metric = AggregatorSpec::try_from(Value::Object(json)).ok()?;
        can_hold(metric.kind(), &ColumnType::of(field).ok()?).then_some(metric)
    };
    schema.fields().iter().filter_map(|it| metric(it)).collect()
}

/// The shape of the datasource that rows were exported from, if they still have all its columns.
pub fn labelled_shape(schema: &Schema) -> Option<Shape> {
    let (_, time) = schema.column_with_name(TIME_COLUMN)?;
    let shape: Shape = serde_json::from_str(time.metadata().get(DRUID_SHAPE_KEY)?).ok()?;
    let is_whole = shape.column_names().all(|it| schema.index_of(it).is_ok());
    is_whole.then_some(shape)
}

/// Whether the column of an aggregator of this `kind` can have that type.
fn can_hold(kind: &str, column: &ColumnType) -> bool {
    let number = ["Sum", "Min", "Max"]
        .iter()
        .find_map(|it| kind.strip_suffix(it));
    match (number.and_then(|it| it.parse::<ColumnType>().ok()), column) {
        // Druid can be set to store doubles as floats.
        (Some(ColumnType::Double), ColumnType::Float) => true,
        (Some(number), _) => number == *column,
        (None, ColumnType::Complex(_)) => !column.is_json(),
        // A plugin's aggregator may store numbers. A finalised sketch has no label.
        (None, _) => column.is_numeric(),
    }
}
