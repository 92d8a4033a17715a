//! Options that stand for the ingestion defaults of a Druid cluster.

use ovate_common::options::Side::Executors;
use ovate_common::options::Text;

ovate_common::declare_options! {
    title: "Defaults for specs",
    position: 435,
    introduction: "These apply where a `--spec` is silent, and to no other write. Druid's \
        properties file sets them.",

    /// How the values of a multi-value row are stored:
    /// `druid.indexing.formats.stringMultiValueHandlingMode`.
    MULTI_VALUE_HANDLING: Option<Text> =
        Key::choice("specDefaults.multiValueHandling", &["sorted_array", "sorted_set", "array"])
        .sent_to(Executors).job_may_set();

    /// The length to which single strings are cut: `druid.indexing.formats.maxStringLength`.
    MAX_STRING_LENGTH: Option<u64> = Key::count("specDefaults.maxStringLength")
        .sent_to(Executors).job_may_set();

    /// An index spec, in Druid's JSON: `druid.indexing.formats.indexSpec`.
    INDEX_SPEC: Option<Text> = Key::text("specDefaults.indexSpec")
        .sent_to(Executors).job_may_set();

    /// The type in which double sums, minima and maxima are stored: `druid.indexing.doubleStorage`.
    DOUBLE_STORAGE: Text = Key::choice("specDefaults.doubleStorage", &["double", "float"])
        .default("double").sent_to(Executors).job_may_set();

    /// Store a string dimension that has no value in a segment:
    /// `druid.indexer.task.storeEmptyColumns`.
    STORE_EMPTY_COLUMNS: bool = Key::flag("specDefaults.storeEmptyColumns")
        .default("true").sent_to(Executors).job_may_set();
}
