//! The variance functions: DataFusion's own over numbers, and ours over stored variances.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::error::Result;
use datafusion::functions_aggregate::stddev::{stddev_pop_udaf, stddev_udaf};
use datafusion::functions_aggregate::variance::{var_pop_udaf, var_samp_udaf};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, Signature,
};
use ovate_segment::ColumnType;
use ovate_segment::sketch::{RawForm, Sketch, Variance};

use super::aggregate::{Plan, SketchAggregate};

pub(super) fn functions() -> [VarianceFunction; 4] {
    let function = |usage, numbers: Arc<AggregateUDF>, plan| {
        let stored = SketchAggregate::new(usage, 1..=1, ColumnType::Double, plan);
        // Taking over every name of DataFusion's function leaves none to bring it back under ours.
        let names = numbers
            .aliases()
            .iter()
            .map(String::as_str)
            .chain([numbers.name()]);
        let aliases = names
            .filter(|name| *name != stored.name())
            .map(str::to_owned)
            .collect();
        VarianceFunction {
            aliases,
            numbers,
            stored,
        }
    };
    [
        function("VARIANCE(expr)", var_samp_udaf(), |_| {
            Ok(merging(Variance::of_sample))
        }),
        function("VAR_POP(expr)", var_pop_udaf(), |_| {
            Ok(merging(Variance::of_population))
        }),
        function("STDDEV(expr)", stddev_udaf(), |_| {
            Ok(merging(|all| all.of_sample().map(f64::sqrt)))
        }),
        function("STDDEV_POP(expr)", stddev_pop_udaf(), |_| {
            Ok(merging(|all| all.of_population().map(f64::sqrt)))
        }),
    ]
}

fn merging(measure: fn(&Variance) -> Option<f64>) -> Plan {
    Plan::new(Variance::default(), RawForm::Numbers)
        .measuring(move |bytes| Ok(measure(&Variance::read(bytes)?)))
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct VarianceFunction {
    aliases: Vec<String>,
    numbers: Arc<AggregateUDF>,
    stored: SketchAggregate,
}

impl VarianceFunction {
    fn over(&self, arguments: &[FieldRef]) -> &dyn AggregateUDFImpl {
        match arguments {
            [field] if field.data_type().is_binary() => &self.stored,
            _ => self.numbers.inner().as_ref(),
        }
    }
}

impl AggregateUDFImpl for VarianceFunction {
    fn name(&self) -> &str {
        self.stored.name()
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &Signature {
        self.stored.signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        let types = self.stored.coerce_types(types)?;
        Ok(if types[0].is_binary() {
            types
        } else {
            vec![DataType::Float64]
        })
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Float64)
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        self.over(call.input_fields).state_fields(call)
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.over(call.expr_fields).accumulator(call)
    }

    fn groups_accumulator_supported(&self, call: AccumulatorArgs) -> bool {
        self.over(call.expr_fields)
            .groups_accumulator_supported(call)
    }

    fn create_groups_accumulator(
        &self,
        call: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        self.over(call.expr_fields).create_groups_accumulator(call)
    }
}
