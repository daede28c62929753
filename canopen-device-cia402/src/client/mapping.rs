//! Reading how a drive's PDOs are set up.

use canopen_od::{Key, standard::PdoKeys};
use canopen_proto::{
    Address, CobId,
    pdo::{Direction, Mapping, PdoNumber},
};
use canopen_stack::{AsyncTransport, manager::AnyManager};

use super::{
    AsyncDrive,
    image::{Image, Pdo, SETTINGS},
    unless_refused,
};
use crate::Error;

/// The longest event timer of a TPDO that is waited for.
const SLOWEST_MS: u16 = 100;

impl<T: AsyncTransport, M: AnyManager> AsyncDrive<'_, T, M> {
    /// From now on, operates the axis by its PDOs.
    ///
    /// It reads PDOs 1 to 4 and the four that are the axis's by default, and remaps nothing. The node
    /// must be started. No SDO is needed if an RPDO carries the controlword with the mode, and one
    /// with the mode's set-point, and if TPDOs bring the statusword, the mode display and the mode's
    /// actual value by SYNC or at least every 100 ms. SDO does what is left, and confirms a frame
    /// whose effect does not show.
    ///
    /// An RPDO writes all that it carries, so change such objects only by [`write`](Self::write).
    /// Call this again after the PDOs have changed, or if you have seen the node reboot.
    pub async fn use_pdos(&mut self) -> Result<(), Error<T::Error>> {
        // A boot-up message that waits is older than what is read here.
        self.catch_up().await?;
        let (node, axis) = (self.session.node, self.session.axis);
        let mut image = Image::default();
        let own = (1..=4).map(|number| number + 64 * u16::from(axis.get()));
        let numbers = (1..=4).chain(own.filter(|&number| number > 4));
        for number in numbers.filter_map(PdoNumber::new) {
            if let Some((cob_id, entries)) = self.read_mapping(Direction::Receive, number).await?
                && let Some(mut pdo) = Pdo::receive(cob_id, entries, axis)
                && self.read_values(&mut pdo).await?
            {
                image.add_rpdo(pdo);
            }
            if let Some((cob_id, entries)) = self.read_mapping(Direction::Transmit, number).await?
                && let Some(pdo) = Pdo::transmit(cob_id, entries, axis)
            {
                image.add_tpdo(pdo, self.is_repeated(number).await?);
            }
        }
        if !image.has_both_words() {
            return Err(Error::NoPdos(node));
        }
        for (value, address) in image.settings.iter_mut().zip(SETTINGS) {
            *value = self.find_raw(address).await?;
        }
        image.sent = self.session.image.as_ref().map_or(image.sent, |it| it.sent);
        self.session.image = Some(image);
        Ok(())
    }

    /// Reads the PDOs again, if they may have changed.
    pub(super) async fn refresh(&mut self) -> Result<(), Error<T::Error>> {
        match &self.session.image {
            // What was sent so far is unconfirmed, and must not be mixed with what is read.
            Some(image) if image.is_stale && self.session.is_trusting => {
                Err(Error::PdoIgnored(self.session.node))
            }
            Some(image) if image.is_stale => self.use_pdos().await,
            _ => Ok(()),
        }
    }

    /// Gives an RPDO the values that the drive has, and returns whether it told them all.
    pub(super) async fn read_values(&mut self, pdo: &mut Pdo) -> Result<bool, Error<T::Error>> {
        for address in pdo.objects() {
            match self.find_raw(address).await? {
                Some(raw) => pdo.set(address, raw),
                None => return Ok(false),
            }
        }
        Ok(true)
    }

    async fn find_raw(&mut self, address: Address) -> Result<Option<u64>, Error<T::Error>> {
        let key = Key::<u64>::new(address.index(), address.sub());
        let address = self.session.axis.key(key).address();
        let value = unless_refused(self.client.read_integer(self.session.node, address).await)?;
        Ok(value.map(|it| it.unsigned()))
    }

    async fn read_mapping(
        &mut self,
        direction: Direction,
        number: PdoNumber,
    ) -> Result<Option<(CobId, [Mapping; 8])>, Error<T::Error>> {
        let (node, keys) = (self.session.node, PdoKeys::new(direction, number));
        let cob_id = unless_refused(self.client.read(node, keys.cob_id()).await)?;
        let Some(cob_id) = cob_id.filter(|it| it.is_enabled()) else {
            return Ok(None);
        };
        let count = unless_refused(self.client.read(node, keys.mapping_count()).await)?;
        let Some(count @ 1..=8) = count else {
            return Ok(None);
        };
        let mut entries = [Mapping::from_raw(0); 8];
        for (sub, entry) in (1..=count).zip(&mut entries) {
            let key = Key::<Mapping>::new(number.mapping_index(direction), sub);
            *entry = self.client.read(node, key).await?;
        }
        Ok(Some((cob_id, entries)))
    }

    async fn is_repeated(&mut self, number: PdoNumber) -> Result<bool, Error<T::Error>> {
        let (node, keys) = (self.session.node, PdoKeys::new(Direction::Transmit, number));
        match unless_refused(self.client.read(node, keys.transmission_type()).await)? {
            Some(kind) if !kind.is_event_driven() => Ok(kind.sync_interval().is_some()),
            _ => {
                let timer = unless_refused(self.client.read(node, keys.event_timer_ms()).await)?;
                Ok(matches!(timer, Some(1..=SLOWEST_MS)))
            }
        }
    }
}
