//! One block at a time: Druid's `CompressionStrategy`.
//!
//! | Id | Block |
//! |---|---|
//! | 0 | LZF chunks |
//! | 1 | A raw LZ4 block |
//! | 2 | A Zstandard frame |
//! | 255 | The bytes as they are |
//! | 254 | There are no blocks |

use super::{Cursor, lzf};
use crate::{Compression, Error, Result};

/// Druid's own level, 22, saves a few percent more and takes a hundred times as long.
const ZSTD_LEVEL: i32 = 6;

impl Compression {
    pub(crate) fn id(self) -> u8 {
        match self {
            Self::Lzf => 0,
            Self::Lz4 => 1,
            Self::Zstd => 2,
            Self::None => 254,
            Self::Uncompressed => 255,
        }
    }

    pub(crate) fn from_id(id: u8) -> Result<Self> {
        let all = [
            Self::Lzf,
            Self::Lz4,
            Self::Zstd,
            Self::None,
            Self::Uncompressed,
        ];
        all.into_iter()
            .find(|compression| compression.id() == id)
            .ok_or_else(|| {
                Error::unsupported(format!(
                    "compression {id} is unknown; the segment is damaged, or from a newer Druid"
                ))
            })
    }

    pub(crate) fn read(cursor: &mut Cursor) -> Result<Self> {
        Self::from_id(cursor.u8("the compression")?)
    }
}

/// Compresses blocks, and keeps its working memory between them.
pub(crate) struct Compressor {
    compression: Compression,
    scratch: Vec<u8>,
    zstd: Option<zstd::bulk::Compressor<'static>>,
}

impl Compressor {
    pub(crate) fn new(compression: Compression) -> Self {
        Self {
            compression,
            scratch: Vec::new(),
            zstd: None,
        }
    }

    /// Appends the compressed form of `block` to `out`.
    pub(crate) fn compress(&mut self, block: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let len = match self.compression {
            Compression::Uncompressed | Compression::None => {
                out.extend_from_slice(block);
                return Ok(());
            }
            Compression::Lzf => {
                lzf::compress(block, out);
                return Ok(());
            }
            Compression::Lz4 => {
                self.scratch
                    .resize(lz4_flex::block::get_maximum_output_size(block.len()), 0);
                lz4_flex::block::compress_into(block, &mut self.scratch)
                    .map_err(std::io::Error::other)?
            }
            Compression::Zstd => {
                let zstd = match &mut self.zstd {
                    Some(zstd) => zstd,
                    unset => unset.insert(zstd::bulk::Compressor::new(ZSTD_LEVEL)?),
                };
                self.scratch
                    .resize(zstd::zstd_safe::compress_bound(block.len()), 0);
                zstd.compress_to_buffer(block, self.scratch.as_mut_slice())?
            }
        };
        out.extend_from_slice(&self.scratch[..len]);
        Ok(())
    }
}

thread_local! {
    /// One for each thread rather than each column: a context takes 160 KiB.
    static ZSTD: std::cell::RefCell<zstd::bulk::Decompressor<'static>> = Default::default();
}

/// Inflates `block` into the start of `out` and returns its length. Fails if it does not fit.
pub(crate) fn decompress(compression: Compression, block: &[u8], out: &mut [u8]) -> Result<usize> {
    let len = match compression {
        Compression::Lz4 => lz4_flex::block::decompress_into(block, out).ok(),
        Compression::Lzf => lzf::decompress(block, out),
        Compression::Zstd => {
            ZSTD.with_borrow_mut(|zstd| zstd.decompress_to_buffer(block, out).ok())
        }
        Compression::Uncompressed | Compression::None => out.get_mut(..block.len()).map(|out| {
            out.copy_from_slice(block);
            block.len()
        }),
    };
    len.ok_or_else(|| Error::corrupt(format!("its {compression} data cannot be inflated")))
}
