//! One shape for several segments, chosen as Druid's compaction chooses it.

use std::collections::{HashMap, HashSet};

use ovate_segment::stored::{StoredDimension, StoredMetric, StoredSchema};
use ovate_segment::time::Granularity;

use super::metrics::kind_of;
use super::{InputRules, Shape, Sharding};

impl Shape {
    /// The shape that holds the rows of all `shapes` unchanged. Where any will do, the first wins.
    ///
    /// It is rolled up only if all are, and has their finest query granularity. It has no segment
    /// granularity if theirs differ. A column is a metric without an aggregator if the shapes
    /// disagree on its aggregator, or if some have it as a dimension.
    pub fn common(shapes: &[&Self]) -> Self {
        let Some(first) = shapes.first() else {
            return Self::default();
        };
        let mut schemas: Vec<_> = shapes.iter().map(|it| &it.stored).collect();
        schemas.dedup();
        let metrics = common_metrics(&schemas);
        let mut dimensions = common_dimensions(&schemas);
        let before_time = first.stored.dimensions.iter();
        let last_before_time = before_time.take(first.stored.time_position).next_back();
        let is_metric: HashSet<_> = metrics.iter().map(|it| &it.name).collect();
        dimensions.retain(|it| !is_metric.contains(&it.spec.name));
        let time_position = last_before_time.and_then(|last| {
            dimensions
                .iter()
                .position(|it| it.spec.name == last.spec.name)
        });

        let rollups: Option<Vec<_>> = schemas.iter().map(|it| it.rollup).collect();
        let granularities = schemas.iter().map(|it| it.query_granularity.as_ref());
        let granularities: Option<HashSet<_>> = granularities.collect();
        let shardings: Vec<_> = shapes.iter().flat_map(|it| &it.sharding).collect();
        let chunks = &first.segment_granularity;
        let same_chunks = shapes.iter().all(|it| it.segment_granularity == *chunks);
        let mut input_rules = InputRules::default();
        for shape in shapes {
            input_rules.extend(&shape.input_rules);
        }
        Self {
            stored: StoredSchema {
                dimensions,
                time_position: time_position.map_or(0, |last| last + 1),
                metrics,
                rollup: rollups.map(|all| !all.contains(&false)),
                query_granularity: granularities.map(|all| finest(&all)),
                index_spec: schemas.iter().find_map(|it| it.index_spec.clone()),
            },
            segment_granularity: chunks.clone().filter(|_| same_chunks),
            sharding: Sharding::common(&shardings),
            format_version: first.format_version,
            input_rules,
        }
    }

    /// Adds the dimensions that only `older` has, and nothing else of it.
    pub fn add_dimensions(&mut self, mut older: Self) {
        older.stored.metrics.clear();
        older.input_rules.metrics.clear();
        older.input_rules.left_out.clear();
        let both = Self::common(&[&*self, &older]);
        self.stored.dimensions = both.stored.dimensions;
        self.stored.time_position = both.stored.time_position;
        self.input_rules = both.input_rules;
    }
}

/// A dimension that the earlier schemas lack goes after the one that it follows in its own.
fn common_dimensions(schemas: &[&StoredSchema]) -> Vec<StoredDimension> {
    let mut order: Vec<&str> = Vec::new();
    let mut chosen: HashMap<&str, &StoredDimension> = HashMap::new();
    for schema in schemas {
        let mut previous = None;
        for dimension in &schema.dimensions {
            let name = dimension.spec.name.as_str();
            match chosen.get(name) {
                Some(known) if known.column_type.is_some() || dimension.column_type.is_none() => {}
                Some(_) => {
                    chosen.insert(name, dimension);
                }
                None => {
                    let after = order.iter().rposition(|it| Some(*it) == previous);
                    order.insert(after.map_or(0, |at| at + 1), name);
                    chosen.insert(name, dimension);
                }
            }
            previous = Some(name);
        }
    }
    order.iter().map(|name| chosen[name].clone()).collect()
}

fn common_metrics(schemas: &[&StoredSchema]) -> Vec<StoredMetric> {
    let dimensions = schemas.iter().flat_map(|it| &it.dimensions);
    let mut disputed: HashSet<_> = dimensions.map(|it| &it.spec.name).collect();
    let (mut metrics, mut places) = (Vec::new(), HashMap::new());
    for metric in schemas.iter().flat_map(|it| &it.metrics) {
        let place = *places.entry(&metric.name).or_insert_with(|| {
            metrics.push(metric.clone());
            metrics.len() - 1
        });
        let known: &mut StoredMetric = &mut metrics[place];
        match (kind_of(known), kind_of(metric)) {
            (Some(a), Some(b)) if a != b => {
                disputed.insert(&metric.name);
            }
            (None, Some(_)) => *known = metric.clone(),
            _ => {}
        }
    }
    for metric in metrics.iter_mut().filter(|it| disputed.contains(&it.name)) {
        metric.aggregator = None;
    }
    metrics
}

/// The granularity that leaves the times of every other as they are. Weeks and months have none.
fn finest(all: &HashSet<&Granularity>) -> Granularity {
    /// The time between two probes. No usual granularity divides it.
    const STEP: i64 = 37 * 86_400_000 + 7 * 3_600_000 + 1_234_567;
    let keeps = |fine: &Granularity, coarse: &Granularity| {
        let mut starts = (400..464).map(|n| coarse.truncate(n * STEP));
        starts.all(|start| fine.truncate(start) == start)
    };
    let mut candidates: Vec<_> = all.iter().copied().collect();
    candidates.sort_by_cached_key(|it| it.to_string());
    candidates.retain(|fine| all.iter().all(|coarse| keeps(fine, coarse)));
    match candidates.first() {
        Some(&found) => found.clone(),
        None => Granularity::NONE,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_finest_granularity_moves_no_stored_time() {
        let in_india = r#"{"type": "period", "period": "P1D", "timeZone": "Asia/Kolkata"}"#;
        for (found, expected) in [
            (["day", "day"], "day"),
            (["month", "hour"], "hour"),
            (["none", "year"], "none"),
            (["week", "month"], "none"),
            (["six_hour", "eight_hour"], "none"),
            ([in_india, "hour"], "none"),
            ([in_india, "thirty_minute"], "thirty_minute"),
        ] {
            let parsed = found.map(|it| it.parse::<Granularity>().unwrap());
            let finest = finest(&parsed.iter().collect());
            assert_eq!(finest.to_string(), expected, "{found:?}");
        }
    }
}
