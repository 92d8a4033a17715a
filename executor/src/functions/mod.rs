//! Druid's SQL functions, for DataFusion.

use datafusion::error::Result;
use datafusion::execution::FunctionRegistry;

/// Adds every built-in function. Planners and executors both call it.
pub fn register_all(_registry: &mut dyn FunctionRegistry) -> Result<()> {
    Ok(())
}
