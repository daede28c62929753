//! What an axis tells of itself.

use canopen_od::{Key, standard::ERROR_HISTORY};
use canopen_proto::emcy::ErrorCode;
use canopen_stack::{AsyncTransport, manager::AnyManager};

use super::{AsyncDrive, unless_refused};
use crate::{AxisObjects as Od, Error, Fault, Mode, Scale, Statusword};

/// The state and the actual values of an axis. What its drive lacks is `None`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Status {
    /// 6041h.
    pub statusword: Statusword,
    /// 6061h, or else 6060h.
    pub mode: Option<Mode>,
    /// 6064h.
    pub position: Option<i32>,
    /// 606Ch.
    pub velocity: Option<i32>,
    /// 6077h, in thousandths of the rated torque.
    pub torque: Option<i16>,
    /// The code of the fault, while there is one.
    pub fault: Option<Fault>,
}

impl<T: AsyncTransport, M: AnyManager> AsyncDrive<'_, T, M> {
    /// The state and the actual values.
    pub async fn status(&mut self) -> Result<Status, Error<T::Error>> {
        let statusword = self.statusword().await?;
        Ok(Status {
            statusword,
            mode: self.mode().await?,
            position: self.find(Od::POSITION).await?,
            velocity: self.find(Od::VELOCITY).await?,
            torque: self.find(Od::TORQUE).await?,
            fault: match statusword.is_faulty() {
                true => self.fault().await?,
                false => None,
            },
        })
    }

    /// The statusword alone.
    pub async fn statusword(&mut self) -> Result<Statusword, Error<T::Error>> {
        self.begin_look().await?;
        self.actual(Od::STATUSWORD).await
    }

    /// The actual position alone.
    pub async fn position(&mut self) -> Result<i32, Error<T::Error>> {
        self.begin_look().await?;
        self.actual(Od::POSITION).await
    }

    /// The scale of one turn of the driven shaft, if the drive's factors tell it.
    pub async fn scale(&mut self) -> Result<Option<Scale>, Error<T::Error>> {
        if let Some(feed) = self.ratio(0x6092).await? {
            return Ok(Scale::new(feed));
        }
        let Some(increments) = self.ratio(0x608F).await? else {
            return Ok(None);
        };
        let gear = self.ratio(0x6091).await?.unwrap_or(1.0);
        let position_factor = self.ratio(0x6093).await?.unwrap_or(1.0);
        Ok(Scale::new(increments * gear / position_factor))
    }

    async fn ratio(&mut self, index: u16) -> Result<Option<f64>, Error<T::Error>> {
        let above = self.find(Key::<u32>::new(index, 1)).await?.unwrap_or(0);
        let below = self.find(Key::<u32>::new(index, 2)).await?.unwrap_or(0);
        Ok(Some(f64::from(above) / f64::from(below)).filter(|ratio| ratio.is_normal()))
    }

    pub(super) async fn mode(&mut self) -> Result<Option<Mode>, Error<T::Error>> {
        match self.find(Od::MODE_DISPLAY).await? {
            None => self.find(Od::MODE).await,
            shown => Ok(shown),
        }
    }

    /// 603Fh, or else the node's newest error.
    async fn fault(&mut self) -> Result<Option<Fault>, Error<T::Error>> {
        let mut code = self.find(Od::ERROR_CODE).await?.unwrap_or(0);
        if code == 0 {
            let newest = self.client.read(self.session.node, ERROR_HISTORY.at::<0>());
            code = unless_refused(newest.await)?.unwrap_or(0) as u16;
        }
        Ok((code != 0).then_some(Fault::new(ErrorCode::from_raw(code))))
    }

    /// The error for an axis that is not enabled.
    pub(super) async fn not_enabled(&mut self, status: Statusword) -> Error<T::Error> {
        let node = self.session.node;
        match status.is_faulty() {
            true => Error::Fault(node, self.fault().await.unwrap_or(None)),
            false => Error::NotEnabled(node, status),
        }
    }
}
