//! Runs a job in this process.

use std::sync::Arc;

use futures::StreamExt;
use ovate_common::options::Options;
use ovate_common::{Error, ErrorKind, Result};
use ovate_coordinator::{Engine, InProcess, JobContext};
use ovate_executor::Worker;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::args::Setup;
use super::console;
use super::request::{Request, stopped_at};
use super::signals::cancel_on_signal;
use crate::Ovate;

pub(crate) struct LocalRunner {
    engine: Arc<Engine>,
    worker: Arc<Worker>,
    cancel: CancellationToken,
    quiet: bool,
}

impl LocalRunner {
    pub(crate) fn new(plugins: Ovate, setup: &Setup) -> Result<Self> {
        let worker = Worker::new(plugins.executor, Options::default(), setup.limits());
        let engine = Engine::new(
            Arc::new(plugins.coordinator),
            Options::default(),
            setup.warehouse()?,
            Arc::new(InProcess::new(Arc::clone(&worker))?),
        );
        Ok(Self {
            engine: Arc::new(engine),
            worker,
            cancel: cancel_on_signal()?,
            quiet: setup.quiet,
        })
    }

    pub(crate) async fn run(&self, requests: &[Request]) -> Result<()> {
        let id = uuid::Uuid::new_v4().to_string();
        for (index, request) in requests.iter().enumerate() {
            if let Err(error) = self.run_step(&id, request).await {
                return stopped_at(requests, index, error);
            }
        }
        Ok(())
    }

    async fn run_step(&self, id: &str, request: &Request) -> Result<()> {
        let destination = &request.destination;
        let storage = self.worker.storage(destination.options());
        if let Some(file) = destination.kept_file(&storage).await? {
            console::say(&format!("Left {file} as it is"));
            return Ok(());
        }
        let (sender, mut receiver) = mpsc::channel(1);
        let job = JobContext::new(id.to_owned(), self.cancel.clone(), sender);
        let (engine, step) = (Arc::clone(&self.engine), request.step.clone());
        let running = tokio::spawn(async move { engine.run(step, &job).await });

        let mut events = futures::stream::poll_fn(move |cx| receiver.poll_recv(cx)).map(Ok);
        let shown = console::show_step(&mut events, destination, &storage, self.quiet).await;
        drop(events);
        match running.await.map_err(Error::failed_from)? {
            // The engine only knows that nobody listens; the console knows why.
            Err(error) if error.kind() != ErrorKind::OutputClosed => Err(error),
            ran => shown.and(ran),
        }
    }
}
