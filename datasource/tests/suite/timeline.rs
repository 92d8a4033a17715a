//! The timeline against Druid's answers, and its reasons.

use std::collections::BTreeMap;

use ovate_datasource::descriptor::{DataSegment, ShardSpec};
use ovate_datasource::timeline::Timeline;
use ovate_segment::time::Interval;
use serde::Deserialize;

use crate::descriptors::{hours, overwriting, segment, set, vectors};

#[derive(Deserialize)]
struct Case {
    segments: Vec<DataSegment>,
    interval: Interval,
    visible: Vec<Part>,
}

#[derive(Deserialize)]
struct Part {
    id: String,
    interval: Interval,
}

/// Each segment's parts in order, adjacent ones joined.
fn joined(parts: impl Iterator<Item = (String, Interval)>) -> BTreeMap<String, Vec<Interval>> {
    let mut parts: Vec<_> = parts.collect();
    parts.sort();
    let mut by_id: BTreeMap<_, Vec<Interval>> = BTreeMap::new();
    for (id, part) in parts {
        let intervals = by_id.entry(id).or_default();
        let earlier = intervals.pop_if(|last| last.end() == part.start());
        intervals.push(earlier.map_or(part, |earlier| earlier.span(part)));
    }
    by_id
}

fn reasons(segments: Vec<DataSegment>) -> Vec<String> {
    let hidden = Timeline::new(segments, false)
        .explain(Interval::ETERNITY)
        .unwrap();
    hidden.iter().map(|part| part.reason.to_string()).collect()
}

#[test]
fn agrees_with_druid() {
    let cases: Vec<Case> = vectors("timeline.jsonl");
    assert_eq!(cases.len(), 400);
    for (line, case) in (1..).zip(cases) {
        let visible = Timeline::new(case.segments, false)
            .visible(case.interval)
            .unwrap();
        assert_eq!(
            joined(
                visible
                    .iter()
                    .map(|part| (part.segment.id(), part.interval))
            ),
            joined(
                case.visible
                    .into_iter()
                    .map(|part| (part.id, part.interval))
            ),
            "line {line}"
        );
    }
}

#[test]
fn every_instant_of_a_segment_is_either_visible_or_explained() {
    for case in vectors::<Case>("timeline.jsonl") {
        for allow_incomplete in [false, true] {
            let timeline = Timeline::new(case.segments.clone(), allow_incomplete);
            let visible = timeline.visible(case.interval).unwrap();
            let hidden = timeline.explain(case.interval).unwrap();
            let visible = visible
                .iter()
                .map(|part| (part.segment.id(), part.interval));
            let hidden = hidden.iter().map(|part| (part.segment.id(), part.interval));
            let asked = |s: &DataSegment| Some((s.id(), s.interval.intersect(case.interval)?));
            assert_eq!(
                joined(visible.chain(hidden)),
                joined(case.segments.iter().filter_map(asked))
            );
        }
    }
}

#[test]
fn a_newer_hour_leaves_the_rest_of_the_day_visible() {
    let segments = [set(hours(0, 24), "a", 1), set(hours(5, 6), "b", 1)].concat();
    let visible = Timeline::new(segments.clone(), false)
        .visible(Interval::ETERNITY)
        .unwrap();
    let parts: Vec<_> = visible
        .iter()
        .map(|p| (p.segment.version.as_str(), p.interval))
        .collect();
    assert_eq!(
        parts,
        [("a", hours(0, 5)), ("b", hours(5, 6)), ("a", hours(6, 24))]
    );
    assert_eq!(reasons(segments), ["overshadowed by version b"]);
}

#[test]
fn an_incomplete_set_counts_only_when_allowed() {
    let segments = [
        set(hours(0, 1), "a", 1),
        set(hours(0, 1), "b", 2)[..1].to_vec(),
    ]
    .concat();
    for (allow_incomplete, version) in [(false, "a"), (true, "b")] {
        let visible = Timeline::new(segments.clone(), allow_incomplete).visible(hours(0, 1));
        assert_eq!(visible.unwrap()[0].segment.version, version);
    }
    assert_eq!(
        reasons(segments),
        ["incomplete: partition 1 of 2 is missing"]
    );
}

#[test]
fn explains_minor_versions_and_broken_ranges() {
    let day = |spec| segment(hours(0, 24), "a", spec);
    let segments = [
        ShardSpec::numbered(0, 1),
        overwriting(0..1, 1, 1),
        overwriting(0..1, 2, 3),
    ];
    assert_eq!(
        reasons(segments.map(day).into()),
        [
            "overshadowed by minor version 1",
            "incomplete: minor version 2 has 1 of 3 segments"
        ]
    );
    let up_to_m = ShardSpec::new("single", 0)
        .with("dimension", "d")
        .with("end", "m");
    assert_eq!(
        reasons(vec![day(up_to_m)]),
        [r#"incomplete: no partition starts at "m""#]
    );
}

#[test]
fn refuses_unequal_intervals_that_share_the_highest_version() {
    let timeline = Timeline::new(
        [set(hours(0, 24), "a", 1), set(hours(5, 6), "a", 1)].concat(),
        false,
    );
    let error = timeline.visible(hours(0, 24)).unwrap_err();
    assert!(error.to_string().contains("share the version a"), "{error}");
    assert_eq!(timeline.visible(hours(6, 24)).unwrap().len(), 1);
}
