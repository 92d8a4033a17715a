use arrow::array::{ArrayRef, BinaryArray, Int32Array};
use object_store::local::LocalFileSystem;
use ovate_common::provider::ConfigProviders;
use ovate_storage::{DeepStorage, DeepStorages, Location, Store, StoreSettings};

use super::columnar::{large, parquet};
use super::*;

fn parquet_of(name: &str, values: ArrayRef) -> Vec<u8> {
    parquet(&RecordBatch::try_from_iter([(name, values)]).unwrap(), 10)
}

#[test]
fn the_schema_is_the_union_of_the_files() {
    let outcome = file("1.csv", "n,City\n1.5,Bonn\n")
        .and("2.csv", "CITY ,extra\nUlm,7\n")
        .and("3.jsonl", r#"{"extra": ["x"]}"#)
        .and(
            "4.parquet",
            parquet_of("extra", Arc::new(Int32Array::from(vec![Some(8), None]))),
        )
        .read();
    assert_eq!(outcome.column("n"), json!([1.5, null, null, null, null]));
    assert_eq!(
        outcome.column("City"),
        json!(["Bonn", "Ulm", null, null, null])
    );
    assert_eq!(
        outcome.column("extra"),
        json!([null, ["7"], ["x"], ["8"], null])
    );
    let indexes: Vec<_> = outcome
        .plan
        .splits
        .iter()
        .map(|split| split.file_index)
        .collect();
    assert_eq!(indexes, [0, 1, 2, 3]);
}

#[test]
fn types_that_do_not_mix_name_both_files() {
    let bytes = Arc::new(BinaryArray::from(vec![&b"x"[..]]));
    let error = file("1.csv", "v\n1\n")
        .and("2.parquet", parquet_of("v", bytes))
        .error();
    assert_says(&error, &["`v`", "1.csv", "2.parquet"]);
}

fn tree() -> Files {
    file("in [old]/b.csv", "n\n2\n")
        .and("in [old]/a.csv", "n\n1\n")
        .and("in [old]/deep/c.csv", "n\n3\n")
        .and("in [old]/_SUCCESS", "")
        .and("in [old]/.a.csv.crc", [0, 0])
        .and("in [old]/README.md", "Notes")
}

#[test]
fn folders_and_globs_give_files_in_name_order() {
    let numbers = |input| tree().try_read(input).unwrap().column("n");
    assert_eq!(numbers("in [old]"), json!([1, 2, 3]));
    assert_eq!(numbers("in [old]/*.csv"), json!([1, 2]));
    assert_eq!(numbers("in*/**/[ac].csv"), json!([1, 3]));
    assert_says(&tree().read().warning(), &["README.md"]);
}

#[test]
fn nothing_to_read_is_an_error() {
    let error = |input| tree().try_read(input).unwrap_err().to_string();
    assert_says(&error("gone.csv"), &["gone.csv", "no such file"]);
    assert_says(&error("*.parquet"), &["*.parquet", "no data file"]);
    assert_says(&file("a.csv", "").error(), &["a.csv", "empty"]);
    assert_says(&file("_delta_log/0.json", "{}").error(), &["Delta"]);
    assert!(file("a.csv", "a,b\n").read().rows.is_empty());
}

#[test]
fn a_file_that_changes_after_planning_is_an_error() {
    let files = file("a.csv", "n\n1\n2\n");
    let plan = files.read().plan;
    let files = files.and("a.csv", "n\n1\n");
    let request = ReadRequest {
        schema: plan.schema,
        batch_size: 10,
    };
    let batches = read(&plan.splits[0], &request, &Storage::builtin(&files.options)).unwrap();
    assert_says(
        &batches.last().unwrap().unwrap_err().to_string(),
        &["expected 2 rows"],
    );
}

/// Serves a folder as a bucket.
struct Bucket(std::path::PathBuf);

impl DeepStorage for Bucket {
    fn schemes(&self) -> &[&str] {
        &["test"]
    }

    fn connect(&self, _: &Location, _: &StoreSettings) -> Result<Store> {
        Ok(Store::new(
            LocalFileSystem::new_with_prefix(&self.0).unwrap(),
        ))
    }
}

#[test]
fn a_store_is_read_like_a_folder() {
    let files = file("p/a.parquet", parquet(&large(), 400))
        .and("t/a.csv", "n\n1\n")
        .and("t/b.json.gz", gzip("{\"n\":2}"))
        .splits(3);
    let mut stores = DeepStorages::builtin();
    stores.register("test", Arc::new(Bucket(files.folder.path().to_owned())));
    let storage = Storage::new(&stores, &files.options, &ConfigProviders::builtin());
    let numbers = |url| files.try_read_from(url, &storage).unwrap().column("n");
    assert_eq!(
        numbers("test://bucket/p/a.parquet"),
        (0..3000).collect::<Value>()
    );
    assert_eq!(numbers("test://bucket/t"), json!([1, 2]));
    assert_eq!(numbers("test://bucket/*/*.gz"), json!([2]));
}
