//! The communication objects: reading them, vetting writes, and putting those into effect.

use canopen_od::{Dictionary, Entry};
use canopen_proto::{Address, CobId, NodeId, sdo::AbortCode};

use super::{Device, Node, pdo, storage::Storage};

/// Access to communication objects, any of which a dictionary may lack.
pub(super) trait Parameters: Dictionary {
    #[inline(never)]
    fn entry(&self, index: u16, sub: u8) -> Option<&Entry> {
        self.entries()
            .get(self.position(Address::new(index, sub)).ok()?)
    }

    #[inline(never)]
    fn parameter(&self, index: u16, sub: u8) -> Option<u32> {
        self.get(*self.entry(index, sub)?)
            .ok()
            .map(|raw| raw as u32)
    }

    /// A time, count or COB-ID; zero, which switches it off, if the dictionary lacks it.
    #[inline(never)]
    fn setting(&self, index: u16, sub: u8) -> u32 {
        self.parameter(index, sub).unwrap_or(0)
    }

    /// As [`setting`](Self::setting) for an UNSIGNED16, which some files declare wider.
    #[inline(never)]
    fn short_setting(&self, index: u16, sub: u8) -> u16 {
        self.setting(index, sub).min(0xFFFF) as u16
    }

    #[inline(always)]
    fn cob_id(&self, index: u16, sub: u8) -> CobId {
        CobId::from_raw(self.setting(index, sub))
    }

    fn is_writable(&self, index: u16, sub: u8) -> bool {
        self.entry(index, sub)
            .is_some_and(|entry| entry.access().is_writable())
    }

    /// Sets an object that is the stack's to keep up to date.
    fn maintain(&mut self, index: u16, sub: u8, value: u32) {
        if let Some(&entry) = self.entry(index, sub) {
            let _ = self.put(entry, value.into());
        }
    }
}

impl<D: Dictionary> Parameters for D {}

/// The rules that all COB-IDs share: an identifier in use is not restricted, and does not change
/// while it stays in use. One that is enabled counts as in use.
#[inline(never)]
pub(super) fn suits(old: CobId, new: CobId) -> bool {
    let moves: bool = (old.raw() ^ new.raw()) << 2 != 0;
    new.is_well_formed()
        && !(new.is_enabled() && (new.is_restricted() || (old.is_enabled() && moves)))
}

/// The communication objects that have new values.
#[derive(Clone, Copy)]
pub(super) struct Written {
    /// A bit for each index from 1000h to 101Fh: testing one takes little code.
    objects: u32,
    /// Zero for all.
    index: u16,
}

/// The bit of 1000h, which is read-only, also stands for 1200h-127Fh.
const SERVERS: u16 = 0x1000;

impl Written {
    pub const ALL: Self = Self {
        objects: u32::MAX,
        index: 0,
    };

    #[inline(always)]
    fn one(index: u16) -> Self {
        let objects: u32 = match index {
            0x1000..=0x101F => Self::bit(index),
            0x1200..=0x127F => Self::bit(SERVERS),
            _ => 0,
        };
        Self { objects, index }
    }

    #[inline(always)]
    const fn bit(index: u16) -> u32 {
        1 << (index % 32)
    }
}

impl<D: Device, S: Storage> Node<D, S> {
    /// A write of a number from the bus.
    pub(super) fn write_entry(&mut self, entry: Entry, raw: u64) -> Result<(), AbortCode> {
        let target: Address = self.dictionary.mirrored(entry).unwrap_or(entry.address());
        let (index, sub, value) = (target.index(), target.sub(), raw as u32);
        match index {
            0x1010 | 0x1011 if sub != 0 => return self.store_command(index, sub, value),
            ..=0x1BFF => self.vet(index, sub, value)?,
            _ => {}
        }
        self.dictionary.set(entry, raw)?;
        if Some(target) == D::OPTIONS.node_id_object {
            self.pending_id = NodeId::new(value as u8);
        }
        if matches!(index, 0x1000..=0x1BFF) {
            self.configure(Written::one(index));
        }
        self.note_changes();
        Ok(())
    }

    #[inline(never)]
    fn vet(&self, index: u16, sub: u8, new: u32) -> Result<(), AbortCode> {
        let old: u32 = self.dictionary.setting(index, sub);
        let (old_id, new_id) = (CobId::from_raw(old), CobId::from_raw(new));
        let (has_sync, has_pdos) = (
            !self.sync.is_empty(),
            !(self.rpdos.is_empty() && self.tpdos.is_empty()),
        );

        if has_pdos && index >= 0x1400 {
            return pdo::vet(&self.dictionary, index, sub, old, new);
        }
        let valid: bool = match (index, sub) {
            (0x1003, 0) if !self.errors.is_empty() => new == 0,
            (0x1005, 0) if has_sync => {
                (!new_id.is_producer() || self.dictionary.entry(0x1006, 0).is_some())
                    && suits(
                        old_id.with_enabled(old_id.is_producer() && new_id.is_producer()),
                        new_id.with_enabled(true),
                    )
            }
            // Either of the top two bits puts TIME to use.
            (0x1012, 0) if !self.time.is_empty() => suits(
                old_id.with_enabled(old >> 30 != 0),
                new_id.with_enabled(new >> 30 != 0),
            ),
            (0x1014, 0) if !self.errors.is_empty() => {
                !new_id.is_producer() && suits(old_id, new_id)
            }
            (0x1016, 1..) if self.is_watched_elsewhere(sub, new) => {
                return Err(AbortCode::INCOMPATIBLE_PARAMETER);
            }
            (0x1019, 0) if has_sync && new != old && self.dictionary.setting(0x1006, 0) != 0 => {
                return Err(AbortCode::DEVICE_STATE);
            }
            (0x1019, 0) if has_sync => new != 1 && new <= 240,
            (0x1029, 1..) => !matches!(new, 3..0x80),
            // CiA 301 fixes the default server's identifiers.
            (0x1200, 1 | 2) => old == new,
            (0x1201..=0x127F, 1 | 2) if self.servers.len() > 1 => suits(old_id, new_id),

            _ => true,
        };
        if valid {
            Ok(())
        } else {
            Err(AbortCode::INVALID_VALUE)
        }
    }

    /// Resolves the parameters that were written, so that no frame needs a look-up.
    pub(super) fn configure(&mut self, Written { objects, index }: Written) {
        let Some(id) = self.id else { return };
        let bit = Written::bit;
        if objects & bit(0x1017) != 0 {
            self.configure_heartbeat(index != 0);
        }
        if objects & (bit(0x100C) | bit(0x100D) | bit(0x1017)) != 0 {
            self.configure_guarding(id);
        }
        if objects & (bit(0x1005) | bit(0x1006) | bit(0x1007) | bit(0x1019)) != 0 {
            self.configure_sync();
        }
        if objects & bit(0x1012) != 0 {
            self.configure_time();
        }
        if objects & bit(0x1016) != 0 {
            self.configure_consumers();
        }
        if objects & bit(SERVERS) != 0 {
            self.configure_servers(id);
        }
        self.configure_pdos(index);
    }
}
