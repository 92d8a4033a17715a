//! The protocol and the metadata that a write leaves its table with.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{RecordBatch, StructArray};
use arrow::datatypes::Schema;
use delta_kernel::actions::{Metadata, Protocol};
use delta_kernel::engine::arrow_conversion::TryIntoArrow;
use delta_kernel::schema::{DataType as DeltaType, StructField, StructType};
use delta_kernel::table_features::ColumnMappingMode;
use ovate_common::options::Options;
use ovate_common::{Error, Mode, Result, nearest};
use serde_json::{Value, json};

use super::convert::{convert_struct, is_same_name};
use crate::engine::from_kernel;
use crate::keys;
use crate::table::Table;
use crate::types::{delta_field, delta_struct, druid_type, holds, stored_druid_type};

pub(super) struct Definition {
    pub(super) protocol: Protocol,
    pub(super) metadata: Metadata,
    /// The log's actions for what is new in them.
    pub(super) changes: Vec<Value>,
}

impl Definition {
    /// For `rows` that go into `table`, or into a new one.
    pub(super) fn new(
        table: Option<&Table>,
        rows: &Schema,
        mode: Mode,
        options: &Options,
    ) -> Result<Self> {
        check_names(rows)?;
        let definition = match table {
            Some(table) => Self::of_existing(table, rows, mode, options)?,
            None => Self::of_new(rows, options)?,
        };
        check_fit(
            rows,
            &definition.metadata.parse_schema().map_err(from_kernel)?,
        )?;
        Ok(definition)
    }

    /// The kernel's own new tables have a protocol that only Delta 2.3 and later read.
    fn of_new(rows: &Schema, options: &Options) -> Result<Self> {
        let schema = Arc::new(delta_struct(rows.fields())?);
        let protocol = match has_zoneless_times(&schema) {
            true => Protocol::try_new(3, 7, Some(["timestampNtz"]), Some(["timestampNtz"])),
            false => Protocol::try_new(1, 2, None::<[&str; 0]>, None::<[&str; 0]>),
        };
        let partitions = partition_columns(&schema, options)?.unwrap_or_default();
        let now = chrono::Utc::now().timestamp_millis();
        let metadata = Metadata::try_new(None, None, schema, partitions, now, HashMap::new());
        let (protocol, metadata) = (
            protocol.map_err(from_kernel)?,
            metadata.map_err(from_kernel)?,
        );
        Ok(Self {
            changes: vec![json!({"protocol": protocol}), json!({"metaData": metadata})],
            protocol,
            metadata,
        })
    }

    fn of_existing(table: &Table, rows: &Schema, mode: Mode, options: &Options) -> Result<Self> {
        let (configuration, old) = (
            table.snapshot.table_configuration(),
            table.snapshot.schema(),
        );
        let old_partitions = configuration.logical_partition_columns();
        let replaces = mode == Mode::Overwrite && options.value(&keys::OVERWRITE_SCHEMA);
        let schema = match replaces {
            true => delta_struct(rows.fields())?,
            false => with_new_columns(&old, rows, mode, options)?,
        };
        let partitions = match partition_columns(&schema, options)? {
            given if replaces => given.unwrap_or_default(),
            Some(given) if given != old_partitions => {
                return Err(Error::failed(format!(
                    "the table is partitioned by [{}]; leave out `delta.partitionBy`, or replace \
                     the table with `--mode overwrite -o delta.overwriteSchema=true`",
                    old_partitions.join(", ")
                )));
            }
            _ => old_partitions.to_vec(),
        };
        let mut definition = Self {
            protocol: configuration.protocol().clone(),
            metadata: configuration.metadata().clone(),
            changes: Vec::new(),
        };
        if schema == *old && partitions == old_partitions {
            return Ok(definition);
        }
        if configuration.column_mapping_mode() != ColumnMappingMode::None {
            return Err(Error::failed(
                "Ovate does not change the columns of a table with `columnMapping`; alter the \
                 table first",
            ));
        }
        let features = definition.protocol.reader_features().unwrap_or_default();
        if has_zoneless_times(&schema)
            && !features.iter().any(|it| it.to_string() == "timestampNtz")
        {
            return Err(Error::failed(
                "a timestamp without a zone needs the table feature `timestampNtz`, which would \
                 shut out older readers; add that first, or give the column a zone with \
                 `AT TIME ZONE 'UTC'`",
            ));
        }
        let mut metadata = json!(definition.metadata);
        metadata["schemaString"] = json!(schema).to_string().into();
        metadata["partitionColumns"] = partitions.into();
        definition.changes.push(json!({"metaData": metadata}));
        definition.metadata = serde_json::from_value(metadata).map_err(Error::failed_from)?;
        Ok(definition)
    }
}

fn has_zoneless_times(schema: &StructType) -> bool {
    let is_zoneless = |kind: &DeltaType| *kind == DeltaType::TIMESTAMP_NTZ;
    schema.fields().any(|it| holds(it.data_type(), is_zoneless))
}

fn find<'a>(schema: &'a StructType, name: &str) -> Option<&'a StructField> {
    schema
        .fields()
        .find(|column| is_same_name(column.name(), name))
}

fn check_names(rows: &Schema) -> Result<()> {
    let names: Vec<_> = rows.fields().iter().map(|it| it.name()).collect();
    for (at, name) in names.iter().enumerate() {
        if let Some(earlier) = names[..at].iter().find(|it| is_same_name(it, name)) {
            return Err(Error::usage(format!(
                "columns `{earlier}` and `{name}` have one name to Delta, which ignores letter \
                 case; rename one with `AS`"
            )));
        }
    }
    Ok(())
}

fn with_new_columns(
    old: &StructType,
    rows: &Schema,
    mode: Mode,
    options: &Options,
) -> Result<StructType> {
    let new = rows
        .fields()
        .iter()
        .filter(|it| find(old, it.name()).is_none());
    if let Some(first) = new
        .clone()
        .next()
        .filter(|_| !options.value(&keys::MERGE_SCHEMA))
    {
        let or_replace = match mode {
            Mode::Overwrite => ", or replace all columns with `-o delta.overwriteSchema=true`",
            _ => "",
        };
        return Err(Error::failed(format!(
            "the table has no column `{}`; add it with `-o delta.mergeSchema=true`{or_replace}",
            first.name()
        )));
    }
    let new: Vec<_> = new.map(|it| delta_field(it)).collect::<Result<_>>()?;
    old.add(new).map_err(from_kernel)
}

/// What `delta.partitionBy` names, as `schema` spells it.
fn partition_columns(schema: &StructType, options: &Options) -> Result<Option<Vec<String>>> {
    let wrong = |problem: String| Error::usage(problem).at("option `delta.partitionBy`");
    let mut names = Vec::new();
    for given in options.value(&keys::PARTITION_BY) {
        let Some(column) = find(schema, &given) else {
            let near = nearest(&given, schema.field_names().map(String::as_str));
            let guess = near.map_or(String::new(), |near| format!("; did you mean `{near}`?"));
            return Err(wrong(format!("there is no column `{given}`{guess}")));
        };
        let kind = column.data_type();
        if kind.as_primitive_opt().is_none() || *kind == DeltaType::BINARY {
            return Err(wrong(format!(
                "`{given}` is {kind}; name a column of plain values"
            )));
        }
        if !names.contains(column.name()) {
            names.push(column.name().clone());
        }
    }
    if !names.is_empty() && names.len() == schema.num_fields() {
        return Err(wrong("at least one column must stay in the files".into()));
    }
    Ok((!names.is_empty()).then_some(names))
}

/// Refuses what the types alone show, before any row is read.
fn check_fit(rows: &Schema, table: &StructType) -> Result<()> {
    for column in table.fields() {
        let name = column.name();
        let Some(field) = rows
            .fields()
            .iter()
            .find(|it| is_same_name(it.name(), name))
        else {
            if !column.is_nullable() || column.metadata.contains_key("CURRENT_DEFAULT") {
                return Err(Error::failed(format!(
                    "the rows lack the table's column `{name}`, which must not be left null; add it"
                )));
            }
            continue;
        };
        let given = druid_type(field);
        if let Some(stored) = stored_druid_type(column)
            && given.as_ref() != Some(&stored)
            && (given.is_some() || (stored.is_json() && !field.data_type().is_null()))
        {
            let given = given.map_or(field.data_type().to_string(), |it| it.to_string());
            return Err(Error::failed(format!(
                "column `{name}`: it is {given} here and {stored} in the table; convert it in a query"
            )));
        }
    }
    let table: Schema = table.try_into_arrow()?;
    let no_rows = StructArray::from(RecordBatch::new_empty(Arc::new(rows.clone())));
    convert_struct(&no_rows, table.fields()).map(drop)
}
