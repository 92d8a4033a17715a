//! The lock that every publisher takes, for other work that must exclude publishers.

use std::collections::HashSet;

use ovate_common::Result;
use ovate_segment::time::Interval;

use super::pool::Session;
use super::tables::Layout;
use super::{Catalog, Row, Segments, rows};
use crate::descriptor::DataSegment;

/// Keeps every other Ovate from publishing until it is released or dropped.
///
/// Hold it briefly: PostgreSQL and MySQL take it back after a minute without a statement, and on
/// Derby it blocks Druid. Make no other call to the catalog meanwhile.
pub struct PublishingLock<'a> {
    catalog: &'a Catalog,
    session: Session<'a>,
    layout: Layout,
}

impl Catalog {
    /// Waits until every commit that is under way has ended, and takes the publishing lock.
    pub async fn lock(&self) -> Result<PublishingLock<'_>> {
        let begin = || async { self.begin_writing().await.map_err(|it| self.explain(it)) };
        let (session, layout) = self.with_retries(begin).await?;
        Ok(PublishingLock {
            catalog: self,
            session,
            layout,
        })
    }

    /// Whether this segment has a row, after every commit that is under way has ended.
    pub async fn has_committed(&self, segment: &DataSegment) -> Result<bool> {
        let select = || async {
            let mut lock = self.lock().await?;
            lock.segments(&segment.table, segment.interval).await
        };
        let Segments { used, unused } = self.with_retries(select).await?;
        let mut rows = used.iter().chain(&unused);
        Ok(rows.any(|row| row.id() == segment.id() && row.load_spec == segment.load_spec))
    }

    /// Takes the lock, and calls [`PublishingLock::restore`].
    pub async fn restore(
        &self,
        table: &str,
        segments: Vec<DataSegment>,
    ) -> Result<Vec<DataSegment>> {
        self.lock().await?.restore(table, segments).await
    }
}

impl PublishingLock<'_> {
    /// The used and unused segments that overlap `interval`.
    pub async fn segments(&mut self, table: &str, interval: Interval) -> Result<Segments> {
        let rows = self.segment_rows(table, interval).await?;
        rows::segments(rows, table, interval).map_err(|error| error.at(self.catalog))
    }

    /// Inserts the rows whose ids are free, without any other check, and releases the lock.
    /// Returns the rows that it inserted.
    pub async fn restore(
        mut self,
        table: &str,
        mut segments: Vec<DataSegment>,
    ) -> Result<Vec<DataSegment>> {
        let rows = self.segment_rows(table, Interval::ETERNITY).await?;
        let ids = rows.iter().map(|row| rows::text(row, 0).into_owned());
        let mut taken: HashSet<_> = ids.collect();
        segments.retain(|segment| taken.insert(segment.id()));
        let catalog = self.catalog;
        let inserted = catalog
            .tables
            .insert(&mut self.session, self.layout, &segments);
        inserted.await.map_err(|error| catalog.explain(error))?;
        self.release().await?;
        Ok(segments)
    }

    /// Releases the lock.
    ///
    /// # Errors
    ///
    /// Fails if the connection was lost, in which case a publisher may have got in.
    pub async fn release(mut self) -> Result<()> {
        let committed = self.session.commit().await;
        committed.map_err(|error| self.catalog.explain(error))
    }

    async fn segment_rows(&mut self, table: &str, interval: Interval) -> Result<Vec<Row>> {
        let catalog = self.catalog;
        let rows = catalog
            .tables
            .segment_rows(&mut self.session, table, interval, true);
        rows.await.map_err(|error| catalog.explain(error))
    }
}
