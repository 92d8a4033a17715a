//! Which database to connect to, from the `metadata.*` options and a JDBC URI.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use ovate_common::options::Options;
use ovate_common::provider::ConfigProviders;
use ovate_common::{Error, Result};
use percent_encoding::percent_decode_str;

use crate::keys;

pub(super) const SQLITE: &str = "sqlite";

/// Options that stand for a parameter of the URI, and win over it.
const PARAMETER_OPTIONS: [(&str, &str); 7] = [
    (keys::metadata::SCHEMA.name(), "currentschema"),
    (keys::metadata::USE_SSL.name(), "usessl"),
    (
        keys::metadata::VERIFY_SERVER_CERTIFICATE.name(),
        "verifyservercertificate",
    ),
    (keys::metadata::SSL_MODE.name(), "sslmode"),
    (keys::metadata::SSL_ROOT_CERT.name(), "sslrootcert"),
    (keys::metadata::SSL_CERT.name(), "sslcert"),
    (keys::metadata::SSL_KEY.name(), "sslkey"),
];

/// A metadata database, and how to log in. Its `Display` and `Debug` show no secret.
#[derive(Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Target {
    /// The connector's name.
    pub kind: String,
    /// The server; empty for a file.
    pub host: String,
    /// Its port, if that is not the usual one.
    pub port: Option<u16>,
    /// The database's name, or the file's path.
    pub database: String,
    /// The user.
    pub user: Option<String>,
    /// The password itself, after any provider was asked.
    pub password: Option<String>,
    /// The URI's other parameters, with their names in lower case.
    pub parameters: BTreeMap<String, String>,
}

impl Target {
    /// What `options` name or, if they have no `metadata.*` key, the warehouse's own database.
    pub(super) fn new(
        options: &Options,
        warehouse: &Path,
        providers: &ConfigProviders,
    ) -> Result<Self> {
        let stated_kind = options.value(&keys::metadata::DB_TYPE).map(canonical_kind);
        let mut target = match (
            options.value(&keys::metadata::CONNECT_URI),
            stated_kind.as_deref(),
        ) {
            (Some(path), Some(SQLITE)) if !path.contains(':') => Self::file(path),
            (Some(uri), _) => Self::parse(uri.trim())?,
            (None, None) if options.has_any(&keys::metadata::SECTION) => {
                return Err(Error::usage(
                    "some `metadata.*` options are set, but not `metadata.dbType` or `metadata.connectUri`; set those too, or none to use the warehouse",
                ));
            }
            (None, None | Some(SQLITE)) => {
                Self::file(&warehouse.join("metadata.db").to_string_lossy())
            }
            (None, Some(kind)) => Self {
                kind: kind.to_owned(),
                database: "druid".to_owned(),
                ..Self::default()
            },
        };
        if let Some(stated) = stated_kind {
            let builtin = super::connectors::builtin();
            if stated != target.kind && builtin.find(&stated).is_some() {
                return Err(Error::usage(format!(
                    "`metadata.dbType` is `{stated}`, but `metadata.connectUri` is for `{}`",
                    target.kind
                )));
            }
            target.kind = stated;
        }
        if target.host.is_empty() && target.kind != SQLITE {
            target.host = options.require(&keys::metadata::HOST)?.to_owned();
            target.port = options.value(&keys::metadata::PORT);
        }
        if let Some(user) = options.value(&keys::metadata::USER) {
            target.user = Some(user.to_owned());
        }
        if let Some(password) = options.value(&keys::metadata::PASSWORD) {
            let resolved = providers.resolve(password, "password");
            target.password = Some(resolved.map_err(|e| e.at("option `metadata.password`"))?);
        }
        for (key, parameter) in PARAMETER_OPTIONS {
            // To Druid, `useSSL=false` leaves the choice to the URI.
            if let Some(value) = options
                .get(key)
                .filter(|v| !v.eq_ignore_ascii_case("false"))
            {
                target
                    .parameters
                    .insert(parameter.to_owned(), value.to_owned());
            }
        }
        Ok(target)
    }

    /// A parameter of the URI, by its name in lower case.
    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters.get(name).map(String::as_str)
    }

    fn file(path: &str) -> Self {
        Self {
            kind: SQLITE.to_owned(),
            database: path.to_owned(),
            ..Self::default()
        }
    }

    /// Reads `[jdbc:]kind://[user:password@]host[:port]/database`, and then `?a=b&c=d` or, as
    /// Derby has it, `;a=b;c=d`. No error quotes the URI, since any part of it may be a password.
    fn parse(uri: &str) -> Result<Self> {
        let uri = uri.strip_prefix("jdbc:").unwrap_or(uri);
        let (scheme, rest) = uri
            .split_once(':')
            .filter(|(scheme, rest)| {
                rest.contains("//")
                    || super::connectors::builtin()
                        .find(&canonical_kind(scheme))
                        .is_some()
            })
            .ok_or_else(|| malformed("does not begin with the kind of database"))?;
        let mut target = Self {
            kind: canonical_kind(scheme),
            ..Self::default()
        };
        if target.kind == SQLITE {
            return Ok(Self::file(rest.strip_prefix("//").unwrap_or(rest)));
        }
        let address = target.take_parameters(rest)?;
        match address.split_once("//") {
            Some((_, address)) => target.take_address(address)?,
            None if target.kind == "derby" => {
                return Err(malformed(
                    "is for an embedded Derby, and only its network server can be reached",
                ));
            }
            None if address.contains(['/', '@', ':']) => {
                return Err(malformed("lacks `//` before the host"));
            }
            None => target.database = decode(address),
        }
        Ok(target)
    }

    /// Returns what comes before the parameters.
    fn take_parameters<'a>(&mut self, rest: &'a str) -> Result<&'a str> {
        let Some((address, list)) = rest.split_once(['?', ';']) else {
            return Ok(rest);
        };
        let is_query = rest[address.len()..].starts_with('?');
        let pairs = list.split(if is_query { '&' } else { ';' });
        for pair in pairs.filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, "true"));
            if !name
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
            {
                return Err(malformed("has a parameter that is not `name=value`"));
            }
            let value = match is_query {
                true => decode(&value.replace('+', " ")),
                false => value.to_owned(),
            };
            self.parameters.insert(name.to_lowercase(), value);
        }
        self.user = self.parameters.remove("user");
        self.password = self.parameters.remove("password");
        Ok(address)
    }

    fn take_address(&mut self, mut address: &str) -> Result<()> {
        if let Some((login, rest)) = address.rsplit_once('@') {
            let (user, password) = login.split_once(':').unzip();
            self.user = Some(decode(user.unwrap_or(login)));
            self.password = password.map(decode).or(self.password.take());
            address = rest;
        }
        let (servers, database) = address.split_once('/').unwrap_or((address, ""));
        // Of several servers, the first is by custom the primary.
        let server = servers.split(',').next().unwrap_or_default();
        let (host, port) = server
            .rsplit_once(':')
            .filter(|(_, port)| !port.ends_with(']'))
            .unzip();
        let port = port.map(str::parse).transpose();
        self.port = port.map_err(|_| malformed("has a port that is not a number up to 65535"))?;
        self.host = host.unwrap_or(server).trim_matches(['[', ']']).to_owned();
        if database.contains(['&', '=']) {
            return Err(malformed("lacks `?` before its parameters"));
        }
        self.database = decode(database);
        Ok(())
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            kind,
            host,
            database,
            ..
        } = self;
        match self.port {
            _ if host.is_empty() => f.write_str(database),
            Some(port) => write!(f, "{kind}://{host}:{port}/{database}"),
            None => write!(f, "{kind}://{host}/{database}"),
        }
    }
}

impl fmt::Debug for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

fn canonical_kind(name: &str) -> String {
    match name.trim().to_lowercase().as_str() {
        // The Spark connector's manual has this misspelling.
        "postgres" | "postrges" => "postgresql".to_owned(),
        "mariadb" => "mysql".to_owned(),
        other => other.to_owned(),
    }
}

fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

fn malformed(fault: &str) -> Error {
    Error::usage(format!(
        "`metadata.connectUri` {fault}; it should look like `jdbc:postgresql://host:5432/druid`, `jdbc:mysql://host:3306/druid`, `jdbc:derby://host:1527/var/druid/metadata.db` or `sqlite:PATH`"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_uris_as_druid_users_have_them() {
        for (uri, expected) in [
            (
                "jdbc:postgresql://db:5433/druid?ssl=true",
                "postgresql://db:5433/druid",
            ),
            ("jdbc:postgresql://a,b:1/druid", "postgresql://a/druid"),
            (
                "postgres://u:p%40ss@[::1]:5/druid",
                "postgresql://::1:5/druid",
            ),
            (
                "jdbc:mariadb://[::1]/druid?useUnicode=true&a=b",
                "mysql://::1/druid",
            ),
            ("jdbc:mysql:aurora://db:3306/druid", "mysql://db:3306/druid"),
            (
                "jdbc:derby://h:1527/var/druid/metadata.db;create=true",
                "derby://h:1527/var/druid/metadata.db",
            ),
            (
                "jdbc:derby://h:1527//opt/metadata.db",
                "derby://h:1527//opt/metadata.db",
            ),
            ("jdbc:sqlite:a?b.db", "a?b.db"),
            ("sqlite:///var/a.db", "/var/a.db"),
        ] {
            assert_eq!(Target::parse(uri).unwrap().to_string(), expected);
        }
    }

    #[test]
    fn finds_a_password_wherever_the_uri_has_it() {
        for uri in [
            "jdbc:mysql://db/druid?user=u&password=p%40s/s",
            "jdbc:derby://db/druid;user=u;password=p@s/s",
            "postgresql://u:p@s/s@db/druid",
        ] {
            let target = Target::parse(uri).unwrap();
            assert_eq!(target.user.as_deref(), Some("u"));
            assert_eq!(target.password.as_deref(), Some("p@s/s"));
            assert!(format!("{target:?}").ends_with("://db/druid"));
        }
    }

    #[test]
    fn never_quotes_a_malformed_uri() {
        for uri in [
            "hunter2",
            "hunter2:x@db/druid",
            "jdbc:mysql://u:hunter2/druid",
            "jdbc:mysql://u:1?hunter2@db/druid",
            "jdbc:mysql://db/druid&password=hunter2",
            "jdbc:mysql:u:hunter2@db",
            "jdbc:derby:var/metadata.db;password=hunter2",
        ] {
            let message = Target::parse(uri).unwrap_err().to_string();
            assert!(message.starts_with("`metadata.connectUri` ") && !message.contains("hunter2"));
        }
    }
}
