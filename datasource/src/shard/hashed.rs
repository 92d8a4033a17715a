//! `hashed` shards: a row's bucket is `|murmur3_32(key) % buckets|`, the hash taken as signed.
//!
//! | Partition dimensions | The key, as compact JSON |
//! |---|---|
//! | some | each one's values, in order: `[["a"],["42"],[]]` |
//! | none | `[millis,{"dim":["a","b"]}]`: names and values sorted, without repeats or empty rows |
//!
//! Defined by Druid's `HashPartitioner` and `HashBasedNumberedShardSpec`.

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field};
use ovate_common::{Error, Result};
use serde_json::json;

use super::columns::{TextColumn, buckets_of, is_hashable, is_plain_string, times};
use super::domain::{compare, compare_values};
use super::partition_map::invalid;
use super::{
    Buckets, ChunkSurvey, Domain, PartitionMapEntry, ShardRequest, ShardType, Survey, names,
};
use crate::descriptor::ShardSpec;

const FUNCTION: &str = "murmur3_32_abs";
/// Past this many combinations of values, a query hits every bucket anyway.
const MOST_COMBINATIONS: usize = 10_000;

pub(super) struct Hashed;

impl ShardType for Hashed {
    fn survey(&self, request: &ShardRequest) -> Result<Survey> {
        let fields = request.partition_fields()?;
        if let Some(field) = fields.iter().find(|field| !is_hashable(field)) {
            return Err(Error::usage(format!(
                "`{}` holds JSON or binary values, which cannot be hashed; take it out of `writer.partitionDimensions`",
                field.name()
            )));
        }
        Ok(match request.num_shards {
            Some(_) => Survey::Nothing,
            None => Survey::RowCount,
        })
    }

    fn lay_out(&self, request: &ShardRequest, chunk: &ChunkSurvey) -> Result<Buckets> {
        let fields = request.partition_fields()?;
        let mut buckets = Buckets::new(request.bucket_count(chunk.rows), request.key_dimensions());
        buckets.details = json!({
            "wholeRow": fields.is_empty(),
            "prunable": fields.into_iter().all(is_prunable),
        });
        Ok(buckets)
    }

    fn place(&self, buckets: &Buckets, rows: &RecordBatch) -> Result<Vec<u32>> {
        if buckets.count <= 1 {
            return Ok(vec![0; rows.num_rows()]);
        }
        if buckets.details["wholeRow"] == true {
            return place_whole_rows(buckets, rows);
        }
        let columns = TextColumn::all(rows, &buckets.dimensions)?;
        let mut key = Key::default();
        Ok(buckets_of(&columns, rows.num_rows(), |row| {
            key.set_lists(columns.iter().map(|column| column.values(row)));
            key.bucket(buckets.count)
        }))
    }

    fn specs(&self, buckets: &Buckets, filled: &[u32]) -> Vec<ShardSpec> {
        let dimensions = match buckets.details["wholeRow"] == true {
            true => &[],
            false => buckets.dimensions.as_slice(),
        };
        let function = (buckets.details["prunable"] == true).then_some(FUNCTION);
        let spec = |(partition, bucket): (u32, &u32)| {
            ShardSpec::new("hashed", partition)
                .with("partitions", filled.len())
                .with("bucketId", *bucket)
                .with("numBuckets", buckets.count)
                .with("partitionDimensions", dimensions)
                .with("partitionFunction", function)
        };
        (0..).zip(filled).map(spec).collect()
    }

    fn spec_from_map(&self, entry: &PartitionMapEntry) -> Result<ShardSpec> {
        entry.allow_only(&[
            "bucketId",
            "numBuckets",
            "partitionDimensions",
            "hashPartitionFunction",
        ])?;
        let (partition, core) = (entry.partition()?, entry.core_partitions()?.unwrap_or(1));
        let bucket = entry.number("bucketId")?.unwrap_or(partition);
        let count = entry.number("numBuckets")?.unwrap_or(core);
        if bucket >= count {
            return Err(invalid(format!(
                "is for bucket {bucket} of {count}; check `bucketId` and `numBuckets`"
            )));
        }
        let function = match entry.get("hashPartitionFunction") {
            Some(name) if !name.eq_ignore_ascii_case(FUNCTION) => {
                return Err(invalid(format!(
                    "names the hash function `{name}`; Druid has only `{FUNCTION}`"
                )));
            }
            named => named.map(|_| FUNCTION),
        };
        Ok(ShardSpec::new("hashed", partition)
            .with("partitions", core)
            .with("bucketId", bucket)
            .with("numBuckets", count)
            .with("partitionDimensions", entry.names("partitionDimensions"))
            .with("partitionFunction", function))
    }

    fn may_hold(&self, spec: &ShardSpec, domain: &Domain) -> bool {
        let dimensions = self.checked_columns(spec);
        let choices: Option<Vec<_>> = dimensions.iter().map(|name| domain.values(name)).collect();
        // Null hashes unlike the empty string that stands for it.
        let known = |choices: &Vec<Vec<&str>>| {
            !choices.is_empty() && choices.iter().all(|values| !values.contains(&""))
        };
        let (bucket, count) = spec.hash_bucket();
        let mut key = Key::default();
        choices
            .filter(known)
            .and_then(|choices| key.any_combination(&choices, count, |found| found == bucket))
            .unwrap_or(true)
    }

    /// Brokers prune by these, so a spec without a known function has none.
    fn checked_columns(&self, spec: &ShardSpec) -> Vec<String> {
        let function = spec.get("partitionFunction").and_then(|name| name.as_str());
        match function {
            Some(name) if name.eq_ignore_ascii_case(FUNCTION) && spec.hash_bucket().1 > 0 => {
                names(spec.get("partitionDimensions"))
            }
            _ => Vec::new(),
        }
    }

    /// A row is misplaced if a broker that filters on its values would skip this segment.
    fn first_misplaced(&self, spec: &ShardSpec, rows: &RecordBatch) -> Result<Option<usize>> {
        let dimensions = self.checked_columns(spec);
        // Druid hashes a number as its input spelt it, which a stored float no longer tells.
        let mut arrays = dimensions
            .iter()
            .filter_map(|name| rows.column_by_name(name));
        if dimensions.is_empty() || arrays.any(|array| array.data_type().is_floating()) {
            return Ok(None);
        }
        let columns = TextColumn::all(rows, &dimensions)?;
        let (bucket, count) = spec.hash_bucket();
        let mut key = Key::default();
        let mut choices = vec![Vec::new(); columns.len()];
        Ok((0..rows.num_rows()).find(|&row| {
            for (values, column) in choices.iter_mut().zip(&columns) {
                values.clear();
                values.extend(column.values(row).flatten());
            }
            key.any_combination(&choices, count, |found| found != bucket) == Some(true)
        }))
    }
}

/// Brokers hash a filter's one value, as the query spells it. They would miss the rows of a list
/// or a float, so specs for those name no function, which turns pruning off.
fn is_prunable(field: &Field) -> bool {
    is_plain_string(field) || *field.data_type() == DataType::Int64
}

fn place_whole_rows(buckets: &Buckets, rows: &RecordBatch) -> Result<Vec<u32>> {
    let mut names = buckets.dimensions.clone();
    names.sort_by(|a, b| compare(a, b));
    let columns = TextColumn::all(rows, &names)?;
    let mut key = Key::default();
    let mut values = Vec::new();
    let bucket = |(row, millis): (usize, i64)| {
        key.0.clear();
        key.push("[");
        key.push(itoa::Buffer::new().format(millis));
        key.push(",{");
        for (name, column) in names.iter().zip(&columns) {
            values.clear();
            values.extend(column.values(row));
            values.sort_by(|a, b| compare_values(*a, *b));
            values.dedup();
            if !values.is_empty() {
                key.push_string(name);
                key.push(":");
                key.push_list(values.iter().copied());
                key.push(",");
            }
        }
        key.close("}]");
        key.bucket(buckets.count)
    };
    Ok(times(rows)?.into_iter().enumerate().map(bucket).collect())
}

/// The bytes that are hashed: JSON, spelt as Jackson spells it.
#[derive(Default)]
struct Key(Vec<u8>);

impl Key {
    fn bucket(&self, count: u32) -> u32 {
        let hash = murmur3::murmur3_32_of_slice(&self.0, 0);
        (hash as i32).unsigned_abs() % count
    }

    /// Whether some way to pick one value per dimension has a `wanted` bucket; `None` if there
    /// are too many ways to try.
    fn any_combination(
        &mut self,
        choices: &[Vec<&str>],
        count: u32,
        wanted: impl Fn(u32) -> bool,
    ) -> Option<bool> {
        let ways = choices
            .iter()
            .try_fold(1_usize, |ways, values| ways.checked_mul(values.len()))
            .filter(|ways| *ways <= MOST_COMBINATIONS)?;
        Some((0..ways).any(|mut way| {
            self.set_lists(choices.iter().map(|values| {
                let value = values[way % values.len()];
                way /= values.len();
                [Some(value)]
            }));
            wanted(self.bucket(count))
        }))
    }

    fn set_lists<'a>(
        &mut self,
        lists: impl Iterator<Item = impl IntoIterator<Item = Option<&'a str>>>,
    ) {
        self.0.clear();
        self.push("[");
        for list in lists {
            self.push_list(list);
            self.push(",");
        }
        self.close("]");
    }

    fn push_list<'a>(&mut self, values: impl IntoIterator<Item = Option<&'a str>>) {
        self.push("[");
        for value in values {
            match value {
                Some(text) => self.push_string(text),
                None => self.push("null"),
            }
            self.push(",");
        }
        self.close("]");
    }

    fn push_string(&mut self, text: &str) {
        self.push("\"");
        // From 0xF0, a byte begins a character above U+FFFF.
        let is_plain = |byte: u8| matches!(byte, b' '..0xF0) && byte != b'"' && byte != b'\\';
        if text.bytes().all(is_plain) {
            self.push(text);
        } else {
            text.chars().for_each(|c| self.push_escaped(c));
        }
        self.push("\"");
    }

    fn push_escaped(&mut self, character: char) {
        match character {
            '"' => self.push("\\\""),
            '\\' => self.push("\\\\"),
            '\u{8}' => self.push("\\b"),
            '\t' => self.push("\\t"),
            '\n' => self.push("\\n"),
            '\u{C}' => self.push("\\f"),
            '\r' => self.push("\\r"),
            ' '..='\u{FFFF}' => self.push(character.encode_utf8(&mut [0; 4])),
            _ => {
                for unit in character.encode_utf16(&mut [0; 2]) {
                    self.push(&format!("\\u{unit:04X}"));
                }
            }
        }
    }

    /// Ends a list or an object, without the comma after its last item.
    fn close(&mut self, brackets: &str) {
        self.0.pop_if(|last| *last == b',');
        self.push(brackets);
    }

    fn push(&mut self, text: &str) {
        self.0.extend_from_slice(text.as_bytes());
    }
}
