//! A plain axis, for tests and simulations.

use core::time::Duration;

use canopen_proto::emcy::ErrorCode;
use canopen_stack::Instant;

use crate::{Demand, Feedback, Motor, Ramp};

const STEP: Duration = Duration::from_millis(1);
const IDLE_PERIOD: Duration = Duration::from_millis(20);
/// A clock that jumps further leaves the axis behind.
const LONGEST_GAP: Duration = Duration::from_secs(10);
/// The least time that a search for home takes, in seconds, so that a host sees it run.
const SHORTEST_SEARCH: f64 = 0.1;
/// The position units of a turn, which has one index pulse.
const TURN: f64 = 3600.0;
/// The velocity at which friction takes up a thousandth of the rated torque.
const VELOCITY_PER_TORQUE: f64 = 10.0;
/// The rate of a ramp of zero.
const STEEPEST: f64 = 1e13;

/// An axis with ramps, limit switches, a home switch and a brake, and faults to inject.
///
/// A turn has 3,600 position units and one index pulse. Without torque the brake stops it at once.
/// Its *place* is where it is in the machine: that is its position until it is homed, and the home
/// switch is at place 0.
#[derive(Debug, Clone)]
pub struct SimulatedMotor {
    demand: Demand,
    place: f64,
    velocity: f64,
    torque: f64,
    /// The place of position 0.
    zero: f64,
    /// The place that a search for home ends at; `None` for an unknown method.
    home: Option<f64>,
    /// How long that search has lasted.
    searched: f64,
    /// The speed that reaches a cyclic position in one cycle.
    cyclic_speed: f64,
    switches: (f64, f64),
    fault: Option<ErrorCode>,
    is_done: bool,
    time: Option<Instant>,
}

impl Default for SimulatedMotor {
    fn default() -> Self {
        Self::new()
    }
}

impl SimulatedMotor {
    /// An axis at place 0, with endless travel.
    pub const fn new() -> Self {
        Self {
            demand: Demand::Off,
            place: 0.0,
            velocity: 0.0,
            torque: 0.0,
            zero: 0.0,
            home: None,
            searched: 0.0,
            cyclic_speed: 0.0,
            switches: (-1e15, 1e15),
            fault: None,
            is_done: false,
            time: None,
        }
    }

    /// Puts limit switches at these places. The axis stops dead at them.
    #[must_use]
    pub fn with_limit_switches(mut self, negative: i32, positive: i32) -> Self {
        self.switches = (negative.into(), positive.into());
        self
    }

    /// Its place in the machine.
    pub fn place(&self) -> i64 {
        nearest(self.place)
    }

    /// Moves it by hand.
    pub fn set_place(&mut self, place: i32) {
        self.place = place.into();
    }

    /// Its velocity, in position units a second.
    pub const fn velocity(&self) -> f64 {
        self.velocity
    }

    /// What it was told last.
    pub const fn demand(&self) -> Demand {
        self.demand
    }

    /// Gives it a fault, or takes the cause away.
    pub const fn set_fault(&mut self, fault: Option<ErrorCode>) {
        self.fault = fault;
    }

    fn home_of(&self, method: i8) -> Option<f64> {
        let index_above = |place: f64| (nearest(place).div_euclid(TURN as i64) + 1) as f64 * TURN;
        let (negative, positive) = self.switches;
        Some(match method {
            1 => index_above(negative),
            2 => -index_above(-positive),
            3..=14 | 19..=30 => 0.0,
            17 => negative,
            18 => positive,
            33 => -index_above(-self.place),
            34 => index_above(self.place),
            35 | 37 => self.place,
            _ => return None,
        })
    }

    fn step(&mut self, seconds: f64) {
        let both = |rate| Ramp {
            acceleration: rate,
            deceleration: rate,
        };
        self.is_done = match self.demand {
            Demand::Off => true,
            Demand::Stop { deceleration } => self.run(0.0, both(deceleration), seconds),
            Demand::Velocity { target, ramp } => self.run(target.into(), ramp, seconds),
            Demand::Rpm { target, ramp } => {
                let per_rpm = TURN / 60.0;
                let ramp = Ramp {
                    acceleration: ramp.acceleration.saturating_mul(per_rpm as u32),
                    deceleration: ramp.deceleration.saturating_mul(per_rpm as u32),
                };
                self.run(f64::from(target) * per_rpm, ramp, seconds)
            }
            Demand::Torque { target, slope } => {
                self.torque = approach(self.torque, target.into(), rate(slope) * seconds);
                self.run(self.torque * VELOCITY_PER_TORQUE, both(0), seconds);
                self.torque == f64::from(target)
            }
            Demand::Position {
                target,
                velocity,
                ramp,
            } => self.go(self.place_of(target), velocity.into(), ramp, seconds),
            Demand::CyclicPosition { target, .. } => {
                let (goal, from) = (self.place_of(target), self.place);
                self.place = approach(from, goal, self.cyclic_speed * seconds);
                self.velocity = (self.place - from) / seconds;
                self.place == goal
            }
            Demand::Home {
                switch_speed: speed,
                acceleration,
                offset,
                method,
                ..
            } => {
                let speed = if speed == 0 { TURN } else { speed.into() };
                let home = self.home.unwrap_or(self.place);
                let is_there = self.go(home, speed, both(acceleration), seconds);
                self.searched += seconds;
                let is_over = method >= 35 || self.searched >= SHORTEST_SEARCH;
                let is_found = is_there && is_over && self.home.is_some();
                if is_found {
                    self.zero = home + f64::from(offset);
                }
                is_found
            }
        };
        let allowed = self.place.max(self.switches.0).min(self.switches.1);
        if allowed != self.place {
            (self.place, self.velocity, self.is_done) = (allowed, 0.0, false);
        }
    }

    fn position(&self) -> i32 {
        // As a drive's counter does, it wraps round.
        nearest(self.place - self.zero) as i32
    }

    fn place_of(&self, position: i32) -> f64 {
        let wraps = nearest(self.place - self.zero).wrapping_sub(self.position().into());
        self.zero + wraps as f64 + f64::from(position)
    }

    /// Ramps towards a velocity, and returns whether it is reached.
    fn run(&mut self, target: f64, ramp: Ramp, seconds: f64) -> bool {
        let slows = (target - self.velocity) * self.velocity < 0.0;
        self.velocity = match slows {
            true if target * self.velocity < 0.0 => {
                approach(self.velocity, 0.0, rate(ramp.deceleration) * seconds)
            }
            true => approach(self.velocity, target, rate(ramp.deceleration) * seconds),
            false => approach(self.velocity, target, rate(ramp.acceleration) * seconds),
        };
        self.place += self.velocity * seconds;
        self.velocity == target
    }

    /// Travels towards a place, and returns whether it rests there.
    fn go(&mut self, goal: f64, speed: f64, ramp: Ramp, seconds: f64) -> bool {
        let (distance, braking) = (goal - self.place, rate(ramp.deceleration));
        let last_step = braking * seconds;
        if distance.abs() < 0.5 && self.velocity.abs() <= last_step + square_root(braking) {
            (self.place, self.velocity) = (goal, 0.0);
            return true;
        }
        // The highest speed from which it can still stop in time, after one more step.
        let safe = square_root(last_step * last_step + 2.0 * braking * distance.abs()) - last_step;
        self.run(safe.min(speed).copysign(distance), ramp, seconds);
        false
    }
}

impl Motor for SimulatedMotor {
    fn apply(&mut self, demand: Demand) {
        (self.demand, self.is_done) = (demand, false);
        match demand {
            Demand::Off => self.velocity = 0.0,
            Demand::Home { method, .. } => (self.home, self.searched) = (self.home_of(method), 0.0),
            Demand::CyclicPosition { target, period } => {
                let distance = (self.place_of(target) - self.place).abs();
                self.cyclic_speed = distance / period.as_secs_f64();
            }
            _ => {}
        }
        if !matches!(demand, Demand::Torque { .. }) {
            self.torque = 0.0;
        }
    }

    fn feedback(&mut self, now: Instant) -> Feedback {
        let mut left = (now - self.time.replace(now).unwrap_or(now)).min(LONGEST_GAP);
        while !left.is_zero() {
            let step = left.min(STEP);
            self.step(step.as_secs_f64());
            left = left.saturating_sub(step);
        }
        let is_homing = matches!(self.demand, Demand::Home { .. });
        Feedback {
            position: self.position(),
            velocity: nearest(self.velocity).clamp(i32::MIN.into(), i32::MAX.into()) as i32,
            rpm: nearest(self.velocity * 60.0 / TURN).clamp(-0x8000, 0x7FFF) as i16,
            torque: self.torque as i16,
            is_moving: self.velocity != 0.0,
            is_done: self.is_done,
            has_homing_failed: is_homing && self.home.is_none(),
            is_limited: self.place <= self.switches.0 || self.place >= self.switches.1,
            is_starting: false,
            fault: self.fault,
        }
    }

    fn period(&self) -> Duration {
        match self.is_done && self.velocity == 0.0 {
            true => IDLE_PERIOD,
            false => STEP,
        }
    }
}

fn rate(ramp: u32) -> f64 {
    if ramp == 0 { STEEPEST } else { ramp.into() }
}

fn approach(from: f64, to: f64, step: f64) -> f64 {
    to.max(from - step).min(from + step)
}

fn nearest(value: f64) -> i64 {
    (value + 0.5_f64.copysign(value)) as i64
}

/// `core` has none. Halving the exponent gives a start for Newton's method.
fn square_root(value: f64) -> f64 {
    let start = f64::from_bits((value.to_bits() >> 1) + (1023 << 51));
    (0..5).fold(start, |root, _| (root + value / root) / 2.0)
}
