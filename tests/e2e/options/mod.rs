//! Options, through the library as a plugin's own tests use it: with no builder and no binary.
//!
//! Each crate declares its own keys. Only here, with the default features, are all of them linked.

mod config_files;
mod policy;
mod values;

use ovate::plugin::Options;
use ovate_common::options::{check_declarations, reference_page};

use crate::harness::{read_text, repository};

fn options(pairs: &[(&str, &str)]) -> Options {
    Options::from_pairs(pairs.iter().copied()).unwrap()
}

#[test]
fn reference_page_is_current() {
    let path = repository("docs/options.md");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(&path, reference_page()).unwrap();
    }
    assert!(
        read_text(path) == reference_page(),
        "docs/options.md is stale; run this test with UPDATE_DOCS=1"
    );
}

#[test]
fn spellings_are_distinct_and_defaults_valid() {
    check_declarations().unwrap();
}
