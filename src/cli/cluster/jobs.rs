//! `ovate jobs`.

use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use futures::TryStreamExt;
use ovate_client::arrow::array::{
    ArrayRef, BooleanArray, Int64Array, RecordBatch, StringArray, TimestampMillisecondArray,
};
use ovate_client::{Client, JobState, JobStatus};
use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_executor::{Limits, Worker};

use super::args::{Jobs, JobsAction, LISTED_JOBS};
use super::{connect, from_client};
use crate::Ovate;
use crate::cli::console::{self, Bar};
use crate::cli::destination::Destination;

pub(crate) fn run(args: Jobs, plugins: Ovate) -> Result<()> {
    let options = Options::default();
    let destination = Destination::new(&args.output(), None, &options, Path::new(""))?;
    let storage = Worker::new(
        plugins.executor,
        Options::default(),
        Limits::new(None, None),
    )
    .storage(&options);
    let print = async |jobs: &[JobStatus]| {
        let rows = rows(jobs)?;
        let mut sink = destination.open(rows.schema(), &storage)?;
        sink.write(&rows)?;
        sink.finish().await
    };

    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    runtime.block_on(async {
        let client = connect(
            &args.coordinator,
            args.tls.as_deref(),
            &args.setup().options()?,
        )
        .await?;
        match args
            .action
            .unwrap_or(JobsAction::List { limit: LISTED_JOBS })
        {
            JobsAction::List { limit } => {
                print(&client.list(limit).await.map_err(from_client)?).await
            }
            JobsAction::Status { id } => {
                let job = client.status(&id).await.map_err(from_client)?;
                Told::default().tell_news(&job);
                print(&[job]).await
            }
            JobsAction::Watch { id } => watch(&client, &id).await,
            JobsAction::Cancel { id } => cancel(&client, &id).await,
        }
    })
}

async fn watch(client: &Client, id: &str) -> Result<()> {
    let mut updates = client.watch(id).await.map_err(from_client)?;
    let (mut bar, mut told) = (Bar::new(true), Told::default());
    while let Some(job) = updates.try_next().await.map_err(from_client)? {
        if told.has_news(&job) {
            bar.clear();
            told.tell_news(&job);
        }
        if let Some(progress) = job.progress {
            bar.show(progress.done, progress.total);
        }
        if job.state != JobState::Running {
            return job.error.map_or(Ok(()), |error| Err(Error::failed(error)));
        }
    }
    Err(Error::failed(
        "the coordinator hung up before the job ended",
    ))
}

async fn cancel(client: &Client, id: &str) -> Result<()> {
    match client.cancel(id).await.map_err(from_client)?.state {
        JobState::Cancelled => {
            console::say(&format!("Cancelled job {id}"));
            Ok(())
        }
        state => Err(Error::failed(format!("job `{id}` had already {state}"))),
    }
}

/// How many of a job's warnings and summaries the user has seen.
#[derive(Default)]
struct Told {
    warnings: usize,
    summaries: usize,
}

impl Told {
    fn has_news(&self, job: &JobStatus) -> bool {
        job.warnings.len() > self.warnings || job.summaries.len() > self.summaries
    }

    fn tell_news(&mut self, job: &JobStatus) {
        for warning in job.warnings.iter().skip(self.warnings) {
            console::warn(warning);
        }
        for summary in job.summaries.iter().skip(self.summaries) {
            console::say(&summary.message);
        }
        (self.warnings, self.summaries) = (job.warnings.len(), job.summaries.len());
    }
}

fn rows(jobs: &[JobStatus]) -> Result<RecordBatch> {
    let texts = |text: fn(&JobStatus) -> Option<String>| -> ArrayRef {
        Arc::new(jobs.iter().map(text).collect::<StringArray>())
    };
    let times = |time: fn(&JobStatus) -> Option<SystemTime>| -> ArrayRef {
        let millis = |job| {
            Some(
                time(job)?
                    .duration_since(SystemTime::UNIX_EPOCH)
                    .ok()?
                    .as_millis() as i64,
            )
        };
        let times: TimestampMillisecondArray = jobs.iter().map(millis).collect();
        Arc::new(times.with_timezone("UTC"))
    };
    let queued: BooleanArray = jobs.iter().map(|job| Some(job.queued)).collect();
    let percents: Int64Array = jobs.iter().map(percent_done).collect();
    Ok(RecordBatch::try_from_iter_with_nullable([
        ("id", texts(|job| Some(job.id.clone())), false),
        ("state", texts(|job| Some(job.state.to_string())), false),
        ("steps", texts(|job| Some(job.steps.join(", "))), false),
        ("percent", Arc::new(percents), true),
        ("submitted", times(|job| Some(job.submitted_at)), false),
        ("ended", times(|job| job.ended_at), true),
        (
            "error",
            texts(|job| job.error.as_ref().map(ToString::to_string)),
            true,
        ),
        ("queued", Arc::new(queued), false),
    ])?)
}

/// Of the step that is running.
fn percent_done(job: &JobStatus) -> Option<i64> {
    let progress = job.progress?;
    Some((100.0 * progress.done as f64 / progress.total.max(1) as f64) as i64)
}
