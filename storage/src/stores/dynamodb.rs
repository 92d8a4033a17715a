//! Calls to DynamoDB, with the credentials of an S3 bucket.

use object_store::aws::{AwsAuthorizer, AwsCredentialProvider};
use object_store::client::{HttpClient, HttpConnector, HttpRequest};
use ovate_common::options::{Key, Text};
use ovate_common::{Error, Result};
use reqwest::Method;
use reqwest::header::{CONTENT_TYPE, HeaderValue};
use serde_json::Value;
use url::Url;

use super::{aws_credentials, check_label, s3};
use crate::settings::endpoint_url;
use crate::transport::Transport;
use crate::{Location, Storage, explain};

const THROTTLED: [&str; 3] = [
    "ProvisionedThroughputExceededException",
    "RequestLimitExceeded",
    "ThrottlingException",
];

/// A client of DynamoDB's JSON protocol.
#[derive(Debug)]
pub struct DynamoDb {
    /// The S3 location that this client is used for, named in errors.
    place: Location,
    url: Url,
    region: String,
    credentials: AwsCredentialProvider,
    client: HttpClient,
}

/// The error code with which DynamoDB rejected a request.
#[derive(Debug)]
pub struct Refusal(pub String);

impl Storage {
    /// Connects to DynamoDB with the credentials of `place` in S3.
    ///
    /// The options `region_key` and `endpoint_key` say where DynamoDB is.
    pub fn dynamo_db(
        &self,
        place: &Location,
        region_key: &Key<Text>,
        endpoint_key: &Key<Option<Text>>,
    ) -> Result<DynamoDb> {
        self.object(place)?;
        let settings = &s3::bucket_settings(place.authority(), self.settings()?)?;
        let (options, profile) = (settings.options(), aws_credentials::profile(settings)?);
        let region = check_label(options.require(region_key)?, "a region")?;
        let given = options.value(endpoint_key).map(str::to_owned);
        let given = given.or_else(|| settings.variable(&["AWS_ENDPOINT_URL_DYNAMODB"]));
        // The keys of a server that is not Amazon's are of no use at Amazon.
        let is_amazon = |url: &Url| {
            url.host_str()
                .is_some_and(|it| it.contains(".amazonaws.com"))
        };
        let own_server = s3::endpoint(settings, &profile)?.filter(|url| !is_amazon(url));
        let usual = || format!("dynamodb.{region}.{}", s3::domain(region));
        let endpoint = given.or(own_server.map(String::from)).unwrap_or_else(usual);
        let credentials = aws_credentials::find(settings, &profile, region)?;
        let client = Transport::default().connect(&s3::client_options(settings)?);
        Ok(DynamoDb {
            place: place.clone(),
            url: endpoint_url(&endpoint, "https", endpoint_key)?,
            region: region.to_owned(),
            credentials: credentials.ok_or_else(|| {
                Error::usage(
                    "DynamoDB takes no anonymous call; give `s3.accessKey` and `s3.secretKey`",
                )
            })?,
            client: client.map_err(|error| explain(error, place))?,
        })
    }
}

impl DynamoDb {
    /// Sends one request, such as `PutItem`, once.
    pub async fn call(&self, action: &str, body: &Value) -> Result<Result<Value, Refusal>> {
        let mut request = HttpRequest::new(body.to_string().into());
        *request.method_mut() = Method::POST;
        *request.uri_mut() = self.url.as_str().parse().map_err(Error::usage_from)?;
        let target = format!("DynamoDB_20120810.{action}");
        let headers = request.headers_mut();
        headers.insert("x-amz-target", target.parse().map_err(Error::failed_from)?);
        headers.insert(
            CONTENT_TYPE,
            HeaderValue::from_static("application/x-amz-json-1.0"),
        );
        let credential = self.credentials.get_credential().await;
        let credential = credential.map_err(|error| explain(error, &self.place))?;
        AwsAuthorizer::new(&credential, "dynamodb", &self.region).authorize(&mut request, None);

        let broken = |cause| {
            Error::transient(format!(
                "the connection to DynamoDB failed ({cause}); check `delta.dynamoDb.endpoint` and \
                 the network"
            ))
        };
        let reply = self.client.execute(request).await.map_err(broken)?;
        let status = reply.status();
        let body = reply.into_body().bytes().await.map_err(broken)?;
        if status.is_success() {
            return serde_json::from_slice(&body).map(Ok).map_err(|_| {
                Error::failed("DynamoDB's answer is not JSON; check `delta.dynamoDb.endpoint`")
            });
        }
        match &*String::from_utf8_lossy(&body) {
            code if status.is_server_error() || THROTTLED.contains(&code) => Err(Error::transient(
                format!("DynamoDB kept answering {status} {code}; try again later"),
            )),
            "" => Ok(Err(Refusal(status.to_string()))),
            code => Ok(Err(Refusal(code.to_owned()))),
        }
    }
}
