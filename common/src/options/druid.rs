//! Druid's `common.runtime.properties`: its metadata, storage and format keys become options.
//!
//! Other crates declare those options, so this module can only name them as text.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::{Options, lookup, section};
use crate::{Error, Result, text};

/// Druid's properties, without `druid.`, whose options have another name.
const RENAMED: &[(&str, &str)] = &[
    ("metadata.storage.type", "metadata.dbType"),
    (
        "metadata.storage.connector.connectURI",
        "metadata.connectUri",
    ),
    ("metadata.storage.connector.host", "metadata.host"),
    ("metadata.storage.connector.port", "metadata.port"),
    ("metadata.storage.connector.user", "metadata.user"),
    ("metadata.storage.connector.password", "metadata.password"),
    ("metadata.storage.connector.dbcp", "metadata.dbcpProperties"),
    ("metadata.storage.tables.base", "metadata.baseName"),
    ("metadata.storage.tables.segments", "metadata.segmentsTable"),
    (
        "metadata.storage.tables.pendingSegments",
        "metadata.pendingSegmentsTable",
    ),
    ("metadata.storage.tables.taskLock", "metadata.taskLockTable"),
    ("metadata.storage.tables.tasks", "metadata.tasksTable"),
    ("metadata.postgres.dbTableSchema", "metadata.schema"),
    ("metadata.postgres.ssl.useSSL", "metadata.useSsl"),
    ("metadata.postgres.ssl.sslMode", "metadata.sslMode"),
    ("metadata.postgres.ssl.sslRootCert", "metadata.sslRootCert"),
    ("metadata.postgres.ssl.sslCert", "metadata.sslCert"),
    ("metadata.postgres.ssl.sslKey", "metadata.sslKey"),
    ("metadata.mysql.ssl.useSSL", "metadata.useSsl"),
    (
        "metadata.mysql.ssl.verifyServerCertificate",
        "metadata.verifyServerCertificate",
    ),
    (
        "indexing.formats.stringMultiValueHandlingMode",
        "specDefaults.multiValueHandling",
    ),
    (
        "indexing.formats.maxStringLength",
        "specDefaults.maxStringLength",
    ),
    ("indexing.formats.indexSpec", "specDefaults.indexSpec"),
    ("indexing.doubleStorage", "specDefaults.doubleStorage"),
    (
        "indexer.task.storeEmptyColumns",
        "specDefaults.storeEmptyColumns",
    ),
    ("storage.type", "writer.deepStorageType"),
    ("storage.zip", "writer.zip"),
    ("storage.bucket", "s3.bucket"),
    ("storage.baseKey", "s3.baseKey"),
    ("storage.disableAcl", "s3.disableAcl"),
    ("storage.useS3aSchema", "s3.useS3aSchema"),
    ("storage.maxListingLength", "s3.maxListingLength"),
    ("storage.sse.type", "s3.sse.type"),
    ("storage.sse.kms.keyId", "s3.sse.kms.keyId"),
    (
        "storage.sse.custom.base64EncodedKey",
        "s3.sse.custom.base64EncodedKey",
    ),
];

/// Prefixes under which a property, without `druid.`, has the same name as its option.
const SHARED_PREFIXES: &[&str] = &["s3.", "google.", "azure."];

const POOL_PREFIX: &str = "druid.metadata.storage.connector.dbcp.";
const INDEX_SPEC_PREFIX: &str = "druid.indexing.formats.indexSpec.";

/// The options that [`RENAMED`] names. Other crates declare them, so a test checks that they exist.
pub(super) fn renamed_options() -> impl Iterator<Item = &'static str> {
    RENAMED.iter().map(|(_, option)| *option)
}

pub(super) fn is_property(name: &str) -> bool {
    name.starts_with("druid.")
}

impl Options {
    /// Returns a warning if a file of Druid's properties was given, and neither it nor any other
    /// option names a metadata database.
    #[doc(hidden)]
    pub fn missing_database_warning(&self) -> Option<&'static str> {
        let warning = "the Druid properties file names no metadata database, so Ovate uses the \
                       catalog of its own warehouse: it sees none of Druid's datasources, and \
                       Druid will see nothing that it writes. Set `metadata.connectUri`, or add a \
                       `--config` file that has `druid.metadata.storage.*`; in Druid's Docker \
                       image, that is a service's `runtime.properties`";
        (self.from_druid && !self.has_section("metadata")).then_some(warning)
    }
}

/// The options in a Druid's properties, which were read from a file in `folder`.
pub(super) fn options(pairs: &[(String, String)], folder: &Path) -> Result<Options> {
    let mut options = Options::new();
    options.from_druid = true;
    let mut pool = BTreeMap::new();
    let mut index_spec = Value::Null;
    let mut directory = None;
    for (name, value) in pairs {
        let value = || interpolate(value).map_err(|error| error.at(name));
        if let Some(setting) = name.strip_prefix(POOL_PREFIX) {
            pool.insert(setting, value()?);
        } else if let Some(path) = name.strip_prefix(INDEX_SPEC_PREFIX) {
            set_field(&mut index_spec, path, value()?);
        } else if name == "druid.storage.storageDirectory" {
            directory = Some(value()?);
        } else if name == "druid.generic.useDefaultValueForNull" {
            options.set("reader.useDefaultValueForNull", value()?)?;
            options.set("writer.useDefaultValueForNull", value()?)?;
        } else if let Some(key) = option_for(name) {
            options.set(key, value()?).map_err(|error| error.at(name))?;
        }
    }
    if !pool.is_empty() {
        options.set(
            "metadata.dbcpProperties",
            serde_json::json!(pool).to_string(),
        )?;
    }
    if !index_spec.is_null() {
        options.set("specDefaults.indexSpec", index_spec.to_string())?;
    }
    if let Some(directory) = directory {
        let is_hdfs = options.get("writer.deepStorageType") == Some("hdfs");
        let section = if is_hdfs { "hdfs" } else { "local" };
        options.set(&format!("{section}.storageDirectory"), directory)?;
    }
    if options.get("writer.deepStorageType") == Some("s3")
        && options.get("s3.useS3aSchema").is_none()
    {
        // Druid's default is the opposite of ours.
        options.set("s3.useS3aSchema", "false")?;
    }
    Ok(options.relative_to(&druid_home(folder)))
}

/// Sets the field at a dotted `path` of a JSON object. As in Druid, a value that is not JSON is text.
fn set_field(object: &mut Value, path: &str, value: String) {
    let field = path.split('.').fold(object, |parent, name| {
        if !parent.is_object() {
            *parent = Value::Null;
        }
        &mut parent[name]
    });
    *field = serde_json::from_str(&value).unwrap_or(Value::String(value));
}

/// The option that a property sets, if any. A file may mix Ovate's keys with Druid's.
fn option_for(property: &str) -> Option<&str> {
    let Some(name) = property.strip_prefix("druid.") else {
        let has_our_prefix = property
            .split_once('.')
            .is_some_and(|(prefix, _)| section::is_prefix(prefix));
        return (has_our_prefix || lookup::find(property).is_some()).then_some(property);
    };
    if let Some((_, key)) = RENAMED
        .iter()
        .find(|(druid, _)| druid.eq_ignore_ascii_case(name))
    {
        return Some(key);
    }
    let is_shared = SHARED_PREFIXES
        .iter()
        .any(|prefix| name.starts_with(prefix));
    lookup::find_plain(name)
        .filter(|key| is_shared && !key.is_ignored)
        .map(|key| key.name)
}

/// Druid runs in the folder that holds `conf/`, and its relative paths start there.
fn druid_home(folder: &Path) -> PathBuf {
    let folder = std::path::absolute(folder.join(".")).unwrap_or_else(|_| folder.to_owned());
    let conf = folder
        .ancestors()
        .find(|ancestor| ancestor.ends_with("conf"));
    conf.and_then(Path::parent).unwrap_or(&folder).to_owned()
}

/// Expands `${env:NAME}` and `${file:UTF-8:PATH}`, each with an optional `:-default`.
fn interpolate(value: &str) -> Result<String> {
    let mut expanded = String::new();
    let mut rest = value;
    while let Some((before, after)) = rest.split_once("${")
        && let Some((reference, after)) = after.split_once('}')
    {
        if let Some(before) = before.strip_suffix('$') {
            expanded.extend([before, "${", reference, "}"]);
        } else {
            expanded.extend([before, &look_up(reference)?]);
        }
        rest = after;
    }
    Ok(expanded + rest)
}

/// Resolves what stands between `${` and `}`.
fn look_up(reference: &str) -> Result<String> {
    let (source, default) = match reference.split_once(":-") {
        Some((source, default)) => (source, Some(default)),
        None => (reference, None),
    };
    let found = match source.split_once(':') {
        Some(("env", variable)) => std::env::var(variable)
            .map_err(|_| Error::usage(format!("the environment variable {variable} is not set"))),
        Some(("file", file)) => {
            let path = file.split_once(':').map_or(file, |(_charset, path)| path);
            text::read_file(Path::new(path)).map(|text| text.trim_end().to_owned())
        }
        Some(("sys", _)) => Err(Error::usage(
            "Java's system properties are not known here; write the value itself",
        )),
        _ => return Ok(format!("${{{reference}}}")),
    };
    found.or_else(|error| default.map(str::to_owned).ok_or(error))
}
