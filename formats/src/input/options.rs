//! The `input.*` options.

use encoding_rs::Encoding;
use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_datasource::keys;

use super::detect::Format;
use super::text::DecimalMark;

/// What the user said about the files. The rest is told from each file.
#[derive(Clone)]
pub(super) struct InputOptions {
    pub(super) format: Option<Format>,
    pub(super) says_csv: bool,
    pub(super) encoding: Option<&'static Encoding>,
    pub(super) delimiter: Option<String>,
    pub(super) quotes: bool,
    /// Whether `quotes` was given, and is not just the default.
    pub(super) quotes_stated: bool,
    pub(super) header: Option<bool>,
    pub(super) columns: Vec<String>,
    pub(super) skip_rows: Option<u64>,
    pub(super) list_delimiter: String,
    pub(super) decimal_mark: Option<DecimalMark>,
    pub(super) parse_numbers: bool,
    /// Whether `parse_numbers` was given, and is not just the default.
    pub(super) parse_numbers_stated: bool,
    pub(super) null_values: Vec<String>,
    pub(super) trim: bool,
    pub(super) pad_short_rows: bool,
}

impl InputOptions {
    pub(super) fn new(options: &Options) -> Result<Self> {
        let format = options.value(&keys::input::FORMAT);
        let is_tsv = format.is_some_and(|name| name.eq_ignore_ascii_case("tsv"));
        let delimiter = options
            .value(&keys::input::DELIMITER)
            .or(is_tsv.then_some("\t"));
        let list_delimiter = options.value(&keys::input::LIST_DELIMITER);
        Ok(Self {
            format: format.map(format_named).transpose()?,
            says_csv: format.is_some_and(|name| name.eq_ignore_ascii_case("csv")),
            encoding: options
                .value(&keys::input::ENCODING)
                .map(encoding_named)
                .transpose()?,
            delimiter: delimiter.map(checked_delimiter).transpose()?,
            quotes: options.value(&keys::input::QUOTE),
            quotes_stated: options.get(&keys::input::QUOTE).is_some(),
            header: options.value(&keys::input::HEADER),
            columns: options.value(&keys::input::COLUMNS),
            skip_rows: options.value(&keys::input::SKIP_ROWS),
            list_delimiter: list_delimiter
                .map_or(DRUID_LIST_DELIMITER, unescaped)
                .to_owned(),
            decimal_mark: options
                .value(&keys::input::DECIMAL_MARK)
                .map(|mark| match mark {
                    "," => DecimalMark::Comma,
                    _ => DecimalMark::Point,
                }),
            parse_numbers: options.value(&keys::input::PARSE_NUMBERS),
            parse_numbers_stated: options.get(&keys::input::PARSE_NUMBERS).is_some(),
            null_values: options.value(&keys::input::NULL_VALUES),
            trim: options.value(&keys::input::TRIM),
            pad_short_rows: options.value(&keys::input::PAD_SHORT_ROWS),
        })
    }
}

const DRUID_LIST_DELIMITER: &str = "\u{1}";

fn format_named(name: &str) -> Result<Format> {
    Format::from_extension(name).ok_or_else(|| {
        Error::usage(format!(
            "option `input.format` must be parquet, csv, tsv, json or arrow, not `{name}`"
        ))
    })
}

fn encoding_named(name: &str) -> Result<&'static Encoding> {
    let label = match name.to_ascii_lowercase().as_str() {
        "cp932" => "shift_jis".to_owned(),
        "cp936" => "gbk".to_owned(),
        "cp949" => "euc-kr".to_owned(),
        "cp950" => "big5".to_owned(),
        "latin-1" => "latin1".to_owned(),
        other => other.to_owned(),
    };
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        Error::usage(format!(
            "option `input.encoding`: `{name}` is not known; use a name such as `utf-8`, \
             `utf-16le`, `windows-1252` or `shift_jis`"
        ))
    })
}

/// A tab is hard to type in a shell.
fn unescaped(delimiter: &str) -> &str {
    match delimiter {
        "\\t" | "tab" => "\t",
        other => other,
    }
}

fn checked_delimiter(delimiter: &str) -> Result<String> {
    if delimiter.is_empty() || delimiter.contains(['\r', '\n', '"']) {
        let rule = "option `input.delimiter` cannot be empty, or hold a quote or a line break";
        return Err(Error::usage(rule));
    }
    Ok(unescaped(delimiter).to_owned())
}
