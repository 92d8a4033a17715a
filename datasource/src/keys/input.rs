//! Options of input files.
//!
//! The file readers use them. They are declared here because a spec's `inputFormat` sets them.

use ovate_common::options::Side::Executors;
use ovate_common::options::{List, Text};

ovate_common::declare_options! {
    title: "Input files",
    position: 400,
    introduction: "Whatever is not given is detected from each file's name and content.",

    /// `parquet`, `csv`, `tsv`, `json` or `arrow`.
    FORMAT: Option<Text> = Key::text("input.format")
        .sent_to(Executors).job_may_set();

    /// The encoding of text files, such as `windows-1252`.
    ENCODING: Option<Text> = Key::text("input.encoding")
        .sent_to(Executors).job_may_set();

    /// The character between CSV fields.
    DELIMITER: Option<Text> = Key::verbatim("input.delimiter")
        .sent_to(Executors).job_may_set();

    /// Whether a CSV file has a row of column names.
    HEADER: Option<bool> = Key::flag("input.header")
        .sent_to(Executors).job_may_set();

    /// The names of a CSV file's columns, in order.
    COLUMNS: List = Key::list("input.columns")
        .sent_to(Executors).job_may_set();

    /// Lines to skip at the top of each CSV file.
    SKIP_ROWS: Option<u64> = Key::count("input.skipRows")
        .sent_to(Executors).job_may_set();

    /// The text between the values of a multi-value CSV field. By default U+0001, as in Druid.
    LIST_DELIMITER: Option<Text> = Key::verbatim("input.listDelimiter")
        .sent_to(Executors).job_may_set();

    /// Whether `"` quotes a CSV field. If not, it is plain text.
    QUOTE: bool = Key::flag("input.quote")
        .default("true").sent_to(Executors).job_may_set();

    /// What starts a fraction in a CSV number. The other mark then separates thousands.
    DECIMAL_MARK: Option<Text> = Key::choice("input.decimalMark", &[".", ","])
        .sent_to(Executors).job_may_set();

    /// Whether a CSV column of numbers is numbers, or text. Druid's `tryParseNumbers`.
    PARSE_NUMBERS: bool = Key::flag("input.parseNumbers")
        .default("true").sent_to(Executors).job_may_set();

    /// CSV fields that mean null, besides the empty one, such as `NA,n/a`.
    NULL_VALUES: List = Key::list("input.nullValues")
        .sent_to(Executors).job_may_set();

    /// Remove the spaces around CSV fields that are not quoted.
    TRIM: bool = Key::flag("input.trim")
        .default("false").sent_to(Executors).job_may_set();

    /// Fill a CSV row that has too few fields with nulls. Otherwise it is a bad row.
    PAD_SHORT_ROWS: bool = Key::flag("input.padShortRows")
        .default("false").sent_to(Executors).job_may_set();
}
