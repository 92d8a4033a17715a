//! One sketch for each group of rows: the state behind both ingestion and SQL.

use std::fmt::Debug;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, BinaryBuilder};
use arrow::compute::{filter, is_null};
use arrow::datatypes::Float64Type;

use super::Kind;
use crate::{Error, Result};

/// A summary that can be built, stored and merged. An empty one carries the settings.
pub trait Sketch: Debug + Clone + Send + Sync + 'static {
    /// The complex type that it is stored as.
    const KIND: Kind;

    /// What stored bytes decode to.
    type Stored;

    /// Decodes and checks stored bytes.
    fn decode(bytes: &[u8]) -> Result<Self::Stored>;

    /// Like [`decode`](Self::decode), with an error that names the type.
    fn read(bytes: &[u8]) -> Result<Self::Stored> {
        Self::decode(bytes).map_err(|error| error.at(format_args!("a {} value", Self::KIND.name())))
    }

    /// Adds raw values, in the [form](super::RawForm) that this sketch takes, to the groups `ids`.
    fn add_rows(groups: &mut Groups<Self>, raw: &[ArrayRef], ids: &[u32]);

    /// Adds a stored sketch.
    fn merge(&mut self, other: Self::Stored) -> Result<()>;

    /// The bytes that Druid stores.
    fn encode(&self) -> Vec<u8>;

    /// The bytes that it holds beyond its own size.
    fn heap_size(&self) -> usize;

    /// Groups that each start as this sketch.
    fn into_groups(self) -> Box<dyn SketchGroups> {
        Box::new(Groups {
            empty: self,
            sketches: Vec::new(),
            heap_size: 0,
        })
    }
}

/// [`Groups`] of any sketch. Groups are numbered from zero.
pub trait SketchGroups: Debug + Send + Sync {
    /// Adds empty groups until there are `count`. The other methods expect their groups to exist.
    fn grow(&mut self, count: usize);

    /// Adds the rows of [`read_input`](super::read_input): stored sketches, then the raw columns.
    fn add(&mut self, input: &[ArrayRef], ids: &[u32]) -> Result<()>;

    /// Adds stored sketches, and passes over nulls.
    fn merge(&mut self, stored: &BinaryArray, ids: &[u32]) -> Result<()>;

    /// Removes the first `count` groups, or all if there are fewer, and returns their stored forms.
    fn take(&mut self, count: usize) -> Result<BinaryArray>;

    /// The stored form of one group, which stays as it is.
    fn peek(&self, id: u32) -> Vec<u8>;

    /// No groups yet, with the same settings.
    fn emptied(&self) -> Box<dyn SketchGroups>;

    /// Roughly the bytes held.
    fn memory_used(&self) -> usize;
}

/// The sketches of many groups.
#[derive(Debug)]
pub struct Groups<S> {
    empty: S,
    sketches: Vec<S>,
    /// Kept current, because it is asked for after every batch.
    heap_size: usize,
}

impl<S: Sketch> Groups<S> {
    pub(super) fn update<T>(&mut self, id: u32, change: impl FnOnce(&mut S) -> T) -> T {
        let sketch = &mut self.sketches[id as usize];
        self.heap_size -= sketch.heap_size();
        let result = change(sketch);
        self.heap_size += sketch.heap_size();
        result
    }
}

impl<S: Sketch> SketchGroups for Groups<S> {
    fn grow(&mut self, count: usize) {
        while self.sketches.len() < count {
            let sketch = self.empty.clone();
            self.heap_size += sketch.heap_size();
            self.sketches.push(sketch);
        }
    }

    fn add(&mut self, input: &[ArrayRef], ids: &[u32]) -> Result<()> {
        let (stored, raw) = (input[0].as_binary::<i32>(), &input[1..]);
        if stored.null_count() == stored.len() {
            S::add_rows(self, raw, ids);
            return Ok(());
        }
        self.merge(stored, ids)?;
        // A row that held a sketch must not also count as a missing raw value.
        let unstored = is_null(stored)?;
        let raw = raw
            .iter()
            .map(|column| filter(column, &unstored))
            .collect::<Result<Vec<_>, _>>()?;
        let ids: Vec<u32> = unstored
            .values()
            .set_indices()
            .map(|row| ids[row])
            .collect();
        S::add_rows(self, &raw, &ids);
        Ok(())
    }

    fn merge(&mut self, stored: &BinaryArray, ids: &[u32]) -> Result<()> {
        for (bytes, &id) in stored.iter().zip(ids) {
            if let Some(bytes @ [_, ..]) = bytes {
                let other = S::read(bytes)?;
                self.update(id, |sketch| sketch.merge(other))?;
            }
        }
        Ok(())
    }

    fn take(&mut self, count: usize) -> Result<BinaryArray> {
        let taken = self.sketches.drain(..count.min(self.sketches.len()));
        self.heap_size -= taken.as_slice().iter().map(S::heap_size).sum::<usize>();
        collect_stored(taken.map(|sketch| Ok(Some(sketch.encode()))))
    }

    fn peek(&self, id: u32) -> Vec<u8> {
        self.sketches[id as usize].encode()
    }

    fn emptied(&self) -> Box<dyn SketchGroups> {
        self.empty.clone().into_groups()
    }

    fn memory_used(&self) -> usize {
        self.sketches.capacity() * size_of::<S>() + self.heap_size
    }
}

/// Gathers stored values into an array, or fails where Arrow's offsets would overflow.
pub fn collect_stored(
    values: impl Iterator<Item = Result<Option<Vec<u8>>>>,
) -> Result<BinaryArray> {
    let mut builder = BinaryBuilder::new();
    for value in values {
        let value = value?;
        if builder.values_slice().len() + value.as_ref().map_or(0, Vec::len) > i32::MAX as usize {
            return Err(Error::unsupported(
                "one batch of sketches exceeds 2 GiB; use smaller sketches, or fewer rows at a time",
            ));
        }
        builder.append_option(value);
    }
    Ok(builder.finish())
}

/// Visits the rows of a `Float64` column that are not null.
pub(super) fn each_number(column: &ArrayRef, mut visit: impl FnMut(usize, f64)) {
    for (row, value) in column.as_primitive::<Float64Type>().iter().enumerate() {
        if let Some(value) = value {
            visit(row, value);
        }
    }
}
