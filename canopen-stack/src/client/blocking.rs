//! The blocking client, which runs the async client's procedures on the calling thread.

#[cfg(feature = "alloc")]
use alloc::vec::Vec;
use core::{
    ops::RangeInclusive,
    pin::pin,
    task::{Context, Poll, Waker},
    time::Duration,
};

use canopen_od::{
    Key, ObjectValue,
    access::{Readable, Writable},
    standard::ParameterGroup,
};
use canopen_proto::{
    Address, Frame, NodeId,
    lss::{BitRate, Identity, Mode},
    nmt::{Command, Target},
    pdo::{Direction, Mapping, PdoNumber},
    sdo::AbortCode,
    srdo::{Srdo, SrdoNumber},
};

use super::{
    Applied, AsyncClient, Error, FlashError, FlashOptions, Flashed, Integer, Lane, Network,
    NetworkEvent, NodeInfo, Setting,
    shared::{Answer, Channels, Want},
};
use crate::{
    AsyncTransport, Instant, Transport,
    manager::{
        AnyManager, Change, Event, IdentityFilter, LssAnswer, LssCommand, LssTiming, Manager,
        NodeSet, PdoValues, Progress, RemotePdo, SdoError, SdoOptions,
    },
};

/// A [`Transport`] as the procedures of a [`Client`] see it: its futures block instead of yielding.
#[derive(Debug)]
pub struct Blocking<T>(T);

impl<T: Transport> AsyncTransport for Blocking<T> {
    type Error = T::Error;

    fn now(&self) -> Instant {
        self.0.now()
    }

    async fn send(&mut self, frame: &Frame) -> Result<bool, T::Error> {
        self.0.send(frame)
    }

    async fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, T::Error> {
        self.0.receive(deadline)
    }

    #[inline(always)]
    fn is_shared(&self) -> bool {
        self.0.is_shared()
    }

    async fn shared_turn(&mut self, want: Want, deadline: Instant) -> Result<Answer, T::Error> {
        self.0.shared_turn(want, deadline)
    }

    fn shared_change(&mut self, change: Change) -> bool {
        self.0.shared_change(change)
    }

    fn shared_channels(&mut self, open: Channels) {
        self.0.shared_channels(open);
    }

    fn shared_join(&mut self, is_running: bool) {
        self.0.shared_join(is_running);
    }
}

fn block_on<R>(future: impl Future<Output = R>) -> R {
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(result) = future
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()))
        {
            return result;
        }
    }
}

/// Runs a network over a [`Transport`]. Each method is that of [`AsyncClient`], and blocks.
#[derive(Debug)]
pub struct Client<T, M = Manager>(AsyncClient<Blocking<T>, M>);

/// Declares methods that block for the async ones of the same names in `$twin`. The type needs a
/// method `run` that lends its twin to a procedure, as [`Client::run`] does.
#[doc(hidden)]
#[macro_export]
macro_rules! blocking_twins {
    (impl $twin:ident, $error:ty;
     $($(#[$attribute:meta])* fn $name:ident $([$($generics:tt)*])? ($($argument:ident: $type:ty),*) -> $output:ty;)*) => {$(
        $(#[$attribute])*
        #[doc = concat!("\n\nSee [`", stringify!($twin), "::", stringify!($name), "`].")]
        #[inline]
        pub fn $name $(<$($generics)*>)? (&mut self, $($argument: $type),*) -> Result<$output, $error> {
            self.run(async |twin| twin.$name($($argument),*).await)
        }
    )*};
}

impl<T: Transport> Client<T> {
    /// A client with the default [`SdoOptions`] and [`LssTiming`]. It sends nothing by itself.
    pub const fn new(transport: T) -> Self {
        Self::with_manager(transport, Manager::new())
    }
}

impl<T: Transport, M: AnyManager> Client<T, M> {
    /// A client around a [`Manager`] of any capacities. See [`AsyncClient::with_manager`].
    pub const fn with_manager(transport: T, manager: M) -> Self {
        Self(AsyncClient::with_manager(Blocking(transport), manager))
    }

    /// Runs a procedure that was written for the async client.
    ///
    /// It should await only that client: there is no executor, so any other future is polled in a
    /// busy loop.
    pub fn run<R>(
        &mut self,
        procedure: impl AsyncFnOnce(&mut AsyncClient<Blocking<T>, M>) -> R,
    ) -> R {
        block_on(procedure(&mut self.0))
    }

    /// Replaces a node's program. See [`AsyncClient::flash`].
    pub fn flash(
        &mut self,
        node: NodeId,
        image: &[u8],
        options: FlashOptions,
        progress: impl FnMut(Progress),
    ) -> Result<Flashed, FlashError<T::Error>> {
        self.run(async |client| client.flash(node, image, options, progress).await)
    }

    /// The transport.
    pub const fn transport(&self) -> &T {
        &self.0.transport().0
    }

    /// The transport. The client does not see frames that are received through this.
    pub const fn transport_mut(&mut self) -> &mut T {
        &mut self.0.transport_mut().0
    }

    /// Gives the transport back.
    pub fn into_transport(self) -> T {
        self.0.into_transport().0
    }

    /// What the client knows of the network.
    pub const fn manager(&self) -> &M {
        self.0.manager()
    }

    /// The background duties: supervision, SYNC, TIME, and the identifiers to listen to.
    pub const fn manager_mut(&mut self) -> &mut M {
        self.0.manager_mut()
    }

    /// The time on the transport's clock.
    pub fn now(&self) -> Instant {
        self.0.now()
    }

    /// The options of transfers that are given none.
    pub const fn options(&self) -> SdoOptions {
        self.0.options()
    }

    /// Sets the options of transfers that are given none.
    pub const fn set_options(&mut self, options: SdoOptions) {
        self.0.set_options(options);
    }

    /// Sets the wait for an SDO reply, for a requested PDO, and for room in the transmit queue.
    pub const fn set_timeout(&mut self, timeout: Duration) {
        self.0.set_timeout(timeout);
    }

    /// Sets the timeout and gap of LSS.
    pub const fn set_lss_timing(&mut self, timing: LssTiming) {
        self.0.set_lss_timing(timing);
    }

    blocking_twins! {
        impl AsyncClient, Error<T::Error>;

        /// Hands any frame to the transport.
        fn send(frame: Frame) -> ();
        /// Hands the transport all that is due.
        fn flush() -> ();
        /// The next event, or `None` after `timeout`.
        fn next_event(timeout: Duration) -> Option<Event>;
        /// Does the background duties for a while.
        fn sleep(duration: Duration) -> ();
        /// Waits for a frame that `pick` accepts.
        fn wait_for[R](timeout: Duration, pick: impl FnMut(&Frame) -> Option<R>) -> Option<R>;
        /// Sends a frame and waits for its reply.
        fn exchange[R](request: Frame, timeout: Duration, pick: impl FnMut(&Frame) -> Option<R>) -> Option<R>;

        /// Reads the value of a key.
        fn read[V: ObjectValue, A: Readable](node: NodeId, key: Key<V, A>) -> V;
        /// Reads the value of a key, with options for this request.
        fn read_with[V: ObjectValue, A: Readable](node: NodeId, key: Key<V, A>, options: SdoOptions) -> V;
        /// Reads the value of a key that the device may lack.
        fn read_optional[V: ObjectValue, A: Readable](node: NodeId, key: Key<V, A>) -> Option<V>;
        /// Writes the value of a key.
        fn write[V: ObjectValue, A: Writable](node: NodeId, key: Key<V, A>, value: V) -> ();
        /// Writes the value of a key, with options for this request.
        fn write_with[V: ObjectValue, A: Writable](node: NodeId, key: Key<V, A>, value: V, options: SdoOptions) -> ();
        /// Reads an integer of whatever width the device has.
        fn read_integer(node: NodeId, address: Address) -> Integer;
        /// Writes an unsigned integer in the width that the device has.
        fn write_unsigned(node: NodeId, address: Address, value: u64) -> ();
        /// Writes a signed integer in the width that the device has.
        fn write_signed(node: NodeId, address: Address, value: i64) -> ();
        /// Reads an object's bytes into a buffer.
        fn read_bytes['b](node: NodeId, address: Address, buffer: &'b mut [u8]) -> &'b [u8];
        /// Reads an object's bytes.
        #[cfg(feature = "alloc")]
        fn read_vec(node: NodeId, address: Address, options: SdoOptions) -> Vec<u8>;
        /// Writes an object's bytes.
        fn write_bytes(node: NodeId, address: Address, data: &[u8]) -> ();
        /// Writes an object's bytes, with options for this request.
        fn write_bytes_with(node: NodeId, address: Address, data: &[u8], options: SdoOptions) -> ();
        /// Reads an object of any size, piece by piece.
        fn read_stream(node: NodeId, address: Address, options: SdoOptions,
            sink: impl FnMut(&[u8], Progress) -> Result<(), AbortCode>) -> u32;
        /// Writes an object of any size, piece by piece.
        fn write_stream(node: NodeId, address: Address, size: u32, options: SdoOptions,
            source: impl FnMut(u32, &mut [u8]) -> Result<(), AbortCode>) -> ();

        /// Sends an NMT command.
        fn nmt(command: Command, target: impl Into<Target>) -> ();
        /// Resets a node, and waits for its boot-up message.
        fn reset(node: NodeId, timeout: Duration) -> ();
        /// Resets a node's communication, and waits for its boot-up message.
        fn reset_communication(node: NodeId, timeout: Duration) -> ();
        /// Finds which of `nodes` are there, in one timeout.
        fn scan(nodes: NodeSet) -> NodeSet;
        /// Finds which of `nodes` answer twice, as two devices on one node-ID do.
        fn find_duplicates(nodes: NodeSet) -> NodeSet;
        /// The same, with another wait for the second answers.
        #[doc(hidden)]
        fn find_duplicates_within(nodes: NodeSet, wait: Duration) -> NodeSet;
        /// Reads a node's device type, identity and name.
        fn node_info(node: NodeId) -> NodeInfo;

        /// Boots a network and keeps it running.
        fn run_network(network: &mut Network<'_>, timeout: Duration) -> Option<NetworkEvent>;
        /// Writes settings in an order that devices accept.
        fn apply(node: NodeId, settings: &[Setting<'_>], report: impl FnMut(Address, Applied)) -> usize;
        /// Writes an SRDO's parameters and signature, and reads them back.
        fn configure_srdo(node: NodeId, number: SrdoNumber, srdo: &Srdo) -> ();
        /// Declares all of a node's SRDOs valid.
        fn validate_srdos(node: NodeId) -> ();
        /// Has a node store a group of its parameters.
        fn save(node: NodeId, group: ParameterGroup) -> ();
        /// Has a node go back to a group's defaults at its next reset.
        fn restore_defaults(node: NodeId, group: ParameterGroup) -> ();
        /// Reads objects for a backup.
        fn backup(node: NodeId, addresses: impl IntoIterator<Item = Address>, buffer: &mut [u8],
            each: impl FnMut(Address, Result<&[u8], SdoError>)) -> ();
        /// Runs two procedures at once.
        fn join[A, B](first: impl AsyncFnOnce(&mut AsyncClient<Lane<'_>, M>) -> A,
            second: impl AsyncFnOnce(&mut AsyncClient<Lane<'_>, M>) -> B) -> (A, B);
        /// Runs a procedure for each item, all at once.
        #[cfg(feature = "alloc")]
        fn join_all[I, R](items: impl IntoIterator<Item = I>,
            procedure: impl AsyncFn(&mut AsyncClient<Lane<'_>, M>, I) -> R) -> Vec<R>;

        /// Reads a PDO's parameters.
        fn read_pdo(node: NodeId, direction: Direction, number: PdoNumber) -> Option<RemotePdo>;
        /// Reads the parameters of PDOs 1 to `last`.
        fn read_pdos(node: NodeId, direction: Direction, last: PdoNumber, found: impl FnMut(RemotePdo)) -> ();
        /// Gives a device these PDO parameters.
        fn write_pdo(pdo: &RemotePdo) -> ();
        /// Replaces a PDO's mapping.
        fn remap_pdo(pdo: &mut RemotePdo, mapping: &[Mapping]) -> ();
        /// Switches a PDO on or off.
        fn enable_pdo(pdo: &mut RemotePdo, enabled: bool) -> ();
        /// Asks for a TPDO by remote frame.
        fn request_pdo['p](pdo: &'p RemotePdo) -> PdoValues<'p>;
        /// Waits for a TPDO.
        fn receive_pdo['p](pdo: &'p RemotePdo, timeout: Duration) -> PdoValues<'p>;
        /// Sends a node its RPDO.
        fn send_pdo(values: &PdoValues<'_>) -> ();

        /// Carries out any LSS service.
        fn lss(command: LssCommand) -> LssAnswer;
        /// Switches every device to waiting or to configuration.
        fn lss_switch_all(mode: Mode) -> ();
        /// Switches one device to configuration.
        fn lss_select(identity: Identity) -> ();
        /// Sets the selected device's pending node-ID.
        fn lss_set_node_id(node: Option<NodeId>) -> ();
        /// Sets the selected device's pending bit rate.
        fn lss_set_bit_rate(rate: BitRate) -> ();
        /// Has devices switch to their pending bit rate.
        fn lss_activate_bit_rate(delay: Duration) -> ();
        /// Has the selected device store its node-ID and bit rate.
        fn lss_store() -> ();
        /// The selected device's identity.
        fn lss_inquire_identity() -> Identity;
        /// The selected device's active node-ID.
        fn lss_inquire_node_id() -> Option<NodeId>;
        /// Whether any device of this product lies in these ranges.
        fn lss_identify(vendor: u32, product: u32, revisions: RangeInclusive<u32>, serials: RangeInclusive<u32>) -> bool;
        /// Whether any device lacks a node-ID.
        fn lss_identify_unconfigured() -> bool;
        /// Finds and selects one unconfigured device.
        fn lss_fastscan(filter: IdentityFilter) -> Option<Identity>;
        /// Lists every device without a node-ID.
        fn lss_scan(filter: IdentityFilter, found: impl FnMut(Identity)) -> ();
        /// Has a device boot that was given its first node-ID.
        fn lss_start(identity: Identity) -> ();
        /// Gives every unconfigured device a node-ID.
        fn lss_assign(filter: IdentityFilter, store: bool, assign: impl FnMut(Identity) -> Option<NodeId>) -> usize;
    }
}
