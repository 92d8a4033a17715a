//! The page's files, which are part of the binary.

use axum::extract::Path;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{Html, IntoResponse};

use super::{Answer, Refusal};

const SCRIPT: &str = "text/javascript; charset=utf-8";

pub(super) async fn page() -> Html<&'static str> {
    Html(include_str!("assets/index.html"))
}

pub(super) async fn file(Path(name): Path<String>) -> Answer<impl IntoResponse> {
    let (kind, text) = match name.as_str() {
        "api.js" => (SCRIPT, include_str!("assets/api.js")),
        "chart.js" => (SCRIPT, include_str!("assets/chart.js")),
        "datasources.js" => (SCRIPT, include_str!("assets/datasources.js")),
        "dom.js" => (SCRIPT, include_str!("assets/dom.js")),
        "executors.js" => (SCRIPT, include_str!("assets/executors.js")),
        "jobs.js" => (SCRIPT, include_str!("assets/jobs.js")),
        "layout.js" => (SCRIPT, include_str!("assets/layout.js")),
        "main.js" => (SCRIPT, include_str!("assets/main.js")),
        "timeline.js" => (SCRIPT, include_str!("assets/timeline.js")),
        "words.js" => (SCRIPT, include_str!("assets/words.js")),
        "icon.svg" => ("image/svg+xml", include_str!("assets/icon.svg")),
        "style.css" => ("text/css; charset=utf-8", include_str!("assets/style.css")),
        _ => return Err(Refusal(StatusCode::NOT_FOUND, "no such file".into())),
    };
    Ok(([(CONTENT_TYPE, kind)], text))
}
