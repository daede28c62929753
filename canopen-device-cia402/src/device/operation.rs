//! What each mode demands of the motor, and says in the statusword.

use core::time::Duration;

use canopen_od::Key;
use canopen_stack::{
    Instant,
    device::{Device, storage::Storage},
};

use super::{Demand, Feedback, Ramp, control::stop, objects::Objects};
use crate::{AxisObjects as Od, Controlword, Mode, Statusword};

const AT_ONCE: Ramp = Ramp {
    acceleration: 0,
    deceleration: 0,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Homing {
    Idle,
    Searching(Demand),
    Attained,
    Failed,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Operation {
    /// The present or latest move of profile position, and the one that waits for its end.
    running: Option<Demand>,
    queued: Option<Demand>,
    is_acknowledged: bool,
    in_window_since: Option<Instant>,
    /// Whether the latest set-point was cut to a limit.
    is_cut: bool,
    homing: Homing,
}

impl Operation {
    pub const NEW: Self = Self {
        running: None,
        queued: None,
        is_acknowledged: false,
        in_window_since: None,
        is_cut: false,
        homing: Homing::Idle,
    };

    /// Forgets every move, so that none resumes.
    pub fn abandon(&mut self) {
        let homing = match self.homing {
            Homing::Searching(_) => Homing::Idle,
            outcome => outcome,
        };
        *self = Self {
            homing,
            ..Self::NEW
        };
    }

    /// `starts` is the rising edge of bit 4.
    pub fn demand<D: Device, S: Storage>(
        &mut self,
        mode: Mode,
        word: Controlword,
        starts: bool,
        objects: &Objects<'_, D, S>,
        feedback: &Feedback,
    ) -> Demand {
        let demand = match mode {
            Mode::PROFILE_POSITION => self.position(word, starts, objects, feedback),
            Mode::HOMING => self.home(word, starts, objects, feedback),
            Mode::VELOCITY => rpm(word, objects, feedback),
            Mode::PROFILE_VELOCITY => Some(self.velocity(objects, 0, profile_ramp(objects))),
            Mode::PROFILE_TORQUE => Some(self.torque(objects, 0, objects.get(Od::TORQUE_SLOPE))),
            Mode::CYCLIC_POSITION => {
                let target = objects.get(Od::TARGET_POSITION);
                let target = target.wrapping_add(objects.get(Od::POSITION_OFFSET));
                let (target, period) = (self.within_travel(objects, target), period(objects));
                Some(Demand::CyclicPosition { target, period })
            }
            Mode::CYCLIC_VELOCITY => {
                Some(self.velocity(objects, objects.get(Od::VELOCITY_OFFSET), AT_ONCE))
            }
            Mode::CYCLIC_TORQUE => Some(self.torque(objects, objects.get(Od::TORQUE_OFFSET), 0)),
            _ => None,
        };
        match word.contains(Controlword::HALT) {
            true => stop(objects, objects.find(Od::HALT_OPTION).unwrap_or(1).max(1)),
            false => demand.unwrap_or_else(|| stop(objects, 1)),
        }
    }

    /// Bits 10 to 13.
    pub fn status<D: Device, S: Storage>(
        &mut self,
        now: Instant,
        (mode, word): (Mode, Controlword),
        demand: Demand,
        objects: &Objects<'_, D, S>,
        feedback: &Feedback,
    ) -> Statusword {
        let is_in_window = matches!(demand, Demand::Position { target, .. }
            if feedback.is_done && feedback.position.abs_diff(target)
                <= objects.find(Od::POSITION_WINDOW).map_or(u32::MAX, |it| it as u32));
        self.in_window_since = is_in_window.then(|| self.in_window_since.unwrap_or(now));
        let is_reached = match demand {
            Demand::Off | Demand::Stop { .. } => !feedback.is_moving,
            Demand::Position { .. } => self.in_window_since.is_some_and(|since| {
                let time = objects.get(Od::POSITION_WINDOW_TIME) as u16;
                self.queued.is_none() && now >= since + Duration::from_millis(time.into())
            }),
            Demand::Home { .. } => false,
            _ => feedback.is_done && !mode.is_cyclic(),
        };
        let bit_12 = match mode {
            Mode::PROFILE_POSITION => self.is_acknowledged || self.queued.is_some(),
            Mode::PROFILE_VELOCITY => !feedback.is_moving,
            Mode::HOMING => self.homing == Homing::Attained,
            _ if word.contains(Controlword::HALT) => false,
            _ => mode.is_cyclic() && !matches!(demand, Demand::Off | Demand::Stop { .. }),
        };
        let mut bits = Statusword::empty();
        let (is_limited, has_failed) = (
            self.is_cut || feedback.is_limited,
            mode == Mode::HOMING && self.homing == Homing::Failed,
        );
        bits.set(Statusword::TARGET_REACHED, is_reached);
        bits.set(Statusword::INTERNAL_LIMIT, is_limited);
        bits.set(Statusword::SET_POINT_ACKNOWLEDGE, bit_12);
        bits.set(Statusword::HOMING_ERROR, has_failed);
        bits
    }

    fn position<D: Device, S: Storage>(
        &mut self,
        word: Controlword,
        starts: bool,
        objects: &Objects<'_, D, S>,
        feedback: &Feedback,
    ) -> Option<Demand> {
        if self.in_window_since.is_some() && self.queued.is_some() {
            (self.running, self.in_window_since) = (self.queued.take(), None);
        }
        self.is_acknowledged &= word.contains(Controlword::NEW_SET_POINT);
        let replaces = word.contains(Controlword::CHANGE_IMMEDIATELY)
            || self.running.is_none()
            || self.in_window_since.is_some();
        if starts && (replaces || self.queued.is_none()) {
            let origin = match self.queued.or(self.running) {
                _ if !word.contains(Controlword::RELATIVE) => 0,
                Some(Demand::Position { target, .. }) => target,
                _ => feedback.position,
            };
            let target = objects.get(Od::TARGET_POSITION).wrapping_add(origin.into());
            let velocity = objects.get(Od::PROFILE_VELOCITY).min(top_speed(objects));
            let next = Some(Demand::Position {
                target: self.within_travel(objects, target),
                velocity: velocity as u32,
                ramp: profile_ramp(objects),
            });
            self.is_acknowledged = true;
            if replaces {
                (self.running, self.queued, self.in_window_since) = (next, None, None);
            } else {
                self.queued = next;
            }
        }
        self.running
    }

    fn home<D: Device, S: Storage>(
        &mut self,
        word: Controlword,
        starts: bool,
        objects: &Objects<'_, D, S>,
        feedback: &Feedback,
    ) -> Option<Demand> {
        let may_search =
            word.contains(Controlword::START_HOMING) && !word.contains(Controlword::HALT);
        let get = |key: Key<u32>| objects.get(key) as u32;
        self.homing = match self.homing {
            Homing::Searching(_) if feedback.has_homing_failed => Homing::Failed,
            Homing::Searching(_) if feedback.is_done => Homing::Attained,
            Homing::Searching(_) if !may_search => Homing::Idle,
            _ if starts && may_search => Homing::Searching(Demand::Home {
                method: objects.get(Od::HOMING_METHOD) as i8,
                switch_speed: get(Od::SWITCH_SEARCH_SPEED),
                zero_speed: get(Od::ZERO_SEARCH_SPEED),
                acceleration: get(Od::HOMING_ACCELERATION),
                offset: objects.get(Od::HOME_OFFSET) as i32,
            }),
            homing => homing,
        };
        match self.homing {
            Homing::Searching(demand) => Some(demand),
            _ => None,
        }
    }

    fn velocity<D: Device, S: Storage>(
        &mut self,
        objects: &Objects<'_, D, S>,
        offset: i64,
        ramp: Ramp,
    ) -> Demand {
        let wanted = objects.get(Od::TARGET_VELOCITY).wrapping_add(offset);
        let top = top_speed(objects);
        let target = self.cut(wanted, -top, top);
        Demand::Velocity { target, ramp }
    }

    fn torque<D: Device, S: Storage>(
        &mut self,
        objects: &Objects<'_, D, S>,
        offset: i64,
        slope: i64,
    ) -> Demand {
        let wanted = objects.get(Od::TARGET_TORQUE).wrapping_add(offset);
        let top = objects.find(Od::MAX_TORQUE).unwrap_or(i64::MAX);
        let top = top.clamp(0, i16::MAX.into());
        let (target, slope) = (self.cut(wanted, -top, top) as i16, slope as u32);
        Demand::Torque { target, slope }
    }

    /// Limits that leave no travel are off.
    fn within_travel<D: Device, S: Storage>(
        &mut self,
        objects: &Objects<'_, D, S>,
        target: i64,
    ) -> i32 {
        let [min, max] = [Od::MIN_POSITION, Od::MAX_POSITION].map(|key| objects.get(key) as i32);
        match min < max {
            true => self.cut(target, min.into(), max.into()),
            false => self.cut(target, i32::MIN.into(), i32::MAX.into()),
        }
    }

    fn cut(&mut self, wanted: i64, min: i64, max: i64) -> i32 {
        let allowed = wanted.max(min).min(max);
        self.is_cut = allowed != wanted;
        allowed as i32
    }
}

/// A limit of zero is off.
fn top_speed<D: Device, S: Storage>(objects: &Objects<'_, D, S>) -> i64 {
    match objects.get(Od::MAX_PROFILE_VELOCITY) {
        top @ 1..0x8000_0000 => top,
        _ => i32::MAX.into(),
    }
}

fn profile_ramp<D: Device, S: Storage>(objects: &Objects<'_, D, S>) -> Ramp {
    let acceleration = objects.get(Od::PROFILE_ACCELERATION);
    let deceleration = objects.find(Od::PROFILE_DECELERATION);
    Ramp {
        acceleration: acceleration as u32,
        deceleration: deceleration.unwrap_or(acceleration) as u32,
    }
}

fn rpm<D: Device, S: Storage>(
    word: Controlword,
    objects: &Objects<'_, D, S>,
    feedback: &Feedback,
) -> Option<Demand> {
    let target = match word.bits() >> 4 & 0b111 {
        0b111 => objects.get(Od::TARGET_RPM) as i16,
        0b011 => 0,
        // The ramp is locked.
        0b001 | 0b101 => feedback.rpm,
        _ => return None,
    };
    let rate = |change, seconds| {
        (objects.get(change) as u32).div_ceil((objects.get(seconds) as u32).max(1))
    };
    let ramp = Ramp {
        acceleration: rate(Od::RPM_RISE, Od::RPM_RISE_SECONDS),
        deceleration: rate(Od::RPM_FALL, Od::RPM_FALL_SECONDS),
    };
    Some(Demand::Rpm { target, ramp })
}

fn period<D: Device, S: Storage>(objects: &Objects<'_, D, S>) -> Duration {
    let exponent = (objects.get(Od::PERIOD_EXPONENT) as i8).clamp(-6, 0) + 6;
    let unit = 10_u64.saturating_pow(exponent as u32);
    match objects.get(Od::PERIOD_VALUE) as u8 {
        0 => Duration::from_millis(1),
        value => Duration::from_micros(unit.saturating_mul(value.into())),
    }
}
