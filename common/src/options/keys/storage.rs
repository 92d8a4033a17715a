//! Options of deep storage.

use super::Section;
use crate::options::key::Kind::{self, Choice, Flag, MayHoldSecret, Path, Secret, Size, Text};
use crate::options::key::key;

const PROTOCOL: Kind = Choice(&["https", "http"]);

pub(super) const EVERY_STORE: Section = Section {
    title: "Storage",
    introduction: "See [storage](storage.md). Hadoop's keys, here and below, may begin with `spark.hadoop.`.",
    keys: &[
        key("local.storageDirectory", Path, "Where segments go on local storage. With the embedded catalog, `segments/` in the warehouse.").or("/tmp/druid/localStorage").also(&["writer.storageDirectory", "storageDirectory"]),
        key("storage.prefixMap", Text, "Where a copy of deep storage now lives: `OLD=NEW` pairs of paths or URLs with commas between, or a JSON object."),
        key("storage.discoverCredentials", Flag, "Take what the options lack from each cloud's environment variables, profiles and machine roles.").or("true"),
        key("storage.maxRetries", Kind::COUNT, "How often a throttled or broken request is sent again.").or("10"),
        key("storage.timeoutSeconds", Kind::POSITIVE, "How long one request may take.").or("300"),
        key("storage.concurrency", Kind::POSITIVE, "Requests in flight for one file.").or("4"),
        key("storage.partSize", Size, "The bytes in one request of a transfer. S3 and Google need 5MiB or more.").or("8388608"),
        key("storage.tempDirectory", Path, "Where temporary files go. By default, the system's folder.").also(&["temp_segment_dir"]),
        key("storage.cacheDirectory", Path, "A folder that keeps what was fetched of remote segments, from job to job."),
        key("storage.cacheSize", Size, "The most bytes that the cache keeps.").or("10737418240"),
    ],
};

pub(super) const S3: Section = Section {
    title: "S3",
    introduction: "",
    keys: &[
        key("s3.bucket", Text, "The bucket that segments go to."),
        key("s3.baseKey", Text, "What their keys begin with."),
        key("s3.accessKey", Secret, "The access key.").also(&["fs.s3a.access.key", "fs.s3n.awsAccessKeyId", "fs.s3.awsAccessKeyId"]),
        key("s3.secretKey", Secret, "The secret key.").also(&["fs.s3a.secret.key", "fs.s3n.awsSecretAccessKey", "fs.s3.awsSecretAccessKey"]),
        key("s3.sessionToken", Secret, "The token of temporary keys.").also(&["fs.s3a.session.token"]),
        key("s3.fileSessionCredentials", Path, "A properties file with `accessKey`, `secretKey` and `sessionToken`, read again when it changes."),
        key("s3.profile", Text, "The profile to take from AWS's `credentials` and `config` files."),
        key("s3.assumeRoleArn", Text, "A role to assume with those credentials.").also(&["fs.s3a.assumed.role.arn"]),
        key("s3.assumeRoleExternalId", Secret, "The external id that the role asks for.").also(&["fs.s3a.assumed.role.external.id"]),
        key("s3.stsEndpoint", Text, "Where roles are assumed, if not at the region's own STS.").also(&["fs.s3a.assumed.role.sts.endpoint"]),
        key("s3.anonymous", Flag, "Send no credentials, for a public bucket.").or("false"),
        key("s3.endpoint.url", MayHoldSecret, "The server, if it is not AWS.").also(&["s3.endpoint", "fs.s3a.endpoint", "s3EndpointConfigUrl"]),
        key("s3.endpoint.signingRegion", Text, "The bucket's region. By default AWS's usual setting, or `us-east-1`.").also(&["s3.region", "fs.s3a.endpoint.region"]),
        key("s3.forceGlobalBucketAccessEnabled", Flag, "Ask each bucket for its region.").or("false").also(&["s3.crossRegionAccessEnabled"]),
        key("s3.protocol", PROTOCOL, "For an endpoint that does not say.").or("https"),
        key("fs.s3a.connection.ssl.enabled", Flag, "False is the same as `s3.protocol=http`."),
        key("s3.enablePathStyleAccess", Flag, "Name the bucket in the path, not in the host. Always so for an IP address or a host without a dot.").or("false").also(&["fs.s3a.path.style.access"]),
        key("s3.proxy.host", MayHoldSecret, "An HTTP proxy.").also(&["fs.s3a.proxy.host"]),
        key("s3.proxy.port", Kind::PORT, "Its port.").also(&["fs.s3a.proxy.port"]),
        key("s3.proxy.username", Text, "The proxy's user.").also(&["fs.s3a.proxy.username"]),
        key("s3.proxy.password", Secret, "That user's password.").also(&["fs.s3a.proxy.password"]),
        key("s3.disableAcl", Flag, "Do not give the bucket's owner full control of what is written.").or("false"),
        key("s3.useS3aSchema", Flag, "Write `s3a`, not `s3n`, as a load spec's `S3Schema`.").or("true"),
        key("s3.maxListingLength", Kind::POSITIVE, "Keys in one page of a listing.").or("1000"),
        key("s3.sse.type", Choice(&["s3", "kms", "custom", "noop", "AES256", "SSE-KMS", "SSE-C"]), "Server-side encryption, by Druid's name or Hadoop's.").also(&["s3ServerSideEncryptionTypeKey", "fs.s3a.encryption.algorithm", "fs.s3a.server-side-encryption-algorithm"]),
        key("s3.sse.kms.keyId", Text, "The key for `kms`."),
        key("s3.sse.custom.base64EncodedKey", Secret, "The key for `custom`."),
        key("fs.s3a.encryption.key", Secret, "Either of those keys.").also(&["fs.s3a.server-side-encryption.key"]),
        key("fs.s3a.aws.credentials.provider", Text, "Hadoop's anonymous provider is the same as `s3.anonymous`. The others are tried anyway."),
        key("fs.s3a.bucket.*", MayHoldSecret, "An `fs.s3a` key for one bucket, as in `fs.s3a.bucket.logs.access.key`."),
    ],
};

pub(super) const GOOGLE: Section = Section {
    title: "Google Cloud Storage",
    introduction: "",
    keys: &[
        key("google.bucket", Text, "The bucket that segments go to."),
        key("google.prefix", Text, "What their names begin with."),
        key("google.credentialsFile", Path, "A JSON key file. By default, `$GOOGLE_APPLICATION_CREDENTIALS`.").also(&["fs.gs.auth.service.account.json.keyfile", "google.cloud.auth.service.account.json.keyfile"]),
        key("google.accessToken", Secret, "An OAuth token, in place of a key file."),
        key("google.anonymous", Flag, "Send no credentials, for a public bucket.").or("false"),
        key("google.endpoint", Text, "The server, if it is not Google's.").also(&["google.storageUrl", "fs.gs.storage.root.url"]),
        key("google.maxListingLength", Kind::POSITIVE, "Names in one page of a listing.").or("1024"),
    ],
};

pub(super) const AZURE: Section = Section {
    title: "Azure Blob Storage and Data Lake Gen2",
    introduction: "In Hadoop's keys, `*` is the account's host, as in `account.blob.core.windows.net`.",
    keys: &[
        key("azure.account", Text, "The storage account."),
        key("azure.container", Text, "The container that segments go to."),
        key("azure.prefix", Text, "What their names begin with."),
        key("azure.key", Secret, "The account's key.").also(&["fs.azure.account.key"]),
        key("azure.sharedAccessStorageToken", Secret, "A SAS token, in place of the key.").also(&["fs.azure.sas.fixed.token"]),
        key("azure.clientId", Text, "A service principal or a managed identity.").also(&["azure.managedIdentityClientId", "fs.azure.account.oauth2.client.id"]),
        key("azure.clientSecret", Secret, "The service principal's secret.").also(&["fs.azure.account.oauth2.client.secret"]),
        key("azure.tenantId", Text, "Its tenant.").also(&["fs.azure.account.oauth2.msi.tenant"]),
        key("azure.tokenEndpoint", Text, "Its OAuth endpoint, which names the tenant.").also(&["fs.azure.account.oauth2.client.endpoint"]),
        key("azure.authType", Choice(&["SharedKey", "SAS", "OAuth"]), "The credential to use, if several are given.").also(&["fs.azure.account.auth.type"]),
        key("azure.endpoint", MayHoldSecret, "The account's URL, if it is not the usual one."),
        key("azure.storageAccountEndpointSuffix", Text, "What follows the account in its host name.").or("blob.core.windows.net"),
        key("azure.endpointSuffix", Text, "The same, without `blob.`."),
        key("azure.protocol", PROTOCOL, "How to reach it.").or("https"),
        key("azure.maxTries", Kind::POSITIVE, "Tries for one request, in place of `storage.maxRetries`.").in_spark("3"),
        key("azure.maxListingLength", Kind::POSITIVE, "Names in one page of a listing.").or("1024"),
        key("fs.azure.account.key.*", Secret, "`azure.key` for one account."),
        key("fs.azure.sas.fixed.token.*", Secret, "A SAS token for one account."),
        key("fs.azure.sas.*", Secret, "A SAS token for one container: `fs.azure.sas.CONTAINER.HOST`."),
        key("fs.azure.account.auth.type.*", Choice(&["SharedKey", "SAS", "OAuth"]), "`azure.authType` for one account."),
        key("fs.azure.account.oauth.provider.type.*", Text, "Hadoop's `MsiTokenProvider` chooses the managed identity; any other, the service principal."),
        key("fs.azure.account.oauth2.client.id.*", Text, "`azure.clientId` for one account."),
        key("fs.azure.account.oauth2.client.secret.*", Secret, "`azure.clientSecret` for one account."),
        key("fs.azure.account.oauth2.client.endpoint.*", Text, "`azure.tokenEndpoint` for one account."),
    ],
};

pub(super) const COMPATIBLE: Section = Section {
    title: "Oracle and IBM object storage",
    introduction: "Both are reached through their S3-compatible endpoints. What is not given here is taken from the `s3.*` options. In IBM's keys, `*` is the service of `cos://BUCKET.SERVICE/`.",
    keys: &[
        key("oci.region", Text, "The region, which with the namespace of `oci://BUCKET@NAMESPACE/` gives the endpoint.").also(&["fs.oci.client.regionCodeOrId"]),
        key("oci.endpoint", Text, "The endpoint, if it is not the usual one."),
        key("oci.accessKey", Secret, "The id of a customer secret key."),
        key("oci.secretKey", Secret, "That key."),
        key("fs.cos.*.endpoint", Text, "The endpoint."),
        key("fs.cos.*.access.key", Secret, "The HMAC access key."),
        key("fs.cos.*.secret.key", Secret, "The HMAC secret key."),
    ],
};

pub(super) const HDFS: Section = Section {
    title: "HDFS",
    introduction: "",
    keys: &[
        key("hdfs.storageDirectory", Text, "Where segments go: a path on the default file system, or a URL of any store."),
        key("hdfs.hadoopConf", Secret, "A Hadoop `Configuration`, serialised and in Base64. Its `fs.*` keys count for the other stores too."),
        key("fs.defaultFS", Text, "The default file system, as in `hdfs://namenode:8020`.").also(&["fs.default.name"]),
        key("fs.viewfs.*", Text, "Mount tables, passed to the HDFS client."),
        key("hadoop.*", MayHoldSecret, "Passed to the HDFS client."),
        key("dfs.*", MayHoldSecret, "Name services and other settings, passed to the HDFS client."),
    ],
};
