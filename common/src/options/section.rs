//! Sections of options, and the table of all that are linked into this program.
//!
//! Sections register themselves at link time. So [`Options`](super::Options) knows every key
//! without being handed a table, also in a plugin's own tests.

use std::collections::HashSet;
use std::sync::LazyLock;

use super::declaration::Declaration;
use super::{druid, lookup};
use crate::{Error, Result};

/// Options that one crate declares together, and that the reference page shows as one table.
#[derive(Debug)]
pub struct Section {
    /// The heading on the reference page.
    pub title: &'static str,
    /// The place on the reference page. Lower numbers come first.
    pub position: u16,
    /// The paragraph under the heading, or nothing.
    pub introduction: &'static str,
    /// The options.
    pub declarations: &'static [Declaration],
}

inventory::collect!(Section);

impl Section {
    /// Whether the option with this declared name belongs to the section.
    pub fn contains(&self, name: &str) -> bool {
        self.declarations
            .iter()
            .any(|it| it.name == name || lookup::match_pattern(it.name, name).is_some())
    }
}

/// Declares a [`Key`] constant for each option, and registers them as the constant `SECTION`.
///
/// A key's doc comment is also its text in `docs/options.md`.
///
/// ```
/// mod keys {
///     use ovate_common::options::Side::Executors;
///     use ovate_common::options::Text;
///
///     ovate_common::declare_options! {
///         title: "Tape",
///         position: 900,
///         introduction: "",
///
///         /// How often a read from tape is retried.
///         RETRIES: u64 = Key::count("tape.retries").default("3").sent_to(Executors).job_may_set();
///
///         /// The tape library's password.
///         PASSWORD: Option<Text> = Key::secret("tape.password").sent_to(Executors);
///     }
/// }
///
/// let options = ovate_common::options::Options::from_pairs([("tape.password", "hunter2")])?;
/// assert_eq!(options.value(&keys::RETRIES), 3);
/// assert_eq!(options.without_secrets().value(&keys::PASSWORD), None);
/// # Ok::<(), ovate_common::Error>(())
/// ```
///
/// [`Key`]: crate::options::Key
#[macro_export]
macro_rules! declare_options {
    (
        title: $title:literal,
        position: $position:literal,
        introduction: $introduction:literal,
        $($(#[doc = $help:literal])+ $name:ident: $type:ty = $key:expr;)+
    ) => {
        $(
            $(#[doc = $help])+
            #[allow(unreachable_pub)]
            pub const $name: $crate::options::Key<$type> = {
                use $crate::options::Key;
                $key.help(concat!($($help),+))
            };
        )+

        /// All the options of this module.
        #[allow(unreachable_pub)]
        pub const SECTION: $crate::options::Section = $crate::options::Section {
            title: $title,
            position: $position,
            introduction: $introduction,
            declarations: &[$($name.declaration()),+],
        };

        $crate::options::register!(SECTION);
    };
}

/// Registers options that nothing reads, each made with [`Key::ignored`].
///
/// [`Key::ignored`]: crate::options::Key::ignored
#[macro_export]
macro_rules! ignore_options {
    ($($key:expr),+ $(,)?) => {
        const _: () = {
            use $crate::options::{Key, Section};

            const SECTION: Section = Section {
                title: "",
                position: u16::MAX,
                introduction: "",
                declarations: &[$($key.declaration()),+],
            };

            $crate::options::register!(SECTION);
        };
    };
}

static DECLARATIONS: LazyLock<Vec<&'static Declaration>> = LazyLock::new(|| {
    let sections = all_sections();
    let linked = || sections.iter().flat_map(|section| section.declarations);
    let prefixes: HashSet<_> = linked()
        .filter(|it| !it.is_fallback)
        .map(Declaration::prefix)
        .collect();
    linked()
        .filter(|it| !(it.is_fallback && prefixes.contains(&it.prefix())))
        .collect()
});

/// Every section, in an order that does not depend on the linker's.
pub(super) fn all_sections() -> Vec<&'static Section> {
    let mut sections: Vec<_> = inventory::iter::<Section>.into_iter().collect();
    sections.sort_by_key(|it| (it.position, it.declarations.first().map(|it| it.name)));
    sections
}

/// Every option, in the order of the sections.
pub(super) fn all_declarations() -> impl Iterator<Item = &'static Declaration> {
    DECLARATIONS.iter().copied()
}

/// Whether `word`, in any letter case, is what some option has before its first dot.
pub(super) fn is_prefix(word: &str) -> bool {
    all_declarations()
        .filter_map(Declaration::prefix)
        .any(|prefix| prefix.eq_ignore_ascii_case(word))
}

/// Checks what the compiler cannot, for a test of the whole program.
///
/// # Errors
///
/// Fails if two options share a spelling, if a default is not a valid value in canonical form, or
/// if one of Druid's properties is mapped to an option that is not declared.
pub fn check_declarations() -> Result<()> {
    let mut seen = HashSet::new();
    for declaration in all_declarations() {
        for spelling in declaration.spellings() {
            if !seen.insert(lookup::fold(spelling)) {
                return Err(Error::failed(format!("`{spelling}` is declared twice")));
            }
        }
        for default in declaration.default.iter().chain(&declaration.spark_default) {
            let canonical = declaration.normalize(default)?;
            if canonical != *default {
                return Err(Error::failed(format!(
                    "write the default of `{}` as `{canonical}`",
                    declaration.name
                )));
            }
        }
    }
    druid::renamed_options().try_for_each(|name| lookup::require(name).map(drop))
}
