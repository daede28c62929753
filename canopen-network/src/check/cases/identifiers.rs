//! The identifiers that CiA 301 bars from COB-IDs. The node has no cause to send meanwhile.

use std::{ops::RangeInclusive, time::Duration};

use canopen_proto::{Address, pdo::Direction};

use super::{Case, reading, writing};
use crate::check::{
    pdo::{NO_RTR, OFF},
    step::{Step, require},
    tester::Tester,
};

pub(super) const CASES: &[Case] = &[
    reading(
        "identifiers.in-use",
        "No SYNC, TIME, emergency or PDO that is on has a restricted identifier.",
        in_use,
    ),
    writing(
        "identifiers.sync",
        "1005h takes no restricted identifier.",
        sync,
    ),
    writing(
        "identifiers.time",
        "1012h takes no restricted identifier, also with bits 30 and 31 clear.",
        time,
    ),
    writing(
        "identifiers.emcy",
        "1014h takes no restricted identifier.",
        emcy,
    ),
    writing(
        "identifiers.pdo",
        "A PDO takes no restricted identifier.",
        pdo,
    ),
];

const RESTRICTED: [RangeInclusive<u64>; 6] = [
    0x000..=0x07F,
    0x101..=0x180,
    0x581..=0x5FF,
    0x601..=0x67F,
    0x6E0..=0x6FF,
    0x701..=0x7FF,
];

/// On a slower link, only the ends of each range and every sixteenth identifier are tried.
const FAST_LINK: Duration = Duration::from_millis(4);

fn in_use(t: &mut Tester<'_>) -> Step {
    let services = [0x1005, 0x1012, 0x1014].map(|index| Address::new(index, 0));
    let addresses = services
        .into_iter()
        .chain(t.pdos(Direction::Receive))
        .chain(t.pdos(Direction::Transmit));
    t.each(addresses, "", |t, address| {
        let cob_id = t.number(address)?;
        let is_on = match address.index() {
            0x1005 => true,
            0x1012 => cob_id >> 30 != 0,
            _ => cob_id & OFF == 0,
        };
        let is_restricted = RESTRICTED
            .iter()
            .any(|it| it.contains(&(cob_id & 0x3FFF_FFFF)));
        require(
            !(is_on && is_restricted),
            "an identifier that is not restricted",
            format_args!("{cob_id:08X}h"),
        )
    })
}

/// Writes the restricted identifiers with `flags`: all of them, or the ends of each range.
fn expect_refused(t: &mut Tester<'_>, address: Address, flags: u64, tries_all: bool) -> Step {
    let step = if t.wire.round_trip < FAST_LINK { 1 } else { 16 };
    for range in RESTRICTED {
        let is_tried = |id: &u64| {
            [range.start(), range.end()].contains(&id) || (tries_all && id.is_multiple_of(step))
        };
        for id in range.clone().filter(is_tried) {
            require(
                t.write(address, flags | id)?.is_err(),
                format_args!("an abort for {:08X}h", flags | id),
                "none",
            )?;
        }
    }
    Ok(())
}

fn sync(t: &mut Tester<'_>) -> Step {
    expect_refused(t, Address::new(0x1005, 0), 0, true)
}

fn time(t: &mut Tester<'_>) -> Step {
    let address = Address::new(0x1012, 0);
    let cob_id = t.number(address)?;
    t.set(address, cob_id & !(3 << 30))?;
    expect_refused(t, address, 1 << 31, true)?;
    expect_refused(t, address, 0, false)
}

fn emcy(t: &mut Tester<'_>) -> Step {
    let address = Address::new(0x1014, 0);
    let cob_id = t.number(address)?;
    t.set(address, cob_id | OFF)?;
    expect_refused(t, address, 0, true)
}

fn pdo(t: &mut Tester<'_>) -> Step {
    let pdos = [Direction::Receive, Direction::Transmit].map(|it| t.pdos(it));
    t.each(pdos.concat(), "the EDS has no PDO", |t, address| {
        let flags = t.switch_off(address.index())? & NO_RTR;
        expect_refused(
            t,
            address,
            flags,
            pdos.iter().any(|it| it.first() == Some(&address)),
        )
    })
}
