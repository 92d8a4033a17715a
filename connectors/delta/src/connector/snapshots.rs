//! Finds Delta tables, and opens the version that a step means.

use std::collections::HashMap;

use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_coordinator::{Context, Plugin};
use ovate_executor::operators::Operator;
use ovate_formats::input::TablePlace;
use ovate_segment::time::parse_instant;
use ovate_storage::Location;
use tokio::sync::Mutex;

use super::operator::DeltaWrite;
use super::unblock;
use crate::keys;
use crate::table::Table;

/// What one step has seen of Delta tables.
#[derive(Default)]
struct Seen {
    /// The table that each name means, if it means one.
    places: Mutex<HashMap<String, Option<TablePlace>>>,
    /// The latest version of each table, as the step first saw it.
    latest: Mutex<HashMap<Location, Table>>,
}

/// Returns the Delta table that `name` means, if it means one.
pub(super) async fn find(context: &Context<'_>, name: &str) -> Result<Option<TablePlace>> {
    let seen = context.state::<Seen>();
    let mut places = seen.places.lock().await;
    if !places.contains_key(name) {
        let place = TablePlace::find(name, &context.folder, &context.storage).await?;
        places.insert(name.into(), place);
    }
    Ok(places[name].clone())
}

/// Fails unless every executor can read and write a Delta table in `folder`.
pub(super) async fn require_executors(context: &Context<'_>, folder: &Location) -> Result<()> {
    context
        .require(Plugin::Operator, DeltaWrite::name())
        .await?;
    context.require(Plugin::DeepStorage, folder.scheme()).await
}

/// Opens the version of the table `name` that its name or `options` ask for, or else the latest.
pub(super) async fn open(context: &Context<'_>, name: &str, options: &Options) -> Result<Table> {
    let Some(place) = find(context, name).await? else {
        return Err(Error::not_found("there is no Delta table").at(context.location(name)?));
    };
    let folder = &place.folder;
    require_executors(context, folder).await?;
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

/// Returns the table in `folder`, if this step has read its latest version.
pub(super) async fn already_read(context: &Context<'_>, folder: &Location) -> Option<Table> {
    let seen = context.state::<Seen>();
    seen.latest.lock().await.get(folder).cloned()
}

async fn latest(context: &Context<'_>, folder: &Location) -> Result<Table> {
    let seen = context.state::<Seen>();
    let mut latest = seen.latest.lock().await;
    if !latest.contains_key(folder) {
        latest.insert(folder.clone(), load(context, folder, None).await?);
    }
    Ok(latest[folder].clone())
}

async fn load(context: &Context<'_>, folder: &Location, version: Option<u64>) -> Result<Table> {
    let (own_folder, storage) = (folder.clone(), context.storage.clone());
    let table = unblock(move || Table::open(&own_folder, version, &storage)).await?;
    table.ok_or_else(|| Error::failed("its `_delta_log` has no commit").at(folder))
}
