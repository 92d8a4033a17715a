//! What a write does about data that is already there.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// How a write treats a datasource that already has segments.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", try_from = "String")]
pub enum Mode {
    /// Fail.
    #[default]
    ErrorIfExists,
    /// Write nothing, and succeed.
    Ignore,
    /// Replace the time chunks that are written.
    Overwrite,
    /// Add to the visible rows.
    Append,
}

impl Mode {
    /// Every mode.
    pub const ALL: [Self; 4] = [
        Self::ErrorIfExists,
        Self::Ignore,
        Self::Overwrite,
        Self::Append,
    ];

    /// The name that `--mode` takes.
    pub fn name(self) -> &'static str {
        match self {
            Self::ErrorIfExists => "error-if-exists",
            Self::Ignore => "ignore",
            Self::Overwrite => "overwrite",
            Self::Append => "append",
        }
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Mode {
    type Err = Error;

    /// Takes Spark's spellings too: `ErrorIfExists` and `error`.
    fn from_str(text: &str) -> Result<Self> {
        match text.trim().to_lowercase().replace(['-', '_'], "").as_str() {
            "errorifexists" | "error" => Ok(Self::ErrorIfExists),
            "ignore" => Ok(Self::Ignore),
            "overwrite" => Ok(Self::Overwrite),
            "append" => Ok(Self::Append),
            _ => Err(Error::usage(format!(
                "there is no mode `{text}`; use one of {}",
                Self::ALL.map(Self::name).join(", ")
            ))),
        }
    }
}

impl TryFrom<String> for Mode {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}
