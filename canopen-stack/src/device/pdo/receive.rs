//! RPDOs: 1400h-17FFh.

use canopen_proto::{Frame, pdo::PdoNumber};

use super::PdoState;
use crate::device::{Device, Event, Node, emcy::Fault, storage::Storage};

// The bits of `status`.
const BUFFERED: u8 = 1 << 0;
const TOO_SHORT: u8 = 1 << 1;
const LATE: u8 = 1 << 2;

// The bits of `marks`.
const WAS_RECEIVED: u8 = 1 << 0;
const WAS_LATE: u8 = 1 << 1;

impl<D: Device> PdoState<D> {
    /// Of an RPDO's two events, the one that still holds comes last.
    pub(in crate::device) fn take_event(&mut self) -> Option<Event> {
        let number = PdoNumber::new((self.index & 0x1FF) + 1).filter(|_| self.marks != 0)?;
        if self.marks == WAS_RECEIVED || (self.marks != WAS_LATE && self.status & LATE != 0) {
            self.marks &= !WAS_RECEIVED;
            Some(Event::RpdoReceived(number))
        } else {
            self.marks &= !WAS_LATE;
            Some(Event::RpdoTimeout(number))
        }
    }
}

impl<D: Device, S: Storage> Node<D, S> {
    /// An RPDO's frame is never sent, so it may keep bytes beyond its length.
    pub(in crate::device) fn handle_rpdo(&mut self, frame: &Frame) {
        if !self.is_operational() {
            return;
        }
        for position in 0..self.rpdos.len() {
            let in_window: bool = self.is_within_sync_window();
            let Some(rpdo) = self
                .rpdos
                .get_mut(position)
                .filter(|rpdo| rpdo.route().carries(frame))
            else {
                continue;
            };
            let had_errors: bool = rpdo.status > BUFFERED;
            if frame.dlc() < rpdo.frame.dlc() {
                rpdo.status |= TOO_SHORT;
            } else {
                rpdo.status &= BUFFERED;
                self.agenda.start_millis(&mut rpdo.timer, rpdo.timer_ms);
                if !rpdo.kind.is_synchronous() {
                    rpdo.frame.set_word(frame.word());
                    self.apply_rpdo(position);
                } else if in_window {
                    rpdo.frame.set_word(frame.word());
                    (rpdo.status, self.has_buffered_rpdo) = (BUFFERED, true);
                }
                if !had_errors {
                    continue;
                }
            }
            self.update_rpdo_faults();
        }
    }

    #[inline(never)]
    pub(in crate::device) fn apply_buffered_rpdos(&mut self) {
        self.has_buffered_rpdo = false;
        for position in 0..self.rpdos.len() {
            if self
                .rpdos
                .get(position)
                .is_some_and(|rpdo| rpdo.status & BUFFERED != 0)
            {
                self.apply_rpdo(position);
            }
        }
    }

    /// A PDO has no way to refuse: a value that its object does not accept is left out.
    fn apply_rpdo(&mut self, position: usize) {
        let mut next: usize = 0;
        while let Some(rpdo) = self.rpdos.get_mut(position) {
            rpdo.status &= !BUFFERED;
            rpdo.marks |= WAS_RECEIVED;
            let Some(item) = rpdo.map.item(next) else {
                return;
            };
            let Some(&entry) = item.entry(&self.dictionary) else {
                return;
            };
            let (raw, len) = (item.unpack(entry, rpdo.frame.word()), item.bytes());
            let _ = match entry.size() {
                Some(_) => self.write_entry(entry, raw),
                None => self
                    .objects_mut()
                    .set_bytes(entry, raw.to_le_bytes().get(..len).unwrap_or_default()),
            };
            next += 1;
        }
    }

    pub(in crate::device) fn run_rpdo_timers(&mut self) {
        for rpdo in self.rpdos.iter_mut() {
            if self.agenda.expired(&mut rpdo.timer) {
                rpdo.status |= LATE;
                rpdo.marks |= WAS_LATE;
            }
        }
        self.update_rpdo_faults();
    }

    pub(super) fn update_rpdo_faults(&mut self) {
        if !self.rpdos.is_empty() {
            let status: u8 = self
                .rpdos
                .iter()
                .fold(0, |status, rpdo| status | rpdo.status);
            self.set_fault(Fault::PdoLength, status & TOO_SHORT != 0);
            self.set_fault(Fault::RpdoTimeout, status & LATE != 0);
        }
    }
}
