//! Job files: a `[[step]]` for each command, with that command's flags as its keys.
//!
//! A step is turned into arguments and read by clap, so it means what the command line means.

use std::path::{Path, PathBuf};

use clap::{Arg, FromArgMatches, Subcommand};
use ovate_common::options::Options;
use ovate_common::{Error, Result, nearest, text};
use serde::Deserialize;
use serde_json::{Map, Value};

use super::args::StepCommand;

type Table = Map<String, Value>;

pub(crate) struct JobFile {
    /// The absolute folder that the file's paths start from.
    pub(crate) folder: PathBuf,
    /// Each command, with the file's options and then its own.
    pub(crate) steps: Vec<(StepCommand, Options)>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Contents {
    #[serde(default)]
    options: Table,
    #[serde(default, alias = "steps")]
    step: Vec<Table>,
}

impl JobFile {
    /// `format` is for the steps that print rows and name none.
    pub(crate) fn read(path: &Path, format: Option<&str>) -> Result<Self> {
        let text = text::read_file(path)?;
        let mut folder = std::path::absolute(path)?;
        folder.pop();
        let steps = parse(&text, &folder, format).map_err(|error| error.at(path.display()))?;
        Ok(Self { folder, steps })
    }
}

fn parse(text: &str, folder: &Path, format: Option<&str>) -> Result<Vec<(StepCommand, Options)>> {
    let contents: Contents =
        serde_json::from_value(text::parse_toml(text)?).map_err(Error::usage_from)?;
    if contents.step.is_empty() {
        return Err(Error::usage(
            "it has no [[step]]; `ovate submit --help` shows one",
        ));
    }
    let shared = options(Value::Object(contents.options), folder)?;
    let step = |mut keys: Table| {
        let own = keys.remove("options").map(|it| options(it, folder));
        let options = shared
            .clone()
            .overlay(&own.transpose()?.unwrap_or_default());
        Ok((command(keys, format)?, options))
    };
    let numbered = contents.step.into_iter().zip(1..);
    numbered
        .map(|(keys, n)| step(keys).map_err(|error: Error| error.at(format!("step {n}"))))
        .collect()
}

fn options(table: Value, folder: &Path) -> Result<Options> {
    Ok(Options::from_value(&table)?.relative_to(folder))
}

fn command(mut keys: Table, format: Option<&str>) -> Result<StepCommand> {
    let all = StepCommand::augment_subcommands(clap::Command::new("step"));
    let names: Vec<_> = all.get_subcommands().map(|it| it.get_name()).collect();
    let name = keys.remove("command");
    let name = name.as_ref().and_then(Value::as_str);
    let known = name.and_then(|name| all.find_subcommand(name.trim().to_lowercase()));
    let known = known
        .ok_or_else(|| Error::usage(format!("give it a `command`, one of {}", names.join(", "))))?;
    // How the process is set up is the same for all steps, and is said on the command line.
    let own = |arg: &&Arg| arg.get_help_heading().is_none();
    let args: Vec<_> = known.get_arguments().filter(own).collect();
    let prints = args.iter().any(|arg| arg.get_id() == "format") && !keys.contains_key("output");
    if let Some(format) = format.filter(|_| prints) {
        keys.entry("format").or_insert(format.into());
    }

    let mut words = vec!["step".to_owned(), known.get_name().to_owned()];
    let mut positional = vec!["--".to_owned()];
    for (key, value) in keys {
        let arg = find_arg(&args, &key)?;
        match (arg.get_long(), value) {
            (Some(long), Value::Bool(on)) => words.extend(on.then(|| format!("--{long}"))),
            (Some(long), value) => words.extend(texts(value).map(|it| format!("--{long}={it}"))),
            (None, value) => positional.extend(texts(value)),
        }
    }
    words.append(&mut positional);
    let matches = all.clone().try_get_matches_from(words);
    let command = matches.and_then(|matches| StepCommand::from_arg_matches(&matches));
    command.map_err(super::wrong_arguments)
}

fn find_arg<'a>(args: &[&'a Arg], key: &str) -> Result<&'a Arg> {
    let plain = |name: &str| name.replace(['-', '_'], "").to_lowercase();
    let names = args.iter().map(|arg| arg.get_id().as_str());
    let found = args
        .iter()
        .zip(names.clone())
        .find(|(_, name)| plain(name) == plain(key) || plain(name) == plain(key) + "s");
    found.map(|(arg, _)| *arg).ok_or_else(|| {
        let advice = match nearest(key, names.clone().chain(["options"])) {
            Some(name) => format!("did you mean `{name}`?"),
            None => format!("use options, {}", names.collect::<Vec<_>>().join(", ")),
        };
        Error::usage(format!("unknown key `{key}`; {advice}"))
    })
}

fn texts(value: Value) -> impl Iterator<Item = String> {
    let values = match value {
        Value::Array(values) => values,
        one => vec![one],
    };
    values.into_iter().map(|value| match value {
        Value::String(text) => text,
        other => other.to_string(),
    })
}
