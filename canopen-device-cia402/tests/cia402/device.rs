//! The device, by the profile's numbers.

use canopen_device_cia402::{Controlword, Demand, Fault, Statusword};

use super::*;

fn running() -> Bench {
    let bench = Bench::new();
    bench.write(0x6060, 0, 3);
    bench.write(0x60FF, 0, 36_000);
    bench.command(&[6, 0x0F]);
    bench.bus.run_for(ms(200));
    assert_eq!(bench.read(0x606C), 36_000);
    bench
}

fn positioning() -> Bench {
    let bench = Bench::new();
    bench.write(0x6060, 0, 1);
    bench.command(&[6, 0x0F]);
    bench
}

#[test]
fn each_command_in_each_state() {
    let commands = [0x06, 0x07, 0x0F, 0x00, 0x02, 0x80];
    for (way, expected) in [
        (&[][..], [0x21, 0x40, 0x40, 0x40, 0x40, 0x40]),
        (&[6], [0x21, 0x23, 0x27, 0x40, 0x40, 0x21]),
        (&[6, 7], [0x21, 0x23, 0x27, 0x40, 0x40, 0x23]),
        (&[6, 7, 0x0F], [0x21, 0x23, 0x27, 0x40, 0x07, 0x40]),
        (&[6, 7, 0x0F, 2], [0x07, 0x07, 0x27, 0x40, 0x07, 0x40]),
    ] {
        let found = commands.map(|word| {
            let bench = Bench::new();
            bench.write(0x605A, 0, 6);
            bench.command(way);
            bench.command(&[word]) & 0x6F
        });
        assert_eq!(found, expected, "after {way:X?}");
    }
}

#[test]
fn option_codes_choose_the_ramp_and_the_end() {
    use State::*;
    let (slow, quick) = (Some(360_000), Some(3_600_000));
    for (index, code, word, ramp, end) in [
        (0x605A, 0, 2, None, SwitchOnDisabled),
        (0x605A, 1, 2, slow, SwitchOnDisabled),
        (0x605A, 2, 2, quick, SwitchOnDisabled),
        (0x605A, 5, 2, slow, QuickStopActive),
        (0x605A, 7, 2, Some(0), QuickStopActive),
        (0x605B, 0, 6, None, ReadyToSwitchOn),
        (0x605B, 1, 6, slow, ReadyToSwitchOn),
        (0x605C, 0, 7, None, SwitchedOn),
        (0x605C, 1, 7, slow, SwitchedOn),
        (0x605D, 2, 0x10F, quick, OperationEnabled),
    ] {
        let bench = running();
        bench.write(index, 0, code);
        bench.write(0x6040, 0, word);
        let found = match bench.motor().demand() {
            Demand::Stop { deceleration, .. } => Some(deceleration),
            Demand::Off => None,
            other => panic!("{other:?}"),
        };
        assert_eq!(found, ramp, "{index:X} = {code}");
        bench.bus.run_for(ms(110));
        bench.rests();
        assert_eq!(bench.state(), end, "{index:X} = {code}");
    }
}

#[test]
fn a_quick_stop_that_ends_disabled_cannot_be_left() {
    let bench = running();
    assert_eq!(bench.command(&[2, 0x0F]) & 0x6F, 0x07);
    bench.bus.run_for(ms(50));
    assert_eq!(bench.state(), State::SwitchOnDisabled);
}

#[test]
fn a_fault_needs_its_cause_gone_and_an_edge() {
    let bench = running();
    bench.set_fault(Some(OVERHEATED));
    assert_eq!(bench.bus.received(), ["081#1043090000000000"]);
    assert_eq!(bench.state(), State::FaultReactionActive);
    bench.bus.run_for(ms(20));
    assert_eq!(
        (bench.command(&[0x80]) & 0x4F, bench.read(0x603F)),
        (8, 0x4310)
    );
    bench.set_fault(None);
    assert_eq!(bench.command(&[0x80]) & 0x4F, 8);
    assert_eq!(
        (bench.command(&[0, 0x8F]) & 0x4F, bench.read(0x603F)),
        (0x40, 0)
    );
    assert_eq!(bench.read(0x1001), 0);
}

#[test]
fn a_lost_manager_stops_the_axis_for_good() {
    let losses: [fn(&Bench); 5] = [
        |bench| {
            bench.write(0x1016, 1, 0x7F_0032);
            bench.bus.send("77F#05");
        },
        |bench| {
            bench.write(0x1400, 5, 50);
            bench.bus.send("000#0101");
            bench.bus.send("201#0F00");
        },
        |bench| bench.bus.send("000#0201"),
        |bench| bench.bus.send("000#8201"),
        |bench| {
            let state = canopen_stack::device::ControllerState::BusOff;
            let now = bench.bus.now();
            bench
                .device
                .borrow_mut()
                .handle_controller_state(now, state);
        },
    ];
    for lose in losses {
        for (code, end) in [
            (1, State::Fault),
            (2, State::SwitchOnDisabled),
            (3, State::QuickStopActive),
        ] {
            let bench = running();
            bench.write(0x605A, 0, 6);
            bench.write(0x6007, 0, code);
            lose(&bench);
            bench.bus.run_for(ms(100));
            bench.rests();
            assert_eq!(bench.state(), end);
        }
    }
    let bench = running();
    bench.bus.exchange("000#8101");
    assert_eq!(bench.motor().demand(), Demand::Off);
}

#[test]
fn a_second_set_point_waits_and_a_relative_one_counts_from_the_first() {
    let bench = positioning();
    bench.write(0x607A, 0, 5000);
    assert_eq!(bench.command(&[0x1F]) & 0x1400, 0x1000);
    assert_eq!(bench.command(&[0x0F]) & 0x1400, 0);
    bench.write(0x607A, 0, -2000);
    assert_eq!(bench.command(&[0x5F, 0x0F]) & 0x1400, 0x1000);
    let places = (0..600).map(|_| {
        bench.bus.run_for(ms(1));
        bench.motor().place()
    });
    assert_eq!(places.max(), Some(5000));
    assert_eq!((bench.rests(), bench.read(0x6041) & 0x1400), (3000, 0x400));
}

#[test]
fn a_halted_move_resumes_and_a_disabled_one_does_not() {
    let bench = positioning();
    bench.write(0x607A, 0, 20_000);
    bench.command(&[0x1F]);
    for (pause, resumes) in [(0x11F, true), (0x17, false)] {
        bench.bus.run_for(ms(50));
        bench.command(&[pause]);
        bench.bus.run_for(ms(110));
        bench.rests();
        bench.command(&[0x1F]);
        bench.bus.run_for(ms(10));
        assert_eq!(bench.motor().velocity() > 0.0, resumes);
    }
}

#[test]
fn homing_methods_end_at_their_switch_or_index() {
    for (method, place) in [
        (1, -3600),
        (2, 7200),
        (17, -5000),
        (18, 9000),
        (19, 0),
        (33, 0),
        (34, 3600),
        (35, 700),
        (37, 700),
    ] {
        let mut motor = SimulatedMotor::new().with_limit_switches(-5000, 9000);
        motor.set_place(700);
        let bench = Bench::of(motor);
        bench.write(0x6060, 0, 6);
        bench.write(0x6098, 0, method);
        bench.write(0x607C, 0, 40);
        assert_eq!(bench.command(&[6, 0x0F]) & 0x3400, 0x0400);
        assert_eq!(bench.command(&[0x1F]) & 0x3400, 0);
        bench.bus.run_for(ms(700));
        let found = (
            bench.motor().place(),
            bench.read(0x6064),
            bench.read(0x6041) & 0x3400,
        );
        assert_eq!(found, (place, -40, 0x1400), "method {method}");
    }
}

#[test]
fn words_and_codes_read_as_text() {
    let control = |bits| Controlword::from_bits_retain(bits).to_string();
    assert_eq!(control(0x010F), "enable operation, halt");
    assert_eq!(
        control(0x003F),
        "enable operation, new set-point or start, bit 5"
    );
    let status = |bits| Statusword::from_bits_retain(bits).to_string();
    assert_eq!(status(0x1617), "quick stop active, target reached, bit 12");
    assert_eq!(status(0x0001), "unknown state 01h");
    let fault = |code| Fault::new(ErrorCode::from_raw(code)).to_string();
    assert_eq!(fault(0x8611), "8611h (following error)");
    assert_eq!(fault(0x3212), "3212h (DC link overvoltage)");
    assert_eq!(fault(0xFF42), "FF42h (device specific)");
}
