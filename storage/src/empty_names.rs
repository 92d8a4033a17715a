//! Keys with two slashes in a row, which Druid writes when its base key ends in one.
//!
//! object_store's paths cannot hold an empty name. A private-use character is its placeholder
//! there, and is removed from each request.

use object_store::client::HttpRequest;

use super::Location;

const PLACEHOLDER: &str = "\u{F8FF}";
const PLACEHOLDER_ESCAPED: &str = "%EF%A3%BF";

/// Returns the location's key with placeholders, in the stores whose requests can be rewritten.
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
        .map(|name| if name == PLACEHOLDER { "" } else { name })
        .collect();
    names.join("/")
}

/// Removes the placeholders from a request's URL. Returns true if there were any.
pub(super) fn restore_request(request: &mut HttpRequest) -> bool {
    let url = request.uri().to_string();
    let restored = ["/", "%2F"].iter().fold(url.clone(), |url, slash| {
        url.replace(&format!("{PLACEHOLDER_ESCAPED}{slash}"), slash)
    });
    match restored.parse() {
        Ok(uri) if restored != url => {
            *request.uri_mut() = uri;
            true
        }
        _ => false,
    }
}

/// Puts placeholders into the keys of a page of an S3 listing.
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
        .flat_map(|name| [if name == "/" { PLACEHOLDER } else { "" }, name])
        .collect()
}
