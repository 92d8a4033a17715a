//! The file format, against the segments that Druid wrote.

mod damage;
mod fetching;
mod inflate;
mod inner_files;
mod options;
mod pushdown;
mod reading;
mod refusals;
mod writing;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use flate2::read::GzDecoder;
use ovate_segment::arrow::array::{Array, AsArray, RecordBatch};
use ovate_segment::arrow::compute::cast;
use ovate_segment::arrow::datatypes::{DataType, Float32Type, Float64Type, Int64Type};
use ovate_segment::{ByteSource, ReadOptions, Result, Segment, SegmentFiles};
use serde_json::{Value, json};

/// A folder with a segment and Druid's answers about it.
struct Case {
    name: String,
    folder: PathBuf,
}

impl Case {
    fn corpus() -> PathBuf {
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/corpus/segments")
    }

    fn named(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            folder: Self::corpus().join(name),
        }
    }

    fn all_in(parent: &Path) -> Vec<Self> {
        let entries = std::fs::read_dir(parent).unwrap().map(Result::unwrap);
        let cases = entries.map(|entry| Self {
            name: entry.file_name().into_string().unwrap(),
            folder: entry.path(),
        });
        let cases = Vec::from_iter(cases);
        assert!(!cases.is_empty(), "no cases in {parent:?}");
        cases
    }

    fn open(&self) -> Segment {
        Segment::open(self.folder.join("index.zip")).unwrap()
    }

    fn json(&self, file: &str) -> Value {
        serde_json::from_slice(&std::fs::read(self.folder.join(file)).unwrap()).unwrap()
    }

    fn rows(&self) -> Vec<Value> {
        match std::fs::read_to_string(self.folder.join("rows.same-as")) {
            Ok(other) => Self::named(other.trim()).rows(),
            Err(_) => json_lines(&self.folder.join("rows.jsonl.gz")),
        }
    }

    fn files(&self) -> Files {
        let mut zip =
            zip::ZipArchive::new(File::open(self.folder.join("index.zip")).unwrap()).unwrap();
        let entries = (0..zip.len()).map(|index| {
            let (mut entry, mut bytes) = (zip.by_index(index).unwrap(), Vec::new());
            entry.read_to_end(&mut bytes).unwrap();
            (entry.name().unwrap().into_owned(), bytes.into())
        });
        Files(entries.collect())
    }
}

/// Runs `check` on every case, and then names all that failed.
fn check_each(cases: Vec<Case>, check: impl Fn(&Case) + Sync) {
    let failed: Vec<_> = std::thread::scope(|scope| {
        let threads = Vec::from_iter(cases.iter().map(|case| scope.spawn(|| check(case))));
        let results = cases.iter().zip(threads);
        results
            .filter_map(|(case, thread)| thread.join().err().map(|_| &case.name))
            .collect()
    });
    assert!(failed.is_empty(), "failed: {failed:?}");
}

/// Other people's segments, which cannot be committed.
fn public_data(folder: &str) -> PathBuf {
    let root = std::env::var_os("OVATE_PUBLIC_DATA").expect("OVATE_PUBLIC_DATA is not set");
    Path::new(&root).join(folder)
}

fn json_lines(path: &Path) -> Vec<Value> {
    let lines = BufReader::new(GzDecoder::new(File::open(path).unwrap())).lines();
    lines
        .map(|line| serde_json::from_str(&line.unwrap()).unwrap())
        .collect()
}

/// The files of a segment, in memory.
#[derive(Clone)]
struct Files(BTreeMap<String, Bytes>);

impl Files {
    fn from_folder(folder: &Path) -> Self {
        let entries = std::fs::read_dir(folder).unwrap().map(Result::unwrap);
        let read = |path| std::fs::read(path).unwrap().into();
        Self(
            entries
                .map(|entry| (entry.file_name().into_string().unwrap(), read(entry.path())))
                .collect(),
        )
    }

    fn segment(&self) -> Result<Segment> {
        Segment::from_files(Arc::new(self.clone()))
    }

    fn edited(&self, name: &str, edit: impl FnOnce(&mut Vec<u8>)) -> Self {
        let (mut files, mut bytes) = (self.clone(), self.0[name].to_vec());
        edit(&mut bytes);
        files.0.insert(name.to_owned(), bytes.into());
        files
    }

    /// Replaces the first `old` in a file.
    fn replaced(&self, name: &str, old: &[u8], new: &[u8]) -> Self {
        self.edited(name, |bytes| {
            let start = memchr::memmem::find(bytes, old).unwrap();
            bytes.splice(start..start + old.len(), new.iter().copied());
        })
    }
}

impl SegmentFiles for Files {
    fn open(&self, name: &str) -> io::Result<Option<Arc<dyn ByteSource>>> {
        Ok(self.0.get(name).map(|bytes| Arc::new(bytes.clone()) as _))
    }
}

fn options_for(segment: &Segment, columns: &[&str]) -> ReadOptions {
    let schema = segment.schema();
    let positions = Vec::from_iter(columns.iter().map(|name| schema.index_of(name).unwrap()));
    ReadOptions::new(Arc::new(schema.project(&positions).unwrap()))
}

fn read(segment: &Segment, options: &ReadOptions) -> Result<Vec<RecordBatch>> {
    segment.read(options)?.collect()
}

/// The values of one column, as the corpus writes them.
fn column_values(batches: &[RecordBatch], name: &str) -> Vec<Value> {
    batches
        .iter()
        .flat_map(|batch| to_json(&batch[name]))
        .collect()
}

fn to_json(array: &dyn Array) -> Vec<Value> {
    match array.data_type() {
        DataType::Int64 => array
            .as_primitive::<Int64Type>()
            .iter()
            .map(Value::from)
            .collect(),
        DataType::Float64 => array
            .as_primitive::<Float64Type>()
            .iter()
            .map(Value::from)
            .collect(),
        DataType::Float32 => {
            let shortest = |float: f32| float.to_string().parse::<f64>().unwrap();
            array
                .as_primitive::<Float32Type>()
                .iter()
                .map(|float| json!(float.map(shortest)))
                .collect()
        }
        DataType::Utf8 => array.as_string::<i32>().iter().map(Value::from).collect(),
        DataType::List(_) => {
            let lists = array.as_list::<i32>();
            let values = to_json(lists.values());
            let bounds = lists.value_offsets().windows(2).enumerate();
            let list = |bounds: &[i32]| values[bounds[0] as usize..bounds[1] as usize].to_vec();
            bounds
                .map(|(row, bounds)| lists.is_valid(row).then(|| list(bounds)).into())
                .collect()
        }
        DataType::Timestamp(..) => to_json(&cast(array, &DataType::Int64).unwrap()),
        _ => to_json(&cast(array, &DataType::Utf8).unwrap()),
    }
}

#[track_caller]
fn assert_same<T: PartialEq + std::fmt::Debug>(ours: &[T], druids: &[T], what: &str) {
    if let Some(at) = ours
        .iter()
        .zip(druids)
        .position(|(ours, druids)| ours != druids)
    {
        let around = |items: &[T]| format!("{:?}", &items[at..items.len().min(at + 8)]);
        panic!(
            "{what}, from {at}:\n  ours    {}\n  Druid's {}",
            around(ours),
            around(druids)
        );
    }
    assert_eq!(ours.len(), druids.len(), "the length of {what}");
}
