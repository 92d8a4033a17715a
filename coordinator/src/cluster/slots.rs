//! Hands tasks to the executors that have a free slot.
//!
//! Ballista keeps a count of free slots, and loses one for good whenever a task ends after its
//! plan or its stage was given up. So the slots in use are counted afresh each time.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use ballista_core::JobId;
use ballista_core::serde::protobuf::AvailableVcores;
use ballista_core::serde::scheduler::{ExecutorData, ExecutorMetadata};
use ballista_scheduler::cluster::memory::InMemoryClusterState;
use ballista_scheduler::cluster::{BoundTask, ClusterState, DistributionPolicy};
use ballista_scheduler::config::TaskDistributionPolicy::RoundRobin;
use ballista_scheduler::state::task_manager::JobInfoCache;
use datafusion::error::Result;

use super::lock;
use super::members::Member;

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
            if let Some(member) = lock(&self.0).get(&budget.executor_id) {
                budget.vcores = member.slots as u32;
                free.insert(budget.executor_id.clone(), budget.vcores);
            }
        }
        for plan in plans.values() {
            for task in plan.execution_graph.read().await.running_tasks() {
                if let Some(slots) = free.get_mut(&task.executor_id) {
                    *slots = slots.saturating_sub(1);
                }
            }
        }
        let bound = deal(free, plans).await;
        bound.map_err(|error| error.into_datafusion())
    }

    fn name(&self) -> &str {
        "free slots"
    }
}

/// Ballista's round robin is private, except through a cluster's state.
async fn deal(
    free: HashMap<String, u32>,
    plans: Arc<HashMap<JobId, JobInfoCache>>,
) -> ballista_core::error::Result<Vec<BoundTask>> {
    let state = InMemoryClusterState::default();
    for (id, slots) in free.into_iter().filter(|(_, slots)| *slots > 0) {
        let data = ExecutorData {
            executor_id: id.clone(),
            total_vcores: slots,
            available_vcores: slots,
        };
        let place = ExecutorMetadata {
            id,
            host: String::new(),
            port: 0,
            grpc_port: 0,
            specification: Default::default(),
            os_info: Default::default(),
        };
        state.register_executor(place, data).await?;
    }
    state.bind_schedulable_tasks(RoundRobin, plans, None).await
}
