//! The layer setting services of CiA 305. Nothing is stored, and no bit rate activated.

use super::{Case, error_control::unheard_node, writing};
use crate::check::{
    lss::LSS_REPLY,
    nmt::Reset,
    step::{Step, needs, or_skip, require, same_bytes, skip},
    tester::Tester,
};

pub(super) const CASES: &[Case] = &[
    writing(
        "lss.selective",
        "Only its own LSS address selects a device, and only then does it answer an inquiry.",
        selective,
    ),
    writing(
        "lss.global",
        "The global switch leads to the configuration state, and back.",
        global,
    ),
    writing(
        "lss.inquire",
        "The inquiries give the identity of 1018h and the node-ID.",
        inquire,
    ),
    writing(
        "lss.identify",
        "A device identifies itself if its address is within the ranges, and not otherwise.",
        identify,
    ),
    writing(
        "lss.node-id",
        "A node-ID of 0 or 128 to 254 is refused, and a valid one accepted.",
        node_id,
    ),
    writing(
        "lss.bit-timing",
        "A bit timing that is not in the table is refused.",
        bit_timing,
    ),
    writing(
        "lss.new-node-id",
        "A new node-ID applies after reset communication.",
        new_node_id,
    ),
    writing(
        "lss.fastscan",
        "Fastscan finds a device without a node-ID by its address alone.",
        fastscan,
    ),
];

fn expect_waiting(t: &mut Tester<'_>) -> Step {
    t.lss_tell(0x5E, &[])?;
    t.wire
        .expect_none(LSS_REPLY, "LSS reply in the waiting state")
}

fn selective(t: &mut Tester<'_>) -> Step {
    let identity = t.begin_lss()?;
    t.disturbance.is_selected = true;
    for field in 0..4 {
        // A neighbouring number could be another device's.
        let mut other = identity;
        other[field] ^= 0x5A5A_5A5A;
        t.lss_series(0x40, &other)?;
        expect_waiting(t)?;
    }
    t.select(identity)?;
    t.deselect()?;
    expect_waiting(t)
}

/// A device without a node-ID is silent, so it was not heard when the run began.
fn require_alone(t: &mut Tester<'_>) -> Step {
    t.may_broadcast()?;
    or_skip(t.begin_lss(), "LSS")?;
    t.lss_tell(0x4C, &[])?;
    match t.wire.take(LSS_REPLY, t.wire.moment() * 4)? {
        Some(_) => skip("a device without a node-ID is on the bus too"),
        None => Ok(()),
    }
}

fn global(t: &mut Tester<'_>) -> Step {
    require_alone(t)?;
    t.disturbance.is_selected = true;
    t.lss_tell(4, &[1])?;
    t.wire
        .expect_none(LSS_REPLY, "reply to the global switch")?;
    let node = t.lss_ask(0x5E, &[])? as u8;
    if node != t.survey.node.get() || t.wire.take(LSS_REPLY, t.wire.moment())?.is_some() {
        return skip("another device answers");
    }
    t.deselect()?;
    expect_waiting(t)
}

fn inquire(t: &mut Tester<'_>) -> Step {
    let identity = t.begin_configuring()?;
    for (command, value) in (0x5A..).zip(identity) {
        same_bytes(
            "the value of 1018h,",
            &value.to_le_bytes(),
            &(t.lss_ask(command, &[])? as u32).to_le_bytes(),
        )?;
    }
    same_bytes(
        "the node-ID",
        &[t.survey.node.get()],
        &[t.lss_ask(0x5E, &[])? as u8],
    )
}

fn identify(t: &mut Tester<'_>) -> Step {
    let [vendor, product, revision, serial] = or_skip(t.begin_lss(), "LSS")?;
    let other = serial ^ 0x5A5A_5A5A;
    t.lss_series(0x46, &[vendor, product, revision, revision, other, other])?;
    t.wire
        .expect_none(LSS_REPLY, "reply for another serial number")?;
    t.lss_series(0x46, &[vendor, product, revision, revision, serial, serial])?;
    // The service is optional in newer editions.
    match t.wire.take(LSS_REPLY, t.wire.timeout)? {
        Some((_, reply)) => require(
            matches!(reply.data(), [0x4F, _, _, _, _, _, _, _]),
            "4Fh in eight bytes",
            reply,
        ),
        None => skip("the node does not have this service"),
    }
}

fn configure_id(t: &mut Tester<'_>, node: u8) -> Step<u8> {
    t.disturbance.renamed = Some(node);
    t.lss_ask(0x11, &[node]).map(|it| it as u8)
}

fn node_id(t: &mut Tester<'_>) -> Step {
    t.begin_configuring()?;
    for node in [0, 128, 254] {
        require(
            configure_id(t, node)? != 0,
            format_args!("an error for {node}"),
            "success",
        )?;
    }
    let error = configure_id(t, t.survey.node.get())?;
    t.disturbance.renamed.take_if(|_| error == 0);
    require(
        error == 0,
        "success for its own node-ID",
        format_args!("the error {error}"),
    )
}

fn bit_timing(t: &mut Tester<'_>) -> Step {
    t.begin_configuring()?;
    t.lss_tell(0x13, &[0, 0x7F])?;
    let (_, reply) = needs(
        t.wire.take(LSS_REPLY, t.wire.timeout)?,
        "the node does not have this service",
    )?;
    require(
        matches!(reply.data(), [0x13, 1..=255, ..]),
        "13h with an error",
        reply,
    )
}

/// Gives the node `id`, and resets it. Some reset themselves as they leave the configuration state.
fn rename(t: &mut Tester<'_>, id: u8) -> Step<[u32; 4]> {
    require_alone(t)?;
    let identity = t.begin_configuring()?;
    if configure_id(t, id)? != 0 {
        return skip(format_args!("the node refuses the node-ID {id}"));
    }
    t.deselect()?;
    t.command(Reset::Communication as u8).map(|()| identity)
}

fn new_node_id(t: &mut Tester<'_>) -> Step {
    let other = unheard_node(t)?;
    rename(t, other)?;
    t.await_boot_up(other).map(drop)
}

fn fastscan(t: &mut Tester<'_>) -> Step {
    let identity = rename(t, 255)?;
    let scan = |t: &mut Tester<'_>, value: u32, bit: u8, field: u8, next: u8| {
        t.lss_tell(
            0x51,
            &[&value.to_le_bytes()[..], &[bit, field, next]].concat(),
        )
    };
    // It has no boot-up message to tell when it is ready.
    let (deadline, mut reply) = (t.wire.now() + t.wire.timeout * 3, None);
    while reply.is_none() && t.wire.now() < deadline {
        t.wire.settle()?;
        scan(t, 0, 0x80, 0, 0)?;
        reply = t.wire.take(LSS_REPLY, t.wire.timeout / 2)?;
    }
    if reply.is_none() {
        return skip("the node does not have this service");
    }
    t.wire.settle()?;
    t.wire.discard(LSS_REPLY);
    // This service is optional.
    t.lss_tell(0x4C, &[])?;
    if let Some((_, reply)) = t.wire.take(LSS_REPLY, t.wire.timeout)? {
        require(reply.word() as u8 == 0x50, "the reply 50h", reply)?;
    }
    for (field, value) in (0..).zip(identity) {
        scan(t, value ^ 1 << 31, 31, field, field)?;
        t.wire.expect_none(LSS_REPLY, "reply for a wrong bit")?;
        for (value, bit, next) in [(value ^ 0xFFFF, 16, field), (value, 0, (field + 1) % 4)] {
            scan(t, value, bit, field, next)?;
            t.lss_hear(0x4F)?;
        }
    }
    same_bytes("the node-ID", &[255], &[t.lss_ask(0x5E, &[])? as u8])
}
