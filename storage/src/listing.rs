//! Finds segments from a listing alone.

use std::collections::BTreeMap;
use std::time::SystemTime;

use ovate_common::{Error, Result};
use ovate_segment::time::Interval;
use uuid::Uuid;

use super::layout::archive_stem;
use super::open::CONTAINER_FILE;
use super::push::STAGING_FOLDER;
use super::{Location, SegmentPlace, Storage, StoredFile};
use crate::LoadSpec;

/// A zip, or a folder of a segment's files.
#[derive(Debug, Clone)]
pub struct StoredSegment {
    /// The zip or the folder.
    pub location: Location,
    /// How a catalog row would point to it.
    pub load_spec: LoadSpec,
    /// What the path says, if it follows one of Druid's layouts.
    pub place: Option<SegmentPlace>,
    /// The bytes that it takes up.
    pub bytes: u64,
    /// When its last file was written.
    pub modified: SystemTime,
    /// False for a folder without the file that names its format, which is uploaded last.
    pub is_complete: bool,
}

impl StoredSegment {
    /// This segment as the one that fills `place`.
    pub fn listed_at(&self, place: SegmentPlace) -> ListedSegment {
        ListedSegment {
            place,
            load_spec: self.load_spec.clone(),
            bytes: self.bytes,
        }
    }
}

/// The stored segment that a listing chose for one partition of one version.
#[derive(Debug, Clone)]
pub struct ListedSegment {
    /// Its datasource, interval, version and partition.
    pub place: SegmentPlace,
    /// How a catalog row would point to it.
    pub load_spec: LoadSpec,
    /// The bytes that it takes up.
    pub bytes: u64,
}

/// What a listing finds to read.
#[derive(Debug, Clone)]
pub struct Listing {
    /// One segment for each partition of each version.
    pub segments: Vec<ListedSegment>,
    /// Whether the location is itself a segment, so that no visibility was inferred.
    pub is_one_segment: bool,
}

impl Listing {
    /// Chooses what to read among the segments that are `stored` at or below `location`.
    pub fn new(stored: &[StoredSegment], location: &Location) -> Result<Self> {
        let (placed, loose): (Vec<_>, Vec<_>) =
            stored.iter().partition(|segment| segment.place.is_some());
        let segments = match (placed.first(), loose.first()) {
            (None, None) => Err(Error::failed(format!(
                "{location}: there is no segment here; name an `index.zip`, a segment's folder or a datasource's folder"
            ))),
            (Some(_), Some(stray)) => Err(Error::failed(format!(
                "{}: this path does not tell the segment's interval and version, as those around it do; move it away, or read it by itself",
                stray.location
            ))),
            (Some(_), None) => latest_attempts(&placed, location),
            (None, Some(_)) => Ok(as_one_version(&loose, location)),
        }?;
        // The folder that holds an `index.zip` stands for it; a chunk's folder is further up.
        let is_near = |found: &Location| {
            found
                .below(location)
                .is_none_or(|path| !path.trim_end_matches('/').contains('/'))
        };
        let is_one_segment = matches!(stored, [only] if is_near(&only.location));
        Ok(Self {
            segments,
            is_one_segment,
        })
    }
}

impl Storage {
    /// Everything at or below `location` that looks like a segment, every attempt included.
    pub async fn stored_segments(&self, location: &Location) -> Result<Vec<StoredSegment>> {
        let files = match self.head(location).await?.filter(|file| file.bytes > 0) {
            Some(file) if is_segment_file(location.file_name()) => {
                let folder = location.parent().unwrap_or(file.location);
                return Ok(vec![self.stored_segment(
                    folder,
                    file.bytes,
                    file.modified,
                )?]);
            }
            // A file that was named outright is a segment, whatever it is called.
            Some(file) => {
                return Ok(vec![self.stored_segment(
                    file.location,
                    file.bytes,
                    file.modified,
                )?]);
            }
            None => self.list(location).await?,
        };
        let mut groups: BTreeMap<Location, Vec<StoredFile>> = BTreeMap::new();
        for file in files {
            let is_scratch = file.location.below(location).is_some_and(is_scratch);
            if !is_scratch && let Some(segment) = segment_of(&file.location) {
                groups.entry(segment).or_default().push(file);
            }
        }
        let describe = |(location, files): (Location, Vec<StoredFile>)| {
            let bytes = files.iter().map(|file| file.bytes).sum();
            let modified = files
                .iter()
                .map(|file| file.modified)
                .max()
                .unwrap_or(SystemTime::UNIX_EPOCH);
            let is_complete = !location.is_folder()
                || files
                    .iter()
                    .any(|file| is_marker(file.location.file_name()));
            Ok(StoredSegment {
                is_complete,
                ..self.stored_segment(location, bytes, modified)?
            })
        };
        groups.into_iter().map(describe).collect()
    }

    /// One segment, or those in a datasource's folder.
    ///
    /// Of several attempts at one partition, the last complete one counts. Segments in a
    /// folder that has none of Druid's layouts become partitions of one version, for all time.
    pub async fn list_segments(&self, location: &Location) -> Result<Listing> {
        Listing::new(&self.readable_segments(location).await?, location)
    }

    /// Returns the segments at or below `location`, or else those that a Historical's cache beside
    /// it holds for a datasource of its name.
    pub async fn readable_segments(&self, location: &Location) -> Result<Vec<StoredSegment>> {
        let mut stored = self.stored_segments(location).await?;
        if stored.is_empty() {
            for folder in cache_folders(location) {
                stored.extend(self.stored_segments(&folder).await?);
            }
        }
        Ok(stored)
    }

    fn stored_segment(
        &self,
        location: Location,
        bytes: u64,
        modified: SystemTime,
    ) -> Result<StoredSegment> {
        let load_spec = self.load_spec_for(&location)?;
        let place = SegmentPlace::of(&location);
        Ok(StoredSegment {
            location,
            load_spec,
            place,
            bytes,
            modified,
            is_complete: true,
        })
    }

    /// The store's own load spec, if that can say all of `location`. Druid's `hdfs` one takes any URL.
    fn load_spec_for(&self, location: &Location) -> Result<LoadSpec> {
        let settings = self.settings()?;
        let conventions = self.0.storages.for_location(location)?.segments();
        let own = conventions.map(|conventions| conventions.load_spec(location, settings));
        let leads_back = |spec: &LoadSpec| {
            self.location_of(spec)
                .is_ok_and(|found| found.below(location) == Some(""))
        };
        Ok(own
            .filter(leads_back)
            .unwrap_or_else(|| LoadSpec::new("hdfs").with("path", location.to_url())))
    }
}

/// The folders that stand for the datasource's folder `cache/table` in a Historical's cache, where
/// each segment of every datasource lies at `cache/segment_id`.
fn cache_folders(datasource: &Location) -> Vec<Location> {
    let cache = datasource
        .as_path()
        .and_then(|path| path.parent()?.read_dir().ok());
    let entries = cache.into_iter().flatten().flatten();
    let folders = entries.filter_map(|entry| Location::from_path(entry.path()).ok());
    let is_wanted = |folder: &Location| {
        SegmentPlace::in_cache(folder).is_some_and(|it| it.table == datasource.file_name())
    };
    folders.filter(is_wanted).collect()
}

fn latest_attempts(segments: &[&StoredSegment], folder: &Location) -> Result<Vec<ListedSegment>> {
    let mut placed: Vec<_> = segments
        .iter()
        .filter_map(|segment| Some((segment.place.as_ref()?, *segment)))
        .collect();
    let mut tables: Vec<_> = placed
        .iter()
        .map(|(place, _)| place.table.as_str())
        .collect();
    tables.dedup();
    if tables.len() > 1 {
        return Err(Error::usage(format!(
            "{folder} holds several datasources ({}); name the folder of one, or add `--table`",
            tables.join(", ")
        )));
    }
    // An incomplete one stays if it is the only attempt, so that the read fails and names it.
    placed.sort_by_key(|(_, segment)| (segment.is_complete, segment.modified));
    let by_id = placed.into_iter().map(|(place, segment)| {
        (
            (place.interval, &place.version, place.partition),
            segment.listed_at(place.clone()),
        )
    });
    Ok(by_id.collect::<BTreeMap<_, _>>().into_values().collect())
}

fn as_one_version(segments: &[&StoredSegment], folder: &Location) -> Vec<ListedSegment> {
    let place = |partition| SegmentPlace {
        table: folder.file_name().to_owned(),
        interval: Interval::ETERNITY,
        version: "unknown".to_owned(),
        partition,
        attempt: Uuid::nil(),
    };
    (0..)
        .zip(segments)
        .map(|(partition, segment)| segment.listed_at(place(partition)))
        .collect()
}

/// The zip that `file` is, or the folder of the segment that it belongs to.
fn segment_of(file: &Location) -> Option<Location> {
    match file.file_name() {
        name if archive_stem(name).is_some() => Some(file.clone()),
        name if is_segment_file(name) => file.parent(),
        _ => None,
    }
}

fn is_segment_file(name: &str) -> bool {
    is_marker(name) || name == "factory.json" || name.ends_with(".smoosh")
}

/// Whether this file tells a segment's format.
pub(super) fn is_marker(name: &str) -> bool {
    name == "version.bin" || name == CONTAINER_FILE
}

/// Whether a path, relative to the listed folder, is a writer's work in progress or its leavings.
fn is_scratch(path: &str) -> bool {
    let names: Vec<_> = path.split('/').collect();
    let is_hdfs_staging = matches!(
        names[..],
        [.., folder, file] if folder.len() == 32 && Uuid::try_parse(folder).is_ok() && file.contains("_index.")
    );
    is_hdfs_staging
        || names.iter().any(|name| {
            name.starts_with('.')
                || name.starts_with("index_old_")
                || [STAGING_FOLDER, "__MACOSX", "__drop"].contains(name)
        })
}
