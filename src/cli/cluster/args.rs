//! The cluster's flags, as clap reads them.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};

use clap::{Args, Subcommand, ValueEnum};
use ovate_proto::connection::DEFAULT_PORT;
use tracing::Level;

use crate::cli::args::{Output, Setup};

/// Where a job runs.
#[derive(Args, Clone)]
#[command(next_help_heading = "Cluster")]
pub(crate) struct Target {
    /// Run on this cluster, with its catalog and storage, such as http://127.0.0.1:8450
    #[arg(long, value_name = "URL")]
    pub(crate) coordinator: Option<String>,
    /// The job's id. The coordinator runs an id once, however often it is sent [default: random]
    #[arg(long, value_name = "ID", requires = "coordinator")]
    pub(crate) job_id: Option<String>,
}

#[derive(Args)]
pub(crate) struct Coordinator {
    /// Where clients and executors connect. Port 0 picks a free one
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:8450")]
    #[arg(value_parser = |text: &str| address(text, DEFAULT_PORT))]
    pub(super) listen: SocketAddr,
    #[command(flatten)]
    pub(super) setup: Setup,
    #[command(flatten)]
    pub(super) log: Log,
}

#[derive(Args)]
pub(crate) struct Executor {
    /// The coordinator to join, such as http://127.0.0.1:8450
    #[arg(long, value_name = "URL")]
    pub(super) coordinator: String,
    /// Where the coordinator sends tasks. Without a port, a free one is picked
    #[arg(long, value_name = "HOST[:PORT]", default_value = "127.0.0.1")]
    #[arg(value_parser = |text: &str| address(text, 0))]
    pub(super) listen: SocketAddr,
    /// The port that serves rows to other executors and the coordinator [default: a free one]
    #[arg(long, value_name = "PORT")]
    pub(super) shuffle_port: Option<u16>,
    /// The name or address by which the others reach this machine
    /// [default: that of --listen; for 0.0.0.0, the one that the coordinator sees]
    #[arg(long, value_name = "HOST", value_parser = host)]
    pub(super) advertise: Option<String>,
    #[command(flatten)]
    pub(super) setup: Setup,
    #[command(flatten)]
    pub(super) log: Log,
}

#[derive(Args)]
#[command(next_help_heading = "Log")]
pub(super) struct Log {
    /// The form of the log, which goes to standard error
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    pub(super) log_format: LogFormat,
    /// error, warn, info or debug
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    pub(super) log_level: Level,
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum LogFormat {
    Text,
    Json,
}

#[derive(Args)]
pub(crate) struct Jobs {
    #[command(subcommand)]
    pub(super) action: Option<JobsAction>,
    /// The coordinator to ask
    #[arg(
        long,
        global = true,
        value_name = "URL",
        default_value = "http://127.0.0.1:8450"
    )]
    pub(super) coordinator: String,
    /// table, jsonl, csv, parquet or arrow
    #[arg(long, global = true)]
    format: Option<String>,
}

impl Jobs {
    pub(super) fn output(&self) -> Output {
        Output {
            output: None,
            format: self.format.clone(),
        }
    }
}

#[derive(Subcommand)]
pub(super) enum JobsAction {
    /// List the jobs, the newest first (the default)
    List {
        /// At most this many; 0 for all
        #[arg(long, value_name = "N", default_value_t = LISTED_JOBS)]
        limit: u32,
    },
    /// Show where a job stands
    Status {
        /// The job's id
        id: String,
    },
    /// Follow a job to its end, and fail if it does. Ctrl-C leaves it running
    Watch {
        /// The job's id
        id: String,
    },
    /// Stop a job. The step that is running publishes nothing
    Cancel {
        /// The job's id
        id: String,
    },
}

pub(super) const LISTED_JOBS: u32 = 100;

fn address(text: &str, default_port: u16) -> Result<SocketAddr, String> {
    if let Ok(address) = text.trim_matches(['[', ']']).parse::<IpAddr>() {
        return Ok(SocketAddr::new(address, default_port));
    }
    let found = match text.contains(':') {
        true => text.to_socket_addrs(),
        false => (text, default_port).to_socket_addrs(),
    };
    let found = found.map_err(|error| format!("{error}; give HOST:PORT, as in 0.0.0.0:8450"))?;
    // `localhost` may be listed as ::1 first, where few clients look.
    found
        .min_by_key(SocketAddr::is_ipv6)
        .ok_or_else(|| "the host has no address".to_owned())
}

fn host(text: &str) -> Result<String, String> {
    let host = match text.parse() {
        Ok(address) => Ok(url::Host::Ipv6(address)),
        Err(_) => url::Host::parse(text),
    };
    let advice = |_| "give a host name or an address, without a scheme or a port".to_owned();
    host.map(|host| host.to_string()).map_err(advice)
}
