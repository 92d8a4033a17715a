//! Turns panics into errors, and tells a damaged file from a bug.
//!
//! The Parquet and Arrow decoders panic on some damaged files. Only a panic inside [`decoding`] is
//! blamed on the file. Any other is a bug, and is reported as one.

use std::any::Any;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use ovate_common::{Error, ErrorKind, Result};

thread_local! {
    static IS_DECODING: Cell<bool> = const { Cell::new(false) };
}

/// Does work on a file, and names the file in any error. A panic becomes an internal error.
pub fn guarded<T>(name: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    panic::catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|cause| {
            Err(Error::failed(format!(
                "internal error: {}; this is a bug in Ovate, so please report it",
                panic_message(cause.as_ref())
            )))
        })
        .map_err(|error| match is_named(&error.to_string(), name) {
            true => error,
            false => error.at(name),
        })
}

/// Makes one call of a Parquet or Arrow decoder. The closure should hold no code of Ovate's own.
///
/// # Errors
///
/// If the decoder panics, nothing is printed and the error says that the file is damaged.
pub fn decoding<T>(decode: impl FnOnce() -> T) -> Result<T> {
    silence_decoders();
    let was_decoding = IS_DECODING.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    IS_DECODING.set(was_decoding);
    outcome.map_err(|cause| {
        let problem = panic_message(cause.as_ref());
        Error::new(
            ErrorKind::Corrupt,
            format!("the file is damaged: {problem}; copy or export it again"),
        )
    })
}

/// A folder is named also by a file in it.
fn is_named(message: &str, name: &str) -> bool {
    let rest = message.strip_prefix(name);
    rest.is_some_and(|rest| rest.starts_with(": ") || name.ends_with('/'))
}

/// A process has one panic hook. This one passes every other panic to the hook that it replaces.
fn silence_decoders() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_DECODING.get() {
                report(panic);
            }
        }));
    });
}

fn panic_message(cause: &(dyn Any + Send)) -> &str {
    let text = cause.downcast_ref::<String>().map(String::as_str);
    let text = text.or(cause.downcast_ref::<&str>().copied());
    text.unwrap_or("a panic without a message")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn message_of(work: impl FnOnce() -> Result<()>) -> String {
        guarded("a.parquet", work).unwrap_err().to_string()
    }

    #[test]
    fn only_a_decoders_panic_is_blamed_on_the_file() {
        assert_eq!(
            message_of(|| decoding(|| panic!("bad page"))),
            "a.parquet: the file is damaged: bad page; copy or export it again"
        );
        let after_decoding = message_of(|| {
            decoding(|| ())?;
            panic!("our mistake")
        });
        assert_eq!(
            after_decoding,
            "a.parquet: internal error: our mistake; this is a bug in Ovate, so please report it"
        );
    }

    #[test]
    fn a_nested_call_leaves_the_outer_one_silenced() {
        let is_still_decoding = decoding(|| {
            let inner: Result<()> = decoding(|| panic!("inner"));
            inner.is_err() && IS_DECODING.get()
        });
        assert!(is_still_decoding.unwrap());
        assert!(!IS_DECODING.get());
    }
}
