//! What makes a dictionary a device.

use core::{ops::RangeInclusive, time::Duration};

use canopen_od::Dictionary;
use canopen_proto::{Address, NodeId, lss::BitRate};

use super::{Memory, program::ProgramDownload};

/// A dictionary that a [`Node`](super::Node) can serve.
#[doc(alias = "slave")]
pub trait Device: Dictionary {
    /// The room for the node's services: [`memory!(Self's name)`](crate::memory), or `Heap`.
    type Memory: Memory;

    /// The behaviour that no object describes.
    const OPTIONS: Options = Options::new();

    /// The node-ID to boot with, asked at every reset. `configured` is the one from the
    /// constructor, storage or LSS. Override this to let switches win.
    fn node_id(&self, configured: Option<NodeId>) -> Option<NodeId> {
        configured
    }

    /// The device's `Program`, if it can be updated over the bus. A [`Station`](super::Station) or a
    /// [runner](super::runner) gives it time for its work.
    #[inline(always)]
    fn program(&mut self) -> Option<&mut dyn ProgramDownload> {
        None
    }
}

/// Has every service that its objects allow, with the default [`Options`].
#[cfg(feature = "alloc")]
impl Device for canopen_od::RuntimeDictionary {
    type Memory = super::Heap;
}

/// The choices that no object of the dictionary expresses. What is left out is not linked.
#[derive(Debug, Clone, Copy)]
pub struct Options {
    pub(super) segmented: bool,
    pub(super) block: bool,
    pub(super) lss: bool,
    pub(super) lss_only_when_stopped: bool,
    pub(super) self_start: bool,
    pub(super) mpdo: bool,
    pub(super) change_detection: bool,
    pub(super) sdo_timeout_micros: u64,
    /// A bit for each index of the bit-timing table.
    pub(super) bit_rates: u16,
    pub(super) node_id_object: Option<Address>,
    pub(super) bit_rate_object: Option<Address>,
    pub(super) all_parameters: (u16, u16),
}

impl Options {
    /// SDO in all three modes with a timeout of 1 s, LSS at every fixed bit rate, TPDOs on change,
    /// and waiting in Pre-operational after boot.
    pub const fn new() -> Self {
        Self {
            segmented: true,
            block: true,
            lss: true,
            lss_only_when_stopped: false,
            self_start: false,
            mpdo: false,
            change_detection: true,
            sdo_timeout_micros: 1_000_000,
            bit_rates: 0x1FF,
            node_id_object: None,
            bit_rate_object: None,
            all_parameters: (0x1000, 0xFFFF),
        }
    }

    /// Refuses block transfers, with 05040001h.
    #[must_use]
    pub const fn without_block_transfer(self) -> Self {
        Self {
            block: false,
            ..self
        }
    }

    /// Serves only values of one to four bytes. Others are refused with 06010000h.
    #[must_use]
    pub const fn expedited_only(self) -> Self {
        Self {
            segmented: false,
            block: false,
            ..self
        }
    }

    /// How long an SDO server waits for the client's next frame.
    #[must_use]
    pub const fn with_sdo_timeout(self, timeout: Duration) -> Self {
        let micros: u64 = timeout
            .as_secs()
            .saturating_mul(1_000_000)
            .saturating_add(timeout.subsec_micros() as u64);
        Self {
            sdo_timeout_micros: micros,
            ..self
        }
    }

    /// Ignores LSS.
    #[must_use]
    pub const fn without_lss(self) -> Self {
        Self { lss: false, ..self }
    }

    /// Answers LSS only in Stopped or without a node-ID, as the first editions of CiA 305 had it.
    #[must_use]
    pub const fn lss_only_when_stopped(self) -> Self {
        Self {
            lss_only_when_stopped: true,
            ..self
        }
    }

    /// The bit rates that LSS may configure.
    #[must_use]
    pub const fn with_bit_rates(self, mut rates: &[BitRate]) -> Self {
        let mut bit_rates: u16 = 0;
        while let [rate, rest @ ..] = rates {
            bit_rates |= 1 << rate.index();
            rates = rest;
        }
        Self { bit_rates, ..self }
    }

    /// Makes this UNSIGNED8 the pending node-ID. LSS writes and stores it, and a value written by
    /// SDO applies at reset communication or, once saved, at reset node.
    #[must_use]
    pub const fn with_node_id_object(self, address: Address) -> Self {
        Self {
            node_id_object: Some(address),
            ..self
        }
    }

    /// Makes this UNSIGNED8 the pending bit rate, as an index of the table of [`BitRate`].
    #[must_use]
    pub const fn with_bit_rate_object(self, address: Address) -> Self {
        Self {
            bit_rate_object: Some(address),
            ..self
        }
    }

    /// Enters Operational after boot-up, without a manager. If there is a 1F80h, that decides.
    #[must_use]
    pub const fn with_self_start(self) -> Self {
        Self {
            self_start: true,
            ..self
        }
    }

    /// Lets PDOs be multiplexed, which a scanner or dispatcher list does by itself.
    #[must_use]
    pub const fn with_mpdo(self) -> Self {
        Self { mpdo: true, ..self }
    }

    /// Sends TPDOs of types 0, 254 and 255 only for their timer, a remote request or
    /// [`trigger_tpdo`](super::Node::trigger_tpdo): not when a value changes, nor on starting.
    #[must_use]
    pub const fn without_change_detection(self) -> Self {
        Self {
            change_detection: false,
            ..self
        }
    }

    /// Narrows what sub-index 1 of 1010h and 1011h covers, for a device that
    /// [saves](super::Node::save) its other settings by itself.
    #[must_use]
    pub const fn with_all_parameters(self, indices: RangeInclusive<u16>) -> Self {
        Self {
            all_parameters: (*indices.start(), *indices.end()),
            ..self
        }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}
