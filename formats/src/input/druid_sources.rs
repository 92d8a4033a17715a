//! Finds the files that Druid's input sources would read, where their rules are not a shell's.

use std::collections::HashSet;

use glob::{MatchOptions, Pattern};
use ovate_common::{Error, Result};
use ovate_datasource::spec::{Input, Selection};
use ovate_storage::Location;

use super::discover::{Discovery, Listed, split_glob, tables_among};
use super::listing::Extent;
use super::source::Source;

/// Unlike a shell's, Druid's wildcards match a leading dot.
const AS_DRUID_DOES: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: false,
};

impl Discovery<'_> {
    /// The files of all inputs, in the inputs' order.
    pub(super) async fn expand_all(&mut self, inputs: &[Input]) -> Result<Vec<Source>> {
        let (mut sources, mut from_hadoop) = (Vec::new(), HashSet::new());
        for Input { name, selection } in inputs {
            sources.extend(match selection {
                Selection::Pattern => self.expand(name).await?,
                Selection::Object => self.expand_object(name).await?,
                Selection::Prefix { name_glob } => self.expand_prefix(name, name_glob).await?,
                Selection::BaseDir { files } => self.expand_base_dir(name, files).await?,
                // Druid reads a file once, however many of its `paths` match it.
                Selection::Hadoop => {
                    let mut found = self.expand_hadoop(name).await?;
                    found.retain(|source| from_hadoop.insert(source.location.clone()));
                    found
                }
            });
        }
        Ok(sources)
    }

    async fn expand_object(&mut self, name: &str) -> Result<Vec<Source>> {
        let location = Location::parse(name, self.base)?;
        if split_glob(name, self.base).1.is_some()
            && let Some(file) = self.storage.head(&location).await?
        {
            return Ok(vec![Source::new(location, file.bytes)]);
        }
        self.expand(name).await
    }

    async fn expand_prefix(&mut self, name: &str, name_glob: &str) -> Result<Vec<Source>> {
        let prefix = Location::parse(name, self.base)?;
        let folder = prefix.parent().filter(|_| !prefix.is_folder());
        let folder = folder.unwrap_or_else(|| prefix.clone());
        let listed = self.list(&folder, Extent::Prefix(&prefix)).await?;
        let tables = tables_among(&listed, &folder);
        let mut files =
            self.matching(listed, &format!("**/{name_glob}"), &prefix, AS_DRUID_DOES)?;
        files.retain(|(_, file)| holds_rows(file));
        self.checked(files, &tables, &folder, &prefix).await
    }

    async fn expand_base_dir(&mut self, name: &str, named: &[Location]) -> Result<Vec<Source>> {
        let (folder, filter) = name.rsplit_once("/**/").unwrap_or((name, "*"));
        let folder = Location::parse(&format!("{folder}/"), self.base)?;
        let pattern = format!("**/{filter}");
        let shown = folder.join(&pattern);
        let listed = self.list(&folder, Extent::All).await?;
        let tables = tables_among(&listed, &folder);
        let files = self.matching(listed, &pattern, &shown, AS_DRUID_DOES);
        let mut files = files.map_err(|error| error.at(&shown))?;
        files.retain(|(_, file)| holds_rows(file));

        let names: HashSet<_> = named.iter().map(Location::file_name).collect();
        let named: HashSet<_> = named.iter().collect();
        let (left_out, files): (Vec<_>, Vec<_>) = files
            .into_iter()
            .partition(|(_, file)| names.contains(file.location.file_name()));
        if let Some((path, _)) = left_out
            .iter()
            .find(|(_, it)| !named.contains(&it.location))
        {
            self.warnings.push(format!(
                "{folder}: as in Druid, a file with the name of one in the spec's `files` is left \
                 out of `baseDir`, such as `{path}`; add it to `files` to read it"
            ));
        }
        if files.is_empty() && !named.is_empty() {
            return Ok(Vec::new());
        }
        self.checked(files, &tables, &folder, &shown).await
    }

    async fn expand_hadoop(&mut self, name: &str) -> Result<Vec<Source>> {
        let (folder, pattern) = split_glob(name, self.base);
        let folder = Location::parse(folder, self.base)?;
        self.storage.check_allowed(&folder)?;
        let is_file = match folder.as_path() {
            _ if pattern.is_some() || folder.is_folder() => false,
            Some(path) => !path.is_dir(),
            None => self.storage.head(&folder).await?.is_some(),
        };
        if is_file {
            return self.expand(name).await;
        }
        let listed = self.list(&folder, Extent::All).await?;
        let tables = tables_among(&listed, &folder);
        let shown = pattern.map_or(folder.clone(), |pattern| folder.join(pattern));
        let (files, deeper) = one_level(listed, pattern).map_err(|error| error.at(&shown))?;
        if let Some(path) = deeper {
            let advice = format!(
                "as in Druid, files in subfolders are left out, such as `{path}`; add `/*` to the \
                 path to read them"
            );
            if files.is_empty() {
                return Err(Error::failed(advice).at(shown));
            }
            self.warnings.push(format!("{shown}: {advice}"));
        }
        self.checked(files, &tables, &folder, &shown).await
    }
}

/// Hadoop's listing: the files that `pattern` matches, and those directly in the folders that it
/// matches, except names that start with `_` or `.`. Also returns one file that lies deeper.
fn one_level(listed: Vec<Listed>, pattern: Option<&str>) -> Result<(Vec<Listed>, Option<String>)> {
    let pattern = pattern.map(|pattern| pattern.trim_end_matches('/'));
    let depth = pattern.map_or(0, |pattern| pattern.split('/').count());
    let pattern = pattern
        .map(Pattern::new)
        .transpose()
        .map_err(Error::usage_from)?;
    let (mut files, mut deeper) = (Vec::new(), None);
    for (path, file) in listed {
        let names = Vec::from_iter(path.split('/'));
        let Some(matched) = names.get(..depth) else {
            continue;
        };
        let matches = |pattern: &Pattern| pattern.matches_with(&matched.join("/"), AS_DRUID_DOES);
        let mut from_match = names[depth.saturating_sub(1)..].iter();
        let is_hidden = from_match.any(|name| name.starts_with(['_', '.']));
        if is_hidden || file.size == 0 || !pattern.as_ref().is_none_or(matches) {
            continue;
        }
        if names.len() > depth + 1 {
            deeper = deeper.or(Some(path));
        } else {
            files.push((path, file));
        }
    }
    Ok((files, deeper))
}

/// Whether a listed file can hold rows. Druid skips empty files. It tries to parse the markers and
/// checksums that Hadoop, Spark and macOS leave, and finds no rows in them.
fn holds_rows(file: &Source) -> bool {
    let name = file.location.file_name();
    let is_marker = matches!(
        name,
        "_SUCCESS" | "_metadata" | "_common_metadata" | ".DS_Store"
    ) || ["._", "_started_", "_committed_"]
        .iter()
        .any(|it| name.starts_with(it))
        || (name.starts_with('.') && name.ends_with(".crc"));
    file.size > 0 && !is_marker
}
