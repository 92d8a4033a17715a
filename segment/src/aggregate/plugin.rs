//! The traits behind aggregators and complex types. The built-ins implement the same ones.

use std::borrow::Cow;

use arrow::array::{ArrayRef, BinaryArray};
use serde_json::Value;

use crate::{AggregatorSpec, ColumnType, InputRows, Result};

/// One `type` of metric.
///
/// ```
/// use std::sync::Arc;
/// use ovate_segment::arrow::array::{ArrayRef, AsArray, Int64Array};
/// use ovate_segment::arrow::datatypes::Int64Type;
/// use ovate_segment::*;
///
/// struct BitwiseOr;
/// struct Bits(String, Vec<i64>);
///
/// impl Aggregator for BitwiseOr {
///     fn stored_type(&self) -> ColumnType {
///         ColumnType::Long
///     }
///     fn accumulator(&self, spec: &AggregatorSpec) -> Result<Box<dyn Accumulator>> {
///         Ok(Box::new(Bits(spec.field_name()?.into(), Vec::new())))
///     }
/// }
///
/// impl Accumulator for Bits {
///     fn read(&self, rows: &mut InputRows) -> Result<Vec<ArrayRef>> {
///         Ok(vec![Arc::new(rows.longs(&self.0)?)])
///     }
///     fn update(&mut self, values: &[ArrayRef], groups: &[u32], count: usize) -> Result<()> {
///         self.1.resize(count, 0);
///         for (value, &group) in values[0].as_primitive::<Int64Type>().iter().zip(groups) {
///             self.1[group as usize] |= value.unwrap_or(0);
///         }
///         Ok(())
///     }
///     fn finish(self: Box<Self>, _count: usize) -> Result<ArrayRef> {
///         Ok(Arc::new(Int64Array::from(self.1)))
///     }
/// }
///
/// Extensions::builtin().register_aggregator("bitwiseOr", BitwiseOr);
/// ```
pub trait Aggregator: Send + Sync {
    /// The type of the stored column: a number or a complex type.
    fn stored_type(&self) -> ColumnType;

    /// Checks the metric's settings, and returns an empty state for it.
    fn accumulator(&self, spec: &AggregatorSpec) -> Result<Box<dyn Accumulator>>;

    /// The aggregator that merges the stored column, which Druid finds in the segment's metadata
    /// when it compacts. By default it is the same one, reading its own output.
    fn combining_spec(&self, spec: &AggregatorSpec) -> Result<Value> {
        let mut json = spec.json().clone();
        json.insert("fieldName".into(), spec.name().into());
        Ok(json.into())
    }
}

/// The state of one metric for many groups of rows.
///
/// Groups are numbered from zero, and `group_count` never shrinks from one call to the next. A
/// group may get no rows. [`finish`](Self::finish) always follows an [`update`](Self::update) or
/// [`merge`](Self::merge) that had the same `group_count`.
pub trait Accumulator: Send {
    /// Takes this metric's input from a batch: arrays with one value for each row.
    ///
    /// Bad values are reported here, through [`InputRows::reject`], so that their rows can be
    /// dropped before any metric has counted them.
    fn read(&self, rows: &mut InputRows) -> Result<Vec<ArrayRef>>;

    /// Adds what [`read`](Self::read) returned, less the rejected and filtered rows, in input
    /// order. `groups` has each row's group.
    fn update(&mut self, values: &[ArrayRef], groups: &[u32], group_count: usize) -> Result<()>;

    /// Adds values that [`finish`](Self::finish) returned. By default they count as input.
    fn merge(&mut self, stored: &ArrayRef, groups: &[u32], group_count: usize) -> Result<()> {
        self.update(std::slice::from_ref(stored), groups, group_count)
    }

    /// Each group's value: an `Int64`, `Float32`, `Float64` or `Binary` array, as the
    /// [stored type](Aggregator::stored_type) says.
    fn finish(self: Box<Self>, group_count: usize) -> Result<ArrayRef>;

    /// Roughly the bytes held. Asked after every batch; it matters if a group's state is large.
    fn memory_used(&self) -> usize {
        0
    }
}

/// What can be done with the stored bytes of a `COMPLEX<name>` column.
pub trait ComplexType: Send + Sync {
    /// The type of a finalised value.
    fn finalized_type(&self) -> ColumnType;

    /// The values as Druid's queries return them, such as a sketch's estimate.
    fn finalize(&self, stored: &BinaryArray) -> Result<ArrayRef>;

    /// The same value in its smallest form.
    fn compact<'a>(&self, stored: &'a [u8]) -> Result<Cow<'a, [u8]>> {
        Ok(Cow::Borrowed(stored))
    }
}
