//! Tells which write a file came from.

use std::fmt;
use std::num::ParseIntError;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

/// The first half of the uuid in the path of every segment that one write uploads.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct WriteTag(u64);

impl WriteTag {
    /// A tag that no other write has.
    pub fn random() -> Self {
        Self::of(Uuid::new_v4())
    }

    /// The tag in a segment path's uuid.
    pub fn of(attempt: Uuid) -> Self {
        Self(attempt.as_u64_pair().0)
    }

    /// A new uuid for a segment's path, which starts with this tag.
    pub fn new_attempt(self) -> Uuid {
        Uuid::from_u64_pair(self.0, Uuid::new_v4().as_u64_pair().1)
    }
}

impl fmt::Display for WriteTag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl FromStr for WriteTag {
    type Err = ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        u64::from_str_radix(text, 16).map(Self)
    }
}
