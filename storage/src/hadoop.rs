//! Hadoop configurations: serialised in `hdfs.hadoopConf`, or installed on this machine.
//!
//! The serialised form is that of `org.apache.hadoop.conf.Configuration.write`, big-endian:
//!
//! | Field | Width | Meaning |
//! |---|---|---|
//! | count | VInt | entries that follow |
//! | key, value | VInt length, then UTF-8 | one of each per entry |
//! | sources | i32 count, then per source an i32 length and gzip data | −1 means none |
//!
//! A VInt up to 127 is one byte. A larger one is the byte −112 − n, then n bytes.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ovate_common::options::Options;
use ovate_common::{Error, Result, text};

type Pairs = Vec<(String, String)>;

pub(super) fn decode_configuration(encoded: &str) -> Result<Pairs> {
    let compact: String = encoded.split_whitespace().collect();
    let bytes = STANDARD.decode(compact).ok();
    bytes.and_then(|bytes| Reader(&bytes).entries()).ok_or_else(|| {
        Error::usage("option `hdfs.hadoopConf` is not the Base64 of a whole Hadoop `Configuration.write`; encode it again")
    })
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn entries(&mut self) -> Option<Pairs> {
        let mut entries = Vec::new();
        for _ in 0..self.length()? {
            entries.push((self.text()?, self.text()?));
            for _ in 0..self.count()? {
                let length = self.count()?;
                self.take(length)?;
            }
        }
        self.0.is_empty().then_some(entries)
    }

    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    fn length(&mut self) -> Option<usize> {
        match self.take(1)?[0] as i8 {
            small @ 0.. => Some(small as usize),
            marker @ -116..=-113 => {
                let bytes = self.take((-112 - marker) as usize)?;
                Some(
                    bytes
                        .iter()
                        .fold(0, |length, byte| length << 8 | usize::from(*byte)),
                )
            }
            _ => None,
        }
    }

    fn count(&mut self) -> Option<usize> {
        Some(i32::from_be_bytes(self.take(4)?.try_into().ok()?).max(0) as usize)
    }

    fn text(&mut self) -> Option<String> {
        let length = self.length()?;
        String::from_utf8(self.take(length)?.to_vec()).ok()
    }
}

/// The settings that a Spark job on this machine would hand to Hadoop.
pub(super) fn installed_settings() -> Result<Pairs> {
    let mut settings = core_site()?;
    if let Some(path) = installed_file(
        "SPARK_CONF_DIR",
        "SPARK_HOME",
        "conf",
        "spark-defaults.conf",
    ) {
        let pairs = text::parse_properties(&text::read_file(&path)?)
            .map_err(|error| error.at(path.display()))?;
        settings.extend(pairs.into_iter().filter_map(|(key, value)| {
            Some((key.strip_prefix("spark.hadoop.")?.to_owned(), value))
        }));
    }
    Ok(settings)
}

/// The settings in this machine's `core-site.xml`, if it has one.
pub(super) fn core_site() -> Result<Pairs> {
    match installed_file(
        "HADOOP_CONF_DIR",
        "HADOOP_HOME",
        "etc/hadoop",
        "core-site.xml",
    ) {
        Some(path) => {
            parse_site(&text::read_file(&path)?).map_err(|error| error.at(path.display()))
        }
        None => Ok(Vec::new()),
    }
}

fn installed_file(
    folder_variable: &str,
    home_variable: &str,
    in_home: &str,
    name: &str,
) -> Option<PathBuf> {
    let in_home = || Some(Path::new(&std::env::var_os(home_variable)?).join(in_home));
    let folder = std::env::var_os(folder_variable)
        .map(PathBuf::from)
        .or_else(in_home)?;
    Some(folder.join(name)).filter(|path| path.exists())
}

fn parse_site(xml: &str) -> Result<Pairs> {
    let document = roxmltree::Document::parse(xml)
        .map_err(|error| Error::usage(format!("line {} is not valid XML", error.pos().row)))?;
    let properties = document
        .descendants()
        .filter(|node| node.has_tag_name("property"));
    let pairs = properties.filter_map(|property| {
        let field = |name| {
            Some(
                property
                    .children()
                    .find(|node| node.has_tag_name(name))?
                    .text()?
                    .trim()
                    .to_owned(),
            )
        };
        field("name").zip(field("value"))
    });
    Ok(pairs.collect())
}

/// The options among a configuration's keys. Most of its keys are about other things.
pub(super) fn storage_options(configuration: &BTreeMap<String, String>) -> Options {
    let mut options = Options::new();
    for (key, value) in configuration {
        if key.starts_with("fs.")
            && !value.is_empty()
            && let Err(error) = options.set(key, value)
        {
            tracing::debug!("passing over a Hadoop setting: {error}");
        }
    }
    options
}

#[cfg(test)]
mod tests {
    use super::*;

    fn configuration() -> Vec<u8> {
        [
            &[2][..],                              // two entries
            b"\x0cfs.defaultFS\x09hdfs://nn",      // short lengths
            &[0, 0, 0, 1, 0, 0, 0, 2, 0x1f, 0x8b], // one source, of two bytes
            b"\x11fs.s3a.secret.key",              // a key
            &[(-114_i8) as u8, 1, 44],
            &[b'x'; 300], // a length in two bytes: 300
            &[0xff; 4],   // no sources
        ]
        .concat()
    }

    #[test]
    fn decodes_a_written_configuration() {
        let entries = decode_configuration(&STANDARD.encode(configuration())).unwrap();
        let options = storage_options(&entries.into_iter().collect());
        assert_eq!(options.get("fs.defaultFS"), Some("hdfs://nn"));
        assert_eq!(options.get("s3.secretKey"), Some("x".repeat(300).as_str()));
    }

    #[test]
    fn rejects_every_truncation() {
        let whole = configuration();
        for length in 0..whole.len() {
            let error = decode_configuration(&STANDARD.encode(&whole[..length])).unwrap_err();
            assert!(error.to_string().contains("hdfs.hadoopConf"));
        }
    }

    #[test]
    fn reads_a_site_file() {
        let xml = "<?xml version='1.0'?><configuration><!-- <property/> -->
            <property><name>fs.s3a.endpoint</name><value> a&amp;b </value></property>
            <property><name>empty</name><value/></property></configuration>";
        assert_eq!(
            parse_site(xml).unwrap(),
            [("fs.s3a.endpoint".to_owned(), "a&b".to_owned())]
        );
    }
}
