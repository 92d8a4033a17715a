//! Options with which an operator limits what jobs may reach.

use ovate_common::options::List;
use ovate_common::options::Side::Executors;

ovate_common::declare_options! {
    title: "What jobs may reach",
    position: 610,
    introduction: "For a coordinator; see [Operating a \
        cluster](operating.md#what-jobs-may-reach). Each is a list, with commas between or in \
        JSON.",

    /// The absolute paths and URLs in and below which jobs may read and write, besides deep
    /// storage.
    PLACES: List = Key::list("allow.places")
        .sent_to(Executors);

    /// The environment variables from which a job may take a secret.
    VARIABLES: List = Key::list("allow.variables")
        .sent_to(Executors);

    /// Further options that a job may set. A `*` at the end stands for any text.
    OPTIONS: List = Key::list("allow.options")
        .sent_to(Executors);
}
