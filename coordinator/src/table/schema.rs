//! A datasource's columns, and the form in which the user gets them.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use ovate_common::{Error, Result};
use ovate_datasource::settings::ReadSettings;
use ovate_executor::operators::Form;
use ovate_segment::{ColumnType, TIME_COLUMN, time_field};

use super::stored::{SchemaScope, is_bare_binary, stored_schema};
use super::{Datasource, StoredSchemas};
use crate::context::Context;
use crate::needs::Plugin;

pub(super) struct Columns {
    /// As they are decoded.
    pub(super) stored: SchemaRef,
    pub(super) forms: Vec<Form>,
    /// As the query sees them.
    pub(super) output: SchemaRef,
    /// What the segments told that were opened to find the columns.
    pub(super) opened: StoredSchemas,
}

impl Columns {
    pub(super) async fn of(
        context: &Context<'_>,
        datasource: &Datasource,
        scope: SchemaScope,
    ) -> Result<Self> {
        let settings = &datasource.settings;
        let mut opened = StoredSchemas::default();
        let stored = Arc::new(stored_schema(context, datasource, scope, &mut opened).await?);
        let (mut forms, mut fields) = (Vec::new(), Vec::new());
        for field in stored.fields() {
            let (form, field) = match ColumnType::of(field) {
                _ if field.name() == TIME_COLUMN => present_time(settings, &stored)?,
                Ok(kind) if kind.is_json() => (Form::Stored, Field::clone(field)),
                Ok(ColumnType::Complex(name)) => {
                    present_complex(context, settings, field, name).await?
                }
                Err(error) if !is_bare_binary(field) => return Err(error.into()),
                _ => (Form::Stored, Field::clone(field)),
            };
            forms.push(form);
            fields.push(field);
        }
        let output = Arc::new(Schema::new(fields));
        Ok(Self {
            stored,
            forms,
            output,
            opened,
        })
    }

    /// The name of the time column, if its values are timestamps or milliseconds.
    pub(super) fn time_in_millis(&self) -> Option<&str> {
        let index = self.stored.index_of(TIME_COLUMN).ok()?;
        let in_millis = match &self.forms[index] {
            Form::Time(format) => format.to_string() == "millis",
            _ => true,
        };
        in_millis.then(|| self.output.field(index).name().as_str())
    }

    /// The columns that the query sees just as they are stored.
    pub(super) fn as_stored(&self) -> Schema {
        let fields = self.output.fields().iter().zip(&self.forms);
        let fields = fields.filter(|(_, form)| matches!(form, Form::Stored));
        Schema::new(
            fields
                .map(|(field, _)| Arc::clone(field))
                .collect::<Vec<_>>(),
        )
    }
}

fn present_time(settings: &ReadSettings, stored: &Schema) -> Result<(Form, Field)> {
    let name = &settings.time_column;
    if name != TIME_COLUMN && stored.index_of(name).is_ok() {
        return Err(Error::usage(format!(
            "`reader.timestampColumn` is `{name}`, which another column is called; choose a new name"
        )));
    }
    let field = time_field().with_name(name);
    Ok(match &settings.time_format {
        Some(format) => (
            Form::Time(format.clone()),
            field.with_data_type(format.data_type()),
        ),
        None => (Form::Stored, field),
    })
}

async fn present_complex(
    context: &Context<'_>,
    settings: &ReadSettings,
    field: &Field,
    name: String,
) -> Result<(Form, Field)> {
    let changed = settings.finalize || settings.compact_sketches;
    let Some(complex_type) = context.plugins.extensions.complex_type(&name) else {
        let executors = context.executors().await?;
        if changed && executors.iter().any(|it| it.complex_types.contains(&name)) {
            return Err(Plugin::ComplexType.missing(&name, "the coordinator", None));
        }
        let column = field.name();
        let warning = format!(
            "column `{column}` has the complex type `{name}`, which is not registered, so it \
             comes as its stored bytes"
        );
        context.warn_all(&[warning]).await;
        return Ok((Form::Stored, field.clone()));
    };
    if !changed {
        return Ok((Form::Stored, field.clone()));
    }
    context.require(Plugin::ComplexType, &name).await?;
    Ok(match settings.finalize {
        true => (
            Form::Finalized(name),
            complex_type.finalized_type().field(field.name(), false),
        ),
        false => (Form::Compact(name), field.clone()),
    })
}
