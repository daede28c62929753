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
        let used: &[Option<(CobId, S)>] = self.entries.get(..self.len)?;
        let position: usize =
            used.partition_point(|entry| entry.is_some_and(|(id, _)| id < cob_id));
        let (id, sender) = (*used.get(position)?)?;
        (id == cob_id).then_some(sender)
    }

    /// Replaces what the identifier or the sender had. A COB-ID that is switched off only removes.
    pub fn set(&mut self, cob_id: CobId, sender: S) -> Result<(), CapacityError> {
        let new: Option<(CobId, S)> = cob_id
            .is_enabled()
            .then_some((cob_id.without_flags(), sender));
        let mut kept: usize = 0;
        for position in 0..self.len {
            let entry = self.entries.get_mut(position).and_then(Option::take);
            let entry =
                entry.filter(|&(id, old)| old != sender && new.is_none_or(|(new, _)| new != id));
            if let (Some(_), Some(place)) = (entry, self.entries.get_mut(kept)) {
                *place = entry;
                kept += 1;
            }
        }
        self.len = kept;
        let Some(mut carried) = new else {
            return Ok(());
        };
        let places = self.entries.get_mut(..=kept).ok_or(CapacityError::CobIds)?;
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
