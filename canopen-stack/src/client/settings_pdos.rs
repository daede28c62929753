//! The PDOs that a list of settings takes identifiers from.

use canopen_od::standard::PdoKeys;
use canopen_proto::{
    Address, CobId,
    pdo::{Direction, PdoNumber},
};

use super::{Applied, Error, Setting, settings::Application};
use crate::{AsyncTransport, manager::AnyManager};

pub(super) type Pdo = (Direction, PdoNumber);

pub(super) fn cob_id_of((direction, number): Pdo) -> Address {
    PdoKeys::new(direction, number).cob_id().address()
}

/// A set of PDOs of both directions. As an iterator, it gives them up one by one.
#[derive(Default, Clone)]
pub(super) struct PdoSet([u32; 32]);

impl PdoSet {
    pub fn of(pdo: Pdo) -> Self {
        let mut set = Self::default();
        set.insert(pdo);
        set
    }

    fn position((direction, number): Pdo) -> (usize, u32) {
        let position =
            usize::from(number.get() - 1) + 512 * usize::from(direction == Direction::Transmit);
        (position / 32, 1 << (position % 32))
    }

    /// Returns whether the PDO is new.
    pub fn insert(&mut self, pdo: Pdo) -> bool {
        let (word, bit) = Self::position(pdo);
        (self.0.get_mut(word)).is_some_and(|word| core::mem::replace(word, *word | bit) & bit == 0)
    }

    /// Returns whether the PDO was there.
    pub fn remove(&mut self, pdo: Pdo) -> bool {
        let (word, bit) = Self::position(pdo);
        (self.0.get_mut(word)).is_some_and(|word| core::mem::replace(word, *word & !bit) & bit != 0)
    }

    pub fn contains(&self, pdo: Pdo) -> bool {
        let (word, bit) = Self::position(pdo);
        self.0.get(word).is_some_and(|word| word & bit != 0)
    }
}

impl Iterator for PdoSet {
    type Item = Pdo;

    fn next(&mut self) -> Option<Pdo> {
        let (word, first) = (self.0.iter_mut().zip((0..1024).step_by(32))).find(|it| *it.0 != 0)?;
        let position: u16 = first + word.trailing_zeros() as u16;
        *word &= *word - 1;
        let direction = match position {
            ..512 => Direction::Receive,
            _ => Direction::Transmit,
        };
        Some((direction, PdoNumber::new(position % 512 + 1)?))
    }
}

impl<T: AsyncTransport, M: AnyManager, F: FnMut(Address, Applied)> Application<'_, T, M, F> {
    /// Switches off a PDO that is to give up its identifier.
    pub async fn release(&mut self, pdo: Pdo) -> Result<(), Error<T::Error>> {
        let address = cob_id_of(pdo);
        if let Some(wanted) = self.wanted(address)
            && let Some(old) = self.present(address).await?.map(CobId::from_raw)
            && old.is_enabled()
            && !wanted.is(Some(old.raw()))
        {
            self.find_heirs(pdo, old);
            // Before the write, which may be taken although its reply is lost.
            self.released.insert(pdo);
            let off = old.with_enabled(false).raw().to_le_bytes();
            if !self.prepare(address, &off).await? {
                self.released.remove(pdo);
            }
        }
        Ok(())
    }

    /// Ties a PDO to those that are to take over its identifier.
    fn find_heirs(&mut self, pdo: Pdo, old: CobId) {
        for setting in self.settings {
            if let Some(heir) = PdoNumber::from_index(setting.address.index())
                && heir != pdo
                && setting.address == cob_id_of(heir)
                && let Some(new) = setting.number().map(CobId::from_raw)
                && new.is_enabled()
                && new.without_flags() == old.without_flags()
            {
                self.trading.insert(pdo);
                self.trading.insert(heir);
            }
        }
    }

    /// Switches on again the PDOs that were released, and whose turn never came.
    pub async fn reclaim(&mut self) {
        while let Some(address) = self.released.next().map(cob_id_of) {
            let present = match self.is_out_of_reach {
                true => None,
                false => self.present(address).await.ok().flatten(),
            };
            let on = present.map(|it| CobId::from_raw(it).with_enabled(true).raw().to_le_bytes());
            self.is_out_of_reach |= on.is_none();
            if !self
                .put_back(Setting::new(address, &on.unwrap_or_default()))
                .await
            {
                self.note(address, Applied::NotRestored);
            }
        }
    }
}
