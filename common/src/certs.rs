//! The files that `ovate certs` writes, by which the processes of a cluster know each other.

use std::path::Path;

use crate::{Error, Result};

/// The certificates of the authorities that the cluster trusts.
pub const AUTHORITY_FILE: &str = "ca.pem";

/// What clients must show.
pub const TOKEN_FILE: &str = "token";

/// The role of a process in its cluster.
#[derive(Debug, Clone, Copy)]
pub enum Role {
    /// `ovate coordinator`.
    Coordinator,
    /// `ovate executor`.
    Executor,
}

impl Role {
    /// The stem of the role's files, `STEM.pem` and `STEM.key`.
    pub fn stem(self) -> &'static str {
        match self {
            Self::Coordinator => "coordinator",
            Self::Executor => "executor",
        }
    }

    /// The name that the other processes look for in the role's certificate, on any host.
    pub fn name(self) -> String {
        format!("{}.ovate.internal", self.stem())
    }
}

/// Reads a certificate, a key or a token.
pub fn read_credential(file: &Path) -> Result<Vec<u8>> {
    std::fs::read(file).map_err(|error| {
        Error::failed(format!("{error}; `ovate certs` makes this file")).at(file.display())
    })
}
