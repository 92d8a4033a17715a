//! Reads the fields of a value that is already in memory.

use crate::{Error, Result};

/// A position in some bytes, which never moves past their end.
pub(super) struct Reader<'a> {
    rest: &'a [u8],
    position: usize,
}

macro_rules! number_readers {
    ($($name:ident: $number:ident::$decode:ident),* $(,)?) => {$(
        pub(super) fn $name(&mut self) -> Result<$number> {
            self.array().map($number::$decode)
        }
    )*};
}

impl<'a> Reader<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self {
            rest: bytes,
            position: 0,
        }
    }

    pub(super) fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub(super) fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        let Some((taken, rest)) = self.rest.split_at_checked(length) else {
            let message = format!("{length} bytes are needed, {} remain", self.rest.len());
            return Err(Error::corrupt(message).at(format_args!("byte {}", self.position)));
        };
        self.rest = rest;
        self.position += length;
        Ok(taken)
    }

    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        Ok(self.take(N)?.as_chunks().0[0])
    }

    /// Reads `count` numbers of `N` bytes. Nothing is allocated unless they are all there.
    pub(super) fn numbers<T, const N: usize>(
        &mut self,
        count: usize,
        decode: impl Fn([u8; N]) -> T,
    ) -> Result<Vec<T>> {
        let (words, _) = self.take(count.saturating_mul(N))?.as_chunks();
        Ok(words.iter().copied().map(decode).collect())
    }

    number_readers! {
        u8: u8::from_le_bytes,
        u16_le: u16::from_le_bytes,
        u32_le: u32::from_le_bytes,
        u64_le: u64::from_le_bytes,
        f64_le: f64::from_le_bytes,
        u16_be: u16::from_be_bytes,
        u32_be: u32::from_be_bytes,
        u64_be: u64::from_be_bytes,
        f32_be: f32::from_be_bytes,
        f64_be: f64::from_be_bytes,
    }
}
