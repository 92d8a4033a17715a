//! JSON Lines: one object for each row, with every column, null or not.

use std::io::Write;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use ovate_common::Result;

use super::Sink;
use super::cells::{Cells, push_key};

pub(super) struct JsonLinesWriter {
    schema: SchemaRef,
    /// What goes before each column's value.
    keys: Vec<Vec<u8>>,
    sink: Sink,
}

impl JsonLinesWriter {
    pub(super) fn new(schema: SchemaRef, sink: Sink) -> Self {
        let keys = schema.fields().iter().enumerate().map(|(index, field)| {
            let mut key = Vec::from_iter((index > 0).then_some(b','));
            push_key(field.name(), &mut key);
            key
        });
        let keys = keys.collect();
        Self { schema, keys, sink }
    }

    pub(super) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns = Cells::of_batch(&self.schema, batch)?;
        let mut line = Vec::new();
        for row in 0..batch.num_rows() {
            line.clear();
            line.push(b'{');
            for (key, cells) in self.keys.iter().zip(&columns) {
                line.extend_from_slice(key);
                cells.json(row, &mut line);
            }
            line.extend_from_slice(b"}\n");
            self.sink.write_all(&line)?;
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Sink {
        self.sink
    }
}
