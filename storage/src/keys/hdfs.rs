//! Options of HDFS.

use ovate_common::options::Side::Executors;
use ovate_common::options::{Pattern, Text};

ovate_common::declare_options! {
    title: "HDFS",
    position: 550,
    introduction: "",

    /// Where segments go: a path on the default file system, or a URL of any store.
    STORAGE_DIRECTORY: Option<Text> = Key::text("hdfs.storageDirectory")
        .sent_to(Executors);

    /// A Hadoop `Configuration`, serialised and in Base64. Its `fs.*` keys count for the other
    /// stores too.
    HADOOP_CONF: Option<Text> = Key::secret("hdfs.hadoopConf")
        .sent_to(Executors);

    /// The default file system, as in `hdfs://namenode:8020`.
    DEFAULT_FS: Option<Text> = Key::text("fs.defaultFS")
        .aliases(&["fs.default.name"]).sent_to(Executors);

    /// Mount tables, passed to the HDFS client.
    VIEWFS: Pattern = Key::text("fs.viewfs.*")
        .pattern().sent_to(Executors);

    /// Hadoop settings, passed to the HDFS client.
    HADOOP: Pattern = Key::text("hadoop.*")
        .pattern().may_hold_secret().sent_to(Executors);

    /// Name services and other settings, passed to the HDFS client.
    DFS: Pattern = Key::text("dfs.*")
        .pattern().may_hold_secret().sent_to(Executors);
}
