//! What building needs to know of a layout, by the index of each stored column.

use std::sync::Arc;

use arrow::datatypes::{Field, SchemaRef};

use super::column::ColumnBuffer;
use crate::aggregate::Measure;
use crate::schema::Dimension;
use crate::{ColumnType, ComplexType, DimensionType, Extensions, Layout, Result};

pub(super) struct Shape {
    pub(super) layout: Layout,
    pub(super) schema: SchemaRef,
    /// The time and the dimensions, in the order that they sort rows.
    pub(super) sort_order: Vec<usize>,
    measures: Vec<Measure>,
    /// For each metric, its type if its values are to be made compact.
    compactors: Vec<Option<Arc<dyn ComplexType>>>,
}

impl Shape {
    pub(super) fn new(layout: &Layout, extensions: &Extensions) -> Result<Self> {
        let mut sort_order: Vec<_> = (1..=layout.dimensions.len()).collect();
        sort_order.insert(layout.time_position.min(sort_order.len()), 0);
        let compactors = layout
            .metrics
            .iter()
            .map(|metric| match &metric.column_type {
                ColumnType::Complex(name) if layout.spec.compact_sketches => {
                    extensions.complex_type(name).cloned()
                }
                _ => None,
            });
        Ok(Self {
            compactors: compactors.collect(),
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

    pub(super) fn compactor(&self, column: usize) -> Option<&dyn ComplexType> {
        self.compactors[self.metric_index(column)?].as_deref()
    }

    pub(super) fn buffer(&self, column: usize) -> ColumnBuffer {
        let kind = self.dimension(column).map(|dimension| dimension.kind);
        ColumnBuffer::new(self.field(column), kind == Some(DimensionType::String))
    }
}
