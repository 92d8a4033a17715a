//! What a client can list: one catalog, one schema, and the datasources as its tables.

use arrow_flight::sql::{Command, CommandGetTables};
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use ovate_common::{Error, ErrorKind, Result};
use ovate_coordinator::{Lookup, NAMESPACE};
use tonic::Status;
use tracing::warn;

use super::results::plain_schema;
use super::statements::Statements;
use super::{capabilities, status, unsupported};

const TABLE_TYPE: &str = "TABLE";

pub(super) fn schema(command: Command) -> Result<Schema, Status> {
    let schema = match command {
        Command::CommandGetTables(it) => it.into_builder().schema(),
        other => fixed(other)?.schema(),
    };
    Ok(Schema::clone(&schema))
}

pub(super) async fn rows(command: Command, statements: &Statements) -> Result<RecordBatch, Status> {
    match command {
        Command::CommandGetTables(asked) => {
            let listed =
                statements.look_up(async move |task| tables(&task.open().await?, asked).await);
            listed.await.map_err(status)
        }
        other => fixed(other),
    }
}

/// The listings that are the same for every catalog.
fn fixed(command: Command) -> Result<RecordBatch, Status> {
    let rows = match command {
        Command::CommandGetCatalogs(it) => {
            let mut listing = it.into_builder();
            listing.append(NAMESPACE);
            listing.build()
        }
        Command::CommandGetDbSchemas(it) => {
            let mut listing = it.into_builder();
            listing.append(NAMESPACE, NAMESPACE);
            listing.build()
        }
        Command::CommandGetTableTypes(it) => {
            let mut listing = it.into_builder();
            listing.append(TABLE_TYPE);
            listing.build()
        }
        Command::CommandGetSqlInfo(it) => {
            capabilities::sql_info().and_then(|all| it.into_builder(&all).build())
        }
        Command::CommandGetXdbcTypeInfo(it) => {
            capabilities::types().and_then(|all| it.into_builder(&all).build())
        }
        Command::CommandGetPrimaryKeys(_) => Ok(no_rows(PRIMARY_KEYS)),
        Command::CommandGetImportedKeys(_)
        | Command::CommandGetExportedKeys(_)
        | Command::CommandGetCrossReference(_) => Ok(no_rows(FOREIGN_KEYS)),
        other => return Err(unsupported(other.type_url())),
    };
    rows.map_err(|error| status(Error::failed(error)))
}

async fn tables(lookup: &Lookup<'_>, asked: CommandGetTables) -> Result<RecordBatch> {
    let list = |tables: Vec<(String, Schema)>| {
        let mut listing = asked.clone().into_builder();
        for (name, schema) in tables {
            listing.append(NAMESPACE, NAMESPACE, name, TABLE_TYPE, &schema)?;
        }
        listing.build()
    };
    // Columns are learnt from segments, so the filters come first.
    let all = lookup.catalog().await?.tables().await?;
    let bare = all.into_iter().map(|name| (name, Schema::empty()));
    let matching = list(bare.collect()).map_err(Error::usage_from)?;
    if !asked.include_schema || matching.num_rows() == 0 {
        return Ok(matching);
    }
    lookup.wait_for_executors().await?;
    let names = matching["table_name"].as_string::<i32>().iter().flatten();
    let mut tables = Vec::new();
    for name in Vec::from_iter(names.map(str::to_owned)) {
        let schema = match lookup.schema_of(&name).await {
            // One damaged datasource should not hide the others.
            Err(error) if matching.num_rows() > 1 && error.kind() != ErrorKind::Transient => {
                warn!(datasource = name, %error, "a datasource is listed without its columns");
                Schema::empty()
            }
            found => plain_schema(found?.as_ref()),
        };
        tables.push((name, schema));
    }
    list(tables).map_err(Error::failed_from)
}

/// A column's name, its type and whether it is nullable, as `FlightSql.proto` states them.
type Column = (&'static str, DataType, bool);

const PRIMARY_KEYS: [Column; 6] = [
    ("catalog_name", DataType::Utf8, true),
    ("db_schema_name", DataType::Utf8, true),
    ("table_name", DataType::Utf8, false),
    ("column_name", DataType::Utf8, false),
    ("key_sequence", DataType::Int32, false),
    ("key_name", DataType::Utf8, true),
];

const FOREIGN_KEYS: [Column; 13] = [
    ("pk_catalog_name", DataType::Utf8, true),
    ("pk_db_schema_name", DataType::Utf8, true),
    ("pk_table_name", DataType::Utf8, false),
    ("pk_column_name", DataType::Utf8, false),
    ("fk_catalog_name", DataType::Utf8, true),
    ("fk_db_schema_name", DataType::Utf8, true),
    ("fk_table_name", DataType::Utf8, false),
    ("fk_column_name", DataType::Utf8, false),
    ("key_sequence", DataType::Int32, false),
    ("fk_key_name", DataType::Utf8, true),
    ("pk_key_name", DataType::Utf8, true),
    ("update_rule", DataType::UInt8, false),
    ("delete_rule", DataType::UInt8, false),
];

fn no_rows<const N: usize>(columns: [Column; N]) -> RecordBatch {
    let fields = columns.map(|(name, data_type, nullable)| Field::new(name, data_type, nullable));
    RecordBatch::new_empty(Schema::new(fields.to_vec()).into())
}
