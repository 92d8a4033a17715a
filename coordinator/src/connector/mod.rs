//! Connectors: the kinds of table that steps read and write.

mod datasources;
mod names;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::physical_plan::ExecutionPlan;
use ovate_common::options::Options;
use ovate_common::{Error, Mode, Registry, Result, Summary};
use ovate_datasource::spec::Input;
use ovate_formats::input::InputPlan;
use ovate_segment::time::Interval;

pub(crate) use self::datasources::{open_datasource, stored_segments};
pub(crate) use self::names::{Source, resolve};
use crate::commit::Begun;
use crate::context::Context;
use crate::table::{SchemaScope, SegmentTable};

/// One kind of table: datasources, files, Delta tables, or a database's tables.
#[async_trait]
pub trait Connector: Send + Sync {
    /// Returns when this connector is asked about a place, among the others.
    fn precedence(&self) -> Precedence;

    /// Returns whether the text of `place` alone makes it this connector's, as a URL scheme may.
    /// Every connector is asked this before any is asked [`owns`](Self::owns).
    fn owns_by_name(&self, _place: &str, _usage: Usage) -> bool {
        false
    }

    /// Returns whether what is stored at `place` is a table of this connector's.
    async fn owns(&self, _context: &Context<'_>, _place: &str, _usage: Usage) -> Result<bool> {
        Ok(false)
    }

    /// Opens the table at `place` for scans.
    async fn open(&self, context: &Context<'_>, place: &str, scope: ScanScope) -> Result<Table>;

    /// Returns how a write reads this connector's tables.
    fn ingestion(&self) -> Ingestion {
        Ingestion::Scan
    }

    /// Adds the columns and splits of `inputs` to the input of a write. It is called only with
    /// [`Ingestion::Splits`], and on the connector with the last precedence first.
    async fn add_splits(
        &self,
        _context: &Context<'_>,
        _inputs: &[Input],
        _options: &Options,
        _plan: &mut InputPlan,
    ) -> Result<()> {
        Err(Error::failed("this kind of table has no splits"))
    }

    /// Returns whether `request` writes to a table of this connector's.
    fn accepts(&self, request: &WriteRequest) -> bool;

    /// Checks the target of a request that it [accepts](Self::accepts), and prepares it for rows.
    async fn begin(&self, context: &Context<'_>, request: WriteRequest) -> Result<Begun>;
}

/// The order in which connectors are asked about a place, or a write.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Precedence {
    /// Tables in a database server.
    Database,
    /// Folders with a log that says which of their files count.
    TableFormat,
    /// Druid's segments.
    Segments,
    /// Any other file or folder.
    Files,
}

/// Where the user wrote a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Usage {
    /// As the source of `read`.
    Read,
    /// As a table in SQL.
    Sql,
    /// As an input of `write`.
    Write,
    /// In the input source of a Druid spec, which names files.
    Spec,
}

/// How a write reads a table that is one of its inputs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ingestion {
    /// As splits of files, which tasks read themselves. Such inputs can be combined.
    Splits,
    /// By a scan of the columns that the write uses.
    Scan,
    /// As `SELECT *` would, so that metrics stay metrics.
    Query,
}

/// The times that a scan of segments covers. Other tables ignore it.
#[derive(Clone, Copy)]
pub struct ScanScope {
    pub(crate) interval: Option<Interval>,
    pub(crate) schema: SchemaScope,
    /// Whether one task reads all the segments, in time order.
    pub(crate) in_order: bool,
}

/// An open table.
pub struct Table {
    /// The table's name in messages. It holds no secret.
    pub(crate) name: String,
    pub(crate) provider: Arc<dyn TableProvider>,
    /// The provider, if the table is made of segments.
    pub(crate) segments: Option<Arc<SegmentTable>>,
}

impl Table {
    /// Creates a table that `provider` scans. `name` is for messages, so it must hold no secret.
    pub fn new(name: impl ToString, provider: impl TableProvider + 'static) -> Self {
        Self {
            name: name.to_string(),
            provider: Arc::new(provider),
            segments: None,
        }
    }
}

/// A step's request to store rows.
pub enum WriteRequest {
    /// A `write` step, which builds segments.
    Ingest(Box<ovate_proto::Write>),
    /// The `--output` of a `read` or `sql` step.
    Export(Export),
}

/// A query's result, and where it goes.
pub struct Export {
    /// A folder or a URL. It may hold a secret.
    pub target: String,
    /// The value of `--format`.
    pub format: String,
    /// What to do if the target has rows.
    pub mode: Mode,
    /// The plan that gives the rows.
    pub rows: Arc<dyn ExecutionPlan>,
    /// The columns of the rows, with their labels.
    pub schema: SchemaRef,
}

impl WriteRequest {
    /// Returns the export that is requested, if one is.
    pub fn as_export(&self) -> Option<&Export> {
        match self {
            Self::Export(export) => Some(export),
            Self::Ingest(_) => None,
        }
    }

    /// Returns the export that is requested, or fails.
    pub fn into_export(self) -> Result<Export> {
        match self {
            Self::Export(export) => Ok(export),
            Self::Ingest(_) => Err(Error::failed("only a datasource takes segments")),
        }
    }
}

/// The connectors of a build.
#[derive(Clone)]
pub struct Connectors(Registry<dyn Connector>);

impl Connectors {
    /// Returns the connector of datasources alone. The others are crates of their own.
    pub(crate) fn builtin() -> Self {
        let mut connectors = Self(Registry::new("connector"));
        connectors.register("datasources", datasources::Datasources);
        connectors
    }

    /// Adds a connector, in place of any other of that name.
    pub fn register(&mut self, name: &str, connector: impl Connector + 'static) {
        self.0.register(name, Arc::new(connector));
    }

    fn by_precedence(&self) -> Vec<&dyn Connector> {
        let mut connectors: Vec<&dyn Connector> = self.0.iter().map(|(_, it)| &**it).collect();
        connectors.sort_by_key(|it| it.precedence());
        connectors
    }
}

/// Runs a write or an export, from its beginning to its commit or abort.
pub(crate) async fn write(context: &Context<'_>, request: WriteRequest) -> Result<Summary> {
    let connectors = context.plugins.connectors.by_precedence();
    let connector = connectors.into_iter().find(|it| it.accepts(&request));
    let connector = connector.ok_or_else(|| Error::usage("no connector writes this output"))?;
    let begun = connector.begin(context, request).await?;
    begun.finish(context).await
}
