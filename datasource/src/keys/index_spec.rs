//! Options that stand for the fields of Druid's `indexSpec`.

use ovate_common::options::Side::Executors;
use ovate_common::options::Text;

ovate_common::declare_options! {
    title: "Index spec",
    position: 430,
    introduction: "",

    /// The bitmap type: `roaring` or `concise`.
    BITMAP: Text = Key::text("indexSpec.bitmap")
        .default("roaring").sent_to(Executors).job_may_set();

    /// Roaring bitmaps may always use runs; false gets a warning.
    COMPRESS_RUN_ON_SERIALIZATION: bool = Key::flag("indexSpec.compressRunOnSerialization")
        .default("true").sent_to(Executors).job_may_set();

    /// The compression of dimensions.
    DIMENSION_COMPRESSION: Text =
        Key::choice("indexSpec.dimensionCompression", &["lz4", "lzf", "zstd", "uncompressed"])
        .default("lz4").sent_to(Executors).job_may_set();

    /// The compression of numeric metrics.
    METRIC_COMPRESSION: Text =
        Key::choice("indexSpec.metricCompression", &["lz4", "lzf", "zstd", "uncompressed", "none"])
        .default("lz4").sent_to(Executors).job_may_set();

    /// The compression of sketches, which by default are not compressed.
    COMPLEX_METRIC_COMPRESSION: Option<Text> =
        Key::choice("indexSpec.complexMetricCompression", &["lz4", "lzf", "zstd", "uncompressed", "none"])
        .sent_to(Executors).job_may_set();

    /// The compression of the raw values of JSON columns.
    JSON_COMPRESSION: Option<Text> =
        Key::choice("indexSpec.jsonCompression", &["lz4", "lzf", "zstd", "uncompressed"])
        .sent_to(Executors).job_may_set();

    /// `auto` packs longs into fewer bits.
    LONG_ENCODING: Text = Key::choice("indexSpec.longEncoding", &["longs", "auto"])
        .default("longs").sent_to(Executors).job_may_set();

    /// `utf8`, `frontCoded`, or Druid's JSON.
    STRING_DICTIONARY_ENCODING: Text = Key::text("indexSpec.stringDictionaryEncoding")
        .default("utf8").sent_to(Executors).job_may_set();
}
