//! Resolves a URL and the options to a server, a login and a table or a query.
//!
//! No error quotes the URL: a password may be anywhere in a malformed one.

mod allowed;

use std::fmt;

use ovate_common::database_url::is_url;
use ovate_common::options::Options;
use ovate_common::provider::ConfigProviders;
use ovate_common::{Error, Result};
use percent_encoding::percent_decode_str;
use url::Url;

use crate::server::{Endpoint, Login, Servers, Tls};
use crate::{keys, sql};

pub(crate) enum Relation {
    Table(String),
    Query(String),
}

/// A table or a query in a database, and how to get there.
pub struct Address {
    scheme: String,
    ddl_endpoint: Endpoint,
    dml_endpoints: Vec<Endpoint>,
    login: Login,
    pub(crate) relation: Relation,
    /// The job's options, under the URL's parameters.
    pub(crate) options: Options,
}

impl Address {
    /// What the URL says wins over the options. Their credentials go only to the endpoints that
    /// they name, or to the URL's if they name none.
    pub fn resolve(url: &str, job: &Options, providers: &ConfigProviders) -> Result<Self> {
        let url = parse(url)?;
        let parameters = parameters(&url)?;
        let mut options = job.clone();
        if [keys::DBTABLE.name(), keys::QUERY.name()]
            .iter()
            .any(|key| parameters.get(key).is_some())
        {
            options.remove(&keys::DBTABLE);
            options.remove(&keys::QUERY);
        }
        let options = options.overlay(&parameters);

        let masters = Endpoint::listed(job, &keys::DDL_ENDPOINT)?;
        let others = Endpoint::listed(job, &keys::DML_ENDPOINTS)?;
        if masters.len() > 1 {
            return Err(Error::usage(
                "option `singlestore.ddlEndpoint` takes one server; list the others in \
                 `singlestore.dmlEndPoints`",
            ));
        }
        let ddl_endpoint = Endpoint::of(&url).or_else(|| masters.first().cloned());
        let ddl_endpoint = ddl_endpoint.ok_or_else(|| {
            Error::usage("name the server in the URL, or with `-o singlestore.ddlEndpoint=HOST`")
        })?;
        let is_named = masters.contains(&ddl_endpoint) || others.contains(&ddl_endpoint);
        let is_trusted = is_named || (masters.is_empty() && others.is_empty());
        let dml_endpoints = match !others.is_empty() && (is_named || masters.is_empty()) {
            true => others,
            false => vec![ddl_endpoint.clone()],
        };

        let trusted = |key| job.get(key).filter(|_| is_trusted);
        let user = match url.username() {
            "" => parameters.get(&keys::USER).map(Into::into),
            user => Some(decode(user)?),
        };
        let user = user.or_else(|| trusted(keys::USER.name()).map(Into::into));
        // One in a URL is the password itself, never a provider.
        let password = match (url.password(), parameters.value(&keys::PASSWORD)) {
            (Some(password), _) => Some(decode(password)?),
            (None, Some(password)) => Some(password.to_owned()),
            (None, None) => trusted(keys::PASSWORD.name())
                .map(|it| providers.resolve(it, "password"))
                .transpose()
                .map_err(|error| error.at("option `singlestore.password`"))?,
        };
        let (database, relation) = relation(&url, &options)?;
        let login = Login {
            user: user.unwrap_or_else(|| keys::USER.default_value().into()),
            password_withheld: password.is_none() && job.value(&keys::PASSWORD).is_some(),
            password,
            database,
            tls: Tls::new(&options, is_trusted)?,
        };
        let address = Self {
            scheme: url.scheme().to_owned(),
            ddl_endpoint,
            dml_endpoints,
            login,
            relation,
            options,
        };
        address.check_allowed(&parameters, job)?;
        Ok(address)
    }

    pub(crate) fn ddl_server(&self) -> Servers {
        Servers {
            endpoints: vec![self.ddl_endpoint.clone()],
            login: self.login.clone(),
        }
    }

    pub(crate) fn dml_servers(&self) -> Servers {
        Servers {
            endpoints: self.dml_endpoints.clone(),
            login: self.login.clone(),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scheme, server) = (&self.scheme, &self.ddl_endpoint);
        write!(f, "{scheme}://{server}/{}", self.login.database)?;
        match &self.relation {
            Relation::Table(table) => write!(f, "/{table}"),
            Relation::Query(_) => Ok(()),
        }
    }
}

fn parse(text: &str) -> Result<Url> {
    // A password with a raw `/` or `?` would pass for a port and a path, which are shown.
    let is_whole = |url: &Url| {
        let rest = [url.path(), url.query().unwrap_or_default()];
        let has_login = url.path().to_ascii_lowercase().contains("password=");
        url.fragment().is_none() && !has_login && !rest.iter().any(|it| it.contains('@'))
    };
    Url::parse(text).ok().filter(is_whole).ok_or_else(|| {
        Error::usage(
            "a database's URL is `mysql://user:password@host:port/database/table`; within its \
             parts, write @ as %40, / as %2F, ? as %3F and # as %23",
        )
    })
}

fn decode(text: &str) -> Result<String> {
    let decoded = percent_decode_str(text).decode_utf8();
    let refuse = |_| Error::usage("a database's URL is not UTF-8; write % as %25");
    Ok(decoded.map_err(refuse)?.into_owned())
}

fn path_of(url: &Url) -> Result<Vec<String>> {
    let path = url.path().split('/').filter(|name| !name.is_empty());
    path.map(decode).collect()
}

fn parameters(url: &Url) -> Result<Options> {
    let mut parameters = Options::new();
    let pairs = url.query().unwrap_or_default().split('&');
    for pair in pairs.filter(|pair| !pair.is_empty()) {
        let (key, value) = pair.split_once('=').ok_or_else(|| {
            Error::usage(
                "a parameter in a database's URL has no `=`; within a value, write & as %26",
            )
        })?;
        let key = format!("singlestore.{}", decode(key)?);
        let set = parameters.set(&key, decode(value)?);
        set.map_err(|error| error.at("a parameter in a database's URL"))?;
    }
    for (key, _) in parameters.pairs() {
        // A URL may not name other servers or local files, nor configure a process's pools.
        let is_allowed = parameters.job_may_set(key) || key == keys::SSL_MODE.name();
        if !is_allowed || keys::pool::SECTION.contains(key) {
            return Err(Error::usage(format!(
                "`{key}` cannot be set in a URL; give it with `-o`"
            )));
        }
    }
    Ok(parameters)
}

/// The database, and what is read or written in it.
fn relation(url: &Url, options: &Options) -> Result<(String, Relation)> {
    let mut path = path_of(url)?;
    let table = options.value(&keys::DBTABLE);
    let query = options.value(&keys::QUERY);
    if let ([both], None, None) = (&path[..], table, query) {
        path = sql::split_names(both, '.');
    }
    let (database, relation) = match (&path[..], table, query) {
        ([database, table], ..) => (Some(database.clone()), Relation::Table(table.clone())),
        ([_, _, _, ..], ..) => {
            return Err(Error::usage("a database's URL ends in `/database/table`"));
        }
        (_, Some(_), Some(_)) => {
            return Err(Error::usage(
                "give `singlestore.dbtable` or `singlestore.query`, not both",
            ));
        }
        (_, Some(name), None) => match &sql::split_names(name, '.')[..] {
            [table] => (None, Relation::Table(table.clone())),
            [database, table] => (Some(database.clone()), Relation::Table(table.clone())),
            _ => {
                return Err(Error::usage(
                    "`singlestore.dbtable` is `table` or `database.table`; put backticks around \
                     a name with a dot, and a query in `singlestore.query`",
                ));
            }
        },
        (_, None, Some(query)) => (None, Relation::Query(query.to_owned())),
        (_, None, None) => {
            return Err(Error::usage(
                "name the table: end the URL in `/database/table`, or give `singlestore.dbtable` \
                 or `singlestore.query`",
            ));
        }
    };
    let database = database.or_else(|| path.pop());
    let database = database.or_else(|| options.value(&keys::DATABASE).map(Into::into));
    let database = database.ok_or_else(|| {
        Error::usage("name the database in the URL, or with `-o singlestore.database=NAME`")
    })?;
    Ok((database, relation))
}

#[cfg(test)]
mod tests;
