//! The reference page, `docs/options.md`, generated from the declaration.

use super::key::{Key, Kind};
use super::keys::SECTIONS;

const INTRODUCTION: &str = "\
# Options

<!-- Generated from common/src/options/keys/. To refresh: UPDATE_DOCS=1 cargo test -p ovate-common reference_page -->

| Precedence | Source | Example |
|---|---|---|
| 1 | A flag | `--table edits` |
| 2 | `-o KEY=VALUE` | `-o s3.bucket=druid` |
| 3 | The environment | `OVATE_S3_BUCKET=druid` |
| 4 | `--config FILE` | TOML, JSON, Java properties, or Druid's `common.runtime.properties` |
| 5 | The coordinator's own options | |
| 6 | The default | |

Letter case and separators in a key do not matter: `metadata.dbType` and `metadataDbType` are one option. \
An unknown key is an error. A list is a JSON array, or names with commas between. \
In TOML and JSON files, keys may be nested, and an option that takes JSON may be written as a structure.

A relative path in a config file starts at that file. \
From Druid's properties, the metadata, storage and null-handling keys are taken and the rest are passed over; \
`${env:…}` and `${file:…}` are expanded, and a relative path starts at the folder that holds `conf/`.

An option marked *secret* takes the secret itself or a Druid config provider, such as \
`{\"type\": \"environment\", \"variable\": \"NAME\"}`, which is resolved by the process that uses it. \
In a provider's `config` or `variables` map, the entry is named after the last word of the key, as in `password` or `secretKey`.
";

/// The text of `docs/options.md`.
pub fn reference_page() -> String {
    let mut page = INTRODUCTION.to_owned();
    for section in SECTIONS {
        page += &format!("\n## {}\n\n", section.title);
        if !section.introduction.is_empty() {
            page += &format!("{}\n\n", section.introduction);
        }
        if section.keys.iter().all(|key| key.inert) {
            page += "| Key | Why |\n|---|---|\n";
            page.extend(
                section
                    .keys
                    .iter()
                    .map(|key| format!("| `{}` | {} |\n", key.name, key.help)),
            );
        } else {
            page += "| Key | Default | Meaning |\n|---|---|---|\n";
            page.extend(section.keys.iter().map(row));
        }
    }
    page
}

fn row(key: &Key) -> String {
    let defaults: Vec<_> = [
        key.default.map(|value| format!("`{value}`")),
        key.spark_default.map(|value| format!("Spark: `{value}`")),
    ]
    .into_iter()
    .flatten()
    .collect();
    let mut meaning = key.help.replace('|', "\\|");
    match key.kind {
        Kind::Choice(choices) => meaning += &format!(" One of `{}`.", choices.join("`, `")),
        Kind::Secret => meaning += " *Secret.*",
        _ => {}
    }
    if !key.aliases.is_empty() {
        meaning += &format!(" Also `{}`.", key.aliases.join("`, `"));
    }
    format!("| `{}` | {} | {meaning} |\n", key.name, defaults.join("; "))
}
