//! The blocking client.

use core::time::Duration;

use canopen_proto::{
    CobId, NodeId,
    pdo::{PdoNumber, TransmissionType},
};
use canopen_stack::{
    Transport, blocking_twins,
    client::{self, Blocking, Client},
    manager::{AnyManager, Event, Manager},
};

use super::{AsyncMeter, Error, Transmission};
use crate::{
    Information, Irreversible, Measurand, Model, Readings, Relay, Relays, Setting, Settings,
    Snapshot, Tpdo,
};

/// A meter of a known model. Each method is that of [`AsyncMeter`], and blocks.
///
/// It borrows the client and holds only the node-ID and the model, so with several meters, keep
/// those and make it [anew](Self::new) for each use.
#[derive(Debug)]
pub struct Meter<'c, T, M = Manager> {
    client: &'c mut Client<T, M>,
    node: NodeId,
    model: Model,
}

impl<'c, T: Transport, M: AnyManager> Meter<'c, T, M> {
    /// A meter whose model the caller states. Nothing is sent.
    pub const fn new(client: &'c mut Client<T, M>, node: NodeId, model: Model) -> Self {
        Self {
            client,
            node,
            model,
        }
    }

    /// The node's model, or `None` if it is another device. Nothing is written.
    ///
    /// See [`AsyncMeter::recognise`].
    #[doc(alias = "recognize")]
    pub fn recognise(
        client: &mut Client<T, M>,
        node: NodeId,
    ) -> Result<Option<Model>, client::Error<T::Error>> {
        client.run(async |client| AsyncMeter::recognise(client, node).await)
    }

    /// The meter at `node`, whose model is found as by [`recognise`](Self::recognise).
    pub fn identify(client: &'c mut Client<T, M>, node: NodeId) -> Result<Self, Error<T::Error>> {
        let model: Model = Self::recognise(client, node)?.ok_or(Error::NotAMeter(node))?;
        Ok(Self::new(client, node, model))
    }

    /// The model.
    pub const fn model(&self) -> Model {
        self.model
    }

    /// The node-ID.
    pub const fn node_id(&self) -> NodeId {
        self.node
    }

    /// The client, for the time, SYNC and whatever else is not the meter's.
    pub const fn client(&mut self) -> &mut Client<T, M> {
        self.client
    }

    /// Four identifiers for [`stream`](Self::stream): those of the RPDOs that the meter lacks.
    pub fn spare_identifiers(&self) -> [CobId; 4] {
        super::stream::spare_identifiers(self.node)
    }

    fn run<R>(
        &mut self,
        procedure: impl AsyncFnOnce(&mut AsyncMeter<'_, Blocking<T>, M>) -> R,
    ) -> R {
        self.client.run(async |client| {
            procedure(&mut AsyncMeter::new(client, self.node, self.model)).await
        })
    }

    blocking_twins! {
        impl AsyncMeter, Error<T::Error>;

        /// Reads one value, in the quantity's unit.
        fn read(measurand: Measurand) -> f32;
        /// Reads every value.
        fn read_all() -> Readings;
        /// Reads a PM-3133's system information.
        fn information() -> Information;

        /// Reads all settings.
        fn settings() -> Settings;
        /// Changes the setting that the value's type names.
        fn set(setting: impl Into<Setting>) -> ();
        /// Reads which relays are on.
        fn relays() -> Relays;
        /// Switches both relays.
        fn set_relays(relays: Relays) -> ();
        /// Switches one relay.
        fn set_relay(relay: Relay, on: bool) -> ();
        /// Reads which relays a PM-3133 switches on at power-on.
        fn power_on_relays() -> Relays;
        /// Chooses which relays a PM-3133 switches on at power-on.
        fn set_power_on_relays(relays: Relays) -> ();
        /// Has the meter store its parameters.
        fn save() -> ();
        /// Has the meter forget its stored parameters.
        fn restore_defaults() -> ();
        /// Sets every energy counter to zero.
        fn clear_energy(consent: Irreversible) -> ();
        /// Gives the settings their factory values.
        fn factory_reset(consent: Irreversible) -> ();

        /// Puts the meter in Operational.
        fn start() -> ();
        /// Resets the meter, and waits for its boot-up message.
        fn reset(timeout: Duration) -> ();
        /// Starts node guarding in both directions.
        fn guard(period: Duration, factor: u8) -> ();
        /// Ends node guarding.
        fn stop_guarding() -> ();

        /// Sets up the TPDOs that carry `measurands`, and starts the meter.
        fn stream(measurands: &[Measurand], transmission: Transmission, identifiers: &[CobId]) -> Snapshot;
        /// Returns the snapshot's TPDOs to silence.
        fn stop_streaming(snapshot: &Snapshot) -> ();
        /// Asks for each of the snapshot's TPDOs by remote frame.
        fn request(snapshot: &mut Snapshot) -> ();
        /// The client's next event, which the snapshot has seen.
        fn next_event(snapshot: &mut Snapshot, timeout: Duration) -> Option<Event>;

        /// Switches on a TPDO that is off, with this identifier.
        fn enable_tpdo(number: PdoNumber, id: CobId) -> ();
        /// Switches a TPDO off.
        fn disable_tpdo(number: PdoNumber) -> ();
        /// Sets when a TPDO is sent.
        fn set_transmission_type(number: PdoNumber, kind: TransmissionType) -> ();
        /// Sets the period of a TPDO of type 254 or 255.
        fn set_event_timer(number: PdoNumber, period: Duration) -> ();
        /// Has a PM-3133's TPDO carry these two values.
        fn remap(number: PdoNumber, measurands: [Measurand; 2]) -> Tpdo;
    }
}
