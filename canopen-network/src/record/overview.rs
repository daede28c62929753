//! What a dashboard shows, learned from traffic alone.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use canopen_io::{
    analyzer::{Explanation, Reading},
    capture::{Content, Record},
};
use canopen_proto::{Address, Message, NodeId, load, nmt::State};
use canopen_stack::Instant;

use super::number;

/// A signal's history has the least and greatest value of each such slice of time.
const SLICE: Duration = Duration::from_millis(250);
const MAX_SIGNALS: usize = 2048;
const MAX_EMERGENCIES: usize = 100;
/// The load is the mean over this time.
const WINDOW: Duration = Duration::from_secs(1);

/// A number that a node has sent or been sent.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Signal {
    /// Its name, or its address.
    pub name: String,
    /// Its unit, or nothing.
    pub unit: String,
    /// The latest value.
    pub value: f64,
    /// When that came.
    pub at: Instant,
    /// The least and greatest value of each quarter of a second, in order of time, for
    /// [`Overview::HISTORY`].
    pub history: VecDeque<(Instant, [f64; 2])>,
}

/// A node that has been heard.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct NodeView {
    /// The state that its frames show. It is unknown after an NMT command, which nothing confirms.
    pub state: Option<State>,
    /// When its latest heartbeat or guarding reply came.
    pub heartbeat: Option<Instant>,
    /// The time between its latest two.
    pub period: Option<Duration>,
    /// When its latest frame came.
    pub heard: Option<Instant>,
    /// How many errors it has reported.
    pub emergencies: u64,
    /// Its application's values.
    pub signals: BTreeMap<Address, Signal>,
}

/// A node's report of an error, or of the end of one.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Emergency {
    /// When it came.
    pub at: Instant,
    /// Whether it says that an error has ended.
    pub is_reset: bool,
    /// Its explanation.
    pub text: String,
}

/// Nodes, their values and emergencies, and the bus load. It keeps 2,048 signals and 100 emergencies.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Overview {
    /// The nodes that have sent anything.
    pub nodes: BTreeMap<NodeId, NodeView>,
    /// The newest first.
    pub emergencies: VecDeque<Emergency>,
    /// The frames a second.
    pub frames_per_second: f64,
    /// The bits a second.
    pub bits_per_second: f64,
    /// How many error frames there were.
    pub error_frames: u64,
    /// When the present window began, and its frames and bits.
    window: Option<(Instant, u64, u64)>,
    signals: usize,
}

impl Overview {
    /// How far back a signal's history goes.
    pub const HISTORY: Duration = Duration::from_secs(60);

    /// Brings the rates up to date, which a silent bus would not.
    pub fn advance(&mut self, now: Instant) {
        let (start, frames, bits) = *self.window.get_or_insert((now, 0, 0));
        if now - start >= WINDOW {
            let seconds = (now - start).as_secs_f64();
            (self.frames_per_second, self.bits_per_second) =
                (frames as f64 / seconds, bits as f64 / seconds);
            self.window = Some((now, 0, 0));
        }
    }

    /// Takes the next record.
    pub fn add(&mut self, now: Instant, record: &Record, explanation: &Explanation<'_>) {
        self.advance(now);
        match (record.content(), &mut self.window) {
            (Content::Frame(frame), Some((_, frames, bits))) => {
                (*frames, *bits) = (*frames + 1, *bits + u64::from(load::frame_bits(frame)));
            }
            (Content::Error(_), _) => self.error_frames += 1,
            _ => {}
        }
        match explanation.message() {
            Some(Message::Nmt(request)) => (self.nodes.iter_mut())
                .filter(|(node, _)| request.target.includes(**node))
                .for_each(|(_, view)| view.state = None),
            Some(Message::Heartbeat { node, heartbeat }) if heartbeat.is_boot_up() => {
                let view = self.hear(now, node);
                (view.state, view.heartbeat, view.period) =
                    (Some(State::PreOperational), None, None);
            }
            Some(Message::Heartbeat { node, heartbeat }) => {
                let view = self.hear(now, node);
                view.period = view.heartbeat.replace(now).map(|before| now - before);
                view.state = Some(heartbeat.state());
            }
            Some(Message::Tpdo { node, .. }) => {
                self.hear(now, node).state = Some(State::Operational)
            }
            Some(Message::SdoResponse { node, .. }) => _ = self.hear(now, node),
            Some(Message::Emcy { node, emcy }) => {
                let is_reset = emcy.code.is_reset();
                self.hear(now, node).emergencies += u64::from(!is_reset);
                self.emergencies.truncate(MAX_EMERGENCIES - 1);
                let text = explanation.to_string();
                self.emergencies.push_front(Emergency {
                    at: now,
                    is_reset,
                    text,
                });
            }
            _ => {}
        }
        if let Some(node) = explanation.node() {
            for reading in explanation.values() {
                self.note(now, node, reading);
            }
        }
    }

    fn hear(&mut self, now: Instant, node: NodeId) -> &mut NodeView {
        let view = self.nodes.entry(node).or_default();
        view.heard = Some(now);
        view
    }

    fn note(&mut self, now: Instant, node: NodeId, reading: &Reading<'_>) {
        let address = reading.address;
        let (Some(view), Some(value), 0x2000..) = (
            self.nodes.get_mut(&node),
            number(reading.value),
            address.index(),
        ) else {
            return;
        };
        if self.signals < MAX_SIGNALS && !view.signals.contains_key(&address) {
            self.signals += 1;
            let signal = Signal {
                name: reading
                    .name
                    .map_or_else(|| address.to_string(), String::from),
                unit: reading.unit.unwrap_or_default().into(),
                value,
                at: now,
                history: VecDeque::new(),
            };
            view.signals.insert(address, signal);
        }
        let Some(signal) = view.signals.get_mut(&address) else {
            return;
        };
        (signal.value, signal.at) = (value, now);
        match signal.history.back_mut() {
            Some((start, extremes)) if now - *start < SLICE => {
                let [first, second] = *extremes;
                if value < first.min(second) {
                    *extremes = [first.max(second), value];
                } else if value > first.max(second) {
                    *extremes = [first.min(second), value];
                }
            }
            _ => signal.history.push_back((now, [value; 2])),
        }
        while (signal.history.front()).is_some_and(|it| now - it.0 > Self::HISTORY) {
            signal.history.pop_front();
        }
    }
}
