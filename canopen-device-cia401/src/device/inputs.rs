//! From the terminals to the objects and TPDOs.

use canopen_proto::{
    Address,
    pdo::{Mapping, PdoNumber},
};
use canopen_stack::device::{Device, storage::Storage};

use super::{IoNode, Pins};
use crate::index::{
    ANALOGUE_EVENTS, ANALOGUE_INPUT, DIGITAL_EVENTS, DIGITAL_INPUT, ON_CHANGE, ON_FALL, ON_RISE,
    POLARITY, THRESHOLDS, TRIGGERS,
};

const LIMITS: u8 = 0b00011;
const DELTAS: u8 = 0b11100;

impl<D: Device, P: Pins, S: Storage> IoNode<D, P, S> {
    pub(super) fn sample_inputs(&mut self) {
        for group in 1..=self.count(DIGITAL_INPUT) {
            let levels = self.pins.digital_inputs(group);
            let get = |offset, default| self.byte(DIGITAL_INPUT + offset, group, default);
            let (old, new) = (get(0, 0), levels ^ get(POLARITY, 0));
            if old != new {
                let watched = get(ON_CHANGE, 0xFF) | new & get(ON_RISE, 0) | old & get(ON_FALL, 0);
                self.put(DIGITAL_INPUT, group, new.into());
                if (old ^ new) & watched != 0 && self.byte(DIGITAL_EVENTS, 0, 1) != 0 {
                    self.announce(Some(Address::new(DIGITAL_INPUT, group)));
                }
            }
        }
        for channel in 1..=self.count(ANALOGUE_INPUT) {
            let value = self.pins.analogue_input(channel);
            if self.find(ANALOGUE_INPUT, channel) != Some(value.into()) {
                self.put(ANALOGUE_INPUT, channel, value.into());
                if self.is_event(channel, value.into()) {
                    self.announce(Some(Address::new(ANALOGUE_INPUT, channel)));
                }
            }
        }
    }

    /// Of the limits that are selected one must be passed, and so must one of the deltas.
    fn is_event(&self, channel: u8, value: i64) -> bool {
        let reported = self.reported.get(usize::from(channel).wrapping_sub(1));
        let rise = value - reported.map_or(0, |&it| i64::from(it));
        let [upper, lower, delta, fall_by, rise_by] =
            THRESHOLDS.map(|index| self.find(index, channel).unwrap_or(0));
        let passed = u8::from(value >= upper)
            | u8::from(value < lower) << 1
            | u8::from(rise.abs() > delta) << 2
            | u8::from(-rise > fall_by) << 3
            | u8::from(rise > rise_by) << 4;
        let selected = self.byte(TRIGGERS, channel, 0b111) & (LIMITS | DELTAS);
        let holds = |group| selected & group == 0 || selected & group & passed != 0;
        self.byte(ANALOGUE_EVENTS, 0, 1) != 0 && selected != 0 && holds(LIMITS) && holds(DELTAS)
    }

    /// Signals an event to the TPDOs that carry an object, or to all.
    pub(super) fn announce(&mut self, object: Option<Address>) {
        let entries = self.node.objects().entries();
        let mut position = entries.partition_point(|it| it.address().index() < 0x1A00);
        while let Some(address) = (self.node.objects().entries().get(position))
            .map(|entry| entry.address())
            .filter(|address| address.index() < 0x1C00)
        {
            position += 1;
            let index = address.index();
            let mapped = |this: &Self, sub| {
                Mapping::from_raw(this.find(index, sub).unwrap_or(0) as u32).address()
            };
            let subs = 1..=self.byte(index, 0, 0).min(64);
            if address.sub() == 0
                && (subs.clone()).any(|sub| object.is_none_or(|it| it == mapped(self, sub)))
                && let Some((_, number)) = PdoNumber::from_index(index)
                && self.node.trigger_tpdo(number).is_ok()
            {
                subs.for_each(|sub| self.note_reported(mapped(self, sub)));
            }
        }
    }

    fn note_reported(&mut self, object: Address) {
        if object.index() == ANALOGUE_INPUT
            && let Some(value) = self.find(ANALOGUE_INPUT, object.sub())
            && let Some(reported) = self
                .reported
                .get_mut(usize::from(object.sub()).wrapping_sub(1))
        {
            *reported = value as i16;
        }
    }
}
