//! Connects to each store once, on a blocking thread.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use object_store::ObjectStore;
use object_store::path::Path as ObjectPath;
use ovate_common::{Result, runtime};

use super::{Location, Storage, Store, object_path};

/// A call of [`DeepStorage::connect`](crate::DeepStorage::connect), running or finished.
type Connection = Shared<BoxFuture<'static, Result<Store>>>;

/// The connections of one [`Storage`], by the root of each store.
#[derive(Default)]
pub(super) struct Connections(Mutex<HashMap<Location, Connection>>);

impl Storage {
    /// Returns the store that holds `location`, and the path in that store. Pass the store's errors
    /// to [`explain`](crate::explain).
    ///
    /// The first call for a store waits until it is connected. Other async tasks keep running.
    pub fn object(&self, location: &Location) -> Result<(Arc<dyn ObjectStore>, ObjectPath)> {
        let connection = self.connection(location)?;
        let store = connection.peek().cloned();
        let store =
            store.unwrap_or_else(|| runtime::block_in_place(|| runtime::block_on(connection)))?;
        Ok((store.objects, object_path(location)?))
    }

    /// Returns the store that holds `location` and the path in it, as [`object`](Self::object)
    /// does, without blocking the calling task.
    pub async fn object_async(
        &self,
        location: &Location,
    ) -> Result<(Arc<dyn ObjectStore>, ObjectPath)> {
        Ok((self.store(location).await?.objects, object_path(location)?))
    }

    pub(super) async fn store(&self, location: &Location) -> Result<Store> {
        self.connection(location)?.await
    }

    /// Returns the connection to the store that holds `location`. Starts one if there is none, or
    /// if the last attempt failed.
    fn connection(&self, location: &Location) -> Result<Connection> {
        self.check_allowed(location)?;
        let root = location.with_key("");
        let connections = self.0.connections.0.lock();
        let mut connections = connections.unwrap_or_else(PoisonError::into_inner);
        if let Some(connection) = connections.get(&root)
            && !matches!(connection.peek(), Some(Err(_)))
        {
            return Ok(connection.clone());
        }
        let (storage, location) = (self.clone(), location.clone());
        let task = runtime::handle().spawn_blocking(move || storage.connect(&location));
        let connection = async move { task.await? }.boxed().shared();
        connections.insert(root, connection.clone());
        Ok(connection)
    }

    fn connect(&self, location: &Location) -> Result<Store> {
        let plugin = self.0.storages.for_location(location)?;
        let store = plugin.connect(location, self.settings()?);
        store.map_err(|error| error.at(location))
    }
}
