//! What one step works with: its options, and the catalog, storage and executors that they lead to.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::execution::{SendableRecordBatchStream, SessionStateBuilder};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::{SessionConfig, SessionContext};
use ovate_common::options::Options;
use ovate_common::{Error, Event, Mode, Result, keys, same_name};
use ovate_datasource::catalog::Catalog;
use ovate_datasource::spec::Input;
use ovate_executor::operators::Operation;
use ovate_executor::{Inventory, OperatorExec, Worker, from_datafusion, functions, records};
use ovate_formats::input::{self, InputPlan};
use ovate_proto::Step;
use ovate_segment::time::Interval;
use ovate_storage::{Location, Storage};
use serde::de::DeserializeOwned;
use tokio::sync::{Mutex, OnceCell};

use crate::engine::Engine;
use crate::external::delta;
use crate::job::JobContext;
use crate::needs::Plugin;

/// The SQL catalog, and the schema in it, that hold the datasources. Druid calls both so.
pub const NAMESPACE: &str = "druid";

pub(crate) struct Context<'a> {
    pub(crate) engine: &'a Engine,
    pub(crate) job: &'a JobContext,
    pub(crate) options: Options,
    pub(crate) storage: Storage,
    /// Where relative paths start.
    pub(crate) folder: PathBuf,
    pub(crate) delta_snapshots: delta::Snapshots,
    catalog: OnceCell<Catalog>,
    executors: OnceCell<Vec<Inventory>>,
    session: OnceCell<SessionContext>,
    warned: Mutex<HashSet<String>>,
}

/// Makes our nodes for one step's plans.
#[derive(Clone)]
pub(crate) struct NodeMaker {
    options: Options,
    worker: Arc<Worker>,
}

impl NodeMaker {
    pub(crate) fn on(
        &self,
        input: Arc<dyn ExecutionPlan>,
        operation: Operation,
    ) -> Arc<dyn ExecutionPlan> {
        Arc::new(OperatorExec::new(
            operation,
            input,
            &self.options,
            &self.worker,
        ))
    }
}

impl<'a> Context<'a> {
    pub(crate) async fn new(engine: &'a Engine, step: &Step, job: &'a JobContext) -> Result<Self> {
        let folder = match step.working_directory.as_str() {
            "" => std::env::current_dir()?,
            given => given.into(),
        };
        let given = Options::from_pairs(&step.options)?.relative_to(&folder);
        for warning in given.warnings() {
            job.warn(warning).await;
        }
        let options = engine.options_for(&given)?;
        let plugins = &engine.plugins;
        Ok(Self {
            storage: Storage::new(&plugins.storages, &options, &plugins.providers),
            engine,
            job,
            options,
            folder,
            delta_snapshots: delta::Snapshots::default(),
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

    pub(crate) fn location(&self, text: &str) -> Result<Location> {
        let location = Location::parse(text, &self.folder)?;
        self.storage.check_allowed(&location)?;
        Ok(location)
    }

    /// Says each once, though a query may be planned twice.
    pub(crate) async fn warn_all(&self, warnings: &[String]) {
        for warning in warnings {
            if self.warned.lock().await.insert(warning.clone()) {
                self.job.warn(warning).await;
            }
        }
    }

    pub(crate) async fn catalog(&self) -> Result<&Catalog> {
        let open = || async {
            let Engine {
                plugins, warehouse, ..
            } = self.engine;
            let catalog = Catalog::new(
                &plugins.connectors,
                &self.options,
                warehouse,
                &plugins.providers,
            )?
            .sharing(&self.engine.catalog_pools);
            self.warn_all(catalog.warnings()).await;
            Ok(match self.engine.backend.waits_for_catalog() {
                true => catalog.patient(),
                false => catalog,
            })
        };
        self.catalog.get_or_try_init(open).await
    }

    /// What the executors hold, once they are known to hold the step's config providers.
    pub(crate) async fn executors(&self) -> Result<&[Inventory]> {
        let ask = || async {
            let executors = self.engine.backend.executors(self.job).await?;
            let options = self.options.for_executors();
            for (key, provider) in options.providers() {
                // A plugin's own setting may be an object whose `type` is no provider's name.
                let is_provider = self
                    .engine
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

    pub(crate) async fn require(&self, plugin: Plugin, name: &str) -> Result<()> {
        plugin.require(name, self.executors().await?)
    }

    /// Finds the files and Delta tables that `inputs` name, and their columns.
    pub(crate) async fn plan_input(
        &self,
        inputs: &[Input],
        options: &Options,
    ) -> Result<InputPlan> {
        let (mut files, mut tables) = (Vec::new(), Vec::new());
        for input in inputs {
            match delta::find(self, &input.name).await? {
                Some(table) => tables.push(table),
                None => files.push(input.clone()),
            }
        }
        let splits = self.parallelism().await?;
        let mut plan = match files.is_empty() && !tables.is_empty() {
            true => InputPlan::default(),
            false => input::plan(&files, &self.folder, options, &self.storage, splits).await?,
        };
        for table in &tables {
            delta::add_to(&mut plan, self, table, options).await?;
        }
        for input in &files {
            self.require(Plugin::DeepStorage, self.location(&input.name)?.scheme())
                .await?;
        }
        Ok(plan)
    }

    pub(crate) async fn session(&self) -> Result<&SessionContext> {
        let start = || async {
            self.executors().await?;
            let config = self.engine.backend.session_config().await?;
            let builder = SessionStateBuilder::new().with_config(as_druid_does(config));
            let mut state = builder.with_default_features().build();
            functions::register_all(&mut state).map_err(from_datafusion)?;
            Ok(SessionContext::new_with_state(state))
        };
        self.session.get_or_try_init(start).await
    }

    /// How many tasks a stage should have.
    pub(crate) async fn parallelism(&self) -> Result<usize> {
        Ok(self.session().await?.copied_config().target_partitions())
    }

    pub(crate) fn nodes(&self) -> NodeMaker {
        NodeMaker {
            options: self.options.clone(),
            worker: Arc::clone(self.engine.backend.worker()),
        }
    }

    pub(crate) async fn execute(
        &self,
        plan: Arc<dyn ExecutionPlan>,
    ) -> Result<SendableRecordBatchStream> {
        self.engine
            .backend
            .execute(plan, self.session().await?, self.job)
            .await
    }

    /// Runs a plan whose tasks report records, and gathers them.
    pub(crate) async fn gather<T: DeserializeOwned>(
        &self,
        plan: Arc<dyn ExecutionPlan>,
    ) -> Result<Vec<T>> {
        let (backend, session) = (&self.engine.backend, self.session().await?);
        let mut gathered = Vec::new();
        for batch in backend.collect(plan, session, self.job).await? {
            gathered.extend(records::decode(&batch)?);
        }
        Ok(gathered)
    }

    /// Answers with a listing that was made here.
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

fn as_druid_does(mut config: SessionConfig) -> SessionConfig {
    let options = config.options_mut();
    options.sql_parser.enable_ident_normalization = false;
    options.sql_parser.map_string_types_to_utf8view = false;
    // Dealing batches out in turn would lose the stored order of a single segment.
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
