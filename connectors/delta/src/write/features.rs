//! Which of a table's features bind a writer.
//!
//! The kernel refuses some features even where they are unused, and every table from writer
//! version 3 to 6 has those. It is shown the table without them. The log keeps its protocol.

use std::sync::Arc;

use delta_kernel::actions::{Metadata, Protocol};
use delta_kernel::log_segment::LogSegment;
use delta_kernel::table_configuration::TableConfiguration;
use delta_kernel::{KernelResult, Snapshot, SnapshotRef};

/// The features that each of the writer versions from 2 to 6 adds.
const LEGACY_FEATURES: [&[&str]; 5] = [
    &["appendOnly", "invariants"],
    &["checkConstraints"],
    &["changeDataFeed", "generatedColumns"],
    &["columnMapping"],
    &["identityColumns"],
];

/// A table as the kernel is to see it while it writes.
pub(super) fn writable(
    log: LogSegment,
    protocol: &Protocol,
    metadata: &Metadata,
) -> KernelResult<SnapshotRef> {
    let (root, protocol) = (log.log_root.join("..")?, binding(protocol, metadata)?);
    let configuration =
        TableConfiguration::try_new(metadata.clone(), protocol, root, log.end_version)?;
    Ok(Arc::new(Snapshot::new(log, configuration)?))
}

fn binding(protocol: &Protocol, metadata: &Metadata) -> KernelResult<Protocol> {
    let (reader, writer) = (protocol.min_reader_version(), protocol.min_writer_version());
    let mut features: Vec<String> = match (writer, protocol.writer_features()) {
        (7, Some(listed)) => listed.iter().map(ToString::to_string).collect(),
        (3..=6, _) => {
            let implied = LEGACY_FEATURES[..writer as usize - 1].concat();
            implied.into_iter().map(str::to_owned).collect()
        }
        _ => return Ok(protocol.clone()),
    };
    let (schema, properties) = (metadata.schema_string(), metadata.configuration());
    features.retain(|feature| match feature.as_str() {
        "checkConstraints" => properties
            .keys()
            .any(|key| key.starts_with("delta.constraints.")),
        "generatedColumns" => schema.contains("\"delta.generationExpression\""),
        "identityColumns" => schema.contains("\"delta.identity."),
        "columnMapping" => reader > 1,
        // Readers of the feed work out the changes of whole files by themselves.
        "changeDataFeed" => false,
        _ => true,
    });
    let readers = protocol.reader_features().map(<[_]>::to_vec);
    Protocol::try_new(reader, 7, readers, Some(features))
}
