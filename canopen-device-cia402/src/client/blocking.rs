//! The blocking client, which runs the async one's procedures on the calling thread.

use core::sync::atomic::AtomicBool;

use canopen_od::{Key, Scalar, access::Readable};
use canopen_proto::NodeId;
use canopen_stack::{
    Transport, blocking_twins,
    client::{Blocking, Client},
    manager::{AnyManager, Manager},
};

use super::{AsyncDrive, Options, Session, Status};
use crate::{Axis, Error, Mode, Scale, Statusword};

/// One axis of any maker's CiA 402 drive. Each method is that of [`AsyncDrive`], and blocks.
#[derive(Debug)]
pub struct Drive<'c, T, M = Manager> {
    client: &'c mut Client<T, M>,
    session: Session<'c>,
}

impl<'c, T: Transport, M: AnyManager> Drive<'c, T, M> {
    /// The first axis of `node`, if that is a drive. See [`AsyncDrive::identify`].
    pub fn identify(client: &'c mut Client<T, M>, node: NodeId) -> Result<Self, Error<T::Error>> {
        Self::identify_axis(client, node, Axis::FIRST)
    }

    /// As [`identify`](Self::identify), for any axis.
    pub fn identify_axis(
        client: &'c mut Client<T, M>,
        node: NodeId,
        axis: Axis,
    ) -> Result<Self, Error<T::Error>> {
        client.run(async |client| {
            let found = AsyncDrive::identify_axis(client, node, axis).await;
            found.map(drop)
        })?;
        Ok(Self::new(client, node, axis))
    }

    /// Takes `node` to have this axis, without asking it.
    pub const fn new(client: &'c mut Client<T, M>, node: NodeId, axis: Axis) -> Self {
        let session = Session::new(node, axis);
        Self { client, session }
    }

    /// Sets the timeouts, the tolerance and the modes.
    #[must_use]
    pub const fn with_options(mut self, options: Options) -> Self {
        self.session.options = options;
        self
    }

    /// While `flag` is set, as by another thread or a signal, nothing is enabled or started, and a
    /// motion under way is halted.
    #[must_use]
    pub const fn with_interrupt(mut self, flag: &'c AtomicBool) -> Self {
        self.session.interrupt = Some(flag);
        self
    }

    /// The node-ID.
    pub const fn node_id(&self) -> NodeId {
        self.session.node
    }

    /// The axis.
    pub const fn axis(&self) -> Axis {
        self.session.axis
    }

    /// The client, for SYNC, supervision and events.
    pub const fn client(&mut self) -> &mut Client<T, M> {
        self.client
    }

    fn run<R>(
        &mut self,
        procedure: impl AsyncFnOnce(&mut AsyncDrive<'_, Blocking<T>, M>) -> R,
    ) -> R {
        self.client.run(async |client| {
            let session = self.session.clone();
            let mut drive = AsyncDrive { client, session };
            let outcome = procedure(&mut drive).await;
            (self.session.image, self.session.chosen) = (drive.session.image, drive.session.chosen);
            outcome
        })
    }

    blocking_twins! {
        impl AsyncDrive, Error<T::Error>;

        /// The state and the actual values.
        fn status() -> Status;
        /// The statusword alone.
        fn statusword() -> Statusword;
        /// The actual position alone.
        fn position() -> i32;
        /// The scale of one turn of the driven shaft.
        fn scale() -> Option<Scale>;
        /// Reads one of this axis's objects.
        fn read[V: Scalar, A: Readable](key: Key<V, A>) -> V;
        /// Writes one of this axis's objects.
        fn write[V: Scalar](key: Key<V>, value: V) -> ();
        /// From now on, uses the drive's PDOs.
        fn use_pdos() -> ();

        /// Brings the axis to Operation enabled from any state, and leaves it standing.
        fn enable() -> ();
        /// Stops the axis, and takes its torque away.
        fn disable() -> ();
        /// Halts the axis, which stays enabled.
        fn halt() -> ();
        /// Commands a quick stop, and waits until the axis stands.
        fn quick_stop() -> ();
        /// Resets a fault, if there is one.
        fn reset_fault() -> ();

        /// Whether the drive may have a mode.
        fn supports(mode: Mode) -> bool;
        /// Changes the mode.
        fn set_mode(mode: Mode) -> ();
        /// Moves to a position, and waits until the axis is there.
        fn move_to(target: i32) -> ();
        /// Moves by a distance, and waits until the axis is there.
        fn move_by(distance: i32) -> ();
        /// Runs at a velocity.
        fn run_at(velocity: i32) -> ();
        /// Runs at a speed, in the velocity mode of frequency converters.
        fn run_at_rpm(rpm: i16) -> ();
        /// Gives a torque, in thousandths of the rated one.
        fn apply_torque(torque: i16) -> ();
        /// Homes the axis, and waits for the end.
        fn home() -> ();
    }
}
