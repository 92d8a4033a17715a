//! What a publication inserts, and each reason to refuse one.

use ovate_common::Mode;
use ovate_datasource::descriptor::{DataSegment, ShardSpec};
use ovate_datasource::publication::{
    CatalogState, Outcome, PendingSegment, Publication, SourceSnapshot, TaskLock, combine_staged,
};
use ovate_datasource::timeline::Timeline;
use ovate_segment::time::Interval;
use proptest::prelude::*;

use crate::descriptors::{hours, overwriting, segment, set};

fn holding(used: Vec<DataSegment>) -> CatalogState {
    CatalogState {
        table_exists: !used.is_empty(),
        used,
        ..CatalogState::default()
    }
}

fn write(mode: Mode, segments: Vec<DataSegment>) -> Publication {
    Publication::new("t", mode, segments[0].version.clone(), segments)
}

fn inserted(publication: &Publication, state: &CatalogState) -> Vec<DataSegment> {
    match publication.decide(state).unwrap() {
        Outcome::Inserted { segments, .. } => segments,
        other => panic!("{other:?}"),
    }
}

/// Each row's interval, version, partition and core count.
fn places(rows: &[DataSegment]) -> Vec<(Interval, &str, u32, u32)> {
    let spec = |row: &DataSegment| {
        (
            row.shard_spec.partition(),
            row.shard_spec.core_partitions().unwrap(),
        )
    };
    rows.iter()
        .map(|row| (row.interval, row.version.as_str(), spec(row).0, spec(row).1))
        .collect()
}

#[track_caller]
fn assert_refused(publication: &Publication, state: &CatalogState, words: &str) {
    let message = publication.decide(state).unwrap_err().to_string();
    assert!(message.contains(words), "{message}");
}

fn pending(interval: Interval, version: &str, partition: u32) -> PendingSegment {
    PendingSegment {
        interval,
        version: version.to_owned(),
        shard_spec: ShardSpec::numbered(partition, 0),
    }
}

#[test]
fn an_existing_datasource_stops_the_cautious_modes_wherever_its_data_lies() {
    let state = holding(set(hours(24, 48), "a", 1));
    let new = set(hours(0, 24), "b", 1);
    assert_refused(
        &write(Mode::ErrorIfExists, new.clone()),
        &state,
        "already exists",
    );
    assert_eq!(
        write(Mode::Ignore, new.clone()).decide(&state).unwrap(),
        Outcome::Ignored
    );
    for mode in Mode::ALL {
        assert_eq!(inserted(&write(mode, new.clone()), &holding(vec![])), new);
    }
}

#[test]
fn the_same_files_are_never_added_twice() {
    let mut state = holding(set(hours(0, 24), "a", 1));
    let new = set(hours(0, 24), "b", 2);
    let segments = inserted(&write(Mode::Append, new.clone()), &state);
    state.used.extend(segments.clone());
    for mode in Mode::ALL {
        let segments = segments.clone();
        assert_eq!(
            write(mode, new.clone()).decide(&state).unwrap(),
            Outcome::AlreadyPublished { segments }
        );
    }
    let with_more = write(Mode::Append, [new, set(hours(24, 48), "b", 1)].concat());
    assert_refused(
        &with_more,
        &state,
        "some of these files are already published",
    );
}

#[test]
fn an_overwrite_needs_the_highest_version_of_its_own_chunks() {
    let state = holding(set(hours(0, 24), "2024-01-01T00:00:00.000Z", 1));
    for version in ["1", "2024-01-01T00:00:00.000Z"] {
        let publication = write(Mode::Overwrite, set(hours(5, 6), version, 1));
        assert_refused(&publication, &state, "would never be seen");
    }
    assert_eq!(
        inserted(&write(Mode::Overwrite, set(hours(24, 48), "1", 1)), &state).len(),
        1
    );
}

#[test]
fn an_overwritten_interval_gets_tombstones_over_old_data_only() {
    let old = [
        set(hours(0, 24), "a", 1),
        set(hours(24, 48), "a", 2),
        set(hours(72, 96), "a", 1),
    ];
    let mut publication = write(Mode::Overwrite, set(hours(24, 30), "b", 1));
    publication.replace_intervals = vec![hours(12, 72)];
    let Outcome::Inserted {
        segments,
        overshadowed,
    } = publication.decide(&holding(old.concat())).unwrap()
    else {
        panic!("nothing was inserted");
    };
    assert_eq!(
        places(&segments),
        [
            (hours(24, 30), "b", 0, 1),
            (hours(12, 24), "b", 0, 0),
            (hours(30, 48), "b", 0, 0)
        ]
    );
    assert!(segments[1..].iter().all(DataSegment::is_tombstone));
    let hidden: i64 = overshadowed
        .iter()
        .map(|part| part.interval.end() - part.interval.start())
        .sum();
    assert_eq!(hidden, hours(0, 12 + 2 * 24).end());

    publication.replace_intervals = vec![hours(25, 72)];
    assert_refused(
        &publication,
        &holding(vec![]),
        "reaches outside the interval",
    );
}

#[test]
fn an_append_takes_the_numbers_after_all_published_unused_and_pending_ones() {
    let day = hours(0, 24);
    let publication = write(Mode::Append, set(day, "z", 2));
    let mut state = holding([set(day, "a", 9), set(day, "b", 2)].concat());
    let numbers = |state: &CatalogState, first| {
        let expected = [(day, "b", first, 2), (day, "b", first + 1, 2)];
        assert_eq!(places(&inserted(&publication, state)), expected);
    };
    numbers(&state, 2);
    state
        .unused
        .push(segment(day, "b", ShardSpec::numbered(3, 2)));
    numbers(&state, 4);
    state.pending = vec![pending(day, "b", 6), pending(day, "a", 20)];
    numbers(&state, 7);
}

#[test]
fn an_append_stays_clear_of_partitions_that_a_minor_version_replaced() {
    let state = holding(vec![segment(hours(0, 24), "a", overwriting(0..5, 1, 1))]);
    let rows = inserted(&write(Mode::Append, set(hours(0, 24), "z", 1)), &state);
    assert_eq!(places(&rows), [(hours(0, 24), "a", 5, 0)]);
}

#[test]
fn an_append_joins_the_version_that_a_task_has_begun() {
    let mut state = holding(vec![]);
    state.pending.push(pending(hours(0, 24), "a", 0));
    let rows = inserted(&write(Mode::Append, set(hours(0, 24), "z", 1)), &state);
    assert_eq!(places(&rows), [(hours(0, 24), "a", 1, 0)]);
}

#[test]
fn an_append_fits_into_coarser_chunks_and_not_over_finer_ones() {
    let two_hours = [set(hours(1, 2), "z", 1), set(hours(7, 8), "z", 1)].concat();
    let mut state = holding([set(hours(0, 24), "a", 1), set(hours(7, 8), "b", 1)].concat());
    let rows = inserted(&write(Mode::Append, two_hours), &state);
    assert_eq!(
        places(&rows),
        [(hours(0, 24), "a", 1, 1), (hours(7, 8), "b", 1, 1)]
    );

    let day = write(Mode::Append, set(hours(0, 24), "z", 1));
    assert_refused(&day, &state, &hours(7, 8).to_string());
    state.used = vec![DataSegment::tombstone("t", hours(7, 8), "b")];
    assert_eq!(inserted(&day, &state), day.segments);
}

#[test]
fn an_appended_hash_bucket_stays_that_bucket() {
    let hashed = ShardSpec::new("hashed", 0).with("partitions", 1);
    let publication = write(Mode::Append, vec![segment(hours(0, 24), "z", hashed)]);
    let rows = inserted(&publication, &holding(set(hours(0, 24), "a", 3)));
    let fields = ["partitionNum", "partitions", "bucketId", "numBuckets"];
    assert_eq!(
        fields.map(|field| rows[0].shard_spec.number(field).unwrap()),
        [3, 3, 0, 1]
    );
}

#[test]
fn ranges_without_a_core_count_take_no_append() {
    let whole_range = ShardSpec::new("single", 0).with("numCorePartitions", -1);
    let state = holding(vec![segment(hours(0, 24), "a", whole_range)]);
    assert_refused(
        &write(Mode::Append, set(hours(0, 24), "z", 1)),
        &state,
        "range shards",
    );
}

#[test]
fn only_a_live_lock_on_the_same_rows_is_in_the_way() {
    let publication = write(Mode::Overwrite, set(hours(0, 24), "b", 1));
    let lock = |data_source: &str, interval, revoked| TaskLock {
        task: "compact_t_1".to_owned(),
        unconfirmed_in: None,
        data_source: data_source.to_owned(),
        interval,
        revoked,
    };
    let mut state = holding(vec![]);
    state.locks = vec![
        lock("u", hours(0, 1), false),
        lock("t", hours(24, 25), false),
        lock("t", hours(0, 1), true),
    ];
    assert_eq!(inserted(&publication, &state).len(), 1);
    state.locks.push(lock("t", hours(23, 25), false));
    assert_refused(&publication, &state, "task `compact_t_1`");
}

#[test]
fn a_rewrite_is_refused_if_what_it_read_has_changed() {
    let day = hours(0, 24);
    let mut state = holding([set(day, "a", 1), set(day, "b", 1)].concat());
    let mut publication = write(Mode::Overwrite, set(day, "z", 1));
    publication.sources =
        vec![SourceSnapshot::of(&Timeline::new(state.used.clone(), false), &[day]).unwrap()];

    // Druid retires the overshadowed version, and another day arrives.
    state.used[0] = set(hours(24, 48), "c", 1).remove(0);
    assert_eq!(inserted(&publication, &state).len(), 1);
    state
        .used
        .push(segment(day, "b", ShardSpec::numbered(1, 1)));
    assert_refused(&publication, &state, "_b_1` has appeared");
    state.used.truncate(1);
    assert_refused(&publication, &state, "_b` is no longer visible");
}

#[test]
fn refuses_what_druid_would_not_serve() {
    let day = hours(0, 24);
    let mut state = holding(vec![]);
    state.unused = set(day, "unused", 1);
    let foreign = DataSegment {
        table: "u".to_owned(),
        ..set(day, "a", 1).remove(0)
    };
    for (segments, words) in [
        (
            set(day, "a", 3)[..2].to_vec(),
            "partition 2 of 3 is missing",
        ),
        (
            [set(day, "a", 1), set(day, "a", 1)].concat(),
            "two segments would have the id",
        ),
        (
            [set(day, "a", 1), set(hours(5, 6), "a", 1)].concat(),
            "overlap",
        ),
        (
            [set(day, "a", 1), set(hours(24, 48), "b", 1)].concat(),
            "the write's version",
        ),
        (set(day, "a_1", 1), "underscore"),
        (
            set(day, &"v".repeat(210), 1),
            "longer than the 255 characters",
        ),
        (set(day, "unused", 1), "is taken"),
        (vec![foreign], "belongs to `u`"),
    ] {
        assert_refused(&write(Mode::Overwrite, segments), &state, words);
    }
}

#[test]
fn staged_jobs_become_one_set_per_chunk() {
    let (first, second) = (hours(0, 24), hours(24, 48));
    let job = [set(first, "a", 2), set(second, "a", 1)].concat();
    let linear = vec![segment(first, "b", ShardSpec::new("linear", 0))];
    let combined = combine_staged([job.clone(), linear, job].concat(), "c");
    assert_eq!(
        places(&combined),
        [
            (first, "c", 0, 3),
            (first, "c", 1, 3),
            (first, "c", 2, 3),
            (second, "c", 0, 1)
        ]
    );
}

/// The files that serve each of the first 24 hours.
fn files_by_hour(used: &[DataSegment]) -> Vec<Vec<String>> {
    let timeline = Timeline::new(used.to_vec(), false);
    let files = |hour| {
        let parts = timeline.visible(hours(hour, hour + 1)).unwrap().into_iter();
        parts
            .filter_map(|part| Some(part.segment.load_spec.text("path").ok()?.to_owned()))
            .collect()
    };
    (0..24).map(files).collect()
}

proptest! {
    /// Whatever came before, a write that is accepted shows its files and hides only what it replaces.
    #[test]
    fn accepted_writes_do_just_what_they_say(
        writes in prop::collection::vec((0..3, prop::sample::select(&[1, 6, 24][..]), 0..24_i64, 1..3_u32), 1..8),
    ) {
        let mut state = holding(vec![]);
        for (step, (action, length, hour, count)) in writes.into_iter().enumerate() {
            let start = hour - hour % length;
            let chunk = start as usize..(start + length) as usize;
            let mode = if action == 0 { Mode::Append } else { Mode::Overwrite };
            let mut publication = write(mode, set(hours(start, start + length), &step.to_string(), count));
            if action == 2 {
                publication.replace_intervals = vec![hours(0, 24)];
            }
            let before = files_by_hour(&state.used);
            match publication.decide(&state) {
                Ok(Outcome::Inserted { segments, .. }) => state.used.extend(segments),
                other => {
                    prop_assert!(mode == Mode::Append && length > 1, "{other:?}");
                    continue;
                }
            }
            let new: Vec<_> = publication.segments.iter().map(|s| s.load_spec.text("path").unwrap().to_owned()).collect();
            for (hour, mut after) in files_by_hour(&state.used).into_iter().enumerate() {
                let is_written = chunk.contains(&hour);
                prop_assert!(!is_written || after.ends_with(&new));
                after.retain(|file| !new.contains(file));
                let is_replaced = action == 2 || action == 1 && is_written;
                prop_assert_eq!(&after[..], if is_replaced { &[] } else { &before[hour][..] });
            }
        }
    }
}
