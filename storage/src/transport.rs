//! The HTTP layer under every remote store.
//!
//! It runs connections on the storage runtime, makes a truncated response retryable, and reduces
//! an error response to its code: S3 and Azure quote the request in theirs, keys and tokens
//! included.

use std::sync::Arc;

use async_trait::async_trait;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    ReqwestConnector,
};
use reqwest::{Method, StatusCode};
use tokio_util::task::AbortOnDropHandle;

use super::failure::WRONG_REGION;
use super::{empty_names, runtime};

/// Modifies a request after object_store has built and signed it.
#[async_trait]
pub(super) trait Amend: std::fmt::Debug + Send + Sync {
    /// Modifies `request`. If `is_changed`, the URL was rewritten and must be signed again.
    async fn amend(&self, request: &mut HttpRequest, is_changed: bool) -> object_store::Result<()>;
}

/// Creates the HTTP clients of one store.
#[derive(Debug, Default)]
pub(super) struct Transport {
    pub(super) amend: Option<Arc<dyn Amend>>,
}

impl HttpConnector for Transport {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let inner = ReqwestConnector::default().connect(options)?;
        Ok(HttpClient::new(Client {
            inner,
            amend: self.amend.clone(),
        }))
    }
}

#[derive(Debug)]
struct Client {
    inner: HttpClient,
    amend: Option<Arc<dyn Amend>>,
}

#[async_trait]
impl HttpService for Client {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let is_changed = empty_names::restore_request(&mut request);
        if let Some(amend) = &self.amend {
            let amended = amend.amend(&mut request, is_changed).await;
            amended.map_err(|error| HttpError::new(HttpErrorKind::Unknown, error))?;
        }
        let may_retry = !is_conditional(&request);
        let exchange = runtime::handle().spawn(exchange(self.inner.clone(), request));
        match AbortOnDropHandle::new(exchange).await {
            Ok(Ok(response)) => Ok(response),
            // `Request` is the kind that object_store retries whatever the method.
            Ok(Err(error)) if may_retry => Err(HttpError::new(HttpErrorKind::Request, error)),
            Ok(Err(error)) => Err(error),
            Err(error) => Err(HttpError::new(HttpErrorKind::Unknown, error)),
        }
    }
}

async fn exchange(client: HttpClient, request: HttpRequest) -> Result<HttpResponse, HttpError> {
    let is_download = is_download(&request);
    let response = client.execute(request).await?;
    if is_download && response.status().is_success() {
        // object_store resumes these itself, from the byte where they broke.
        return Ok(response);
    }
    let (mut head, body) = response.into_parts();
    let body = body.bytes().await?;
    let body = String::from_utf8_lossy(&body);
    if head.status.is_success() {
        return Ok(HttpResponse::from_parts(
            head,
            empty_names::fill_listing(&body).into(),
        ));
    }
    let header = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
    let region = element(&body, "Region")
        .or_else(|| header("x-amz-bucket-region").filter(|_| head.status.is_redirection()));
    let code = element(&body, "Code")
        .or(header("x-ms-error-code"))
        .map(str::to_owned);
    let summary = match region {
        Some(region) => {
            head.status = StatusCode::BAD_REQUEST;
            format!("{WRONG_REGION} {region}")
        }
        None => code.or_else(|| json_error(&body)).unwrap_or_default(),
    };
    // object_store retries by status alone, and these two statuses mislead it.
    if summary == "RequestTimeout" {
        head.status = StatusCode::REQUEST_TIMEOUT;
    } else if head.status == StatusCode::NOT_IMPLEMENTED {
        head.status = StatusCode::METHOD_NOT_ALLOWED;
    }
    Ok(HttpResponse::from_parts(head, summary.into()))
}

fn is_download(request: &HttpRequest) -> bool {
    let query = request.uri().query().unwrap_or_default();
    let is_listing = query
        .split('&')
        .any(|pair| matches!(pair, "list-type=2" | "comp=list"));
    request.method() == Method::GET && !is_listing
}

/// Whether this is a conditional write, whose retry would fail if only the response was lost.
fn is_conditional(request: &HttpRequest) -> bool {
    let conditions = ["if-match", "if-none-match", "x-goog-if-generation-match"];
    !request.method().is_safe()
        && conditions
            .iter()
            .any(|name| request.headers().contains_key(*name))
}

/// The text of the first element of this name.
pub(super) fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    let (_, rest) = xml.split_once(&format!("<{name}>"))?;
    rest.split_once('<').map(|(text, _)| text)
}

/// Returns the error code in the JSON response of an OAuth server or DynamoDB.
fn json_error(json: &str) -> Option<String> {
    let reply: serde_json::Value = serde_json::from_str(json).ok()?;
    let of_dynamodb = || reply["__type"].as_str()?.rsplit('#').next();
    reply["error"]
        .as_str()
        .or_else(of_dynamodb)
        .map(str::to_owned)
}
