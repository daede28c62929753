//! Routes frames, timers and writes between a node's services.

use canopen_od::Entry;
use canopen_proto::{
    Address, Frame, NodeId,
    sdo::AbortCode,
    value::{DataType, Kind, low_bits, sign_extend},
};

use super::{
    ControllerState, Device, Event,
    agenda::{Job, Turn},
    context::Context,
    emcy_producer::Faults,
    event::News,
    lss::bit_rate,
    memory::{Counts, Many, Zeroed, last_parameter, may_stop},
    mpdo,
    outlet::Outlet,
    parameters::{Changed, Parameters, Proposal, require},
    route::{Filter, Route},
    service::Action,
    services::Services,
    storage::Storage,
    store::{Scope as Stored, Store},
};
use crate::{
    Endpoint, Instant, Outbox,
    schedule::{First, Scope, Sink, Source, Uptake},
};

/// The faults that come from the controller, and not from a service.
const CONTROLLER_FAULTS: Faults = Faults::PASSIVE;

/// A node without its port.
// Small fields first: Thumb reaches them with short instructions.
#[repr(C)]
pub(super) struct Router<D: Device, S> {
    pub controller: ControllerState,
    pub faults: Faults,
    pub cx: Context<D>,
    pub services: Services<D>,
    filter: Many<<D::Memory as Counts>::Filter, Filter>,
    pub store: Store<S>,
}

impl<D: Device, S: Storage> Router<D, S> {
    #[inline(always)]
    pub const fn new(id: Option<NodeId>, dictionary: D, storage: S) -> Self {
        Self {
            controller: ControllerState::Active,
            faults: Faults::empty(),
            cx: Context::new(dictionary),
            services: Services::ZERO,
            filter: Zeroed::ZERO,
            store: Store::new(id, storage),
        }
    }

    /// Does for a service what concerns others too.
    #[inline(always)]
    fn act(&mut self, action: Action) {
        match action {
            Action::Nothing => {}
            Action::Nmt(command) => self.obey(command),
            Action::Synchronise => self.synchronise(),
            Action::CommunicationError => self.apply_error_behaviour(1),
            Action::ApplyRpdos => self.apply_rpdos(),
            Action::ApplyMpdo => self.apply_mpdo(),
            Action::ApplySrdos => self.apply_srdos(),
            Action::SdoWrite(server) => {
                if let Some((entry, raw)) = self.services.sdo.write_of(server) {
                    let outcome = self.write(entry, raw);
                    (self.services.sdo).conclude_write(&mut self.cx, server, outcome);
                }
            }
            Action::StoreIdentification => {
                if let Some(lss) = self.services.lss.0.first_mut() {
                    let outcome = self.store.rewrite(&self.cx, Stored::IDENTIFICATION, true);
                    lss.conclude_store(&mut self.cx, outcome);
                }
            }
        }
    }

    #[inline]
    fn synchronise(&mut self) {
        let Services {
            sync, rpdos, tpdos, ..
        } = &mut self.services;
        let Some(sync) = sync.0.first_mut() else {
            return;
        };
        tpdos.drop_late(&self.cx);
        let counter = sync.begin_cycle(&mut self.cx);
        if rpdos.synchronise() {
            self.apply_rpdos();
        }
        self.services.tpdos.synchronise(&mut self.cx, counter);
    }

    /// A PDO has no way to refuse: a value that its object does not accept is left out.
    #[inline]
    fn apply_rpdos(&mut self) {
        while let Some(rpdo) = self.services.rpdos.take_ready(&mut self.cx) {
            let mut number = 0;
            while let Some((place, bits)) = self.services.rpdos.value(rpdo, number)
                && let Some(&entry) =
                    (self.cx.dictionary.entries()).get(usize::from(place.position))
            {
                let outcome = if entry.size() == Some((place.field.bits() / 8).into()) {
                    self.write(entry, bits)
                } else {
                    self.write_part(entry, bits, place.field.bits())
                };
                if outcome.is_ok() {
                    self.note_value(entry);
                }
                if let Err(code) = outcome {
                    trace!(
                        debug,
                        "RPDO value for {} refused: {}",
                        entry.address(),
                        code
                    );
                }
                number += 1;
            }
            self.cx.has_changes = true;
        }
    }

    /// A string, or a number that is mapped with fewer `bits` than it has.
    #[cold]
    fn write_part(&mut self, entry: Entry, raw: u64, bits: u8) -> Result<(), AbortCode> {
        let Some(size) = entry.size() else {
            let bytes = raw.to_le_bytes();
            let bytes = bytes.get(..usize::from(bits / 8)).unwrap_or_default();
            return self.cx.dictionary.set_bytes(entry, bytes);
        };
        let raw = match entry.data_type().kind() {
            Kind::Signed => low_bits(sign_extend(raw, bits) as u64, 8 * size as u8),
            _ => raw,
        };
        self.write(entry, raw)
    }

    /// The application's new value for one object.
    #[inline(always)]
    pub fn set(
        &mut self,
        address: Address,
        data_type: DataType,
        raw: u64,
    ) -> Result<(), AbortCode> {
        let dictionary = &mut self.cx.dictionary;
        let mut position = dictionary.position(address)?;
        let entry = *dictionary
            .entries()
            .get(position)
            .ok_or(AbortCode::NO_OBJECT)?;
        let target = dictionary.mirrored(entry);
        if entry.data_type() != data_type {
            return Err(AbortCode::LENGTH_MISMATCH);
        }
        let object = target.unwrap_or(address);
        let is_the_nodes = match object.index() {
            0x1001 | 0x1003 if !self.services.emcy_producer.0.is_empty() => true,
            0x1000..=0x1BFF => entry.access().is_writable(),
            _ => Some(object) == D::OPTIONS.node_id_object,
        };
        if is_the_nodes {
            return Err(AbortCode::UNSUPPORTED_ACCESS);
        }
        if dictionary.get(entry) == Ok(raw) {
            return Ok(());
        }
        dictionary.put(entry, raw)?;
        if let Some(target) = target {
            position = dictionary.position(target)?;
        }
        if self.services.tpdos.follow_changes(&self.cx) {
            self.services.tpdos.mark(&mut self.cx, position);
        }
        self.note_value(entry);
        if self.announces_changes() {
            self.announce_change(object);
        }
        Ok(())
    }

    /// A write of a number, with every check and effect.
    #[inline(always)]
    pub fn write(&mut self, entry: Entry, raw: u64) -> Result<(), AbortCode> {
        let target = (self.cx.dictionary.mirrored(entry)).unwrap_or(entry.address());
        if target.index() <= last_parameter::<D>() {
            return self.write_parameter(entry, raw);
        }
        let is_news = self.announces_changes() && self.cx.dictionary.get(entry) != Ok(raw);
        self.cx.dictionary.set(entry, raw)?;
        if is_news {
            self.announce_change(target);
        }
        if Some(target) == D::OPTIONS.node_id_object {
            self.cx.pending_id = NodeId::new(raw as u8);
        }
        Ok(())
    }

    #[inline(never)]
    fn write_parameter(&mut self, entry: Entry, raw: u64) -> Result<(), AbortCode> {
        let target = (self.cx.dictionary.mirrored(entry)).unwrap_or(entry.address());
        let (index, sub, new) = (target.index(), target.sub(), raw as u32);
        match (index, sub) {
            (0x1010 | 0x1011, 1..) => {
                return self.store_with(sub == 1, |it| it.store.command(&it.cx, target, new));
            }
            (0x1029, 1..) if may_stop::<D>() => require(!matches!(new, 3..0x80))?,
            _ => {}
        }
        let old = self.cx.dictionary.setting(index, sub);
        let write = Proposal {
            index,
            sub,
            old,
            new,
        };
        self.services.vet(&self.cx, &write)?;
        if self.services.mpdo.0.is_empty() {
            mpdo::vet_without::<D>(&write)?;
        }
        self.cx.dictionary.set(entry, raw)?;
        if Some(target) == D::OPTIONS.node_id_object {
            self.cx.pending_id = NodeId::new(raw as u8);
        }
        if index >= 0x1000 {
            self.configure(Changed::object(index));
        }
        Ok(())
    }

    /// Puts the parameters that have changed into effect. Without a node-ID, only LSS runs.
    pub fn configure(&mut self, changed: Changed) {
        if self.cx.id.is_some() {
            self.services.configure(&mut self.cx, changed);
        }
        if let Some(filter) = self.filter.first_mut() {
            self.services.listen(&self.cx, |route| filter.admit(route));
        }
        self.report_faults();
    }

    /// Tells the EMCY producer and the indicators what the services see.
    #[inline]
    pub fn report_faults(&mut self) {
        self.cx.has_new_faults = false;
        self.set_faults(self.faults & CONTROLLER_FAULTS | self.services.faults());
        self.report_alarms();
    }

    #[inline]
    pub fn set_faults(&mut self, faults: Faults) {
        self.faults = faults;
        if let Some(producer) = self.services.emcy_producer.0.first_mut() {
            producer.set_faults(&mut self.cx, faults);
        }
    }

    /// Whether a frame is left for the next poll, as it would replace an event of this one.
    #[inline(always)]
    pub fn postpones(&self, frame: &Frame, is_overdue: bool) -> bool {
        self.cx.polls_again && !is_overdue && self.services.would_replace_event(frame)
    }

    /// The first of the news, unless its service has nothing left to tell of it.
    #[inline]
    pub fn take_event(&mut self) -> Option<Event> {
        let news = self.cx.news.first();
        self.cx.news -= news;
        match news {
            News::RESET_NODE => Some(Event::ResetNode),
            News::RESET_COMMUNICATION => Some(Event::ResetCommunication),
            News::SETTINGS_UNREADABLE => Some(Event::SettingsUnreadable),
            News::IDENTIFIERS => Some(Event::IdentifiersChanged),
            News::BIT_RATE => bit_rate(&self.cx).map(Event::SwitchBitRate),
            News::GUARDING_LOST => Some(Event::GuardingLost),
            News::STATE => Some(Event::StateChanged(self.cx.state)),
            _ => self.services.poll_event(&mut self.cx, news),
        }
    }

    #[inline(never)]
    fn dispatch(&mut self, frame: &Frame) {
        trace!(trace, "received {}", frame);
        // A server tells of each write that it confirms, whatever the kind of object.
        let unpolled = self.cx.news & News::WRITTEN;
        if self.verifies_configuration() {
            self.cx.news -= unpolled;
        }
        if let Some(action) = self.services.receive(&mut self.cx, frame) {
            self.act(action);
            if self.cx.has_new_faults {
                self.report_faults();
            }
        }
        if self.verifies_configuration() {
            if self.cx.news.contains(News::WRITTEN)
                && let Some(entry) = self.services.sdo.entry_of(frame)
            {
                self.note_write(entry);
            }
            self.cx.news |= unpolled;
        }
    }

    /// Each service acts on its timers that have run out, and arms the others again.
    #[inline(never)]
    fn run_timers(&mut self) {
        self.cx.clock.alarm = Instant::NEVER;
        let action = self.services.run_timers(&mut self.cx);
        if self.cx.has_new_faults {
            self.report_faults();
        }
        if let Some(Action::CommunicationError) = action {
            self.apply_error_behaviour(1);
        }
    }
}

impl<D: Device, S: Storage> Endpoint for Router<D, S> {
    #[inline(always)]
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        self.cx.clock.now = now;
        if (self.filter.first()).is_none_or(|filter| filter.passes(frame)) {
            self.dispatch(frame);
        }
    }

    #[inline]
    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.handle_timeout(now);
        let mut first = First(None, Uptake::Last);
        if self.prepare(Scope::All) {
            self.send_to(now, Scope::All, &mut first);
        }
        first.0
    }

    #[inline(always)]
    fn handle_timeout(&mut self, now: Instant) {
        self.cx.clock.now = now;
        if self.is_timer_due(now) {
            self.run_timers();
        }
    }

    #[inline(always)]
    fn deadline(&self) -> Option<Instant> {
        let cx = &self.cx;
        if cx.agenda.has_job() || (cx.has_changes && self.services.tpdos.follow_changes(cx)) {
            return Some(Instant::ZERO);
        }
        (cx.clock.alarm != Instant::NEVER).then_some(cx.clock.alarm)
    }

    #[inline(always)]
    fn outbox(&mut self) -> Option<Outbox<'_>> {
        Some(Outbox(self))
    }
}

impl<D: Device, S: Storage> Source for Router<D, S> {
    #[inline(always)]
    fn prepare(&mut self, scope: Scope) -> bool {
        if self.cx.has_changes && scope == Scope::All {
            self.cx.has_changes = false;
            self.services.tpdos.scan(&mut self.cx);
        }
        self.cx.agenda.has_job()
    }

    #[inline]
    fn send_to(&mut self, now: Instant, scope: Scope, sink: &mut dyn Sink) -> Uptake {
        let mut outlet = Outlet::new(sink);
        self.cx.clock.now = now;
        while outlet.is_open()
            && let Some(job) = self.cx.agenda.next::<D>(scope)
        {
            let turn = self.services.send(&mut self.cx, job, &mut outlet);
            self.cx.agenda.end_turn(job, turn);
            match (job, turn) {
                (Job::BootUp, Turn::Finished) => self.finish_boot(),
                (Job::Sync, Turn::Finished) => self.synchronise(),
                _ => {}
            }
        }
        outlet.uptake
    }

    #[cold]
    fn withdraws(&mut self, now: Instant, frame: &Frame, next: Option<&Frame>) -> bool {
        self.cx.clock.now = now;
        // Nothing outlasts a reset. Otherwise the application may share the driver, and no service
        // that is off may claim its NMT commands.
        self.cx.agenda.has(Job::BootUp)
            || (Route::of(frame).is_on() && self.services.withdraws(&self.cx, frame, next))
    }

    #[inline(always)]
    fn is_silent(&self) -> bool {
        self.cx.agenda.is_silent
    }

    #[inline(always)]
    fn is_timer_due(&self, now: Instant) -> bool {
        self.cx.clock.alarm <= now
    }
}
