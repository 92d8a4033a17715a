//! Tests of the mechanism, on keys of their own. `tests/e2e/options` tests the real keys.

use std::time::Duration;

use super::*;

mod tape {
    use crate::options::Side::{Coordinator, Executors};
    use crate::options::{Limit, List, Millis, Pattern, Seconds, Text};

    crate::declare_options! {
        title: "Tape",
        position: 900,
        introduction: "",

        /// A key that states
        /// nothing but its name.
        LABEL: Option<Text> = Key::text("tape.label");
        /// A flag.
        REWIND: bool = Key::flag("tape.rewind").default("true").spark_default("false");
        /// A size.
        BLOCK: u64 = Key::size("tape.block").default("512").sent_to(Executors).job_may_set();
        /// A port.
        PORT: Option<u16> = Key::port("tape.port").sent_to(Coordinator);
        /// A duration in seconds.
        WAIT: Seconds = Key::count("tape.waitSeconds").seconds().default("2");
        /// A duration in milliseconds.
        PAUSE: Option<Millis> = Key::count("tape.pauseMs").millis();
        /// A limit.
        DRIVES: Limit = Key::limit("tape.drives").default("-1");
        /// A list.
        SLOTS: List = Key::list("tape.slots");
        /// A family of secrets.
        PASSWORD: Pattern = Key::secret("tape.*.password").pattern().sent_to(Executors);
    }

    crate::ignore_options! {
        Key::ignored("tape.*", "this build has no tapes").unless_declared(),
        Key::ignored("disk.*", "this build has no disks").unless_declared(),
    }
}

fn options(pairs: &[(&str, &str)]) -> Options {
    Options::from_pairs(pairs.iter().copied()).unwrap()
}

fn names(options: &Options) -> Vec<&str> {
    options.pairs().map(|(name, _)| name).collect()
}

#[test]
fn reads_defaults_by_type() {
    let none = Options::new();
    assert_eq!(none.value(&tape::LABEL), None);
    assert!(none.value(&tape::REWIND));
    assert!(!options(&[("defaults", "spark")]).value(&tape::REWIND));
    assert_eq!(none.value(&tape::BLOCK), 512);
    assert_eq!(none.value(&tape::PORT), None);
    assert_eq!(none.value(&tape::WAIT), Duration::from_secs(2));
    assert_eq!(none.value(&tape::PAUSE), None);
    assert_eq!(none.value(&tape::DRIVES), None);
    assert_eq!(none.value(&tape::SLOTS), [""; 0]);
    assert!(!none.has_any(&tape::SECTION));
}

#[test]
fn reads_given_values_by_type() {
    let given = options(&[
        ("defaults", "spark"),
        ("TAPE_LABEL", " a "),
        ("tape.rewind", "yes"),
        ("tape.block", "2 KiB"),
        ("tape.port", "65535"),
        ("tape.waitSeconds", "0"),
        ("tape.pauseMs", "1,500"),
        ("tape.drives", "0"),
        ("tape.slots", "a, b"),
        ("tape.left.password", " p"),
    ]);
    assert_eq!(given.value(&tape::LABEL), Some("a"));
    assert!(given.value(&tape::REWIND));
    assert_eq!(given.value(&tape::BLOCK), 2048);
    assert_eq!(given.value(&tape::PORT), Some(65535));
    assert_eq!(given.value(&tape::WAIT), Duration::ZERO);
    assert_eq!(given.value(&tape::PAUSE), Some(Duration::from_millis(1500)));
    assert_eq!(given.value(&tape::DRIVES), Some(0));
    assert_eq!(given.value(&tape::SLOTS), ["a", "b"]);
    assert_eq!(given.get(&tape::PASSWORD.name_for("left")), Some(" p"));
    assert!(options(&[("tape.left.password", "p")]).has_any(&tape::SECTION));
}

#[test]
fn a_key_is_not_sent_or_settable_unless_it_says_so() {
    let given = options(&[("tape.block", "1"), ("tape.label", "a"), ("tape.port", "1")]);
    assert_eq!(names(&given.for_a_step()), ["tape.block", "tape.port"]);
    assert_eq!(names(&given.for_executors()), ["tape.block"]);
    assert!(given.job_may_set(&tape::BLOCK));
    assert!(!given.job_may_set(&tape::LABEL) && !given.job_may_set(&tape::PORT));
}

#[test]
fn the_keys_of_an_absent_crate_warn_and_stay_secret() {
    let given = options(&[("disk.password", "hunter2")]);
    assert_eq!(
        given.warnings(),
        ["option `disk.password` has no effect: this build has no disks"]
    );
    assert!(!format!("{given:?}").contains("hunter2"));
    assert_eq!(given.without_secrets(), Options::new());
    assert_eq!(given.for_executors(), Options::new());
    let unknown = Options::new().set("tape.manufacturer", "x").unwrap_err();
    assert!(unknown.to_string().contains("unknown option"), "{unknown}");
}

#[test]
fn the_doc_comment_is_the_reference_text() {
    let row = "| `tape.label` |  | A key that states nothing but its name. |\n";
    assert!(reference_page().contains(row));
}

#[test]
fn reads_the_environment() {
    let read = |pairs: &[(&str, &str)]| {
        Options::from_variables(
            pairs
                .iter()
                .map(|(name, value)| (name.to_string(), value.to_string())),
        )
    };
    let found = read(&[
        ("OVATE_TAPE_WAITSECONDS", "1"),
        ("OVATE_TABLE", "t"),
        ("OVATE_LOG", "debug"),
        ("TABLE", "u"),
    ]);
    assert_eq!(
        found.unwrap(),
        options(&[("tape.waitSeconds", "1"), ("table", "t")])
    );
    let message = read(&[("OVATE_TAPE_LABL", "s")]).unwrap_err().to_string();
    assert!(
        message.contains("OVATE_TAPE_LABL") && message.contains("`tape.label`"),
        "{message}"
    );
}
