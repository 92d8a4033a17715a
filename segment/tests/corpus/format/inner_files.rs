//! Takes a segment apart without the crate's own reader.

use std::collections::BTreeMap;
use std::ops::Range;

use serde_json::Value;

use super::Files;
use super::inflate::inflate_block;

/// The name of each inner file, with the file and the range that hold it.
pub(super) fn locate(files: &Files) -> BTreeMap<String, (String, Range<usize>)> {
    if let Some((header, body)) = header(files) {
        let number = |value: &Value| value.as_u64().unwrap() as usize;
        let entries = header["files"]
            .as_object()
            .unwrap()
            .iter()
            .map(|(name, file)| {
                let container = &header["containers"][number(&file["container"])];
                let start = body + number(&container["startOffset"]) + number(&file["startOffset"]);
                (
                    name.clone(),
                    (
                        "druid.segment".to_owned(),
                        start..start + number(&file["size"]),
                    ),
                )
            });
        return entries.collect();
    }
    let lines = std::str::from_utf8(&files.0["meta.smoosh"])
        .unwrap()
        .lines()
        .skip(1);
    let entries = lines.map(|line| {
        let fields = Vec::from_iter(line.split(','));
        let [chunk, start, end] = [1, 2, 3].map(|field| fields[field].parse::<usize>().unwrap());
        (
            fields[0].to_owned(),
            (format!("{chunk:05}.smoosh"), start..end),
        )
    });
    entries.collect()
}

/// The header of a format 10 segment, and where it ends.
pub(super) fn header(files: &Files) -> Option<(Value, usize)> {
    let file = files.0.get("druid.segment")?;
    let size_at = |at: usize| u32::from_le_bytes(file[at..at + 4].try_into().unwrap()) as usize;
    let (json, end) = match file[1] {
        0xfe => (file[6..6 + size_at(2)].to_vec(), 6 + size_at(2)),
        compression => {
            let end = 10 + size_at(6);
            (inflate_block(compression, &file[10..end]), end)
        }
    };
    Some((serde_json::from_slice(&json).unwrap(), end))
}
