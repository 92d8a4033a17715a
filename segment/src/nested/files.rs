//! The inner files of one `auto` or `json` column, each named `<column>.<part>`.

use crate::Result;
use crate::codec::{ByteOrder, Cursor, Sink};

#[derive(Clone)]
pub(super) struct Files {
    /// Any cursor into the segment.
    pub(super) cursor: Cursor,
    /// The name that the column was written under.
    pub(super) column: String,
    pub(super) order: ByteOrder,
}

impl Files {
    pub(super) fn name(&self, part: &str) -> String {
        format!("{}.{part}", self.column)
    }

    pub(super) fn read<T>(
        &self,
        part: &str,
        read: impl FnOnce(&mut Cursor) -> Result<T>,
    ) -> Result<T> {
        self.read_named(&self.name(part), read)
    }

    pub(super) fn read_named<T>(
        &self,
        name: &str,
        read: impl FnOnce(&mut Cursor) -> Result<T>,
    ) -> Result<T> {
        read(&mut self.cursor.sibling(name)?)
            .map_err(|error| error.at(format_args!("file `{name}`")))
    }

    /// Adds a part to the column in `sink`. `write` is given the part's sink and full name.
    pub(super) fn write(
        sink: &mut Sink,
        part: &str,
        write: impl FnOnce(&mut Sink, &str) -> Result<()>,
    ) -> Result<()> {
        let name = format!("{}.{part}", sink.name);
        sink.sibling(&name, |sink| write(sink, &name))
    }
}
