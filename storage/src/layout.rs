//! The paths of segments in deep storage, below a store's root.
//!
//! | Layout | Druid's path | Defined by |
//! |---|---|---|
//! | `Iso` | `table/start_end/version/partition[/uuid]/index.zip` | `DataSegmentPusher` |
//! | `Basic` | the same, with times as `20240101T000000.000Z` and `_` for the version's colons | `AzureDataSegmentPusher` |
//! | `BasicFlat` | as `Basic` up to the version, then `partition_[uuid_]index.zip` | `HdfsDataSegmentPusher` |
//!
//! Unzipped, the files lie in the zip's folder, or on local storage in `index/` there.
//!
//! All of these are read, as is a Historical's cache, whose folders are named by segment id.
//!
//! Ovate does not write below `version/partition/`. Druid may put a segment of its own there, and
//! its kill task then deletes the whole folder. `Iso` writes to `version/partition_uuid/` instead.
//! `Basic` writes to `version/part_partition_uuid/`, because `AzureDataSegmentKiller` deletes
//! every name that begins with the partition's digits.

use ovate_common::{Error, Result};
use ovate_segment::time::{Interval, format_instant, parse_instant};
use uuid::Uuid;

use super::Location;

/// Begins the name of a segment's folder in the `Basic` layout.
const BASIC_FOLDER_PREFIX: &str = "part_";

/// How a store names its segments.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum PathLayout {
    /// Times with their colons.
    Iso,
    /// No colons.
    Basic,
    /// No colons, and no folder for each partition.
    BasicFlat,
}

/// What a segment's path says about it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SegmentPlace {
    /// The datasource.
    pub table: String,
    /// The time chunk.
    pub interval: Interval,
    /// The version.
    pub version: String,
    /// The partition number.
    pub partition: u32,
    /// Keeps apart the uploads of one segment. It is nil for a path that has none.
    pub attempt: Uuid,
}

impl SegmentPlace {
    /// Where the zip, or the folder of files, goes below `root`.
    pub(super) fn location(
        &self,
        root: &Location,
        layout: PathLayout,
        zip: bool,
    ) -> Result<Location> {
        check_name(&self.table, "datasource")?;
        check_name(&self.version, "version")?;
        let Self {
            table,
            partition,
            attempt,
            ..
        } = self;
        let [start, end] = [self.interval.start(), self.interval.end()].map(format_instant);
        let chunk = match layout {
            PathLayout::Iso => format!("{start}_{end}/{}", self.version),
            _ => format!(
                "{}_{}/{}",
                to_basic(&start),
                to_basic(&end),
                self.version.replace(':', "_")
            ),
        };
        let name = match layout {
            PathLayout::Basic => format!("{BASIC_FOLDER_PREFIX}{partition}_{attempt}"),
            _ => format!("{partition}_{attempt}"),
        };
        let ending = match (layout, zip) {
            (PathLayout::BasicFlat, true) => "_index.zip",
            (_, true) => "/index.zip",
            (_, false) if root.as_path().is_some() => "/index/",
            (_, false) => "/",
        };
        Ok(root.join(&format!("{table}/{chunk}/{name}{ending}")))
    }

    /// Parses the path of a zip or of a folder of files, in any layout.
    pub fn of(location: &Location) -> Option<Self> {
        Self::in_deep_storage(location).or_else(|| Self::in_cache(location))
    }

    /// The datasource's folder above the segment at `location`.
    pub fn datasource_folder(location: &Location) -> Option<Location> {
        let mut folders = ancestors(location);
        folders
            .find(|it| parse_chunk(it.file_name()).is_some())?
            .parent()
    }

    /// The folder `version/partition/`, if the segment at `location` is in a subfolder named by a uuid.
    pub fn partition_folder(location: &Location) -> Option<Location> {
        let mut nearest = ancestors(location).take(2);
        nearest
            .find(|it| Uuid::try_parse(it.file_name()).is_ok())?
            .parent()
    }

    fn in_deep_storage(location: &Location) -> Option<Self> {
        let mut names = location.names().rev().peekable();
        let archive = names.next_if(|name| is_index(name));
        let flat = archive
            .and_then(archive_stem)
            .and_then(|stem| stem.strip_suffix("_index"));
        let (partition, attempt) = match flat {
            Some(flat) => flat
                .split_once('_')
                .map_or((flat, Uuid::nil()), |(number, id)| {
                    (number, Uuid::try_parse(id).unwrap_or_default())
                }),
            None => {
                let folder = names.next()?;
                let folder = folder.strip_prefix(BASIC_FOLDER_PREFIX).unwrap_or(folder);
                match (Uuid::try_parse(folder), folder.split_once('_')) {
                    (Ok(attempt), _) => (names.next()?, attempt),
                    (_, Some((number, id))) => (number, Uuid::try_parse(id).ok()?),
                    _ => (folder, Uuid::nil()),
                }
            }
        };
        let version = names.next()?;
        Some(Self {
            partition: partition.parse().ok()?,
            attempt,
            version: restore_colons(version),
            interval: parse_chunk(names.next()?)?,
            // A bucket may be one datasource's folder.
            table: names.next().unwrap_or(location.authority()).to_owned(),
        })
    }

    /// Parses a folder that is named `table_start_end_version[_partition]`, as a segment id is.
    pub(super) fn in_cache(location: &Location) -> Option<Self> {
        let mut names = location.names().rev().peekable();
        names.next_if(|name| is_index(name));
        let words: Vec<_> = names.next()?.split('_').collect();
        let parse = |words: &[&str], partition| {
            let [table @ .., start, end, version] = words else {
                return None;
            };
            let interval = Interval::new(parse_time(start)?, parse_time(end)?).ok()?;
            // Otherwise `end_version_partition` would pass for `start_end_version`.
            parse_time(table.last()?).is_none().then(|| Self {
                table: table.join("_"),
                interval,
                version: (*version).to_owned(),
                partition,
                attempt: Uuid::nil(),
            })
        };
        let (last, others) = words.split_last()?;
        parse(&words, 0).or_else(|| parse(others, last.parse().ok()?))
    }
}

/// `location`, and then each folder above it.
fn ancestors(location: &Location) -> impl Iterator<Item = Location> {
    std::iter::successors(Some(location.clone()), Location::parent)
}

/// Whether this is the name of a zipped segment, or of the folder that Druid unzips it to.
fn is_index(name: &str) -> bool {
    name == "index" || archive_stem(name).is_some()
}

/// The name of a zipped segment, without its extension.
pub(super) fn archive_stem(name: &str) -> Option<&str> {
    let (stem, extension) = name.rsplit_once('.')?;
    let is_archive =
        extension.eq_ignore_ascii_case("zip") || (extension == "lz4" && stem.ends_with("index"));
    is_archive.then_some(stem)
}

/// Refuses a datasource or version that Druid would, or that is not one folder's name.
pub fn check_name(name: &str, what: &str) -> Result<()> {
    let is_odd = |letter: char| {
        letter == '/' || letter.is_control() || (letter.is_whitespace() && letter != ' ')
    };
    if name.is_empty() || name.starts_with('.') || name.contains(is_odd) {
        return Err(Error::usage(format!(
            "{name:?} cannot name a {what}: it must not be empty, begin with a dot, or hold a slash or a control character"
        )));
    }
    Ok(())
}

/// Drops the separators, and keeps the sign of a year before 0.
fn to_basic(instant: &str) -> String {
    let kept = instant
        .char_indices()
        .filter(|(at, letter)| *at == 0 || !"-:".contains(*letter));
    kept.map(|(_, letter)| letter).collect()
}

/// The underscore between the two times is the one that leaves a time on each side.
fn parse_chunk(name: &str) -> Option<Interval> {
    name.match_indices('_').find_map(|(at, _)| {
        Interval::new(parse_time(&name[..at])?, parse_time(&name[at + 1..])?).ok()
    })
}

fn parse_time(text: &str) -> Option<i64> {
    let (date, time) = text.split_once('T')?;
    let (clock, rest) = time.split_once('.')?;
    let digits = |text: &str| text.replace(['-', ':', '_'], "");
    let (sign, date, clock) = (
        if date.starts_with('-') { "-" } else { "" },
        digits(date),
        digits(clock),
    );
    let (year, month_day) = date.split_at_checked(date.len().checked_sub(4)?)?;
    let (month, day) = month_day.split_at_checked(2)?;
    let (hour, minute, second) = (clock.get(..2)?, clock.get(2..4)?, clock.get(4..)?);
    let rest = rest.replace('_', ":");
    parse_instant(&format!(
        "{sign}{year}-{month}-{day}T{hour}:{minute}:{second}.{rest}"
    ))
    .ok()
}

/// Gives a version that begins with an instant its colons back.
fn restore_colons(version: &str) -> String {
    let is_instant = matches!(
        version.as_bytes().get(10..17),
        Some([b'T', _, _, b'_', _, _, b'_'])
    );
    version.replacen('_', ":", if is_instant { 2 } else { 0 })
}

#[cfg(test)]
mod tests {
    use super::*;

    const ID: &str = "0f8fad5b-d9cb-469f-a165-70867728950e";
    const ISO: &str = "2024-01-01T00:00:00.000Z_2024-01-02T00:00:00.000Z/2024-03-01T10:20:30.456Z";
    const BASIC: &str = "20240101T000000.000Z_20240102T000000.000Z/2024-03-01T10_20_30.456Z";

    fn place() -> SegmentPlace {
        SegmentPlace {
            table: "my_table".into(),
            interval: "2024-01-01/2024-01-02".parse().unwrap(),
            version: "2024-03-01T10:20:30.456Z".into(),
            partition: 7,
            attempt: ID.parse().unwrap(),
        }
    }

    fn root() -> Location {
        Location::in_store("s3", "bucket", "base")
    }

    #[test]
    fn reads_the_paths_that_it_writes() {
        for (layout, zip, path) in [
            (PathLayout::Iso, true, format!("{ISO}/7_{ID}/index.zip")),
            (PathLayout::Iso, false, format!("{ISO}/7_{ID}/")),
            (
                PathLayout::Basic,
                true,
                format!("{BASIC}/part_7_{ID}/index.zip"),
            ),
            (
                PathLayout::BasicFlat,
                true,
                format!("{BASIC}/7_{ID}_index.zip"),
            ),
        ] {
            let location = place().location(&root(), layout, zip).unwrap();
            assert_eq!(location.key(), format!("base/my_table/{path}"));
            assert_eq!(SegmentPlace::of(&location), Some(place()));
            assert_eq!(SegmentPlace::partition_folder(&location), None);
            assert_eq!(
                SegmentPlace::datasource_folder(&location),
                Some(root().join("my_table/"))
            );
            let eternal = SegmentPlace {
                interval: Interval::ETERNITY,
                ..place()
            };
            assert_eq!(
                SegmentPlace::of(&eternal.location(&root(), layout, zip).unwrap()),
                Some(eternal)
            );
        }
    }

    #[test]
    fn reads_an_attempt_below_the_partitions_folder() {
        for (chunk, leaf) in [
            (ISO, "index.zip"),
            (ISO, "index/"),
            (ISO, ""),
            (BASIC, "index.zip"),
        ] {
            let folder = root().join(&format!("my_table/{chunk}/7/"));
            let location = folder.join(&format!("{ID}/{leaf}"));
            assert_eq!(SegmentPlace::of(&location), Some(place()), "{location}");
            assert_eq!(SegmentPlace::partition_folder(&location), Some(folder));
        }
    }

    #[test]
    fn reads_folders_that_are_named_by_segment_id() {
        let id = format!("my_table_{}", ISO.replace('/', "_"));
        let read = |path: String| SegmentPlace::of(&root().join(&path));
        let cached = |partition| SegmentPlace {
            partition,
            attempt: Uuid::nil(),
            ..place()
        };
        assert_eq!(read(format!("{id}/")), Some(cached(0)));
        assert_eq!(read(format!("{id}_7/")), Some(cached(7)));
        assert_eq!(read(format!("{id}_7/index.zip")), Some(cached(7)));
        assert_eq!(read(format!("{id}_copy/")), None);
    }

    #[test]
    fn reads_paths_without_an_attempt() {
        for path in [
            format!("{ISO}/7/index.zip"),
            format!("{ISO}/7/index/"),
            format!("{ISO}/7/"),
            format!("{}/7/index.zip", ISO.replace(':', "_")),
            format!("{BASIC}/7_index.lz4"),
            format!("{BASIC}/7/index.zip"),
            "20240101T053000.000+0530_20240102T053000.000+0530/2024-03-01T10_20_30.456Z/7_index.zip".into(),
        ] {
            let expected = SegmentPlace { attempt: Uuid::nil(), ..place() };
            assert_eq!(SegmentPlace::of(&root().join("my_table").join(&path)), Some(expected), "{path}");
        }
    }

    #[test]
    fn rejects_names_that_would_leave_the_folder() {
        for table in ["", "..", "a/b", "a\nb"] {
            let place = SegmentPlace {
                table: table.into(),
                ..place()
            };
            let error = place.location(&root(), PathLayout::Iso, true).unwrap_err();
            assert!(error.to_string().contains("cannot name a datasource"));
        }
    }
}
