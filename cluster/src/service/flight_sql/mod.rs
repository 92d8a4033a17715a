//! Flight SQL, for ADBC and JDBC clients.
//!
//! Nothing is kept between calls. A ticket or a handle is the query or the command itself, so it
//! allows no more than its bearer could ask for outright.

mod capabilities;
mod listings;
mod parameters;
mod results;
mod statements;

use std::sync::Arc;

use arrow_flight::flight_service_server::{FlightService, FlightServiceServer};
use arrow_flight::sql::{
    ActionCreatePreparedStatementRequest, Any, Command, DoPutPreparedStatementResult,
    ProstMessageExt, TicketStatementQuery,
};
use arrow_flight::{
    Action, ActionType, Criteria, Empty, FlightData, FlightDescriptor, FlightEndpoint, FlightInfo,
    HandshakeRequest, HandshakeResponse, PollInfo, PutResult, SchemaResult, Ticket,
};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use datafusion::arrow::datatypes::Schema;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use ovate_common::{Error, ErrorKind, Result};
use prost::Message;
use tonic::{Code, Request, Response, Status, Streaming};

use self::statements::{Handle, Statements};
use super::jobs::Jobs;

const PREPARE: &str = "CreatePreparedStatement";
const CLOSE: &str = "ClosePreparedStatement";

/// A status travels in a header, in up to three times its length, and clients take 8 KiB of those.
const MAX_STATUS_BYTES: usize = 2000;

type Reply<T> = Result<Response<T>, Status>;
type Replies<T> = BoxStream<'static, Result<T, Status>>;

pub(super) struct FlightSql {
    statements: Statements,
}

pub(super) fn service(jobs: Arc<Jobs>) -> FlightServiceServer<FlightSql> {
    FlightServiceServer::new(FlightSql {
        statements: Statements::new(jobs),
    })
}

impl FlightSql {
    /// The columns of a command's result, without running it.
    async fn schema_of(&self, command: Command) -> Result<Schema, Status> {
        let described = match command {
            Command::CommandStatementQuery(it) => self.statements.columns(it.query).await,
            Command::CommandPreparedStatementQuery(it) => {
                let handle = Handle::read(it.prepared_statement_handle)?;
                let described = self.statements.describe(handle.latest()).await;
                described.map(|it| it.columns)
            }
            other => return listings::schema(other),
        };
        described.map_err(status)
    }
}

#[tonic::async_trait]
impl FlightService for FlightSql {
    type HandshakeStream = Replies<HandshakeResponse>;
    type ListFlightsStream = Replies<FlightInfo>;
    type DoGetStream = Replies<FlightData>;
    type DoPutStream = Replies<PutResult>;
    type DoExchangeStream = Replies<FlightData>;
    type DoActionStream = Replies<arrow_flight::Result>;
    type ListActionsStream = Replies<ActionType>;

    /// The credentials have been checked by now. A client that logs in with a password is told to
    /// send that as its token.
    async fn handshake(
        &self,
        request: Request<Streaming<HandshakeRequest>>,
    ) -> Reply<Self::HandshakeStream> {
        let mut response = all([HandshakeResponse::default()]);
        let given = request.metadata().get("authorization");
        let token = given.and_then(|it| token_in(it.to_str().ok()?));
        if let Some(bearer) = token.and_then(|it| format!("Bearer {it}").parse().ok()) {
            response.metadata_mut().insert("authorization", bearer);
        }
        Ok(response)
    }

    async fn get_flight_info(&self, request: Request<FlightDescriptor>) -> Reply<FlightInfo> {
        let descriptor = request.into_inner();
        let command = command_in(&descriptor.cmd)?;
        let (ticket, schema) = match &command {
            Command::CommandStatementQuery(it) => (
                ticket_for(it.query.clone()),
                Some(self.schema_of(command).await?),
            ),
            // Planning opens segments, so a prepared query is not planned again. ADBC fails on a
            // stale schema, so it gets none here, and learns the columns from the stream.
            Command::CommandPreparedStatementQuery(it) => {
                let handle = Handle::read(it.prepared_statement_handle.clone())?;
                (ticket_for(handle.runnable().map_err(status)?), None)
            }
            _ => (
                Ticket::new(descriptor.cmd.clone()),
                Some(self.schema_of(command).await?),
            ),
        };
        let mut info = FlightInfo::new()
            .with_endpoint(FlightEndpoint::new().with_ticket(ticket))
            .with_descriptor(descriptor)
            .with_ordered(true);
        if let Some(schema) = schema {
            info.schema = results::encode_schema(&schema).map_err(status)?;
        }
        Ok(Response::new(info))
    }

    async fn get_schema(&self, request: Request<FlightDescriptor>) -> Reply<SchemaResult> {
        let schema = self.schema_of(command_in(&request.get_ref().cmd)?).await?;
        let schema = results::encode_schema(&schema).map_err(status)?;
        Ok(Response::new(SchemaResult { schema }))
    }

    async fn do_get(&self, request: Request<Ticket>) -> Reply<Self::DoGetStream> {
        match command_in(&request.get_ref().ticket)? {
            Command::TicketStatementQuery(ticket) => {
                let query = String::from_utf8(ticket.statement_handle.into());
                let query = query.map_err(|_| malformed("ticket"))?;
                let events = self.statements.run(query).await.map_err(status)?;
                Ok(Response::new(results::of_job(events)))
            }
            other => {
                let rows = listings::rows(other, &self.statements).await?;
                Ok(all(results::of_listing(&rows).map_err(status)?))
            }
        }
    }

    async fn do_put(&self, request: Request<Streaming<FlightData>>) -> Reply<Self::DoPutStream> {
        let mut messages = request.into_inner();
        let first = messages.try_next().await?.unwrap_or_default();
        let descriptor = first.flight_descriptor.clone().unwrap_or_default();
        let query = match command_in(&descriptor.cmd)? {
            Command::CommandPreparedStatementQuery(it) => {
                let mut handle = Handle::read(it.prepared_statement_handle)?;
                let values = parameters::receive(first, messages).await?;
                handle.bind(&values).map_err(status)?;
                let result = DoPutPreparedStatementResult {
                    prepared_statement_handle: Some(handle.encode_to_vec().into()),
                };
                let app_metadata = result.encode_to_vec().into();
                return Ok(all([PutResult { app_metadata }]));
            }
            Command::CommandStatementUpdate(it) => it.query,
            Command::CommandPreparedStatementUpdate(it) => {
                Handle::read(it.prepared_statement_handle)?.latest()
            }
            Command::CommandStatementIngest(_) => return Err(read_only()),
            other => return Err(unsupported(other.type_url())),
        };
        // JDBC sends as an update a query whose columns it was not told. Its mistake says more.
        self.statements.columns(query).await.map_err(status)?;
        Err(read_only())
    }

    async fn do_action(&self, request: Request<Action>) -> Reply<Self::DoActionStream> {
        let Action { r#type, body } = request.into_inner();
        match r#type.as_str() {
            PREPARE => {
                let asked = Any::decode(body).ok().and_then(|it| it.unpack().ok()?);
                let ActionCreatePreparedStatementRequest { query, .. } =
                    asked.ok_or_else(|| malformed("request"))?;
                let prepared = self.statements.prepare(query).await.map_err(status)?;
                let body = prepared.as_any().encode_to_vec();
                Ok(all([arrow_flight::Result::new(body)]))
            }
            CLOSE => Ok(all([])),
            other => Err(unsupported(other)),
        }
    }

    async fn list_actions(&self, _: Request<Empty>) -> Reply<Self::ListActionsStream> {
        let actions = [
            (PREPARE, "Prepares a query"),
            (CLOSE, "Closes a prepared query"),
        ];
        Ok(all(actions.map(|(name, description)| ActionType {
            r#type: name.into(),
            description: description.into(),
        })))
    }

    async fn list_flights(&self, _: Request<Criteria>) -> Reply<Self::ListFlightsStream> {
        Err(unsupported("ListFlights"))
    }

    async fn poll_flight_info(&self, _: Request<FlightDescriptor>) -> Reply<PollInfo> {
        Err(unsupported("PollFlightInfo"))
    }

    async fn do_exchange(
        &self,
        _: Request<Streaming<FlightData>>,
    ) -> Reply<Self::DoExchangeStream> {
        Err(unsupported("DoExchange"))
    }
}

fn all<T: Send + 'static>(items: impl Into<Vec<T>>) -> Response<Replies<T>> {
    Response::new(stream::iter(items.into()).map(Ok).boxed())
}

fn command_in(bytes: &[u8]) -> Result<Command, Status> {
    let any = Any::decode(bytes).ok().filter(|it| !it.type_url.is_empty());
    any.and_then(|it| it.try_into().ok())
        .ok_or_else(|| malformed("command"))
}

fn ticket_for(query: String) -> Ticket {
    let ticket = TicketStatementQuery {
        statement_handle: query.into(),
    };
    Ticket::new(ticket.as_any().encode_to_vec())
}

/// The password of Basic credentials, which Go's client does not pad, or a bearer's token.
fn token_in(authorization: &str) -> Option<String> {
    let (scheme, credentials) = authorization.split_once(' ')?;
    if !scheme.eq_ignore_ascii_case("basic") {
        return Some(credentials.into());
    }
    let pair = STANDARD_NO_PAD.decode(credentials.trim().trim_end_matches('='));
    let pair = String::from_utf8(pair.ok()?).ok()?;
    Some(pair.split_once(':')?.1.into())
}

fn status(error: Error) -> Status {
    let code = match error.kind() {
        ErrorKind::Usage => Code::InvalidArgument,
        ErrorKind::Transient => Code::Unavailable,
        _ => Code::Unknown,
    };
    brief_status(code, error.to_string())
}

fn brief_status(code: Code, mut message: String) -> Status {
    if message.len() > MAX_STATUS_BYTES {
        message.truncate(message.floor_char_boundary(MAX_STATUS_BYTES));
        message.push('…');
    }
    Status::new(code, message)
}

fn malformed(what: &str) -> Status {
    Status::invalid_argument(format!(
        "the {what} is not one of this Flight SQL server's; use a Flight SQL client"
    ))
}

fn unsupported(what: &str) -> Status {
    let name = what.rsplit('.').next().unwrap_or(what);
    let message = format!("Ovate's Flight SQL does not support {name}");
    brief_status(Code::Unimplemented, message)
}

fn read_only() -> Status {
    Status::invalid_argument(
        "Ovate's Flight SQL takes no updates; run a query as a query, and store rows with \
         `ovate write`",
    )
}
