//! A temporary file of rows, in blocks that are read back whole or one column at a time.
//!
//! Each column of a block is an Arrow IPC stream. Where they lie is kept in memory only.

use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use tempfile::TempPath;

use super::column::Selection;
use crate::{Error, Result};

/// A block holds about this many bytes. A merge keeps up to two for each run.
const BLOCK_BYTES: usize = if cfg!(test) { 200 } else { 1 << 20 };

/// Where some rows lie in a [`SpillFile`].
pub(super) struct Block {
    pub(super) rows: usize,
    columns: Vec<Range<u64>>,
}

/// Deleted when dropped. It is open only while in use, since a job may have thousands.
pub(super) struct SpillFile(TempPath);

impl SpillFile {
    pub(super) fn create(folder: &Path) -> Result<Self> {
        let file = std::fs::create_dir_all(folder).and_then(|()| {
            tempfile::Builder::new()
                .prefix("ovate-")
                .tempfile_in(folder)
        });
        let file = file.map_err(|error| failure(error, folder))?;
        Ok(Self(file.into_temp_path()))
    }

    /// Another, empty file in the same folder.
    pub(super) fn sibling(&self) -> Result<Self> {
        Self::create(self.0.parent().unwrap_or(Path::new(".")))
    }

    pub(super) fn append(&self, rows: &[Selection]) -> Result<Vec<Block>> {
        let failed = |error| failure(error, &self.0);
        let mut file = OpenOptions::new()
            .write(true)
            .open(&self.0)
            .map_err(failed)?;
        let mut position = file.seek(SeekFrom::End(0)).map_err(failed)?;
        let mut file = BufWriter::new(file);

        let row_bytes: usize = rows.iter().map(Selection::bytes_per_row).sum();
        let block_rows = (BLOCK_BYTES / row_bytes.max(1)).max(1);
        let mut blocks = Vec::new();
        let mut bytes = Vec::new();
        for start in (0..rows[0].len()).step_by(block_rows) {
            let range = start..rows[0].len().min(start + block_rows);
            let mut columns = Vec::new();
            for column in rows {
                encode(column.slice(range.clone()).to_arrow()?, &mut bytes)?;
                file.write_all(&bytes).map_err(failed)?;
                columns.push(position..position + bytes.len() as u64);
                position += bytes.len() as u64;
            }
            let rows = range.len();
            blocks.push(Block { rows, columns });
        }
        file.flush().map_err(failed)?;
        Ok(blocks)
    }

    pub(super) fn open(&self) -> Result<SpillReader<'_>> {
        let file = File::open(&self.0).map_err(|error| failure(error, &self.0))?;
        Ok(SpillReader(file, &self.0))
    }
}

pub(super) struct SpillReader<'a>(File, &'a Path);

impl SpillReader<'_> {
    pub(super) fn block(&mut self, block: &Block) -> Result<Vec<ArrayRef>> {
        let columns = 0..block.columns.len();
        columns.map(|column| self.column(block, column)).collect()
    }

    pub(super) fn column(&mut self, block: &Block, column: usize) -> Result<ArrayRef> {
        let range = &block.columns[column];
        let mut bytes = vec![0; (range.end - range.start) as usize];
        let read = self.0.seek(SeekFrom::Start(range.start));
        read.and_then(|_| self.0.read_exact(&mut bytes))
            .map_err(|error| failure(error, self.1))?;
        match StreamReader::try_new(bytes.as_slice(), None)?.next() {
            Some(batch) => Ok(batch?.column(0).clone()),
            None => Err(failure(io::ErrorKind::UnexpectedEof.into(), self.1)),
        }
    }
}

fn encode(values: ArrayRef, bytes: &mut Vec<u8>) -> Result<()> {
    let batch = RecordBatch::try_from_iter([("", values)])?;
    bytes.clear();
    let mut stream = StreamWriter::try_new(bytes, batch.schema_ref())?;
    stream.write(&batch)?;
    Ok(stream.finish()?)
}

fn failure(error: io::Error, path: &Path) -> Error {
    let error = match error.kind() {
        full @ (io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded) => io::Error::new(
            full,
            format!("{error}; free some space there, or use another temporary folder (`TMPDIR`)"),
        ),
        _ => error,
    };
    Error::from(error).at(format_args!("spilling rows to {}", path.display()))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::Int64Array;

    use super::super::column::Column;
    use super::*;

    #[test]
    #[cfg(target_os = "linux")]
    fn a_full_disk_is_an_error_that_says_what_to_do() {
        let folder = tempfile::tempdir().unwrap();
        let file = SpillFile::create(folder.path()).unwrap();
        std::fs::remove_file(&file.0).unwrap();
        std::os::unix::fs::symlink("/dev/full", &file.0).unwrap();

        let column = Column::Array(Arc::new(Int64Array::from(vec![1, 2])));
        let error = file.append(&[column.select(vec![1, 0])]).err().unwrap();
        assert_eq!(error.io_error().unwrap().kind(), io::ErrorKind::StorageFull);
        assert!(error.to_string().contains("free some space"), "{error}");
    }
}
