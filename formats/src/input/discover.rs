//! Turns files, folders, globs and URLs into a list of files.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};
use ovate_common::{Error, Result};
use ovate_storage::{Location, Storage};

use super::detect::{extension, looks_like_data_file};
use super::listing::Extent;
use super::source::Source;
use super::table::{LOG_FOLDER, table_around};
use crate::output::folder::view::refuse_unfinished_file;

const WILDCARDS: [char; 3] = ['*', '?', '['];
const AS_A_SHELL_DOES: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

/// A file under a folder, and its path from there, with `/` between the names.
pub(super) type Listed = (String, Source);

pub(super) struct Discovery<'a> {
    pub(super) base: &'a Path,
    pub(super) storage: &'a Storage,
    /// With a stated format, a file's extension does not matter.
    pub(super) any_extension: bool,
    pub(super) warnings: Vec<String>,
}

impl Discovery<'_> {
    /// The files that one input names, in name order.
    pub(super) async fn expand(&mut self, input: &str) -> Result<Vec<Source>> {
        let (folder, pattern) = split_glob(input, self.base);
        let location = Location::parse(folder, self.base)?;
        self.storage.check_allowed(&location)?;
        let listed = match location.as_path() {
            Some(path) if pattern.is_none() && !path.is_dir() => {
                refuse_unfinished_file(&location)?;
                let file = local_file(path).map_err(|error| error.at(&location))?;
                if let Some(table) = self.table_holding(&[&file], &[]).await? {
                    let warning = format!(
                        "{table} is a Delta table, and its files are read without its log, \
                         deleted rows included; name the folder to read the table"
                    );
                    if !self.warnings.contains(&warning) {
                        self.warnings.push(warning);
                    }
                }
                return Ok(vec![file]);
            }
            Some(_) => {
                let depth = pattern.filter(|pattern| !pattern.contains("**"));
                let depth = depth.map(|pattern| pattern.split('/').count());
                self.list(&location, depth.map_or(Extent::All, Extent::Depth))
                    .await?
            }
            None if pattern.is_none() && !location.is_folder() => {
                match self.storage.head(&location).await? {
                    Some(file) => return Ok(vec![Source::new(location, file.bytes)]),
                    None if is_web(input) => Vec::new(),
                    None => self.list(&location, Extent::All).await?,
                }
            }
            None => self.list(&location, Extent::All).await?,
        };
        let shown = pattern.map_or(location.clone(), |pattern| location.join(pattern));
        let tables = tables_among(&listed, &location);
        let files = match pattern {
            Some(pattern) => self.matching(listed, pattern, &shown, AS_A_SHELL_DOES),
            None => match tables.first() {
                Some(table) => Err(not_loose(table)),
                None => self.data_files(listed, &location),
            },
        };
        let files = files.map_err(|error| error.at(&shown))?;
        self.checked(files, &tables, &location, &shown).await
    }

    /// Sorts the files chosen in `location`. Fails if there are none, or if any is out of the
    /// job's reach or part of a Delta table.
    pub(super) async fn checked(
        &mut self,
        mut files: Vec<Listed>,
        tables: &[Location],
        location: &Location,
        shown: &Location,
    ) -> Result<Vec<Source>> {
        if files.is_empty() {
            return Err(Error::failed("no data file is there").at(shown));
        }
        // A link may lead out of the folder.
        for (_, source) in &files {
            self.storage.check_allowed(&source.location)?;
        }
        files.sort_by(|a, b| a.0.cmp(&b.0));
        let sources: Vec<_> = files.iter().map(|(_, source)| source).collect();
        let table = match self.table_holding(&sources, tables).await? {
            None if location.as_path().is_none() => table_around(location, self.storage).await?,
            found => found,
        };
        if let Some(table) = table {
            return Err(not_loose(&table).at(shown));
        }
        self.warnings.extend(partition_warning(&files, location));
        Ok(files.into_iter().map(|(_, source)| source).collect())
    }

    /// The Delta table that any of the Parquet `files` is part of: a `listed` or a local one.
    async fn table_holding(
        &self,
        files: &[&Source],
        listed: &[Location],
    ) -> Result<Option<Location>> {
        let files = files.iter().map(|file| &file.location);
        let files =
            files.filter(|it| it.key().ends_with(".parquet") && !it.key().contains(LOG_FOLDER));
        let folders: BTreeSet<_> = files.filter_map(Location::parent).collect();
        for folder in folders {
            let table = match folder.as_path() {
                Some(_) => table_around(&folder, self.storage).await?,
                None => listed.iter().find(|it| folder.below(it).is_some()).cloned(),
            };
            if table.is_some() {
                return Ok(table);
            }
        }
        Ok(None)
    }

    pub(super) fn matching(
        &mut self,
        files: Vec<Listed>,
        pattern: &str,
        shown: &Location,
        rules: MatchOptions,
    ) -> Result<Vec<Listed>> {
        let pattern = Pattern::new(pattern).map_err(Error::usage_from)?;
        let (found, others): (Vec<_>, Vec<_>) = files
            .into_iter()
            .partition(|(path, _)| pattern.matches_with(path, rules));
        let any_case = MatchOptions {
            case_sensitive: false,
            ..rules
        };
        if let Some((path, _)) = others
            .iter()
            .find(|(path, _)| pattern.matches_with(path, any_case))
        {
            let advice = format!("left out names in another letter case, such as `{path}`");
            if found.is_empty() {
                return Err(Error::failed(advice));
            }
            self.warnings.push(format!("{shown}: {advice}"));
        }
        Ok(found)
    }

    /// Leaves out what Hadoop and Spark hide, such as `_SUCCESS`, and what is plainly not data.
    fn data_files(&mut self, mut files: Vec<Listed>, folder: &Location) -> Result<Vec<Listed>> {
        let is_hidden =
            |name: &str| name.starts_with('.') || (name.starts_with('_') && !name.contains('='));
        let hidden = files.extract_if(.., |(path, _)| path.split('/').any(is_hidden));
        let hidden: Vec<_> = hidden.collect();
        // Names with a dot in front are other programs' copies and checksums.
        let could_be_meant = |path: &str| {
            looks_like_data_file(path) && !path.split('/').any(|name| name.starts_with('.'))
        };
        if let Some((path, _)) = hidden.iter().find(|(path, _)| could_be_meant(path)) {
            self.warnings.push(format!(
                "{folder}: left out names that start with `_`, such as `{path}`; a glob takes them in"
            ));
        }
        let (data, others): (Vec<_>, Vec<_>) = files.into_iter().partition(|(path, _)| {
            self.any_extension || extension(path).is_none() || looks_like_data_file(path)
        });
        if let Some((first, _)) = others.first() {
            let advice = format!(
                "left out {} with no data file's extension, such as `{first}`; a glob or \
                 `input.format` takes them in",
                if others.len() == 1 {
                    "a file".to_owned()
                } else {
                    format!("{} files", others.len())
                }
            );
            if data.is_empty() {
                return Err(Error::failed(advice));
            }
            self.warnings.push(format!("{folder}: {advice}"));
        }
        Ok(data)
    }
}

/// The Delta tables whose logs are among the files of `folder`.
pub(super) fn tables_among(files: &[Listed], folder: &Location) -> Vec<Location> {
    let tables = files.iter().filter_map(|(path, _)| {
        let (above, _) = path.split_once(&format!("{LOG_FOLDER}/"))?;
        (above.is_empty() || above.ends_with('/')).then(|| folder.join(above))
    });
    Vec::from_iter(tables.collect::<BTreeSet<_>>())
}

fn not_loose(table: &Location) -> Error {
    Error::failed(format!(
        "this takes files of the Delta table {table}, where they may hold deleted rows; name that \
         folder itself, with its closing `/`, and pick rows with SQL's `WHERE`"
    ))
}

pub(super) fn is_web(input: &str) -> bool {
    input.starts_with("http://") || input.starts_with("https://")
}

/// The folder before the first wildcard, and the pattern after it. A local name that exists is
/// never a pattern, whatever brackets it has.
pub(super) fn split_glob<'a>(input: &'a str, base: &Path) -> (&'a str, Option<&'a str>) {
    let mut start = 0;
    for name in input.split('/') {
        let end = start + name.len();
        if name.contains(WILDCARDS) && !is_web(input) && !base.join(&input[..end]).exists() {
            let folder = if start == 0 { "." } else { &input[..start] };
            return (folder, Some(&input[start..]));
        }
        start = end + 1;
    }
    (input, None)
}

fn local_file(path: &Path) -> Result<Source> {
    match path.metadata() {
        Ok(file) if file.is_file() => Ok(Source::new(Location::from_path(path)?, file.len())),
        Ok(_) => Err(Error::failed(
            "not a regular file; pipe it to standard input, and give `-`",
        )),
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            Err(Error::failed("no such file or folder"))
        }
        Err(error) => Err(error.into()),
    }
}

/// The files under `root`, to some depth. Links are followed, but not in a circle.
pub(super) fn list_local(root: &Path, depth: Option<usize>) -> Result<Vec<Listed>> {
    let mut files = Vec::new();
    let mut folders: Vec<(String, Vec<PathBuf>)> =
        vec![(String::new(), vec![root.canonicalize()?])];
    while let Some((prefix, trail)) = folders.pop() {
        for entry in root.join(&prefix).read_dir()? {
            let path = entry?.path();
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let relative = format!("{prefix}{name}");
            if !path.is_dir() {
                // A broken link fails when it is opened, if it is wanted.
                let size = path.metadata().map_or(u64::MAX, |file| file.len());
                files.push((relative, Source::new(Location::from_path(&path)?, size)));
            } else if depth.is_none_or(|depth| trail.len() < depth) {
                let real = path.canonicalize()?;
                if !trail.contains(&real) {
                    folders.push((relative + "/", [&trail[..], &[real]].concat()));
                }
            }
        }
    }
    Ok(files)
}

fn partition_warning(files: &[Listed], folder: &Location) -> Option<String> {
    let folders = files
        .iter()
        .filter_map(|(path, _)| Some(path.rsplit_once('/')?.0));
    let partition = folders
        .flat_map(|path| path.split('/'))
        .find(|name| name.contains('='))?;
    Some(format!(
        "{folder}: values in folder names, such as `{partition}`, are not read as columns"
    ))
}
