//! Changing the mode, and making set-points harmless.

use canopen_od::{Key, Scalar};
use canopen_stack::{AsyncTransport, manager::AnyManager};

use super::{
    AsyncDrive,
    pdo::{PATIENCE, confirmed, is_plain},
};
use crate::{AxisObjects as Od, Controlword, Error, Mode, Modes};

/// For an axis that has no mode, in the order of preference.
const FIRST_MODES: [Mode; 8] = [
    Mode::PROFILE_POSITION,
    Mode::PROFILE_VELOCITY,
    Mode::VELOCITY,
    Mode::CYCLIC_POSITION,
    Mode::CYCLIC_VELOCITY,
    Mode::HOMING,
    Mode::PROFILE_TORQUE,
    Mode::CYCLIC_TORQUE,
];

impl<T: AsyncTransport, M: AnyManager> AsyncDrive<'_, T, M> {
    /// Whether the drive lists the mode in 6502h. One that lists nothing may have any.
    pub async fn supports(&mut self, mode: Mode) -> Result<bool, Error<T::Error>> {
        Ok(self.modes().await?.allows(mode))
    }

    /// Changes the mode, and waits until the drive shows it. An enabled axis is brought to rest
    /// first, and stays there. The set-points of a maker's own mode are yours to make harmless.
    pub async fn set_mode(&mut self, mode: Mode) -> Result<(), Error<T::Error>> {
        if !self.statusword().await?.is_enabled() {
            self.begin().await?;
            self.require_mode(mode).await?;
            confirmed!(self, self.request_mode(mode, false))?;
        } else {
            let guard = self.prepare(mode).await?;
            let outcome = guard.drive.enter(mode).await;
            guard.finish(outcome).await?;
        }
        self.session.chosen = Some(mode);
        Ok(())
    }

    async fn modes(&mut self) -> Result<Modes, Error<T::Error>> {
        match self.session.options.modes {
            Some(modes) => Ok(modes),
            None => Ok(self.find(Od::SUPPORTED_MODES).await?.unwrap_or_default()),
        }
    }

    pub(super) async fn require_mode(&mut self, mode: Mode) -> Result<(), Error<T::Error>> {
        match self.supports(mode).await? {
            true => Ok(()),
            false => Err(Error::Unsupported(self.session.node, mode)),
        }
    }

    /// The mode that the drive shows, and the one that it was asked for and may yet take.
    pub(super) async fn both_modes(&mut self) -> Result<[Mode; 2], Error<T::Error>> {
        let shown = self.mode().await?.unwrap_or_default();
        let asked = self.find(Od::MODE).await?.filter(|&it| it != Mode::NONE);
        Ok([shown, asked.unwrap_or(shown)])
    }

    /// Sees to it that a disabled axis has a mode whose set-points are known.
    pub(super) async fn prepare_mode(&mut self) -> Result<[Mode; 2], Error<T::Error>> {
        let modes @ [shown, asked] = self.both_modes().await?;
        let is_unknown = |mode: &Mode| mode.name().is_none() && self.session.chosen != Some(*mode);
        if let Some(mode) = modes.into_iter().find(is_unknown) {
            return Err(Error::UnknownMode(self.session.node, mode));
        }
        if shown != Mode::NONE || self.find(Od::MODE).await?.is_none() {
            return Ok(modes);
        }
        // Some drives cannot be enabled without a mode, and others show one only once they are.
        let supported = self.modes().await?;
        let first = FIRST_MODES.into_iter().find(|&it| supported.allows(it));
        let mode = match FIRST_MODES.contains(&asked) {
            true => asked,
            false => first.unwrap_or(asked),
        };
        self.session.is_trusting &= is_plain(mode);
        match self.session.is_trusting {
            true => self.request_mode(mode, false).await?,
            false => self.put(Od::MODE, mode).await?,
        }
        Ok([mode; 2])
    }

    /// Brings an enabled axis into a mode. If it was in another, it is at rest.
    pub(super) async fn enter(&mut self, mode: Mode) -> Result<(), Error<T::Error>> {
        confirmed!(self, self.change_mode(mode))
    }

    async fn change_mode(&mut self, mode: Mode) -> Result<(), Error<T::Error>> {
        let modes @ [old, _] = self.both_modes().await?;
        if modes == [mode; 2] {
            return Ok(());
        }
        let image = self.session.image.as_ref();
        self.session.is_trusting &= image.is_some_and(|it| it.rpdo(Od::MODE.mapping()).is_some());
        let tolerance = self.tolerance(0);
        // Someone else may have zeroed the velocity that the halt's RPDO would bring back.
        (self.session.image.iter_mut()).for_each(|it| it.zero_rates());
        self.steer(Controlword::HALTED).await?;
        self.zero_targets().await?;
        self.await_halt(tolerance).await?;
        self.await_rest().await?;
        if self.session.is_trusting {
            // The new set-point is unconfirmed, so the halt stays: it is in the mode's frame too.
            self.disarm([mode; 2]).await?;
            return self.request_mode(mode, true).await;
        }
        self.disarm([old, mode]).await?;
        // Some drives change no mode under halt. Without it, an unfinished move would resume.
        if old == Mode::PROFILE_POSITION {
            let here = self.actual(Od::POSITION).await?;
            self.start_move(here).await?;
        } else {
            self.steer(Controlword::ENABLED).await?;
        }
        self.request_mode(mode, true).await
    }

    async fn request_mode(&mut self, mode: Mode, is_enabled: bool) -> Result<(), Error<T::Error>> {
        let old = self.find(Od::MODE).await?;
        // Without a display, nothing would show that the RPDO was lost.
        self.session.is_trusting &= self.find(Od::MODE_DISPLAY).await?.is_some();
        self.put(Od::MODE, mode).await?;
        let (start, timeout) = (self.client.now(), self.session.options.timeout);
        while self.mode().await? != Some(mode) {
            let waited = self.client.now() - start;
            if self.session.is_trusting && waited >= PATIENCE.min(timeout) {
                return Err(Error::PdoIgnored(self.session.node));
            }
            if waited >= timeout {
                // Or it might take the mode at any later time.
                if let Some(old) = old {
                    self.put(Od::MODE, old).await.ok();
                }
                return Err(Error::ModeNotTaken(self.session.node, mode));
            }
            match is_enabled {
                true => _ = self.watch().await?,
                false => self.pause().await?,
            }
        }
        Ok(())
    }

    /// Has every set-point ask for no motion in these modes.
    pub(super) async fn disarm(&mut self, modes: [Mode; 2]) -> Result<(), Error<T::Error>> {
        if self.session.is_trusting {
            let [_, mode] = modes;
            if mode != Mode::PROFILE_POSITION {
                return self.zero_target_of(mode).await;
            }
            return match self.find(Od::POSITION).await? {
                Some(position) => self.put(Od::TARGET_POSITION, position).await,
                None => Ok(()),
            };
        }
        self.zero_targets().await?;
        if modes.contains(&Mode::CYCLIC_VELOCITY) || modes.contains(&Mode::CYCLIC_POSITION) {
            self.replace(Od::VELOCITY_OFFSET, 0).await?;
        }
        // In other modes this is feed-forward, which may be what holds a load.
        if modes.contains(&Mode::CYCLIC_TORQUE) {
            self.replace(Od::TORQUE_OFFSET, 0).await?;
        }
        let position = if modes.contains(&Mode::CYCLIC_POSITION) {
            self.replace(Od::POSITION_OFFSET, 0).await?;
            Some(self.actual(Od::POSITION).await?)
        } else {
            self.find(Od::POSITION).await?
        };
        match position {
            Some(position) => self.replace(Od::TARGET_POSITION, position).await,
            None => Ok(()),
        }
    }

    async fn zero_target_of(&mut self, mode: Mode) -> Result<(), Error<T::Error>> {
        match mode {
            Mode::PROFILE_VELOCITY => self.put(Od::TARGET_VELOCITY, 0).await,
            Mode::VELOCITY => self.put(Od::TARGET_RPM, 0).await,
            Mode::PROFILE_TORQUE => self.put(Od::TARGET_TORQUE, 0).await,
            _ => Ok(()),
        }
    }

    pub(super) async fn zero_targets(&mut self) -> Result<(), Error<T::Error>> {
        if let Some(image) = (self.session.image.as_ref()).filter(|_| self.session.is_trusting) {
            return self.zero_target_of(image.mode()).await;
        }
        self.replace(Od::TARGET_VELOCITY, 0).await?;
        self.replace(Od::TARGET_RPM, 0).await?;
        self.replace(Od::TARGET_TORQUE, 0).await
    }

    /// Writes a set-point, unless the drive lacks it or has that value.
    async fn replace<V: Scalar + PartialEq>(
        &mut self,
        key: Key<V>,
        value: V,
    ) -> Result<(), Error<T::Error>> {
        match self.read(key).await {
            Ok(present) if present == value => Ok(()),
            Ok(_) if self.session.is_stopping => self.write(key, value).await,
            Ok(_) => self.put(key, value).await,
            Err(Error::Client(error)) if error.is_absent() => Ok(()),
            // It is write-only, or absent with an unusual code.
            Err(error) if error.abort_code().is_some() => match self.write(key, value).await {
                Err(again) if again.abort_code() == error.abort_code() => Ok(()),
                result => result,
            },
            Err(error) => Err(error),
        }
    }
}
