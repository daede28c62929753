//! The cyclic modes, with the sample of each cycle a step behind.

use canopen_device_cia402::{Cycle, CycleError, CyclicMode, Mode, Sample, Statusword};

use super::*;

fn step(
    bench: &Bench,
    cycle: &mut Cycle,
    mode: CyclicMode,
    offset: i32,
) -> Result<bool, CycleError> {
    let sample = Sample::new(
        Statusword::from_bits_retain(bench.read(0x6041) as u16),
        Mode::new(bench.read(0x6061) as i8),
        bench.read(0x6064),
    );
    let (index, takes_origin) = match mode {
        CyclicMode::Position => (0x607A, 1),
        CyclicMode::Velocity => (0x60FF, 0),
        _ => (0x6071, 0),
    };
    let outcome = cycle.step(Some(sample), |origin| origin * takes_origin + offset);
    if let Some((word, set_point)) = cycle.outputs() {
        // The worst order for a drive to take them in.
        bench.write(0x6040, 0, word.bits().into());
        bench.bus.run_for(ms(2));
        bench.write(0x6060, 0, Mode::from(mode).get().into());
        bench.write(index, 0, set_point);
    }
    bench.bus.run_for(ms(2));
    outcome
}

#[test]
fn an_axis_is_enabled_where_it_stands_and_never_again_after_it_drops_out() {
    for mode in [
        CyclicMode::Position,
        CyclicMode::Velocity,
        CyclicMode::Torque,
    ] {
        let bench = Bench::new();
        bench.device.borrow_mut().motors_mut()[0].set_place(77);
        bench.write(0x6060, 0, Mode::from(mode).get().into());
        bench.command(&[6, 7]);
        for index in [0x607A, 0x60FF, 0x6071] {
            bench.write(index, 0, 2000);
        }
        let cycle = &mut Cycle::new(mode);
        assert_eq!(
            (cycle.step(None, |_| 9), cycle.outputs()),
            (Ok(false), None)
        );
        let follows = [(); 5].map(|()| step(&bench, cycle, mode, 0).unwrap());
        assert_eq!(
            (follows, bench.rests()),
            ([false, false, false, true, true], 77)
        );
        step(&bench, cycle, mode, 1000).unwrap();
        assert!(bench.motor().place() > 77);

        bench.bus.exchange("000#8101");
        let place = bench.motor().place();
        for _ in 0..5 {
            assert!(matches!(
                step(&bench, cycle, mode, 5000),
                Err(CycleError::State(_))
            ));
        }
        assert_eq!(
            (bench.state(), bench.rests()),
            (State::SwitchOnDisabled, place)
        );
    }
}

#[test]
fn an_axis_that_is_stopped_or_in_another_mode_is_sent_nothing() {
    let bench = Bench::new();
    bench.write(0x605A, 0, 6);
    for words in [&[6, 0x0F][..], &[2]] {
        bench.command(words);
        let cycle = &mut Cycle::new(CyclicMode::Position);
        assert!(step(&bench, cycle, CyclicMode::Position, 9).is_err());
        assert_eq!(cycle.outputs(), None);
    }
}
