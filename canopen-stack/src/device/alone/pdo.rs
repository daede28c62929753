use canopen_proto::pdo::PdoNumber;

use super::{Action, Alone, Device, Event, Objects, State};
use crate::device::pdo::{Rpdos, Tpdos};

#[test]
fn a_synchronous_rpdo_is_ready_at_the_next_sync() {
    let mut rpdos = Alone::<Rpdos<<Objects as Device>::Memory>>::with(&[(0x1400, 2, 1)]);
    assert_eq!(
        [rpdos.receive("206#07"), rpdos.receive("205#07")],
        [None, Some(Action::ApplyRpdos)]
    );
    assert_eq!(rpdos.service.take_ready(&mut rpdos.cx), None);
    assert!(rpdos.service.synchronise());
    assert_eq!(rpdos.service.take_ready(&mut rpdos.cx), Some(0));
    let values = [0, 1].map(|number| rpdos.service.value(0, number).map(|(_, raw)| raw));
    assert_eq!(values, [Some(7), None]);
    assert_eq!(rpdos.events(), [Event::RpdoReceived(PdoNumber::of::<1>())]);
}

#[test]
fn tpdos_take_turns_and_end_with_operational() {
    let mut tpdos = Alone::<Tpdos<Objects>>::with(&[]);
    for (value, frame) in [(1, "185#01"), (2, "285#02"), (3, "185#03")] {
        tpdos.cx.dictionary.value = value;
        tpdos.service.scan(&mut tpdos.cx);
        assert_eq!(tpdos.sent(1), frame);
    }
    tpdos.enter(State::PreOperational);
    assert_eq!(tpdos.sent(9), "");
}
