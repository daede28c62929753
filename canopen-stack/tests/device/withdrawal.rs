//! A frame that the driver has not taken ends with its reason.

use canopen_od::Key;
use canopen_proto::{emcy::ErrorCode, nmt::Command, time::TimeOfDay};
use canopen_stack::{Instant, Port};

use crate::{
    bench::{Bench, boot, frame},
    port::{Driver, watching},
    rig::Rig,
};

const READ: &str = "605#4000200000000000";
const SWITCH_BIT_RATE: &str = "7E5#0401000000000000 7E5#150A000000000000";

fn started() -> Bench<Rig> {
    let mut bus = boot::<Rig>();
    bus.enable(0x1800);
    bus.expect("000#0105", "185#0000");
    bus
}

/// A changed TPDO has found the driver full.
fn waiting() -> Bench<Rig> {
    let mut bus = started();
    bus.node.objects_mut().input = 1;
    assert!(bus.pass(0, "").is_empty());
    bus
}

#[test]
fn a_tpdo_ends_with_operational_or_with_its_cob_id() {
    for (received, frames) in [
        ("", &["185#0100"][..]),
        ("000#0205", &[]),
        ("186#00 080# 000#8005", &[]),
        ("000#8205", &["705#00"]),
        ("605#2300180185010080", &["585#6000180100000000"]),
    ] {
        assert_eq!(waiting().pass(9, received), frames, "{received}");
    }
    let mut bus = waiting();
    bus.node.command(bus.now, Command::Stop);
    assert!(bus.pass(9, "").is_empty());
}

#[test]
fn so_it_does_through_a_port() {
    let (mut bus, mut port) = (started(), Port::new());
    bus.node.objects_mut().input = 1;
    for (room, received, is_blocked) in [(0, "", true), (9, "000#0205", false)] {
        let mut can = Driver::new(room, received);
        port.poll(&mut bus.node, bus.now, &mut can).unwrap();
        assert_eq!((can.sent().len(), port.is_blocked()), (0, is_blocked));
    }
}

#[test]
fn nothing_leaves_while_the_bit_rate_is_switched() {
    let mut bus = waiting();
    assert!(bus.pass(9, SWITCH_BIT_RATE).is_empty());
    bus.until(100, "20:185#0100");
}

#[test]
fn a_reply_does_not_slip_out_before_the_command_behind_its_request() {
    for (received, frames) in [("000#0205", &[][..]), ("000#8105", &["705#00"])] {
        assert_eq!(started().pass(9, &format!("{READ} {received}")), frames);
    }
    let mut bus = started();
    bus.feed("7E5#0401000000000000");
    assert!(
        bus.pass(9, &format!("{READ} 7E5#150A000000000000"))
            .is_empty()
    );
}

#[test]
fn a_reply_ends_with_its_transfer() {
    for (received, frames) in [
        ("605#8000200000000405", &[][..]),
        ("000#0205", &[]),
        ("605#4001200000000000", &["585#4B01200000000000"]),
    ] {
        let mut bus = started();
        assert!(bus.pass(0, READ).is_empty());
        assert_eq!(bus.pass(9, received), frames, "{received}");
    }
}

#[test]
fn in_stopped_only_error_control_leaves_and_it_tells_the_new_state() {
    let mut bus = started();
    bus.set(0x1012, 0, 0xC000_0100u32);
    bus.set(0x1006, 0, 5000u32);
    bus.set(0x1005, 0, 0x4000_0080u32);
    bus.set_causing(0x1017, 0, 5u16, "705#05");
    bus.node.send_time(TimeOfDay::new(1, 2).unwrap()).unwrap();
    bus.node.raise_error(ErrorCode::HARDWARE).unwrap();
    bus.node.objects_mut().input = 1;
    bus.jump(5);
    assert!(bus.pass(0, READ).is_empty());
    assert_eq!(bus.pass(9, "000#0205"), ["705#04"]);
    assert_eq!(bus.pass(9, "000#8005"), ["085#0050010000000000"]);
}

#[test]
fn the_emcy_of_the_error_that_stops_the_node_leaves_at_once_or_after_stopped() {
    let stopping = || {
        let mut bus = watching();
        bus.set(0x1029, 1, 2u8);
        bus
    };
    let mut inhibited = stopping();
    inhibited.set(0x1015, 0, 10_000u16);
    inhibited.node.raise_error(ErrorCode::HARDWARE).unwrap();
    inhibited.until(100, "0:085#0050010000000000");

    let mut refused = stopping();
    refused.jump(100);
    assert!(refused.pass(0, "").is_empty());

    let mut unpolled = stopping();
    unpolled.jump(100);
    canopen_stack::Endpoint::handle_timeout(&mut unpolled.node, unpolled.now);
    unpolled.jump(101);

    for mut bus in [inhibited, refused, unpolled] {
        assert!(bus.pass(9, "").is_empty());
        bus.until(5000, "");
        bus.expect("000#8005", "085#3081110000000000");
    }
}

/// A changed TPDO takes the only mailbox from `displaced`, which the node then holds.
fn displace(bus: &mut Bench<Rig>, displaced: &str) {
    bus.node.objects_mut().input += 1;
    let mut can = Driver {
        mailboxes: vec![frame(displaced)],
        displaces: true,
        ..Driver::new(1, "")
    };
    bus.node.poll(bus.now, &mut can).unwrap();
    assert_eq!(can.sent(), ["185#0100"]);
}

fn holding(displaced: &str) -> Bench<Rig> {
    let mut bus = started();
    bus.set(0x1007, 0, 500u32);
    bus.pdo(0x1801, 1, &[0x2000_0008]);
    bus.expect("080#", "285#2A");
    bus.node.objects_mut().byte = 7;
    displace(&mut bus, displaced);
    bus
}

#[test]
fn a_displaced_frame_ends_with_its_reason_too() {
    const REPLY: &str = "585#4F0020002A000000";
    const RENUMBER: &str = "7E5#0401000000000000 7E5#1109000000000000 000#8205 000#0209";
    for (displaced, received, micros, is_sent) in [
        ("285#2A", "", 500, true),
        ("285#2A", "", 501, false),
        ("285#2A", "080#", 10_000, false),
        ("285#2A", "000#8005", 0, false),
        ("285#2A", "000#8005 000#0105", 0, false),
        (REPLY, "000#8005", 0, true),
        (REPLY, "000#0205", 0, false),
        (REPLY, "000#0205 000#0105", 0, false),
        (REPLY, "000#8105", 0, false),
        (REPLY, RENUMBER, 0, false),
        (REPLY, "605#8000200000000405", 0, false),
        (REPLY, "605#4001200000000000", 0, false),
        ("705#05", "000#0205", 0, true),
        ("705#05", "000#8205", 0, false),
        // Not the node's: the application shares the driver.
        ("333#01", "000#0205", 0, true),
    ] {
        let mut bus = holding(displaced);
        bus.now = Instant::from_micros(micros);
        assert!(bus.pass(0, received).is_empty());
        let was_sent = bus.pass(9, "").contains(&displaced.to_owned());
        assert_eq!(was_sent, is_sent, "{displaced} {received}");
    }
}

#[test]
fn so_it_does_at_the_applications_calls() {
    let mut bus = holding("285#2A");
    for cob_id in [0x8000_0285, 0x290] {
        let key = Key::<u32>::new(0x1801, 1);
        bus.node.write(bus.now, key, cob_id).unwrap();
    }
    assert!(bus.pass(9, "").is_empty());

    let mut bus = holding("285#2A");
    bus.node.command(bus.now, Command::Stop);
    bus.node.command(bus.now, Command::Start);
    assert_eq!(bus.pass(9, ""), ["185#0100"]);
}

#[test]
fn a_displaced_frame_waits_out_a_switch_of_the_bit_rate() {
    let mut bus = started();
    displace(&mut bus, "705#05");
    let mut sent = Vec::new();
    for (millis, received) in [(0, SWITCH_BIT_RATE), (10, ""), (19, ""), (20, "")] {
        bus.now = Instant::from_millis(millis);
        sent.push(bus.pass(9, received).join(" "));
    }
    assert_eq!(sent, ["", "", "", "705#05"]);
}

#[test]
fn a_displaced_emcy_is_reported_after_stopped() {
    const RAISED: &str = "085#0050010000000000";
    const ENDED: &str = "085#0000000000000000";
    for report in [RAISED, ENDED] {
        let mut bus = boot::<Rig>();
        bus.node.raise_error(ErrorCode::HARDWARE).unwrap();
        if report == ENDED {
            assert_eq!(bus.pass(9, ""), [RAISED]);
            bus.node.clear_error(ErrorCode::HARDWARE);
        }
        let mut can = Driver {
            displaces: true,
            ..Driver::new(1, "")
        };
        bus.node.poll(bus.now, &mut can).unwrap();
        for (index, value) in [(0x1006, 5000), (0x1005, 0x4000_0080)] {
            let key = Key::<u32>::new(index, 0);
            bus.node.write(bus.now, key, value).unwrap();
        }
        bus.jump(5);
        bus.node.poll(bus.now, &mut can).unwrap();
        assert_eq!(can.sent(), ["080#"]);
        assert!(bus.pass(9, "000#0205").is_empty());
        let mut sent = bus.pass(9, "000#8005");
        sent.retain(|frame| frame != "080#");
        assert_eq!(sent, [report]);
    }
}

#[test]
fn each_request_is_answered_once_a_full_driver_has_room() {
    for (received, replies) in [
        ("705#R 705#R", ["705#05", "705#85"]),
        ("080# 605#2F00200007000000 080#", ["285#2A", "285#07"]),
        (
            "7E5#0401000000000000 7E5#1109000000000000 7E5#5E00000000000000",
            ["7E4#1100000000000000", "7E4#5E05000000000000"],
        ),
    ] {
        let mut bus = started();
        bus.pdo(0x1801, 1, &[0x2000_0008]);
        bus.node.objects_mut().input = 1;
        assert!(bus.pass(0, "").is_empty());
        let mut sent = bus.pass(9, received);
        sent.retain(|frame| frame.starts_with(&replies[0][..3]));
        assert_eq!(sent, replies);
    }
}
