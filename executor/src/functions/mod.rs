//! Druid's SQL functions, for DataFusion.

mod distinct_from;
mod json;
mod multi_value;
mod multi_value_match;
mod nesting;
mod plain;
mod sketch;
mod syntax;
#[cfg(test)]
mod tests;
mod time;
mod time_constants;

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::FunctionRegistry;

pub use syntax::{parse_expression, parse_statement};

/// Adds every built-in function. Planners and executors both call it.
pub fn register_all(registry: &mut dyn FunctionRegistry) -> Result<()> {
    let plain = [
        json::functions(),
        time::functions(),
        multi_value::functions(),
    ];
    for function in plain.into_iter().flatten() {
        registry.register_udf(function.into_udf())?;
    }
    multi_value_match::register(registry)?;
    registry.register_function_rewrite(Arc::new(time_constants::TimeComparisons))?;
    sketch::register(registry)
}
