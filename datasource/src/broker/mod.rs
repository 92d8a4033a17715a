//! A datasource's columns, as a Druid broker reports them to a `segmentMetadata` query.

#[cfg(test)]
mod tests;

use std::time::Duration;

use ovate_common::options::Options;
use ovate_common::provider::ConfigProviders;
use ovate_common::{Error, ErrorKind, Result};
use ovate_segment::arrow::datatypes::{Field, Schema};
use ovate_segment::time::Interval;
use ovate_segment::{ColumnType, TIME_COLUMN, time_field};
use reqwest::{StatusCode, Url};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::keys;

/// A broker or router, as the `broker.*` options describe it.
pub struct Broker {
    url: Url,
    user: Option<String>,
    password: Option<String>,
    retries: u64,
    pause: Duration,
    timeout: Duration,
}

/// What a broker knows of a datasource.
#[derive(Debug)]
pub struct BrokerSchema {
    /// `__time`, then the other columns in the broker's order.
    pub schema: Schema,
    /// One line for each column whose type the broker could not tell.
    pub warnings: Vec<String>,
}

#[derive(Deserialize)]
struct Analysis {
    columns: Map<String, Value>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ColumnAnalysis {
    /// Since Druid 0.23.
    type_signature: Option<String>,
    #[serde(rename = "type")]
    legacy_type: Option<String>,
    #[serde(default)]
    has_multiple_values: bool,
    error_message: Option<String>,
}

impl Broker {
    /// The broker to ask, if any `broker.*` option is given.
    pub fn from_options(options: &Options, providers: &ConfigProviders) -> Result<Option<Self>> {
        if !options.has_any(&keys::broker::SECTION) {
            return Ok(None);
        }

        let password = options
            .value(&keys::broker::PASSWORD)
            .map(|value| providers.resolve(value, "password"));
        Ok(Some(Self {
            url: query_url(options)?,
            user: options.value(&keys::broker::USER).map(str::to_owned),
            password: password
                .transpose()
                .map_err(|error| error.at("option `broker.password`"))?,
            retries: options.value(&keys::broker::NUM_RETRIES),
            pause: options.value(&keys::broker::RETRY_WAIT),
            timeout: options.value(&keys::broker::TIMEOUT),
        }))
    }

    /// The columns of `table`, merged over the segments that the cluster serves in `interval`.
    pub async fn schema(&self, table: &str, interval: Interval) -> Result<BrokerSchema> {
        let query = json!({
            "queryType": "segmentMetadata",
            "dataSource": table,
            // Without intervals, a broker looks at the last week only.
            "intervals": [interval],
            "analysisTypes": [],
            "merge": true,
            "context": {"timeout": self.timeout.as_millis() as u64},
        });
        let reply = self.ask_with_retries(&query).await;
        reply
            .and_then(|reply| read_reply(&reply, table))
            .map_err(|error| error.at(format!("broker {}", self.url)))
    }

    async fn ask_with_retries(&self, query: &Value) -> Result<Vec<u8>> {
        let client = reqwest::Client::builder()
            .timeout(self.timeout)
            .build()
            .map_err(Error::failed_from)?;
        let mut tries = 0;
        loop {
            tries += 1;
            match self.ask(&client, query).await {
                Err(error) if error.kind() == ErrorKind::Transient && tries <= self.retries => {
                    tracing::info!("asking the broker again in {:?}: {error}", self.pause);
                    tokio::time::sleep(self.pause).await;
                }
                Err(error) if tries > 1 => return Err(error.at(format!("after {tries} tries"))),
                outcome => return outcome,
            }
        }
    }

    async fn ask(&self, client: &reqwest::Client, query: &Value) -> Result<Vec<u8>> {
        let mut request = client.post(self.url.clone()).json(query);
        if let Some(user) = &self.user {
            request = request.basic_auth(user, self.password.as_ref());
        }
        let response = request
            .send()
            .await
            .map_err(|error| self.no_answer(&error))?;
        let status = response.status();
        let body = response
            .bytes()
            .await
            .map_err(|error| self.no_answer(&error))?;
        if status.is_success() {
            Ok(body.into())
        } else {
            Err(refusal(status, &body))
        }
    }

    fn no_answer(&self, error: &reqwest::Error) -> Error {
        if error.is_timeout() {
            return Error::transient(format!(
                "no answer in {:?}; raise `broker.timeoutMilliseconds`",
                self.timeout
            ));
        }
        let causes = std::iter::successors(Some(error as &dyn std::error::Error), |cause| {
            (*cause).source()
        });
        let cause = causes.last().map(ToString::to_string).unwrap_or_default();
        let kind = if ovate_storage::is_certificate_error(error) {
            ErrorKind::Failed
        } else {
            ErrorKind::Transient
        };
        Error::new(
            kind,
            format!("{cause}; check `broker.host`, `broker.port` and `broker.protocol`"),
        )
    }
}

fn query_url(options: &Options) -> Result<Url> {
    let host = options.require(&keys::broker::HOST)?;
    let is_url = host.contains("://");
    let text = if is_url {
        host.to_owned()
    } else {
        format!("{}://{host}", options.require(&keys::broker::PROTOCOL)?)
    };
    let wrong = || {
        Error::usage(
            "option `broker.host` must be a host or an HTTP URL, without a user or a password",
        )
    };
    let mut url = Url::parse(&text).map_err(|_| wrong())?;
    if !matches!(url.scheme(), "http" | "https") || url.authority().contains('@') {
        return Err(wrong());
    }
    let names_port = is_url
        || host
            .rsplit_once(':')
            .is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    if options.get(&keys::broker::PORT).is_some() || !names_port {
        url.set_port(Some(options.value(&keys::broker::PORT)))
            .map_err(|()| wrong())?;
    }
    let base = url
        .path()
        .trim_end_matches('/')
        .trim_end_matches("/druid/v2")
        .to_owned();
    url.set_path(&format!("{base}/druid/v2/"));
    Ok(url)
}

fn refusal(status: StatusCode, body: &[u8]) -> Error {
    let reply: Value = serde_json::from_slice(body).unwrap_or_default();
    let reason = reply["errorMessage"].as_str().or(reply["error"].as_str());
    let message = reason.map_or(status.to_string(), |reason| format!("{status}: {reason}"));
    match status.as_u16() {
        401 | 403 => Error::failed(format!(
            "{status}; check `broker.user`, `broker.password` and that user's right to read the datasource"
        )),
        // Druid before 0.21 reports a time-out as a 500.
        500 if reply["error"] == "Query timeout" => Error::transient(message),
        429 | 502..=504 => Error::transient(message),
        _ => Error::failed(message),
    }
}

fn read_reply(reply: &[u8], table: &str) -> Result<BrokerSchema> {
    let unexpected = |why: &dyn std::fmt::Display| {
        Error::failed(format!(
            "this is not Druid's answer to a merged segmentMetadata query ({why}); check `broker.port`"
        ))
    };
    let mut analyses: Vec<Analysis> =
        serde_json::from_slice(reply).map_err(|error| unexpected(&error))?;
    let Some(analysis) = analyses.pop() else {
        return Err(Error::failed(format!(
            "it serves no segment of `{table}` in this interval; give `reader.schema`, or drop the `broker.*` options to take the columns from deep storage"
        )));
    };
    if !analyses.is_empty() {
        return Err(unexpected(&"it has several results"));
    }
    let mut fields = vec![time_field()];
    let mut warnings = Vec::new();
    for (name, column) in analysis
        .columns
        .into_iter()
        .filter(|(name, _)| name != TIME_COLUMN)
    {
        let column: ColumnAnalysis =
            serde_json::from_value(column).map_err(|error| unexpected(&error))?;
        if let Some(error) = &column.error_message {
            warnings.push(format!("the broker cannot tell the type of column `{name}` ({error}), so it is read as STRING"));
        }
        fields.push(
            column
                .field(&name)
                .map_err(|error| error.at(format!("column `{name}`")))?,
        );
    }
    Ok(BrokerSchema {
        schema: Schema::new(fields),
        warnings,
    })
}

impl ColumnAnalysis {
    fn field(&self, name: &str) -> Result<Field> {
        let signature = self
            .type_signature
            .as_deref()
            .filter(|signature| *signature != "COMPLEX");
        let column_type = match (signature, &self.legacy_type) {
            _ if self.error_message.is_some() => ColumnType::String,
            (Some(signature), _) => signature.parse()?,
            // The legacy name of a complex type is the bare name.
            (None, Some(name)) => name
                .parse()
                .unwrap_or_else(|_| ColumnType::Complex(name.clone())),
            (None, None) => return Err(Error::failed("it has no type")),
        };
        Ok(column_type.field(name, self.has_multiple_values))
    }
}
