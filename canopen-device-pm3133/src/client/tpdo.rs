//! One TPDO at a time, in the steps of the manual.

use core::time::Duration;

use canopen_od::{Key, standard::PdoKeys};
use canopen_proto::{
    CobId, Frame, NodeId, Service,
    pdo::{Direction, Mapping, PdoNumber, TransmissionType},
};
use canopen_stack::{AsyncTransport, client, manager::AnyManager};

use super::{AsyncMeter, Error};
use crate::{Measurand, Tpdo};

pub(super) const fn keys(number: PdoNumber) -> PdoKeys {
    PdoKeys::new(Direction::Transmit, number)
}

impl<T: AsyncTransport, M: AnyManager> AsyncMeter<'_, T, M> {
    /// Switches on a TPDO that is off, with this identifier.
    ///
    /// Restricted identifiers are refused, and so are those that the client knows to be in use.
    /// Unlike [`stream`](Self::stream), this does not look on the bus for other users.
    pub async fn enable_tpdo(
        &mut self,
        number: PdoNumber,
        id: CobId,
    ) -> Result<(), Error<T::Error>> {
        self.tpdo(number)?;
        self.vet_identifier(id, |own| own == number)?;
        self.switch_tpdo(number, id).await
    }

    /// Switches a TPDO off.
    pub async fn disable_tpdo(&mut self, number: PdoNumber) -> Result<(), Error<T::Error>> {
        self.tpdo(number)?;
        let id: CobId = self.client.read(self.node, keys(number).cob_id()).await?;
        if id.is_enabled() {
            self.switch_tpdo(number, id.with_enabled(false)).await?;
        }
        Ok(())
    }

    /// Sets when a TPDO is sent.
    pub async fn set_transmission_type(
        &mut self,
        number: PdoNumber,
        kind: TransmissionType,
    ) -> Result<(), Error<T::Error>> {
        self.tpdo(number)?;
        Ok((self
            .client
            .write(self.node, keys(number).transmission_type(), kind))
        .await?)
    }

    /// Sets the period of a TPDO of type 254 or 255, rounded up to 1 ms. Zero stops it.
    pub async fn set_event_timer(
        &mut self,
        number: PdoNumber,
        period: Duration,
    ) -> Result<(), Error<T::Error>> {
        self.tpdo(number)?;
        let millis: u16 = if period.is_zero() {
            0
        } else {
            self.millis(period)?
        };
        Ok((self
            .client
            .write(self.node, keys(number).event_timer_ms(), millis))
        .await?)
    }

    /// Has a PM-3133's TPDO carry these two values until the next reset.
    ///
    /// The PDO is off meanwhile. After a refusal the meter is given its old mapping back.
    pub async fn remap(
        &mut self,
        number: PdoNumber,
        measurands: [Measurand; 2],
    ) -> Result<Tpdo, Error<T::Error>> {
        let tpdo: Tpdo = self.supported(self.tpdo(number)?.remapped(measurands))?;
        let (id, old): (CobId, Tpdo) = self.read_tpdo(number).await?;
        let outcome: Result<(), client::Error<T::Error>> = self.write_mapping(id, tpdo).await;
        if outcome
            .as_ref()
            .is_err_and(|error| error.abort_code().is_some())
        {
            // The refusal is what the caller needs to hear of, whether or not this works.
            self.write_mapping(id, old).await.ok();
            self.client
                .write(self.node, keys(number).cob_id(), id)
                .await
                .ok();
        }
        Ok(outcome.map(|()| tpdo)?)
    }

    /// Sub-index 0 is read-only, so the entries are written without it.
    async fn write_mapping(
        &mut self,
        id: CobId,
        tpdo: Tpdo,
    ) -> Result<(), client::Error<T::Error>> {
        let (client, node, keys) = (&mut *self.client, self.node, keys(tpdo.number()));
        if id.is_enabled() {
            client
                .write(node, keys.cob_id(), id.with_enabled(false))
                .await?;
        }
        for (key, entry) in keys.mappings().iter().zip(tpdo.entries()) {
            client.write(node, key, entry).await?;
        }
        if id.is_enabled() {
            client.write(node, keys.cob_id(), id).await?;
        }
        Ok(())
    }

    /// A TPDO's COB-ID and mapping as the meter has them.
    pub(super) async fn read_tpdo(
        &mut self,
        number: PdoNumber,
    ) -> Result<(CobId, Tpdo), client::Error<T::Error>> {
        let (client, node, keys) = (&mut *self.client, self.node, keys(number));
        let id: CobId = client.read(node, keys.cob_id()).await?;
        let count: u8 = client.read(node, keys.mapping_count()).await?;
        let mut entries: [Mapping; 2] = [Mapping::from_raw(0); 2];
        for (sub, entry) in (1..=count).zip(&mut entries) {
            let key: Key<Mapping> = Key::new(keys.mappings().index(), sub);
            *entry = client.read(node, key).await?;
        }
        Ok((
            id,
            Tpdo::from_mapping(self.model, number, entries.into_iter()),
        ))
    }

    /// Sends a remote frame of length 0, as the manual does, and waits for the answer.
    pub(super) async fn request_frame(
        &mut self,
        id: CobId,
    ) -> Result<Option<Frame>, Error<T::Error>> {
        let Some(request) = Frame::new_remote(id, 0) else {
            return Ok(None);
        };
        let answer = |frame: &Frame| {
            (frame.cob_id() == request.cob_id() && !frame.is_remote()).then_some(*frame)
        };
        let timeout: Duration = self.client.options().timeout();
        Ok(self.client.exchange(request, timeout, answer).await?)
    }

    /// Refuses an identifier that no TPDO may have, or that the client knows another user of.
    /// `may_own` says which of the meter's TPDOs do not count as another.
    pub(super) fn vet_identifier(
        &self,
        id: CobId,
        may_own: impl Fn(PdoNumber) -> bool,
    ) -> Result<(), Error<T::Error>> {
        if id.raw() > 0x7FF || id.is_restricted() {
            return Err(Error::RestrictedIdentifier(self.node, id));
        }
        let manager = self.client.manager();
        let service: Option<Service> = Service::of(id);
        let is_present = |node: NodeId| node == self.node || manager.state(node).is_some();
        let is_in_use: bool = match (manager.pdo_sender(id), service) {
            (Some((node, number)), _) if node == self.node => !may_own(number),
            (Some((node, number)), _) if service != Some(Service::Tpdo(node, number)) => true,
            // The meters have no RPDOs, which leaves their identifiers free.
            (_, Some(Service::Rpdo(node, _))) if node == self.node => false,
            (_, Some(service)) => service.node().is_none_or(is_present),
            (_, None) => false,
        };
        if is_in_use {
            return Err(Error::IdentifierInUse(self.node, id));
        }
        Ok(())
    }

    async fn switch_tpdo(&mut self, number: PdoNumber, id: CobId) -> Result<(), Error<T::Error>> {
        self.client
            .write(self.node, keys(number).cob_id(), id)
            .await?;
        let outcome = self.client.manager_mut().listen_pdo(self.node, number, id);
        Ok(outcome.map_err(client::Error::from)?)
    }

    fn tpdo(&self, number: PdoNumber) -> Result<Tpdo, Error<T::Error>> {
        Tpdo::new(self.model, number).map_err(|cause| Error::Tpdo(self.node, cause))
    }
}
