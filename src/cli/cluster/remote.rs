//! Runs a job on a cluster.

use std::io::Write;

use futures::{TryStreamExt, future};
use ovate_client::{Client, Job};
use ovate_common::options::Options;
use ovate_common::{Error, Event, Result, Summary};
use ovate_executor::Worker;

use super::args::Target;
use super::{connect, from_client};
use crate::Ovate;
use crate::cli::args::Setup;
use crate::cli::console;
use crate::cli::request::{Request, stopped_at};
use crate::cli::signals::cancel_on_signal;

/// A coordinator that has answered, and the id that the job is to have there.
pub(crate) struct RemoteRunner {
    client: Client,
    job_id: Option<String>,
}

impl RemoteRunner {
    pub(crate) async fn connect(url: &str, target: &Target, setup: &Setup) -> Result<Self> {
        let client = connect(url, target.tls.as_deref(), &setup.options()?).await?;
        let job_id = target.job_id.clone();
        if setup.warehouse.is_some() {
            console::warn("--warehouse is not used: the job has the coordinator's");
        }
        Ok(Self { client, job_id })
    }

    /// Runs the job attached, and shows it as one in this process would be shown.
    pub(crate) async fn run(self, all: Vec<Request>, setup: &Setup, plugins: Ovate) -> Result<()> {
        // Output files are written by this process, with its own storages.
        let worker = Worker::new(plugins.executor, Options::default(), setup.limits());
        let storage_for = |request: &Request| worker.storage(request.destination.options());
        let mut wanted = Vec::new();
        for (index, request) in all.iter().enumerate() {
            match request.destination.kept_file(&storage_for(request)).await? {
                Some(file) => console::say(&format!("Left {file} as it is")),
                None => wanted.push((index, request)),
            }
        }
        if wanted.is_empty() {
            return Ok(());
        }

        let interrupted = cancel_on_signal()?;
        let job = self.job(wanted.iter().map(|(_, request)| *request));
        let events = self.client.run(job).await.map_err(from_client)?;
        // The events go on, and tell whether the cancellation came in time.
        let id = events.id().to_owned();
        tokio::spawn(async move {
            interrupted.cancelled().await;
            self.client.cancel(&id).await
        });

        let events = events.try_filter_map(|event| future::ok(engine_event(event)));
        let mut events = events.map_err(from_client);
        for (index, request) in wanted {
            let (destination, storage) = (&request.destination, storage_for(request));
            let shown = console::show_step(&mut events, destination, &storage, setup.quiet).await;
            if let Err(error) = shown {
                return stopped_at(&all, index, error);
            }
        }
        // Hanging up before the job has ended would cancel it.
        while events.try_next().await?.is_some() {}
        Ok(())
    }

    /// Starts the job, and prints its id.
    pub(crate) async fn detach(self, requests: Vec<Request>, setup: &Setup) -> Result<()> {
        for (request, number) in requests.iter().zip(1..) {
            let refusal = if request.destination.is_file() {
                "a detached job cannot write one file, since that is done by the client; \
                 end `output` in / to have the executors fill a folder"
            } else if request.standard_input.is_some() {
                "a detached job cannot read standard input; name a file"
            } else {
                continue;
            };
            return Err(Error::usage(refusal).at(format!("step {number}")));
        }
        let status = self.client.submit(self.job(requests.iter())).await;
        let id = status.map_err(from_client)?.id;
        writeln!(std::io::stdout(), "{id}")?;
        if !setup.quiet {
            console::say(&format!("Submitted; `ovate jobs watch {id}` follows it"));
        }
        Ok(())
    }

    fn job<'a>(&self, requests: impl Iterator<Item = &'a Request>) -> Job {
        let job = Job::new(requests.map(|request| request.step.clone()));
        match &self.job_id {
            Some(id) => job.with_id(id),
            None => job,
        }
    }
}

/// The engine's event that the client has received. `None` for a kind that is not shown.
fn engine_event(event: ovate_client::Event) -> Option<Event> {
    use ovate_client::Event as Received;
    Some(match event {
        Received::Warning(text) => Event::Warning(text),
        Received::Progress(progress) => Event::Progress {
            done: progress.done,
            total: progress.total,
        },
        Received::Schema(schema) => Event::Schema(schema),
        Received::Rows(rows) => Event::Rows(rows),
        Received::Summary(summary) => Event::Summary(Summary {
            message: summary.message,
            rows: summary.rows,
            segments: summary.segments,
        }),
        _ => return None,
    })
}
