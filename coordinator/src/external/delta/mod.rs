//! Delta tables: as inputs of a write, as tables of a query, and as outputs.

mod conditions;
mod output;
mod table;

use std::collections::HashMap;

pub(super) use output::export;
use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_delta::{Table, keys};
use ovate_formats::input::{InputPlan, TablePlace, table_around};
use ovate_segment::time::parse_instant;
use ovate_storage::Location;
pub(crate) use table::DeltaTable;
use tokio::sync::Mutex;

use crate::context::Context;
use crate::needs::Plugin;

/// The latest version of each table, as a step first saw it.
#[derive(Default)]
pub(crate) struct Snapshots(Mutex<HashMap<Location, Table>>);

/// The Delta table that `input` names, if it names one.
pub(crate) async fn find(context: &Context<'_>, input: &str) -> Result<Option<TablePlace>> {
    TablePlace::find(input, &context.folder, &context.storage).await
}

/// An export there would replace the table's files, or add some that it never sees.
pub(crate) async fn refuse_inside_a_table(context: &Context<'_>, folder: &Location) -> Result<()> {
    match table_around(folder, &context.storage).await? {
        Some(table) if table != folder.join("") => Err(Error::failed(format!(
            "{folder}: this is inside the Delta table {table}; name that folder, with \
             `--format delta`"
        ))),
        _ => Ok(()),
    }
}

/// Adds all of a table's rows to the inputs of a write.
pub(crate) async fn add_to(
    plan: &mut InputPlan,
    context: &Context<'_>,
    place: &TablePlace,
    options: &Options,
) -> Result<()> {
    let table = open(context, place, options).await?;
    let tasks = context.parallelism().await?;
    plan.add_table(unblock(move || table.as_input(tasks)).await?)
}

async fn open(context: &Context<'_>, place: &TablePlace, options: &Options) -> Result<Table> {
    let folder = &place.folder;
    context
        .require(Plugin::DeepStorage, folder.scheme())
        .await?;
    if place.is_glob {
        let warning =
            format!("{folder} is a Delta table, so its log picks the files, not the glob");
        context.warn_all(&[warning]).await;
    }
    let instant = options
        .value(&keys::TIMESTAMP)
        .map(parse_instant)
        .transpose();
    let instant = instant.map_err(|error| Error::usage(error).at("option `delta.timestamp`"))?;
    let version = match (place.version, options.value(&keys::VERSION), instant) {
        (_, Some(_), Some(_)) => {
            return Err(Error::usage(
                "give `delta.version` or `delta.timestamp`, not both",
            ));
        }
        (Some(version), ..) | (None, Some(version), _) => version,
        (None, None, Some(instant)) => {
            let latest = latest(context, folder).await?;
            unblock(move || latest.version_at(instant)).await?
        }
        (None, None, None) => return latest(context, folder).await,
    };
    load(context, folder, Some(version)).await
}

async fn latest(context: &Context<'_>, folder: &Location) -> Result<Table> {
    let mut seen = context.delta_snapshots.0.lock().await;
    if !seen.contains_key(folder) {
        seen.insert(folder.clone(), load(context, folder, None).await?);
    }
    Ok(seen[folder].clone())
}

async fn load(context: &Context<'_>, folder: &Location, version: Option<u64>) -> Result<Table> {
    let (own_folder, storage) = (folder.clone(), context.storage.clone());
    let table = unblock(move || Table::open(&own_folder, version, &storage)).await?;
    table.ok_or_else(|| Error::failed("its `_delta_log` has no commit").at(folder))
}

/// Runs Delta's blocking work off the async threads.
async fn unblock<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(Error::failed)?
}
