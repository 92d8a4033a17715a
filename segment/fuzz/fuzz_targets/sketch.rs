//! Decodes, merges and finalises any bytes as a sketch, whose kind the first byte picks.

#![no_main]

use ovate_segment::sketch::{Kind, exercise};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let [kind, bytes @ ..] = input {
        _ = exercise(Kind::ALL[usize::from(*kind) % Kind::ALL.len()], bytes);
    }
});
