//! How a segment's columns are encoded: Druid's `indexSpec`.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use crate::{Error, Result};

/// The encodings of a segment. It reads and writes Druid's JSON, and defaults to what Druid does.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct IndexSpec {
    /// The segment format. Not one of Druid's keys: there it is a setting of the task.
    pub format_version: FormatVersion,
    /// The kind of bitmap in indexes and null markers.
    #[serde(deserialize_with = "null_as_default")]
    pub bitmap: BitmapType,
    /// For the ids of string columns.
    #[serde(deserialize_with = "null_as_default")]
    pub dimension_compression: Compression,
    /// For the dictionaries of string columns.
    #[serde(deserialize_with = "null_as_default")]
    pub string_dictionary_encoding: StringEncoding,
    /// For all numeric columns, `__time` and numeric dimensions included.
    #[serde(deserialize_with = "null_as_default")]
    pub metric_compression: Compression,
    /// For long columns.
    #[serde(deserialize_with = "null_as_default")]
    pub long_encoding: LongEncoding,
    /// For sketches and other complex metrics. Druid reads them compressed since version 31.
    pub complex_metric_compression: Option<Compression>,
    /// For the raw values of JSON columns.
    pub json_compression: Option<Compression>,
    /// For the header of a format 10 segment.
    pub metadata_compression: Option<Compression>,
    /// What Druid loads the segment with; stored as `factory.json`.
    pub segment_loader: Option<Value>,
    /// Defaults for `auto` and `json` columns.
    pub auto_column_format_spec: Option<Value>,
    /// Defaults for string columns.
    pub string_column_format_spec: Option<Value>,
}

impl IndexSpec {
    /// Refuses settings that Druid could not write or load.
    pub fn validate(&self) -> Result<()> {
        if self.dimension_compression == Compression::None {
            return Err(Error::invalid(
                "`dimensionCompression` cannot be `none`; use `uncompressed`",
            ));
        }
        crate::nested::check_format_spec(self.auto_column_format_spec.as_ref())
            .map_err(|error| error.at("`autoColumnFormatSpec`"))?;
        self.string_dictionary_encoding.validate()
    }
}

fn null_as_default<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: Deserialize<'de> + Default,
{
    Ok(Option::deserialize(deserializer)?.unwrap_or_default())
}

/// The container that holds a segment's columns.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
#[non_exhaustive]
pub enum FormatVersion {
    /// Smoosh files, which every Druid loads.
    #[default]
    V9,
    /// One `druid.segment` file, which only recent versions load.
    V10,
}

impl From<FormatVersion> for u32 {
    fn from(version: FormatVersion) -> Self {
        match version {
            FormatVersion::V9 => 9,
            FormatVersion::V10 => 10,
        }
    }
}

impl TryFrom<u32> for FormatVersion {
    type Error = Error;

    fn try_from(number: u32) -> Result<Self> {
        match number {
            9 => Ok(Self::V9),
            10 => Ok(Self::V10),
            _ => Err(Error::invalid(format!(
                "there is no format {number} to write; use 9 or 10"
            ))),
        }
    }
}

/// A kind of compressed bitmap.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "camelCase")]
#[non_exhaustive]
pub enum BitmapType {
    /// Roaring, with run containers.
    #[default]
    Roaring,
    /// Concise, Druid's default before 0.18.
    Concise,
}

/// How a dictionary of strings is stored.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(
    tag = "type",
    rename_all = "camelCase",
    rename_all_fields = "camelCase"
)]
#[non_exhaustive]
pub enum StringEncoding {
    /// Each value in full.
    #[default]
    Utf8,
    /// In buckets whose values share prefixes.
    FrontCoded {
        /// Values in a bucket: a power of two up to 128.
        #[serde(default = "default_bucket_size")]
        bucket_size: u8,
        /// 0 shares a prefix with the bucket's first value, 1 with the value before.
        #[serde(default = "default_front_coding")]
        format_version: u8,
    },
}

fn default_bucket_size() -> u8 {
    4
}

fn default_front_coding() -> u8 {
    1
}

impl StringEncoding {
    pub(crate) fn validate(self) -> Result<()> {
        match self {
            Self::FrontCoded { bucket_size, .. } if !bucket_size.is_power_of_two() => {
                Err(Error::invalid(format!(
                    "front coding needs a `bucketSize` that is a power of two up to 128, not {bucket_size}"
                )))
            }
            Self::FrontCoded {
                format_version: version @ 2..,
                ..
            } => Err(Error::invalid(format!(
                "front coding has `formatVersion` 0 and 1, not {version}"
            ))),
            _ => Ok(()),
        }
    }
}

/// How blocks of values are compressed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", rename_all = "lowercase")]
#[non_exhaustive]
pub enum Compression {
    /// LZ4 blocks.
    #[default]
    Lz4,
    /// LZF, which Druid's oldest segments use.
    Lzf,
    /// Zstandard: smaller and slower.
    Zstd,
    /// Blocks that are stored as they are.
    Uncompressed,
    /// No blocks at all.
    None,
}

/// How longs are packed before they are compressed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", rename_all = "lowercase")]
#[non_exhaustive]
pub enum LongEncoding {
    /// Eight bytes each.
    #[default]
    Longs,
    /// As indexes into a table or as offsets from the minimum, if either fits.
    Auto,
}

/// Implements `Display` and case-blind parsing from a list of Druid's names.
macro_rules! named {
    ($type:ty, $what:literal, $($name:literal => $variant:ident),+) => {
        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $(Self::$variant => $name),+ })
            }
        }

        impl FromStr for $type {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                match text.to_ascii_lowercase().as_str() {
                    $($name => Ok(Self::$variant),)+
                    _ => Err(Error::invalid(format!(
                        "`{text}` is not a {}; use one of {}", $what, [$($name),+].join(", ")
                    ))),
                }
            }
        }

        impl TryFrom<String> for $type {
            type Error = Error;

            fn try_from(text: String) -> Result<Self> {
                text.parse()
            }
        }
    };
}

named!(BitmapType, "bitmap type", "roaring" => Roaring, "concise" => Concise);
named!(LongEncoding, "long encoding", "longs" => Longs, "auto" => Auto);
named!(Compression, "compression",
    "lz4" => Lz4, "lzf" => Lzf, "zstd" => Zstd, "uncompressed" => Uncompressed, "none" => None);

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn reads_what_druid_accepts() {
        let spec: IndexSpec = from_value(json!({
            "bitmap": {"type": "roaring", "compressRunOnSerialization": true},
            "dimensionCompression": "ZSTD",
            "metricCompression": null,
            "segmentLoader": null,
        }))
        .unwrap();
        let expected = IndexSpec {
            dimension_compression: Compression::Zstd,
            ..IndexSpec::default()
        };
        assert_eq!(spec, expected);
        assert_eq!(from_value::<IndexSpec>(json!(spec)).unwrap(), spec);
    }

    #[test]
    fn refuses_by_name() {
        for (spec, named) in [
            (json!({"bitmaps": {}}), "unknown field `bitmaps`"),
            (
                json!({"metricCompression": "gzip"}),
                "`gzip` is not a compression",
            ),
            (
                json!({"dimensionCompression": "none"}),
                "use `uncompressed`",
            ),
            (
                json!({"stringDictionaryEncoding": {"type": "frontCoded", "bucketSize": 3}}),
                "not 3",
            ),
        ] {
            let message = match from_value::<IndexSpec>(spec) {
                Ok(spec) => spec.validate().unwrap_err().to_string(),
                Err(error) => error.to_string(),
            };
            assert!(message.contains(named), "{message}");
        }
    }
}
