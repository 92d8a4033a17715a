//! The jobs, and their cancellation.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use ovate_proto::{JobState, JobStatus};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Answer, Refusal, Site};
use crate::service::job::{Job, now};
use crate::service::jobs::Jobs;

const LISTED_JOBS: usize = 100;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Selection {
    state: Option<Stage>,
    limit: Option<usize>,
}

/// A job's state, with queued apart from running.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Stage {
    Running,
    Queued,
    Succeeded,
    Failed,
    Cancelled,
}

impl Stage {
    pub(super) const UNFINISHED: [Self; 2] = [Self::Running, Self::Queued];
    pub(super) const ENDED: [Self; 3] = [Self::Succeeded, Self::Failed, Self::Cancelled];

    fn of(status: &JobStatus) -> Self {
        match status.state() {
            JobState::Running if status.queued => Self::Queued,
            JobState::Running => Self::Running,
            JobState::Succeeded => Self::Succeeded,
            JobState::Failed | JobState::Unspecified => Self::Failed,
            JobState::Cancelled => Self::Cancelled,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Queued => "queued",
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }
}

/// Enough of a job to count and sort it. Its whole status names every segment that it published.
pub(super) struct Brief {
    job: Job,
    pub(super) id: String,
    pub(super) stage: Stage,
    pub(super) submitted_at: u64,
    pub(super) ended_at: Option<u64>,
    pub(super) published: usize,
}

impl Brief {
    pub(super) fn all(jobs: &Jobs) -> Vec<Self> {
        let brief = |job: Job| {
            peek(&job.clone(), |status| Self {
                job,
                id: status.id.clone(),
                stage: Stage::of(status),
                submitted_at: status.submitted_at,
                ended_at: status.ended_at,
                published: status.summaries.iter().map(|it| it.segments.len()).sum(),
            })
        };
        jobs.all().into_iter().filter_map(brief).collect()
    }
}

fn peek<T>(job: &Job, look: impl FnOnce(&JobStatus) -> T) -> Option<T> {
    job.changes().borrow().status.as_ref().map(look)
}

/// Running jobs come first, then queued ones, then the rest; the newest first among each.
pub(super) async fn list(State(site): State<Site>, Query(asked): Query<Selection>) -> Json<Value> {
    let mut jobs = Brief::all(&site.jobs);
    let mut counts: BTreeMap<_, usize> = BTreeMap::new();
    for job in &jobs {
        *counts.entry(job.stage.name()).or_default() += 1;
    }
    jobs.retain(|job| asked.state.is_none_or(|state| state == job.stage));
    let rank = |job: &Brief| (job.stage.min(Stage::Succeeded), Reverse(job.submitted_at));
    jobs.sort_by(|a, b| (rank(a), &a.id).cmp(&(rank(b), &b.id)));
    jobs.truncate(asked.limit.unwrap_or(LISTED_JOBS));
    let jobs: Vec<_> = jobs
        .iter()
        .filter_map(|it| peek(&it.job, describe))
        .collect();
    Json(json!({"now": now(), "counts": counts, "jobs": jobs}))
}

pub(super) async fn show(State(site): State<Site>, Path(id): Path<String>) -> Answer<Json<Value>> {
    let status = find(&site, &id)?.status();
    let mut job = describe(&status);
    job["warnings"] = status.warnings.into();
    Ok(Json(job))
}

/// Does not wait for the job to end: one that is publishing finishes first.
pub(super) async fn cancel(State(site): State<Site>, Path(id): Path<String>) -> Answer<StatusCode> {
    find(&site, &id)?.cancel();
    Ok(StatusCode::ACCEPTED)
}

fn find(site: &Site, id: &str) -> Answer<Job> {
    let unknown = || format!("the coordinator has no job `{id}`");
    let job = site.jobs.get(id);
    job.ok_or_else(|| Refusal(StatusCode::NOT_FOUND, unknown()))
}

fn describe(status: &JobStatus) -> Value {
    let summaries = status
        .summaries
        .iter()
        .map(|it| json!({"message": it.message, "rows": it.rows, "published": it.segments.len()}));
    json!({
        "id": status.id,
        "state": Stage::of(status).name(),
        "steps": status.steps,
        "submitted_at": status.submitted_at,
        "ended_at": status.ended_at,
        "progress": status.progress.map(|it| json!({"done": it.done, "total": it.total})),
        "summaries": Vec::from_iter(summaries),
        "warning_count": status.warnings.len(),
        "error": status.failure.as_ref().map(|it| &it.message),
    })
}
