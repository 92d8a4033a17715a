//! `verify`: has the executors check every visible segment, and checks that each set is complete.

use std::collections::{BTreeSet, HashSet};

use ovate_common::{Error, Result, Summary};
use ovate_datasource::kill_risk::segments_at_risk;
use ovate_datasource::timeline::Hidden;
use ovate_executor::operators::{Verdict, Verify};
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
    let work = records::distribute(&work, context.parallelism().await?, |(_, it)| it.size)?;
    let plan = context.nodes().on(work, Verify { bytes });
    let mut verdicts: Vec<Verdict> = context.gather(plan).await?;
    let mut at_risk = HashSet::new();
    if datasource.origin == Origin::Catalog {
        verdicts.extend(incomplete(&datasource)?);
        at_risk = at_risk_of_kill(context, &datasource).await?;
    }
    verdicts.sort_by(|a, b| a.segment.cmp(&b.segment));
    let ids = verdicts.iter().map(|it| &it.segment);
    let exposed: Vec<_> = ids.filter(|id| at_risk.contains(*id)).collect();
    if let Some(first) = exposed.first() {
        let warning = format!(
            "Druid's kill task could delete {}, such as `{first}`, together with the folder of \
             another partition; to move them, write their time chunks again with `ovate write \
             --mode overwrite --query`",
            count(exposed.len(), "segment")
        );
        context.job.warn(warning).await;
    }

    context.warn_all(&unchecked_columns(&verdicts)).await;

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
    let status = |it: &Verdict| match at_risk.contains(&it.segment) {
        true => "at risk",
        false => "ok",
    };
    let columns = vec![
        ("segment", texts(&verdicts, |it| Some(it.segment.clone()))),
        ("rows", numbers(&verdicts, |it| it.rows)),
        ("status", texts(&verdicts, |it| Some(status(it).into()))),
    ];
    context.answer(columns).await?;
    let rows = verdicts.iter().filter_map(|it| it.rows).sum();
    let mut message = format!("Verified {} in {checked}: no faults", count(rows, "row"));
    if !exposed.is_empty() {
        message += &format!("; {} at risk", count(exposed.len(), "segment"));
    }
    Ok(Summary::new(message, rows))
}

/// The ids of the segments that Druid's kill task could delete together with another.
async fn at_risk_of_kill(
    context: &Context<'_>,
    datasource: &Datasource,
) -> Result<HashSet<String>> {
    let catalog = context.catalog().await?;
    let rows = catalog.segments(&datasource.name, datasource.interval, true);
    let rows = rows.await?;
    let rows: Vec<_> = rows.used.into_iter().chain(rows.unused).collect();
    Ok(segments_at_risk(&context.storage, &rows))
}

/// A warning for each column that some segment holds in a layout that cannot be decoded.
fn unchecked_columns(verdicts: &[Verdict]) -> Vec<String> {
    let names: BTreeSet<_> = verdicts.iter().flat_map(|it| &it.unchecked).collect();
    let warning = |name| {
        format!("column `{name}` is not verified: only its Druid extension can decode its layout")
    };
    names.into_iter().map(warning).collect()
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
        unchecked: Vec::new(),
        problem: Some(format!(
            "Druid does not serve it, as it is {}; write the chunk again, or mark it unused",
            it.reason
        )),
    });
    Ok(verdicts.collect())
}
