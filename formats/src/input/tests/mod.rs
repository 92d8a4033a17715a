mod columnar;
mod delimited;
mod json;
mod many_files;

use std::path::Path;

use arrow::array::AsArray;
use arrow::datatypes::DataType;
use ovate_common::options::Options;
use ovate_segment::DataSchema;
use ovate_storage::block_on;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::*;
use crate::output::{is_json, to_json};

/// Files in a folder of their own, and how to read them.
struct Files {
    folder: TempDir,
    options: Options,
    spec: Option<DataSchema>,
    splits: usize,
}

/// Everything that reading some files gave.
#[derive(Debug)]
struct Outcome {
    plan: InputPlan,
    rows: Vec<Value>,
    places: Vec<String>,
    bad: Vec<BadRow>,
}

fn file(name: &str, content: impl AsRef<[u8]>) -> Files {
    let files = Files {
        folder: tempfile::tempdir().unwrap(),
        options: Options::new(),
        spec: None,
        splits: 1,
    };
    files.and(name, content)
}

impl Files {
    fn and(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        let path = self.folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
        self
    }

    fn option(mut self, key: &str, value: &str) -> Self {
        self.options.set(key, value).unwrap();
        self
    }

    /// Fits the plan to a Druid `dataSchema`.
    fn spec(mut self, spec: Value) -> Self {
        self.spec = Some(serde_json::from_value(spec).unwrap());
        self
    }

    fn splits(mut self, splits: usize) -> Self {
        self.splits = splits;
        self
    }

    fn read(&self) -> Outcome {
        self.try_read(".").unwrap()
    }

    fn error(&self) -> String {
        self.try_read(".").unwrap_err().to_string()
    }

    fn try_read(&self, input: &str) -> Result<Outcome> {
        self.try_read_from(input, &Storage::builtin(&self.options))
    }

    fn try_read_from(&self, input: &str, storage: &Storage) -> Result<Outcome> {
        let (inputs, base) = ([input.to_owned()], self.folder.path());
        let mut plan = block_on(plan(&inputs, base, &self.options, storage, self.splits))?;
        if let Some(spec) = &self.spec {
            plan.fit_to(spec)?;
        }
        let request = ReadRequest {
            schema: plan.schema.clone(),
            batch_size: 1000,
        };
        let (mut rows, mut places, mut bad) = (Vec::new(), Vec::new(), Vec::new());
        for split in &plan.splits {
            // As an executor gets it.
            let split = serde_json::from_str(&serde_json::to_string(split).unwrap()).unwrap();
            for batch in read(&split, &request, storage)? {
                let batch = batch?;
                let placed = (0..batch.rows.num_rows()).map(|row| batch.place(row));
                places.extend(placed.map(|place| place.rsplit('/').next().unwrap().to_owned()));
                rows.extend(json_rows(&batch.rows));
                bad.extend(batch.bad);
            }
        }
        Ok(Outcome {
            plan,
            rows,
            places,
            bad,
        })
    }
}

impl Outcome {
    fn column(&self, name: &str) -> Value {
        self.rows.iter().map(|row| row[name].clone()).collect()
    }

    fn type_of(&self, name: &str) -> &DataType {
        self.plan.schema.field_with_name(name).unwrap().data_type()
    }

    fn holds_json(&self, name: &str) -> bool {
        is_json(self.plan.schema.field_with_name(name).unwrap())
    }

    fn warning(&self) -> String {
        self.plan.warnings.join("\n")
    }
}

fn json_rows(batch: &RecordBatch) -> Vec<Value> {
    let rows: arrow::array::ArrayRef = Arc::new(arrow::array::StructArray::from(batch.clone()));
    let field = arrow::datatypes::Field::new("row", rows.data_type().clone(), false);
    let texts = to_json(&field, &rows).unwrap();
    let texts = texts.as_string::<i32>().iter().flatten();
    texts
        .map(|text| serde_json::from_str(text).unwrap())
        .collect()
}

fn gzip(content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, content.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[track_caller]
fn assert_says(message: &str, parts: &[&str]) {
    for part in parts {
        assert!(message.contains(part), "`{part}` is not in: {message}");
    }
}
