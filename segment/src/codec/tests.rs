//! Seeded round trips of every codec, and damaged bytes by hand. That the bytes are Druid's is
//! shown by the corpus tests.

use std::collections::HashMap;
use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::BinaryArray;
use bytes::Bytes;
use fastrand::Rng;

use super::blobs::Blobs;
use super::ints::Ints;
use super::multi_ints::MultiInts;
use super::numbers::Numbers;
use super::*;
use crate::{BitmapType, Compression, ErrorKind, LongEncoding, Result, StringEncoding};

const LITTLE: ByteOrder = ByteOrder::Little;
const IN_BLOCKS: [Compression; 4] = [
    Compression::Lz4,
    Compression::Lzf,
    Compression::Zstd,
    Compression::Uncompressed,
];

impl InnerFiles for HashMap<String, Bytes> {
    fn fetch(&self, name: &str) -> Result<Option<Bytes>> {
        Ok(self.get(name).cloned())
    }
}

fn written_into(mut sink: Sink, write: impl FnOnce(&mut Sink) -> Result<()>) -> Cursor {
    write(&mut sink).unwrap();
    let files = sink
        .siblings
        .into_iter()
        .chain([(sink.name.clone(), sink.bytes)]);
    let files: HashMap<String, Bytes> = files.map(|(name, bytes)| (name, bytes.into())).collect();
    Cursor::open(Arc::new(files), &sink.name).unwrap()
}

fn written(write: impl FnOnce(&mut Sink) -> Result<()>) -> Cursor {
    written_into(Sink::new("main"), write)
}

/// None, one, and either side of the end of a block.
fn lengths(per_block: usize) -> [usize; 4] {
    [0, 1, per_block, per_block + 3]
}

/// Reads all values, and then ranges in no order.
fn assert_reads<T: PartialEq + Debug>(values: &[T], mut read: impl FnMut(Range<usize>) -> Vec<T>) {
    assert!(
        read(0..values.len()) == values,
        "{} values differ",
        values.len()
    );
    let mut random = Rng::with_seed(values.len() as u64);
    for round in 0..6 {
        let end = if round == 0 {
            values.len()
        } else {
            random.usize(..=values.len())
        };
        let start = end.saturating_sub(random.usize(..40));
        assert_eq!(read(start..end), &values[start..end]);
    }
}

#[test]
fn longs_of_every_width_round_trip() {
    let mut random = Rng::with_seed(1);
    let compressions = IN_BLOCKS.into_iter().chain([Compression::None]).cycle();
    for (width, compression) in packed::WIDTHS.into_iter().chain([9, 63]).zip(compressions) {
        // The narrowest widths have blocks too long for a quick test, and the same code as 4.
        for len in lengths(packed::values_per_block(width.max(4))) {
            let mut value = || i64::MIN.wrapping_add_unsigned(random.u64(..) >> (64 - width));
            let values = Vec::from_iter((0..len).map(|_| value()));
            let mut cursor = written(|sink| {
                numbers::write_longs(sink, "n", &values, LongEncoding::Auto, compression)
            });
            let mut column = Numbers::<i64>::read(&mut cursor, LITTLE).unwrap();
            assert!(cursor.is_empty());
            assert_reads(&values, |rows| column.get(rows).unwrap().to_vec());
        }
    }
}

#[test]
fn floats_keep_every_bit() {
    let mut random = Rng::with_seed(2);
    for compression in IN_BLOCKS.into_iter().chain([Compression::None]) {
        for len in lengths(16_384) {
            let bits = Vec::from_iter((0..len).map(|_| random.u32(..) & 0xff80_0003));
            let floats = Vec::from_iter(bits.iter().copied().map(f32::from_bits));
            let mut cursor = written(|sink| numbers::write(sink, "n", &floats, compression));
            let mut column = Numbers::<f32>::read(&mut cursor, LITTLE).unwrap();
            assert_reads(&bits, |rows| {
                column
                    .get(rows)
                    .unwrap()
                    .iter()
                    .map(|f| f.to_bits())
                    .collect()
            });
        }
    }
}

#[test]
fn ints_of_every_width_round_trip() {
    let mut random = Rng::with_seed(3);
    let maxima = [0xff, 0x100, 0xff_ffff, 0x7fff_ffff];
    for ((max, per_block), compression) in maxima
        .into_iter()
        .zip([65_536, 32_768, 16_384, 16_384])
        .zip(IN_BLOCKS)
    {
        for len in lengths(per_block) {
            let values = Vec::from_iter((0..len).map(|_| random.u32(..=max)));
            let mut cursor = written(|sink| {
                ints::write_flat(sink, &values, max as usize)?;
                ints::write_compressed(sink, "n", &values, max as usize, compression)
            });
            for column in [
                Ints::read_flat(&mut cursor),
                Ints::read_compressed(&mut cursor, LITTLE),
            ] {
                let mut column = column.unwrap();
                assert_eq!(column.len(), len);
                assert_reads(&values, |rows| column.get(rows).unwrap());
            }
        }
    }
}

#[test]
fn lists_of_ints_round_trip() {
    let mut random = Rng::with_seed(4);
    for len in lengths(16_384) {
        let lists = Vec::from_iter((0..len).map(|_| vec![random.u32(..70_000); random.usize(..3)]));
        let ends = lists.iter().scan(0, |end, list| {
            *end += list.len() as u32;
            Some(*end)
        });
        let (offsets, values) = (Vec::from_iter([0].into_iter().chain(ends)), lists.concat());
        let mut cursor = written(|sink| {
            multi_ints::write_flat(sink, &offsets, &values, 70_000)?;
            multi_ints::write_compressed(sink, "n", &offsets, &values, 70_000, Compression::Lz4)?;
            // The layout that Druid wrote before version 3.
            sink.u8(2);
            ints::write_compressed(sink, "n", &offsets, values.len(), Compression::Lz4)?;
            ints::write_compressed(sink, "n", &values, 70_000, Compression::Lz4)
        });
        while !cursor.is_empty() {
            let mut column = MultiInts::read(&mut cursor, LITTLE).unwrap();
            assert_reads(&lists, |rows| {
                let offsets = column.offsets(rows).unwrap();
                let list =
                    |at: &[u32]| column.values().get(at[0] as usize..at[1] as usize).unwrap();
                offsets.windows(2).map(list).collect()
            });
        }
    }
}

#[test]
fn dictionaries_round_trip() {
    let mut random = Rng::with_seed(5);
    for round in 0..64_u8 {
        let mut word = || {
            String::from_iter((0..random.u8(..5)).map(|_| random.choice(['a', 'é', 'è']).unwrap()))
        };
        let mut words = Vec::from_iter((0..round / 2).map(|_| Some(word().repeat(round.into()))));
        words.extend((round % 3 == 0).then_some(None));
        words.sort();
        words.dedup();
        let words = || words.iter().map(|word| word.as_deref().map(str::as_bytes));
        let front_coded = StringEncoding::FrontCoded {
            bucket_size: 1 << (round / 2 % 8),
            format_version: round % 2,
        };
        for encoding in [StringEncoding::Utf8, front_coded] {
            let mut cursor = written(|sink| dictionary::write(sink, "n", encoding, words()));
            let (values, found) = dictionary::read(&mut cursor, LITTLE).unwrap();
            assert_eq!(Vec::from_iter(values.iter()), Vec::from_iter(words()));
            assert!(found == encoding && cursor.is_empty());
        }
    }
}

#[test]
fn a_large_list_spreads_over_files() {
    let items: [Option<&[u8]>; 3] = [Some(b"abc"), None, Some(b"")];
    let sink = Sink {
        list_limit: 12,
        ..Sink::new("main")
    };
    let mut cursor = written_into(sink, |sink| {
        generic_indexed::write(sink, "n", false, items.into_iter())
    });
    let file = |name| cursor.sibling(name).unwrap().rest();
    assert_eq!(file("main"), b"\x02\x00\0\0\0\x01\0\0\0\x03\0\0\0\x01n"[..]);
    assert_eq!(file("n_header"), b"\x07\0\0\0\x0b\0\0\0\x04\0\0\0"[..]);
    assert_eq!(file("n_value_0"), b"\0\0\0\0abc\xff\xff\xff\xff"[..]);
    assert_eq!(file("n_value_1"), b"\0\0\0\0"[..]);
    assert!(
        GenericIndexed::read(&mut cursor, "the list")
            .unwrap()
            .iter()
            .eq(items)
    );
}

#[test]
fn blobs_round_trip() {
    let mut random = Rng::with_seed(6);
    for (len, compression) in lengths(8192).into_iter().zip(IN_BLOCKS.into_iter().rev()) {
        let size = |row| if row == 7 { 150_000 } else { row % 9 };
        let values = Vec::from_iter((0..len).map(|row| vec![random.u8(..); size(row)]));
        let array = BinaryArray::from_iter_values(&values);
        let cursor = written(|sink| blobs::write(sink, "n", &array, compression));
        let mut column = Blobs::open(&cursor, "n", LITTLE).unwrap();
        assert_eq!(column.rows_within(0..len, 1000).unwrap(), len.min(7));
        assert_reads(&values, |rows| {
            column
                .get(rows)
                .unwrap()
                .iter()
                .flatten()
                .map(<[u8]>::to_vec)
                .collect()
        });
    }
}

/// Runs and gaps of very different lengths, so that every kind of container and word occurs.
fn random_rows(random: &mut Rng) -> Vec<u32> {
    let mut longest = || random.choice([1, 2, 31, 70, 3000, 70_000]).unwrap();
    let (longest_run, longest_gap) = (longest().min(3000), longest());
    let (mut rows, mut next) = (Vec::new(), 0);
    let wanted = random.choice([1, 2, 50, 6000]).unwrap();
    while rows.len() < wanted && next < 400_000 {
        let start = next + random.u32(..=longest_gap);
        next = start + random.u32(1..=longest_run);
        rows.extend(start..next);
    }
    rows
}

#[test]
fn bitmaps_round_trip_and_match_the_roaring_crate() {
    let mut random = Rng::with_seed(7);
    for _ in 0..200 {
        let rows = random_rows(&mut random);
        let end = rows[rows.len() - 1] as usize + 1;
        for kind in [BitmapType::Concise, BitmapType::Roaring] {
            let (mut bytes, mut found) = (Vec::new(), Vec::new());
            bitmap::encode(kind, &rows, &mut bytes);
            bitmap::for_each_row(kind, &bytes, end, |row| found.push(row as u32)).unwrap();
            assert_eq!(found, rows);
            assert!(bitmap::for_each_row(kind, &bytes, end - 1, |_| {}).is_err());

            if kind == BitmapType::Roaring {
                let (mut theirs, mut their_bytes) =
                    (::roaring::RoaringBitmap::from_iter(&rows), Vec::new());
                theirs.optimize();
                theirs.serialize_into(&mut their_bytes).unwrap();
                assert_eq!(bytes, their_bytes);
            }
        }
    }
}

#[test]
fn reads_the_oldest_numbers() {
    #[rustfmt::skip]
    let bytes = [
        1, 0, 0, 0, 1, 0, 0, 32, 0, // LZF only; one value; 8192 to a block
        1, 0, 0, 0, 0, 25, 0, 0, 0, 1, 0, 0, 0, 17, 0, 0, 0, 13, // a list of one block
        b'Z', b'V', 0, 0, 8, 0, 0, 0, 0, 0, 0, 1, 2, // a stored chunk with a big-endian long
    ];
    let mut column =
        Numbers::<i64>::read(&mut Cursor::new(bytes.to_vec().into()), ByteOrder::Big).unwrap();
    assert_eq!(column.get(0..1).unwrap().to_vec(), [258]);
}

#[track_caller]
fn assert_rejects<T>(bytes: &[u8], read: impl FnOnce(&mut Cursor) -> Result<T>, message: &str) {
    let error = read(&mut Cursor::new(bytes.to_vec().into())).err().unwrap();
    assert_eq!(error.kind(), ErrorKind::Corrupt);
    assert!(error.to_string().starts_with(message), "{error}");
}

#[test]
fn rejects_a_list_longer_than_its_file() {
    let bytes = [1, 0, 0, 0, 3, 132, 0, 0]; // 900 bytes should follow
    let read = |cursor: &mut Cursor| dictionary::read(cursor, LITTLE);
    assert_rejects(
        &bytes,
        read,
        "byte 6: the dictionary needs 900 bytes, 2 remain",
    );
}

#[test]
fn rejects_offset_past_end() {
    let bytes = [1, 0, 0, 0, 0, 12, 0, 0, 0, 1, 0, 0, 0, 5, 0, 0, 0, 0]; // an item ends at 5 of 4
    let read = |cursor: &mut Cursor| GenericIndexed::read(cursor, "the list");
    assert_rejects(&bytes, read, "byte 0: the list has an offset out of range");
}

#[test]
fn rejects_a_prefix_longer_than_its_source() {
    // Buckets of four; two values in four bytes: `a`, then two bytes of it and nothing more.
    let bytes = [127, 1, 1, 4, 0, 0x82, 0x84, 0x81, b'a', 0x82, 0x80];
    assert_rejects(
        &bytes,
        |cursor| dictionary::read(cursor, LITTLE),
        "byte 10: a prefix is longer",
    );
}

#[test]
fn rejects_more_values_than_blocks() {
    // 2^30 longs in LZ4, and an empty list of blocks.
    let bytes = [2, 64, 0, 0, 0, 0, 0, 32, 0, 1, 1, 0, 0, 0, 0, 4, 0, 0, 0, 0];
    let read = |cursor: &mut Cursor| Numbers::<i64>::read(cursor, LITTLE);
    assert_rejects(
        &bytes,
        read,
        "byte 20: the values need 131072 blocks, not 0",
    );
}
