//! What can go wrong. No error holds the password.

/// A result whose error is this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure of the connection, the login or a statement.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The connection failed, and cannot be used again.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// The server said something that we cannot follow. The connection cannot be used again.
    #[error("the server does not answer as Derby would: {0}")]
    Protocol(String),
    /// The server does not accept the user or the password.
    #[error("the server refused the user or the password")]
    Login,
    /// The server has no database of that name.
    #[error("the server has no such database")]
    NoSuchDatabase,
    /// The statement failed.
    #[error("{} (SQLSTATE {state}): {}", meaning(state), arguments.join(", "))]
    Sql {
        /// Derby's five-character code.
        state: String,
        /// What Derby would fill into the code's message.
        arguments: Vec<String>,
    },
    /// Derby can do it, and this client cannot.
    #[error("Ovate's client for Derby does not support {0}")]
    Unsupported(&'static str),
}

/// The server sends only a code and its arguments. These are the codes that a catalog meets.
fn meaning(state: &str) -> &'static str {
    match state {
        "22001" => "a value is too long",
        "23502" => "a column may not be null",
        "23505" => "a key exists already",
        "25502" | "25503" => "the connection is read-only",
        "40001" => "the transaction was part of a deadlock",
        "40XL1" => "a lock was not released in time",
        "42500" | "42502" | "42507" => "permission is denied",
        "42X04" | "42X14" => "there is no such column",
        "42X05" => "there is no such table",
        "42Y07" => "there is no such schema",
        _ => "Derby reports an error",
    }
}
