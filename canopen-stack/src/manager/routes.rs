//! Who sends on the identifiers that were configured.

use canopen_proto::CobId;

use super::CapacityError;

/// Identifiers and their senders, sorted for a binary search. A sender has one identifier.
#[derive(Debug, Clone)]
pub(super) struct Routes<S, const N: usize> {
    /// The used entries come first.
    entries: [Option<(CobId, S)>; N],
    len: usize,
}

impl<S: Copy + PartialEq, const N: usize> Routes<S, N> {
    pub const fn new() -> Self {
        Self {
            entries: [None; N],
            len: 0,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (CobId, S)> {
        self.entries.iter().map_while(|entry| *entry)
    }

    #[inline]
    pub fn sender(&self, cob_id: CobId) -> Option<S> {
        let used = self
            .entries
            .get(..self.len)
            .filter(|used| !used.is_empty())?;
        let position: usize =
            used.partition_point(|entry| entry.is_some_and(|(id, _)| id < cob_id));
        let (id, sender) = (*used.get(position)?)?;
        (id == cob_id).then_some(sender)
    }

    /// Notes that a sender has its predefined identifier, which needs no entry but may have been
    /// lent to another.
    pub fn give_back(&mut self, cob_id: CobId, sender: S) {
        self.remove(Some(cob_id.without_flags()), sender);
    }

    fn remove(&mut self, cob_id: Option<CobId>, sender: S) {
        let mut kept = 0;
        for position in 0..self.len {
            let entry = self.entries.get_mut(position).and_then(Option::take);
            let entry = entry.filter(|&(id, old)| old != sender && Some(id) != cob_id);
            if let (Some(_), Some(place)) = (entry, self.entries.get_mut(kept)) {
                *place = entry;
                kept += 1;
            }
        }
        self.len = kept;
    }

    /// Replaces what the identifier or the sender had. A COB-ID that is switched off only removes.
    pub fn set(&mut self, cob_id: CobId, sender: S) -> Result<(), CapacityError> {
        let cob_id = cob_id.is_enabled().then_some(cob_id.without_flags());
        self.remove(cob_id, sender);
        let Some(mut carried) = cob_id.map(|cob_id| (cob_id, sender)) else {
            return Ok(());
        };
        let places = self
            .entries
            .get_mut(..=self.len)
            .ok_or(CapacityError::CobIds)?;
        for place in places {
            match place {
                Some(entry) if entry.0 < carried.0 => {}
                Some(entry) => core::mem::swap(entry, &mut carried),
                None => *place = Some(carried),
            }
        }
        self.len += 1;
        Ok(())
    }
}
