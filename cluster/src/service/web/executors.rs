//! The executors, with their load and their plugins.

use axum::Json;
use axum::extract::State;
use serde_json::{Value, json};

use super::Site;
use crate::scheduler::ExecutorOverview;

pub(super) async fn list(State(site): State<Site>) -> Json<Value> {
    let executors = site.cluster.overview();
    Json(json!({"executors": Vec::from_iter(executors.iter().map(describe))}))
}

fn describe(executor: &ExecutorOverview) -> Value {
    let plugins = &executor.plugins;
    json!({
        "id": executor.id,
        "address": executor.address,
        "state": if executor.is_draining { "draining" } else { "active" },
        "slots": executor.slots,
        "running_tasks": executor.running_tasks,
        "plugins": {
            "aggregators": Vec::from_iter(plugins.aggregators.keys()),
            "complex_types": plugins.complex_types,
            "deep_storages": plugins.storages,
            "config_providers": plugins.providers,
            "shard_types": plugins.shard_types,
        },
    })
}
