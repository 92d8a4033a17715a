//! Looks at every input once, for the schema and the splits.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use futures::{StreamExt, TryStreamExt, stream};
use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_datasource::spec::Input;
use ovate_storage::{Location, Storage};

use super::detect::Format;
use super::discover::Discovery;
use super::options::InputOptions;
use super::source::Source;
use super::union::Union;
use super::{InputSplit, Part, Survey, Surveyor, guarded, ipc, parquet, text};

/// A smaller split is not worth a task.
const SMALLEST_SPLIT_BYTES: u64 = 1 << 20;
const MOST_SURVEYS_AT_ONCE: usize = 32;

/// The columns of some files, and the splits that hold their rows.
#[derive(Debug, Clone)]
pub struct InputPlan {
    /// Every column of every file, nullable, in the order first seen.
    pub schema: SchemaRef,
    /// In the order of the rows.
    pub splits: Vec<InputSplit>,
    /// Every file that was found, those without rows too.
    pub files: Vec<Location>,
    /// What was guessed or left out.
    pub warnings: Vec<String>,
    pub(super) union: Union,
}

impl Default for InputPlan {
    fn default() -> Self {
        Self {
            schema: Arc::new(Schema::empty()),
            splits: Vec::new(),
            files: Vec::new(),
            warnings: Vec::new(),
            union: Union::default(),
        }
    }
}

impl InputPlan {
    /// Whether rows come from this file.
    pub fn reads(&self, file: &Location) -> bool {
        self.splits
            .iter()
            .any(|split| split.source.location == *file)
    }

    /// Whether every file keeps this string column as a dictionary, so that asking for
    /// `Dictionary(Int32, Utf8)` saves work instead of making more.
    pub fn is_dictionary_encoded(&self, column: &str) -> bool {
        let found = self.union.column(column);
        found.is_some_and(|column| column.dictionary_encoded)
    }
}

/// Plans the reading of files, folders, globs and URLs in about `wanted_splits` splits, or one
/// for each file if that is more. Relative paths start at `base`.
pub async fn plan(
    inputs: &[impl Clone + Into<Input>],
    base: &Path,
    options: &Options,
    storage: &Storage,
    wanted_splits: usize,
) -> Result<InputPlan> {
    let options = Arc::new(InputOptions::new(options)?);
    let mut discovery = Discovery {
        base,
        storage,
        any_extension: options.format.is_some(),
        warnings: Vec::new(),
    };
    let inputs: Vec<Input> = inputs.iter().cloned().map(Into::into).collect();
    let sources = discovery.expand_all(&inputs).await?;
    let Some(first_name) = sources.first().map(|source| source.name.clone()) else {
        return Err(Error::usage("no input was given"));
    };
    let mut seen = HashSet::new();
    if let Some(Source { name, .. }) = sources.iter().find(|source| !seen.insert(&source.name)) {
        let warning =
            format!("{name}: the inputs name it more than once, so its rows are repeated");
        discovery.warnings.push(warning);
    }
    let total_bytes = sources
        .iter()
        .map(|source| source.size)
        .fold(0, u64::saturating_add);
    let split_bytes = total_bytes.div_ceil(wanted_splits.max(1) as u64);
    let files = sources.iter().map(|it| it.location.clone()).collect();
    let storage = storage.clone();
    let mut surveys = stream::iter(sources)
        .map(move |source| {
            survey_in_background(Surveyor {
                pieces: source
                    .size
                    .div_ceil(split_bytes.max(SMALLEST_SPLIT_BYTES))
                    .max(1),
                source,
                options: options.clone(),
                storage: storage.clone(),
            })
        })
        .buffered(wanted_splits.clamp(1, MOST_SURVEYS_AT_ONCE))
        .boxed();

    let (mut union, mut splits, mut warnings) = (Union::default(), Vec::new(), discovery.warnings);
    let mut file_index = 0;
    while let Some((source, mut survey)) = surveys.try_next().await? {
        adopt_known_names(&mut survey, &union);
        warnings.extend(
            survey
                .warnings
                .iter()
                .map(|text| format!("{}: {text}", source.name)),
        );
        union.add(&source.name, survey.columns)?;
        splits.extend(survey.pieces.into_iter().map(|piece| InputSplit {
            file_index,
            source: source.clone(),
            piece,
        }));
        file_index += 1;
    }
    let schema = union.schema(|column| &column.natural);
    if schema.fields().is_empty() {
        return Err(
            Error::failed("the input is empty: it has no columns and no rows").at(first_name),
        );
    }
    warnings.extend(union.columns().filter_map(|column| column.note.clone()));
    Ok(InputPlan {
        files,
        schema,
        splits,
        warnings,
        union,
    })
}

async fn survey_in_background(mut file: Surveyor) -> Result<(Source, Survey)> {
    let task = tokio::task::spawn_blocking(move || {
        let survey = guarded(&file.source.name.clone(), || survey(&mut file))?;
        Ok((file.source, survey))
    });
    task.await.map_err(Error::failed_from)?
}

fn survey(file: &mut Surveyor) -> Result<Survey> {
    let head = file.source.sniff(&file.storage)?;
    if head.is_empty() {
        return Ok(Survey {
            columns: Vec::new(),
            pieces: Vec::new(),
            warnings: vec!["the file is empty".to_owned()],
        });
    }
    match Format::detect(file.options.format, &file.source.name, &head)? {
        Format::Parquet => parquet::survey(file),
        Format::Arrow => ipc::survey(file),
        format => text::survey(file, format, &head),
    }
}

/// One file's header may say `City` where an earlier one says `city`.
fn adopt_known_names(survey: &mut Survey, union: &Union) {
    let headers = survey
        .pieces
        .iter_mut()
        .filter_map(|piece| match &mut piece.part {
            Part::Text(part) => part.header_mut(),
            _ => None,
        });
    for header in headers {
        for index in 0..header.len() {
            let known = union
                .column_like(&header[index])
                .map(|column| column.name());
            let Some(known) = known.filter(|known| !header.contains(known)) else {
                continue;
            };
            let old = std::mem::replace(&mut header[index], known.clone());
            if let Some(column) = survey
                .columns
                .iter_mut()
                .find(|column| *column.name() == old)
            {
                column.rename(known);
            }
        }
    }
}
