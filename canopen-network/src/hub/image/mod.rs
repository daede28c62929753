//! The process image: what the nodes' PDOs carry, what came in them, and what is to go.

mod life;
mod values;

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    fmt,
    time::Duration,
};

use canopen_od::Dictionary;
use canopen_proto::{
    Address, Frame, NodeId, Service,
    pdo::{Direction, PdoNumber},
    sdo::Request,
    value::DataType,
};
use canopen_stack::{Instant, manager::RemotePdo};

use crate::{Error, NodePlan, description::Description};
use life::{Reset, Stage};

/// How long a PDO's parameters must have rested before they are read: a remapping has many writes.
const SETTLING: Duration = Duration::from_millis(20);
const RETRY: Duration = Duration::from_secs(1);

/// An object's bits as a TPDO brought them.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Mapped {
    pub raw: u64,
    pub bits: u8,
    pub at: Instant,
}

/// An object, its type and the bytes that it is to have.
pub(crate) type Output = (Address, DataType, Vec<u8>);

/// Returns whether its reader is still there.
type Subscriber = Box<dyn Fn(Mapped) -> bool + Send>;

/// A PDO, by the index of its communication parameters.
type PdoIndex = u16;

#[derive(Debug, Clone)]
enum Layout {
    /// It is to be read. The number tells a reading that is up to date from one that began earlier.
    Unknown(u64),
    /// The node refused to tell it, and is asked again at this time, after a pause twice the last.
    Refused {
        version: u64,
        retry_at: Instant,
        pause: Duration,
    },
    /// It is absent or off.
    Unused,
    Known(Box<RemotePdo>),
}

#[derive(Default)]
struct NodeImage {
    is_planned: bool,
    stage: Stage,
    /// Whether its heartbeat has gone over to a state in which RPDOs are ignored.
    is_halted: bool,
    reset: Reset,
    layouts: BTreeMap<PdoIndex, Layout>,
    inputs: HashMap<Address, Mapped>,
    /// The values that were set last.
    outputs: HashMap<Address, Output>,
    subscribers: HashMap<Address, Vec<Subscriber>>,
    /// The object of its latest request, if that began a write.
    last_write: Option<Address>,
    read_from: Instant,
    is_being_read: bool,
}

impl NodeImage {
    fn pdos(&self, direction: Direction) -> impl Iterator<Item = &RemotePdo> {
        self.layouts
            .values()
            .filter_map(move |layout| match layout {
                Layout::Known(pdo) if pdo.direction == direction => Some(&**pdo),
                _ => None,
            })
    }

    fn unknown(&self) -> Option<(PdoIndex, u64)> {
        self.layouts
            .iter()
            .find_map(|(&index, layout)| match layout {
                Layout::Unknown(version) => Some((index, *version)),
                _ => None,
            })
    }

    /// The refused PDO that is asked for next, and when.
    fn refused(&self) -> Option<(Instant, PdoIndex, u64)> {
        let refusals = (self.layouts.iter()).filter_map(|(&index, layout)| match *layout {
            Layout::Refused {
                version, retry_at, ..
            } => Some((retry_at, index, version)),
            _ => None,
        });
        refusals.min()
    }

    fn next_to_read(&self, now: Instant) -> Option<(PdoIndex, u64)> {
        let retry = self.refused().filter(|&(at, ..)| at <= now);
        (self.unknown()).or(retry.map(|(_, index, version)| (index, version)))
    }
}

fn carries(pdo: &RemotePdo, address: Address) -> bool {
    pdo.mapping().iter().any(|entry| entry.address() == address)
}

#[derive(Default)]
pub(crate) struct Image {
    nodes: BTreeMap<NodeId, NodeImage>,
    version: u64,
    /// Whether any node may have a layout to read.
    has_unknown: bool,
    /// No boot-up message is due before this.
    first_boot_up: Option<Instant>,
    /// The RPDOs that leave with the next cycle, and the frames that are to leave now.
    waiting: Vec<(NodeId, Frame)>,
    leaving: VecDeque<(NodeId, Frame)>,
}

impl fmt::Debug for Image {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.nodes.keys()).finish()
    }
}

/// What the PDOs carry.
impl Image {
    pub fn new(plans: &[NodePlan]) -> Self {
        let mut image = Self::default();
        for plan in plans {
            let node = image.nodes.entry(plan.description.node).or_default();
            (node.is_planned, node.stage) = (true, Stage::Booting);
            let planned: Vec<_> = (plan.settings().iter())
                .filter_map(|setting| PdoNumber::from_index(setting.address.index()))
                .collect();
            image.track_pdos(plan.description.node, planned);
            if !plan.description.dictionary.entries().is_empty() {
                image.track(&plan.description);
            }
        }
        image
    }

    pub fn track(&mut self, description: &Description) {
        self.track_pdos(description.node, description.pdos());
    }

    pub fn track_pdos(
        &mut self,
        node: NodeId,
        pdos: impl IntoIterator<Item = (Direction, PdoNumber)>,
    ) {
        let layouts = &mut self.nodes.entry(node).or_default().layouts;
        for (direction, number) in pdos {
            let layout = (layouts.entry(number.communication_index(direction)))
                .or_insert(Layout::Unknown(self.version));
            if let Layout::Refused { retry_at, .. } = layout {
                *retry_at = Instant::ZERO;
            }
        }
        self.has_unknown = true;
    }

    /// The next PDO to read, with the number to give to [`learn`](Self::learn).
    pub fn next_to_read(
        &self,
        node: NodeId,
        now: Instant,
    ) -> Option<((Direction, PdoNumber), u64)> {
        let (index, version) = self.nodes.get(&node)?.next_to_read(now)?;
        Some((PdoNumber::from_index(index)?, version))
    }

    /// Takes a PDO's parameters or the time of their refusal, unless they have changed since their
    /// reading began.
    pub fn learn(
        &mut self,
        node: NodeId,
        (direction, number): (Direction, PdoNumber),
        version: u64,
        pdo: Result<Option<RemotePdo>, Instant>,
    ) {
        let layouts = &mut self.nodes.entry(node).or_default().layouts;
        let Some(layout) = layouts.get_mut(&number.communication_index(direction)) else {
            return;
        };
        let pause = match *layout {
            Layout::Unknown(present) if present == version => RETRY,
            Layout::Refused {
                version: present,
                pause,
                ..
            } if present == version => pause.saturating_mul(2),
            _ => return,
        };
        *layout = match pdo {
            Ok(Some(pdo)) if pdo.cob_id.is_enabled() => Layout::Known(Box::new(pdo)),
            Ok(_) => Layout::Unused,
            Err(now) => Layout::Refused {
                version,
                retry_at: now + pause,
                pause,
            },
        };
        self.has_unknown = true;
    }

    /// The nodes whose layouts are to be read now. Each is left alone until its reading has [ended](Self::end_reading).
    pub(super) fn begin_readings(&mut self, now: Instant) -> Vec<NodeId> {
        let mut due = Vec::new();
        if std::mem::take(&mut self.has_unknown) {
            for (&id, node) in self
                .nodes
                .iter_mut()
                .filter(|(_, node)| node.unknown().is_some() || node.refused().is_some())
            {
                if matches!(node.stage, Stage::Booting | Stage::Lost) || node.is_being_read {
                    continue;
                }
                node.is_being_read = node.read_from <= now && node.next_to_read(now).is_some();
                self.has_unknown |= !node.is_being_read;
                due.extend(node.is_being_read.then_some(id));
            }
        }
        due
    }

    pub(super) const fn awaits_reading(&self) -> bool {
        self.has_unknown
    }

    pub(super) fn end_reading(&mut self, node: NodeId, now: Instant, has_failed: bool) {
        let node = self.nodes.entry(node).or_default();
        node.is_being_read = false;
        if has_failed {
            node.read_from = now + RETRY;
        }
        self.has_unknown = true;
    }

    /// Notes a client's frame. A write that is given up may have taken effect all the same.
    pub(super) fn requested(&mut self, frame: &Frame, now: Instant) {
        let Some(Service::SdoRequest(id)) = Service::of(frame.cob_id()) else {
            return;
        };
        let Some(node) = self.nodes.get_mut(&id) else {
            return;
        };
        match (Request::decode(frame.data()), node.last_write.take()) {
            (Ok(Request::Download { address, .. }), _) => node.last_write = Some(address),
            (Ok(Request::Abort { address, .. }), Some(last)) if address == last => {
                self.written(id, address, now)
            }
            _ => {}
        }
    }

    /// Notes that an object was written, which may be a PDO's parameter.
    pub(super) fn written(&mut self, id: NodeId, address: Address, now: Instant) {
        if let Some((direction, number)) = PdoNumber::from_index(address.index())
            && let Some(node) = self.nodes.get_mut(&id)
            && let Some(layout) = node.layouts.get_mut(&number.communication_index(direction))
        {
            self.version += 1;
            if let Layout::Known(old) = std::mem::replace(layout, Layout::Unknown(self.version)) {
                let is_other =
                    |(_, frame): &(NodeId, Frame)| frame.cob_id() != old.cob_id.without_flags();
                self.waiting.retain(is_other);
                self.leaving.retain(is_other);
                node.outputs.retain(|&address, _| !carries(&old, address));
            }
            (node.read_from, self.has_unknown) = (now + SETTLING, true);
        }
    }

    pub fn check_mapped(
        &self,
        node: NodeId,
        address: Address,
        direction: Direction,
    ) -> Result<(), Error> {
        let is_mapped = |image: &NodeImage| image.pdos(direction).any(|pdo| carries(pdo, address));
        match self.nodes.get(&node).is_some_and(is_mapped) {
            true => Ok(()),
            false => Err(Error::NotMapped {
                node,
                address,
                direction,
            }),
        }
    }
}
