//! The functions that build, merge and question sketches.
//!
//! A sketch is a binary value in Druid's stored form, also as an aggregate's partial state.

mod accumulator;
mod aggregate;
mod arguments;
mod scalar;
#[cfg(test)]
mod tests;
mod variance;

use std::sync::Arc;

use datafusion::error::{DataFusionError, Result};
use datafusion::execution::FunctionRegistry;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};

pub(super) fn register(registry: &mut dyn FunctionRegistry) -> Result<()> {
    for function in aggregate::functions() {
        registry.register_udaf(Arc::new(AggregateUDF::from(function)))?;
    }
    for function in variance::functions() {
        registry.register_udaf(Arc::new(AggregateUDF::from(function)))?;
    }
    for function in scalar::functions() {
        registry.register_udf(Arc::new(ScalarUDF::from(function)))?;
    }
    Ok(())
}

/// Names the function in an error. What the caller could have avoided counts as a mistake in the query.
fn failure(function: &str, error: ovate_segment::Error) -> DataFusionError {
    let message = format!("{}: {error}", function.to_uppercase());
    match error.kind() {
        ovate_segment::ErrorKind::Invalid => DataFusionError::Plan(message),
        _ => DataFusionError::Execution(message),
    }
}
