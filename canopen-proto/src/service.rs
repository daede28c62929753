//! The predefined connection set of CiA 301, with the two identifiers of CiA 305.

use embedded_can::Id;

use crate::{CobId, NodeId, pdo::PdoNumber};

/// What an identifier carries until someone configures otherwise.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Service {
    /// 000h: NMT commands.
    Nmt,
    /// 080h.
    Sync,
    /// 080h + node.
    Emcy(NodeId),
    /// 100h.
    Time,
    /// 180h, 280h, 380h or 480h + node: a PDO that the node sends.
    Tpdo(NodeId, PdoNumber),
    /// 200h, 300h, 400h or 500h + node: a PDO that the node receives.
    Rpdo(NodeId, PdoNumber),
    /// 580h + node: from the node's SDO server.
    SdoResponse(NodeId),
    /// 600h + node: to the node's SDO server.
    SdoRequest(NodeId),
    /// 700h + node: boot-up, heartbeat and guarding.
    Heartbeat(NodeId),
    /// 7E4h: from an LSS device.
    LssResponse,
    /// 7E5h: from the LSS manager.
    LssRequest,
}

impl Service {
    /// The service that the set gives to `id`, if any.
    #[inline(always)]
    pub fn of(id: impl Into<Id>) -> Option<Self> {
        let Id::Standard(id) = id.into() else {
            return None;
        };
        let id: u16 = id.as_raw();
        let Some(node) = NodeId::new(id as u8 & 0x7F) else {
            return match id {
                0x000 => Some(Self::Nmt),
                0x080 => Some(Self::Sync),
                0x100 => Some(Self::Time),
                _ => None,
            };
        };
        Some(match id >> 7 {
            1 => Self::Emcy(node),
            3 | 5 | 7 | 9 => Self::Tpdo(node, PdoNumber::predefined(u32::from(id) - 0x180)),
            4 | 6 | 8 | 10 => Self::Rpdo(node, PdoNumber::predefined(u32::from(id) - 0x180)),
            11 => Self::SdoResponse(node),
            12 => Self::SdoRequest(node),
            14 => Self::Heartbeat(node),
            15 if id == 0x7E4 => Self::LssResponse,
            15 if id == 0x7E5 => Self::LssRequest,
            _ => return None,
        })
    }

    /// The service's COB-ID. For a PDO above the fourth, which has none, [`CobId::DISABLED`].
    #[inline(always)]
    pub const fn cob_id(self) -> CobId {
        let base: u32 = match self {
            Self::Nmt => 0x000,
            Self::Sync | Self::Emcy(_) => 0x080,
            Self::Time => 0x100,
            Self::Tpdo(_, number) | Self::Rpdo(_, number) if number.get() > 4 => {
                return CobId::DISABLED;
            }
            Self::Tpdo(_, number) => 0x080 + 0x100 * number.get() as u32,
            Self::Rpdo(_, number) => 0x100 + 0x100 * number.get() as u32,
            Self::SdoResponse(_) => 0x580,
            Self::SdoRequest(_) => 0x600,
            Self::Heartbeat(_) => 0x700,
            Self::LssResponse => 0x7E4,
            Self::LssRequest => 0x7E5,
        };
        CobId::from_raw(match self.node() {
            // The mask tells the optimiser that the sum has 11 bits.
            Some(node) => (base + node.get() as u32) & 0x7FF,
            None => base,
        })
    }

    /// The node that the identifier belongs to.
    #[inline]
    pub const fn node(self) -> Option<NodeId> {
        match self {
            Self::Emcy(node)
            | Self::Tpdo(node, _)
            | Self::Rpdo(node, _)
            | Self::SdoResponse(node)
            | Self::SdoRequest(node)
            | Self::Heartbeat(node) => Some(node),
            Self::Nmt | Self::Sync | Self::Time | Self::LssResponse | Self::LssRequest => None,
        }
    }
}
