//! Gives each free slot to the plan with the fewest running tasks, the oldest first.
//!
//! Ballista keeps a count of free slots, and loses one for good whenever a task ends after its
//! plan or its stage was given up. So the slots in use are counted afresh each time.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use ballista_core::JobId;
use ballista_core::serde::protobuf::AvailableVcores;
use ballista_scheduler::cluster::memory::InMemoryClusterState;
use ballista_scheduler::cluster::{BoundTask, ClusterState, DistributionPolicy};
use ballista_scheduler::config::TaskDistributionPolicy::RoundRobin;
use ballista_scheduler::state::task_manager::JobInfoCache;
use datafusion::error::Result;

use super::lock;
use super::members::{Member, registration};

#[derive(Debug)]
pub(super) struct FreeSlots(pub(super) Arc<Mutex<HashMap<String, Member>>>);

#[async_trait]
impl DistributionPolicy for FreeSlots {
    /// Nothing is taken from Ballista's own `budgets`, so they always name every live executor.
    async fn bind_tasks(
        &self,
        budgets: Vec<&mut AvailableVcores>,
        plans: Arc<HashMap<JobId, JobInfoCache>>,
    ) -> Result<Vec<BoundTask>> {
        let mut free = HashMap::new();
        for budget in budgets {
            let members = lock(&self.0);
            if let Some(member) = members.get(&budget.executor_id).filter(|it| it.is_active()) {
                budget.vcores = member.slots as u32;
                free.insert(budget.executor_id.clone(), member.slots);
            }
        }
        let mut waiting = Vec::new();
        for (id, plan) in plans.iter() {
            let graph = plan.execution_graph.read().await;
            let running = graph.running_tasks();
            for task in &running {
                if let Some(slots) = free.get_mut(&task.executor_id) {
                    *slots = slots.saturating_sub(1);
                }
            }
            waiting.push(Reverse((running.len(), graph.start_time(), id.as_str())));
        }
        let by_name: HashMap<_, _> = plans.iter().map(|it| (it.0.as_str(), it)).collect();

        let (mut waiting, mut bound) = (BinaryHeap::from(waiting), Vec::new());
        while let Some((executor, slots)) = free.iter_mut().max_by_key(|it| *it.1)
            && *slots > 0
            && let Some(Reverse((running, start, name))) = waiting.pop()
        {
            let task = bind_one(executor, by_name[name]).await;
            if let Some(task) = task.map_err(|error| error.into_datafusion())? {
                *slots -= 1;
                bound.push(task);
                waiting.push(Reverse((running + 1, start, name)));
            }
        }
        Ok(bound)
    }

    fn name(&self) -> &str {
        "free slots"
    }
}

/// Ballista's way to cut a task from a plan is private, except through a cluster's state.
async fn bind_one(
    executor: &str,
    (id, plan): (&JobId, &JobInfoCache),
) -> ballista_core::error::Result<Option<BoundTask>> {
    let state = InMemoryClusterState::default();
    let (metadata, capacity) = registration(executor.into(), 1, String::new(), (0, 0));
    state.register_executor(metadata, capacity).await?;
    let plans = Arc::new(HashMap::from([(id.clone(), plan.clone())]));
    let mut bound = state
        .bind_schedulable_tasks(RoundRobin, plans, None)
        .await?;
    Ok(bound.pop())
}
