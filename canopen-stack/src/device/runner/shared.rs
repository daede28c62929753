//! What a runner shares with the application's tasks.

use core::{
    cell::{Cell, RefCell},
    fmt,
    task::{Context, Poll, Waker},
};

use super::{Client, Driver, Handle, Runner, Timer, events::Events};
use crate::device::{
    Device, Node, Station,
    storage::{NoStorage, Storage},
};

/// A node for the tasks of one executor. Keep it in `main`'s future, or in a `static` cell if
/// spawned tasks are to use it.
pub struct Shared<D: Device, S = NoStorage> {
    /// Never borrowed across an await.
    pub(super) core: RefCell<Core<D, S>>,
    /// Whether the application has changed anything since the last poll.
    pub(super) is_changed: Cell<bool>,
    pub(super) runner: Cell<Option<Waker>>,
    pub(super) tasks: Sleepers,
}

pub(super) struct Core<D: Device, S> {
    pub station: Station<D, S>,
    pub events: Events<D>,
}

impl<D: Device, S: Storage> Shared<D, S> {
    /// Takes a node. Power on one that is [unpowered](Node::unpowered) before the split.
    #[inline(always)]
    pub const fn new(node: Node<D, S>) -> Self {
        Self {
            core: RefCell::new(Core {
                station: Station::new(node),
                events: Events::new(),
            }),
            is_changed: Cell::new(false),
            runner: Cell::new(None),
            tasks: Sleepers::new(),
        }
    }

    /// The node, until the split.
    pub fn node_mut(&mut self) -> &mut Node<D, S> {
        self.core.get_mut().station.node_mut()
    }

    /// The runner, which must be [run](Runner::run), the application's handle, and the client.
    #[allow(
        clippy::type_complexity,
        reason = "the three parts are clearest by name"
    )]
    pub fn split<C: Driver, T: Timer>(
        &mut self,
        driver: C,
        timer: T,
    ) -> (Runner<'_, D, S, C, T>, Handle<'_, D, S>, Client<'_, D, S>) {
        (Runner::new(self, driver, timer), Handle(self), Client(self))
    }

    /// Lends the station for a change, which the runner then looks at.
    pub(super) fn change<R>(&self, change: impl FnOnce(&mut Station<D, S>) -> R) -> Option<R> {
        let outcome = change(&mut self.core.try_borrow_mut().ok()?.station);
        self.is_changed.set(true);
        if let Some(runner) = self.runner.take() {
            runner.wake();
        }
        Some(outcome)
    }

    /// Asks `find`. If that has nothing, the task is woken after the next poll in which anything happens.
    pub(super) fn poll<R>(
        &self,
        context: &Context<'_>,
        find: impl FnOnce(&mut Core<D, S>) -> Option<R>,
    ) -> Poll<R> {
        let found = (self.core.try_borrow_mut().ok()).and_then(|mut core| find(&mut core));
        if found.is_none() {
            self.tasks.add(context);
        }
        found.map_or(Poll::Pending, Poll::Ready)
    }
}

impl<D: Device, S> fmt::Debug for Shared<D, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shared").finish_non_exhaustive()
    }
}

/// The wakers of up to eight tasks. With more, they wake each other in turn.
pub(super) struct Sleepers([Cell<Option<Waker>>; 8]);

impl Sleepers {
    const fn new() -> Self {
        Self([const { Cell::new(None) }; 8])
    }

    pub fn add(&self, context: &Context<'_>) {
        for place in &self.0 {
            let waker = place.take().unwrap_or_else(|| context.waker().clone());
            let is_ours = waker.will_wake(context.waker());
            place.set(Some(waker));
            if is_ours {
                return;
            }
        }
        self.wake();
        if let Some(place) = self.0.first() {
            place.set(Some(context.waker().clone()));
        }
    }

    pub fn wake(&self) {
        self.0.iter().filter_map(Cell::take).for_each(Waker::wake);
    }
}
