//! Roaring bitmaps in their portable format, all little-endian.
//!
//! Rows are grouped by their high 16 bits into containers.
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | cookie | 4 | 12346; or with run containers 12347, and the count less one in the high half |
//! | count | 4 | Only after 12346 |
//! | run flags | a bit each | Only after 12347 |
//! | headers | 4 each | The high bits, and the number of rows less one |
//! | offsets | 4 each | Left out after 12347 if there are fewer than four containers |
//! | containers | | The low bits of up to 4096 rows; or 65536 bits; or a count of runs, and the start and the length less one of each |
//!
//! The `roaring` crate reads them. Writing goes straight from sorted rows to bytes, because a nearly
//! unique column has a bitmap for almost every row, and building each would cost more than the rest.

use roaring::RoaringBitmap;

const NO_RUNS_COOKIE: u32 = 12346;
const RUNS_COOKIE: u32 = 12347;
const MAX_ARRAY_ROWS: usize = 4096;
const BITSET_BYTES: usize = 8192;
const FEWEST_WITH_OFFSETS: usize = 4;

pub(super) fn for_each_row(bytes: &[u8], rows: usize, mut visit: impl FnMut(usize)) -> Option<()> {
    let bitmap = RoaringBitmap::deserialize_from(bytes).ok()?;
    if bitmap.max().is_some_and(|max| max as usize >= rows) {
        return None;
    }
    bitmap.iter().for_each(|row| visit(row as usize));
    Some(())
}

#[inline]
pub(super) fn encode(rows: &[u32], out: &mut Vec<u8>) {
    if let [row] = rows {
        let [low_0, low_1, high_0, high_1] = row.to_le_bytes();
        let [cookie_0, cookie_1, ..] = NO_RUNS_COOKIE.to_le_bytes();
        #[rustfmt::skip]
        out.extend_from_slice(&[
            cookie_0, cookie_1, 0, 0,
            1, 0, 0, 0, // one container
            high_0, high_1, 0, 0, // of one row
            16, 0, 0, 0, // at this offset
            low_0, low_1,
        ]);
    } else {
        encode_containers(rows, out);
    }
}

fn encode_containers(rows: &[u32], out: &mut Vec<u8>) {
    let count = containers(rows).count();
    let has_runs = containers(rows).any(|rows| smaller_as_runs(rows).is_some());

    let start = out.len();
    let flags = start + 4;
    if has_runs {
        out.extend((RUNS_COOKIE | (count as u32 - 1) << 16).to_le_bytes());
        out.resize(flags + count.div_ceil(8), 0);
    } else {
        out.extend(NO_RUNS_COOKIE.to_le_bytes());
        out.extend((count as u32).to_le_bytes());
    }
    for rows in containers(rows) {
        out.extend((rows[0] >> 16 | (rows.len() as u32 - 1) << 16).to_le_bytes());
    }
    let offsets = out.len();
    let has_offsets = !has_runs || count >= FEWEST_WITH_OFFSETS;
    if has_offsets {
        out.resize(offsets + count * 4, 0);
    }

    for (index, rows) in containers(rows).enumerate() {
        if has_offsets {
            let offset = (out.len() - start) as u32;
            out[offsets + index * 4..][..4].copy_from_slice(&offset.to_le_bytes());
        }
        if let Some(runs) = has_runs.then(|| smaller_as_runs(rows)).flatten() {
            out[flags + index / 8] |= 1 << (index % 8);
            out.extend((runs as u16).to_le_bytes());
            for run in rows.chunk_by(|a, b| a + 1 == *b) {
                out.extend((run[0] & 0xffff | (run.len() as u32 - 1) << 16).to_le_bytes());
            }
        } else if rows.len() <= MAX_ARRAY_ROWS {
            out.extend(rows.iter().flat_map(|&row| (row as u16).to_le_bytes()));
        } else {
            put_bitset(rows, out);
        }
    }
}

fn containers(mut rows: &[u32]) -> impl Iterator<Item = &[u32]> {
    std::iter::from_fn(move || {
        let high = rows.first()? >> 16;
        rows.split_off(..rows.partition_point(|row| row >> 16 == high))
    })
}

/// The number of runs in a container, if storing those takes fewer bytes.
fn smaller_as_runs(rows: &[u32]) -> Option<usize> {
    let gaps: u32 = rows
        .iter()
        .zip(&rows[1..])
        .map(|(a, b)| u32::from(a + 1 != *b))
        .sum();
    let runs = gaps as usize + 1;
    (2 + 4 * runs < BITSET_BYTES.min(2 * rows.len())).then_some(runs)
}

fn put_bitset(rows: &[u32], out: &mut Vec<u8>) {
    let mut bits = [0_u8; BITSET_BYTES];
    for &row in rows {
        bits[usize::from(row as u16) / 8] |= 1 << (row % 8);
    }
    out.extend_from_slice(&bits);
}
