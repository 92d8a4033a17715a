//! Which options are secret, which process gets them, and which a job may set.
//!
//! Every answer comes from the option's declaration.

use super::declaration::Side;
use super::{Entry, Options};
use crate::provider::provider_name;

impl Options {
    /// Whether [`without_secrets`](Self::without_secrets) drops anything that a job needs.
    pub fn has_secrets(&self) -> bool {
        self.entries
            .iter()
            .any(|(name, entry)| !entry.declaration.is_ignored && entry.holds_secret(name))
    }

    /// The options that may be stored or shown. A reference to an environment variable stays.
    #[must_use]
    pub fn without_secrets(&self) -> Self {
        self.filtered(|name, entry| !entry.holds_secret(name))
    }

    /// The options that go to executors: none of the metadata database, the broker or etcd.
    #[must_use]
    pub fn for_executors(&self) -> Self {
        self.reaching(Side::Executors)
    }

    /// The options that go to the coordinator with a step: not the credentials of the cluster.
    #[must_use]
    pub fn for_a_step(&self) -> Self {
        self.reaching(Side::Coordinator)
    }

    /// Whether the option `name` is given, and is one that any job may set.
    #[doc(hidden)]
    pub fn job_may_set(&self, name: &str) -> bool {
        self.entries
            .get(name)
            .is_some_and(|entry| entry.declaration.job_may_set)
    }

    /// Each option whose value is a config provider, with the provider's name.
    pub fn providers(&self) -> impl Iterator<Item = (&str, String)> {
        self.entries
            .iter()
            .filter(|(_, entry)| entry.declaration.takes_provider)
            .filter_map(|(name, entry)| Some((name.as_str(), provider_name(&entry.value)?)))
    }

    fn reaching(&self, side: Side) -> Self {
        self.filtered(|_, entry| entry.declaration.side >= side)
    }

    fn filtered(&self, keep: impl Fn(&str, &Entry) -> bool) -> Self {
        let mut kept = self.clone();
        kept.entries.retain(|name, entry| keep(name, entry));
        kept
    }
}
