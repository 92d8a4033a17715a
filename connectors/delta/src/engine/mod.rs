//! The kernel's way to bytes.
//!
//! Its default engine knows one bucket, and fetches some URLs by itself. This one takes every
//! path, also one that a log names, through [`Storage`].

mod files;
mod json;
mod parquet;

use std::path::Path;
use std::sync::Arc;

use delta_kernel::engine::arrow_expression::ArrowEvaluationHandler;
use delta_kernel::{
    Engine, EvaluationHandler, JsonHandler, KernelError, ParquetHandler, StorageHandler,
};
use ovate_common::{Error, Result};
use ovate_storage::{Location, Storage};
use percent_encoding::percent_decode_str;
use url::Url;

/// How the kernel names the table's own store, whose keys need not be fit for a URL.
const OWN_STORE: &str = "ovate://store";

/// The kernel's engine for the table in one folder.
#[derive(Clone)]
pub(crate) struct TableEngine {
    pub(crate) folder: Location,
    pub(crate) storage: Storage,
}

impl TableEngine {
    pub(crate) fn new(folder: &Location, storage: &Storage) -> Self {
        Self {
            folder: folder.join(""),
            storage: storage.clone(),
        }
    }

    /// The table's folder, as the kernel names it.
    pub(crate) fn root(&self) -> Url {
        let mut root = Url::parse(OWN_STORE).expect("the constant is a URL");
        let mut names = root.path_segments_mut().expect("the constant has a host");
        names.extend(self.folder.key().split('/'));
        drop(names);
        root
    }

    /// Where a URL of the kernel's, or of the log's, points.
    pub(crate) fn locate(&self, url: &Url) -> Result<Location> {
        let path = percent_decode_str(url.path()).decode_utf8_lossy();
        let key = path.strip_prefix('/').unwrap_or(&path);
        let store = format!("{}://{}", url.scheme(), url.authority());
        if store == OWN_STORE {
            return Ok(self.folder.with_key(key));
        }
        let location = Location::parse(&format!("{store}/"), Path::new("/"))?.with_key(key);
        // Whoever can write a bucket must not thereby read this machine's disk or its neighbours.
        match location.scheme() {
            scheme @ ("file" | "http" | "https") if scheme != self.folder.scheme() => {
                Err(Error::failed(format!(
                    "its log names {location}, and a table in one store may not use `{scheme}` \
                     URLs; copy the file into the table"
                )))
            }
            _ => Ok(location),
        }
    }
}

impl Engine for TableEngine {
    fn evaluation_handler(&self) -> Arc<dyn EvaluationHandler> {
        Arc::new(ArrowEvaluationHandler)
    }

    fn storage_handler(&self) -> Arc<dyn StorageHandler> {
        Arc::new(self.clone())
    }

    fn json_handler(&self) -> Arc<dyn JsonHandler> {
        Arc::new(self.clone())
    }

    fn parquet_handler(&self) -> Arc<dyn ParquetHandler> {
        Arc::new(self.clone())
    }
}

/// Carries one of our errors through the kernel, for [`from_kernel`] to find.
pub(crate) fn to_kernel(error: Error) -> KernelError {
    KernelError::generic_err(error)
}

/// The error of ours inside `error`, or else the kernel's own in our words.
pub(crate) fn from_kernel(error: KernelError) -> Error {
    let message = match error.without_backtrace() {
        KernelError::GenericError { source } => match source.downcast_ref::<Error>() {
            Some(ours) => return ours.clone(),
            None => source.to_string(),
        },
        KernelError::Generic(message) | KernelError::InvalidTransactionState(message) => {
            message.clone()
        }
        KernelError::Unsupported(message) => {
            format!("the table needs what Ovate lacks: {message}")
        }
        KernelError::FileNotFound(file) => format!("{file} is missing"),
        other => other.to_string(),
    };
    Error::failed(message.replace(OWN_STORE, ""))
}

#[cfg(test)]
mod tests {
    use ovate_common::options::Options;

    use super::*;

    fn located(table: &str, path: &str) -> Result<String> {
        let folder = Location::parse(table, Path::new("/"))?;
        let engine = TableEngine::new(&folder, &Storage::builtin(&Options::new()));
        Ok(engine
            .locate(&engine.root().join(path).unwrap())?
            .to_string())
    }

    #[test]
    fn decodes_the_logs_paths_and_not_the_tables() {
        for (table, path, expected) in [
            ("s3://b/a %20#?", "x=%253A/f", "s3://b/a %20#?/x=%3A/f"),
            ("s3://b", "f", "s3://b/f"),
            ("s3://b/a//t/", "../u/f", "s3://b/a//u/f"),
            ("/data/t", "/other/f", "/other/f"),
            ("/data/t", "file:/other/a%20b", "/other/a b"),
            ("/data/t", "abfss://c@host/a%20b", "abfss://c@host/a b"),
        ] {
            assert_eq!(located(table, path).unwrap(), expected);
        }
    }

    #[test]
    fn a_remote_log_cannot_name_a_local_file_or_a_web_server() {
        for path in ["file:///data/f", "https://example.com/f?sp=hunter2"] {
            let message = located("s3://b/t", path).unwrap_err().to_string();
            assert!(message.contains("may not use") && !message.contains("hunter2"));
        }
    }
}
