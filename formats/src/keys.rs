//! Options of output files.

use ovate_common::options::Side::Executors;

ovate_common::declare_options! {
    title: "Output files",
    position: 410,
    introduction: "The format comes from `--format`, or from the extension of `--output`.",

    /// In CSV, put `'` before text that a spreadsheet would run as a formula.
    ESCAPE_FORMULAS: bool = Key::flag("output.escapeFormulas")
        .default("false").sent_to(Executors).job_may_set();
}
