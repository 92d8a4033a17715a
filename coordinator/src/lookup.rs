//! Reads the catalog and plans queries outside any step, for the web page and for Flight SQL.

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::prelude::DataFrame;
use ovate_common::Result;
use ovate_common::options::Options;
use ovate_datasource::catalog::Catalog;
use ovate_proto::Step;

use crate::context::Context;
use crate::engine::Engine;
use crate::job::JobContext;
use crate::query;
use crate::table::{Datasource, SchemaScope, SegmentTable};

/// A read-only view of what a step with no options of its own would see.
pub struct Lookup<'a> {
    context: Context<'a>,
}

impl<'a> Lookup<'a> {
    /// Opens a view with the engine's options. Warnings go to `job`.
    pub async fn new(engine: &'a Engine, job: &'a JobContext) -> Result<Self> {
        let context = Context::new(&engine.services, &Step::default(), job).await?;
        Ok(Self { context })
    }

    /// The options in effect.
    pub fn options(&self) -> &Options {
        &self.context.options
    }

    /// The catalog that the options name.
    pub async fn catalog(&self) -> Result<&Catalog> {
        self.context.catalog().await
    }

    /// Waits until there is an executor, and fails if none comes.
    pub async fn wait_for_executors(&self) -> Result<()> {
        self.context.executors().await.map(drop)
    }

    /// Plans a query as the `sql` step does, without running it.
    pub async fn plan(&self, query: &str) -> Result<DataFrame> {
        query::plan(&self.context, query, None).await
    }

    /// The columns of a datasource. This opens its segments.
    pub async fn schema_of(&self, datasource: &str) -> Result<SchemaRef> {
        let found = Datasource::find(&self.context, None, Some(datasource.into()), None).await?;
        let table = SegmentTable::new(&self.context, found, SchemaScope::Interval).await?;
        Ok(table.schema())
    }
}
