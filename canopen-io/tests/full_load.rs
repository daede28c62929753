//! A manager supervises 127 nodes on a full 1 Mbit/s bus, across the point where 32-bit
//! microseconds would wrap. `CANOPEN_LOAD_SECONDS` sets the virtual time.

mod common;

use std::time::Duration;

use canopen_io::virtual_bus::{Attached, VirtualBus};
use canopen_od::ObjectDictionary;
use canopen_proto::{
    Frame, NodeId, Service,
    lss::{BitRate, Identity},
    nmt::{Command, State},
    pdo::TransmissionType,
};
use canopen_stack::{
    Endpoint, Instant,
    device::{Communication, Device, Node, Pdo},
    manager::{Event, Manager, Supervision, SyncProducer},
    memory, standard_objects,
};
use common::ms;

const WRAP: Instant = Instant::from_micros(1 << 32);
const HEARTBEAT: Duration = Duration::from_millis(100);
const TIMEOUT: Duration = Duration::from_millis(250);
/// Every node answers a SYNC with eight bytes, which leaves just enough room for the heartbeats.
const SYNC_PERIOD: Duration = Duration::from_micros(15_380);
/// One node is silenced in each round.
const ROUND: Duration = Duration::from_millis(600);

standard_objects! {
    struct Standard = Communication::new(0, Identity::new(1, 2, 3, 4))
        .heartbeat(HEARTBEAT)
        .sync_consumer()
        .tpdos(&[Pdo::new(&[Sensor::VALUE.mapping()]).transmission(TransmissionType::from_raw(1))]);
}

#[derive(ObjectDictionary)]
struct Sensor {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "ro", pdo, default = 0x5555_5555_5555_5555)]
    value: u64,
}

impl Device for Sensor {
    type Memory = memory!(Sensor);
}

#[derive(Clone, Copy, Default)]
struct Record {
    /// When the latest heartbeat reached the manager.
    heard: Option<Instant>,
    losses: u32,
    sightings: u32,
    reboots: u32,
}

/// The manager, with its events counted at the moment that they arise.
struct Witness {
    manager: Manager,
    nodes: [Record; 128],
    /// The longest wait for a heartbeat of a node that was not silenced.
    longest_gap: Duration,
    silenced: Option<NodeId>,
    pdos_heard: u64,
    pdos_reported: u64,
}

impl Witness {
    fn record(&mut self, node: NodeId) -> &mut Record {
        &mut self.nodes[usize::from(node.get())]
    }

    fn take_events(&mut self, now: Instant) {
        while let Some(event) = self.manager.poll_event() {
            match event {
                Event::Pdo(_) => self.pdos_reported += 1,
                Event::Lost { node } => {
                    assert_eq!(Some(node), self.silenced, "a false loss at {now:?}");
                    let silence = now - self.record(node).heard.unwrap();
                    assert!(
                        (TIMEOUT..=TIMEOUT + ms(1)).contains(&silence),
                        "{silence:?}"
                    );
                    self.record(node).losses += 1;
                }
                Event::Seen { node, .. } => self.record(node).sightings += 1,
                Event::Rebooted { node } => {
                    self.record(node).reboots += 1;
                    self.manager.nmt(Command::Start, node).unwrap();
                }
                Event::Booted { .. }
                | Event::StateChanged {
                    state: State::Operational,
                    ..
                } => {}
                other => panic!("{other} at {now:?}"),
            }
        }
    }
}

impl Endpoint for Witness {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        match Service::of(frame.id()) {
            Some(Service::Heartbeat(node)) => {
                let before = self.record(node).heard.replace(now).unwrap_or(now);
                if self.silenced != Some(node) {
                    self.longest_gap = self.longest_gap.max(now - before);
                }
            }
            _ => self.pdos_heard += 1,
        }
        self.manager.handle_frame(now, frame);
        self.take_events(now);
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        let frame = self.manager.poll_transmit(now);
        self.take_events(now);
        frame
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.manager.handle_timeout(now);
        self.take_events(now);
    }

    fn deadline(&self) -> Option<Instant> {
        self.manager.deadline()
    }
}

/// Silences a node in one of three ways, brings it back, and checks what was reported.
fn round(
    bus: &VirtualBus,
    witness: &Attached<Witness>,
    nodes: &[Attached<Node<Sensor>>],
    way: u64,
    id: NodeId,
) {
    let (node, end) = (&nodes[usize::from(id.get()) - 1], bus.now() + ROUND);
    witness.borrow_mut().silenced = Some(id);
    let before = *witness.borrow_mut().record(id);
    let expected = match way {
        0 => {
            node.bus_off(ms(350));
            (1, 1, 0)
        }
        1 => {
            node.power_off();
            // Heartbeats that came in a bunch would hold up PDOs, and so lower the load.
            bus.run_for(ms(350) + HEARTBEAT / 127 * u32::from(id.get()));
            node.replace(Node::new(id, Sensor::default()));
            (1, 0, 1)
        }
        // Too short to cost more than one heartbeat.
        _ => {
            node.bus_off(ms(20));
            (0, 0, 0)
        }
    };
    bus.run_until(end);
    let mut witness = witness.borrow_mut();
    let after = *witness.record(id);
    let reported = (
        after.losses - before.losses,
        after.sightings - before.sightings,
        after.reboots - before.reboots,
    );
    assert_eq!(reported, expected, "node {id} at {end:?}");
    let is_running = |node| witness.manager.state(node) == Some(State::Operational);
    assert!(NodeId::all().all(is_running), "at {end:?}");
}

#[test]
fn no_loss_is_false_or_missed_and_nothing_is_allocated() {
    let seconds: u64 =
        std::env::var("CANOPEN_LOAD_SECONDS").map_or(2, |text| text.parse().unwrap());
    let rounds = (seconds * 1000 / ROUND.as_millis() as u64).max(3);
    // Long enough for the virtual bus's own queues to reach their limits.
    let warm_up = ms(1200);
    // A node's last heartbeat comes before the wrap, and its timeout ends after it.
    let rounds_before = (rounds / 6 * 3).min(6000) as u32;
    let lead = warm_up + ROUND * rounds_before + ms(50);
    let start = Instant::ZERO + (WRAP - (Instant::ZERO + lead));
    let bus = VirtualBus::starting_at(start).with_bit_rate(BitRate::Kbit1000);
    let witness = bus.attach(Witness {
        manager: Manager::new(),
        nodes: [Record::default(); 128],
        longest_gap: Duration::ZERO,
        silenced: None,
        pdos_heard: 0,
        pdos_reported: 0,
    });
    let mut nodes = Vec::new();
    for id in NodeId::all() {
        let supervision = Supervision::Heartbeat { timeout: TIMEOUT };
        witness
            .borrow_mut()
            .manager
            .supervise(id, supervision)
            .unwrap();
        nodes.push(bus.attach(Node::new(id, Sensor::default())));
        bus.run_for(HEARTBEAT / 127);
        witness
            .borrow_mut()
            .manager
            .nmt(Command::Start, id)
            .unwrap();
    }
    witness
        .borrow_mut()
        .manager
        .set_sync(Some(SyncProducer::new(SYNC_PERIOD)));
    bus.run_until(start + warm_up);

    let (begin, busy, frames) = (bus.now(), bus.busy_time(), bus.frame_count());
    let heap = allocation_counter::measure(|| {
        for number in 0..rounds {
            let id = NodeId::new(127 - (number * 50 % 127) as u8).unwrap();
            round(&bus, &witness, &nodes, number % 3, id);
        }
    });
    let load = (bus.busy_time() - busy).as_secs_f64() / (bus.now() - begin).as_secs_f64();
    let witness = witness.borrow();
    let losses: u32 = witness.nodes.iter().map(|record| record.losses).sum();
    println!(
        "{:?}, {} frames, load {:.2} %, {rounds} silences, {losses} losses, longest heartbeat gap {:?}, {} PDOs, {} allocations",
        bus.now() - begin,
        bus.frame_count() - frames,
        100.0 * load,
        witness.longest_gap,
        witness.pdos_reported,
        heap.count_total,
    );
    assert!(begin < WRAP && WRAP < bus.now());
    assert!(load > 0.98, "{load}");
    assert_eq!(u64::from(losses), rounds - rounds / 3);
    assert_eq!(witness.pdos_reported, witness.pdos_heard);
    assert_eq!(heap.count_total, 0);
}
