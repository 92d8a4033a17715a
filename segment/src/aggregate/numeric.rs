//! `count`, and the sum, minimum and maximum of longs, floats and doubles.
//!
//! Nulls are skipped; a group of nothing else is null. Longs wrap around, and a NaN wins over any
//! other value, as in Java.

use std::marker::PhantomData;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, PrimitiveArray};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{ArrowNativeTypeOp, Float32Type, Float64Type, Int64Type};
use serde_json::{Value, json};

use crate::ingest::number::Number;
use crate::{Accumulator, Aggregator, AggregatorSpec, ColumnType, Extensions, InputRows, Result};

pub(super) fn register(extensions: &mut Extensions) {
    extensions.register_aggregator("count", Count);
    register_folds::<Int64Type>(extensions, "long", ColumnType::Long);
    register_folds::<Float32Type>(extensions, "float", ColumnType::Float);
    register_folds::<Float64Type>(extensions, "double", ColumnType::Double);
}

fn register_folds<T: Number + Send + Sync>(
    extensions: &mut Extensions,
    prefix: &str,
    stored_type: ColumnType,
) {
    let folds = [
        ("Sum", Operation::Sum),
        ("Min", Operation::Min),
        ("Max", Operation::Max),
    ];
    for (suffix, operation) in folds {
        let fold = Fold::<T> {
            operation,
            stored_type: stored_type.clone(),
            number: PhantomData,
        };
        extensions.register_aggregator(format!("{prefix}{suffix}"), fold);
    }
}

struct Count;

impl Aggregator for Count {
    fn stored_type(&self) -> ColumnType {
        ColumnType::Long
    }

    fn accumulator(&self, _spec: &AggregatorSpec) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Counts(Vec::new())))
    }

    fn combining_spec(&self, spec: &AggregatorSpec) -> Result<Value> {
        Ok(reading_itself("longSum", spec))
    }
}

struct Counts(Vec<i64>);

impl Accumulator for Counts {
    fn read(&self, _rows: &mut InputRows) -> Result<Vec<ArrayRef>> {
        Ok(Vec::new())
    }

    fn update(&mut self, _values: &[ArrayRef], groups: &[u32], group_count: usize) -> Result<()> {
        self.0.resize(group_count, 0);
        groups.iter().for_each(|&group| self.0[group as usize] += 1);
        Ok(())
    }

    fn merge(&mut self, stored: &ArrayRef, groups: &[u32], group_count: usize) -> Result<()> {
        self.0.resize(group_count, 0);
        for (count, &group) in stored.as_primitive::<Int64Type>().iter().zip(groups) {
            let total = &mut self.0[group as usize];
            *total = total.wrapping_add(count.unwrap_or(0));
        }
        Ok(())
    }

    fn finish(self: Box<Self>, _group_count: usize) -> Result<ArrayRef> {
        Ok(Arc::new(Int64Array::from(self.0)))
    }

    fn memory_used(&self) -> usize {
        size_of_val(self.0.as_slice())
    }
}

#[derive(Clone, Copy)]
enum Operation {
    Sum,
    Min,
    Max,
}

struct Fold<T> {
    operation: Operation,
    stored_type: ColumnType,
    number: PhantomData<T>,
}

impl<T: Number + Send + Sync> Aggregator for Fold<T> {
    fn stored_type(&self) -> ColumnType {
        self.stored_type.clone()
    }

    fn accumulator(&self, spec: &AggregatorSpec) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Folded::<T> {
            operation: self.operation,
            column: spec.field_name()?.into(),
            values: Vec::new(),
            seen: Vec::new(),
        }))
    }

    fn combining_spec(&self, spec: &AggregatorSpec) -> Result<Value> {
        Ok(reading_itself(spec.kind(), spec))
    }
}

fn reading_itself(kind: &str, spec: &AggregatorSpec) -> Value {
    json!({"type": kind, "name": spec.name(), "fieldName": spec.name()})
}

struct Folded<T: Number> {
    operation: Operation,
    column: String,
    values: Vec<T::Native>,
    /// Whether the group has had a value.
    seen: Vec<bool>,
}

impl<T: Number> Folded<T> {
    /// `step` gets the group's value, if it has one, and the row's.
    fn fold(
        &mut self,
        input: &PrimitiveArray<T>,
        groups: &[u32],
        step: impl Fn(Option<T::Native>, T::Native) -> T::Native,
    ) {
        let add = |(&value, &group): (&T::Native, &u32)| {
            let (held, seen) = (
                &mut self.values[group as usize],
                &mut self.seen[group as usize],
            );
            *held = step(seen.then_some(*held), value);
            *seen = true;
        };
        match input.nulls() {
            None => input.values().iter().zip(groups).for_each(add),
            Some(nulls) => {
                let rows = nulls.valid_indices();
                rows.map(|row| (&input.values()[row], &groups[row]))
                    .for_each(add);
            }
        }
    }
}

impl<T: Number + Send> Accumulator for Folded<T> {
    fn read(&self, rows: &mut InputRows) -> Result<Vec<ArrayRef>> {
        Ok(vec![Arc::new(rows.numbers::<T>(&self.column)?)])
    }

    fn update(&mut self, values: &[ArrayRef], groups: &[u32], group_count: usize) -> Result<()> {
        self.values.resize(group_count, T::Native::ZERO);
        self.seen.resize(group_count, false);
        let input = values[0].as_primitive::<T>();
        match self.operation {
            Operation::Sum => self.fold(input, groups, |sum, value| {
                sum.unwrap_or(T::Native::ZERO).add_wrapping(value)
            }),
            Operation::Min => self.fold(input, groups, |min, value| {
                extreme(min, value, T::Native::is_lt)
            }),
            Operation::Max => self.fold(input, groups, |max, value| {
                extreme(max, value, T::Native::is_gt)
            }),
        }
        Ok(())
    }

    fn finish(self: Box<Self>, _group_count: usize) -> Result<ArrayRef> {
        let nulls = Some(NullBuffer::from(self.seen)).filter(|nulls| nulls.null_count() > 0);
        Ok(Arc::new(PrimitiveArray::<T>::new(
            self.values.into(),
            nulls,
        )))
    }

    fn memory_used(&self) -> usize {
        size_of_val(self.values.as_slice()) + self.seen.len()
    }
}

/// `beats` is a total order, so -0.0 is below 0.0.
fn extreme<N: ArrowNativeTypeOp>(held: Option<N>, value: N, beats: impl Fn(N, N) -> bool) -> N {
    let is_nan = |number: N| number.partial_cmp(&number).is_none();
    match held {
        Some(held) if is_nan(held) || !(is_nan(value) || beats(value, held)) => held,
        _ => value,
    }
}
