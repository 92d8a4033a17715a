//! Plugins of one kind, by name.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use crate::{Error, Result};

/// The plugins of one kind that this process holds.
pub struct Registry<T: ?Sized> {
    kind: &'static str,
    plugins: BTreeMap<String, Arc<T>>,
}

impl<T: ?Sized> Registry<T> {
    /// An empty registry; `kind` names its plugins in messages, as in "deep storage".
    pub fn new(kind: &'static str) -> Self {
        let plugins = BTreeMap::new();
        Self { kind, plugins }
    }

    /// Adds a plugin, in place of any other of that name.
    pub fn register(&mut self, name: impl Into<String>, plugin: Arc<T>) {
        self.plugins.insert(name.into(), plugin);
    }

    /// The plugin of that name, in any letter case.
    pub fn find(&self, name: &str) -> Option<&Arc<T>> {
        self.plugins.get(name).or_else(|| {
            self.iter()
                .find_map(|(known, plugin)| known.eq_ignore_ascii_case(name).then_some(plugin))
        })
    }

    /// Like [`find`](Self::find), with an error that lists what is registered.
    pub fn get(&self, name: &str) -> Result<&Arc<T>> {
        self.find(name).ok_or_else(|| {
            let known: Vec<_> = self.iter().map(|(name, _)| name).collect();
            Error::usage(format!(
                "this process has no {} named `{name}`; use one of {}, or register it in a custom build",
                self.kind,
                known.join(", "),
            ))
        })
    }

    /// Every plugin, in name order.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Arc<T>)> {
        self.plugins
            .iter()
            .map(|(name, plugin)| (name.as_str(), plugin))
    }
}

impl<T: ?Sized> Clone for Registry<T> {
    fn clone(&self) -> Self {
        let plugins = self.plugins.clone();
        Self {
            kind: self.kind,
            plugins,
        }
    }
}

impl<T: ?Sized> fmt::Debug for Registry<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.plugins.keys()).finish()
    }
}
