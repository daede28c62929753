//! Service data objects: reading (upload) and writing (download) a node's dictionary.
//!
//! [`Request`] is what a client sends and [`Response`] what a server answers. While the data of a
//! block transfer flows, its sender's frames are [`BlockSegment`]s instead.

mod abort;
mod block;
mod parts;
mod request;
mod response;

pub use abort::AbortCode;
pub use block::{BlockAck, BlockEnd, BlockSegment, Crc};
pub use parts::{Expedited, Initiate, Segment};
pub use request::Request;
#[doc(hidden)]
pub use request::Role;
pub use response::Response;
