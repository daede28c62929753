//! Bringing an axis to rest: on request, after an error, and when a future is dropped.

use core::{
    pin::pin,
    task::{Context, Waker},
};

use canopen_proto::{
    Frame, Service,
    sdo::{Initiate, Request},
};
use canopen_stack::{AsyncTransport, manager::AnyManager};

use super::{
    AsyncDrive,
    pdo::{confirmed, is_plain},
    power::disables,
};
use crate::{AxisObjects as Od, Command, Controlword, Error, Mode, Statusword};

/// How often a word that stops the axis is written before that is given up.
const ATTEMPTS: usize = 3;

/// Whether a reading has stopped going one way. A resting servo dithers, so zero may never show.
#[derive(Default)]
struct Trend {
    previous: i32,
    has_ended: bool,
}

impl Trend {
    fn note(&mut self, rate: Option<i32>) {
        let sign = rate.unwrap_or(0).signum();
        self.has_ended = sign == 0 || sign == -self.previous;
        self.previous = sign;
    }
}

/// Tells from successive readings whether an axis stands.
#[derive(Default)]
pub(super) struct Stillness {
    pub position: Option<i32>,
    travel: Trend,
    velocity: Trend,
    has_begun: bool,
}

/// A motion under way. Unless it is [finished](Self::finish), the axis is stopped.
pub(super) struct Guard<'a, 'c, T: AsyncTransport, M: AnyManager> {
    pub drive: &'a mut AsyncDrive<'c, T, M>,
    modes: [Mode; 2],
    is_finished: bool,
}

impl<T: AsyncTransport, M: AnyManager> Guard<'_, '_, T, M> {
    pub async fn finish(
        mut self,
        outcome: Result<(), Error<T::Error>>,
    ) -> Result<(), Error<T::Error>> {
        if let Err(error) = outcome {
            return Err(self.fail(error).await);
        }
        self.is_finished = true;
        Ok(())
    }

    async fn fail(mut self, error: Error<T::Error>) -> Error<T::Error> {
        self.drive.doubt();
        let halted = self.drive.halt_after_error().await;
        self.is_finished = halted.is_ok();
        match halted {
            Ok(()) => error,
            Err(Error::Client(cause)) => Error::NotHalted(self.drive.session.node, cause),
            Err(other) => other,
        }
    }
}

impl<T: AsyncTransport, M: AnyManager> Drop for Guard<'_, '_, T, M> {
    /// Nothing can be awaited here, so the frames are queued and offered to the bus once. A halt says
    /// Enable operation too: only a quick stop may be sent to an axis whose state is unknown.
    fn drop(&mut self) {
        if self.is_finished {
            return;
        }
        self.drive.doubt();
        let AsyncDrive { client, session } = &mut *self.drive;
        let write = |address, bytes: &[u8]| {
            let initiate = Initiate::for_data(bytes);
            let request = Request::Download { address, initiate }.encode();
            let cob_id = Service::SdoRequest(session.node).cob_id();
            Frame::from_array(cob_id, request)
        };
        let (axis, word) = (session.axis, Controlword::new(Command::QuickStop));
        let stop = Some(write(
            axis.key(Od::CONTROLWORD).address(),
            &word.bits().to_le_bytes(),
        ));
        let zeros = self.modes.map(|mode| match mode {
            Mode::PROFILE_VELOCITY | Mode::CYCLIC_VELOCITY => {
                Some(write(axis.key(Od::TARGET_VELOCITY).address(), &[0; 4]))
            }
            Mode::PROFILE_TORQUE | Mode::CYCLIC_TORQUE => {
                Some(write(axis.key(Od::TARGET_TORQUE).address(), &[0; 2]))
            }
            _ => None,
        });
        let by_pdo = session.image.iter().flat_map(|it| it.stops(word));
        // Twice, as a server that is busy with the dropped request may miss the first.
        let frames = by_pdo.chain([stop]).chain(zeros).chain([stop]);
        for frame in frames.flatten() {
            if client.manager_mut().send(frame).is_err() {
                break;
            }
        }
        let _ = pin!(client.flush()).poll(&mut Context::from_waker(Waker::noop()));
    }
}

impl<'c, T: AsyncTransport, M: AnyManager> AsyncDrive<'c, T, M> {
    /// Halts the axis, and waits until it stands. It stays enabled, and one that is not enabled is
    /// sent nothing. Target velocities and torques are set to zero too, as some drives need that.
    pub async fn halt(&mut self) -> Result<(), Error<T::Error>> {
        self.begin_stop(false).await?;
        confirmed!(self, self.come_to_rest())
    }

    async fn come_to_rest(&mut self) -> Result<(), Error<T::Error>> {
        let tolerance = self.tolerance(0);
        if self.stop_with(Controlword::HALTED).await? {
            self.zero_targets().await?;
            self.await_halt(tolerance).await?;
        }
        self.await_rest().await
    }

    /// If trusting, waits until the drive shows a halt. A blocked axis stands without one too.
    pub(super) async fn await_halt(&mut self, tolerance: u32) -> Result<(), Error<T::Error>> {
        let shows = |status: Statusword, distance| {
            !status.is_enabled()
                || status.contains(Statusword::TARGET_REACHED) && distance <= tolerance
        };
        self.await_effect(0, shows).await
    }

    /// Checks that a motion in `mode` may begin. Any failure halts the axis, which may be running.
    pub(super) async fn prepare(
        &mut self,
        mode: Mode,
    ) -> Result<Guard<'_, 'c, T, M>, Error<T::Error>> {
        let node = self.session.node;
        let mut guard = Guard {
            drive: self,
            modes: [Mode::NONE, mode],
            is_finished: false,
        };
        let status = async {
            guard.drive.begin().await?;
            guard.drive.session.is_trusting &= is_plain(mode) && mode != Mode::HOMING;
            guard.drive.actual(Od::STATUSWORD).await
        };
        let status = match status.await {
            Ok(status) => status,
            Err(error) => return Err(guard.fail(error).await),
        };
        if !status.is_enabled() {
            guard.is_finished = true;
            return Err(guard.drive.not_enabled(status).await);
        }
        let outcome = async {
            let old = guard.drive.mode().await?.unwrap_or_default();
            guard.modes = [old, mode];
            guard.drive.require_mode(mode).await?;
            if old != mode && old.name().is_none() {
                return Err(Error::UnknownMode(node, old));
            }
            guard.drive.check(status).await
        };
        match outcome.await {
            Ok(()) => Ok(guard),
            Err(error) => Err(guard.fail(error).await),
        }
    }

    async fn halt_after_error(&mut self) -> Result<(), Error<T::Error>> {
        // Once the halt is taken, the first error is the one to report.
        if !self.stop_with(Controlword::HALTED).await? {
            self.second_stop().await.ok();
        } else if self.zero_targets().await.is_ok() {
            self.await_rest().await.ok();
        }
        Ok(())
    }

    /// Puts someone else's stop in the place of our RPDOs, which would undo it at the next SYNC.
    async fn second_stop(&mut self) -> Result<(), Error<T::Error>> {
        if self.session.image.as_ref().is_some_and(|it| !it.is_stale) {
            let word = Some(self.read(Od::CONTROLWORD).await?).filter(|&it| disables(it));
            self.replace_rpdos(word.unwrap_or(Controlword::new(Command::QuickStop)))
                .await;
        }
        Ok(())
    }

    /// No word that waits for a SYNC may enable the axis after this.
    async fn replace_rpdos(&mut self, word: Controlword) {
        let frames = self.session.image.as_ref().map(|it| it.stops(word));
        for frame in frames.into_iter().flatten().flatten() {
            self.client.send(frame).await.ok();
        }
    }

    /// Writes a word that stops the axis: by PDO if trusting, or else at once by SDO, and by PDO too
    /// if that is in use. Returns whether the axis needed it.
    pub(super) async fn stop_with(&mut self, word: Controlword) -> Result<bool, Error<T::Error>> {
        if self.session.is_trusting {
            (self.session.image.iter_mut()).for_each(|it| it.zero_rates());
            // One lost frame must not delay it, and only a halt needs another look first.
            if word != Controlword::HALTED {
                self.command(word).await?;
            }
            return self.try_stop(word, true).await;
        }
        let mut outcome = self.try_stop(word, false).await;
        for _ in 1..ATTEMPTS {
            if outcome.as_ref().is_err_and(Error::is_timeout) {
                outcome = self.try_stop(word, false).await;
            }
        }
        if self.session.image.is_none() {
            return outcome;
        }
        self.session.is_stopping = true;
        if let Ok(true) = outcome {
            self.zero_targets().await.ok();
        }
        if self.refresh().await.is_err() {
            return outcome;
        }
        if word != Controlword::HALTED {
            self.replace_rpdos(word).await;
        }
        self.try_stop(word, true).await.or(outcome)
    }

    /// A halt says Enable operation too, so each one goes only to an axis that was just seen enabled.
    async fn try_stop(&mut self, word: Controlword, by_pdo: bool) -> Result<bool, Error<T::Error>> {
        if word == Controlword::HALTED {
            let status = self.actual(Od::STATUSWORD).await?;
            if !status.is_enabled() || self.is_being_disabled(status).await? {
                return Ok(false);
            }
        }
        match by_pdo {
            true => self.command(word).await?,
            false => self.write(Od::CONTROLWORD, word).await?,
        }
        Ok(true)
    }

    /// Fails unless the axis is enabled and nobody wants it stopped.
    async fn check(&mut self, status: Statusword) -> Result<(), Error<T::Error>> {
        if !status.is_enabled() {
            return Err(self.not_enabled(status).await);
        }
        let has_released = (self.session.written).is_some_and(|it| !it.contains(Controlword::HALT));
        let stops =
            |it: Controlword| disables(it) || has_released && it.contains(Controlword::HALT);
        if self.controlword(status).await?.is_some_and(stops) {
            return Err(Error::Interrupted(self.session.node));
        }
        self.check_interrupt()
    }

    /// The next statusword of a motion that may go on.
    pub(super) async fn watch(&mut self) -> Result<Statusword, Error<T::Error>> {
        let status = self.next_status().await?;
        // Whoever stops the axis shows in a TPDO too, by the time that it stands.
        let is_on_its_way = status.is_enabled() && !status.contains(Statusword::TARGET_REACHED);
        match is_on_its_way && self.reported(Od::STATUSWORD).is_some() {
            true => self.check_interrupt()?,
            false => self.check(status).await?,
        }
        Ok(status)
    }

    /// Writes a word of a motion. It says Enable operation, so the axis must still be enabled.
    pub(super) async fn steer(&mut self, word: Controlword) -> Result<(), Error<T::Error>> {
        self.refresh().await?;
        let status = self.actual(Od::STATUSWORD).await?;
        self.check(status).await?;
        self.command(word).await
    }

    /// In whichever unit the drive tells it. Where TPDOs bring the position alone, that must do.
    pub(super) async fn velocity(&mut self) -> Result<Option<i32>, Error<T::Error>> {
        let is_in_rpm = (self.session.image.as_ref()).is_some_and(|it| it.mode() == Mode::VELOCITY);
        let velocity = match self.is_brought(Od::VELOCITY) {
            _ if is_in_rpm && self.is_brought(Od::RPM) => None,
            false if self.is_brought(Od::POSITION) => return Ok(None),
            _ => self.find(Od::VELOCITY).await?,
        };
        match velocity {
            None => Ok(self.find(Od::RPM).await?.map(i32::from)),
            velocity => Ok(velocity),
        }
    }

    pub(super) async fn is_still(&mut self, seen: &mut Stillness) -> Result<bool, Error<T::Error>> {
        let has_velocity = self.is_brought(Od::VELOCITY) || self.is_brought(Od::RPM);
        let position = match has_velocity && !self.is_brought(Od::POSITION) {
            true => None,
            false => self.find(Od::POSITION).await?,
        };
        let velocity = self.velocity().await?;
        let travel = position.zip(seen.position);
        seen.travel
            .note(travel.map(|(to, from)| to.wrapping_sub(from)));
        seen.velocity.note(velocity);
        seen.position = position;
        let has_begun = core::mem::replace(&mut seen.has_begun, true);
        Ok(has_begun && seen.travel.has_ended && seen.velocity.has_ended)
    }

    /// A ramp may be long, so the wait ends only when the axis has not slowed for a timeout.
    pub(super) async fn await_rest(&mut self) -> Result<(), Error<T::Error>> {
        let (options, start) = (self.session.options, self.client.now());
        let (mut seen, mut slowest, mut slowed_at) = (Stillness::default(), u32::MAX, start);
        while !self.is_still(&mut seen).await? {
            let speed = self.velocity().await?.map(i32::unsigned_abs);
            let now = self.client.now();
            if let Some(speed) = speed.filter(|&speed| speed < slowest) {
                (slowest, slowed_at) = (speed, now);
            }
            if now - slowed_at > options.timeout
                || options
                    .motion_timeout
                    .is_some_and(|it| now - start > it.max(options.timeout))
            {
                return Err(Error::Timeout(self.session.node));
            }
            self.pause().await?;
        }
        Ok(())
    }
}
