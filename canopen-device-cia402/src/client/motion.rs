//! Moves, runs and homing.

use core::time::Duration;

use canopen_od::{Key, Scalar, access::ReadOnly};
use canopen_stack::{AsyncTransport, Instant, manager::AnyManager};

use super::{AsyncDrive, halting::Stillness, pdo::confirmed};
use crate::{AxisObjects as Od, Controlword, Error, Mode, Statusword};

pub(super) const POSITION_DEMAND: Key<i32, ReadOnly> = Key::new(0x6062, 0);
/// How long the acknowledgement of the previous set-point may take to fall.
const RELEASE_TIME: Duration = Duration::from_millis(100);
/// How long a drive may take to acknowledge, and its statusword may tell of an earlier motion.
const STALE_TIME: Duration = Duration::from_secs(1);
const HOMING_BITS: Statusword = HOMED.union(Statusword::HOMING_ERROR);
const HOMED: Statusword = Statusword::HOMING_ATTAINED.union(Statusword::TARGET_REACHED);

impl<T: AsyncTransport, M: AnyManager> AsyncDrive<'_, T, M> {
    /// Moves to a position in profile position mode, in place of any move under way.
    ///
    /// It succeeds once the drive says Target reached and the axis stands within the position
    /// window, 6067h. If the drive has none, the actual or the demanded position must be the target.
    pub async fn move_to(&mut self, target: i32) -> Result<(), Error<T::Error>> {
        self.travel(target, false).await
    }

    /// As [`move_to`](Self::move_to), by a distance from the actual position. The drive is given an
    /// absolute target, so a frame that arrives twice does not double the move.
    pub async fn move_by(&mut self, distance: i32) -> Result<(), Error<T::Error>> {
        self.travel(distance, true).await
    }

    /// Runs at a velocity in profile velocity mode. It returns once the drive has the set-point. By PDO
    /// that is when the axis reaches it or gets no nearer. It runs on until it is told otherwise.
    pub async fn run_at(&mut self, velocity: i32) -> Result<(), Error<T::Error>> {
        let (mode, word) = (Mode::PROFILE_VELOCITY, Controlword::ENABLED);
        self.hold(mode, Od::TARGET_VELOCITY, velocity, word).await
    }

    /// As [`run_at`](Self::run_at), in the velocity mode of frequency converters.
    pub async fn run_at_rpm(&mut self, rpm: i16) -> Result<(), Error<T::Error>> {
        let word = Controlword::ENABLED | Controlword::RUN_RAMP;
        self.hold(Mode::VELOCITY, Od::TARGET_RPM, rpm, word).await
    }

    /// As [`run_at`](Self::run_at), in profile torque mode, with thousandths of the rated torque.
    pub async fn apply_torque(&mut self, torque: i16) -> Result<(), Error<T::Error>> {
        let (mode, word) = (Mode::PROFILE_TORQUE, Controlword::ENABLED);
        self.hold(mode, Od::TARGET_TORQUE, torque, word).await
    }

    /// Homes the axis by the method in 6098h, and waits for as long as the drive searches.
    ///
    /// A drive may still show the end of its previous homing. Unless its statusword shows the new
    /// start, the position must be that of home, and a method that searches must have moved the axis.
    pub async fn home(&mut self) -> Result<(), Error<T::Error>> {
        let guard = self.prepare(Mode::HOMING).await?;
        let outcome = guard.drive.search_home().await;
        guard.finish(outcome).await
    }

    async fn hold<V: Scalar + Into<i32>>(
        &mut self,
        mode: Mode,
        key: Key<V>,
        set_point: V,
        word: Controlword,
    ) -> Result<(), Error<T::Error>> {
        let guard = self.prepare(mode).await?;
        let drive = &mut *guard.drive;
        let outcome = async {
            drive.enter(mode).await?;
            confirmed!(drive, drive.release(mode, key, set_point, word))
        };
        let outcome = outcome.await;
        guard.finish(outcome).await
    }

    async fn release<V: Scalar + Into<i32>>(
        &mut self,
        mode: Mode,
        key: Key<V>,
        set_point: V,
        word: Controlword,
    ) -> Result<(), Error<T::Error>> {
        self.require_same_mode(mode).await?;
        let (tolerance, mut has_begun) = (self.tolerance(set_point.into()), false);
        self.stage(key, set_point).await?;
        self.steer(word).await?;
        let shows = |status: Statusword, distance| {
            has_begun |= !status.contains(Statusword::TARGET_REACHED);
            status.contains(Statusword::TARGET_REACHED) && distance <= tolerance
        };
        match self.await_effect(set_point.into(), shows).await {
            // The frame has arrived, so another could only undo what someone else has done since.
            Err(Error::PdoIgnored(node)) if has_begun => {
                self.doubt();
                if self.read(key).await?.into() != set_point.into()
                    || self.read(Od::CONTROLWORD).await? != word
                {
                    return Err(Error::PdoIgnored(node));
                }
            }
            outcome => outcome?,
        }
        self.watch().await?;
        self.require_same_mode(mode).await
    }

    async fn travel(&mut self, value: i32, is_relative: bool) -> Result<(), Error<T::Error>> {
        let guard = self.prepare(Mode::PROFILE_POSITION).await?;
        let drive = &mut *guard.drive;
        let outcome = async {
            drive.enter(Mode::PROFILE_POSITION).await?;
            // Read in any case: without a position, the move's end could not be told.
            let origin = drive.actual(Od::POSITION).await?;
            let target = match is_relative {
                true => origin.checked_add(value),
                false => Some(value),
            };
            let target = target.ok_or(Error::OutOfRange(drive.session.node))?;
            confirmed!(drive, drive.start_move(target))?;
            drive.await_target(target).await
        };
        let outcome = outcome.await;
        guard.finish(outcome).await
    }

    /// The handshake. A halt ends only with the word that replaces the halted move.
    pub(super) async fn start_move(&mut self, target: i32) -> Result<(), Error<T::Error>> {
        let is_acknowledged = |it: Statusword| it.contains(Statusword::SET_POINT_ACKNOWLEDGE);
        self.require_same_mode(Mode::PROFILE_POSITION).await?;
        let halt = match self.find(Od::CONTROLWORD).await? {
            Some(present) if !self.may_have_been_moved().await? => present & Controlword::HALT,
            _ => Controlword::HALT,
        };
        self.steer(Controlword::ENABLED | halt).await?;
        if self.session.is_trusting {
            // For the drives below, one lost frame must not matter.
            self.put(Od::TARGET_POSITION, target).await?;
        }
        // A pause follows, as some drives would otherwise start towards the previous target.
        self.put(Od::TARGET_POSITION, target).await?;
        let deadline = self.client.now() + RELEASE_TIME;
        let mut is_stuck = true;
        while is_stuck && self.client.now() < deadline {
            is_stuck = is_acknowledged(self.watch().await?);
        }
        if is_stuck && self.session.is_trusting {
            return Err(Error::PdoIgnored(self.session.node));
        }
        let start = Controlword::NEW_SET_POINT | Controlword::CHANGE_IMMEDIATELY;
        self.steer(Controlword::ENABLED | start).await?;
        let raised_at = self.client.now();
        loop {
            let status = self.watch().await?;
            let waited = self.client.now() - raised_at;
            // A bit that was high all along proves nothing, so the drive is given time instead.
            if is_acknowledged(status) && (!is_stuck || waited >= RELEASE_TIME) {
                return self.steer(Controlword::ENABLED).await;
            }
            if waited >= STALE_TIME {
                return Err(self.no_reaction(status));
            }
        }
    }

    /// Whether the axis is away from our latest target. By PDO, nothing else tells of a move that
    /// someone else has begun and halted.
    async fn may_have_been_moved(&mut self) -> Result<bool, Error<T::Error>> {
        let image = self
            .session
            .image
            .as_ref()
            .filter(|_| self.session.is_trusting);
        let Some(target) = image.map(|it| it.known(Od::TARGET_POSITION).flatten()) else {
            return Ok(false);
        };
        let (position, window) = (self.actual(Od::POSITION).await?, self.window().await?);
        Ok(target.is_none_or(|it| it.abs_diff(position) > window.unwrap_or(0)))
    }

    async fn await_target(&mut self, target: i32) -> Result<(), Error<T::Error>> {
        let (node, options, start) = (self.session.node, self.session.options, self.client.now());
        let window = self.window().await?;
        let (mut seen, mut previous) = (Stillness::default(), None);
        let (mut moved_at, mut unreached_at) = (start, start);
        loop {
            let statusword = self.watch().await?;
            let (position, now) = (self.latest(Od::POSITION).await?, self.client.now());
            let is_limited = statusword.contains(Statusword::INTERNAL_LIMIT);
            let is_there = match window {
                _ if !statusword.contains(Statusword::TARGET_REACHED) => {
                    unreached_at = now;
                    false
                }
                _ if position == target || is_limited => position == target,
                Some(window) => position.abs_diff(target) <= window,
                None => self.find(POSITION_DEMAND).await? == Some(target),
            };
            if !is_there {
                seen = Stillness::default();
            } else if self.is_still(&mut seen).await? {
                return self.require_same_mode(Mode::PROFILE_POSITION).await;
            }
            if previous.replace(position) != Some(position) {
                moved_at = now;
            }
            let patience = match is_limited {
                true => STALE_TIME,
                false => options.timeout,
            };
            let is_wrong = !is_there && now - unreached_at > STALE_TIME;
            if is_wrong || now - moved_at > patience {
                return Err(Error::NotReached {
                    node,
                    target,
                    position,
                    statusword,
                });
            }
            self.check_time(start)?;
        }
    }

    async fn search_home(&mut self) -> Result<(), Error<T::Error>> {
        let (node, method) = (self.session.node, self.find(Od::HOMING_METHOD).await?);
        if method == Some(0) {
            return Err(Error::NoHomingMethod(node));
        }
        self.enter(Mode::HOMING).await?;
        self.steer(Controlword::ENABLED).await?;
        let before = self.watch().await? & HOMING_BITS;
        let (origin, window) = (self.find(Od::POSITION).await?, self.window().await?);
        let is_near = |one: i32, other| one.abs_diff(other) <= window.unwrap_or(0);
        self.steer(Controlword::ENABLED | Controlword::START_HOMING)
            .await?;
        let (start, mut seen) = (self.client.now(), Stillness::default());
        let (mut has_changed, mut has_begun, mut has_moved) = (false, false, false);
        loop {
            let status = self.watch().await?;
            let (bits, is_still) = (status & HOMING_BITS, self.is_still(&mut seen).await?);
            // The bits tell of the previous homing until they change. They need not, if this one
            // ends at once in the same way. Target reached alone may rise as the axis settles.
            has_changed |= bits != before;
            has_begun |= !(before & bits).contains(Statusword::HOMING_ATTAINED)
                || !bits.contains(before & Statusword::TARGET_REACHED);
            has_moved |= (origin.zip(seen.position)).is_some_and(|(from, to)| !is_near(from, to));
            let is_late = is_still && self.client.now() - start > STALE_TIME;
            if bits == HOMED && (is_late || is_still && has_begun) {
                if !has_begun {
                    // Makers differ in the offset's sign.
                    let offset = self.find(Od::HOME_OFFSET).await?.unwrap_or(0);
                    let is_home = |it| is_near(it, offset) || is_near(it, offset.wrapping_neg());
                    let stays = matches!(method, Some(35 | 37));
                    if !(seen.position.is_some_and(is_home) && (stays || has_moved)) {
                        return Err(Error::NoReaction(node, status));
                    }
                }
                self.require_same_mode(Mode::HOMING).await?;
                // Someone else has ended the search by clearing the start bit.
                if has_begun && self.find(Od::CONTROLWORD).await? == Some(Controlword::ENABLED) {
                    return Err(Error::Interrupted(node));
                }
                return self.steer(Controlword::ENABLED).await;
            }
            let has_failed = bits.contains(Statusword::HOMING_ERROR) && (has_changed || is_late);
            if has_failed || (is_late && bits == Statusword::TARGET_REACHED) {
                return Err(Error::HomingFailed(node));
            }
            self.check_time(start)?;
        }
    }

    /// How far from a position the axis may rest.
    async fn window(&mut self) -> Result<Option<u32>, Error<T::Error>> {
        Ok(match self.session.options.tolerance {
            None => (self.find(Od::POSITION_WINDOW).await?).filter(|it| (1..u32::MAX).contains(it)),
            tolerance => tolerance,
        })
    }

    /// In another mode, the statusword's bits mean other things.
    async fn require_same_mode(&mut self, mode: Mode) -> Result<(), Error<T::Error>> {
        match self.mode().await? == Some(mode) {
            true => Ok(()),
            false => Err(Error::Interrupted(self.session.node)),
        }
    }

    pub(super) fn check_time(&self, start: Instant) -> Result<(), Error<T::Error>> {
        match self.session.options.motion_timeout {
            Some(limit) if self.client.now() - start > limit => {
                Err(Error::Timeout(self.session.node))
            }
            _ => Ok(()),
        }
    }
}
