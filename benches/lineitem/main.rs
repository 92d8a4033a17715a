//! Times the `ovate` binary beside pyarrow, and checks each job's result. See `--help`.

mod bench;
mod chart;
mod check;
mod cluster;
mod data;
mod jobs;
mod process;
mod report;
mod scale;
mod shapes;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use clap::builder::PossibleValuesParser;

use crate::bench::Bench;
use crate::report::Line;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;
type Case = fn(&mut Bench) -> Result<Vec<Line>>;

/// Each case's group and name. Either selects it.
const CASES: &[(&str, &str, Case)] = &[
    ("main", "write", jobs::write),
    ("main", "rollup", jobs::rollup),
    ("main", "read", jobs::read),
    ("scale", "selective", scale::selective),
    ("scale", "csv", scale::csv),
    ("scale", "jsonl", scale::json_lines),
    ("scale", "threads", scale::threads),
    ("scale", "catalog", scale::catalog),
    ("scale", "tenfold", scale::tenfold),
    ("scale", "memory", scale::memory),
    ("scale", "executors", cluster::executors),
    ("shapes", "sparse", shapes::sparse),
    ("shapes", "wide", shapes::wide),
    ("shapes", "multi-value", shapes::multi_value),
    ("shapes", "sketches", shapes::sketches),
    ("shapes", "small-segments", shapes::small_segments),
    ("shapes", "zipped", shapes::zipped),
];

/// Times Ovate on TPC-H lineitem, beside pyarrow on the same core.
///
/// Needs Linux's `taskset`, and a Python with pyarrow: `OVATE_PYTHON`, or else `python3`.
/// `OVATE_BINARY` names another binary to time.
#[derive(Parser)]
#[command(name = "cargo bench --bench lineitem --")]
struct Arguments {
    /// Cases, or groups of them
    #[arg(default_value = "main", value_parser = selectors())]
    cases: Vec<String>,
    /// Take the best of this many runs
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// Compare processor time, which a busy machine disturbs less than wall-clock time
    #[arg(long)]
    cpu_time: bool,
    /// Where the data is kept between runs
    #[arg(long, default_value = concat!(env!("CARGO_TARGET_TMPDIR"), "/lineitem"))]
    folder: PathBuf,
    /// Draw the results in this SVG file
    #[arg(long)]
    chart: Option<PathBuf>,
    /// Only make this data file
    #[arg(long, hide = true)]
    make: Option<PathBuf>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

fn selectors() -> PossibleValuesParser {
    let mut groups: Vec<_> = CASES.iter().map(|(group, ..)| *group).collect();
    groups.dedup();
    let names = CASES.iter().map(|(_, name, _)| *name);
    PossibleValuesParser::new(["all"].into_iter().chain(groups).chain(names))
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let outcome = match &arguments.make {
        Some(path) => data::make(path),
        // `cargo test --all-targets` runs this too, unoptimised.
        None if !arguments.bench => Ok(()),
        None => run(&arguments),
    };
    if let Err(error) = &outcome {
        eprintln!("error: {error}");
    }
    ExitCode::from(u8::from(outcome.is_err()))
}

/// A missed target is reported; a wrong result is a failure.
fn run(arguments: &Arguments) -> Result<()> {
    let mut bench = Bench::new(arguments)?;
    let (mut lines, mut failed) = (Vec::new(), Vec::new());
    report::print_header();
    for &(group, name, case) in CASES {
        if !arguments
            .cases
            .iter()
            .any(|asked| ["all", group, name].contains(&asked.as_str()))
        {
            continue;
        }
        match case(&mut bench) {
            Ok(measured) => lines.extend(measured.into_iter().inspect(|line| println!("{line}"))),
            Err(error) => {
                eprintln!("{name}: {error}");
                failed.push(name);
            }
        }
    }
    if let Some(path) = &arguments.chart {
        std::fs::write(path, chart::draw(&lines))?;
    }
    match failed.is_empty() {
        true => Ok(()),
        false => Err(format!("these cases failed: {}", failed.join(", ")).into()),
    }
}
