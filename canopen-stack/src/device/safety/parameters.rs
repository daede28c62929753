//! The SRDOs' objects: reading them, their signatures, and the rules for writing them.

use core::time::Duration;

use canopen_od::Dictionary;
use canopen_proto::{
    CobId,
    pdo::{Direction, Mapping},
    sdo::AbortCode,
    srdo::{CONFIGURATION_VALID, Srdo, SrdoNumber},
};

use crate::device::{
    context::Context,
    parameters::{Parameters, Proposal, require},
};

const VALIDITY: u16 = 0x13FE;
const SIGNATURES: u16 = 0x13FF;

/// A mapped value's position in the dictionary's table, and its length.
#[derive(Clone, Copy)]
pub(super) struct Mapped {
    pub position: u16,
    pub bits: u8,
}

impl Mapped {
    pub const NONE: Self = Self {
        position: 0,
        bits: 0,
    };
}

pub(super) fn direction_code(dictionary: &impl Dictionary, number: SrdoNumber) -> u32 {
    dictionary.setting(number.communication_index(), 1)
}

/// An SRDO that is on, can run and has the right signature.
pub(super) fn read(
    dictionary: &impl Dictionary,
    number: SrdoNumber,
) -> Option<(Srdo, [Mapped; Srdo::MAX_MAPPINGS])> {
    let member = |sub| dictionary.setting(number.communication_index(), sub);
    let direction = match member(1) {
        1 => Direction::Transmit,
        2 => Direction::Receive,
        _ => return None,
    };
    let mut mappings = [Mapping::from_raw(0); Srdo::MAX_MAPPINGS];
    let mut places = [Mapped::NONE; Srdo::MAX_MAPPINGS];
    let mappings = mappings.get_mut(..dictionary.setting(number.mapping_index(), 0) as usize)?;
    for (sub, (mapping, place)) in (1..=16).zip(mappings.iter_mut().zip(&mut places)) {
        *mapping = Mapping::from_raw(dictionary.parameter(number.mapping_index(), sub)?);
        *place = locate(dictionary, *mapping, direction)?;
    }
    let [cycle, validation] = [2, 3].map(|sub| Duration::from_millis(member(sub).into()));
    let srdo = Srdo::new(
        direction,
        CobId::from_raw(member(5)),
        cycle,
        validation,
        mappings,
    )
    .ok()?;
    let [_, inverted] = srdo.cob_ids();
    let is_signed = dictionary.parameter(SIGNATURES, number.get()) == Some(srdo.signature().into());
    (is_signed && inverted.raw() == member(6)).then_some((srdo, places))
}

/// A number is mapped whole: a part of one would not have its inverse.
fn locate(dictionary: &impl Dictionary, mapping: Mapping, way: Direction) -> Option<Mapped> {
    let position = dictionary.position(mapping.address()).ok()?;
    let entry = dictionary.entries().get(position)?;
    let (has_rights, other_way) = match way {
        Direction::Receive => (entry.access().is_writable(), Direction::Transmit),
        Direction::Transmit => (entry.access().is_readable(), Direction::Receive),
    };
    // As with a PDO, a default may map what is not marked at all.
    let is_marked_against = entry.is_mappable(other_way) && !entry.is_mappable(way);
    (has_rights && !is_marked_against && entry.data_type().bits() == Some(mapping.bits()))
        .then_some(Mapped {
            position: position.try_into().ok()?,
            bits: mapping.bits(),
        })
}

fn are_signed(dictionary: &impl Dictionary, numbers: impl Iterator<Item = SrdoNumber>) -> bool {
    numbers
        .filter(|&number| direction_code(dictionary, number) != 0)
        .all(|number| read(dictionary, number).is_some())
}

pub(super) fn are_valid(
    dictionary: &impl Dictionary,
    numbers: impl Iterator<Item = SrdoNumber>,
) -> bool {
    dictionary.setting(VALIDITY, 0) == CONFIGURATION_VALID.into() && are_signed(dictionary, numbers)
}

pub(super) fn invalidate(dictionary: &mut impl Dictionary) {
    dictionary.maintain(VALIDITY, 0, 0);
}

/// SRDO 1 has FFh and 100h plus twice the node-ID, which no default can say.
pub(super) fn add_node_id(cx: &mut Context<impl Dictionary>) {
    if [5, 6].map(|sub| cx.dictionary.setting(0x1301, sub)) == [0xFF, 0x100]
        && let Some(first) = cx.id.and_then(Srdo::predefined)
    {
        cx.dictionary.maintain(0x1301, 5, first.raw());
        cx.dictionary.maintain(0x1301, 6, first.raw() + 1);
    }
}

pub(super) fn vet(
    cx: &Context<impl Dictionary>,
    write: &Proposal,
    numbers: impl Iterator<Item = SrdoNumber>,
) -> Result<(), AbortCode> {
    let (dictionary, new) = (&cx.dictionary, write.new);
    let number = match (write.index, SrdoNumber::from_index(write.index)) {
        (0x1300, _) => return require(new <= 1),
        (0x1301..=0x13FF, _) if cx.is_operational() => return Err(AbortCode::DEVICE_STATE),
        (VALIDITY, _) if new == CONFIGURATION_VALID.into() => {
            return require(are_signed(dictionary, numbers));
        }
        (_, Some(number)) => number,
        _ => return Ok(()),
    };
    let index = number.communication_index();
    if write.index == index {
        return require(match write.sub {
            1 => new <= 2,
            2 => new != 0,
            4 => new == 254,
            5 | 6 => Srdo::is_inverted(CobId::from_raw(new)) == Some(write.sub == 6),
            _ => true,
        });
    }
    // As with a PDO, a step that the dictionary does not allow is not required.
    let holds =
        |index, sub| dictionary.setting(index, sub) != 0 && dictionary.is_writable(index, sub);
    if holds(index, 1) || (write.sub != 0 && holds(write.index, 0)) {
        return Err(AbortCode::UNSUPPORTED_ACCESS);
    }
    if write.sub == 0 {
        return require(new as usize <= Srdo::MAX_MAPPINGS && new.is_multiple_of(2));
    }
    if new == 0 || new == write.old {
        return Ok(());
    }
    let mapping = Mapping::from_raw(new);
    let entry = dictionary.find(mapping.address())?;
    let fits = |way| entry.is_mappable(way) && locate(dictionary, mapping, way).is_some();
    match fits(Direction::Transmit) || fits(Direction::Receive) {
        true => Ok(()),
        false => Err(AbortCode::NOT_MAPPABLE),
    }
}
