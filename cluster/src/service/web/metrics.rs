//! The metrics for Prometheus. Each scrape brings them up to date from the jobs and the executors.

use std::collections::HashSet;
use std::sync::{Mutex, PoisonError};

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use ovate_common::{Error, Result};
use ovate_proto::connection::VERSION;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::{Metric, Registry};

use super::jobs::{Brief, Stage};
use super::{Answer, Site};
use crate::scheduler::ExecutorOverview;
use crate::service::job::now;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

const JOB_SECONDS: [f64; 11] = [
    0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0, 10_000.0,
];

/// The encoder escapes nothing, so no label may hold a user's text.
type Labelled<M> = Family<[(&'static str, &'static str); 1], M>;

/// The counters of one leader term. They do not fall when job records are deleted.
pub(super) struct Metrics {
    started_at: u64,
    /// The id and submission time of each job that has been counted and still has a record.
    counted: Mutex<HashSet<(String, u64)>>,
    ended: Labelled<Counter>,
    durations: Histogram,
    published: Counter,
}

pub(super) async fn scrape(State(site): State<Site>) -> Answer<impl IntoResponse> {
    let jobs = Brief::all(&site.jobs);
    let text = site.metrics.render(&jobs, &site.cluster.overview())?;
    Ok(([(CONTENT_TYPE, OPEN_METRICS)], text))
}

impl Metrics {
    pub(super) fn new() -> Self {
        let ended = Labelled::default();
        // A rate needs the zero that came before the first failure.
        for stage in Stage::ENDED {
            ended.get_or_create_owned(&[("state", stage.name())]);
        }
        Self {
            started_at: now(),
            counted: Mutex::default(),
            ended,
            durations: Histogram::new(JOB_SECONDS),
            published: Counter::default(),
        }
    }

    fn render(&self, jobs: &[Brief], executors: &[ExecutorOverview]) -> Result<String> {
        self.add_up(jobs);

        let in_stage = |stage| jobs.iter().filter(|it| it.stage == stage).count();
        let unfinished = jobs.iter().filter(|it| it.ended_at.is_none());
        let oldest = unfinished.map(|it| seconds(it.submitted_at, now()));
        let active = || executors.iter().filter(|it| !it.is_draining);
        let tasks = executors.iter().map(|it| it.running_tasks);

        let mut registry = Registry::with_prefix("ovate");
        let version = gauges("version", [(VERSION, 1)]);
        registry.register("build_info", "The coordinator's version", version);
        let by_stage = Stage::UNFINISHED.map(|stage| (stage.name(), in_stage(stage)));
        registry.register("jobs", "Unfinished jobs", gauges("state", by_stage));
        registry.register(
            "oldest_job_age_seconds",
            "Time since the oldest unfinished job was submitted",
            ConstGauge::new(oldest.fold(0.0, f64::max)),
        );
        registry.register("jobs_ended", "Jobs that have ended", self.ended.clone());
        registry.register(
            "job_duration_seconds",
            "Time from a job's submission to its end",
            self.durations.clone(),
        );
        registry.register(
            "published_segments",
            "Segments that ended jobs published",
            self.published.clone(),
        );
        for (name, help, value) in [
            ("executors", "Executors that take tasks", active().count()),
            (
                "slots",
                "Tasks that they can run at once",
                active().map(|it| it.slots).sum(),
            ),
            ("running_tasks", "Tasks that are running", tasks.sum()),
        ] {
            registry.register(name, help, ConstGauge::new(value as i64));
        }
        let mut text = String::new();
        encode(&mut text, &registry).map_err(Error::failed_from)?;
        Ok(text)
    }

    fn add_up(&self, jobs: &[Brief]) {
        let mut counted = self.counted.lock().unwrap_or_else(PoisonError::into_inner);
        let on_record: HashSet<_> = jobs.iter().map(|it| (&it.id, it.submitted_at)).collect();
        counted.retain(|(id, at)| on_record.contains(&(id, *at)));
        for job in jobs {
            if let Some(ended_at) = job.ended_at.filter(|&it| it >= self.started_at)
                && counted.insert((job.id.clone(), job.submitted_at))
            {
                let state = [("state", job.stage.name())];
                self.ended.get_or_create(&state).inc();
                self.durations.observe(seconds(job.submitted_at, ended_at));
                self.published.inc_by(job.published as u64);
            }
        }
    }
}

fn gauges<const N: usize>(label: &'static str, values: [(&'static str, usize); N]) -> impl Metric {
    let family = Labelled::<Gauge>::default();
    for (name, value) in values {
        family.get_or_create(&[(label, name)]).set(value as i64);
    }
    family
}

fn seconds(from_millis: u64, to_millis: u64) -> f64 {
    to_millis.saturating_sub(from_millis) as f64 / 1000.0
}
