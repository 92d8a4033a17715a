//! Rewrites an inner file with its blocks inflated, since no two compressors give the same bytes.
//!
//! This walks the layouts on its own, sharing no code with the crate. Every byte is kept, except
//! sizes that depend on the compressor: those are followed, and must add up.

use serde_json::Value;

/// `descriptor` is that of the column, if `name` is its main file and it does not start with one.
pub(super) fn inflate(name: &str, bytes: &[u8], descriptor: Option<&Value>) -> Vec<u8> {
    let mut walk = Walk {
        input: bytes,
        out: Vec::new(),
    };
    let suffix = name.rsplit_once(".__").map_or("", |(_, suffix)| suffix);
    match suffix {
        _ if name.ends_with(".drd") => {}
        "" => walk.column(descriptor),
        "encodedColumn" => walk.ints(),
        "longColumn" | "doubleColumn" => walk.numbers(),
        _ if suffix.starts_with("field_") => walk.nested_field(),
        _ if suffix.ends_with("_offsets") || suffix.ends_with("_compressed") => {
            walk.run_of_blocks()
        }
        _ => {}
    }
    [&walk.out, walk.input].concat()
}

struct Walk<'a> {
    input: &'a [u8],
    out: Vec<u8>,
}

fn big(bytes: &[u8]) -> usize {
    u32::from_be_bytes(bytes.try_into().unwrap()) as usize
}

fn little(bytes: &[u8]) -> usize {
    u32::from_le_bytes(bytes.try_into().unwrap()) as usize
}

impl<'a> Walk<'a> {
    fn skip(&mut self, len: usize) -> &'a [u8] {
        self.input.split_off(..len).unwrap()
    }

    fn keep(&mut self, len: usize) -> &'a [u8] {
        let bytes = self.skip(len);
        self.out.extend(bytes);
        bytes
    }

    fn keep_sized(&mut self) -> &'a [u8] {
        let len = big(self.keep(4));
        self.keep(len)
    }

    fn keep_vbyte(&mut self) -> usize {
        let bytes = self.keep(self.input.iter().position(|byte| byte & 0x80 != 0).unwrap() + 1);
        bytes
            .iter()
            .rev()
            .fold(0, |value, byte| value << 7 | usize::from(byte & 0x7f))
    }

    /// Walks the next `len` bytes, which `walk` must use up.
    fn within(&mut self, len: usize, walk: impl FnOnce(&mut Self)) {
        let inner = self.skip(len);
        let after = std::mem::replace(&mut self.input, inner);
        walk(self);
        assert!(
            self.input.is_empty(),
            "{} bytes are left over",
            self.input.len()
        );
        self.input = after;
    }

    fn column(&mut self, descriptor: Option<&Value>) {
        let descriptor = descriptor
            .cloned()
            .unwrap_or_else(|| serde_json::from_slice(self.keep_sized()).unwrap());
        match descriptor["parts"][0]["type"].as_str().unwrap() {
            "longV2" | "floatV2" | "doubleV2" => {
                let len = big(self.skip(4));
                self.within(len, Self::numbers);
            }
            "stringDictionary" if self.input[0] == 2 => self.strings(),
            "complex" if self.input[0] == 3 => self.pairs(),
            _ => {}
        }
    }

    fn numbers(&mut self) {
        let mut compression = self.keep(10)[9];
        if (0x80..0xfe).contains(&compression) {
            compression = compression.wrapping_add(126);
            let len = if self.keep(2)[0] == 0 {
                12
            } else {
                8 * big(self.keep(4))
            };
            self.keep(len);
        }
        if compression == 0xfe {
            self.keep(self.input.len());
        } else {
            self.list_of_blocks(compression);
        }
    }

    fn strings(&mut self) {
        let has_lists = big(&self.keep(5)[1..]) & 2 != 0;
        if self.keep(2)[0] == 127 {
            self.keep(3);
            self.keep_vbyte();
            let len = self.keep_vbyte();
            self.keep(len);
        } else {
            self.keep_sized();
        }
        if has_lists {
            let compression = self.keep(11)[10];
            self.list_of_blocks(compression);
        }
        self.ints();
    }

    fn ints(&mut self) {
        if self.input[0] == 2 {
            let compression = self.keep(11)[10];
            self.list_of_blocks(compression);
        }
    }

    fn nested_field(&mut self) {
        let ids = little(&self.keep(11)[7..]);
        self.keep(4 * ids);
        let lens = [little(self.skip(4)), little(self.skip(4))];
        for len in lens {
            self.out.push(u8::from(len > 0));
            if len > 0 {
                self.within(len, Self::numbers);
            }
        }
        self.ints();
    }

    fn pairs(&mut self) {
        self.keep(12);
        for _offsets_then_pairs in 0..2 {
            let len = little(self.skip(4));
            self.within(len, |walk| {
                let index_len = little(walk.keep(4));
                let ends = walk.skip(index_len).strip_prefix(&[0; 4]).unwrap();
                let len = little(walk.skip(4));
                walk.within(len, |walk| walk.blocks(1, ends.chunks(4).map(little), 0));
            });
        }
    }

    fn run_of_blocks(&mut self) {
        let header = self.keep(10);
        let ends = self.skip(4 * big(&header[6..]));
        self.blocks(header[1], ends.chunks(4).map(little), 0);
    }

    fn list_of_blocks(&mut self, compression: u8) {
        self.keep(2);
        let len = big(self.skip(4));
        self.within(len, |walk| {
            let count = big(walk.keep(4));
            let ends = walk.skip(4 * count);
            walk.blocks(compression, ends.chunks(4).map(big), 4);
        });
    }

    fn blocks(&mut self, compression: u8, ends: impl Iterator<Item = usize>, marker_len: usize) {
        let mut start = 0;
        for end in ends {
            self.keep(marker_len);
            let block = self.skip(end - start - marker_len);
            let inflated = inflate_block(compression, block);
            self.out.extend(inflated.len().to_be_bytes());
            self.out.extend(inflated);
            start = end;
        }
    }
}

pub(super) fn inflate_block(compression: u8, block: &[u8]) -> Vec<u8> {
    match compression {
        0 => inflate_lzf(block),
        1 => lz4_flex::block::decompress(block, 1 << 16).unwrap(),
        2 => zstd::bulk::decompress(block, 1 << 16).unwrap(),
        _ => block.to_vec(),
    }
}

fn inflate_lzf(mut input: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    while let [b'Z', b'V', compressed, high, low, rest @ ..] = input {
        let (data, next) =
            rest[2 * usize::from(*compressed)..].split_at(u16::from_be_bytes([*high, *low]).into());
        input = next;
        if *compressed == 0 {
            out.extend(data);
            continue;
        }
        let mut data = data.iter().map(|&byte| usize::from(byte));
        while let Some(control) = data.next() {
            if control < 32 {
                out.extend(data.by_ref().take(control + 1).map(|byte| byte as u8));
                continue;
            }
            let len = 2
                + (control >> 5)
                + if control >> 5 == 7 {
                    data.next().unwrap()
                } else {
                    0
                };
            let distance = 1 + ((control & 31) << 8) + data.next().unwrap();
            (0..len).for_each(|_| out.push(out[out.len() - distance]));
        }
    }
    assert!(input.is_empty());
    out
}
