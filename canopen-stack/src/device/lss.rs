//! The device side of the layer setting services, CiA 305.
//!
//! This works on the command byte: going through `canopen_proto::lss::Request` would double its flash.

use canopen_proto::{
    Address, Frame, NodeId, Service,
    lss::{BitRate, UNCONFIGURED},
    nmt::Command,
};

use super::{
    Device, Node,
    agenda::{Agenda, Timer, news, work},
    filter::Route,
    memory::Zeroed,
    parameters::Parameters,
    storage::Storage,
    store::Scope,
};

// Requests.
const SWITCH_GLOBAL: u8 = 0x04;
const CONFIGURE_NODE_ID: u8 = 0x11;
const CONFIGURE_BIT_TIMING: u8 = 0x13;
const ACTIVATE_BIT_TIMING: u8 = 0x15;
const STORE: u8 = 0x17;
const SELECT_VENDOR: u8 = 0x40;
const SELECT_SERIAL: u8 = 0x43;
const IDENTIFY_VENDOR: u8 = 0x46;
const IDENTIFY_SERIAL_HIGH: u8 = 0x4B;
const IDENTIFY_UNCONFIGURED: u8 = 0x4C;
const FASTSCAN: u8 = 0x51;
const INQUIRE_VENDOR: u8 = 0x5A;
const INQUIRE_SERIAL: u8 = 0x5D;
const INQUIRE_NODE_ID: u8 = 0x5E;
// Replies that do not repeat the request's command.
const SELECTED: u8 = 0x44;
const IDENTIFIED: u8 = 0x4F;
const IS_UNCONFIGURED: u8 = 0x50;
// Parameters.
const FASTSCAN_RESET: u8 = 0x80;
const UNSUPPORTED: u8 = 1;
const STORAGE_FAILED: u8 = 2;

#[repr(C)]
pub(super) struct Lss {
    /// How many of the two silences of a bit-rate switch remain.
    silences: u8,
    is_configuring: bool,
    /// The steps of a selection, and of an identification, that have matched in a row.
    selected: u8,
    identified: u8,
    /// The field that Fastscan is at.
    scanned: u8,
    delay_ms: u16,
    timer: Timer,
    reply: (u8, u32),
}

impl Zeroed for Lss {
    const ZERO: Self = Self {
        silences: 0,
        is_configuring: false,
        selected: 0,
        identified: 0,
        scanned: 0,
        delay_ms: 0,
        timer: Timer::OFF,
        reply: (0, 0),
    };
}

impl Lss {
    /// A delay of zero must not read as a timer that is off.
    fn begin_silence(&mut self, agenda: &mut Agenda) {
        agenda.start(
            &mut self.timer,
            (u32::from(self.delay_ms) * 1000).max(1).into(),
        );
    }
}

/// Counts a step that matches and is the first or the next, and returns the steps in a row.
#[inline(never)]
fn advance(matched: &mut u8, step: u8, matches: bool) -> u8 {
    *matched = if matches && (step == 0 || step == *matched) {
        step + 1
    } else {
        0
    };
    *matched
}

impl<D: Device, S: Storage> Node<D, S> {
    pub(super) fn is_in_lss_configuration(&self) -> bool {
        self.lss.first().is_some_and(|lss| lss.is_configuring)
    }

    pub(super) fn reset_lss(&mut self) {
        if let Some(lss) = self.lss.first_mut() {
            lss.is_configuring = false;
            self.agenda.listen(
                &mut self.filter,
                const { Route::new(Service::LssRequest.cob_id()) },
            );
        }
    }

    pub(super) fn handle_lss(&mut self, frame: &Frame) {
        let barred: bool =
            D::OPTIONS.lss_only_when_stopped && self.id.is_some() && self.communicates();
        if D::OPTIONS.lss
            && !barred
            && let Some((command, value)) = self.answer_lss(frame)
            && let Some(lss) = self.lss.first_mut()
        {
            lss.reply = (command, value);
            self.agenda.add(work::LSS);
        }
    }

    /// The command and the four bytes of the reply, if there is one.
    fn answer_lss(&mut self, frame: &Frame) -> Option<(u8, u32)> {
        let (command, value) = (frame.word() as u8, (frame.word() >> 8) as u32);
        let unconfigured: bool = self.id.is_none() && self.pending_id.is_none();
        let lss: &mut Lss = self.lss.first_mut()?;
        // An empty frame reads as command 0, which is none.
        let len: usize = frame.dlc();
        let identity = |field: u8| self.dictionary.setting(0x1018, field + 1);
        let outcome: u8 = match (command, lss.is_configuring) {
            (SWITCH_GLOBAL, _) if len >= 2 && value as u8 <= 1 => {
                lss.is_configuring = value as u8 == 1;
                if !lss.is_configuring && self.id.is_none() && !unconfigured {
                    self.obey(Command::ResetCommunication);
                }
                return None;
            }
            (IDENTIFY_VENDOR..=IDENTIFY_SERIAL_HIGH, _) if len >= 5 => {
                // After vendor and product come two pairs of a lower and an upper bound.
                let step: u8 = command - IDENTIFY_VENDOR;
                let own: u32 = identity(if step < 2 { step } else { step / 2 + 1 });
                let matches: bool = own == value || (step >= 2 && (own < value) == (step & 1 == 1));
                return (advance(&mut lss.identified, step, matches) == 6)
                    .then_some((IDENTIFIED, 0));
            }
            (IDENTIFY_UNCONFIGURED, _) if unconfigured => return Some((IS_UNCONFIGURED, 0)),
            (SELECT_VENDOR..=SELECT_SERIAL, false) if len >= 5 => {
                let step: u8 = command - SELECT_VENDOR;
                lss.is_configuring = advance(&mut lss.selected, step, identity(step) == value) == 4;
                return lss.is_configuring.then_some((SELECTED, 0));
            }
            (FASTSCAN, false) if len == 8 && unconfigured => {
                let [.., lowest_bit, field, next] = frame.word().to_le_bytes();
                if lowest_bit == FASTSCAN_RESET {
                    lss.scanned = 0;
                } else if field == lss.scanned
                    && next < 4
                    && (identity(field) ^ value).checked_shr(lowest_bit.into()) == Some(0)
                {
                    (lss.scanned, lss.is_configuring) = (next, lowest_bit == 0 && next < field);
                } else {
                    return None;
                }
                return Some((IDENTIFIED, 0));
            }
            (ACTIVATE_BIT_TIMING, true) if len >= 3 => {
                (lss.delay_ms, lss.silences) = (value as u16, 2);
                self.agenda.add(work::SILENCE);
                lss.begin_silence(&mut self.agenda);
                return None;
            }
            (INQUIRE_VENDOR..=INQUIRE_SERIAL, true) => {
                return Some((command, identity(command - INQUIRE_VENDOR)));
            }
            (INQUIRE_NODE_ID, true) => self.id.map_or(UNCONFIGURED, NodeId::get),
            (CONFIGURE_NODE_ID, true) if len >= 2 => self
                .configure_node_id(value as u8)
                .map_or(UNSUPPORTED, |()| 0),
            (CONFIGURE_BIT_TIMING, true) if len >= 3 => self
                .configure_bit_rate(value as u8, (value >> 8) as u8)
                .map_or(UNSUPPORTED, |()| 0),
            (STORE, true) if !self.storage.is_present() => UNSUPPORTED,
            (STORE, true) => self
                .rewrite(Scope::Identification, true)
                .map_or(STORAGE_FAILED, |()| 0),
            _ => return None,
        };
        Some((command, outcome.into()))
    }

    fn configure_node_id(&mut self, number: u8) -> Option<()> {
        let id: Option<NodeId> = NodeId::new(number);
        if id.is_none() && number != UNCONFIGURED {
            return None;
        }
        self.set_object(D::OPTIONS.node_id_object, number)?;
        self.pending_id = id;
        Some(())
    }

    fn configure_bit_rate(&mut self, table: u8, index: u8) -> Option<()> {
        let rate = BitRate::from_index(index)
            .filter(|_| table == 0 && D::OPTIONS.bit_rates >> index & 1 != 0)?;
        self.set_object(D::OPTIONS.bit_rate_object, index)?;
        self.pending_rate = Some(rate);
        Some(())
    }

    #[inline(always)]
    fn set_object(&mut self, object: Option<Address>, value: u8) -> Option<()> {
        match object.and_then(|object| self.dictionary.entry(object.index(), object.sub())) {
            Some(&entry) => self.dictionary.set(entry, value.into()).ok(),
            None => Some(()),
        }
    }

    pub(super) fn run_lss_timer(&mut self) {
        if let Some(lss) = self.lss.first_mut()
            && self.agenda.expired(&mut lss.timer)
        {
            lss.silences >>= 1;
            if lss.silences == 0 {
                self.agenda.work &= !work::SILENCE;
            } else {
                lss.begin_silence(&mut self.agenda);
                if self.bit_rate().is_some() {
                    self.agenda.news |= news::BIT_RATE;
                }
            }
        }
    }

    pub(super) fn next_lss(&mut self) -> Option<()> {
        let (command, value) = self.lss.first()?.reply;
        self.emit(
            const { Route::new(Service::LssResponse.cob_id()) },
            8,
            u64::from(value) << 8 | u64::from(command),
        )
    }
}
