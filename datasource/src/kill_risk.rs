//! Finds the segments that Druid's kill task could delete together with another segment.
//!
//! A segment at `version/N/uuid/` lies inside the folder that Druid gives to partition N. These
//! of Druid's `DataSegmentKiller`s delete more than the files of the segment that they kill:
//!
//! | Load spec | What is deleted |
//! |---|---|
//! | `local` | the folder that holds `index.zip` or `index/` |
//! | `s3_zip`, unzipped | every key below the segment's folder |
//! | `azure` | every name that begins with the path of the zip's folder, without a final slash |

use std::collections::HashSet;

use ovate_storage::{Location, SegmentPlace, Storage};

use crate::descriptor::DataSegment;

/// Returns the ids of the segments that are at risk. `rows` are the used and unused rows of one
/// datasource.
///
/// A segment is at risk if it lies in a folder that killing another row would delete, or in the
/// folder of another partition number of its own set, which Druid may yet use.
pub fn segments_at_risk(storage: &Storage, rows: &[DataSegment]) -> HashSet<String> {
    let located = rows
        .iter()
        .filter_map(|row| Some((row, storage.location_of(&row.load_spec).ok()?)));
    let located: Vec<_> = located.collect();
    let (mut killed_prefixes, mut killing_kinds) = (HashSet::new(), HashSet::new());
    for (row, location) in &located {
        let kind = row.load_spec.kind();
        if let Some(prefix) = killed_prefix(kind, location) {
            killed_prefixes.insert(prefix);
            killing_kinds.insert(kind);
        }
    }
    let is_at_risk = |row: &DataSegment, location: &Location| {
        let (Some(folder), Some(place)) = (
            SegmentPlace::partition_folder(location),
            SegmentPlace::of(location),
        ) else {
            return false;
        };
        let has_another_number = place.interval == row.interval
            && place.version == row.version
            && place.partition != row.shard_spec.partition();
        let path = folder.to_string();
        let prefix_ends = path.len().saturating_sub(folder.file_name().len())..=path.len();
        let mut prefixes = prefix_ends.filter_map(|end| path.get(..end));
        (has_another_number && killing_kinds.contains(row.load_spec.kind()))
            || prefixes.any(|prefix| killed_prefixes.contains(prefix))
    };
    let at_risk = located.iter().filter(|(row, at)| is_at_risk(row, at));
    at_risk.map(|(row, _)| row.id()).collect()
}

/// The prefix of all paths that go when the segment at `location` is killed. `None` if only its
/// own file goes.
fn killed_prefix(kind: &str, location: &Location) -> Option<String> {
    let folder = || location.parent().map(|it| it.to_string());
    match kind {
        "local" => folder(),
        "s3_zip" if location.is_folder() => Some(location.to_string()),
        "azure" => folder().map(|it| it.trim_end_matches('/').to_owned()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use ovate_common::options::Options;
    use ovate_storage::LoadSpec;

    use super::*;
    use crate::descriptor::ShardSpec;

    const CHUNK: &str = "t/2024-01-01T00:00:00.000Z_2024-01-02T00:00:00.000Z/v";
    const UUID: &str = "0f8fad5b-d9cb-469f-a165-70867728950e";

    /// The partitions that are at risk, of rows given as a partition and a path below the version.
    fn at_risk(kind: &str, rows: &[(u32, &str)]) -> Vec<u32> {
        let row = |&(partition, path): &(u32, &str)| {
            let key = format!("{CHUNK}/{}", path.replace("UUID", UUID));
            let load_spec = match kind {
                "local" => LoadSpec::new(kind).with("path", format!("/deep/{key}")),
                "s3_zip" => LoadSpec::new(kind).with("bucket", "b").with("key", key),
                _ => LoadSpec::new(kind)
                    .with("containerName", "c")
                    .with("blobPath", key),
            };
            let day = "2024-01-01/2024-01-02".parse().unwrap();
            DataSegment {
                shard_spec: ShardSpec::numbered(partition, 0),
                ..DataSegment::new("t", day, "v", load_spec)
            }
        };
        let rows: Vec<_> = rows.iter().map(row).collect();
        let ids = segments_at_risk(&Storage::builtin(&Options::default()), &rows);
        let at_risk = rows.iter().filter(|row| ids.contains(&row.id()));
        at_risk.map(|row| row.shard_spec.partition()).collect()
    }

    #[test]
    fn only_a_folder_of_another_number_is_at_risk() {
        let rows = [
            (0, "0/UUID/index/"),
            (1, "3/UUID/index.zip"),
            (2, "4_UUID/index/"),
        ];
        assert_eq!(at_risk("local", &rows), [1]);
    }

    #[test]
    fn on_s3_only_unzipped_segments_take_others_with_them() {
        let ours = (2, "1/UUID/index.zip");
        assert!(at_risk("s3_zip", &[(1, "1/index.zip"), ours]).is_empty());
        assert_eq!(at_risk("s3_zip", &[(1, "1/"), ours]), [2]);
    }

    #[test]
    fn on_azure_a_number_takes_the_numbers_that_begin_with_it() {
        let rows = [
            (1, "1/index.zip"),
            (10, "10/UUID/index.zip"),
            (11, "part_11_UUID/index.zip"),
            (20, "20/UUID/index.zip"),
        ];
        assert_eq!(at_risk("azure", &rows), [10]);
        assert!(at_risk("local", &rows).is_empty());
    }
}
