//! The Ballista settings and the plan codec that the scheduler and the executors must share.

use std::sync::Arc;

use ballista_core::extension::SessionConfigExt;
use ballista_core::serde::BallistaPhysicalExtensionCodec;
use datafusion::prelude::SessionConfig;
use ovate_executor::{PlanCodec, Worker};
use ovate_proto::connection::MAX_MESSAGE_BYTES;

/// Adds the settings that Ballista needs to `config`.
pub(crate) fn for_cluster(config: SessionConfig) -> SessionConfig {
    config
        .upgrade_for_ballista()
        .with_ballista_grpc_client_max_message_size(MAX_MESSAGE_BYTES)
        // A task of several partitions would hold all its slots until the slowest ends.
        .set_usize("ballista.scheduler.max_partitions_per_task", 1)
}

/// The codec for Ovate's plan nodes and Ballista's. Decoded nodes run on `worker`.
pub(crate) fn plan_codec(worker: &Arc<Worker>) -> Arc<PlanCodec> {
    let ballista = Arc::new(BallistaPhysicalExtensionCodec::default());
    Arc::new(PlanCodec::new(Arc::clone(worker), ballista))
}
