//! What building needs to know of a layout, by the index of each stored column.

use arrow::datatypes::{Field, SchemaRef};

use super::column::ColumnBuffer;
use crate::aggregate::Measure;
use crate::schema::Dimension;
use crate::{DimensionType, Extensions, Layout, Result};

pub(super) struct Shape {
    pub(super) layout: Layout,
    pub(super) schema: SchemaRef,
    /// The time and the dimensions, in the order that they sort rows.
    pub(super) sort_order: Vec<usize>,
    measures: Vec<Measure>,
}

impl Shape {
    pub(super) fn new(layout: &Layout, extensions: &Extensions) -> Result<Self> {
        let mut sort_order: Vec<_> = (1..=layout.dimensions.len()).collect();
        sort_order.insert(layout.time_position.min(sort_order.len()), 0);
        Ok(Self {
            layout: layout.clone(),
            schema: layout.stored_schema(),
            sort_order,
            measures: Measure::all(layout, extensions)?,
        })
    }

    pub(super) fn column_count(&self) -> usize {
        self.schema.fields().len()
    }

    pub(super) fn field(&self, column: usize) -> &Field {
        self.schema.field(column)
    }

    pub(super) fn dimension(&self, column: usize) -> Option<&Dimension> {
        self.layout.dimensions.get(column.checked_sub(1)?)
    }

    /// The index among the metrics, if the column is one.
    pub(super) fn metric_index(&self, column: usize) -> Option<usize> {
        column.checked_sub(self.sort_order.len())
    }

    pub(super) fn measure(&self, column: usize) -> Option<&Measure> {
        self.measures.get(self.metric_index(column)?)
    }

    pub(super) fn buffer(&self, column: usize) -> ColumnBuffer {
        let kind = self.dimension(column).map(|dimension| dimension.kind);
        ColumnBuffer::new(self.field(column), kind == Some(DimensionType::String))
    }
}
