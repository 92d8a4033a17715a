//! Buffers that grow with a whole column.

use arrow::array::{Array, ArrayRef, NullBufferBuilder, PrimitiveArray};
use arrow::datatypes::ArrowPrimitiveType;

/// Makes room for `more` items. A large buffer grows fourfold: each move touches fresh pages,
/// and the pages of spare room are not touched at all.
pub(super) fn make_room<T>(items: &mut Vec<T>, more: usize) {
    const LARGE_BYTES: usize = 4 << 20;
    if items.capacity() - items.len() < more && size_of_val(items.as_slice()) >= LARGE_BYTES {
        items.reserve(more.max(3 * items.len()));
    }
}

pub(super) struct Numbers<T: ArrowPrimitiveType> {
    values: Vec<T::Native>,
    nulls: NullBufferBuilder,
}

impl<T: ArrowPrimitiveType> Numbers<T> {
    pub(super) fn new() -> Self {
        Self {
            values: Vec::new(),
            nulls: NullBufferBuilder::new(0),
        }
    }

    pub(super) fn push(&mut self, numbers: &PrimitiveArray<T>) {
        make_room(&mut self.values, numbers.len());
        self.values.extend_from_slice(numbers.values());
        match numbers.nulls() {
            Some(nulls) => self.nulls.append_buffer(nulls),
            None => self.nulls.append_n_non_nulls(numbers.len()),
        }
    }

    pub(super) fn memory_used(&self) -> usize {
        size_of_val(self.values.as_slice())
    }

    pub(super) fn finish(mut self) -> ArrayRef {
        std::sync::Arc::new(PrimitiveArray::<T>::new(
            self.values.into(),
            self.nulls.finish(),
        ))
    }
}
