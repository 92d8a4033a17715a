//! The protocol of Delta's `io.delta.storage.S3DynamoDBLogStore`, in which DynamoDB picks the winner.
//!
//! | Attribute | Type | Meaning |
//! |---|---|---|
//! | `tablePath` | string, hash key | The table's URL, with no slash at its end |
//! | `fileName` | string, range key | The commit's name in `_delta_log` |
//! | `tempPath` | string | A copy of the commit, relative to `_delta_log` |
//! | `complete` | string | `true` once the commit is under its own name |
//! | `expireTime` | number | Of a complete entry: the second from which it may be dropped |
//!
//! A commit counts as soon as its entry exists. Whoever finds an incomplete entry finishes it.

use std::time::Duration;

use bytes::Bytes;
use ovate_common::{Error, ErrorKind, Result};
use ovate_storage::{DynamoDb, Refusal, block_on};
use serde_json::{Value, json};
use uuid::Uuid;

use super::{create, log_file, retrying};
use crate::engine::TableEngine;
use crate::keys;

/// The spellings of an S3 URL.
pub(super) const SCHEMES: [&str; 3] = ["s3a", "s3", "s3n"];
const NO_TABLE: &str = "ResourceNotFoundException";
const SECONDS_TO_CREATE_A_TABLE: u32 = 60;

pub(crate) struct DynamoDbLog {
    engine: TableEngine,
    client: DynamoDb,
    table_name: String,
}

struct Entry {
    table_path: String,
    file_name: String,
    temp_path: String,
    complete: bool,
}

impl Entry {
    fn parse(item: &Value) -> Option<Self> {
        let text = |name: &str| item[name]["S"].as_str().map(str::to_owned);
        Some(Self {
            table_path: text("tablePath")?,
            file_name: text("fileName")?,
            temp_path: text("tempPath")?,
            complete: text("complete")? == "true",
        })
    }

    fn item(&self, complete: bool) -> Value {
        json!({
            "tablePath": {"S": self.table_path},
            "fileName": {"S": self.file_name},
            "tempPath": {"S": self.temp_path},
            "complete": {"S": complete.to_string()},
        })
    }
}

impl DynamoDbLog {
    pub(super) fn new(engine: &TableEngine) -> Result<Self> {
        let options = engine.storage.options();
        let (region, endpoint) = (&keys::dynamo_db::REGION, &keys::dynamo_db::ENDPOINT);
        Ok(Self {
            engine: engine.clone(),
            client: engine.storage.dynamo_db(&engine.folder, region, endpoint)?,
            table_name: options.require(&keys::dynamo_db::TABLE_NAME)?.to_owned(),
        })
    }

    pub(super) fn recover(&self) -> Result<()> {
        match self.latest()? {
            Some(entry) if !entry.complete => self.finish(&entry).map(drop),
            _ => Ok(()),
        }
    }

    /// Creates DynamoDB's table, if it is not there.
    pub(super) fn prepare(&self) -> Result<()> {
        for _ in 0..SECONDS_TO_CREATE_A_TABLE {
            match self.call("DescribeTable", json!({}), Some(NO_TABLE))? {
                None => self.create_table()?,
                Some(it) if it["Table"]["TableStatus"] != "CREATING" => return Ok(()),
                Some(_) => std::thread::sleep(Duration::from_secs(1)),
            }
        }
        let name = &self.table_name;
        Err(Error::transient(format!(
            "DynamoDB is still creating `{name}`; try again later"
        )))
    }

    pub(super) fn commit(&self, name: &str, actions: &Bytes) -> Result<bool> {
        // The entry of an old version may have expired.
        let file = log_file(&self.engine, name);
        if block_on(self.engine.storage.head(&file))?.is_some() {
            return Ok(false);
        }
        let latest = self.latest()?;
        if let Some(latest) = &latest
            && latest.complete
            && latest.file_name.as_str() >= name
            && block_on(self.engine.storage.head(&file))?.is_none()
        {
            return Err(Error::failed(format!(
                "DynamoDB's `{}` has entries of an earlier table at {}; delete them, or write to \
                 another folder",
                self.table_name, latest.table_path
            )));
        }
        let own_path = || self.table_path(self.engine.folder.scheme());
        let entry = Entry {
            table_path: latest.map_or_else(own_path, |it| it.table_path),
            file_name: name.to_owned(),
            temp_path: format!(".tmp/{name}.{}", Uuid::new_v4()),
            complete: false,
        };
        self.engine
            .save(&log_file(&self.engine, &entry.temp_path), actions.clone())?;
        if !self.claim(&entry)? {
            return Ok(false);
        }
        self.finish(&entry)
    }

    /// Whether `entry` is the one for its version.
    fn claim(&self, entry: &Entry) -> Result<bool> {
        let put = json!({
            "Item": entry.item(false),
            "ConditionExpression": "attribute_not_exists(fileName)",
        });
        if self
            .call("PutItem", put, Some("ConditionalCheckFailedException"))?
            .is_some()
        {
            return Ok(true);
        }
        // It is our own if the answer to an earlier try was lost.
        let key = json!({"tablePath": {"S": entry.table_path}, "fileName": {"S": entry.file_name}});
        let found = self.call("GetItem", json!({"Key": key, "ConsistentRead": true}), None)?;
        let found = found.and_then(|it| Entry::parse(&it["Item"]));
        Ok(found.is_some_and(|it| it.temp_path == entry.temp_path))
    }

    /// Copies an entry's commit to its own name. False if a writer that does not use DynamoDB
    /// has taken that.
    fn finish(&self, entry: &Entry) -> Result<bool> {
        let engine = &self.engine;
        let [file, copy] = [&entry.file_name, &entry.temp_path].map(|it| log_file(engine, it));
        let is_there = match (
            block_on(engine.fetch(&file))?,
            block_on(engine.fetch(&copy))?,
        ) {
            (Some(found), actions) => actions.is_none_or(|actions| actions == found),
            (None, Some(actions)) => match create(engine, &file, &actions) {
                // This store has no conditional writes.
                Err(error) if error.kind() != ErrorKind::Transient => {
                    engine.save(&file, actions).map(|()| true)?
                }
                created => created?,
            },
            (None, None) => {
                return Err(Error::failed(format!(
                    "DynamoDB's `{}` has an unfinished commit whose file {copy} is gone; delete \
                     that entry to give the commit up",
                    self.table_name
                )));
            }
        };
        let mut item = entry.item(true);
        let lifetime = self.engine.storage.options().value(&keys::dynamo_db::TTL);
        let expiry = chrono::Utc::now()
            .timestamp()
            .saturating_add_unsigned(lifetime);
        item["expireTime"] = json!({"N": expiry.to_string()});
        // The commit is in place, and the next writer marks it if this fails.
        let _ = self.call("PutItem", json!({"Item": item}), None);
        Ok(is_there)
    }

    /// The table's last entry. Spark keys them by the URL as its user spelled it, so writers
    /// exclude one another only if they follow the spelling that is in use.
    fn latest(&self) -> Result<Option<Entry>> {
        let mut entries = Vec::new();
        for scheme in SCHEMES {
            let query = json!({
                "KeyConditionExpression": "tablePath = :path",
                "ExpressionAttributeValues": {":path": {"S": self.table_path(scheme)}},
                "ConsistentRead": true,
                "ScanIndexForward": false,
                "Limit": 1,
            });
            let found = self.call("Query", query, Some(NO_TABLE))?;
            entries.extend(found.and_then(|it| Entry::parse(&it["Items"][0])));
        }
        Ok(entries
            .into_iter()
            .max_by(|a, b| a.file_name.cmp(&b.file_name)))
    }

    fn table_path(&self, scheme: &str) -> String {
        let folder = &self.engine.folder;
        let key = folder.key().trim_end_matches('/');
        format!("{scheme}://{}/{key}", folder.authority())
    }

    fn create_table(&self) -> Result<()> {
        let table = json!({
            "AttributeDefinitions": [
                {"AttributeName": "tablePath", "AttributeType": "S"},
                {"AttributeName": "fileName", "AttributeType": "S"},
            ],
            "KeySchema": [
                {"AttributeName": "tablePath", "KeyType": "HASH"},
                {"AttributeName": "fileName", "KeyType": "RANGE"},
            ],
            "ProvisionedThroughput": {
                "ReadCapacityUnits": self.engine.storage.options().value(&keys::dynamo_db::READ_CAPACITY),
                "WriteCapacityUnits": self.engine.storage.options().value(&keys::dynamo_db::WRITE_CAPACITY),
            },
        });
        self.call("CreateTable", table, Some("ResourceInUseException"))
            .map(drop)
    }

    /// `None` if DynamoDB answers with the `expected` refusal.
    fn call(
        &self,
        action: &str,
        mut request: Value,
        expected: Option<&str>,
    ) -> Result<Option<Value>> {
        request["TableName"] = self.table_name.as_str().into();
        let answer = retrying(&self.engine, || {
            block_on(self.client.call(action, &request))
        });
        match answer? {
            Ok(answer) => Ok(Some(answer)),
            Err(Refusal(code)) if Some(code.as_str()) == expected => Ok(None),
            Err(Refusal(code)) => Err(Error::failed(format!(
                "DynamoDB refused {action} on `{}` ({code}); check the `delta.dynamoDb.*` options, \
                 and the rights of the S3 credentials",
                self.table_name
            ))),
        }
    }
}
