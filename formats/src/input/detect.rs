//! Tells a file's format from its first bytes and its name.

use ovate_common::{Error, Result};
use serde::{Deserialize, Serialize};

use super::text::marked_encoding;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    Parquet,
    Arrow,
    Json,
    Delimited,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Compression {
    Gzip,
    Zstd,
}

pub(super) const ARROW_FILE_MAGIC: &[u8] = b"ARROW1";

/// Formats that we know and do not read: their first bytes, what they are, and what to do.
const REFUSED: &[(&[u8], &str)] = &[
    (
        b"PK\x03\x04",
        "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    ),
    (
        b"\xd0\xcf\x11\xe0",
        "an Excel workbook; save the sheet as CSV",
    ),
    (
        b"BZh91AY",
        "compressed with bzip2; unpack it, or use gzip or zstd",
    ),
    (
        b"\xfd7zXZ",
        "compressed with xz; unpack it, or use gzip or zstd",
    ),
    (
        b"\x04\x22\x4d\x18",
        "compressed with LZ4; unpack it, or use gzip or zstd",
    ),
    (
        b"\xff\x06\x00\x00sNaPpY",
        "compressed with Snappy; unpack it, or use gzip or zstd",
    ),
    (b"Obj\x01", "Avro; convert it to Parquet"),
    (b"PARE", "encrypted Parquet; decrypt it"),
    (b"ORC", "ORC; convert it to Parquet"),
];

impl Compression {
    pub(super) fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            // A frame, or the skippable frame that `pzstd` starts with.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }
}

impl Format {
    pub(super) fn from_extension(extension: &str) -> Option<Self> {
        match extension.to_ascii_lowercase().as_str() {
            "parquet" | "parq" | "pq" => Some(Self::Parquet),
            "arrow" | "arrows" | "feather" | "ipc" => Some(Self::Arrow),
            "json" | "jsonl" | "ndjson" => Some(Self::Json),
            "csv" | "tsv" | "tab" | "psv" => Some(Self::Delimited),
            _ => None,
        }
    }

    /// `head` is decompressed. A binary format's first bytes win over the name.
    pub(super) fn detect(stated: Option<Self>, name: &str, head: &[u8]) -> Result<Self> {
        if matches!(head, [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..]) {
            return Err(Error::failed("this is UTF-32; save it as UTF-8"));
        }
        let is_text = looks_like_text(head);
        let marked = match head {
            _ if is_text => None,
            [b'P', b'A', b'R', b'1', ..] => Some(Self::Parquet),
            [0xff, 0xff, 0xff, 0xff, ..] => Some(Self::Arrow),
            _ => head.starts_with(ARROW_FILE_MAGIC).then_some(Self::Arrow),
        };
        let refused = REFUSED
            .iter()
            .find(|(magic, _)| !is_text && head.starts_with(magic));
        if let Some((_, what)) = refused {
            return Err(Error::failed(format!("this is {what}")));
        }
        let named = extension(name).and_then(Self::from_extension);
        match (stated.or(marked).or(named), marked) {
            (Some(format), Some(marked)) if format != marked => Err(Error::failed(format!(
                "this is {marked:?}, which is not what `input.format` or the spec says"
            ))),
            (Some(format @ (Self::Parquet | Self::Arrow)), None) => Err(Error::failed(format!(
                "it does not start as {format:?} does; if it is text, say so with `input.format`"
            ))),
            (Some(format), _) => Ok(format),
            (None, _) if starts_like_json(head) => Ok(Self::Json),
            (None, _) if is_text => Ok(Self::Delimited),
            (None, _) => Err(Error::failed(
                "this is not Parquet, Arrow, CSV or JSON; if it is text, say so with `input.format`",
            )),
        }
    }
}

/// Text may have a few control characters, but not at its very start.
fn looks_like_text(head: &[u8]) -> bool {
    let is_binary = |byte: &&u8| matches!(byte, 0 | 2..=8 | 0x0e..=0x1a);
    let early = head.iter().take(16).any(|byte| is_binary(&byte));
    marked_encoding(head).is_some()
        || !(early || head.iter().filter(is_binary).count() * 50 > head.len())
}

fn starts_like_json(head: &[u8]) -> bool {
    // This passes over a byte-order mark and the zeros of UTF-16 too.
    let mut letters = head.iter().filter(|byte| byte.is_ascii_graphic());
    matches!(
        (letters.next(), letters.next()),
        (Some(b'{'), Some(b'"' | b'}')) | (Some(b'['), Some(b'{' | b']'))
    )
}

/// The extension, past any that only names a compression.
pub(super) fn extension(name: &str) -> Option<&str> {
    let name = match name.contains("://") {
        true => name.split('?').next()?,
        false => name,
    };
    let file_name = name.rsplit(['/', '\\']).next()?;
    let (_, extensions) = file_name.split_once('.')?;
    let is_compression = |word: &str| {
        ["gz", "gzip", "zst", "zstd"]
            .iter()
            .any(|z| z.eq_ignore_ascii_case(word))
    };
    extensions.rsplit('.').find(|word| !is_compression(word))
}

/// Whether a path, glob or URL has the extension of a format that we read, compressed or not.
pub fn looks_like_data_file(name: &str) -> bool {
    extension(name).and_then(Format::from_extension).is_some()
}
