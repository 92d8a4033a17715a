//! The README's first command.

use std::collections::BTreeMap;

use crate::harness::{Sandbox, read_text, repository};

#[test]
fn the_quickstart_prints_the_files_totals_each_time_it_runs() {
    let mut expected = BTreeMap::<String, (u64, u64)>::new();
    for line in read_text(repository("examples/visits.csv")).lines().skip(1) {
        let cells: Vec<_> = line.split(',').collect();
        let totals = expected.entry(cells[1].into()).or_default();
        *totals = (totals.0 + 1, totals.1 + cells[3].parse::<u64>().unwrap());
    }
    let sandbox = Sandbox::new();
    for _ in 0..2 {
        let rows = sandbox.rows(&["submit", &repository("examples/quickstart.toml")]);
        let found = rows.iter().map(|row| {
            let number = |column: &str| row[column].as_u64().unwrap();
            let country = row["country"].as_str().unwrap().to_owned();
            (country, (number("visits"), number("seconds")))
        });
        assert_eq!(found.collect::<BTreeMap<_, _>>(), expected);
    }
}
