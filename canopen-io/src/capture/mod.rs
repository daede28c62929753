//! Capture files: every [`Format`] read as a stream, also from gzip, and candump logs written.
//!
//! ```
//! use canopen_io::capture::{Reader, Record, Writer};
//!
//! let screen = " (000.250000)  can0  705   [1]  7F\n";
//! let mut log = Writer::new(Vec::new());
//! for record in Reader::new(screen.as_bytes()) {
//!     let record: Record = record?;
//!     log.write(&record)?;
//! }
//! assert_eq!(log.into_inner(), b"(0.250000) can0 705#7F\n");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod asc;
mod blf;
mod blf_containers;
mod candump;
mod csv;
mod error;
mod error_frame;
mod lines;
mod packet;
mod pcap;
mod pcapng;
mod reader;
mod record;
mod source;
mod text;
mod trc;
mod words;
mod writer;

pub use error::{Damage, Error, LineError, Refusal};
pub use error_frame::ErrorFrame;
pub use reader::{Format, Reader};
pub use record::{Content, FdFrame, Record};
pub(crate) use writer::Seconds;
pub use writer::Writer;

/// The longest line that is read, in bytes of UTF-8. A longer one is reported and skipped.
pub const MAX_LINE: usize = 4096;

/// The most interfaces in one section of pcapng.
const MAX_INTERFACES: usize = 1024;

/// Where the search for the end of an overlong line is given up.
const ENDLESS_LINE: usize = 16 << 20;
