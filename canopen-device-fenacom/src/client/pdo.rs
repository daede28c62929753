//! The position by TPDO.

use core::time::Duration;

use canopen_od::standard::PdoKeys;
use canopen_proto::{
    CobId, Frame,
    pdo::{Direction, Mapping, PdoNumber},
};
use canopen_stack::{
    AsyncTransport, client,
    manager::{AnyManager, PdoError, RemotePdo},
};

use super::AsyncEncoder;
use crate::{
    Error, Fenacom, Transmission,
    position::{Count, Position},
};

/// A TPDO as it was set up, and the scaling at that time: all that decoding its frames needs.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Tpdo {
    pdo: RemotePdo,
    units_per_turn: Count,
}

impl Tpdo {
    /// The position in a frame of this TPDO.
    pub fn decode(&self, frame: &Frame) -> Result<Position, PdoError> {
        let value: u32 = self.pdo.decode(frame)?.get(Fenacom::POSITION)?;
        Ok(Position::new(value, self.units_per_turn))
    }

    /// When it is sent; `None` if it is off or has a reserved type.
    pub fn transmission(&self) -> Option<Transmission> {
        Transmission::from_parameters(
            self.pdo
                .transmission_type
                .filter(|_| self.pdo.cob_id.is_enabled())?,
            self.pdo.inhibit_time.unwrap_or_default(),
            self.pdo.event_timer.unwrap_or_default(),
        )
    }

    /// Its identifier, mapping and other parameters.
    pub const fn parameters(&self) -> &RemotePdo {
        &self.pdo
    }
}

impl<T: AsyncTransport, M: AnyManager> AsyncEncoder<'_, T, M> {
    /// The period of the first TPDO. Zero is off.
    pub async fn cyclic_timer(&mut self) -> Result<Duration, Error<T::Error>> {
        let millis = self
            .client
            .read_integer(self.node, Fenacom::CYCLIC_TIMER.address())
            .await?;
        Ok(Duration::from_millis(millis.unsigned()))
    }

    /// Sets the period of the first TPDO, rounded up to 1 ms, in the width that the encoder has.
    pub async fn set_cyclic_timer(&mut self, period: Duration) -> Result<(), Error<T::Error>> {
        let millis: u16 = (period.as_nanos().div_ceil(1_000_000).try_into())
            .or(Err(Error::Period(self.node, period)))?;
        Ok(self
            .client
            .write_unsigned(self.node, Fenacom::CYCLIC_TIMER.address(), millis.into())
            .await?)
    }

    /// Reads how a TPDO is set up. Read it again after a change of scaling or node-ID.
    ///
    /// A FenaCOM has two. As delivered, the first is sent on change and every 100 ms, and the second
    /// at every SYNC.
    pub async fn tpdo(&mut self, number: PdoNumber) -> Result<Tpdo, Error<T::Error>> {
        let pdo: RemotePdo = match self
            .client
            .read_pdo(self.node, Direction::Transmit, number)
            .await?
        {
            Some(pdo) => pdo,
            None => {
                // Asking outright gives the encoder's own refusal as the error.
                let id: CobId = self
                    .read(PdoKeys::new(Direction::Transmit, number).cob_id())
                    .await?;
                RemotePdo::new(self.node, Direction::Transmit, number, id)
            }
        };
        Ok(Tpdo {
            pdo,
            units_per_turn: self.units_per_turn().await?,
        })
    }

    /// Sets when a TPDO is sent, once the encoder is [started](Self::start). On another maker's
    /// encoder the TPDO is also switched on, and the position added to a mapping that lacks it.
    pub async fn set_transmission(
        &mut self,
        number: PdoNumber,
        transmission: Transmission,
    ) -> Result<Tpdo, Error<T::Error>> {
        let (kind, times) = transmission
            .parameters()
            .map_err(|syncs| Error::SyncInterval(self.node, syncs))?;
        let mut wanted: Tpdo = self.tpdo(number).await?;
        let pdo: &mut RemotePdo = &mut wanted.pdo;
        (pdo.cob_id, pdo.transmission_type) = (pdo.cob_id.with_enabled(true), Some(kind));
        if let Some((inhibit_time, event_timer)) = times {
            // A time that the encoder lacks is as good as zero.
            let unless_moot = |old: Option<Duration>, new: Duration| {
                (old.is_some() || !new.is_zero()).then_some(new)
            };
            pdo.inhibit_time = unless_moot(pdo.inhibit_time, inhibit_time);
            pdo.event_timer = unless_moot(pdo.event_timer, event_timer);
        }
        map_position(pdo).map_err(client::Error::from)?;
        self.client.write_pdo(pdo).await?;
        Ok(wanted)
    }

    /// Waits for the TPDO's next frame that has not become one of the client's events yet.
    pub async fn receive_position(
        &mut self,
        tpdo: &Tpdo,
        timeout: Duration,
    ) -> Result<Position, Error<T::Error>> {
        let frame: Frame = self.client.receive_pdo(&tpdo.pdo, timeout).await?.frame();
        Ok(tpdo.decode(&frame).map_err(client::Error::from)?)
    }

    /// Asks for the TPDO by remote frame. [`Transmission::SyncOnRequest`] needs a SYNC before the
    /// request on some encoders and after it on others: let `timeout` span a SYNC period.
    pub async fn request_position(
        &mut self,
        tpdo: &Tpdo,
        timeout: Duration,
    ) -> Result<Position, Error<T::Error>> {
        let request: Frame = tpdo.pdo.request().map_err(client::Error::from)?;
        let pick = |frame: &Frame| {
            (frame.cob_id() == request.cob_id() && !frame.is_remote()).then_some(*frame)
        };
        match self.client.exchange(request, timeout, pick).await? {
            Some(frame) => Ok(tpdo.decode(&frame).map_err(client::Error::from)?),
            // A last look, which also words the timeout.
            None => self.receive_position(tpdo, Duration::ZERO).await,
        }
    }
}

fn map_position(pdo: &mut RemotePdo) -> Result<(), PdoError> {
    let position: Mapping = Fenacom::POSITION.mapping();
    if pdo
        .mapping()
        .iter()
        .any(|entry| entry.address() == position.address())
    {
        return Ok(());
    }
    // Entries of no bits are left out, so the position follows the last of the others.
    let mut entries: [Mapping; 65] = [Mapping::from_raw(0); 65];
    for (place, &entry) in entries
        .iter_mut()
        .zip(pdo.mapping().iter().chain([&position]))
    {
        *place = entry;
    }
    pdo.set_mapping(&entries)
}
