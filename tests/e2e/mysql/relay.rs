//! Relays to the test server.

use super::database::SERVER;
use crate::harness::Relay;

/// Without this the relay could not read what passes.
pub(crate) const PLAIN: [&str; 2] = ["-o", "singlestore.sslMode=disable"];

impl Relay {
    pub(crate) fn to_mysql() -> Self {
        Self::to(SERVER)
    }

    /// Has the server answer the question by which Ovate knows a SingleStore.
    pub(crate) fn posing_as_singlestore(self) -> Self {
        self.rewriting(|message| {
            if message.ends_with(b"@@memsql_version") {
                message.last_chunk_mut::<16>().unwrap().fill(b'1');
            }
        })
    }
}
