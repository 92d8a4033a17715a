//! Options of Oracle's and IBM's object storage.

use ovate_common::options::Side::Executors;
use ovate_common::options::{Pattern, Text};

ovate_common::declare_options! {
    title: "Oracle and IBM object storage",
    position: 540,
    introduction: "Both are reached through their S3-compatible endpoints. What is not given \
        here is taken from the `s3.*` options. In IBM's keys, `*` is the service of \
        `cos://BUCKET.SERVICE/`.",

    /// The region, which with the namespace of `oci://BUCKET@NAMESPACE/` gives the endpoint.
    OCI_REGION: Option<Text> = Key::text("oci.region")
        .aliases(&["fs.oci.client.regionCodeOrId"]).sent_to(Executors);

    /// The endpoint, if it is not the usual one.
    OCI_ENDPOINT: Option<Text> = Key::text("oci.endpoint")
        .sent_to(Executors);

    /// The id of a customer secret key.
    OCI_ACCESS_KEY: Option<Text> = Key::secret("oci.accessKey")
        .sent_to(Executors).job_may_set();

    /// The customer secret key.
    OCI_SECRET_KEY: Option<Text> = Key::secret("oci.secretKey")
        .sent_to(Executors).job_may_set();

    /// The service's endpoint.
    COS_ENDPOINT: Pattern = Key::text("fs.cos.*.endpoint")
        .pattern().sent_to(Executors);

    /// The HMAC access key.
    COS_ACCESS_KEY: Pattern = Key::secret("fs.cos.*.access.key")
        .pattern().sent_to(Executors).job_may_set();

    /// The HMAC secret key.
    COS_SECRET_KEY: Pattern = Key::secret("fs.cos.*.secret.key")
        .pattern().sent_to(Executors).job_may_set();
}

ovate_common::ignore_options! {
    Key::ignored(
        "fs.cos.*.iam.api.key",
        "IBM's store is reached with HMAC keys; give `fs.cos.SERVICE.access.key` and `.secret.key`",
    ),
    Key::ignored(
        "fs.oci.*",
        "Oracle's store is reached with customer secret keys; give `oci.accessKey` and `oci.secretKey`",
    ),
}
