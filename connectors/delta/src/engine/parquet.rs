//! The log's Parquet files: checkpoints and their sidecars.

use std::sync::Arc;

use delta_kernel::engine::arrow_conversion::TryFromArrow;
use delta_kernel::engine::arrow_data::{ArrowEngineData, EngineDataArrowExt};
use delta_kernel::schema::{SchemaRef, StructType};
use delta_kernel::{
    EngineData, FileDataReadResultIterator, FileMeta, FileSize, KernelError, KernelResult,
    KernelResultIteratorStatic, ParquetFooter, ParquetHandler, PredicateRef, StorageHandler,
};
use ovate_common::Result;
use url::Url;

use super::{TableEngine, to_kernel};
use crate::parquet_file::{self, ParquetFile, flatten};

const BATCH_ROWS: usize = 8192;

impl TableEngine {
    fn open_parquet(&self, file: &FileMeta) -> Result<ParquetFile> {
        ParquetFile::open(&self.locate(&file.location)?, file.size, &self.storage)
    }
}

impl ParquetHandler for TableEngine {
    fn read_parquet_files(
        &self,
        files: &[FileMeta],
        schema: SchemaRef,
        _: Option<PredicateRef>,
    ) -> KernelResult<FileDataReadResultIterator> {
        let (engine, files) = (self.clone(), files.to_vec());
        let batches = files.into_iter().flat_map(move |file| {
            let url = file.location.to_string();
            flatten(engine.open_parquet(&file).and_then(|parquet| {
                let groups = 0..parquet.group_sizes().len();
                parquet.read(
                    &schema,
                    Some(Arc::clone(&schema)),
                    groups,
                    BATCH_ROWS,
                    Some(url),
                )
            }))
        });
        Ok(Box::new(batches.map(|batch| {
            Ok(Box::new(ArrowEngineData::new(batch.map_err(to_kernel)?)) as _)
        })))
    }

    fn write_parquet_file(
        &self,
        url: Url,
        batches: KernelResultIteratorStatic<Box<dyn EngineData>>,
    ) -> KernelResult<FileSize> {
        let mut batches = batches.map(|batch| batch?.try_into_record_batch());
        let first = batches.next();
        let first = first.ok_or_else(|| KernelError::generic("the checkpoint has no rows"))??;
        let mut writer = parquet_file::writer(first.schema())?;
        writer.write(&first)?;
        for batch in batches {
            writer.write(&batch?)?;
        }
        let bytes = writer.into_inner()?;
        let size = bytes.len() as FileSize;
        self.put(&url, bytes.into(), true).map(|()| size)
    }

    fn read_parquet_footer(&self, file: &FileMeta) -> KernelResult<ParquetFooter> {
        let file = self.open_parquet(file).map_err(to_kernel)?;
        let schema = Arc::new(StructType::try_from_arrow(file.schema().as_ref())?);
        Ok(ParquetFooter { schema })
    }
}
