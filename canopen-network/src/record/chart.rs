//! Collecting signals for a chart, in bounded memory.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use canopen_io::{
    analyzer::{Explanation, Reading},
    capture::Record,
};
use canopen_proto::{Address, NodeId};

use super::{Traffic, number, svg};
use crate::{Error, profile::fold};

/// The most slices of time for which a signal keeps its least and greatest value.
const SLICES: usize = 1500;
/// The most lines in a chart.
const MAX_SERIES: usize = 16;
/// The most objects whose names are remembered.
const MAX_OBJECTS: usize = 1 << 16;

/// Microseconds, and a value.
pub(super) type Point = (u64, f64);

/// A signal, thinned so that no peak is lost.
#[derive(Debug)]
pub(super) struct Series {
    pub label: String,
    pub unit: Option<String>,
    /// A slice is two to this power of microseconds.
    shift: u32,
    slices: BTreeMap<u64, [Point; 2]>,
    ends: [Point; 2],
}

impl Series {
    fn add(&mut self, point: Point) {
        let [first, last] = &mut self.ends;
        if point.0 < first.0 {
            *first = point;
        } else if point.0 >= last.0 {
            *last = point;
        }
        self.insert(point);
        while self.slices.len() > SLICES {
            self.shift += 1;
            for point in std::mem::take(&mut self.slices).into_values().flatten() {
                self.insert(point);
            }
        }
    }

    fn insert(&mut self, point: Point) {
        let [least, greatest] = (self.slices.entry(point.0 >> self.shift)).or_insert([point; 2]);
        if point.1 < least.1 {
            *least = point;
        } else if point.1 > greatest.1 {
            *greatest = point;
        }
    }

    /// In order of time.
    pub fn points(&self) -> Vec<Point> {
        let [first, last] = self.ends;
        let kept = self.slices.values().flatten().copied();
        let mut points: Vec<_> = [first].into_iter().chain(kept).chain([last]).collect();
        points.sort_by_key(|point| point.0);
        points.dedup();
        points
    }
}

#[derive(Debug)]
struct Wanted {
    text: String,
    name: String,
    node: Option<NodeId>,
    /// Where the name is an address, or a device's short name.
    places: Vec<(Option<NodeId>, Address)>,
    is_found: bool,
}

/// Chosen signals of a capture, drawn as SVG with a panel for each unit.
#[derive(Debug)]
pub struct Chart {
    wanted: Vec<Wanted>,
    channels: Vec<String>,
    /// The series of each channel, node and object that was seen, if it has one.
    seen: HashMap<(usize, NodeId, Address), Option<usize>>,
    others: BTreeSet<String>,
    series: Vec<Series>,
    records: u64,
    /// Whether the capture has times, once a value has shown that.
    is_timed: Option<bool>,
}

impl Chart {
    /// A signal is an object's name or address, on every node that has it, or with `@NODE` on one.
    pub fn new(signals: &[impl AsRef<str>], traffic: &Traffic<'_>) -> Self {
        let wanted = |text: &str| {
            let on_node = (text.rsplit_once('@'))
                .and_then(|(name, node)| Some((name, Some(node.parse().ok()?))));
            let (name, node) = on_node.unwrap_or((text, None));
            let address = name
                .parse()
                .ok()
                .filter(|_| name.contains(char::is_numeric));
            let named = (traffic.devices())
                .filter_map(|it| Some((Some(it.node()), it.find(name).ok()?.address)));
            Wanted {
                text: text.into(),
                name: fold(name),
                node,
                places: named
                    .chain(address.map(|address| (None, address)))
                    .collect(),
                is_found: false,
            }
        };
        Self {
            wanted: signals.iter().map(|text| wanted(text.as_ref())).collect(),
            channels: Vec::new(),
            seen: HashMap::new(),
            others: BTreeSet::new(),
            series: Vec::new(),
            records: 0,
            is_timed: None,
        }
    }

    /// Takes the next record. In a capture without times, records are counted instead. It fails
    /// if the names fit more than 16 signals.
    pub fn add(&mut self, record: &Record, explanation: &Explanation<'_>) -> Result<(), Error> {
        self.records += 1;
        let (Some(node), [_, ..]) = (explanation.node(), explanation.values()) else {
            return Ok(());
        };
        let time = match (
            *self.is_timed.get_or_insert(record.time().is_some()),
            record.time(),
        ) {
            (true, Some(time)) => time.as_micros().try_into().unwrap_or(u64::MAX),
            (true, None) => return Ok(()),
            (false, _) => self.records.saturating_mul(1_000_000),
        };
        let known = self.channels.iter().position(|it| it == record.channel());
        let channel = known.unwrap_or(self.channels.len());
        if known.is_none() && channel < canopen_io::analyzer::MAX_CHANNELS {
            self.channels.push(record.channel().into());
        }
        for reading in explanation.values() {
            let Some(point) = number(reading.value).map(|value| (time, value)) else {
                continue;
            };
            let place = (channel, node, reading.address);
            let series = match self.seen.get(&place) {
                Some(&series) => series,
                None => self.admit(place, reading, point)?,
            };
            if let Some(series) = series {
                self.series[series].add(point);
            }
        }
        Ok(())
    }

    fn admit(
        &mut self,
        place @ (channel, node, address): (usize, NodeId, Address),
        reading: &Reading<'_>,
        point: Point,
    ) -> Result<Option<usize>, Error> {
        let name = reading
            .name
            .map_or_else(|| address.to_string(), String::from);
        let (folded, mut is_wanted) = (fold(&name), false);
        for wanted in &mut self.wanted {
            let is_here = |&(on, at): &(Option<NodeId>, Address)| {
                at == address && on.is_none_or(|on| on == node)
            };
            if wanted.node.is_none_or(|it| it == node)
                && (wanted.name == folded || wanted.places.iter().any(is_here))
            {
                (wanted.is_found, is_wanted) = (true, true);
            }
        }
        if !is_wanted {
            if self.seen.len() < MAX_OBJECTS {
                self.seen.insert(place, None);
                self.others
                    .extend((address.index() >= 0x2000).then_some(name));
            }
            return Ok(None);
        }
        if self.series.len() == MAX_SERIES {
            let cause =
                format!("a chart has at most {MAX_SERIES} signals; choose nodes with NAME@NODE");
            return Err(Error::Input(cause));
        }
        let bus = (self.channels.get(channel).filter(|_| channel > 0))
            .map_or(String::new(), |name| format!(" on {name}"));
        self.seen.insert(place, Some(self.series.len()));
        self.series.push(Series {
            label: format!("{name}, node {node}{bus}"),
            unit: reading.unit.map(Into::into),
            shift: 0,
            slices: BTreeMap::new(),
            ends: [point; 2],
        });
        Ok(Some(self.series.len() - 1))
    }

    /// The picture. It is an error if a signal had no value.
    pub fn to_svg(&self, title: &str) -> Result<String, Error> {
        if let Some(Wanted { text, .. }) = self.wanted.iter().find(|it| !it.is_found) {
            let others: Vec<_> = self.others.iter().take(12).map(String::as_str).collect();
            let hint = match others[..] {
                [] => "PDOs and names need a description of their node".into(),
                _ => format!("among the others are {}", others.join(", ")),
            };
            return Err(Error::Profile(
                format!("no value of {text:?} was found; {hint}").into(),
            ));
        }
        let axis = if self.is_timed == Some(false) {
            "Frame"
        } else {
            "Time (s)"
        };
        Ok(svg::draw(title, axis, &self.series))
    }
}
