//! Runs everything that is ever done with a stored sketch, for fuzzers and tests of damage.

use arrow::array::{BinaryArray, Float64Array};
use arrow::datatypes::{DataType, Field};

use super::kll::{KllDoubles, KllFloats};
use super::{
    ApproximateHistogram, FixedHistogram, Hll, HyperUnique, Quantiles, Theta, Tuple, Variance,
};
use super::{Hashing, Kind, Outliers, RawForm, SetOperation, Sketch, read_strictly};
use crate::{ComplexType, Result};

/// Treats `bytes` as a value of `kind`: finalises, compacts, queries, merges and extends it.
///
/// Whatever the bytes are, this may fail, but must not panic, hang or exhaust memory.
pub fn exercise(kind: Kind, bytes: &[u8]) -> Result<()> {
    let twice = BinaryArray::from_vec(vec![bytes, bytes]);
    kind.finalize(&twice.slice(0, 1))?;
    kind.compact(bytes)?;
    let (keys, numbers) = (RawForm::Keys(Hashing::Utf8), RawForm::Numbers);
    let (mut groups, form) = match kind {
        Kind::HyperUnique => (HyperUnique::default().into_groups(), keys),
        Kind::Theta => {
            Theta::bounds(bytes, 3)?;
            Theta::read(bytes)?.combine(&[Theta::read(bytes)?], SetOperation::Intersect, 64)?;
            (Theta::new(64)?.into_groups(), keys)
        }
        Kind::Hll => {
            Hll::read(bytes)?.bounds(3)?;
            (Hll::new(10, Hll::DEFAULT_TARGET)?.into_groups(), keys)
        }
        Kind::Tuple => {
            Tuple::read(bytes)?.estimate_sums();
            (Tuple::of_any_width(64)?.into_groups(), RawForm::None)
        }
        Kind::Quantiles => {
            Quantiles::read(bytes)?.distribution().quantile(0.5);
            (Quantiles::new(16)?.into_groups(), numbers)
        }
        Kind::KllDoubles => (KllDoubles::new(16)?.into_groups(), numbers),
        Kind::KllFloats => (KllFloats::new(16)?.into_groups(), numbers),
        Kind::Variance => (Variance::default().into_groups(), numbers),
        Kind::ApproximateHistogram => {
            ApproximateHistogram::read(bytes)?.quantile(0.5);
            (
                ApproximateHistogram::new(8, 0.0, 500.0)?.into_groups(),
                numbers,
            )
        }
        Kind::FixedHistogram => {
            FixedHistogram::read(bytes)?.quantile(0.5);
            (
                FixedHistogram::new(50.0, 500.0, 7, Outliers::Clip)?.into_groups(),
                numbers,
            )
        }
    };
    groups.grow(1);
    groups.merge(&twice, &[0, 0])?;
    if form != RawForm::None {
        let values = Float64Array::from_iter_values((0..32).map(f64::from));
        let field = Field::new("values", DataType::Float64, false);
        groups.add(&read_strictly(kind, form, &field, &values)?, &[0; 32])?;
    }
    kind.finalize(&groups.take(1)?).map(drop)
}
