//! Options of every job.

use crate::options::Side::Executors;
use crate::options::{Pattern, Text};

crate::declare_options! {
    title: "General",
    position: 100,
    introduction: "",

    /// The datasource.
    TABLE: Option<Text> = Key::text("table")
        .aliases(&["data_source", "druid_data_source"]).sent_to(Executors).job_may_set();

    /// `spark` restores the defaults of Druid's Spark connector, marked "Spark" below.
    DEFAULTS: Text = Key::choice("defaults", &["ovate", "spark"])
        .default("ovate").sent_to(Executors).job_may_set();

    /// Settings for the plugins of a custom build, passed on unchecked.
    PLUGIN: Pattern = Key::text("plugin.*")
        .pattern().may_hold_secret().takes_provider().sent_to(Executors);
}
