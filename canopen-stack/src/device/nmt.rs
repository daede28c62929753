//! The NMT state machine, with boot-up and the two resets.

use canopen_od::Entry;
use canopen_proto::{
    Address, Frame, Service,
    nmt::{Command, Heartbeat, Request, State},
};

use super::{
    Device, Node,
    agenda::{news, work},
    storage::Storage,
    store::Scope,
};
use crate::Instant;

impl<D: Device, S: Storage> Node<D, S> {
    /// Obeys an NMT command from the application. Without a node-ID, only the resets apply.
    pub fn command(&mut self, now: Instant, command: Command) {
        match command {
            Command::ResetNode => {
                // A node-ID that is an object goes back to its saved value like any other.
                if D::OPTIONS.node_id_object.is_some() {
                    self.load_identification();
                }
                self.reset(now, 0xFFFF);
                self.agenda.news |= news::RESET_NODE;
            }
            Command::ResetCommunication => {
                self.reset(now, 0x1FFF);
                self.agenda.news |= news::RESET_COMMUNICATION;
            }
            _ if self.id.is_none() => {}
            Command::Start => self.enter(now, State::Operational),
            Command::Stop => self.enter(now, State::Stopped),
            Command::EnterPreOperational => self.enter(now, State::PreOperational),
            _ => {}
        }
    }

    /// Changes state as sub-index `class` of 1029h says. The node does so itself for class 1,
    /// communication errors; the others belong to the profile or the manufacturer.
    pub fn apply_error_behaviour(&mut self, now: Instant, class: u8) {
        match self.parameter(0x1029, class).unwrap_or(0) {
            0 if self.is_operational() => self.enter(now, State::PreOperational),
            2 if self.communicates() => {
                self.enter(now, State::Stopped);
                self.allow_last_emcy();
            }
            _ => {}
        }
    }

    pub(super) fn handle_nmt(&mut self, now: Instant, data: &[u8]) {
        if let Ok(request) = Request::decode(data)
            && self.id.is_some_and(|id| request.target.includes(id))
        {
            self.command(now, request.command);
        }
    }

    pub(super) fn power_on(&mut self) {
        self.assign_indices();
        self.load_identification();
        self.reset(Instant::ZERO, 0xFFFF);
    }

    pub(super) fn boot_up(&mut self, now: Instant) -> Option<Frame> {
        if D::OPTIONS.self_start && self.state == State::PreOperational {
            self.enter(now, State::Operational);
        }
        self.error_control_frame(Heartbeat::BOOT_UP)
    }

    pub(super) fn error_control_frame(&self, heartbeat: Heartbeat) -> Option<Frame> {
        Some(Frame::from_array(
            Service::Heartbeat(self.id?).cob_id(),
            heartbeat.encode(),
        ))
    }

    fn enter(&mut self, now: Instant, state: State) {
        if core::mem::replace(&mut self.state, state) == state {
            return;
        }
        self.agenda.news |= news::STATE;
        if !self.communicates() {
            self.drop_transfers();
        }
        self.restart_pdos(now);
        self.restart_sync();
        self.resume_emcy();
    }

    /// Gives the objects up to `last` their power-on values, and boots.
    fn reset(&mut self, now: Instant, last: u16) {
        self.enter(now, State::Initialising);
        self.id = self.dictionary.node_id(self.pending_id);
        let mut position: usize = 0;
        while let Some(&entry) = self.dictionary.entries().get(position)
            && entry.address().index() <= last
        {
            self.dictionary.reset(entry, self.id);
            position += 1;
        }
        self.load(Scope::Indices(0x1000, last));
        if let Some(object) = D::OPTIONS.node_id_object {
            self.put(object, self.pending_id.map_or(0xFF, |id| id.get().into()));
        }

        self.agenda.work &= work::LSS;
        self.filter.fill_with(Default::default);
        self.guarding.fill_with(Default::default);
        self.consumers.fill_with(Default::default);
        self.forget_errors();
        self.reset_lss();
        self.listen(Service::Nmt.cob_id());
        if self.id.is_some() {
            // Frames that arrive before the boot-up message has left are served after it.
            self.enter(now, State::PreOperational);
            self.configure_all(now);
            self.agenda.add(work::BOOT_UP);
        }
    }

    /// Sets an object that the stack maintains. A dictionary may well lack it.
    pub(super) fn put(&mut self, address: Address, value: u32) {
        if let Some(entry) = self.entry(address.index(), address.sub()) {
            let _ = self.dictionary.put(entry, value.into());
        }
    }

    /// Tells each PDO and additional server which object holds its parameters.
    fn assign_indices(&mut self) {
        let (mut servers, mut rpdos, mut tpdos) = (
            self.servers.iter_mut().skip(1),
            self.rpdos.iter_mut(),
            self.tpdos.iter_mut(),
        );
        for address in self
            .dictionary
            .entries()
            .iter()
            .copied()
            .map(Entry::address)
        {
            let slot: Option<&mut u16> = match (address.index(), address.sub()) {
                (0x1201..=0x127F, 1) => servers.next().map(|server| &mut server.index),
                (0x1400..=0x15FF, 1) => rpdos.next().map(|rpdo| &mut rpdo.index),
                (0x1800..=0x19FF, 1) => tpdos.next().map(|tpdo| &mut tpdo.index),
                _ => None,
            };
            if let Some(slot) = slot {
                *slot = address.index();
            }
        }
    }
}
