//! Typed option keys, and the builder with which a crate declares them.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;

use super::declaration::{Declaration, Secrecy, Side, Syntax};
use super::lookup::match_pattern;
use super::value::{Limit, List, Millis, Pattern, Seconds, Text, ValueType};

/// An option whose value [`Options::value`](super::Options::value) reads as a `T`.
///
/// Keys are declared with [`declare_options!`](crate::declare_options). A key starts as a
/// `Key<Option<T>>`, and [`default`](Self::default) makes it a `Key<T>`. It is sent to no other
/// process without [`sent_to`](Self::sent_to), and a restricted cluster refuses it from a job
/// without [`job_may_set`](Self::job_may_set).
///
/// A key dereferences to its name, so `&KEY` can be passed wherever an option's name is expected.
pub struct Key<T> {
    declaration: Declaration,
    value_type: PhantomData<fn() -> T>,
}

impl Key<Option<Text>> {
    /// Declares an option that takes text, without the white space around it.
    pub const fn text(name: &'static str) -> Self {
        Self::new(name, Syntax::Text)
    }

    /// Declares an option that takes text in which white space counts, such as a delimiter.
    pub const fn verbatim(name: &'static str) -> Self {
        Self::new(name, Syntax::Verbatim)
    }

    /// Declares an option that takes a path or a URL. A relative path starts at the config file.
    pub const fn path(name: &'static str) -> Self {
        Self::new(name, Syntax::Path)
    }

    /// Declares an option that takes a JDBC URI, which may hold a password or a SQLite path.
    pub const fn database_uri(name: &'static str) -> Self {
        Self::new(name, Syntax::DatabaseUri).may_hold_secret()
    }

    /// Declares an option that takes one of `choices`, in any letter case.
    pub const fn choice(name: &'static str, choices: &'static [&'static str]) -> Self {
        Self::new(name, Syntax::Choice(choices))
    }

    /// Declares an option that takes a password or a key, or a config provider for one.
    pub const fn secret(name: &'static str) -> Self {
        let mut key = Self::verbatim(name).takes_provider();
        key.declaration.secrecy = Secrecy::Always;
        key
    }

    /// Makes this a family of options, whose name has a `*` that stands for any text.
    pub const fn pattern(self) -> Key<Pattern> {
        self.retyped()
    }
}

impl Key<Option<bool>> {
    /// Declares an option that is true or false.
    pub const fn flag(name: &'static str) -> Self {
        Self::new(name, Syntax::Flag)
    }
}

impl Key<Option<u64>> {
    /// Declares an option that takes a whole number from `min` to `max`.
    pub const fn number(name: &'static str, min: u64, max: u64) -> Self {
        Self::new(name, Syntax::Number { min, max })
    }

    /// Declares an option that takes any whole number from 0.
    pub const fn count(name: &'static str) -> Self {
        Self::number(name, 0, u64::MAX)
    }

    /// Declares an option that takes a whole number from 1 to Java's largest `int`.
    pub const fn positive(name: &'static str) -> Self {
        Self::number(name, 1, i32::MAX as u64)
    }

    /// Declares an option that takes a number of bytes, such as `512MiB`.
    pub const fn size(name: &'static str) -> Self {
        Self::new(name, Syntax::Size)
    }

    /// Reads the number as a duration in seconds.
    pub const fn seconds(self) -> Key<Option<Seconds>> {
        self.retyped()
    }

    /// Reads the number as a duration in milliseconds.
    pub const fn millis(self) -> Key<Option<Millis>> {
        self.retyped()
    }
}

impl Key<Option<u16>> {
    /// Declares an option that takes a TCP port.
    pub const fn port(name: &'static str) -> Self {
        Key::number(name, 1, u16::MAX as u64).retyped()
    }
}

impl Key<Option<Limit>> {
    /// Declares an option that takes a whole number, or a negative one for no limit.
    pub const fn limit(name: &'static str) -> Self {
        Self::new(name, Syntax::Limit)
    }
}

impl Key<List> {
    /// Declares an option that takes a JSON array, or names with commas between.
    pub const fn list(name: &'static str) -> Self {
        Self::new(name, Syntax::Text)
    }

    /// States the default, in place of the empty list.
    pub const fn default(mut self, value: &'static str) -> Self {
        self.declaration.default = Some(value);
        self
    }
}

impl Key<Pattern> {
    /// The name of one option of the family: the pattern with `text` in place of its `*`.
    pub fn name_for(&self, text: &str) -> String {
        self.name().replacen('*', text, 1)
    }

    /// Whether the option `name` is of this family.
    pub fn matches(&self, name: &str) -> bool {
        match_pattern(self.name(), name).is_some()
    }
}

impl Key<()> {
    /// Declares another tool's option, which is accepted with a warning that gives `reason`.
    ///
    /// Nothing is known of the value, so it is treated as a secret.
    pub const fn ignored(name: &'static str, reason: &'static str) -> Self {
        let mut key = Self::new(name, Syntax::Verbatim)
            .help(reason)
            .sent_to(Side::Coordinator)
            .job_may_set();
        key.declaration.secrecy = Secrecy::Always;
        key.declaration.is_ignored = true;
        key
    }

    /// Drops this declaration if any other has the same prefix, such as `delta`.
    ///
    /// This covers the options of a crate that a build may leave out.
    pub const fn unless_declared(mut self) -> Self {
        self.declaration.is_fallback = true;
        self
    }
}

impl<T> Key<Option<T>> {
    /// States the default, as a user would write it. Reading the option then always gives a value.
    pub const fn default(mut self, value: &'static str) -> Key<T> {
        self.declaration.default = Some(value);
        self.retyped()
    }
}

impl<T> Key<T> {
    const fn new(name: &'static str, syntax: Syntax) -> Self {
        Self {
            declaration: Declaration::new(name, syntax),
            value_type: PhantomData,
        }
    }

    const fn retyped<U>(self) -> Key<U> {
        Key {
            declaration: self.declaration,
            value_type: PhantomData,
        }
    }

    /// States the default under `defaults=spark`.
    pub const fn spark_default(mut self, value: &'static str) -> Self {
        self.declaration.spark_default = Some(value);
        self
    }

    /// States the other names by which users may give the option.
    pub const fn aliases(mut self, aliases: &'static [&'static str]) -> Self {
        self.declaration.aliases = aliases;
        self
    }

    /// Treats a value as secret if it looks like a credential, as a URL with a login does.
    pub const fn may_hold_secret(mut self) -> Self {
        self.declaration.secrecy = Secrecy::Sometimes;
        self
    }

    /// Lets the value be a config provider, which must then be registered and allowed.
    pub const fn takes_provider(mut self) -> Self {
        self.declaration.takes_provider = true;
        self
    }

    /// States the farthest process that needs the option.
    pub const fn sent_to(mut self, side: Side) -> Self {
        self.declaration.side = side;
        self
    }

    /// Lets a job set the option on a cluster that has `allow.*` lists.
    ///
    /// This is for an option that only shapes the work, or is the job's own credential. It is not
    /// for one that names a file, a server or an identity, unless that is checked against
    /// `allow.places`.
    pub const fn job_may_set(mut self) -> Self {
        self.declaration.job_may_set = true;
        self
    }

    /// Sets the text for the reference page. `declare_options!` takes it from the doc comment.
    pub const fn help(mut self, help: &'static str) -> Self {
        self.declaration.help = help.trim_ascii();
        self
    }

    /// The option's name, such as `s3.bucket`.
    pub const fn name(&self) -> &'static str {
        self.declaration.name
    }

    /// The declaration, for a [`Section`](super::Section)'s list.
    pub const fn declaration(&self) -> Declaration {
        self.declaration
    }
}

impl<T: ValueType> Key<T> {
    /// The value that the option has when nothing is given.
    pub fn default_value(&self) -> T::Value<'static> {
        T::read(self.declaration.default)
    }
}

impl<T> Deref for Key<T> {
    type Target = str;

    fn deref(&self) -> &str {
        self.name()
    }
}

impl<T> fmt::Display for Key<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
