//! A segment that is cut short or has a byte changed never panics, hangs or exhausts memory.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use fastrand::Rng;
use ovate_segment::Predicate;

use super::*;

const ROUNDS: usize = 24;
/// Above the limits on a header and a value, and far below what a damaged length can claim.
const LARGEST_ALLOCATION: usize = 300 << 20;

thread_local! {
    static LARGEST: Cell<usize> = const { Cell::new(0) };
}

/// Notes each thread's largest request. The system would grant a huge one until it is touched.
struct Watched;

#[global_allocator]
static ALLOCATOR: Watched = Watched;

#[allow(unsafe_code)]
// SAFETY: every call goes unchanged to the system's allocator.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.size() > LARGEST_ALLOCATION {
            LARGEST.set(layout.size());
        }
        // SAFETY: the caller upholds the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller upholds the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[test]
fn damage_is_survived() {
    check_each(Case::all_in(&Case::corpus()), |case| {
        let files = case.files();
        let inner = Vec::from_iter(inner_files::locate(&files));
        let mut random = Rng::with_seed(files.0.values().map(|bytes| bytes.len() as u64).sum());
        for round in 0..ROUNDS {
            let (name, (file, range)) = random.choice(&inner).unwrap();
            let (file, range) = match round % 8 {
                0 => random
                    .choice(&files.0)
                    .map(|(file, bytes)| (file, 0..bytes.len().min(3000)))
                    .unwrap(),
                // Lengths and offsets gather at the start of an inner file.
                1..=4 => (
                    file,
                    range.start..range.end.min(range.start + random.usize(16..240)),
                ),
                _ => (file, range.clone()),
            };
            let Some(offset) = random.choice(range) else {
                continue;
            };
            let damaged = files.edited(file, |bytes| match round % 3 {
                _ if round % 16 == 8 => bytes.truncate(offset),
                0 => bytes[offset] ^= 1 << random.u8(..8),
                1 => bytes[offset] = random.choice([0, 0x7f, 0x80, 0xff]).unwrap(),
                _ => bytes[offset] = random.u8(..),
            });
            if let Ok(segment) = damaged.segment() {
                exercise(&segment, name, round % 24 == 1);
            }
            assert_eq!(LARGEST.take(), 0, "{}, {file}, byte {offset}", case.name);
        }
    });
}

/// Uses the column that `file` belongs to. Errors are welcome.
fn exercise(segment: &Segment, file: &str, verify: bool) {
    let schema = segment.schema();
    let names = schema.fields().iter().map(|field| field.name().as_str());
    for name in names.filter(|name| file.contains(name)) {
        let mut options = options_for(segment, &[name]);
        _ = read(segment, &options);
        options.predicate = Some(Predicate::IsNull {
            column: name.to_owned(),
        });
        options.intervals = Some(vec!["2024-02-29T03/2024-02-29T04".parse().unwrap()]);
        _ = read(segment, &options);
    }
    if verify {
        _ = segment.inspect();
        _ = segment.verify();
    }
}
