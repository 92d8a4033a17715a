//! Options of Google Cloud Storage.

use ovate_common::options::Side::Executors;
use ovate_common::options::Text;

ovate_common::declare_options! {
    title: "Google Cloud Storage",
    position: 520,
    introduction: "",

    /// The bucket that segments go to.
    BUCKET: Option<Text> = Key::text("google.bucket")
        .sent_to(Executors);

    /// The prefix of the segments' names.
    PREFIX: Option<Text> = Key::text("google.prefix")
        .sent_to(Executors);

    /// A JSON key file. By default, `$GOOGLE_APPLICATION_CREDENTIALS`.
    CREDENTIALS_FILE: Option<Text> = Key::path("google.credentialsFile")
        .aliases(&[
            "fs.gs.auth.service.account.json.keyfile",
            "google.cloud.auth.service.account.json.keyfile",
        ])
        .sent_to(Executors);

    /// An OAuth token, in place of a key file.
    ACCESS_TOKEN: Option<Text> = Key::secret("google.accessToken")
        .sent_to(Executors).job_may_set();

    /// Send no credentials, for a public bucket.
    ANONYMOUS: bool = Key::flag("google.anonymous")
        .default("false").sent_to(Executors).job_may_set();

    /// The server, if it is not Google's.
    ENDPOINT: Option<Text> = Key::text("google.endpoint")
        .aliases(&["google.storageUrl", "fs.gs.storage.root.url"]).sent_to(Executors);

    /// Names in one page of a listing.
    MAX_LISTING_LENGTH: u64 = Key::positive("google.maxListingLength")
        .default("1024").sent_to(Executors);
}
