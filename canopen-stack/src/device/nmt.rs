//! The NMT state machine, with boot-up and the two resets.

use canopen_proto::{
    NodeId,
    nmt::{Command, Heartbeat, Request, State},
};

use super::{
    Device, Node,
    agenda::{news, work},
    consumer::Consumer,
    filter::Route,
    guarding::Guarding,
    memory::{Census, Slots, Zeroed, each},
    parameters::{Parameters, Written},
    storage::Storage,
    store::Scope,
};
use crate::Instant;

const INITIALISING: u8 = State::Initialising.raw();
const STOPPED: u8 = State::Stopped.raw();
const OPERATIONAL: u8 = State::Operational.raw();
const PRE_OPERATIONAL: u8 = State::PreOperational.raw();

impl<D: Device, S: Storage> Node<D, S> {
    /// Obeys an NMT command from the application. Without a node-ID, only the resets apply.
    pub fn command(&mut self, now: Instant, command: Command) {
        self.agenda.now = now;
        self.obey(command);
    }

    /// Changes state as sub-index `class` of 1029h says. The node does so itself for class 1,
    /// communication errors; the others belong to the profile or the manufacturer.
    pub fn apply_error_behaviour(&mut self, now: Instant, class: u8) {
        self.agenda.now = now;
        self.react_to_error(class);
    }

    pub(super) fn obey(&mut self, command: Command) {
        match command {
            Command::ResetNode => {
                // A node-ID that is an object goes back to its saved value like any other.
                if D::OPTIONS.node_id_object.is_some() {
                    self.load_identification();
                }
                self.reset(0xFFFF, news::RESET_NODE);
            }
            Command::ResetCommunication => self.reset(0x1FFF, news::RESET_COMMUNICATION),
            _ if self.id.is_none() => {}
            Command::Start => self.enter(OPERATIONAL),
            Command::Stop => self.enter(STOPPED),
            _ => self.enter(PRE_OPERATIONAL),
        }
    }

    pub(super) fn react_to_error(&mut self, class: u8) {
        match self.dictionary.setting(0x1029, class) {
            0 if self.is_operational() => self.enter(PRE_OPERATIONAL),
            2 if self.communicates() => {
                self.enter(STOPPED);
                self.resume_emcy(true);
            }
            _ => {}
        }
    }

    pub(super) fn handle_nmt(&mut self, data: &[u8]) {
        if let Ok(request) = Request::decode(data)
            && self.id.is_some_and(|id| request.target.includes(id))
        {
            self.obey(request.command);
        }
    }

    /// Starts an [`unpowered`](Self::unpowered) node: loads the node-ID and the settings, and boots.
    ///
    /// On a running node this is a reset node that also loads the node-ID again, and no power cycle:
    /// events not yet polled, an LSS reply and a switch of the bit rate outlast it.
    pub fn power_on(&mut self) {
        let census = || Census::of(self.dictionary.entries(), 0, D::OPTIONS);
        self.servers.grow(|| census().servers);
        self.consumers.grow(|| census().consumers);
        self.rpdos.grow(|| census().rpdos);
        self.tpdos.grow(|| census().tpdos);
        self.synced.grow(|| census().tpdo_words);
        self.guarding.grow(|| census().guarding);
        self.heartbeat.grow(|| census().heartbeat);
        self.sync.grow(|| census().sync);
        self.errors.grow(|| census().emcy);
        self.assign_indices();
        self.load_identification();
        self.reset(0xFFFF, 0);
    }

    pub(super) fn boot_up(&mut self) -> Option<()> {
        if D::OPTIONS.self_start && self.state == PRE_OPERATIONAL {
            self.enter(OPERATIONAL);
        }
        let [code] = Heartbeat::BOOT_UP.encode();
        self.emit_state(code)
    }

    #[inline(never)]
    pub(super) fn emit_state(&mut self, code: u8) -> Option<()> {
        self.emit(
            Route::predefined(Route::HEARTBEAT, self.id?.get()),
            1,
            code.into(),
        )
    }

    fn enter(&mut self, state: u8) {
        if core::mem::replace(&mut self.state, state) == state {
            return;
        }
        self.agenda.news |= news::STATE;
        if !self.communicates() {
            self.drop_transfers();
            self.pause_sync();
        }
        self.restart_pdos();
        self.resume_emcy(false);
    }

    /// Gives the objects up to `last` their power-on values, and boots.
    fn reset(&mut self, last: u16, event: u8) {
        self.enter(INITIALISING);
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
            self.dictionary.maintain(
                object.index(),
                object.sub(),
                self.pending_id.map_or(0xFF, NodeId::get).into(),
            );
        }

        self.agenda.work &= work::LSS | work::SILENCE;
        self.agenda.news |= event | news::IDENTIFIERS;
        each(&mut self.guarding, |guarding| *guarding = Guarding::ZERO);
        self.consumers
            .iter_mut()
            .for_each(|consumer| *consumer = Consumer::ZERO);
        self.forget_errors();
        self.reset_lss();
        if self.id.is_some() {
            // Frames that arrive before the boot-up message has left are served after it.
            self.enter(PRE_OPERATIONAL);
            self.configure(Written::ALL);
            self.agenda.add(work::BOOT_UP);
        }
    }

    /// Tells each PDO and additional server which object holds its parameters.
    fn assign_indices(&mut self) {
        let (mut server, mut rpdo, mut tpdo): (usize, usize, usize) = (1, 0, 0);
        let has_more_servers: bool = self.servers.len() > 1;
        for entry in self
            .dictionary
            .entries()
            .iter()
            .filter(|entry| entry.address().sub() == 1)
        {
            let index: u16 = entry.address().index();
            match (
                index,
                self.servers.get_mut(server),
                self.rpdos.get_mut(rpdo),
                self.tpdos.get_mut(tpdo),
            ) {
                (0x1201..=0x127F, Some(next), ..) if has_more_servers => {
                    (next.index, server) = (index, server + 1)
                }
                (0x1400..=0x15FF, _, Some(next), _) => (next.index, rpdo) = (index, rpdo + 1),
                (0x1800..=0x19FF, .., Some(next)) => (next.index, tpdo) = (index, tpdo + 1),
                _ => {}
            }
        }
    }
}
