//! Keys with two slashes in a row, which Druid writes when its base key ends in one.
//!
//! object_store's paths cannot hold an empty name. A private-use character stands in for it
//! there, and is taken out again on the wire.

use object_store::client::HttpRequest;

use super::Location;

const STAND_IN: &str = "\u{F8FF}";
const STAND_IN_ESCAPED: &str = "%EF%A3%BF";

/// The location's key as object_store can hold it, in the stores whose requests can be mended.
pub(super) fn filled_key(location: &Location) -> String {
    match location.scheme() {
        "s3" | "s3a" | "s3n" | "oci" | "cos" | "gs" | "http" | "https" => fill(location.key()),
        _ => location.key().to_owned(),
    }
}

/// The real key of one of object_store's paths.
pub(super) fn real_key(path: &str) -> String {
    let names: Vec<_> = path
        .split('/')
        .map(|name| if name == STAND_IN { "" } else { name })
        .collect();
    names.join("/")
}

/// Takes the stand-ins out of a request's URL, and says whether there were any.
pub(super) fn mend_request(request: &mut HttpRequest) -> bool {
    let url = request.uri().to_string();
    let mended = ["/", "%2F"].iter().fold(url.clone(), |url, slash| {
        url.replace(&format!("{STAND_IN_ESCAPED}{slash}"), slash)
    });
    match mended.parse() {
        Ok(uri) if mended != url => {
            *request.uri_mut() = uri;
            true
        }
        _ => false,
    }
}

/// Puts stand-ins into the keys of a page of an S3 listing.
pub(super) fn fill_listing(xml: &str) -> String {
    let pieces = xml
        .split_inclusive("<Key>")
        .map(|piece| match piece.split_once("</Key>") {
            Some((key, rest)) => format!("{}</Key>{rest}", fill(key)),
            None => piece.to_owned(),
        });
    pieces.collect()
}

fn fill(key: &str) -> String {
    let names = key.split_inclusive('/');
    names
        .flat_map(|name| [if name == "/" { STAND_IN } else { "" }, name])
        .collect()
}
