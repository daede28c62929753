//! Multiplexed PDOs: those whose mapping count is FEh or FFh, which the plain PDOs leave off.

mod lists;
mod producer;

use canopen_od::{Dictionary, Entry};
use canopen_proto::{
    Address, Frame,
    emcy::ErrorCode,
    pdo::{Addressing, Direction, Mpdo},
    sdo::AbortCode,
    value::low_bits,
};

use self::producer::Producer;
use super::{
    Device, Event,
    agenda::{Job, Turn},
    alarm::Alarm,
    context::Context,
    emcy_producer::Faults,
    event::News,
    memory::{Census, Count, Counts, Many, Slots, Zeroed},
    outlet::Outlet,
    parameters::{Changed, Parameters, Proposal, require},
    route::Route,
    service::{Action, Service},
};

const SOURCE_ADDRESSED: u32 = 0xFE;
const DESTINATION_ADDRESSED: u32 = 0xFF;
/// The bit by which a mapping parameter's index differs from its communication parameter's.
const MAPPING: u16 = 0x200;

/// Whether this mapping count makes a PDO this service's.
#[inline(always)]
pub(super) fn claims<D: Device>(count: impl FnOnce() -> u32) -> bool {
    <<D::Memory as Counts>::Mpdo as Count>::MAY_HAVE
        && matches!(count(), SOURCE_ADDRESSED | DESTINATION_ADDRESSED)
}

/// On the heap, a node may turn out to have no MPDOs. Their counts are then too long a mapping.
#[inline(always)]
pub(super) fn vet_without<D: Device>(write: &Proposal) -> Result<(), AbortCode> {
    let is_count = || {
        matches!(
            (write.index, write.sub),
            (0x1600..0x1800 | 0x1A00..0x1C00, 0)
        )
    };
    match claims::<D>(|| write.new) && is_count() {
        true => Err(AbortCode::PDO_TOO_LONG),
        false => Ok(()),
    }
}

/// What an RPDO and a TPDO have in common.
struct Channel {
    index: u16,
    is_source_addressed: bool,
    /// Off unless the PDO is enabled and multiplexed.
    route: Route,
}

impl Zeroed for Channel {
    const ZERO: Self = Self {
        index: 0,
        is_source_addressed: false,
        route: Route::OFF,
    };
}

impl Channel {
    /// Reads the parameters if they have changed, and returns whether they have.
    fn configure<D: Device>(&mut self, dictionary: &D, changed: Changed) -> bool {
        let has_changed = changed.includes(|index| index & !MAPPING == self.index);
        if has_changed {
            let count = dictionary.setting(self.index | MAPPING, 0);
            let is_on = claims::<D>(|| count) && is_event_driven(dictionary, self.index);
            self.is_source_addressed = count == SOURCE_ADDRESSED;
            self.route = Route::new(dictionary.cob_id(self.index, 1)).when(is_on);
        }
        has_changed
    }
}

fn is_event_driven(dictionary: &impl Dictionary, index: u16) -> bool {
    dictionary.parameter(index, 2).unwrap_or(255) >= 254
}

/// The entry at `address`, if an MPDO of this direction can carry it.
fn carried(dictionary: &impl Dictionary, address: Address, way: Direction) -> Option<Entry> {
    let entry = *dictionary.entry(address.index(), address.sub())?;
    let has_rights = match way {
        Direction::Receive => entry.access().is_writable(),
        Direction::Transmit => entry.access().is_readable(),
    };
    (has_rights && entry.is_mappable(way) && entry.size()? <= 4).then_some(entry)
}

pub(super) struct Mpdos<M: Counts> {
    was_short: bool,
    missing_destination: Alarm,
    /// The producer from which to look for the next frame.
    turn: u16,
    unpolled: Option<Address>,
    /// For the node to write.
    received: Option<Mpdo>,
    consumers: Many<M::Rpdos, Channel>,
    producers: Many<M::Tpdos, Producer>,
}

impl<M: Counts> Zeroed for Mpdos<M> {
    const ZERO: Self = Self {
        was_short: false,
        missing_destination: Alarm::ZERO,
        turn: 0,
        unpolled: None,
        received: None,
        consumers: Zeroed::ZERO,
        producers: Zeroed::ZERO,
    };
}

impl<M: Counts> Mpdos<M> {
    /// The received value, with each of the entries that it is for, by their `number` from 0.
    pub fn value(&self, dictionary: &impl Dictionary, number: usize) -> Option<(Entry, u64)> {
        let mpdo = self.received?;
        let takes = |address| carried(dictionary, address, Direction::Receive);
        let entry = match mpdo.addressing {
            Addressing::Destination(_) => takes(mpdo.address).filter(|_| number == 0),
            Addressing::Source(node) => lists::dispatched(dictionary, node, mpdo.address)
                .filter_map(takes)
                .nth(number),
        }?;
        let raw = u32::from_le_bytes(mpdo.data).into();
        Some((entry, low_bits(raw, 8 * entry.size()? as u8)))
    }

    /// The node has written that value.
    pub fn confirm<D>(&mut self, cx: &mut Context<D>, entry: Entry) {
        (self.unpolled, cx.polls_again) = (Some(entry.address()), true);
        cx.news |= News::MPDO;
    }

    /// The producers that are on.
    pub fn producers(&mut self) -> impl Iterator<Item = &mut Producer> {
        (self.producers.iter_mut()).filter(|producer| producer.channel.route.is_on())
    }

    /// Of several that are on, only the first sends.
    pub fn source_producer(&mut self) -> Option<&mut Producer> {
        self.producers()
            .find(|producer| producer.channel.is_source_addressed)
    }

    fn clear_errors<D>(&mut self, cx: &mut Context<D>) {
        cx.has_new_faults |= core::mem::take(&mut self.was_short);
        self.missing_destination.set(cx, false);
    }
}

impl<D: Device> Service<D> for Mpdos<D::Memory> {
    fn prepare(&mut self, cx: &Context<D>, _: usize) {
        let census = || Census::of_device(&cx.dictionary);
        self.consumers.grow(|| census().rpdos);
        self.producers.grow(|| census().tpdos);
        let assign = |index: u16, channel: &mut Channel| {
            channel.index = cx.dictionary.record_after(index);
            channel.index
        };
        self.consumers.iter_mut().fold(0x13FF, assign);
        (self.producers.iter_mut().map(|it| &mut it.channel)).fold(0x17FF, assign);
    }

    fn reset(&mut self, _: &mut Context<D>) {
        self.missing_destination = Alarm::ZERO;
    }

    /// An MPDO that is on is event-driven, and a node has one source-addressed producer.
    fn vet(&self, cx: &Context<D>, write: &Proposal) -> Result<(), AbortCode> {
        if !matches!(write.index, 0x1400..=0x1BFF) {
            return Ok(());
        }
        let pdo = write.index & !MAPPING;
        let after = |index, sub| match (index, sub) == (write.index, write.sub) {
            true => Some(write.new),
            false => cx.dictionary.parameter(index, sub),
        };
        let count = after(pdo | MAPPING, 0).unwrap_or(0);
        if !claims::<D>(|| count) || after(pdo, 1).is_none_or(|id| id >> 31 != 0) {
            return Ok(());
        }
        let is_rival = |it: &Channel| it.index != pdo && it.is_source_addressed && it.route.is_on();
        let is_second = pdo >= 0x1800
            && count == SOURCE_ADDRESSED
            && self.producers.iter().any(|it| is_rival(&it.channel));
        require(after(pdo, 2).unwrap_or(255) >= 254 && !is_second)
    }

    fn configure(&mut self, cx: &mut Context<D>, changed: Changed) {
        let mut has_changed = false;
        for consumer in self.consumers.iter_mut() {
            has_changed |= consumer.configure(&cx.dictionary, changed);
        }
        if has_changed {
            self.clear_errors(cx);
        }
        for producer in self.producers.iter_mut() {
            producer.configure(cx, changed);
        }
    }

    fn enter(&mut self, cx: &mut Context<D>) {
        self.clear_errors(cx);
        for producer in self.producers.iter_mut() {
            producer.restart(cx);
        }
    }

    fn listen(&self, _: &Context<D>, admit: &mut impl FnMut(Route)) {
        for consumer in self.consumers.iter() {
            admit(consumer.route);
        }
    }

    fn receive(&mut self, cx: &mut Context<D>, frame: &Frame) -> Option<Action> {
        let mut consumers = (self.consumers.iter()).filter(|it| it.route.carries(frame));
        if !cx.is_operational() || consumers.clone().next().is_none() {
            return None;
        }
        let is_short = frame.dlc() < 8;
        cx.has_new_faults |= core::mem::replace(&mut self.was_short, is_short) != is_short;
        self.received = Mpdo::decode(frame.data()).ok().filter(|mpdo| {
            let is_source_addressed = match mpdo.addressing {
                Addressing::Destination(target) if cx.id.is_some_and(|id| target.includes(id)) => {
                    false
                }
                Addressing::Destination(_) => return false,
                Addressing::Source(_) => true,
            };
            consumers.any(|it| it.is_source_addressed == is_source_addressed)
        });
        if let Some(Addressing::Destination(_)) = self.received.map(|mpdo| mpdo.addressing) {
            let is_missing = self.value(&cx.dictionary, 0).is_none();
            self.missing_destination.set(cx, is_missing);
        }
        Some(Action::ApplyMpdo)
    }

    fn run_timers(&mut self, cx: &mut Context<D>) -> Option<Action> {
        for producer in self.producers() {
            producer.run_timers(cx);
        }
        None
    }

    fn send(&mut self, cx: &mut Context<D>, _: Job, outlet: &mut Outlet<'_>) -> Turn {
        let count = self.producers.len();
        let turn = usize::from(self.turn).min(count);
        for position in (turn..count).chain(0..turn) {
            if let Some(producer) = self.producers.get_mut(position)
                && let Some(is_taken) = producer.send(cx, outlet)
            {
                if !is_taken {
                    return Turn::Refused;
                }
                self.turn = (position + 1) as u16;
                return Turn::Served;
            }
        }
        Turn::Finished
    }

    fn withdraws(&mut self, cx: &Context<D>, frame: &Frame, _: Option<&Frame>) -> bool {
        (self.producers.iter()).any(|producer| producer.withdraws(cx, frame))
    }

    fn faults(&self) -> Faults {
        Faults::PDO_LENGTH.when(self.was_short)
    }

    fn alarms(&mut self, tell: &mut impl FnMut(ErrorCode, bool)) {
        (self.missing_destination).tell(ErrorCode::MPDO_DESTINATION, tell);
    }

    fn poll_event(&mut self, _: &mut Context<D>) -> Option<Event> {
        self.unpolled.take().map(Event::MpdoReceived)
    }

    fn would_replace_event(&self, frame: &Frame) -> bool {
        self.unpolled.is_some() && self.consumers.iter().any(|it| it.route.carries(frame))
    }
}
