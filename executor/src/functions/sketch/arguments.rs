//! How a function is called, and the constants among its arguments.

use std::hash::{Hash, Hasher};
use std::ops::RangeInclusive;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Float64Type};
use datafusion::common::{ScalarValue, plan_err};
use datafusion::logical_expr::{ColumnarValue, Signature, Volatility};
use ovate_segment::sketch::Hll;
use ovate_segment::{Error, Result};

/// No limit on the number of arguments.
pub(super) const MANY: usize = usize::MAX;

/// A function's name and parameters. The name alone identifies it.
#[derive(Debug, Clone)]
pub(super) struct Usage {
    /// In lower case, as DataFusion looks names up.
    pub(super) name: String,
    text: &'static str,
    arity: RangeInclusive<usize>,
    pub(super) signature: Signature,
}

impl Usage {
    /// `text` is a call as the manual shows it, such as `DS_THETA(expr, [size])`.
    pub(super) fn new(text: &'static str, arity: RangeInclusive<usize>) -> Self {
        let name = text.split('(').next().unwrap_or(text).to_lowercase();
        Self {
            name,
            text,
            arity,
            signature: Signature::user_defined(Volatility::Immutable),
        }
    }

    /// Leaves the types as they are: a cast would change how a value is hashed.
    pub(super) fn coerce(&self, types: &[DataType]) -> datafusion::error::Result<Vec<DataType>> {
        if !self.arity.contains(&types.len()) {
            return plan_err!("call it as {}", self.text);
        }
        Ok(types.to_vec())
    }
}

impl PartialEq for Usage {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Usage {}

impl Hash for Usage {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

/// The arguments of one call. Positions count from zero.
pub(super) struct Arguments<'a> {
    pub(super) values: &'a [ColumnarValue],
    pub(super) fields: &'a [FieldRef],
}

impl Arguments<'_> {
    pub(super) fn len(&self) -> usize {
        self.values.len()
    }

    pub(super) fn field(&self, at: usize) -> &Field {
        &self.fields[at]
    }

    /// Whether the argument is a constant number, as an optional size among sketches is.
    pub(super) fn is_constant_number(&self, at: usize) -> bool {
        matches!(self.values.get(at), Some(ColumnarValue::Scalar(value)) if value.data_type().is_numeric())
    }

    /// A constant, or `None` if the call ends before it.
    fn constant<T>(
        &self,
        at: usize,
        what: &str,
        read: impl Fn(&ScalarValue) -> Option<T>,
    ) -> Result<Option<T>> {
        let value = match self.values.get(at) {
            None => return Ok(None),
            Some(ColumnarValue::Scalar(value)) => read(value),
            Some(ColumnarValue::Array(_)) => None,
        };
        value.map(Some).ok_or_else(|| {
            Error::invalid(format!("argument {} must be a constant: {what}", at + 1))
        })
    }

    pub(super) fn number(&self, at: usize) -> Result<f64> {
        let number = self.constant(at, "a number", as_number)?;
        number.ok_or_else(|| Error::invalid(format!("argument {} is missing", at + 1)))
    }

    pub(super) fn fraction(&self, at: usize) -> Result<f64> {
        let fraction = self.number(at)?;
        if !(0.0..=1.0).contains(&fraction) {
            return Err(Error::invalid(format!(
                "argument {} must be from 0 to 1, not {fraction}",
                at + 1
            )));
        }
        Ok(fraction)
    }

    pub(super) fn size(&self, at: usize, default: usize) -> Result<usize> {
        let whole = |value: &ScalarValue| {
            as_number(value).filter(|size| *size >= 1.0 && size.fract() == 0.0)
        };
        Ok(self
            .constant(at, "a positive whole number", whole)?
            .map_or(default, |size| size as usize))
    }

    pub(super) fn text(&self, at: usize, default: &str) -> Result<String> {
        let text = self.constant(at, "text", |value| value.try_as_str()?.map(str::to_owned))?;
        Ok(text.unwrap_or_else(|| default.to_owned()))
    }

    pub(super) fn flag(&self, at: usize) -> Result<bool> {
        let flag = self.constant(at, "TRUE or FALSE", |value| match value {
            ScalarValue::Boolean(flag) => *flag,
            _ => None,
        })?;
        Ok(flag.unwrap_or(false))
    }

    /// An empty HLL sketch from the optional `lgK` and `tgtHllType` that start at `at`.
    pub(super) fn hll(&self, at: usize) -> Result<Hll> {
        Hll::new(
            self.size(at, Hll::DEFAULT_LG_K)?,
            &self.text(at + 1, Hll::DEFAULT_TARGET)?,
        )
    }
}

fn as_number(value: &ScalarValue) -> Option<f64> {
    let array = value
        .to_array()
        .ok()
        .filter(|array| array.data_type().is_numeric())?;
    cast(&array, &DataType::Float64)
        .ok()?
        .as_primitive::<Float64Type>()
        .iter()
        .next()?
}
