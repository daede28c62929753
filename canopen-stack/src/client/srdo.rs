//! Configuring and signing a node's SRDOs (CiA 304).

use canopen_od::Key;
use canopen_proto::{
    Address, NodeId,
    srdo::{CONFIGURATION_VALID, Srdo, SrdoNumber},
};

use super::{Applied, AsyncClient, Error, Setting, settings::Application};
use crate::{AsyncTransport, manager::AnyManager};

const VALIDITY: Key<u8> = Key::new(0x13FE, 0);
const SIGNATURES: u16 = 0x13FF;

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// Writes an SRDO's parameters and signature to a node that is not Operational, and reads them
    /// back. No SRDO of the node runs until [`validate_srdos`](Self::validate_srdos).
    pub async fn configure_srdo(
        &mut self,
        node: NodeId,
        number: SrdoNumber,
        srdo: &Srdo,
    ) -> Result<(), Error<T::Error>> {
        let (index, [plain, inverted]) = (number.communication_index(), srdo.cob_ids());
        let value =
            |index, sub, value: u32, size| (Address::new(index, sub), value.to_le_bytes(), size);
        let head = [
            value(index, 1, srdo.direction_code().into(), 1),
            value(index, 2, srdo.cycle().as_millis() as u32, 2),
            value(index, 3, srdo.validation().as_millis() as u32, 1),
            value(index, 5, plain.raw(), 4),
            value(index, 6, inverted.raw(), 4),
            value(SIGNATURES, number.get(), srdo.signature().into(), 2),
            value(number.mapping_index(), 0, srdo.mappings().len() as u32, 1),
        ];
        let entries = (1..=u8::MAX).zip(srdo.mappings());
        let entries = entries.map(|(sub, it)| value(number.mapping_index(), sub, it.raw(), 4));
        let mut values = [value(0, 0, 0, 0); 7 + Srdo::MAX_MAPPINGS];
        for (place, value) in values.iter_mut().zip(head.into_iter().chain(entries)) {
            *place = value;
        }
        let settings = (values.each_ref()).map(|(address, bytes, size)| {
            Setting::new(*address, bytes.get(..*size).unwrap_or_default())
        });
        let settings = settings
            .get(..head.len() + srdo.mappings().len())
            .unwrap_or_default();
        self.write(node, VALIDITY, 0).await?;
        self.apply_all(node, settings, |_| false).await?;
        for &setting in settings {
            self.expect_setting(node, setting).await?;
        }
        Ok(())
    }

    /// Declares all of a node's SRDOs valid, through 13FEh. A device may refuse that for a wrong
    /// signature, or find one only when it is started. Nothing is saved.
    pub async fn validate_srdos(&mut self, node: NodeId) -> Result<(), Error<T::Error>> {
        self.write(node, VALIDITY, CONFIGURATION_VALID).await?;
        self.expect_setting(
            node,
            Setting::new(VALIDITY.address(), &[CONFIGURATION_VALID]),
        )
        .await
    }
}

/// Whether [`Application::write_srdos`] writes it.
pub(super) const fn is_safety(address: Address) -> bool {
    matches!(address.index(), 0x1301..=0x13FF)
}

impl<T: AsyncTransport, M: AnyManager, F: FnMut(Address, Applied)> Application<'_, T, M, F> {
    /// Each SRDO, then the signatures, then 13FEh, which each of the others clears.
    pub async fn write_srdos(&mut self) -> Result<(), Error<T::Error>> {
        let before = self.refused;
        if !self.settings.iter().any(|it| is_safety(it.address)) {
            return Ok(());
        }
        for number in (1..=64).filter_map(SrdoNumber::new) {
            self.write_srdo(number, before).await?;
        }
        let is_other = |it: Address| {
            is_safety(it)
                && SrdoNumber::from_index(it.index()).is_none()
                && it != VALIDITY.address()
        };
        self.write_while_taken(before, is_other).await?;
        self.write_while_taken(before, |it| it == VALIDITY.address())
            .await
    }

    async fn write_srdo(
        &mut self,
        number: SrdoNumber,
        before: usize,
    ) -> Result<(), Error<T::Error>> {
        let is_own = |it: Address| SrdoNumber::from_index(it.index()) == Some(number);
        let direction = Address::new(number.communication_index(), 1);
        let count = Address::new(number.mapping_index(), 0);
        let mut remaps = false;
        for &setting in self.settings {
            if setting.address.index() == count.index() && !remaps {
                remaps = !setting.is(self.present_as(setting).await?);
            }
        }
        // What the list does not have gets its old value again, unless a setting is refused.
        let mut cleared = [(direction, None), (count, None)];
        remaps &= self.refused == before;
        for (address, old) in cleared.iter_mut().take(if remaps { 2 } else { 0 }) {
            *old = self.present_as(Setting::new(*address, &[0])).await?;
            if !self.prepare(*address, &[0]).await? {
                *old = None;
            }
        }
        self.write_while_taken(before, |it| is_own(it) && it != direction && it != count)
            .await?;
        for (address, old) in cleared.into_iter().rev() {
            self.write_while_taken(before, |it| it == address).await?;
            match old {
                Some(1..) if self.refused != before => self.note(address, Applied::NotRestored),
                Some(old) if self.wanted(address).is_none() => {
                    if let refused @ Applied::Refused(_) =
                        self.write(Setting::new(address, &[old as u8])).await?
                    {
                        self.note(address, refused);
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }
}
