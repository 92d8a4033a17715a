//! What the operator of a cluster lets jobs reach: places, environment variables and options.
//!
//! The list of places travels with a job's options, and [`Storage`](crate::Storage)
//! applies it, on the coordinator and on every executor.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use ovate_common::options::Options;
use ovate_common::{Error, Result, same_name};
use serde_json::Value;

use crate::keys::allow::PLACES;
use crate::{Location, keys};

/// Whether jobs with these options are restricted by the `allow.*` lists.
pub fn is_restricted(options: &Options) -> bool {
    options.has_any(&keys::allow::SECTION)
}

/// Adds `more` to the allowed places, which also turns the restrictions on.
pub fn allow_places(options: &mut Options, more: impl IntoIterator<Item = String>) -> Result<()> {
    let places: Value = options.value(&PLACES).into_iter().chain(more).collect();
    options.set(&PLACES, places.to_string())
}

/// Refuses any option of a job that could bypass the access lists, or send the operator's
/// credentials to another server.
pub fn check_options(job: &Options, operator: &Options) -> Result<()> {
    let (keys, variables) = (
        operator.value(&keys::allow::OPTIONS),
        operator.value(&keys::allow::VARIABLES),
    );
    let is_listed = |name: &str| {
        let name = name.to_lowercase();
        keys.iter()
            .any(|key| match key.to_lowercase().strip_suffix('*') {
                Some(start) => name.starts_with(start),
                None => key.eq_ignore_ascii_case(&name),
            })
    };
    for (name, value) in job.pairs() {
        // A client on the coordinator's machine may send the operator's own values, from the
        // environment.
        let is_list = keys::allow::SECTION.contains(name);
        if operator.get(name) == Some(value) || (is_list && operator.list(name) == job.list(name)) {
            continue;
        }
        if is_list || !(job.job_may_set(name) || is_listed(name)) {
            return Err(Error::usage(format!(
                "on this cluster a job may not set `{name}`; leave it out, or ask the operator to \
                 add it to `allow.options`"
            )));
        }
    }
    for (name, provider) in job.providers() {
        let value = job.get(name).unwrap_or_default();
        let refused = match provider.as_str() {
            _ if operator.get(name) == Some(value) => None,
            it if same_name(it, "default") || same_name(it, "mapString") => None,
            it if same_name(it, "environment") => variables_in(value)
                .find(|variable| !variables.contains(variable))
                .map(|it| {
                    (
                        format!("the environment variable {it}"),
                        keys::allow::VARIABLES.name(),
                    )
                }),
            _ if is_listed(name) => None,
            other => Some((
                format!("the config provider `{other}`"),
                keys::allow::OPTIONS.name(),
            )),
        };
        if let Some((what, list)) = refused {
            return Err(Error::usage(format!(
                "option `{name}`: on this cluster a job may not use {what}; ask the operator, \
                 who decides that with `{list}`"
            )));
        }
    }
    Ok(())
}

fn variables_in(provider: &str) -> impl Iterator<Item = String> {
    let spec: Value = serde_json::from_str(provider).unwrap_or_default();
    let listed = spec["variables"].as_object().into_iter().flatten();
    let names = listed.map(|(_, name)| name).chain([&spec["variable"]]);
    let names: Vec<_> = names.filter_map(Value::as_str).map(str::to_owned).collect();
    names.into_iter()
}

/// The folders and URLs in and below which a job may read and write.
#[derive(Debug, Clone)]
pub struct Places(Vec<Location>);

impl Places {
    /// Parses the list, or returns `None` if everything is allowed. Fails if an entry is neither a
    /// URL nor an absolute path.
    pub fn of(options: &Options) -> Result<Option<Self>> {
        let parse = |place: &String| match place.starts_with('/') || place.contains(":/") {
            true => Location::parse(place, Path::new("/")).map(|it| resolve_links(&it)),
            false => Err(Error::usage(format!(
                "`{place}` is not an absolute path or a URL"
            ))),
        };
        let places: Result<_> = options.value(&PLACES).iter().map(parse).collect();
        let places = places.map_err(|error| error.at(format_args!("option `{PLACES}`")))?;
        Ok(is_restricted(options).then_some(Self(places)))
    }

    /// Fails unless `location` is in an allowed place. The error does not reveal whether it exists.
    pub fn check(&self, location: &Location) -> Result<()> {
        let real = resolve_links(location);
        let below = self.0.iter().find_map(|place| real.below(place));
        // A server may decode a key once more, or take a backslash for a slash.
        let has_parent_step = |below: &str| {
            let below = below.to_lowercase().replace("%2e", ".");
            let below = below.replace("%2f", "/").replace("%5c", "/");
            below.split(['/', '\\', ';']).any(|name| name == "..")
        };
        match below {
            Some(below) if !has_parent_step(below) => Ok(()),
            _ => Err(Error::usage(refusal(location))),
        }
    }
}

/// Returns the error message for a place that is not allowed.
pub fn refusal(place: impl Display) -> String {
    format!(
        "{place}: on this cluster a job may not reach this place; ask the operator to add it to \
         `{PLACES}`"
    )
}

/// Resolves the symlinks in a local path, whose last components need not exist.
fn resolve_links(location: &Location) -> Location {
    let real = location.as_path().and_then(|path| real_path(path, 0));
    let real = real.and_then(|path| Location::from_path(path).ok());
    real.unwrap_or_else(|| location.clone())
}

fn real_path(path: &Path, links_followed: usize) -> Option<PathBuf> {
    const MAX_LINKS: usize = 40;
    if let Ok(real) = path.canonicalize() {
        return Some(real);
    }
    let folder = real_path(path.parent()?, links_followed)?;
    match path.read_link() {
        // Writing to a broken link makes the file that it names.
        Ok(target) if links_followed < MAX_LINKS => {
            real_path(&folder.join(target), links_followed + 1)
        }
        _ => Some(folder.join(path.components().next_back()?)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(places: &str, place: &str) -> bool {
        let options = Options::from_pairs([(PLACES.name(), places)]).unwrap();
        let places = Places::of(&options).unwrap().unwrap();
        let location = Location::parse(place, Path::new("/")).unwrap();
        places.check(&location).is_ok()
    }

    #[test]
    fn a_place_covers_whole_names_below_it() {
        let places = "s3://logs/in, https://files.example/pub/";
        for (place, allowed) in [
            ("s3a://logs/in/a.csv", true),
            ("s3://logs/in", true),
            ("https://files.example/pub/a.csv?sig=1", true),
            ("s3://logs/inner", false),
            ("s3://logs/in/../out", false),
            ("s3://logs2/in/a.csv", false),
            ("http://files.example/pub/a.csv", false),
            ("https://files.example.other.example/pub/a", false),
            ("https://files.example@other.example/pub/a", false),
            ("https://files.example/pub/%2e%2e/a", false),
            ("https://files.example/pub/%252E%252e%252fa", false),
            ("https://files.example/pub/..%5Ca", false),
            ("/logs/in", false),
        ] {
            assert_eq!(allows(places, place), allowed, "{place}");
        }
        assert!(!allows("", "/a"));
    }

    #[cfg(unix)]
    #[test]
    fn a_link_counts_as_where_it_leads() {
        let root = tempfile::tempdir().unwrap();
        let path = |name: &str| root.path().join(name).display().to_string();
        std::fs::create_dir(path("open")).unwrap();
        std::fs::create_dir(path("shut")).unwrap();
        for (target, link) in [
            ("../shut", "open/out"),
            ("../shut/new", "open/broken"),
            ("open", "alias"),
        ] {
            std::os::unix::fs::symlink(target, path(link)).unwrap();
        }
        for (place, allowed) in [
            ("open/new/file", true),
            ("alias/file", true),
            ("open/out/file", false),
            ("open/broken", false),
            ("open/../shut", false),
            ("open/new/../../shut", false),
        ] {
            assert_eq!(allows(&path("alias"), &path(place)), allowed, "{place}");
        }
    }
}
