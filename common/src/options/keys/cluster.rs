//! Options that reach a Druid cluster's services, and those of Ovate's own cluster.

use super::Section;
use crate::options::key::Kind::{self, Choice, MayHoldSecret, Secret, Text};
use crate::options::key::key;

pub(super) const METADATA: Section = Section {
    title: "Metadata database",
    introduction: "With none of these, the catalog is the SQLite file in `--warehouse`.",
    keys: &[
        key("metadata.dbType", Text, "`postgresql`, `mysql`, `derby`, `sqlite`, or a registered connector."),
        key("metadata.connectUri", MayHoldSecret, "The JDBC URI, as Druid has it, or `sqlite:PATH`."),
        key("metadata.host", Text, "The server, if there is no URI.").or("localhost"),
        key("metadata.port", Kind::PORT, "Its port. Derby's is 1527."),
        key("metadata.user", Text, "The user to connect as."),
        key("metadata.password", Secret, "That user's password."),
        key("metadata.dbcpProperties", MayHoldSecret, "Pool settings, as a JSON object or `key=value` pairs."),
        key("metadata.baseName", Text, "What the names of Druid's tables begin with.").or("druid"),
        key("metadata.segmentsTable", Text, "The segments table, if it is not named after `metadata.baseName`."),
        key("metadata.pendingSegmentsTable", Text, "The pending segments table, likewise."),
        key("metadata.taskLockTable", Text, "The task locks table, likewise."),
        key("metadata.tasksTable", Text, "The tasks table, which tells whether a lock's task still runs. Set it if `metadata.taskLockTable` is set."),
        key("metadata.schema", Text, "The PostgreSQL schema that holds the tables."),
        key("metadata.createTables", Kind::Flag, "Lets the first write create the tables, in a database that has no segments table.").or("false"),
        key("metadata.sslMode", Text, "`disable`, `prefer`, `require`, `verify-ca` or `verify-full`. It wins over the URI; see [Catalogs](catalogs.md#tls)."),
        key("metadata.useSsl", Kind::Flag, "Without a mode: `verify-full` on PostgreSQL and `require` on MySQL."),
        key("metadata.verifyServerCertificate", Kind::Flag, "Without a mode: `verify-ca` on MySQL."),
        key("metadata.sslRootCert", Kind::Path, "A PEM file of authorities to trust, beside the system's."),
        key("metadata.sslCert", Kind::Path, "A PEM file with the client's certificate."),
        key("metadata.sslKey", Kind::Path, "A PEM file with its key."),
    ],
};

pub(super) const BROKER: Section = Section {
    title: "Broker",
    introduction: "With any of these, and no `reader.schema`, a broker is asked for a datasource's columns. Rows never come from it.",
    keys: &[
        key("broker.host", MayHoldSecret, "A broker or router: its host name, or its URL.").or("localhost"),
        key("broker.port", Kind::PORT, "Its port.").or("8082"),
        key("broker.protocol", Choice(&["http", "https"]), "How to reach it.").or("http"),
        key("broker.user", Text, "The user, for basic authentication."),
        key("broker.password", Secret, "That user's password."),
        key("broker.numRetries", Kind::COUNT, "How often to ask again after a time-out or a passing failure.").or("5"),
        key("broker.retryWaitSeconds", Kind::COUNT, "The pause before asking again.").or("5"),
        key("broker.timeoutMilliseconds", Kind::POSITIVE, "How long one request may take.").or("300000"),
    ],
};

pub(super) const CLIENT: Section = Section {
    title: "Reaching a secured cluster",
    introduction: "`--tls DIR` gives both, from the files of `ovate certs`. Neither is sent with a job.",
    keys: &[
        key("cluster.token", Secret, "The cluster's token."),
        key("cluster.ca", Kind::Path, "A PEM file with the authority of its certificates, in place of the system's."),
    ],
};

pub(super) const ALLOW: Section = Section {
    title: "What jobs may reach",
    introduction: "For a coordinator; see [Operating a cluster](operating.md#what-jobs-may-reach). Each is a list, with commas between or in JSON.",
    keys: &[
        key("allow.places", Text, "The absolute paths and URLs in and below which jobs may read and write, besides deep storage."),
        key("allow.variables", Text, "The environment variables from which a job may take a secret."),
        key("allow.options", Text, "Further options that a job may set. A `*` at the end stands for any text."),
    ],
};

pub(super) const ETCD: Section = Section {
    title: "Failover",
    introduction: "For coordinators that elect a leader; see [Operating a cluster](operating.md#failover).",
    keys: &[
        key("etcd.endpoints", Text, "The URLs of etcd's members, with commas between."),
        key("etcd.prefix", Text, "What this cluster's keys begin with.").or("/ovate"),
        key("etcd.leaseSeconds", Kind::Number { least: 2, most: 30 }, "How long a leader that has gone silent stays the leader.").or("10"),
        key("etcd.user", Text, "The user to connect as."),
        key("etcd.password", Secret, "That user's password."),
        key("etcd.ca", Kind::Path, "A PEM file with the authority of etcd's certificates."),
        key("etcd.cert", Kind::Path, "A PEM file with the client's certificate."),
        key("etcd.key", Kind::Path, "A PEM file with its key."),
    ],
};
