//! Options of failover through etcd.

use ovate_common::options::Side::Local;
use ovate_common::options::{List, Text};

ovate_common::declare_options! {
    title: "Failover",
    position: 620,
    introduction: "For coordinators that elect a leader; see [Operating a \
        cluster](operating.md#failover).",

    /// The URLs of etcd's members, with commas between.
    ENDPOINTS: List = Key::list("etcd.endpoints")
        .sent_to(Local);

    /// The prefix of this cluster's keys in etcd.
    PREFIX: Text = Key::text("etcd.prefix")
        .default("/ovate").sent_to(Local);

    /// The leader's lease: how long a leader that stops responding stays the leader.
    LEASE_SECONDS: u64 = Key::number("etcd.leaseSeconds", 2, 30)
        .default("10").sent_to(Local);

    /// The user to connect as.
    USER: Option<Text> = Key::text("etcd.user")
        .sent_to(Local);

    /// The password of `etcd.user`.
    PASSWORD: Option<Text> = Key::secret("etcd.password")
        .sent_to(Local);

    /// A PEM file with the authority of etcd's certificates.
    CA: Option<Text> = Key::path("etcd.ca")
        .sent_to(Local);

    /// A PEM file with the client's certificate.
    CERT: Option<Text> = Key::path("etcd.cert")
        .sent_to(Local);

    /// A PEM file with the client certificate's private key.
    KEY: Option<Text> = Key::path("etcd.key")
        .sent_to(Local);
}
