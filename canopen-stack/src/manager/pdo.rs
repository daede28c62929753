//! The PDOs of other nodes: their parameters, and their values by key.

use core::{fmt, time::Duration};

use canopen_od::{Key, Scalar};
use canopen_proto::{
    Address, CobId, Frame, NodeId,
    pdo::{Direction, Mapping, PdoNumber, TransmissionType},
    value::{Kind, low_bits, sign_extend},
};

/// A PDO that could not be used. Displays as `node 5, TPDO 1: 2000h:01 is not mapped`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[error("node {node}, {direction} {number}: {fault}")]
#[non_exhaustive]
pub struct PdoError {
    /// The node that owns the PDO.
    pub node: NodeId,
    /// Which way the PDO goes.
    pub direction: Direction,
    /// Its number.
    pub number: PdoNumber,
    /// The cause.
    pub fault: PdoFault,
}

/// Why a PDO could not be used.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum PdoFault {
    /// The mapping does not fit a frame.
    #[error("the mapping has more than 64 bits")]
    MappingTooLong,
    /// The device's mapping has a fixed number of entries, and the new one has another.
    #[error("the mapping has a fixed length of {0} entries")]
    FixedLength(u8),
    /// The frame has fewer bytes than the mapping.
    #[error("the frame has {found} of {needed} bytes")]
    TooShort {
        /// The bytes mapped.
        needed: u8,
        /// The bytes present.
        found: u8,
    },
    /// The frame has another identifier, or is a remote frame.
    #[error("the frame {0} is not this PDO")]
    OtherFrame(Frame),
    /// The object is not in the mapping.
    #[error("{0} is not mapped")]
    NotMapped(Address),
    /// The value does not fit its type or its mapped bits.
    #[error("the value of {0} is out of range")]
    OutOfRange(Address),
    /// CiA 301 bars the identifier from PDOs.
    #[error("COB-ID {0} is not allowed for a PDO")]
    Restricted(CobId),
    /// A time does not fit the 16 bits of its object.
    #[error("the inhibit time or event timer is too long")]
    TimeTooLong,
    /// The PDO is switched off.
    #[error("the PDO is switched off")]
    Disabled,
    /// The PDO does not answer remote frames.
    #[error("the PDO cannot be requested")]
    NoRtr,
    /// The PDO did not come.
    #[error("not received in time")]
    Timeout,
}

/// The parameters of a node's PDO, as read from it or to be written to it.
///
/// A parameter that is `None` does not exist on the device, or is left as it is.
#[derive(Clone, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct RemotePdo {
    /// The node that owns the PDO.
    pub node: NodeId,
    /// Which way it goes, seen from that node.
    pub direction: Direction,
    /// Its number.
    pub number: PdoNumber,
    /// Its identifier, and whether it is on.
    pub cob_id: CobId,
    /// When it is sent or takes effect.
    pub transmission_type: Option<TransmissionType>,
    /// The least time between two, rounded up to 100 µs when written.
    pub inhibit_time: Option<Duration>,
    /// A TPDO's period or an RPDO's timeout, rounded up to 1 ms when written. Zero is off.
    pub event_timer: Option<Duration>,
    /// The SYNC counter at which it is first sent.
    pub sync_start: Option<u8>,
    /// Zero from the first unused entry on. At most 64 bits in all.
    entries: [Mapping; 64],
}

impl RemotePdo {
    /// A PDO with nothing mapped.
    pub const fn new(node: NodeId, direction: Direction, number: PdoNumber, cob_id: CobId) -> Self {
        Self {
            node,
            direction,
            number,
            cob_id,
            transmission_type: None,
            inhibit_time: None,
            event_timer: None,
            sync_start: None,
            entries: [Mapping::from_raw(0); 64],
        }
    }

    /// The mapped objects and gaps, in order.
    pub fn mapping(&self) -> &[Mapping] {
        let mut parts = self.entries.split(|entry| entry.bits() == 0);
        parts.next().unwrap_or_default()
    }

    /// Replaces the mapping, here and not on the device. Entries of no bits are left out.
    /// [`Key::mapping`] gives the entry for a key.
    pub fn set_mapping(&mut self, mapping: &[Mapping]) -> Result<(), PdoError> {
        Mapping::payload_len(mapping).map_err(|_| self.error(PdoFault::MappingTooLong))?;
        let mut used = mapping.iter().filter(|entry| entry.bits() > 0);
        for place in &mut self.entries {
            *place = used.next().copied().unwrap_or(Mapping::from_raw(0));
        }
        Ok(())
    }

    /// The values in a frame of this PDO. Bytes beyond the mapping are padding.
    pub fn decode(&self, frame: &Frame) -> Result<PdoValues<'_>, PdoError> {
        let (needed, found): (u8, u8) = (self.payload_len(), frame.dlc() as u8);
        if !self.is_carried_by(frame) {
            Err(self.error(PdoFault::OtherFrame(*frame)))
        } else if found < needed {
            Err(self.error(PdoFault::TooShort { needed, found }))
        } else {
            Ok(PdoValues {
                pdo: self,
                word: frame.word(),
            })
        }
    }

    /// Values that are all zero, to be set and sent.
    pub const fn values(&self) -> PdoValues<'_> {
        PdoValues { pdo: self, word: 0 }
    }

    /// The remote frame that asks for this PDO.
    pub fn request(&self) -> Result<Frame, PdoError> {
        if !self.cob_id.is_enabled() {
            return Err(self.error(PdoFault::Disabled));
        }
        Frame::new_remote(self.cob_id, self.payload_len().into())
            .filter(|_| self.cob_id.allows_rtr() && self.direction == Direction::Transmit)
            .ok_or(self.error(PdoFault::NoRtr))
    }

    pub(crate) fn is_carried_by(&self, frame: &Frame) -> bool {
        frame.cob_id() == self.cob_id.without_flags() && !frame.is_remote()
    }

    pub(crate) const fn error(&self, fault: PdoFault) -> PdoError {
        PdoError {
            node: self.node,
            direction: self.direction,
            number: self.number,
            fault,
        }
    }

    fn payload_len(&self) -> u8 {
        Mapping::payload_len(self.mapping()).unwrap_or(8) as u8
    }

    /// Each entry with the position of its first bit.
    fn fields(&self) -> impl Iterator<Item = (Mapping, u32)> {
        self.mapping().iter().scan(0, |position: &mut u32, &entry| {
            Some((
                entry,
                core::mem::replace(position, *position + u32::from(entry.bits())),
            ))
        })
    }
}

impl fmt::Debug for RemotePdo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RemotePdo")
            .field("node", &self.node)
            .field("direction", &self.direction)
            .field("number", &self.number)
            .field("cob_id", &self.cob_id)
            .field("transmission_type", &self.transmission_type)
            .field("inhibit_time", &self.inhibit_time)
            .field("event_timer", &self.event_timer)
            .field("sync_start", &self.sync_start)
            .field("mapping", &self.mapping())
            .finish()
    }
}

/// The values of one PDO, by the keys of the mapped objects.
#[derive(Debug, Clone, Copy)]
pub struct PdoValues<'a> {
    pub(crate) pdo: &'a RemotePdo,
    word: u64,
}

/// The raw form of a `T` that was mapped with only `bits` bits.
fn widen<T: Scalar>(raw: u64, bits: u8) -> u64 {
    match (T::DATA_TYPE.kind(), T::DATA_TYPE.bits()) {
        (Kind::Signed, Some(width)) if bits < width => {
            low_bits(sign_extend(raw, bits) as u64, width)
        }
        _ => low_bits(raw, bits),
    }
}

impl PdoValues<'_> {
    fn field(&self, address: Address) -> Result<(u8, u32), PdoError> {
        let field = self
            .pdo
            .fields()
            .find(|(entry, _)| entry.address() == address);
        let (entry, position) = field.ok_or(self.pdo.error(PdoFault::NotMapped(address)))?;
        Ok((entry.bits(), position))
    }

    /// The value of a mapped object.
    pub fn get<T: Scalar, A>(&self, key: Key<T, A>) -> Result<T, PdoError> {
        let (bits, position) = self.field(key.address())?;
        T::from_raw(widen::<T>(self.word.wrapping_shr(position), bits))
            .ok_or(self.pdo.error(PdoFault::OutOfRange(key.address())))
    }

    /// Sets the value of a mapped object.
    pub fn set<T: Scalar, A>(&mut self, key: Key<T, A>, value: T) -> Result<&mut Self, PdoError> {
        let (bits, position) = self.field(key.address())?;
        let raw: u64 = value.to_raw();
        if widen::<T>(raw, bits) != raw {
            return Err(self.pdo.error(PdoFault::OutOfRange(key.address())));
        }
        self.word &= !low_bits(u64::MAX, bits).wrapping_shl(position);
        self.word |= low_bits(raw, bits).wrapping_shl(position);
        Ok(self)
    }

    /// Each mapped object with its bits, for types that are known only at run time.
    pub fn iter(&self) -> impl Iterator<Item = (Mapping, u64)> {
        (self.pdo.fields().filter(|(entry, _)| !entry.is_dummy())).map(|(entry, position)| {
            (
                entry,
                low_bits(self.word.wrapping_shr(position), entry.bits()),
            )
        })
    }

    /// The frame that carries the values.
    pub fn frame(&self) -> Frame {
        Frame::from_word(self.pdo.cob_id, self.word, self.pdo.payload_len())
    }
}
