//! The registry of aggregators and complex types.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Aggregator, ComplexType, first_last, numeric};
use crate::registry::Registry;
use crate::{ColumnType, Error, Result};

/// Aggregators and complex types, by the names that Druid gives them, in any letter case.
#[derive(Debug, Clone)]
pub struct Extensions {
    aggregators: Registry<dyn Aggregator>,
    complex_types: Registry<dyn ComplexType>,
}

impl Extensions {
    /// Everything that this crate implements. [`Extensions::default`] is empty.
    pub fn builtin() -> Self {
        let mut extensions = Self::default();
        numeric::register(&mut extensions);
        first_last::register(&mut extensions);
        crate::sketch::register(&mut extensions);
        extensions
    }

    /// Adds an aggregator under its `type`, in place of any other of that name.
    pub fn register_aggregator(
        &mut self,
        name: impl Into<String>,
        aggregator: impl Aggregator + 'static,
    ) -> &mut Self {
        self.aggregators.register(name, Arc::new(aggregator));
        self
    }

    /// Adds the type `COMPLEX<name>`, in place of any other of that name.
    pub fn register_complex_type(
        &mut self,
        name: impl Into<String>,
        complex_type: impl ComplexType + 'static,
    ) -> &mut Self {
        self.complex_types.register(name, Arc::new(complex_type));
        self
    }

    /// Each aggregator's stored type: all that planning a write needs to know of them.
    pub fn stored_types(&self) -> BTreeMap<String, ColumnType> {
        let aggregators = self.aggregators.iter();
        aggregators
            .map(|(name, aggregator)| (name.to_owned(), aggregator.stored_type()))
            .collect()
    }

    /// The aggregator registered under a `type`.
    pub fn aggregator(&self, name: &str) -> Result<&Arc<dyn Aggregator>> {
        self.aggregators.find(name).ok_or_else(|| {
            Error::unsupported(format!(
                "no aggregator `{name}` is registered; add it with `register_aggregator`"
            ))
        })
    }

    /// The type `COMPLEX<name>`, if it is registered.
    pub fn complex_type(&self, name: &str) -> Option<&Arc<dyn ComplexType>> {
        self.complex_types.find(name)
    }

    /// The names of the registered complex types.
    pub fn complex_type_names(&self) -> impl Iterator<Item = &str> {
        self.complex_types.names()
    }
}

impl Default for Extensions {
    fn default() -> Self {
        Self {
            aggregators: Registry::new("aggregator"),
            complex_types: Registry::new("complex type"),
        }
    }
}
