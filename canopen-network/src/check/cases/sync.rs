//! The SYNC consumer's identifier, and the producer with its counter.

use std::time::Duration;

use canopen_proto::pdo::Direction;

use super::{Case, writing};
use crate::check::{
    nmt::State,
    pdo::{PRODUCES, SYNC_COUNTER, SYNC_ID, SYNC_PERIOD, Setup},
    step::{Step, accepted, equal, needs, optional, refused, require},
    tester::Tester,
};

pub(super) const CASES: &[Case] = &[
    writing(
        "sync.identifier",
        "A consumer takes the SYNC with the identifier in 1005h, and no other.",
        identifier,
    ),
    writing(
        "sync.period",
        "A producer sends SYNC once in each period of 1006h, and none while that is 0.",
        period,
    ),
    writing(
        "sync.stopped",
        "A producer sends no SYNC in Stopped.",
        stopped,
    ),
    writing(
        "sync.counter",
        "The counter runs from 1 to the value of 1019h, and starts over.",
        counter,
    ),
    writing(
        "sync.counter-range",
        "1019h takes neither 1 nor 241 to 255.",
        counter_range,
    ),
    writing(
        "sync.counter-locked",
        "1019h cannot be changed while 1006h is set.",
        counter_locked,
    ),
];

fn identifier(t: &mut Tester<'_>) -> Step {
    t.first(
        t.pdos(Direction::Transmit),
        "no TPDO can show it",
        |t, tpdo| {
            let (old, new) = (t.own_sync()?, t.spare_id(2)?);
            t.set(SYNC_ID, new.into())?;
            let pdo = t.open(tpdo, Setup::of_type(1))?;
            t.start()?;
            t.wire.discard(pdo.id);
            t.sync(old, &[])?;
            t.wire.expect_none(pdo.id, "TPDO for the old identifier")?;
            t.sync(new, &[])?;
            t.wire.expect(pdo.id, "the TPDO").map(drop)
        },
    )
}

/// Returns the identifier. Not every node that has 1006h can produce SYNC.
fn produce(t: &mut Tester<'_>, millis: u64, overflow: u64) -> Step<u32> {
    t.entry(SYNC_PERIOD)?;
    let id = t.own_sync()?;
    t.set(SYNC_COUNTER, overflow)?;
    t.set(SYNC_PERIOD, millis * 1000)?;
    t.set(SYNC_ID, u64::from(id) | PRODUCES).map(|()| id)
}

fn period(t: &mut Tester<'_>) -> Step {
    t.timed(|t, millis| {
        let id = produce(t, millis, 0)?;
        let frames = t.expect_period(id, millis, "SYNC")?;
        frames
            .iter()
            .try_for_each(|frame| equal("a length of", 0, frame.dlc()))?;
        accepted(t.write(SYNC_PERIOD, 0)?)?;
        t.wire.catch_up()?;
        t.wire.discard(id);
        t.wire.expect_none_for(
            id,
            Duration::from_millis(2 * millis),
            "SYNC with a period of 0",
        )
    })
}

fn stopped(t: &mut Tester<'_>) -> Step {
    t.may_stop()?;
    let (watch, id) = (t.watch()?, produce(t, 50, 0)?);
    needs(t.wire.take(id, t.wire.timeout)?, "the node sends no SYNC")?;
    t.enter(State::Stopped, watch)?;
    t.wire.discard(id);
    t.wire
        .expect_none_for(id, Duration::from_millis(150), "SYNC in Stopped")
}

fn counter(t: &mut Tester<'_>) -> Step {
    let id = produce(t, 50, 3)?;
    let mut counters = Vec::new();
    for _ in 0..7 {
        let frame = t.wire.expect(id, "SYNC")?;
        equal("a length of", 1, frame.dlc())?;
        counters.push(frame.word());
    }
    require(
        counters == [1, 2, 3, 1, 2, 3, 1],
        "the counters 1, 2, 3, 1, 2, 3, 1",
        format_args!("{counters:?}"),
    )
}

fn counter_range(t: &mut Tester<'_>) -> Step {
    t.set(SYNC_COUNTER, 2)?;
    [1].into_iter()
        .chain(241..=255)
        .try_for_each(|value| refused(t.write(SYNC_COUNTER, value)?, &[]))
}

fn counter_locked(t: &mut Tester<'_>) -> Step {
    t.set(SYNC_COUNTER, 2)?;
    if optional(t.number(SYNC_ID))?.is_some_and(|it| it & PRODUCES != 0) {
        t.may_broadcast()?;
    }
    t.set(SYNC_PERIOD, 10_000_000)?;
    refused(t.write(SYNC_COUNTER, 3)?, &[])
}
