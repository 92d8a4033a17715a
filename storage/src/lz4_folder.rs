//! `index.lz4`, Druid's alternative to a zip on HDFS.
//!
//! The outer stream is lz4-java's `LZ4BlockOutputStream`, little-endian, ended by an empty block:
//!
//! | Field | Width | Meaning |
//! |---|---|---|
//! | magic | 8 | `LZ4Block` |
//! | token | 1 | high half: 1 stored, 2 compressed; low half: log₂ of the block size, less 10 |
//! | stored length, length | 4 + 4 | |
//! | checksum | 4 | the low 28 bits of XXH32 over the plain bytes |
//!
//! Inside, big-endian, is what `CompressionUtils.lz4CompressDirectory` writes: an i32 file
//! count, then for each file an i32 length and the name, an i64 length and the content.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use ovate_segment::{ByteSource, SegmentFiles};

const MAGIC: [u8; 8] = *b"LZ4Block";
const STORED: u8 = 1;
const COMPRESSED: u8 = 2;
const CHECKSUM_SEED: u32 = 0x9747_b28c;
const CHECKSUM_MASK: u32 = 0x0fff_ffff;
const READ_AHEAD: usize = 16 << 20;

/// The archive's files, each in a temporary file that has no name.
pub(super) struct Lz4Folder(HashMap<String, Arc<dyn ByteSource>>);

impl Lz4Folder {
    pub(super) fn unpack(archive: &dyn ByteSource, temp_directory: &Path) -> io::Result<Self> {
        let input = BufReader::with_capacity(
            READ_AHEAD,
            InOrder {
                archive,
                position: 0,
            },
        );
        let mut plain = Blocks {
            input,
            block: Cursor::default(),
        };
        let mut files = HashMap::new();
        for _ in 0..u32::from_be_bytes(field(&mut plain)?) {
            let name_length = u32::from_be_bytes(field(&mut plain)?);
            let name = io::read_to_string((&mut plain).take(name_length.into()))?;
            let length = u64::from_be_bytes(field(&mut plain)?);
            let mut file = tempfile::tempfile_in(temp_directory)?;
            if io::copy(&mut (&mut plain).take(length), &mut file)? < length {
                return Err(damaged("it ends inside a file"));
            }
            files.insert(name, Arc::new(Unpacked { file, length }) as _);
        }
        Ok(Self(files))
    }
}

impl SegmentFiles for Lz4Folder {
    fn open(&self, name: &str) -> io::Result<Option<Arc<dyn ByteSource>>> {
        Ok(self.0.get(name).cloned())
    }
}

/// A local file, read by range.
pub(super) struct Unpacked {
    pub(super) file: File,
    pub(super) length: u64,
}

impl ByteSource for Unpacked {
    fn len(&self) -> u64 {
        self.length
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        self.file.read_exact_at(&mut bytes, range.start)?;
        Ok(bytes.into())
    }
}

struct InOrder<'a> {
    archive: &'a dyn ByteSource,
    position: u64,
}

impl Read for InOrder<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = (self.archive.len() - self.position).min(buffer.len() as u64);
        if length > 0 {
            let bytes = self.archive.read(self.position..self.position + length)?;
            buffer[..bytes.len()].copy_from_slice(&bytes);
            self.position += length;
        }
        Ok(length as usize)
    }
}

struct Blocks<R> {
    input: R,
    block: Cursor<Vec<u8>>,
}

impl<R: Read> Blocks<R> {
    fn next_block(&mut self) -> io::Result<Vec<u8>> {
        if field(&mut self.input)? != MAGIC {
            return Err(damaged("a block lacks its magic number"));
        }
        let [token] = field(&mut self.input)?;
        let stored_length = u32::from_le_bytes(field(&mut self.input)?);
        let length = u32::from_le_bytes(field(&mut self.input)?) as usize;
        let checksum = u32::from_le_bytes(field(&mut self.input)?);
        if length > 1 << (10 + (token & 0xf)) {
            return Err(damaged("a block is larger than its header allows"));
        }
        let mut stored = Vec::new();
        (&mut self.input)
            .take(stored_length.into())
            .read_to_end(&mut stored)?;
        let block = match token >> 4 {
            STORED => Some(stored),
            COMPRESSED => lz4_flex::block::decompress(&stored, length).ok(),
            _ => None,
        };
        let matches = |block: &Vec<u8>| {
            twox_hash::XxHash32::oneshot(CHECKSUM_SEED, block) & CHECKSUM_MASK == checksum
        };
        block
            .filter(|block| block.len() == length && (length == 0 || matches(block)))
            .ok_or_else(|| damaged("a block fails its checksum"))
    }
}

impl<R: Read> Read for Blocks<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.block.position() == self.block.get_ref().len() as u64 {
            self.block = Cursor::new(self.next_block()?);
        }
        self.block.read(buffer)
    }
}

fn field<const WIDTH: usize>(input: &mut impl Read) -> io::Result<[u8; WIDTH]> {
    let mut bytes = [0; WIDTH];
    match input.read_exact(&mut bytes) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(damaged("it ends early")),
        result => result.map(|()| bytes),
    }
}

fn damaged(why: &str) -> io::Error {
    io::Error::new(
        io::ErrorKind::InvalidData,
        format!("the LZ4 archive cannot be read: {why}; check for a truncated or damaged copy"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn block(method: u8, plain: &[u8]) -> Vec<u8> {
        let stored = if method == STORED {
            plain.to_vec()
        } else {
            lz4_flex::block::compress(plain)
        };
        let checksum = twox_hash::XxHash32::oneshot(CHECKSUM_SEED, plain) & CHECKSUM_MASK;
        let numbers = [stored.len() as u32, plain.len() as u32, checksum].map(u32::to_le_bytes);
        [&MAGIC[..], &[method << 4 | 6], &numbers.concat(), &stored].concat()
    }

    /// One file, `a.bin`, of 40 bytes, across two blocks.
    fn archive() -> Vec<u8> {
        let head = b"\0\0\0\x01\0\0\0\x05a.bin\0\0\0\0\0\0\0\x28xx";
        [block(STORED, head), block(COMPRESSED, &[b'x'; 38])].concat()
    }

    fn unpack(archive: &[u8]) -> io::Result<Lz4Folder> {
        Lz4Folder::unpack(&Bytes::copy_from_slice(archive), &std::env::temp_dir())
    }

    #[test]
    fn unpacks_stored_and_compressed_blocks() {
        let file = unpack(&archive()).unwrap().open("a.bin").unwrap().unwrap();
        assert_eq!(file.read(0..file.len()).unwrap(), "x".repeat(40));
    }

    #[test]
    fn rejects_truncation_and_a_changed_byte() {
        let mut archive = archive();
        let message = |bytes: &[u8]| unpack(bytes).err().unwrap().to_string();
        for length in 0..archive.len() {
            assert!(message(&archive[..length]).contains("damaged copy"));
        }
        archive[30] ^= 1;
        assert!(message(&archive).contains("checksum"));
    }
}
