//! The NMT state machine's transitions, with power-on and the two resets.

use core::mem::{discriminant, replace};

use canopen_proto::{
    NodeId,
    nmt::{Command, State},
};

use super::{
    Device,
    emcy_producer::Faults,
    event::News,
    memory::{Count, Counts, may_stop},
    nmt_startup::starts_itself,
    parameters::{Changed, Parameters},
    router::Router,
    storage::Storage,
    store::Scope,
};

const LAST_COMMUNICATION_INDEX: u16 = 0x1FFF;
/// How often the node-ID and the settings are loaded until both come from one image.
const PAIRING_ATTEMPTS: u8 = 3;

impl<D: Device, S: Storage> Router<D, S> {
    pub fn power_on(&mut self) {
        self.services.prepare(&self.cx);
        self.identify_and_reset();
    }

    /// The node-ID is loaded before the settings, and a read that fails can give each another image.
    fn identify_and_reset(&mut self) {
        for _ in 0..PAIRING_ATTEMPTS {
            self.load(Scope::IDENTIFICATION);
            let of_node_id = self.store.loaded;
            self.reset(0xFFFF);
            let store = &self.store;
            if !store.storage.is_present() || store.loaded.is_none() || store.loaded == of_node_id {
                return;
            }
        }
        self.cx.news |= News::SETTINGS_UNREADABLE;
    }

    pub fn obey(&mut self, command: Command) {
        match command {
            Command::ResetNode => {
                self.cx.news |= News::RESET_NODE;
                // A node-ID that is an object goes back to its saved value like any other.
                if D::OPTIONS.node_id_object.is_some() {
                    self.identify_and_reset();
                } else {
                    self.reset(0xFFFF);
                }
            }
            Command::ResetCommunication => {
                self.cx.news |= News::RESET_COMMUNICATION;
                self.reset(LAST_COMMUNICATION_INDEX);
            }
            _ if self.cx.id.is_none() => {}
            Command::Start => self.enter(State::Operational),
            Command::Stop => self.enter(State::Stopped),
            _ => self.enter(State::PreOperational),
        }
    }

    /// Changes state as sub-index `class` of 1029h says.
    pub fn apply_error_behaviour(&mut self, class: u8) {
        let behaviour = if may_stop::<D>() {
            self.cx.dictionary.setting(0x1029, class)
        } else {
            0
        };
        match behaviour {
            0 if self.cx.is_operational() => self.enter(State::PreOperational),
            2 if self.cx.communicates() => {
                self.enter(State::Stopped);
                if let Some(producer) = self.services.emcy_producer.0.first_mut() {
                    producer.report_while_stopping(&mut self.cx);
                }
            }
            _ => {}
        }
    }

    /// Times count from the boot-up message, which may leave long after the node was made.
    #[inline]
    pub fn finish_boot(&mut self) {
        self.configure(Changed::ALL);
        if starts_itself(&self.cx.dictionary) && matches!(self.cx.state, State::PreOperational) {
            self.enter(State::Operational);
        }
    }

    fn enter(&mut self, state: State) {
        if discriminant(&replace(&mut self.cx.state, state)) != discriminant(&state) {
            trace!(debug, "now {}", state);
            self.cx.news |= News::STATE;
            self.services.enter(&mut self.cx);
            self.report_faults();
        }
    }

    fn load(&mut self, scope: Scope) {
        if let Some(buffer) = self.services.sdo.buffer() {
            self.store.load(&mut self.cx, scope, buffer);
        }
    }

    /// Gives the objects up to `last` their power-on values, and boots.
    fn reset(&mut self, last: u16) {
        self.enter(State::Initialising);
        let new_id = self.cx.dictionary.node_id(self.cx.pending_id);
        let old_id = replace(&mut self.cx.id, new_id);
        self.load(Scope {
            first: 0x1000,
            last,
        });
        if <<D::Memory as Counts>::NodeRelative as Count>::MAY_HAVE && old_id != new_id {
            follow_node_id(&mut self.cx.dictionary, last, old_id, new_id);
        }
        if let Some(object) = D::OPTIONS.node_id_object {
            let number = self.cx.pending_id.map_or(0xFF, NodeId::get);
            (self.cx.dictionary).maintain(object.index(), object.sub(), number.into());
        }
        self.note_load(last, old_id.is_some() && old_id != new_id);
        self.cx.agenda.reset();
        self.cx.news |= News::IDENTIFIERS;
        self.faults = Faults::empty();
        self.services.reset(&mut self.cx);
        if new_id.is_some() {
            // Frames that arrive before the boot-up message has left are served after it.
            self.enter(State::PreOperational);
        }
        self.configure(Changed::ALL);
    }
}

/// Moves the values above `last` that were derived from the node-ID: a default, or as in a save, a
/// value whose low seven bits are the node-ID.
fn follow_node_id(
    dictionary: &mut impl Device,
    last: u16,
    old: Option<NodeId>,
    new: Option<NodeId>,
) {
    let number = |id: Option<NodeId>| u64::from(id.map_or(0, NodeId::get));
    let mut position = 0;
    while let Some(&entry) = dictionary.entries().get(position) {
        position += 1;
        if entry.address().index() > last
            && entry.is_node_relative()
            && let Ok(value) = dictionary.get(entry)
        {
            dictionary.reset(entry, old);
            let is_default = dictionary.get(entry) == Ok(value);
            dictionary.reset(entry, new);
            if !is_default {
                let is_derived = value & 0x7F == number(old);
                let _ = dictionary.put(
                    entry,
                    if is_derived {
                        value & !0x7F | number(new)
                    } else {
                        value
                    },
                );
            }
        }
    }
}
