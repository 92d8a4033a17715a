//! What one step works with: its options, and the catalog, storage and executors that they lead to.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::execution::{SendableRecordBatchStream, SessionStateBuilder};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::{SessionConfig, SessionContext};
use ovate_common::options::Options;
use ovate_common::{Error, Event, Mode, Result, TypeMap, keys, same_name};
use ovate_datasource::catalog::{Catalog, CatalogPools};
use ovate_executor::{Inventory, from_datafusion, functions, records};
use ovate_proto::Step;
use ovate_segment::time::Interval;
use ovate_storage::{Location, Storage};
use serde::de::DeserializeOwned;
use tokio::sync::{Mutex, OnceCell};

use crate::backend::Backend;
use crate::job::JobContext;
use crate::needs::Plugin;
use crate::nodes::NodeMaker;
use crate::plugins::CoordinatorPlugins;
use crate::services::Services;

/// The SQL catalog, and the schema in it, that hold the datasources. Druid calls both so.
pub const NAMESPACE: &str = "druid";

/// The options, storage, catalog and executors of one step.
pub struct Context<'a> {
    /// The plugins of this process.
    pub plugins: &'a CoordinatorPlugins,
    /// Where plans run.
    pub backend: &'a dyn Backend,
    /// The job that the step belongs to.
    pub job: &'a JobContext,
    /// The step's options, over those of this process.
    pub options: Options,
    /// Deep storage, with those options.
    pub storage: Storage,
    /// Where relative paths start.
    pub folder: PathBuf,
    pub(crate) warehouse: &'a Path,
    catalog_pools: &'a CatalogPools,
    catalog: OnceCell<Catalog>,
    executors: OnceCell<Vec<Inventory>>,
    session: OnceCell<SessionContext>,
    state: TypeMap,
    warned: Mutex<HashSet<String>>,
}

impl<'a> Context<'a> {
    pub(crate) async fn new(
        services: &'a Services,
        step: &Step,
        job: &'a JobContext,
    ) -> Result<Self> {
        let folder = match step.working_directory.as_str() {
            "" => std::env::current_dir()?,
            given => given.into(),
        };
        let given = Options::from_pairs(&step.options)?.relative_to(&folder);
        for warning in given.warnings() {
            job.warn(warning).await;
        }
        let options = services.options_for(&given)?;
        let plugins = &*services.plugins;
        Ok(Self {
            storage: Storage::new(&plugins.storages, &options, &plugins.providers),
            plugins,
            backend: &*services.backend,
            warehouse: &services.warehouse,
            catalog_pools: &services.catalog_pools,
            job,
            options,
            folder,
            state: TypeMap::default(),
            catalog: OnceCell::new(),
            executors: OnceCell::new(),
            session: OnceCell::new(),
            warned: Mutex::default(),
        })
    }

    /// The datasource that `--table`, or else the `table` option, names.
    pub(crate) fn table(&self, flag: Option<String>) -> Result<String> {
        let table = flag.or_else(|| self.options.value(&keys::TABLE).map(Into::into));
        table.ok_or_else(|| Error::usage("name the datasource with `--table`"))
    }

    /// Parses a path or a URL, and fails if the job may not reach it.
    pub fn location(&self, text: &str) -> Result<Location> {
        let location = Location::parse(text, &self.folder)?;
        self.storage.check_allowed(&location)?;
        Ok(location)
    }

    /// Shows each warning that this step has not shown yet.
    pub async fn warn_all(&self, warnings: &[String]) {
        for warning in warnings {
            if self.warned.lock().await.insert(warning.clone()) {
                self.job.warn(warning).await;
            }
        }
    }

    pub(crate) async fn catalog(&self) -> Result<&Catalog> {
        let open = || async {
            let plugins = self.plugins;
            let catalog = Catalog::new(
                &plugins.catalogs,
                &self.options,
                self.warehouse,
                &plugins.providers,
            )?
            .sharing(self.catalog_pools);
            self.warn_all(catalog.warnings()).await;
            Ok(match self.backend.waits_for_catalog() {
                true => catalog.patient(),
                false => catalog,
            })
        };
        self.catalog.get_or_try_init(open).await
    }

    /// Returns each executor's plugins. Fails if one lacks a config provider that the step uses.
    pub(crate) async fn executors(&self) -> Result<&[Inventory]> {
        let ask = || async {
            let executors = self.backend.executors(self.job).await?;
            let options = self.options.for_executors();
            for (key, provider) in options.providers() {
                // A plugin's own setting may be an object whose `type` is no provider's name.
                let is_provider = self
                    .plugins
                    .providers
                    .names()
                    .any(|it| same_name(it, &provider))
                    || executors
                        .iter()
                        .flat_map(|it| &it.providers)
                        .any(|it| same_name(it, &provider));
                if is_provider || !key.starts_with("plugin.") {
                    Plugin::ConfigProvider.require(&provider, &executors)?;
                }
            }
            Ok::<_, Error>(executors)
        };
        Ok(self.executors.get_or_try_init(ask).await?)
    }

    /// Fails unless every executor holds the plugin `name`.
    pub async fn require(&self, plugin: Plugin, name: &str) -> Result<()> {
        plugin.require(name, self.executors().await?)
    }

    /// Returns state that a connector keeps for as long as this step runs.
    pub fn state<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        self.state.get()
    }

    pub(crate) async fn session(&self) -> Result<&SessionContext> {
        let start = || async {
            self.executors().await?;
            let config = self.backend.session_config().await?;
            let builder = SessionStateBuilder::new().with_config(with_druid_defaults(config));
            let mut state = builder.with_default_features().build();
            functions::register_all(&mut state).map_err(from_datafusion)?;
            Ok(SessionContext::new_with_state(state))
        };
        self.session.get_or_try_init(start).await
    }

    /// How many tasks a stage should have.
    pub async fn parallelism(&self) -> Result<usize> {
        Ok(self.session().await?.copied_config().target_partitions())
    }

    /// Returns the maker of this step's plan nodes.
    pub fn nodes(&self) -> NodeMaker {
        NodeMaker {
            options: self.options.clone(),
            worker: Arc::clone(self.backend.worker()),
        }
    }

    pub(crate) async fn execute(
        &self,
        plan: Arc<dyn ExecutionPlan>,
    ) -> Result<SendableRecordBatchStream> {
        self.backend
            .execute(plan, self.session().await?, self.job)
            .await
    }

    /// Runs a plan whose tasks report records, and gathers them.
    pub async fn gather<T: DeserializeOwned>(
        &self,
        plan: Arc<dyn ExecutionPlan>,
    ) -> Result<Vec<T>> {
        let (backend, session) = (self.backend, self.session().await?);
        let mut gathered = Vec::new();
        for batch in backend.collect(plan, session, self.job).await? {
            gathered.extend(records::decode(&batch)?);
        }
        Ok(gathered)
    }

    /// Sends columns that the coordinator computed as the step's result.
    pub(crate) async fn answer(&self, columns: Vec<(&str, ArrayRef)>) -> Result<()> {
        /// Keeps each message well under the limit of a call.
        const ROWS_AT_ONCE: usize = 1024;
        let columns = columns
            .into_iter()
            .map(|(name, values)| (name, values, true));
        let rows = RecordBatch::try_from_iter_with_nullable(columns)?;
        self.job.send(Event::Schema(rows.schema())).await?;
        for start in (0..rows.num_rows()).step_by(ROWS_AT_ONCE) {
            let part = rows.slice(start, ROWS_AT_ONCE.min(rows.num_rows() - start));
            self.job.send(Event::Rows(part)).await?;
        }
        Ok(())
    }
}

fn with_druid_defaults(mut config: SessionConfig) -> SessionConfig {
    let options = config.options_mut();
    options.sql_parser.enable_ident_normalization = false;
    options.sql_parser.map_string_types_to_utf8view = false;
    // Round-robin partitioning would lose the stored order of a single segment.
    options.optimizer.enable_round_robin_repartition = false;
    options.optimizer.repartition_file_scans = false;
    config.with_default_catalog_and_schema(NAMESPACE, NAMESPACE)
}

/// The value of `--interval`.
pub(crate) fn interval(flag: Option<&str>) -> Result<Option<Interval>> {
    let parsed = flag.map(str::parse::<Interval>).transpose();
    parsed.map_err(|error| Error::usage(error).at("`--interval`"))
}

/// The value of `--mode`. One from a newer client is refused, not taken for the default.
pub(crate) fn mode(number: i32) -> Result<Mode> {
    use ovate_proto::Mode as Sent;
    Ok(
        match Sent::try_from(number).map_err(|it| Error::usage(it).at("the mode"))? {
            Sent::Unspecified | Sent::ErrorIfExists => Mode::ErrorIfExists,
            Sent::Ignore => Mode::Ignore,
            Sent::Overwrite => Mode::Overwrite,
            Sent::Append => Mode::Append,
        },
    )
}
