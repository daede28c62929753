//! A provoked error in the emergency, the error register and the history.

use std::time::Duration;

use canopen_proto::{Address, Frame, pdo::Direction};

use super::{Case, error_control::Supervision, rpdo::Input, writing};
use crate::check::{
    nmt::{State, Watch},
    pdo::OFF,
    step::{
        Step, accepted, equal, fail, needs, optional, or_skip, refused, require, same_bytes, skip,
    },
    tester::Tester,
};

pub(super) const CASES: &[Case] = &[
    writing(
        "emcy.frame",
        "An error is told once, in an emergency of eight bytes, with its code and the generic error bit.",
        frame,
    ),
    writing(
        "emcy.register",
        "While an error lasts, 1001h has the generic error bit and those of the emergency.",
        register,
    ),
    writing(
        "emcy.history",
        "The newest error is first in 1003h, whose count takes only 0, which clears it.",
        history,
    ),
    writing(
        "emcy.identifier",
        "Emergencies have the identifier in 1014h, which changes only while its bit 31 switches them off.",
        identifier,
    ),
    writing("emcy.stopped", "No emergency is sent in Stopped.", stopped),
    writing(
        "emcy.behaviour",
        "A node that loses its manager enters the state that 1029h names.",
        behaviour,
    ),
];

pub(super) const LOST: u16 = 0x8130;
const COB_ID: Address = Address::new(0x1014, 0);
const BEHAVIOUR: Address = Address::new(0x1029, 1);
const ERROR_COUNT: Address = Address::new(0x1003, 0);

pub(super) fn emcy_id(t: &mut Tester<'_>) -> Step<u32> {
    let cob_id = t.number(COB_ID)?;
    needs(
        (cob_id & OFF == 0).then_some(cob_id as u32),
        "emergencies are off in 1014h",
    )
}

/// The next emergency of the class of `code`. The node may have other errors of its own.
pub(super) fn take_error(
    t: &mut Tester<'_>,
    id: u32,
    code: u16,
    within: Duration,
) -> Step<Option<Frame>> {
    let deadline = t.wire.now() + within;
    while let Some((_, frame)) = t.wire.take(id, deadline - t.wire.now())? {
        if (frame.word() as u16 ^ code) >> 8 == 0 {
            return Ok(Some(frame));
        }
    }
    Ok(None)
}

/// Sends a short RPDO, or else lets the node lose its manager. Returns the error's code.
fn provoke(t: &mut Tester<'_>, id: u32) -> Step<u16> {
    t.may_stop()?;
    for rpdo in t.pdos(Direction::Receive).into_iter().take(4) {
        if let Some(input) = optional(Input::open(t, rpdo, 255, &[]))? {
            t.start()?;
            t.wire.discard(id);
            t.disturbance.needs_reset = true;
            t.wire
                .send(input.pdo.id, &input.old[..input.old.len() - 1])?;
            return Ok(0x8210);
        }
    }
    lose_manager(t, id, State::Operational).map(|_| LOST)
}

/// Lets the node lose its manager in `state`.
fn lose_manager(t: &mut Tester<'_>, id: u32, state: State) -> Step<Supervision> {
    let supervision = match optional(Supervision::by_heartbeat(t, 100))? {
        None => optional(Supervision::by_guarding(t, 100))?,
        found => found,
    };
    let supervision = needs(supervision, "no error can be provoked without harm")?;
    t.start()?;
    t.command(state.command())?;
    t.wire.settle()?;
    t.wire.discard(id);
    supervision.feed(t)?;
    supervision.feed(t)?;
    t.wire.wait(Duration::from_millis(200))?;
    Ok(supervision)
}

fn expect_error(t: &mut Tester<'_>, id: u32) -> Step<(u16, Frame)> {
    let code = provoke(t, id)?;
    let frame = take_error(t, id, code, t.wire.timeout)?;
    require(
        frame.is_some(),
        format_args!("the emergency {code:04X}h"),
        "none",
    )?;
    needs(frame.map(|frame| (code, frame)), "")
}

/// An error as a means, and its emergency.
fn cause_error(t: &mut Tester<'_>) -> Step<Frame> {
    let id = emcy_id(t)?;
    or_skip(expect_error(t, id), "provoking an error").map(|it| it.1)
}

fn frame(t: &mut Tester<'_>) -> Step {
    let id = emcy_id(t)?;
    let (code, frame) = expect_error(t, id)?;
    equal("a length of", 8, frame.dlc())?;
    // The code of its class will do.
    let found = frame.word() as u16;
    require(
        [code, code & 0xFF00].contains(&found),
        format_args!("the code {code:04X}h"),
        format_args!("{found:04X}h"),
    )?;
    require(
        frame.data()[2] & 1 == 1,
        "bit 0 in the error register",
        format_args!("{:02X}h", frame.data()[2]),
    )?;
    let again = take_error(t, id, code, t.wire.moment() * 4)?;
    again.map_or(Ok(()), |frame| fail("one emergency for one error", frame))
}

fn register(t: &mut Tester<'_>) -> Step {
    let told = cause_error(t)?.word() >> 16 & 0xFF | 1;
    let register = t.number((0x1001, 0))?;
    require(
        register & told == told,
        format_args!("the bits {told:02X}h in 1001h"),
        format_args!("{register:02X}h"),
    )
}

fn history(t: &mut Tester<'_>) -> Step {
    let (is_writable, id) = (t.entry(ERROR_COUNT)?.access().is_writable(), emcy_id(t)?);
    let mut code = cause_error(t)?.word() as u16;
    // A second error shows the order.
    if code >> 8 != LOST >> 8 && optional(lose_manager(t, id, State::Operational))?.is_some() {
        code = take_error(t, id, LOST, t.wire.timeout)?.map_or(code, |it| it.word() as u16);
    }
    let count = t.read(ERROR_COUNT)?;
    require(
        count.iter().any(|&it| it != 0),
        "an error in 1003h",
        "a count of 0",
    )?;
    let newest = accepted(t.upload((0x1003, 1))?)?;
    same_bytes(
        "in 1003h:01 the code",
        &code.to_le_bytes(),
        newest.get(..2).unwrap_or(&newest),
    )?;
    if !is_writable || t.survey.is_spared(ERROR_COUNT) {
        return Ok(());
    }
    let mut zero = vec![0; count.len()];
    accepted(t.wire.download(ERROR_COUNT, &zero)?)?;
    t.expect_value(ERROR_COUNT, "the count", &zero)?;
    zero[0] = 1;
    refused(t.wire.download(ERROR_COUNT, &zero)?, &[])
}

fn identifier(t: &mut Tester<'_>) -> Step {
    let (old, spare) = (emcy_id(t)?, t.spare_id(2)?);
    if !t.survey.changeable.contains(&COB_ID) {
        return skip("1014h cannot be changed");
    }
    refused(t.write(COB_ID, spare.into())?, &[])?;
    cause_error(t)?;
    for cob_id in [u64::from(old) | OFF, spare.into()] {
        t.undo()?;
        t.quieten()?;
        t.set(COB_ID, u64::from(old) | OFF)?;
        t.set(COB_ID, cob_id)?;
        t.wire.discard(old);
        if cob_id & OFF == 0 {
            expect_error(t, spare)?;
        } else {
            provoke(t, old)?;
        }
        t.wire.expect_none(old, "emergency on the old identifier")?;
    }
    Ok(())
}

fn stopped(t: &mut Tester<'_>) -> Step {
    let id = emcy_id(t)?;
    // Else the error itself may lead out of Stopped.
    optional(t.set(BEHAVIOUR, 1))?;
    let watch = t.watch()?;
    t.may_stop().and_then(|()| t.enter(State::Stopped, watch))?;
    t.enter(State::PreOperational, watch)?;
    lose_manager(t, id, State::Stopped)?;
    let error = take_error(t, id, LOST, t.wire.moment())?;
    error.map_or(Ok(()), |frame| fail("no emergency in Stopped", frame))
}

fn behaviour(t: &mut Tester<'_>) -> Step {
    t.entry(BEHAVIOUR)?;
    let mut result = skip("1029h takes no value");
    for (value, state) in (0..).zip([State::PreOperational, State::Operational, State::Stopped]) {
        t.undo()?;
        t.quieten()?;
        if optional(t.set(BEHAVIOUR, value))?.is_some() {
            let watch = t.watch()?;
            let supervision = lose_manager(t, t.wire.own(0x80), State::Operational)?;
            // Guarding the node has taken its heartbeat away.
            let is_guarded = supervision.producer.is_none();
            t.expect_state(state, if is_guarded { Watch::Guarding } else { watch })?;
            result = Ok(());
        }
    }
    result
}
