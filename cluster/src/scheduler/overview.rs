//! The executors as an operator sees them.

use ovate_executor::Inventory;

use super::{Cluster, lock};

pub(crate) struct ExecutorOverview {
    pub(crate) id: String,
    pub(crate) address: String,
    pub(crate) is_draining: bool,
    pub(crate) slots: usize,
    /// From the executor's last report.
    pub(crate) running_tasks: usize,
    pub(crate) plugins: Inventory,
}

impl Cluster {
    /// Every member, in the order of their addresses.
    pub(crate) fn overview(&self) -> Vec<ExecutorOverview> {
        let members = lock(&self.members).clone();
        let executors = members.into_iter().map(|(id, member)| ExecutorOverview {
            id,
            address: member.address,
            is_draining: member.is_draining,
            slots: member.slots,
            running_tasks: member.running.len(),
            plugins: member.plugins,
        });
        let mut executors: Vec<_> = executors.collect();
        executors.sort_by(|a, b| a.address.cmp(&b.address));
        executors
    }
}
