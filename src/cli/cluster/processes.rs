//! `ovate coordinator` and `ovate executor`.

use std::sync::Arc;

use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_coordinator::service::{self, CoordinatorConfig};
use ovate_executor::Worker;
use ovate_executor::process::{self, ExecutorConfig};
use ovate_proto::connection;

use super::{args, logging};
use crate::Ovate;
use crate::cli::args::Setup;
use crate::cli::signals::cancel_on_signal;

pub(crate) fn coordinator(args: args::Coordinator, plugins: Ovate) -> Result<()> {
    let args::Coordinator { listen, setup, log } = args;
    logging::start(&log, setup.quiet);
    let config = CoordinatorConfig {
        listen,
        warehouse: setup.warehouse()?,
        options: own_options(&setup)?,
    };
    let worker = Worker::new(plugins.executor, Options::default(), setup.limits());
    setup.block_on(async {
        service::serve(
            config,
            Arc::new(plugins.coordinator),
            worker,
            cancel_on_signal()?,
        )
        .await
    })
}

pub(crate) fn executor(args: args::Executor, plugins: Ovate) -> Result<()> {
    let setup = &args.setup;
    logging::start(&args.log, setup.quiet);
    let config = ExecutorConfig {
        coordinator: connection::endpoint(&args.coordinator).map_err(Error::usage)?,
        listen: args.listen,
        shuffle_port: args.shuffle_port.unwrap_or(0),
        advertise: args.advertise,
    };
    let worker = Worker::in_cluster(plugins.executor, own_options(setup)?, setup.limits());
    setup.block_on(async { process::run(&config, &worker, cancel_on_signal()?).await })
}

fn own_options(setup: &Setup) -> Result<Options> {
    let options = setup.options()?;
    for warning in options.warnings() {
        tracing::warn!("{warning}");
    }
    Ok(options)
}
