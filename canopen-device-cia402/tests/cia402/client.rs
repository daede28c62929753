//! The client against the device: what it does, and what it must not.

use std::{
    future::{Future, poll_fn},
    pin::pin,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    task::{Context, Poll, Waker},
};

use canopen_device_cia402::{AsyncDrive, Axis, AxisObjects as Od, Error, Fault, Mode, Options};
use canopen_io::virtual_bus::Faults;
use canopen_od::ObjectDictionary;
use canopen_stack::{AsyncTransport, Transport, client::AsyncClient, device, memory};

use super::*;

const MODES: [i8; 8] = [1, 2, 3, 4, 6, 8, 9, 10];
const FAR: i32 = 10_000_000;

fn leave_stale_targets(bench: &Bench) {
    for index in [0x6042, 0x6071, 0x607A, 0x60B0, 0x60B1, 0x60B2, 0x60FF] {
        bench.write(index, 0, 500);
    }
}

#[test]
fn enabling_from_any_state_in_any_mode_moves_nothing() {
    for mode in MODES {
        for way in [&[][..], &[0x76], &[6, 0x77], &[6, 0x0F, 0x72], &[0x80]] {
            let bench = Bench::new();
            bench.device.borrow_mut().motors_mut()[0].set_place(-70);
            bench.write(0x605A, 0, 6);
            bench.command(way);
            if way == [0x80] {
                bench.set_fault(Some(OVERHEATED));
                bench.set_fault(None);
            }
            bench.write(0x6060, 0, mode.into());
            leave_stale_targets(&bench);
            bench.enabled();
            let found = (bench.state(), bench.rests());
            assert_eq!(found, (State::OperationEnabled, -70), "{mode} {way:X?}");
            assert_eq!(bench.read(0x60B1) == 0, matches!(mode, 8 | 9), "{mode}");
        }
    }
}

#[test]
fn a_change_of_mode_wakes_neither_a_stale_target_nor_a_halted_move() {
    for mode in MODES.into_iter().skip(1) {
        let bench = Bench::new();
        let mut drive = bench.enabled();
        bench.write(0x607A, 0, FAR);
        bench.command(&[0x1F]);
        bench.bus.run_for(ms(50));
        drive.halt().unwrap();
        let place = bench.rests();
        leave_stale_targets(&bench);
        drive.set_mode(Mode::new(mode)).unwrap();
        assert_eq!((bench.read(0x6061), bench.rests()), (mode.into(), place));
        drive.set_mode(Mode::PROFILE_POSITION).unwrap();
        assert_eq!(bench.rests(), place);
    }
}

#[test]
fn every_motion_by_sdo_and_by_pdo() {
    for uses_pdos in [false, true] {
        let bench = Bench::new();
        let mut drive = bench.drive();
        if uses_pdos {
            // RPDO 3 has the target position too.
            for index in [0x1400, 0x1401] {
                bench.write(
                    index,
                    1,
                    bench
                        .sdo(&format!("601#40{:04X}0100000000", index.swap_bytes()))
                        .1
                        | i32::MIN,
                );
            }
            drive.use_pdos().unwrap();
            assert_eq!(drive.enable(), Err(Error::PdoIgnored(NODE)));
            bench.bus.send("000#0101");
        }
        bench.bus.start_trace();
        drive.enable().unwrap();
        drive.move_to(4000).unwrap();
        drive.move_by(-5000).unwrap();
        assert_eq!(bench.rests(), -1000);
        drive.home().unwrap();
        assert_eq!(drive.position(), Ok(0));
        let trace = bench.bus.take_trace();
        let has = |start| trace.iter().any(|it| it.1.to_string().starts_with(start));
        assert_eq!(
            [has("401#3F00A00F0000"), !has("601#2B4060")],
            [uses_pdos; 2]
        );

        let velocity = || {
            bench.bus.run_for(ms(200));
            bench.motor().velocity()
        };
        drive.run_at(-900).unwrap();
        assert_eq!(velocity(), -900.0);
        drive.run_at_rpm(20).unwrap();
        assert_eq!(velocity(), 1200.0);
        drive.apply_torque(50).unwrap();
        assert_eq!(
            (velocity(), drive.status().unwrap().torque),
            (500.0, Some(50))
        );
        drive.disable().unwrap();
        assert_eq!((velocity(), bench.state()), (0.0, State::SwitchOnDisabled));
        assert_eq!(drive.scale().unwrap().unwrap().to_drive(0.5), Some(1800));
    }
}

#[test]
fn an_axis_that_is_at_home_is_homed_again() {
    for method in [19, 37] {
        let mut drive = Bench::new().enabled();
        drive.write(Od::HOMING_METHOD, method).unwrap();
        drive.write(Od::HOME_OFFSET, 500).unwrap();
        assert_eq!([drive.home(), drive.home()], [Ok(()); 2]);
    }
}

#[test]
fn nothing_but_enable_enables() {
    let bench = Bench::new();
    bench.command(&[6, 7]);
    let mut drive = bench.drive();
    for outcome in [drive.move_to(9), drive.run_at(9), drive.home()] {
        assert!(matches!(outcome, Err(Error::NotEnabled(..))), "{outcome:?}");
    }
    drive.halt().unwrap();
    drive.reset_fault().unwrap();
    assert_eq!((bench.state(), bench.read(0x6060)), (State::SwitchedOn, 0));
}

#[test]
fn a_fault_is_named() {
    let bench = Bench::new();
    bench.set_fault(Some(OVERHEATED));
    let error = bench.drive().enable().unwrap_err();
    assert_eq!(error, Error::Fault(NODE, Some(Fault::new(OVERHEATED))));
    assert_eq!(
        error.to_string(),
        "node 1 has a fault: 4310h (drive overtemperature)"
    );
}

#[test]
fn a_move_that_ends_elsewhere_fails() {
    let at_switch = Bench::of(SimulatedMotor::new().with_limit_switches(-995, 995));
    let at_limit = Bench::new();
    at_limit.write(0x607D, 2, 995);
    for bench in [at_switch, at_limit] {
        let outcome = bench.enabled().move_to(1000);
        assert!(
            matches!(outcome, Err(Error::NotReached { position: 995, .. })),
            "{outcome:?}"
        );
    }
    let bench = Bench::new();
    let mut drive = bench.enabled();
    drive.write(Od::PROFILE_VELOCITY, 0).unwrap();
    assert!(matches!(drive.move_to(1000), Err(Error::NotReached { .. })));
    drive.write(Od::HOMING_METHOD, -3).unwrap();
    assert_eq!(drive.home(), Err(Error::HomingFailed(NODE)));
}

#[test]
fn a_stop_by_someone_else_is_no_success_and_is_not_undone() {
    use State::*;
    let word = |word| download(0x6040, 0, word);
    for (frame, end) in [
        (word(0x10F), OperationEnabled),
        (word(2), QuickStopActive),
        (word(7), SwitchedOn),
        (word(6), ReadyToSwitchOn),
        ("000#8101".into(), SwitchOnDisabled),
    ] {
        for homes in [false, true] {
            let bench = Bench::new();
            bench.write(0x605A, 0, 5);
            bench.write(0x6098, 0, 17);
            let mut drive = bench.enabled();
            bench.later(305, &frame);
            let outcome = if homes {
                drive.home()
            } else {
                drive.move_to(FAR)
            };
            assert!(matches!(
                outcome,
                Err(Error::Interrupted(_) | Error::NotEnabled(..))
            ));
            bench.bus.run_for(ms(110));
            bench.rests();
            assert_eq!(bench.state(), end, "{frame}");
        }
    }
}

#[test]
fn a_timeout_and_an_interrupt_halt_the_axis() {
    static FLAG: AtomicBool = AtomicBool::new(false);
    struct Signal;
    impl Endpoint for Signal {
        fn handle_frame(&mut self, now: Instant, _: &Frame) {
            FLAG.store(now > Instant::from_millis(300), Relaxed);
        }
        fn poll_transmit(&mut self, _: Instant) -> Option<Frame> {
            None
        }
        fn deadline(&self) -> Option<Instant> {
            None
        }
    }
    let bench = Bench::new();
    bench.bus.attach(Signal);
    let outcome = bench.enabled().with_interrupt(&FLAG).move_to(FAR);
    assert_eq!(outcome, Err(Error::Interrupted(NODE)));
    let place = bench.rests();
    assert!(place > 5000);

    let mut drive = (bench.drive()).with_options(Options::new().with_motion_timeout(ms(100)));
    drive.write(Od::HOMING_METHOD, 18).unwrap();
    assert_eq!(drive.home(), Err(Error::Timeout(NODE)));
    assert!(bench.rests() > place);
    assert_eq!(drive.move_to(-FAR), Err(Error::Timeout(NODE)));
    bench.rests();
}

#[test]
fn with_lost_frames_a_move_is_done_or_halted_or_says_that_it_is_neither() {
    let mut failures = 0;
    for seed in 0..30 {
        let bench = Bench::new();
        let mut drive = bench.enabled();
        drive.client().set_timeout(ms(20));
        bench
            .bus
            .set_faults(Faults::new(seed).lose(0.01).duplicate(0.02));
        match drive.move_by(5000) {
            Ok(()) => assert_eq!(bench.rests(), 5000),
            Err(Error::NotHalted(..)) => {}
            Err(_) => {
                failures += 1;
                bench.bus.run_for(ms(110));
                assert_eq!((bench.motor().velocity(), seed), (0.0, seed));
                bench.bus.clear_faults();
                bench.bus.run_for(ms(10));
                assert_eq!(bench.read(0x6040), 0x10F);
            }
        }
    }
    assert!((5..30).contains(&failures), "{failures}");
}

/// Yields before each wait, so that a future can be dropped at any of them.
struct Yielding(VirtualPort);

impl AsyncTransport for Yielding {
    type Error = <VirtualPort as Transport>::Error;

    fn now(&self) -> Instant {
        Transport::now(&self.0)
    }

    async fn send(&mut self, frame: &Frame) -> Result<bool, Self::Error> {
        Transport::send(&mut self.0, frame)
    }

    async fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, Self::Error> {
        let mut has_yielded = false;
        poll_fn(|_| match std::mem::replace(&mut has_yielded, true) {
            true => Poll::Ready(()),
            false => Poll::Pending,
        })
        .await;
        Transport::receive(&mut self.0, deadline)
    }
}

/// Polls a future so many times, and drops it after `meanwhile`.
fn drop_after(polls: usize, future: impl Future, meanwhile: impl FnOnce()) {
    let (mut future, context) = (pin!(future), &mut Context::from_waker(Waker::noop()));
    for _ in 0..polls {
        assert!(future.as_mut().poll(context).is_pending());
    }
    meanwhile();
}

fn finish<R>(future: impl Future<Output = R>) -> R {
    let (mut future, context) = (pin!(future), &mut Context::from_waker(Waker::noop()));
    loop {
        if let Poll::Ready(outcome) = future.as_mut().poll(context) {
            return outcome;
        }
    }
}

#[test]
fn a_future_dropped_at_any_point_stops_the_axis_without_another_call() {
    for (homes, uses_pdos) in [(false, false), (true, false), (false, true)] {
        let mut fastest = 0.0_f64;
        for polls in (1..300).step_by(4) {
            let bench = Bench::new();
            bench.write(0x6098, 0, 18);
            bench.bus.send("000#0101");
            bench.enabled().run_at(-50).unwrap();
            let mut client = AsyncClient::new(Yielding(bench.bus.port()));
            let mut drive = AsyncDrive::new(&mut client, NODE, Axis::FIRST);
            if uses_pdos {
                finish(drive.use_pdos()).unwrap();
            }
            let motion = async {
                match homes {
                    true => drive.home().await,
                    false => drive.move_to(FAR).await,
                }
            };
            drop_after(polls, motion, || {
                fastest = fastest.max(bench.motor().velocity());
            });
            bench.bus.run_for(ms(110));
            assert_eq!((bench.motor().velocity(), polls), (0.0, polls));
            let place = bench.motor().place();
            finish(drive.enable()).unwrap();
            assert_eq!(bench.rests(), place);
            finish(drive.move_by(-20)).unwrap();
            assert_eq!(bench.rests(), place - 20);
        }
        assert!(fastest > 1000.0, "no future was dropped in motion");
    }
}

#[test]
fn a_dropped_future_enables_no_axis_that_someone_else_has_stopped() {
    for word in [0, 2, 6, 7] {
        for wait in [1, 200] {
            let bench = Bench::new();
            bench.write(0x605A, 0, 6);
            bench.enabled();
            let mut client = AsyncClient::new(Yielding(bench.bus.port()));
            let mut drive = AsyncDrive::new(&mut client, NODE, Axis::FIRST);
            drop_after(200, drive.move_to(FAR), || {
                bench.bus.send(&download(0x6040, 0, word));
                bench.bus.run_for(ms(wait));
            });
            bench.bus.run_for(ms(200));
            assert_ne!(bench.state(), State::OperationEnabled, "{word}");
        }
    }
}

/// Loses so many of the next SDO reads.
struct Mute(Device, usize);

impl Endpoint for Mute {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        match self.1 > 0 && frame.to_string().starts_with("601#40") {
            true => self.1 -= 1,
            false => self.0.handle_frame(now, frame),
        }
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.0.poll_transmit(now)
    }

    fn deadline(&self) -> Option<Instant> {
        self.0.deadline()
    }
}

#[test]
fn a_motion_whose_first_request_is_lost_stops_a_running_axis() {
    for (lost, end) in [(1, State::OperationEnabled), (9, State::SwitchOnDisabled)] {
        let bus = VirtualBus::new();
        let mute = bus.attach(Mute(device(SimulatedMotor::new()), 0));
        let mut drive = drive_on(&bus);
        drive.enable().unwrap();
        drive.run_at(900).unwrap();
        mute.borrow_mut().1 = lost;
        let error = drive.run_at(0).unwrap_err();
        assert_eq!(matches!(error, Error::NotHalted(..)), lost > 1);
        bus.run_for(ms(100));
        let device = &mute.borrow().0;
        assert_eq!(
            (device.motors()[0].velocity(), device.states()),
            (0.0, [end])
        );
    }
}

#[test]
fn a_halt_that_cannot_read_the_state_enables_nothing() {
    let bus = VirtualBus::new();
    let mute = bus.attach(Mute(device(SimulatedMotor::new()), 0));
    let mut client = AsyncClient::new(Yielding(bus.port()));
    let mut drive = AsyncDrive::new(&mut client, NODE, Axis::FIRST);
    finish(drive.enable()).unwrap();
    let mut motion = pin!(drive.move_to(FAR));
    drop_after(200, motion.as_mut(), || mute.borrow_mut().1 = 99);
    bus.send(&download(0x6040, 0, 6));
    assert!(finish(motion).is_err());
    bus.run_for(ms(100));
    assert_ne!(mute.borrow().0.states(), [State::OperationEnabled]);
}

/// Someone else, who answers a frame with another, once.
struct Answer(&'static str, Option<Frame>, bool);

impl Endpoint for Answer {
    fn handle_frame(&mut self, _: Instant, frame: &Frame) {
        self.2 |= frame.to_string() == self.0;
    }

    fn poll_transmit(&mut self, _: Instant) -> Option<Frame> {
        self.1.take_if(|_| self.2)
    }

    fn deadline(&self) -> Option<Instant> {
        None
    }
}

#[test]
fn an_rpdo_is_not_repeated_over_a_quick_stop() {
    let bench = Bench::new();
    bench.write(0x605A, 0, 6);
    bench.bus.send("000#0101");
    let mut drive = bench.enabled();
    drive.use_pdos().unwrap();
    (bench.bus).attach(Answer("201#7F00", "301#020002".parse().ok(), false));
    assert!(drive.run_at_rpm(100).is_err());
    assert_eq!(bench.state(), State::QuickStopActive);
}

#[test]
fn a_failed_enable_leaves_no_rpdo_that_a_later_sync_obeys() {
    let bench = Bench::new();
    for index in 0x1400..0x1404 {
        bench.write(index, 2, 1);
    }
    bench.write(0x6060, 0, 1);
    bench.bus.send("000#0101");
    bench.command(&[6, 7]);
    let mut drive = bench.drive();
    drive.use_pdos().unwrap();
    assert_eq!(drive.enable(), Err(Error::PdoIgnored(NODE)));
    bench.bus.exchange("080#");
    assert_eq!(bench.state(), State::SwitchOnDisabled);
}

#[test]
fn a_move_by_pdo_is_followed_without_sdo() {
    let requests = |target| {
        let bench = Bench::new();
        for (index, sub, value) in [
            (0x1800, 1, i32::MIN | 0x181),
            (0x1801, 1, i32::MIN | 0x281),
            (0x1802, 2, 255),
            (0x1802, 1, 0x381),
        ] {
            bench.write(index, sub, value);
        }
        bench.bus.send("000#0101");
        let mut drive = bench.enabled();
        drive.use_pdos().unwrap();
        bench.bus.received();
        drive.move_to(target).unwrap();
        assert_eq!(bench.rests(), target.into());
        let frames = bench.bus.received();
        frames.iter().filter(|it| it.starts_with("581#")).count()
    };
    let (short, long) = (requests(4000), requests(100_000));
    assert!(short > 0 && long <= short + 4, "{short} {long}");
}

#[test]
fn a_second_axis_is_its_own() {
    #[derive(ObjectDictionary)]
    struct Twin {
        #[od(flatten)]
        first: Cia402,
        #[od(flatten, offset = 0x800)]
        second: Od,
    }
    impl device::Device for Twin {
        type Memory = memory!(Twin);
    }
    let bus = VirtualBus::new();
    let motors = [SimulatedMotor::new(), SimulatedMotor::new()];
    let twin = bus.attach(DriveNode::new(Node::new(NODE, Twin::default()), motors));
    let (mut client, axis) = (Client::new(bus.port()), |it| Axis::new(it).unwrap());
    let absent = Drive::identify_axis(&mut client, NODE, axis(2));
    assert_eq!(absent.err(), Some(Error::NoAxis(NODE, axis(2))));
    let mut drive = Drive::identify_axis(&mut client, NODE, axis(1)).unwrap();
    assert_eq!(drive.use_pdos(), Err(Error::NoPdos(NODE)));
    drive.enable().unwrap();
    drive.move_to(300).unwrap();
    let twin = twin.borrow();
    assert_eq!(
        twin.states(),
        [State::SwitchOnDisabled, State::OperationEnabled]
    );
    assert_eq!(twin.motors().each_ref().map(|it| it.place()), [0, 300]);
}
