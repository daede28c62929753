//! Program download, against models of the devices of Zephyr and of those that Lely updates. The
//! models speak SDO themselves, and share no code with our device.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex},
};

use canopen_proto::Frame;
use canopen_stack::{
    Endpoint, Instant,
    client::{FlashError, FlashOptions, Flashed},
    device::program::{Header, Rejection},
};

use crate::{
    bus::{NODE, frame, ms, with_nodes},
    nodes::{pattern, thermostat},
};

const OLD: u32 = 0x01D;
const STATE: u32 = 0x0800_0022;

#[derive(Default)]
struct Model {
    /// Zephyr's wants Pre-operational, answers every command, and puts a new program on trial. The
    /// other restarts into its bootloader and out of it without an answer.
    is_zephyr: bool,
    rejects_with: u32,
    identifies_as_zero: bool,
    goes_back: bool,
    /// 1F56h changes only at the restart.
    identifies_late: bool,
    never_returns: bool,
    erasure_ms: u64,

    is_operational: bool,
    control: u8,
    identification: u32,
    error: u32,
    busy_until: Instant,
    /// It hears nothing before this, and then sends its boot-up message.
    away_until: Option<Instant>,
    restarts_at: Option<Instant>,
    image: Vec<u8>,
    replies: VecDeque<Frame>,
    log: Vec<String>,
}

fn sum(image: &[u8]) -> u32 {
    image.iter().map(|&byte| u32::from(byte)).sum()
}

impl Model {
    fn new(is_zephyr: bool) -> Self {
        Self {
            is_zephyr,
            is_operational: true,
            control: 1,
            identification: OLD,
            erasure_ms: 4000,
            ..Self::default()
        }
    }

    /// Returns whether it answers.
    fn command(&mut self, now: Instant, command: u8) -> Result<bool, u32> {
        self.log.push(format!("{command:X}"));
        match (command, self.control) {
            _ if self.is_zephyr && self.is_operational => return Err(STATE),
            (0x80, _) if self.is_zephyr => self.control = 1,
            (_, 0x80) => return Err(STATE),
            (0, _) if self.is_zephyr => self.control = 0,
            (0, _) => {
                (self.control, self.away_until) = (0, Some(now + ms(1500)));
                return Ok(false);
            }
            (3, 0) => {
                (self.control, self.busy_until, self.error) = (3, now + ms(self.erasure_ms), 0)
            }
            // It says that it runs, and restarts a moment later.
            (1, 0) if self.is_zephyr => (self.control, self.restarts_at) = (1, Some(now + ms(300))),
            (1, 0) => {
                self.restart(now);
                return Ok(false);
            }
            _ => return Err(STATE),
        }
        Ok(true)
    }

    fn restart(&mut self, now: Instant) {
        self.away_until = Some(now + ms(if self.never_returns { 1 << 30 } else { 8000 }));
        // The new program starts by itself.
        (self.is_operational, self.control) = (true, if self.is_zephyr { 0x80 } else { 1 });
        if self.identifies_late {
            self.identification = sum(&self.image);
        }
        if self.goes_back {
            (self.identification, self.control) = (OLD, 1);
        }
    }

    /// The reply's first and last four bytes.
    fn serve(&mut self, now: Instant, data: &[u8]) -> Result<Option<(u8, u32)>, u32> {
        Ok(Some(
            match (data[0], u16::from_le_bytes([data[1], data[2]])) {
                (segment @ 0x00..=0x1F, _) => {
                    self.image
                        .extend(&data[1..8 - usize::from(segment >> 1 & 7)]);
                    if segment & 1 == 1 {
                        (self.control, self.busy_until, self.error) =
                            (0, now + ms(700), self.rejects_with);
                        if !self.identifies_late {
                            self.identification =
                                sum(&self.image) * u32::from(!self.identifies_as_zero);
                        }
                    }
                    (0x20 | segment & 0x10, 0)
                }
                (0x40, 0x1F51) => (0x4F, self.control.into()),
                (0x40, 0x1F56) => (0x43, self.identification),
                // While it is busy, the other bits mean nothing.
                (0x40, 0x1F57) if now < self.busy_until => (0x43, 0x7F),
                (0x40, 0x1F57) => (0x43, self.error << 1),
                (0x2F, 0x1F51) => return Ok(self.command(now, data[4])?.then_some((0x60, 0))),
                (0x21, 0x1F50) if self.control == 3 && now >= self.busy_until => {
                    self.log.push("data".into());
                    (0x60, 0)
                }
                (0x21, 0x1F50) => return Err(STATE),
                (0x80, _) => return Ok(None),
                (0xC0.., _) => return Err(0x0504_0001),
                _ => return Err(0x0602_0000),
            },
        ))
    }
}

struct Plugged(Arc<Mutex<Model>>);

impl Endpoint for Plugged {
    fn handle_frame(&mut self, now: Instant, request: &Frame) {
        let (model, data) = (&mut *self.0.lock().unwrap(), request.data());
        if model.away_until.is_some() {
        } else if *request == frame("000#8005") {
            model.is_operational = false;
        } else if request.cob_id().raw() == 0x605
            && let Some((command, value)) = model
                .serve(now, data)
                .unwrap_or_else(|code| Some((0x80, code)))
        {
            let address = u32::from_be_bytes([0, data[1], data[2], data[3]]);
            let reply = format!("585#{command:02X}{address:06X}{:08X}", value.swap_bytes());
            model.replies.push_back(frame(&reply));
        }
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        let model = &mut *self.0.lock().unwrap();
        if model.restarts_at.take_if(|at| *at <= now).is_some() {
            model.restart(now);
        }
        let boot_up = model.away_until.take_if(|at| *at <= now);
        boot_up
            .map(|_| frame("705#00"))
            .or_else(|| model.replies.pop_front())
    }

    fn deadline(&self) -> Option<Instant> {
        let model = self.0.lock().unwrap();
        model.restarts_at.or(model.away_until)
    }
}

type Outcome = Result<Flashed, FlashError<&'static str>>;

/// The outcome, and what the device was told.
fn flash(model: Model, image: &[u8]) -> (Outcome, String) {
    let (model, mut done) = (Arc::new(Mutex::new(model)), 0);
    let mut client = with_nodes(vec![Box::new(Plugged(model.clone()))]);
    let outcome = client.flash(NODE, image, FlashOptions::new(), |it| done = it.done);
    let model = model.lock().unwrap();
    assert!(outcome.is_err() || (model.image == image && done as usize == image.len()));
    assert!(outcome.is_err() || (model.control, model.restarts_at) == (1, None));
    (outcome, model.log.join(" "))
}

#[test]
fn follows_the_order_of_each_device_and_waits_while_it_is_busy() {
    let image = pattern(500, 1);
    for (is_zephyr, order) in [(true, "0 3 data 1 80"), (false, "0 3 data 1")] {
        let (outcome, log) = flash(Model::new(is_zephyr), &image);
        let Flashed {
            previous, running, ..
        } = outcome.unwrap();
        assert_eq!(
            (previous, running, &*log),
            (Some(OLD), Some(sum(&image)), order)
        );
    }
}

#[test]
fn goes_on_after_a_download_that_was_broken_off() {
    for (control, order) in [(0, "3 data 1 80"), (3, "3 0 3 data 1 80")] {
        let (outcome, log) = flash(
            Model {
                control,
                error: 3,
                ..Model::new(true)
            },
            &[1; 9],
        );
        assert_eq!((outcome.unwrap().previous, &*log), (None, order));
    }
}

#[test]
fn never_starts_what_the_device_rejects() {
    for is_zephyr in [true, false] {
        let model = || Model::new(is_zephyr);
        for (model, error, order) in [
            (
                Model {
                    rejects_with: 3,
                    ..model()
                },
                FlashError::Rejected(NODE, Rejection::DAMAGED),
                "0 3 data",
            ),
            (
                Model {
                    identifies_as_zero: true,
                    ..model()
                },
                FlashError::Rejected(NODE, Rejection::NO_PROGRAM),
                "0 3 data",
            ),
            (
                Model {
                    erasure_ms: 100_000,
                    ..model()
                },
                FlashError::Busy(NODE),
                "0 3",
            ),
            (
                Model {
                    control: 0x80,
                    ..model()
                },
                FlashError::OnTrial(NODE),
                "",
            ),
        ] {
            assert_eq!(flash(model, &[1; 9]), (Err(error), order.into()));
        }
    }
}

#[test]
fn succeeds_only_if_the_new_program_runs() {
    for is_zephyr in [true, false] {
        let model = || Model::new(is_zephyr);
        let (outcome, steps) = flash(
            Model {
                goes_back: true,
                ..model()
            },
            &[1; 9],
        );
        let Err(FlashError::OtherProgram {
            node,
            expected,
            found,
            ..
        }) = outcome
        else {
            panic!("{outcome:?}");
        };
        assert_eq!(
            (node, expected, found, &*steps),
            (NODE, 9, OLD, "0 3 data 1")
        );
        assert_eq!(
            flash(
                Model {
                    never_returns: true,
                    ..model()
                },
                &[1; 9]
            ),
            (Err(FlashError::NotRunning(NODE)), "0 3 data 1".into())
        );
    }
}

#[test]
fn a_cut_image_or_a_node_without_the_objects_is_told_nothing() {
    let header = Header::new(1, 2, &[1; 9]).unwrap().encode();
    for image in [&[&header[..], &[1; 8]].concat(), &Vec::new()] {
        assert_eq!(
            flash(Model::new(true), image),
            (Err(FlashError::Damaged), String::new())
        );
    }
    let mut client = with_nodes(vec![thermostat(5)]);
    let outcome = client.flash(NODE, &[1; 9], FlashOptions::new(), |_| {});
    assert_eq!(outcome, Err(FlashError::Unsupported(NODE)));
    assert_eq!(client.transport().sent_frames(), ["605#40511F0100000000"]);
}

#[test]
fn an_identification_that_never_changes_is_no_success() {
    for (is_zephyr, control) in [(true, 1), (false, 1), (false, 0)] {
        let model = Model {
            identifies_late: true,
            goes_back: true,
            control,
            ..Model::new(is_zephyr)
        };
        let error = flash(model, &[1; 9]).0.unwrap_err().to_string();
        assert!(error.contains("nothing shows"), "{error}");
    }
    let model = Model {
        identifies_late: true,
        ..Model::new(false)
    };
    assert_eq!(flash(model, &[1; 9]).0.unwrap().running, Some(9));
    // A trial shows that the same program was taken again.
    assert_eq!(
        flash(Model::new(true), &[21, 1, 1, 1, 1, 1, 1, 1, 1])
            .0
            .unwrap()
            .running,
        Some(OLD)
    );
}
