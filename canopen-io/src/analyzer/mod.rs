//! Explains traffic, frame by frame, with what earlier frames have shown.
//!
//! ```
//! use canopen_io::{analyzer::Analyzer, capture::Reader};
//!
//! let capture = "601#4017100000000000\n581#4B171000E8030000\n";
//! let mut analyzer = Analyzer::new();
//! let mut lines: Vec<String> = Vec::new();
//! for record in Reader::new(capture.as_bytes()) {
//!     lines.push(analyzer.explain(&record?).to_string());
//! }
//! assert_eq!(lines[1], "node 1 SDO read 1017h:00 Producer heartbeat time = 1000 ms");
//! # Ok::<(), canopen_io::capture::Error>(())
//! ```

mod channel;
mod explanation;
mod json;
mod objects;
mod parameters;
mod pdo;
mod reading;
mod srdo;

mod transfer;

use canopen_od::Dictionary;
use canopen_proto::NodeId;

pub use explanation::{Explanation, Kind, Problem};
pub use reading::Reading;

use crate::capture::{Content, Record};
use channel::Channel;
use explanation::Meaning;
use objects::Devices;

/// The longest SDO transfer whose data is joined: 1 MiB. A longer one is followed and checked, and
/// has no value.
pub const MAX_TRANSFER: usize = 1 << 20;

/// The most channels that are followed. On others, each frame is explained on its own.
pub const MAX_CHANNELS: usize = 32;

/// What all channels together may still remember.
#[derive(Debug)]
struct Budget {
    transfer_bytes: usize,
    parameters: usize,
}

/// Follows the traffic of one or more buses, in bounded memory.
///
/// It joins SDO transfers, and learns COB-IDs and PDO mappings from those that the server
/// confirms. What it learns on one [channel](Record::channel) does not touch another.
#[derive(Debug)]
pub struct Analyzer {
    devices: Devices,
    channels: Vec<(Box<str>, Channel)>,
    budget: Budget,
    /// The data of the transfer that the last frame completed.
    joined: Vec<u8>,
}

impl Default for Analyzer {
    fn default() -> Self {
        Self::new()
    }
}

impl Analyzer {
    /// Starts with the predefined connection set and the standard objects of CiA 301.
    pub fn new() -> Self {
        Self {
            devices: Devices::default(),
            channels: Vec::new(),
            budget: Budget {
                transfer_bytes: 4 * MAX_TRANSFER,
                parameters: 1 << 15,
            },
            joined: Vec::new(),
        }
    }

    /// Describes `node`, on every channel: its objects' names, types and units, and the COB-IDs
    /// and mappings that hold until traffic shows others. This replaces an earlier description.
    pub fn set_device(&mut self, node: NodeId, dictionary: &(impl Dictionary + ?Sized)) {
        self.devices.insert(node, dictionary);
    }

    /// Explains the next record. Pass every record, in the order of the bus.
    pub fn explain<'a>(&'a mut self, record: &'a Record) -> Explanation<'a> {
        let frame = match record.content() {
            Content::Frame(frame) => frame,
            Content::Fd(frame) => return Explanation::new(record, Meaning::Fd(frame)),
            Content::Error(frame) => return Explanation::new(record, Meaning::Error(frame)),
        };
        let name: &str = record.channel();
        let known: Option<usize> = (self.channels.iter()).position(|(known, _)| **known == *name);
        let position: usize = known.unwrap_or(self.channels.len());
        if known.is_none() && position < MAX_CHANNELS {
            self.channels.push((name.into(), Channel::default()));
        }
        let context = channel::Context {
            devices: &self.devices,
            budget: &mut self.budget,
            joined: &mut self.joined,
        };
        match self.channels.get_mut(position) {
            Some((_, channel)) => channel.explain(record, frame, context),
            None => {
                let mut nothing = Budget {
                    transfer_bytes: 0,
                    parameters: 0,
                };
                let mut explanation: Explanation<'a> =
                    Channel::default().explain(record, frame, context.with_budget(&mut nothing));
                explanation.problem = Some(Problem::TooManyChannels);
                explanation
            }
        }
    }
}
