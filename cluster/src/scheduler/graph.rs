//! What can be read from Ballista's graph of a plan's stages and tasks.

use std::collections::{HashMap, HashSet};

use ballista_core::serde::protobuf::ShuffleWritePartition;
use ballista_core::serde::protobuf::failed_task::FailedReason;
use ballista_core::serde::protobuf::task_status::Status;
use ballista_scheduler::state::execution_graph::ExecutionGraph;
use ballista_scheduler::state::execution_stage::{ExecutionStage, StageOutput, TaskInfo};
use ovate_proto::TaskName;

/// The units of progress in one stage.
const STAGE_WORK: u64 = 1000;

/// A file that a finished task wrote.
pub(super) struct Output<'a> {
    pub(super) task: &'a TaskInfo,
    pub(super) executor: &'a str,
    pub(super) file: &'a ShuffleWritePartition,
}

pub(super) fn progress(graph: &dyn ExecutionGraph) -> (u64, u64) {
    let done = graph.stages().values().map(|stage| match stage {
        ExecutionStage::Successful(_) => STAGE_WORK,
        ExecutionStage::Running(stage) => {
            STAGE_WORK * stage.successful_tasks() as u64 / stage.partitions.max(1) as u64
        }
        _ => 0,
    });
    (done.sum(), STAGE_WORK * graph.stage_count() as u64)
}

/// Whether each stage reads just what the stages below it have written, and that once.
///
/// Ballista repairs a plan that loses an executor. But when it restarts a half-done stage,
/// the stage above keeps the files of the first attempt too, so their rows count twice.
pub(super) fn is_sound(graph: &dyn ExecutionGraph) -> bool {
    let stages = graph.stages();
    let mut inputs = stages.values().filter_map(inputs).flatten();
    inputs.all(|(below, input)| {
        let read = input.partition_locations.values().flatten();
        let mut read: Vec<_> = read
            .map(|it| {
                (
                    &*it.executor_meta.id,
                    it.file_id,
                    it.partition_id.partition_id as u64,
                )
            })
            .collect();
        let written = stages.get(below).into_iter().flat_map(outputs);
        let mut written: Vec<_> = written
            .map(|it| (it.executor, it.file.file_id, it.file.partition_id))
            .collect();
        read.sort_unstable();
        written.sort_unstable();
        read == written
    })
}

/// The last stage's number and files. Ballista's own list keeps those of lost attempts.
pub(super) fn result(graph: &dyn ExecutionGraph) -> impl Iterator<Item = (usize, Output<'_>)> {
    let last = graph.stages().iter();
    let last = last.filter(|(_, stage)| stage.output_links().is_empty());
    last.flat_map(|(id, stage)| outputs(stage).map(|output| (*id, output)))
}

/// The highest number of times that any one task's output has been lost with an executor.
pub(super) fn losses(graph: &dyn ExecutionGraph) -> usize {
    let mut losses = HashMap::new();
    for (id, stage) in graph.stages() {
        for task in tasks(stage).filter(|task| was_lost(task)) {
            *losses
                .entry((id, &task.global_input_partition_ids))
                .or_default() += 1;
        }
    }
    losses.into_values().max().unwrap_or(0)
}

/// The tasks that the scheduler waits for, each with its executor.
pub(super) fn running(graph: &dyn ExecutionGraph) -> HashSet<(String, TaskName)> {
    let tasks = graph.running_tasks().into_iter().map(|it| {
        let name = TaskName {
            plan: it.job_id.into(),
            stage: it.stage_id as u32,
            task: it.task_id as u32,
        };
        (it.executor_id, name)
    });
    tasks.collect()
}

pub(super) fn has_tasks_on(graph: &dyn ExecutionGraph, executor: &str, or_finished: bool) -> bool {
    let mut tasks = graph.stages().values().flat_map(tasks);
    tasks.any(|task| match &task.task_status {
        Status::Running(task) => task.executor_id == executor,
        Status::Successful(task) => or_finished && task.executor_id == executor,
        Status::Failed(_) => false,
    })
}

fn tasks(stage: &ExecutionStage) -> impl Iterator<Item = &TaskInfo> {
    stage.task_infos().into_iter().flatten()
}

fn outputs(stage: &ExecutionStage) -> impl Iterator<Item = Output<'_>> {
    let finished = tasks(stage).filter_map(|task| match &task.task_status {
        Status::Successful(success) => Some((task, success)),
        _ => None,
    });
    finished.flat_map(|(task, success)| {
        success.partitions.iter().map(move |file| Output {
            task,
            executor: &success.executor_id,
            file,
        })
    })
}

fn inputs(stage: &ExecutionStage) -> Option<&HashMap<usize, StageOutput>> {
    match stage {
        ExecutionStage::UnResolved(stage) => Some(&stage.inputs),
        ExecutionStage::Resolved(stage) => Some(&stage.inputs),
        ExecutionStage::Running(stage) => Some(&stage.inputs),
        ExecutionStage::Successful(stage) => Some(&stage.inputs),
        ExecutionStage::Failed(_) => None,
    }
}

fn was_lost(task: &TaskInfo) -> bool {
    let Status::Failed(failure) = &task.task_status else {
        return false;
    };
    matches!(failure.failed_reason, Some(FailedReason::ResultLost(_)))
}
