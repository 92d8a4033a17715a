//! Lists input folders without the files of unfinished exports.

use ovate_common::{Error, Result};
use ovate_storage::Location;

use super::discover::{Discovery, Listed, list_local};
use super::source::Source;
use crate::output::folder::view::{self, FolderView};

/// Which of a folder's files to list.
#[derive(Clone, Copy)]
pub(super) enum Extent<'a> {
    /// Every file, at any depth.
    All,
    /// At least the files that are up to this many folders deep.
    Depth(usize),
    /// The files whose path begins with this text.
    Prefix(&'a Location),
}

impl Discovery<'_> {
    /// Lists `folder`, and warns of the exports there that have not ended. Fails if it holds
    /// nothing but their files.
    pub(super) async fn list(
        &mut self,
        folder: &Location,
        extent: Extent<'_>,
    ) -> Result<Vec<Listed>> {
        let (files, warnings) = match extent {
            // The commit markers are beside the parts, and outside this prefix.
            Extent::Prefix(prefix) if view::selects_parts(prefix) => {
                let (mut files, warnings) = self.list_finished(folder, Extent::All).await?;
                files.retain(|(_, file)| file.location.key().starts_with(prefix.key()));
                (files, warnings)
            }
            _ => self.list_finished(folder, extent).await?,
        };
        if let Some(warning) = warnings.first().filter(|_| files.is_empty()) {
            return Err(Error::failed(format!("{warning}; no other file is there")));
        }
        self.warnings.extend(warnings);
        Ok(files)
    }

    /// Lists until it has a listing that no commit cut through. Also returns warnings.
    async fn list_finished(
        &self,
        folder: &Location,
        extent: Extent<'_>,
    ) -> Result<(Vec<Listed>, Vec<String>)> {
        let mut earlier: Option<(Vec<Listed>, FolderView)> = None;
        for _ in 0..view::LISTING_ATTEMPTS {
            let mut listed = self.list_once(folder, extent).await?;
            let locations: Vec<_> = listed.iter().map(|it| it.1.location.clone()).collect();
            let Some(view) = FolderView::of(self.storage, &locations).await? else {
                continue;
            };
            listed.retain(|(_, source)| view.files.contains(&source.location));
            match earlier {
                Some((files, seen)) if seen.is_confirmed_by(&view) => {
                    return Ok((files, seen.warnings));
                }
                _ if !view.has_exports() => return Ok((listed, view.warnings)),
                _ => earlier = Some((listed, view)),
            }
        }
        Err(view::keeps_changing(folder))
    }

    async fn list_once(&self, folder: &Location, extent: Extent<'_>) -> Result<Vec<Listed>> {
        let files = match (folder.as_path(), extent) {
            (_, Extent::Prefix(prefix)) => self.storage.list_prefix(prefix).await?,
            (None, _) => self.storage.list(folder).await?,
            (Some(path), _) => {
                self.storage.check_allowed(folder)?;
                let depth = match extent {
                    Extent::Depth(depth) => Some(depth),
                    _ => None,
                };
                return list_local(path, depth).map_err(|error| error.at(folder));
            }
        };
        let files = files.into_iter().map(|file| {
            let relative = file.location.below(folder).unwrap_or_default().to_owned();
            (relative, Source::new(file.location, file.bytes))
        });
        Ok(files.collect())
    }
}
