//! The aggregate functions. Each takes raw values or stored sketches.

use std::hash::{Hash, Hasher};
use std::ops::RangeInclusive;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BinaryArray, Float64Array, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::ScalarValue;
use datafusion::error::Result as SqlResult;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{Accumulator, AggregateUDFImpl, GroupsAccumulator, Signature};
use ovate_segment::sketch::{
    ApproximateHistogram, FixedHistogram, Hll, HyperUnique, Quantiles, Theta, Tuple,
};
use ovate_segment::sketch::{Hashing, Kind, RawForm, Sketch, SketchGroups, map_stored};
use ovate_segment::{ColumnType, Error, Result};

use super::accumulator::{ManyGroups, OneGroup};
use super::arguments::{Arguments, MANY, Usage};
use super::failure;

pub(super) fn functions() -> Vec<SketchAggregate> {
    let count = |usage, arity, plan| SketchAggregate::new(usage, arity, ColumnType::Long, plan);
    let quantile =
        |usage, arity, plan| SketchAggregate::new(usage, arity, ColumnType::Double, plan);
    let sketch = |usage, arity, kind: Kind, plan| {
        SketchAggregate::new(usage, arity, kind.column_type(), plan)
    };
    vec![
        count("APPROX_COUNT_DISTINCT(expr)", 1..=1, count_builtin),
        count("APPROX_COUNT_DISTINCT_BUILTIN(expr)", 1..=1, count_builtin),
        count(
            "APPROX_COUNT_DISTINCT_DS_HLL(expr, [lgK, tgtHllType])",
            1..=3,
            |arguments| count_hll(arguments, Hashing::Utf16),
        ),
        count(
            "APPROX_COUNT_DISTINCT_DS_HLL_UTF8(expr, [lgK, tgtHllType])",
            1..=3,
            |arguments| count_hll(arguments, Hashing::Utf8),
        ),
        count(
            "APPROX_COUNT_DISTINCT_DS_THETA(expr, [size])",
            1..=2,
            count_theta,
        ),
        quantile(
            "APPROX_QUANTILE(expr, probability, [resolution])",
            2..=3,
            histogram_quantile,
        ),
        quantile(
            "APPROX_QUANTILE_DS(expr, probability, [k])",
            2..=3,
            sketch_quantile,
        ),
        quantile(
            "APPROX_QUANTILE_FIXED_BUCKETS(expr, probability, numBuckets, lowerLimit, upperLimit, [outlierHandlingMode])",
            5..=6,
            fixed_buckets_quantile,
        ),
        sketch(
            "DS_HLL(expr, [lgK, tgtHllType])",
            1..=3,
            Kind::Hll,
            |arguments| Ok(Plan::new(arguments.hll(1)?, RawForm::Keys(Hashing::Utf16))),
        ),
        sketch("DS_THETA(expr, [size])", 1..=2, Kind::Theta, theta),
        sketch(
            "DS_QUANTILES_SKETCH(expr, [k])",
            1..=2,
            Kind::Quantiles,
            |arguments| quantiles(arguments, 1),
        ),
        sketch(
            "DS_TUPLE_DOUBLES(expr, [metric, ...], [nominalEntries])",
            1..=MANY,
            Kind::Tuple,
            tuple,
        ),
    ]
}

fn count_builtin(_: &Arguments) -> Result<Plan> {
    let plan = Plan::new(HyperUnique::default(), RawForm::Keys(Hashing::Cardinality));
    Ok(plan.counting(|bytes| Ok(HyperUnique::read(bytes)?.estimate().round())))
}

fn count_hll(arguments: &Arguments, hashing: Hashing) -> Result<Plan> {
    let plan = Plan::new(arguments.hll(1)?, RawForm::Keys(hashing));
    Ok(plan.counting(|bytes| Ok(Hll::read(bytes)?.estimate().round())))
}

fn theta(arguments: &Arguments) -> Result<Plan> {
    Ok(Plan::new(
        Theta::new(arguments.size(1, Theta::DEFAULT_SIZE)?)?,
        RawForm::Keys(Hashing::Utf8),
    ))
}

/// Druid rounds the other counts, and cuts this one's fraction off.
fn count_theta(arguments: &Arguments) -> Result<Plan> {
    Ok(theta(arguments)?.counting(|bytes| Ok(Theta::read(bytes)?.estimate().trunc())))
}

fn quantiles(arguments: &Arguments, k_at: usize) -> Result<Plan> {
    Ok(Plan::new(
        Quantiles::new(arguments.size(k_at, Quantiles::DEFAULT_K)?)?,
        RawForm::Numbers,
    ))
}

fn sketch_quantile(arguments: &Arguments) -> Result<Plan> {
    let fraction = arguments.fraction(1)?;
    Ok(quantiles(arguments, 2)?.measuring(move |bytes| {
        Ok(Some(
            Quantiles::read(bytes)?.distribution().quantile(fraction),
        ))
    }))
}

/// The histograms cannot answer for the very ends.
fn probability(arguments: &Arguments) -> Result<f32> {
    let probability = arguments.fraction(1)? as f32;
    if probability == 0.0 || probability == 1.0 {
        return Err(Error::invalid(
            "the probability must be above 0 and below 1",
        ));
    }
    Ok(probability)
}

fn histogram_quantile(arguments: &Arguments) -> Result<Plan> {
    let probability = probability(arguments)?;
    let resolution = arguments.size(2, ApproximateHistogram::DEFAULT_RESOLUTION)?;
    let plan = Plan::new(
        ApproximateHistogram::new(resolution, f32::NEG_INFINITY, f32::INFINITY)?,
        RawForm::Numbers,
    );
    Ok(plan.measuring(move |bytes| {
        Ok(Some(
            ApproximateHistogram::read(bytes)?
                .quantile(probability)
                .into(),
        ))
    }))
}

fn fixed_buckets_quantile(arguments: &Arguments) -> Result<Plan> {
    let probability = probability(arguments)?;
    let (lower, upper) = (arguments.number(3)?, arguments.number(4)?);
    let empty = FixedHistogram::new(
        lower,
        upper,
        arguments.size(2, 1)?,
        arguments.text(5, "ignore")?.parse()?,
    )?;
    let plan = Plan::new(empty, RawForm::Numbers);
    Ok(plan.measuring(move |bytes| {
        Ok(Some(
            FixedHistogram::read(bytes)?.quantile(probability).into(),
        ))
    }))
}

fn tuple(arguments: &Arguments) -> Result<Plan> {
    let last = arguments.len() - 1;
    let columns = if last > 0 && arguments.is_constant_number(last) {
        last
    } else {
        last + 1
    };
    let nominal_entries = arguments.size(columns, Tuple::DEFAULT_NOMINAL_ENTRIES)?;
    Ok(match columns - 1 {
        0 => Plan::new(Tuple::of_any_width(nominal_entries)?, RawForm::None),
        metrics => Plan {
            metrics,
            ..Plan::new(
                Tuple::new(nominal_entries, metrics)?,
                RawForm::Keys(Hashing::Text),
            )
        },
    })
}

type Finish = Box<dyn Fn(BinaryArray) -> Result<ArrayRef> + Send + Sync>;

/// What one call of an aggregate does.
pub(super) struct Plan {
    pub(super) kind: Kind,
    pub(super) form: RawForm,
    /// How many arguments after the first are columns of numbers.
    pub(super) metrics: usize,
    pub(super) groups: Box<dyn SketchGroups>,
    /// Turns the groups' sketches into the results.
    pub(super) finish: Finish,
}

impl Plan {
    /// Returns the sketches themselves.
    pub(super) fn new<S: Sketch>(empty: S, form: RawForm) -> Self {
        let finish: Finish = Box::new(|sketches| Ok(Arc::new(sketches)));
        Self {
            kind: S::KIND,
            form,
            metrics: 0,
            groups: empty.into_groups(),
            finish,
        }
    }

    fn counting(self, count: fn(&[u8]) -> Result<f64>) -> Self {
        let finish = move |sketches| {
            map_stored::<_, Int64Array>(&sketches, |bytes| Ok(Some(count(bytes)? as i64)))
        };
        Self {
            finish: Box::new(finish),
            ..self
        }
    }

    pub(super) fn measuring(
        self,
        measure: impl Fn(&[u8]) -> Result<Option<f64>> + Send + Sync + 'static,
    ) -> Self {
        let finish = move |sketches| map_stored::<_, Float64Array>(&sketches, &measure);
        Self {
            finish: Box::new(finish),
            ..self
        }
    }
}

type Planner = fn(&Arguments) -> Result<Plan>;

/// An aggregate function whose state is a sketch.
#[derive(Debug)]
pub(super) struct SketchAggregate {
    usage: Usage,
    result: ColumnType,
    plan: Planner,
}

impl SketchAggregate {
    pub(super) fn new(
        usage: &'static str,
        arity: RangeInclusive<usize>,
        result: ColumnType,
        plan: Planner,
    ) -> Self {
        Self {
            usage: Usage::new(usage, arity),
            result,
            plan,
        }
    }

    fn start(&self, call: &AccumulatorArgs) -> SqlResult<ManyGroups> {
        // Over no rows, only the constants evaluate to scalars.
        let no_rows = RecordBatch::new_empty(Arc::new(call.schema.clone()));
        let values = call
            .exprs
            .iter()
            .map(|argument| argument.evaluate(&no_rows));
        let arguments = Arguments {
            values: &values.collect::<SqlResult<Vec<_>>>()?,
            fields: call.expr_fields,
        };
        let plan = (self.plan)(&arguments).map_err(|error| failure(self.name(), error))?;
        let ignores_repeats = matches!(plan.kind, Kind::HyperUnique | Kind::Hll | Kind::Theta);
        if call.is_distinct && !ignores_repeats {
            return Err(failure(
                self.name(),
                Error::invalid("it cannot be called with DISTINCT"),
            ));
        }
        Ok(ManyGroups::new(self.name(), call.expr_fields, plan))
    }
}

impl PartialEq for SketchAggregate {
    fn eq(&self, other: &Self) -> bool {
        self.usage == other.usage
    }
}

impl Eq for SketchAggregate {}

impl Hash for SketchAggregate {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.usage.hash(state);
    }
}

impl AggregateUDFImpl for SketchAggregate {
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
        Ok(self.result.data_type())
    }

    fn return_field(&self, _: &[FieldRef]) -> SqlResult<FieldRef> {
        Ok(Arc::new(self.result.field(self.name(), false)))
    }

    fn default_value(&self, data_type: &DataType) -> SqlResult<ScalarValue> {
        match self.result {
            ColumnType::Long => Ok(ScalarValue::Int64(Some(0))),
            _ => ScalarValue::try_from(data_type),
        }
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn state_fields(&self, call: StateFieldsArgs) -> SqlResult<Vec<FieldRef>> {
        let name = format_state_name(call.name, "sketch");
        Ok(vec![Arc::new(Field::new(name, DataType::Binary, true))])
    }

    fn accumulator(&self, call: AccumulatorArgs) -> SqlResult<Box<dyn Accumulator>> {
        Ok(Box::new(OneGroup::new(self.start(&call)?)))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(
        &self,
        call: AccumulatorArgs,
    ) -> SqlResult<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(self.start(&call)?))
    }
}
