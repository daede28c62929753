//! A blocking and an async client, which wait for what the [`manager`](crate::manager) is polled for.
//!
//! Each procedure is an `async fn` of [`AsyncClient`], and [`Client`] runs the same body. While one
//! waits, the client's manager still hears heartbeats, PDOs and emergencies and sends SYNC and
//! guarding requests. Between calls nothing runs: spend idle time in `next_event` or `sleep`.
//!
//! Write a procedure of your own once, and it serves both:
//!
//! ```
//! use canopen_od::standard::{HEARTBEAT_TIME_MS, VENDOR_ID};
//! use canopen_proto::{NodeId, nmt::Command};
//! use canopen_stack::{AsyncTransport, Transport, client::{AsyncClient, Client, Error}};
//!
//! async fn start<T: AsyncTransport>(
//!     client: &mut AsyncClient<T>,
//!     node: NodeId,
//! ) -> Result<u32, Error<T::Error>> {
//!     client.write(node, HEARTBEAT_TIME_MS, 500).await?;
//!     client.nmt(Command::Start, node).await?;
//!     client.read(node, VENDOR_ID).await
//! }
//!
//! fn start_blocking<T: Transport>(client: &mut Client<T>) -> Result<u32, Error<T::Error>> {
//!     client.run(async |client| start(client, NodeId::of::<5>()).await)
//! }
//! ```

mod blocking;
mod boot;
mod boot_node;
mod boot_status;
mod calls;
mod driver;
mod error;
mod flash;
mod host;
mod join;
mod lane;
mod lss;
mod lss_search;
mod network;
mod nmt;
mod pdo;
mod pump;
mod sdo;
mod settings;
mod settings_group;
mod settings_journal;
mod settings_pdos;
#[doc(hidden)]
pub mod shared;
mod srdo;
mod values;

pub use blocking::{Blocking, Client};
pub use boot_status::BootStatus;
pub use calls::AsyncClient;
pub use driver::{Clock, NbTransport};
pub use error::Error;
pub use flash::{FlashError, FlashOptions, Flashed};
pub use lane::Lane;
pub use network::{ExpectedNode, Network, NetworkEvent};
pub use nmt::NodeInfo;
pub use settings::{Applied, Setting};
pub use values::Integer;
