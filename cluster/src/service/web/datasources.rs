//! The datasources and their timelines. All of it comes from the catalog, none from deep storage.
//!
//! A datasource is named in the query, because no path can carry a name such as `..`.

use axum::Json;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use ovate_common::Result;
use ovate_coordinator::Lookup;
use ovate_datasource::keys;
use ovate_segment::time::Interval;
use serde::Deserialize;
use serde_json::{Value, json};

use super::timeline::{self, Part, Picture, Visibility};
use super::{Answer, Refusal, Site};
use crate::service::lookup::LookupTask;

const LISTED_SEGMENTS: usize = 1000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Selection {
    datasource: String,
    interval: Option<Interval>,
    version: Option<String>,
    state: Option<Visibility>,
    /// A catalog can have many times more unused segments than used ones.
    #[serde(default)]
    unused: bool,
}

pub(super) async fn list(State(site): State<Site>) -> Answer<Json<Value>> {
    let names = LookupTask::run(&site.jobs, async |task| {
        task.open().await?.catalog().await?.tables().await
    });
    let names = names.await?;
    Ok(Json(json!({"datasources": names})))
}

pub(super) async fn timeline(
    State(site): State<Site>,
    Query(asked): Query<Selection>,
) -> Answer<Response> {
    present(&site, asked, |parts| {
        Json(Picture::of(parts)).into_response()
    })
    .await
}

pub(super) async fn segments(
    State(site): State<Site>,
    Query(asked): Query<Selection>,
) -> Answer<Response> {
    present(&site, asked, |parts| {
        let listed = Vec::from_iter(parts.iter().take(LISTED_SEGMENTS).map(describe));
        Json(json!({"total": parts.len(), "segments": listed})).into_response()
    })
    .await
}

/// Finds the parts that were asked for, and answers with what `show` makes of them.
async fn present(site: &Site, asked: Selection, show: fn(&[Part]) -> Response) -> Answer<Response> {
    let unknown = format!("the catalog has no datasource `{}`", asked.datasource);
    let shown = LookupTask::run(&site.jobs, async move |task| {
        let parts = find(&task.open().await?, asked).await?;
        Ok(parts.as_deref().map(show))
    });
    shown.await?.ok_or(Refusal(StatusCode::NOT_FOUND, unknown))
}

/// `None` if there is no such datasource.
async fn find(lookup: &Lookup<'_>, asked: Selection) -> Result<Option<Vec<Part>>> {
    let catalog = lookup.catalog().await?;
    let interval = asked.interval.unwrap_or(Interval::ETERNITY);
    let name = &asked.datasource;
    let segments = catalog.segments(name, interval, asked.unused).await?;
    if segments.used.is_empty() && segments.unused.is_empty() && !catalog.has_table(name).await? {
        return Ok(None);
    }
    let allow_incomplete = lookup
        .options()
        .value(&keys::reader::ALLOW_INCOMPLETE_PARTITIONS);
    let mut parts = timeline::parts(segments, interval, allow_incomplete)?;
    parts.retain(|part| {
        let version = asked.version.as_ref();
        version.is_none_or(|it| *it == part.segment.version)
            && asked.state.is_none_or(|it| it == part.visibility)
    });
    Ok(Some(parts))
}

fn describe(part: &Part) -> Value {
    let segment = &part.segment;
    json!({
        "id": segment.id(),
        "interval": part.interval,
        "version": segment.version,
        "state": part.visibility,
        "reason": part.reason,
        "partition": segment.shard_spec.partition(),
        "shard": segment.shard_spec.kind(),
        "rows": segment.total_rows,
        "size": part.size(),
    })
}
