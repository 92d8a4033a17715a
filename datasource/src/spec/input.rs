//! A spec's `inputSource` and `inputFormat`.

use std::path::Path;

use ovate_common::{Error, Result};
use ovate_storage::Location;
use serde::Deserialize;
use serde_json::Value;

use super::INLINE_DATA;
use super::fields::Fields;
use super::{IngestionSpec, USE_A_QUERY};

const USE_OPTIONS: &str = "give the store's settings as options";
const NAME_THE_INPUTS: &str = "name the input files on the command line";

#[derive(Deserialize)]
struct CloudObject {
    bucket: String,
    path: String,
}

impl IngestionSpec {
    /// The files, folders, globs and URLs to read. Inline rows are saved in `scratch` first.
    pub fn inputs(&self, scratch: &Path) -> Result<Vec<String>> {
        if self.input_source.is_empty() {
            return Err(Error::usage(format!(
                "the spec has no `ioConfig.inputSource`; {NAME_THE_INPUTS}"
            )));
        }
        let mut inputs = Vec::new();
        self.add_inputs(self.input_source.clone(), scratch, &mut inputs)?;
        Ok(inputs)
    }

    fn add_inputs(
        &self,
        mut source: Fields,
        scratch: &Path,
        inputs: &mut Vec<String>,
    ) -> Result<()> {
        source.refuse("systemFields", "take them out")?;
        let before = inputs.len();
        match source.text("type")?.unwrap_or_default().as_str() {
            "local" => inputs.extend(self.local_inputs(&mut source)?),
            "s3" => inputs.extend(cloud_inputs(&mut source, "s3")?),
            "google" => inputs.extend(cloud_inputs(&mut source, "gs")?),
            "azure" => inputs.extend(cloud_inputs(&mut source, "azure")?),
            "http" => {
                for name in [
                    "httpAuthenticationUsername",
                    "httpAuthenticationPassword",
                    "requestHeaders",
                ] {
                    source.refuse(name, "use a signed URL, or download the files")?;
                }
                inputs.extend(source.take::<Vec<String>>("uris")?.unwrap_or_default());
            }
            "hdfs" => {
                let paths: Vec<String> = match source.take("paths")?.unwrap_or_default() {
                    Value::String(joined) => joined.split(',').map(str::to_owned).collect(),
                    listed => serde_json::from_value(listed)
                        .map_err(|error| source.wrong("paths", error))?,
                };
                inputs.extend(paths.into_iter().map(|path| {
                    if path.starts_with('/') {
                        format!("hdfs://{path}")
                    } else {
                        path
                    }
                }));
            }
            "delta" => {
                source.refuse("filter", USE_A_QUERY)?;
                let version = source.take::<u64>("snapshotVersion")?;
                let version = version.map_or(String::new(), |version| format!("@v{version}"));
                if let Some(path) = source.text("tablePath")? {
                    let folder = Location::parse(&path, &self.base_dir)?.join("");
                    inputs.push(format!("{folder}{version}"));
                }
            }
            "inline" => {
                let path = scratch.join(format!("{INLINE_DATA} {}", before + 1));
                std::fs::write(&path, source.text("data")?.unwrap_or_default())?;
                inputs.push(Location::from_path(path)?.to_string());
            }
            "combining" => {
                for delegate in source.take::<Vec<_>>("delegates")?.unwrap_or_default() {
                    self.add_inputs(
                        Fields::new(source.name_of("delegates"), delegate),
                        scratch,
                        inputs,
                    )?;
                }
            }
            "druid" => {
                return Err(source.wrong(
                    "type",
                    format!("`druid` sources are not supported; {USE_A_QUERY}"),
                ));
            }
            other => {
                return Err(source.wrong(
                    "type",
                    format!("`{other}` sources are not supported; {NAME_THE_INPUTS}"),
                ));
            }
        }
        // Anything that is left might have chosen other files, so a warning will not do.
        let mut unknown = Vec::new();
        let no_files = source.wrong(
            "type",
            format!("this source names no files; {NAME_THE_INPUTS}"),
        );
        source.finish(&mut unknown)?;
        match unknown.first() {
            Some(warning) => Err(Error::usage(format!(
                "{warning}; take it out, or {NAME_THE_INPUTS}"
            ))),
            None if inputs.len() == before => Err(no_files),
            None => Ok(()),
        }
    }

    /// Druid looks for `filter` at every depth below `baseDir`.
    fn local_inputs(&self, source: &mut Fields) -> Result<Vec<String>> {
        let absolute =
            |path: &str| Location::parse(path, &self.base_dir).map(|location| location.to_string());
        let filter = source.text("filter")?;
        let mut inputs = Vec::new();
        if let Some(folder) = source.text("baseDir")? {
            let folder = glob::Pattern::escape(&absolute(&folder)?);
            let filter = filter.as_deref().unwrap_or("*").replace('[', "[[]");
            inputs.push(format!("{}/**/{filter}", folder.trim_end_matches('/')));
        }
        for file in source.take::<Vec<String>>("files")?.unwrap_or_default() {
            inputs.push(absolute(&file)?);
        }
        Ok(inputs)
    }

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
        self.options.set("input.format", kind)?;
        format.finish(&mut self.warnings)
    }

    fn read_delimited_format(&mut self, format: &mut Fields, kind: &str) -> Result<()> {
        let is_csv = kind == "csv";
        self.options.set("input.quote", is_csv.to_string())?;
        self.options.set("input.parseNumbers", "false")?;
        let columns: Vec<String> = format.take("columns")?.unwrap_or_default();
        self.options
            .set("input.header", columns.is_empty().to_string())?;
        for (name, key) in [
            ("delimiter", "input.delimiter"),
            ("listDelimiter", "input.listDelimiter"),
            ("hasHeaderRow", "input.header"),
            ("findColumnsFromHeader", "input.header"),
            ("skipHeaderRows", "input.skipRows"),
            ("tryParseNumbers", "input.parseNumbers"),
        ] {
            self.copy(format, name, key)?;
        }
        // With a header, Druid takes the names from there and not from `columns`.
        if !self.options.flag("input.header") {
            if columns.is_empty() {
                return Err(format.wrong("columns", "give these, or set `findColumnsFromHeader`"));
            }
            // No header shows that the file was saved with another delimiter.
            if is_csv && self.options.get("input.delimiter").is_none() {
                self.options.set("input.delimiter", ",")?;
            }
            self.options
                .set("input.columns", Value::from(columns).to_string())?;
        }
        Ok(())
    }
}

fn cloud_inputs(source: &mut Fields, scheme: &str) -> Result<Vec<String>> {
    for name in [
        "properties",
        "endpointConfig",
        "clientConfig",
        "proxyConfig",
    ] {
        source.refuse(name, USE_OPTIONS)?;
    }
    let glob = source.text("objectGlob")?;
    let mut inputs: Vec<String> = source.take("uris")?.unwrap_or_default();
    let objects: Vec<CloudObject> = source.take("objects")?.unwrap_or_default();
    inputs.extend(
        objects
            .iter()
            .map(|object| format!("{scheme}://{}/{}", object.bucket, object.path)),
    );
    let prefixes: Vec<String> = source.take("prefixes")?.unwrap_or_default();
    // `**.json` is Druid's usual way to pick files by their ending.
    match glob.as_deref().map(|glob| {
        glob.strip_prefix("**")
            .filter(|ending| !ending.contains(['/', '*', '{']))
    }) {
        None => inputs.extend(prefixes),
        Some(Some(ending)) if inputs.is_empty() => {
            inputs.extend(
                prefixes
                    .iter()
                    .map(|prefix| format!("{}/**/*{ending}", prefix.trim_end_matches('/'))),
            );
        }
        Some(_) => {
            return Err(source.wrong(
                "objectGlob",
                format!("only `**.ENDING` with `prefixes` is supported; {NAME_THE_INPUTS}"),
            ));
        }
    }
    Ok(inputs)
}
