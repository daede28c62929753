//! Gives the client arbitrary replies at arbitrary times. Every procedure must end, a transfer
//! within its limit and with consistent bytes, and the client must work afterwards.

#![no_main]

use std::{collections::VecDeque, time::Duration};

use arbitrary::Arbitrary;
use canopen_od::{Key, VisibleString};
use canopen_proto::{
    Address, CobId, Frame, NodeId,
    pdo::{Direction, Mapping, PdoNumber},
};
use canopen_stack::{
    Instant, Transport,
    client::{Client, ExpectedNode, Network, Setting},
    manager::{IdentityFilter, NodeSet, SdoOptions, Supervision},
};
use libfuzzer_sys::fuzz_target;

const NODE: NodeId = NodeId::of::<5>();
const OBJECT: Address = Address::new(0x2000, 0);
const TIMEOUT: Duration = Duration::from_millis(100);
const TIME_LIMIT: Duration = Duration::from_secs(1);

#[derive(Debug, Arbitrary)]
enum Step {
    /// An SDO reply about the object that the client named last.
    Reply {
        command: u8,
        number: u32,
    },
    /// The same with a number that is plausible as a size.
    SmallReply {
        command: u8,
        number: u8,
    },
    Sdo([u8; 8]),
    Lss([u8; 8]),
    Any {
        id: u16,
        word: u64,
        len: u8,
    },
    BootUp,
    Repeat,
    Pause {
        millis: u8,
    },
    QueueFull {
        millis: u8,
    },
    BusOff,
}

#[derive(Debug, Arbitrary)]
enum Procedure {
    Read { block_size: u8 },
    Write { block: bool, size: u16 },
    ReadText,
    WriteInteger(i64),
    Scan,
    Remap(Vec<u32>),
    Apply(Vec<(u16, u8, Vec<u8>)>),
    Fastscan,
    Boot,
    Join,
}

#[derive(Default)]
struct Peer {
    now: Instant,
    steps: VecDeque<Step>,
    silent_until: Instant,
    full_until: Instant,
    /// Bytes 1 to 3 of the client's last opening request.
    named: u64,
    previous: Option<Frame>,
    /// Whether a reply may come: before a request, the client would only discard it.
    asked: bool,
    calls: u32,
}

impl Transport for Peer {
    type Error = &'static str;

    fn now(&self) -> Instant {
        self.now
    }

    fn send(&mut self, frame: &Frame) -> Result<bool, &'static str> {
        if self.now < self.full_until {
            return Ok(false);
        }
        if frame.cob_id().raw() == 0x605 {
            assert_eq!(frame.dlc(), 8);
            if matches!(frame.data()[0], 0x21..=0x2F | 0x40 | 0xA4 | 0xC6) {
                self.named = frame.word() & 0xFFFF_FF00;
            }
        }
        self.asked = true;
        Ok(true)
    }

    fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, &'static str> {
        self.calls += 1;
        assert!(self.calls < 5_000_000, "the client does not end");
        let on = |id: u32, word: u64, len: u8| Frame::from_word(CobId::from_raw(id), word, len);
        let named: u64 = self.named;
        let reply = |command: u8, number: u32| {
            on(
                0x585,
                u64::from(command) | named | u64::from(number) << 32,
                8,
            )
        };
        while self.silent_until <= deadline && (self.asked || deadline > self.now) {
            self.now = self.now.max(self.silent_until);
            let frame: Option<Frame> = match self.steps.pop_front() {
                None => break,
                Some(Step::Reply { command, number }) => Some(reply(command, number)),
                Some(Step::SmallReply { command, number }) => Some(reply(command, number.into())),
                Some(Step::Sdo(data)) => Some(on(0x585, u64::from_le_bytes(data), 8)),
                Some(Step::Lss(data)) => Some(on(0x7E4, u64::from_le_bytes(data), 8)),
                Some(Step::Any { id, word, len }) => Some(on(u32::from(id & 0x7FF), word, len % 9)),
                Some(Step::BootUp) => Some(on(0x705, 0, 1)),
                Some(Step::Repeat) => self.previous,
                Some(Step::Pause { millis }) => {
                    self.silent_until = self.now + Duration::from_millis(millis.into());
                    None
                }
                Some(Step::QueueFull { millis }) => {
                    self.full_until = self.now + Duration::from_millis(millis.into());
                    None
                }
                Some(Step::BusOff) => return Err("bus-off"),
            };
            if frame.is_some() {
                (self.previous, self.asked) = (frame, false);
                return Ok(frame);
            }
        }
        self.now = self.now.max(deadline);
        Ok(None)
    }
}

fn read(client: &mut Client<Peer>, options: SdoOptions) {
    let (mut received, mut total): (u32, Option<u32>) = (0, None);
    let result = client.read_stream(NODE, OBJECT, options, |bytes, progress| {
        received += bytes.len() as u32;
        total = progress.total;
        assert_eq!(progress.done, received);
        assert!(total.is_none_or(|total| received <= total));
        Ok(())
    });
    if let Ok(size) = result {
        assert_eq!((size, size), (received, total.unwrap_or(size)));
    }
}

fn write(client: &mut Client<Peer>, size: u32, options: SdoOptions) {
    let mut reached: u32 = 0;
    let result = client.write_stream(NODE, OBJECT, size, options, |offset, buffer| {
        assert!(offset <= reached && reached - offset <= 889);
        reached = reached.max(offset + buffer.len() as u32);
        assert!(reached <= size);
        Ok(())
    });
    assert!(result.is_err() || reached == size);
}

fn run(client: &mut Client<Peer>, procedure: Procedure) {
    let (options, start): (SdoOptions, Instant) = (client.options(), client.now());
    let is_one_transfer: bool = matches!(
        procedure,
        Procedure::Read { .. } | Procedure::Write { .. } | Procedure::ReadText
    );
    match procedure {
        Procedure::Read { block_size } => read(client, options.with_block_size(block_size)),
        Procedure::Write { block, size } => {
            write(client, u32::from(size % 2048), options.with_block(block))
        }
        Procedure::ReadText => {
            if let Ok(text) = client.read(NODE, Key::<VisibleString<5>>::new(0x2000, 0)) {
                assert!(!text.as_bytes().contains(&0));
            }
        }
        Procedure::WriteInteger(value) => _ = client.write_signed(NODE, OBJECT, value),
        Procedure::Scan => _ = client.scan(NodeSet::ALL),
        Procedure::Remap(entries) => {
            if let Ok(Some(mut pdo)) =
                client.read_pdo(NODE, Direction::Transmit, PdoNumber::of::<1>())
            {
                let mapping: Vec<Mapping> = entries.into_iter().map(Mapping::from_raw).collect();
                client.remap_pdo(&mut pdo, &mapping).ok();
                assert!(Mapping::payload_len(pdo.mapping()).is_ok());
                client.request_pdo(&pdo).ok();
            }
        }
        Procedure::Apply(list) => {
            let settings: Vec<Setting<'_>> = (list.iter())
                .map(|(index, sub, data)| {
                    Setting::new(Address::new(0x1000 + index % 0x1100, sub % 8), data)
                })
                .collect();
            let mut reports: usize = 0;
            let result = client.apply(NODE, &settings, |_, _| reports += 1);
            assert!(result.is_err() || reports >= settings.len());
        }
        Procedure::Fastscan => _ = client.lss_assign(IdentityFilter::ANY, true, |_| Some(NODE)),
        Procedure::Boot => {
            let nodes: [ExpectedNode<'_>; 1] = [ExpectedNode::new(NODE)
                .with_device_type(1)
                .with_supervision(Supervision::Heartbeat { timeout: TIMEOUT })];
            let mut network = Network::new(&nodes);
            while let Ok(Some(_)) = client.run_network(&mut network, TIMEOUT) {}
        }
        Procedure::Join => {
            _ = client.join(
                async |client| client.node_info(NODE).await.is_ok(),
                async |client| client.node_info(NodeId::MAX).await.is_ok(),
            );
        }
    }
    // The last frame may wait one timeout for room.
    assert!(!is_one_transfer || client.now() - start <= TIME_LIMIT + TIMEOUT);
}

fuzz_target!(|input: ([Procedure; 2], Vec<Step>)| {
    let (procedures, steps) = input;
    let mut client = Client::new(Peer {
        steps: steps.into(),
        ..Peer::default()
    });
    client.set_options(
        SdoOptions::new()
            .with_timeout(TIMEOUT)
            .with_time_limit(TIME_LIMIT),
    );
    for procedure in procedures {
        run(&mut client, procedure);
    }

    client.transport_mut().steps.clear();
    client.sleep(TIME_LIMIT).expect("the bus is quiet");
    let peer: &mut Peer = client.transport_mut();
    peer.steps = [
        Step::Pause { millis: 1 },
        Step::Reply {
            command: 0x4F,
            number: 42,
        },
    ]
    .into();
    assert_eq!(client.read(NODE, Key::<u8>::new(0x2001, 0)), Ok(42));
});
