//! What is checked, and what is kept, of a submission.
//!
//! Its steps are not kept: options, queries, specs and URLs can all hold secrets.

use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_proto::step::Command;
use ovate_proto::{Step, Submission};
use prost::Message;

const MAX_ID_LENGTH: usize = 128;

/// Refuses a job without steps, and an id that could not be a file's name.
pub(super) fn check(Submission { id, steps }: &Submission) -> Result<()> {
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
        Some(Command::Inspect(_)) => ("inspect", None),
        Some(Command::Verify(verify)) => ("verify", verify.table.as_ref()),
        Some(Command::Clean(clean)) => ("clean", clean.table.as_ref()),
        Some(Command::Recover(recover)) => ("recover", recover.table.as_ref()),
        None => ("unknown", None),
    };
    table.map_or_else(|| verb.to_owned(), |table| format!("{verb} {table}"))
}

/// A short hash of what the steps do, whichever credentials they do it with.
pub(super) fn fingerprint(steps: &[Step]) -> Result<u32> {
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
    Ok(murmur3::murmur3_32(&mut bytes.as_slice(), 0)?)
}
