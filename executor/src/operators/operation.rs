//! The trait of every operator, and how an operator travels to the executors.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::physical_plan::Distribution;
use ovate_common::{Error, Registry, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::{RawValue, to_raw_value};

use crate::records;
use crate::task::{Input, Task};

/// Work that executors do on each partition of a plan node's input.
#[async_trait]
pub trait Operator: Send + Sync + 'static {
    /// Returns the name under which executors register this type of operator.
    fn name() -> &'static str
    where
        Self: Sized;

    /// Returns the node's name in `EXPLAIN`, if that differs from [`name`](Self::name).
    fn stage_name(&self) -> Option<&'static str> {
        None
    }

    /// Returns facts for `EXPLAIN`. None may be a secret.
    fn describe(&self) -> Vec<(&'static str, String)> {
        Vec::new()
    }

    /// Returns the columns of the output. By default, the output is [`records`].
    fn schema(&self) -> SchemaRef {
        records::schema()
    }

    /// Returns which input rows must reach the same task.
    fn distribution(&self, _input: &Schema) -> Distribution {
        Distribution::UnspecifiedDistribution
    }

    /// Returns the total that the operator's tasks will pass to [`Task::advance`].
    fn bytes_to_read(&self) -> u64 {
        0
    }

    /// Processes one partition. A partition may be processed more than once.
    async fn run(&self, input: Input, task: &Task) -> Result<()>;
}

pub(crate) trait SerializableOperator: Operator {
    fn to_json(&self) -> serde_json::Result<Box<RawValue>>;
}

impl<T: Operator + Serialize> SerializableOperator for T {
    fn to_json(&self) -> serde_json::Result<Box<RawValue>> {
        to_raw_value(self)
    }
}

/// An operator of any type, with the name by which an executor finds its decoder.
#[derive(Clone)]
pub struct Operation {
    pub(crate) name: &'static str,
    pub(crate) operator: Arc<dyn SerializableOperator>,
}

impl<T: Operator + Serialize> From<T> for Operation {
    fn from(operator: T) -> Self {
        Self {
            name: T::name(),
            operator: Arc::new(operator),
        }
    }
}

type Decoder = dyn Fn(&str) -> serde_json::Result<Operation> + Send + Sync;

/// The types of operator that a process can run.
#[derive(Clone)]
pub struct Operators(Registry<Decoder>);

impl Operators {
    pub(super) fn empty() -> Self {
        Self(Registry::new("operator"))
    }

    /// Adds a type of operator.
    pub fn register<T: Operator + Serialize + DeserializeOwned>(&mut self) {
        let decoder = |json: &str| serde_json::from_str::<T>(json).map(Operation::from);
        self.0.register(T::name(), Arc::new(decoder));
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.names()
    }

    pub(crate) fn decode(&self, name: &str, json: &str) -> Result<Operation> {
        let decoder = self.0.get(name)?;
        decoder(json).map_err(|error| Error::failed(error).at(name))
    }
}
