//! Heartbeat, node guarding and life guarding.

use std::time::Duration;

use canopen_proto::{Address, sdo::AbortCode};

use super::{
    Case,
    emcy::{LOST, emcy_id, take_error},
    reading, writing,
};
use crate::check::{
    nmt::{HEARTBEAT_TIME, Reset, State},
    step::{Step, accepted, equal, fail, needs, optional, refused, require},
    tester::Tester,
    timing::TOLERANCE,
};

pub(super) const CASES: &[Case] = &[
    reading(
        "heartbeat.running",
        "While 1017h is set, the node sends heartbeats of one byte with a valid state.",
        running,
    ),
    writing(
        "heartbeat.period",
        "A heartbeat is sent once in each period of 1017h.",
        period,
    ),
    writing(
        "heartbeat.off",
        "No heartbeat is sent while 1017h is 0.",
        off,
    ),
    writing(
        "heartbeat.duplicate",
        "A second entry of 1016h for one node is aborted with 06040043h.",
        duplicate,
    ),
    writing(
        "heartbeat.late",
        "A consumer reports a producer whose time in 1016h has passed, and not before.",
        late,
    ),
    writing(
        "heartbeat.wins",
        "While the heartbeat runs, there is no toggle bit and no life guarding.",
        wins,
    ),
    writing(
        "guarding.toggle",
        "A guarding reply is one byte: the state, and a bit that alternates from 0 on.",
        toggle,
    ),
    writing(
        "guarding.life-time",
        "A node reports that its life time has passed without a request, and not before.",
        life_time,
    ),
];

const GUARD_TIME: Address = Address::new(0x100C, 0);
const LIFE_FACTOR: Address = Address::new(0x100D, 0);

/// The node watching the tester.
pub(super) struct Supervision {
    /// The node-ID whose heartbeat the tester sends. Without one, it guards.
    pub producer: Option<u8>,
}

impl Supervision {
    pub fn by_heartbeat(t: &mut Tester<'_>, millis: u64) -> Step<Self> {
        t.may_stop()?;
        let producer = unheard_node(t)?;
        t.set((0x1016, 1), u64::from(producer) << 16 | millis)?;
        t.disturbance.needs_reset = true;
        Ok(Self {
            producer: Some(producer),
        })
    }

    pub fn by_guarding(t: &mut Tester<'_>, millis: u64) -> Step<Self> {
        t.may_stop()?;
        t.set(HEARTBEAT_TIME, 0)?;
        t.set(GUARD_TIME, millis / 2)?;
        t.set(LIFE_FACTOR, 2)?;
        t.disturbance.needs_reset = true;
        Ok(Self { producer: None })
    }

    pub fn feed(&self, t: &mut Tester<'_>) -> Step {
        match self.producer {
            Some(node) => t
                .wire
                .send(0x700 + u32::from(node), &[State::Operational as u8]),
            None => t.wire.send_remote(t.wire.own(0x700), 1),
        }
    }
}

/// A node-ID that the tester can play.
pub(super) fn unheard_node(t: &Tester<'_>) -> Step<u8> {
    let is_heard = |node: u8| t.survey.heard.iter().any(|id| id & 0x7F == node.into());
    let node = (1..=125)
        .rev()
        .find(|&node| node != t.survey.node.get() && !is_heard(node));
    needs(node, "every node-ID is in use")
}

fn running(t: &mut Tester<'_>) -> Step {
    let millis = needs(
        Some(t.number(HEARTBEAT_TIME)?).filter(|it| (1..=5000).contains(it)),
        "1017h is 0, or above 5 s",
    )?;
    let within = Duration::from_millis(2 * millis) + t.wire.timeout;
    for _ in 0..2 {
        let (_, frame) = t
            .wire
            .expect_within(t.wire.own(0x700), within, "a heartbeat")?;
        require(
            matches!(frame.data(), [5 | 127]),
            "one byte, 05h or 7Fh",
            frame,
        )?;
    }
    Ok(())
}

fn period(t: &mut Tester<'_>) -> Step {
    t.timed(|t, millis| {
        t.set(HEARTBEAT_TIME, millis)?;
        let frames = t.expect_period(t.wire.own(0x700), millis, "a heartbeat")?;
        frames
            .iter()
            .try_for_each(|frame| require(frame.data() == [127], "one byte, 7Fh", frame))
    })
}

fn off(t: &mut Tester<'_>) -> Step {
    let id = t.wire.own(0x700);
    t.set(HEARTBEAT_TIME, 70)?;
    t.wire.take(id, t.wire.timeout)?;
    accepted(t.write(HEARTBEAT_TIME, 0)?)?;
    t.wire.catch_up()?;
    t.wire.discard(id);
    t.wire
        .expect_none_for(id, Duration::from_millis(250), "heartbeat")
}

fn duplicate(t: &mut Tester<'_>) -> Step {
    let node = u64::from(unheard_node(t)?) << 16;
    t.entry((0x1016, 2))?;
    t.set((0x1016, 1), node | 1000)?;
    refused(
        t.write((0x1016, 2), node | 2000)?,
        &[AbortCode::INCOMPATIBLE_PARAMETER],
    )
}

/// Whether the error shows without an emergency: in 1001h, or by the end of Operational.
fn shows_error(t: &mut Tester<'_>, register: u64) -> Step<bool> {
    if t.number((0x1001, 0))? & !register != 0 {
        return Ok(true);
    }
    let watch = t.watch()?;
    Ok(t.state(watch)? != State::Operational as u8)
}

/// Feeds the supervision for more than its time, and then lets that time pass.
fn expect_loss(t: &mut Tester<'_>, set_up: fn(&mut Tester<'_>, u64) -> Step<Supervision>) -> Step {
    t.timed(|t, millis| {
        let (emcy, limit) = (optional(emcy_id(t))?, Duration::from_millis(2 * millis));
        let (register, supervision) = (t.number((0x1001, 0))?, set_up(t, 2 * millis)?);
        t.start()?;
        let next_error = |t: &mut Tester<'_>, within| match emcy {
            Some(id) => take_error(t, id, LOST, within),
            None => t.wire.wait(within).map(|()| None),
        };
        emcy.inspect(|&id| t.wire.discard(id));
        if supervision.producer.is_some()
            && let Some(frame) = next_error(t, limit * 3 / 2)?
        {
            return fail("no emergency before the first heartbeat", frame);
        }
        for within in [limit / 4; 5]
            .into_iter()
            .chain([limit * (100 - TOLERANCE) / 100])
        {
            supervision.feed(t)?;
            if let Some(frame) = next_error(t, within)? {
                return fail(
                    format_args!(
                        "no emergency within {} ms of the last frame, -{TOLERANCE} %",
                        2 * millis
                    ),
                    frame,
                );
            }
        }
        match next_error(t, limit)? {
            Some(frame) => require(
                matches!(frame.word() as u16, 0x8130 | 0x8100),
                "the code 8130h",
                frame,
            ),
            None => require(
                shows_error(t, register)? && next_error(t, Duration::ZERO)?.is_none(),
                format_args!(
                    "an emergency, an error in 1001h or the end of Operational soon after {} ms",
                    2 * millis
                ),
                "none in that time",
            ),
        }
    })
}

fn late(t: &mut Tester<'_>) -> Step {
    expect_loss(t, Supervision::by_heartbeat)
}

fn life_time(t: &mut Tester<'_>) -> Step {
    expect_loss(t, Supervision::by_guarding)
}

fn wins(t: &mut Tester<'_>) -> Step {
    let (id, emcy) = (t.wire.own(0x700), optional(emcy_id(t))?);
    let supervision = Supervision::by_guarding(t, 100)?;
    t.set(HEARTBEAT_TIME, 70)?;
    t.start()?;
    t.wire.turn_page();
    for _ in 0..2 {
        supervision.feed(t)?;
        t.wire.settle()?;
    }
    t.wire.wait(Duration::from_millis(300))?;
    for _ in 0..8 {
        let frame = t.wire.expect(id, "a heartbeat")?;
        require(frame.word() & 0x80 == 0, "no toggle bit", frame)?;
    }
    let error = emcy
        .map(|id| take_error(t, id, LOST, t.wire.moment()))
        .transpose()?;
    error
        .flatten()
        .map_or(Ok(()), |frame| fail("no emergency", frame))
}

fn toggle(t: &mut Tester<'_>) -> Step {
    // A node without a heartbeat must be guardable.
    if t.entry(HEARTBEAT_TIME).is_ok() {
        t.entry(GUARD_TIME)?;
    }
    let mut toggle = optional(t.restart(Reset::Communication))?.map(|()| 0);
    t.quieten()?;
    t.set(HEARTBEAT_TIME, 0)?;
    t.set(LIFE_FACTOR, 0)?;
    // Some answer only once they have a guard time.
    optional(t.set(GUARD_TIME, 1000))?;
    let states = [State::PreOperational, State::Operational, State::Stopped];
    for state in &states[..if t.may_stop().is_ok() { 3 } else { 2 }] {
        t.command(state.command())?;
        // Late commands are another case's.
        t.wire.wait(t.wire.moment() * 4)?;
        for _ in 0..3 {
            let frame = t.guard()?;
            equal("a length of", 1, frame.dlc())?;
            let wanted = *state as u64 | toggle.unwrap_or(frame.word() & 0x80);
            require(frame.word() == wanted, format_args!("{wanted:02X}h"), frame)?;
            toggle = Some(!wanted & 0x80);
        }
    }
    Ok(())
}
