//! CiA 304: the SRDOs (1301h-13FFh) and the global fail-safe command (1300h).

mod parameters;
mod srdo;

use canopen_od::{Dictionary, Entry};
use canopen_proto::{
    Frame,
    emcy::ErrorCode,
    sdo::AbortCode,
    srdo::{GFC, SrdoNumber},
};

use self::srdo::Channel;
pub use self::srdo::{SrdoFault, SrdoState};
use super::{
    Device, Event, ServiceError,
    agenda::{Job, Turn},
    alarm::Alarm,
    context::Context,
    event::News,
    memory::{Census, Counts, Many, Slots, Zeroed},
    outlet::Outlet,
    parameters::{Changed, Parameters, Proposal},
    route::Route,
    service::{Action, Service},
};

pub(super) struct Safety<M: Counts> {
    has_gfc_to_send: bool,
    has_unpolled_gfc: bool,
    bad_configuration: Alarm,
    bad_frames: Alarm,
    /// The SRDO from which to look for the next frame.
    turn: u8,
    gfc: Route,
    srdos: Many<M::Srdos, Channel>,
}

impl<M: Counts> Zeroed for Safety<M> {
    const ZERO: Self = Self {
        has_gfc_to_send: false,
        has_unpolled_gfc: false,
        bad_configuration: Alarm::ZERO,
        bad_frames: Alarm::ZERO,
        turn: 0,
        gfc: Route::OFF,
        srdos: Zeroed::ZERO,
    };
}

impl<M: Counts> Safety<M> {
    pub fn state(&self, number: SrdoNumber) -> Option<SrdoState> {
        let srdo = self.srdos.iter().find(|it| it.number == Some(number));
        srdo.map(Channel::state)
    }

    pub fn send_gfc<D>(&mut self, cx: &mut Context<D>) -> Result<(), ServiceError> {
        if !self.gfc.is_on() {
            return Err(ServiceError::Disabled);
        }
        self.has_gfc_to_send = true;
        cx.agenda.add(Job::Safety);
        self.obey_gfc(cx);
        Ok(())
    }

    /// The next value of a pair that has passed every check, for the node to write.
    pub fn take_value(&mut self, dictionary: &impl Dictionary) -> Option<(Entry, u64)> {
        self.srdos
            .iter_mut()
            .find_map(|it| it.take_value(dictionary))
    }

    /// The dictionary has refused that value.
    pub fn refuse_value<D>(&mut self, cx: &mut Context<D>) {
        if let Some(srdo) = self.srdos.iter_mut().find(|it| it.is_being_written()) {
            srdo.trip(cx, SrdoFault::Value);
        }
        self.review(cx);
    }

    fn obey_gfc<D>(&mut self, cx: &mut Context<D>) {
        for srdo in self.srdos.iter_mut().filter(|it| it.consumes()) {
            srdo.trip(cx, SrdoFault::Gfc);
        }
    }

    fn review<D>(&mut self, cx: &mut Context<D>) {
        let (mut bad_configuration, mut bad_frames) = (false, false);
        for srdo in self.srdos.iter() {
            match srdo.state() {
                SrdoState::Safe(SrdoFault::Configuration) => bad_configuration = true,
                SrdoState::Safe(fault) => bad_frames |= fault != SrdoFault::Gfc,
                _ => {}
            }
        }
        self.bad_configuration.set(cx, bad_configuration);
        self.bad_frames.set(cx, bad_frames);
    }

    fn numbers(&self) -> impl Iterator<Item = SrdoNumber> {
        self.srdos.iter().filter_map(|srdo| srdo.number)
    }
}

impl<D: Device> Service<D> for Safety<D::Memory> {
    fn prepare(&mut self, cx: &Context<D>, _: usize) {
        self.srdos.grow(|| Census::of_device(&cx.dictionary).srdos);
        let mut index = 0x1300;
        for srdo in self.srdos.iter_mut() {
            index = cx.dictionary.record_after(index);
            srdo.number = SrdoNumber::from_index(index);
        }
    }

    fn reset(&mut self, cx: &mut Context<D>) {
        (self.bad_configuration, self.bad_frames) = (Alarm::ZERO, Alarm::ZERO);
        parameters::add_node_id(cx);
    }

    fn vet(&self, cx: &Context<D>, write: &Proposal) -> Result<(), AbortCode> {
        parameters::vet(cx, write, self.numbers())
    }

    fn configure(&mut self, cx: &mut Context<D>, changed: Changed) {
        if !changed.includes(|index| matches!(index, 0x1300..=0x13FF)) {
            return;
        }
        if changed != Changed::ALL && changed.includes(|index| !matches!(index, 0x1300 | 0x13FE)) {
            parameters::invalidate(&mut cx.dictionary);
        }
        self.gfc = Route::new(GFC).when(cx.dictionary.setting(0x1300, 0) == 1);
        for srdo in self.srdos.iter_mut() {
            srdo.read_routes(&cx.dictionary);
        }
        cx.news |= News::IDENTIFIERS;
    }

    fn enter(&mut self, cx: &mut Context<D>) {
        self.has_gfc_to_send &= cx.communicates();
        let is_valid = cx.is_operational() && parameters::are_valid(&cx.dictionary, self.numbers());
        if cx.is_operational() && !is_valid {
            parameters::invalidate(&mut cx.dictionary);
        }
        for srdo in self.srdos.iter_mut() {
            srdo.restart(cx, is_valid);
        }
        self.review(cx);
    }

    fn listen(&self, _: &Context<D>, admit: &mut impl FnMut(Route)) {
        admit(self.gfc);
        for srdo in self.srdos.iter().filter(|it| it.consumes()) {
            srdo.routes.into_iter().for_each(&mut *admit);
        }
    }

    fn receive(&mut self, cx: &mut Context<D>, frame: &Frame) -> Option<Action> {
        if self.gfc.carries(frame) && cx.communicates() {
            self.has_unpolled_gfc = true;
            cx.news |= News::SAFETY;
            self.obey_gfc(cx);
            return Some(Action::Nothing);
        }
        let mut is_own = false;
        for srdo in self.srdos.iter_mut() {
            is_own |= srdo.receive(cx, frame);
        }
        is_own.then(|| {
            self.review(cx);
            Action::ApplySrdos
        })
    }

    fn run_timers(&mut self, cx: &mut Context<D>) -> Option<Action> {
        for srdo in self.srdos.iter_mut() {
            srdo.run_timers(cx);
        }
        self.review(cx);
        None
    }

    fn send(&mut self, cx: &mut Context<D>, _: Job, outlet: &mut Outlet<'_>) -> Turn {
        if cx.agenda.has(Job::BootUp) {
            return Turn::Served;
        }
        if self.has_gfc_to_send {
            if !outlet.takes_word(Route::new(GFC), 0, 0) {
                return Turn::Refused;
            }
            self.has_gfc_to_send = false;
            return Turn::Interrupted;
        }
        let count = self.srdos.len();
        let start = usize::from(self.turn).min(count);
        for position in (start..count).chain(0..start) {
            if let Some(srdo) = self.srdos.get_mut(position)
                && let Some(turn) = srdo.send(cx, outlet)
            {
                self.turn = position as u8 + u8::from(turn == Turn::Served);
                return turn;
            }
        }
        Turn::Finished
    }

    fn withdraws(&mut self, _: &Context<D>, frame: &Frame, _: Option<&Frame>) -> bool {
        self.srdos.iter().any(|srdo| srdo.withdraws(frame))
    }

    fn alarms(&mut self, tell: &mut impl FnMut(ErrorCode, bool)) {
        self.bad_configuration.tell(ErrorCode::DATA_SET, tell);
        self.bad_frames.tell(ErrorCode::PROTOCOL, tell);
    }

    fn poll_event(&mut self, cx: &mut Context<D>) -> Option<Event> {
        let event = match core::mem::take(&mut self.has_unpolled_gfc) {
            true => Event::Gfc,
            false => self.srdos.iter_mut().find_map(Channel::poll_event)?,
        };
        cx.news |= News::SAFETY;
        Some(event)
    }
}
