//! Converts a store's errors into errors that say what to fix.

use std::error::Error as StdError;
use std::io;

use object_store::client::HttpError;
use ovate_common::Error;
use tokio_rustls::rustls;

use super::Location;

/// The prefix of the response body in which the transport reports a bucket's real region.
pub(super) const WRONG_REGION: &str = "the bucket is in region";

/// Converts a store's error at `location`. The result is transient only if a retry may succeed.
///
/// A remote store's error is neither quoted whole nor kept as the source: it holds the request's
/// URL, which may carry a signature.
pub fn explain(error: object_store::Error, location: &Location) -> Error {
    let causes: Vec<_> = source_chain(&error).collect();
    if let Some(ours) = causes
        .iter()
        .find_map(|cause| cause.downcast_ref::<Error>())
    {
        return ours.clone().at(location);
    }
    let text = error.to_string();
    // The type that holds the status and the body is private to object_store, so only text has
    // them.
    let reply = text
        .rsplit_once("status code: ")
        .map(|(_, reply)| reply.trim_end_matches([':', ' ']));
    let root = causes.last().map_or(text.clone(), ToString::to_string);
    let explained = match (reply, &error) {
        (Some(reply), _) => explain_reply(reply, location),
        (None, object_store::Error::NotFound { .. }) => missing(),
        (None, _)
            if causes.iter().copied().any(is_broken_connection)
                && !is_certificate_error(&error) =>
        {
            Error::transient(format!(
                "the connection to the store failed ({root}); check its endpoint and the network"
            ))
        }
        (None, _) => Error::failed(root),
    };
    match location.as_path() {
        Some(_) => explained.with_source(error).at(location),
        None => explained.at(location),
    }
}

/// Whether a connection failed because the server's TLS certificate was rejected.
pub fn is_certificate_error(error: &(dyn StdError + 'static)) -> bool {
    source_chain(error).any(|cause| match cause.downcast_ref::<io::Error>() {
        // `io::Error::source` skips the error that it wraps.
        Some(wrapper) => wrapper.get_ref().is_some_and(|it| is_certificate_error(it)),
        None => matches!(
            cause.downcast_ref(),
            Some(rustls::Error::InvalidCertificate(_) | rustls::Error::NoCertificatesPresented)
        ),
    })
}

fn source_chain<'a>(
    error: &'a (dyn StdError + 'static),
) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    std::iter::successors(Some(error), |cause| (*cause).source())
}

/// Returns the error for a file that does not exist.
pub(super) fn missing() -> Error {
    Error::not_found(
        "no such file; check the path, and `storage.prefixMap` if the files have moved",
    )
}

/// Converts an HTTP reply: a status, its name and the store's code, as in `404 Not Found:
/// NoSuchKey`.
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
        return Error::not_found(format!(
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

/// Wraps an error so that it passes through object_store, and [`explain`] finds it again.
pub(super) fn to_object_store(error: Error) -> object_store::Error {
    object_store::Error::Generic {
        store: "Ovate",
        source: Box::new(error),
    }
}
