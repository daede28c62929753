//! Any frames, times and calls into a node with every service: it keeps the rules of its state and
//! of its deadline, tells a stream's end once, and still answers afterwards.
#![no_main]

use std::time::Duration;

use arbitrary::Arbitrary;
use canopen_od::{
    Dictionary, Domain, DomainBuffer, Key, ObjectDictionary, StaticDictionary, VisibleString,
    standard::EMCY_COB_ID,
};
use canopen_proto::{
    CobId, Frame, NodeId,
    emcy::ErrorCode,
    lss::Identity,
    nmt::{State, Target},
    pdo::{Direction, PdoNumber},
    sdo::AbortCode,
    srdo::{Srdo, SrdoNumber},
    time::TimeOfDay,
};
use canopen_stack::{
    Endpoint, Instant,
    device::{Communication, ControllerState, Device, Node, Pdo, SrdoState, storage::RamStorage},
    memory, standard_objects,
};
use libfuzzer_sys::fuzz_target;

standard_objects! {
    struct Standard = Communication::new(0x191, Identity::new(1, 2, 3, 4))
        .name("A node with every service")
        .heartbeat(Duration::ZERO)
        .heartbeat_consumers(2)
        .guarding()
        .emcy()
        .emcy_consumers(2)
        .error_history(2)
        .error_behaviour(1)
        .sync()
        .time()
        .store()
        .verify_configuration()
        .nmt_startup(false)
        .gfc()
        .srdos(2)
        .sdo_servers(2)
        .rpdos(&[Pdo::new(&[Objects::WIDE.mapping()]).capacity(2), Pdo::new(&[]).capacity(2), Pdo::source_addressed().capacity(0), Pdo::destination_addressed(&[]).capacity(0)])
        .tpdos(&[Pdo::new(&[Objects::WIDE.mapping()]).capacity(2), Pdo::new(&[]).capacity(2), Pdo::source_addressed().capacity(0), Pdo::destination_addressed(&[Objects::LIMITED.mapping()]).capacity(1)]);
}

#[derive(ObjectDictionary)]
struct Objects {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x1FA0, access = "rw", default = 0x0020_0000)]
    scanner: [u32; 1],
    #[od(index = 0x1FD0, access = "rw", default = 0x0020_0000_0000_0001)]
    dispatcher: [u64; 1],
    #[od(index = 0x2000, access = "rw", pdo, store, range = -5..=5)]
    limited: i8,
    #[od(index = 0x2001, access = "rw", pdo)]
    wide: u64,
    #[od(index = 0x2002, access = "rw", store)]
    text: VisibleString<20>,
    #[od(index = 0x2003, access = "rw")]
    blob: DomainBuffer<100>,
    #[od(index = 0x2004, access = "rw", domain)]
    stream: Stream,
}

impl Device for Objects {
    type Memory = memory!(Objects);
}

/// Reads without end, and checks the order of a write's calls.
#[derive(Default)]
struct Stream {
    /// The bytes so far of the write that is open.
    written: Option<u32>,
}

impl Domain for Stream {
    fn read(&mut self, _: u32, buffer: &mut [u8]) -> Result<usize, AbortCode> {
        Ok(buffer.len())
    }

    fn begin_write(&mut self, _: Option<u32>) -> Result<(), AbortCode> {
        assert_eq!(self.written.replace(0), None, "a write is still open");
        Ok(())
    }

    fn write(&mut self, offset: u32, data: &[u8]) -> Result<(), AbortCode> {
        assert_eq!(
            self.written.replace(offset + data.len() as u32),
            Some(offset)
        );
        Ok(())
    }

    fn commit(&mut self) -> Result<(), AbortCode> {
        self.written.take().expect("no write to commit");
        Ok(())
    }

    fn abort(&mut self) {
        self.written.take().expect("no write to abort");
    }
}

/// Values that some object gives a meaning, which random bytes would seldom hit.
const VALUES: [u32; 16] = [
    0,
    1,
    2,
    9,
    252,
    253,
    255,
    0x6C0,
    0x6C1,
    0x285,
    0x8000_0185,
    0x4000_0080,
    0x0009_000A,
    0x2000_0004,
    0x6576_6173,
    0x6461_6F6C,
];
const COMMANDS: [u8; 8] = [0x22, 0x22, 0x22, 0x20, 0x21, 0x40, 0xA4, 0xC0];

#[derive(Arbitrary, Debug)]
enum Step {
    Any {
        id: u32,
        data: u64,
        len: u8,
        is_remote: bool,
    },
    Accepted {
        position: u8,
        data: u64,
        len: u8,
    },
    Remote {
        position: u8,
    },
    Initiate {
        second: bool,
        command: u8,
        entry: u16,
        value: u8,
        raw: Option<u32>,
    },
    Segment {
        second: bool,
        data: [u8; 3],
    },
    Nmt(u8),
    Lss([u8; 3]),
    Wait {
        amount: u8,
        shift: u8,
    },
    Sleep,
    PollOnce,
    Drain,
    Events,
    Change(u8),
    Set(u8),
    Trigger(bool),
    Error {
        code: u8,
        is_present: bool,
    },
    Controller(u8),
    SendTime,
    SendMpdo(bool),
    SendGfc,
    /// Signs an SRDO that maps `limited` twice, which random writes would never do.
    Sign {
        consumes: bool,
    },
}

fn pick<T: Copy>(items: &[T], position: u8) -> T {
    items[usize::from(position) % items.len()]
}

struct Bench {
    node: Node<Objects, RamStorage<[u8; 4096]>>,
    now: Instant,
}

impl Bench {
    fn feed(&mut self, id: u32, data: u64, len: u8) {
        self.node
            .handle_frame(self.now, &Frame::from_word(CobId::from_raw(id), data, len));
    }

    fn remote(&mut self, id: u32) {
        self.node.handle_frame(
            self.now,
            &Frame::new_remote(CobId::from_raw(id), 0).unwrap(),
        );
    }

    fn accepted(&self, position: u8) -> u32 {
        pick(
            &self
                .node
                .accepted_ids()
                .map(|id| CobId::new(id).raw())
                .collect::<Vec<u32>>(),
            position,
        )
    }

    fn request_id(&self, second: bool) -> u32 {
        if second {
            0x6C0
        } else {
            0x600 + u32::from(self.node.id().map_or(0, NodeId::get))
        }
    }

    fn is_due(&self) -> bool {
        self.node.deadline().is_some_and(|time| time <= self.now)
    }

    fn poll(&mut self) -> Option<Frame> {
        let (was_due, was_stopped) = (self.is_due(), self.node.state() == State::Stopped);
        let Some(frame) = self.node.poll_transmit(self.now) else {
            assert!(!self.is_due(), "the deadline causes a busy loop");
            return None;
        };
        assert!(was_due, "{frame} came before the deadline");
        let id: u32 = frame.cob_id().raw();
        let own: Option<u32> = self.node.id().map(|node| node.get().into());
        let is_error_control: bool = own == Some(id.wrapping_sub(0x700));
        if id != 0x7E4 && !is_error_control {
            let own: u32 = own.expect("a node without an ID sends only LSS");
            assert!(
                id == 0x580 + own
                    || matches!(id, 0x001 | 0x101..=0x180)
                    || !frame.cob_id().is_restricted(),
                "{frame}"
            );
            // The error that stops a node is still reported.
            let emcy: CobId = self.node.objects().read(EMCY_COB_ID).unwrap();
            assert!(
                !was_stopped || frame.id() == emcy.id(),
                "{frame} in Stopped"
            );
        }
        Some(frame)
    }

    fn drain(&mut self) -> Vec<Frame> {
        // Two servers' blocks, and a frame or a few of each other service.
        let sent: Vec<Frame> = std::iter::from_fn(|| self.poll()).take(320).collect();
        assert!(sent.len() < 320, "an endless stream");
        sent
    }

    fn is_safe(&self) -> bool {
        matches!(
            self.node.srdo_state(SrdoNumber::of::<1>()),
            SrdoState::Safe(_)
        )
    }

    fn take(&mut self, step: Step) {
        let was_safe = self.is_safe();
        match step {
            Step::Any {
                id,
                is_remote: true,
                ..
            } => self.remote(id),
            Step::Any { id, data, len, .. } => self.feed(id, data, len % 9),
            Step::Accepted {
                position,
                data,
                len,
            } => self.feed(self.accepted(position), data, len % 9),
            Step::Remote { position } => self.remote(self.accepted(position)),
            Step::Initiate {
                second,
                command,
                entry,
                value,
                raw,
            } => {
                let address =
                    Objects::ENTRIES[usize::from(entry) % Objects::ENTRIES.len()].address();
                let value: u64 = raw.unwrap_or(pick(&VALUES, value)).into();
                let head: u64 =
                    u64::from(pick(&COMMANDS, command)) | u64::from(address.index()) << 8;
                self.feed(
                    self.request_id(second),
                    head | u64::from(address.sub()) << 24 | value << 32,
                    8,
                );
            }
            Step::Segment {
                second,
                data: [a, b, c],
            } => self.feed(
                self.request_id(second),
                u32::from_le_bytes([a, b, c, 0]).into(),
                8,
            ),
            Step::Nmt(command) => self.feed(0, pick(&[1, 1, 1, 2, 0x80, 0x81, 0x82], command), 2),
            Step::Lss([command, a, b]) => {
                let command: u8 = pick(&[0x04, 0x11, 0x13, 0x15, 0x17, 0x4C, 0x51, 0x5E], command);
                self.feed(0x7E5, u32::from_le_bytes([command, a, b, 0]).into(), 8);
            }
            Step::Wait { amount, shift } => {
                let shift: u8 = if shift == 255 { 56 } else { shift % 24 };
                self.now += Duration::from_micros(u64::from(amount) << shift);
            }
            Step::Sleep => {
                self.now = self
                    .node
                    .deadline()
                    .map_or(self.now, |time| time.max(self.now))
            }
            Step::PollOnce => drop(self.poll()),
            Step::Drain => drop(self.drain()),
            Step::Events => assert!(
                std::iter::from_fn(|| self.node.poll_event())
                    .nth(32)
                    .is_none()
            ),
            Step::Change(value) => self.node.objects_mut().wide = value.into(),
            Step::Set(value) => self.node.set(Objects::WIDE, value.into()).unwrap(),
            Step::Trigger(second) => drop(
                self.node
                    .trigger_tpdo(PdoNumber::new(1 + u16::from(second)).unwrap()),
            ),
            Step::Error {
                code,
                is_present: true,
            } => drop(self.node.raise_error(error_code(code))),
            Step::Error { code, .. } => self.node.clear_error(error_code(code)),
            Step::Controller(state) => match state % 4 {
                0 => self.node.report_overrun(),
                state => {
                    let states = [
                        ControllerState::Active,
                        ControllerState::Passive,
                        ControllerState::BusOff,
                    ];
                    self.node
                        .set_controller_state(self.now, pick(&states, state));
                }
            },
            Step::SendTime => drop(self.node.send_time(TimeOfDay::default())),
            Step::SendMpdo(true) => drop(self.node.send_source_mpdo(Objects::LIMITED.address())),
            Step::SendMpdo(false) => drop(self.node.send_destination_mpdo(
                PdoNumber::of::<4>(),
                Target::All,
                Objects::LIMITED.address(),
            )),
            Step::SendGfc => drop(self.node.send_gfc()),
            Step::Sign { consumes } => self.sign(consumes),
        }
        assert!(
            !was_safe || self.is_safe() || self.node.state() != State::Operational,
            "the safe state has ended"
        );
        assert!((-5..=5).contains(&self.node.objects().limited));
    }

    fn sign(&mut self, consumes: bool) {
        let direction = if consumes {
            Direction::Receive
        } else {
            Direction::Transmit
        };
        let (mapping, time) = (Objects::LIMITED.mapping(), Duration::from_millis(20));
        let srdo = Srdo::new(direction, CobId::from_raw(0x101), time, time, &[mapping; 2]).unwrap();
        for (address, value) in [
            (0x01_1301, 0),
            (0x00_1381, 0),
            (0x01_1381, mapping.raw()),
            (0x02_1381, mapping.raw()),
            (0x00_1381, 2),
            (0x02_1301, 20),
            (0x05_1301, 0x101),
            (0x06_1301, 0x102),
            (0x01_1301, 1 + u32::from(consumes)),
            (0x01_13FF, srdo.signature().into()),
            (0x00_13FE, 0xA5),
        ] {
            self.feed(
                self.request_id(false),
                0x22 | address << 8 | u64::from(value) << 32,
                8,
            );
        }
    }

    /// Gets the node back by means of the bus, whatever was done to it.
    fn recover(&mut self) {
        // Longer than each silence of a bit-rate switch.
        for _ in 0..2 {
            self.now += Duration::from_secs(66);
            self.drain();
        }
        if self.now == Instant::from_micros(u64::MAX) {
            // Time has ended, and no silence or timeout can.
            return;
        }
        if self.node.id().is_none() {
            for request in [0x0104, 0x0511, 0x0004] {
                self.feed(0x7E5, request, 8);
                self.drain();
            }
        }
        self.feed(0, 0x80, 2);
        self.drain();
        assert_eq!(
            self.node.objects().stream.written,
            None,
            "a write outlived its timeout"
        );
        let id: u32 = self.request_id(false);
        // Without this abort, the read could pass for segment 40h of a block that was broken off.
        self.feed(id, 0x80, 8);
        self.feed(id, 0x0010_0040, 8);
        let reply: Frame = Frame::from_word(CobId::from_raw(id - 0x80), 0x0000_0191_0010_0043, 8);
        assert_eq!(self.drain(), [reply]);
    }
}

/// Few enough to recur, and some are codes that the stack raises itself.
fn error_code(choice: u8) -> ErrorCode {
    ErrorCode::from_raw(0x8100 + u16::from(choice & 0xF0))
}

fuzz_target!(|steps: Vec<Step>| {
    let node = Node::with_storage(
        NodeId::of::<5>(),
        Objects::default(),
        RamStorage::new([0xFF; 4096]),
    );
    let mut bench: Bench = Bench {
        node,
        now: Instant::ZERO,
    };
    for (sub, id) in [(1, 0x6C0), (2, 0x6C1)] {
        bench
            .node
            .write(bench.now, Key::<u32>::new(0x1201, sub), id)
            .unwrap();
    }
    steps.into_iter().for_each(|step| bench.take(step));
    bench.recover();
});
