//! Files on a web server, for reading.

use std::ops::Range;

use async_trait::async_trait;
use futures::stream;
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpRequest, HttpResponse, HttpResponseBody, HttpService,
};
use object_store::http::HttpBuilder;
use ovate_common::{Error, Result};
use reqwest::header::{CONTENT_LENGTH, CONTENT_RANGE, HeaderValue, RANGE};
use reqwest::{Method, StatusCode};

use crate::transport::Transport;
use crate::{DeepStorage, Location, Store, StoreSettings};

pub(super) struct Http;

impl DeepStorage for Http {
    fn schemes(&self) -> &[&str] {
        &["http", "https"]
    }

    fn connect(&self, location: &Location, settings: &StoreSettings) -> Result<Store> {
        let unusable = || Error::usage("this is not a usable URL");
        let mut origin =
            url::Url::parse(&location.with_key("").to_string()).map_err(|_| unusable())?;
        origin.set_query(location.query());
        HttpBuilder::new()
            .with_url(origin)
            .with_client_options(settings.client())
            .with_retry(settings.retry())
            .with_http_connector(WebTransport)
            .build()
            .map(Store::new)
            .map_err(|_| unusable())
    }
}

#[derive(Debug)]
struct WebTransport;

impl HttpConnector for WebTransport {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let inner = Transport::default().connect(options)?;
        Ok(HttpClient::new(WebClient(inner)))
    }
}

/// Emulates `HEAD` and range requests for a server that lacks them.
#[derive(Debug)]
struct WebClient(HttpClient);

#[async_trait]
impl HttpService for WebClient {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let response = self.0.execute(request.clone()).await?;
        match response.status() {
            // A URL that is signed for `GET` refuses every other method.
            StatusCode::FORBIDDEN | StatusCode::METHOD_NOT_ALLOWED
                if request.method() == Method::HEAD =>
            {
                *request.method_mut() = Method::GET;
                Ok(self.0.execute(request).await?.map(|_| Vec::new().into()))
            }
            StatusCode::OK => Ok(match wanted_range(&request, &response) {
                Some((range, size)) => as_partial(response, range, size),
                None => response,
            }),
            _ => Ok(response),
        }
    }
}

/// The range that was asked for, and the size of the whole file that came in its place.
fn wanted_range(request: &HttpRequest, response: &HttpResponse) -> Option<(Range<u64>, u64)> {
    let wanted = request.headers().get(RANGE)?.to_str().ok()?;
    let size: u64 = response
        .headers()
        .get(CONTENT_LENGTH)?
        .to_str()
        .ok()?
        .parse()
        .ok()?;
    let (first, last) = wanted.strip_prefix("bytes=")?.split_once('-')?;
    let end = size.min(last.parse::<u64>().ok()?.saturating_add(1));
    let range = first.parse().ok()?..end;
    (!range.is_empty()).then_some((range, size))
}

fn as_partial(response: HttpResponse, range: Range<u64>, size: u64) -> HttpResponse {
    let (mut head, body) = response.into_parts();
    let Range { start, end } = range;
    head.status = StatusCode::PARTIAL_CONTENT;
    head.headers.insert(CONTENT_LENGTH, (end - start).into());
    let described = HeaderValue::try_from(format!("bytes {start}-{}/{size}", end - 1));
    head.headers
        .extend(described.map(|value| (CONTENT_RANGE, value)));
    let frames = stream::try_unfold((body, 0), move |(mut body, position)| async move {
        if position >= end {
            return Ok(None);
        }
        let Some(frame) = body.frame().await.transpose()? else {
            return Ok(None);
        };
        let bytes = frame.into_data().unwrap_or_default();
        let next = position + bytes.len() as u64;
        let offset = |at: u64| (at.clamp(position, next) - position) as usize;
        let wanted = Frame::data(bytes.slice(offset(start)..offset(end)));
        Ok(Some((wanted, (body, next))))
    });
    HttpResponse::from_parts(head, HttpResponseBody::new(StreamBody::new(frames)))
}
