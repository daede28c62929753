//! The NMT states and the two resets.

use super::{Case, error_control::unheard_node, writing};
use crate::check::{
    nmt::{Reset, State},
    sdo::{DEVICE_TYPE, request},
    step::{Step, needs, optional, require, skip},
    tester::{NO_SETTING, Tester},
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
        "From each state, each reset gives a boot-up message of one byte, and leads to Pre-operational.",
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
    let own = t.survey.node.get();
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
        t.wire.wait(t.wire.moment() * 4)?;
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

/// Changes settings from their power-on values, and expects `reset` to drop the changes within its reach.
fn reset_values(t: &mut Tester<'_>, reset: Reset) -> Step {
    if t.saves_by_itself() {
        return skip("1010h says that the node saves by itself");
    }
    // Without 1010h, a node has no way to say that it saves its application's settings by itself.
    let knob =
        (t.survey.knob).filter(|_| reset == Reset::Communication || t.entry((0x1010, 1)).is_ok());
    let mut expected = Vec::new();
    t.restart(reset)?;
    for entry in t.survey.dials.iter().chain(&knob) {
        let address = entry.address();
        let Some(value) = optional(t.other_value(entry))? else {
            continue;
        };
        let power_on = t.read(address)?;
        if t.wire.download(address, &value)?.is_ok() && t.read(address)? == value {
            expected.push(
                match reset == Reset::Communication && address.index() >= 0x2000 {
                    true => (address, "written", value),
                    false => (address, "power-on", power_on),
                },
            );
        }
    }
    needs(expected.first(), NO_SETTING)?;
    t.restart(reset)?;
    (expected.iter()).try_for_each(|(address, which, value)| {
        t.expect_value(*address, &format!("in {address} the {which} value,"), value)
    })
}

fn reset_communication(t: &mut Tester<'_>) -> Step {
    reset_values(t, Reset::Communication)
}

fn reset_node(t: &mut Tester<'_>) -> Step {
    reset_values(t, Reset::Node)
}
