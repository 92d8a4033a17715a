//! Opens the input of a write: the tables that it names, its query, or its spec's input source.

use ovate_common::options::Options;
use ovate_common::{Error, Result, keys};
use ovate_datasource::keys::writer;
use ovate_datasource::spec::{IngestionSpec, Input};
use ovate_formats::input::InputPlan;
use ovate_proto::Write;
use ovate_segment::DataSchema;
use ovate_segment::time::Interval;
use ovate_storage::access;
use tempfile::TempDir;

use super::reindex;
use super::source::Rows;
use crate::connector::{Ingestion, Source, Usage, resolve};
use crate::context::Context;
use crate::services::INLINE_ROWS;

/// Returns the rows to write, and the temporary folder that holds a spec's inline rows.
pub(super) async fn open(
    context: &Context<'_>,
    write: &Write,
    spec: Option<&IngestionSpec>,
    interval: Option<Interval>,
    options: &Options,
) -> Result<(Rows, Option<TempDir>)> {
    let query = match &write.query {
        Some(_) if !write.inputs.is_empty() => {
            return Err(Error::usage("give input files or `--query`, not both"));
        }
        Some(query) => Some(query.clone()),
        None => query_of_inputs(context, &write.inputs, options.value(&keys::TABLE)).await?,
    };
    if let Some(query) = query {
        // A spec may take the time from any column, so the interval cannot limit what is read.
        let query = reindex::plan(context, &query, interval.filter(|_| spec.is_none())).await?;
        return Ok((Rows::Query(Box::new(query)), None));
    }
    let options = spec.map_or_else(|| options.clone(), |spec| spec.beneath(options));
    if !write.inputs.is_empty() {
        let inputs: Vec<Input> = write.inputs.iter().cloned().map(Into::into).collect();
        let rows = Rows::of_inputs(context, &inputs, Usage::Write, &options).await?;
        return Ok((rows, None));
    }
    let Some(spec) = spec else {
        return Err(Error::usage(
            "there is nothing to write; give input files, `-` for standard input, `--query` or `--spec`",
        ));
    };
    let inline_rows = inline_folder(context)?;
    let inputs = spec.inputs(&context.folder, inline_rows.path())?;
    let rows = Rows::of_inputs(context, &inputs, Usage::Spec, &options).await?;
    Ok((rows, Some(inline_rows)))
}

/// Returns the query that reads a write's input, if that input is a datasource or segments.
async fn query_of_inputs(
    context: &Context<'_>,
    inputs: &[String],
    target: Option<&str>,
) -> Result<Option<String>> {
    let [name] = inputs else {
        return Ok(None);
    };
    let source = resolve(context, name, Usage::Write).await?;
    // A folder is often named as its datasource, and its absence must not double the rows.
    if matches!(source, Source::Datasource(_)) && target == Some(name.as_str()) {
        let refusal = "there is no such file or folder; to write the datasource from itself, \
                       use `--query`";
        return Err(Error::failed(refusal).at(context.location(name)?));
    }
    let is_query = source.ingestion() == Ingestion::Query;
    Ok(is_query.then(|| format!("SELECT * FROM {}", source.to_sql())))
}

fn inline_folder(context: &Context<'_>) -> Result<TempDir> {
    if !access::is_restricted(&context.options) {
        return Ok(TempDir::new_in(ovate_storage::scratch::folder()?)?);
    }
    let parent = context.warehouse.join(INLINE_ROWS);
    Ok(TempDir::new_in(ovate_storage::scratch::folder_in(
        &parent,
    )?)?)
}

/// Decides how input files are read for `schema`, and warns of what is doubtful in them.
pub(super) async fn fit_files(
    context: &Context<'_>,
    files: &mut InputPlan,
    schema: &mut DataSchema,
    has_spec: bool,
    options: &Options,
) -> Result<()> {
    if let Some(file) = options.value(&writer::ERRORS_FILE)
        && files.reads(&context.location(file)?)
    {
        return Err(Error::usage(
            "`writer.errorsFile` is one of the inputs, and would replace it; name another file",
        ));
    }
    schema.input_format = files.druid_format().filter(|_| has_spec);
    files.fit_to(schema)?;
    files.sample_times(schema, &context.storage).await;
    context.warn_all(&files.warnings).await;
    Ok(())
}
