//! Each service by itself, with a context and no node. It is number 5, and Operational.
#![allow(clippy::unwrap_used)]

extern crate std;

mod broadcast;
mod error_control;
mod pdo;
mod requests;

use core::time::Duration;
use std::{
    string::{String, ToString},
    vec::Vec,
};

use canopen_od::{Dictionary, ObjectDictionary};
use canopen_proto::{Frame, NodeId, lss::Identity, nmt::State};

use super::{
    Communication, Device, Event, Pdo,
    context::Context,
    event::News,
    memory::Zeroed,
    outlet::Outlet,
    parameters::{Changed, Parameters},
    service::{Action, Service},
};
use crate::{
    Instant, memory,
    schedule::{Scope, Sink, Uptake},
    standard_objects,
};

standard_objects! {
    struct Standard = Communication::new(0, Identity::new(1, 2, 3, 4))
        .heartbeat(Duration::ZERO)
        .heartbeat_consumers(1)
        .guarding()
        .emcy()
        .emcy_consumers(1)
        .sync()
        .time()
        .rpdos(&[Pdo::new(&[Objects::VALUE.mapping()])])
        .tpdos(&[Pdo::new(&[Objects::VALUE.mapping()]); 2]);
}

#[derive(ObjectDictionary)]
struct Objects {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "rw", pdo, default = 42)]
    value: u8,
}

impl Device for Objects {
    type Memory = memory!(Objects);
}

struct Alone<S> {
    service: S,
    cx: Context<Objects>,
}

/// A driver with room for so many frames.
struct Mailboxes(usize, Vec<String>);

impl Sink for Mailboxes {
    fn take(&mut self, frame: &Frame) -> Uptake {
        if self.1.len() == self.0 {
            return Uptake::Refused;
        }
        self.1.push(frame.to_string());
        Uptake::Taken
    }
}

impl<S: Service<Objects> + Zeroed> Alone<S> {
    fn with(settings: &[(u16, u8, u32)]) -> Self {
        let (mut service, mut cx) = (S::ZERO, Context::new(Objects::default()));
        (cx.id, cx.state) = (NodeId::new(5), State::Operational);
        for &entry in <Objects as canopen_od::StaticDictionary>::ENTRIES {
            cx.dictionary.reset(entry, cx.id);
        }
        for &(index, sub, value) in settings {
            cx.dictionary.maintain(index, sub, value);
        }
        service.prepare(&cx, 0);
        service.reset(&mut cx);
        service.configure(&mut cx, Changed::ALL);
        cx.news = News::empty();
        Self { service, cx }
    }

    fn receive(&mut self, text: &str) -> Option<Action> {
        self.service.receive(&mut self.cx, &text.parse().unwrap())
    }

    fn enter(&mut self, state: State) {
        self.cx.state = state;
        self.service.enter(&mut self.cx);
    }

    fn at(&mut self, millis: u64) -> Option<Action> {
        self.cx.clock.now = Instant::from_millis(millis);
        self.service.run_timers(&mut self.cx)
    }

    /// What a driver with `room` gets, between spaces.
    fn sent(&mut self, room: usize) -> String {
        let mut mailboxes = Mailboxes(room, Vec::new());
        let mut outlet = Outlet::new(&mut mailboxes);
        while outlet.is_open()
            && let Some(job) = self.cx.agenda.next::<Objects>(Scope::All)
        {
            let turn = self.service.send(&mut self.cx, job, &mut outlet);
            self.cx.agenda.end_turn(job, turn);
        }
        mailboxes.1.join(" ")
    }

    /// Only as the node asks: once for each time that news was posted.
    fn events(&mut self) -> Vec<Event> {
        let mut events = Vec::new();
        while !core::mem::replace(&mut self.cx.news, News::empty()).is_empty() {
            events.extend(self.service.poll_event(&mut self.cx));
        }
        events
    }
}
