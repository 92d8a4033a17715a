//! `describe`: a datasource's shape, and where it varies.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use ovate_common::{Result, Summary};
use ovate_datasource::descriptor::DataSegment;
use ovate_datasource::shape::{Shape, Sharding};
use ovate_proto::Describe;
use ovate_segment::stored::StoredDimension;
use ovate_segment::time::Interval;
use ovate_segment::{IndexSpec, TIME_COLUMN};
use serde_json::{Value, json};

use super::{numbers, texts};
use crate::context::{self, Context};
use crate::table::{Datasource, Depth, ShapeSurvey, StoredSchemas, newest_first};
use crate::words::count;

/// The properties, in the order that they are listed.
const PROPERTIES: [&str; 9] = [
    "dimension",
    "metric",
    "sortOrder",
    "rollup",
    "queryGranularity",
    "segmentGranularity",
    "sharding",
    "indexSpec",
    "formatVersion",
];

/// More would not fit a terminal. `--interval` narrows the description to the rest.
const INTERVALS_SHOWN: usize = 4;

/// One thing that is true of some segments.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Fact {
    property: &'static str,
    /// A column's name.
    name: Option<String>,
    /// A column's type.
    column_type: Option<String>,
    value: Option<String>,
}

/// A fact, and the segments that it is true of.
type Line<'a> = (Fact, Vec<&'a DataSegment>);

pub(crate) async fn describe(context: &Context<'_>, describe: Describe) -> Result<Summary> {
    let interval = context::interval(describe.interval.as_deref())?;
    let table = context.table(describe.table)?;
    let datasource = Datasource::find(context, None, Some(table), interval).await?;
    let segments = newest_first(datasource.work());
    let survey = ShapeSurvey::of(context, &segments, StoredSchemas::default(), Depth::ALL).await?;
    if let Some(error) = &survey.failure {
        let warning = format!("a segment is described only by its catalog row: {error}");
        context.job.warn(warning).await;
    }

    let lines = lines(&survey);
    let varies = |line: &Line| line.1.len() < segments.len();
    let columns = vec![
        ("property", texts(&lines, |it| Some(it.0.property.into()))),
        ("name", texts(&lines, |it| it.0.name.clone())),
        ("type", texts(&lines, |it| it.0.column_type.clone())),
        ("value", texts(&lines, |it| it.0.value.clone())),
        ("segments", numbers(&lines, |it| Some(it.1.len() as u64))),
        (
            "only_in",
            texts(&lines, |it| varies(it).then(|| times(&it.1))),
        ),
    ];
    context.answer(columns).await?;

    let mut varying: Vec<_> = lines
        .iter()
        .filter(|it| varies(it))
        .map(|it| it.0.property)
        .collect();
    varying.dedup();
    let verdict = match (segments.len(), varying.len()) {
        (0, _) => String::new(),
        (_, 0) => " of one shape".into(),
        _ => format!(", which differ in: {}", varying.join(", ")),
    };
    let visible = count(segments.len(), "visible segment");
    let message = format!("`{}` has {visible}{verdict}", datasource.name);
    Ok(Summary::new(message, lines.len() as u64))
}

/// Each fact of any segment once, with the columns in the order that they have in common.
fn lines(survey: &ShapeSurvey) -> Vec<Line<'_>> {
    let (mut lines, mut places) = (Vec::<Line>::new(), HashMap::new());
    for (shape, segments) in &survey.groups {
        for fact in facts(shape) {
            let place = *places.entry(fact).or_insert_with_key(|fact| {
                lines.push((fact.clone(), Vec::new()));
                lines.len() - 1
            });
            lines[place].1.extend(segments.iter().map(Arc::as_ref));
        }
    }
    let common = survey.common();
    let order: HashMap<_, usize> = common.column_names().zip(0..).collect();
    lines.sort_by_key(|(fact, _)| {
        let property = PROPERTIES.iter().position(|it| *it == fact.property);
        (
            property,
            fact.name.as_deref().and_then(|it| order.get(it)).copied(),
        )
    });
    lines
}

fn facts(shape: &Shape) -> Vec<Fact> {
    let stored = &shape.stored;
    let dimensions = stored.dimensions.iter().map(|it| Fact {
        property: "dimension",
        name: Some(it.spec.name.clone()),
        column_type: it.column_type.as_ref().map(ToString::to_string),
        value: dimension_settings(it),
    });
    let metrics = stored.metrics.iter().map(|it| {
        let stated = shape.input_rules.metric(&it.name);
        let aggregator = stated.map(|rule| json!(rule.aggregator));
        Fact {
            property: "metric",
            name: Some(it.name.clone()),
            column_type: it.column_type.as_ref().map(ToString::to_string),
            value: aggregator
                .or(it.aggregator.clone())
                .map(|it| it.to_string()),
        }
    });
    let mut order: Vec<_> = stored.dimensions.iter().map(|it| &*it.spec.name).collect();
    order.insert(stored.time_position.min(order.len()), TIME_COLUMN);
    let settings = [
        ("sortOrder", Some(order.join(", "))),
        ("rollup", stored.rollup.map(|it| it.to_string())),
        (
            "queryGranularity",
            stored.query_granularity.as_ref().map(ToString::to_string),
        ),
        (
            "segmentGranularity",
            shape.segment_granularity.as_ref().map(ToString::to_string),
        ),
        ("sharding", shape.sharding.as_ref().map(sharding)),
        ("indexSpec", stored.index_spec.as_ref().map(index_spec)),
        (
            "formatVersion",
            shape.format_version.map(|it| it.to_string()),
        ),
    ];
    let settings = settings.map(|(property, value)| Fact {
        property,
        name: None,
        column_type: None,
        value,
    });
    dimensions.chain(metrics).chain(settings).collect()
}

fn dimension_settings(dimension: &StoredDimension) -> Option<String> {
    match dimension.is_nested() {
        true => Some("auto".into()),
        false => (dimension.spec.create_bitmap_index == Some(false)).then(|| "no bitmaps".into()),
    }
}

fn sharding(sharding: &Sharding) -> String {
    match sharding.num_shards {
        Some(shards) => format!("{sharding}, {}", count(shards, "shard")),
        None => sharding.to_string(),
    }
}

/// The settings that are not Druid's defaults, as its JSON.
fn index_spec(spec: &IndexSpec) -> String {
    let (default, mut json) = (json!(IndexSpec::default()), json!(spec));
    if let Value::Object(fields) = &mut json {
        fields.retain(|key, value| key != "formatVersion" && default[key] != *value);
        if fields.is_empty() {
            return "default".into();
        }
    }
    json.to_string()
}

/// The times of some segments, with neighbouring chunks joined.
fn times(segments: &[&DataSegment]) -> String {
    let chunks: BTreeSet<_> = segments.iter().map(|it| it.interval).collect();
    let mut joined: Vec<Interval> = Vec::new();
    for chunk in chunks {
        match joined.last_mut() {
            Some(last) if chunk.start() <= last.end() => *last = last.span(chunk),
            _ => joined.push(chunk),
        }
    }
    let mut shown: Vec<_> = joined
        .iter()
        .take(INTERVALS_SHOWN)
        .map(ToString::to_string)
        .collect();
    if joined.len() > shown.len() {
        shown.push(format!("and {} more", joined.len() - shown.len()));
    }
    shown.join("\n")
}
