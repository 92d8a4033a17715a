//! Ports and addresses.

use std::net::{IpAddr, SocketAddr};

use ovate_common::{Error, Result};
use tonic::transport::server::TcpIncoming;

/// Binds a port of a coordinator or an executor.
pub(crate) fn listen(address: SocketAddr) -> Result<TcpIncoming> {
    let incoming = TcpIncoming::bind(address).map_err(|error| {
        Error::failed(format!(
            "cannot listen on {address}: {error}; choose another address or port"
        ))
    })?;
    Ok(incoming.with_nodelay(Some(true)))
}

/// Formats an address as the host of a URL.
pub(crate) fn url_host(address: IpAddr) -> String {
    match address.to_canonical() {
        IpAddr::V4(address) => address.to_string(),
        IpAddr::V6(address) => format!("[{address}]"),
    }
}
