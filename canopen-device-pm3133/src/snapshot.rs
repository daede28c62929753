//! The latest streamed values, with their ages.

use core::time::Duration;

use canopen_proto::{CobId, Frame, NodeId, Service};
use canopen_stack::Instant;

use crate::{Measurand, Model, Readings, Tpdo, TpdoError, dictionary::TPDOS};

/// The latest value of each measurand that came by TPDO, and when it came.
///
/// [`Meter::stream`](crate::Meter::stream) makes one. It needs no client or bus, though:
///
/// ```
/// use core::time::Duration;
///
/// use canopen_device_pm3133::{Channel, Model, Quantity, Snapshot};
/// use canopen_proto::NodeId;
/// use canopen_stack::Instant;
///
/// let mut snapshot = Snapshot::new(Model::Pm3114, NodeId::of::<1>());
/// snapshot.handle_frame(Instant::from_millis(100), &"181#0000C03F00002041".parse()?)?;
///
/// let power = Quantity::ActivePower.on(Channel::A);
/// assert_eq!(snapshot.get(power), Some(1.5));
/// assert_eq!(snapshot.age(power, Instant::from_millis(350)), Some(Duration::from_millis(250)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Snapshot {
    node: NodeId,
    /// By number.
    tpdos: [Option<(CobId, Tpdo)>; TPDOS],
    readings: Readings,
    /// By slot.
    arrivals: [Option<Instant>; Measurand::SLOTS],
}

impl Snapshot {
    /// An empty snapshot that follows TPDOs 1 to 4 as they leave the factory.
    pub fn new(model: Model, node: NodeId) -> Self {
        let mut snapshot: Self = Self::following_none(model, node);
        for tpdo in Tpdo::all(model).filter(|tpdo| tpdo.number().get() <= 4) {
            snapshot.follow(tpdo, Service::Tpdo(node, tpdo.number()).cob_id());
        }
        snapshot
    }

    /// An empty snapshot that follows no TPDO yet.
    pub const fn following_none(model: Model, node: NodeId) -> Self {
        Self {
            node,
            tpdos: [None; TPDOS],
            readings: Readings::new(model),
            arrivals: [None; Measurand::SLOTS],
        }
    }

    /// The meter's node-ID.
    pub const fn node_id(&self) -> NodeId {
        self.node
    }

    /// Takes frames on `cob_id` as `tpdo`, in place of what either meant before. A COB-ID that is
    /// switched off only ends that.
    pub fn follow(&mut self, tpdo: Tpdo, cob_id: CobId) {
        let new: Option<(CobId, Tpdo)> = cob_id.is_enabled().then_some((cob_id, tpdo));
        for (number, place) in (1..).zip(&mut self.tpdos) {
            if tpdo.number().get() == number {
                *place = new;
            } else if new.is_some() {
                place.take_if(|(id, _)| id.without_flags() == cob_id.without_flags());
            }
        }
    }

    /// The TPDOs that it follows, with their identifiers.
    pub fn tpdos(&self) -> impl Iterator<Item = (CobId, Tpdo)> + Clone + use<> {
        self.tpdos.into_iter().flatten()
    }

    /// Takes a frame that arrived at `at`, and tells whether it is one of the TPDOs. It replaces no
    /// value that arrived later, and none at all if it is too short.
    pub fn handle_frame(&mut self, at: Instant, frame: &Frame) -> Result<bool, TpdoError> {
        let mut tpdos = self.tpdos.iter().flatten();
        let found = tpdos.find(|(id, _)| id.without_flags() == frame.cob_id());
        let Some(&(_, tpdo)) = found.filter(|_| !frame.is_remote()) else {
            return Ok(false);
        };
        for reading in tpdo.decode(frame.data())? {
            if let Ok(slot) = self.readings.model().slot(reading.measurand)
                && let Some(arrival) = self.arrivals.get_mut(slot)
                && *arrival <= Some(at)
                && self.readings.set(reading.measurand, reading.value).is_ok()
            {
                *arrival = Some(at);
            }
        }
        Ok(true)
    }

    /// The latest value, however old.
    pub fn get(&self, measurand: Measurand) -> Option<f32> {
        self.readings.get(measurand)
    }

    /// How long before `now` the latest value arrived.
    pub fn age(&self, measurand: Measurand, now: Instant) -> Option<Duration> {
        let slot: usize = self.readings.model().slot(measurand).ok()?;
        Some(now - (*self.arrivals.get(slot)?)?)
    }

    /// The latest value, unless it is older than `limit`.
    pub fn fresh(&self, measurand: Measurand, now: Instant, limit: Duration) -> Option<f32> {
        (self.get(measurand)).filter(|_| self.age(measurand, now).is_some_and(|age| age <= limit))
    }

    /// All the latest values.
    pub const fn readings(&self) -> &Readings {
        &self.readings
    }
}
