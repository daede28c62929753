//! What the handles of a network share with the loop that owns its bus.
//!
//! The loop has the one client with a transport and a manager. Every other client has a [`Link`]
//! and a deputy, and asks the loop for its turns. No I/O happens under the lock.

mod channels;
mod image;
mod jobs;
mod link;
mod pace;
mod patience;
mod runner;
mod switchboard;
mod thread;

use std::{
    future::poll_fn,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    task::{Poll, Waker},
};

use canopen_io::{HostClock, bus::BusError};
use canopen_proto::{NodeId, emcy::Emcy};
use canopen_stack::{
    Instant,
    client::AsyncClient,
    manager::{Manager, Supervision},
};

use crate::{
    Event, NetworkOptions, NodePlan, Subscription,
    lock::{Locked, lock, wake},
    subscription::{CAPACITY, Topic},
};
use image::Image;
pub(crate) use image::{Mapped, Output};
pub use link::Link;
pub(crate) use patience::WaitLimit;
pub(crate) use runner::{Foreign, run};
pub(crate) use switchboard::LineId;
use switchboard::Switchboard;
pub(crate) use thread::spawn;

#[derive(Debug, Default)]
pub(crate) struct Topics {
    pub events: Topic<Event>,
    pub emergencies: Topic<(NodeId, Emcy)>,
    pub ticks: Topic<u64>,
}

#[derive(Debug)]
pub(crate) struct State {
    /// Why requests fail at present. Before the first connection, they wait.
    pub outage: Option<BusError>,
    has_connected: bool,
    pub is_closing: bool,
    /// The bus's, if it is known.
    pub bit_rate: Option<canopen_proto::lss::BitRate>,
    /// How the closing went, once the loop has ended.
    pub ending: Option<Result<(), BusError>>,
    /// A deputy that is kept up to date, from which new ones are made.
    pub mirror: Box<Manager>,
    switchboard: Switchboard,
    pub image: Image,
    pub topics: Topics,
    pub first_events: Option<Subscription<Event>>,
    /// Whether the loop has something to do that it has not looked at.
    has_work: bool,
    runner: Option<Waker>,
    /// Those who wait for the connection, a node's readiness or the end.
    watchers: Vec<Waker>,
}

impl State {
    pub const fn is_connected(&self) -> bool {
        self.has_connected && self.outage.is_none()
    }

    /// How a node is supervised, and which client asked for that.
    pub fn supervision(&self, node: NodeId) -> Option<(LineId, Supervision)> {
        self.switchboard.supervised.get(&node).copied()
    }

    fn wake_runner(&mut self) {
        self.has_work = true;
        self.runner.take().into_iter().for_each(wake);
    }

    fn wake_watchers(&mut self) {
        self.watchers.drain(..).for_each(wake);
    }

    fn publish(&mut self, now: Instant, event: Event) {
        self.topics.events.publish(now, event);
        self.wake_watchers();
    }

    /// Fails what is under way, and forgets all that was to be sent.
    fn disconnect(&mut self, cause: &BusError) {
        self.outage = Some(cause.clone());
        self.switchboard.fail_all(cause);
        self.image.forget_all();
        self.wake_watchers();
    }

    fn end_subscriptions(&mut self) {
        self.topics = Topics::default();
        self.image.end_subscriptions();
    }
}

#[derive(Debug)]
pub(crate) struct Hub {
    pub options: NetworkOptions,
    /// `None` on a transport with a clock of its own, whose reading the loop keeps in `micros`.
    clock: Option<HostClock>,
    micros: AtomicU64,
    /// How often the bus has come back. It changes under the lock.
    returns: AtomicU64,
    state: Mutex<State>,
}

impl Hub {
    pub fn new(options: NetworkOptions, clock: Option<HostClock>) -> Self {
        let mut topics = Topics::default();
        let state = State {
            outage: None,
            has_connected: false,
            is_closing: false,
            bit_rate: None,
            ending: None,
            mirror: Box::new(Manager::new().deputy()),
            switchboard: Switchboard::new(options.sdo.timeout()),
            image: Image::new(&options.nodes),
            first_events: Some(topics.events.subscribe(CAPACITY)),
            topics,
            has_work: false,
            runner: None,
            watchers: Vec::new(),
        };
        Self {
            options,
            clock,
            micros: AtomicU64::new(0),
            returns: AtomicU64::new(0),
            state: Mutex::new(state),
        }
    }

    pub fn lock(&self) -> Locked<'_, State> {
        lock(&self.state)
    }

    pub fn now(&self) -> Instant {
        (self.clock).map_or_else(
            || Instant::from_micros(self.micros.load(Relaxed)),
            |clock| clock.now(),
        )
    }

    pub fn plan(&self, node: NodeId) -> Option<&NodePlan> {
        self.options
            .nodes
            .iter()
            .find(|plan| plan.description.node == node)
    }

    /// Changes the state, and has the loop look at it.
    pub fn change<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let mut state = self.lock();
        state.wake_runner();
        change(&mut state)
    }

    /// Adds a subscription, which ends at once if the network has.
    pub fn subscribe<R>(&self, add: impl FnOnce(&mut State) -> R) -> R {
        let mut state = self.lock();
        let subscription = add(&mut state);
        if state.ending.is_some() {
            state.end_subscriptions();
        }
        subscription
    }

    /// Waits for something that wakes the watchers.
    pub async fn wait_for<R>(&self, mut find: impl FnMut(&State) -> Option<R>) -> R {
        poll_fn(|context| {
            let mut state = self.lock();
            let found = find(&state);
            if found.is_none()
                && !state
                    .watchers
                    .iter()
                    .any(|known| known.will_wake(context.waker()))
            {
                state.watchers.push(context.waker().clone());
            }
            found.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    /// Waits for the outcome of the first attempt to connect.
    pub async fn opened(&self) -> Result<(), BusError> {
        self.wait_for(|state| match state.has_connected {
            true => Some(Ok(())),
            false => state.outage.clone().map(Err),
        })
        .await
    }

    pub fn link(self: &Arc<Self>) -> (Link, Manager) {
        let mut state = self.lock();
        (
            Link::new(Arc::clone(self), state.switchboard.add()),
            state.mirror.deputy(),
        )
    }

    pub fn client(self: &Arc<Self>) -> Box<AsyncClient<Link>> {
        let (link, deputy) = self.link();
        let mut client = Box::new(AsyncClient::with_manager(link, deputy));
        client.set_options(self.options.sdo);
        client
    }
}
