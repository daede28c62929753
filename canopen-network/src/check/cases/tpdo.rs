//! When TPDOs are sent, and what they carry.

use std::time::Duration;

use canopen_proto::{Address, Frame, pdo::Direction};
use canopen_stack::Instant;

use super::{Case, writing};
use crate::check::{
    nmt::{NMT_DELAY, State},
    pdo::{NO_RTR, OFF, Pdo, SYNC_COUNTER, Setup, mapped, mapped_address},
    step::{Step, equal, fail, needs, number, optional, require, same_bytes, skip},
    tester::Tester,
    timing::{TOLERANCE, show_gaps},
};

pub(super) const CASES: &[Case] = &[
    writing(
        "tpdo.data",
        "A TPDO has the length and the values of its mapping.",
        data,
    ),
    writing(
        "tpdo.cyclic",
        "A TPDO of type n is sent at every nth SYNC.",
        cyclic,
    ),
    writing(
        "tpdo.acyclic",
        "A TPDO of type 0 is sent only at a SYNC, and only after an event.",
        acyclic,
    ),
    writing(
        "tpdo.start-value",
        "A TPDO with a start value waits for the SYNC with that counter.",
        start_value,
    ),
    writing(
        "tpdo.event",
        "A TPDO that is sent for a change carries the new value.",
        event,
    ),
    writing(
        "tpdo.timer",
        "An event timer sends its TPDO once in each period.",
        timer,
    ),
    writing(
        "tpdo.inhibit",
        "A TPDO is held back for its inhibit time, and no longer.",
        inhibit,
    ),
    writing(
        "tpdo.rtr",
        "A TPDO that allows remote requests answers each with one frame.",
        rtr,
    ),
    writing(
        "tpdo.no-rtr",
        "A TPDO with bit 30 of its COB-ID set answers no remote request.",
        no_rtr,
    ),
    writing(
        "tpdo.off",
        "A TPDO with bit 31 of its COB-ID set is not sent.",
        off,
    ),
    writing(
        "tpdo.states",
        "No TPDO is sent in Pre-operational or Stopped, whatever its trigger.",
        states,
    ),
    writing(
        "tpdo.other-types",
        "Each of the types 252 to 255 that a TPDO takes is sent by its own trigger, and not by SYNC.",
        other_types,
    ),
    writing(
        "tpdo.identifier",
        "A TPDO is sent with the identifier in its COB-ID.",
        identifier,
    ),
];

const NO_TPDO: &str = "the EDS has no TPDO";
const EVENTS: &str = "its values change, so events send it too";

fn on_first(t: &mut Tester<'_>, body: impl FnMut(&mut Tester<'_>, Address) -> Step) -> Step {
    t.first(t.pdos(Direction::Transmit), NO_TPDO, body)
}

/// Starts the node. What the TPDO sends for that is passed over.
fn start(t: &mut Tester<'_>, pdo: &Pdo) -> Step {
    t.start()?;
    t.wire.discard(pdo.id);
    Ok(())
}

/// A TPDO that is sent for the SYNC that is returned, or else by its timer.
fn open_triggered(
    t: &mut Tester<'_>,
    address: Address,
    mapping: Option<&[u64]>,
) -> Step<(Pdo, Option<u32>)> {
    let mut setup = Setup {
        mapping,
        ..Setup::of_type(1)
    };
    if let Some(sync) = optional(t.own_sync())?
        && let Some(pdo) = optional(t.open(address, setup))?
    {
        return Ok((pdo, Some(sync)));
    }
    (setup.kind, setup.timer_ms) = (255, 50);
    Ok((t.open(address, setup)?, None))
}

/// Has a TPDO sent, and compares it with the entries that it maps.
pub(super) fn expect_data(t: &mut Tester<'_>, address: Address, mapping: Option<&[u64]>) -> Step {
    let (pdo, sync) = open_triggered(t, address, mapping)?;
    start(t, &pdo)?;
    let mut result = Ok(());
    // A measured value may have changed and changed back, as a noisy bit does one time in four.
    for _ in 0..12 {
        let before = read_mapped(t, &pdo)?;
        t.wire.discard(pdo.id);
        sync.map_or(Ok(()), |id| t.wire.send(id, &[]))?;
        let frame = t.wire.expect(pdo.id, "the TPDO")?;
        equal("a length of", pdo.len(), frame.dlc())?;
        let (after, mut offset) = (read_mapped(t, &pdo)?, 0);
        result = Ok(());
        for ((entry, before), after) in pdo.mapping.iter().zip(before).zip(after) {
            let bits = u32::from(*entry as u8);
            let mask = u64::MAX.checked_shr(64 - bits).unwrap_or(0);
            let sent = frame.word().checked_shr(offset).unwrap_or(0) & mask;
            if let Some(value) = before.filter(|&it| Some(it) == after && it & mask != sent) {
                result = fail(
                    format_args!(
                        "{} = {:X}h from bit {offset}",
                        mapped_address(*entry),
                        value & mask
                    ),
                    format_args!("{sent:X}h"),
                );
            }
            offset += bits;
        }
        if result.is_ok() {
            break;
        }
    }
    result
}

fn read_mapped(t: &mut Tester<'_>, pdo: &Pdo) -> Step<Vec<Option<u64>>> {
    let value = |&entry: &u64| match mapped_address(entry) {
        address if address.index() < 0x1000 => Ok(None),
        address => optional(t.number(address)),
    };
    pdo.mapping.iter().map(value).collect()
}

fn data(t: &mut Tester<'_>) -> Step {
    t.each(t.pdos(Direction::Transmit), NO_TPDO, |t, address| {
        expect_data(t, address, None)
    })
}

/// The frames that have come or come soon, of which `due` are waited for.
fn collect(t: &mut Tester<'_>, id: u32, due: usize) -> Step<Vec<Frame>> {
    let mut frames = Vec::new();
    while frames.len() < 64 {
        let within = if frames.len() < due {
            t.wire.timeout
        } else {
            t.wire.moment()
        };
        let Some((_, frame)) = t.wire.take(id, within)? else {
            break;
        };
        frames.push(frame);
    }
    Ok(frames)
}

/// Whether events explain the frames `since` then, as more come without a trigger.
fn has_events(t: &mut Tester<'_>, pdo: &Pdo, since: Instant) -> Step<bool> {
    Ok(t.wire.take(pdo.id, (t.wire.now() - since) * 2)?.is_some())
}

fn cyclic(t: &mut Tester<'_>) -> Step {
    on_first(t, |t, address| {
        let sync = t.own_sync()?;
        for (kind, due) in [(1, 4), (3, 4), (17, 2)] {
            let syncs = usize::from(kind) * due;
            let pdo = match t.open(address, Setup::of_type(kind)) {
                pdo if kind == 1 => Some(pdo?),
                pdo => optional(pdo)?,
            };
            let Some(pdo) = pdo else { break };
            start(t, &pdo)?;
            t.wire.expect_none(pdo.id, "TPDO without a SYNC")?;
            (0..syncs).try_for_each(|_| t.sync(sync, &[]))?;
            let count = collect(t, pdo.id, due)?.len();
            require(
                count == due,
                format_args!("{due} frames of type {kind} for {syncs} SYNCs"),
                count,
            )?;
            t.command(State::PreOperational.command())?;
            t.wire.catch_up()?;
        }
        Ok(())
    })
}

/// A TPDO that maps only the setting that may be changed, which is returned with a new value.
fn open_with_knob(t: &mut Tester<'_>, address: Address, kind: u8) -> Step<(Pdo, Address, Vec<u8>)> {
    let knob = t
        .survey
        .knob
        .filter(|it| it.is_mappable(Direction::Transmit));
    let knob = needs(knob, "no setting that a TPDO can map is safe to change")?;
    let pdo = t.open(
        address,
        Setup {
            mapping: Some(&[mapped(knob)]),
            ..Setup::of_type(kind)
        },
    )?;
    Ok((pdo, knob.address(), t.other_value(knob)?))
}

fn acyclic(t: &mut Tester<'_>) -> Step {
    on_first(t, |t, address| {
        let sync = t.own_sync()?;
        let Some((pdo, knob, value)) = optional(open_with_knob(t, address, 0))? else {
            let pdo = t.open(address, Setup::of_type(0))?;
            t.start()?;
            t.wire.expect_none(pdo.id, "TPDO without a SYNC")?;
            (0..4).try_for_each(|_| t.sync(sync, &[]))?;
            // The application may have had an event in each cycle.
            let count = collect(t, pdo.id, 0)?.len();
            return require(count <= 4, "at most 4 frames for 4 SYNCs", count);
        };
        t.start()?;
        t.wire.expect_none(pdo.id, "TPDO without a SYNC")?;
        (0..4).try_for_each(|_| t.sync(sync, &[]))?;
        let count = collect(t, pdo.id, 0)?.len();
        require(
            count < 4,
            "no frame at each SYNC while nothing changes",
            format_args!("{count} for 4 SYNCs"),
        )?;
        t.set(knob, number(&value))?;
        t.wire.expect_none(pdo.id, "TPDO before the SYNC")?;
        t.sync(sync, &[])?;
        (collect(t, pdo.id, 0)?.iter())
            .try_for_each(|it| same_bytes("the new value,", &value, it.data()))
    })
}

fn start_value(t: &mut Tester<'_>) -> Step {
    on_first(t, |t, address| {
        let sync = t.own_sync()?;
        t.set(SYNC_COUNTER, 8)?;
        let pdo = t.open(
            address,
            Setup {
                start: 3,
                ..Setup::of_type(1)
            },
        )?;
        start(t, &pdo)?;
        [1, 2]
            .into_iter()
            .try_for_each(|counter| t.sync(sync, &[counter]))?;
        t.wire.expect_none(pdo.id, "TPDO before the counter 3")?;
        // The standard can be read to send at that SYNC, or to count from it.
        [3, 4]
            .into_iter()
            .try_for_each(|counter| t.sync(sync, &[counter]))?;
        t.wire.expect(pdo.id, "the TPDO").map(drop)
    })
}

fn event(t: &mut Tester<'_>) -> Step {
    on_first(t, |t, address| {
        let (pdo, knob, value) = open_with_knob(t, address, 255)?;
        start(t, &pdo)?;
        t.set(knob, number(&value))?;
        // What counts as an event is up to the maker.
        let frames = collect(t, pdo.id, 1)?;
        let last = needs(frames.last(), "the node sends no TPDO for a change by SDO")?;
        same_bytes("the new value,", &value, last.data())
    })
}

fn open_timed(t: &mut Tester<'_>, address: Address, timer_ms: u64, inhibit_ms: u64) -> Step<Pdo> {
    open_steady(
        t,
        address,
        Setup {
            timer_ms,
            inhibit_ms,
            ..Setup::of_type(255)
        },
    )
}

/// Where it can, it maps a value that holds still, as events send it too and restart its timer.
fn open_steady(t: &mut Tester<'_>, address: Address, setup: Setup<'_>) -> Step<Pdo> {
    let is_steady = |it: &Address| t.survey.settings.contains(it) || it.index() == 0x1001;
    let steady = t
        .mappable(Direction::Transmit)
        .find(|it| is_steady(&it.address()))
        .map(mapped);
    if let Some(entry) = steady
        && let Some(pdo) = optional(t.open(
            address,
            Setup {
                mapping: Some(&[entry]),
                ..setup
            },
        ))?
    {
        return Ok(pdo);
    }
    t.open(address, setup)
}

fn timer(t: &mut Tester<'_>) -> Step {
    on_first(t, |t, address| {
        t.timed(|t, millis| {
            let pdo = open_timed(t, address, millis, 0)?;
            start(t, &pdo)?;
            let first = t
                .wire
                .expect_within(
                    pdo.id,
                    Duration::from_millis(2 * millis) + t.wire.timeout,
                    "the TPDO",
                )?
                .1;
            let result = t.expect_period(pdo.id, millis, "the TPDO").map(drop);
            match t.wire.take(
                pdo.id,
                Duration::from_millis(if result.is_err() { 2 * millis } else { 0 }),
            )? {
                Some((_, last)) if result.is_err() && last != first => skip(EVENTS),
                _ => result,
            }
        })
    })
}

fn inhibit(t: &mut Tester<'_>) -> Step {
    on_first(t, |t, address| {
        t.timed(|t, millis| {
            let (pdo, least) = (
                open_timed(t, address, millis / 3, millis)?,
                Duration::from_millis(millis),
            );
            start(t, &pdo)?;
            let (gaps, _) = t.gaps(pdo.id, least, "the TPDO")?;
            let short = gaps
                .iter()
                .filter(|&&gap| gap < least * (100 - TOLERANCE) / 100)
                .count();
            require(
                short <= 1,
                format_args!("gaps of {millis} ms or more, -{TOLERANCE} %"),
                show_gaps(&gaps),
            )?;
            // The timer has run out within each, and may have to once more.
            require(
                gaps.iter().any(|&gap| gap < least * 2),
                format_args!("gaps of less than {} ms", 2 * millis),
                show_gaps(&gaps),
            )
        })
    })
}

/// A TPDO for remote requests alone, or else an event-driven one. Returns whether it is the former.
fn open_on_request(t: &mut Tester<'_>, address: Address) -> Step<(Pdo, bool)> {
    match optional(t.open(address, Setup::of_type(253)))? {
        Some(pdo) => Ok((pdo, true)),
        None => Ok((open_timed(t, address, 0, 0)?, false)),
    }
}

fn rtr(t: &mut Tester<'_>) -> Step {
    on_first(t, |t, address| {
        let (pdo, is_only_on_request) = open_on_request(t, address)?;
        needs(
            (u64::from(pdo.id) & NO_RTR == 0).then_some(()),
            "its COB-ID forbids remote requests",
        )?;
        start(t, &pdo)?;
        for _ in 0..2 {
            t.wire.send_remote(pdo.id, pdo.len())?;
            let frame = t.wire.expect(pdo.id, "the TPDO")?;
            equal("a length of", pdo.len(), frame.dlc())?;
        }
        if is_only_on_request {
            t.wire.expect_none(pdo.id, "TPDO without a request")
        } else {
            Ok(())
        }
    })
}

fn no_rtr(t: &mut Tester<'_>) -> Step {
    on_first(t, |t, address| {
        let cob_id = t.switch_off(address.index())?;
        t.set(address, cob_id | NO_RTR | OFF)?;
        let pdo = open_timed(t, address, 0, 0)?;
        start(t, &pdo)?;
        needs(collect(t, pdo.id, 0)?.is_empty().then_some(()), EVENTS)?;
        let since = t.wire.now();
        // An event may send one frame, but hardly one for each request.
        for _ in 0..3 {
            t.wire.send_remote(pdo.id, pdo.len())?;
            t.wire.catch_up()?;
        }
        let count = collect(t, pdo.id, 0)?.len();
        if count >= 3 && has_events(t, &pdo, since)? {
            return skip(EVENTS);
        }
        require(
            count < 3,
            "no reply to 3 requests",
            format_args!("{count} frames"),
        )
    })
}

/// Sets each trigger up that the TPDO has, lets `hinder` act, pulls the trigger, and expects no frame.
fn expect_hindered(
    t: &mut Tester<'_>,
    address: Address,
    hinder: &dyn Fn(&mut Tester<'_>, &Pdo) -> Step,
    what: &str,
) -> Step {
    let mut result = skip("the TPDO takes no trigger");
    let setups = [
        Setup::of_type(1),
        Setup::of_type(0),
        Setup::of_type(253),
        Setup {
            timer_ms: 20,
            ..Setup::of_type(255)
        },
    ];
    let sync = optional(t.own_sync())?;
    for setup in setups {
        let Some(pdo) = optional(t.open(address, setup))? else {
            continue;
        };
        hinder(t, &pdo)?;
        t.wire.discard(pdo.id);
        sync.map_or(Ok(()), |id| t.wire.send(id, &[]))?;
        t.wire.send_remote(pdo.id, pdo.len())?;
        t.wire.expect_none_for(
            pdo.id,
            t.wire.moment() + Duration::from_millis(2 * setup.timer_ms),
            what,
        )?;
        t.command(State::PreOperational.command())?;
        t.wire.wait(NMT_DELAY + t.wire.moment())?;
        result = Ok(());
    }
    result
}

fn off(t: &mut Tester<'_>) -> Step {
    on_first(t, |t, address| {
        let switch_off = |t: &mut Tester<'_>, pdo: &Pdo| {
            t.set(address, u64::from(pdo.id) | OFF)
                .and_then(|()| t.start())
        };
        expect_hindered(t, address, &switch_off, "TPDO that is off")
    })
}

fn states(t: &mut Tester<'_>) -> Step {
    on_first(t, |t, address| {
        let watch = t.watch()?;
        let leave = |state| {
            move |t: &mut Tester<'_>, _: &Pdo| t.start().and_then(|()| t.enter(state, watch))
        };
        expect_hindered(
            t,
            address,
            &leave(State::PreOperational),
            "TPDO in Pre-operational",
        )?;
        if let Some((pdo, knob, value)) = optional(open_with_knob(t, address, 255))? {
            t.wire.discard(pdo.id);
            t.set(knob, number(&value))?;
            t.wire
                .expect_none(pdo.id, "TPDO for a change in Pre-operational")?;
        }
        match t.may_stop() {
            Ok(()) => expect_hindered(t, address, &leave(State::Stopped), "TPDO in Stopped"),
            Err(_) => Ok(()),
        }
    })
}

fn other_types(t: &mut Tester<'_>) -> Step {
    on_first(t, |t, address| {
        let (sync, mut result) = (optional(t.own_sync())?, skip("the TPDO takes none of them"));
        for kind in (252..=255).filter(|&it| it != 252 || sync.is_some()) {
            let Some(pdo) = optional(open_steady(t, address, Setup::of_type(kind)))? else {
                continue;
            };
            start(t, &pdo)?;
            let is_still = collect(t, pdo.id, 0)?.is_empty();
            if let Some(sync) = sync {
                let since = t.wire.now();
                (0..4).try_for_each(|_| t.sync(sync, &[]))?;
                let count = collect(t, pdo.id, 0)?.len();
                require(
                    count != 4 || !is_still || has_events(t, &pdo, since)?,
                    format_args!("no frames of type {kind} for 4 SYNCs"),
                    count,
                )?;
            }
            let is_triggered = match kind {
                252 | 253 if u64::from(pdo.id) & NO_RTR != 0 => false,
                252 | 253 => t.wire.send_remote(pdo.id, pdo.len()).map(|()| true)?,
                _ => optional(t.set((address.index(), 5), 50))?.is_some(),
            };
            if is_triggered {
                // Some start a timer only with the node, and some send type 252 at the SYNC after its request.
                match sync {
                    Some(sync) if kind == 252 => t.sync(sync, &[])?,
                    _ if kind >= 254 => t
                        .command(State::PreOperational.command())
                        .and_then(|()| t.wire.settle())
                        .and_then(|()| start(t, &pdo))?,
                    _ => {}
                }
                t.wire.expect(pdo.id, &format!("the TPDO of type {kind}"))?;
            }
            t.command(State::PreOperational.command())?;
            t.wire.catch_up()?;
            result = Ok(());
        }
        result
    })
}

fn identifier(t: &mut Tester<'_>) -> Step {
    on_first(t, |t, address| {
        let (pdo, sync) = open_triggered(t, address, None)?;
        let moved = t.move_pdo(address)?;
        t.start()?;
        t.wire.discard(pdo.id);
        sync.map_or(Ok(()), |id| t.sync(id, &[]))?;
        t.wire.expect(moved, "the TPDO")?;
        t.wire.expect_none(pdo.id, "TPDO on the old identifier")
    })
}
