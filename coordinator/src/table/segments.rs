//! A datasource as a table: chooses the segments and rows that a scan reads.

use std::collections::{BTreeSet, HashSet};
use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use async_trait::async_trait;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::project_schema;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use ovate_common::Result;
use ovate_datasource::descriptor::DataSegment;
use ovate_datasource::publication::SourceSnapshot;
use ovate_datasource::shape::Shape;
use ovate_datasource::shard::{Domain, ShardTypes};
use ovate_executor::operators::SegmentScan;
use ovate_executor::{records, to_datafusion};
use ovate_segment::time::Interval;
use ovate_segment::{AggregatorSpec, Predicate};

use super::schema::Columns;
use super::{Chosen, Datasource, Depth, Origin, SchemaScope, ShapeSurvey, newest_first, pushdown};
use crate::context::Context;
use crate::needs::Plugin;
use crate::nodes::NodeMaker;

pub(crate) struct SegmentTable {
    datasource: Datasource,
    columns: Columns,
    shard_types: ShardTypes,
    nodes: NodeMaker,
    in_order_up_to: u64,
    /// The times that scans were planned for.
    scanned: Mutex<Vec<Interval>>,
    /// The segments that the last scan was planned for.
    chosen: Mutex<Vec<Chosen>>,
}

impl SegmentTable {
    pub(crate) async fn new(
        context: &Context<'_>,
        datasource: Datasource,
        scope: SchemaScope,
    ) -> Result<Self> {
        for kind in datasource.storage_kinds() {
            context.require(Plugin::DeepStorage, kind).await?;
        }
        Ok(Self {
            columns: Columns::of(context, &datasource, scope).await?,
            datasource,
            shard_types: context.plugins.shard_types.clone(),
            nodes: context.nodes(),
            in_order_up_to: context.backend.ordered_scan_bytes(),
            scanned: Mutex::default(),
            chosen: Mutex::default(),
        })
    }

    /// Reads one segment after another, earliest first.
    pub(crate) fn read_in_order(&mut self) {
        self.in_order_up_to = u64::MAX;
    }

    /// The segments of the last scan that was planned, each marked with the times to read.
    pub(crate) fn planned_segments(&self) -> Vec<DataSegment> {
        let chosen = self.chosen.lock().unwrap_or_else(PoisonError::into_inner);
        let marked = |(segment, work): &Chosen| segment.with_read_intervals(&work.intervals);
        chosen.iter().map(marked).collect()
    }

    /// What the catalog showed for the times that were read, and for those to be `replaced`.
    pub(crate) fn snapshot(&self, mut replaced: Vec<Interval>) -> Result<Option<SourceSnapshot>> {
        if self.datasource.origin != Origin::Catalog {
            return Ok(None);
        }
        replaced.extend(
            self.scanned
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .iter(),
        );
        let known = pushdown::intersection(&pushdown::union(replaced), &[self.datasource.interval]);
        SourceSnapshot::of(&self.datasource.timeline, &known).map(Some)
    }

    /// A time within `chunks` that has rows, and that no scan was planned for.
    pub(crate) fn unread_among(&self, chunks: Vec<Interval>) -> Option<Interval> {
        let scanned = pushdown::union(
            self.scanned
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .clone(),
        );
        let visible = self
            .datasource
            .work()
            .into_iter()
            .flat_map(|(_, work)| work.intervals);
        let covered =
            pushdown::intersection(&visible.collect::<Vec<_>>(), &pushdown::union(chunks));
        covered
            .into_iter()
            .find(|&part| pushdown::intersection(&[part], &scanned).is_empty())
    }

    /// The times that have rows, and lie outside `chunks`.
    pub(crate) fn visible_outside(&self, chunks: impl Iterator<Item = Interval>) -> Vec<Interval> {
        let (mut outside, mut from) = (Vec::new(), Interval::ETERNITY.start());
        for chunk in pushdown::union(chunks.collect()) {
            outside.extend(Interval::new(from, chunk.start()));
            from = chunk.end();
        }
        outside.extend(Interval::new(from, Interval::ETERNITY.end()));
        let parts = self.datasource.parts.iter();
        let visible = parts
            .filter(|it| !it.segment.is_tombstone())
            .map(|it| it.interval);
        pushdown::intersection(&pushdown::union(visible.collect()), &outside)
    }

    /// The segments that have rows in the table.
    pub(crate) fn all_segments(&self) -> Vec<Chosen> {
        self.datasource.work()
    }

    /// The segments that have rows in the times that scans were planned for.
    pub(crate) fn scanned_segments(&self) -> Vec<Chosen> {
        let scanned = self.scanned.lock().unwrap_or_else(PoisonError::into_inner);
        let scanned = pushdown::union(scanned.clone());
        let mut segments = self.datasource.work();
        segments.retain(|(_, work)| !pushdown::intersection(&work.intervals, &scanned).is_empty());
        segments
    }

    /// The shapes of `segments`. Those that were opened for their columns are not opened again.
    pub(crate) async fn survey(
        &self,
        context: &Context<'_>,
        segments: Vec<Chosen>,
        depth: Depth,
    ) -> Result<ShapeSurvey> {
        let known = self.columns.opened.clone();
        ShapeSurvey::of(context, &newest_first(segments), known, depth).await
    }

    /// The columns that any segment has as metrics.
    pub(crate) fn metric_names(&self) -> BTreeSet<String> {
        let listed = self
            .datasource
            .parts
            .iter()
            .flat_map(|it| &it.segment.metrics);
        let names: BTreeSet<_> = listed.chain(self.columns.opened.metric_names()).collect();
        names.into_iter().cloned().collect()
    }

    /// The aggregators of the columns of `result` that are metrics, of that type, wherever they are
    /// stored.
    pub(crate) async fn metrics_in(
        &self,
        context: &Context<'_>,
        result: &Schema,
    ) -> Result<Vec<AggregatorSpec>> {
        let mut segments = self.datasource.work();
        if self.columns.opened.is_empty() {
            // Segments that list the same columns are taken to agree on them.
            let mut seen = HashSet::new();
            segments.reverse();
            segments.retain(|(it, _)| seen.insert((it.dimensions.clone(), it.metrics.clone())));
        }
        let depth = Depth {
            files: usize::MAX,
            records: 0,
            encodings: 0,
        };
        let survey = self.survey(context, segments, depth).await?;
        if let Some(error) = &survey.failure
            && self.columns.opened.is_empty()
            && !self.metric_names().is_empty()
        {
            let warning = format!(
                "the aggregators of {} cannot be read, so numeric ones become dimensions unless \
                 `writer.metrics` names them: {error}",
                Vec::from_iter(self.metric_names()).join(", ")
            );
            context.warn_all(&[warning]).await;
        }
        Ok(Shape::common(&survey.shapes()).metrics_in(result))
    }

    /// Whether `result` has every column of this table.
    pub(crate) fn is_all_in(&self, result: &Schema) -> bool {
        let names: HashSet<_> = result.fields().iter().map(|it| it.name()).collect();
        let mut fields = self.columns.output.fields().iter();
        fields.all(|it| names.contains(it.name()))
    }

    /// Whether the columns were learnt from a broker, without opening a segment.
    pub(crate) fn has_brokers_schema(&self) -> bool {
        self.columns.opened.is_empty() && self.datasource.settings.schema.is_none()
    }

    /// Whether the segments' time chunks and shards are those of catalog rows.
    pub(crate) fn has_descriptors(&self) -> bool {
        matches!(self.datasource.origin, Origin::Catalog | Origin::Given)
    }

    /// The segments that can hold a wanted row, and a line on how they were chosen.
    fn choose(&self, times: &[Interval], predicate: Option<&Predicate>) -> (Vec<Chosen>, String) {
        let domain = predicate.map(Domain::of);
        let may_hold = |segment: &DataSegment| {
            let shard_type = self.shard_types.find(segment.shard_spec.kind());
            let known = shard_type.zip(domain.as_ref());
            known.is_none_or(|(it, domain)| it.may_hold(&segment.shard_spec, domain))
        };
        let (mut chosen, mut by_time, mut by_shard) = (Vec::new(), 0, 0);
        for (segment, mut work) in self.datasource.work() {
            work.intervals = pushdown::intersection(&work.intervals, times);
            if work.intervals.is_empty() {
                by_time += 1;
            } else if may_hold(&segment) {
                chosen.push((segment, work));
            } else {
                by_shard += 1;
            }
        }
        let (read, all) = (chosen.len(), chosen.len() + by_time + by_shard);
        let mut line = format!("{read} of {all} ({by_time} pruned by time, {by_shard} by shard)");
        if times != [Interval::ETERNITY] {
            let times: Vec<_> = times.iter().map(ToString::to_string).collect();
            line += &format!(", times=[{}]", times.join(", "));
        }
        (chosen, line)
    }
}

impl fmt::Debug for SegmentTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SegmentTable({})", self.datasource.name)
    }
}

#[async_trait]
impl TableProvider for SegmentTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.columns.output)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> PlanResult<Vec<TableProviderFilterPushDown>> {
        let support = match self.datasource.settings.pushdown {
            true => TableProviderFilterPushDown::Inexact,
            false => TableProviderFilterPushDown::Unsupported,
        };
        Ok(vec![support; filters.len()])
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        let (columns, settings) = (&self.columns, &self.datasource.settings);
        let times = match columns.time_in_millis() {
            Some(name) => pushdown::times(filters, name),
            None => vec![Interval::ETERNITY],
        };
        let predicate = pushdown::predicate(filters, &columns.as_stored());
        let (chosen, choice) = self.choose(&times, predicate.as_ref());
        let work: Vec<_> = chosen.iter().map(|(_, work)| work.clone()).collect();
        *self.chosen.lock().unwrap_or_else(PoisonError::into_inner) = chosen;
        self.scanned
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .extend(times);

        let all: Vec<_> = (0..columns.forms.len()).collect();
        let bytes = work.iter().map(|it| it.bytes).sum();
        let threads = session.config().target_partitions();
        let partitions = if bytes < self.in_order_up_to {
            1
        } else {
            threads
        };
        let scan = SegmentScan {
            stored: project_schema(&columns.stored, projection)?,
            forms: projection
                .unwrap_or(&all)
                .iter()
                .map(|&it| columns.forms[it].clone())
                .collect(),
            output: project_schema(&columns.output, projection)?,
            predicate,
            limit: limit.filter(|_| settings.pushdown),
            batch_size: settings.batch_size,
            default_for_null: settings.default_for_null,
            parallel_columns: partitions.min(work.len()) * 2 <= threads,
            bytes,
            choice,
        };
        let work = records::distribute(&work, partitions, |it| it.bytes).map_err(to_datafusion)?;
        Ok(self.nodes.on(work, scan))
    }
}
