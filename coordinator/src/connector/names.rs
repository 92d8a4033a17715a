//! Decides what a name means, for `read`, `sql` and `write` alike.
//!
//! A name is a datasource of the catalog, or a place: a path, a glob or a URL. A place belongs
//! to the first connector that owns it.

use ovate_common::{Error, Result};
use ovate_formats::input::looks_like_data_file;

use super::{Connector, Ingestion, Precedence, ScanScope, Table, Usage, open_datasource};
use crate::context::Context;

/// What a name was found to mean.
pub(crate) enum Source<'a> {
    /// A datasource of the catalog, which may not exist.
    Datasource(String),
    /// A place, and the connector that owns it.
    Place(&'a dyn Connector, String),
}

impl Source<'_> {
    pub(crate) async fn open(&self, context: &Context<'_>, scope: ScanScope) -> Result<Table> {
        match self {
            Self::Datasource(name) => {
                open_datasource(context, None, Some(name.clone()), scope).await
            }
            Self::Place(connector, place) => connector.open(context, place, scope).await,
        }
    }

    pub(crate) fn ingestion(&self) -> Ingestion {
        match self {
            Self::Datasource(_) => Ingestion::Query,
            Self::Place(connector, _) => connector.ingestion(),
        }
    }

    /// Returns a quoted SQL identifier that means the same table.
    pub(crate) fn to_sql(&self) -> String {
        let name = match self {
            Self::Place(_, place) if !place.contains('/') => format!("./{place}"),
            Self::Place(_, name) | Self::Datasource(name) => name.clone(),
        };
        format!("\"{}\"", name.replace('"', "\"\""))
    }
}

/// Finds what `name` means where the user wrote it.
///
/// Druid allows no slash in a datasource's name, so a name with one is a place. If a name without
/// one is both a datasource and a path, SQL means the datasource, and an argument the path.
pub(crate) async fn resolve<'a>(
    context: &Context<'a>,
    name: &str,
    usage: Usage,
) -> Result<Source<'a>> {
    let mut connectors = context.plugins.connectors.by_precedence();
    if !name.contains('/') && is_datasource(context, &connectors, name, usage).await? {
        return Ok(Source::Datasource(name.into()));
    }
    if let Some(&owner) = connectors.iter().find(|it| it.owns_by_name(name, usage)) {
        return Ok(Source::Place(owner, name.into()));
    }
    // `read` mostly names segments, so it asks a remote store for those before a table's log.
    if usage == Usage::Read && context.location(name)?.as_path().is_none() {
        connectors.sort_by_key(|it| it.precedence() != Precedence::Segments);
    }
    for connector in connectors {
        if connector.owns(context, name, usage).await? {
            return Ok(Source::Place(connector, name.into()));
        }
    }
    Err(Error::usage("no connector reads this").at(context.location(name)?))
}

async fn is_datasource(
    context: &Context<'_>,
    connectors: &[&dyn Connector],
    name: &str,
    usage: Usage,
) -> Result<bool> {
    let exists = || context.location(name).is_ok() && context.folder.join(name).exists();
    let is_file_name = looks_like_data_file(name) || name.ends_with(".zip");
    match usage {
        Usage::Spec => return Ok(false),
        Usage::Read | Usage::Write if is_file_name || name.contains('*') || exists() => {
            return Ok(false);
        }
        Usage::Read | Usage::Write => {}
        Usage::Sql if is_file_name || (name.contains('.') && exists()) => {}
        // A folder that only shares a missing datasource's name is not read in its place.
        Usage::Sql if !is_table_format(context, connectors, name).await? => return Ok(true),
        Usage::Sql => {}
    }
    context.catalog().await?.has_table(name).await
}

async fn is_table_format(
    context: &Context<'_>,
    connectors: &[&dyn Connector],
    name: &str,
) -> Result<bool> {
    for connector in connectors {
        if connector.precedence() == Precedence::TableFormat
            && connector.owns(context, name, Usage::Sql).await?
        {
            return Ok(true);
        }
    }
    Ok(false)
}
