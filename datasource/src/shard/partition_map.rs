//! One entry of `writer.partitionMap`: the shard that an input file becomes.

use std::collections::BTreeMap;

use ovate_common::{Error, Result, nearest};

use crate::timeline::FIRST_OVERWRITING_PARTITION;

const PARTITION: &str = "partitionId";
const CORE: &str = "numPartitions";

/// Property names and their values, as the Spark connector spells them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PartitionMapEntry(BTreeMap<String, String>);

impl From<BTreeMap<String, String>> for PartitionMapEntry {
    fn from(properties: BTreeMap<String, String>) -> Self {
        Self(properties)
    }
}

impl PartitionMapEntry {
    /// A property.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// A property that must be there.
    pub fn require(&self, name: &str) -> Result<&str> {
        self.get(name).ok_or_else(|| missing(name))
    }

    /// A property that counts something.
    pub fn number(&self, name: &str) -> Result<Option<u32>> {
        let parse = |text: &str| {
            let number = text
                .trim()
                .parse::<i32>()
                .ok()
                .and_then(|it| it.try_into().ok());
            number.ok_or_else(|| {
                invalid(format!(
                    "has `{name}` = `{text}`, not a whole number from 0 to {}",
                    i32::MAX
                ))
            })
        };
        self.get(name).map(parse).transpose()
    }

    /// A property that holds names, joined by commas.
    pub fn names(&self, name: &str) -> Vec<String> {
        let names = self.get(name).unwrap_or_default().split(',').map(str::trim);
        names.filter(|n| !n.is_empty()).map(str::to_owned).collect()
    }

    /// `partitionId`.
    pub fn partition(&self) -> Result<u32> {
        match self.number(PARTITION)?.ok_or_else(|| missing(PARTITION))? {
            FIRST_OVERWRITING_PARTITION.. => Err(invalid(format!(
                "has a `{PARTITION}` past Druid's last, {}",
                FIRST_OVERWRITING_PARTITION - 1
            ))),
            partition => Ok(partition),
        }
    }

    /// `numPartitions`, unless it is absent or -1.
    pub fn core_partitions(&self) -> Result<Option<u32>> {
        match self.get(CORE) {
            Some("-1") => Ok(None),
            _ => self.number(CORE),
        }
    }

    /// Refuses any property but `partitionId`, `numPartitions` and `others`.
    pub fn allow_only(&self, others: &[&str]) -> Result<()> {
        let known = [&[PARTITION, CORE], others].concat();
        let Some(name) = self.0.keys().find(|name| !known.contains(&name.as_str())) else {
            return Ok(());
        };
        let hint = match nearest(name, known.iter().copied()) {
            Some(near) => format!("did you mean `{near}`?"),
            None => "check `writer.shardSpecType`".to_owned(),
        };
        Err(invalid(format!(
            "has `{name}`, which this shard spec type does not take; {hint}"
        )))
    }
}

fn missing(name: &str) -> Error {
    invalid(format!("lacks `{name}`"))
}

pub(super) fn invalid(fault: String) -> Error {
    Error::usage(format!("an entry of `writer.partitionMap` {fault}"))
}
