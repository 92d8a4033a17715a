//! A datasource's columns: where they are learnt, and the form in which the user gets them.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use futures::{StreamExt, stream};
use ovate_common::settings::ReadSettings;
use ovate_common::{Error, ErrorKind, Result};
use ovate_executor::operators::Form;
use ovate_segment::{ColumnType, SchemaMerger, TIME_COLUMN, time_field};
use tokio_util::task::AbortOnDropHandle;

use super::Datasource;
use crate::context::Context;
use crate::needs::Plugin;

/// Opening a segment is mostly waiting for its storage.
const OPENED_AT_ONCE: usize = 16;

/// Which segments a datasource's columns are taken from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SchemaScope {
    /// Those of the interval that is read, so that no others are fetched.
    Interval,
    /// Others too, for a query that names a column which those lack.
    AllTime,
}

pub(super) struct Columns {
    /// As they are decoded.
    pub(super) stored: SchemaRef,
    pub(super) forms: Vec<Form>,
    /// As the query sees them.
    pub(super) output: SchemaRef,
}

impl Columns {
    pub(super) async fn of(
        context: &Context<'_>,
        datasource: &Datasource,
        scope: SchemaScope,
    ) -> Result<Self> {
        let settings = &datasource.settings;
        let stored = Arc::new(match &settings.schema {
            Some(stated) => stated.clone(),
            None => merged_schema(context, datasource, scope).await?,
        });
        let (mut forms, mut fields) = (Vec::new(), Vec::new());
        for field in stored.fields() {
            let (form, field) = match ColumnType::of(field)? {
                _ if field.name() == TIME_COLUMN => present_time(settings, &stored)?,
                kind if kind.is_json() => (Form::Stored, Field::clone(field)),
                ColumnType::Complex(name) => {
                    present_complex(context, settings, field, name).await?
                }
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

/// A segment that cannot be opened adds nothing here. It fails any scan that needs its rows.
async fn merged_schema(
    context: &Context<'_>,
    datasource: &Datasource,
    scope: SchemaScope,
) -> Result<Schema> {
    let mut work: Vec<_> = datasource
        .work()
        .into_iter()
        .map(|(_, work)| work)
        .collect();
    if scope == SchemaScope::AllTime || work.is_empty() {
        work.extend(datasource.samples_of_all_time(context).await?);
    }
    let opening = stream::iter(work).map(|work| {
        let storage = context.storage.clone();
        AbortOnDropHandle::new(tokio::spawn(async move {
            Ok::<_, Error>((work.open(&storage).await?.schema(), work.name))
        }))
    });
    let mut opened = opening.buffered(OPENED_AT_ONCE);
    let mut merger = SchemaMerger::new();
    let (mut any_opened, mut failure) = (false, None);
    while let Some(outcome) = opened.next().await {
        match outcome.map_err(Error::failed)? {
            Ok((schema, name)) => {
                merger.add(&name, &schema)?;
                any_opened = true;
            }
            // It may open when it is scanned, and have columns that no other has.
            Err(error) if error.kind() == ErrorKind::Transient => return Err(error),
            Err(error) => failure = failure.or(Some(error)),
        }
    }
    match failure {
        Some(error) if !any_opened => Err(error),
        _ => Ok(merger.finish()),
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
    let Some(complex_type) = context.engine.plugins.extensions.complex_type(&name) else {
        let executors = context.executors().await?;
        if changed && executors.iter().any(|it| it.complex_types.contains(&name)) {
            return Err(Plugin::ComplexType.missing(&name, "the coordinator", None));
        }
        let column = field.name();
        let warning = format!(
            "column `{column}` has the complex type `{name}`, which is not registered, so it \
             comes as its stored bytes"
        );
        context.job.warn(warning).await;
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
