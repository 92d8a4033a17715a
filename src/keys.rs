//! Options of the command line, and those that no crate of this build reads.

use ovate_common::options::Side::Local;
use ovate_common::options::Text;

ovate_common::declare_options! {
    title: "Reaching a secured cluster",
    position: 600,
    introduction: "`--tls DIR` gives both, from the files of `ovate certs`. Neither is sent with \
        a job.",

    /// The cluster's token.
    CLUSTER_TOKEN: Option<Text> = Key::secret("cluster.token")
        .sent_to(Local);

    /// A PEM file with the authority of the cluster's certificates, in place of the system's.
    CLUSTER_CA: Option<Text> = Key::path("cluster.ca")
        .sent_to(Local);
}

ovate_common::ignore_options! {
    Key::ignored(
        "spark.delta.*",
        "it configures Delta Lake's Java library, which Ovate does not use",
    ),
    Key::ignored(
        "spark.io.delta.storage.S3DynamoDBLogStore.credentials.provider",
        "DynamoDB is called with the S3 credentials",
    ),
    Key::ignored(
        "spark.io.delta.*",
        "it configures Delta Lake's Java library, which Ovate does not use",
    ),
    Key::ignored("spark.jars", "Ovate runs no JVM"),
}

// A build without one of these features still accepts a config file that is shared with other
// builds, and passes the options on to a coordinator that has the feature.
ovate_common::ignore_options! {
    Key::ignored("delta.*", "this build lacks the `delta` feature").unless_declared(),
    Key::ignored("singlestore.*", "this build lacks the `mysql` feature").unless_declared(),
    Key::ignored("etcd.*", "this build lacks the `cluster` feature")
        .unless_declared().sent_to(Local),
}
