//! The blocking client, which runs the async one's procedures on the calling thread.

use canopen_proto::{Address, NodeId};
use canopen_stack::{
    Transport, blocking_twins,
    client::{Blocking, Client},
    manager::{AnyManager, Manager},
};

use super::{AnalogueEvents, AsyncModule, Edges, Inventory};
use crate::{Error, Kind};

/// Any maker's CiA 401 module. Each method is that of [`AsyncModule`], and blocks.
#[derive(Debug)]
pub struct Module<'c, T, M = Manager> {
    client: &'c mut Client<T, M>,
    inventory: Inventory,
}

impl<'c, T: Transport, M: AnyManager> Module<'c, T, M> {
    /// Finds out what `node` has, by reading alone. See [`AsyncModule::identify`].
    pub fn identify(client: &'c mut Client<T, M>, node: NodeId) -> Result<Self, Error<T::Error>> {
        let inventory = client.run(async |client| {
            let found = AsyncModule::identify(client, node).await;
            found.map(|module| module.inventory)
        })?;
        Ok(Self { client, inventory })
    }

    /// The node-ID.
    pub const fn node_id(&self) -> NodeId {
        self.inventory.node
    }

    /// How many lines or channels it has. Lines come in whole groups, not all of which need be wired.
    pub fn count(&self, kind: Kind) -> u16 {
        self.inventory.count(kind)
    }

    /// The entry that holds a line or channel, and a line's bit in it: for PDOs.
    pub fn locate(&self, kind: Kind, number: u16) -> Option<(Address, u8)> {
        self.inventory.locate(kind, number)
    }

    /// The client, for SYNC, supervision and events.
    pub const fn client(&mut self) -> &mut Client<T, M> {
        self.client
    }

    fn run<R>(
        &mut self,
        procedure: impl AsyncFnOnce(&mut AsyncModule<'_, Blocking<T>, M>) -> R,
    ) -> R {
        let inventory = self.inventory;
        (self.client).run(async |client| procedure(&mut AsyncModule { client, inventory }).await)
    }

    blocking_twins! {
        impl AsyncModule, Error<T::Error>;

        /// Gives `each` every entry of a kind and its value.
        fn read_all(kind: Kind, each: impl FnMut(Address, i64)) -> ();

        /// Whether an input is on.
        fn digital_input(line: u16) -> bool;
        /// Whether an output is set.
        fn digital_output(line: u16) -> bool;
        /// Sets an output.
        fn set_digital_output(line: u16, is_on: bool) -> ();
        /// Sets whether an input is inverted.
        fn set_input_inverted(line: u16, is_inverted: bool) -> ();
        /// Sets whether an output is inverted.
        fn set_output_inverted(line: u16, is_inverted: bool) -> ();
        /// Sets which changes of an input send its TPDO.
        fn set_digital_events(line: u16, edges: Edges) -> ();
        /// Sets what an output becomes on an error.
        fn set_digital_error_value(line: u16, value: Option<bool>) -> ();

        /// The value of an input.
        fn analogue_input(channel: u16) -> i32;
        /// The value of an output.
        fn analogue_output(channel: u16) -> i32;
        /// Sets an output.
        fn set_analogue_output(channel: u16, value: i32) -> ();
        /// Sets when an input sends its TPDO.
        fn set_analogue_events(channel: u16, events: AnalogueEvents) -> ();
        /// Sets what an output becomes on an error.
        fn set_analogue_error_value(channel: u16, value: Option<i32>) -> ();
    }
}
