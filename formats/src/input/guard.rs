//! The Parquet and Arrow decoders panic on some damaged files. To the user, that is a bad file.

use std::any::Any;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use ovate_common::{Error, Result};

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Does work on a file, turns a panic into an error, and names the file in any error.
pub fn guarded<T>(name: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    silence_guarded_panics();
    IS_GUARDED.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(false);
    outcome
        .unwrap_or_else(|cause| Err(damaged(cause.as_ref())))
        .map_err(|error| match is_named(&error.to_string(), name) {
            true => error,
            false => error.at(name),
        })
}

/// A folder is named also by a file in it.
fn is_named(message: &str, name: &str) -> bool {
    let rest = message.strip_prefix(name);
    rest.is_some_and(|rest| rest.starts_with(": ") || name.ends_with('/'))
}

/// Every other panic is reported as it was before.
fn silence_guarded_panics() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_GUARDED.get() {
                report(panic);
            }
        }));
    });
}

fn damaged(cause: &(dyn Any + Send)) -> Error {
    let text = cause.downcast_ref::<String>().map(String::as_str);
    let text = text.or(cause.downcast_ref::<&str>().copied());
    Error::failed(format!(
        "the file is damaged: {}",
        text.unwrap_or("it cannot be decoded")
    ))
}
