//! Opens, reads, inspects and verifies any bytes. Errors are fine; nothing else may go wrong.
//!
//! The input is a zip, a `druid.segment`, or `meta.smoosh`, a zero byte and `00000.smoosh`.

#![no_main]

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use ovate_segment::arrow::datatypes::Schema;
use ovate_segment::time::Interval;
use ovate_segment::{ByteSource, Predicate, ReadOptions, Result, Segment, SegmentFiles};

/// A few bytes can rightly stand for millions of rows, which would only slow the search.
const MOST_ROWS: usize = 100_000;

struct Files(Vec<(&'static str, Bytes)>);

impl SegmentFiles for Files {
    fn open(&self, name: &str) -> io::Result<Option<Arc<dyn ByteSource>>> {
        let file = self.0.iter().find(|(known, _)| *known == name);
        Ok(file.map(|(_, bytes)| Arc::new(bytes.clone()) as _))
    }
}

fn open(mut input: Bytes) -> Result<Segment> {
    let files = match (input.first(), input.iter().position(|&byte| byte == 0)) {
        (Some(b'P'), _) => return Segment::from_zip(Arc::new(input)),
        (Some(b'v'), Some(end)) => vec![
            ("version.bin", Bytes::from_static(&[0, 0, 0, 9])),
            ("meta.smoosh", input.split_to(end)),
            ("00000.smoosh", input.slice(1..)),
        ],
        _ => vec![("druid.segment", input)],
    };
    Segment::from_files(Arc::new(Files(files)))
}

fn drain(segment: &Segment, options: &ReadOptions) {
    segment.read(options).into_iter().flatten().for_each(drop);
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(segment) = open(Bytes::copy_from_slice(input)) else {
        return;
    };
    if segment.num_rows() > MOST_ROWS {
        return;
    }
    _ = segment.inspect();
    _ = segment.verify();
    let whole = segment.interval();
    let half = Interval::new(whole.start().midpoint(whole.end()), whole.end());
    for field in segment.schema().fields() {
        let mut options = ReadOptions::new(Arc::new(Schema::new([field.clone()])));
        drain(&segment, &options);
        let column = field.name().clone();
        options.intervals = half.as_ref().ok().map(|&half| vec![half]);
        options.predicate = Some(Predicate::Not(Box::new(Predicate::IsNull { column })));
        options.default_for_null = true;
        drain(&segment, &options);
    }
});
