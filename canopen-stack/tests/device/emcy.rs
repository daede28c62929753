//! Emergencies, the error register and the history.

use canopen_proto::{
    emcy::{Emcy, ErrorCode, ErrorRegister},
    nmt::State,
};
use canopen_stack::device::{ControllerState, ServiceError};

use crate::{
    bench::{Bench, boot},
    rig::Rig,
};

#[track_caller]
fn raise(bus: &mut Bench<Rig>, code: u16) {
    bus.node.raise_error(ErrorCode::from_raw(code)).unwrap();
}

fn clear(bus: &mut Bench<Rig>, code: u16) {
    bus.node.clear_error(ErrorCode::from_raw(code));
}

fn history(bus: &mut Bench<Rig>) -> Vec<u32> {
    (1..=bus.get(0x1003, 0) as u8)
        .map(|sub| bus.get(0x1003, sub))
        .collect()
}

#[test]
fn each_error_is_reported_once_and_so_is_its_end() {
    let mut bus = boot::<Rig>();
    for frames in ["085#1042090000000000", ""] {
        raise(&mut bus, 0x4210);
        bus.sends(frames);
    }
    raise(&mut bus, 0x2310);
    bus.sends("085#10230B0000000000");
    assert_eq!(bus.get(0x1001, 0), 0x0B);
    for (code, frames) in [
        (0x4210, "085#0000030000000000"),
        (0x4210, ""),
        (0, ""),
        (0x2310, "085#0000000000000000"),
    ] {
        clear(&mut bus, code);
        bus.sends(frames);
    }
    raise(&mut bus, 0);
    assert_eq!(bus.get(0x1001, 0), 0);
    raise(&mut bus, 0x1000);
    bus.sends("085#0010010000000000");
}

#[test]
fn the_manufacturers_bytes_reach_the_frame_and_the_history() {
    let mut bus = boot::<Rig>();
    let emcy = Emcy::new(
        ErrorCode::from_raw(0x5000),
        ErrorRegister::from_bits_retain(0x20),
        [1, 2, 3, 4, 5],
    );
    bus.node.raise_emcy(emcy).unwrap();
    bus.sends("085#0050210102030405");
    assert_eq!(history(&mut bus), [0x0201_5000]);
}

#[test]
fn the_history_keeps_the_newest_first_until_it_is_cleared() {
    let mut bus = boot::<Rig>();
    assert_eq!(bus.try_get(0x1003, 1), Err(0x0800_0024));
    for code in [0x5001, 0x5002, 0x5003, 0x5004] {
        raise(&mut bus, code);
        clear(&mut bus, code);
    }
    bus.drain();
    assert_eq!(history(&mut bus), [0x5004, 0x5003, 0x5002]);
    bus.refuses(0x1003, 0, 1u8, 0x0609_0030);
    bus.set(0x1003, 0, 0u8);
    raise(&mut bus, 0x5005);
    bus.drain();
    assert_eq!(history(&mut bus), [0x5005]);
    assert_eq!(
        [bus.try_get(0x1003, 2), bus.try_get(0x1003, 4)],
        [Err(0x0800_0024), Err(0x0609_0011)]
    );
}

#[test]
fn the_inhibit_time_spaces_reports_and_drops_none() {
    let mut bus = boot::<Rig>();
    bus.set(0x1015, 0, 105u16);
    raise(&mut bus, 0x5001);
    raise(&mut bus, 0x5002);
    clear(&mut bus, 0x5002);
    bus.until(
        100,
        "0:085#0150010000000000 10.5:085#0250010000000000 21:085#0000010000000000",
    );
}

#[test]
fn an_error_that_comes_and_goes_behind_a_busy_driver_is_still_reported() {
    let mut bus = boot::<Rig>();
    for _ in 0..100 {
        raise(&mut bus, 0x3100);
        clear(&mut bus, 0x3100);
    }
    bus.sends("085#0031050000000000 085#0000000000000000");
}

#[test]
fn a_ninth_error_is_refused_and_the_stacks_own_still_fit() {
    let mut bus = boot::<Rig>();
    (0x5001..=0x5008).for_each(|code| raise(&mut bus, code));
    assert_eq!(
        bus.node.raise_error(ErrorCode::from_raw(0x5009)),
        Err(ServiceError::TooManyErrors)
    );
    raise(&mut bus, 0x5008);
    assert_eq!(bus.drain().len(), 8);
    bus.expect("000#0105 205#", "085#1082110000000000");
    bus.expect("205#0000", "085#0000010000000000");
    clear(&mut bus, 0x5001);
    bus.sends("085#0000010000000000");
    raise(&mut bus, 0x5009);
    bus.sends("085#0950010000000000");
}

#[test]
fn the_stacks_own_errors_take_no_place_of_the_applications() {
    let mut bus = boot::<Rig>();
    bus.expect("000#0105 205#", "085#1082110000000000");
    (0x5001..=0x5008).for_each(|code| raise(&mut bus, code));
    assert_eq!(bus.drain().len(), 8);
}

#[test]
fn reports_wait_while_the_node_is_stopped() {
    let mut bus = boot::<Rig>();
    bus.feed("000#0205");
    raise(&mut bus, 0x5000);
    bus.until(100, "");
    bus.expect("000#8005", "085#0050010000000000");
}

#[test]
fn a_reset_forgets_every_error() {
    let mut bus = boot::<Rig>();
    raise(&mut bus, 0x5000);
    bus.expect("000#8205", "705#00");
    assert_eq!([bus.get(0x1001, 0), bus.get(0x1003, 0)], [0, 0]);
    raise(&mut bus, 0x5000);
    bus.sends("085#0050010000000000");
}

#[test]
fn a_disabled_producer_still_keeps_register_and_history() {
    let mut bus = boot::<Rig>();
    bus.refuses(0x1014, 0, 0x86u32, 0x0609_0030);
    bus.refuses(0x1014, 0, 0x4000_0085u32, 0x0609_0030);
    bus.set(0x1014, 0, 0x8000_0085u32);
    raise(&mut bus, 0x5000);
    assert_eq!((bus.get(0x1001, 0), history(&mut bus)), (1, vec![0x5000]));
    bus.refuses(0x1014, 0, 0x7Fu32, 0x0609_0030);
    bus.set(0x1014, 0, 0x2000_1000u32);
    clear(&mut bus, 0x5000);
    bus.sends("00001000#0000000000000000");
}

#[test]
fn a_mapped_error_register_is_sent_when_it_changes() {
    let mut bus = boot::<Rig>();
    bus.pdo(0x1800, 255, &[0x1001_0008]);
    bus.expect("000#0105", "185#00");
    raise(&mut bus, 0xFF01);
    bus.sends("085#01FF810000000000 185#81");
}

#[test]
fn the_controllers_states_are_reported() {
    use ControllerState::{Active, BusOff, Passive, Warning};
    let mut bus = boot::<Rig>();
    bus.feed("000#0105");
    for (controller, frames, state) in [
        (Warning, "", State::Operational),
        (Passive, "085#2081110000000000", State::Operational),
        (Passive, "", State::Operational),
        (Active, "085#0000000000000000", State::Operational),
        (BusOff, "", State::PreOperational),
        (BusOff, "", State::PreOperational),
        (
            Active,
            "085#4081110000000000 085#0000000000000000",
            State::PreOperational,
        ),
    ] {
        bus.node.set_controller_state(bus.now, controller);
        bus.sends(frames);
        assert_eq!(bus.node.state(), state);
    }
    bus.node.report_overrun();
    bus.sends("085#1081110000000000 085#0000000000000000");
    assert_eq!(history(&mut bus), [0x8110, 0x8140, 0x8120]);
}
