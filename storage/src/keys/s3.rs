//! Options of Amazon S3, and of servers that speak its protocol.

use ovate_common::options::Side::Executors;
use ovate_common::options::{Pattern, Text};

ovate_common::declare_options! {
    title: "S3",
    position: 510,
    introduction: "",

    /// The bucket that segments go to.
    BUCKET: Option<Text> = Key::text("s3.bucket")
        .sent_to(Executors);

    /// The prefix of the segments' keys.
    BASE_KEY: Option<Text> = Key::text("s3.baseKey")
        .sent_to(Executors);

    /// The access key.
    ACCESS_KEY: Option<Text> = Key::secret("s3.accessKey")
        .aliases(&["fs.s3a.access.key", "fs.s3n.awsAccessKeyId", "fs.s3.awsAccessKeyId"])
        .sent_to(Executors).job_may_set();

    /// The secret key.
    SECRET_KEY: Option<Text> = Key::secret("s3.secretKey")
        .aliases(&["fs.s3a.secret.key", "fs.s3n.awsSecretAccessKey", "fs.s3.awsSecretAccessKey"])
        .sent_to(Executors).job_may_set();

    /// The token of temporary keys.
    SESSION_TOKEN: Option<Text> = Key::secret("s3.sessionToken")
        .aliases(&["fs.s3a.session.token"]).sent_to(Executors).job_may_set();

    /// A properties file with `accessKey`, `secretKey` and `sessionToken`, read again when it
    /// changes.
    FILE_SESSION_CREDENTIALS: Option<Text> = Key::path("s3.fileSessionCredentials")
        .sent_to(Executors);

    /// The profile to take from AWS's `credentials` and `config` files.
    PROFILE: Option<Text> = Key::text("s3.profile")
        .sent_to(Executors);

    /// A role to assume with the credentials that were found.
    ASSUME_ROLE_ARN: Option<Text> = Key::text("s3.assumeRoleArn")
        .aliases(&["fs.s3a.assumed.role.arn"]).sent_to(Executors);

    /// The external id that the role asks for.
    ASSUME_ROLE_EXTERNAL_ID: Option<Text> = Key::secret("s3.assumeRoleExternalId")
        .aliases(&["fs.s3a.assumed.role.external.id"]).sent_to(Executors).job_may_set();

    /// Where roles are assumed, if not at the region's own STS.
    STS_ENDPOINT: Option<Text> = Key::text("s3.stsEndpoint")
        .aliases(&["fs.s3a.assumed.role.sts.endpoint"]).sent_to(Executors);

    /// Send no credentials, for a public bucket.
    ANONYMOUS: bool = Key::flag("s3.anonymous")
        .default("false").sent_to(Executors).job_may_set();

    /// The server, if it is not AWS.
    ENDPOINT_URL: Option<Text> = Key::text("s3.endpoint.url")
        .aliases(&["s3.endpoint", "fs.s3a.endpoint", "s3EndpointConfigUrl"])
        .may_hold_secret().sent_to(Executors);

    /// The bucket's region. By default AWS's usual setting, or `us-east-1`.
    SIGNING_REGION: Option<Text> = Key::text("s3.endpoint.signingRegion")
        .aliases(&["s3.region", "fs.s3a.endpoint.region"]).sent_to(Executors);

    /// Ask each bucket for its region.
    GLOBAL_BUCKET_ACCESS: bool = Key::flag("s3.forceGlobalBucketAccessEnabled")
        .default("false").aliases(&["s3.crossRegionAccessEnabled"]).sent_to(Executors);

    /// The protocol of an endpoint that names none.
    PROTOCOL: Text = Key::choice("s3.protocol", &["https", "http"])
        .default("https").sent_to(Executors);

    /// False is the same as `s3.protocol=http`.
    S3A_SSL_ENABLED: Option<bool> = Key::flag("fs.s3a.connection.ssl.enabled")
        .sent_to(Executors);

    /// Name the bucket in the path, not in the host. Always so for an IP address or a host without
    /// a dot.
    PATH_STYLE_ACCESS: bool = Key::flag("s3.enablePathStyleAccess")
        .default("false").aliases(&["fs.s3a.path.style.access"]).sent_to(Executors);

    /// An HTTP proxy.
    PROXY_HOST: Option<Text> = Key::text("s3.proxy.host")
        .aliases(&["fs.s3a.proxy.host"]).may_hold_secret().sent_to(Executors);

    /// The proxy's port.
    PROXY_PORT: Option<u16> = Key::port("s3.proxy.port")
        .aliases(&["fs.s3a.proxy.port"]).sent_to(Executors);

    /// The proxy's user.
    PROXY_USERNAME: Option<Text> = Key::text("s3.proxy.username")
        .aliases(&["fs.s3a.proxy.username"]).sent_to(Executors);

    /// The password of `s3.proxy.username`.
    PROXY_PASSWORD: Option<Text> = Key::secret("s3.proxy.password")
        .aliases(&["fs.s3a.proxy.password"]).sent_to(Executors).job_may_set();

    /// Do not give the bucket's owner full control of what is written.
    DISABLE_ACL: bool = Key::flag("s3.disableAcl")
        .default("false").sent_to(Executors);

    /// Write `s3a`, not `s3n`, as a load spec's `S3Schema`.
    USE_S3A_SCHEMA: bool = Key::flag("s3.useS3aSchema")
        .default("true").sent_to(Executors);

    /// Keys in one page of a listing.
    MAX_LISTING_LENGTH: u64 = Key::positive("s3.maxListingLength")
        .default("1000").sent_to(Executors);

    /// Server-side encryption, by Druid's name or Hadoop's.
    SSE_TYPE: Option<Text> =
        Key::choice("s3.sse.type", &["s3", "kms", "custom", "noop", "AES256", "SSE-KMS", "SSE-C"])
        .aliases(&[
            "s3ServerSideEncryptionTypeKey",
            "fs.s3a.encryption.algorithm",
            "fs.s3a.server-side-encryption-algorithm",
        ])
        .sent_to(Executors);

    /// The key for `s3.sse.type=kms`.
    SSE_KMS_KEY_ID: Option<Text> = Key::text("s3.sse.kms.keyId")
        .sent_to(Executors);

    /// The key for `s3.sse.type=custom`.
    SSE_CUSTOM_KEY: Option<Text> = Key::secret("s3.sse.custom.base64EncodedKey")
        .sent_to(Executors).job_may_set();

    /// Hadoop's name for either `s3.sse.kms.keyId` or `s3.sse.custom.base64EncodedKey`.
    S3A_ENCRYPTION_KEY: Option<Text> = Key::secret("fs.s3a.encryption.key")
        .aliases(&["fs.s3a.server-side-encryption.key"]).sent_to(Executors).job_may_set();

    /// Hadoop's anonymous provider is the same as `s3.anonymous`. The others are tried anyway.
    S3A_CREDENTIALS_PROVIDER: Option<Text> = Key::text("fs.s3a.aws.credentials.provider")
        .sent_to(Executors);

    /// An `fs.s3a` key for one bucket, as in `fs.s3a.bucket.logs.access.key`.
    S3A_PER_BUCKET: Pattern = Key::text("fs.s3a.bucket.*")
        .pattern().may_hold_secret().sent_to(Executors);
}

ovate_common::ignore_options! {
    Key::ignored("s3.disableChunkedEncoding", "uploads never use chunked encoding"),
}
