//! The coordinator process: it waits to lead, and then serves clients and executors on one port.

mod caller;
mod flight_sql;
mod front;
mod grpc;
mod guard;
mod job;
mod jobs;
mod lookup;
mod port;
mod records;
mod run;
mod submission;
mod web;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_coordinator::{CoordinatorPlugins, Engine};
use ovate_executor::Worker;
use ovate_proto::connection::MAX_MESSAGE_BYTES;
use ovate_proto::jobs_server::JobsServer;
use ovate_proto::members_server::MembersServer;
use ovate_storage::access::{self, Places};
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;
use tonic::service::interceptor::InterceptedService;
use tracing::{info, warn};

use self::front::Front;
use self::grpc::{JobService, admit_client, admit_executor};
use self::guard::Guard;
use self::jobs::Jobs;
use crate::keys;
use crate::net::{listen, url_host};
use crate::scheduler::Cluster;
use crate::threads::WorkThreads;
use crate::tls::NodeTls;

/// How long a stopping coordinator stays up, for its last answers to arrive.
const LINGER: Duration = Duration::from_millis(200);

/// Where a coordinator listens, and what it works with.
pub struct CoordinatorConfig {
    /// The address for both clients and executors. Port 0 picks a free one.
    pub listen: SocketAddr,
    /// The host by which the others reach this process, as a URL would have it.
    pub advertise: Option<String>,
    /// Its certificates, and the token that clients must show. Without them, nobody is checked.
    pub security: Option<(NodeTls, String)>,
    /// Holds the job records unless etcd does, and the embedded catalog and storage if in use.
    pub warehouse: PathBuf,
    /// The options of every job that does not set them itself.
    pub options: Options,
    /// The limits on jobs.
    pub limits: JobLimits,
}

/// A coordinator's limits on jobs.
#[derive(Debug, Clone, Copy)]
pub struct JobLimits {
    /// The most jobs that run at once.
    pub running: usize,
    /// The most jobs that wait in the queue.
    pub queued: usize,
    /// The largest submission, in bytes.
    pub request_bytes: usize,
    /// How long a job's record is kept after its end.
    pub keep: Duration,
}

/// Serves until `stop` is cancelled. Jobs that are running then are left to the next leader.
pub async fn run_coordinator(
    mut config: CoordinatorConfig,
    plugins: Arc<CoordinatorPlugins>,
    worker: Arc<Worker>,
    stop: CancellationToken,
) -> Result<()> {
    let incoming = listen(config.listen)?;
    let url = config.url(incoming.local_addr()?.port())?;
    let guard = config.guard();
    if !matches!(guard, Guard::Loopback { .. }) {
        access::allow_places(&mut config.options, [])?;
    }
    Places::of(&config.options)?;
    let tls = config.security.map(|(tls, _)| tls);
    let acceptor = tls.as_ref().map(port::acceptor).transpose()?;
    let front = Arc::new(Front {
        guard,
        candidates: Default::default(),
        services: Default::default(),
    });
    let (options, warehouse, limits) = (config.options, config.warehouse, config.limits);
    let election = records::election(
        &options,
        &plugins.providers,
        &warehouse,
        &url,
        &front.candidates,
    )?;

    let threads = WorkThreads::new(worker.threads().max(2))?;
    let cluster = threads.handle().spawn(Cluster::start(worker, tls));
    let cluster = cluster.await.map_err(Error::failed_from)??;
    let engine = Arc::new(Engine::new(
        plugins,
        options,
        warehouse,
        Arc::new(cluster.clone()),
    ));

    let terms = async {
        info!(%url, "listening");
        while let Some(term) = stop.run_until_cancelled(election.win()).await {
            let deposed = term.deposed.clone();
            let threads = threads.handle().clone();
            let jobs = match Jobs::restore(Arc::clone(&engine), threads, limits, term).await {
                Err(_) if deposed.is_cancelled() => continue,
                restored => restored?,
            };
            front
                .services
                .send_replace(Some(services(&jobs, &cluster, limits)));
            info!("leading");
            match stop.run_until_cancelled(deposed.cancelled()).await {
                Some(()) => warn!("no longer leading"),
                None => info!("stopping"),
            }
            front.services.send_replace(None);
            jobs.stop().await;
            cluster.dismiss_members();
        }
        tokio::time::sleep(LINGER).await;
        Ok(())
    };
    tokio::select! {
        served = port::serve(incoming, acceptor, front.router()) => served,
        ended = terms => ended,
    }
}

impl CoordinatorConfig {
    fn url(&self, port: u16) -> Result<String> {
        let (ip, scheme) = (
            self.listen.ip(),
            self.security.as_ref().map_or("http", |_| "https"),
        );
        if self.advertise.is_none()
            && ip.is_unspecified()
            && self.options.has_any(&keys::etcd::SECTION)
        {
            return Err(Error::usage(
                "the other coordinators must know where this one is; give --advertise HOST",
            ));
        }
        let host = self.advertise.clone().unwrap_or_else(|| url_host(ip));
        Ok(format!("{scheme}://{host}:{port}"))
    }

    fn guard(&self) -> Guard {
        match &self.security {
            Some((_, token)) => Guard::Token(token.clone()),
            None if self.listen.ip().to_canonical().is_loopback() => Guard::Loopback {
                host: self.advertise.clone(),
            },
            None => Guard::Insecure,
        }
    }
}

fn services(jobs: &Arc<Jobs>, cluster: &Cluster, limits: JobLimits) -> Router {
    let job_service = JobsServer::new(JobService(Arc::clone(jobs)))
        .max_decoding_message_size(limits.request_bytes);
    let members = MembersServer::new(cluster.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES);
    let flight_sql =
        flight_sql::service(Arc::clone(jobs)).max_decoding_message_size(limits.request_bytes);
    Routes::new(InterceptedService::new(job_service, admit_client))
        .add_service(InterceptedService::new(members, admit_executor))
        .add_service(flight_sql)
        .into_axum_router()
        .merge(web::routes(Arc::clone(jobs), cluster.clone()))
}
