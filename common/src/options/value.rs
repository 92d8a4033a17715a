//! The types that option values are read as.
//!
//! | Key | [`Options::value`](super::Options::value) returns |
//! |---|---|
//! | `Key<bool>`, `Key<u64>`, `Key<u16>` | that type |
//! | `Key<Text>` | `&str` |
//! | `Key<Seconds>`, `Key<Millis>` | `Duration` |
//! | `Key<Limit>` | `Option<u64>` |
//! | `Key<List>` | `Vec<String>` |
//! | `Key<Option<T>>`, which has no default | an `Option` of what `Key<T>` returns |

use std::time::Duration;

/// The type of an option that is read as `&str`.
pub enum Text {}

/// The type of an option in seconds, which is read as a [`Duration`].
pub enum Seconds {}

/// The type of an option in milliseconds, which is read as a [`Duration`].
pub enum Millis {}

/// The type of an option that is read as a number, or as `None` for no limit.
pub enum Limit {}

/// The type of an option that is read as a list of names.
pub enum List {}

/// The type of a family of options, such as `plugin.*`.
///
/// It has no single value: see [`Options::matching`](super::Options::matching) and
/// [`Key::name_for`](super::Key::name_for).
pub enum Pattern {}

/// How the value of a `Key<Self>` is read.
pub trait ValueType {
    /// What a read returns.
    type Value<'a>;

    /// Converts the option's text. It was validated when it was set, so this cannot fail.
    ///
    /// `text` is `None` if the option is not given and has no default.
    fn read(text: Option<&str>) -> Self::Value<'_>;
}

impl<T: ValueType> ValueType for Option<T> {
    type Value<'a> = Option<T::Value<'a>>;

    fn read(text: Option<&str>) -> Self::Value<'_> {
        text.map(|text| T::read(Some(text)))
    }
}

impl ValueType for Text {
    type Value<'a> = &'a str;

    fn read(text: Option<&str>) -> &str {
        text.unwrap_or_default()
    }
}

impl ValueType for bool {
    type Value<'a> = bool;

    fn read(text: Option<&str>) -> bool {
        text == Some("true")
    }
}

impl ValueType for Limit {
    type Value<'a> = Option<u64>;

    fn read(text: Option<&str>) -> Option<u64> {
        text?.parse().ok()
    }
}

impl ValueType for u64 {
    type Value<'a> = u64;

    fn read(text: Option<&str>) -> u64 {
        Limit::read(text).unwrap_or_default()
    }
}

impl ValueType for u16 {
    type Value<'a> = u16;

    fn read(text: Option<&str>) -> u16 {
        Text::read(text).parse().unwrap_or_default()
    }
}

impl ValueType for Seconds {
    type Value<'a> = Duration;

    fn read(text: Option<&str>) -> Duration {
        Duration::from_secs(u64::read(text))
    }
}

impl ValueType for Millis {
    type Value<'a> = Duration;

    fn read(text: Option<&str>) -> Duration {
        Duration::from_millis(u64::read(text))
    }
}

impl ValueType for List {
    type Value<'a> = Vec<String>;

    fn read(text: Option<&str>) -> Vec<String> {
        let text = text.unwrap_or_default();
        serde_json::from_str(text).unwrap_or_else(|_| {
            let names = text.split(',').map(str::trim);
            names
                .filter(|name| !name.is_empty())
                .map(str::to_owned)
                .collect()
        })
    }
}
