//! A datasource as a table: chooses the segments and rows that a scan reads.

use std::collections::HashSet;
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
use ovate_datasource::shard::{Domain, ShardTypes};
use ovate_executor::operators::{Operation, SegmentScan, SegmentWork};
use ovate_executor::{records, to_datafusion};
use ovate_segment::time::Interval;
use ovate_segment::{AggregatorSpec, ColumnType, Predicate, Segment};

use super::schema::Columns;
use super::{Datasource, Origin, SchemaScope, pushdown};
use crate::context::{Context, NodeMaker};
use crate::needs::Plugin;

type Chosen = (Arc<DataSegment>, SegmentWork);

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
            shard_types: context.engine.plugins.shard_types.clone(),
            nodes: context.nodes(),
            in_order_up_to: context.engine.backend.ordered_scan_bytes(),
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

    /// The aggregators of the columns that are metrics, of one type, wherever they are stored.
    /// Segments that list the same metrics are taken to agree on them.
    pub(crate) async fn metrics(&self, context: &Context<'_>) -> Vec<AggregatorSpec> {
        let (mut seen, mut dimensions, mut metrics) = (HashSet::new(), HashSet::new(), Vec::new());
        for (segment, work) in self.datasource.work().into_iter().rev() {
            dimensions.extend(segment.dimensions.clone());
            if !seen.insert(segment.metrics.clone()) {
                continue;
            }
            match work.open(&context.storage).await {
                Ok(opened) => metrics.extend(merging_aggregators(&opened)),
                Err(_) if segment.metrics.is_empty() => {}
                Err(error) => {
                    let warning = format!(
                        "the coordinator cannot read the aggregators of {}, so numeric ones become \
                         dimensions unless `writer.metrics` names them: {error}",
                        segment.metrics.join(", ")
                    );
                    context.warn_all(&[warning]).await;
                }
            }
        }
        let all = metrics.clone();
        metrics.retain(|metric: &AggregatorSpec| {
            let mut namesakes = all.iter().filter(|it| it.name() == metric.name());
            !dimensions.contains(metric.name()) && namesakes.all(|it| it.kind() == metric.kind())
        });
        metrics
    }

    /// Whether `result` has this column, with the type that it is stored in.
    pub(crate) fn passes_on(&self, column: &str, result: &Schema) -> bool {
        let type_in = |schema: &Schema| ColumnType::of(schema.field_with_name(column).ok()?).ok();
        type_in(result).is_some_and(|it| Some(it) == type_in(&self.columns.stored))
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

/// The aggregators in a segment's metadata that merge their own column.
fn merging_aggregators(segment: &Segment) -> impl Iterator<Item = AggregatorSpec> {
    let stored = segment
        .metadata()
        .and_then(|it| it["aggregators"].as_array());
    let stored = stored.into_iter().flatten().cloned();
    stored
        .flat_map(AggregatorSpec::try_from)
        .filter(|it| it.field_name().is_ok_and(|from| from == it.name()))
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
        let work = records::deal(&work, partitions, |it| it.bytes).map_err(to_datafusion)?;
        Ok(self.nodes.on(work, Operation::SegmentScan(scan)))
    }
}
