//! Listings, and whole files.

use std::fs::File;

use bytes::Bytes;
use delta_kernel::{
    FileMeta, FileSlice, KernelError, KernelResult, KernelResultIteratorStatic, StorageHandler,
};
use futures::TryStreamExt;
use object_store::{ObjectMeta, ObjectStoreExt};
use ovate_common::{Error, Result};
use ovate_storage::{Location, block_on, explain};
use url::Url;

use super::{TableEngine, to_kernel};

impl TableEngine {
    /// The whole file, or `None` if there is none.
    pub(crate) async fn fetch(&self, file: &Location) -> Result<Option<Bytes>> {
        let (store, path) = self.storage.object(file)?;
        match async { store.get(&path).await?.bytes().await }.await {
            Ok(bytes) => Ok(Some(bytes)),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(explain(error, file)),
        }
    }

    /// Writes a file, in place of any that is there.
    pub(crate) fn save(&self, file: &Location, bytes: Bytes) -> Result<()> {
        block_on(async {
            let mut upload = self.storage.upload(file).await?;
            upload.write(bytes).await?;
            upload.finish().await
        })?;
        self.sync(file)
    }

    /// Has a local file outlast a power cut.
    pub(crate) fn sync(&self, file: &Location) -> Result<()> {
        let synced = file.as_path().map(|path| File::open(path)?.sync_all());
        synced
            .unwrap_or(Ok(()))
            .map_err(|error| Error::from(error).at(file))
    }

    pub(super) async fn fetch_url(&self, url: &Url) -> KernelResult<Bytes> {
        let file = self.locate(url).map_err(to_kernel)?;
        let bytes = self.fetch(&file).await.map_err(to_kernel)?;
        bytes.ok_or_else(|| KernelError::file_not_found(file))
    }

    /// The files beside `start` whose names come after its own, in order.
    fn list_after(&self, start: &Url) -> Result<Vec<FileMeta>> {
        let folder_url = start.join(".").map_err(Error::failed_from)?;
        let folder = self.locate(&folder_url)?;
        let (store, prefix) = self.storage.object(&folder)?;
        let (_, offset) = self.storage.object(&self.locate(start)?)?;
        let listing = store.list_with_offset(Some(&prefix), &offset);
        let mut objects: Vec<ObjectMeta> =
            block_on(listing.try_collect()).map_err(|error| explain(error, &folder))?;
        let depth = prefix.parts().count() + 1;
        objects.retain(|it| it.location > offset && it.location.parts().count() == depth);
        objects.sort_by(|a, b| a.location.cmp(&b.location));
        let described = objects.iter().filter_map(|object| {
            let mut url = folder_url.clone();
            let name = object.location.filename()?;
            url.path_segments_mut().ok()?.pop_if_empty().push(name);
            let modified = object.last_modified.timestamp_millis();
            Some(FileMeta::new(url, modified, object.size))
        });
        Ok(described.collect())
    }
}

impl StorageHandler for TableEngine {
    fn list_from(&self, start: &Url) -> KernelResult<KernelResultIteratorStatic<FileMeta>> {
        let files = self.list_after(start).map_err(to_kernel)?;
        Ok(Box::new(files.into_iter().map(Ok)))
    }

    fn read_files(&self, files: Vec<FileSlice>) -> KernelResult<KernelResultIteratorStatic<Bytes>> {
        let engine = self.clone();
        Ok(Box::new(files.into_iter().map(move |(url, range)| {
            let whole = block_on(engine.fetch_url(&url))?;
            let range = range.map_or(0..whole.len(), |it| it.start as usize..it.end as usize);
            let part = whole.get(range).map(|part| whole.slice_ref(part));
            part.ok_or_else(|| KernelError::generic(format!("{url} is cut short")))
        })))
    }

    fn copy_atomic(&self, _: &Url, _: &Url) -> KernelResult<()> {
        Err(KernelError::unsupported("commits through a catalog"))
    }

    fn put(&self, url: &Url, bytes: Bytes, overwrite: bool) -> KernelResult<()> {
        if !overwrite {
            return Err(KernelError::unsupported("commits past the log store"));
        }
        let saved = self.locate(url).and_then(|file| self.save(&file, bytes));
        saved.map_err(to_kernel)
    }

    fn head(&self, url: &Url) -> KernelResult<FileMeta> {
        let location = self.locate(url).map_err(to_kernel)?;
        let file = block_on(self.storage.head(&location)).map_err(to_kernel)?;
        let file = file.ok_or_else(|| KernelError::file_not_found(location))?;
        let modified = chrono::DateTime::<chrono::Utc>::from(file.modified).timestamp_millis();
        Ok(FileMeta::new(url.clone(), modified, file.bytes))
    }

    fn delete(&self, url: &Url) -> KernelResult<()> {
        let file = self.locate(url).map_err(to_kernel)?;
        block_on(self.storage.delete_file(&file)).map_err(to_kernel)
    }
}
