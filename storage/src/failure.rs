//! A store's failures, in words that say what to fix.

use std::error::Error as StdError;
use std::io;

use object_store::client::HttpError;
use ovate_common::Error;

use super::Location;

/// How a reply that names the bucket's real region is marked on its way here.
pub(super) const WRONG_REGION: &str = "the bucket is in region";

/// Words a store's failure at `location`. Only what a retry may mend is transient.
///
/// The store's own message is not used whole: its URL may carry a signature.
pub fn explain(error: object_store::Error, location: &Location) -> Error {
    let causes: Vec<_> =
        std::iter::successors(Some(&error as &dyn StdError), |cause| (*cause).source()).collect();
    if let Some(ours) = causes
        .iter()
        .find_map(|cause| cause.downcast_ref::<Error>())
    {
        return ours.clone().at(location);
    }
    let text = error.to_string();
    // object_store keeps the type that holds the status private.
    let reply = text
        .rsplit_once("status code: ")
        .map(|(_, reply)| reply.trim_end_matches([':', ' ']));
    let root = causes.last().map_or(text.clone(), ToString::to_string);
    let explained = match (reply, &error) {
        (Some(reply), _) => explain_reply(reply, location),
        (None, object_store::Error::NotFound { .. }) => missing(),
        (None, _)
            if causes.iter().copied().any(is_broken_connection)
                && !root.contains("certificate") =>
        {
            Error::transient(format!(
                "the connection to the store failed ({root}); check its endpoint and the network"
            ))
        }
        (None, _) => Error::failed(root),
    };
    explained.at(location)
}

/// The failure for a file that is not there.
pub(super) fn missing() -> Error {
    Error::failed("no such file; check the path, and `storage.prefixMap` if the files have moved")
}

/// `reply` is a status, its name and the store's error code: `404 Not Found: NoSuchKey`.
fn explain_reply(reply: &str, location: &Location) -> Error {
    let status: u16 = reply
        .get(..3)
        .and_then(|code| code.parse().ok())
        .unwrap_or_default();
    if let Some((_, region)) = reply.split_once(WRONG_REGION) {
        let region = region.trim();
        return Error::failed(format!(
            "{WRONG_REGION} {region}; set `s3.endpoint.signingRegion={region}`"
        ));
    }
    let names = |codes: &[&str]| codes.iter().any(|code| reply.contains(code));
    if names(&["NoSuchBucket", "ContainerNotFound"]) {
        return Error::failed(format!(
            "there is no bucket or container `{}`; check its name and the endpoint",
            location.authority()
        ));
    }
    if matches!(status, 401 | 403) || names(&["Token", "AuthorizationFailure", "invalid_"]) {
        return Error::failed(format!(
            "access was refused ({reply}); check {}",
            credential_options(location)
        ));
    }
    match status {
        404 => missing(),
        408 | 429 | 500 | 502..=504 => {
            Error::transient(format!("the store kept answering {reply}; try again later"))
        }
        _ => Error::failed(format!("the store answered {reply}")),
    }
}

fn credential_options(location: &Location) -> &'static str {
    match location.scheme() {
        "s3" | "s3a" | "s3n" => "`s3.accessKey`, `s3.secretKey` and their rights to the bucket",
        "gs" => "`google.credentialsFile` and its rights to the bucket",
        "az" | "azure" | "wasb" | "wasbs" | "abfs" | "abfss" => {
            "`azure.account`, and `azure.key` or the token"
        }
        _ => "the credentials and their rights",
    }
}

fn is_broken_connection(cause: &(dyn StdError + 'static)) -> bool {
    use io::ErrorKind::{
        BrokenPipe, ConnectionAborted, ConnectionRefused, ConnectionReset, TimedOut,
    };
    cause.is::<HttpError>()
        || cause.downcast_ref::<io::Error>().is_some_and(|error| {
            matches!(
                error.kind(),
                BrokenPipe | ConnectionAborted | ConnectionRefused | ConnectionReset | TimedOut
            )
        })
}

/// Carries one of our errors through object_store, for [`explain`] to find.
pub(super) fn carry(error: Error) -> object_store::Error {
    object_store::Error::Generic {
        store: "Ovate",
        source: Box::new(error),
    }
}
