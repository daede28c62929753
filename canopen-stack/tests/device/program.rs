//! Program download, frame by frame. `examples/boards/on-host` cuts the power under a real bootloader.

use std::{cell::RefCell, rc::Rc, time::Duration};

use canopen_od::ObjectDictionary;
use canopen_proto::lss::Identity;
use canopen_stack::{
    Instant,
    device::{
        Communication, Device, Event, Options, Pdo,
        program::{Bootloader, BootloaderError, Header, Program, ProgramDownload},
    },
    memory, standard_objects,
};
use embedded_storage::nor_flash::{
    ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash, check_erase, check_read, check_write,
};

use crate::station::Loop;

const IDENTITY: Identity = Identity::new(0x1234, 7, 1, 0);
const PAGE: usize = 128;

standard_objects! {
    struct Standard = Communication::new(0, IDENTITY)
        .heartbeat(Duration::ZERO)
        .tpdos(&[Pdo::new(&[Keys::INPUT.mapping()])]);
}

#[derive(ObjectDictionary)]
#[od(keys = Keys)]
struct Module<F: NorFlash> {
    #[od(flatten)]
    standard: Standard,
    #[od(flatten)]
    program: Program<F, Board>,
    #[od(index = 0x2000, access = "ro", pdo)]
    input: u8,
}

impl<F: NorFlash> Device for Module<F> {
    type Memory = memory!(Module<_>);
    const OPTIONS: Options = Options::new().without_lss();

    fn program(&mut self) -> Option<&mut dyn ProgramDownload> {
        Some(&mut self.program)
    }
}

#[derive(Default)]
struct Hardware {
    bytes: Vec<u8>,
    erasures: usize,
    is_worn: bool,
    is_activated: bool,
    is_on_trial: bool,
}

/// A flash that insists on its rules, and a bootloader that takes no program that starts with 66h.
#[derive(Clone)]
struct Board(Rc<RefCell<Hardware>>);

impl Board {
    fn new(bytes: Vec<u8>) -> Self {
        Self(Rc::new(RefCell::new(Hardware {
            bytes,
            ..Hardware::default()
        })))
    }
}

impl ErrorType for Board {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Board {
    const READ_SIZE: usize = 4;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        check_read(self, offset, bytes.len()).unwrap();
        bytes.copy_from_slice(&self.0.borrow().bytes[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.0.borrow().bytes.len()
    }
}

impl NorFlash for Board {
    const WRITE_SIZE: usize = 8;
    const ERASE_SIZE: usize = PAGE;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        check_erase(self, from, to).unwrap();
        let mut hardware = self.0.borrow_mut();
        hardware.bytes[from as usize..to as usize].fill(0xFF);
        hardware.erasures += (to - from) as usize / PAGE;
        Ok(())
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        check_write(self, offset, bytes.len()).unwrap();
        let mut hardware = self.0.borrow_mut();
        let stuck = u8::from(hardware.is_worn);
        for (cell, byte) in hardware.bytes[offset as usize..].iter_mut().zip(bytes) {
            assert_eq!(std::mem::replace(cell, byte | stuck), 0xFF, "not erased");
        }
        Ok(())
    }
}

impl Bootloader for Board {
    fn activate(&mut self) -> Result<(), BootloaderError> {
        self.0.borrow_mut().is_activated = true;
        Ok(())
    }

    fn is_on_trial(&mut self) -> bool {
        self.0.borrow().is_on_trial
    }

    fn confirm(&mut self) -> Result<(), BootloaderError> {
        self.0.borrow_mut().is_on_trial = false;
        Ok(())
    }

    fn verify(&mut self, slot: &mut impl ReadNorFlash, _: u32) -> bool {
        let mut start = [0; 4];
        slot.read(0, &mut start).is_ok() && start[0] != 0x66
    }
}

type Running = Loop<Module<Board>>;

/// Runs `123456789` from 8 pages, and has a used slot of 9.
fn boot(is_on_trial: bool) -> (Running, Board) {
    let mut running = b"123456789".to_vec();
    running.resize(8 * PAGE, 0xFF);
    let board = Board::new(vec![0; 9 * PAGE]);
    board.0.borrow_mut().is_on_trial = is_on_trial;
    let program = Program::new(
        IDENTITY,
        &mut Board::new(running),
        board.clone(),
        board.clone(),
    );
    (
        Loop::new(Module {
            standard: Standard::default(),
            program,
            input: 0,
        }),
        board,
    )
}

fn image(product: u32, program: &[u8]) -> Vec<u8> {
    [
        &Header::new(0x1234, product, program).unwrap().encode()[..],
        program,
    ]
    .concat()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}

/// The last four bytes of the reply, which are zeros for a confirmation.
fn ask(it: &mut Running, request: &str) -> u32 {
    let reply = it.pass(&format!("605#{request:0<16}"));
    u32::from_str_radix(&reply[12..], 16).unwrap().swap_bytes()
}

fn command(it: &mut Running, command: u8) -> u32 {
    ask(it, &format!("2F511F01{command:02X}"))
}

fn status(it: &mut Running) -> u32 {
    (0..100)
        .map(|_| ask(it, "40571F01"))
        .find(|status| status & 1 == 0)
        .unwrap()
}

/// Writes in segments, and returns the abort code or 0.
fn write(it: &mut Running, image: &[u8], announces: bool) -> u32 {
    let size = hex(&(image.len() as u32).to_le_bytes());
    let mut requests = vec![format!("{:02X}501F01{size}", 0x20 + u8::from(announces))];
    for (number, part) in image.chunks(7).enumerate() {
        let is_last = usize::from(7 * number + 7 >= image.len());
        let command = (number % 2) << 4 | (7 - part.len()) << 1 | is_last;
        requests.push(format!("{command:02X}{}", hex(part)));
    }
    let mut aborts = requests.iter().map(|request| ask(it, request));
    aborts.find(|&code| code != 0).unwrap_or(0)
}

fn cleared() -> (Running, Board) {
    let (mut it, board) = boot(false);
    assert_eq!((command(&mut it, 0), command(&mut it, 3)), (0, 0));
    (it, board)
}

#[test]
fn the_header_and_the_identification_are_as_documented() {
    // CBF43926h is the check value of CRC-32.
    let header = "434F4601 34120000 07000000 0B000000 2639F4CB";
    assert_eq!(
        hex(&image(7, b"123456789\xFF\xFF")[..20]),
        header.replace(' ', "")
    );
    assert_eq!(ask(&mut boot(false).0, "40561F01"), 0xCBF4_3926);
}

#[test]
fn takes_a_program_of_any_length_whether_or_not_the_host_waits_for_the_erasure() {
    for (len, waits) in [
        (1, true),
        (31, false),
        (32, true),
        (333, false),
        (1024, true),
    ] {
        let (mut it, board) = cleared();
        if waits {
            assert_eq!(status(&mut it), 0);
        }
        let mut program: Vec<u8> = (0..len).map(|at| (at % 251) as u8).collect();
        let image = image(7, &program);
        assert_eq!(write(&mut it, &image, waits), 0);
        assert_eq!(command(&mut it, 1), 0x0800_0022, "it is not checked yet");
        assert_eq!(status(&mut it), 0);
        assert_eq!(
            ask(&mut it, "40561F01"),
            Header::decode(&image).unwrap().checksum
        );
        assert_eq!(command(&mut it, 1), 0);
        program.resize(8 * PAGE, 0xFF);
        let hardware = board.0.borrow();
        assert!(hardware.is_activated && hardware.bytes[..8 * PAGE] == program);
        assert_eq!(hardware.erasures, 8);
    }
}

#[test]
fn the_heartbeat_goes_on_between_pages() {
    let (mut it, board) = boot(false);
    it.pass("605#2B17100064000000");
    command(&mut it, 0);
    command(&mut it, 3);
    for pages in 2..=8 {
        assert_eq!(it.station.deadline(), Some(Instant::ZERO));
        it.millis += 100;
        assert_eq!(it.pass(""), "705#7F");
        assert_eq!(board.0.borrow().erasures, pages);
    }
}

#[test]
fn a_bad_image_is_refused_with_its_cause_and_a_good_one_may_follow() {
    let good = image(7, &[2; 200]);
    let mut flipped = good.clone();
    flipped[100] ^= 1;
    for (bad, announces, abort, cause) in [
        (good[..150].to_vec(), true, 0x0607_0010, 3),
        (good[..150].to_vec(), false, 0x0607_0010, 3),
        ([&good[..], &[0]].concat(), false, 0x0607_0010, 3),
        (flipped, true, 0, 3),
        (good[20..].to_vec(), true, 0x0800_0020, 2),
        (good[..10].to_vec(), true, 0x0800_0020, 2),
        (image(8, &[2; 200]), true, 0x0604_0043, 64),
        (image(7, &[2; 1025]), true, 0x0607_0012, 6),
        (image(7, &[2; 1025]), false, 0x0607_0012, 6),
        (image(7, &[0x66; 200]), true, 0, 65),
    ] {
        let (mut it, board) = cleared();
        assert_eq!(
            (write(&mut it, &bad, announces), status(&mut it)),
            (abort, cause << 1)
        );
        assert_eq!(
            (ask(&mut it, "40561F01"), command(&mut it, 1)),
            (0, 0x0800_0022)
        );
        assert!(!board.0.borrow().is_activated);
        assert_eq!(
            (
                write(&mut it, &good, true),
                status(&mut it),
                command(&mut it, 1)
            ),
            (0, 0, 0)
        );
    }
}

#[test]
fn a_flash_that_does_not_keep_the_program_is_noticed() {
    let (mut it, board) = cleared();
    board.0.borrow_mut().is_worn = true;
    assert_eq!(
        (write(&mut it, &image(7, &[2; 200]), true), status(&mut it)),
        (0, 3 << 1)
    );
}

#[test]
fn commands_out_of_order_touch_no_flash() {
    let (mut it, board) = boot(true);
    assert_eq!(ask(&mut it, "40511F01"), 0x80);
    for refused in [0, 1, 2, 3] {
        assert_eq!(command(&mut it, refused), 0x0800_0022);
    }
    assert_eq!((command(&mut it, 0x80), ask(&mut it, "40511F01")), (0, 1));
    assert_eq!(
        (command(&mut it, 3), command(&mut it, 4)),
        (0x0800_0022, 0x0609_0030)
    );
    assert_eq!(
        (write(&mut it, &image(7, &[2]), true), status(&mut it)),
        (0x0800_0022, 4 << 1)
    );
    assert!(
        it.pass("000#0105 605#2F511F0100000000")
            .contains("585#80511F0122000008")
    );
    assert_eq!(
        it.pass("000#8005 605#2F511F0100000000"),
        "585#60511F0100000000"
    );
    assert!(!it.station.node().objects().program.is_running());
    it.pass("000#8105");
    assert_eq!(
        (ask(&mut it, "40511F01"), board.0.borrow().erasures),
        (1, 0)
    );
}

#[test]
fn the_restart_waits_for_the_confirmation_to_leave() {
    let (mut it, _) = cleared();
    assert_eq!(
        (write(&mut it, &image(7, &[2]), true), status(&mut it)),
        (0, 0)
    );
    let restarts = |it: &mut Running, millis| {
        it.millis = millis;
        it.pass("");
        std::iter::from_fn(|| it.station.poll_event()).any(|it| it == Event::RestartForUpdate)
    };
    it.wire.room = Some(0);
    it.pass("605#2F511F0101000000");
    assert!(!restarts(&mut it, 5000));
    it.wire.room = None;
    assert_eq!(it.pass(""), "585#60511F0100000000");
    assert_eq!(command(&mut it, 3), 0x0800_0022);
    assert_eq!(
        [5099, 5100, 5200].map(|at| restarts(&mut it, at)),
        [false, true, false]
    );
}

#[test]
fn a_generic_dictionary_keeps_its_options() {
    assert_eq!(
        boot(false)
            .0
            .pass("7E5#0401000000000000 7E5#5E00000000000000"),
        ""
    );
}

#[test]
fn the_rest_of_a_refused_block_is_not_taken_for_requests() {
    let (mut it, _) = cleared();
    it.pass("605#C2501F01FC000000");
    // As a request, segment 22h would write 1017h.
    for sequence in 1..36 {
        assert_eq!(it.pass(&format!("605#{sequence:02X}17100000000000")), "");
    }
    assert_eq!(it.pass("605#A417100000000000"), "585#80501F0120000008");
    assert_eq!(status(&mut it), 2 << 1);
}
