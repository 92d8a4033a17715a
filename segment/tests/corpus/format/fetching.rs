//! What a read costs on remote storage.

use std::ops::Range;
use std::sync::Mutex;

use ovate_segment::{ErrorKind, Predicate};

use super::*;

type Log = Arc<Mutex<Vec<Range<u64>>>>;

struct Logged<T>(T, Log);

impl SegmentFiles for Logged<Files> {
    fn open(&self, name: &str) -> io::Result<Option<Arc<dyn ByteSource>>> {
        Ok(self
            .0
            .0
            .get(name)
            .map(|bytes| Arc::new(Logged(bytes.clone(), self.1.clone())) as _))
    }
}

impl ByteSource for Logged<Bytes> {
    fn len(&self) -> u64 {
        ByteSource::len(&self.0)
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        self.1.lock().unwrap().push(range.clone());
        self.0.read(range)
    }
}

#[test]
fn fetches_only_the_columns_that_it_needs() {
    // The ranges are those in Druid's own lists of files.
    for (name, user, word) in [
        ("plain-lz4", 74_964..139_057, 45_392..74_964),
        ("v10-plain", 78_117..142_052, 48_703..78_117),
    ] {
        let log = Log::default();
        let fetched = || std::mem::take(&mut *log.lock().unwrap());
        let segment =
            Segment::from_files(Arc::new(Logged(Case::named(name).files(), log.clone()))).unwrap();
        let opening: u64 = fetched().iter().map(|range| range.end - range.start).sum();
        assert!(opening < 12_000, "{name}: opening fetched {opening} bytes");

        let mut options = options_for(&segment, &["user"]);
        read(&segment, &options).unwrap();
        assert_eq!(fetched(), std::slice::from_ref(&user));

        options.predicate = Some(Predicate::IsNull {
            column: "user".to_owned(),
        });
        read(&segment, &options).unwrap();
        assert_eq!(fetched(), [user]);

        options.predicate = Some(Predicate::In {
            column: "word".to_owned(),
            values: vec!["absent".to_owned()],
        });
        assert_eq!(read(&segment, &options).unwrap(), []);
        assert_eq!(fetched(), [word]);
    }
}

#[test]
fn a_failure_of_storage_is_not_called_damage() {
    struct Unreachable;

    impl ByteSource for Unreachable {
        fn len(&self) -> u64 {
            1000
        }

        fn read(&self, _: Range<u64>) -> io::Result<Bytes> {
            Err(io::ErrorKind::TimedOut.into())
        }
    }

    let error = Segment::from_zip(Arc::new(Unreachable)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Io);
    assert_eq!(error.io_error().unwrap().kind(), io::ErrorKind::TimedOut);
}
