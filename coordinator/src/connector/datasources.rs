//! The connector of datasources, and of segments that are named by their place.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use async_trait::async_trait;
use ovate_common::{Error, ErrorKind, Result};
use ovate_formats::input::looks_like_data_file;
use ovate_storage::{Location, StoredSegment};
use tokio::sync::Mutex;

use super::{Connector, Ingestion, Precedence, ScanScope, Table, Usage, WriteRequest};
use crate::commit::Begun;
use crate::context::Context;
use crate::table::{Datasource, SegmentTable};
use crate::write;

/// The JSON files that Druid keeps in or beside a segment.
const SEGMENT_JSON: [&str; 2] = ["factory.json", "descriptor.json"];

pub(super) struct Datasources;

#[async_trait]
impl Connector for Datasources {
    fn precedence(&self) -> Precedence {
        Precedence::Segments
    }

    /// The input of a write may be a zip of text files, so there the name does not tell.
    fn owns_by_name(&self, place: &str, usage: Usage) -> bool {
        matches!(usage, Usage::Read | Usage::Sql) && !place.contains('*') && is_archive(place)
    }

    async fn owns(&self, context: &Context<'_>, place: &str, usage: Usage) -> Result<bool> {
        // `read` takes the folder of a datasource that is called `a.csv`.
        let may_be_files = looks_like_data_file(place) || place.contains('*');
        if usage == Usage::Spec || (may_be_files && usage != Usage::Read) {
            return Ok(false);
        }
        let Ok(location) = context.location(place) else {
            return Ok(false);
        };
        let is_pipe = |path: &Path| path.exists() && !path.is_dir() && !path.is_file();
        if location.as_path().is_some_and(is_pipe) {
            return Ok(false);
        }
        let found = match stored_segments(context, &location).await {
            Ok(found) => found,
            Err(error) if usage == Usage::Read || error.kind() == ErrorKind::Transient => {
                return Err(error);
            }
            // The connector of files meets the same error, if it needs what was refused.
            Err(_) => return Ok(false),
        };
        Ok(match &found[..] {
            [] => false,
            // A listing takes any file that is named outright for a segment.
            [file] if file.location == location && !location.is_folder() => {
                let is_worth_opening = location.as_path().is_some()
                    || usage == Usage::Read
                    || is_archive(location.file_name());
                let is_segment_name = usage != Usage::Write && is_archive(location.file_name());
                is_segment_name
                    || (is_worth_opening
                        && !may_be_files
                        && context.storage.open_segment(&file.load_spec).await.is_ok())
            }
            _ => usage != Usage::Write || !has_data_files(context, &location).await,
        })
    }

    async fn open(&self, context: &Context<'_>, place: &str, scope: ScanScope) -> Result<Table> {
        open_datasource(context, Some(place.into()), None, scope).await
    }

    fn ingestion(&self) -> Ingestion {
        Ingestion::Query
    }

    fn accepts(&self, request: &WriteRequest) -> bool {
        matches!(request, WriteRequest::Ingest(_))
    }

    async fn begin(&self, context: &Context<'_>, request: WriteRequest) -> Result<Begun> {
        match request {
            WriteRequest::Ingest(step) => write::begin(context, *step).await,
            WriteRequest::Export(_) => Err(Error::failed("a datasource takes no export")),
        }
    }
}

fn is_archive(name: &str) -> bool {
    let extension = name.rsplit_once('.').map_or("", |(_, it)| it);
    extension.eq_ignore_ascii_case("zip") || extension == "lz4"
}

/// Returns whether a folder holds input files beside its segments. A write then takes the files.
async fn has_data_files(context: &Context<'_>, folder: &Location) -> bool {
    let files = context.storage.list(folder).await.unwrap_or_default();
    files.iter().any(|file| {
        let name = file.location.file_name();
        let path = file.location.below(folder).unwrap_or(name);
        looks_like_data_file(name)
            && !SEGMENT_JSON.iter().any(|it| name.ends_with(it))
            && !path.split('/').any(|it| it.starts_with('.'))
    })
}

/// The listings that a step has taken, so that naming a folder and opening it list it once.
#[derive(Default)]
struct Listings(Mutex<HashMap<Location, Arc<[StoredSegment]>>>);

/// Returns the segments at or below `place`, as this step first found them.
pub(crate) async fn stored_segments(
    context: &Context<'_>,
    place: &Location,
) -> Result<Arc<[StoredSegment]>> {
    let listings = context.state::<Listings>();
    let mut listings = listings.0.lock().await;
    if let Some(found) = listings.get(place) {
        return Ok(Arc::clone(found));
    }
    let found: Arc<[StoredSegment]> = context.storage.readable_segments(place).await?.into();
    listings.insert(place.clone(), Arc::clone(&found));
    Ok(found)
}

/// Opens the segments at `place`, or else the datasource `name` of the catalog.
pub(crate) async fn open_datasource(
    context: &Context<'_>,
    place: Option<String>,
    name: Option<String>,
    scope: ScanScope,
) -> Result<Table> {
    let datasource = Datasource::find(context, place, name, scope.interval).await?;
    let name = datasource.name.clone();
    let mut segments = SegmentTable::new(context, datasource, scope.schema).await?;
    if scope.in_order {
        segments.read_in_order();
    }
    let segments = Arc::new(segments);
    Ok(Table {
        name,
        provider: segments.clone(),
        segments: Some(segments),
    })
}
