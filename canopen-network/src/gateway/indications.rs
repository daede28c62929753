//! The lines that tell a client what nodes do, if it has asked for them.

use std::{collections::BTreeMap, sync::Arc};

use canopen_proto::{NodeId, nmt::State};
use canopen_stack::manager::{self, Supervision};

use super::request::NET;
use crate::{Event, Network, Subscription, subscription::CAPACITY};

#[derive(Debug)]
pub struct Indications {
    events: Subscription<Event>,
    /// Whether every node's boot-up and emergencies are told.
    pub is_on: bool,
    pub supervised: BTreeMap<NodeId, Arc<Supervision>>,
}

impl Indications {
    pub fn new(network: &Network) -> Self {
        Self {
            // The events since the opening are the program's.
            events: (network.hub()).subscribe(|state| state.topics.events.subscribe(CAPACITY)),
            is_on: false,
            supervised: BTreeMap::new(),
        }
    }

    pub fn are_wanted(&self) -> bool {
        self.is_on || !self.supervised.is_empty()
    }

    pub fn report(&mut self, lines: &mut String) {
        for _ in 0..CAPACITY {
            let Some(update) = self.events.try_next() else {
                return;
            };
            if update.missed > 0 && self.are_wanted() {
                *lines += &format!("# events missed: {}\r\n", update.missed);
            }
            if let Event::Node(event) = update.value
                && let Some((node, text)) = self.describe(event)
            {
                *lines += &format!("{NET} {node} {text}\r\n");
            }
        }
    }

    fn describe(&self, event: manager::Event) -> Option<(NodeId, String)> {
        use manager::Event::{Booted, Emergency, Lost, Rebooted, Seen, StateChanged};
        let is_guarded = |node| {
            Some(matches!(
                **self.supervised.get(&node)?,
                Supervision::Guarding { .. }
            ))
        };
        let (node, text) = match event {
            Emergency { node, emcy } if self.is_on => {
                let [low, high, register, data @ ..] = emcy.encode();
                let data = data.map(|byte| byte.to_string()).join(" ");
                return Some((
                    node,
                    format!("EMCY {high:02X}{low:02X} {register:02X} {data}"),
                ));
            }
            Booted { node } | Rebooted { node } if self.is_on => (node, "BOOT_UP"),
            Lost { node } if is_guarded(node)? => (node, "ERROR 200 (Lost guarding message)"),
            Lost { node } => (node, "ERROR 203 (Heartbeat lost)"),
            Seen { node, .. } if !is_guarded(node)? => (node, "ERROR 202 (Heartbeat started)"),
            StateChanged { node, state } if self.supervised.contains_key(&node) => match state {
                State::Stopped => (node, "ERRORx STOP"),
                State::Operational => (node, "ERRORx OPER"),
                State::PreOperational => (node, "ERRORx PREO"),
                _ => return None,
            },
            _ => return None,
        };
        Some((node, text.into()))
    }
}
