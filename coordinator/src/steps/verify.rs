//! `verify`: has the executors check every visible segment, and checks that each set is complete.

use ovate_common::{Error, Result, Summary};
use ovate_datasource::timeline::Hidden;
use ovate_executor::operators::{Operation, Verdict, Verify};
use ovate_executor::records;

use super::{numbers, texts};
use crate::context::{self, Context};
use crate::needs::Plugin;
use crate::table::{Datasource, Origin};
use crate::words::count;

pub(crate) async fn verify(context: &Context<'_>, verify: ovate_proto::Verify) -> Result<Summary> {
    let interval = context::interval(verify.interval.as_deref())?;
    let datasource = Datasource::find(context, verify.source, verify.table, interval).await?;
    for kind in datasource.storage_kinds() {
        context.require(Plugin::DeepStorage, kind).await?;
    }
    let work: Vec<_> = datasource
        .work()
        .into_iter()
        .map(|(it, work)| (work.name, it))
        .collect();
    let bytes = work.iter().map(|(_, segment)| segment.size).sum();
    let work = records::deal(&work, context.parallelism().await?, |(_, it)| it.size)?;
    let plan = context
        .nodes()
        .on(work, Operation::Verify(Verify { bytes }));
    let mut verdicts: Vec<Verdict> = context.gather(plan).await?;
    if datasource.origin == Origin::Catalog {
        verdicts.extend(incomplete(&datasource)?);
    }
    verdicts.sort_by(|a, b| a.segment.cmp(&b.segment));

    let faults = verdicts
        .iter()
        .filter_map(|it| Some((&it.segment, it.problem.as_ref()?)));
    let faults: Vec<_> = faults
        .map(|(name, problem)| format!("segment `{name}`: {problem}"))
        .collect();
    let checked = count(verdicts.len(), "segment");
    match faults.as_slice() {
        [] => {}
        [only] => return Err(Error::failed(only)),
        all => {
            return Err(Error::failed(format!(
                "{} of {checked} have faults:\n{}",
                all.len(),
                all.join("\n")
            )));
        }
    }
    let columns = vec![
        ("segment", texts(&verdicts, |it| Some(it.segment.clone()))),
        ("rows", numbers(&verdicts, |it| it.rows)),
        ("status", texts(&verdicts, |_| Some("ok".into()))),
    ];
    context.answer(columns).await?;
    let rows = verdicts.iter().filter_map(|it| it.rows).sum();
    Ok(Summary::new(
        format!("Verified {} in {checked}: no faults", count(rows, "row")),
        rows,
    ))
}

fn incomplete(datasource: &Datasource) -> Result<Vec<Verdict>> {
    let hidden = datasource
        .timeline
        .explain(datasource.interval)?
        .into_iter();
    let incomplete = hidden.filter(|it| matches!(it.reason, Hidden::Incomplete { .. }));
    let verdicts = incomplete.map(|it| Verdict {
        segment: it.segment.id(),
        rows: None,
        problem: Some(format!(
            "Druid does not serve it, as it is {}; write the chunk again, or mark it unused",
            it.reason
        )),
    });
    Ok(verdicts.collect())
}
