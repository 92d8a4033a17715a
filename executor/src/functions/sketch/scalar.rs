//! The functions of one row's sketches: estimates, quantiles and set operations.

use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, BinaryArray, Float64Array, ListArray, StringArray,
};
use datafusion::arrow::datatypes::{DataType, FieldRef, Float64Type};
use datafusion::common::{ScalarValue, internal_err, plan_err};
use datafusion::error::Result as SqlResult;
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature,
};
use ovate_segment::sketch::SetOperation::{self, Intersect, Not, Union};
use ovate_segment::sketch::{Distribution, Hll, Kind, Quantiles, Sample, Sketch, Theta, Tuple};
use ovate_segment::sketch::{collect_stored, decode_base64, map_stored, read_stored};
use ovate_segment::{ColumnType, Error, Result};
use serde_json::json;

use super::arguments::{Arguments, MANY, Usage};
use super::failure;

const DEFAULT_DEVIATIONS: usize = 2;

pub(super) fn functions() -> Vec<SketchFunction> {
    use ColumnType::{Double, String as Text};
    let doubles = || ColumnType::Array(Box::new(Double));
    let [hll, theta, tuple] =
        [Kind::Hll, Kind::Theta, Kind::Tuple].map(|kind| move || kind.column_type());
    let function = |usage, arity, result, run| SketchFunction {
        usage: Usage::new(usage, arity),
        result: Some(result),
        run,
    };
    vec![
        function(
            "HLL_SKETCH_ESTIMATE(expr, [round])",
            1..=2,
            Double,
            hll_estimate,
        ),
        function(
            "HLL_SKETCH_ESTIMATE_WITH_ERROR_BOUNDS(expr, [numStdDev])",
            1..=2,
            doubles(),
            hll_bounds,
        ),
        function("HLL_SKETCH_TO_STRING(expr)", 1..=1, Text, |call| {
            call.map::<Hll, _, StringArray>(|sketch| Ok(sketch.summary()))
        }),
        function(
            "HLL_SKETCH_UNION([lgK, tgtHllType], expr, ...)",
            1..=MANY,
            hll(),
            hll_union,
        ),
        function("THETA_SKETCH_ESTIMATE(expr)", 1..=1, Double, |call| {
            call.map::<Theta, _, Float64Array>(|sketch| Ok(sketch.estimate()))
        }),
        function(
            "THETA_SKETCH_ESTIMATE_WITH_ERROR_BOUNDS(expr, numStdDev)",
            2..=2,
            ColumnType::json(),
            theta_bounds,
        ),
        function(
            "THETA_SKETCH_UNION([size], expr, ...)",
            1..=MANY,
            theta(),
            |call| theta_set(call, Union),
        ),
        function(
            "THETA_SKETCH_INTERSECT([size], expr, ...)",
            1..=MANY,
            theta(),
            |call| theta_set(call, Intersect),
        ),
        function(
            "THETA_SKETCH_NOT([size], expr, ...)",
            1..=MANY,
            theta(),
            |call| theta_set(call, Not),
        ),
        function("DS_GET_QUANTILE(expr, fraction)", 2..=2, Double, |call| {
            let fraction = call.arguments.fraction(1)?;
            call.map::<Quantiles, _, Float64Array>(|sketch| {
                Ok(sketch.distribution().quantile(fraction))
            })
        }),
        function(
            "DS_GET_QUANTILES(expr, fraction, ...)",
            2..=MANY,
            doubles(),
            quantiles,
        ),
        function("DS_RANK(expr, value)", 2..=2, Double, |call| {
            let value = call.arguments.number(1)?;
            call.map::<Quantiles, _, Float64Array>(|sketch| Ok(sketch.distribution().rank(value)))
        }),
        function(
            "DS_CDF(expr, splitPoint, ...)",
            2..=MANY,
            doubles(),
            |call| {
                let points = split_points(call)?;
                call.map_to_lists::<Quantiles>(|sketch| cumulative(&sketch.distribution(), &points))
            },
        ),
        function(
            "DS_HISTOGRAM(expr, splitPoint, ...)",
            2..=MANY,
            doubles(),
            histogram,
        ),
        function("DS_QUANTILE_SUMMARY(expr)", 1..=1, Text, |call| {
            call.map::<Quantiles, _, StringArray>(|sketch| Ok(sketch.summary()))
        }),
        function(
            "DS_TUPLE_DOUBLES_METRICS_SUM_ESTIMATE(expr)",
            1..=1,
            doubles(),
            |call| call.map_to_lists::<Tuple>(|sketch| sketch.estimate_sums()),
        ),
        function(
            "DS_TUPLE_DOUBLES_UNION(expr, ..., [nominalEntries])",
            2..=MANY,
            tuple(),
            |call| tuple_set(call, Union),
        ),
        function(
            "DS_TUPLE_DOUBLES_INTERSECT(expr, ..., [nominalEntries])",
            2..=MANY,
            tuple(),
            |call| tuple_set(call, Intersect),
        ),
        function(
            "DS_TUPLE_DOUBLES_NOT(expr, ..., [nominalEntries])",
            2..=MANY,
            tuple(),
            |call| tuple_set(call, Not),
        ),
        SketchFunction {
            usage: Usage::new("DECODE_BASE64_COMPLEX(dataType, expr)", 2..=2),
            result: None,
            run: decode,
        },
    ]
}

fn hll_estimate(call: &Call) -> Result<ArrayRef> {
    let round = call.arguments.flag(1)?;
    let estimate = |sketch: Option<&[u8]>| {
        let estimate = Hll::read(sketch.unwrap_or_default())?.estimate();
        Ok(if round { estimate.round() } else { estimate })
    };
    Ok(Arc::new(
        call.sketches(0, Kind::Hll)?
            .iter()
            .map(estimate)
            .collect::<Result<Float64Array>>()?,
    ))
}

fn hll_bounds(call: &Call) -> Result<ArrayRef> {
    let deviations = call.arguments.size(1, DEFAULT_DEVIATIONS)?;
    let sketches = call.sketches(0, Kind::Hll)?;
    lists(sketches.iter().map(|sketch| {
        let bounds = Hll::read(sketch.unwrap_or_default())?.bounds(deviations)?;
        Ok(Some(vec![bounds.estimate, bounds.lower, bounds.upper]))
    }))
}

fn hll_union(call: &Call) -> Result<ArrayRef> {
    let (empty, first) = match call.arguments.is_constant_number(0) {
        true => (call.arguments.hll(0)?, 2),
        false => (Hll::new(Hll::DEFAULT_LG_K, Hll::DEFAULT_TARGET)?, 0),
    };
    call.combine::<Hll>(first..call.arguments.len(), |first, others| {
        let mut union = empty.clone();
        [first]
            .into_iter()
            .chain(others)
            .try_for_each(|sketch| union.merge(sketch))?;
        Ok(union.encode())
    })
}

fn theta_bounds(call: &Call) -> Result<ArrayRef> {
    let deviations = call.arguments.size(1, DEFAULT_DEVIATIONS)?;
    let describe = |sketch: Option<&[u8]>| {
        let bounds = Theta::bounds(sketch.unwrap_or_default(), deviations)?;
        let json = json!({
            "estimate": bounds.estimate, "highBound": bounds.upper, "lowBound": bounds.lower, "numStdDev": deviations,
        });
        Ok(Some(json.to_string()))
    };
    Ok(Arc::new(
        call.sketches(0, Kind::Theta)?
            .iter()
            .map(describe)
            .collect::<Result<StringArray>>()?,
    ))
}

fn theta_set(call: &Call, operation: SetOperation) -> Result<ArrayRef> {
    let (size, first) = match call.arguments.is_constant_number(0) {
        true => (call.arguments.size(0, Theta::DEFAULT_SIZE)?, 1),
        false => (Theta::DEFAULT_SIZE, 0),
    };
    call.combine::<Theta>(first..call.arguments.len(), |first: Sample, others| {
        first
            .combine(&others, operation, size)
            .map(Theta::encode_sample)
    })
}

fn tuple_set(call: &Call, operation: SetOperation) -> Result<ArrayRef> {
    let count = call.arguments.len();
    let sketches = count - usize::from(call.arguments.is_constant_number(count - 1));
    let nominal_entries = call
        .arguments
        .size(sketches, Tuple::DEFAULT_NOMINAL_ENTRIES)?;
    call.combine::<Tuple>(0..sketches, |first: Sample, others| {
        first
            .combine(&others, operation, nominal_entries)
            .map(Tuple::encode_sample)
    })
}

fn quantiles(call: &Call) -> Result<ArrayRef> {
    let fractions = (1..call.arguments.len())
        .map(|at| call.arguments.fraction(at))
        .collect::<Result<Vec<_>>>()?;
    call.map_to_lists::<Quantiles>(|sketch| {
        let distribution = sketch.distribution();
        fractions
            .iter()
            .map(|&fraction| distribution.quantile(fraction))
            .collect()
    })
}

fn split_points(call: &Call) -> Result<Vec<f64>> {
    let points = (1..call.arguments.len())
        .map(|at| call.arguments.number(at))
        .collect::<Result<Vec<_>>>()?;
    if !points.is_sorted_by(|a, b| a < b) {
        return Err(Error::invalid(
            "each split point must be greater than the one before",
        ));
    }
    Ok(points)
}

/// The fraction of values up to each point, and then that of all values.
fn cumulative(distribution: &Distribution, points: &[f64]) -> Vec<f64> {
    points
        .iter()
        .chain([&f64::INFINITY])
        .map(|&point| distribution.rank(point))
        .collect()
}

fn histogram(call: &Call) -> Result<ArrayRef> {
    let points = split_points(call)?;
    call.map_to_lists::<Quantiles>(|sketch| {
        let mut before = 0.0;
        let count =
            |upto: f64| (upto - std::mem::replace(&mut before, upto)) * sketch.count() as f64;
        cumulative(&sketch.distribution(), &points)
            .into_iter()
            .map(count)
            .collect()
    })
}

/// Also takes bytes, and so labels a column that has lost its `druid.type`.
fn decode(call: &Call) -> Result<ArrayRef> {
    let values = decode_base64(&call.column(1)?)?;
    if let Some(kind) = Kind::named(&call.arguments.text(0, "")?) {
        values
            .iter()
            .flatten()
            .try_for_each(|bytes| kind.check(bytes))?;
    }
    Ok(Arc::new(values))
}

fn lists(rows: impl Iterator<Item = Result<Option<Vec<f64>>>>) -> Result<ArrayRef> {
    let rows = rows.collect::<Result<Vec<_>>>()?.into_iter();
    let rows = rows.map(|row| row.map(|values| values.into_iter().map(Some)));
    Ok(Arc::new(
        ListArray::from_iter_primitive::<Float64Type, _, _>(rows),
    ))
}

/// One batch of calls.
struct Call<'a> {
    arguments: Arguments<'a>,
    rows: usize,
}

impl Call<'_> {
    fn column(&self, at: usize) -> Result<ArrayRef> {
        let column = self.arguments.values[at].to_array(self.rows);
        column.map_err(|error| Error::invalid(error.message()))
    }

    fn sketches(&self, at: usize, kind: Kind) -> Result<BinaryArray> {
        read_stored(kind, self.arguments.field(at), &self.column(at)?)
    }

    /// Asks something of the sketches in the first argument.
    fn map<S: Sketch, T, A>(&self, ask: impl Fn(S::Stored) -> Result<T>) -> Result<ArrayRef>
    where
        A: FromIterator<Option<T>> + Array + 'static,
    {
        map_stored::<T, A>(&self.sketches(0, S::KIND)?, |bytes| {
            ask(S::read(bytes)?).map(Some)
        })
    }

    fn map_to_lists<S: Sketch>(&self, ask: impl Fn(S::Stored) -> Vec<f64>) -> Result<ArrayRef> {
        let sketches = self.sketches(0, S::KIND)?;
        lists(
            sketches
                .iter()
                .map(|bytes| bytes.map(|bytes| S::read(bytes).map(&ask)).transpose()),
        )
    }

    /// Makes one sketch of those in each row. A null counts as an empty one.
    fn combine<S: Sketch>(
        &self,
        positions: Range<usize>,
        combine: impl Fn(S::Stored, Vec<S::Stored>) -> Result<Vec<u8>>,
    ) -> Result<ArrayRef> {
        let columns = positions
            .map(|at| self.sketches(at, S::KIND))
            .collect::<Result<Vec<_>>>()?;
        let (first, others) = columns
            .split_first()
            .ok_or_else(|| Error::invalid("it needs at least one sketch"))?;
        let combined = (0..self.rows).map(|row| {
            let read = |column: &BinaryArray| {
                S::read(if column.is_null(row) {
                    &[]
                } else {
                    column.value(row)
                })
            };
            combine(
                read(first)?,
                others.iter().map(read).collect::<Result<_>>()?,
            )
            .map(Some)
        });
        Ok(Arc::new(collect_stored(combined)?))
    }
}

/// A scalar function over sketches.
#[derive(Debug)]
pub(super) struct SketchFunction {
    usage: Usage,
    /// `None` where the first argument names the complex type.
    result: Option<ColumnType>,
    run: fn(&Call) -> Result<ArrayRef>,
}

impl PartialEq for SketchFunction {
    fn eq(&self, other: &Self) -> bool {
        self.usage == other.usage
    }
}

impl Eq for SketchFunction {}

impl Hash for SketchFunction {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.usage.hash(state);
    }
}

impl ScalarUDFImpl for SketchFunction {
    fn name(&self) -> &str {
        &self.usage.name
    }

    fn signature(&self) -> &Signature {
        &self.usage.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> SqlResult<Vec<DataType>> {
        self.usage.coerce(types)
    }

    fn return_type(&self, _: &[DataType]) -> SqlResult<DataType> {
        internal_err!("the result of {} is described by its field", self.name())
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> SqlResult<FieldRef> {
        let named = || {
            let name = call
                .scalar_arguments
                .first()?
                .and_then(ScalarValue::try_as_str)??;
            Some(ColumnType::Complex(name.into())).filter(|named| !named.is_json())
        };
        match self.result.clone().or_else(named) {
            Some(result) => Ok(Arc::new(result.field(self.name(), false))),
            None => plan_err!(
                "the first argument of {} must name a binary type, such as 'thetaSketch'",
                self.name()
            ),
        }
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> SqlResult<ColumnarValue> {
        let arguments = Arguments {
            values: &call.args,
            fields: &call.arg_fields,
        };
        let result = (self.run)(&Call {
            arguments,
            rows: call.number_rows,
        });
        result
            .map(ColumnarValue::Array)
            .map_err(|error| failure(self.name(), error))
    }
}
