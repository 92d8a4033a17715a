//! Tells a text's encoding, and reads it as UTF-8.

use std::io::{self, BufRead, BufReader, Read};
use std::ops::Range;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use ovate_common::{Error, Result};
use ovate_storage::Storage;

use crate::input::source::{Reader, Source};

/// The encoding that the first bytes show: by a byte-order mark, or by the zeros of UTF-16.
pub(in crate::input) fn marked_encoding(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [1..=127, 0, 1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, 0, 1..=127, ..] => Some(UTF_16BE),
        _ => Encoding::for_bom(head).map(|(encoding, _)| encoding),
    }
}

/// A range of the text as UTF-8; the range counts bytes of that UTF-8.
pub(super) fn open_text(
    source: &Source,
    encoding: &'static Encoding,
    range: Range<u64>,
    storage: &Storage,
) -> Result<Reader> {
    if is_seekable(source, encoding) {
        return source.open_range(range, storage);
    }
    let mut reader = source.open(storage)?;
    if encoding != UTF_8 {
        let mut decoder = DecodeReaderBytesBuilder::new();
        reader = Box::new(
            decoder
                .encoding(Some(encoding))
                .strip_bom(true)
                .build(reader),
        );
    }
    io::copy(&mut (&mut reader).take(range.start), &mut io::sink())?;
    Ok(Box::new(reader.take(range.end - range.start)))
}

/// Whether a reader can start in the middle of the text.
pub(super) fn is_seekable(source: &Source, encoding: &'static Encoding) -> bool {
    encoding == UTF_8 && !source.is_compressed()
}

/// The encoding of a file that turned out not to be valid UTF-8.
///
/// If it has real UTF-8 letters it is UTF-8, with some bad rows. Western text has its accented
/// letters among ASCII ones; where they come in runs, the code page cannot be guessed.
pub(super) fn guess_encoding(source: &Source, storage: &Storage) -> Result<&'static Encoding> {
    const LONGEST_WESTERN_RUN: usize = 3;
    let (mut utf8_letters, mut strays) = (0, 0);
    let mut foreign_line = None;
    for (line, number) in BufReader::new(source.open(storage)?)
        .split(b'\n')
        .zip(1u64..)
    {
        let line = line?;
        for run in line.split(u8::is_ascii).filter(|run| !run.is_empty()) {
            match std::str::from_utf8(run) {
                Ok(letters) => utf8_letters += letters.chars().count(),
                Err(_) => strays += 1,
            }
            if run.len() > LONGEST_WESTERN_RUN {
                foreign_line.get_or_insert(number);
            }
        }
    }
    // A few pairs of accented letters happen to be valid UTF-8.
    match foreign_line {
        _ if utf8_letters * 10 > strays => Ok(UTF_8),
        None => Ok(WINDOWS_1252),
        Some(line) => Err(Error::failed(format!(
            "line {line} is in neither UTF-8 nor a Western code page; name the encoding, as in \
             `input.encoding=windows-1251`, `gbk`, `shift_jis` or `euc-kr`"
        ))),
    }
}
