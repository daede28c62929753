//! The RPDOs: 1400h-17FFh.

use canopen_od::__support::Place;
use canopen_proto::{Frame, pdo::PdoNumber, sdo::AbortCode};

use super::{
    parameters::{Communication, vet},
    set::PdoSet,
};
use crate::device::{
    Device, Event,
    clock::Timer,
    context::Context,
    emcy_producer::Faults,
    event::News,
    memory::{Census, Counts, Many, Slots, Zeroed},
    parameters::{Changed, Parameters, Proposal},
    route::Route,
    service::{Action, Service},
};

#[repr(C)]
struct Rpdo<M: Counts> {
    faults: Faults,
    /// The events that have not been polled.
    was_received: bool,
    was_late: bool,
    communication: Communication,
    /// Off while the RPDO is.
    route: Route,
    payload: u64,
    /// Runs from the first frame on.
    timer: Timer,
    places: Many<M::Mapped, Place>,
}

impl<M: Counts> Zeroed for Rpdo<M> {
    const ZERO: Self = Self {
        faults: Faults::empty(),
        was_received: false,
        was_late: false,
        communication: Communication::ZERO,
        route: Route::OFF,
        payload: 0,
        timer: Timer::OFF,
        places: Zeroed::ZERO,
    };
}

#[repr(C)]
pub(in crate::device) struct Rpdos<M: Counts> {
    /// Those whose payload is to be written to the dictionary now, and at the next SYNC.
    ready: PdoSet<M::RpdoWords>,
    buffered: PdoSet<M::RpdoWords>,
    /// Those that have an event.
    unpolled: PdoSet<M::RpdoWords>,
    pdos: Many<M::Rpdos, Rpdo<M>>,
}

impl<M: Counts> Zeroed for Rpdos<M> {
    const ZERO: Self = Self {
        ready: PdoSet::ZERO,
        buffered: PdoSet::ZERO,
        unpolled: PdoSet::ZERO,
        pdos: Zeroed::ZERO,
    };
}

impl<M: Counts> Rpdos<M> {
    /// At a SYNC. Returns whether any RPDO is ready.
    #[inline(always)]
    pub fn synchronise(&mut self) -> bool {
        // Outside `ApplyRpdos` none is ready, so this empties the buffered ones.
        core::mem::swap(&mut self.ready, &mut self.buffered);
        self.ready.first().is_some()
    }

    /// The position of the next RPDO whose values the node is to write.
    #[inline(always)]
    pub fn take_ready<D>(&mut self, cx: &mut Context<D>) -> Option<usize> {
        let position = self.ready.first()?;
        self.ready.remove(position);
        self.pdos.get_mut(position)?.was_received = true;
        self.unpolled.insert(position);
        cx.news |= News::RPDO;
        Some(position)
    }

    /// That RPDO's values, by their `number` from 0: their places, and their bits in the payload.
    #[inline(always)]
    pub fn value(&self, position: usize, number: usize) -> Option<(Place, u64)> {
        let rpdo = self.pdos.get(position)?;
        let place = *(rpdo.places.get(number)).filter(|place| place.field.bits() != 0)?;
        Some((place, place.field.unpack(rpdo.payload)))
    }

    /// Those that are `changed` begin afresh.
    #[inline(always)]
    fn restart(&mut self, cx: &mut Context<impl Device>, changed: Changed, reads: bool) {
        for (position, rpdo) in self.pdos.iter_mut().enumerate() {
            if !rpdo.communication.is_among(changed) {
                continue;
            }
            (rpdo.faults, rpdo.timer) = (Faults::empty(), Timer::OFF);
            self.buffered.remove(position);
            if reads {
                let communication = &mut rpdo.communication;
                communication.read(&cx.dictionary, &mut rpdo.places);
                rpdo.route = communication.route.when(communication.is_enabled);
                cx.news |= News::IDENTIFIERS;
            }
        }
    }
}

impl<D: Device> Service<D> for Rpdos<D::Memory> {
    #[inline]
    fn prepare(&mut self, cx: &Context<D>, _: usize) {
        self.pdos.grow(|| Census::of_device(&cx.dictionary).rpdos);
        for set in [&mut self.ready, &mut self.buffered, &mut self.unpolled] {
            set.make_room(self.pdos.len());
        }
        let mut index = 0x13FF;
        for rpdo in self.pdos.iter_mut() {
            index = cx.dictionary.record_after(index);
            rpdo.communication.index = index;
        }
    }

    #[inline]
    fn vet(&self, cx: &Context<D>, write: &Proposal) -> Result<(), AbortCode> {
        match write.index {
            0x1400..=0x17FF if !self.pdos.is_empty() => vet(&cx.dictionary, write),
            _ => Ok(()),
        }
    }

    #[inline(always)]
    fn configure(&mut self, cx: &mut Context<D>, changed: Changed) {
        if !self.pdos.is_empty() {
            self.restart(cx, changed, true);
        }
    }

    #[inline(always)]
    fn enter(&mut self, cx: &mut Context<D>) {
        if !self.pdos.is_empty() {
            self.restart(cx, Changed::ALL, false);
        }
    }

    #[inline]
    fn listen(&self, _: &Context<D>, admit: &mut impl FnMut(Route)) {
        for rpdo in self.pdos.iter() {
            admit(rpdo.route);
        }
    }

    /// Several RPDOs may share an identifier.
    #[inline(always)]
    fn receive(&mut self, cx: &mut Context<D>, frame: &Frame) -> Option<Action> {
        if !cx.is_operational() {
            return None;
        }
        let (route, mut action) = (Route::of(frame), None);
        for (position, rpdo) in self.pdos.iter_mut().enumerate() {
            if rpdo.route != route {
                continue;
            }
            action = Some(Action::ApplyRpdos);
            if frame.dlc() < rpdo.communication.len.into() {
                rpdo.faults |= Faults::PDO_LENGTH;
                cx.has_new_faults = true;
                continue;
            }
            if !rpdo.faults.is_empty() {
                (rpdo.faults, cx.has_new_faults) = (Faults::empty(), true);
            }
            let Communication { kind, timer_ms, .. } = rpdo.communication;
            if timer_ms != 0 {
                cx.clock.start_millis(&mut rpdo.timer, timer_ms);
            }
            if !kind.is_synchronous() {
                self.ready.insert(position);
            } else if cx.has_missed_sync_window() {
                continue;
            } else {
                self.buffered.insert(position);
            }
            rpdo.payload = frame.word();
        }
        action
    }

    #[inline]
    fn run_timers(&mut self, cx: &mut Context<D>) -> Option<Action> {
        for (position, rpdo) in self.pdos.iter_mut().enumerate() {
            if cx.clock.expired(&mut rpdo.timer) {
                rpdo.faults |= Faults::RPDO_TIMEOUT;
                (rpdo.was_late, cx.has_new_faults) = (true, true);
                self.unpolled.insert(position);
                cx.news |= News::RPDO;
            }
        }
        None
    }

    #[inline]
    fn faults(&self) -> Faults {
        (self.pdos.iter()).fold(Faults::empty(), |faults, rpdo| faults | rpdo.faults)
    }

    /// Of an RPDO's two events, the one that still holds comes last.
    #[inline(always)]
    fn poll_event(&mut self, cx: &mut Context<D>) -> Option<Event> {
        let position = self.unpolled.first()?;
        let rpdo = self.pdos.get_mut(position)?;
        let number = PdoNumber::new((rpdo.communication.index & 0x1FF) + 1)?;
        if !(rpdo.was_received && rpdo.was_late) {
            self.unpolled.remove(position);
        }
        if self.unpolled.first().is_some() {
            cx.news |= News::RPDO;
        }
        if rpdo.was_received && (!rpdo.was_late || rpdo.faults.contains(Faults::RPDO_TIMEOUT)) {
            rpdo.was_received = false;
            Some(Event::RpdoReceived(number))
        } else {
            rpdo.was_late = false;
            Some(Event::RpdoTimeout(number))
        }
    }
}
