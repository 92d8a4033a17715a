//! Carries our plan node from the coordinator to the executors.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{internal_datafusion_err, internal_err};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use ovate_common::options::Options;
use serde_json::value::RawValue;

use crate::failure::to_datafusion;
use crate::node::OperatorExec;
use crate::operators::Operation;
use crate::worker::Worker;

/// No protobuf message starts with a zero byte, so no other codec's node looks like ours.
const OURS: &[u8] = b"\0ovate";

/// Encodes and decodes [`OperatorExec`], and leaves other nodes to another codec.
pub struct PlanCodec {
    worker: Arc<Worker>,
    fallback: Arc<dyn PhysicalExtensionCodec>,
}

impl PlanCodec {
    /// A codec whose decoded nodes run on `worker`. `fallback` handles every other node.
    pub fn new(worker: Arc<Worker>, fallback: Arc<dyn PhysicalExtensionCodec>) -> Self {
        Self { worker, fallback }
    }
}

impl fmt::Debug for PlanCodec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PlanCodec")
    }
}

impl PhysicalExtensionCodec for PlanCodec {
    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Some(json) = bytes.strip_prefix(OURS) else {
            return self.fallback.try_decode(bytes, inputs, context, converter);
        };
        let [input] = inputs else {
            return internal_err!("an operation has one input, not {}", inputs.len());
        };
        let (name, operator, options): (String, &RawValue, Options) = serde_json::from_slice(json)
            .map_err(|error| internal_datafusion_err!("unreadable operation: {error}"))?;
        let operation = self
            .worker
            .plugins()
            .operators
            .decode(&name, operator.get());
        let operation = operation.map_err(to_datafusion)?;
        let node = OperatorExec::new(operation, Arc::clone(input), &options, &self.worker);
        Ok(Arc::new(node))
    }

    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let Some(ours) = node.downcast_ref::<OperatorExec>() else {
            return self.fallback.try_encode(node, bytes, converter);
        };
        bytes.extend_from_slice(OURS);
        let Operation { name, operator } = &ours.operation;
        operator
            .to_json()
            .and_then(|operator| serde_json::to_writer(bytes, &(name, operator, &ours.options)))
            .map_err(|error| internal_datafusion_err!("unwritable operation: {error}"))
    }
}

/// `rows` with the fields of the `planned` schema. On its way to an executor, the result of a
/// function loses the metadata that tells a sketch from bytes, or JSON from text.
pub fn labelled(rows: RecordBatch, planned: &SchemaRef) -> ovate_common::Result<RecordBatch> {
    let (_, columns, count) = rows.into_parts();
    let options = RecordBatchOptions::new().with_row_count(Some(count));
    let options = options.with_match_field_names(false);
    Ok(RecordBatch::try_new_with_options(
        Arc::clone(planned),
        columns,
        &options,
    )?)
}

/// For `#[serde(with)]` on an Arrow schema.
pub mod schema {
    use std::sync::Arc;

    use datafusion::arrow::datatypes::{Schema, SchemaRef};
    use datafusion_proto::protobuf;
    use prost::Message;
    use serde::{Deserialize, Deserializer, Serializer, de, ser};

    /// Writes a schema as DataFusion's protobuf message.
    pub fn serialize<S: Serializer>(schema: &SchemaRef, to: S) -> Result<S::Ok, S::Error> {
        let message = protobuf::Schema::try_from(schema.as_ref()).map_err(ser::Error::custom)?;
        to.serialize_bytes(&message.encode_to_vec())
    }

    /// Reads what [`serialize`] wrote.
    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<SchemaRef, D::Error> {
        let bytes = Vec::<u8>::deserialize(from)?;
        let message = protobuf::Schema::decode(bytes.as_slice()).map_err(de::Error::custom)?;
        let schema = Schema::try_from(&message).map_err(de::Error::custom)?;
        Ok(Arc::new(schema))
    }
}
