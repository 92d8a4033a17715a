//! A small client for Apache Derby's network server: statements with text and binary values.
//!
//! It speaks just enough DRDA, the Open Group's database protocol, for Ovate's catalog. This crate
//! is internal to Ovate and changes without notice.

mod code;
mod error;
mod frame;
mod values;

use tokio::io::{AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

pub use error::{Error, Result};
use frame::{Object, Request};
pub use values::{Parameter, Row};
use values::{Rows, Status};

/// Shorter names are padded with spaces.
const NAME_WIDTH: usize = 18;
const LONGEST_NAME: usize = 1024;
const QUERY_BLOCK_SIZE: u32 = 32_767;

/// Who connects to which database.
#[derive(Clone, Copy)]
pub struct Login<'a> {
    /// The database's name, and any attributes such as `;create=true`.
    pub database: &'a str,
    /// The user, whose name is also the default schema. Derby's default is `APP`.
    pub user: &'a str,
    /// The password, which travels unencrypted.
    pub password: Option<&'a str>,
}

/// One connection. It is always in a transaction, which dropping it rolls back.
pub struct Client {
    stream: BufReader<TcpStream>,
    /// Names the one slot on the server in which we prepare statements.
    section: Object,
    prepared: Option<String>,
}

impl Client {
    /// Connects and logs in.
    pub async fn connect(host: &str, port: u16, login: Login<'_>) -> Result<Self> {
        if login.database.len() > LONGEST_NAME {
            return Err(Error::Unsupported("so long a database name"));
        }
        let stream = TcpStream::connect((host, port)).await?;
        stream.set_nodelay(true)?;
        let mut client = Self {
            stream: BufReader::new(stream),
            section: section(login.database),
            prepared: None,
        };
        client.log_in(login).await?;
        Ok(client)
    }

    /// Runs a statement that returns no rows.
    pub async fn execute(&mut self, sql: &str, parameters: &[Parameter<'_>]) -> Result<()> {
        self.prepare(sql).await?;
        let command = Object::of(code::EXECUTE, [self.section.clone()]);
        let request = Request::new(command).with(values::encode(parameters)?);
        self.exchange(request).await.map(drop)
    }

    /// Runs a query whose columns are all text or binary, and returns its rows.
    pub async fn query(&mut self, sql: &str, parameters: &[Parameter<'_>]) -> Result<Vec<Row>> {
        self.prepare(sql).await?;
        let block_size = Object::new(code::BLOCK_SIZE, QUERY_BLOCK_SIZE.to_be_bytes());
        let command = Object::of(code::OPEN_QUERY, [self.section.clone(), block_size.clone()]);
        let request = Request::new(command).with(values::encode(parameters)?);
        let mut reply = self.exchange(request).await?;

        let opened = frame::find(&reply, code::QUERY_OPENED)?.members()?;
        let instance = frame::find(&opened, code::QUERY_INSTANCE)?.clone();
        let all_blobs = Object::new(code::RETURN_BLOBS, [2]);
        let next = [self.section.clone(), block_size, instance, all_blobs];
        let mut rows = Rows::new(&frame::find(&reply, code::QUERY_DESCRIPTION)?.body)?;
        while rows.take(reply)? {
            let command = Object::of(code::CONTINUE_QUERY, next.clone());
            reply = self.exchange(Request::new(command)).await?;
            // A server that sends neither would keep us asking forever.
            frame::find(&reply, code::QUERY_DATA).or(frame::find(&reply, code::QUERY_ENDED))?;
        }
        Ok(rows.finish())
    }

    /// Commits the transaction, and begins the next.
    pub async fn commit(&mut self) -> Result<()> {
        let request = Request::new(Object::of(code::COMMIT, []));
        self.exchange(request).await.map(drop)
    }

    /// Undoes the transaction, and begins the next.
    pub async fn roll_back(&mut self) -> Result<()> {
        let request = Request::new(Object::of(code::ROLL_BACK, []));
        self.exchange(request).await.map(drop)
    }

    /// The first two commands would spell any text in EBCDIC, so they carry none.
    async fn log_in(&mut self, login: Login<'_>) -> Result<()> {
        const UTF_8: u16 = 1208;
        const WITH_PASSWORD: u16 = 3;
        const USER_ONLY: u16 = 4;
        let levels = code::MANAGERS.iter().flat_map(|manager| [*manager, 7]);
        let levels = levels.chain([code::UNICODE_MANAGER, UTF_8]);
        let levels: Vec<_> = levels.flat_map(u16::to_be_bytes).collect();
        let attributes = [Object::new(code::MANAGER_LEVELS, levels)];
        self.exchange(Request::new(Object::of(
            code::EXCHANGE_ATTRIBUTES,
            attributes,
        )))
        .await?;

        let mechanism = login.password.map_or(USER_ONLY, |_| WITH_PASSWORD);
        let mechanism = Object::short(code::SECURITY_MECHANISM, mechanism);
        let offer = Object::of(code::ACCESS_SECURITY, [mechanism.clone()]);
        let reply = self.exchange(Request::new(offer)).await?;
        let answer = frame::find(&reply, code::SECURITY_OFFERED)?.members()?;
        if frame::find(&answer, code::SECURITY_CHECK_CODE).is_ok() {
            return Err(Error::Unsupported(
                "the way of logging in that this server demands",
            ));
        }

        let database = Object::new(code::DATABASE_NAME, padded(login.database));
        let mut credentials = vec![
            mechanism,
            database.clone(),
            Object::new(code::USER, login.user),
        ];
        credentials.extend(
            login
                .password
                .map(|password| Object::new(code::PASSWORD, password)),
        );
        self.exchange(Request::new(Object::of(code::CHECK_SECURITY, credentials)))
            .await?;

        let encodings = code::CHARACTER_SETS.map(|set| Object::short(set, UTF_8));
        let access = [
            database,
            Object::short(code::ACCESS_MANAGER, code::SQL_MANAGER),
            // The server serves only products it knows, and fits its replies to their version.
            Object::new(code::PRODUCT, "DNC10140"),
            // Big-endian numbers.
            Object::new(code::TYPE_DEFINITION, "QTDSQLASC"),
            Object::new(code::CORRELATION_TOKEN, [0; 19]),
            Object::of(code::TYPE_OVERRIDES, encodings),
        ];
        self.exchange(Request::new(Object::of(code::ACCESS_DATABASE, access)))
            .await
            .map(drop)
    }

    async fn prepare(&mut self, sql: &str) -> Result<()> {
        if self.prepared.as_deref() == Some(sql) {
            return Ok(());
        }
        self.prepared = None;
        // The text in a mixed-width encoding, then a null for the single-width one.
        let length = (sql.len() as u32).to_be_bytes();
        let text = [&[0][..], &length, sql.as_bytes(), &[0xFF]].concat();
        let command = Object::of(code::PREPARE, [self.section.clone()]);
        let request = Request::new(command).with([Object::new(code::STATEMENT, text)]);
        self.exchange(request).await?;
        self.prepared = Some(sql.to_owned());
        Ok(())
    }

    /// Sends one command, and returns its reply unless that reports a failure.
    async fn exchange(&mut self, request: Request) -> Result<Vec<Object>> {
        self.stream.write_all(&request.encode()).await?;
        let reply = frame::read_reply(&mut self.stream).await?;
        check(&reply).inspect_err(|_| self.prepared = None)?;
        Ok(reply)
    }
}

/// An SQL status says the most, so it is looked for first.
fn check(reply: &[Object]) -> Result<()> {
    const ERROR_SEVERITY: [u8; 2] = [0, 8];
    if frame::find(reply, code::DATABASE_NOT_FOUND).is_ok() {
        return Err(Error::NoSuchDatabase);
    }
    for status in reply.iter().filter(|object| object.code == code::STATUS) {
        Status::parse(&status.body)?;
    }
    for message in reply.iter().filter(|object| object.is_message) {
        let members = message.members()?;
        if frame::find(&members, code::SEVERITY)
            .is_ok_and(|severity| *severity.body >= *ERROR_SEVERITY.as_slice())
        {
            return Err(match message.code {
                code::SECURITY_CHECKED | code::NOT_AUTHORIZED => Error::Login,
                other => Error::Protocol(format!("it refused a command with message {other:#06X}")),
            });
        }
    }
    Ok(())
}

/// A database, a collection and a package, each after its length; a token; a section number.
fn section(database: &str) -> Object {
    let mut body = Vec::new();
    // The `N` in the package's name asks for cursors that close on commit.
    for name in [database, "NULLID", "SYSLN000"].map(padded) {
        body.extend((name.len() as u16).to_be_bytes());
        body.extend(name);
    }
    body.extend(b"SYSLVL01");
    body.extend(1_u16.to_be_bytes());
    Object::new(code::SECTION, body)
}

fn padded(name: &str) -> Vec<u8> {
    let mut bytes = name.as_bytes().to_vec();
    bytes.resize(bytes.len().max(NAME_WIDTH), b' ');
    bytes
}
