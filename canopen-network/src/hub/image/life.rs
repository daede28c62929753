//! How far each node is from running: its boot-up, its start, and what ends them.

use std::time::Duration;

use canopen_proto::{
    Frame, NodeId, Service,
    nmt::{self, Command, State, Target},
};
use canopen_stack::{Instant, manager};

use super::{Image, Layout};
use crate::Event;

/// The heartbeats that may deny a start before that is reported. The command is repeated after
/// every second one, as the first may have crossed it.
const DENIALS: u8 = 6;
/// The longest that a node may take from a reset command to its boot-up message.
const BOOT_TIME: Duration = Duration::from_secs(10);

/// Whether a node owes the boot-up message of a reset command.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(super) enum Reset {
    #[default]
    None,
    DueBy(Instant),
    /// The command or the message was lost, and nothing tells which.
    Overdue,
}

/// How far a node is from taking outputs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(super) enum Stage {
    /// It is not planned, and not known to be lost.
    #[default]
    Free,
    /// It is planned, and its mappings are about to change.
    Booting,
    Configured,
    /// It was sent the start command, which its heartbeat is yet to confirm.
    Starting {
        denials: u8,
    },
    /// It did not follow that command or was given another, and is left to the user.
    Unstarted,
    Started,
    /// It is not planned, and lost.
    Lost,
}

impl Image {
    /// Forgets a node's layouts and outputs, as it has rebooted or may have.
    fn forget(&mut self, id: NodeId, is_lost: bool) {
        self.version += 1;
        self.has_unknown = true;
        self.forget_outputs(id);
        if let Some(node) = self.nodes.get_mut(&id) {
            node.layouts
                .values_mut()
                .for_each(|layout| *layout = Layout::Unknown(self.version));
            (node.is_halted, node.reset) = (false, Reset::None);
            node.read_from = Instant::ZERO;
            node.stage = match (node.is_planned, is_lost) {
                (true, _) => Stage::Booting,
                (false, true) => Stage::Lost,
                (false, false) => Stage::Free,
            };
        }
    }

    fn forget_outputs(&mut self, id: NodeId) {
        self.waiting.retain(|&(node, _)| node != id);
        self.leaving.retain(|&(node, _)| node != id);
        self.nodes.entry(id).and_modify(|node| node.outputs.clear());
    }

    pub fn forget_all(&mut self) {
        for id in self.nodes.keys().copied().collect::<Vec<_>>() {
            self.forget(id, false);
        }
        self.nodes
            .values_mut()
            .for_each(|node| node.is_being_read = false);
    }

    /// Follows a node's loss, return, reboot or change of state.
    pub fn follow(&mut self, event: &manager::Event) {
        use manager::Event::{Booted, Lost, Rebooted, Seen, StateChanged};
        match *event {
            Booted { node } | Rebooted { node } => self.forget(node, false),
            Lost { node } => self.forget(node, true),
            StateChanged { node, state } => {
                let is_halted = state != State::Operational;
                self.nodes.entry(node).or_default().is_halted = is_halted;
                if is_halted {
                    self.forget_outputs(node);
                }
            }
            Seen { node, .. }
                if (self.nodes.get(&node)).is_some_and(|it| it.stage == Stage::Lost) =>
            {
                self.forget(node, false)
            }
            _ => {}
        }
    }

    pub fn configured(&mut self, node: NodeId) {
        self.nodes.entry(node).or_default().stage = Stage::Configured;
        self.has_unknown = true;
    }

    /// Notes that the boot-up has sent the start command. Without a heartbeat, that has to do.
    pub fn told_to_start(&mut self, id: NodeId, has_heartbeat: bool) -> Option<Event> {
        // In any other stage it has rebooted since.
        let node = (self.nodes.get_mut(&id)).filter(|it| it.stage == Stage::Configured)?;
        // The boot-up halted it, and supervises it anew: no change of state will tell its start.
        node.is_halted = false;
        node.stage = match has_heartbeat {
            true => Stage::Starting { denials: 0 },
            false => Stage::Started,
        };
        (!has_heartbeat).then_some(Event::Started(id))
    }

    /// Follows an NMT command that any client or another manager has sent.
    pub fn commanded(&mut self, request: nmt::Request, now: Instant) {
        if let Target::Node(id) = request.target {
            self.nodes.entry(id).or_default();
        }
        let is_reset = matches!(
            request.command,
            Command::ResetNode | Command::ResetCommunication
        );
        for (&id, node) in &mut self.nodes {
            if !request.target.includes(id) {
                continue;
            }
            // The boot-up's own reset needs no boot-up message.
            if is_reset && node.stage != Stage::Booting {
                node.reset = Reset::DueBy(now + BOOT_TIME);
                self.first_boot_up.get_or_insert(now + BOOT_TIME);
            }
            if request.command != Command::Start && matches!(node.stage, Stage::Starting { .. }) {
                node.stage = Stage::Unstarted;
                self.leaving.retain(|&(node, _)| node != id);
            }
        }
    }

    /// When to call [`expire_resets`](Self::expire_resets).
    pub const fn reset_deadline(&self) -> Option<Instant> {
        self.first_boot_up
    }

    /// Gives up the boot-up messages that are late.
    pub fn expire_resets(&mut self, now: Instant) {
        let pending = self.nodes.values_mut().filter_map(|node| match node.reset {
            Reset::DueBy(time) if time <= now => {
                node.reset = Reset::Overdue;
                None
            }
            Reset::DueBy(time) => Some(time),
            Reset::None | Reset::Overdue => None,
        });
        self.first_boot_up = pending.min();
    }

    pub fn has_missed_boot_up(&self, node: NodeId) -> bool {
        (self.nodes.get(&node)).is_some_and(|it| it.reset == Reset::Overdue)
    }

    /// Follows the heartbeat of a node whose start is not confirmed.
    pub fn heartbeat(&mut self, id: NodeId, state: State) -> Option<Event> {
        let node = self.nodes.get_mut(&id)?;
        match node.stage {
            Stage::Starting { .. } | Stage::Unstarted if state == State::Operational => {
                node.stage = Stage::Started;
                Some(Event::Started(id))
            }
            Stage::Starting { denials } if denials + 1 == DENIALS => {
                node.stage = Stage::Unstarted;
                Some(Event::NotStarted(id))
            }
            Stage::Starting { denials } => {
                node.stage = Stage::Starting {
                    denials: denials + 1,
                };
                if denials % 2 == 1 {
                    let start = nmt::Request::new(Command::Start, id).encode();
                    let start = Frame::from_array(Service::Nmt.cob_id(), start);
                    self.leaving.push_back((id, start));
                }
                None
            }
            _ => None,
        }
    }

    pub fn is_ready(&self, node: NodeId) -> bool {
        (self.nodes.get(&node)).is_none_or(|it| {
            matches!(it.stage, Stage::Free | Stage::Started)
                && it.reset == Reset::None
                && it.unknown().is_none()
        })
    }
}
