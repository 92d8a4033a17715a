//! The files around the columns.

mod source;

pub use source::{ByteSource, SegmentFiles};

/// Zips the files of a segment's folder as Druid does.
pub fn zip_folder(
    _folder: &std::path::Path,
    _to: impl std::io::Write + std::io::Seek,
) -> crate::Result<()> {
    Err(crate::Error::unsupported("zip"))
}
