//! Finds the declared option that a user's spelling means.

use std::collections::HashMap;
use std::sync::LazyLock;

use super::declaration::Declaration;
use super::section::all_declarations;
use crate::{Error, Result, nearest};

/// Prefixes that Spark strips before it passes a setting to Hadoop or to a data source.
const SPARK_PREFIXES: [&str; 2] = ["spark.hadoop.", "spark.datasource."];

/// A name this few edits from a real option is a typo, even if an ignored pattern matches it.
const TYPO_DISTANCE: usize = 2;

static BY_FOLDED_NAME: LazyLock<HashMap<String, &'static Declaration>> = LazyLock::new(|| {
    plain_spellings()
        .map(|(spelling, declaration)| (fold(spelling), declaration))
        .collect()
});

/// The result of a lookup.
pub(super) struct Found {
    /// The declared name, with any `*` filled in.
    pub(super) name: String,
    pub(super) declaration: &'static Declaration,
}

/// Finds the option that `given` names, by its name, an alias or a pattern.
pub(super) fn find(given: &str) -> Option<Found> {
    let given = given.trim();
    let given = without_spark_prefix(given);
    if let Some(declaration) = find_plain(given) {
        return Some(Found {
            name: declaration.name.to_owned(),
            declaration,
        });
    }
    // Of the patterns that fit, the longest is the most specific.
    let (declaration, middle) = all_declarations()
        .filter_map(|declaration| Some((declaration, match_pattern(declaration.name, given)?)))
        .max_by_key(|(declaration, _)| declaration.name.len())?;
    let name = declaration.name.replace('*', middle);
    (!(declaration.is_ignored && is_typo(given))).then_some(Found { name, declaration })
}

/// Finds the option that `given` names, by its name or an alias. Patterns are not tried.
pub(super) fn find_plain(given: &str) -> Option<&'static Declaration> {
    BY_FOLDED_NAME.get(&fold(given)).copied()
}

/// Finds the option that `given` names, or fails with a suggestion of the nearest one.
pub(super) fn require(given: &str) -> Result<Found> {
    find(given).ok_or_else(|| {
        Error::usage(match suggest(given) {
            Some(name) => format!("unknown option `{given}`; did you mean `{name}`?"),
            None => format!("unknown option `{given}`; docs/options.md lists them all"),
        })
    })
}

/// The option that `given` most likely misspells, or names without its prefix.
pub(super) fn suggest(given: &str) -> Option<&'static str> {
    let given = without_spark_prefix(given);
    let names = || plain_spellings().map(|(spelling, _)| spelling);
    let leaf = |name: &'static str| name.rsplit('.').next().unwrap_or(name);
    let folded = fold(given);
    let given_leaf = fold(given.rsplit('.').next().unwrap_or(given));
    names()
        .map(|name| (strsim::damerau_levenshtein(&fold(name), &folded), name))
        .filter(|(distance, _)| *distance <= TYPO_DISTANCE)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, name)| name)
        .or_else(|| names().find(|name| folded.len() > 4 && fold(name).starts_with(&folded)))
        .or_else(|| {
            let same_leaf = names()
                .filter(|name| strsim::damerau_levenshtein(&fold(leaf(name)), &given_leaf) <= 1);
            same_leaf.min_by_key(|name| strsim::damerau_levenshtein(&fold(name), &folded))
        })
        .or_else(|| nearest(given, names()))
}

fn without_spark_prefix(given: &str) -> &str {
    let mut prefixes = SPARK_PREFIXES.into_iter();
    prefixes
        .find_map(|prefix| strip_prefix(given, prefix))
        .unwrap_or(given)
}

/// Whether `given` is within [`TYPO_DISTANCE`] of a real option.
///
/// Spark's keys do not count: those for other stores differ from S3's by only a letter or two.
fn is_typo(given: &str) -> bool {
    let folded = fold(given);
    BY_FOLDED_NAME
        .keys()
        .filter(|known| !known.starts_with("spark"))
        .any(|known| strsim::damerau_levenshtein(known, &folded) <= TYPO_DISTANCE)
}

fn plain_spellings() -> impl Iterator<Item = (&'static str, &'static Declaration)> {
    all_declarations()
        .filter(|declaration| !declaration.name.contains('*'))
        .flat_map(|declaration| {
            declaration
                .spellings()
                .map(move |spelling| (spelling, declaration))
        })
}

/// Drops letter case and separators, so that `metadata.dbType`, `metadataDbType` and
/// the environment's `METADATA_DBTYPE` are one name.
pub(super) fn fold(name: &str) -> String {
    name.chars()
        .filter(|letter| !matches!(letter, '.' | '_' | '-'))
        .map(|letter| letter.to_ascii_lowercase())
        .collect()
}

/// The text that the `*` of `pattern` stands for in `name`.
pub(super) fn match_pattern<'a>(pattern: &str, name: &'a str) -> Option<&'a str> {
    let (prefix, suffix) = pattern.split_once('*')?;
    let rest = strip_prefix(name, prefix)?;
    let (middle, end) = rest.split_at_checked(rest.len().checked_sub(suffix.len())?)?;
    (!middle.is_empty() && end.eq_ignore_ascii_case(suffix)).then_some(middle)
}

/// `str::strip_prefix`, in any letter case.
pub(super) fn strip_prefix<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}
