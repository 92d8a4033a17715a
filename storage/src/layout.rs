//! Druid's names for segments in deep storage, below a store's root.
//!
//! | Layout | Path | Defined by |
//! |---|---|---|
//! | `Iso` | `table/start_end/version/partition[/uuid]/index.zip` | `DataSegmentPusher` |
//! | `Basic` | the same, with times as `20240101T000000.000Z` and `_` for the version's colons | `AzureDataSegmentPusher` |
//! | `BasicFlat` | as `Basic` up to the version, then `partition_[uuid_]index.zip` | `HdfsDataSegmentPusher` |
//!
//! Unzipped, the files lie in the zip's folder, or on local storage in `index/` there.

use ovate_common::{Error, Result};
use ovate_segment::time::{Interval, format_instant, parse_instant};
use uuid::Uuid;

use super::Location;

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
        let leaf = match (layout, zip) {
            (PathLayout::BasicFlat, true) => format!("{partition}_{attempt}_index.zip"),
            (_, true) => format!("{partition}/{attempt}/index.zip"),
            (_, false) if root.as_path().is_some() => format!("{partition}/{attempt}/index/"),
            (_, false) => format!("{partition}/{attempt}/"),
        };
        Ok(root.join(&format!("{table}/{chunk}/{leaf}")))
    }

    /// Reads the path of a zip or of a folder of files, in any layout.
    pub(super) fn of(location: &Location) -> Option<Self> {
        let mut names = location.names().rev().peekable();
        let archive = names.next_if(|name| *name == "index" || archive_stem(name).is_some());
        let flat = archive
            .and_then(archive_stem)
            .and_then(|stem| stem.strip_suffix("_index"));
        let (partition, attempt) = match flat {
            Some(flat) => flat
                .split_once('_')
                .map_or((flat, None), |(number, id)| (number, Some(id))),
            None => {
                let attempt = names.next_if(|name| Uuid::try_parse(name).is_ok());
                (names.next()?, attempt)
            }
        };
        let version = names.next()?;
        Some(Self {
            partition: partition.parse().ok()?,
            attempt: attempt
                .and_then(|id| Uuid::try_parse(id).ok())
                .unwrap_or_default(),
            version: restore_colons(version),
            interval: parse_chunk(names.next()?)?,
            // A bucket may be one datasource's folder.
            table: names.next().unwrap_or(location.authority()).to_owned(),
        })
    }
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
    fn writes_and_reads_druids_layouts() {
        for (layout, zip, path) in [
            (PathLayout::Iso, true, format!("{ISO}/7/{ID}/index.zip")),
            (PathLayout::Iso, false, format!("{ISO}/7/{ID}/")),
            (PathLayout::Basic, true, format!("{BASIC}/7/{ID}/index.zip")),
            (
                PathLayout::BasicFlat,
                true,
                format!("{BASIC}/7_{ID}_index.zip"),
            ),
        ] {
            let location = place().location(&root(), layout, zip).unwrap();
            assert_eq!(location.key(), format!("base/my_table/{path}"));
            assert_eq!(SegmentPlace::of(&location), Some(place()));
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
