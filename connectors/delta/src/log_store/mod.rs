//! Makes sure that each version of a table has one author.

mod dynamodb;

use std::time::Duration;

use bytes::Bytes;
use object_store::PutMode;
use ovate_common::options::Options;
use ovate_common::{Error, ErrorKind, Result};
use ovate_storage::{Location, block_on, explain};
use uuid::Uuid;

use self::dynamodb::DynamoDbLog;
use crate::engine::TableEngine;
use crate::keys;

pub(crate) enum LogStore {
    /// The store itself refuses to create a file twice.
    Native(TableEngine),
    DynamoDb(Box<DynamoDbLog>),
}

impl LogStore {
    pub(crate) fn new(engine: &TableEngine) -> Result<Self> {
        if matches!(engine.folder.scheme(), "http" | "https") {
            return Err(Error::failed(
                "a web server gives neither a listing nor mutual exclusion, so it cannot hold a \
                 Delta table; use its store's own URL, such as `s3://`",
            ));
        }
        let is_s3 = dynamodb::SCHEMES.contains(&engine.folder.scheme());
        Ok(match wants_dynamodb(engine.storage.options())? && is_s3 {
            true => Self::DynamoDb(Box::new(DynamoDbLog::new(engine)?)),
            false => Self::Native(engine.clone()),
        })
    }

    /// Finishes the commit of a writer that stopped half way.
    pub(crate) fn recover(&self) -> Result<()> {
        match self {
            Self::Native(_) => Ok(()),
            Self::DynamoDb(log) => log.recover(),
        }
    }

    /// Fails unless a commit here would be safe.
    pub(crate) fn prepare(&self) -> Result<()> {
        match self {
            Self::Native(engine) => check_exclusion(engine),
            Self::DynamoDb(log) => log.prepare(),
        }
    }

    /// Makes `actions` the table's `version`, unless another writer has it. After an error, it
    /// may have happened or not.
    pub(crate) fn commit(&self, version: u64, actions: &Bytes) -> Result<bool> {
        let name = commit_name(version);
        match self {
            Self::Native(engine) => create(engine, &log_file(engine, &name), actions),
            Self::DynamoDb(log) => log.commit(&name, actions),
        }
    }
}

fn wants_dynamodb(options: &Options) -> Result<bool> {
    let Some(given) = options.value(&keys::LOG_STORE) else {
        return Ok(options.has_any(&keys::dynamo_db::SECTION));
    };
    match &*given.rsplit('.').next().unwrap_or(given).to_lowercase() {
        "dynamodb" | "s3dynamodblogstore" => Ok(true),
        "native" | "s3singledriverlogstore" => Ok(false),
        _ => Err(Error::usage(format!(
            "option `delta.logStore` must be native, dynamodb or `io.delta.storage.\
             S3DynamoDBLogStore`, not `{given}`"
        ))),
    }
}

pub(crate) fn commit_name(version: u64) -> String {
    format!("{version:020}.json")
}

fn log_file(engine: &TableEngine, name: &str) -> Location {
    engine.folder.join("_delta_log").join(name)
}

/// Some stores that speak S3's protocol accept the condition of a write, and ignore it.
fn check_exclusion(engine: &TableEngine) -> Result<()> {
    let refusal = |reason: &str| {
        let advice = match dynamodb::SCHEMES.contains(&engine.folder.scheme()) {
            true => "commit through DynamoDB with `-o delta.logStore=dynamodb`",
            false => "write the table to another store",
        };
        Error::failed(format!(
            "this store cannot give mutual exclusion, so commits could overwrite one another: \
             {reason}; {advice}"
        ))
    };
    let probe = engine
        .folder
        .join(&format!("_ovate-probe-{}", Uuid::new_v4()));
    engine.save(&probe, "first".into())?;
    let replaced = create(engine, &probe, &"second".into());
    // A writer need not have the right to delete, and readers pass over the name.
    let _ = block_on(engine.storage.delete_file(&probe));
    match replaced {
        Ok(false) => Ok(()),
        Ok(true) => Err(refusal(
            "it replaced a file that it was told only to create",
        )),
        Err(error) if error.kind() == ErrorKind::Transient => Err(error),
        Err(error) => Err(refusal(&format!(
            "it refused a conditional write ({error})"
        ))),
    }
}

/// Creates `file` unless it is there, and says whether it now holds `bytes`. The answer to a
/// write can be lost, so a file that is there may be our own.
fn create(engine: &TableEngine, file: &Location, bytes: &Bytes) -> Result<bool> {
    let (store, path) = engine.storage.object(file)?;
    retrying(engine, || {
        match block_on(store.put_opts(&path, bytes.clone().into(), PutMode::Create.into())) {
            Ok(_) => engine.sync(file).map(|()| true),
            Err(object_store::Error::AlreadyExists { .. }) => match block_on(engine.fetch(file))? {
                Some(found) => Ok(found == bytes),
                // S3 says the same of a rival's write that is under way, and may yet fail.
                None => Err(Error::transient("another writer keeps it busy").at(file)),
            },
            Err(error) => Err(explain(error, file)),
        }
    })
}

/// Repeats `request` while its failure is one that may pass.
fn retrying<T>(engine: &TableEngine, request: impl Fn() -> Result<T>) -> Result<T> {
    let retries = engine
        .storage
        .options()
        .value(&ovate_storage::keys::MAX_RETRIES);
    for attempt in 0..retries {
        match request() {
            Err(error) if error.kind() == ErrorKind::Transient => pause(attempt),
            outcome => return outcome,
        }
    }
    request()
}

/// Waits longer after each attempt, and at random, so that rivals fall out of step.
pub(crate) fn pause(attempt: u64) {
    let most = 50 << attempt.min(6);
    let (_, random) = Uuid::new_v4().as_u64_pair();
    std::thread::sleep(Duration::from_millis(random % most));
}
