//! Arrow IPC files and streams. Each is one split.
//!
//! Both are made of frames: `0xFFFFFFFF` (absent before Arrow 0.15), a little-endian 32-bit length,
//! a message of that length, and the body whose length the message gives. A length of zero ends a
//! stream. A file ends with a footer that lists its frames, the footer's length, and `ARROW1`.
//!
//! Frames are read here because Arrow's readers allocate whatever length a damaged file claims.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::buffer::Buffer;
use arrow::datatypes::{DataType, Schema};
use arrow::ipc::convert::fb_to_schema;
use arrow::ipc::reader::{FileDecoder, read_footer_length};
use arrow::ipc::{Block, Message, MessageHeader, MetadataVersion, root_as_footer, root_as_message};
use ovate_common::{Error, Result};
use ovate_storage::Storage;

use super::detect::ARROW_FILE_MAGIC;
use super::source::{Reader, Source};
use super::union::Column;
use super::{Batches, Part, Piece, ReadRequest, Survey, Surveyor, decoding};

const CONTINUATION: [u8; 4] = [0xff; 4];

pub(super) fn survey(file: &Surveyor) -> Result<Survey> {
    let (schema, _) = Frames::open(&file.source, &file.storage)?;
    let schema = crate::shape_label::on_time(&schema);
    let columns = schema.fields().iter().map(|field| {
        let dictionary = matches!(field.data_type(), DataType::Dictionary(..));
        Column::typed(field, dictionary)
    });
    Ok(Survey {
        columns: columns.collect(),
        pieces: vec![Piece {
            part: Part::Arrow,
            bytes: file.source.size,
            rows: None,
        }],
        warnings: Vec::new(),
    })
}

pub(super) fn read(
    source: &Source,
    request: &ReadRequest,
    storage: &Storage,
) -> Result<Batches<RecordBatch>> {
    let (schema, mut frames) = Frames::open(source, storage)?;
    let projection = request.columns_of(&schema);
    // The first version stands for any.
    let mut decoder =
        FileDecoder::new(Arc::new(schema), MetadataVersion::V1).with_projection(projection);
    let batches = std::iter::from_fn(move || next_batch(&mut frames, &mut decoder).transpose());
    let size = request.batch_size;
    Ok(Box::new(batches.flat_map(
        move |batch| -> Batches<RecordBatch> {
            match batch {
                Ok(batch) => Box::new(slices(batch, size).map(Ok)),
                Err(error) => Box::new(std::iter::once(Err(error))),
            }
        },
    )))
}

fn slices(batch: RecordBatch, size: usize) -> impl Iterator<Item = RecordBatch> {
    let rows = batch.num_rows();
    (0..rows)
        .step_by(size)
        .map(move |start| batch.slice(start, size.min(rows - start)))
}

fn next_batch(frames: &mut Frames, decoder: &mut FileDecoder) -> Result<Option<RecordBatch>> {
    while let Some(frame) = frames.next()? {
        let message = frame.message()?;
        frame.check_unpacked_sizes(&message)?;
        let block = Block::new(0, frame.body_start as i32, message.bodyLength());
        if message.header_type() == MessageHeader::DictionaryBatch {
            decoding(|| decoder.read_dictionary(&block, &frame.bytes))?.map_err(damaged)?;
        } else {
            let batch =
                decoding(|| decoder.read_record_batch(&block, &frame.bytes))?.map_err(damaged)?;
            return batch.map(Some).ok_or_else(|| damaged("a message is empty"));
        }
    }
    Ok(None)
}

enum Frames {
    Stream(BufReader<Reader>),
    /// With the offsets of the frames that are left, dictionaries first.
    File(File, std::vec::IntoIter<i64>),
}

impl Frames {
    fn open(source: &Source, storage: &Storage) -> Result<(Schema, Self)> {
        if read_some(&mut source.open(storage)?, ARROW_FILE_MAGIC.len())? == ARROW_FILE_MAGIC {
            return Self::open_file(source.seekable(storage)?);
        }
        let mut frames = Self::Stream(BufReader::new(source.open(storage)?));
        let first = frames.next()?.ok_or_else(no_schema)?;
        let schema = first.message()?.header_as_schema().ok_or_else(no_schema)?;
        Ok((decoding(|| fb_to_schema(schema))?, frames))
    }

    fn open_file(mut file: File) -> Result<(Schema, Self)> {
        let mut trailer = [0; 10];
        let trailer_start = file.seek(SeekFrom::End(-10)).map_err(|_| cut_short())?;
        file.read_exact(&mut trailer)?;
        let length = read_footer_length(trailer).map_err(|_| cut_short())?;
        let start = trailer_start
            .checked_sub(length as u64)
            .ok_or_else(cut_short)?;
        file.seek(SeekFrom::Start(start))?;
        let footer = read_some(&mut file, length)?;
        let footer = root_as_footer(&footer).map_err(|_| damaged("its footer is not valid"))?;
        let blocks = [footer.dictionaries(), footer.recordBatches()]
            .into_iter()
            .flatten()
            .flatten();
        let offsets: Vec<_> = blocks.map(Block::offset).collect();
        let schema = footer.schema().ok_or_else(no_schema)?;
        let schema = decoding(|| fb_to_schema(schema))?;
        Ok((schema, Self::File(file, offsets.into_iter())))
    }

    fn next(&mut self) -> Result<Option<Frame>> {
        match self {
            Self::Stream(reader) => Frame::read(reader),
            Self::File(file, offsets) => {
                let Some(offset) = offsets.next() else {
                    return Ok(None);
                };
                file.seek(SeekFrom::Start(offset as u64)).map_err(damaged)?;
                Frame::read(file)?
                    .map(Some)
                    .ok_or_else(|| damaged("a batch is missing"))
            }
        }
    }
}

/// With its continuation marker, whether the file had one or not.
struct Frame {
    bytes: Buffer,
    body_start: usize,
}

impl Frame {
    const MESSAGE_START: usize = 8;

    /// A stream that stops without its end marker may have lost batches, so that is an error.
    fn read(reader: &mut impl Read) -> Result<Option<Self>> {
        let mut word = || <[u8; 4]>::try_from(read_some(reader, 4)?).map_err(|_| cut_short());
        let length = match word()? {
            CONTINUATION => word()?,
            length => length,
        };
        if length == [0; 4] {
            return Ok(None);
        }
        let mut bytes = [CONTINUATION, length].concat();
        append(reader, i32::from_le_bytes(length).into(), &mut bytes)?;
        let body_start = bytes.len();
        append(
            reader,
            message(&bytes[Self::MESSAGE_START..])?.bodyLength(),
            &mut bytes,
        )?;
        Ok(Some(Self {
            bytes: bytes.into(),
            body_start,
        }))
    }

    fn message(&self) -> Result<Message<'_>> {
        message(&self.bytes[Self::MESSAGE_START..self.body_start])
    }

    /// A compressed buffer starts with its unpacked size, which the decoder will allocate.
    fn check_unpacked_sizes(&self, message: &Message) -> Result<()> {
        /// Beyond what zstd reaches on a run of one byte.
        const GREATEST_RATIO: i64 = 1 << 16;
        let dictionary = || message.header_as_dictionary_batch()?.data();
        let batch = message.header_as_record_batch().or_else(dictionary);
        let buffers = batch
            .filter(|batch| batch.compression().is_some())
            .and_then(|batch| batch.buffers());
        let body = &self.bytes[self.body_start..];
        for buffer in buffers
            .into_iter()
            .flatten()
            .filter(|buffer| buffer.length() != 0)
        {
            let prefix = body
                .get(buffer.offset() as usize..)
                .and_then(<[u8]>::first_chunk);
            let size = prefix.map_or(i64::MAX, |prefix| i64::from_le_bytes(*prefix));
            let is_plausible = size / GREATEST_RATIO <= buffer.length()
                && Vec::<u8>::new().try_reserve(size.max(0) as usize).is_ok();
            if !is_plausible {
                return Err(damaged(format!("a buffer claims to hold {size} bytes")));
            }
        }
        Ok(())
    }
}

fn message(bytes: &[u8]) -> Result<Message<'_>> {
    root_as_message(bytes).map_err(|_| damaged("a message is not valid"))
}

/// Memory grows only as the bytes arrive.
fn append(reader: &mut impl Read, length: i64, bytes: &mut Vec<u8>) -> Result<()> {
    const TRUSTED_LENGTH: u64 = 64 << 20;
    let length = u64::try_from(length).map_err(|_| damaged("a length is negative"))?;
    bytes.reserve(length.min(TRUSTED_LENGTH) as usize);
    match reader.take(length).read_to_end(bytes)? as u64 == length {
        true => Ok(()),
        false => Err(cut_short()),
    }
}

fn read_some(reader: &mut impl Read, most: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(most as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn cut_short() -> Error {
    Error::failed("the Arrow data is cut short; was its writer closed, and is the copy whole?")
}

fn no_schema() -> Error {
    damaged("it has no schema")
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::failed(format!("the Arrow data is damaged: {cause}"))
}
