//! The defaults of one PDO.

use core::time::Duration;

use canopen_proto::{
    CobId,
    pdo::{Mapping, TransmissionType},
};

use super::{whole_100us, whole_millis};

/// The default parameters of an RPDO or TPDO, for [`Communication`](super::Communication).
///
/// PDOs 1 to 4 get their predefined identifiers, and are enabled if they map anything. Later ones
/// are disabled unless given a [`cob_id`](Self::cob_id).
#[derive(Debug, Clone, Copy)]
pub struct Pdo {
    pub(super) mappings: &'static [Mapping],
    pub(super) capacity: u8,
    /// Sub-index 0 of the mapping.
    pub(super) count: u8,
    pub(super) is_fixed: bool,
    pub(super) cob_id: Option<CobId>,
    pub(super) is_disabled: bool,
    pub(super) has_constant_id: bool,
    pub(super) kind: TransmissionType,
    pub(super) inhibit_100us: u32,
    pub(super) timer_ms: u32,
}

impl Pdo {
    /// A PDO of type 255 with this mapping, which a manager may replace by up to eight entries.
    pub const fn new(mappings: &'static [Mapping]) -> Self {
        let (mut bits, mut next): (usize, usize) = (0, 0);
        while next < mappings.len() {
            bits += mappings[next].bits() as usize;
            next += 1;
        }
        assert!(
            bits <= 64 && mappings.len() <= 64,
            "a PDO holds at most 64 bits"
        );
        Self {
            mappings,
            count: mappings.len() as u8,
            capacity: if mappings.len() > 8 {
                mappings.len() as u8
            } else {
                8
            },
            is_fixed: false,
            cob_id: None,
            is_disabled: false,
            has_constant_id: false,
            kind: TransmissionType::EVENT,
            inhibit_100us: 0,
            timer_ms: 0,
        }
    }

    /// An MPDO whose frames name the producer's object. It needs a scanner list to send, or a
    /// dispatcher list to receive.
    pub const fn source_addressed() -> Self {
        Self {
            count: 0xFE,
            ..Self::new(&[])
        }
    }

    /// An MPDO whose frames name the consumer's object. A producer maps the one value that it sends,
    /// and a consumer none. It needs [`Options::with_mpdo`](crate::device::Options::with_mpdo).
    pub const fn destination_addressed(mappings: &'static [Mapping]) -> Self {
        assert!(mappings.len() <= 1, "an MPDO carries one value");
        Self {
            count: 0xFF,
            ..Self::new(mappings)
        }
    }

    /// Room for this many mapping entries: up to 64, for single bits.
    #[must_use]
    pub const fn capacity(self, entries: u8) -> Self {
        assert!(
            entries as usize >= self.mappings.len() && entries <= 64,
            "the capacity must hold the mapping, and at most 64"
        );
        Self {
            capacity: entries,
            ..self
        }
    }

    /// Makes the mapping a constant.
    #[must_use]
    pub const fn fixed_mapping(self) -> Self {
        Self {
            is_fixed: true,
            capacity: self.mappings.len() as u8,
            ..self
        }
    }

    /// A default COB-ID that does not depend on the node-ID.
    #[must_use]
    pub const fn cob_id(self, cob_id: CobId) -> Self {
        assert!(
            cob_id.is_well_formed() && !(cob_id.is_enabled() && cob_id.is_restricted()),
            "a PDO cannot have this COB-ID"
        );
        Self {
            cob_id: Some(cob_id),
            ..self
        }
    }

    /// Makes the COB-ID a constant.
    #[must_use]
    pub const fn constant_cob_id(self) -> Self {
        Self {
            has_constant_id: true,
            ..self
        }
    }

    /// Leaves the PDO off until a manager enables it.
    #[must_use]
    pub const fn disabled(self) -> Self {
        Self {
            is_disabled: true,
            ..self
        }
    }

    /// The default transmission type.
    #[must_use]
    pub const fn transmission(self, kind: TransmissionType) -> Self {
        Self { kind, ..self }
    }

    /// A TPDO's default least gap between two events.
    #[must_use]
    pub const fn inhibit_time(self, time: Duration) -> Self {
        Self {
            inhibit_100us: whole_100us(time),
            ..self
        }
    }

    /// The default period of a TPDO, or timeout of an RPDO.
    #[must_use]
    pub const fn event_timer(self, time: Duration) -> Self {
        Self {
            timer_ms: whole_millis(time),
            ..self
        }
    }
}
