//! Spells names and values so that they stay names and values.

/// A quoted identifier. Backticks quote in every `sql_mode`.
pub(crate) fn name(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

/// Quoted identifiers with commas between.
pub(crate) fn names<T: AsRef<str>>(names: impl IntoIterator<Item = T>) -> String {
    let quoted: Vec<_> = names.into_iter().map(|it| name(it.as_ref())).collect();
    quoted.join(", ")
}

/// A string literal. It ends where it should even in a session without backslash escapes.
pub(crate) fn text(text: &str) -> String {
    format!("'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
}

/// A binary string literal.
pub(crate) fn bytes(bytes: &[u8]) -> String {
    let mut literal = "X'".to_owned();
    push_hex(bytes, &mut literal);
    literal + "'"
}

pub(crate) fn push_hex(bytes: &[u8], out: &mut String) {
    let nibbles = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    out.extend(nibbles.map(|it| char::from(b"0123456789ABCDEF"[usize::from(it)])));
}

/// The names in a user's list. Backticks protect separators and spaces.
pub(crate) fn split_names(list: &str, separator: char) -> Vec<String> {
    let mut quoted = false;
    let parts = list.split(|letter| {
        quoted ^= letter == '`';
        letter == separator && !quoted
    });
    let unquote = |part: &str| match part.strip_prefix('`').and_then(|it| it.strip_suffix('`')) {
        Some(inner) => inner.replace("``", "`"),
        None => part.to_owned(),
    };
    let parts = parts.map(str::trim).filter(|part| !part.is_empty());
    parts.map(unquote).collect()
}

/// Where `wanted` is among a table's `columns`, whose names have no letter case to the server.
pub(crate) fn find_column<'a>(
    wanted: &str,
    columns: impl Iterator<Item = &'a str> + Clone,
) -> ovate_common::Result<usize> {
    let folded = wanted.to_lowercase();
    let found = columns.clone().position(|it| it.to_lowercase() == folded);
    found.ok_or_else(|| {
        let hint = ovate_common::nearest(wanted, columns)
            .map_or_else(String::new, |it| format!("; did you mean `{it}`?"));
        ovate_common::Error::usage(format!("there is no column `{wanted}`{hint}"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splits_only_outside_of_backticks() {
        let names = split_names(" a , `b, c`,` d``e `,", ',');
        assert_eq!(names, ["a", "b, c", " d`e "]);
        assert_eq!(split_names("db.`v1.2`", '.'), ["db", "v1.2"]);
    }
}
