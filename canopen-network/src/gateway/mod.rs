//! The ASCII gateway of CiA 309-3. It replies as CANopenNode's does, and takes Lely's requests too.
//!
//! ```no_run
//! use std::net::TcpListener;
//!
//! use canopen_network::{Network, block_on, gateway::Gateway};
//!
//! let gateway = Gateway::new(&block_on(Network::open("socketcan:can0"))?);
//! let reply = block_on(gateway.session().request("[1] 5 read 0x1017 0 u16"));
//! assert_eq!(reply, b"[1] 1000\r\n");
//! gateway.listen(TcpListener::bind("127.0.0.1:60000")?)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod default_node;
mod indications;
mod lss;
mod pdo;
mod refusal;
mod request;
mod server;
mod session;
mod syntax;
mod timeout;
mod words;

use std::sync::{Arc, Mutex};

use crate::Network;
pub use session::Session;

/// Serves scripts on a [`Network`], beside whatever else uses it. Clones are the same gateway.
#[derive(Debug, Clone)]
pub struct Gateway {
    network: Network,
    shared: Arc<Mutex<session::Shared>>,
}

impl Gateway {
    /// The longest request, without its line end: 2 MiB.
    pub const MAX_LINE: usize = 2 << 20;
    /// The longest value that is read or written: 1 MiB.
    pub const MAX_VALUE: usize = syntax::MAX_VALUE;
    /// The most TCP clients at a time.
    pub const MAX_CLIENTS: usize = 64;

    /// A gateway that has no default node yet. Nothing is sent.
    pub fn new(network: &Network) -> Self {
        Self {
            network: network.clone(),
            shared: Arc::default(),
        }
    }

    /// A new client. It starts with the timeouts that were set last, unless a session that still
    /// makes requests set them, and with the last default node if its session was dropped without using it.
    pub fn session(&self) -> Session {
        Session::new(self)
    }
}
