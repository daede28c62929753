//! A loaded host and a noisy value fail no case.

use std::time::Duration;

use canopen_network::{
    check::Check,
    io::virtual_bus::{VirtualBus, VirtualPort},
    proto::Frame,
    stack::{Instant, Transport},
};

use super::{NODE, bus_with, eds};

/// The tester's port, on which a closure comes after each wait, and may alter its frame.
struct Disturbed<F>(VirtualPort, F);

impl<F: FnMut(&VirtualBus, &mut Option<Frame>)> Transport for Disturbed<F> {
    type Error = &'static str;

    fn now(&self) -> Instant {
        self.0.now()
    }

    fn send(&mut self, frame: &Frame) -> Result<bool, &'static str> {
        Ok(self.0.send(frame).unwrap())
    }

    fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, &'static str> {
        let mut frame = self.0.receive(deadline).unwrap();
        self.1(self.0.bus(), &mut frame);
        Ok(frame)
    }
}

/// A host that stands still for up to 400 ms, about twice a second, while the node goes on.
fn loaded(port: VirtualPort, mut seed: u64) -> impl Transport<Error = &'static str> {
    Disturbed(port, move |bus: &VirtualBus, _: &mut Option<Frame>| {
        seed = seed
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        if (seed >> 33).is_multiple_of(25) {
            bus.run_for(Duration::from_millis((seed >> 43) % 400));
        }
    })
}

/// A node whose measured value is one lower just as so many TPDOs are sent.
fn noisy(port: VirtualPort, count: &mut usize) -> impl Transport<Error = &'static str> {
    Disturbed(port, move |_: &VirtualBus, frame: &mut Option<Frame>| {
        if *count > 0 && *frame == "185#D700".parse().ok() {
            *count -= 1;
            *frame = "185#D600".parse().ok();
        }
    })
}

#[test]
fn no_case_fails_on_a_loaded_host() {
    let eds = eds();
    for seed in 0..6 {
        let check = Check::new(NODE, &eds)
            .with_writes()
            .alone()
            .without("identifiers")
            .without("storage");
        let report = check
            .run(&mut loaded(bus_with(&eds, "").port(), seed))
            .unwrap();
        assert!(report.is_success(), "seed {seed}: {report}");
    }
}

#[test]
fn noise_in_a_measured_value_is_no_failure() {
    let eds = eds();
    let (port, mut left) = (bus_with(&eds, "").port(), 8);
    let check = Check::new(NODE, &eds).with_writes().only("tpdo.data");
    let report = check.run(&mut noisy(port, &mut left)).unwrap();
    assert!(report.is_success() && left == 0, "{report}");
}
