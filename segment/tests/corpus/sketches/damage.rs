//! Damaged sketches give errors, or at worst wrong answers; never a panic.

use ovate_segment::ErrorKind;
use ovate_segment::sketch::{Kind, exercise};
use serde_json::json;

use super::vectors::{bytes, stored, vectors};
use super::{aggregate, finalized, kind_of};

const CHANGES_PER_SKETCH: usize = 40;
/// Most of what sizes anything lies in the first bytes.
const HEADER_BYTES: usize = 48;

fn sound_sketches() -> Vec<(Kind, Vec<u8>)> {
    let mut sketches = Vec::new();
    for vector in vectors() {
        let all = stored(&vector)
            .into_iter()
            .chain(vector.get("bytes").map(bytes));
        sketches.extend(
            all.filter(|bytes| !bytes.is_empty())
                .map(|bytes| (kind_of(&vector["metric"]), bytes)),
        );
    }
    let values = std::sync::Arc::new(ovate_segment::arrow::array::Int64Array::from_iter_values(
        0..500,
    ));
    sketches.push((
        Kind::KllDoubles,
        aggregate(&json!({"type": "KllDoublesSketch", "k": 8}), values),
    ));
    sketches
}

fn first_of(kind: Kind, wanted: impl Fn(&[u8]) -> bool) -> Vec<u8> {
    sound_sketches()
        .into_iter()
        .find(|sketch| sketch.0 == kind && wanted(&sketch.1))
        .unwrap()
        .1
}

#[track_caller]
fn assert_corrupt(kind: Kind, bytes: &[u8], reason: &str) {
    let error = exercise(kind, bytes).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Corrupt, "{error}");
    assert!(error.to_string().contains(reason), "{error}");
}

#[test]
fn changed_bytes_never_panic() {
    let mut random = fastrand::Rng::with_seed(4);
    for (kind, sound) in sound_sketches() {
        exercise(kind, &sound).unwrap();
        for round in 0..CHANGES_PER_SKETCH {
            let reach = if round % 4 == 0 {
                sound.len()
            } else {
                sound.len().min(HEADER_BYTES)
            };
            let mut damaged = sound.clone();
            for _ in 0..random.usize(1..=2) {
                let at = random.usize(..reach);
                let choices = [
                    0,
                    0x7f,
                    0xff,
                    damaged[at] ^ (1 << random.u8(..8)),
                    random.u8(..),
                ];
                damaged[at] = choices[random.usize(..choices.len())];
            }
            let _ = exercise(kind, &damaged);
        }
    }
}

#[test]
fn a_sketch_cut_in_half_is_refused() {
    // The header says all there is to an empty sketch, whatever room follows it.
    let holds_values = |(kind, bytes): &&(Kind, Vec<u8>)| finalized(*kind, bytes) != 0.0;
    for (kind, sound) in sound_sketches().iter().filter(holds_values) {
        let cut = &sound[..sound.len() / 2];
        let error = exercise(*kind, cut).expect_err(&format!("{kind:?} {cut:?}"));
        assert_eq!(error.kind(), ErrorKind::Corrupt, "{error}");
        assert!(error.to_string().contains(kind.name()), "{error}");
    }
}

#[test]
fn one_kind_read_as_another_never_panics() {
    for (_, sound) in sound_sketches() {
        for kind in Kind::ALL {
            let _ = exercise(kind, &sound);
        }
    }
}

#[test]
fn rejects_a_table_larger_than_its_bytes() {
    let mut theta = first_of(Kind::Theta, |bytes| bytes[2] == 2);
    theta[4] = 60; // 2^60 slots
    assert_corrupt(Kind::Theta, &theta, "bytes are needed");
}

#[test]
fn rejects_another_seed() {
    let mut tuple = first_of(Kind::Tuple, |bytes| bytes.len() > 16);
    tuple[6] ^= 1;
    assert_corrupt(Kind::Tuple, &tuple, "seed");
}

#[test]
fn rejects_a_register_whose_exception_is_missing() {
    let mut hll = first_of(Kind::Hll, |bytes| bytes[7] == 2); // four-bit registers
    hll[40] = 0x0f;
    assert_corrupt(Kind::Hll, &hll, "a register is out of range");
}

#[test]
fn rejects_two_billion_buckets() {
    let mut histogram = first_of(Kind::FixedHistogram, |bytes| bytes[1] == 2); // sparse
    histogram[18..22].copy_from_slice(&i32::MAX.to_be_bytes());
    assert_corrupt(
        Kind::FixedHistogram,
        &histogram,
        "`numBuckets` must be from 1 to",
    );
}

#[test]
fn rejects_counts_that_would_overflow() {
    let mut variance = first_of(Kind::Variance, |_| true);
    variance[..8].copy_from_slice(&(1u64 << 56).to_be_bytes()); // sound alone, and merged twice
    assert_corrupt(Kind::Variance, &variance, "it counts more than");
}
