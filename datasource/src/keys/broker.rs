//! Options of Druid's Broker.

use ovate_common::options::Side::Coordinator;
use ovate_common::options::{Millis, Seconds, Text};

ovate_common::declare_options! {
    title: "Broker",
    position: 210,
    introduction: "With any of these, and no `reader.schema`, a broker is asked for a \
        datasource's columns. Rows never come from it.",

    /// A broker or router: its host name, or its URL.
    HOST: Text = Key::text("broker.host")
        .default("localhost").may_hold_secret().sent_to(Coordinator);

    /// The broker's port.
    PORT: u16 = Key::port("broker.port")
        .default("8082").sent_to(Coordinator);

    /// The protocol with which the broker is reached.
    PROTOCOL: Text = Key::choice("broker.protocol", &["http", "https"])
        .default("http").sent_to(Coordinator);

    /// The user, for basic authentication.
    USER: Option<Text> = Key::text("broker.user")
        .sent_to(Coordinator);

    /// The password of `broker.user`.
    PASSWORD: Option<Text> = Key::secret("broker.password")
        .sent_to(Coordinator);

    /// How often a request is retried after a time-out or a temporary failure.
    NUM_RETRIES: u64 = Key::count("broker.numRetries")
        .default("5").sent_to(Coordinator);

    /// The pause before a retry.
    RETRY_WAIT: Seconds = Key::count("broker.retryWaitSeconds")
        .seconds().default("5").sent_to(Coordinator);

    /// How long one request may take.
    TIMEOUT: Millis = Key::positive("broker.timeoutMilliseconds")
        .millis().default("300000").sent_to(Coordinator);
}
