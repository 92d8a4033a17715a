//! Authorises and routes every request, whether or not this coordinator is the leader.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use ovate_proto::coordinators::COORDINATORS_HEADER;
use tokio::sync::watch;
use tonic::codegen::Service;
use tonic::{Code, Status};

use super::guard::Guard;
use super::records::Candidates;

pub(super) struct Front {
    pub(super) guard: Guard,
    pub(super) candidates: Candidates,
    /// The services of the current leader term. `None` while this coordinator stands by.
    pub(super) services: watch::Sender<Option<Router>>,
}

impl Front {
    pub(super) fn router(self: &Arc<Self>) -> Router {
        Router::new().fallback(answer).with_state(Arc::clone(self))
    }

    fn standing_by(&self) -> Status {
        Status::unavailable(match self.candidates.borrow().first() {
            Some(leader) => format!("this coordinator stands by; the leader is {leader}"),
            None => "this coordinator does not lead yet, and knows of no leader".to_owned(),
        })
    }
}

async fn answer(State(front): State<Arc<Front>>, request: Request) -> Response {
    let kind = request.headers().get(header::CONTENT_TYPE);
    let is_grpc = kind.is_some_and(|it| it.as_bytes().starts_with(b"application/grpc"));
    if let Err(status) = front.guard.admit(&request) {
        return refusal(status, is_grpc);
    }
    let services = front.services.borrow().clone();
    let mut response = match (request.uri().path(), services) {
        ("/healthz", _) | ("/readyz", Some(_)) => return "ok\n".into_response(),
        (_, Some(mut services)) => services.call(request).await.into_response(),
        (_, None) => refusal(front.standing_by(), is_grpc),
    };
    let candidates = front.candidates.borrow().join(",");
    if is_grpc
        && let Ok(list) = HeaderValue::try_from(candidates)
        && !list.is_empty()
    {
        response.headers_mut().insert(COORDINATORS_HEADER, list);
    }
    response
}

fn refusal(status: Status, is_grpc: bool) -> Response {
    if is_grpc {
        return status.into_http();
    }
    let text = format!("{}\n", status.message());
    match status.code() {
        Code::Unauthenticated => {
            let challenge = [(header::WWW_AUTHENTICATE, "Bearer")];
            (StatusCode::UNAUTHORIZED, challenge, text).into_response()
        }
        Code::PermissionDenied => (StatusCode::FORBIDDEN, text).into_response(),
        _ => (StatusCode::SERVICE_UNAVAILABLE, text).into_response(),
    }
}
