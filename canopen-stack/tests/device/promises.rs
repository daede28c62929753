//! The scheduler's three promises, over random traffic, stalls and room in the driver.
//!
//! The driver judges. It knows what it has handed to the node, and so what the node may send and
//! what it owes; it never looks at the node.

use std::{collections::VecDeque, time::Duration};

use canopen_od::ObjectDictionary;
use canopen_proto::{Frame, pdo::TransmissionType};
use canopen_stack::{
    Instant, Port,
    device::{Communication, Device, Event, Pdo},
    memory, standard_objects,
};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

use crate::{
    bench::{Bench, boot, frame},
    rig::IDENTITY,
};

standard_objects! {
    struct Standard = Communication::new(0, IDENTITY)
        .heartbeat(Duration::from_millis(20))
        .heartbeat_consumers(1)
        .error_behaviour(1)
        .emcy()
        .tpdos(&[
            Pdo::new(&[Machine::VALUES.at::<0>().mapping()]),
            Pdo::new(&[Machine::VALUES.at::<1>().mapping()]),
            Pdo::new(&[Machine::VALUES.at::<2>().mapping()]).event_timer(Duration::from_millis(3)),
            Pdo::new(&[Machine::VALUES.at::<3>().mapping()]).transmission(TransmissionType::EVERY_SYNC),
        ]);
}

#[derive(ObjectDictionary)]
struct Machine {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "ro", pdo)]
    values: [u8; 4],
    #[od(index = 0x2001, access = "rw")]
    setting: u8,
}

impl Device for Machine {
    type Memory = memory!(Machine);
}

const TPDOS: [u32; 4] = [0x185, 0x285, 0x385, 0x485];
const SDO: u32 = 0x585;
const HEARTBEAT: u32 = 0x705;
const TIMEOUT_MICROS: u64 = 50_000;
/// On either side of a switch of the bit rate.
const SILENCE_MICROS: u64 = 2000;
/// The frames that may leave before one that is owed: the rest of a round and a whole one, of five
/// PDO and SDO frames, each of which an EMCY and a heartbeat may follow.
const PATIENCE: usize = 2 * 5 * 3;

/// Before a pass: what happens on the bus and in the application.
#[derive(Debug, Clone)]
struct Step {
    micros: u64,
    traffic: Vec<&'static str>,
    /// A bit for each event-driven value that changes, and one for using `set`.
    changes: u8,
    room: usize,
}

fn step() -> impl Strategy<Value = Step> {
    let traffic = prop_oneof![
        200 => Just("186#00"),
        40 => Just("080#"),
        20 => Just("605#4001200000000000"),
        20 => Just("605#2F01200001000000"),
        8 => Just("000#0105"),
        1 => Just("000#0205"),
        1 => Just("000#8005"),
        1 => Just("605#8001200000000405"),
        1 => Just("7E5#1502000000000000"),
    ];
    let pace = prop_oneof![
        30 => (100..2000_u64, vec(traffic.clone(), 0..3)),
        1 => (60_000..400_000_u64, vec(traffic, 0..150)),
    ];
    (
        pace,
        0..16_u8,
        prop_oneof![2 => Just(0), 6 => Just(1), 1 => 2..9_usize],
    )
        .prop_map(|((micros, traffic), changes, room)| Step {
            micros,
            traffic,
            changes,
            room,
        })
}

#[derive(Default)]
struct Judge {
    now: u64,
    received: VecDeque<Frame>,
    room: usize,
    /// The NMT state that the commands so far have led to, as in a heartbeat.
    state: u8,
    is_request_open: bool,
    switches_at: Option<u64>,
    silent_until: u64,
    last_heard: u64,
    last_beat: u64,
    /// The identifiers that are owed, and how many frames have left since.
    owed: Vec<(u32, usize)>,
    sent: usize,
}

impl Judge {
    fn owe(&mut self, id: u32) {
        let may_leave = id == HEARTBEAT || self.state == 5 || (id == SDO && self.state != 4);
        if may_leave && self.owed.iter().all(|owed| owed.0 != id) {
            self.owed.push((id, 0));
        }
    }

    fn forgive(&mut self, ids: &[u32]) {
        self.owed.retain(|(id, _)| !ids.contains(id));
    }
}

impl embedded_can::nb::Can for Judge {
    type Frame = Frame;
    type Error = std::convert::Infallible;

    fn receive(&mut self) -> nb::Result<Frame, Self::Error> {
        let frame = self.received.pop_front().ok_or(nb::Error::WouldBlock)?;
        match (frame.cob_id().raw(), frame.data()) {
            (0, &[command, _]) => {
                self.state = [0x7F, 5, 4][usize::from(command & 3)];
                if self.state != 5 {
                    self.forgive(&TPDOS);
                }
                if self.state == 4 {
                    self.is_request_open = false;
                    self.forgive(&[SDO]);
                }
            }
            (0x80, _) => self.owe(TPDOS[3]),
            (0x605, [0x80, ..]) => self.forgive(&[SDO]),
            (0x605, _) => {
                self.is_request_open = self.state != 4;
                self.owe(SDO);
            }
            (0x701, _) => self.last_heard = self.now,
            (0x7E5, _) => {
                (self.switches_at, self.silent_until) = (Some(self.now + SILENCE_MICROS), u64::MAX)
            }
            _ => {}
        }
        Ok(frame)
    }

    fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, Self::Error> {
        self.room = self.room.checked_sub(1).ok_or(nb::Error::WouldBlock)?;
        let id = frame.cob_id().raw();
        let has_reason = match id {
            HEARTBEAT => frame.data() == [self.state],
            SDO => self.is_request_open,
            0x85 => self.state != 4,
            _ => self.state == 5,
        };
        assert!(
            has_reason && self.now >= self.silent_until,
            "{frame} outlived its reason"
        );
        if id == HEARTBEAT {
            self.last_beat = self.now;
        }
        self.forgive(&[id]);
        for (id, overtaken) in &mut self.owed {
            *overtaken += 1;
            assert!(*overtaken <= PATIENCE, "{id:X}h starves");
        }
        self.sent += 1;
        Ok(None)
    }
}

/// The manager beats every 10 ms until `death`. Returns how many frames were sent.
fn run(steps: &[Step], death: usize, through_port: bool) -> usize {
    let mut bus: Bench<Machine> = boot();
    bus.set(0x1016, 1, 0x0001_0000 | (TIMEOUT_MICROS / 1000) as u32);
    bus.set(0x1029, 1, 1u8);
    bus.expect("701#05 7E5#0401000000000000", "");
    let (mut port, mut can) = (
        Port::new(),
        Judge {
            state: 0x7F,
            ..Judge::default()
        },
    );
    can.received.push_back(frame("000#0105"));
    let mut is_lost = false;
    for (number, step) in steps.iter().enumerate() {
        let beats = number < death && (can.now + step.micros) / 10_000 > can.now / 10_000;
        let heartbeat = beats.then_some(&"701#05");
        can.received
            .extend(step.traffic.iter().chain(heartbeat).map(|text| frame(text)));
        (can.now, can.room) = (can.now + step.micros, step.room);
        let now = Instant::from_micros(can.now);
        for (position, key) in Machine::VALUES.iter().enumerate().take(3) {
            if step.changes >> position & 1 != 0 {
                let value = bus.node.objects().values[position].wrapping_add(1);
                match step.changes & 8 {
                    0 => bus.node.objects_mut().values[position] = value,
                    _ => bus.node.set(key, value).unwrap(),
                }
                can.owe(TPDOS[position]);
            }
        }
        if can.now - can.last_beat > 20_000 {
            can.owe(HEARTBEAT);
        }

        if can.switches_at.take_if(|at| *at <= can.now).is_some() {
            can.silent_until = can.now + SILENCE_MICROS;
        }

        for polls in 0.. {
            assert!(polls < 200, "a busy loop");
            let has_more = if through_port {
                port.poll(&mut bus.node, now, &mut can).unwrap()
            } else {
                bus.node.poll(now, &mut can).unwrap();
                bus.node.deadline().is_some_and(|deadline| deadline <= now)
            };
            is_lost |= (bus.events().iter()).any(|event| matches!(event, Event::PeerLost(_)));
            if !has_more {
                break;
            }
        }
        assert_eq!(
            is_lost,
            can.now - can.last_heard >= TIMEOUT_MICROS,
            "step {number}"
        );
        assert!(
            can.room == 0 || can.owed.is_empty() || can.now < can.silent_until,
            "{:X?} not sent",
            can.owed
        );
    }
    can.sent
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 150,
        rng_seed: RngSeed::Fixed(301),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..ProptestConfig::default()
    })]

    #[test]
    fn arrivals_count_first_all_get_a_turn_and_no_frame_outlives_its_reason(
        steps in vec(step(), 200..400),
        death in 100..600_usize,
        through_port: bool,
    ) {
        prop_assert!(run(&steps, death, through_port) > 0);
    }
}
