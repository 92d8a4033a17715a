//! Guards against writes that a running Druid could not load, or could not write after.

use std::path::Path;

use chrono::Utc;
use ovate_common::{Error, ErrorKind, Result};
use ovate_datasource::descriptor::DataSegment;
use ovate_datasource::publication::Publication;
use ovate_datasource::timeline::compare_versions;
use ovate_segment::time::{Interval, format_instant};
use ovate_storage::{Location, keys};

use crate::context::Context;

/// How far the clock that chose a version may be ahead of this one.
const CLOCK_SKEW_MILLIS: i64 = 60_000;

/// Checks a write before it builds anything. A staged one does not open the catalog.
pub(super) async fn check_write(
    context: &Context<'_>,
    table: &str,
    version: &str,
    is_staged: bool,
) -> Result<()> {
    if let Some(storage) = DefaultStorage::of(context) {
        if !is_staged {
            storage.check_holds(context, table).await?;
        }
        storage.warn(context).await;
    }
    warn_of_future_version(context, version).await;
    Ok(())
}

/// Checks staged segments before they are published.
pub(super) async fn check_staged(context: &Context<'_>, staged: &Publication) -> Result<()> {
    let is_in = |storage: &DefaultStorage| {
        let mut segments = staged.segments.iter();
        segments.any(|segment| storage.holds(context, segment))
    };
    if let Some(storage) = DefaultStorage::of(context).filter(is_in) {
        storage.check_holds(context, &staged.table).await?;
        storage.warn(context).await;
    }
    warn_of_future_version(context, &staged.version).await;
    Ok(())
}

/// Druid's tasks lock with the present instant as their version, and a lock covers only the
/// segments whose version does not sort above it.
async fn warn_of_future_version(context: &Context<'_>, version: &str) {
    let now = format_instant(Utc::now().timestamp_millis() + CLOCK_SKEW_MILLIS);
    if compare_versions(version, &now).is_gt() {
        let warning = format!(
            "the version `{version}` sorts above the present instant, which Druid's clock gives \
             its own writes. In these time chunks, Druid's appends and kill tasks will fail, and \
             no later overwrite or compaction will be seen; leave out `writer.version`"
        );
        context.job.warn(warning).await;
    }
}

/// The local folder that segments go to when no option names a place for them.
struct DefaultStorage {
    root: Location,
    /// Whether the catalog is the warehouse's own, which no Druid reads.
    is_warehouse: bool,
}

impl DefaultStorage {
    /// Returns `None` if the step's options choose the deep storage.
    fn of(context: &Context<'_>) -> Option<Self> {
        let options = &context.options;
        let kind = options.get(&keys::DEEP_STORAGE_TYPE);
        let is_warehouse = !options.has_any(&ovate_datasource::keys::metadata::SECTION);
        let is_default = match options.get(&keys::LOCAL_STORAGE_DIRECTORY) {
            None => kind.is_none_or(|kind| kind.eq_ignore_ascii_case("local")),
            // The engine fills in this folder.
            Some(folder) => {
                let in_warehouse = context.warehouse.join("segments");
                is_warehouse && kind.is_none() && Path::new(folder) == in_warehouse
            }
        };
        let root = is_default.then(|| context.storage.segment_root())?.ok()?;
        Some(Self { root, is_warehouse })
    }

    fn holds(&self, context: &Context<'_>, segment: &DataSegment) -> bool {
        let Ok(location) = context.storage.mapped_location_of(&segment.load_spec) else {
            return false;
        };
        let real = |it: &Location| it.as_path()?.canonicalize().ok();
        let is_linked = || Some(real(&location)?.starts_with(real(&self.root)?));
        location.below(&self.root).is_some() || is_linked() == Some(true)
    }

    /// Refuses the write if the datasource's segments are in another place.
    async fn check_holds(&self, context: &Context<'_>, table: &str) -> Result<()> {
        let catalog = context.catalog().await?;
        let used = match catalog.segments(table, Interval::ETERNITY, false).await {
            Ok(segments) => segments.used,
            Err(error) if error.kind() == ErrorKind::Transient => return Err(error),
            // A malformed row stops only the writes to its own time, when they publish.
            Err(_) => return Ok(()),
        };
        let files = used.iter().filter(|segment| !segment.is_tombstone());
        let (here, elsewhere): (Vec<&DataSegment>, Vec<_>) =
            files.partition(|segment| self.holds(context, segment));
        // A warehouse's datasource may be spread over several places on purpose.
        let is_at_home = self.is_warehouse && !here.is_empty();
        let Some(example) = elsewhere.first().filter(|_| !is_at_home) else {
            return Ok(());
        };
        let place = match context.storage.location_of(&example.load_spec) {
            Ok(location) => location.to_string(),
            Err(_) => format!("`{}` storage", example.load_spec.kind()),
        };
        let root = &self.root;
        Err(Error::failed(format!(
            "the datasource `{table}` has segments in another place, such as {place}, but no \
             option names a deep storage, so the new ones would go to the default folder {root}, \
             where its readers may not find them. Name the datasource's storage with \
             `writer.deepStorageType` and that store's options, or `local.storageDirectory`. To \
             write there all the same, give `-o writer.deepStorageType=local -o \
             local.storageDirectory={root}`"
        )))
    }

    async fn warn(&self, context: &Context<'_>) {
        if !self.is_warehouse {
            let warning = format!(
                "no option names a deep storage, so the segments go to the default local folder \
                 {}. Druid cannot load them unless its processes see that same folder; set \
                 `writer.deepStorageType` and that store's options, or `local.storageDirectory`",
                self.root
            );
            context.job.warn(warning).await;
        }
    }
}
