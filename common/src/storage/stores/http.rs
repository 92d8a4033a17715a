//! Files on a web server, for reading.

use object_store::http::HttpBuilder;

use crate::storage::transport::Transport;
use crate::storage::{DeepStorage, Location, Store, StoreSettings};
use crate::{Error, Result};

pub(super) struct Http;

impl DeepStorage for Http {
    fn schemes(&self) -> &[&str] {
        &["http", "https"]
    }

    fn connect(&self, location: &Location, settings: &StoreSettings) -> Result<Store> {
        let unusable = || Error::usage("this is not a usable URL");
        let mut origin =
            url::Url::parse(&location.with_key("").to_string()).map_err(|_| unusable())?;
        origin.set_query(location.query());
        HttpBuilder::new()
            .with_url(origin)
            .with_client_options(settings.client())
            .with_retry(settings.retry())
            .with_http_connector(Transport::default())
            .build()
            .map(Store::new)
            .map_err(|_| unusable())
    }
}
