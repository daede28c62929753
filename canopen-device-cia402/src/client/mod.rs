//! The client. Each procedure is a method of [`AsyncDrive`], which [`Drive`] runs too.

mod blocking;
mod halting;
mod image;
mod mapping;
mod modes;
mod motion;
mod options;
mod pdo;
mod power;
mod status;

use core::{sync::atomic::AtomicBool, time::Duration};

pub use blocking::Drive;
use canopen_od::{
    Key, Scalar,
    access::{ReadOnly, Readable},
    standard::DEVICE_TYPE,
};
use canopen_proto::NodeId;
use canopen_stack::{
    AsyncTransport,
    client::{self, AsyncClient},
    manager::{AnyManager, Manager},
};
use image::Image;
pub use options::Options;
pub use status::Status;

use crate::{Axis, AxisObjects as Od, Controlword, Error, Mode, dictionary::PROFILE};

/// The time between two looks at the drive, and the least that it is given to notice a write.
const POLL: Duration = Duration::from_millis(10);
/// The device type of one axis of a node that follows several profiles.
const AXIS_TYPE: Key<u32, ReadOnly> = Key::new(0x67FF, 0);

/// What both clients know of their axis.
#[derive(Debug, Clone)]
struct Session<'c> {
    node: NodeId,
    axis: Axis,
    options: Options,
    interrupt: Option<&'c AtomicBool>,
    image: Option<Image>,
    /// Whether the present procedure takes the TPDOs' word for what its RPDOs did.
    is_trusting: bool,
    /// Whether the present procedure is a stop.
    is_stopping: bool,
    /// The mode that the user has set.
    chosen: Option<Mode>,
    /// The controlword that the present procedure wrote last.
    written: Option<Controlword>,
}

/// One axis of any maker's CiA 402 drive, on an async client's bus.
///
/// Positions and velocities are in the drive's units: see [`Scale`](crate::Scale). No motion enables
/// the axis by itself. One that fails halts the axis, and one whose future is dropped quick-stops it.
#[derive(Debug)]
pub struct AsyncDrive<'c, T, M = Manager> {
    client: &'c mut AsyncClient<T, M>,
    session: Session<'c>,
}

impl Session<'_> {
    const fn new(node: NodeId, axis: Axis) -> Self {
        Self {
            node,
            axis,
            options: Options::new(),
            interrupt: None,
            image: None,
            is_trusting: false,
            is_stopping: false,
            chosen: None,
            written: None,
        }
    }
}

impl<'c, T: AsyncTransport, M: AnyManager> AsyncDrive<'c, T, M> {
    /// The first axis of `node`, if that is a drive. It only reads.
    ///
    /// A drive names profile 402 in 1000h or 67FFh. A node that names none passes if it has a
    /// statusword and a mode of operation.
    pub async fn identify(
        client: &'c mut AsyncClient<T, M>,
        node: NodeId,
    ) -> Result<Self, Error<T::Error>> {
        Self::identify_axis(client, node, Axis::FIRST).await
    }

    /// As [`identify`](Self::identify), for any axis.
    pub async fn identify_axis(
        client: &'c mut AsyncClient<T, M>,
        node: NodeId,
        axis: Axis,
    ) -> Result<Self, Error<T::Error>> {
        let mut drive = Self::new(client, node, axis);
        let device_type = unless_refused(drive.client.read(node, DEVICE_TYPE).await)?.unwrap_or(0);
        let (profile, has_several) = (device_type as u16, device_type >> 16 == 0xFFFF);
        let is_drive = profile == PROFILE
            || (has_several && drive.find(AXIS_TYPE).await?.map(|it| it as u16) == Some(PROFILE))
            || (matches!(profile, 0 | 301) && drive.find(Od::MODE).await?.is_some());
        if is_drive && drive.find(Od::STATUSWORD).await?.is_some() {
            Ok(drive)
        } else if axis != Axis::FIRST {
            Err(Error::NoAxis(node, axis))
        } else {
            Err(Error::NotADrive(node))
        }
    }

    /// Takes `node` to have this axis, without asking it.
    pub const fn new(client: &'c mut AsyncClient<T, M>, node: NodeId, axis: Axis) -> Self {
        let session = Session::new(node, axis);
        Self { client, session }
    }

    /// Sets the timeouts, the tolerance and the modes.
    #[must_use]
    pub const fn with_options(mut self, options: Options) -> Self {
        self.session.options = options;
        self
    }

    /// While `flag` is set, nothing is enabled or started, and a motion under way is halted.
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
    pub const fn client(&mut self) -> &mut AsyncClient<T, M> {
        self.client
    }

    /// Reads this axis's object for a key of [`AxisObjects`](crate::AxisObjects).
    pub async fn read<V: Scalar, A: Readable>(
        &mut self,
        key: Key<V, A>,
    ) -> Result<V, Error<T::Error>> {
        let Session { node, axis, .. } = self.session;
        Ok(self.client.read(node, axis.key(key)).await?)
    }

    /// Writes this axis's object by SDO, such as a profile's velocity or ramps. None of the client's
    /// precautions apply.
    pub async fn write<V: Scalar>(&mut self, key: Key<V>, value: V) -> Result<(), Error<T::Error>> {
        let Session { node, axis, .. } = self.session;
        let outcome = self.client.write(node, axis.key(key), value).await;
        match (&outcome, &mut self.session.image) {
            (Ok(()), Some(image)) => image.set(key.address(), value.to_raw()),
            // It may have arrived all the same.
            (Err(error), Some(image)) => image.is_stale |= error.abort_code().is_none(),
            _ => {}
        }
        Ok(outcome?)
    }

    async fn find<V: Scalar, A: Readable>(
        &mut self,
        key: Key<V, A>,
    ) -> Result<Option<V>, Error<T::Error>> {
        let image = self.session.image.as_ref();
        match image
            .filter(|_| self.session.is_trusting)
            .and_then(|it| it.known(key))
        {
            Some(known) => Ok(known),
            None => match self.actual(key).await {
                Err(error) if error.abort_code().is_some() => Ok(None),
                outcome => outcome.map(Some),
            },
        }
    }
}

/// Takes any refusal as the lack of the object: makers differ in the code that they use.
fn unless_refused<V, E>(
    result: Result<V, client::Error<E>>,
) -> Result<Option<V>, client::Error<E>> {
    match result {
        Err(error) if error.abort_code().is_some() => Ok(None),
        result => result.map(Some),
    }
}
