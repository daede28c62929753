//! slcan, the Lawicel text protocol of serial CAN adapters: its lines, and a TCP server.
//!
//! To use an adapter or a server, open a [`Bus`](crate::bus::Bus).
//!
//! ```
//! use canopen_io::slcan::{Decoder, Line, encode};
//!
//! let frame = "705#7F".parse()?;
//! let mut bytes = Vec::new();
//! encode(&frame, &mut bytes);
//! assert_eq!(bytes, b"t70517F\r");
//!
//! let mut decoder = Decoder::new();
//! for byte in bytes {
//!     if let Some(line) = decoder.push(byte) {
//!         assert_eq!(line, Line::Frame(frame));
//!     }
//! }
//! # Ok::<(), canopen_proto::ParseError>(())
//! ```

mod codec;
mod connection;
mod server;

pub(crate) use codec::{BELL, RATES};
pub use codec::{Decoder, Line, encode};
pub use server::Server;
