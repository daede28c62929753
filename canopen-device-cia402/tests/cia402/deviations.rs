//! Things that real drives do. Each test first shows that its drive does it.

use std::collections::VecDeque;

use canopen_device_cia402::{AxisObjects as Od, Error, Mode, Modes, Options};
use canopen_od::{Dictionary, Key};

use super::*;

#[derive(Clone, Copy, PartialEq)]
enum Quirk {
    NoModeChangeUnderHalt,
    SlowModeChange,
    ModesRead(Option<u32>),
    NeedsMode,
    AcknowledgeStuck,
    HaltNeedsZero,
    ReversedMappings,
    LateTarget,
    BriefQuickStop,
    StaleHomingBits,
    OnlyRpm,
    /// It starts only the first homing.
    HomesOnce,
    /// Homing attained stays high during a search.
    StaysHomed,
}

/// Our device behind a filter of its SDO traffic.
struct Deviant {
    device: Device,
    quirk: Quirk,
    replies: VecDeque<Frame>,
    /// A write that was confirmed, and takes effect at this time.
    deferred: Option<(Instant, Frame)>,
    has_pulsed: bool,
    /// The statuswords that the next reads get.
    script: VecDeque<u32>,
}

fn parts(frame: &Frame) -> (u8, u16, u8, u32) {
    let word = frame.word();
    (
        word as u8,
        (word >> 8) as u16,
        (word >> 24) as u8,
        (word >> 32) as u32,
    )
}

fn reply(command: u8, index: u16, sub: u8, value: u32) -> Frame {
    let (index, value) = (index.swap_bytes(), value.swap_bytes());
    (format!("581#{command:02X}{index:04X}{sub:02X}{value:08X}").parse()).unwrap()
}

impl Deviant {
    fn get(&self, index: u16) -> u64 {
        let objects = self.device.node().objects();
        (objects.get(objects.find(Key::<u8>::new(index, 0).address()).unwrap())).unwrap()
    }

    fn write(&mut self, now: Instant, frame: &Frame) {
        let (_, index, sub, value) = parts(frame);
        let confirmed = reply(0x60, index, sub, 0);
        let mut defer = |millis| {
            self.deferred = Some((now + ms(millis), *frame));
            Some(confirmed)
        };
        let instead = match (self.quirk, index) {
            (Quirk::SlowModeChange, 0x6060) => defer(5000),
            (Quirk::LateTarget, 0x607A) => defer(5),
            (Quirk::StaleHomingBits, 0x6040) if value == 0x1F => defer(400),
            (Quirk::HomesOnce, 0x6040) if value == 0x1F && self.get(0x6041) & 0x1000 != 0 => {
                Some(confirmed)
            }
            (Quirk::NoModeChangeUnderHalt, 0x6060) if self.get(0x6040) & 0x100 != 0 => {
                Some(reply(0x80, index, sub, 0x0800_0022))
            }
            (Quirk::NeedsMode, 0x6040) if value & 8 != 0 && self.get(0x6060) == 0 => {
                Some(confirmed)
            }
            (Quirk::HaltNeedsZero, 0x6040) if value & 0x100 != 0 && self.get(0x60FF) != 0 => {
                Some(confirmed)
            }
            (Quirk::BriefQuickStop, 0x6040) if value == 2 => {
                self.script = [0x0640, 0x0240].into();
                self.replies.push_back("181#1716".parse().unwrap());
                let off = download(0x6040, 0, 0).parse().unwrap();
                return self.device.handle_frame(now, &off);
            }
            _ => None,
        };
        self.has_pulsed |= index == 0x6040 && value & 0x10 == 0 && self.get(0x6040) & 0x10 != 0;
        match instead {
            Some(frame) => self.replies.push_back(frame),
            None => self.device.handle_frame(now, frame),
        }
    }

    fn alter(&mut self, frame: Frame) -> Frame {
        let (command @ 0x43..=0x4F, index, sub, value) = parts(&frame) else {
            return frame;
        };
        let value = match (self.quirk, index) {
            _ if !frame.to_string().starts_with("581#") => return frame,
            (Quirk::SlowModeChange, 0x6061) if self.deferred.is_some() => 0xFF,
            (Quirk::ModesRead(Some(modes)), 0x6502) => modes,
            (Quirk::ModesRead(None), 0x6502) => return reply(0x80, index, sub, 0x0602_0000),
            (Quirk::OnlyRpm, 0x606C) => return reply(0x80, index, sub, 0x0602_0000),
            (Quirk::AcknowledgeStuck, 0x6041) if !self.has_pulsed => value | 0x1000,
            (Quirk::StaysHomed, 0x6041) if self.get(0x6061) == 6 => value | 0x1000,
            (Quirk::ReversedMappings, 0x1600..0x1604 | 0x1A00..0x1A04) if sub > 0 => {
                value >> 16 | (value >> 8 & 0xFF) << 16 | value << 24
            }
            (_, 0x6041) => self.script.pop_front().unwrap_or(value),
            _ => value,
        };
        reply(command, index, sub, value)
    }
}

impl Endpoint for Deviant {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        match frame.to_string().starts_with("601#2") {
            true => self.write(now, frame),
            false => self.device.handle_frame(now, frame),
        }
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        let frame = (self.replies.pop_front()).or_else(|| self.device.poll_transmit(now));
        if frame.is_none()
            && let Some((_, write)) = self.deferred.take_if(|it| it.0 <= now)
        {
            self.device.handle_frame(now, &write);
            while self.device.poll_transmit(now).is_some() {}
        }
        frame.map(|frame| self.alter(frame))
    }

    fn deadline(&self) -> Option<Instant> {
        let own = self.deferred.map(|it| it.0);
        own.into_iter().chain(self.device.deadline()).min()
    }
}

struct Rig {
    bus: VirtualBus,
    deviant: Attached<Deviant>,
    drive: Drive<'static, VirtualPort>,
}

impl Rig {
    fn new(quirk: Quirk) -> Self {
        let bus = VirtualBus::new();
        let deviant = bus.attach(Deviant {
            device: device(SimulatedMotor::new()),
            quirk,
            replies: VecDeque::new(),
            deferred: None,
            has_pulsed: false,
            script: VecDeque::new(),
        });
        let drive = drive_on(&bus);
        Self {
            bus,
            deviant,
            drive,
        }
    }

    fn enabled(quirk: Quirk) -> Self {
        let mut rig = Self::new(quirk);
        rig.drive.enable().unwrap();
        rig
    }

    fn command(&mut self, words: &[u16]) -> u16 {
        for &word in words {
            self.drive.write(Od::CONTROLWORD.cast(), word).unwrap();
        }
        self.drive.statusword().unwrap().bits()
    }

    fn motor(&self) -> SimulatedMotor {
        self.deviant.borrow().device.motors()[0].clone()
    }

    #[track_caller]
    fn moves_to(&mut self, target: i32) {
        self.drive.move_to(target).unwrap();
        assert_eq!(
            (self.motor().place(), self.motor().velocity()),
            (target.into(), 0.0)
        );
    }
}

#[test]
fn the_mode_does_not_change_under_halt() {
    let mut rig = Rig::enabled(Quirk::NoModeChangeUnderHalt);
    rig.drive.halt().unwrap();
    assert!(rig.drive.write(Od::MODE, Mode::HOMING).is_err());
    rig.drive.run_at(5000).unwrap();
    rig.drive.halt().unwrap();
    rig.moves_to(-400);
}

#[test]
fn another_mode_shows_for_seconds() {
    let mut rig = Rig::new(Quirk::SlowModeChange);
    rig.drive.write(Od::MODE, Mode::HOMING).unwrap();
    assert_eq!(rig.drive.read(Od::MODE_DISPLAY), Ok(Mode::new(-1)));
    assert_eq!(
        rig.drive.enable(),
        Err(Error::UnknownMode(NODE, Mode::new(-1)))
    );
    rig.drive.set_mode(Mode::PROFILE_VELOCITY).unwrap();
    rig.drive.enable().unwrap();
    rig.moves_to(400);
    assert!(rig.bus.now() > Instant::from_millis(10_000));
}

#[test]
fn the_supported_modes_are_absent_empty_or_wrong() {
    for modes in [None, Some(0)] {
        let mut rig = Rig::enabled(Quirk::ModesRead(modes));
        assert_eq!(rig.drive.read(Od::SUPPORTED_MODES.cast()).ok(), modes);
        rig.moves_to(400);
    }
    let mut rig = Rig::enabled(Quirk::ModesRead(Some(0x04)));
    let unsupported = Error::Unsupported(NODE, Mode::PROFILE_POSITION);
    assert_eq!(rig.drive.move_to(400), Err(unsupported));
    let options = Options::new().with_modes(Modes::of(&[Mode::PROFILE_POSITION]));
    rig.drive = rig.drive.with_options(options);
    rig.moves_to(400);
}

#[test]
fn it_is_not_enabled_without_a_mode() {
    let mut rig = Rig::new(Quirk::NeedsMode);
    assert_eq!(rig.command(&[6, 7, 0x0F]) & 0x6F, 0x23);
    rig.drive.enable().unwrap();
    rig.moves_to(400);
}

#[test]
fn the_acknowledgement_is_high_before_the_first_set_point() {
    let mut rig = Rig::enabled(Quirk::AcknowledgeStuck);
    assert_eq!(rig.command(&[]) & 0x1400, 0x1400);
    rig.moves_to(9000);
    rig.moves_to(400);
}

#[test]
fn a_halt_is_ignored_while_there_is_a_velocity() {
    let mut rig = Rig::enabled(Quirk::HaltNeedsZero);
    rig.drive.run_at(5000).unwrap();
    rig.command(&[0x10F]);
    rig.bus.run_for(ms(100));
    assert_eq!(rig.motor().velocity(), 5000.0);
    rig.drive.halt().unwrap();
    assert_eq!(rig.motor().velocity(), 0.0);
}

#[test]
fn mapping_entries_are_reversed() {
    let mut rig = Rig::new(Quirk::ReversedMappings);
    rig.bus.received();
    rig.bus
        .expect("601#4000160100000000", "581#4300160140600010");
    rig.bus.send("000#0101");
    rig.drive.use_pdos().unwrap();
    rig.drive.enable().unwrap();
    rig.moves_to(400);
    assert!(rig.bus.received().contains(&"401#3F0090010000".into()));
}

#[test]
fn a_target_takes_effect_after_its_confirmation() {
    let mut rig = Rig::enabled(Quirk::LateTarget);
    rig.drive.write(Od::TARGET_POSITION, -700).unwrap();
    rig.command(&[0x1F]);
    rig.bus.run_for(ms(200));
    assert_eq!(rig.motor().place(), 0);
    rig.moves_to(400);
}

#[test]
fn quick_stop_active_lasts_one_pdo() {
    let mut rig = Rig::enabled(Quirk::BriefQuickStop);
    assert_eq!([rig.command(&[2]), rig.command(&[])], [0x0640, 0x0240]);
    rig.drive.enable().unwrap();
    rig.drive.run_at(5000).unwrap();
    let start = rig.bus.now();
    rig.drive.quick_stop().unwrap();
    assert!(rig.motor().velocity() == 0.0 && rig.bus.now() - start < ms(100));
}

#[test]
fn homing_shows_its_previous_end_at_first_and_takes_long() {
    let mut rig = Rig::enabled(Quirk::StaleHomingBits);
    rig.drive.home().unwrap();
    assert_eq!(rig.command(&[0x1F]) & 0x3400, 0x1400);
    rig.bus.run_for(ms(500));
    rig.drive.write(Od::HOMING_METHOD, 34).unwrap();
    rig.drive.write(Od::SWITCH_SEARCH_SPEED, 110).unwrap();
    rig.drive.home().unwrap();
    assert_eq!((rig.motor().place(), rig.drive.position()), (3600, Ok(0)));
    assert!(rig.bus.now() > Instant::from_millis(32_000));
}

#[test]
fn a_search_that_someone_else_ends_shows_the_previous_success() {
    let mut rig = Rig::enabled(Quirk::StaysHomed);
    rig.drive.write(Od::HOMING_METHOD, 34).unwrap();
    rig.drive.write(Od::SWITCH_SEARCH_SPEED, 1000).unwrap();
    let frame = download(0x6040, 0, 0x0F).parse().ok();
    rig.bus.attach(Later(rig.bus.now() + ms(505), frame));
    assert_eq!(rig.drive.home(), Err(Error::Interrupted(NODE)));
    assert_eq!((rig.drive.home(), rig.motor().place()), (Ok(()), 3600));
}

#[test]
fn a_start_of_homing_is_ignored() {
    let is_unproven = |rig: &mut Rig| matches!(rig.drive.home(), Err(Error::NoReaction(..)));
    let mut rig = Rig::enabled(Quirk::HomesOnce);
    rig.drive.home().unwrap();
    assert_eq!(rig.command(&[0x1F]) & 0x3400, 0x1400);
    // Home is where the axis stands, so it makes no difference.
    rig.drive.home().unwrap();
    rig.drive.write(Od::HOMING_METHOD, 34).unwrap();
    assert!(is_unproven(&mut rig));
    rig.drive.write(Od::HOMING_METHOD, 37).unwrap();
    rig.drive.write(Od::HOME_OFFSET, 500).unwrap();
    assert!(is_unproven(&mut rig));
    rig.drive.write(Od::HOME_OFFSET, 0).unwrap();
    rig.moves_to(400);
    assert!(is_unproven(&mut rig));
    // Target reached rises late, as it does while an axis settles.
    rig.command(&[0x0F]);
    rig.deviant.borrow_mut().script = [0x1237; 6].into();
    assert!(is_unproven(&mut rig));
}

#[test]
fn a_converter_tells_only_rpm_and_has_a_long_ramp() {
    let mut rig = Rig::enabled(Quirk::OnlyRpm);
    assert!(rig.drive.read(Od::VELOCITY).is_err());
    rig.drive = rig.drive.with_options(Options::new().with_timeout(ms(200)));
    rig.drive.write(Od::PROFILE_DECELERATION, 6000).unwrap();
    rig.drive.run_at_rpm(100).unwrap();
    rig.bus.run_for(ms(200));
    rig.drive.halt().unwrap();
    assert_eq!(rig.motor().velocity(), 0.0);
}
