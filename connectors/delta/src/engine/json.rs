//! The log's JSON files.

use std::sync::Arc;

use arrow::json::ReaderBuilder;
use delta_kernel::engine::arrow_utils::{
    build_json_reorder_indices, fixup_json_read, json_arrow_schema, parse_json, to_json_bytes,
};
use delta_kernel::schema::SchemaRef;
use delta_kernel::{
    EngineData, FileDataReadResultIterator, FileMeta, FileSize, FilteredEngineData, JsonHandler,
    KernelResult, KernelResultIterator, PredicateRef, StorageHandler,
};
use futures::{StreamExt, stream};
use ovate_common::Error;
use ovate_storage::block_on;
use url::Url;

use super::{TableEngine, from_kernel, to_kernel};

/// Commits are small, so reading them is mostly waiting.
const FETCHES_AT_ONCE: usize = 32;

impl TableEngine {
    async fn read_json(
        self,
        url: Url,
        schema: SchemaRef,
    ) -> KernelResult<Vec<Box<dyn EngineData>>> {
        let bytes = self.fetch_url(&url).await?;
        let file = self.locate(&url).map_err(to_kernel)?;
        decode(&bytes, &url, &schema).map_err(|error| {
            let cause = from_kernel(error);
            let name = file.file_name();
            to_kernel(Error::failed(format!(
                "its log file {name} is damaged ({cause}); restore that file from a copy"
            )))
        })
    }
}

fn decode(bytes: &[u8], url: &Url, schema: &SchemaRef) -> KernelResult<Vec<Box<dyn EngineData>>> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    // No writer commits nothing, so this file has lost what it changed.
    if bytes.trim_ascii().is_empty() {
        return Err(to_kernel(Error::failed("it is empty")));
    }
    let order = build_json_reorder_indices(schema)?;
    let builder = ReaderBuilder::new(Arc::new(json_arrow_schema(schema)?));
    let batches = builder.with_coerce_primitive(true).build(bytes)?;
    batches
        .map(|batch| Ok(Box::new(fixup_json_read(batch?, &order, url.as_str())?) as _))
        .collect()
}

impl JsonHandler for TableEngine {
    fn parse_json(
        &self,
        texts: Box<dyn EngineData>,
        schema: SchemaRef,
    ) -> KernelResult<Box<dyn EngineData>> {
        parse_json(texts, schema)
    }

    fn read_json_files(
        &self,
        files: &[FileMeta],
        schema: SchemaRef,
        _: Option<PredicateRef>,
    ) -> KernelResult<FileDataReadResultIterator> {
        let engine = self.clone();
        let urls: Vec<_> = files.iter().map(|file| file.location.clone()).collect();
        let mut files = stream::iter(urls)
            .map(move |url| engine.clone().read_json(url, Arc::clone(&schema)))
            .buffered(FETCHES_AT_ONCE)
            .boxed();
        let files = std::iter::from_fn(move || block_on(files.next()));
        Ok(Box::new(files.flat_map(|file| match file {
            Ok(batches) => batches.into_iter().map(Ok).collect(),
            Err(error) => vec![Err(error)],
        })))
    }

    fn write_json_file(
        &self,
        url: &Url,
        rows: KernelResultIterator<'_, FilteredEngineData>,
        overwrite: bool,
    ) -> KernelResult<FileSize> {
        let bytes = to_json_bytes(rows)?;
        let size = bytes.len() as FileSize;
        self.put(url, bytes.into(), overwrite).map(|()| size)
    }
}
