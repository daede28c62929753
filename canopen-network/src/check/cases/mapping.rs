//! Changing a PDO's mapping. The node is not started with a mapping of outputs.

use canopen_eds::Parameter;
use canopen_od::Access;
use canopen_proto::{Address, pdo::Direction, sdo::AbortCode, value::DataType};

use super::{Case, pdo::both_directions, rpdo::Input, tpdo::expect_data, writing};
use crate::check::{
    pdo::{MAPPING, mapped},
    step::{Reply, Step, accepted, equal, needs, optional, refused, skip},
    tester::Tester,
};

pub(super) const CASES: &[Case] = &[
    writing(
        "mapping.procedure",
        "A mapping changes by the procedure: PDO off, count 0, entries, count, PDO on.",
        procedure,
    ),
    writing(
        "mapping.effect",
        "A TPDO carries its new mapping, in that order.",
        effect,
    ),
    writing(
        "mapping.locked",
        "An entry of a mapping that is in use cannot be written.",
        locked,
    ),
    writing(
        "mapping.too-many",
        "A count above the number of entries is refused.",
        too_many,
    ),
    writing(
        "mapping.too-long",
        "A mapping of more than 64 bits is aborted with 06040042h.",
        too_long,
    ),
    writing(
        "mapping.unmappable",
        "An object that is absent, not mappable, or narrower than its entry says is aborted with 06020000h or 06040041h.",
        unmappable,
    ),
    writing(
        "mapping.direction",
        "An RPDO maps nothing read-only, and a TPDO nothing write-only.",
        wrong_way,
    ),
    writing(
        "mapping.dummies",
        "An RPDO takes the dummies that the EDS allows, and passes over their bytes.",
        dummies,
    ),
];

const NOT_MAPPABLE: &[AbortCode] = &[
    AbortCode::NOT_MAPPABLE,
    AbortCode::NO_OBJECT,
    AbortCode::PDO_TOO_LONG,
    AbortCode::INCOMPATIBLE_PARAMETER,
];

/// The number of entries that can be written, if the mapping is not fixed.
fn room(t: &Tester<'_>, pdo: u16) -> Step<u8> {
    let is_free = |&sub: &u8| {
        t.survey
            .changeable
            .contains(&Address::new(pdo + MAPPING, sub))
    };
    let entries = (0..=64).take_while(is_free).last().filter(|&it| it > 0);
    needs(
        entries.filter(|_| t.survey.eds.device_info().granularity != Some(0)),
        "the mappings are fixed",
    )
}

/// Follows the procedure, and returns the first abort. A node may vet an entry, or only the count.
fn remap(t: &mut Tester<'_>, pdo: u16, mapping: &[u64]) -> Step<Reply> {
    needs(
        (mapping.len() <= room(t, pdo)?.into()).then_some(()),
        "the mapping has too few entries",
    )?;
    t.switch_off(pdo)?;
    t.set((pdo + MAPPING, 0), 0)?;
    for (sub, &entry) in (1..).zip(mapping) {
        if let Err(code) = t.write((pdo + MAPPING, sub), entry)? {
            return Ok(Err(code));
        }
    }
    t.write((pdo + MAPPING, 0), mapping.len() as u64)
}

fn any_mappable(t: &Tester<'_>, direction: Direction) -> Step<u64> {
    needs(
        t.mappable(direction).last().map(mapped),
        "the EDS has nothing to map",
    )
}

fn procedure(t: &mut Tester<'_>) -> Step {
    both_directions(t, |t, pdo, direction| {
        let entry = room(t, pdo).and(any_mappable(t, direction))?;
        t.switch_off(pdo)?;
        accepted(t.write((pdo + MAPPING, 0), 0)?)?;
        accepted(remap(t, pdo, &[entry])?)?;
        equal(
            "the mapping",
            format!("{:08X?}", [entry]),
            format!("{:08X?}", t.mapping(pdo)?),
        )?;
        optional(
            t.id_for(pdo, &[entry])
                .and_then(|cob_id| t.write((pdo, 1), cob_id)),
        )?
        .map_or(Ok(()), accepted)
    })
}

fn effect(t: &mut Tester<'_>) -> Step {
    // Values other than zero show where they are.
    let mut entries: Vec<_> = t
        .mappable(Direction::Transmit)
        .filter(|it| it.data_type().size() <= Some(4))
        .collect();
    entries.sort_by_key(|it| t.survey.number(it.address()).is_none_or(|it| it == 0));
    t.first(
        t.pdos(Direction::Transmit),
        "the EDS has no TPDO",
        |t, pdo| {
            let count = room(t, pdo.index())?.min(2);
            let mapping: Vec<_> = entries
                .iter()
                .take(count.into())
                .rev()
                .map(|it| mapped(it))
                .collect();
            needs(mapping.first(), "the EDS has nothing to map")?;
            expect_data(t, pdo, Some(&mapping))
        },
    )
}

fn locked(t: &mut Tester<'_>) -> Step {
    both_directions(t, |t, pdo, direction| {
        let entry = any_mappable(t, direction)?;
        needs(remap(t, pdo, &[entry])?.ok(), "the procedure is refused")?;
        let (cob_id, other) = (
            t.id_for(pdo, &[entry])?,
            t.mappable(direction).next().map_or(entry, mapped),
        );
        t.set((pdo, 1), cob_id)?;
        refused(t.write((pdo + MAPPING, 1), other)?, &[])
    })
}

fn too_many(t: &mut Tester<'_>) -> Step {
    both_directions(t, |t, pdo, direction| {
        let entries = t
            .survey
            .eds
            .parameters()
            .iter()
            .filter(|it| it.address().index() == pdo + MAPPING);
        let (count, entry) = (entries.count() as u64, any_mappable(t, direction)?);
        needs(remap(t, pdo, &[entry])?.ok(), "the procedure is refused")?;
        t.set((pdo + MAPPING, 0), 0)?;
        refused(t.write((pdo + MAPPING, 0), count.min(65))?, &[])
    })
}

fn too_long(t: &mut Tester<'_>) -> Step {
    both_directions(t, |t, pdo, direction| {
        let mut entries: Vec<_> = t.mappable(direction).map(mapped).collect();
        entries.sort_by_key(|&it| u8::MAX - it as u8);
        let widest = *needs(entries.first(), "the EDS has nothing to map")? as u8;
        entries.retain(|&it| it as u8 == widest);
        let mapping: Vec<_> = entries
            .into_iter()
            .cycle()
            .take(usize::from(64 / widest) + 1)
            .collect();
        refused(remap(t, pdo, &mapping)?, NOT_MAPPABLE)
    })
}

/// The first number of whole bytes that `is_wanted`, as an entry of a mapping.
fn find(t: &Tester<'_>, is_wanted: impl Fn(&Parameter) -> bool) -> Option<u64> {
    let is_number = |it: &&Parameter| {
        it.address().index() >= 0x1000 && matches!(it.data_type().bits(), Some(8 | 16 | 32))
    };
    t.survey
        .eds
        .parameters()
        .iter()
        .filter(is_number)
        .find(|it| is_wanted(it))
        .map(mapped)
}

fn unmappable(t: &mut Tester<'_>) -> Step {
    both_directions(t, |t, pdo, direction| {
        let is_unmappable = |it: &Parameter| {
            !it.is_mappable(Direction::Receive) && !it.is_mappable(Direction::Transmit)
        };
        let unmappable =
            find(t, |it| is_unmappable(it) && it.is_setting()).or(find(t, is_unmappable));
        let absent = t.entry((0xFFFE, 0)).is_err().then_some(0xFFFE_0008);
        let too_wide = t
            .mappable(direction)
            .map(mapped)
            .find(|&it| it as u8 <= 32)
            .map(|it| it + 8);
        (unmappable.into_iter().chain(absent).chain(too_wide))
            .try_for_each(|entry| refused(remap(t, pdo, &[entry])?, NOT_MAPPABLE))
    })
}

fn wrong_way(t: &mut Tester<'_>) -> Step {
    both_directions(t, |t, pdo, direction| {
        let entry = find(t, |it| match direction {
            Direction::Receive => it.is_mappable(Direction::Transmit) && !it.access().is_writable(),
            Direction::Transmit => {
                it.is_mappable(Direction::Receive) && it.access() == Access::WriteOnly
            }
        });
        let entry = needs(entry, "nothing is mappable one way only")?;
        refused(
            remap(t, pdo, &[entry])?,
            &[NOT_MAPPABLE, &[AbortCode::READ_ONLY, AbortCode::WRITE_ONLY]].concat(),
        )
    })
}

fn dummies(t: &mut Tester<'_>) -> Step {
    let is_allowed = |index: &u16| {
        t.survey
            .eds
            .get("DummyUsage", &format!("Dummy{index:04}"))
            .is_some_and(|it| it.trim() == "1")
    };
    let dummy =
        |index: u16| Some(u64::from(index) << 16 | u64::from(DataType::from_index(index)?.bits()?));
    let dummies: Vec<_> = (1..=7).filter(is_allowed).filter_map(dummy).collect();
    let Some(&last) = dummies.last() else {
        return skip("the EDS allows no dummy");
    };
    t.first(
        t.pdos(Direction::Receive),
        "the EDS has no RPDO",
        |t, rpdo| {
            (dummies.iter()).try_for_each(|&dummy| accepted(remap(t, rpdo.index(), &[dummy])?))?;
            let Some(input) =
                optional(Input::open(t, rpdo, 255, &[last]))?.filter(|_| last % 8 == 0)
            else {
                return Ok(());
            };
            // Should the node not pass over them, the first bytes are the value that the setting has.
            let mut data = input.old.clone();
            data.resize(usize::from(last as u8 / 8), 0);
            t.start()?;
            t.wire
                .send(input.pdo.id, &[data, input.new.clone()].concat())?;
            input.expect_new(t)
        },
    )
}
