//! Finds the input column that a name in a spec means.

use arrow::datatypes::{Field, Schema};

use crate::{Error, Result};

/// The column of that name, else the only one that differs in case, spaces or underscores and
/// that `may_substitute` accepts.
pub(super) fn find_column<'a>(
    input: &'a Schema,
    name: &str,
    may_substitute: impl Fn(&str) -> bool,
) -> Result<Option<&'a Field>> {
    let matching = |same: &dyn Fn(&str) -> bool| -> Vec<&Field> {
        let fields = input.fields().iter().map(AsRef::as_ref);
        fields.filter(|field: &&Field| same(field.name())).collect()
    };
    let mut found = matching(&|other| other == name);
    if found.is_empty() {
        let wanted = simplified(name);
        found = matching(&|other| simplified(other) == wanted && may_substitute(other));
    }
    match found[..] {
        [] => Ok(None),
        [field] => Ok(Some(field)),
        [first, second, ..] => Err(Error::invalid(format!(
            "`{name}` could be the input's `{}` or its `{}`; give the columns distinct names, and \
             spell one exactly",
            first.name(),
            second.name()
        ))),
    }
}

/// `Order Date` and `order_date` are one name; `_time` and `time` are not.
fn simplified(name: &str) -> String {
    let name = name.trim();
    let words = name.trim_start_matches('_');
    let letters = words.chars().filter(|c| !c.is_whitespace() && *c != '_');
    let prefix = name[..name.len() - words.len()].chars();
    prefix.chain(letters.flat_map(char::to_lowercase)).collect()
}

/// The nearest of `known` as a question, or else the first few of them.
pub(super) fn suggest<'a>(name: &str, known: impl Iterator<Item = &'a String> + Clone) -> String {
    const LISTED: usize = 20;
    let likeness =
        |other: &str| strsim::normalized_damerau_levenshtein(&simplified(name), &simplified(other));
    let scored = known.clone().map(|other| (likeness(other), other));
    if let Some((0.6.., nearest)) = scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        return format!("did you mean `{nearest}`?");
    }
    let mut names: Vec<_> = known.map(|other| format!("`{other}`")).collect();
    if names.len() > LISTED {
        names.splice(LISTED.., ["…".to_owned()]);
    }
    format!("there are: {}", names.join(", "))
}
