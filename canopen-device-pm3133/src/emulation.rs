//! A meter on our own stack.

use canopen_proto::{
    Address, Frame, NodeId, Service,
    nmt::{Command, Request},
};
use canopen_stack::{
    Endpoint, Instant, Outbox,
    device::{
        ControllerState, Event, Node,
        storage::{NoStorage, Storage, StorageError},
    },
};

use crate::{Measurand, MeterDictionary, PhaseSequence, Pm3133, Readings, Relays, Unsupported};

/// A meter that answers as its manual says, with measurements that the caller supplies.
///
/// The dictionary's type is the model, so firmware links only the one that it names. Drive it as an
/// [`Endpoint`], or through a [`Port`](canopen_stack::Port), and not by polling its node: the
/// emulation stores the settings and sets the relays at power-on.
///
/// ```
/// use canopen_device_pm3133::{Channel, Emulation, Pm3114, Quantity};
/// use canopen_proto::NodeId;
/// use canopen_stack::{Endpoint, Instant};
///
/// let mut meter = Emulation::new(NodeId::of::<1>(), Pm3114::default());
/// meter.set(Quantity::Voltage.on(Channel::B), 110.0)?;
///
/// let now = Instant::ZERO;
/// assert_eq!(meter.poll_transmit(now), Some("701#00".parse()?));
/// meter.handle_frame(now, &"601#4002320200000000".parse()?);
/// assert_eq!(meter.poll_transmit(now), Some("581#430232020000DC42".parse()?));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Emulation<D: MeterDictionary, S = NoStorage> {
    node: Node<D, S>,
    storage_error: Option<StorageError>,
}

impl<D: MeterDictionary> Emulation<D> {
    /// A meter that stores nothing: it refuses a save, and a reset gives it the factory settings.
    #[inline]
    pub fn new(node_id: NodeId, dictionary: D) -> Self {
        Self::with_storage(node_id, dictionary, NoStorage)
    }
}

impl<D: MeterDictionary, S: Storage> Emulation<D, S> {
    /// A meter that starts with the settings in `storage`, which needs 1 KiB in each bank.
    #[inline]
    pub fn with_storage(node_id: NodeId, dictionary: D, storage: S) -> Self {
        // Started in its place, the node is not on the stack a third time.
        let mut meter = Self {
            node: Node::unpowered(Some(node_id), dictionary, storage),
            storage_error: None,
        };
        meter.node.power_on();
        meter.node.objects_mut().power_on();
        meter
    }

    /// The node, for its state, objects and LEDs.
    pub const fn node(&self) -> &Node<D, S> {
        &self.node
    }

    /// The node's next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.node.poll_event()
    }

    /// The node, for its errors and controller state. Frames go through the emulation.
    pub const fn node_mut(&mut self) -> &mut Node<D, S> {
        &mut self.node
    }

    /// Takes the meter apart, as a loss of power does.
    pub fn into_parts(self) -> (D, S) {
        self.node.into_parts()
    }

    /// Sets a measurement as the meter is to report it, with the ratios applied.
    pub fn set(&mut self, measurand: Measurand, value: f32) -> Result<(), Unsupported> {
        let address: Address = D::MODEL.address_of(measurand)?;
        let objects: &mut D = self.node.objects_mut();
        (objects.find(address))
            .and_then(|entry| objects.put(entry, value.to_bits().into()))
            .or(Err(Unsupported::Measurand(D::MODEL, measurand)))
    }

    /// Sets each value that `readings` has. If the model lacks one of them, none is set.
    pub fn set_all(&mut self, readings: &Readings) -> Result<(), Unsupported> {
        for reading in readings.iter() {
            D::MODEL.address_of(reading.measurand)?;
        }
        (readings.iter()).try_for_each(|reading| self.set(reading.measurand, reading.value))
    }

    /// Which relays the bus has switched on.
    pub fn relays(&self) -> Relays {
        self.node.objects().relays()
    }

    /// How often the bus has cleared the energy, modulo 2³². When this changes, start your own
    /// counters from zero.
    pub fn energy_clears(&self) -> u32 {
        self.node.objects().journal().energy_clears
    }

    /// Why the latest setting that the meter stores by itself will not outlast a reset.
    pub fn take_storage_error(&mut self) -> Option<StorageError> {
        self.storage_error.take()
    }

    fn is_reset_by(&self, frame: &Frame) -> bool {
        frame.cob_id() == Service::Nmt.cob_id()
            && Request::decode(frame.data()).is_ok_and(|request| {
                request.command == Command::ResetNode
                    && self.node.id().is_some_and(|id| request.target.includes(id))
            })
    }
}

impl<S: Storage> Emulation<Pm3133, S> {
    /// Sets the order of the phases as the meter is to report it.
    pub fn set_phase_sequence(&mut self, sequence: PhaseSequence) {
        self.node.objects_mut().phase_sequence = sequence;
    }
}

impl<D: MeterDictionary, S: Storage> Endpoint for Emulation<D, S> {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        self.node.handle_frame(now, frame);
        if self.is_reset_by(frame) {
            self.node.objects_mut().power_on();
        }
        if self.node.objects().journal().is_unsaved {
            self.node.objects_mut().mark_saved();
            let outcome: Result<(), StorageError> = self.node.save(D::SETTINGS);
            self.storage_error = outcome.err().filter(|&error| error != StorageError::Absent);
        }
    }

    #[inline]
    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.node.poll_transmit(now)
    }

    #[inline]
    fn handle_timeout(&mut self, now: Instant) {
        self.node.handle_timeout(now);
    }

    fn handle_controller_state(&mut self, now: Instant, state: ControllerState) {
        self.node.set_controller_state(now, state);
    }

    #[inline]
    fn deadline(&self) -> Option<Instant> {
        self.node.deadline()
    }

    #[inline]
    fn outbox(&mut self) -> Option<Outbox<'_>> {
        self.node.outbox()
    }
}
