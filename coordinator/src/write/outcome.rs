//! Tells the user what a publication came to, or would come to.

use std::collections::BTreeSet;

use ovate_common::{Result, Summary};
use ovate_datasource::descriptor::DataSegment;
use ovate_datasource::publication::Outcome;
use ovate_segment::time::Interval;

use crate::context::Context;
use crate::steps::{numbers, texts};
use crate::words::{count, size};

/// Such as "12 rows in 2 segments (3.1 KiB)".
pub(super) fn contents(segments: &[DataSegment]) -> (u64, String) {
    let files: Vec<_> = segments.iter().filter(|it| !it.is_tombstone()).collect();
    let rows = files.iter().filter_map(|it| it.total_rows).sum();
    let bytes = size(files.iter().map(|it| it.size).sum());
    let mut words = format!(
        "{} in {} ({bytes})",
        count(rows, "row"),
        count(files.len(), "segment")
    );
    if files.len() < segments.len() {
        words += &format!(" and {}", count(segments.len() - files.len(), "tombstone"));
    }
    (rows, words)
}

pub(super) fn ignored(table: &str) -> Summary {
    Summary::new(
        format!("Left `{table}` as it is: it exists, and the mode is `ignore`"),
        0,
    )
}

/// `verb` is "Wrote", or the like.
pub(super) fn summarise(verb: &str, table: &str, outcome: &Outcome) -> Summary {
    let (segments, ending) = match outcome {
        Outcome::Ignored => return ignored(table),
        Outcome::AlreadyPublished { segments } => (segments, "; they were there already".into()),
        Outcome::Inserted {
            segments,
            overshadowed,
        } => {
            let hidden: BTreeSet<_> = overshadowed.iter().map(|it| it.segment.id()).collect();
            let ending = match hidden.len() {
                0 => String::new(),
                hidden => format!(", over {}", count(hidden, "older segment")),
            };
            (segments, ending)
        }
    };
    let (rows, contents) = contents(segments);
    let mut summary = Summary::new(format!("{verb} {contents} to `{table}`{ending}"), rows);
    summary.segments = segments.iter().map(DataSegment::id).collect();
    summary
}

/// A dry run's answer: a row for each segment that would be added, and each part that it would hide.
pub(super) async fn show(context: &Context<'_>, outcome: &Outcome) -> Result<()> {
    let mut lines: Vec<(&str, &DataSegment, Interval)> = Vec::new();
    if let Outcome::Inserted {
        segments,
        overshadowed,
    } = outcome
    {
        let action = |it: &DataSegment| {
            if it.is_tombstone() {
                "tombstone"
            } else {
                "write"
            }
        };
        lines.extend(segments.iter().map(|it| (action(it), it, it.interval)));
        lines.extend(
            overshadowed
                .iter()
                .map(|it| ("overshadow", &*it.segment, it.interval)),
        );
    }
    let columns = vec![
        ("action", texts(&lines, |line| Some(line.0.into()))),
        ("interval", texts(&lines, |line| Some(line.2.to_string()))),
        (
            "version",
            texts(&lines, |line| Some(line.1.version.clone())),
        ),
        (
            "shard",
            texts(&lines, |line| {
                serde_json::to_string(&line.1.shard_spec).ok()
            }),
        ),
        ("rows", numbers(&lines, |line| line.1.total_rows)),
        ("size", numbers(&lines, |line| Some(line.1.size))),
    ];
    context.answer(columns).await
}
