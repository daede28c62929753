//! A provoked error in the emergency, the error register and the history.

use std::time::Duration;

use canopen_proto::{Address, Frame, pdo::Direction};

use super::{Case, error_control::Supervision, rpdo::Input, writing};
use crate::check::{
    pdo::OFF,
    step::{Step, accepted, equal, needs, optional, or_skip, refused, require, same_bytes, skip},
    tester::Tester,
};

pub(super) const CASES: &[Case] = &[
    writing(
        "emcy.frame",
        "An error is told in an emergency of eight bytes, with its code and the generic error bit.",
        frame,
    ),
    writing(
        "emcy.register",
        "While an error lasts, 1001h has the generic error bit.",
        register,
    ),
    writing(
        "emcy.history",
        "The newest error is first in 1003h, whose count takes only 0, which clears it.",
        history,
    ),
    writing(
        "emcy.identifier",
        "Emergencies have the identifier in 1014h, and none is sent with its bit 31 set.",
        identifier,
    ),
];

const COB_ID: Address = Address::new(0x1014, 0);
const ERROR_COUNT: Address = Address::new(0x1003, 0);

pub(super) fn emcy_id(t: &mut Tester<'_>) -> Step<u32> {
    let cob_id = t.number(COB_ID)?;
    needs(
        (cob_id & OFF == 0).then_some(cob_id as u32),
        "emergencies are off in 1014h",
    )
}

/// The next emergency that is no error reset.
pub(super) fn take_error(t: &mut Tester<'_>, id: u32, within: Duration) -> Step<Option<Frame>> {
    let deadline = t.wire.now() + within;
    while let Some((_, frame)) = t.wire.take(id, deadline - t.wire.now())? {
        if frame.word() as u16 != 0 || frame.dlc() < 2 {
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
    let supervision = match optional(Supervision::by_heartbeat(t, 100))? {
        None => optional(Supervision::by_guarding(t, 100))?,
        found => found,
    };
    let supervision = needs(supervision, "no error can be provoked without harm")?;
    t.start()?;
    t.wire.discard(id);
    supervision.feed(t)?;
    supervision.feed(t)?;
    t.wire.wait(Duration::from_millis(200)).map(|()| 0x8130)
}

fn expect_error(t: &mut Tester<'_>, id: u32) -> Step<(u16, Frame)> {
    let code = provoke(t, id)?;
    let frame = take_error(t, id, t.wire.timeout)?;
    require(
        frame.is_some(),
        format_args!("the emergency {code:04X}h"),
        "none",
    )?;
    needs(frame.map(|frame| (code, frame)), "")
}

/// An error as a means, and its code as the node gives it.
fn cause_error(t: &mut Tester<'_>) -> Step<u16> {
    let id = emcy_id(t)?;
    or_skip(expect_error(t, id), "provoking an error").map(|it| it.1.word() as u16)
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
    )
}

fn register(t: &mut Tester<'_>) -> Step {
    cause_error(t)?;
    let register = t.number((0x1001, 0))?;
    require(
        register & 1 == 1,
        "bit 0 in 1001h",
        format_args!("{register:02X}h"),
    )
}

fn history(t: &mut Tester<'_>) -> Step {
    let is_writable = t.entry(ERROR_COUNT)?.access().is_writable();
    let code = cause_error(t)?;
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
