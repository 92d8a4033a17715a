//! The web page, the JSON that it shows, and the metrics.
//!
//! `/` and `/assets/` are served without a token, so they hold no data.

mod assets;
mod datasources;
mod executors;
mod jobs;
mod metrics;
mod timeline;

use std::sync::Arc;

use axum::Router;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use ovate_common::{Error, ErrorKind};

use self::metrics::Metrics;
use super::jobs::Jobs;
use crate::scheduler::Cluster;

/// Trusted types make the browser refuse to parse any string as markup.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

#[derive(Clone)]
struct Site {
    jobs: Arc<Jobs>,
    cluster: Cluster,
    metrics: Arc<Metrics>,
}

/// The HTTP routes. They have no fallback, so that they can be merged with those of gRPC.
pub(super) fn routes(jobs: Arc<Jobs>, cluster: Cluster) -> Router {
    let site = Site {
        jobs,
        cluster,
        metrics: Arc::new(Metrics::new()),
    };
    Router::new()
        .route("/", get(assets::page))
        .route("/assets/{name}", get(assets::file))
        .route("/api/jobs", get(jobs::list))
        .route("/api/jobs/{id}", get(jobs::show))
        .route("/api/jobs/{id}/cancel", post(jobs::cancel))
        .route("/api/executors", get(executors::list))
        .route("/api/datasources", get(datasources::list))
        .route("/api/timeline", get(datasources::timeline))
        .route("/api/segments", get(datasources::segments))
        .route("/metrics", get(metrics::scrape))
        .route_layer(map_response(restrict_browser))
        .with_state(site)
}

async fn restrict_browser(mut response: Response) -> Response {
    let headers = [
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    let headers = headers.map(|(name, value)| (name, HeaderValue::from_static(value)));
    response.headers_mut().extend(headers);
    response
}

/// A request that failed. The answer is a line of text.
struct Refusal(StatusCode, String);

type Answer<T> = Result<T, Refusal>;

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let status = match error.kind() {
            ErrorKind::Usage => StatusCode::BAD_REQUEST,
            ErrorKind::Transient => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self(status, error.to_string())
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, self.1).into_response()
    }
}
