//! A shaft that turns by itself, for simulations.

use core::time::Duration;

use canopen_proto::Frame;
use canopen_stack::{
    Endpoint, Instant, Outbox,
    device::{
        ControllerState,
        storage::{NoStorage, Storage},
    },
};

use crate::{Emulation, position::Resolution};

/// The shaft moves only this often, so that a TPDO which follows it cannot fill the bus.
const TICK: Duration = Duration::from_millis(10);
/// Thousandths of a turn per minute, times microseconds, in one turn.
const TURN: i128 = 1000 * 60_000_000;

/// An [`Emulation`] on a shaft that rests unless given a speed. While it turns, the sensor's reading
/// changes every 10 ms.
#[derive(Debug)]
pub struct SimulatedShaft<S = NoStorage> {
    emulation: Emulation<S>,
    milli_rpm: i32,
    /// When the shaft last moved; `None` at rest, and until the first poll at a new speed.
    moved_at: Option<Instant>,
    /// What the last move left of a step, in units of 1/`TURN`.
    remainder: i128,
}

impl<S: Storage> SimulatedShaft<S> {
    /// A shaft at rest, where the emulation has it.
    pub const fn new(emulation: Emulation<S>) -> Self {
        Self {
            emulation,
            milli_rpm: 0,
            moved_at: None,
            remainder: 0,
        }
    }

    /// The same, turning: see [`set_speed`](Self::set_speed).
    #[must_use]
    pub fn with_speed(mut self, rpm: f64) -> Self {
        self.set_speed(rpm);
        self
    }

    /// Sets the turns per minute, clockwise if positive, to a thousandth and within ±2 million.
    /// Zero and NaN stop the shaft.
    pub fn set_speed(&mut self, rpm: f64) {
        self.milli_rpm = (rpm * 1000.0 + 0.5_f64.copysign(rpm)) as i32;
        self.moved_at = self.moved_at.filter(|_| self.milli_rpm != 0);
    }

    /// The encoder.
    pub const fn emulation(&self) -> &Emulation<S> {
        &self.emulation
    }

    /// The encoder. The shaft turns on from wherever it is put.
    pub const fn emulation_mut(&mut self) -> &mut Emulation<S> {
        &mut self.emulation
    }

    /// Gives the encoder back.
    pub fn into_emulation(self) -> Emulation<S> {
        self.emulation
    }

    fn turn(&mut self, now: Instant) {
        if self.milli_rpm == 0 {
            return;
        }
        let since: Instant = *self.moved_at.get_or_insert(now);
        if now < since + TICK {
            return;
        }
        let resolution: Resolution = self.emulation.node().objects().resolution();
        let micros: u64 = now.as_micros().saturating_sub(since.as_micros());
        // At most 64 + 31 + 32 bits.
        let travel: i128 = (i128::from(micros) * i128::from(self.milli_rpm))
            .saturating_mul(resolution.steps_per_turn.get().into())
            .saturating_add(self.remainder);
        let steps: i128 = travel.div_euclid(TURN) + i128::from(self.emulation.shaft());
        let range: i128 = resolution.unscaled().range.get().into();
        self.emulation
            .set_shaft(steps.checked_rem_euclid(range).unwrap_or(0) as u32);
        (self.moved_at, self.remainder) = (Some(now), travel.rem_euclid(TURN));
    }
}

impl<S: Storage> Endpoint for SimulatedShaft<S> {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        self.turn(now);
        self.emulation.handle_frame(now, frame);
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.turn(now);
        self.emulation.poll_transmit(now)
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.turn(now);
        self.emulation.handle_timeout(now);
    }

    fn handle_controller_state(&mut self, now: Instant, state: ControllerState) {
        self.emulation.handle_controller_state(now, state);
    }

    fn deadline(&self) -> Option<Instant> {
        let tick: Option<Instant> =
            (self.milli_rpm != 0).then(|| self.moved_at.map_or(Instant::ZERO, |at| at + TICK));
        tick.into_iter().chain(self.emulation.deadline()).min()
    }

    #[inline]
    fn outbox(&mut self) -> Option<Outbox<'_>> {
        self.emulation.outbox()
    }
}
