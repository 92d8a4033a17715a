//! One entry of `metricsSpec`.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::aggregate::Filter;
use crate::{ColumnType, Error, Result};

/// The keys under which an aggregator names its input columns, as a string or a list of them.
const COLUMN_KEYS: [&str; 5] = [
    "fieldName",
    "fieldNames",
    "fields",
    "metricColumns",
    "timeColumn",
];

/// A metric, in the JSON of Druid's aggregators: `{"type": "longSum", "name": …, "fieldName": …}`.
///
/// A `filtered` aggregator is unwrapped: this is the inner one, under the outer name.
/// An aggregator is given the input columns named by `fieldName`, `fieldNames`, `fields`,
/// `metricColumns` and `timeColumn`, and no others.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "Value")]
pub struct AggregatorSpec {
    name: String,
    kind: String,
    json: Map<String, Value>,
    /// Outermost first, each with the JSON that it came from.
    filters: Vec<(Filter, Value)>,
}

impl AggregatorSpec {
    /// The name of the stored column.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The `type`, under which the aggregator is registered.
    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// The `fieldName`, or an error if there is none.
    pub fn field_name(&self) -> Result<&str> {
        let name = self.json.get("fieldName").and_then(Value::as_str);
        name.ok_or_else(|| Error::invalid("`fieldName` must name an input column"))
    }

    /// One setting; `None` if it is absent or null.
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        Option::deserialize(self.json.get(key).unwrap_or(&Value::Null))
            .map_err(|error| Error::invalid(format!("`{key}`: {error}")))
    }

    /// All settings, `type` and `name` included.
    pub fn json(&self) -> &Map<String, Value> {
        &self.json
    }

    /// The aggregator that merges a stored column, where its type alone tells which.
    pub(super) fn merging(name: &str, stored: &ColumnType) -> Option<Self> {
        let ColumnType::Complex(type_name) = stored else {
            return None;
        };
        let kind = match type_name
            .trim_end_matches("Build")
            .trim_end_matches("Merge")
        {
            "hyperUnique" => "hyperUnique",
            "thetaSketch" => "thetaSketch",
            "HLLSketch" => "HLLSketchMerge",
            "quantilesDoublesSketch" => "quantilesDoublesSketchMerge",
            "KllDoublesSketch" => "KllDoublesSketchMerge",
            "KllFloatsSketch" => "KllFloatsSketchMerge",
            "variance" => "varianceFold",
            "approximateHistogram" => "approxHistogramFold",
            _ => return None,
        };
        json!({"type": kind, "name": name, "fieldName": name})
            .try_into()
            .ok()
    }

    pub(crate) fn filters(&self) -> impl Iterator<Item = &Filter> {
        self.filters.iter().map(|(filter, _)| filter)
    }

    pub(super) fn filter_columns(&self) -> impl Iterator<Item = &str> {
        self.filters().flat_map(Filter::columns)
    }

    /// The columns whose values are aggregated.
    pub(super) fn value_columns(&self) -> impl Iterator<Item = &str> {
        let named = COLUMN_KEYS.iter().filter_map(|key| self.json.get(*key));
        named
            .flat_map(|value| match value {
                Value::Array(names) => names.as_slice(),
                name => std::slice::from_ref(name),
            })
            .filter_map(Value::as_str)
    }
}

impl TryFrom<Value> for AggregatorSpec {
    type Error = Error;

    fn try_from(value: Value) -> Result<Self> {
        let text = |key| value[key].as_str().filter(|text| !text.is_empty());
        let lacks = |key| Error::invalid(format!("the metric {value} has no `{key}`"));
        let kind = text("type").ok_or_else(|| lacks("type"))?;
        if kind != "filtered" {
            return Ok(Self {
                name: text("name").ok_or_else(|| lacks("name"))?.into(),
                kind: kind.into(),
                json: value.as_object().cloned().unwrap_or_default(),
                filters: Vec::new(),
            });
        }
        let inner = value["aggregator"].as_object();
        let mut inner = inner.ok_or_else(|| lacks("aggregator"))?.clone();
        if let Some(name) = text("name") {
            inner.insert("name".into(), name.into());
        }
        let mut spec = Self::try_from(Value::Object(inner))?;
        let json = value.get("filter").ok_or_else(|| lacks("filter"))?;
        let filter = Filter::parse(json).map_err(|e| e.at(format!("metric `{}`", spec.name)))?;
        spec.filters.insert(0, (filter, json.clone()));
        Ok(spec)
    }
}

impl From<AggregatorSpec> for Value {
    fn from(spec: AggregatorSpec) -> Self {
        let wrap =
            |inner, (_, filter)| json!({"type": "filtered", "filter": filter, "aggregator": inner});
        let filters = spec.filters.into_iter().rev();
        filters.fold(Value::Object(spec.json), wrap)
    }
}
