//! A whole update under embassy-boot, with the power cut at each frame, and at each erasure and word
//! of the flash, the bootloader's own included.

use std::{
    cell::{Cell, RefCell},
    ops::Range,
    rc::Rc,
    time::Duration,
};

use canopen_od::ObjectDictionary;
use canopen_proto::{Frame, NodeId, lss::Identity};
use canopen_stack::client::{Client, FlashOptions};
use canopen_stack::device::program::{Header, Program, ProgramDownload};
use canopen_stack::device::{Communication, Device, Event, Node, Station};
use canopen_stack::{Endpoint, Instant, Transport, memory, standard_objects};
use embassy_boot::{BootLoader, BootLoaderConfig};
use embedded_storage::nor_flash::{
    ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash, check_erase, check_write,
};

use crate::boot::EmbassyBoot;

const NODE: NodeId = NodeId::of::<5>();
const IDENTITY: Identity = Identity::new(0x1234, 1, 1, 0);
const PAGE: usize = 128;
const STATE: Range<usize> = 0..2 * PAGE;
const ACTIVE: Range<usize> = 2 * PAGE..6 * PAGE;
const UPDATE: Range<usize> = 6 * PAGE..11 * PAGE;

standard_objects! {
    struct Standard = Communication::new(0, IDENTITY);
}

#[derive(ObjectDictionary)]
struct Module<F: NorFlash> {
    #[od(flatten)]
    standard: Standard,
    #[od(flatten)]
    program: Program<F, EmbassyBoot<F>>,
}

impl<F: NorFlash> Device for Module<F> {
    type Memory = memory!(Module<_>);

    fn program(&mut self) -> Option<&mut dyn ProgramDownload> {
        Some(&mut self.program)
    }
}

struct Chip {
    flash: RefCell<Vec<u8>>,
    /// The steps until the cut. The last is left half done.
    supply: Cell<usize>,
}

impl Chip {
    /// Whether the power outlasts this step.
    fn step(&self) -> bool {
        self.supply.set(self.supply.get().saturating_sub(1));
        self.supply.get() > 0
    }
}

struct Part(Rc<Chip>, Range<usize>);

impl Part {
    fn change(
        &self,
        at: usize,
        len: usize,
        new: impl Fn(usize, u8) -> u8,
    ) -> Result<(), NorFlashErrorKind> {
        let (had_power, has_power) = (self.0.supply.get() > 0, self.0.step());
        let mut flash = self.0.flash.borrow_mut();
        for (offset, cell) in flash[self.1.clone()][at..at + len].iter_mut().enumerate() {
            let changing = if has_power {
                0xFF
            } else {
                0x55 * u8::from(had_power)
            };
            *cell = *cell & !changing | new(offset, *cell) & changing;
        }
        has_power.then_some(()).ok_or(NorFlashErrorKind::Other)
    }
}

impl ErrorType for Part {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Part {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        bytes.copy_from_slice(
            &self.0.flash.borrow()[self.1.clone()][offset as usize..][..bytes.len()],
        );
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.1.len()
    }
}

impl NorFlash for Part {
    const WRITE_SIZE: usize = 8;
    const ERASE_SIZE: usize = PAGE;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        check_erase(self, from, to).unwrap();
        (from as usize..to as usize)
            .step_by(PAGE)
            .try_for_each(|at| self.change(at, PAGE, |_, _| 0xFF))
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        check_write(self, offset, bytes.len()).unwrap();
        let mut words = (offset as usize..).step_by(8).zip(bytes.chunks(8));
        words.try_for_each(|(at, word)| self.change(at, 8, |offset, old| old & word[offset]))
    }
}

/// Runs the bootloader, and then the program.
fn boot(chip: &Rc<Chip>) -> Option<Station<Module<Part>>> {
    let parts = || [ACTIVE, UPDATE, STATE].map(|range| Part(chip.clone(), range));
    let [active, dfu, state] = parts();
    BootLoader::new(BootLoaderConfig { active, dfu, state })
        .prepare_boot(&mut [0; PAGE])
        .ok()?;
    let [mut active, update, state] = parts();
    let program = Program::new(IDENTITY, &mut active, update, EmbassyBoot(state));
    Some(Station::new(Node::new(
        NODE,
        Module {
            standard: Standard::default(),
            program,
        },
    )))
}

/// The board, as its host sees it.
struct Board {
    chip: Rc<Chip>,
    station: Station<Module<Part>>,
    now: Instant,
}

const CUT: &str = "the power is cut";

impl Transport for Board {
    type Error = &'static str;

    fn now(&self) -> Instant {
        self.now
    }

    fn send(&mut self, frame: &Frame) -> Result<bool, Self::Error> {
        self.chip.step().then_some(()).ok_or(CUT)?;
        self.station.handle_frame(self.now, frame);
        Ok(true)
    }

    fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, Self::Error> {
        loop {
            if let Some(frame) = self.station.poll_transmit(self.now) {
                return self.chip.step().then_some(Some(frame)).ok_or(CUT);
            }
            if std::iter::from_fn(|| self.station.poll_event())
                .any(|it| it == Event::RestartForUpdate)
            {
                self.station = boot(&self.chip).ok_or(CUT)?;
            } else if self.now >= deadline {
                return Ok(None);
            }
            let next = self
                .station
                .deadline()
                .map_or(deadline, |due| due.min(deadline));
            self.now = next.max(self.now + Duration::from_micros(100));
        }
    }
}

fn update(chip: &Rc<Chip>, program: &[u8], block: bool) -> bool {
    let image = [
        &Header::new(0x1234, 1, program).unwrap().encode()[..],
        program,
    ]
    .concat();
    let Some(station) = boot(chip) else {
        return false;
    };
    let mut client = Client::new(Board {
        chip: chip.clone(),
        station,
        now: Instant::ZERO,
    });
    client
        .flash(NODE, &image, FlashOptions::new().with_block(block), |_| {})
        .is_ok()
}

fn program(len: usize, seed: u8) -> Vec<u8> {
    (0..len).map(|at| (at % 251) as u8 ^ seed).collect()
}

fn runs(chip: &Chip, program: &[u8]) -> bool {
    let flash = chip.flash.borrow();
    let (start, rest) = flash[ACTIVE].split_at(program.len());
    start == program && rest.iter().all(|&byte| byte == 0xFF)
}

#[test]
fn a_cut_at_any_step_leaves_a_whole_program_that_takes_the_next_update() {
    let (factory, old, new) = (program(512, 1), program(470, 2), program(333, 3));
    for block in [true, false] {
        let mut survivors = [0, 0];
        for supply in 1.. {
            let mut flash = vec![0xFF; UPDATE.end];
            flash[ACTIVE].copy_from_slice(&factory);
            let chip = Rc::new(Chip {
                flash: flash.into(),
                supply: usize::MAX.into(),
            });
            // So that the bootloader's state and the slot are used ones.
            assert!(update(&chip, &old, block));

            chip.supply.set(supply);
            let is_reported = update(&chip, &new, block);
            let was_cut = chip.supply.replace(usize::MAX) == 0;
            // The first boot may put the new program on trial, and the second take it back.
            for _ in 0..2 {
                boot(&chip).unwrap();
                assert!(
                    runs(&chip, &new) || (runs(&chip, &old) && !is_reported),
                    "cut at {supply}"
                );
            }
            survivors[usize::from(runs(&chip, &new))] += 1;
            assert!(
                update(&chip, &factory, block) && runs(&chip, &factory),
                "cut at {supply}"
            );
            if !was_cut {
                assert!(is_reported);
                break;
            }
        }
        println!("the old and the new program ran after {survivors:?} cuts");
        assert!(survivors[0] > 200 && survivors[1] > 2, "{survivors:?}");
    }
}
