//! How much TLS a connection wants, in the words of the JDBC drivers for PostgreSQL, MySQL and MariaDB.

use std::path::Path;

use crate::catalog::{DatabaseError, DatabaseErrorKind, DatabaseResult, Target};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum TlsMode {
    Off,
    /// If the server offers it.
    Preferred,
    /// With any certificate.
    Required,
    /// With a certificate from a trusted authority.
    VerifyAuthority,
    /// With one for this host, too.
    VerifyHost,
}

pub(super) struct Tls<'a> {
    /// `None` unless `sslmode` is given.
    pub(super) mode: Option<TlsMode>,
    pub(super) root_certificate: Option<&'a Path>,
    pub(super) certificate: Option<&'a Path>,
    pub(super) key: Option<&'a Path>,
}

impl<'a> Tls<'a> {
    pub(super) fn of(target: &'a Target) -> DatabaseResult<Self> {
        let file = |names: &[&str]| {
            let path = names.iter().find_map(|name| target.parameter(name));
            path.map(|path| readable(names[0], Path::new(path)))
                .transpose()
        };
        Ok(Self {
            mode: target.parameter("sslmode").map(parse_mode).transpose()?,
            root_certificate: file(&["sslrootcert", "serversslcert"])?,
            certificate: file(&["sslcert"])?,
            key: file(&["sslkey"])?,
        })
    }
}

/// A parameter that is true or false.
pub(super) fn flag(target: &Target, name: &str) -> Option<bool> {
    let is_off = |value: &str| ["false", "no", "0"].contains(&value.to_lowercase().as_str());
    target.parameter(name).map(|value| !is_off(value))
}

fn parse_mode(name: &str) -> DatabaseResult<TlsMode> {
    match name.to_lowercase().replace('_', "-").as_str() {
        "disable" | "disabled" => Ok(TlsMode::Off),
        "allow" | "prefer" | "preferred" => Ok(TlsMode::Preferred),
        "require" | "required" | "trust" => Ok(TlsMode::Required),
        "verify-ca" => Ok(TlsMode::VerifyAuthority),
        "verify-full" | "verify-identity" => Ok(TlsMode::VerifyHost),
        _ => Err(DatabaseError::new(
            DatabaseErrorKind::Settings,
            "`sslMode` must be disable, prefer, require, verify-ca or verify-full",
        )),
    }
}

/// The driver would report a missing file as a failed connection, without its name.
fn readable<'a>(parameter: &str, path: &'a Path) -> DatabaseResult<&'a Path> {
    std::fs::File::open(path).map(|_| path).map_err(|error| {
        let message = format!("`{parameter}` must be the path of a PEM file: {error}");
        DatabaseError::new(DatabaseErrorKind::Settings, message)
    })
}
