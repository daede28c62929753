//! The NMT states and the two resets.

use canopen_eds::Parameter;

use super::{Case, error_control::unheard_node, writing};
use crate::check::{
    nmt::{Reset, State},
    sdo::{DEVICE_TYPE, request},
    step::{Step, needs, optional, require, skip},
    tester::Tester,
};

pub(super) const CASES: &[Case] = &[
    writing(
        "nmt.transitions",
        "Start, stop and enter Pre-operational lead from each state to theirs.",
        transitions,
    ),
    writing(
        "nmt.broadcast",
        "A command to node-ID 0 is obeyed like one to the node.",
        broadcast,
    ),
    writing(
        "nmt.other-node",
        "A command to another node is ignored.",
        other_node,
    ),
    writing(
        "nmt.services",
        "SDO is served in Pre-operational and Operational, and not in Stopped.",
        services,
    ),
    writing(
        "nmt.boot-up",
        "From each state, each reset gives one boot-up message of one byte, and leads to Pre-operational.",
        boot_up,
    ),
    writing(
        "nmt.reset-communication",
        "Reset communication gives the communication objects their power-on values, and no others.",
        reset_communication,
    ),
    writing(
        "nmt.reset-node",
        "Reset node gives all objects their power-on values.",
        reset_node,
    ),
];

const STATES: [State; 3] = [State::PreOperational, State::Operational, State::Stopped];

fn walk(t: &mut Tester<'_>, addressee: u8) -> Step {
    let (watch, states) = (
        t.watch()?,
        &STATES[..if t.may_stop().is_ok() { 3 } else { 2 }],
    );
    for (from, to) in states
        .iter()
        .flat_map(|from| states.iter().map(move |to| (from, to)))
    {
        for &state in [from, to] {
            t.command_to(state.command(), addressee)?;
            t.wire.settle()?;
            t.expect_state(state, watch)?;
        }
    }
    Ok(())
}

fn transitions(t: &mut Tester<'_>) -> Step {
    walk(t, t.survey.node.get())
}

fn broadcast(t: &mut Tester<'_>) -> Step {
    t.may_broadcast()?;
    walk(t, 0)?;
    [Reset::Communication, Reset::Node]
        .into_iter()
        .try_for_each(|it| optional(t.reset_by(it, 0)).map(drop))
}

fn other_node(t: &mut Tester<'_>) -> Step {
    t.may_broadcast()?;
    let (watch, other) = (t.watch()?, unheard_node(t)?);
    t.command_to(State::Operational.command(), other)?;
    t.wire.catch_up()?;
    let state = t.state(watch)?;
    require(
        state == State::PreOperational as u8,
        "the state PreOperational (7Fh)",
        format_args!("{state:02X}h"),
    )
}

fn services(t: &mut Tester<'_>) -> Step {
    t.may_stop()?;
    let (watch, id) = (t.watch()?, t.wire.own(0x580));
    for state in [State::Operational, State::Stopped, State::PreOperational] {
        t.enter(state, watch)?;
        t.wire.tell(request(0x40, DEVICE_TYPE, 0))?;
        match state {
            State::Stopped => t.wire.expect_none(id, "SDO reply in Stopped")?,
            _ => drop(t.wire.expect(id, "an SDO reply")?),
        }
    }
    Ok(())
}

fn boot_up(t: &mut Tester<'_>) -> Step {
    t.may_stop()?;
    let (own, id) = (t.survey.node.get(), t.wire.own(0x700));
    for (state, reset) in STATES
        .into_iter()
        .flat_map(|it| [(it, Reset::Communication), (it, Reset::Node)])
    {
        if t.may_reset(reset).is_err() {
            continue;
        }
        t.quieten()?;
        t.command(state.command())?;
        t.wire.settle()?;
        let frame = t.reset_by(reset, own)?;
        require(frame.data() == [0], "one byte, 00h", frame)?;
        require(
            !t.wire
                .unasked()
                .any(|it| it.cob_id().raw() == id && it.data() == [0]),
            "one boot-up message",
            "two",
        )?;
        // With bit 2 clear, 1F80h lets a node start itself.
        let starts = optional(t.number((0x1F80, 0)))?.is_some_and(|bits| bits & 4 == 0);
        let watch = t.watch()?;
        let state = t.state(watch)?;
        require(
            state == 127 || (starts && state == 5),
            "the state PreOperational (7Fh)",
            format_args!("{state:02X}h"),
        )?;
        t.undo()?;
    }
    Ok(())
}

/// Changes `entry` from its power-on value, and expects `reset` to keep the change or to drop it.
fn outlasts(t: &mut Tester<'_>, entry: &Parameter, reset: Reset, keeps: bool) -> Step {
    let address = entry.address();
    t.restart(reset)?;
    let (power_on, value) = (t.read(address)?, t.other_value(entry)?);
    let is_taken = t.wire.download(address, &value)?.is_ok() && t.read(address)? == value;
    needs(is_taken.then_some(()), "the setting takes no other value")?;
    t.restart(reset)?;
    match keeps {
        true => t.expect_value(address, "the written value,", &value),
        false => t.expect_value(address, "the power-on value,", &power_on),
    }
}

fn reset_values(t: &mut Tester<'_>, reset: Reset) -> Step {
    t.may_reset(reset)?;
    if t.saves_by_itself() {
        return skip("1010h says that the node saves by itself");
    }
    // Without 1010h, a node has no way to say that it saves its application's settings by itself.
    let knob =
        (t.survey.knob).filter(|_| reset == Reset::Communication || t.entry((0x1010, 1)).is_ok());
    let addresses = t
        .survey
        .dials
        .iter()
        .take(2)
        .chain(&knob)
        .map(|it| it.address());
    t.each(addresses, "no setting is safe to change", |t, address| {
        outlasts(
            t,
            t.entry(address)?,
            reset,
            reset == Reset::Communication && address.index() >= 0x2000,
        )
    })
}

fn reset_communication(t: &mut Tester<'_>) -> Step {
    reset_values(t, Reset::Communication)
}

fn reset_node(t: &mut Tester<'_>) -> Step {
    reset_values(t, Reset::Node)
}
