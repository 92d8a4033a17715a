//! Scalar functions that are a name, a result type and a function over columns.

use std::hash::{Hash, Hasher};
use std::ops::RangeInclusive;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{ScalarValue, internal_err, plan_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ExprSchemable, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility,
};
use ovate_segment::{ColumnType, Error};

/// The outcome of a function's body.
pub(super) type Outcome<T = ArrayRef> = ovate_segment::Result<T>;

#[derive(Debug, Clone)]
pub(super) struct PlainFunction {
    name: String,
    usage: &'static str,
    arity: RangeInclusive<usize>,
    result: fn(&ReturnFieldArgs) -> Outcome<Field>,
    body: fn(&Call) -> Outcome,
    expand: fn(&[Expr]) -> Option<Expr>,
    json: JsonArgument,
    signature: Signature,
}

/// How a function learns that its first argument is JSON text.
///
/// A plan that travels to an executor loses the labels of computed columns. So while the label is
/// still there, a call is replaced by one of a twin that needs none.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum JsonArgument {
    Irrelevant,
    IfLabelled,
    Always,
}

impl PlainFunction {
    /// `usage` gives the name and the arguments, as in `TIME_PARSE(text[, pattern[, zone]])`.
    pub(super) fn new(
        usage: &'static str,
        result: fn(&ReturnFieldArgs) -> Outcome<Field>,
        body: fn(&Call) -> Outcome,
    ) -> Self {
        let before = |end: char| usage.split(end).next().unwrap_or(usage);
        let count = |arguments: &str| arguments.split(',').count();
        Self {
            name: before('(').to_lowercase(),
            usage,
            arity: count(before('['))..=count(usage),
            result,
            body,
            expand: |_| None,
            json: JsonArgument::Irrelevant,
            signature: Signature::variadic_any(Volatility::Immutable),
        }
    }

    /// Lets the optimizer replace a call by an expression that it understands.
    pub(super) fn expanding(self, expand: fn(&[Expr]) -> Option<Expr>) -> Self {
        Self { expand, ..self }
    }

    /// The function and its twin, for one whose first argument may be JSON.
    pub(super) fn reading_json(self) -> [Self; 2] {
        [
            self.twin(),
            Self {
                json: JsonArgument::IfLabelled,
                ..self
            },
        ]
    }

    fn twin(&self) -> Self {
        Self {
            name: format!("{}_of_json", self.name),
            json: JsonArgument::Always,
            ..self.clone()
        }
    }

    pub(super) fn into_udf(self) -> Arc<ScalarUDF> {
        Arc::new(ScalarUDF::new_from_impl(self))
    }

    fn explain(&self, error: Error) -> String {
        let name = self.usage.split('(').next().unwrap_or(self.usage);
        error.at(name).to_string()
    }
}

impl PartialEq for PlainFunction {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for PlainFunction {}

impl Hash for PlainFunction {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl ScalarUDFImpl for PlainFunction {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        internal_err!("`{}` gives a field, not a bare type", self.name)
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        if !self.arity.contains(&args.arg_fields.len()) {
            return plan_err!("wrong number of arguments; call it as {}", self.usage);
        }
        let field =
            (self.result)(&args).map_err(|error| DataFusionError::Plan(self.explain(error)))?;
        Ok(Arc::new(field.with_name(&self.name).with_nullable(true)))
    }

    fn simplify(&self, args: Vec<Expr>, context: &SimplifyContext) -> Result<ExprSimplifyResult> {
        if self.json == JsonArgument::IfLabelled
            && let Some(Ok((_, first))) = args.first().map(|first| first.to_field(context.schema()))
            && ColumnType::of(&first).is_ok_and(|stated| stated.is_json())
            && first.data_type().is_string()
        {
            return Ok(ExprSimplifyResult::Simplified(
                self.twin().into_udf().call(args),
            ));
        }
        Ok(match (self.expand)(&args) {
            Some(expanded) => ExprSimplifyResult::Simplified(expanded),
            None => ExprSimplifyResult::Original(args),
        })
    }

    fn invoke_with_args(&self, mut args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        if self.json == JsonArgument::Always {
            args.arg_fields[0] = Arc::new(ColumnType::json().field("", false));
        }
        let column = (self.body)(&Call(args))
            .map_err(|error| DataFusionError::Execution(self.explain(error)))?;
        Ok(ColumnarValue::Array(column))
    }
}

/// The arguments of one call, for one batch.
pub(super) struct Call(ScalarFunctionArgs);

impl Call {
    pub(super) fn rows(&self) -> usize {
        self.0.number_rows
    }

    pub(super) fn field(&self, index: usize) -> &Field {
        &self.0.arg_fields[index]
    }

    pub(super) fn column(&self, index: usize) -> Outcome {
        let argument = self.0.args.get(index);
        argument
            .ok_or_else(|| Error::invalid("an argument is missing"))?
            .to_array(self.rows())
            .map_err(|error| Error::invalid(error.to_string()))
    }

    pub(super) fn texts(&self, index: usize) -> Outcome<StringArray> {
        Ok(cast(&self.column(index)?, &DataType::Utf8)?
            .as_string()
            .clone())
    }

    /// An argument that is the same for all rows. `None` if it is null or left out.
    pub(super) fn constant(&self, index: usize, what: &str) -> Outcome<Option<&ScalarValue>> {
        match self.0.args.get(index) {
            Some(ColumnarValue::Array(_)) => {
                Err(Error::invalid(format!("the {what} must be a constant")))
            }
            Some(ColumnarValue::Scalar(value)) if !value.is_null() => Ok(Some(value)),
            _ => Ok(None),
        }
    }

    pub(super) fn constant_text(&self, index: usize, what: &str) -> Outcome<Option<&str>> {
        match self.constant(index, what)? {
            Some(value) => value
                .try_as_str()
                .ok_or_else(|| Error::invalid(format!("the {what} must be a string"))),
            None => Ok(None),
        }
    }
}
