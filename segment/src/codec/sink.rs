//! Where a column's bytes gather while it is encoded.

use serde::Serialize;

use crate::{Error, Result, limits};

/// One inner file in the making, and any others that its column needs.
pub(crate) struct Sink {
    pub(crate) name: String,
    pub(crate) bytes: Vec<u8>,
    /// Further files by name, in the order that they are stored.
    pub(crate) siblings: Vec<(String, Vec<u8>)>,
    /// A list larger than this moves into files of its own.
    pub(crate) list_limit: usize,
}

impl Sink {
    pub(crate) fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            bytes: Vec::new(),
            siblings: Vec::new(),
            list_limit: limits::INNER_FILE_BYTES - 4096,
        }
    }

    /// Adds a further file, which `write` fills.
    pub(crate) fn sibling(
        &mut self,
        name: impl Into<String>,
        write: impl FnOnce(&mut Sink) -> Result<()>,
    ) -> Result<()> {
        let mut sibling = Self {
            list_limit: self.list_limit,
            ..Self::new(name)
        };
        write(&mut sibling)?;
        self.siblings.append(&mut sibling.siblings);
        self.siblings.push((sibling.name, sibling.bytes));
        Ok(())
    }

    pub(crate) fn put(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    pub(crate) fn u8(&mut self, byte: u8) {
        self.bytes.push(byte);
    }

    /// A big-endian `long`.
    pub(crate) fn i64(&mut self, value: i64) {
        self.put(&value.to_be_bytes());
    }

    /// A length or count, as a big-endian `int`.
    pub(crate) fn size(&mut self, size: usize) -> Result<()> {
        self.put(&java_int(size)?.to_be_bytes());
        Ok(())
    }

    /// A length or count, as a little-endian `int`.
    pub(crate) fn size_le(&mut self, size: usize) -> Result<()> {
        self.put(&java_int(size)?.to_le_bytes());
        Ok(())
    }

    /// What `write` appends, after its big-endian length.
    pub(crate) fn sized(&mut self, write: impl FnOnce(&mut Sink) -> Result<()>) -> Result<()> {
        self.put(&[0; 4]);
        let start = self.bytes.len();
        write(self)?;
        let size = java_int(self.bytes.len() - start)?;
        self.bytes[start - 4..start].copy_from_slice(&size.to_be_bytes());
        Ok(())
    }

    /// Druid's `VByte`: seven bits a byte, lowest first, with the top bit set on the last.
    pub(crate) fn vbyte(&mut self, mut value: usize) {
        while value >= 0x80 {
            self.u8(value as u8 & 0x7f);
            value >>= 7;
        }
        self.u8(value as u8 | 0x80);
    }

    /// JSON after its big-endian length.
    pub(crate) fn json(&mut self, value: &impl Serialize) -> Result<()> {
        self.sized(|sink| {
            serde_json::to_writer(&mut sink.bytes, value).map_err(|e| Error::invalid(e.to_string()))
        })
    }
}

/// Refuses a size that Druid could not address.
pub(crate) fn java_int(size: usize) -> Result<i32> {
    i32::try_from(size).map_err(|_| {
        Error::invalid(format!(
            "its size of {size} is past Druid's 2 GiB limit; write fewer rows in each segment"
        ))
    })
}
