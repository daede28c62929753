//! The encoder as a node on a bus.

use core::time::Duration;

use canopen_od::{Dictionary, standard::PdoKeys};
use canopen_proto::{
    Frame, NodeId, Service,
    emcy::{Emcy, ErrorCode, ErrorRegister},
    lss::BitRate,
    nmt::State,
    pdo::{Direction, PdoNumber, TransmissionType},
};
use canopen_stack::{
    Endpoint, Instant, Outbox,
    device::{
        ControllerState, Event, Node,
        storage::{NoStorage, Storage, StorageError},
    },
};

use crate::{Alarms, ErrorClass, Fenacom, OPERATING_TIME_UNIT, Warnings};

/// The manual has no code of its own for a position error.
const ALARM_CODE: ErrorCode = ErrorCode::GENERIC;

/// A FenaCOM encoder with the real one's limits, whose shaft the caller moves.
///
/// Drive it as an [`Endpoint`], or through a [`Port`](canopen_stack::Port) over an `embedded-can`
/// driver. It needs no heap. Each bank of its storage must hold 640 bytes.
///
/// ```
/// use canopen_device_fenacom::{Emulation, Fenacom};
/// use canopen_proto::NodeId;
/// use canopen_stack::{Endpoint, Instant};
///
/// let mut encoder = Emulation::new(NodeId::of::<3>(), Fenacom::default());
/// let now = Instant::ZERO;
/// assert_eq!(encoder.poll_transmit(now), Some("703#00".parse()?));
/// encoder.set_shaft(0x1234);
/// encoder.handle_frame(now, &"000#0103".parse()?);
/// assert_eq!(encoder.poll_transmit(now), Some("183#34120000".parse()?));
/// # Ok::<(), canopen_proto::ParseError>(())
/// ```
#[derive(Debug)]
pub struct Emulation<S = NoStorage> {
    node: Node<Fenacom, S>,
    /// The position that the TPDOs were last told of; `None` outside Operational.
    announced: Option<u32>,
    /// Whether the caller has changed something since the last poll.
    is_touched: bool,
    /// Whether an alarm has begun, and 1029h:02 is yet to be applied.
    has_new_alarm: bool,
    /// 6508h, kept apart from the dictionary so that no reset takes it back.
    operating_time: u32,
    autosaves: bool,
    storage_error: Option<StorageError>,
    /// When 6508h next counts; `None` before the first poll.
    next_count: Option<Instant>,
}

impl Emulation {
    /// An encoder that stores nothing, and refuses a save. Without a node-ID it waits for one from LSS.
    pub fn new(node_id: impl Into<Option<NodeId>>, objects: Fenacom) -> Self {
        Self::with_storage(node_id, objects, NoStorage)
    }
}

impl<S: Storage> Emulation<S> {
    /// An encoder that starts with the settings in `storage`. A node-ID stored there wins over
    /// `node_id`, and the [switches](Fenacom::with_switches) over both.
    pub fn with_storage(
        node_id: impl Into<Option<NodeId>>,
        mut objects: Fenacom,
        storage: S,
    ) -> Self {
        objects.held_node_id = None;
        let node: Node<Fenacom, S> = Node::with_storage(node_id, objects, storage);
        Self {
            operating_time: node.objects().operating_time,
            node,
            announced: None,
            is_touched: true,
            has_new_alarm: false,
            autosaves: true,
            storage_error: None,
            next_count: None,
        }
    }

    /// The node, for its state, objects and LEDs.
    pub const fn node(&self) -> &Node<Fenacom, S> {
        &self.node
    }

    /// The node's next event. Unlike [`node_mut`](Self::node_mut), this makes no poll due.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.node.poll_event()
    }

    /// The node, for its errors and controller state. Frames go through the emulation.
    pub const fn node_mut(&mut self) -> &mut Node<Fenacom, S> {
        self.is_touched = true;
        &mut self.node
    }

    /// Takes the encoder apart, as a loss of power does. The shaft stays where it is.
    pub fn into_parts(self) -> (Fenacom, S) {
        self.node.into_parts()
    }

    /// The bit rate to start the controller with: that of the switch, or else 3001h.
    pub fn bit_rate(&self) -> BitRate {
        let switch: Option<BitRate> = self.node.objects().switches.bit_rate();
        switch
            .or_else(|| self.node.bit_rate())
            .unwrap_or(BitRate::Kbit125)
    }

    /// The sensor's reading.
    pub fn shaft(&self) -> u32 {
        self.node.objects().shaft
    }

    /// Sets the sensor's reading: clockwise steps from its zero, modulo all the steps that it has.
    pub fn set_shaft(&mut self, steps: u32) {
        let steps: u32 = self
            .node
            .objects()
            .resolution()
            .unscaled()
            .range
            .wrap(steps);
        if steps != self.shaft() {
            self.node_mut().objects_mut().shaft = steps;
        }
    }

    /// Sets 6503h. An alarm raises EMCY 1000h, and changes the NMT state as 1029h:02 says.
    pub fn set_alarms(&mut self, alarms: Alarms) {
        let (old, new) = (self.node.objects().alarms, alarms & Alarms::all());
        if new != old {
            self.has_new_alarm |= old.is_empty();
            self.node_mut().objects_mut().alarms = new;
            self.report_alarms();
        }
    }

    /// Sets 6505h.
    pub fn set_warnings(&mut self, warnings: Warnings) {
        self.node.objects_mut().warnings = warnings & Warnings::all();
    }

    /// Whether the operating time is saved each time it counts, every six minutes. It is, as on
    /// the real encoder, unless this turns it off: flash memory would soon wear out.
    pub const fn set_operating_time_autosave(&mut self, autosaves: bool) {
        self.autosaves = autosaves;
    }

    /// Saves the operating time alone, for instance as the supply fails.
    pub fn save_operating_time(&mut self) -> Result<(), StorageError> {
        self.node.objects_mut().operating_time = self.operating_time;
        let index: u16 = Fenacom::OPERATING_TIME.address().index();
        self.node.save(index..=index)
    }

    /// Why the operating time was not saved when it last counted. The next count tries again.
    pub fn take_storage_error(&mut self) -> Option<StorageError> {
        self.storage_error.take()
    }

    fn autosave(&mut self) {
        if self.autosaves && self.operating_time != 0 {
            let outcome: Result<(), StorageError> = self.save_operating_time();
            self.storage_error = outcome.err().filter(|&error| error != StorageError::Absent);
        }
    }

    fn count_operating_time(&mut self, now: Instant) {
        const UNIT_MICROS: u64 = OPERATING_TIME_UNIT.as_micros() as u64;
        let due: Instant = *self.next_count.get_or_insert(now + OPERATING_TIME_UNIT);
        if let Some(late) = now.as_micros().checked_sub(due.as_micros()) {
            let counts: u32 = (late / UNIT_MICROS + 1).try_into().unwrap_or(u32::MAX);
            self.operating_time = self.operating_time.saturating_add(counts);
            self.next_count = Some(now + Duration::from_micros(UNIT_MICROS - late % UNIT_MICROS));
            self.is_touched = true;
            self.autosave();
        }
    }

    fn report_alarms(&mut self) {
        let Fenacom {
            alarms, warnings, ..
        } = self.node.objects();
        if alarms.is_empty() {
            return self.node.clear_error(ALARM_CODE);
        }
        let ([a, b], [c, d]) = (alarms.bits().to_le_bytes(), warnings.bits().to_le_bytes());
        // If the caller's own errors fill the list, the next frame tries again.
        let _ = self.node.raise_emcy(Emcy::new(
            ALARM_CODE,
            ErrorRegister::empty(),
            [a, b, c, d, 0],
        ));
    }

    fn advance(&mut self, now: Instant) {
        self.count_operating_time(now);
        if self.is_touched {
            self.catch_up(now);
        }
    }

    /// Acts on whatever a frame or the caller has changed.
    fn catch_up(&mut self, now: Instant) {
        self.is_touched = false;
        self.node.objects_mut().operating_time = self.operating_time;
        if !self.node.objects().alarms.is_empty() {
            // A reset makes the node forget its errors.
            self.report_alarms();
        }
        if core::mem::take(&mut self.has_new_alarm) {
            self.node
                .apply_error_behaviour(now, ErrorClass::Encoder as u8);
        }
        let position: Option<u32> = self
            .is_operational()
            .then(|| self.node.objects().position());
        let earlier: Option<u32> = core::mem::replace(&mut self.announced, position);
        if position.is_none() || position == earlier {
            return;
        }
        for number in [PdoNumber::of::<1>(), PdoNumber::of::<2>()] {
            if earlier.is_none() || self.follows_position(number) {
                // Cannot fail: the node is operational, and its TPDOs are always on.
                let _ = self.node.trigger_tpdo(number);
            }
        }
    }

    fn follows_position(&self, number: PdoNumber) -> bool {
        let keys = PdoKeys::new(Direction::Transmit, number);
        let objects: &Fenacom = self.node.objects();
        let kind =
            (objects.find(keys.transmission_type().address())).and_then(|entry| objects.get(entry));
        kind != Ok(TransmissionType::EVENT.raw().into())
    }

    fn is_operational(&self) -> bool {
        self.node.state() == State::Operational
    }

    /// Gives the node a frame. A node-ID from LSS applies at any reset, and one from SDO does not.
    fn serve(&mut self, now: Instant, frame: &Frame) {
        let is_lss: bool = frame.cob_id() == Service::LssRequest.cob_id();
        let is_reset: bool = frame.cob_id() == Service::Nmt.cob_id()
            && matches!(*frame.data(), [0x81, target, ..] if target == 0 || NodeId::new(target) == self.node.id());
        let objects: &mut Fenacom = self.node.objects_mut();
        let before: u8 = objects.node_id;
        objects.is_serving_lss = is_lss;
        objects.held_node_id.take_if(|_| is_reset);
        self.node.handle_frame(now, frame);
        let objects: &mut Fenacom = self.node.objects_mut();
        objects.is_serving_lss = false;
        match *frame.data() {
            [0x11, id, ..] if is_lss && id == objects.node_id => objects.held_node_id = None,
            [0x22..=0x2F, 0x00, 0x30, ..] if objects.node_id != before => {
                objects.held_node_id = objects.held_node_id.or(NodeId::new(before));
            }
            _ => {}
        }
    }

    /// Whether the frame is an expedited write to 1011h, which forgets the saved operating time.
    fn restores_defaults(&self, frame: &Frame) -> bool {
        matches!(
            frame.data(),
            [0x22..=0x2F, 0x11, 0x10, _, b'l', b'o', b'a', b'd']
        ) && (self.node.id()).is_some_and(|id| frame.cob_id() == Service::SdoRequest(id).cob_id())
    }
}

impl<S: Storage> Endpoint for Emulation<S> {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        // A timer may have ended Operational, which this frame could begin anew.
        self.is_touched |= self.announced.is_some() != self.is_operational();
        self.advance(now);
        self.serve(now, frame);
        if self.restores_defaults(frame) {
            self.autosave();
        }
        self.catch_up(now);
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.advance(now);
        self.node.poll_transmit(now)
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.advance(now);
        self.node.handle_timeout(now);
    }

    fn handle_controller_state(&mut self, now: Instant, state: ControllerState) {
        self.advance(now);
        self.node.set_controller_state(now, state);
    }

    fn deadline(&self) -> Option<Instant> {
        let own: Instant = self
            .next_count
            .filter(|_| !self.is_touched)
            .unwrap_or(Instant::ZERO);
        Some(
            self.node
                .deadline()
                .map_or(own, |deadline| deadline.min(own)),
        )
    }

    #[inline]
    fn outbox(&mut self) -> Option<Outbox<'_>> {
        self.node.outbox()
    }
}
