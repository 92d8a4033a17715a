//! Warnings for options that have no effect on a job's outputs.

use ovate_common::options::Options;
use ovate_proto::Mode;
use ovate_proto::step::Command;

use super::request::Request;

/// The kind of output that an option shapes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Scope {
    Csv,
    Delta,
    DeltaOverwrite,
    Database,
    Datasource,
}

impl Scope {
    /// Returns `None` for an option that is not about one kind of output.
    fn of(option: &str) -> Option<Self> {
        let (section, rest) = option.split_once('.')?;
        match (section, rest.split('.').next()?) {
            ("output", "escapeFormulas") => Some(Self::Csv),
            ("delta", "partitionBy" | "mergeSchema") => Some(Self::Delta),
            ("delta", "overwriteSchema") => Some(Self::DeltaOverwrite),
            (
                "singlestore",
                "overwriteBehavior"
                | "truncate"
                | "tableKey"
                | "createRowstoreTable"
                | "onDuplicateKeySQL"
                | "insertBatchSize"
                | "maxErrors"
                | "loadDataFormat"
                | "loadDataCompression",
            ) => Some(Self::Database),
            // Scripts give this to every command, with the store's credentials.
            ("writer", "deepStorageType") => None,
            ("writer" | "indexSpec", _) => Some(Self::Datasource),
            _ => None,
        }
    }

    fn covers(self, request: &Request) -> bool {
        let format = request.destination.format_name();
        match self {
            Self::Csv => format == "csv",
            Self::Delta => format == "delta",
            Self::DeltaOverwrite => {
                let export = request.destination.export();
                format == "delta" && export.is_some_and(|it| it.mode() == Mode::Overwrite)
            }
            Self::Database => format == "mysql",
            Self::Datasource => !is_query(request),
        }
    }

    fn description(self) -> &'static str {
        match self {
            Self::Csv => "CSV output",
            Self::Delta => "a Delta table, written with `--format delta`",
            Self::DeltaOverwrite => "`--format delta` with `--mode overwrite`",
            Self::Database => "an export to a SingleStore or MySQL table",
            Self::Datasource => "a datasource, written with `ovate write`",
        }
    }
}

fn is_query(request: &Request) -> bool {
    matches!(
        request.step.command,
        Some(Command::Read(_) | Command::Sql(_))
    )
}

/// Returns a warning for each option that no step of the job has a use for.
///
/// `direct` has the options from `-o` and the job file. The others, from config files and the
/// environment, serve many commands: they are reported only when a job stores rows, and never for
/// describing a datasource.
pub(super) fn warnings(requests: &[Request], direct: &Options) -> Vec<String> {
    let mut warnings = Vec::new();
    for request in requests {
        let destination = &request.destination;
        let stores_rows = matches!(request.step.command, Some(Command::Write(_)))
            || (is_query(request) && !destination.is_standard_output());
        for (name, value) in destination.options().pairs() {
            let Some(scope) = Scope::of(name).filter(|_| value != "false") else {
                continue;
            };
            let is_in = |options: &Options| options.pairs().any(|it| it == (name, value));
            let mut steps = requests.iter();
            let is_used = steps.any(|it| scope.covers(it) && is_in(it.destination.options()));
            let is_meant = is_in(direct) || (stores_rows && scope != Scope::Datasource);
            let warning = format!(
                "option `{name}` has no effect on this output: it is only for {}",
                scope.description()
            );
            if is_meant && !is_used && !warnings.contains(&warning) {
                warnings.push(warning);
            }
        }
        if destination.has_unused_mode() {
            warnings.push("`--mode` has no effect without `--output`".to_owned());
        }
    }
    warnings
}
