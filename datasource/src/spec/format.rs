//! A spec's `inputFormat`, as `input.*` options.

use ovate_common::Result;
use serde_json::Value;

use super::fields::Fields;
use super::{IngestionSpec, USE_A_QUERY};
use crate::keys;

impl IngestionSpec {
    pub(super) fn read_input_format(&mut self, mut format: Fields) -> Result<()> {
        let Some(kind) = format.text("type")? else {
            return format.finish(&mut self.warnings);
        };
        match kind.as_str() {
            "json" => {
                format.refuse("featureSpec", "the input must be standard JSON")?;
                format.skip(&[
                    "keepNullColumns",
                    "assumeNewlineDelimited",
                    "useJsonNodeReader",
                ]);
            }
            "parquet" => format.refuse("binaryAsString", USE_A_QUERY)?,
            "csv" | "tsv" => self.read_delimited_format(&mut format, &kind)?,
            _ => {
                return Err(format.wrong(
                    "type",
                    format!("`{kind}` input is not supported; use json, csv, tsv or parquet"),
                ));
            }
        }
        let mut flatten = format.object("flattenSpec")?;
        flatten.refuse("fields", USE_A_QUERY)?;
        if flatten.has("useFieldDiscovery") && !flatten.is_true("useFieldDiscovery")? {
            return Err(flatten.wrong(
                "useFieldDiscovery",
                "false is not supported; list the dimensions instead",
            ));
        }
        flatten.finish(&mut self.warnings)?;
        self.options.set(&keys::input::FORMAT, kind)?;
        format.finish(&mut self.warnings)
    }

    fn read_delimited_format(&mut self, format: &mut Fields, kind: &str) -> Result<()> {
        let is_csv = kind == "csv";
        self.options.set(&keys::input::QUOTE, is_csv.to_string())?;
        self.options.set(&keys::input::PARSE_NUMBERS, "false")?;
        let columns: Vec<String> = format.take("columns")?.unwrap_or_default();
        self.options
            .set(&keys::input::HEADER, columns.is_empty().to_string())?;
        for (name, key) in [
            ("delimiter", keys::input::DELIMITER.name()),
            ("listDelimiter", keys::input::LIST_DELIMITER.name()),
            ("hasHeaderRow", keys::input::HEADER.name()),
            ("findColumnsFromHeader", keys::input::HEADER.name()),
            ("skipHeaderRows", keys::input::SKIP_ROWS.name()),
            ("tryParseNumbers", keys::input::PARSE_NUMBERS.name()),
        ] {
            self.copy(format, name, key)?;
        }
        // With a header, Druid takes the names from there and not from `columns`.
        if self.options.value(&keys::input::HEADER) != Some(true) {
            if columns.is_empty() {
                return Err(format.wrong("columns", "give these, or set `findColumnsFromHeader`"));
            }
            // No header shows that the file was saved with another delimiter.
            if is_csv && self.options.value(&keys::input::DELIMITER).is_none() {
                self.options.set(&keys::input::DELIMITER, ",")?;
            }
            self.options
                .set(&keys::input::COLUMNS, Value::from(columns).to_string())?;
        }
        Ok(())
    }
}
