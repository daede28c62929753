//! The frames printed in the PM-311x manual, against the emulation and against the client.

use std::{collections::VecDeque, time::Duration};

use crate::common::{NODE, SECOND, id, pdo};
use canopen_device_pm3133::{
    Channel::{self, A, B},
    Emulation, Meter, MeterDictionary, Model, Pm3112, Pm3114,
    Quantity::{self, *},
    Snapshot, Tpdo,
};
use canopen_io::virtual_bus::{VirtualBus, VirtualPort};
use canopen_od::{Key, standard::DEVICE_NAME};
use canopen_proto::{Frame, nmt::State, pdo::TransmissionType, sdo::AbortCode};
use canopen_stack::{Endpoint, Instant, client::Client, manager::Event};

#[derive(Clone, Copy)]
enum Step {
    /// The manager sends this.
    Ask(&'static str),
    /// The meter answers.
    Say(&'static str),
    /// The meter sends this after a second.
    Tick(&'static str),
}
use Step::*;

const SDO: &[Step] = &[
    Ask("601#4000180000000000"),
    Say("581#4F00180005000000"),
    Ask("601#4008100000000000"),
    Say("581#4108100008000000"),
    Ask("601#6000000000000000"),
    Say("581#00323133782D4350"),
    Ask("601#7000000000000000"),
    Say("581#1D53000000000000"),
    Ask("601#2F00180205000000"),
    Say("581#6000180200000000"),
    Ask("601#4008100100000000"),
    Say("581#8008100111000906"),
];
const PDO: &[Step] = &[
    Ask("000#0101000000000000"),
    Ask("281#R"),
    Say("281#91648ABC762006C0"),
    Ask("601#2B011805E8030000"),
    Say("581#6001180500000000"),
    Tick("281#58848ABC1F4606C0"),
    Tick("281#A92F8ABC334606C0"),
    Tick("281#311F8ABC474606C0"),
    Ask("601#2B01180500000000"),
    Say("581#6001180500000000"),
    Ask("601#2305180182010000"),
    Say("581#6005180100000000"),
    Ask("000#0101000000000000"),
    Ask("182#R"),
    Say("182#3F55DC423FCA663E"),
];
const TPDO_9: &[Step] = &[
    Ask("000#0101000000000000"),
    Ask("181#R"),
    Say("181#B1CD8CBC6A1AF0BF"),
    Ask("601#2308180182010000"),
    Say("581#6008180100000000"),
    Ask("000#0101000000000000"),
    Ask("182#R"),
    Say("182#E026CC3C6542953C"),
];
const GUARDING: &[Step] = &[
    Ask("601#2B0C1000FA000000"),
    Say("581#600C100000000000"),
    Ask("601#2F0D100004000000"),
    Say("581#600D100000000000"),
    Ask("701#R"),
    Say("701#7F00000000000000"),
];

fn frame(text: &str) -> Frame {
    text.parse().expect("a frame")
}

/// The frame as CiA 301 has it: the manual pads NMT and guarding, and asks for no length.
fn strict(text: &str) -> &str {
    match text.split_at(4) {
        ("000#", _) => &text[..8],
        ("701#", "R") => "701#R1",
        ("701#", _) => &text[..6],
        _ => text,
    }
}

/// `measured` has what each of the meter's PDOs carries, in order.
fn replay<D: MeterDictionary + 'static>(steps: &[Step], measured: &[(Channel, [Quantity; 2])]) {
    let bus = VirtualBus::new();
    let meter = bus.attach(Emulation::new(NODE, D::default()));
    assert_eq!(bus.received(), ["701#00"]);
    let mut measured = measured.iter();
    let mut feed = |text: &str| {
        if text.starts_with(['1', '2']) {
            let (channel, quantities) = measured.next().expect("a measurement");
            for (quantity, bytes) in quantities.iter().zip(frame(text).data().as_chunks().0) {
                let value = f32::from_le_bytes(*bytes);
                (meter.borrow_mut().set(quantity.on(*channel), value)).expect("measured");
            }
        }
    };
    for (position, step) in steps.iter().enumerate() {
        match (*step, steps.get(position + 1)) {
            (Ask(request), Some(Say(reply))) => {
                feed(reply);
                assert_eq!(bus.exchange(request), [strict(reply)], "after {request}");
            }
            (Ask(request), _) => assert_eq!(bus.exchange(request), [""; 0], "after {request}"),
            (Tick(text), _) => {
                feed(text);
                bus.run_for(Duration::from_millis(999));
                assert_eq!(bus.received(), [""; 0]);
                bus.run_for(Duration::from_millis(1));
                assert_eq!(bus.received(), [text]);
            }
            (Say(_), _) => {}
        }
    }
}

fn replay_all<D: MeterDictionary + 'static>() {
    let power = [ActivePower, ActiveEnergy];
    let b = (B, power);
    replay::<D>(SDO, &[]);
    replay::<D>(PDO, &[b, b, b, b, (B, [Voltage, Current])]);
    replay::<D>(TPDO_9, &[(A, power), (A, [ReactivePower, ApparentPower])]);
    replay::<D>(GUARDING, &[]);
}

#[test]
fn the_emulations_answer_as_printed() {
    replay_all::<Pm3114>();
    replay_all::<Pm3112>();
}

/// Expects the manager's frames, and plays the meter's.
struct Script {
    steps: VecDeque<Step>,
    latest: Instant,
}

impl Endpoint for Script {
    fn handle_frame(&mut self, now: Instant, received: &Frame) {
        match self.steps.pop_front() {
            Some(Ask(expected)) => assert_eq!(*received, frame(strict(expected))),
            _ => panic!("{received} is not in the manual"),
        }
        self.latest = now;
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.deadline().filter(|&due| due <= now)?;
        let (Say(text) | Tick(text) | Ask(text)) = self.steps.pop_front()?;
        self.latest = now;
        Some(frame(text))
    }

    fn deadline(&self) -> Option<Instant> {
        match self.steps.front()? {
            Ask(_) => None,
            Say(_) => Some(self.latest),
            Tick(_) => Some(self.latest + SECOND),
        }
    }
}

fn against(steps: &[Step], procedure: impl FnOnce(&mut Meter<'_, VirtualPort>)) {
    let bus = VirtualBus::new();
    let script = bus.attach(Script {
        steps: steps.iter().copied().collect(),
        latest: Instant::ZERO,
    });
    procedure(&mut Meter::new(
        &mut Client::new(bus.port()),
        NODE,
        Model::Pm3114,
    ));
    bus.received();
    assert_eq!(script.borrow().steps.len(), 0, "steps left");
}

fn shown(snapshot: &Snapshot) -> Vec<String> {
    (snapshot
        .readings()
        .iter()
        .map(|reading| format!("{reading:.5}")))
    .collect()
}

fn following(number: u16, identifier: u32) -> Snapshot {
    let mut snapshot = Snapshot::following_none(Model::Pm3114, NODE);
    snapshot.follow(
        Tpdo::new(Model::Pm3114, pdo(number)).expect("a TPDO"),
        id(identifier),
    );
    snapshot
}

#[test]
fn the_client_makes_the_sdo_exchanges() {
    against(SDO, |meter| {
        assert_eq!(meter.client().read(NODE, Key::<u8>::new(0x1800, 0)), Ok(5));
        assert_eq!(
            meter.client().read(NODE, DEVICE_NAME).unwrap().to_string(),
            "213x-CPS"
        );
        let fifth_sync = TransmissionType::every(5).unwrap();
        meter.set_transmission_type(pdo(1), fifth_sync).unwrap();
        let error = meter
            .client()
            .read(NODE, Key::<u8>::new(0x1008, 1))
            .unwrap_err();
        assert_eq!(error.abort_code(), Some(AbortCode::NO_SUB_INDEX));
    });
}

#[test]
fn the_client_makes_the_pdo_exchanges() {
    against(PDO, |meter| {
        let mut snapshot = following(2, 0x281);
        meter.start().unwrap();
        meter.request(&mut snapshot).unwrap();
        assert_eq!(
            shown(&snapshot),
            [
                "Active power B: -0.01689 kW",
                "Active energy B: -2.09573 kWh"
            ]
        );

        meter.set_event_timer(pdo(2), SECOND).unwrap();
        let mut energies = Vec::new();
        while meter
            .next_event(&mut snapshot, 2 * SECOND)
            .unwrap()
            .is_some()
        {
            energies.push(snapshot.get(ActiveEnergy.on(B)).unwrap().to_bits());
        }
        assert_eq!(
            energies,
            [0xC006_2076, 0xC006_461F, 0xC006_4633, 0xC006_4647]
        );
        meter.set_event_timer(pdo(2), Duration::ZERO).unwrap();

        let mut snapshot = following(6, 0x182);
        meter.enable_tpdo(pdo(6), id(0x182)).unwrap();
        meter.start().unwrap();
        meter.request(&mut snapshot).unwrap();
        assert_eq!(
            shown(&snapshot),
            ["Voltage B: 110.16650 V", "Current B: 0.22538 A"]
        );
    });
}

#[test]
fn the_client_reads_tpdo_9() {
    against(TPDO_9, |meter| {
        let mut snapshot = following(1, 0x181);
        meter.start().unwrap();
        meter.request(&mut snapshot).unwrap();
        assert_eq!(
            shown(&snapshot),
            [
                "Active power A: -0.01719 kW",
                "Active energy A: -1.87581 kWh"
            ]
        );

        let mut snapshot = following(9, 0x182);
        meter.enable_tpdo(pdo(9), id(0x182)).unwrap();
        meter.start().unwrap();
        meter.request(&mut snapshot).unwrap();
        assert_eq!(
            shown(&snapshot),
            [
                "Reactive power A: 0.02492 kvar",
                "Apparent power A: 0.01822 kVA"
            ]
        );
    });
}

#[test]
fn the_client_guards() {
    against(GUARDING, |meter| {
        meter.guard(Duration::from_millis(250), 4).unwrap();
        let seen = Event::Seen {
            node: NODE,
            state: State::PreOperational,
        };
        assert_eq!(meter.client().next_event(SECOND), Ok(Some(seen)));
    });
}
