//! Configuring, requesting and sending the PDOs of other nodes.

use core::time::Duration;

use canopen_od::{Key, standard::PdoKeys};
use canopen_proto::{
    CobId, Frame, NodeId,
    pdo::{Direction, Mapping, PdoNumber},
    sdo::AbortCode,
};

use super::{AsyncClient, Error, error::unless_refused};
use crate::{
    AsyncTransport,
    manager::{AnyManager, PdoFault, PdoValues, RemotePdo},
};

/// The units of the inhibit time and of the event timer.
const INHIBIT_UNIT: Duration = Duration::from_micros(100);
const TIMER_UNIT: Duration = Duration::from_millis(1);

/// Whether a refusal means that the object cannot be written at all.
fn is_constant<E>(error: &Error<E>) -> bool {
    matches!(
        error.abort_code(),
        Some(AbortCode::READ_ONLY | AbortCode::UNSUPPORTED_ACCESS)
    )
}

/// A time in the units of its object, rounded up.
fn in_units(time: Option<Duration>, unit: Duration) -> Result<Option<u16>, PdoFault> {
    time.map(|time| {
        time.as_nanos()
            .div_ceil(unit.as_nanos().max(1))
            .try_into()
            .map_err(|_| PdoFault::TimeTooLong)
    })
    .transpose()
}

/// The value to write, if one is wanted and the device has another.
fn changed<V: PartialEq>(wanted: Option<V>, present: Option<V>) -> Option<V> {
    wanted.filter(|wanted| Some(wanted) != present.as_ref())
}

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// Reads a PDO's parameters, or gives `None` if the node lacks it. From then on a TPDO's frames
    /// are events with this node and number, whatever its identifier.
    pub async fn read_pdo(
        &mut self,
        node: NodeId,
        direction: Direction,
        number: PdoNumber,
    ) -> Result<Option<RemotePdo>, Error<T::Error>> {
        let keys = PdoKeys::new(direction, number);
        let Some(cob_id) = self.read_optional(node, keys.cob_id()).await? else {
            return Ok(None);
        };
        let mut pdo = RemotePdo::new(node, direction, number, cob_id);
        self.read_communication(&mut pdo).await?;
        self.read_mapping(&mut pdo).await?;
        self.listen(&pdo)?;
        Ok(Some(pdo))
    }

    /// Reads PDOs 1 to `last` of one direction, and gives `found` those that exist.
    pub async fn read_pdos(
        &mut self,
        node: NodeId,
        direction: Direction,
        last: PdoNumber,
        mut found: impl FnMut(RemotePdo),
    ) -> Result<(), Error<T::Error>> {
        for number in 1..=last.get() {
            if let Some(number) = PdoNumber::new(number)
                && let Some(pdo) = self.read_pdo(node, direction, number).await?
            {
                found(pdo);
            }
        }
        Ok(())
    }

    /// Gives the device these parameters: PDO off, what differs, PDO on.
    ///
    /// Only differences are written, so constant parameters and a fixed mapping are no obstacle as
    /// long as they stay. Where the mapping's length is read-only, the entries are written without
    /// it. After a refusal the device is given its old parameters back.
    pub async fn write_pdo(&mut self, pdo: &RemotePdo) -> Result<(), Error<T::Error>> {
        in_units(pdo.inhibit_time, INHIBIT_UNIT)
            .and(in_units(pdo.event_timer, TIMER_UNIT))
            .map_err(|fault| pdo.error(fault))?;
        check_identifier(pdo, pdo.cob_id)?;
        let old: RemotePdo = self.read_present(pdo).await?;
        let result: Result<(), Error<T::Error>> = self.change_pdo(&old, pdo).await;
        match &result {
            Ok(()) => self.listen(pdo)?,
            Err(error) if error.abort_code().is_some() || matches!(error, Error::Pdo(_)) => {
                // The refusal is what the caller needs to hear of, whether or not this works.
                if let Ok(half_changed) = self.read_present(pdo).await {
                    self.change_pdo(&half_changed, &old).await.ok();
                }
            }
            Err(_) => {}
        }
        result
    }

    /// Replaces a PDO's mapping, on the device as [`write_pdo`](Self::write_pdo) does, and in `pdo`.
    pub async fn remap_pdo(
        &mut self,
        pdo: &mut RemotePdo,
        mapping: &[Mapping],
    ) -> Result<(), Error<T::Error>> {
        let mut remapped: RemotePdo = pdo.clone();
        remapped.set_mapping(mapping)?;
        self.write_pdo(&remapped).await?;
        *pdo = remapped;
        Ok(())
    }

    /// Switches a PDO on or off, on the device and in `pdo`. Only bit 31 of its COB-ID changes.
    pub async fn enable_pdo(
        &mut self,
        pdo: &mut RemotePdo,
        enabled: bool,
    ) -> Result<(), Error<T::Error>> {
        let cob_id: CobId = pdo.cob_id.with_enabled(enabled);
        check_identifier(pdo, cob_id)?;
        self.write(
            pdo.node,
            PdoKeys::new(pdo.direction, pdo.number).cob_id(),
            cob_id,
        )
        .await?;
        pdo.cob_id = cob_id;
        self.listen(pdo)
    }

    /// Asks for a TPDO by remote frame, and waits one timeout for it.
    pub async fn request_pdo<'p>(
        &mut self,
        pdo: &'p RemotePdo,
    ) -> Result<PdoValues<'p>, Error<T::Error>> {
        let pick = |frame: &Frame| pdo.is_carried_by(frame).then_some(*frame);
        let frame: Option<Frame> = self
            .exchange(pdo.request()?, self.options.timeout(), pick)
            .await?;
        Ok(pdo.decode(&frame.ok_or(pdo.error(PdoFault::Timeout))?)?)
    }

    /// Waits for a TPDO that has not become an event yet.
    pub async fn receive_pdo<'p>(
        &mut self,
        pdo: &'p RemotePdo,
        timeout: Duration,
    ) -> Result<PdoValues<'p>, Error<T::Error>> {
        let pick = |frame: &Frame| pdo.is_carried_by(frame).then_some(*frame);
        let frame: Option<Frame> = self.wait_for(timeout, pick).await?;
        Ok(pdo.decode(&frame.ok_or(pdo.error(PdoFault::Timeout))?)?)
    }

    /// Sends a node its RPDO.
    pub async fn send_pdo(&mut self, values: &PdoValues<'_>) -> Result<(), Error<T::Error>> {
        if !values.pdo.cob_id.is_enabled() {
            return Err(values.pdo.error(PdoFault::Disabled).into());
        }
        self.send(values.frame()).await
    }

    fn listen(&mut self, pdo: &RemotePdo) -> Result<(), Error<T::Error>> {
        if pdo.direction == Direction::Transmit {
            self.manager.listen_pdo(pdo.node, pdo.number, pdo.cob_id)?;
        }
        Ok(())
    }

    /// What the device has now. A mapping that is too long counts as none, so that it can be mended.
    async fn read_present(&mut self, pdo: &RemotePdo) -> Result<RemotePdo, Error<T::Error>> {
        let cob_id: CobId = self
            .read(pdo.node, PdoKeys::new(pdo.direction, pdo.number).cob_id())
            .await?;
        let mut present = RemotePdo::new(pdo.node, pdo.direction, pdo.number, cob_id);
        self.read_communication(&mut present).await?;
        match self.read_mapping(&mut present).await {
            Ok(()) | Err(Error::Pdo(_)) => Ok(present),
            Err(error) => Err(error),
        }
    }

    async fn read_communication(&mut self, pdo: &mut RemotePdo) -> Result<(), Error<T::Error>> {
        let (node, keys) = (pdo.node, PdoKeys::new(pdo.direction, pdo.number));
        pdo.transmission_type = unless_refused(self.read(node, keys.transmission_type()).await)?;
        let inhibit: Option<u16> = unless_refused(self.read(node, keys.inhibit_100us()).await)?;
        pdo.inhibit_time = inhibit.map(|units| INHIBIT_UNIT.saturating_mul(units.into()));
        let timer: Option<u16> = unless_refused(self.read(node, keys.event_timer_ms()).await)?;
        pdo.event_timer = timer.map(|units| TIMER_UNIT.saturating_mul(units.into()));
        if pdo.direction == Direction::Transmit {
            pdo.sync_start = unless_refused(self.read(node, keys.sync_start()).await)?;
        }
        Ok(())
    }

    async fn read_mapping(&mut self, pdo: &mut RemotePdo) -> Result<(), Error<T::Error>> {
        let keys = PdoKeys::new(pdo.direction, pdo.number);
        let count: u8 = self
            .read_optional(pdo.node, keys.mapping_count())
            .await?
            .unwrap_or(0);
        let mut entries: [Mapping; 64] = [Mapping::from_raw(0); 64];
        match count {
            0..=64 => {}
            // A multiplexed PDO has no mapping of its own.
            254.. => return Ok(()),
            _ => return Err(pdo.error(PdoFault::MappingTooLong).into()),
        }
        for (sub, entry) in (1..=count).zip(&mut entries) {
            let key: Key<Mapping> = Key::new(pdo.number.mapping_index(pdo.direction), sub);
            *entry = self.read_optional(pdo.node, key).await?.unwrap_or(*entry);
        }
        Ok(pdo.set_mapping(&entries)?)
    }

    async fn change_pdo(
        &mut self,
        old: &RemotePdo,
        new: &RemotePdo,
    ) -> Result<(), Error<T::Error>> {
        let (node, keys) = (new.node, PdoKeys::new(new.direction, new.number));
        let units = |time, unit| in_units(time, unit).ok().flatten();
        let transmission_type = changed(new.transmission_type, old.transmission_type);
        let inhibit = changed(
            units(new.inhibit_time, INHIBIT_UNIT),
            units(old.inhibit_time, INHIBIT_UNIT),
        );
        let timer = changed(
            units(new.event_timer, TIMER_UNIT),
            units(old.event_timer, TIMER_UNIT),
        );
        let sync_start = changed(new.sync_start, old.sync_start);
        let remaps: bool = new.mapping() != old.mapping();

        let mut cob_id: CobId = old.cob_id;
        let needs_off: bool = remaps
            || new.cob_id != cob_id
            || transmission_type.is_some()
            || inhibit.is_some()
            || sync_start.is_some();
        if needs_off && cob_id.is_enabled() {
            match self
                .write(node, keys.cob_id(), cob_id.with_enabled(false))
                .await
            {
                Ok(()) => cob_id = cob_id.with_enabled(false),
                // A PDO that is always on takes its other parameters as it runs.
                Err(error) if is_constant(&error) && new.cob_id == cob_id => {}
                Err(error) => return Err(error),
            }
        }
        if let Some(value) = transmission_type {
            self.write(node, keys.transmission_type(), value).await?;
        }
        if let Some(value) = inhibit {
            self.write(node, keys.inhibit_100us(), value).await?;
        }
        if let Some(value) = timer {
            self.write(node, keys.event_timer_ms(), value).await?;
        }
        if let Some(value) = sync_start {
            self.write(node, keys.sync_start(), value).await?;
        }
        if remaps {
            self.write_mapping(old, new).await?;
        }
        if cob_id != new.cob_id {
            self.write(node, keys.cob_id(), new.cob_id).await?;
        }
        Ok(())
    }

    async fn write_mapping(
        &mut self,
        old: &RemotePdo,
        new: &RemotePdo,
    ) -> Result<(), Error<T::Error>> {
        let (node, keys) = (new.node, PdoKeys::new(new.direction, new.number));
        let len: u8 = new.mapping().len() as u8;
        let fixed_len: Option<u8> = match self.write(node, keys.mapping_count(), 0).await {
            Ok(()) => None,
            Err(error) if is_constant(&error) => Some(self.read(node, keys.mapping_count()).await?),
            Err(error) => return Err(error),
        };
        let count: u8 = fixed_len.unwrap_or(len);
        if count < len {
            return Err(new.error(PdoFault::FixedLength(count)).into());
        }
        // With unused entries among the old ones, their positions on the device are not known.
        let known: &[Mapping] = if fixed_len == Some(old.mapping().len() as u8) {
            old.mapping()
        } else {
            &[]
        };
        for position in 0..count {
            let key: Key<Mapping> = Key::new(new.number.mapping_index(new.direction), position + 1);
            let entry: Option<&Mapping> = new.mapping().get(usize::from(position));
            if entry.is_some() && entry == known.get(usize::from(position)) {
                continue;
            }
            match self
                .write(node, key, entry.copied().unwrap_or(Mapping::from_raw(0)))
                .await
            {
                Err(error) if entry.is_none() && error.abort_code().is_some() => {
                    return Err(new.error(PdoFault::FixedLength(count)).into());
                }
                result => result?,
            }
        }
        if fixed_len.is_none() && len > 0 {
            self.write(node, keys.mapping_count(), len).await?;
        }
        Ok(())
    }
}

fn check_identifier<E>(pdo: &RemotePdo, cob_id: CobId) -> Result<(), Error<E>> {
    if cob_id.is_enabled() && (cob_id.is_restricted() || !cob_id.is_well_formed()) {
        return Err(pdo.error(PdoFault::Restricted(cob_id)).into());
    }
    Ok(())
}
