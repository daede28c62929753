//! A driver that takes fewer frames than there are to send.

use canopen_od::DomainBuffer;
use canopen_proto::emcy::ErrorCode;
use canopen_stack::Endpoint;

use crate::{
    bench::{Bench, boot},
    rig::Rig,
    sdo::two_servers,
};

/// TPDO 1 carries `input` on each change, and TPDO 2 `byte` with this type and timer.
fn started(mut bus: Bench<Rig>, transmission: u8, timer_ms: u16) -> Bench<Rig> {
    bus.enable(0x1800);
    bus.set(0x1801, 5, timer_ms);
    bus.pdo(0x1801, transmission, &[0x2000_0008]);
    bus.feed("000#0105");
    bus.drain();
    bus
}

/// A pass every millisecond, in which `input` changes and the driver takes one frame.
fn crowd(
    bus: &mut Bench<Rig>,
    passes: u64,
    mut received: impl FnMut(&mut Bench<Rig>, u64) -> &'static str,
) -> Vec<String> {
    let mut sent = Vec::new();
    for millis in 1..=passes {
        bus.jump(millis);
        bus.node.objects_mut().input += 1;
        let frames = received(bus, millis);
        sent.extend(bus.pass(1, frames));
    }
    sent
}

fn count(sent: &[String], start: &str) -> usize {
    sent.iter().filter(|frame| frame.starts_with(start)).count()
}

#[test]
fn a_tpdo_that_always_changes_starves_nothing() {
    let mut bus = boot::<Rig>();
    bus.set_causing(0x1017, 0, 100u16, "705#7F");
    let mut bus = started(bus, 255, 10);
    let sent = crowd(&mut bus, 5005, |_, millis| {
        if millis % 50 == 7 {
            "605#4000200000000000"
        } else {
            ""
        }
    });
    assert_eq!(
        ["285", "585", "705"].map(|id| count(&sent, id)),
        [500, 100, 50]
    );
    assert_eq!(count(&sent, "185"), 5005 - 650);
}

#[test]
fn nor_does_it_without_a_port() {
    let mut bus = started(boot(), 255, 0);
    bus.node.objects_mut().byte = 1;
    bus.feed("605#4000200000000000");
    let sent = [1, 2, 3, 4].map(|input| {
        bus.node.objects_mut().input = input;
        bus.node.poll_transmit(bus.now).unwrap().to_string()
    });
    assert_eq!(
        sent,
        ["185#0100", "285#01", "585#4F00200001000000", "185#0400"]
    );
}

#[test]
fn services_that_each_could_fill_the_bus_share_it() {
    let mut bus = started(boot(), 1, 0);
    let sent = crowd(&mut bus, 600, |bus, millis| {
        match millis % 7 {
            0..3 => bus.node.raise_error(ErrorCode::HARDWARE).unwrap(),
            _ => bus.node.clear_error(ErrorCode::HARDWARE),
        }
        "080# 605#4000200000000000 186#00"
    });
    for id in ["085", "185", "285", "585"] {
        assert!(count(&sent, id) >= 90, "{id}: {}", count(&sent, id));
    }
}

#[test]
fn a_busy_client_does_not_starve_another_servers_block() {
    let mut bus = two_servers();
    bus.node.objects_mut().blob = DomainBuffer::from_bytes(&[7; 70]).unwrap();
    bus.expect("6C0#A41120007F000000", "6C1#C611200046000000");
    bus.feed("6C0#A300000000000000");
    let sent = crowd(&mut bus, 20, |_, _| "605#4000200000000000");
    assert_eq!([count(&sent, "585"), count(&sent, "6C1")], [10, 10]);
}

#[test]
fn a_waiting_tpdo_leaves_with_its_latest_values_and_inhibits_from_then_on() {
    let mut bus = boot::<Rig>();
    bus.set(0x1800, 3, 100u16);
    let mut bus = started(bus, 1, 0);
    for (millis, input, room, frames) in [
        (20, 1, 0, &[][..]),
        (29, 2, 1, &["185#0200"]),
        (38, 3, 1, &[]),
        (39, 3, 1, &["185#0300"]),
    ] {
        bus.jump(millis);
        bus.node.objects_mut().input = input;
        assert_eq!(bus.pass(room, ""), frames, "at {millis} ms");
    }
}
