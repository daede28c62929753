//! The communication objects: reading them, vetting writes, and putting those into effect.

use canopen_od::Entry;
use canopen_proto::{Address, CobId, NodeId, sdo::AbortCode};

use super::{Device, Node, storage::Storage};
use crate::Instant;

/// Refuses with 06090030h unless `valid`.
#[inline(always)]
pub(super) fn require(valid: bool) -> Result<(), AbortCode> {
    if valid {
        Ok(())
    } else {
        Err(AbortCode::INVALID_VALUE)
    }
}

/// The rules that all COB-IDs share. `locked` is whether the identifier may not change, and `used`
/// whether the new one will be sent or received.
pub(super) fn vet_cob_id(
    old: CobId,
    new: CobId,
    locked: bool,
    used: bool,
) -> Result<(), AbortCode> {
    let moves: bool = old.without_flags() != new.without_flags();
    require(new.is_well_formed() && !(locked && moves) && !(used && new.is_restricted()))
}

impl<D: Device, S: Storage> Node<D, S> {
    #[inline(never)]
    pub(super) fn entry(&self, index: u16, sub: u8) -> Option<Entry> {
        self.dictionary.find(Address::new(index, sub)).ok()
    }

    /// A communication object's value, if the dictionary has it.
    #[inline(never)]
    pub(super) fn parameter(&self, index: u16, sub: u8) -> Option<u32> {
        self.dictionary
            .get(self.entry(index, sub)?)
            .ok()
            .map(|raw| raw as u32)
    }

    /// A time or count; zero, which switches it off, if the dictionary lacks it.
    #[inline(never)]
    pub(super) fn setting(&self, index: u16, sub: u8) -> u32 {
        self.parameter(index, sub).unwrap_or(0)
    }

    /// As [`setting`](Self::setting) for an UNSIGNED16, which some files declare wider.
    #[inline(never)]
    pub(super) fn short_setting(&self, index: u16, sub: u8) -> u16 {
        self.setting(index, sub).min(0xFFFF) as u16
    }

    #[inline(never)]
    pub(super) fn cob_id(&self, index: u16, sub: u8) -> CobId {
        self.parameter(index, sub)
            .map_or(CobId::DISABLED, CobId::from_raw)
    }

    pub(super) fn is_writable(&self, index: u16, sub: u8) -> bool {
        self.entry(index, sub)
            .is_some_and(|entry| entry.access().is_writable())
    }

    /// A write of a number from the bus.
    pub(super) fn write_entry(
        &mut self,
        now: Instant,
        entry: Entry,
        raw: u64,
    ) -> Result<(), AbortCode> {
        let target: Address = self.dictionary.mirrored(entry).unwrap_or(entry.address());
        let (index, sub, value) = (target.index(), target.sub(), raw as u32);
        match index {
            0x1010 | 0x1011 if sub != 0 => return self.store_command(index, sub, value),
            0x1000..=0x1BFF => self.vet(index, sub, value)?,
            _ => {}
        }
        self.dictionary.set(entry, raw)?;
        if Some(target) == D::OPTIONS.node_id_object {
            self.pending_id = NodeId::new(value as u8);
        }
        if index <= 0x1BFF {
            self.configure(now, Some(index));
        }
        self.note_changes();
        Ok(())
    }

    fn vet(&self, index: u16, sub: u8, value: u32) -> Result<(), AbortCode> {
        let (old, new) = (
            CobId::from_raw(self.setting(index, sub)),
            CobId::from_raw(value),
        );
        let has_pdos: bool = !(self.rpdos.is_empty() && self.tpdos.is_empty());
        let switched = || {
            vet_cob_id(
                old,
                new,
                old.is_enabled() && new.is_enabled(),
                new.is_enabled(),
            )
        };
        match (index, sub) {
            (0x1003, 0) => require(value == 0),
            (0x1005 | 0x1019, 0) if !self.sync.is_empty() => self.vet_sync(index, old, value),
            (0x1012, 0) if !self.time.is_empty() => {
                let in_use = |id: CobId| id.is_consumer() || id.is_producer();
                vet_cob_id(old, new, in_use(old) && in_use(new), in_use(new))
            }
            (0x1014, 0) if !self.errors.is_empty() => {
                require(!new.is_producer()).and_then(|()| switched())
            }
            (0x1016, 1..) if !self.consumers.is_empty() => self.vet_consumer(sub, value),
            (0x1029, 1..) => require(!(3..0x80).contains(&value)),
            // CiA 301 fixes the default server's identifiers.
            (0x1200, 1 | 2) => require(old == new),
            (0x1201..=0x127F, 1 | 2) if self.servers.len() > 1 => switched(),
            (0x1400..=0x15FF | 0x1800..=0x19FF, 1) if has_pdos => {
                switched().and_then(|()| self.vet_pdo_start(index, old, new))
            }
            (0x1400..=0x15FF | 0x1800..=0x19FF, _) if has_pdos => {
                self.vet_pdo_setting(index, sub, old.raw(), value)
            }
            (0x1600..=0x17FF | 0x1A00..=0x1BFF, _) if has_pdos => {
                self.vet_mapping(index, sub, value)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn configure_all(&mut self, now: Instant) {
        self.configure(now, None);
    }

    /// Resolves the parameters at `written`, or all of them, so that no frame needs a look-up.
    fn configure(&mut self, now: Instant, written: Option<u16>) {
        let Some(id) = self.id else { return };
        let touches =
            |first: u16, last: u16| written.is_none_or(|index| (first..=last).contains(&index));
        if touches(0x1017, 0x1017) {
            self.configure_heartbeat(now, written.is_some());
        }
        if touches(0x100C, 0x100D) || touches(0x1017, 0x1017) {
            self.configure_guarding(id);
        }
        if touches(0x1005, 0x1007) || touches(0x1019, 0x1019) {
            self.configure_sync(now);
        }
        if touches(0x1012, 0x1012) {
            self.configure_time();
        }
        if touches(0x1014, 0x1015) {
            self.configure_emcy();
        }
        if touches(0x1016, 0x1016) {
            self.configure_consumers();
        }
        if touches(0x1200, 0x127F) {
            self.configure_servers(id);
        }
        self.configure_rpdos(written);
        self.configure_tpdos(now, written);
    }
}
