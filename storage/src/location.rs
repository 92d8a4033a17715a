//! Where a file or folder is: a local path or a URL.

use std::fmt;
use std::path::{Component, Path, PathBuf};

use ovate_common::{Error, Result};
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

const LOCAL: &str = "file";

/// An absolute local path, or a place in a store.
///
/// Keys are taken literally, as Druid, Hadoop and the clouds' own tools take them. Only
/// `file` and `http` URLs are percent-decoded.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Location {
    scheme: String,
    authority: String,
    /// Begins with a slash, and ends with one if it is known to be a folder.
    path: String,
    /// The query of an HTTP URL. It may be a signature, so it is never shown.
    query: Option<String>,
}

impl Location {
    /// A URL, or a path that starts at `base` if it is relative.
    pub fn parse(text: &str, base: &Path) -> Result<Self> {
        if text
            .get(..5)
            .is_some_and(|it| it.eq_ignore_ascii_case("jdbc:"))
        {
            return Err(Error::usage(
                "a JDBC URL names no table; write `mysql://host/database/table`",
            ));
        }
        let Some((scheme, rest)) = split_scheme(text) else {
            return Self::from_path(base.join(text));
        };
        let scheme = scheme.to_ascii_lowercase();
        let is_http = is_http(&scheme);
        let (rest, query) = match rest.split_once('?') {
            Some((rest, query)) if is_http => (rest, Some(query.to_owned())),
            _ => (rest, None),
        };
        let (authority, path) = match rest.strip_prefix("//") {
            Some(rest) => rest.split_at(rest.find('/').unwrap_or(rest.len())),
            None => ("", rest),
        };
        if has_password(authority, path) {
            return Err(Error::usage(format!(
                "a `{scheme}` URL must not hold a password; give credentials as options"
            )));
        }
        let path = match is_http || scheme == LOCAL {
            true => percent_decode_str(path).decode_utf8_lossy(),
            false => path.into(),
        };
        match (scheme.as_str(), authority) {
            (LOCAL, "" | "localhost") => Self::from_path(&*path),
            (LOCAL, _) => Self::from_path(base.join(format!("{authority}{path}"))),
            _ => {
                let key = path.strip_prefix('/').unwrap_or(&path);
                Ok(Self {
                    query,
                    ..Self::in_store(&scheme, authority, key)
                })
            }
        }
    }

    /// A local path, which starts at the working directory if it is relative.
    pub fn from_path(path: impl AsRef<Path>) -> Result<Self> {
        let given = path.as_ref();
        let absolute = std::path::absolute(Path::new(".").join(given))?;
        let resolved = resolve_parents(&absolute);
        let mut path = resolved
            .to_str()
            .ok_or_else(|| {
                Error::usage(format!(
                    "the path {} is not UTF-8; rename it",
                    given.display()
                ))
            })?
            .to_owned();
        if given.as_os_str().as_encoded_bytes().ends_with(b"/") && !path.ends_with('/') {
            path.push('/');
        }
        Ok(Self {
            scheme: LOCAL.to_owned(),
            authority: String::new(),
            path,
            query: None,
        })
    }

    /// The `key` in a bucket, a container or a file system.
    pub fn in_store(scheme: &str, authority: &str, key: &str) -> Self {
        Self {
            scheme: scheme.to_owned(),
            authority: authority.to_owned(),
            path: format!("/{key}"),
            query: None,
        }
    }

    /// The path, if this is on the local file system.
    pub fn as_path(&self) -> Option<&Path> {
        (self.scheme == LOCAL).then(|| Path::new(&self.path))
    }

    /// The URL's scheme, in lower case; `file` for a local path.
    pub fn scheme(&self) -> &str {
        &self.scheme
    }

    /// The bucket, container or host.
    pub fn authority(&self) -> &str {
        &self.authority
    }

    /// The path inside the store, without a leading slash.
    pub fn key(&self) -> &str {
        self.path.strip_prefix('/').unwrap_or(&self.path)
    }

    /// The text that [`parse`](Self::parse) reads back. Unlike `Display`, it may hold a signature.
    pub(super) fn to_url(&self) -> String {
        let mut url = self.to_string();
        if is_http(&self.scheme) {
            url = url.replace('%', "%25").replace('?', "%3F");
            url.extend(self.query.iter().flat_map(|query| ["?", query]));
        }
        url
    }

    pub(super) fn query(&self) -> Option<&str> {
        self.query.as_deref()
    }

    /// Another key in the same store.
    #[must_use]
    pub fn with_key(&self, key: &str) -> Self {
        Self {
            path: format!("/{key}"),
            ..self.clone()
        }
    }

    /// The file or folder at a relative path below this folder.
    #[must_use]
    pub fn join(&self, relative: &str) -> Self {
        let path = format!(
            "{}/{}",
            self.path.trim_end_matches('/'),
            relative.trim_start_matches('/')
        );
        Self {
            path,
            ..self.clone()
        }
    }

    /// The folder that holds this, unless this is the store's root.
    pub fn parent(&self) -> Option<Self> {
        let (parent, _) = self.path.trim_end_matches('/').rsplit_once('/')?;
        Some(Self {
            path: format!("{parent}/"),
            ..self.clone()
        })
    }

    /// The last name in the path; empty at the store's root.
    pub fn file_name(&self) -> &str {
        self.names().next_back().unwrap_or_default()
    }

    /// Whether the path ends with a slash, which marks a folder.
    pub fn is_folder(&self) -> bool {
        self.path.ends_with('/')
    }

    /// The path from `folder` down to here, if this is `folder` or lies in it.
    pub fn below(&self, folder: &Self) -> Option<&str> {
        if self.store_family() != folder.store_family() || self.authority != folder.authority {
            return None;
        }
        match self.path.strip_prefix(folder.path.trim_end_matches('/'))? {
            "" => Some(""),
            rest => rest.strip_prefix('/'),
        }
    }

    pub(super) fn names(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.path.split('/').filter(|name| !name.is_empty())
    }

    /// Returns one canonical scheme for all the schemes that reach the same store.
    fn store_family(&self) -> &str {
        match self.scheme() {
            "s3a" | "s3n" => "s3",
            "az" => "azure",
            "wasb" => "wasbs",
            "abfs" => "abfss",
            scheme => scheme,
        }
    }
}

fn is_http(scheme: &str) -> bool {
    matches!(scheme, "http" | "https")
}

/// Splits off the scheme, which is followed by `//`, or by `/` as in Hadoop's `file:/tmp` and
/// `hdfs:/druid`.
fn split_scheme(text: &str) -> Option<(&str, &str)> {
    let (scheme, rest) = text.split_once(':')?;
    let is_name = scheme.starts_with(|letter: char| letter.is_ascii_alphabetic())
        && scheme
            .chars()
            .all(|letter| letter.is_ascii_alphanumeric() || "+-._".contains(letter));
    let is_url = rest.starts_with("//")
        || (rest.starts_with('/') && matches!(scheme, LOCAL | "hdfs" | "viewfs"));
    (is_name && is_url).then_some((scheme, rest))
}

/// Whether a URL holds a password. A slash in the password moves the `@` into `path`.
fn has_password(authority: &str, path: &str) -> bool {
    let parameters = path.split_once('?').map_or("", |(_, query)| query);
    if parameters.to_ascii_lowercase().contains("password=") {
        return true;
    }
    let Some((_, after_colon)) = authority.split_once(':') else {
        return false;
    };
    let is_host_and_port = authority.starts_with('[') || after_colon.parse::<u16>().is_ok();
    after_colon.contains('@') || (!is_host_and_port && path.contains('@'))
}

/// Removes `..`, which object stores refuse. Symlinks before a `..` are resolved first.
fn resolve_parents(path: &Path) -> PathBuf {
    let mut resolved = PathBuf::new();
    for component in path.components() {
        if component == Component::ParentDir {
            resolved = resolved.canonicalize().unwrap_or(resolved);
            resolved.pop();
        } else {
            resolved.push(component);
        }
    }
    resolved
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.scheme != LOCAL {
            write!(f, "{}://{}", self.scheme, self.authority)?;
        }
        f.write_str(&self.path)
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Location {
        Location::parse(text, Path::new("/base")).unwrap()
    }

    #[test]
    fn tells_paths_from_urls() {
        for (text, shown) in [
            ("a/../b/./c", "/base/b/c"),
            ("out/", "/base/out/"),
            (
                "t/2024-01-01T00:00:00.000Z/0",
                "/base/t/2024-01-01T00:00:00.000Z/0",
            ),
            ("file:///a%20b", "/a b"),
            ("file:/tmp//x", "/tmp/x"),
            ("S3A://bucket/a%20b/c?d#e", "s3a://bucket/a%20b/c?d#e"),
            ("gs://bucket", "gs://bucket/"),
            ("hdfs:/druid", "hdfs:///druid"),
            (
                "wasbs://c@a.blob.core.windows.net/k",
                "wasbs://c@a.blob.core.windows.net/k",
            ),
            (
                "https://host:8443/a%20b@2.csv?sig=hunter2",
                "https://host:8443/a b@2.csv",
            ),
        ] {
            assert_eq!(parse(text).to_string(), shown);
        }
    }

    #[test]
    fn refuses_a_password_without_quoting_it() {
        for text in [
            "s3n://KEY:hunter2@bucket/k",
            "s3n://KEY:hunter2/more@bucket/k",
            "mysql://host/shop/orders?password=hunter2",
        ] {
            let message = Location::parse(text, Path::new("/"))
                .unwrap_err()
                .to_string();
            assert!(
                message.contains("password") && !message.contains("hunter2"),
                "{message}"
            );
        }
    }

    #[test]
    fn compares_whole_names() {
        let file = parse("s3a://bucket/druid/segments/t");
        assert_eq!(file.below(&parse("s3://bucket/druid/")), Some("segments/t"));
        assert_eq!(file.below(&parse("s3://bucket")), Some("druid/segments/t"));
        assert_eq!(file.below(&parse("s3://bucket/dru")), None);
        assert_eq!(file.below(&parse("gs://bucket/druid")), None);
    }
}
