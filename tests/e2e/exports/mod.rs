//! Exports that overlap or are killed, and what killed processes leave behind.

mod commits;
mod paused_store;
#[cfg(unix)]
mod processes;
#[cfg(unix)]
mod scratch;

use std::path::Path;

/// The names in a folder, in order.
fn names_in(folder: &Path) -> Vec<String> {
    let entries = folder.read_dir().into_iter().flatten();
    let mut names: Vec<_> = entries
        .map(|it| it.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

#[track_caller]
fn assert_only_parts(folder: &Path) {
    let names = names_in(folder);
    assert!(names.iter().all(|it| it.starts_with("part-")), "{names:?}");
}
