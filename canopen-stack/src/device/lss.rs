//! The device side of the layer setting services, CiA 305.

use canopen_proto::{
    Address, Frame, NodeId, Service,
    lss::{
        BitRate, Fastscan, IdentifyField, IdentityField, Mode, Refusal, Request, Response,
        UNCONFIGURED,
    },
    nmt::{Command, State},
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
    reply: u64,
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
        reply: 0,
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

/// Counts a step that matches and is the first or the next; whether it was step `last`.
fn advance(matched: &mut u8, step: u8, matches: bool, last: u8) -> bool {
    let in_row: bool = matches && (step == 0 || step == *matched);
    *matched = if in_row { step + 1 } else { 0 };
    in_row && step == last
}

impl<D: Device, S: Storage> Node<D, S> {
    #[inline(always)]
    pub(super) fn is_silent(&self) -> bool {
        self.lss.first().is_some_and(|lss| lss.silences != 0)
    }

    pub(super) fn is_in_lss_configuration(&self) -> bool {
        self.lss.first().is_some_and(|lss| lss.is_configuring)
    }

    pub(super) fn reset_lss(&mut self) {
        if let Some(lss) = self.lss.first_mut() {
            lss.is_configuring = false;
            self.agenda
                .listen(&mut self.filter, const { Service::LssRequest.cob_id() });
        }
    }

    pub(super) fn handle_lss(&mut self, data: &[u8]) {
        let barred: bool = D::OPTIONS.lss_only_when_stopped
            && self.id.is_some()
            && self.state != State::Stopped.raw();
        if D::OPTIONS.lss
            && !barred
            && let Ok(request) = Request::decode(data)
            && let Some(response) = self.answer_lss(request)
            && let Some(lss) = self.lss.first_mut()
        {
            lss.reply = u64::from_le_bytes(response.encode());
            self.agenda.add(work::LSS);
        }
    }

    fn answer_lss(&mut self, request: Request) -> Option<Response> {
        let configuring: bool = self.is_in_lss_configuration();
        let unconfigured: bool = self.id.is_none() && self.pending_id.is_none();
        match request {
            Request::SwitchGlobal(mode) => {
                self.lss.first_mut()?.is_configuring = mode == Mode::Configuration;
                if mode == Mode::Waiting && self.id.is_none() && self.pending_id.is_some() {
                    self.obey(Command::ResetCommunication);
                }
                None
            }
            Request::Identify(field, value) => self.identify(field, value),
            Request::IdentifyUnconfigured => unconfigured.then_some(Response::IdentifyUnconfigured),
            Request::SwitchSelective(field, value) if !configuring => {
                let matches: bool = self.identity(field as u8) == value;
                let lss: &mut Lss = self.lss.first_mut()?;
                lss.is_configuring = advance(
                    &mut lss.selected,
                    field as u8,
                    matches,
                    IdentityField::Serial as u8,
                );
                lss.is_configuring.then_some(Response::SwitchSelective)
            }
            Request::Fastscan(step) if !configuring && unconfigured => self.fastscan(step),
            _ if !configuring => None,
            Request::ConfigureNodeId(id) => {
                Some(Response::ConfigureNodeId(self.configure_node_id(id)))
            }
            Request::ConfigureBitTiming { table, index } => Some(Response::ConfigureBitTiming(
                self.configure_bit_rate(table, index),
            )),
            Request::ActivateBitTiming { delay_ms } => {
                let lss: &mut Lss = self.lss.first_mut()?;
                (lss.delay_ms, lss.silences) = (delay_ms, 2);
                lss.begin_silence(&mut self.agenda);
                None
            }
            Request::Store if !self.storage.is_present() => {
                Some(Response::Store(Err(Refusal::Unsupported)))
            }
            Request::Store => Some(Response::Store(
                self.rewrite(Scope::Identification, true)
                    .or(Err(Refusal::Storage)),
            )),
            Request::InquireIdentity(field) => {
                Some(Response::InquireIdentity(field, self.identity(field as u8)))
            }
            Request::InquireNodeId => Some(Response::InquireNodeId(
                self.id.map_or(UNCONFIGURED, NodeId::get),
            )),
            _ => None,
        }
    }

    fn identity(&self, position: u8) -> u32 {
        self.dictionary.setting(0x1018, position + 1)
    }

    fn identify(&mut self, field: IdentifyField, value: u32) -> Option<Response> {
        // After vendor and product come two pairs of a lower and an upper bound.
        let step: u8 = field as u8;
        let own: u32 = self.identity(if step < 2 { step } else { step / 2 + 1 });
        let matches: bool = own == value || (step >= 2 && (own < value) == (step & 1 == 1));
        let complete: bool = advance(
            &mut self.lss.first_mut()?.identified,
            step,
            matches,
            IdentifyField::SerialHigh as u8,
        );
        complete.then_some(Response::Identify)
    }

    fn fastscan(&mut self, step: Fastscan) -> Option<Response> {
        let difference: u32 = self.identity(step.field() as u8) ^ step.value();
        let lss: &mut Lss = self.lss.first_mut()?;
        match step.lowest_bit() {
            None => lss.scanned = 0,
            Some(bit) if step.field() as u8 != lss.scanned || difference >> bit != 0 => {
                return None;
            }
            Some(bit) => {
                lss.scanned = step.next() as u8;
                lss.is_configuring = bit == 0 && step.next() < step.field();
            }
        }
        Some(Response::Identify)
    }

    fn configure_node_id(&mut self, number: u8) -> Result<(), Refusal> {
        let id: Option<NodeId> = NodeId::new(number);
        if id.is_none() && number != UNCONFIGURED {
            return Err(Refusal::Unsupported);
        }
        self.set_object(D::OPTIONS.node_id_object, number)?;
        self.pending_id = id;
        Ok(())
    }

    fn configure_bit_rate(&mut self, table: u8, index: u8) -> Result<(), Refusal> {
        let rate = BitRate::from_index(index)
            .filter(|_| table == 0 && D::OPTIONS.bit_rates >> index & 1 != 0);
        rate.ok_or(Refusal::Unsupported)?;
        self.set_object(D::OPTIONS.bit_rate_object, index)?;
        self.pending_rate = rate;
        Ok(())
    }

    #[inline(always)]
    fn set_object(&mut self, object: Option<Address>, value: u8) -> Result<(), Refusal> {
        match object.and_then(|object| self.dictionary.entry(object.index(), object.sub()).copied())
        {
            Some(entry) => self
                .dictionary
                .set(entry, value.into())
                .or(Err(Refusal::Unsupported)),
            None => Ok(()),
        }
    }

    pub(super) fn run_lss_timer(&mut self) {
        if let Some(lss) = self.lss.first_mut()
            && self.agenda.expired(&mut lss.timer)
        {
            lss.silences >>= 1;
            if lss.silences != 0 {
                lss.begin_silence(&mut self.agenda);
                if self.bit_rate().is_some() {
                    self.agenda.news |= news::BIT_RATE;
                }
            }
        }
    }

    pub(super) fn next_lss(&self) -> Option<Frame> {
        const { Route::new(Service::LssResponse.cob_id()) }.frame(self.lss.first()?.reply, 8)
    }
}
