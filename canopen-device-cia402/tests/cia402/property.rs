//! Random controlwords, modes, targets, faults and lost frames.

use std::collections::HashSet;

use canopen_device_cia402::Demand;
use canopen_io::virtual_bus::Faults;

use super::*;

/// Checks the device after each frame and timer.
struct Watched(Device, HashSet<(State, bool)>);

impl Watched {
    fn check<R>(&mut self, act: impl FnOnce(&mut Device) -> R) -> R {
        let ([before], old) = (self.0.states(), self.0.motors()[0].clone());
        let result = act(&mut self.0);
        let ([state], motor) = (self.0.states(), &self.0.motors()[0]);
        let is_ramp = |state| matches!(state, State::QuickStopActive | State::FaultReactionActive);
        match motor.demand() {
            _ if state == State::OperationEnabled => {}
            Demand::Stop { .. } if is_ramp(state) => {}
            demand => assert_eq!((demand, motor.velocity()), (Demand::Off, 0.0), "{state}"),
        }
        if before != State::OperationEnabled {
            assert!(motor.velocity().abs() <= old.velocity().abs(), "{before}");
            assert!(is_ramp(before) || motor.place() == old.place(), "{before}");
        }
        self.1.insert((state, motor.velocity() != 0.0));
        result
    }
}

impl Endpoint for Watched {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        self.check(|device| device.handle_timeout(now));
        self.check(|device| device.handle_frame(now, frame));
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.check(|device| device.poll_transmit(now))
    }

    fn deadline(&self) -> Option<Instant> {
        self.0.deadline()
    }
}

#[test]
fn there_is_no_motion_outside_operation_enabled_but_for_stopping_ramps() {
    let mut seen = HashSet::new();
    for seed in 1..=200_u64 {
        let mut state = seed;
        let mut below = |limit: i32| {
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1);
            (state >> 33) as i32 % limit
        };
        let bus = VirtualBus::new();
        let watched = bus.attach(Watched(device(SimulatedMotor::new()), HashSet::new()));
        bus.set_faults(
            Faults::new(seed)
                .lose(0.1)
                .duplicate(0.05)
                .reorder(0.05, ms(5)),
        );
        for _ in 0..500 {
            let word = match below(12) {
                0 => below(0x1_0000),
                1 => [0, 2, 7, 0x80][below(4) as usize],
                2 => 6,
                _ => 0x0F | below(8) << 4,
            };
            let frame = match below(40) {
                0..12 => download(0x6040, 0, word),
                12..24 => format!("201#{:04X}", (word as u16).swap_bytes()),
                24..27 => download(0x6060, 0, below(11)),
                27..33 => download(
                    [0x6042, 0x6071, 0x607A, 0x60FF][below(4) as usize],
                    0,
                    below(30_000),
                ),
                33..35 => download(
                    [0x6007, 0x605A, 0x605B, 0x605C, 0x605E][below(5) as usize],
                    0,
                    below(9),
                ),
                35 => download(0x1400, 5, below(100)),
                36 => format!(
                    "000#{:02X}01",
                    [1, 1, 2, 0x80, 0x81, 0x82][below(6) as usize]
                ),
                _ => {
                    let fault = (below(6) == 0).then_some(OVERHEATED);
                    watched.borrow_mut().0.motors_mut()[0].set_fault(fault);
                    "000#0101".into()
                }
            };
            bus.send(&frame);
            bus.run_for(ms(below(6) as u64));
        }
        seen.extend(watched.borrow().1.iter().copied());
    }
    use State::*;
    for state in [OperationEnabled, QuickStopActive, FaultReactionActive] {
        assert!(seen.contains(&(state, true)), "never moving in {state}");
    }
    for state in [SwitchOnDisabled, ReadyToSwitchOn, SwitchedOn, Fault] {
        assert!(seen.contains(&(state, false)), "never in {state}");
    }
}
