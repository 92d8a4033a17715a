//! `ovate coordinator` and `ovate executor`.

use std::net::SocketAddr;
use std::sync::Arc;

use ovate_cluster::{
    CoordinatorConfig, ExecutorConfig, JobLimits, NodeTls, run_coordinator, run_executor,
};
use ovate_common::certs::Role;
use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_executor::Worker;

use super::{args, logging};
use crate::Ovate;
use crate::cli::args::Setup;
use crate::cli::signals::cancel_on_signal;

const SHORTEST_TOKEN: usize = 16;

pub(crate) fn coordinator(args: args::Coordinator, plugins: Ovate) -> Result<()> {
    let setup = &args.setup;
    logging::start(&args.log, setup.quiet);
    let options = own_options(setup)?;
    if let Some(warning) = options.missing_database_warning() {
        tracing::warn!("{warning}");
    }
    let tls = args.security.check(args.listen, Role::Coordinator)?;
    let security = match (tls, super::token(args.security.tls.as_deref(), &options)?) {
        (Some(tls), Some(token)) if token.len() >= SHORTEST_TOKEN => Some((tls, token)),
        (None, None) => None,
        (Some(_), _) => {
            return Err(Error::usage(format!(
                "the token must have {SHORTEST_TOKEN} characters or more; `ovate certs` makes one"
            )));
        }
        (None, Some(_)) => {
            return Err(Error::usage(
                "`cluster.token` protects nothing without TLS; give --tls DIR, or leave it out",
            ));
        }
    };
    let config = CoordinatorConfig {
        listen: args.listen,
        advertise: args.advertise,
        security,
        warehouse: setup.warehouse()?,
        options,
        limits: JobLimits {
            running: args.max_jobs.get().into(),
            queued: args.max_queued.into(),
            request_bytes: args.max_request_size.as_u64() as usize,
            keep: args.keep_jobs,
        },
    };
    let worker = Worker::new(plugins.executor, Options::default(), setup.limits());
    setup.block_on(async {
        run_coordinator(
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
        tls: args.security.check(args.listen, Role::Executor)?,
        coordinators: args.coordinator,
        listen: args.listen,
        shuffle_port: args.shuffle_port.unwrap_or(0),
        advertise: args.advertise,
    };
    let worker =
        Worker::checking_local_paths(plugins.executor, own_options(setup)?, setup.limits());
    setup.block_on(async { run_executor(&config, &worker, cancel_on_signal()?).await })
}

impl args::Security {
    /// The process's certificates. Without any, it may listen only on loopback unless told.
    fn check(&self, listen: SocketAddr, role: Role) -> Result<Option<NodeTls>> {
        match &self.tls {
            Some(folder) => return NodeTls::load(folder, role).map(Some),
            None if listen.ip().to_canonical().is_loopback() => {}
            None if self.insecure => {
                tracing::warn!("there is no authentication: whoever reaches {listen} can run jobs");
            }
            None => {
                return Err(Error::usage(format!(
                    "{} is open to other machines; make certificates with `ovate certs DIR` and \
                     give --tls DIR, or give --insecure",
                    listen.ip()
                )));
            }
        }
        Ok(None)
    }
}

fn own_options(setup: &Setup) -> Result<Options> {
    let options = setup.options()?;
    for warning in options.warnings() {
        tracing::warn!("{warning}");
    }
    Ok(options)
}
