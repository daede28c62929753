//! The indicators of CiA 303-3.

use canopen_stack::{
    Instant,
    device::{ControllerState, Node, Pattern},
};

use crate::{bench::boot, rig::Rig};

#[test]
fn run_shows_the_state() {
    let mut bus = boot::<Rig>();
    for (frame, run, error) in [
        ("000#0105", Pattern::On, Pattern::Off),
        ("000#0205", Pattern::SingleFlash, Pattern::Off),
        (
            "7E5#0401000000000000",
            Pattern::Flickering,
            Pattern::Flickering,
        ),
        (
            "7E5#0400000000000000 000#8005",
            Pattern::Blinking,
            Pattern::Off,
        ),
    ] {
        bus.expect(frame, "");
        assert_eq!((bus.node.leds().run, bus.node.leds().error), (run, error));
        assert_eq!(bus.node.deadline(), None);
    }
}

#[test]
fn error_shows_the_gravest() {
    let mut bus = boot::<Rig>();
    bus.set(0x1029, 1, 1u8);
    bus.set(0x1016, 1, 0x0009_0064u32);
    bus.set(0x1006, 0, 100_000u32);
    bus.set(0x1400, 5, 200u16);
    bus.feed("000#0105 709#05 080# 205#0000");
    bus.node
        .set_controller_state(bus.now, ControllerState::Warning);
    for (millis, error) in [
        (99, Pattern::SingleFlash),
        (100, Pattern::DoubleFlash),
        (150, Pattern::TripleFlash),
        (200, Pattern::QuadrupleFlash),
    ] {
        bus.jump(millis);
        bus.drain();
        assert_eq!(bus.node.leds().error, error);
    }
    bus.node
        .set_controller_state(bus.now, ControllerState::BusOff);
    assert_eq!(bus.node.leds().error, Pattern::On);
}

#[test]
fn each_pattern_keeps_its_times_within_two_percent() {
    let mut leds = boot::<Rig>().node.leds();
    for (pattern, phases) in [
        (Pattern::Flickering, &[50, 50][..]),
        (Pattern::Blinking, &[200, 200]),
        (Pattern::SingleFlash, &[200, 1000]),
        (Pattern::DoubleFlash, &[200, 200, 200, 1000]),
        (Pattern::TripleFlash, &[200, 200, 200, 200, 200, 1000]),
        (
            Pattern::QuadrupleFlash,
            &[200, 200, 200, 200, 200, 200, 200, 1000],
        ),
    ] {
        leds.run = pattern;
        let lit: Vec<bool> = (0..8000)
            .map(|millis| leds.is_run_lit(Instant::from_millis(millis)))
            .collect();
        let runs: Vec<usize> = lit.chunk_by(|a, b| a == b).map(<[_]>::len).collect();
        assert!(lit[0] && runs.len() > 2 * phases.len());
        for (&run, &phase) in runs.iter().zip(&phases.repeat(2)) {
            assert!(run.abs_diff(phase) * 50 <= phase, "{pattern:?}: {runs:?}");
        }
    }
    (leds.run, leds.error) = (Pattern::On, Pattern::Off);
    let mut times = (0..2000)
        .map(Instant::from_millis)
        .chain([Instant::from_micros(u64::MAX)]);
    assert!(times.all(|now| leds.is_run_lit(now) && !leds.is_error_lit(now)));
}

#[test]
fn without_a_node_id_the_two_flicker_in_turn() {
    let leds = Node::new(None, Rig::default()).leds();
    assert_eq!(
        (leds.run, leds.error),
        (Pattern::Flickering, Pattern::Flickering)
    );
    assert!(
        (0..1000)
            .map(Instant::from_millis)
            .all(|now| leds.is_run_lit(now) != leds.is_error_lit(now))
    );
}
