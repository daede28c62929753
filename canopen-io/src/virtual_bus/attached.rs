//! The handle to an endpoint on the virtual bus.

use core::{
    cell::{Ref, RefCell, RefMut},
    fmt,
    time::Duration,
};
use std::rc::Rc;

use super::{VirtualBus, station::Station};

/// An endpoint on a [`VirtualBus`], reachable by its own type. It stays on the bus when this handle
/// is dropped.
///
/// Let go of a borrow before the bus runs or a port is used: both panic otherwise.
pub struct Attached<E> {
    pub(super) bus: VirtualBus,
    pub(super) index: usize,
    pub(super) endpoint: Rc<RefCell<E>>,
}

impl<E: 'static> Attached<E> {
    /// The endpoint, to inspect.
    pub fn borrow(&self) -> Ref<'_, E> {
        self.endpoint.borrow()
    }

    /// The endpoint, to change. It is polled when the bus next runs.
    pub fn borrow_mut(&self) -> RefMut<'_, E> {
        self.bus.medium().wake(self.index);
        self.endpoint.borrow_mut()
    }

    /// Cuts the power: a frame that waits in the controller is lost, and nothing more is sent or
    /// received until [`replace`](Self::replace).
    pub fn power_off(&self) {
        self.set_power(false);
    }

    /// Powers up `endpoint` in place of the present one, which is returned. With a new one of the
    /// same kind, this is a power cycle.
    pub fn replace(&self, endpoint: E) -> E {
        self.set_power(true);
        self.endpoint.replace(endpoint)
    }

    /// Says how the endpoint restarts, which makes it subject to
    /// [`Faults::power_cycle`](super::Faults::power_cycle). `restart` must not use the bus.
    pub fn on_power_cycle(&self, mut restart: impl FnMut(&mut E) + 'static) {
        let endpoint: Rc<RefCell<E>> = Rc::clone(&self.endpoint);
        self.bus.medium().stations[self.index].restart =
            Some(Box::new(move || restart(&mut endpoint.borrow_mut())));
    }

    /// Takes the endpoint off the bus for `recovery`, with its state intact.
    pub fn bus_off(&self, recovery: Duration) {
        self.bus.medium().bus_off(self.index, recovery);
    }

    /// Takes the endpoint off the bus for good, and returns it.
    pub fn detach(self) -> E {
        self.power_off();
        let mut medium = self.bus.medium();
        let station: &mut Station = &mut medium.stations[self.index];
        (station.endpoint, station.restart, station.in_use) = (None, None, false);
        Rc::into_inner(self.endpoint)
            .expect("only the station shared the endpoint")
            .into_inner()
    }

    fn set_power(&self, powered: bool) {
        let mut medium = self.bus.medium();
        medium.stations[self.index].powered = powered;
        medium.reset(self.index);
    }
}

impl<E: fmt::Debug> fmt::Debug for Attached<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Attached").field(&self.endpoint).finish()
    }
}
