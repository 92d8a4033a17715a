//! Many small files packed into a few large ones: Druid's `FileSmoosher`.
//!
//! The chunks `00000.smoosh`, `00001.smoosh`, … hold inner files end to end. `meta.smoosh` is text:
//! first `v1,<largest chunk>,<chunks>`, then `<name>,<chunk>,<start>,<end>` for each inner file.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::fs::File;
use std::io::Write as _;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::SegmentFiles;
use super::directory::{Directory, fetch};
use crate::codec::java_int;
use crate::java::compare_utf16;
use crate::{Error, Result, limits};

const META_FILE: &str = "meta.smoosh";

fn chunk_name(chunk: usize) -> String {
    format!("{chunk:05}.smoosh")
}

/// Returns the inner files, and the size of the files that hold them.
pub(super) fn read(files: &dyn SegmentFiles) -> Result<(Directory, u64)> {
    let open = |name: &str| {
        files
            .open(name)?
            .ok_or_else(|| Error::corrupt(format!("`{name}` is missing")))
    };
    let meta = open(META_FILE)?;
    limits::check(
        "the size of `meta.smoosh`",
        meta.len() as usize,
        limits::HEADER_BYTES,
    )?;
    let text = fetch(&*meta, 0..meta.len())?;
    let text = String::from_utf8_lossy(&text);
    let bad_line = |index: usize| {
        Error::corrupt(format!(
            "line {} of `{META_FILE}` cannot be parsed",
            index + 1
        ))
    };

    let mut lines = text.lines().enumerate();
    let chunks = lines
        .next()
        .and_then(|(_, line)| line.strip_prefix("v1,")?.split_once(',')?.1.parse().ok());
    let chunks = (0..chunks.ok_or_else(|| bad_line(0))?).map(|chunk| open(&chunk_name(chunk)));
    let chunks = chunks.collect::<Result<Vec<_>>>()?;
    let size = meta.len() + chunks.iter().map(|chunk| chunk.len()).sum::<u64>();

    let mut directory = Directory::new(chunks);
    for (index, line) in lines {
        let (name, chunk, range) = parse_entry(line).ok_or_else(|| bad_line(index))?;
        directory
            .insert(name, chunk, range)
            .map_err(|error| error.at(chunk_name(chunk)))?;
    }
    Ok((directory, size))
}

fn parse_entry(line: &str) -> Option<(&str, usize, Range<u64>)> {
    let mut fields = line.rsplitn(4, ',');
    let (end, start) = (fields.next()?.parse().ok()?, fields.next()?.parse().ok()?);
    let chunk = fields.next()?.parse().ok()?;
    Some((fields.next()?, chunk, start..end))
}

/// Appends inner files to the chunks in a folder.
pub(crate) struct SmooshWriter {
    folder: PathBuf,
    chunk_limit: usize,
    /// The size of each chunk. The last is `current`.
    pub(super) chunks: Vec<usize>,
    current: File,
    pub(super) entries: BTreeMap<String, (usize, Range<usize>)>,
}

impl SmooshWriter {
    pub(crate) fn create(folder: &Path, chunk_limit: usize) -> Result<Self> {
        Ok(Self {
            folder: folder.to_owned(),
            chunk_limit,
            chunks: vec![0],
            current: File::create(folder.join(chunk_name(0)))?,
            entries: BTreeMap::new(),
        })
    }

    pub(super) fn chunk_path(&self, chunk: usize) -> PathBuf {
        self.folder.join(chunk_name(chunk))
    }

    /// Adds a file that consists of `parts`.
    pub(crate) fn add(&mut self, name: &str, parts: &[&[u8]]) -> Result<()> {
        let size = java_int(parts.iter().map(|part| part.len()).sum())? as usize;
        if self.entries.contains_key(name) {
            return Err(Error::invalid(format!(
                "the name `{name}` is needed twice inside the segment; rename the column"
            )));
        }
        let used = self.chunks[self.chunks.len() - 1];
        if used > 0 && used + size > self.chunk_limit {
            self.current = File::create(self.chunk_path(self.chunks.len()))?;
            self.chunks.push(0);
        }
        parts
            .iter()
            .try_for_each(|part| self.current.write_all(part))?;
        let chunk = self.chunks.len() - 1;
        let start = self.chunks[chunk];
        self.chunks[chunk] += size;
        self.entries
            .insert(name.to_owned(), (chunk, start..start + size));
        Ok(())
    }

    /// Writes `meta.smoosh`.
    pub(super) fn finish(self) -> Result<()> {
        let mut entries = Vec::from_iter(self.entries);
        entries.sort_by(|(a, _), (b, _)| compare_utf16(a.as_bytes(), b.as_bytes()));
        let mut text = format!("v1,{},{}\n", self.chunk_limit, self.chunks.len());
        for (name, (chunk, range)) in entries {
            writeln!(text, "{name},{chunk},{},{}", range.start, range.end)
                .map_err(std::io::Error::other)?;
        }
        Ok(std::fs::write(self.folder.join(META_FILE), text)?)
    }
}

/// Refuses a name that Druid could not find again in `meta.smoosh`.
pub(crate) fn check_name(name: &str) -> Result<()> {
    if name.contains([',', '\n', '\r']) {
        return Err(Error::invalid(format!(
            "Druid cannot load a column named {name:?}, because of its comma or line break; rename it"
        )));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::InnerFiles;
    use crate::container::local::Folder;

    #[test]
    fn a_file_that_does_not_fit_starts_a_chunk() {
        let folder = tempfile::tempdir().unwrap();
        let mut writer = SmooshWriter::create(folder.path(), 5).unwrap();
        let files = [("c", "123"), ("b", "45"), ("a", "6789"), ("none", "")];
        for (name, text) in files {
            writer.add(name, &[text.as_bytes()]).unwrap();
        }
        assert!(
            writer
                .add("a", &[])
                .unwrap_err()
                .to_string()
                .contains("needed twice")
        );
        writer.finish().unwrap();

        let meta = std::fs::read_to_string(folder.path().join(META_FILE)).unwrap();
        assert_eq!(meta, "v1,5,2\na,1,0,4\nb,0,3,5\nc,0,0,3\nnone,1,4,4\n");
        let (directory, _) = read(&Folder(folder.path().to_owned())).unwrap();
        for (name, text) in files {
            assert_eq!(directory.fetch(name).unwrap().unwrap(), text);
        }
    }

    #[test]
    fn refuses_a_name_that_would_break_the_list() {
        assert!(check_name("price, net").is_err() && check_name("a\nb").is_err());
        check_name("price (net) €").unwrap();
    }
}
