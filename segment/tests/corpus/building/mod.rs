//! From Arrow rows to segments, through the public interface.

mod aggregators;
mod filters;
mod layout;
mod rows;
mod specs;

use std::sync::Arc;

use ovate_segment::arrow::array::{Array, ArrayRef, Int64Array, RecordBatch, StringArray};
use ovate_segment::arrow::compute::concat_batches;
use ovate_segment::arrow::datatypes::{Field, Schema};
use ovate_segment::time::Interval;
use ovate_segment::*;
use serde_json::{Value, json};

type Column = (Field, ArrayRef);

fn column(name: &str, values: impl Array + 'static) -> Column {
    let field = Field::new(name, values.data_type().clone(), true);
    (field, Arc::new(values))
}

/// A column of JSON text, from a JSON list of its values.
fn json_column(name: &str, values: Value) -> Column {
    let values = values.as_array().unwrap().iter();
    let text = values.map(|value| (!value.is_null()).then(|| value.to_string()));
    let field = ColumnType::json().field(name, false);
    (field, Arc::new(text.collect::<StringArray>()))
}

/// A batch of the columns. Unless one is named `ts`, every row is at time zero.
fn batch(columns: impl IntoIterator<Item = Column>) -> RecordBatch {
    let mut columns = Vec::from_iter(columns);
    if columns.iter().all(|(field, _)| field.name() != "ts") {
        columns.push(column("ts", Int64Array::from_value(0, columns[0].1.len())));
    }
    let (fields, arrays): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
    RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays).unwrap()
}

/// Druid's `dataSchema`, with the time in milliseconds in `ts` unless it says otherwise.
fn data_schema(mut spec: Value) -> DataSchema {
    if spec["timestampSpec"].is_null() {
        spec["timestampSpec"] = json!({"column": "ts", "format": "millis"});
    }
    serde_json::from_value(spec).unwrap()
}

fn resolve(schema: &DataSchema, input: &RecordBatch) -> Result<Layout> {
    schema.resolve(&input.schema(), &Extensions::builtin().stored_types())
}

/// One segment, and the rows that did not reach it.
struct Written {
    segment: Segment,
    rejects: Vec<Rejects>,
    _folder: tempfile::TempDir,
}

/// Gives each batch an ingester of its own, as if it came from another machine.
fn write_with(schema: &DataSchema, batches: &[RecordBatch], interval: Interval) -> Written {
    let extensions = Extensions::builtin();
    let layout = resolve(schema, &batches[0]).unwrap();
    let layout: Layout = serde_json::from_value(json!(layout)).unwrap();
    let mut builder = SegmentBuilder::new(&layout, &extensions, interval).unwrap();
    let mut rejects = Vec::new();
    for batch in batches {
        let mut ingester = Ingester::new(&layout, &extensions).unwrap();
        rejects.push(ingester.push(batch).unwrap());
        for rows in ingester.finish().unwrap() {
            builder.push(&rows).unwrap();
        }
    }
    let folder = tempfile::tempdir().unwrap();
    let next_folder = || Ok(folder.path().to_owned());
    let built = builder.finish(&IndexSpec::default(), usize::MAX, next_folder);
    let segment = Segment::open(&built.unwrap()[0].folder).unwrap();
    Written {
        segment,
        rejects,
        _folder: folder,
    }
}

fn write(spec: Value, input: RecordBatch) -> Written {
    write_with(&data_schema(spec), &[input], Interval::ETERNITY)
}

fn read_all(segment: &Segment) -> RecordBatch {
    let batches = segment.read(&ReadOptions::new(segment.schema())).unwrap();
    let batches = batches.collect::<Result<Vec<_>>>().unwrap();
    concat_batches(&segment.schema(), &batches).unwrap()
}

impl Written {
    /// A column as a JSON list, with complex values finalised.
    fn values(&self, name: &str) -> Value {
        let rows = read_all(&self.segment);
        let mut field = rows.schema().field_with_name(name).unwrap().clone();
        let mut values = rows[name].clone();
        if let Ok(ColumnType::Complex(type_name)) = ColumnType::of(&field)
            && let Some(complex) = Extensions::builtin().complex_type(&type_name)
        {
            let stored = values.as_any().downcast_ref().unwrap();
            values = complex.finalize(stored).unwrap();
            field = complex.finalized_type().field(name, false);
        }
        let texts = nested::to_json(&field, &values).unwrap();
        let parse = |text: Option<&str>| serde_json::from_str::<Value>(text.unwrap_or("null"));
        texts.iter().map(|text| parse(text).unwrap()).collect()
    }

    fn type_of(&self, name: &str) -> String {
        let schema = self.segment.schema();
        let found = ColumnType::of(schema.field_with_name(name).unwrap());
        found.unwrap().to_string()
    }

    fn bad_rows(&self) -> Vec<usize> {
        self.rejects[0].bad_rows.iter().map(|bad| bad.row).collect()
    }
}
