//! The reference page, `docs/options.md`, generated from the declarations.

use super::declaration::{Declaration, Secrecy, Syntax};
use super::section::{all_declarations, all_sections};

const INTRODUCTION: &str = "\
# Options

<!-- Generated from each crate's `keys` module. To refresh: UPDATE_DOCS=1 cargo test --test e2e reference_page -->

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
From Druid's properties, the metadata, storage, format and null-handling keys are taken and the rest are ignored; \
`${env:…}` and `${file:…}` are expanded, and a relative path starts at the folder that holds `conf/`.

An option marked *secret* takes the secret itself or a Druid config provider, such as \
`{\"type\": \"environment\", \"variable\": \"NAME\"}`, which is resolved by the process that uses it. \
In a provider's `config` or `variables` map, the entry is named after the last word of the key, as in `password` or `secretKey`.
";

/// The text of `docs/options.md`.
pub fn reference_page() -> String {
    let mut page = INTRODUCTION.to_owned();
    for section in all_sections() {
        if section.declarations.iter().all(|it| it.is_ignored) {
            continue;
        }
        page += &format!("\n## {}\n\n", section.title);
        if !section.introduction.is_empty() {
            page += &format!("{}\n\n", section.introduction);
        }
        page += "| Key | Default | Meaning |\n|---|---|---|\n";
        page.extend(section.declarations.iter().map(row));
    }
    page += "\n## Keys without effect\n\nThese are accepted, with a warning.\n\n";
    page += "| Key | Why |\n|---|---|\n";
    let mut ignored: Vec<_> = all_declarations().filter(|it| it.is_ignored).collect();
    ignored.sort_by_key(|it| it.name);
    for Declaration { name, help, .. } in ignored {
        page += &format!("| `{name}` | {help} |\n");
    }
    page
}

fn row(option: &Declaration) -> String {
    let defaults: Vec<_> = [
        option.default.map(|value| format!("`{value}`")),
        option
            .spark_default
            .map(|value| format!("Spark: `{value}`")),
    ]
    .into_iter()
    .flatten()
    .collect();
    let mut meaning = option.help.replace('|', "\\|");
    if let Syntax::Choice(choices) = option.syntax {
        meaning += &format!(" One of `{}`.", choices.join("`, `"));
    }
    if option.secrecy == Secrecy::Always {
        meaning += " *Secret.*";
    }
    if !option.aliases.is_empty() {
        meaning += &format!(" Also `{}`.", option.aliases.join("`, `"));
    }
    format!(
        "| `{}` | {} | {meaning} |\n",
        option.name,
        defaults.join("; ")
    )
}
