//! The built-in stores.

mod aws_credentials;
mod aws_role;
mod azure;
mod compatible;
mod dynamodb;
mod google;
mod hdfs;
mod http;
mod local;
mod machine_role;
mod s3;

use std::sync::Arc;

use ovate_common::{Error, Result};

pub use self::dynamodb::{DynamoDb, Refusal};
use super::{DeepStorages, Location};

pub(super) fn register(storages: &mut DeepStorages) {
    storages.register("local", Arc::new(local::Local));
    storages.register("s3", Arc::new(s3::S3));
    storages.register("google", Arc::new(google::Google));
    storages.register("azure", Arc::new(azure::Azure));
    storages.register("hdfs", Arc::new(hdfs::Hdfs));
    storages.register("oci", Arc::new(compatible::Oracle));
    storages.register("cos", Arc::new(compatible::Ibm));
    storages.register("http", Arc::new(http::Http));
}

/// Refuses a bucket, account or region whose name would change the URL that it is put into.
fn check_label<'a>(name: &'a str, what: &str) -> Result<&'a str> {
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-._".contains(letter);
    match !name.is_empty() && name.chars().all(is_plain) {
        true => Ok(name),
        false => Err(Error::usage(format!("`{name}` is not the name of {what}"))),
    }
}

/// The root of deep storage, from the options that name a bucket and a prefix.
fn root_in(scheme: &str, bucket: &str, prefix: Option<&str>) -> Location {
    Location::in_store(scheme, bucket, prefix.unwrap_or_default().trim_matches('/'))
}
