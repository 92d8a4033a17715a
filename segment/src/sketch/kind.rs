//! The complex types of the sketches: their names, and what reading does with their values.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{ArrayRef, BinaryArray, Float64Array, Int64Array, StringArray};
use arrow::datatypes::Field;

use super::kll::{KllDoubles, KllFloats};
use super::{
    ApproximateHistogram, FixedHistogram, Hll, HyperUnique, Quantiles, Sketch, Theta, Tuple,
    Variance,
};
use crate::{ColumnType, ComplexType, Error, Result};

/// A built-in complex type.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[allow(missing_docs, reason = "`names` says it all")]
pub enum Kind {
    HyperUnique,
    Theta,
    Hll,
    Tuple,
    Quantiles,
    KllDoubles,
    KllFloats,
    Variance,
    ApproximateHistogram,
    FixedHistogram,
}

impl Kind {
    /// Every kind.
    pub const ALL: [Self; 10] = [
        Self::HyperUnique,
        Self::Theta,
        Self::Hll,
        Self::Tuple,
        Self::Quantiles,
        Self::KllDoubles,
        Self::KllFloats,
        Self::Variance,
        Self::ApproximateHistogram,
        Self::FixedHistogram,
    ];

    /// The name that Druid writes, and then the others that it reads as the same bytes.
    pub(crate) fn names(self) -> &'static [&'static str] {
        match self {
            Self::HyperUnique => &["hyperUnique", "preComputedHyperUnique"],
            Self::Theta => &[
                "thetaSketch",
                "thetaSketchBuild",
                "thetaSketchMerge",
                "setSketch",
                "sketchBuild",
                "sketchMerge",
            ],
            Self::Hll => &["HLLSketch", "HLLSketchBuild", "HLLSketchMerge"],
            Self::Tuple => &[
                "arrayOfDoublesSketch",
                "arrayOfDoublesSketchBuild",
                "arrayOfDoublesSketchMerge",
            ],
            Self::Quantiles => &["quantilesDoublesSketch", "quantilesDoublesSketchMerge"],
            Self::KllDoubles => &["KllDoublesSketch", "KllDoublesSketchMerge"],
            Self::KllFloats => &["KllFloatsSketch", "KllFloatsSketchMerge"],
            Self::Variance => &["variance"],
            Self::ApproximateHistogram => &["approximateHistogram"],
            Self::FixedHistogram => &["fixedBucketsHistogram"],
        }
    }

    /// The name inside `COMPLEX<…>`.
    pub fn name(self) -> &'static str {
        self.names()[0]
    }

    /// The type of a column of these.
    pub fn column_type(self) -> ColumnType {
        ColumnType::Complex(self.name().into())
    }

    /// The kind that `COMPLEX<name>` is, under any of its names.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|kind| kind.names().contains(&name))
    }

    /// Whether `field` says that it holds this kind. It is an error if it says that it holds another.
    pub fn is_label_of(self, field: &Field) -> Result<bool> {
        match ColumnType::of(field) {
            Ok(ColumnType::Complex(name)) if self.names().contains(&&*name) => Ok(true),
            Ok(other @ ColumnType::Complex(_)) if !other.is_json() => Err(Error::invalid(format!(
                "`{}` holds {other}, which cannot be read as {}",
                field.name(),
                self.column_type()
            ))),
            _ => Ok(false),
        }
    }

    /// Whether unlabelled bytes that could also be a key to count are a stored sketch.
    pub(super) fn recognises(self, bytes: &[u8]) -> bool {
        match self {
            _ if bytes.is_empty() => true,
            Self::HyperUnique => HyperUnique::recognises(bytes),
            Self::Theta => Theta::recognises(bytes),
            Self::Hll => Hll::recognises(bytes),
            Self::Tuple => Tuple::recognises(bytes),
            _ => true,
        }
    }

    /// Decodes a stored value, only to see that it is sound.
    pub fn check(self, bytes: &[u8]) -> Result<()> {
        match self {
            _ if bytes.is_empty() => Ok(()),
            Self::HyperUnique => HyperUnique::read(bytes).map(drop),
            Self::Theta => Theta::read(bytes).map(drop),
            Self::Hll => Hll::read(bytes).map(drop),
            Self::Tuple => Tuple::read(bytes).map(drop),
            Self::Quantiles => Quantiles::read(bytes).map(drop),
            Self::KllDoubles => KllDoubles::read(bytes).map(drop),
            Self::KllFloats => KllFloats::read(bytes).map(drop),
            Self::Variance => Variance::read(bytes).map(drop),
            Self::ApproximateHistogram => ApproximateHistogram::read(bytes).map(drop),
            Self::FixedHistogram => FixedHistogram::read(bytes).map(drop),
        }
    }
}

impl ComplexType for Kind {
    fn finalized_type(&self) -> ColumnType {
        match self {
            Self::HyperUnique | Self::Theta | Self::Hll | Self::Tuple | Self::Variance => {
                ColumnType::Double
            }
            Self::Quantiles | Self::KllDoubles | Self::KllFloats => ColumnType::Long,
            Self::ApproximateHistogram | Self::FixedHistogram => ColumnType::json(),
        }
    }

    fn finalize(&self, stored: &BinaryArray) -> Result<ArrayRef> {
        let doubles = |finalize: fn(&[u8]) -> Result<Option<f64>>| {
            map_stored::<_, Float64Array>(stored, finalize)
        };
        let counts = |count: fn(&[u8]) -> Result<u64>| {
            map_stored::<_, Int64Array>(stored, |bytes| Ok(Some(count(bytes)? as i64)))
        };
        let json = |to_json: fn(&[u8]) -> Result<serde_json::Value>| {
            map_stored::<_, StringArray>(stored, |bytes| match bytes {
                [] => Ok(None),
                _ => Ok(Some(to_json(bytes)?.to_string())),
            })
        };
        match self {
            Self::HyperUnique => doubles(|bytes| Ok(Some(HyperUnique::read(bytes)?.estimate()))),
            Self::Theta => doubles(|bytes| Ok(Some(Theta::read(bytes)?.estimate()))),
            Self::Hll => doubles(|bytes| Ok(Some(Hll::read(bytes)?.estimate()))),
            Self::Tuple => doubles(|bytes| Ok(Some(Tuple::read(bytes)?.estimate()))),
            Self::Variance => doubles(|bytes| Ok(Variance::read(bytes)?.of_sample())),
            Self::Quantiles => counts(|bytes| Ok(Quantiles::read(bytes)?.count())),
            Self::KllDoubles => counts(|bytes| Ok(KllDoubles::read(bytes)?.count())),
            Self::KllFloats => counts(|bytes| Ok(KllFloats::read(bytes)?.count())),
            Self::ApproximateHistogram => {
                json(|bytes| Ok(ApproximateHistogram::read(bytes)?.to_json()))
            }
            Self::FixedHistogram => json(|bytes| Ok(FixedHistogram::read(bytes)?.to_json())),
        }
    }

    fn compact<'a>(&self, stored: &'a [u8]) -> Result<Cow<'a, [u8]>> {
        let encoded = match self {
            _ if stored.is_empty() => Vec::new(),
            Self::HyperUnique => HyperUnique::read(stored)?.encode(),
            Self::Theta => Theta::encode_sample(Theta::read(stored)?),
            Self::Hll => Hll::read(stored)?.encode(),
            Self::Tuple => Tuple::encode_sample(Tuple::read(stored)?),
            Self::Quantiles => Quantiles::read(stored)?.encode(),
            Self::ApproximateHistogram => ApproximateHistogram::read(stored)?.encode(),
            Self::FixedHistogram => FixedHistogram::read(stored)?.encode(),
            Self::KllDoubles | Self::KllFloats | Self::Variance => Vec::new(),
        };
        // No bytes at all mean "empty" only to Druid, so an empty sketch keeps its header.
        let smaller = (1..stored.len()).contains(&encoded.len());
        Ok(if smaller {
            encoded.into()
        } else {
            stored.into()
        })
    }
}

/// Maps each stored value that is not null.
pub fn map_stored<T, A>(
    stored: &BinaryArray,
    map: impl Fn(&[u8]) -> Result<Option<T>>,
) -> Result<ArrayRef>
where
    A: FromIterator<Option<T>> + arrow::array::Array + 'static,
{
    let values = stored.iter().map(|bytes| bytes.map_or(Ok(None), &map));
    Ok(Arc::new(values.collect::<Result<A>>()?))
}
