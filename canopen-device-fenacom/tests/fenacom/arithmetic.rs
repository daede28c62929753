//! The pure functions, and the rotary switches.

use canopen_device_fenacom::{
    SwitchError, Switches,
    position::{
        Count,
        Direction::{Clockwise, CounterClockwise},
        Position, Scaling, output, preset_offset, scale,
    },
};
use canopen_proto::{NodeId, lss::BitRate};
use proptest::{prelude::*, test_runner::RngSeed};

use crate::Bench;

#[test]
fn the_manuals_four_examples() {
    let range = Count::of::<256>();
    for (direction, operation, preset, offset) in [
        (Clockwise, 4, 100, -10),
        (Clockwise, 4, 120, 10),
        (CounterClockwise, 5, 100, 46),
        (CounterClockwise, 5, 120, 26),
    ] {
        assert_eq!(preset_offset(110, preset, range, direction), Some(offset));
        assert_eq!(output(110, offset, range, direction), preset);

        let bench = Bench::new();
        bench.turn_to(110 * 16);
        for (index, value) in [
            (0x6000, operation),
            (0x6001, 256),
            (0x6002, 256),
            (0x6003, preset),
        ] {
            bench.write(index, 0, value);
        }
        assert_eq!(
            (bench.read(0x6004, 0), bench.read(0x6509, 0) as i32),
            (preset, offset)
        );
    }
}

#[test]
fn every_preset_reads_back_in_the_small_ranges() {
    for size in 1..=40 {
        let range = Count::new(size.into()).unwrap();
        for direction in [Clockwise, CounterClockwise] {
            for (scaled, preset) in
                (0..size).flat_map(|scaled| (0..size).map(move |preset| (scaled, preset)))
            {
                let offset = preset_offset(scaled, preset, range, direction).unwrap();
                assert_eq!(output(scaled, offset, range, direction), preset);
            }
            assert_eq!(preset_offset(0, size, range, direction), None);
        }
    }
}

fn counts() -> impl Strategy<Value = Count> {
    let near_a_power = (0..=32u32, 0..=2u64)
        .prop_map(|(bits, step)| ((1u64 << bits) + step - 1).clamp(1, 1 << 32));
    prop_oneof![1..=1u64 << 32, near_a_power].prop_map(|count| Count::new(count).unwrap())
}

/// A range with two values in it, often at its ends.
fn places() -> impl Strategy<Value = (Count, u32, u32)> {
    counts().prop_flat_map(|range| {
        let last = (range.get() - 1) as u32;
        let place = || prop_oneof![Just(0), Just(last), 0..=last];
        (Just(range), place(), place())
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4000,
        rng_seed: RngSeed::Fixed(406),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_preset_reads_back_and_the_position_moves_on_from_it((range, scaled, preset) in places(), travel: u32) {
        let modulo = |value: i64| value.rem_euclid(range.get() as i64) as u32;
        let moved = modulo(i64::from(scaled) + i64::from(travel));
        for (direction, sign) in [(Clockwise, 1), (CounterClockwise, -1)] {
            let offset = preset_offset(scaled, preset, range, direction).unwrap();
            prop_assert_eq!(output(scaled, offset, range, direction), preset);
            let expected = modulo(i64::from(preset) + sign * i64::from(travel));
            prop_assert_eq!(output(moved, offset, range, direction), expected);
        }
    }

    #[test]
    fn any_offset_is_used_modulo_the_range(range in counts(), scaled: u32, offset: i32) {
        let expected = (i64::from(scaled) + i64::from(offset)).rem_euclid(range.get() as i64);
        prop_assert_eq!(i64::from(output(scaled, offset, range, Clockwise)), expected);
    }

    #[test]
    fn scaling_is_exact(steps: u32, per_turn in counts(), units in counts(), range in counts()) {
        let expected = u64::from(steps) * units.get() / per_turn.get() % range.get();
        prop_assert_eq!(u64::from(scale(steps, per_turn, Scaling::new(units, range))), expected);
    }
}

#[test]
fn a_position_is_turns_and_an_angle() {
    let position = Position::new(3 * 4096 + 2048, Count::of::<4096>());
    assert_eq!(
        (position.turns(), position.degrees(), position.radians()),
        (3, 180.0, std::f64::consts::PI)
    );
    let last = Position::new(u32::MAX, Count::MAX);
    assert_eq!(last.turns(), 0);
    assert!((359.9999..360.0).contains(&last.degrees()));
    assert_eq!([Count::new(0), Count::new((1 << 32) + 1)], [None, None]);
}

#[test]
fn the_switches_rise_from_10_kbit_and_end_at_node_99() {
    for (position, kbit) in (1..).zip([10, 20, 50, 100, 125, 250, 500, 800, 1000]) {
        let switches = Switches::from_positions([position, 3, 5]).unwrap();
        assert_eq!(
            switches.bit_rate().unwrap().bits_per_second(),
            Some(kbit * 1000)
        );
        assert_eq!(switches.node_id(), NodeId::new(35));
        assert_eq!(
            Switches::new(switches.node_id(), switches.bit_rate()),
            Ok(switches)
        );
    }
    assert_eq!(
        (
            Switches::default().node_id(),
            Switches::default().bit_rate()
        ),
        (None, None)
    );
    assert_eq!(
        Switches::new(NodeId::new(99), None).unwrap().positions(),
        [0, 9, 9]
    );
    assert_eq!(
        Switches::new(NodeId::new(100), None),
        Err(SwitchError::NodeId(NodeId::of::<100>()))
    );
    assert_eq!(
        Switches::new(None, Some(BitRate::Auto)),
        Err(SwitchError::BitRate(BitRate::Auto))
    );
    assert_eq!(
        Switches::from_positions([0, 10, 0]),
        Err(SwitchError::Position(10))
    );
}

#[test]
fn counts_and_directions_parse_from_what_they_display() {
    use canopen_device_fenacom::position::Direction;

    for count in [Count::of::<1>(), Count::of::<360>(), Count::MAX] {
        assert_eq!(count.to_string().parse(), Ok(count));
    }
    for text in ["", "0", "-1", "4294967297"] {
        assert!(text.parse::<Count>().is_err());
    }
    for (short, direction) in [
        ("CW", Direction::Clockwise),
        ("ccw", Direction::CounterClockwise),
    ] {
        assert_eq!(short.parse(), Ok(direction));
        assert_eq!(direction.to_string().parse(), Ok(direction));
    }
    assert!("left".parse::<Direction>().is_err());
}

#[cfg(feature = "serde")]
#[test]
fn a_count_serialises_as_its_number() {
    assert_eq!(serde_json::to_string(&Count::MAX).unwrap(), "4294967296");
    assert_eq!(
        serde_json::from_str::<Count>("4294967296").unwrap(),
        Count::MAX
    );
    assert!(serde_json::from_str::<Count>("0").is_err());
}
