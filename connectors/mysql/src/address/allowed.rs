//! Holds a job's databases to what the operator of a cluster allows.

use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_storage::access;
use ovate_storage::keys::allow::PLACES;

use super::{Address, Relation, is_url, parse, path_of};
use crate::keys;
use crate::server::Endpoint;

impl Address {
    /// Fails unless `job` is unrestricted, or its places cover the table on the server that the
    /// URL names. The other endpoints are the operator's own.
    pub(super) fn check_allowed(&self, parameters: &Options, job: &Options) -> Result<()> {
        if !access::is_restricted(job) {
            return Ok(());
        }
        access::check_options(parameters, job)?;
        let has_sql = self.options.value(&keys::ON_DUPLICATE_KEY_SQL).is_some();
        // SQL can name any table of its server.
        let reached = match &self.relation {
            Relation::Table(table) if !has_sql => vec![self.login.database.clone(), table.clone()],
            _ => Vec::new(),
        };
        let covers = |place: &String| {
            parse(place).is_ok_and(|place| {
                Endpoint::of(&place).as_ref() == Some(&self.ddl_endpoint)
                    && path_of(&place).is_ok_and(|path| reached.starts_with(&path))
            })
        };
        let places = job.value(&PLACES);
        if places.iter().filter(|it| is_url(it)).any(covers) {
            return Ok(());
        }
        Err(Error::usage(match reached.is_empty() {
            true => format!(
                "{self}: on this cluster a job may not send its own SQL to this server; ask the \
                 operator to add `mysql://{}` to `{PLACES}`",
                self.ddl_endpoint
            ),
            false => access::refusal(self),
        }))
    }
}
