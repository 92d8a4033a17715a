//! Plugins of one kind, by name. Every registry in Ovate is a [`Registry`].
//!
//! It lives in this crate because aggregators need it, and this crate depends on no other.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

/// Whether two names mean the same plugin. Names match in any ASCII letter case.
pub fn same_name(a: &str, b: &str) -> bool {
    a.eq_ignore_ascii_case(b)
}

/// The plugins of one kind that this process holds. Names are compared with [`same_name`].
pub struct Registry<T: ?Sized> {
    kind: &'static str,
    plugins: BTreeMap<String, Arc<T>>,
}

impl<T: ?Sized> Registry<T> {
    /// Creates an empty registry. `kind` names its plugins in messages, as in "deep storage".
    pub fn new(kind: &'static str) -> Self {
        let plugins = BTreeMap::new();
        Self { kind, plugins }
    }

    /// Adds a plugin, or replaces the one of that name. A replaced name keeps its first spelling.
    pub fn register(&mut self, name: impl Into<String>, plugin: Arc<T>) {
        let name = name.into();
        let known = self.names().find(|known| same_name(known, &name));
        let name = known.map(str::to_owned).unwrap_or(name);
        self.plugins.insert(name, plugin);
    }

    /// Returns the plugin called `name`, if there is one.
    pub fn find(&self, name: &str) -> Option<&Arc<T>> {
        self.plugins.get(name).or_else(|| {
            self.iter()
                .find_map(|(known, plugin)| same_name(known, name).then_some(plugin))
        })
    }

    /// Returns the plugin called `name`.
    ///
    /// # Errors
    ///
    /// If there is no such plugin. The message lists the registered names.
    pub fn get(&self, name: &str) -> Result<&Arc<T>, UnknownPlugin> {
        self.find(name).ok_or_else(|| {
            UnknownPlugin(format!(
                "this process has no {} named `{name}`; use one of {}, or register it in a custom build",
                self.kind,
                Vec::from_iter(self.names()).join(", "),
            ))
        })
    }

    /// Returns the registered names, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.plugins.keys().map(String::as_str)
    }

    /// Returns every plugin with its name, in name order.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Arc<T>)> {
        self.names().zip(self.plugins.values())
    }
}

impl<T: ?Sized> Clone for Registry<T> {
    fn clone(&self) -> Self {
        Self {
            kind: self.kind,
            plugins: self.plugins.clone(),
        }
    }
}

impl<T: ?Sized> fmt::Debug for Registry<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.names()).finish()
    }
}

/// The error of [`Registry::get`].
#[derive(Debug)]
pub struct UnknownPlugin(String);

impl fmt::Display for UnknownPlugin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for UnknownPlugin {}
