//! The blocking client, which runs the async one's procedures on the calling thread.

use core::time::Duration;

use canopen_od::standard::ParameterGroup;
use canopen_proto::{NodeId, emcy::ErrorCode, lss::BitRate, pdo::PdoNumber};
use canopen_stack::{
    Transport, blocking_twins,
    client::{self, Blocking, Client},
    manager::{AnyManager, Manager},
};

use super::{AsyncEncoder, Cam, Model, Tpdo, WorkArea};
use crate::{
    Alarms, Error, ErrorBehaviour, ErrorClass, Information, Readings, Transmission, Warnings,
    position::{Direction, Position, Resolution, Scaling},
};

/// A FenaCOM, or any rotary CiA 406 encoder. Each method is that of [`AsyncEncoder`], and blocks.
#[derive(Debug)]
pub struct Encoder<'c, T, M = Manager> {
    client: &'c mut Client<T, M>,
    node: NodeId,
    model: Model,
}

impl<'c, T: Transport, M: AnyManager> Encoder<'c, T, M> {
    /// Finds out what `node` is, by reading alone. See [`AsyncEncoder::identify`].
    pub fn identify(client: &'c mut Client<T, M>, node: NodeId) -> Result<Self, Error<T::Error>> {
        let model: Model = client.run(async |client| {
            AsyncEncoder::identify(client, node)
                .await
                .map(|found| found.model)
        })?;
        Ok(Self::new(client, node, model))
    }

    /// The model that [`identify`](Self::identify) finds, or `None` if `node` is another device.
    #[doc(alias = "recognize")]
    pub fn recognise(
        client: &mut Client<T, M>,
        node: NodeId,
    ) -> Result<Option<Model>, client::Error<T::Error>> {
        client.run(async |client| AsyncEncoder::recognise(client, node).await)
    }

    /// Takes `node` to be this model, without asking it.
    pub const fn new(client: &'c mut Client<T, M>, node: NodeId, model: Model) -> Self {
        Self {
            client,
            node,
            model,
        }
    }

    /// The node-ID. It follows the encoder through a change.
    pub const fn node_id(&self) -> NodeId {
        self.node
    }

    /// The model.
    pub const fn model(&self) -> Model {
        self.model
    }

    /// The client, for SYNC, supervision and events.
    pub const fn client(&mut self) -> &mut Client<T, M> {
        self.client
    }

    fn run<R>(
        &mut self,
        procedure: impl AsyncFnOnce(&mut AsyncEncoder<'_, Blocking<T>, M>) -> R,
    ) -> R {
        self.client.run(async |client| {
            let mut encoder = AsyncEncoder::new(client, self.node, self.model);
            let outcome = procedure(&mut encoder).await;
            self.node = encoder.node;
            outcome
        })
    }

    blocking_twins! {
        impl AsyncEncoder, Error<T::Error>;

        /// The position as a value, turns and an angle.
        fn position() -> Position;
        /// The position value alone.
        fn position_value() -> u32;
        /// The position, alarms, warnings and operating time.
        fn read_all() -> Readings;
        /// The sensor's steps and turns.
        fn resolution() -> Resolution;
        /// The way of turning in which the position rises.
        fn direction() -> Direction;
        /// Sets the direction.
        fn set_direction(direction: Direction) -> ();
        /// The scaling, unless it is off.
        fn scaling() -> Option<Scaling>;
        /// Sets the scaling or switches it off.
        fn set_scaling(scaling: Option<Scaling>) -> ();
        /// The latest preset.
        fn preset() -> u32;
        /// Makes the present position read `value`.
        fn set_preset(value: u32) -> ();
        /// The offset that the latest preset left.
        fn offset() -> i32;
        /// The faults that make the position wrong.
        fn alarms() -> Alarms;
        /// The conditions that leave the position right.
        fn warnings() -> Warnings;
        /// How long the encoder has had power.
        fn operating_time() -> Option<Duration>;
        /// The versions, serial number and module identification.
        fn information() -> Information;

        /// A channel's speed, in the maker's unit.
        fn speed(channel: u8) -> Option<i16>;
        /// A channel's acceleration, in the maker's unit.
        fn acceleration(channel: u8) -> Option<i16>;
        /// The position in 64 bits.
        fn long_position() -> u64;
        /// Makes the present position read a value of 64 bits.
        fn set_long_preset(value: u64) -> ();
        /// The position of one of several sensors or magnets.
        fn channel_position(channel: u8) -> Option<i32>;
        /// A linear encoder's position in metres.
        fn linear_position(channel: u8) -> Option<f64>;
        /// A linear encoder's speed in metres a second.
        fn linear_speed(channel: u8) -> Option<f64>;
        /// Which of a channel's cams are active.
        fn cam_states(channel: u8) -> Option<u8>;
        /// Cam 1 to 8 of a channel.
        fn cam(channel: u8, number: u8) -> Option<Cam>;
        /// Sets a cam.
        fn set_cam(channel: u8, number: u8, cam: Cam) -> ();
        /// A channel's work area.
        fn work_area(channel: u8) -> Option<WorkArea>;
        /// Sets the limits of a channel's work area.
        fn set_work_area(channel: u8, low: i32, high: i32) -> ();

        /// The period of the first TPDO.
        fn cyclic_timer() -> Duration;
        /// Sets the period of the first TPDO.
        fn set_cyclic_timer(period: Duration) -> ();
        /// Reads how a TPDO is set up.
        fn tpdo(number: PdoNumber) -> Tpdo;
        /// Sets when a TPDO is sent.
        fn set_transmission(number: PdoNumber, transmission: Transmission) -> Tpdo;
        /// Waits for a TPDO.
        fn receive_position(tpdo: &Tpdo, timeout: Duration) -> Position;
        /// Asks for a TPDO by remote frame.
        fn request_position(tpdo: &Tpdo, timeout: Duration) -> Position;

        /// What an error of this class does to the NMT state.
        fn error_behaviour(class: ErrorClass) -> ErrorBehaviour;
        /// Sets what an error of this class does to the NMT state.
        fn set_error_behaviour(class: ErrorClass, behaviour: ErrorBehaviour) -> ();
        /// Gives `each` the recorded errors, newest first.
        fn error_history(each: impl FnMut(ErrorCode, u16)) -> ();
        /// Empties the record of errors.
        fn clear_error_history() -> ();
        /// A FenaCOM's eight numbers for the user.
        fn user_area() -> [u32; 8];
        /// Sets place 1 to 8 of a FenaCOM's user area.
        fn set_user_value(place: u8, value: u32) -> ();
        /// Whether a FenaCOM is set to terminate the bus.
        fn termination() -> bool;
        /// Switches a FenaCOM's 120 Ω resistor.
        fn set_termination(is_on: bool) -> ();
        /// Saves the present values of a group.
        fn save(group: ParameterGroup) -> ();
        /// Gives a group its defaults from the next reset on.
        fn restore_defaults(group: ParameterGroup) -> ();

        /// Enters Operational.
        fn start() -> ();
        /// Resets the encoder, and waits for its boot-up message.
        fn reset(timeout: Duration) -> ();
        /// The node-ID in a FenaCOM's 3000h.
        fn pending_node_id() -> NodeId;
        /// The bit rate in a FenaCOM's 3001h.
        fn pending_bit_rate() -> BitRate;
        /// Gives a FenaCOM a node-ID from its next reset on.
        fn store_node_id(node_id: NodeId) -> ();
        /// Gives a FenaCOM a bit rate from its next reset on.
        fn store_bit_rate(rate: BitRate) -> ();
        /// Stores a node-ID by LSS, and has the encoder boot with it.
        fn set_node_id_by_lss(node_id: NodeId, timeout: Duration) -> ();
        /// Stores a bit rate by LSS.
        fn store_bit_rate_by_lss(rate: BitRate) -> ();
    }
}
