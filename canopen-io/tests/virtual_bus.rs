//! The virtual bus: clock, arbitration, ports and faults.

mod common;

use std::{
    pin::pin,
    task::{Context, Waker},
    time::Duration,
};

use canopen_io::virtual_bus::{Faults, VirtualBus, VirtualError};
use canopen_proto::{Frame, load, lss::BitRate};
use canopen_stack::{AsyncTransport, Endpoint, Instant, Port, Transport};
use common::{Echo, Ticker, frame, ms};
use embedded_can::{blocking, nb::Can};

fn texts(trace: Vec<(Instant, Frame)>) -> Vec<String> {
    trace.iter().map(|(_, frame)| frame.to_string()).collect()
}

/// The counts that arrive from a ticker within a second.
fn counts_under(faults: Faults) -> Vec<u64> {
    let bus = VirtualBus::new();
    bus.attach(Ticker::new(0x181, ms(1)));
    bus.set_faults(faults);
    bus.start_trace();
    bus.run_for(ms(999));
    bus.take_trace().iter().map(|(_, f)| f.word()).collect()
}

#[test]
fn a_test_reads_as_its_exchange() {
    let bus = VirtualBus::new();
    let echo = bus.attach(Echo::new(1));
    bus.attach(Ticker::new(0x701, ms(100)));
    bus.expect("601#4008100100000000", "581#4008100100000000");
    assert_eq!(bus.exchange("601#01"), ["581#01"]);
    assert!(bus.exchange("602#01").is_empty());
    assert_eq!((echo.borrow().heard, bus.now()), (4, Instant::ZERO));
    bus.expect_frame("701#01000000");
    assert_eq!(bus.now(), Instant::from_millis(100));
}

#[test]
#[should_panic(expected = "after 601#01: expected 581#02, got 581#01")]
fn a_wrong_reply_fails() {
    let bus = VirtualBus::new();
    bus.attach(Echo::new(1));
    bus.expect("601#01", "581#02");
}

#[test]
#[should_panic(expected = "the bus was silent")]
fn an_earlier_frame_is_no_reply() {
    let bus = VirtualBus::new();
    bus.attach(Echo::new(1));
    bus.send("601#01");
    bus.expect("602#01", "581#01");
}

#[test]
fn timers_fire_on_time_past_32_bits() {
    let start = Instant::from_micros(u64::from(u32::MAX) - 1500);
    let bus = VirtualBus::starting_at(start);
    bus.attach(Ticker::new(0x181, ms(1)));
    bus.start_trace();
    bus.run_for(ms(3));
    let times: Vec<_> = bus.take_trace().iter().map(|(t, _)| *t - start).collect();
    assert_eq!(times, [ms(0), ms(1), ms(2), ms(3)]);
}

#[test]
fn a_changed_endpoint_is_polled() {
    let bus = VirtualBus::new();
    let echo = bus.attach(Echo::new(1));
    bus.run_for(ms(1));
    echo.borrow_mut().replies.push_back(frame("081#01"));
    assert_eq!(bus.received(), ["081#01"]);
}

#[test]
fn the_lowest_arbitration_field_wins() {
    let bus = VirtualBus::new().with_bit_rate(BitRate::Kbit125);
    // 04000000h has the base identifier 100h, and 03FFFFFFh has 0FFh.
    let order = [
        "03FFFFFF#",
        "100#",
        "100#R",
        "04000000#",
        "04000000#R",
        "101#",
    ];
    for text in order.iter().rev() {
        let echo = bus.attach(Echo::new(1));
        echo.borrow_mut().replies.push_back(frame(text));
    }
    assert_eq!(bus.received(), order);
}

#[test]
fn frames_take_their_real_time_without_drift() {
    let bus = VirtualBus::new().with_bit_rate(BitRate::Kbit800);
    let (mut port, sent) = (bus.port(), frame("181#0102030405060708"));
    for _ in 0..1000 {
        blocking::Can::transmit(&mut port, &sent).unwrap();
    }
    assert_eq!(bus.received().len(), 1000);
    let expected = u64::from(load::frame_bits(&sent)) * 1250;
    assert_eq!(bus.now().as_micros(), expected);
    assert_eq!(bus.busy_time(), Duration::from_micros(expected));
}

#[test]
fn a_full_queue_refuses_and_a_dropped_port_still_sends() {
    let bus = VirtualBus::new().with_bit_rate(BitRate::Kbit10);
    let mut port = bus.port().with_transmit_queue(2);
    let accepted = ["300#", "200#", "100#", "000#"].map(|f| Transport::send(&mut port, &frame(f)));
    assert_eq!(accepted, [Ok(true), Ok(true), Ok(true), Ok(false)]);
    drop(port);
    let mut next = bus.port();
    assert_eq!(bus.received(), ["300#", "200#", "100#"]);
    assert_eq!(Can::receive(&mut next), Ok(frame("300#")));
}

#[test]
fn waiting_advances_the_clock_and_polling_does_not() {
    let bus = VirtualBus::new();
    let mut port = bus.port().with_timeout(ms(3));
    bus.attach(Ticker::new(0x181, ms(10)));
    assert_eq!(Can::receive(&mut port), Ok(frame("181#00000000")));
    assert_eq!(Can::receive(&mut port), Err(nb::Error::WouldBlock));
    assert_eq!(
        blocking::Can::receive(&mut port),
        Err(VirtualError::Timeout)
    );
    assert_eq!(bus.now(), Instant::from_millis(3));
    let next = Transport::receive(&mut port, Instant::from_millis(50));
    assert_eq!(next, Ok(Some(frame("181#01000000"))));
    assert_eq!(bus.now(), Instant::from_millis(10));
}

#[test]
fn an_unread_port_keeps_the_latest_frames() {
    let bus = VirtualBus::new();
    let mut port = bus.port();
    bus.attach(Ticker::new(0x181, ms(1)));
    bus.run_for(ms(16_384 + 4));
    assert_eq!(
        (port.overruns(), Can::receive(&mut port).unwrap().word()),
        (5, 5)
    );
}

#[test]
fn restless_endpoints_cannot_stop_the_clock() {
    struct Restless(Option<Frame>);
    impl Endpoint for Restless {
        fn handle_frame(&mut self, _: Instant, _: &Frame) {}
        fn poll_transmit(&mut self, _: Instant) -> Option<Frame> {
            self.0
        }
        fn deadline(&self) -> Option<Instant> {
            Some(Instant::ZERO)
        }
    }
    let bus = VirtualBus::new();
    bus.attach(Restless(None));
    bus.attach(Restless(Some(frame("181#"))));
    bus.run_for(ms(5));
    assert_eq!(bus.now(), Instant::from_millis(5));
    assert!(bus.frame_count() > 10_000);
}

#[test]
fn tasks_on_different_ports_take_turns() {
    let bus = VirtualBus::new();
    let (mut idle, mut asker, mut server) = (bus.port(), bus.port(), bus.port());
    let far = Instant::from_millis(1000);
    let mut idle =
        pin!(async { while let Ok(Some(_)) = AsyncTransport::receive(&mut idle, far).await {} });
    let mut ask = pin!(async {
        let pause = AsyncTransport::receive(&mut asker, Instant::from_millis(5));
        assert_eq!(pause.await, Ok(None));
        AsyncTransport::send(&mut asker, &frame("601#"))
            .await
            .unwrap();
        let reply = AsyncTransport::receive(&mut asker, far).await;
        assert_eq!(reply, Ok(Some(frame("581#"))));
    });
    let mut serve = pin!(async {
        loop {
            AsyncTransport::receive(&mut server, far).await.unwrap();
            AsyncTransport::send(&mut server, &frame("581#"))
                .await
                .unwrap();
        }
    });
    let context = &mut Context::from_waker(Waker::noop());
    let done = (0..100).any(|_| {
        let _ = (idle.as_mut().poll(context), serve.as_mut().poll(context));
        ask.as_mut().poll(context).is_ready()
    });
    assert_eq!((done, bus.now()), (true, Instant::from_millis(5)));
}

#[test]
fn faults_follow_their_seed() {
    let run = |seed| counts_under(Faults::new(seed).lose(0.2));
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
    assert!((740..860).contains(&run(1).len()));
}

#[test]
fn frames_are_duplicated_delayed_and_reordered() {
    let all: Vec<u64> = (0..1000).collect();
    let mut doubled = counts_under(Faults::new(1).duplicate(0.5));
    assert!(doubled.len() > 1400);
    doubled.dedup();
    assert_eq!(doubled, all);

    let delayed = counts_under(Faults::new(1).delay(1.0, ms(10)));
    assert!((100..400).contains(&delayed.len()) && all.starts_with(&delayed));

    let mut reordered = counts_under(Faults::new(1).reorder(0.5, ms(10)));
    assert!(!reordered.is_sorted());
    reordered.sort();
    assert_eq!(reordered[..990], all[..990]);
}

#[test]
fn cleared_faults_stay_away() {
    let bus = VirtualBus::new();
    bus.attach(Echo::new(1));
    bus.set_faults(Faults::new(1).lose(1.0));
    assert!(bus.exchange("601#01").is_empty());
    bus.clear_faults();
    bus.expect("601#02", "581#02");
    assert_eq!(bus.fault_count(), 1);
}

#[test]
fn a_frame_of_higher_priority_displaces() {
    let bus = VirtualBus::new();
    let mut port = bus.port();
    bus.set_faults(Faults::new(1).displace(1.0));
    assert_eq!(port.transmit(&frame("581#01")), Ok(None));
    assert_eq!(port.transmit(&frame("581#02")), Ok(None));
    assert_eq!(port.transmit(&frame("081#")), Ok(Some(frame("581#02"))));
    assert_eq!(bus.received(), ["581#01", "081#"]);
}

#[test]
fn the_glue_loses_nothing_to_a_full_or_displacing_queue() {
    for seed in 0..20 {
        let bus = VirtualBus::new();
        let (mut can, mut glue, mut node) = (bus.port(), Port::new(), Echo::new(1));
        let sent: Vec<_> = (0..60).map(|n| format!("{}81#{n:02}", 5 - n % 3)).collect();
        node.replies.extend(sent.iter().map(|text| frame(text)));
        bus.set_faults(Faults::new(seed).displace(0.3).full_queue(0.3));
        bus.start_trace();
        for _ in 0..200 {
            glue.poll(&mut node, bus.now(), &mut can).unwrap();
            bus.run_for(ms(1));
        }
        let (mut arrived, mut sent) = (texts(bus.take_trace()), sent);
        assert_ne!(arrived, sent);
        arrived.sort_by_key(|text| text.as_bytes()[0]);
        sent.sort();
        assert_eq!(arrived, sent);
    }
}

#[test]
fn bus_off_silences_both_ways_until_recovery() {
    let bus = VirtualBus::new();
    let (mut port, echo) = (bus.port(), bus.attach(Echo::new(1)));
    bus.set_faults(Faults::new(1).bus_off(1.0, ms(10)));
    assert_eq!(Transport::send(&mut port, &frame("601#")), Ok(true));
    bus.clear_faults();
    assert_eq!(
        Transport::send(&mut port, &frame("601#")),
        Err(VirtualError::BusOff)
    );
    echo.bus_off(ms(10));
    assert!(bus.exchange("601#01").is_empty());
    bus.run_for(ms(10));
    port.transmit(&frame("601#02")).unwrap();
    assert_eq!(Can::receive(&mut port), Ok(frame("581#02")));
}

#[test]
fn endpoints_lose_power_and_are_replaced() {
    let bus = VirtualBus::new();
    let node = bus.attach(Echo::new(1));
    node.power_off();
    assert!(bus.exchange("601#").is_empty());
    assert_eq!(node.replace(Echo::new(2)).heard, 0);
    bus.expect("602#", "582#");

    node.on_power_cycle(|echo| *echo = Echo::new(3));
    bus.set_faults(Faults::new(1).power_cycle(1.0));
    assert!(
        bus.exchange("602#").is_empty(),
        "the reply dies with the node"
    );
    bus.clear_faults();
    bus.expect("603#", "583#");

    assert_eq!(node.detach().heard, 1);
    assert!(bus.exchange("603#").is_empty());
}
