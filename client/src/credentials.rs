//! What a secured cluster asks of its clients.

use std::fmt;

/// The token of a cluster, and the authority that vouches for its coordinators.
///
/// `ovate certs DIR` writes them to `DIR/token` and `DIR/ca.pem`.
#[derive(Clone, Default)]
pub struct Credentials {
    pub(crate) token: Option<String>,
    pub(crate) authority: Option<Vec<u8>>,
}

impl Credentials {
    /// No credentials, which is enough for a cluster on loopback.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sends this token with every call, and only over TLS.
    #[must_use]
    pub fn token(mut self, token: impl Into<String>) -> Self {
        self.token = Some(token.into());
        self
    }

    /// Trusts the certificates in this PEM text, in place of the system's.
    #[must_use]
    pub fn authority(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.authority = Some(pem.into());
        self
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").finish_non_exhaustive()
    }
}
