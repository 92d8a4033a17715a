//! The columns and keys of a table that a write creates.

use arrow::datatypes::{DataType, Field, Schema};
use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_formats::output::is_json;
use ovate_segment::{ColumnType, DRUID_TYPE_KEY};

use super::cells;
use super::slot::Slot;
use crate::session::{Flavor, Session};
use crate::{keys, sql};

const MOST_DIGITS: i16 = 65;

pub(super) struct Definition {
    pub(super) slots: Vec<Slot>,
    /// Those of the columns, and then those of the keys.
    clauses: Vec<String>,
    flavor: Flavor,
    is_rowstore: bool,
}

impl Definition {
    pub(super) fn new(
        schema: &Schema,
        options: &Options,
        session: &mut Session,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        // Where the server has one, a collation in which different texts are different keys.
        let version = session.conn().server_version();
        let collation = match session.flavor {
            Flavor::MariaDb => "utf8mb4_nopad_bin",
            Flavor::MySql if version >= (8, 0, 17) => "utf8mb4_0900_bin",
            _ => "utf8mb4_bin",
        };
        Self::for_server(schema, options, session.flavor, collation, warnings)
    }

    fn for_server(
        schema: &Schema,
        options: &Options,
        flavor: Flavor,
        collation: &str,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let mut keys = Vec::new();
        for (option, spelling, columns) in key_options(options) {
            let key = Key::parse(spelling, columns, schema);
            let key = key.map_err(|error| error.at(format!("option `{option}`")))?;
            match (flavor, key.kind) {
                (Flavor::MariaDb | Flavor::MySql, KeyKind::Shard | KeyKind::Columnstore) => {
                    warnings.push(format!(
                        "option `{option}` has no effect: only SingleStore has such keys"
                    ))
                }
                _ => keys.push(key),
            }
        }
        let is_rowstore = options.value(&keys::CREATE_ROWSTORE_TABLE);
        if is_rowstore && flavor != Flavor::SingleStore {
            warnings.push(
                "option `singlestore.createRowstoreTable` has no effect: on this server every \
                 table is a rowstore"
                    .to_owned(),
            );
        }

        let (mut slots, mut clauses) = (Vec::new(), Vec::new());
        for (index, field) in schema.fields().iter().enumerate() {
            let mut own_keys = keys
                .iter()
                .filter(|key| key.columns.iter().any(|it| it.0 == index));
            let is_key = own_keys.clone().next().is_some();
            let mut sql_type = sql_type(field, field.data_type(), is_key, flavor)?;
            let is_hex = cells::is_binary(field.data_type());
            let mut druid_type = field
                .metadata()
                .get(DRUID_TYPE_KEY)
                .filter(|_| is_hex)
                .cloned();
            if flavor.rounds_numbers_in(&sql_type) {
                (sql_type, druid_type) = ("longtext".into(), Some(ColumnType::json().to_string()));
            }
            let mut slot = Slot::new(field.name(), &sql_type, is_hex);
            let is_text = sql_type == "longtext" || sql_type.starts_with("varchar");
            slot.collation = is_text.then(|| collation.to_owned());
            slot.is_required =
                !field.is_nullable() || own_keys.any(|it| it.kind == KeyKind::Primary);

            let null = if slot.is_required { "NOT NULL" } else { "NULL" };
            let mut clause = format!("{} {} {null}", sql::name(&slot.name), slot.full_type());
            if let Some(complex) = druid_type {
                clause += " COMMENT ";
                clause += &sql::text(&format!("{DRUID_TYPE_KEY}={complex}"));
            }
            clauses.push(clause);
            slots.push(slot);
        }
        clauses.extend(keys.iter().map(|key| key.clause(schema)));
        Ok(Self {
            slots,
            clauses,
            flavor,
            is_rowstore,
        })
    }

    /// `table` is quoted.
    pub(super) fn statement(&self, table: &str) -> String {
        let clauses = self.clauses.join(", ");
        match (self.flavor, self.is_rowstore) {
            (Flavor::SingleStore, true) => format!("CREATE ROWSTORE TABLE {table} ({clauses})"),
            (Flavor::SingleStore, false) => format!("CREATE TABLE {table} ({clauses})"),
            _ => format!("CREATE TABLE {table} ({clauses}) ENGINE = InnoDB"),
        }
    }
}

/// A warning for each option that only a new table heeds.
pub(super) fn unused_options(options: &Options) -> impl Iterator<Item = String> {
    let rowstore = Some(&keys::CREATE_ROWSTORE_TABLE).filter(|&key| options.value(key));
    let keys = key_options(options).map(|(option, ..)| option);
    keys.chain(rowstore.map(|key| key.name().to_owned()))
        .map(|option| format!("option `{option}` has no effect: the table exists, and is kept"))
}

/// Each key's option, its `TYPE[.NAME]` and its columns.
fn key_options(options: &Options) -> impl Iterator<Item = (String, &str, &str)> {
    let bare = options.value(&keys::TABLE_KEY);
    let bare = bare.map(|columns| (keys::TABLE_KEY.name().to_owned(), "primary", columns));
    let typed = options.matching(&keys::TYPED_TABLE_KEY);
    let typed = typed.map(|(kind, columns)| (keys::TYPED_TABLE_KEY.name_for(kind), kind, columns));
    bare.into_iter().chain(typed)
}

fn sql_type(field: &Field, data_type: &DataType, is_key: bool, flavor: Flavor) -> Result<String> {
    use DataType::*;
    let name = match data_type {
        Dictionary(_, values) => return sql_type(field, values, is_key, flavor),
        Boolean => "tinyint(1)",
        Int8 => "tinyint",
        Int16 => "smallint",
        Int32 => "int",
        Int64 => "bigint",
        UInt8 => "tinyint unsigned",
        UInt16 => "smallint unsigned",
        UInt32 => "int unsigned",
        UInt64 => "bigint unsigned",
        Float16 | Float32 => "float",
        Float64 => "double",
        Decimal32(precision, scale)
        | Decimal64(precision, scale)
        | Decimal128(precision, scale)
        | Decimal256(precision, scale) => {
            // A value that the narrower type cannot hold is a bad row.
            let whole = i16::from(*precision) - i16::from(*scale);
            let most_decimals = if flavor == Flavor::MariaDb { 38 } else { 30 };
            let scale = i16::from(*scale).clamp(0, most_decimals);
            return Ok(format!(
                "decimal({},{scale})",
                (whole + scale).min(MOST_DIGITS)
            ));
        }
        Date32 | Date64 => "date",
        // TIMESTAMP ends in 2038, and SingleStore has no other number of digits.
        Timestamp(..) => "datetime(6)",
        Time32(_) | Time64(_) | Duration(_) => "time(6)",
        _ if is_json(field) || data_type.is_nested() => "json",
        Null | Utf8 | LargeUtf8 | Utf8View if is_key => "varchar(255)",
        Null | Utf8 | LargeUtf8 | Utf8View => "longtext",
        _ if cells::is_binary(data_type) && is_key => "varbinary(255)",
        _ if cells::is_binary(data_type) => "longblob",
        _ => return Err(cells::unsupported(field)),
    };
    Ok(name.to_owned())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum KeyKind {
    Primary,
    Unique,
    Plain,
    Shard,
    Columnstore,
}

struct Key {
    kind: KeyKind,
    name: Option<String>,
    /// Each one's position, and whether it descends.
    columns: Vec<(usize, bool)>,
}

impl Key {
    fn parse(spelling: &str, columns: &str, schema: &Schema) -> Result<Self> {
        let mut words = spelling.splitn(2, '.');
        let kind = match words
            .next()
            .unwrap_or_default()
            .to_ascii_lowercase()
            .as_str()
        {
            "primary" => KeyKind::Primary,
            "unique" => KeyKind::Unique,
            "key" => KeyKind::Plain,
            "shard" => KeyKind::Shard,
            "columnstore" => KeyKind::Columnstore,
            _ => {
                return Err(Error::usage(
                    "a key is `primary`, `unique`, `key`, `shard` or `columnstore`",
                ));
            }
        };
        let find =
            |name: &str| sql::find_column(name, schema.fields().iter().map(|it| &**it.name()));
        let column = |name: &String| match (find(name), name.rsplit_once(' ')) {
            (Err(_), Some((name, order))) if order.eq_ignore_ascii_case("desc") => {
                Ok((find(&sql::split_names(name, ',').concat())?, true))
            }
            (found, _) => Ok((found?, false)),
        };
        let columns = sql::split_names(columns, ',');
        Ok(Self {
            kind,
            name: words.next().map(Into::into),
            columns: columns.iter().map(column).collect::<Result<_>>()?,
        })
    }

    fn clause(&self, schema: &Schema) -> String {
        let column = |&(index, descends): &(usize, bool)| {
            sql::name(schema.field(index).name()) + if descends { " DESC" } else { "" }
        };
        let columns: Vec<_> = self.columns.iter().map(column).collect();
        let name = self.name.as_deref().map(sql::name).unwrap_or_default();
        let key = format!("KEY {name}({})", columns.join(", "));
        match self.kind {
            KeyKind::Primary => format!("PRIMARY {key}"),
            KeyKind::Unique => format!("UNIQUE {key}"),
            KeyKind::Plain => key,
            KeyKind::Shard => format!("SHARD {key}"),
            KeyKind::Columnstore => format!("{key} USING CLUSTERED COLUMNSTORE"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn on_singlestore(options: &[(&str, &str)]) -> String {
        let schema = Schema::new(vec![
            Field::new("id", DataType::Int64, true),
            Field::new("a`b", DataType::Utf8, true),
        ]);
        let options = Options::from_pairs(options.iter().copied()).unwrap();
        let definition = Definition::for_server(
            &schema,
            &options,
            Flavor::SingleStore,
            "utf8mb4_bin",
            &mut vec![],
        );
        definition.unwrap().statement("`t`")
    }

    #[test]
    fn spells_singlestores_own_keys_and_tables() {
        let keys = [
            ("singlestore.tableKey.columnstore.sorted", "`a``b` DESC, id"),
            ("singlestore.tableKey.shard", "ID"),
        ];
        assert_eq!(
            on_singlestore(&keys),
            "CREATE TABLE `t` (`id` bigint NULL, `a``b` varchar(255) COLLATE utf8mb4_bin NULL, \
             KEY `sorted`(`a``b` DESC, `id`) USING CLUSTERED COLUMNSTORE, SHARD KEY (`id`))"
        );
        let rowstore = on_singlestore(&[("singlestore.createRowstoreTable", "true")]);
        assert!(rowstore.starts_with("CREATE ROWSTORE TABLE `t` ("));
    }
}
