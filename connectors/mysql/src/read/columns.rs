//! A result's columns, and the Arrow fields that hold their values without loss.

use std::collections::HashMap;

use arrow::datatypes::{
    DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, DataType, Field, TimeUnit,
};
use mysql_async::consts::{ColumnFlags, ColumnType as Wire};
use mysql_async::prelude::Queryable;
use ovate_segment::{ColumnType, DRUID_TYPE_KEY};
use serde::{Deserialize, Serialize};

use crate::session::{Failure, Flavor, Session};
use crate::sql;

const BINARY_CHARACTER_SET: u16 = 63;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Kind {
    Integer,
    /// `BIGINT UNSIGNED`, the only integer that may not fit a signed one.
    Unsigned,
    Year,
    Bits {
        count: u32,
    },
    Float,
    Double,
    Decimal {
        precision: u8,
        scale: i8,
    },
    Date,
    DateTime,
    Timestamp,
    /// It runs from -838 to 838 hours, so it is no time of day, and comes as text.
    Time,
    Text,
    Json,
    Bytes,
}

impl Kind {
    fn of(column: &mysql_async::Column) -> Self {
        let is_unsigned = column.flags().contains(ColumnFlags::UNSIGNED_FLAG);
        match column.column_type() {
            Wire::MYSQL_TYPE_LONGLONG if is_unsigned => Self::Unsigned,
            Wire::MYSQL_TYPE_TINY
            | Wire::MYSQL_TYPE_SHORT
            | Wire::MYSQL_TYPE_INT24
            | Wire::MYSQL_TYPE_LONG
            | Wire::MYSQL_TYPE_LONGLONG => Self::Integer,
            Wire::MYSQL_TYPE_YEAR => Self::Year,
            Wire::MYSQL_TYPE_BIT => Self::Bits {
                count: column.column_length(),
            },
            Wire::MYSQL_TYPE_FLOAT => Self::Float,
            Wire::MYSQL_TYPE_DOUBLE => Self::Double,
            Wire::MYSQL_TYPE_DECIMAL | Wire::MYSQL_TYPE_NEWDECIMAL => {
                // The length counts the point and the sign.
                let marks = u32::from(column.decimals() > 0) + u32::from(!is_unsigned);
                let digits = column.column_length().saturating_sub(marks);
                let scale = column.decimals().min(DECIMAL256_MAX_PRECISION);
                let precision = digits.min(DECIMAL256_MAX_PRECISION.into()) as u8;
                Self::Decimal {
                    precision: precision.max(scale).max(1),
                    scale: scale as i8,
                }
            }
            Wire::MYSQL_TYPE_DATE | Wire::MYSQL_TYPE_NEWDATE => Self::Date,
            Wire::MYSQL_TYPE_DATETIME | Wire::MYSQL_TYPE_DATETIME2 => Self::DateTime,
            Wire::MYSQL_TYPE_TIMESTAMP | Wire::MYSQL_TYPE_TIMESTAMP2 => Self::Timestamp,
            Wire::MYSQL_TYPE_TIME | Wire::MYSQL_TYPE_TIME2 => Self::Time,
            Wire::MYSQL_TYPE_JSON => Self::Json,
            Wire::MYSQL_TYPE_NULL => Self::Text,
            _ if column.character_set() == BINARY_CHARACTER_SET => Self::Bytes,
            _ => Self::Text,
        }
    }

    pub(super) fn data_type(self) -> DataType {
        match self {
            Self::Unsigned | Self::Bits { count: 64.. } => DataType::UInt64,
            Self::Integer | Self::Year | Self::Bits { .. } => DataType::Int64,
            Self::Float => DataType::Float32,
            Self::Double => DataType::Float64,
            Self::Decimal { precision, scale } if precision <= DECIMAL128_MAX_PRECISION => {
                DataType::Decimal128(precision, scale)
            }
            Self::Decimal { precision, scale } => DataType::Decimal256(precision, scale),
            Self::Date => DataType::Date32,
            Self::DateTime | Self::Timestamp => {
                DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()))
            }
            Self::Time | Self::Text | Self::Json => DataType::Utf8,
            Self::Bytes => DataType::Binary,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Column {
    pub(super) name: String,
    pub(super) kind: Kind,
    /// The complex type that an export noted in the column's comment.
    pub(super) druid_type: Option<ColumnType>,
}

impl Column {
    pub(super) fn field(&self) -> Field {
        match (self.kind, &self.druid_type) {
            (Kind::Json, _) => ColumnType::json().field(&self.name, false),
            (Kind::Bytes, Some(complex)) => complex.field(&self.name, false),
            _ => Field::new(&self.name, self.kind.data_type(), true),
        }
    }

    /// The expression whose text is the whole value, and which compares as that value does.
    pub(super) fn selected(&self) -> String {
        let name = sql::name(&self.name);
        match self.kind {
            // The server prints a FLOAT with six digits, and a DOUBLE(M,D) with D decimals.
            Kind::Float | Kind::Double => format!("({name} * 1e0)"),
            // A bare YEAR equals 20 if it is 2020.
            Kind::Year => format!("({name} + 0)"),
            Kind::Bits { .. } => format!("CAST({name} AS UNSIGNED)"),
            _ => name,
        }
    }
}

/// The columns of `from`, which is a table or else holds `query`.
pub(super) async fn describe(
    session: &mut Session,
    from: &str,
    query: Option<&str>,
) -> Result<Vec<Column>, Failure> {
    // Preparing shows that it is one whole statement, and which tables its columns come from.
    let mut origins = None;
    if let Some(query) = query.filter(|_| session.flavor != Flavor::SingleStore) {
        let statement = session.conn().prep(query).await?;
        origins = Some(statement.columns().to_vec());
        session.conn().close(statement).await?;
    }
    let nothing = format!("SELECT * FROM {from} LIMIT 0");
    let result = session.conn().query_iter(nothing).await?;
    let described = result.columns_ref().to_vec();
    result.drop_result().await?;

    let mut definitions = HashMap::new();
    let mut columns = Vec::new();
    for (index, column) in described.iter().enumerate() {
        let mut kind = Kind::of(column);
        let origin = origins.as_ref().and_then(|it| it.get(index));
        let origin = origin.unwrap_or(column);
        let definition = match kind {
            Kind::Text | Kind::Bytes => definition(session, origin, &mut definitions).await?,
            _ => String::new(),
        };
        let noted = definition.split_once(&format!("COMMENT '{DRUID_TYPE_KEY}="));
        let noted = noted.and_then(|(_, rest)| rest.split('\'').next()?.parse().ok());
        // MariaDB's JSON is text with this check.
        let check = format!("CHECK (json_valid({}))", sql::name(&origin.org_name_str()));
        if kind == Kind::Text && (definition.contains(&check) || noted == Some(ColumnType::json()))
        {
            kind = Kind::Json;
        }
        columns.push(Column {
            name: column.name_str().into_owned(),
            kind,
            druid_type: noted.filter(|it: &ColumnType| it.data_type() == DataType::Binary),
        });
    }
    Ok(columns)
}

/// The line that defines a column in its table, or nothing for an expression or a view's column.
async fn definition(
    session: &mut Session,
    column: &mysql_async::Column,
    tables: &mut HashMap<String, String>,
) -> Result<String, Failure> {
    if column.org_table_ref().is_empty() {
        return Ok(String::new());
    }
    let names = [column.schema_str(), column.org_table_str()];
    let table = names.map(|it| sql::name(&it)).join(".");
    if !tables.contains_key(&table) {
        let shown = match session.rows(&format!("SHOW CREATE TABLE {table}")).await {
            Ok(rows) => rows.first().map(|it| it.get("Create Table")),
            Err(refusal) if refusal.code().is_some() => None,
            Err(failure) => return Err(failure),
        };
        tables.insert(table.clone(), shown.unwrap_or_default());
    }
    let start = format!("{} ", sql::name(&column.org_name_str()));
    let mut lines = tables[&table].lines().map(str::trim_start);
    Ok(lines
        .find(|it| it.starts_with(&start))
        .unwrap_or_default()
        .to_owned())
}

/// The columns of the primary key, in its order. Empty if there is none that `columns` has.
pub(super) async fn primary_key(
    session: &mut Session,
    table: &str,
    columns: &[Column],
) -> Result<Vec<Column>, Failure> {
    let keys = match session.rows(&format!("SHOW KEYS FROM {table}")).await {
        Err(refusal) if refusal.code().is_some() => Vec::new(),
        keys => keys?,
    };
    let parts = keys.iter().filter(|it| it.get("Key_name") == "PRIMARY");
    let parts = parts.map(|part| {
        let name = part.get("Column_name");
        columns.iter().find(|it| it.name == name).cloned()
    });
    Ok(parts.collect::<Option<_>>().unwrap_or_default())
}
