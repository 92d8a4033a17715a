//! Tells which upload a load spec points to, by the uuid in the segment's path. That uuid is the
//! same however the store is addressed or mounted.

use ovate_storage::{LoadSpec, SegmentPlace, Storage};
use uuid::Uuid;
use uuid::fmt::Hyphenated;

/// The uuid in the path that the load spec's own storage gives for it.
///
/// Returns `None` if the path has no uuid, or no registered storage can locate the load spec.
pub fn attempt_of(storage: &Storage, load_spec: &LoadSpec) -> Option<Uuid> {
    let place = SegmentPlace::of(&storage.location_of(load_spec).ok()?)?;
    Some(place.attempt).filter(|it| !it.is_nil())
}

/// Every uuid in a load spec's path or in its text, so every upload that it might need.
pub fn attempts_named_by(storage: &Storage, load_spec: &LoadSpec) -> Vec<Uuid> {
    let path = storage.location_of(load_spec).map(|it| it.key().to_owned());
    let texts = path.into_iter().chain(serde_json::to_string(load_spec));
    let mut attempts = Vec::new();
    for text in texts {
        attempts.extend(uuids_in(&text));
    }
    attempts
}

pub(super) fn uuids_in(text: &str) -> impl DoubleEndedIterator<Item = Uuid> {
    let windows = text.as_bytes().windows(Hyphenated::LENGTH);
    windows.filter_map(|window| Uuid::try_parse_ascii(window).ok())
}
