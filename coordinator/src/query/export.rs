//! Has the executors write a result into a folder, and names their files once all are whole.

use std::sync::Arc;

use datafusion::physical_plan::ExecutionPlan;
use ovate_common::{Error, Mode, Result, Summary};
use ovate_executor::operators::{Export, ExportedFile, Operation};
use ovate_formats::keys;
use ovate_formats::output::{BatchWriter, OutputFile, OutputFormat};
use ovate_storage::Location;
use uuid::Uuid;

use crate::context::{self, Context};
use crate::external::delta;
use crate::words::count;

pub(super) async fn run(
    context: &Context<'_>,
    plan: Arc<dyn ExecutionPlan>,
    export: &ovate_proto::Export,
) -> Result<Summary> {
    let folder = context.location(&export.folder)?;
    let format: OutputFormat = export.format.parse()?;
    let Some(replaced) = files_to_replace(context, &folder, context::mode(export.mode)?).await?
    else {
        return Ok(Summary::new(format!("Left {folder} as it is"), 0));
    };
    let id = &Uuid::new_v4().simple().to_string()[..12];
    // Readers of such folders pass over names that start with an underscore.
    let prefix = format!("_unfinished-{id}-");
    let final_name = |n: usize| folder.join(&format!("part-{n:05}-{id}.{}", format.extension()));

    let may_differ = folder.as_path().is_some() && context.engine.backend.probes_local_folders();
    let witness = may_differ.then(|| folder.join(&format!("{prefix}witness")));
    if let Some(witness) = &witness {
        context.storage.upload(witness).await?.finish().await?;
    }

    let schema = plan.schema();
    let operation = Operation::Export(Export {
        folder: folder.clone(),
        witness,
        prefix: prefix.clone(),
        schema: Arc::clone(&schema),
        format,
        escape_formulas: context.options.value(&keys::ESCAPE_FORMULAS),
    });
    let written = context.gather::<ExportedFile>(context.nodes().on(plan, operation));
    let named = async {
        let files = context.job.unless_cancelled(written).await?;
        context.job.may_commit().await?;
        for (n, file) in files.iter().enumerate() {
            context
                .storage
                .rename(&file.location, &final_name(n))
                .await?;
        }
        if files.is_empty() {
            // The columns are part of the answer, even without rows.
            let mut file = OutputFile::create(&final_name(0), &context.storage)?;
            BatchWriter::new(format, schema, file.sink()?, true)?.finish()?;
            file.commit().await?;
        }
        Ok::<_, Error>(files)
    };
    let named = named.await;

    context.engine.backend.settle().await;
    let leftover = if named.is_ok() { &prefix } else { id };
    for file in context.storage.list(&folder).await.unwrap_or_default() {
        if file.location.file_name().contains(leftover) {
            let _ = context.storage.delete_file(&file.location).await;
        }
    }
    let files = named?;
    for old in &replaced {
        context.storage.delete_file(old).await?;
    }
    let rows = files.iter().map(|file| file.rows).sum();
    let (shown_rows, shown_files) = (count(rows, "row"), count(files.len().max(1), "file"));
    let message = format!("Exported {shown_rows} as {shown_files} to {folder}");
    Ok(Summary::new(message, rows))
}

/// `None` if there is nothing to do. An overwrite takes only an earlier export: the folder of
/// a mistyped path may hold anything, segments included.
async fn files_to_replace(
    context: &Context<'_>,
    folder: &Location,
    mode: Mode,
) -> Result<Option<Vec<Location>>> {
    let present = context.storage.list(folder).await?;
    let log = folder.join("_delta_log");
    if mode != Mode::Ignore && present.iter().any(|it| it.location.below(&log).is_some()) {
        let refusal =
            "this is a Delta table, which would not see loose files; add `--format delta`";
        return Err(Error::failed(refusal).at(folder));
    }
    if mode != Mode::Ignore {
        delta::refuse_inside_a_table(context, folder).await?;
    }
    let present = present.into_iter().map(|it| it.location);
    let present: Vec<_> = present
        .filter(|it| !it.file_name().starts_with(['_', '.']))
        .collect();
    let is_part = |file: &Location| {
        *file == folder.join(file.file_name()) && file.file_name().starts_with("part-")
    };
    let refusal = match mode {
        _ if present.is_empty() => return Ok(Some(present)),
        Mode::Append => return Ok(Some(Vec::new())),
        Mode::Ignore => return Ok(None),
        Mode::ErrorIfExists => {
            "the folder has files already; use `--mode overwrite`, `--mode append` or another folder".into()
        }
        Mode::Overwrite => match present.iter().find(|file| !is_part(file)) {
            None => return Ok(Some(present)),
            Some(other) => format!(
                "an overwrite replaces only the `part-` files of an export, and the folder also \
                 holds {other}; move that away, or name another folder"
            ),
        },
    };
    Err(Error::failed(refusal).at(folder))
}
