//! Process data objects: 1400h-1BFFh.

mod mapping;
mod receive;
mod transmit;

use canopen_proto::{
    CobId,
    pdo::{Direction, TransmissionType},
    sdo::AbortCode,
};
pub(super) use receive::Rpdo;
pub(super) use transmit::Tpdo;

use self::mapping::Map;
use super::{Device, Node, parameters::require, storage::Storage};
use crate::Instant;

/// From a communication parameter's index to its mapping's.
const TO_MAPPING: u16 = 0x200;

fn direction(index: u16) -> Direction {
    if index < 0x1800 {
        Direction::Receive
    } else {
        Direction::Transmit
    }
}

/// Whether a write to `written`, or to everything, concerns the PDO at `index`.
fn concerns(written: Option<u16>, index: u16) -> bool {
    written.is_none_or(|written| written & !TO_MAPPING == index)
}

impl<D: Device, S: Storage> Node<D, S> {
    /// Whether the PDO at `index` must first be disabled. One that cannot be is never locked.
    fn is_locked(&self, index: u16) -> bool {
        self.cob_id(index, 1).is_enabled() && self.is_writable(index, 1)
    }

    /// A PDO is not enabled over a mapping that does not hold.
    pub(super) fn vet_pdo_start(
        &self,
        index: u16,
        old: CobId,
        new: CobId,
    ) -> Result<(), AbortCode> {
        if old.is_enabled() || !new.is_enabled() {
            Ok(())
        } else {
            self.resolve_map(index, None).map(drop)
        }
    }

    pub(super) fn vet_pdo_setting(
        &self,
        index: u16,
        sub: u8,
        old: u32,
        value: u32,
    ) -> Result<(), AbortCode> {
        match (sub, direction(index)) {
            (2, direction) => {
                require(TransmissionType::from_raw(value as u8).is_valid_for(direction))
            }
            (3 | 6, Direction::Transmit) => {
                require((old == value || !self.is_locked(index)) && (sub == 3 || value <= 240))
            }
            _ => Ok(()),
        }
    }

    /// A PDO's identifier, type and mapping. Without a usable mapping it counts as disabled.
    fn resolve_pdo(&self, index: u16) -> (CobId, TransmissionType, Map<D::Memory>) {
        let map: Map<D::Memory> = self.resolve_map(index, None).unwrap_or_default();
        let id: CobId = self.cob_id(index, 1);
        let kind = TransmissionType::from_raw(self.parameter(index, 2).unwrap_or(255) as u8);
        // Identifier 0, which files give for "none", would be an NMT command.
        (
            if map.len == 0 || id.without_flags().raw() == 0 {
                CobId::DISABLED
            } else {
                id
            },
            kind,
            map,
        )
    }

    /// After a change of state: PDOs begin afresh, or end.
    pub(super) fn restart_pdos(&mut self, now: Instant) {
        self.restart_rpdos();
        for position in 0..self.tpdos.len() {
            self.restart_tpdo(now, position, true);
        }
    }
}
