//! The declaration of one option, without its Rust type, and how a value is validated against it.

use crate::provider::provider_name;
use crate::{Error, Result};

/// The farthest process that an option is sent to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    /// The option stays in the process that was given it, as the cluster's token does.
    Local,
    /// The option goes with a job to the coordinator, and no further.
    Coordinator,
    /// The option goes with a job to the coordinator, and with each task to the executors.
    Executors,
}

/// The syntax of an option's value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Syntax {
    Text,
    /// Text in which white space counts, such as a delimiter.
    Verbatim,
    /// A local path or a URL. A config file gives a path relative to itself.
    Path,
    /// A JDBC URI. A config file gives the path in `sqlite:PATH` relative to itself.
    DatabaseUri,
    Flag,
    Number {
        min: u64,
        max: u64,
    },
    /// A whole number, where a negative one means no limit.
    Limit,
    /// Bytes, with a unit or without.
    Size,
    Choice(&'static [&'static str]),
}

/// Whether an option's value must be kept out of logs, messages and job records.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Secrecy {
    Never,
    /// The value is secret if it, or the option's name, looks like a credential.
    Sometimes,
    Always,
}

/// Everything that a [`Key`](super::Key) declares but its Rust type.
#[derive(Debug, Clone, Copy)]
pub struct Declaration {
    /// A `*` in the name stands for any text.
    pub(super) name: &'static str,
    pub(super) aliases: &'static [&'static str],
    pub(super) help: &'static str,
    pub(super) syntax: Syntax,
    pub(super) default: Option<&'static str>,
    pub(super) spark_default: Option<&'static str>,
    pub(super) secrecy: Secrecy,
    /// Whether the value may be a config provider.
    pub(super) takes_provider: bool,
    pub(super) side: Side,
    pub(super) job_may_set: bool,
    /// The option is accepted with a warning, and `help` says why it has no effect.
    pub(super) is_ignored: bool,
    /// The declaration counts only if no other has the same first word.
    pub(super) is_fallback: bool,
}

impl Declaration {
    /// An option with the safe defaults: it is sent nowhere, and a job may not set it.
    pub(super) const fn new(name: &'static str, syntax: Syntax) -> Self {
        Self {
            name,
            aliases: &[],
            help: "",
            syntax,
            default: None,
            spark_default: None,
            secrecy: Secrecy::Never,
            takes_provider: false,
            side: Side::Local,
            job_may_set: false,
            is_ignored: false,
            is_fallback: false,
        }
    }

    /// The option's name, then its aliases.
    pub(super) fn spellings(&self) -> impl Iterator<Item = &'static str> {
        std::iter::once(self.name).chain(self.aliases.iter().copied())
    }

    /// The part of the name before its first dot, such as `s3`.
    pub(super) fn prefix(&self) -> Option<&'static str> {
        self.name.split_once('.').map(|(prefix, _)| prefix)
    }

    /// Validates `value`, and returns it in the canonical form that the getters parse.
    pub(super) fn normalize(&self, value: &str) -> Result<String> {
        let trimmed = value.trim();
        let refuse = |wanted: &str| {
            Error::usage(format!(
                "option `{}` must be {wanted}, not `{value}`",
                self.name
            ))
        };
        match self.syntax {
            Syntax::Verbatim => Ok(value.to_owned()),
            Syntax::Text | Syntax::Path | Syntax::DatabaseUri => Ok(trimmed.to_owned()),
            Syntax::Flag => match trimmed.to_ascii_lowercase().as_str() {
                "true" | "yes" | "on" | "1" => Ok(true.to_string()),
                "false" | "no" | "off" | "0" => Ok(false.to_string()),
                _ => Err(refuse("true or false")),
            },
            Syntax::Number { min, max } => match parse_number(trimmed) {
                Some(number) if (min..=max).contains(&number) => Ok(number.to_string()),
                _ if max == u64::MAX => Err(refuse("a whole number")),
                _ => Err(refuse(&format!("a whole number from {min} to {max}"))),
            },
            Syntax::Limit => match parse_number(trimmed.strip_prefix('-').unwrap_or(trimmed)) {
                Some(1..) if trimmed.starts_with('-') => Ok("-1".to_owned()),
                Some(number) => Ok(number.to_string()),
                None => Err(refuse("a whole number, or -1 for no limit")),
            },
            Syntax::Size => match trimmed.parse::<bytesize::ByteSize>() {
                Ok(size) => Ok(size.as_u64().to_string()),
                Err(_) => Err(refuse("a size such as 512MiB")),
            },
            Syntax::Choice(choices) => choices
                .iter()
                .find(|choice| choice.eq_ignore_ascii_case(trimmed))
                .map(|choice| (*choice).to_owned())
                .ok_or_else(|| refuse(&format!("one of {}", choices.join(", ")))),
        }
    }

    /// Whether `value` holds a secret. `name` is the option's name with any `*` filled in.
    ///
    /// A reference to an environment variable is not a secret.
    pub(super) fn holds_secret(&self, name: &str, value: &str) -> bool {
        let may_be_secret = match self.secrecy {
            Secrecy::Never => false,
            Secrecy::Sometimes => {
                suggests_secret(name) || suggests_secret(value) || value.contains('@')
            }
            Secrecy::Always => true,
        };
        may_be_secret && provider_name(value).is_none_or(|name| name != "environment")
    }
}

/// Accepts `5000000`, `5_000_000` and `5,000,000`, and not the decimal comma of `1,5`.
fn parse_number(text: &str) -> Option<u64> {
    let in_thousands = text.split(',').skip(1).all(|group| group.len() == 3);
    in_thousands.then(|| text.replace([',', '_'], "").parse().ok())?
}

fn suggests_secret(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    [
        "pass",
        "pwd",
        "secret",
        "token",
        "key",
        "credential",
        "sig=",
    ]
    .iter()
    .any(|word| text.contains(word))
}
