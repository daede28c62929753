//! The client by PDO alone, also when PDOs are lost.

use canopen_device_cia402::{AxisObjects as Od, Demand, Error, Mode};
use canopen_od::Dictionary;
use canopen_stack::manager::SyncProducer;

use super::*;

type Outcome = Result<(), Error<<VirtualPort as canopen_stack::Transport>::Error>>;
/// What other programs have left in every set-point.
const STALE: i32 = 777;

/// The device behind a wire that loses PDOs. It checks that the motor is never sent to `STALE`.
struct Lossy {
    device: Device,
    /// Whether to lose this PDO, which is given with whether it is an RPDO.
    loses: Box<dyn FnMut(bool) -> bool>,
    sdo_requests: usize,
    /// Whether the mode in an RPDO is ignored under halt.
    needs_release: bool,
    /// Each target that the motor was given.
    targets: Vec<i32>,
    /// After how many milliseconds each copy of a PDO arrives, if not once and at once.
    delays: Option<Box<dyn FnMut() -> Vec<u64>>>,
    /// The delayed PDOs, each with whether it is an RPDO.
    held: Vec<(Instant, bool, Frame)>,
}

impl Lossy {
    fn note(&mut self) {
        let target = match self.device.motors()[0].demand() {
            Demand::Position { target, .. } | Demand::Velocity { target, .. } => target,
            Demand::Rpm { target, .. } | Demand::Torque { target, .. } => target.into(),
            _ => return,
        };
        self.targets.push(target);
    }

    /// Whether the wire loses or delays a frame.
    fn keeps(&mut self, now: Instant, is_rpdo: bool, frame: &Frame) -> bool {
        if let Some(delays) = self.delays.as_mut().filter(|_| is_pdo(frame)) {
            let copies = delays()
                .into_iter()
                .map(|it| (now + ms(it), is_rpdo, *frame));
            self.held.extend(copies);
            self.held.sort_by_key(|it| it.0);
            return true;
        }
        is_pdo(frame) && (self.loses)(is_rpdo)
    }
}

fn is_pdo(frame: &Frame) -> bool {
    (0x181..0x580).contains(&frame.cob_id().raw())
}

impl Endpoint for Lossy {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        self.sdo_requests += usize::from(frame.cob_id().raw() == 0x601);
        if !self.keeps(now, true, frame) {
            let is_refused = self.needs_release && frame.to_string().starts_with("301#0F01");
            let mode = self.device.node().objects().read(Od::MODE).unwrap().get();
            let halt = Frame::from_array(frame.cob_id(), [0x0F, 1, mode as u8]);
            self.device
                .handle_frame(now, if is_refused { &halt } else { frame });
            self.note();
        }
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        loop {
            while self.held.first().is_some_and(|it| it.0 <= now) {
                match self.held.remove(0) {
                    (_, true, frame) => self.device.handle_frame(now, &frame),
                    (_, false, frame) => return Some(frame),
                }
                self.note();
            }
            let frame = self.device.poll_transmit(now)?;
            if !self.keeps(now, false, &frame) {
                return Some(frame);
            }
        }
    }

    fn deadline(&self) -> Option<Instant> {
        let held = self.held.first().map(|it| it.0);
        self.device.deadline().into_iter().chain(held).min()
    }
}

#[derive(Debug, Clone, Copy)]
enum Timing {
    Timer(i32),
    Sync,
}

struct Rig {
    bus: VirtualBus,
    lossy: Attached<Lossy>,
    drive: Drive<'static, VirtualPort>,
}

impl Rig {
    /// RPDOs 2 to 4 are the default: the controlword with the mode, the position and the velocity.
    fn new(timing: Timing) -> Self {
        let bus = VirtualBus::new();
        let lossy = bus.attach(Lossy {
            device: device(SimulatedMotor::new()),
            loses: Box::new(|_| false),
            sdo_requests: 0,
            needs_release: false,
            targets: Vec::new(),
            delays: None,
            held: Vec::new(),
        });
        let drive = drive_on(&bus);
        let mut rig = Self { bus, lossy, drive };
        rig.map(0x1400, 0x201, &[0x6040_0010, 0x6042_0010, 0x6071_0010]);
        rig.map(0x1800, 0x181, &[0x6044_0010, 0x6077_0010]);
        for number in 0..4 {
            let cob_id = 0x181 + 0x100 * i32::from(number);
            rig.write(0x1800 + number, 1, i32::MIN | cob_id);
            match timing {
                Timing::Timer(period) => {
                    rig.write(0x1800 + number, 2, 255);
                    rig.write(0x1800 + number, 5, period);
                }
                Timing::Sync => {
                    rig.write(0x1800 + number, 2, 1);
                    rig.write(0x1400 + number, 2, 1);
                    let sync = SyncProducer::new(ms(10));
                    rig.drive.client().manager_mut().set_sync(Some(sync));
                }
            }
            rig.write(0x1800 + number, 1, cob_id);
        }
        rig.bus.send("000#0101");
        rig.drive.use_pdos().unwrap();
        rig.sdo_requests();
        rig
    }

    #[track_caller]
    fn write(&self, index: u16, sub: u8, value: i32) {
        self.bus.received();
        let replies = self.bus.exchange(&download(index, sub, value));
        assert!(replies.iter().any(|it| it.starts_with("581#60")));
    }

    fn map(&self, index: u16, cob_id: i32, entries: &[i32]) {
        self.write(index, 1, i32::MIN | cob_id);
        self.write(index + 0x200, 0, 0);
        for (sub, &entry) in (1..).zip(entries) {
            self.write(index + 0x200, sub, entry);
        }
        self.write(index + 0x200, 0, entries.len() as i32);
        self.write(index, 1, cob_id);
    }

    fn sdo_requests(&self) -> usize {
        std::mem::take(&mut self.lossy.borrow_mut().sdo_requests)
    }

    fn motor(&self) -> SimulatedMotor {
        self.lossy.borrow().device.motors()[0].clone()
    }

    fn state(&self) -> State {
        self.lossy.borrow().device.states()[0]
    }

    /// Gives each set-point that does not act at once a value that nobody asks for.
    fn leave_stale_targets(&self) {
        let acting = match self
            .lossy
            .borrow()
            .device
            .node()
            .objects()
            .read(Od::MODE)
            .unwrap()
        {
            _ if self.state() != State::OperationEnabled => 0,
            Mode::VELOCITY => 0x6042,
            Mode::PROFILE_TORQUE => 0x6071,
            Mode::PROFILE_VELOCITY => 0x60FF,
            _ => 0,
        };
        let requests = self.sdo_requests();
        for index in [0x6042, 0x6071, 0x607A, 0x60FF] {
            if index != acting {
                self.write(index, 0, STALE);
            }
        }
        self.lossy.borrow_mut().sdo_requests = requests;
    }

    /// Does one call. After a success the axis must do what was asked, and after an error stand.
    #[track_caller]
    fn call(
        &mut self,
        call: impl FnOnce(&mut Drive<'static, VirtualPort>) -> Outcome,
        (state, velocity, place): (State, f64, Option<i64>),
    ) -> Outcome {
        self.leave_stale_targets();
        let outcome = call(&mut self.drive);
        if outcome.is_ok() {
            assert_eq!(self.state(), state);
            assert!(velocity != 0.0 || self.motor().velocity() == 0.0);
        }
        self.drive.client().sleep(ms(30)).unwrap();
        let motor = self.motor();
        assert_eq!(motor.velocity(), outcome.map_or(0.0, |()| velocity));
        assert!(outcome.is_err() || place.is_none_or(|it| it == motor.place()));
        assert!(!self.lossy.borrow().targets.contains(&STALE));
        outcome
    }

    /// Every call that can go by PDO, up to the first that fails.
    fn tour(&mut self) -> Outcome {
        use State::{OperationEnabled, SwitchOnDisabled};
        let at = |place| (OperationEnabled, 0.0, Some(place));
        let running = |velocity| (OperationEnabled, velocity, None);
        let off = (SwitchOnDisabled, 0.0, None);
        self.call(Drive::enable, at(0))?;
        self.call(|it| it.move_to(1000), at(1000))?;
        self.call(|it| it.move_by(-1500), at(-500))?;
        self.call(|it| it.run_at(900), running(900.0))?;
        self.call(|it| it.run_at(-50), running(-50.0))?;
        self.call(Drive::halt, running(0.0))?;
        self.call(|it| it.run_at(9000), running(9000.0))?;
        self.call(Drive::quick_stop, off)?;
        self.call(Drive::enable, running(0.0))?;
        self.call(|it| it.run_at_rpm(20), running(1200.0))?;
        self.call(|it| it.apply_torque(50), running(500.0))?;
        self.call(|it| it.set_mode(Mode::PROFILE_VELOCITY), running(0.0))?;
        self.call(|it| it.run_at(8000), running(8000.0))?;
        self.call(Drive::disable, off)?;
        for fault in [Some(OVERHEATED), None] {
            self.lossy.borrow_mut().device.motors_mut()[0].set_fault(fault);
            self.bus.run_for(ms(10));
        }
        self.call(Drive::reset_fault, off)?;
        self.call(Drive::enable, running(0.0))?;
        self.call(|it| it.move_to(2000), at(2000))?;
        assert_eq!(self.drive.status().unwrap().position, Some(2000));
        Ok(())
    }
}

#[test]
fn every_call_runs_without_sdo() {
    for timing in [Timing::Timer(10), Timing::Timer(20), Timing::Sync] {
        let mut rig = Rig::new(timing);
        assert_eq!(rig.tour(), Ok(()), "{timing:?}");
        assert_eq!(rig.sdo_requests(), 0, "{timing:?}");
    }
}

#[test]
fn slow_tpdos_do_for_all_but_the_stops_that_need_a_look_first() {
    let mut rig = Rig::new(Timing::Timer(100));
    rig.drive.enable().unwrap();
    rig.drive.move_to(1000).unwrap();
    rig.drive.run_at(9000).unwrap();
    rig.drive.quick_stop().unwrap();
    assert_eq!(rig.sdo_requests(), 0);
    assert_eq!(Rig::new(Timing::Timer(100)).tour(), Ok(()));
}

#[test]
fn only_the_objects_of_the_mode_need_be_mapped() {
    let mut rig = Rig::new(Timing::Sync);
    for (index, cob_id) in [
        (0x1400, 0x201),
        (0x1403, 0x501),
        (0x1800, 0x181),
        (0x1803, 0x481),
    ] {
        rig.write(index, 1, i32::MIN | cob_id);
    }
    rig.drive.use_pdos().unwrap();
    rig.sdo_requests();
    rig.drive.enable().unwrap();
    rig.drive.move_to(1000).unwrap();
    rig.drive.halt().unwrap();
    rig.drive.disable().unwrap();
    assert_eq!((rig.sdo_requests(), rig.motor().place()), (0, 1000));
    rig.drive.enable().unwrap();
    rig.drive.run_at(900).unwrap();
    assert!(rig.sdo_requests() > 0 && rig.motor().velocity() == 900.0);
}

#[test]
fn a_set_point_that_travels_apart_from_the_controlword_goes_by_sdo() {
    let mut rig = Rig::new(Timing::Timer(10));
    rig.map(0x1402, 0x401, &[0x607A_0020]);
    rig.drive.use_pdos().unwrap();
    rig.drive.enable().unwrap();
    rig.bus.received();
    rig.drive.move_to(1000).unwrap();
    let frames = rig.bus.received();
    assert!(frames.contains(&"601#237A6000E8030000".into()));
    assert!(!frames.iter().any(|it| it.starts_with("401#")));
}

#[test]
fn no_single_lost_rpdo_gives_a_false_success_or_a_stale_target() {
    let (mut failures, mut nth) = (0, 0);
    loop {
        nth += 1;
        let mut rig = Rig::new(Timing::Sync);
        let count = std::rc::Rc::new(std::cell::Cell::new(0));
        let counter = count.clone();
        rig.lossy.borrow_mut().loses = Box::new(move |is_rpdo| {
            counter.set(counter.get() + usize::from(is_rpdo));
            is_rpdo && counter.get() == nth
        });
        if let Err(error) = rig.tour() {
            assert_eq!(error, Error::PdoIgnored(NODE));
            failures += 1;
        }
        if count.get() < nth {
            break;
        }
    }
    // The tour ends six halts, and only such a frame cannot be told from someone else's halt.
    assert!(nth > 70 && failures == 6, "{failures} of {nth}");
}

#[test]
fn nor_do_many_lost_pdos() {
    let mut tours = 0;
    for seed in 1..=36_u64 {
        let mut rig = Rig::new([Timing::Timer(10), Timing::Sync][seed as usize % 2]);
        let (mut state, percent) = (seed, [3, 10, 40][seed as usize % 3]);
        rig.lossy.borrow_mut().loses = Box::new(move |_| {
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1);
            (state >> 33) % 100 < percent
        });
        tours += usize::from(rig.tour().is_ok());
    }
    assert!((3..33).contains(&tours), "{tours}");
}

#[test]
fn a_drive_that_changes_no_mode_under_halt_is_served_with_read_backs() {
    let mut rig = Rig::new(Timing::Timer(10));
    rig.lossy.borrow_mut().needs_release = true;
    assert_eq!(rig.tour(), Ok(()));
    assert!(rig.sdo_requests() > 0);
}

#[test]
fn tpdos_from_before_a_call_tell_nothing() {
    let mut rig = Rig::new(Timing::Timer(1));
    rig.drive.enable().unwrap();
    rig.bus.run_for(ms(600));
    rig.write(0x6040, 0, 7);
    assert_eq!(rig.drive.halt(), Ok(()));
    assert_eq!(rig.state(), State::SwitchedOn);
}

#[test]
fn silent_tpdos_leave_it_to_sdo() {
    let mut rig = Rig::new(Timing::Timer(10));
    rig.lossy.borrow_mut().loses = Box::new(|is_rpdo| !is_rpdo);
    assert_eq!(rig.tour(), Ok(()));
    assert!(rig.sdo_requests() > 0);
}

#[test]
fn a_stop_does_not_depend_on_rpdos() {
    for stop in [Drive::halt, Drive::quick_stop, Drive::disable] {
        let mut rig = Rig::new(Timing::Timer(10));
        rig.drive.enable().unwrap();
        rig.drive.run_at(900).unwrap();
        rig.lossy.borrow_mut().loses = Box::new(|is_rpdo| is_rpdo);
        let place = rig.motor().place();
        stop(&mut rig.drive).unwrap();
        // That is 150 ms.
        assert!(rig.motor().velocity() == 0.0 && rig.motor().place() - place < 135);
    }
}

#[test]
fn a_stop_replaces_each_rpdo_that_waits_for_a_sync() {
    let mut rig = Rig::new(Timing::Sync);
    rig.write(0x605A, 0, 6);
    rig.drive.enable().unwrap();
    rig.drive.run_at_rpm(20).unwrap();
    // SYNC ends, and a halt is left in an RPDO that is taken after the velocity mode's.
    rig.drive.client().manager_mut().set_sync(None);
    rig.bus.exchange("301#0F0102");
    rig.drive.quick_stop().unwrap();
    rig.bus.exchange("080#");
    assert_eq!(rig.state(), State::QuickStopActive);
}

#[test]
fn after_a_reboot_no_rpdo_is_sent_with_the_old_mapping() {
    for is_seen in [true, false] {
        let mut rig = Rig::new(Timing::Timer(10));
        rig.drive.enable().unwrap();
        rig.drive.run_at_rpm(20).unwrap();
        rig.bus.exchange("000#8101");
        rig.bus.exchange("000#0101");
        if !is_seen {
            rig.drive.client().sleep(ms(10)).unwrap();
        }
        rig.bus.received();
        rig.drive.enable().unwrap();
        let frames = rig.bus.received();
        assert!(
            !frames
                .iter()
                .any(|it| it.starts_with("201#") && it.len() > 8)
        );
    }
}

#[test]
fn a_stop_by_someone_else_is_no_success_and_is_not_undone() {
    use State::*;
    for (word, end) in [
        (0x10F, OperationEnabled),
        (2, QuickStopActive),
        (7, SwitchedOn),
    ] {
        for moves in [true, false] {
            let mut rig = Rig::new(Timing::Timer(10));
            rig.write(0x605A, 0, 6);
            rig.write(0x6083, 0, 20_000);
            rig.drive.enable().unwrap();
            let frame = download(0x6040, 0, word).parse().ok();
            rig.bus.attach(Later(rig.bus.now() + ms(305), frame));
            let outcome = match moves {
                true => rig.drive.move_to(1_000_000),
                false => rig.drive.run_at(30_000),
            };
            assert!(outcome.is_err());
            rig.bus.run_for(ms(100));
            assert_eq!((rig.state(), rig.motor().velocity()), (end, 0.0));
        }
    }
}

#[test]
fn late_doubled_and_reordered_pdos_give_no_false_success() {
    let mut tours = 0;
    for seed in 1..=18_u64 {
        let mut rig = Rig::new([Timing::Timer(10), Timing::Sync][seed as usize % 2]);
        let (mut state, longest) = (seed, [2, 5, 9][seed as usize % 3]);
        let mut random = move |limit: u64| {
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1);
            (state >> 33) % limit
        };
        rig.lossy.borrow_mut().delays = Some(Box::new(move || {
            vec![random(longest); 1 + usize::from(random(4) == 0)]
        }));
        tours += u64::from(rig.tour().is_ok());
    }
    assert!(tours > 9, "{tours}");
}

#[test]
fn a_call_during_someone_elses_ramp_out_of_operation_does_not_undo_it() {
    type Call = fn(&mut Drive<'static, VirtualPort>) -> Outcome;
    let interrupted = Err(Error::Interrupted(NODE));
    let calls: [(Call, Outcome); 4] = [
        (|it| it.run_at(5000), interrupted),
        (|it| it.move_to(0), interrupted),
        (|it| it.set_mode(Mode::VELOCITY), interrupted),
        (Drive::halt, Ok(())),
    ];
    for timing in [Timing::Timer(10), Timing::Timer(100), Timing::Sync] {
        let stopping = || {
            let mut rig = Rig::new(timing);
            rig.write(0x6084, 0, 9000);
            rig.drive.enable().unwrap();
            rig.drive.run_at(9000).unwrap();
            rig.write(0x6040, 0, 7);
            rig
        };
        for (call, outcome) in calls {
            let mut rig = stopping();
            assert_eq!(call(&mut rig.drive), outcome);
            rig.drive.client().sleep(ms(1100)).unwrap();
            assert_eq!(rig.state(), State::SwitchedOn);
        }
        let mut rig = stopping();
        rig.drive.enable().unwrap();
        rig.drive.client().sleep(ms(1100)).unwrap();
        assert_eq!(rig.state(), State::OperationEnabled);
    }
}

#[test]
fn no_second_frame_undoes_a_stop_that_follows_the_first() {
    for delay in (1..400).step_by(19) {
        let mut rig = Rig::new(Timing::Timer(100));
        rig.write(0x6084, 0, 9000);
        rig.drive.enable().unwrap();
        rig.drive.run_at(9000).unwrap();
        let frame = download(0x6040, 0, 7).parse().ok();
        rig.bus.attach(Later(rig.bus.now() + ms(delay), frame));
        assert!(rig.drive.run_at(1000).is_err(), "{delay} ms");
        rig.bus.run_for(ms(1500));
        assert_eq!(rig.state(), State::SwitchedOn, "{delay} ms");
    }
}

#[test]
fn a_move_does_not_resume_one_that_someone_else_has_halted() {
    let mut rig = Rig::new(Timing::Timer(10));
    rig.drive.enable().unwrap();
    rig.drive.move_to(10).unwrap();
    rig.write(0x607A, 0, 1_000_000);
    for word in [0x3F, 0x10F] {
        rig.write(0x6040, 0, word);
        rig.bus.run_for(ms(200));
    }
    rig.lossy.borrow_mut().targets.clear();
    rig.drive.move_to(0).unwrap();
    assert!(rig.lossy.borrow().targets.iter().all(|&it| it == 0));
}

#[test]
fn a_run_that_someone_else_has_changed_is_not_sent_again() {
    for (index, value) in [(0x60FF, 0), (0x6060, 1)] {
        let mut rig = Rig::new(Timing::Timer(10));
        rig.write(0x6083, 0, 20_000);
        rig.drive.enable().unwrap();
        let frame = download(index, 0, value).parse().ok();
        rig.bus.attach(Later(rig.bus.now() + ms(305), frame));
        assert!(rig.drive.run_at(30_000).is_err(), "{index:X}");
        assert_eq!(rig.motor().velocity(), 0.0);
    }
}

#[test]
fn a_lost_start_is_not_sent_again_in_another_mode() {
    let mut rig = Rig::new(Timing::Timer(10));
    rig.write(0x6098, 0, 17);
    rig.drive.enable().unwrap();
    let mut rpdos = 0;
    rig.lossy.borrow_mut().loses = Box::new(move |is_rpdo| {
        rpdos += u32::from(is_rpdo);
        is_rpdo && rpdos == 4
    });
    let frame = download(0x6060, 0, 6).parse().ok();
    rig.bus.attach(Later(rig.bus.now() + ms(305), frame));
    let outcome = rig.drive.move_to(500);
    assert_eq!(
        (outcome, rig.motor().place()),
        (Err(Error::Interrupted(NODE)), 0)
    );
}

#[test]
fn a_failed_call_leaves_no_motion_waiting_for_a_sync() {
    let mut rig = Rig::new(Timing::Sync);
    rig.write(0x605A, 0, 6);
    rig.drive.enable().unwrap();
    rig.drive.run_at(900).unwrap();
    rig.drive.client().manager_mut().set_sync(None);
    let frame = download(0x6040, 0, 2).parse().ok();
    rig.bus.attach(Later(rig.bus.now() + ms(600), frame));
    assert!(rig.drive.run_at(5000).is_err());
    rig.bus.exchange("080#");
    rig.bus.run_for(ms(100));
    assert_eq!(
        (rig.state(), rig.motor().velocity()),
        (State::QuickStopActive, 0.0)
    );
}

#[test]
fn disabling_replaces_the_halt_that_a_failed_call_has_left_waiting() {
    let mut rig = Rig::new(Timing::Sync);
    rig.drive.enable().unwrap();
    rig.drive.client().manager_mut().set_sync(None);
    assert_eq!(rig.drive.run_at(5000), Err(Error::PdoIgnored(NODE)));
    rig.drive.disable().unwrap();
    rig.write(0x6040, 0, 6);
    rig.bus.exchange("080#");
    assert_eq!(rig.state(), State::SwitchOnDisabled);
}

#[test]
fn a_reboot_or_fault_at_any_time_is_no_success() {
    // A reset of communication, and NMT stop, are faults by 6007h.
    for event in ["000#8101", "000#8201", "000#0201"] {
        for (delay, moves) in (1..260).step_by(23).zip([true, false].into_iter().cycle()) {
            let mut rig = Rig::new([Timing::Timer(10), Timing::Sync][delay as usize / 2 % 2]);
            rig.write(0x6083, 0, 20_000);
            rig.drive.enable().unwrap();
            rig.drive.run_at_rpm(20).unwrap();
            rig.bus
                .attach(Later(rig.bus.now() + ms(delay), event.parse().ok()));
            rig.bus.attach(Later(
                rig.bus.now() + ms(delay + 1),
                "000#0101".parse().ok(),
            ));
            let outcome = match moves {
                true => rig.drive.move_to(10_000),
                false => rig.drive.run_at(10_000),
            };
            rig.drive.client().sleep(ms(100)).unwrap();
            assert!(outcome.is_err(), "{event} {delay}");
            assert_ne!(rig.state(), State::OperationEnabled);
            assert_eq!(rig.motor().velocity(), 0.0);
        }
    }
}

#[test]
fn a_halt_does_not_bring_back_the_mode_that_someone_else_has_left() {
    let mut rig = Rig::new(Timing::Timer(10));
    rig.map(0x1403, 0x501, &[0x6040_0010, 0x6060_0008, 0x60FF_0020]);
    rig.drive.use_pdos().unwrap();
    rig.drive.enable().unwrap();
    rig.drive.run_at(900).unwrap();
    rig.write(0x6060, 0, 4);
    rig.write(0x6071, 0, 50);
    rig.drive.halt().unwrap();
    assert_eq!(rig.drive.read(Od::MODE), Ok(Mode::PROFILE_TORQUE));
    assert_eq!(rig.drive.read(Od::TARGET_TORQUE), Ok(0));
}
