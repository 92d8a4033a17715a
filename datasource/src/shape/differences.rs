//! What a write changes in the shape of the segments that it replaces or joins.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use ovate_common::{Error, Result};
use ovate_segment::stored::{StoredDimension, StoredSchema};
use ovate_segment::{Compression, IndexSpec};
use serde_json::{Value, json};

use super::Shape;
use super::metrics::kind_of;
use crate::descriptor::DataSegment;

/// A part of a shape.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Aspect {
    /// Whether a column is a dimension or a metric.
    Roles,
    /// A metric that the old segments have, and the new ones lack.
    MissingMetrics,
    /// A metric that only the new segments have.
    AddedMetrics,
    /// A metric's aggregator.
    Aggregators,
    /// A dimension that the old segments have, and the new ones lack.
    MissingDimensions,
    /// A dimension that only the new segments have.
    AddedDimensions,
    /// A dimension's type.
    Types,
    /// The order of the dimensions.
    SortOrder,
    /// Whether rows are rolled up.
    Rollup,
    /// What times are truncated to.
    QueryGranularity,
    /// The time chunks.
    SegmentGranularity,
    /// The shard type and its dimensions.
    Sharding,
    /// The encodings.
    IndexSpec,
    /// The segment format.
    FormatVersion,
}

/// One change of a shape.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Difference {
    /// What changes.
    pub aspect: Aspect,
    /// The change in words, such as "rollup goes from on to off".
    pub text: String,
}

#[derive(Default)]
struct Found(BTreeSet<Difference>);

impl Found {
    fn add(&mut self, aspect: Aspect, text: String) {
        self.0.insert(Difference { aspect, text });
    }

    /// Adds a change, if both values are known and they differ.
    fn compare<T: Display + PartialEq>(
        &mut self,
        aspect: Aspect,
        what: &str,
        old: Option<T>,
        new: Option<T>,
    ) {
        if let Some((old, new)) = old.zip(new).filter(|(old, new)| old != new) {
            self.add(aspect, format!("{what} goes from {old} to {new}"));
        }
    }

    /// Adds a change for these columns, if there are any.
    fn list<'a>(&mut self, aspect: Aspect, what: &str, names: impl Iterator<Item = &'a String>) {
        const SHOWN: usize = 8;
        let mut names: Vec<_> = names.map(|name| format!("`{name}`")).collect();
        if names.len() > SHOWN {
            let rest = format!("and {} more", names.len() - SHOWN);
            names.splice(SHOWN.., [rest]);
        }
        if !names.is_empty() {
            self.add(aspect, format!("{what}: {}", names.join(", ")));
        }
    }
}

/// How `new` differs from any of the `old` shapes, as far as they are known.
pub fn differences(old: &[&Shape], new: &Shape) -> Vec<Difference> {
    let mut found = Found::default();
    let common = Shape::common(old);
    compare_columns(&mut found, &common.stored, &new.stored);
    // Only the chosen type counts: Druid appends numbered shards to chunks of any type.
    if let Some((old, new)) = common.sharding.as_ref().zip(new.sharding.as_ref())
        && !old.places_like(new)
    {
        found.compare(Aspect::Sharding, "the sharding", Some(old), Some(new));
    }
    for old in old {
        compare_types(&mut found, &old.stored, &new.stored);
        let on_or_off = |it: &Shape| it.stored.rollup.map(|on| if on { "on" } else { "off" });
        found.compare(Aspect::Rollup, "rollup", on_or_off(old), on_or_off(new));
        found.compare(
            Aspect::QueryGranularity,
            "the query granularity",
            old.stored.query_granularity.as_ref(),
            new.stored.query_granularity.as_ref(),
        );
        found.compare(
            Aspect::SegmentGranularity,
            "the segment granularity",
            old.segment_granularity.as_ref(),
            new.segment_granularity.as_ref(),
        );
        let (old_format, new_format) = (old.format_version, new.format_version);
        found.compare(Aspect::FormatVersion, "the format", old_format, new_format);
        if let (Some(old), Some(new)) = (&old.stored.index_spec, &new.stored.index_spec) {
            for ((key, old), (_, new)) in encodings(old).into_iter().zip(encodings(new)) {
                let what = format!("`indexSpec.{key}`");
                found.compare(Aspect::IndexSpec, &what, Some(old), Some(new));
            }
        }
    }
    found.0.into_iter().collect()
}

fn compare_columns(found: &mut Found, old: &StoredSchema, new: &StoredSchema) {
    let has =
        |it: &StoredSchema, name: &str| it.dimension(name).is_some() || it.metric(name).is_some();
    let [old_dimensions, new_dimensions] =
        [old, new].map(|it| Vec::from_iter(it.dimensions.iter().map(|it| &it.spec.name)));
    let [old_metrics, new_metrics] =
        [old, new].map(|it| Vec::from_iter(it.metrics.iter().map(|it| &it.name)));
    for (what, names, other) in [
        (
            "metrics that become dimensions",
            &old_metrics,
            &new_dimensions,
        ),
        (
            "dimensions that become metrics",
            &old_dimensions,
            &new_metrics,
        ),
    ] {
        let both = names.iter().copied().filter(|it| other.contains(it));
        found.list(Aspect::Roles, what, both);
    }
    for (aspect, what, names, other) in [
        (Aspect::MissingMetrics, "missing metrics", &old_metrics, new),
        (Aspect::AddedMetrics, "new metrics", &new_metrics, old),
        (
            Aspect::MissingDimensions,
            "missing dimensions",
            &old_dimensions,
            new,
        ),
        (
            Aspect::AddedDimensions,
            "new dimensions",
            &new_dimensions,
            old,
        ),
    ] {
        found.list(
            aspect,
            what,
            names.iter().copied().filter(|it| !has(other, it)),
        );
    }
    let (old_order, new_order) = (sort_order(old, new), sort_order(new, old));
    if old_order != new_order {
        let text = format!("the sort order becomes {}", new_order.join(", "));
        found.add(Aspect::SortOrder, text);
    }
}

/// The time and the dimensions that `other` has too, in the order that sorts the rows of `schema`.
fn sort_order<'a>(schema: &'a StoredSchema, other: &StoredSchema) -> Vec<&'a str> {
    let mut names: Vec<_> = schema.dimensions.iter().map(|it| &*it.spec.name).collect();
    names.insert(
        schema.time_position.min(names.len()),
        ovate_segment::TIME_COLUMN,
    );
    names.retain(|it| *it == ovate_segment::TIME_COLUMN || other.dimension(it).is_some());
    names
}

fn compare_types(found: &mut Found, old: &StoredSchema, new: &StoredSchema) {
    let type_of = |it: &StoredDimension| {
        let auto = if it.is_nested() { "auto " } else { "" };
        Some(format!("{auto}{}", it.column_type.as_ref()?))
    };
    for before in &old.dimensions {
        let Some(after) = new.dimension(&before.spec.name) else {
            continue;
        };
        // What an `auto` column makes of JSON is known only once its values are.
        let is_json = after.column_type.as_ref().is_some_and(|it| it.is_json());
        if !(is_json && before.is_nested()) {
            let what = format!("`{}`", before.spec.name);
            found.compare(Aspect::Types, &what, type_of(before), type_of(after));
        }
    }
    for metric in &old.metrics {
        let (old, new) = (kind_of(metric), new.metric(&metric.name).and_then(kind_of));
        found.compare(Aspect::Aggregators, &format!("`{}`", metric.name), old, new);
    }
}

/// The settings of an index spec that its segments show, each by its key.
fn encodings(spec: &IndexSpec) -> [(&'static str, Value); 6] {
    let compresses =
        |it: &Compression| !matches!(it, Compression::None | Compression::Uncompressed);
    let sketches = spec.complex_metric_compression.filter(compresses);
    [
        ("bitmap", json!(spec.bitmap.to_string())),
        ("dimensionCompression", json!(spec.dimension_compression)),
        (
            "stringDictionaryEncoding",
            json!(spec.string_dictionary_encoding),
        ),
        ("metricCompression", json!(spec.metric_compression)),
        ("longEncoding", json!(spec.long_encoding)),
        (
            "complexMetricCompression",
            json!(sketches.unwrap_or(Compression::None)),
        ),
    ]
}

/// Refuses to append segments to a time chunk in which one of their columns has the other role.
/// Druid's compaction fails on a chunk where one name is both a dimension and a metric.
///
/// Returns the metrics of the joined segments that the new ones lack.
pub fn check_roles(appended: &[DataSegment], visible: &[&DataSegment]) -> Result<BTreeSet<String>> {
    let mut by_chunk = BTreeMap::<_, Vec<_>>::new();
    for &old in visible {
        by_chunk.entry(old.interval).or_default().push(old);
    }
    let mut missing = BTreeSet::new();
    for new in appended {
        let chunks = by_chunk.iter().filter(|(it, _)| it.overlaps(new.interval));
        let joined = || chunks.clone().flat_map(|(_, members)| members);
        let dimensions: BTreeSet<_> = joined().flat_map(|it| &it.dimensions).collect();
        let metrics: BTreeSet<_> = joined().flat_map(|it| &it.metrics).collect();
        for (names, same, other, [role, old_role]) in [
            (
                &new.dimensions,
                &dimensions,
                &metrics,
                ["dimension", "metric"],
            ),
            (&new.metrics, &metrics, &dimensions, ["metric", "dimension"]),
        ] {
            if let Some(name) = names
                .iter()
                .find(|it| other.contains(it) && !same.contains(it))
            {
                return Err(Error::usage(format!(
                    "column `{name}` would be appended as a {role} to {}, where it is a {old_role}, \
                     and Druid could no longer compact that time chunk; make `writer.metrics` agree \
                     with `ovate describe --table {}`, or set `writer.inherit=false`",
                    new.interval, new.table
                )));
            }
        }
        let lacking = metrics.into_iter().filter(|it| !new.metrics.contains(it));
        missing.extend(lacking.cloned());
    }
    Ok(missing)
}
