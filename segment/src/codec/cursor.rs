//! Checked, sequential reads from one file inside a segment.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// The order of the bytes in a column's values.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum ByteOrder {
    #[default]
    #[serde(rename = "LITTLE_ENDIAN")]
    Little,
    #[serde(rename = "BIG_ENDIAN")]
    Big,
}

impl ByteOrder {
    pub(crate) fn u32(self, bytes: [u8; 4]) -> u32 {
        match self {
            Self::Little => u32::from_le_bytes(bytes),
            Self::Big => u32::from_be_bytes(bytes),
        }
    }

    pub(crate) fn u64(self, bytes: [u8; 8]) -> u64 {
        match self {
            Self::Little => u64::from_le_bytes(bytes),
            Self::Big => u64::from_be_bytes(bytes),
        }
    }
}

/// The named files inside a segment. One column may spread over several.
pub(crate) trait InnerFiles: Send + Sync {
    /// The whole file, or `None` if there is none of that name.
    fn fetch(&self, name: &str) -> Result<Option<Bytes>>;
}

/// A position in a file. No read passes its end; `what` names the thing read, for the error.
#[derive(Clone)]
pub(crate) struct Cursor {
    bytes: Bytes,
    position: usize,
    end: usize,
    files: Option<Arc<dyn InnerFiles>>,
}

impl Cursor {
    /// A cursor over bytes that refer to no other file.
    pub(crate) fn new(bytes: Bytes) -> Self {
        Self {
            end: bytes.len(),
            bytes,
            position: 0,
            files: None,
        }
    }

    /// A cursor at the start of the inner file `name`.
    pub(crate) fn open(files: Arc<dyn InnerFiles>, name: &str) -> Result<Self> {
        let bytes = files.fetch(name)?.ok_or_else(|| missing_file(name))?;
        Ok(Self {
            files: Some(files),
            ..Self::new(bytes)
        })
    }

    /// A cursor at the start of another file of the same segment.
    pub(crate) fn sibling(&self, name: &str) -> Result<Self> {
        Self::open(self.files.clone().ok_or_else(|| missing_file(name))?, name)
    }

    pub(crate) fn position(&self) -> usize {
        self.position
    }

    pub(crate) fn remaining(&self) -> usize {
        self.end - self.position
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.position == self.end
    }

    /// The next byte, without moving past it.
    pub(crate) fn peek(&self) -> Option<u8> {
        self.bytes[self.position..self.end].first().copied()
    }

    /// An error at the current position.
    #[cold]
    pub(crate) fn corrupt(&self, message: impl fmt::Display) -> Error {
        Error::corrupt(message.to_string()).at(format_args!("byte {}", self.position))
    }

    pub(crate) fn slice(&mut self, len: usize, what: &str) -> Result<&[u8]> {
        let remaining = self.remaining();
        if len > remaining {
            return Err(self.corrupt(format_args!("{what} needs {len} bytes, {remaining} remain")));
        }
        self.position += len;
        Ok(&self.bytes[self.position - len..self.position])
    }

    /// The next `len` bytes, shared rather than copied.
    pub(crate) fn bytes(&mut self, len: usize, what: &str) -> Result<Bytes> {
        self.slice(len, what)?;
        Ok(self.bytes.slice(self.position - len..self.position))
    }

    /// All that remains.
    pub(crate) fn rest(&mut self) -> Bytes {
        let rest = self.bytes.slice(self.position..self.end);
        self.position = self.end;
        rest
    }

    /// A cursor over the next `len` bytes, which this one skips.
    pub(crate) fn split(&mut self, len: usize, what: &str) -> Result<Self> {
        self.slice(len, what)?;
        Ok(Self {
            position: self.position - len,
            end: self.position,
            ..self.clone()
        })
    }

    /// Like [`Self::split`], for bytes that follow their big-endian length.
    pub(crate) fn sized(&mut self, what: &str) -> Result<Self> {
        let len = self.size(what)?;
        self.split(len, what)
    }

    pub(crate) fn array<const N: usize>(&mut self, what: &str) -> Result<[u8; N]> {
        let mut array = [0; N];
        array.copy_from_slice(self.slice(N, what)?);
        Ok(array)
    }

    pub(crate) fn u8(&mut self, what: &str) -> Result<u8> {
        Ok(self.array::<1>(what)?[0])
    }

    /// A big-endian `long`.
    pub(crate) fn i64(&mut self, what: &str) -> Result<i64> {
        Ok(i64::from_be_bytes(self.array(what)?))
    }

    /// A big-endian `int` that cannot be negative: a length or a count.
    pub(crate) fn size(&mut self, what: &str) -> Result<usize> {
        self.size_in(ByteOrder::Big, what)
    }

    pub(crate) fn size_in(&mut self, order: ByteOrder, what: &str) -> Result<usize> {
        let size = order.u32(self.array(what)?) as i32;
        usize::try_from(size).map_err(|_| self.corrupt(format_args!("{what} has the size {size}")))
    }

    /// Druid's `VByte`: seven bits a byte, lowest first, with the top bit set on the last.
    pub(crate) fn vbyte(&mut self, what: &str) -> Result<usize> {
        let mut value = 0_u64;
        for shift in (0..35).step_by(7) {
            let byte = self.u8(what)?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte >= 0x80 && value <= i32::MAX as u64 {
                return Ok(value as usize);
            }
        }
        Err(self.corrupt(format_args!("{what} is larger than an int")))
    }

    /// Reads a version byte, and refuses any outside `known`.
    pub(crate) fn version(&mut self, known: &[u8], what: &str) -> Result<u8> {
        let version = self.u8(what)?;
        if !known.contains(&version) {
            return Err(Error::unsupported(format!(
                "{what} has the unknown version {version}; the segment is damaged, or from a newer Druid"
            ))
            .at(format_args!("byte {}", self.position - 1)));
        }
        Ok(version)
    }

    /// The next `len` bytes as text.
    pub(crate) fn text(&mut self, len: usize, what: &str) -> Result<String> {
        let text = String::from_utf8(self.slice(len, what)?.to_vec());
        text.map_err(|_| self.corrupt(format_args!("{what} is not UTF-8")))
    }

    /// JSON that follows its big-endian length.
    pub(crate) fn json<T: DeserializeOwned>(&mut self, what: &str) -> Result<T> {
        let mut json = self.sized(what)?;
        let place = json.clone();
        serde_json::from_slice(&json.rest())
            .map_err(|error| place.corrupt(format_args!("{what} cannot be parsed: {error}")))
    }
}

fn missing_file(name: &str) -> Error {
    Error::corrupt(format!("the inner file `{name}` is missing"))
}
