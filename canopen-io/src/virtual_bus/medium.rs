//! The simulation: clock, arbitration and delivery.

use core::time::Duration;
use std::{collections::VecDeque, rc::Rc};

use canopen_proto::{Frame, load};
use canopen_stack::Instant;

use super::{
    Faults,
    station::{Driven, NEVER, Station},
};

/// How long the faults that have no span of their own hold a frame back.
pub(super) const STALL: Duration = Duration::from_millis(1);

/// The frames in a row that take no time on a bus without a bit rate. Further ones take as long as
/// at 1 Mbit/s, so that endpoints which never fall silent cannot stop the clock.
const INSTANT_BURST: u32 = 10_000;

#[derive(Clone, Copy)]
struct Flight {
    arrival: Instant,
    sender: usize,
    frame: Frame,
}

#[derive(Default)]
pub(super) struct Medium {
    pub now: Instant,
    pub stations: Vec<Station>,
    pub bits_per_second: Option<u32>,
    pub faults: Option<Faults>,
    pub trace: Option<Vec<(Instant, Frame)>>,
    pub frame_count: u64,
    pub fault_count: u64,
    pub busy: Duration,
    /// Counts the moments at which a task may have been given something to do.
    pub turn: u64,
    /// The stations that may have a frame to send.
    contenders: Vec<usize>,
    /// No station wakes before this.
    next_wake: Instant,
    on_wire: Option<Flight>,
    /// Reordered frames, by arrival.
    late: VecDeque<Flight>,
    /// The part of a microsecond, times the bit rate, that earlier frames left over.
    remainder: u64,
    burst: u32,
}

/// The arbitration field as it is sent: the lowest wins.
pub(super) fn priority(frame: &Frame) -> u32 {
    let (number, remote): (u32, u32) = (frame.cob_id().number(), frame.is_remote().into());
    if frame.cob_id().is_extended() {
        (number >> 18) << 21 | 0b11 << 19 | (number & 0x3FFFF) << 1 | remote
    } else {
        number << 21 | remote << 20
    }
}

impl Medium {
    pub fn add(&mut self, endpoint: Option<Rc<dyn Driven>>) -> usize {
        let index: usize = (0..self.stations.len())
            .find(|&index| self.is_free(index))
            .unwrap_or_else(|| {
                self.stations.push(Station::default());
                self.stations.len() - 1
            });
        self.stations[index] = Station {
            endpoint,
            in_use: true,
            powered: true,
            ..Station::default()
        };
        self.wake(index);
        index
    }

    fn is_free(&self, index: usize) -> bool {
        let station: &Station = &self.stations[index];
        let mut flights = self.on_wire.iter().chain(&self.late);
        !station.in_use && !station.contending && flights.all(|flight| flight.sender != index)
    }

    /// Has the station polled when the bus next runs.
    pub fn wake(&mut self, index: usize) {
        self.stations[index].wake = Instant::ZERO;
        self.next_wake = Instant::ZERO;
    }

    pub fn enqueue(&mut self, index: usize, frame: Frame) {
        self.stations[index].queue.push_back(frame);
        self.serve(index, None);
    }

    pub fn bus_off(&mut self, index: usize, recovery: Duration) {
        let station: &mut Station = &mut self.stations[index];
        station.queue.clear();
        station.head_tried = false;
        station.off_until = self.now + recovery;
        station.held_until = station.off_until;
        self.wake(index);
    }

    /// Forgets what the station's controller held.
    pub fn reset(&mut self, index: usize) {
        self.bus_off(index, Duration::ZERO);
    }

    /// Draws from the faults, if any are set, and counts a hit.
    pub fn draw<T>(&mut self, fault: impl FnOnce(&mut Faults) -> Option<T>) -> Option<T> {
        let hit: T = fault(self.faults.as_mut()?)?;
        self.fault_count += 1;
        Some(hit)
    }

    pub fn strikes(&mut self, probability: impl FnOnce(&Faults) -> f64) -> bool {
        self.draw(|faults| faults.happens(probability(faults)).then_some(()))
            .is_some()
    }

    pub fn is_idle(&self) -> bool {
        self.on_wire.is_none() && self.late.is_empty() && self.contenders.is_empty()
    }

    /// Runs until `limit`, or until `done` holds at a moment whose work is finished.
    pub fn run(&mut self, limit: Instant, mut done: impl FnMut(&Self) -> bool) {
        loop {
            while self.step() {}
            if self.on_wire.is_none() {
                self.burst = 0;
            }
            if done(self) {
                return;
            }
            let next: Instant = self.next_event();
            if next > limit || next == NEVER {
                self.now = self.now.max(limit);
                return;
            }
            self.now = next;
        }
    }

    /// Does all that takes no time.
    pub fn run_now(&mut self) {
        self.run(self.now, |_| true);
    }

    /// Does one thing that is due now, if there is any.
    fn step(&mut self) -> bool {
        let now: Instant = self.now;
        if now == NEVER {
            return false;
        }
        // Receiving comes before timers: a heartbeat that arrives at its deadline is not late.
        if let Some(flight) = self.on_wire.take_if(|flight| flight.arrival <= now) {
            self.finish(flight);
        } else if let Some(flight) = self.late.pop_front_if(|flight| flight.arrival <= now) {
            self.deliver(flight);
        } else if self.next_wake <= now {
            self.next_wake = NEVER;
            for index in 0..self.stations.len() {
                match self.stations[index].wake {
                    wake if wake <= now => self.serve(index, None),
                    wake => self.next_wake = self.next_wake.min(wake),
                }
            }
        } else {
            return self.on_wire.is_none() && self.arbitrate();
        }
        true
    }

    fn next_event(&self) -> Instant {
        let wire: Instant = match &self.on_wire {
            Some(flight) => flight.arrival,
            None => (self.contenders.iter())
                .map(|&index| self.stations[index].held_until)
                .fold(NEVER, Instant::min),
        };
        let late: Instant = self.late.front().map_or(NEVER, |flight| flight.arrival);
        wire.min(late).min(self.next_wake)
    }

    #[inline]
    fn serve(&mut self, index: usize, frame: Option<&Frame>) {
        let station: &mut Station = &mut self.stations[index];
        station.serve(self.now, frame);
        self.next_wake = self.next_wake.min(station.wake);
        if !station.queue.is_empty() && !station.contending {
            station.contending = true;
            self.contenders.push(index);
        }
    }

    /// Lets the waiting frame of highest priority try the wire; `false` if there is none.
    fn arbitrate(&mut self) -> bool {
        let mut winner: Option<(u32, usize, Frame)> = None;
        self.contenders.retain(|&index| {
            let station: &mut Station = &mut self.stations[index];
            if let Some(frame) = station.queue.front()
                && station.held_until <= self.now
                && winner.is_none_or(|(best, ..)| priority(frame) < best)
            {
                winner = Some((priority(frame), index, *frame));
            }
            station.contending = !station.queue.is_empty();
            station.contending
        });
        let Some((_, sender, frame)) = winner else {
            return false;
        };
        if self.faults.is_some() && self.hinder(sender) {
            return true;
        }
        self.stations[sender].queue.pop_front();
        self.stations[sender].head_tried = false;
        self.occupy_wire(sender, frame);
        if self.bits_per_second.is_some() {
            // The mailbox is free again, and the endpoint's timers run while its frame is sent.
            self.serve(sender, None);
        }
        true
    }

    /// Applies the faults of a sender, once a frame. Returns whether one struck.
    fn hinder(&mut self, sender: usize) -> bool {
        if core::mem::replace(&mut self.stations[sender].head_tried, true) {
            return false;
        }
        if let Some(recovery) = self.draw(|f| f.happens(f.bus_off.0).then_some(f.bus_off.1)) {
            self.bus_off(sender, recovery.max(Duration::from_micros(1)));
            return true;
        }
        let mut wait: Option<Duration> = self.draw(|faults| faults.span(faults.delay));
        if self.stations[sender].endpoint.is_some() && self.strikes(|faults| faults.full_queue) {
            wait = wait.max(Some(STALL));
        }
        self.stations[sender].held_until = self.now + wait.unwrap_or_default();
        wait.is_some()
    }

    fn occupy_wire(&mut self, sender: usize, frame: Frame) {
        self.burst = self.burst.saturating_add(1);
        let rate: Option<u32> =
            (self.bits_per_second).or((self.burst > INSTANT_BURST).then_some(1_000_000));
        let span: Duration = rate.map_or(Duration::ZERO, |rate| {
            let scaled: u64 = u64::from(load::frame_bits(&frame)) * 1_000_000 + self.remainder;
            self.remainder = scaled % u64::from(rate);
            Duration::from_micros(scaled / u64::from(rate))
        });
        self.busy += span;
        self.on_wire = Some(Flight {
            arrival: self.now + span,
            sender,
            frame,
        });
    }

    fn finish(&mut self, flight: Flight) {
        if self.strikes(|faults| faults.lose) {
            self.serve(flight.sender, None);
        } else if let Some(lag) = self.draw(|faults| faults.span(faults.reorder)) {
            let arrival: Instant = self.now + lag;
            let place: usize = self.late.partition_point(|other| other.arrival <= arrival);
            self.late.insert(place, Flight { arrival, ..flight });
            self.serve(flight.sender, None);
        } else {
            self.deliver(flight);
            if self.strikes(|faults| faults.duplicate) {
                self.deliver(flight);
            }
        }
        if self.faults.is_some() {
            self.maybe_power_cycle();
        }
    }

    fn deliver(&mut self, Flight { sender, frame, .. }: Flight) {
        self.frame_count += 1;
        if let Some(trace) = &mut self.trace {
            trace.push((self.now, frame));
        }
        self.next_wake = NEVER;
        for index in 0..self.stations.len() {
            self.serve(index, (index != sender).then_some(&frame));
        }
    }

    fn maybe_power_cycle(&mut self) {
        let Some(faults) = &mut self.faults else {
            return;
        };
        if !faults.happens(faults.power_cycle) {
            return;
        }
        let mut candidates = (self.stations.iter_mut().enumerate())
            .filter(|(_, station)| station.powered)
            .filter_map(|(index, station)| Some((index, station.restart.as_mut()?)))
            .collect::<Vec<_>>();
        let choice: usize = faults.below(candidates.len() as u64) as usize;
        if let Some((index, restart)) = candidates.get_mut(choice) {
            let index: usize = *index;
            restart();
            self.fault_count += 1;
            self.reset(index);
        }
    }
}
