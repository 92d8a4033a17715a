//! The output formats, by name and by extension.

use std::fmt;
use std::str::FromStr;

use ovate_common::{Error, Result};
use serde::{Deserialize, Serialize};

/// A way to write rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum OutputFormat {
    /// Aligned columns, for people.
    Table,
    /// One JSON object on each line.
    JsonLines,
    /// RFC 4180, with a header.
    Csv,
    /// Parquet, compressed with Snappy.
    Parquet,
    /// An Arrow IPC file or stream.
    Arrow,
}

impl OutputFormat {
    /// The format that files with this extension (no dot, any letter case) have.
    pub fn from_extension(extension: &str) -> Option<Self> {
        match extension.to_ascii_lowercase().as_str() {
            "txt" => Some(Self::Table),
            "jsonl" | "ndjson" | "json" => Some(Self::JsonLines),
            "csv" => Some(Self::Csv),
            "parquet" | "pq" => Some(Self::Parquet),
            "arrow" | "feather" | "ipc" => Some(Self::Arrow),
            _ => None,
        }
    }

    /// The extension of the files that we name, without the dot.
    pub fn extension(self) -> &'static str {
        match self {
            Self::Table => "txt",
            other => other.name(),
        }
    }

    /// Whether the output is of no use on a terminal.
    pub fn is_binary(self) -> bool {
        matches!(self, Self::Parquet | Self::Arrow)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Table => "table",
            Self::JsonLines => "jsonl",
            Self::Csv => "csv",
            Self::Parquet => "parquet",
            Self::Arrow => "arrow",
        }
    }
}

impl FromStr for OutputFormat {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        if name.eq_ignore_ascii_case(Self::Table.name()) {
            return Ok(Self::Table);
        }
        Self::from_extension(name).ok_or_else(|| {
            Error::usage(format!(
                "`{name}` is not an output format; use table, jsonl, csv, parquet, arrow or delta"
            ))
        })
    }
}

impl fmt::Display for OutputFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
