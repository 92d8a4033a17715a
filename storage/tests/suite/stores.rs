//! The options that reach the servers of `.ci/storage-servers`.

pub(crate) const BUCKET: &str = "ovate";
pub(crate) const USER: &str = "ovate";
pub(crate) const SECRET: &str = "ovate-test-secret";
/// The secret in Base64.
pub(crate) const AZURE_KEY: &str = "b3ZhdGUtdGVzdC1zZWNyZXQ=";

/// A kind of deep storage.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Local,
    S3,
    /// fake-gcs-server takes no uploads over the XML API, so moto stands in.
    Google,
    Azure,
    /// Druid's HDFS layout and load specs, on an `s3a` URL.
    HdfsOnS3,
}

impl Kind {
    pub(crate) fn port(self) -> u16 {
        match self {
            Self::Local => 0,
            Self::S3 | Self::HdfsOnS3 => 19000,
            Self::Google => 19001,
            Self::Azure => 19003,
        }
    }

    /// The URL of a key in the bucket. On local storage, `key` is an absolute path.
    pub(crate) fn url(self, key: &str) -> String {
        match self {
            Self::Local => key.to_owned(),
            Self::S3 => format!("s3://{BUCKET}/{key}"),
            Self::HdfsOnS3 => format!("s3a://{BUCKET}/{key}"),
            Self::Google => format!("gs://{BUCKET}/{key}"),
            Self::Azure => format!("azure://{BUCKET}/{key}"),
        }
    }

    /// Deep storage at `root`, through `port`, listed in pages of two.
    pub(crate) fn options(self, root: &str, port: u16) -> Vec<(String, String)> {
        let (endpoint, url) = (format!("http://127.0.0.1:{port}"), self.url(root));
        let account = format!("{endpoint}/{USER}");
        let s3 = [
            ("s3.endpoint.url", endpoint.as_str()),
            ("s3.accessKey", USER),
            ("s3.secretKey", SECRET),
            ("s3.maxListingLength", "2"),
        ];
        let mut pairs = vec![("storage.discoverCredentials", "false")];
        match self {
            Self::Local => pairs.push(("local.storageDirectory", root)),
            Self::S3 => pairs.extend(s3.into_iter().chain([
                ("writer.deepStorageType", "s3"),
                ("s3.bucket", BUCKET),
                ("s3.baseKey", root),
            ])),
            Self::HdfsOnS3 => pairs.extend(s3.into_iter().chain([
                ("writer.deepStorageType", "hdfs"),
                ("hdfs.storageDirectory", url.as_str()),
            ])),
            Self::Google => pairs.extend([
                ("writer.deepStorageType", "google"),
                ("google.bucket", BUCKET),
                ("google.prefix", root),
                ("google.endpoint", &endpoint),
                ("google.accessToken", SECRET),
                ("google.maxListingLength", "2"),
            ]),
            Self::Azure => pairs.extend([
                ("writer.deepStorageType", "azure"),
                ("azure.container", BUCKET),
                ("azure.prefix", root),
                ("azure.endpoint", &account),
                ("azure.account", USER),
                ("azure.key", AZURE_KEY),
                ("azure.maxListingLength", "2"),
            ]),
        }
        pairs
            .into_iter()
            .map(|(key, value)| (key.to_owned(), value.to_owned()))
            .collect()
    }
}
