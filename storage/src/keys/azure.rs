//! Options of Azure Blob Storage and Data Lake Gen2.

use ovate_common::options::Side::Executors;
use ovate_common::options::{Pattern, Text};

ovate_common::declare_options! {
    title: "Azure Blob Storage and Data Lake Gen2",
    position: 530,
    introduction: "In Hadoop's keys, `*` is the account's host, as in \
        `account.blob.core.windows.net`.",

    /// The storage account.
    ACCOUNT: Option<Text> = Key::text("azure.account")
        .sent_to(Executors);

    /// The container that segments go to.
    CONTAINER: Option<Text> = Key::text("azure.container")
        .sent_to(Executors);

    /// The prefix of the segments' names.
    PREFIX: Option<Text> = Key::text("azure.prefix")
        .sent_to(Executors);

    /// The account's key.
    KEY: Option<Text> = Key::secret("azure.key")
        .aliases(&["fs.azure.account.key"]).sent_to(Executors).job_may_set();

    /// A SAS token, in place of the key.
    SAS_TOKEN: Option<Text> = Key::secret("azure.sharedAccessStorageToken")
        .aliases(&["fs.azure.sas.fixed.token"]).sent_to(Executors).job_may_set();

    /// A service principal or a managed identity.
    CLIENT_ID: Option<Text> = Key::text("azure.clientId")
        .aliases(&["azure.managedIdentityClientId", "fs.azure.account.oauth2.client.id"])
        .sent_to(Executors);

    /// The service principal's secret.
    CLIENT_SECRET: Option<Text> = Key::secret("azure.clientSecret")
        .aliases(&["fs.azure.account.oauth2.client.secret"]).sent_to(Executors).job_may_set();

    /// The service principal's tenant.
    TENANT_ID: Option<Text> = Key::text("azure.tenantId")
        .aliases(&["fs.azure.account.oauth2.msi.tenant"]).sent_to(Executors);

    /// The service principal's OAuth endpoint, which names the tenant.
    TOKEN_ENDPOINT: Option<Text> = Key::text("azure.tokenEndpoint")
        .aliases(&["fs.azure.account.oauth2.client.endpoint"]).sent_to(Executors);

    /// The credential to use, if several are given.
    AUTH_TYPE: Option<Text> = Key::choice("azure.authType", &["SharedKey", "SAS", "OAuth"])
        .aliases(&["fs.azure.account.auth.type"]).sent_to(Executors);

    /// The account's URL, if it is not the usual one.
    ENDPOINT: Option<Text> = Key::text("azure.endpoint")
        .may_hold_secret().sent_to(Executors);

    /// What follows the account in its host name.
    ACCOUNT_ENDPOINT_SUFFIX: Text = Key::text("azure.storageAccountEndpointSuffix")
        .default("blob.core.windows.net").sent_to(Executors);

    /// What follows the account and `blob.` in the account's host name.
    ENDPOINT_SUFFIX: Option<Text> = Key::text("azure.endpointSuffix")
        .sent_to(Executors);

    /// The protocol with which the account is reached.
    PROTOCOL: Text = Key::choice("azure.protocol", &["https", "http"])
        .default("https").sent_to(Executors);

    /// Tries for one request, in place of `storage.maxRetries`.
    MAX_TRIES: Option<u64> = Key::positive("azure.maxTries")
        .spark_default("3").sent_to(Executors);

    /// Names in one page of a listing.
    MAX_LISTING_LENGTH: u64 = Key::positive("azure.maxListingLength")
        .default("1024").sent_to(Executors);

    /// `azure.key` for one account.
    KEY_PER_ACCOUNT: Pattern = Key::secret("fs.azure.account.key.*")
        .pattern().sent_to(Executors).job_may_set();

    /// A SAS token for one account.
    SAS_TOKEN_PER_ACCOUNT: Pattern = Key::secret("fs.azure.sas.fixed.token.*")
        .pattern().sent_to(Executors).job_may_set();

    /// A SAS token for one container: `fs.azure.sas.CONTAINER.HOST`.
    SAS_TOKEN_PER_CONTAINER: Pattern = Key::secret("fs.azure.sas.*")
        .pattern().sent_to(Executors).job_may_set();

    /// `azure.authType` for one account.
    AUTH_TYPE_PER_ACCOUNT: Pattern =
        Key::choice("fs.azure.account.auth.type.*", &["SharedKey", "SAS", "OAuth"])
        .pattern().sent_to(Executors);

    /// Hadoop's `MsiTokenProvider` chooses the managed identity; any other, the service principal.
    TOKEN_PROVIDER_PER_ACCOUNT: Pattern = Key::text("fs.azure.account.oauth.provider.type.*")
        .pattern().sent_to(Executors);

    /// `azure.clientId` for one account.
    CLIENT_ID_PER_ACCOUNT: Pattern = Key::text("fs.azure.account.oauth2.client.id.*")
        .pattern().sent_to(Executors);

    /// `azure.clientSecret` for one account.
    CLIENT_SECRET_PER_ACCOUNT: Pattern = Key::secret("fs.azure.account.oauth2.client.secret.*")
        .pattern().sent_to(Executors).job_may_set();

    /// `azure.tokenEndpoint` for one account.
    TOKEN_ENDPOINT_PER_ACCOUNT: Pattern = Key::text("fs.azure.account.oauth2.client.endpoint.*")
        .pattern().sent_to(Executors);
}

ovate_common::ignore_options! {
    Key::ignored(
        "azure.useAzureCredentialsChain",
        "`storage.discoverCredentials` does this, and is on by default",
    ),
    Key::ignored("dfs.adls.*", "Azure has retired Data Lake Gen1; use Gen2, with `abfss://` URLs"),
}
