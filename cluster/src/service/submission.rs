//! Validates a submission, and decides what its record keeps.

use bytes::Bytes;
use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_proto::step::Command;
use ovate_proto::{JobRecord, Step, Submission};
use prost::Message;
use serde_json::Value;

const MAX_ID_LENGTH: usize = 128;

/// Refuses a job without steps, and an id that could not be a file's name.
pub(super) fn check(Submission { id, steps, .. }: &Submission) -> Result<()> {
    let allowed = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
    let starts_well = id.starts_with(|c: char| c.is_ascii_alphanumeric());
    if !starts_well || id.len() > MAX_ID_LENGTH || !id.chars().all(allowed) {
        return Err(Error::usage(format!(
            "a job's id is up to {MAX_ID_LENGTH} letters, digits, `.`, `_` and `-`, \
             and starts with a letter or a digit"
        )));
    }
    if steps.is_empty() {
        return Err(Error::usage("the job has no steps"));
    }
    Ok(())
}

/// Refuses a step that is of no use unless its rows arrive.
pub(super) fn check_detached(submission: &Submission) -> Result<()> {
    let stages = |step: &Step| matches!(&step.command, Some(Command::Write(write)) if write.stage);
    if submission.steps.iter().any(stages) {
        return Err(Error::usage(
            "a staged write returns what is to be published, so it cannot be detached",
        ));
    }
    Ok(())
}

/// A step in a few words, as in `write wikipedia`.
pub(super) fn describe(step: &Step) -> String {
    let (verb, table) = match &step.command {
        Some(Command::Read(read)) => ("read", read.table.as_ref()),
        Some(Command::Sql(_)) => ("sql", None),
        Some(Command::Write(write)) => ("write", write.table.as_ref()),
        Some(Command::Publish(publish)) => ("publish", publish.table.as_ref()),
        Some(Command::ListSegments(list)) => ("segments", list.table.as_ref()),
        Some(Command::ListTables(_)) => ("tables", None),
        Some(Command::Describe(describe)) => ("describe", describe.table.as_ref()),
        Some(Command::Inspect(_)) => ("inspect", None),
        Some(Command::Verify(verify)) => ("verify", verify.table.as_ref()),
        Some(Command::Clean(clean)) => ("clean", clean.table.as_ref()),
        Some(Command::Recover(recover)) => ("recover", recover.table.as_ref()),
        None => ("unknown", None),
    };
    table.map_or_else(|| verb.to_owned(), |table| format!("{verb} {table}"))
}

/// Whether a step changes nothing that a reader sees, so that its rows are all that it gives.
pub(super) fn is_read_only(step: &Step) -> bool {
    match &step.command {
        Some(Command::Read(read)) => read.export.is_none(),
        Some(Command::Sql(sql)) => sql.export.is_none(),
        Some(Command::Write(write)) => write.dry_run || write.stage,
        Some(Command::Clean(clean)) => !clean.delete,
        Some(Command::Recover(recover)) => recover.dry_run,
        Some(
            Command::ListSegments(_)
            | Command::ListTables(_)
            | Command::Describe(_)
            | Command::Inspect(_)
            | Command::Verify(_),
        ) => true,
        _ => false,
    }
}

/// Hashes of what a job's steps do, whichever credentials they do it with.
pub(super) struct Fingerprint {
    pub(super) short: u32,
    pub(super) digest: Bytes,
}

impl Fingerprint {
    pub(super) fn of(steps: &[Step]) -> Result<Self> {
        let mut bytes = Vec::new();
        for step in steps {
            let options = Options::from_pairs(step.options.clone())?.without_secrets();
            let options = options
                .pairs()
                .map(|(key, value)| (key.to_owned(), value.to_owned()));
            let step = Step {
                options: options.collect(),
                ..step.clone()
            };
            bytes.extend(step.encode_length_delimited_to_vec());
        }
        let digest = murmur3::murmur3_x64_128(&mut bytes.as_slice(), 0)?;
        Ok(Self {
            short: murmur3::murmur3_32(&mut bytes.as_slice(), 0)?,
            digest: Bytes::copy_from_slice(&digest.to_be_bytes()),
        })
    }

    /// Whether `record` is of a job with these steps. Version 0.1 stored only the short hash.
    pub(super) fn matches(&self, record: &JobRecord) -> bool {
        match record.digest.is_empty() {
            true => record.fingerprint == self.short,
            false => record.digest == self.digest,
        }
    }
}

/// Whether the step must stay out of the job's record. In doubt it does.
pub(super) fn may_hold_secret(step: &Step) -> bool {
    let command = Step {
        command: step.command.clone(),
        ..Step::default()
    };
    let spec = match &step.command {
        Some(Command::Write(write)) => write.spec.as_ref(),
        _ => None,
    };
    Options::from_pairs(&step.options).map_or(true, |options| options.has_secrets())
        || step.options.values().any(|value| has_secret_url(value))
        || has_secret_url(&String::from_utf8_lossy(&command.encode_to_vec()))
        || spec.is_some_and(|it| serde_json::from_str(&it.json).map_or(true, has_secret_field))
}

/// A URL with a password, or with a query, which may be a signature.
fn has_secret_url(text: &str) -> bool {
    text.match_indices("://").any(|(start, _)| {
        let (before, rest) = (&text.as_bytes()[..start], &text[start + 3..]);
        let scheme = before[start.saturating_sub(5)..].to_ascii_lowercase();
        let is_web = scheme.ends_with(b"http") || scheme.ends_with(b"https");
        // Up to the next URL, so that a long list of them is read once.
        let rest = rest.split("://").next().unwrap_or(rest);
        let query = rest.split_once('?').map(|(_, query)| query);
        rest.split_once('@').is_some_and(|it| it.0.contains(':'))
            || query.is_some_and(|query| is_web || query.contains('='))
    })
}

fn has_secret_field(json: Value) -> bool {
    let words = [
        "pass",
        "secret",
        "token",
        "accesskey",
        "credential",
        "properties",
        "headers",
    ];
    match json {
        Value::Object(fields) => fields.into_iter().any(|(name, value)| {
            let name = name.to_lowercase();
            words.iter().any(|word| name.contains(word)) || has_secret_field(value)
        }),
        Value::Array(items) => items.into_iter().any(has_secret_field),
        Value::String(text) => has_secret_url(&text),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use ovate_proto::{IngestionSpec, Write};

    use super::*;

    #[test]
    fn the_short_hash_counts_only_in_a_record_without_a_digest() {
        let [ours, other] = ["/a", "/b"].map(|folder| {
            let step = Step {
                working_directory: folder.into(),
                ..Step::default()
            };
            Fingerprint::of(&[step]).unwrap()
        });
        let record = |fingerprint, digest: &Bytes| JobRecord {
            fingerprint,
            digest: digest.clone(),
            ..JobRecord::default()
        };
        assert!(ours.matches(&record(ours.short, &ours.digest)));
        assert!(!ours.matches(&record(ours.short, &other.digest)));
        assert!(ours.matches(&record(ours.short, &Bytes::new())));
        assert!(!ours.matches(&record(other.short, &Bytes::new())));
    }

    #[test]
    fn a_secret_is_found_in_options_queries_inputs_and_specs() {
        let write = |input: &str, spec: &str, (key, value): (&str, &str)| Step {
            command: Some(Command::Write(Write {
                inputs: vec![input.into()],
                spec: Some(IngestionSpec {
                    json: spec.into(),
                    path: String::new(),
                }),
                ..Write::default()
            })),
            options: [(key.into(), value.into())].into(),
            ..Step::default()
        };
        let by_name = ("s3.secretKey", r#"{"type":"environment","variable":"K"}"#);
        for (step, holds_one) in [
            (write("s3://b/day-0?.csv", "{}", by_name), false),
            (write("a", r#"{"dimensions":["token"]}"#, by_name), false),
            (write("a", "{}", ("s3.secretKey", "hunter2")), true),
            (write("https://h/a.csv?hunter2", "{}", by_name), true),
            (write("mysql://me:hunter 2@h/d/t", "{}", by_name), true),
            (write("mysql://h/d/t?password=hunter2", "{}", by_name), true),
            (
                write("a", r#"{"a":[{"secretAccessKey":"hunter2"}]}"#, by_name),
                true,
            ),
            (
                write("a", r#"{"uris":["https:\/\/h\/a?hunter2"]}"#, by_name),
                true,
            ),
            (
                write("a", "{}", ("reader.inputPath", "https://h/a?hunter2")),
                true,
            ),
        ] {
            assert_eq!(
                may_hold_secret(&step),
                holds_one,
                "{}",
                step.encode_to_vec().escape_ascii()
            );
        }
    }
}
