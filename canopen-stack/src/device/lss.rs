//! The device side of the layer setting services, CiA 305.

use canopen_proto::{
    Address, Frame, NodeId, Service as Id,
    lss::{
        BitRate, Fastscan, IdentifyField, IdentityField, Mode, Refusal, Request, Response,
        UNCONFIGURED,
    },
    nmt::Command,
};

use super::{
    Device,
    agenda::{Job, Turn},
    clock::Timer,
    context::Context,
    event::News,
    memory::Zeroed,
    outlet::Outlet,
    parameters::Parameters,
    route::Route,
    service::{Action, Service},
    storage::StorageError,
};

const REQUESTS: Route = Route::predefined(Id::LssRequest);

#[derive(Clone, Copy, PartialEq)]
enum State {
    Unpowered,
    Waiting,
    Configuration,
}

/// A switch of the bit rate has a silence on either side.
#[derive(Clone, Copy, PartialEq)]
enum Silence {
    AfterSwitch,
    BeforeSwitch,
}

#[repr(C)]
pub(super) struct Lss {
    state: State,
    /// Counts while the timer runs.
    silence: Silence,
    /// The steps of a selection, and of an identification, that have matched in a row.
    selected: u8,
    identified: u8,
    /// The field that Fastscan is at.
    scanned: IdentityField,
    delay_ms: u16,
    timer: Timer,
    reply: u64,
}

impl Zeroed for Lss {
    const ZERO: Self = Self {
        state: State::Unpowered,
        silence: Silence::AfterSwitch,
        selected: 0,
        identified: 0,
        scanned: IdentityField::Vendor,
        delay_ms: 0,
        timer: Timer::OFF,
        reply: 0,
    };
}

impl Lss {
    pub fn is_in_configuration(&self) -> bool {
        self.state == State::Configuration
    }

    /// Answers the request that gave [`Action::StoreIdentification`].
    pub fn conclude_store<D>(&mut self, cx: &mut Context<D>, outcome: Result<(), StorageError>) {
        let outcome = outcome.map_err(|error| match error {
            StorageError::Absent => Refusal::Unsupported,
            _ => Refusal::Storage,
        });
        self.respond(cx, Response::Store(outcome));
    }

    #[inline(always)]
    fn respond<D>(&mut self, cx: &mut Context<D>, response: Response) {
        self.reply = u64::from_le_bytes(response.encode());
        cx.agenda.add(Job::Lss);
    }

    #[inline]
    fn handle<D: Device>(&mut self, cx: &mut Context<D>, frame: &Frame) -> Option<Action> {
        use State::{Configuration, Waiting};
        let is_unconfigured = cx.id.is_none() && cx.pending_id.is_none();
        let identity = |field: IdentityField| cx.dictionary.setting(0x1018, field.sub());
        match (Request::from_frame(frame).ok()?, self.state) {
            (Request::SwitchGlobal(Mode::Configuration), _) => self.state = Configuration,
            (Request::SwitchGlobal(Mode::Waiting), _) => {
                self.state = Waiting;
                if cx.id.is_none() && !is_unconfigured {
                    return Some(Action::Nmt(Command::ResetCommunication));
                }
            }
            (Request::SwitchSelective(field, value), Waiting) => {
                let matched = advance(&mut self.selected, field as u8, identity(field) == value);
                if matched == 4 {
                    self.state = Configuration;
                    self.respond(cx, Response::SwitchSelective);
                }
            }
            (Request::Identify(step, value), _) => {
                let own = identity(field_of(step));
                let matches = match step {
                    IdentifyField::Vendor | IdentifyField::Product => own == value,
                    IdentifyField::RevisionLow | IdentifyField::SerialLow => own >= value,
                    IdentifyField::RevisionHigh | IdentifyField::SerialHigh => own <= value,
                };
                if advance(&mut self.identified, step as u8, matches) == 6 {
                    self.respond(cx, Response::Identify);
                }
            }
            (Request::IdentifyUnconfigured, _) if is_unconfigured => {
                self.respond(cx, Response::IdentifyUnconfigured);
            }
            (Request::Fastscan(scan), Waiting) if is_unconfigured => {
                self.fastscan(scan, identity(scan.field()))?;
                self.respond(cx, Response::Identify);
            }
            (Request::InquireIdentity(field), Configuration) => {
                let value = identity(field);
                self.respond(cx, Response::InquireIdentity(field, value));
            }
            (Request::InquireNodeId, Configuration) => {
                let number = cx.id.map_or(UNCONFIGURED, NodeId::get);
                self.respond(cx, Response::InquireNodeId(number));
            }
            (Request::ConfigureNodeId(number), Configuration) => {
                let outcome = configure_node_id(cx, number).ok_or(Refusal::Unsupported);
                self.respond(cx, Response::ConfigureNodeId(outcome));
            }
            (Request::ConfigureBitTiming { table, index }, Configuration) => {
                let outcome = configure_bit_rate(cx, table, index).ok_or(Refusal::Unsupported);
                self.respond(cx, Response::ConfigureBitTiming(outcome));
            }
            (Request::ActivateBitTiming { delay_ms }, Configuration) => {
                self.delay_ms = delay_ms;
                self.fall_silent(cx, Silence::BeforeSwitch);
            }
            (Request::Store, Configuration) => return Some(Action::StoreIdentification),
            _ => {}
        }
        None
    }

    /// `Some` if this device is to answer. `own` is its value of the field in question.
    #[inline(always)]
    fn fastscan(&mut self, scan: Fastscan, own: u32) -> Option<()> {
        let Some(lowest_bit) = scan.lowest_bit() else {
            self.scanned = IdentityField::Vendor;
            return Some(());
        };
        (scan.field() == self.scanned && (own ^ scan.value()) >> lowest_bit == 0).then(|| {
            self.scanned = scan.next();
            if lowest_bit == 0 && scan.next().sub() < scan.field().sub() {
                self.state = State::Configuration;
            }
        })
    }

    fn fall_silent<D>(&mut self, cx: &mut Context<D>, silence: Silence) {
        (self.silence, cx.agenda.is_silent) = (silence, true);
        // A delay of zero must not read as a timer that is off.
        let micros = (u32::from(self.delay_ms) * 1000).max(1);
        cx.clock.start(&mut self.timer, micros.into());
    }
}

impl<D: Device> Service<D> for Lss {
    #[inline]
    fn reset(&mut self, _: &mut Context<D>) {
        self.state = State::Waiting;
    }

    #[inline]
    fn listen(&self, _: &Context<D>, admit: &mut impl FnMut(Route)) {
        if D::OPTIONS.lss {
            admit(REQUESTS);
        }
    }

    #[inline]
    fn receive(&mut self, cx: &mut Context<D>, frame: &Frame) -> Option<Action> {
        let is_barred = !D::OPTIONS.lss || (D::OPTIONS.lss_only_when_stopped && cx.communicates());
        if !REQUESTS.carries(frame) || is_barred || self.state == State::Unpowered {
            return None;
        }
        self.handle(cx, frame)
    }

    #[inline]
    fn run_timers(&mut self, cx: &mut Context<D>) -> Option<Action> {
        if cx.clock.expired(&mut self.timer) {
            cx.agenda.is_silent = false;
            if self.silence == Silence::BeforeSwitch {
                trace!(debug, "switching the bit rate");
                self.fall_silent(cx, Silence::AfterSwitch);
                cx.news |= News::BIT_RATE;
            }
        }
        None
    }

    #[inline]
    fn send(&mut self, _: &mut Context<D>, _: Job, outlet: &mut Outlet<'_>) -> Turn {
        Turn::of_one(outlet.takes_word(Route::predefined(Id::LssResponse), self.reply, 8))
    }
}

/// The bit rate that was stored or configured.
pub(super) fn bit_rate<D: Device>(cx: &Context<D>) -> Option<BitRate> {
    match D::OPTIONS.bit_rate_object {
        Some(object) => {
            BitRate::from_index(cx.dictionary.parameter(object.index(), object.sub())? as u8)
        }
        None => cx.pending_rate,
    }
}

fn field_of(step: IdentifyField) -> IdentityField {
    match step {
        IdentifyField::Vendor => IdentityField::Vendor,
        IdentifyField::Product => IdentityField::Product,
        IdentifyField::RevisionLow | IdentifyField::RevisionHigh => IdentityField::Revision,
        IdentifyField::SerialLow | IdentifyField::SerialHigh => IdentityField::Serial,
    }
}

/// Counts a step that matches and is the first or the next, and returns the steps in a row.
#[inline(never)]
fn advance(matched: &mut u8, step: u8, matches: bool) -> u8 {
    let counts = matches && (step == 0 || step == *matched);
    *matched = if counts { step + 1 } else { 0 };
    *matched
}

fn configure_node_id<D: Device>(cx: &mut Context<D>, number: u8) -> Option<()> {
    let id = NodeId::new(number);
    if id.is_none() && number != UNCONFIGURED {
        return None;
    }
    set_object(&mut cx.dictionary, D::OPTIONS.node_id_object, number)?;
    cx.pending_id = id;
    Some(())
}

fn configure_bit_rate<D: Device>(cx: &mut Context<D>, table: u8, index: u8) -> Option<()> {
    let rate = BitRate::from_index(index)
        .filter(|_| table == 0 && D::OPTIONS.bit_rates >> index & 1 != 0)?;
    set_object(&mut cx.dictionary, D::OPTIONS.bit_rate_object, index)?;
    cx.pending_rate = Some(rate);
    Some(())
}

#[inline(always)]
fn set_object(dictionary: &mut impl Device, object: Option<Address>, value: u8) -> Option<()> {
    match object.and_then(|object| dictionary.entry(object.index(), object.sub())) {
        Some(&entry) => dictionary.set(entry, value.into()).ok(),
        None => Some(()),
    }
}
