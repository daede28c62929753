//! The parameters that RPDOs and TPDOs have in common.

use canopen_proto::{Address, pdo::Direction};

use super::{Case, reading, writing};
use crate::check::{
    pdo::{MAPPING, NO_RTR, Pdo, mapped_address},
    step::{Step, equal, fail, optional, refused, require},
    tester::Tester,
};

pub(super) const CASES: &[Case] = &[
    reading(
        "pdo.exist",
        "The device has the PDOs that its EDS counts, each with a mapping that fits a frame.",
        exist,
    ),
    writing(
        "pdo.types",
        "A reserved transmission type is refused.",
        types,
    ),
    writing(
        "pdo.locked",
        "A PDO's identifier cannot be changed while the PDO is on.",
        locked,
    ),
];

fn exist(t: &mut Tester<'_>) -> Step {
    let (rpdos, tpdos, info) = (
        t.pdos(Direction::Receive),
        t.pdos(Direction::Transmit),
        t.survey.eds.device_info(),
    );
    let result = t.each(
        rpdos.iter().chain(&tpdos).copied(),
        "the EDS has no PDO",
        |t, pdo| {
            let index = pdo.index();
            for address in [(index, 1), (index, 2), (index + MAPPING, 0)].map(Address::from) {
                (t.upload(address)?)
                    .or_else(|code| fail(format_args!("a value in {address}"), code))?;
            }
            let mapping = t.mapping(index)?;
            for address in mapping
                .iter()
                .map(|&it| mapped_address(it))
                .filter(|it| it.index() >= 0x1000)
            {
                require(
                    t.entry(address).is_ok(),
                    "a mapping of objects that the EDS has",
                    address,
                )?;
            }
            let len = Pdo { id: 0, mapping }.len();
            require(len <= 8, "a mapping of at most 8 bytes", len)
        },
    );
    for (key, stated, described) in [
        ("NrOfRXPDO", info.rpdos, rpdos),
        ("NrOfTXPDO", info.tpdos, tpdos),
    ] {
        equal(
            &format!("as many PDOs as {key} says,"),
            stated.map_or(described.len(), usize::from),
            described.len(),
        )?;
    }
    result
}

/// The first PDO of each direction that `body` applies to.
pub(super) fn both_directions(
    t: &mut Tester<'_>,
    body: fn(&mut Tester<'_>, u16, Direction) -> Step,
) -> Step {
    let mut first = |direction| {
        t.first(t.pdos(direction), "the EDS has no PDO", |t, pdo| {
            body(t, pdo.index(), direction)
        })
    };
    match optional(first(Direction::Receive))? {
        Some(()) => optional(first(Direction::Transmit)).map(drop),
        None => first(Direction::Transmit),
    }
}

fn types(t: &mut Tester<'_>) -> Step {
    both_directions(t, |t, pdo, direction| {
        let last = if direction == Direction::Receive {
            253
        } else {
            251
        };
        (241..=last).try_for_each(|kind| refused(t.write((pdo, 2), kind)?, &[]))
    })
}

fn locked(t: &mut Tester<'_>) -> Step {
    both_directions(t, |t, pdo, _| {
        let cob_id = t.id_for(pdo, &[])?;
        t.set((pdo, 1), cob_id)?;
        let other = cob_id & NO_RTR | u64::from(t.spare_id(2)?);
        refused(t.write((pdo, 1), other)?, &[])
    })
}
