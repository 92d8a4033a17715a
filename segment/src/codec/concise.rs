//! Concise bitmaps: Druid's `ConciseSet`. Big-endian 32-bit words each cover blocks of 31 rows.
//!
//! | Top bits | Word | The other bits |
//! |---|---|---|
//! | `1` | One block | 31 rows, the first in the lowest bit |
//! | `00` | Empty blocks | 5 bits: if not zero, one more than the row of the first block that is flipped; 25 bits: the number of blocks less one |
//! | `01` | Full blocks | The same |

const BLOCK_ROWS: u32 = 31;
const LITERAL: u32 = 1 << 31;
const FILL_OF_ONES: u32 = 1 << 30;
const FULL_BLOCK: u32 = !LITERAL;
const FLIP_SHIFT: u32 = 25;

pub(super) fn for_each_row(bytes: &[u8], rows: usize, mut visit: impl FnMut(usize)) -> Option<()> {
    let (words, []) = bytes.as_chunks() else {
        return None;
    };
    let mut visit_block = |block: usize, mut bits: u32| {
        while bits != 0 {
            let row = block.checked_mul(BLOCK_ROWS as usize)? + bits.trailing_zeros() as usize;
            (row < rows).then(|| visit(row))?;
            bits &= bits - 1;
        }
        Some(())
    };
    let mut block = 0;
    for word in words.iter().map(|&word| u32::from_be_bytes(word)) {
        if word & LITERAL != 0 {
            visit_block(block, word & FULL_BLOCK)?;
            block += 1;
            continue;
        }
        let fill = if word & FILL_OF_ONES != 0 {
            FULL_BLOCK
        } else {
            0
        };
        let flipped = 1_u32 << (word >> FLIP_SHIFT & 31) >> 1;
        let end = block + (word & ((1 << FLIP_SHIFT) - 1)) as usize + 1;
        visit_block(block, fill ^ flipped)?;
        if fill != 0 {
            (block + 1..end).try_for_each(|block| visit_block(block, fill))?;
        }
        block = end;
    }
    Some(())
}

pub(super) fn encode(rows: &[u32], out: &mut Vec<u8>) {
    let mut words = Words { out, last: None };
    let mut next_block = 0;
    for rows in rows.chunk_by(|a, b| a / BLOCK_ROWS == b / BLOCK_ROWS) {
        let block = rows[0] / BLOCK_ROWS;
        if block > next_block {
            words.push_fill(0, block - next_block);
        }
        match rows
            .iter()
            .fold(0, |bits, row| bits | 1 << (row % BLOCK_ROWS))
        {
            FULL_BLOCK => words.push_fill(FULL_BLOCK, 1),
            bits => words.push(LITERAL | bits),
        }
        next_block = block + 1;
    }
    words.flush();
}

/// Holds back the last word, which a fill may still absorb.
struct Words<'a> {
    out: &'a mut Vec<u8>,
    last: Option<u32>,
}

impl Words<'_> {
    fn flush(&mut self) {
        if let Some(word) = self.last.take() {
            self.out.extend(word.to_be_bytes());
        }
    }

    fn push(&mut self, word: u32) {
        self.flush();
        self.last = Some(word);
    }

    /// Adds `blocks` copies of `fill`, which is an empty or a full block.
    fn push_fill(&mut self, fill: u32, blocks: u32) {
        let kind = fill & FILL_OF_ONES;
        let odd_bits = |literal: u32| literal & FULL_BLOCK ^ fill;
        match self.last {
            Some(last) if last & (LITERAL | FILL_OF_ONES) == kind => {
                self.last = Some(last + blocks)
            }
            Some(last) if last & LITERAL != 0 && odd_bits(last).count_ones() <= 1 => {
                let flip = u32::BITS - odd_bits(last).leading_zeros();
                self.last = Some(kind | flip << FLIP_SHIFT | blocks);
            }
            _ if blocks == 1 => self.push(LITERAL | fill),
            _ => self.push(kind | (blocks - 1)),
        }
    }
}
