//! The way that controlwords, set-points and actual values take: SDO, or the drive's PDOs.
//!
//! An RPDO has no confirmation. While the TPDOs keep coming, a procedure is *trusting*: it sends
//! RPDOs each of which is harmless without the ones before, and takes its effect in the TPDOs as the
//! confirmation. If that does not show, the step is done again, and each value read back by SDO.

use core::time::Duration;

use canopen_od::{Key, Scalar, access::Readable};
use canopen_proto::{Frame, Service, nmt::Heartbeat, pdo::Mapping};
use canopen_stack::{AsyncTransport, manager::AnyManager};

use super::{
    AsyncDrive, POLL,
    image::{Heard, VELOCITY_WINDOW},
};
use crate::{AxisObjects as Od, Command, Controlword, Error, Mode, State, Statusword};

/// How long the value of an RPDO may take to show. A synchronous one waits for a SYNC.
pub(super) const PATIENCE: Duration = Duration::from_secs(1);
/// The same for a stop, and for a ramp that makes no way.
pub(super) const SHORT_PATIENCE: Duration = Duration::from_millis(100);
/// How long a repeated TPDO is waited for.
const SILENCE: Duration = Duration::from_millis(120);
/// The same before a stop.
const SHORT_SILENCE: Duration = Duration::from_millis(25);

/// Does a step again with read-backs, if it was trusting and its effect did not show.
macro_rules! confirmed {
    ($drive:expr, $step:expr) => {
        loop {
            match $step.await {
                Err(Error::PdoIgnored(_)) if $drive.session.is_trusting => {
                    if let Err(error) = $drive.fall_back().await {
                        break Err(error);
                    }
                }
                outcome => break outcome,
            }
        }
    };
}
pub(super) use confirmed;

/// Whether the axis does nothing in this mode but what a controlword and one set-point say.
pub(super) fn is_plain(mode: Mode) -> bool {
    matches!(mode.get(), 0..=4 | 6)
}

/// The word that leaves an axis that is not enabled in its state.
fn keeping(status: Statusword) -> Controlword {
    Controlword::new(match status.state() {
        Some(State::ReadyToSwitchOn) => Command::Shutdown,
        Some(State::SwitchedOn) => Command::SwitchOn,
        _ => Command::QuickStop,
    })
}

impl<T: AsyncTransport, M: AnyManager> AsyncDrive<'_, T, M> {
    /// Begins a procedure that is no stop.
    pub(super) async fn begin(&mut self) -> Result<(), Error<T::Error>> {
        let was_stale = !self.begin_look().await?;
        self.session.is_trusting = false;
        self.refresh().await?;
        let Some(asked) = self.session.image.as_ref().map(|it| it.mode()) else {
            return Ok(());
        };
        self.session.is_trusting = true;
        if self.is_as_left(SILENCE).await? && self.mode().await? == Some(asked) {
            self.session.is_trusting = is_plain(asked);
        } else if was_stale {
            self.session.is_trusting = false;
        } else {
            self.doubt();
        }
        self.refresh().await
    }

    /// Begins a stop, which does not wait for the PDOs to be read again. A quick stop enables
    /// nothing, and so leaves before the first look.
    pub(super) async fn begin_stop(&mut self, is_quick: bool) -> Result<(), Error<T::Error>> {
        let is_usable = self.begin_look().await?;
        self.session.is_stopping = true;
        let Some(image) = self.session.image.as_ref().filter(|_| is_usable) else {
            return Ok(());
        };
        let (mode, rpdo) = (image.mode(), image.rpdo(Od::CONTROLWORD.mapping()));
        let sets_mode = rpdo.is_some_and(|pdo| pdo.objects().any(|it| it == Od::MODE.address()));
        self.session.is_trusting = is_plain(mode);
        let is_heard = match is_quick {
            _ if !self.session.is_trusting => false,
            true => {
                self.stop_with(Controlword::new(Command::QuickStop)).await?;
                let status = self.await_report(Od::STATUSWORD, SHORT_SILENCE);
                status.await?.is_some()
            }
            // Someone else may have changed the mode, which the stop's RPDO must not bring back.
            false if sets_mode => {
                self.await_report(Od::MODE_DISPLAY, SHORT_SILENCE).await? == Some(mode)
                    && self.is_as_left(SHORT_SILENCE).await?
            }
            false => {
                self.is_as_left(SHORT_SILENCE).await?
                    && self.reported(Od::MODE_DISPLAY).is_none_or(|it| it == mode)
            }
        };
        if !is_heard {
            self.doubt();
        }
        Ok(())
    }

    /// Begins any call, and returns whether it may go by PDO.
    pub(super) async fn begin_look(&mut self) -> Result<bool, Error<T::Error>> {
        self.catch_up().await?;
        let session = &mut self.session;
        (session.written, session.is_stopping) = (None, false);
        session.is_trusting = session.image.as_ref().is_some_and(|it| !it.is_stale);
        Ok(session.is_trusting)
    }

    /// Whether the statusword comes, and shows neither that someone else has enabled the axis, nor
    /// what a reboot would.
    async fn is_as_left(&mut self, silence: Duration) -> Result<bool, Error<T::Error>> {
        let Some(status) = self.await_report(Od::STATUSWORD, silence).await? else {
            return Ok(false);
        };
        let word = self.find(Od::CONTROLWORD).await?.unwrap_or_default();
        let enables = word.command() == Command::EnableOperation;
        Ok(match status.state() {
            Some(State::OperationEnabled) => enables,
            Some(State::SwitchOnDisabled | State::NotReadyToSwitchOn) => !enables,
            _ => true,
        })
    }

    /// Ends the trust, and has the PDOs read again before the next is sent.
    pub(super) fn doubt(&mut self) {
        self.session.is_trusting = false;
        if let Some(image) = &mut self.session.image {
            image.is_stale = true;
        }
    }

    pub(super) async fn fall_back(&mut self) -> Result<(), Error<T::Error>> {
        self.doubt();
        let is_halt = |it: Controlword| it.contains(Controlword::HALT);
        let has_released = |it: Controlword| it.contains(Controlword::ENABLED) && !is_halt(it);
        // A lost end of our own halt looks just like someone else's halt.
        if self.session.written.is_some_and(has_released)
            && self.find(Od::CONTROLWORD).await?.is_some_and(is_halt)
        {
            return Err(Error::PdoIgnored(self.session.node));
        }
        Ok(())
    }

    /// The drive's controlword. No TPDO brings it, so if a procedure finds the axis on a ramp, which
    /// may be someone else's stop, it is read before the first RPDO.
    pub(super) async fn controlword(
        &mut self,
        status: Statusword,
    ) -> Result<Option<Controlword>, Error<T::Error>> {
        let is_first = self.session.is_trusting && self.session.written.is_none();
        if is_first && !status.contains(Statusword::TARGET_REACHED) {
            let word = self.read(Od::CONTROLWORD).await?;
            (self.session.image.iter_mut())
                .for_each(|it| it.set(Od::CONTROLWORD.address(), word.to_raw()));
        }
        self.find(Od::CONTROLWORD).await
    }

    /// Has the mode's set-point at the drive no later than the next controlword.
    pub(super) async fn stage<V: Scalar>(
        &mut self,
        key: Key<V>,
        value: V,
    ) -> Result<(), Error<T::Error>> {
        match &mut self.session.image {
            Some(image) if self.session.is_trusting && image.rpdo(key.mapping()).is_some() => {
                image.set(key.address(), value.to_raw());
                Ok(())
            }
            _ => self.put(key, value).await,
        }
    }

    pub(super) async fn command(&mut self, word: Controlword) -> Result<(), Error<T::Error>> {
        self.session.written = Some(word);
        self.put(Od::CONTROLWORD, word).await
    }

    /// Writes a controlword or set-point. Unless trusting, it returns once the drive has it.
    pub(super) async fn put<V: Scalar>(
        &mut self,
        key: Key<V>,
        value: V,
    ) -> Result<(), Error<T::Error>> {
        self.refresh().await?;
        let image = self.session.image.as_ref();
        let Some(mut pdo) = image.and_then(|it| it.rpdo(key.mapping())) else {
            return self.write(key, value).await;
        };
        let (node, is_trusting) = (self.session.node, self.session.is_trusting);
        if !is_trusting {
            if !self.read_values(&mut pdo).await? {
                return Err(Error::NoPdos(node));
            }
        } else if key.address() != Od::CONTROLWORD.address() {
            // The controlword goes too, and must not enable an axis that has dropped out.
            let status = self.actual(Od::STATUSWORD).await?;
            if !status.is_enabled() {
                pdo.set(Od::CONTROLWORD.address(), keeping(status).to_raw());
            }
        }
        pdo.set(key.address(), value.to_raw());
        // Only what comes from now on can tell of this frame.
        self.catch_up().await?;
        if let Some(image) = &mut self.session.image {
            if image.is_stale {
                return Err(Error::PdoIgnored(node));
            }
            image.adopt(&pdo);
        }
        // Once only: a repetition would undo a stop that someone else has commanded since.
        self.client.send(pdo.frame()).await?;
        let deadline = self.client.now() + PATIENCE;
        while !is_trusting && self.read(key).await?.to_raw() != value.to_raw() {
            if self.client.now() >= deadline {
                self.doubt();
                return Err(Error::PdoIgnored(node));
            }
            self.pause().await?;
        }
        Ok(())
    }

    /// How near an actual value must be to a set-point: within the drive's window, and too near to
    /// pass for the previous set-point.
    pub(super) fn tolerance(&self, set_point: i32) -> u32 {
        let Some(image) = &self.session.image else {
            return 0;
        };
        let window = image.known(VELOCITY_WINDOW).flatten().unwrap_or(0);
        match (image.mode(), image.known(Od::TARGET_VELOCITY).flatten()) {
            (Mode::PROFILE_VELOCITY, Some(old)) => window.min(old.abs_diff(set_point) / 4),
            (Mode::PROFILE_VELOCITY | Mode::VELOCITY | Mode::PROFILE_TORQUE, _) => 0,
            _ => u32::MAX,
        }
    }

    /// If trusting, waits until `shows` accepts the statusword and the distance of the mode's actual
    /// value from `set_point`, for as long as that distance shrinks.
    pub(super) async fn await_effect(
        &mut self,
        set_point: i32,
        mut shows: impl FnMut(Statusword, u32) -> bool,
    ) -> Result<(), Error<T::Error>> {
        let start = self.client.now();
        let (mut least, mut gained_at) = (u32::MAX, start);
        while self.session.is_trusting {
            let status = match self.session.is_stopping {
                true => self.next_status().await?,
                false => self.watch().await?,
            };
            let actual = match self.session.image.as_ref().map(|it| it.mode()) {
                Some(Mode::PROFILE_VELOCITY) => self.find(Od::VELOCITY).await?,
                Some(Mode::VELOCITY) => self.find(Od::RPM).await?.map(i32::from),
                Some(Mode::PROFILE_TORQUE) => self.find(Od::TORQUE).await?.map(i32::from),
                _ => self.velocity().await?,
            };
            let distance = actual.map_or(u32::MAX, |it| it.abs_diff(set_point));
            if shows(status, distance) {
                break;
            }
            let now = self.client.now();
            if distance < least {
                (least, gained_at) = (distance, now);
            }
            if now - gained_at > SHORT_PATIENCE || self.check_time(start).is_err() {
                return Err(Error::PdoIgnored(self.session.node));
            }
        }
        Ok(())
    }

    /// The statusword after a pause.
    pub(super) async fn next_status(&mut self) -> Result<Statusword, Error<T::Error>> {
        self.pause().await?;
        self.latest(Od::STATUSWORD).await
    }

    /// A value that a TPDO has just brought, or else the [actual](Self::actual) one.
    pub(super) async fn latest<V: Scalar, A: Readable>(
        &mut self,
        key: Key<V, A>,
    ) -> Result<V, Error<T::Error>> {
        match self.reported(key) {
            Some(value) => Ok(value),
            None => self.actual(key).await,
        }
    }

    /// A value by PDO if trusting and that can be had, or else by SDO.
    pub(super) async fn actual<V: Scalar, A: Readable>(
        &mut self,
        key: Key<V, A>,
    ) -> Result<V, Error<T::Error>> {
        let input = (self.session.image.as_mut()).and_then(|it| it.input(key.mapping()));
        if self.session.is_trusting
            && input.is_some_and(|it| !it.is_silent)
            && let Some(value) = self.await_report(key, SILENCE).await?
        {
            return Ok(value);
        }
        self.read(key).await
    }

    pub(super) fn reported<V: Scalar, A>(&mut self, key: Key<V, A>) -> Option<V> {
        let image = self.session.image.as_mut().filter(|it| !it.is_stale)?;
        let input = image.input(key.mapping())?;
        V::from_raw(input.younger_than(POLL, self.client.now())?)
    }

    /// Whether a trusting procedure can have this value without SDO.
    pub(super) fn is_brought<V: Scalar, A>(&mut self, key: Key<V, A>) -> bool {
        let input = (self.session.image.as_mut()).and_then(|it| it.input(key.mapping()));
        self.session.is_trusting && input.is_some_and(|it| it.is_repeated)
    }

    async fn await_report<V: Scalar, A>(
        &mut self,
        key: Key<V, A>,
        silence: Duration,
    ) -> Result<Option<V>, Error<T::Error>> {
        let deadline = self.client.now() + silence;
        while self.is_brought(key) && self.reported(key).is_none() {
            if self.client.now() >= deadline {
                let image = self.session.image.as_mut();
                if let Some(input) = image.and_then(|it| it.input(key.mapping())) {
                    input.is_silent = true;
                }
                break;
            }
            self.listen(POLL, Some(key.mapping())).await?;
            self.listen(Duration::ZERO, None).await?;
        }
        Ok(self.reported(key).filter(|_| self.is_brought(key)))
    }

    pub(super) async fn pause(&mut self) -> Result<(), Error<T::Error>> {
        self.listen(POLL, None).await.map(drop)
    }

    /// Takes the frames that are waiting. Their values may be of any age.
    pub(super) async fn catch_up(&mut self) -> Result<(), Error<T::Error>> {
        let mut rounds = 0;
        // One wait takes only so many. A few may have come during it.
        while self.session.image.is_some() && self.listen(Duration::ZERO, None).await? > 64 {
            rounds += 1;
            if rounds == 1024 {
                (self.session.image.iter_mut()).for_each(|it| it.is_stale = true);
                break;
            }
        }
        (self.session.image.iter_mut()).for_each(|it| it.forget_inputs());
        Ok(())
    }

    /// Notes the TPDOs and any reboot for a time, or until `wanted` comes. Counts all frames.
    async fn listen(
        &mut self,
        time: Duration,
        wanted: Option<Mapping>,
    ) -> Result<u32, Error<T::Error>> {
        let boot_up = Service::Heartbeat(self.session.node).cob_id();
        let (image, mut heard, mut frames) = (&mut self.session.image, Heard::default(), 0);
        let note = |frame: &Frame| {
            frames += 1;
            let image = image.as_mut()?;
            if frame.cob_id() == boot_up
                && !frame.is_remote()
                && Heartbeat::decode(frame.data()).is_ok_and(|it| it.is_boot_up())
            {
                (image.is_stale, image.sent) = (true, [false; _]);
            }
            image.decode(frame, wanted, &mut heard).then_some(())
        };
        self.client.wait_for(time, note).await?;
        if let Some(image) = image {
            image.note(heard, self.client.now());
        }
        Ok(frames)
    }
}
