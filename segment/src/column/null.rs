//! A column whose rows are all null: Druid's `NullColumnPartSerde`. It has no bytes.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, NullArray};

use super::{ColumnReader, Description, Descriptor, Part};
use crate::{IndexSpec, Result, SectionReport};

pub(super) struct NullColumn {
    pub(super) rows: usize,
}

impl ColumnReader for NullColumn {
    fn len(&self) -> usize {
        self.rows
    }

    fn read(&mut self, rows: Range<usize>) -> Result<ArrayRef> {
        Ok(Arc::new(NullArray::new(rows.len())))
    }

    fn describe(&self) -> Description {
        Description {
            cardinality: None,
            sections: vec![SectionReport::new("values", "all null", 0)],
        }
    }
}

pub(super) fn describe(rows: usize, spec: &IndexSpec) -> Descriptor {
    Descriptor::new(
        "STRING",
        Part::Null {
            num_rows: rows,
            bitmap: spec.bitmap,
        },
    )
}
