//! Checks that a write's tasks took each part of its input exactly once.
//!
//! Row counts cannot show this, since a task that is lost or repeated changes the count that was
//! read and the count that was stored alike. So the tasks' reports are compared with what was
//! planned, and the rows that left the shuffle with those that entered it.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use ovate_common::{Error, Result};
use ovate_executor::OperatorExec;
use ovate_executor::operators::Report;

use super::source::Rows;
use crate::words::count;

/// The work that a write's ingest tasks were given.
pub(super) enum PlannedInput {
    /// The name of each split's file, by the split's number.
    Splits(Vec<String>),
    /// The partitions of a query or a table, each of which is one task.
    Partitions(usize),
    /// A query whose partitions the scheduler may change.
    Unknown,
}

impl PlannedInput {
    /// The work in `scan`, the plan that reads `rows`. `is_scheduled` says that a cluster's
    /// scheduler optimises the plan once more.
    pub(super) fn new(rows: &Rows, scan: &Arc<dyn ExecutionPlan>, is_scheduled: bool) -> Self {
        match rows {
            Rows::Files(files) => {
                Self::Splits(files.splits.iter().map(|it| it.name().to_owned()).collect())
            }
            _ if is_scheduled && !keeps_its_partitions(scan) => Self::Unknown,
            _ => Self::Partitions(scan.output_partitioning().partition_count()),
        }
    }

    /// Fails unless `reports` account for all of the input, once.
    pub(super) fn check(&self, reports: &[Report]) -> Result<()> {
        match self.input_fault(reports).or_else(|| shuffle_fault(reports)) {
            None => Ok(()),
            Some(fault) => Err(Error::failed(format!(
                "{fault}, so nothing is published; this is a fault in Ovate: run the write again, \
                 and please report it"
            ))),
        }
    }

    fn input_fault(&self, reports: &[Report]) -> Option<String> {
        let tasks = reports.iter().filter_map(|report| match report {
            Report::Ingested { splits, .. } => Some(splits),
            _ => None,
        });
        match self {
            Self::Splits(names) => {
                let mut reads = BTreeMap::<usize, usize>::new();
                for &split in tasks.flatten() {
                    *reads.entry(split).or_default() += 1;
                }
                let mut splits = names.iter().enumerate();
                splits.find_map(|(split, name)| match reads.get(&split) {
                    Some(1) => None,
                    Some(times) => Some(format!("a part of {name} was read {times} times")),
                    None => Some(format!("a part of {name} was not read")),
                })
            }
            Self::Partitions(planned) => {
                let reported = tasks.count();
                (reported != *planned).then(|| {
                    let (reported, planned) =
                        (count(reported, "task"), count(*planned, "partition"));
                    format!("{reported} read the input's {planned}")
                })
            }
            Self::Unknown => (tasks.count() == 0).then(|| "no task read the input".to_owned()),
        }
    }
}

/// Whether `plan` is only a scan, with filters and projections. Ballista plans joins, sorts and
/// aggregations again, and may give them another number of partitions.
fn keeps_its_partitions(plan: &Arc<dyn ExecutionPlan>) -> bool {
    let children = plan.children();
    let is_per_partition = plan.is::<OperatorExec>()
        || plan.is::<FilterExec>()
        || plan.is::<ProjectionExec>()
        || plan.is::<CooperativeExec>();
    children.is_empty() || (is_per_partition && children.into_iter().all(keeps_its_partitions))
}

fn shuffle_fault(reports: &[Report]) -> Option<String> {
    // The rows sent and received, by sender.
    let mut counts = BTreeMap::<u64, (Option<u64>, u64)>::new();
    for report in reports {
        match report {
            Report::Sent { sender, rows } => {
                let (sent, _) = counts.entry(*sender).or_default();
                if sent.replace(*rows).is_some() {
                    return Some("the shuffle delivered one task's output twice".to_owned());
                }
            }
            Report::Received(senders) => {
                for (sender, rows) in senders {
                    counts.entry(*sender).or_default().1 += rows;
                }
            }
            _ => {}
        }
    }
    counts.into_values().find_map(|(sent, received)| {
        let delivered = count(received, "row");
        match sent {
            Some(sent) if sent == received => None,
            Some(sent) => Some(format!(
                "the shuffle delivered {delivered} of a task that sent {sent}"
            )),
            None => Some(format!(
                "the shuffle delivered {delivered} of an unknown task"
            )),
        }
    })
}
