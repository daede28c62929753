//! Devices that bend the standard.

use std::collections::VecDeque;

use canopen_proto::{Frame, NodeId, lss::IdentityField, sdo::AbortCode};
use canopen_stack::{
    Endpoint, Instant,
    client::Client,
    manager::{IdentityFilter, NodeSet},
};

use crate::{bus::*, nodes::*};

/// An LSS device that answers Fastscan in every state, with a node-ID or without.
struct Eager {
    identity: [u32; 4],
    active: u8,
    pending: u8,
    /// The frame at which it takes its pending node-ID.
    boots_at: Frame,
    position: u8,
    matched: u8,
    is_selected: bool,
    replies: VecDeque<Frame>,
}

fn eager(identity: [u32; 4], id: u8, boots_at: &str) -> Box<dyn Endpoint + Send> {
    Box::new(Eager {
        identity,
        active: id,
        pending: id,
        boots_at: frame(boots_at),
        position: 0,
        matched: 0,
        is_selected: false,
        replies: VecDeque::new(),
    })
}

impl Endpoint for Eager {
    fn handle_frame(&mut self, _: Instant, request: &Frame) {
        if *request == self.boots_at {
            self.active = self.pending;
        }
        let value = (request.word() >> 8) as u32;
        let (command, byte) = match *request.data() {
            [0x04, 0, ..] => return self.is_selected = false,
            [0x11, id, ..] if self.is_selected => {
                assert_eq!(self.active, 0xFF, "a running node is renumbered");
                self.pending = id;
                (0x11, 0)
            }
            [0x5E, ..] if self.is_selected => (0x5E, self.active),
            [step @ 0x40..=0x43, ..] => {
                let fits = value == self.identity[usize::from(step & 3)];
                self.matched = if step == 0x40 { 0 } else { self.matched } + u8::from(fits);
                if self.matched < 4 {
                    return;
                }
                self.is_selected = true;
                (0x44, 0)
            }
            [0x51, .., 0x80, _, _] => {
                self.position = 0;
                (0x4F, 0)
            }
            [0x51, .., bit, field, next]
                if field == self.position
                    && (value ^ self.identity[usize::from(field)]) >> bit == 0 =>
            {
                self.is_selected |= bit == 0 && next < field;
                self.position = next;
                (0x4F, 0)
            }
            _ => return,
        };
        self.replies
            .push_back(frame(&format!("7E4#{command:02X}{byte:02X}000000000000")));
    }

    fn poll_transmit(&mut self, _: Instant) -> Option<Frame> {
        self.replies.pop_front()
    }

    fn deadline(&self) -> Option<Instant> {
        None
    }
}

const WAITING: &str = "7E5#0400000000000000";

fn unconfigured(client: &mut Client<Bus>) -> Vec<[u32; 4]> {
    let mut found = Vec::new();
    let list = |it: canopen_proto::lss::Identity| {
        found.push(IdentityField::ALL.map(|field| it.get(field)))
    };
    client.lss_scan(IdentityFilter::ANY, list).unwrap();
    found
}

#[test]
fn devices_that_answer_fastscan_while_selected_are_each_listed_once() {
    let identities = [
        [1, 2, 3, 4],
        [1, 2, 3, 5],
        [1, 2, 3, u32::MAX],
        [1, 6, 0, 0],
        [0x8000_0000, 0, 0, 1],
    ];
    let mut client = with_nodes(identities.map(|it| eager(it, 0xFF, WAITING)).into());
    assert_eq!(unconfigured(&mut client), identities);
}

#[test]
fn a_running_node_that_answers_fastscan_keeps_its_node_id() {
    let running = || eager([1, 2, 3, 4], 10, WAITING);
    let mut client = with_nodes(vec![running()]);
    assert_eq!(
        client.lss_assign(IdentityFilter::ANY, false, |_| Some(NODE)),
        Ok(0)
    );

    let mut client = with_nodes(vec![running(), thermostat(255)]);
    assert_eq!(unconfigured(&mut client), [[0x1234, 7, 0x0001_0002, 9]]);
    assert_eq!(
        client.lss_assign(IdentityFilter::ANY, false, |_| Some(NODE)),
        Ok(1)
    );
    assert_eq!(client.read(NODE, Thermostat::SETPOINT), Ok(21));
}

#[test]
fn a_device_that_waits_for_a_reset_is_started_and_no_other_node_is_reset() {
    for (boots_at, resets) in [
        (WAITING, &[][..]),
        ("000#82FF", &["000#82FF"]),
        ("000#81FF", &["000#82FF", "000#81FF"]),
    ] {
        let mut client = with_nodes(vec![eager([1; 4], 0xFF, boots_at)]);
        assert_eq!(
            client.lss_assign(IdentityFilter::ANY, false, |_| Some(NODE)),
            Ok(1)
        );
        let mut sent = client.transport().sent_frames();
        sent.retain(|frame| frame.starts_with("000#"));
        assert_eq!(sent, resets);
        assert!(unconfigured(&mut client).is_empty());
    }
}

#[test]
fn a_device_that_cannot_be_started_is_named_and_holds_up_no_other() {
    let mut client = with_nodes(vec![eager([1; 4], 0xFF, "000#8200"), thermostat(255)]);
    let mut free = NodeId::all().skip(3);
    let error = client
        .lss_assign(IdentityFilter::ANY, false, |_| free.next())
        .unwrap_err();
    assert!(
        error
            .to_string()
            .contains("needs an NMT reset of all nodes")
    );
    assert_eq!(client.read(NODE, Thermostat::SETPOINT), Ok(21));
}

#[test]
fn two_devices_on_one_node_id_are_told_from_one() {
    let mut client = with_nodes(vec![thermostat(5), thermostat(6), thermostat(5)]);
    let nodes = client.scan(NodeSet::ALL).unwrap();
    assert_eq!(
        client.find_duplicates(nodes),
        Ok(NodeSet::from_iter([NODE]))
    );
}

#[test]
fn an_odd_object_costs_only_itself() {
    let mut client = script(&[
        "605#4000100000000000 > 585#4300100091010000",
        "605#4018100100000000 > 585#4318100134120000",
        "605#4018100200000000 > 585#8000000000000206",
        "605#4018100300000000",
        "605#4000100000000000 > 585#4300100091010000",
        "605#4018100400000000 > 585#4318100409000000",
        "605#4008100000000000 > 585#4108100004000000",
        "605#6000000000000000 > 585#0041424344454647",
    ]);
    client.transport_mut().open = true;
    let info = client.node_info(NODE).unwrap();
    assert_eq!(
        (
            info.vendor,
            info.product,
            info.revision,
            info.serial,
            info.name
        ),
        (Some(0x1234), None, None, Some(9), None)
    );
    assert!(info.fault.unwrap().to_string().contains("1018h:03"));
}

#[test]
fn an_abort_without_an_address_is_shown() {
    let mut client = script(&[
        "605#4001200000000000 > 585#8000000000000206",
        "605#2F01200009000000 > 585#8000000002000106",
        "605#4001200000000000 > 585#8000000000000008",
    ]);
    let read = client.read(NODE, Thermostat::SETPOINT).unwrap_err();
    assert_eq!(read.abort_code(), Some(AbortCode::NO_OBJECT));
    let write = client.write(NODE, Thermostat::SETPOINT, 9).unwrap_err();
    assert_eq!(write.abort_code(), Some(AbortCode::READ_ONLY));
    // This one could be left over, so it counts only when nothing else comes.
    let read = client.read(NODE, Thermostat::SETPOINT).unwrap_err();
    assert_eq!(read.abort_code(), Some(AbortCode::GENERAL));
}

#[test]
fn a_running_node_keeps_its_node_id_beside_a_new_device_of_the_same_identity() {
    let mut client = with_nodes([0xFF, 10].map(|id| eager([1; 4], id, WAITING)).into());
    assert_eq!(
        client.lss_assign(IdentityFilter::ANY, false, |_| Some(NODE)),
        Ok(0)
    );
}
