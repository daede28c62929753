//! Seeded faults on joins, on a client that falls behind, and on a network's boot-up.

use std::time::Duration;

use canopen_io::virtual_bus::{Attached, Faults, VirtualBus};
use canopen_od::{DomainBuffer, ObjectDictionary, standard::HEARTBEAT_TIME_MS};
use canopen_proto::{
    NodeId,
    lss::{BitRate, Identity},
    nmt::{Command, State},
    pdo::{Direction, PdoNumber},
};
use canopen_stack::{
    client::{Client, ExpectedNode, Network, Setting},
    device::{Communication, Device, Node, Pdo},
    manager::{Event, Supervision},
    memory, standard_objects,
};

use crate::plan::Random;

const SEEDS: u64 = 100;

standard_objects! {
    struct Standard = Communication::new(0, Identity::new(1, 2, 3, 4))
        .heartbeat(Duration::ZERO)
        .tpdos(&[Pdo::new(&[Objects::COUNT.mapping()])]);
}

#[derive(ObjectDictionary)]
struct Objects {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "rw")]
    setting: u8,
    #[od(index = 0x2001, access = "rw")]
    log: DomainBuffer<64>,
    #[od(index = 0x2002, access = "ro", pdo)]
    count: u32,
}

impl Device for Objects {
    type Memory = memory!(Objects);
}

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

type Member = (NodeId, Attached<Node<Objects>>);

fn network(random: &mut Random) -> (VirtualBus, Vec<Member>) {
    let bus = VirtualBus::new().with_bit_rate(random.pick(&[BitRate::Kbit125, BitRate::Kbit1000]));
    let attach = |id| {
        let node = bus.attach(Node::new(id, Objects::default()));
        node.on_power_cycle(move |node| *node = Node::new(id, Objects::default()));
        (id, node)
    };
    let nodes = NodeId::all()
        .take(random.pick(&[2, 5, 20]))
        .map(attach)
        .collect();
    bus.run_for(ms(50));
    (bus, nodes)
}

#[test]
fn each_joined_procedure_gets_its_own_bytes_or_an_error() {
    let (mut right, mut failed) = (0, 0);
    for seed in 0..SEEDS {
        let random = &mut Random(seed);
        let (bus, nodes) = network(random);
        let mut client = Client::new(bus.port().with_transmit_queue(random.pick(&[1, 3, 10])));
        // Ten requests in the driver may each be answered with a block.
        client.set_timeout(ms(200));
        client.set_options(client.options().with_block(random.one_in(2)));
        let loss = random.pick(&[0.0, 0.02]);
        bus.set_faults(
            Faults::new(seed)
                .lose(loss)
                .full_queue(0.1)
                .delay(0.05, ms(2)),
        );
        let results = client.join_all(nodes.iter().map(|(id, _)| *id), async |client, id| {
            let (address, value) = (Objects::LOG.address(), [id.get(); 40]);
            client.write_bytes(id, address, &value).await?;
            let read = client.read_vec(id, address, client.options()).await?;
            assert_eq!(read, value, "seed {seed}");
            Ok::<(), canopen_stack::client::Error<_>>(())
        });
        for result in results.unwrap() {
            assert!(result.is_ok() || loss > 0.0, "seed {seed}: {result:?}");
            *if result.is_ok() {
                &mut right
            } else {
                &mut failed
            } += 1;
        }
    }
    assert!(right > 300 && failed > 30, "{right} right, {failed} failed");
}

#[test]
fn a_backlog_answers_no_request_and_loses_no_node() {
    for seed in 0..SEEDS / 5 {
        let random = &mut Random(seed);
        let (bus, nodes) = network(random);
        let (id, node) = &nodes[0];
        let mut client = Client::new(bus.port());
        let pdo = client
            .read_pdo(*id, Direction::Transmit, PdoNumber::of::<1>())
            .unwrap()
            .unwrap();
        client.write(*id, HEARTBEAT_TIME_MS, 20).unwrap();
        client
            .manager_mut()
            .supervise(*id, Supervision::Heartbeat { timeout: ms(50) })
            .unwrap();
        client.nmt(Command::Start, *id).unwrap();
        client.sleep(ms(30)).unwrap();
        bus.set_faults(Faults::new(seed).duplicate(0.05).full_queue(0.2));
        let waiting = random.pick(&[1, 33, 500, 1025, 3000]);
        for count in 1..=waiting {
            node.borrow_mut().objects_mut().count = count;
            bus.run_for(ms(2));
        }
        let answer = match random.one_in(2) {
            true => client.request_pdo(&pdo).unwrap(),
            false => {
                let joined =
                    client.join(async |client| client.request_pdo(&pdo).await, async |_| ());
                joined.unwrap().0.unwrap()
            }
        };
        assert_eq!(answer.get(Objects::COUNT), Ok(waiting), "seed {seed}");
        while let Some(event) = client.next_event(ms(0)).unwrap() {
            assert!(!matches!(event, Event::Lost { .. }), "seed {seed}");
        }
    }
}

#[test]
fn every_node_ends_up_configured_and_started() {
    let mut faults = 0;
    for seed in 0..SEEDS {
        let random = &mut Random(seed);
        let (bus, nodes) = network(random);
        let period = 100u16.to_le_bytes();
        // The heartbeat comes first, so that a reboot whose boot-up message is lost ends it.
        let settings = [
            Setting::new(HEARTBEAT_TIME_MS.address(), &period),
            Setting::new(Objects::SETTING.address(), &[7]),
        ];
        let expect = |(id, _): &(NodeId, _)| {
            let heartbeat = Supervision::Heartbeat { timeout: ms(250) };
            ExpectedNode::new(*id)
                .with_settings(&settings)
                .with_supervision(heartbeat)
        };
        let expected: Vec<_> = nodes.iter().map(expect).collect();
        let mut network = Network::new(&expected)
            .with_reset(random.one_in(2))
            .with_retry(ms(100));
        let mut client = Client::new(bus.port().with_transmit_queue(random.pick(&[1, 10])));
        client.set_timeout(ms(100));
        let loss = random.pick(&[0.0, 0.02]);
        bus.set_faults(
            Faults::new(seed)
                .power_cycle(0.02)
                .full_queue(0.1)
                .lose(loss),
        );
        for span in [ms(500), ms(1500)] {
            let end = bus.now() + span;
            while bus.now() < end {
                client.run_network(&mut network, end - bus.now()).unwrap();
            }
            bus.clear_faults();
        }
        faults += bus.fault_count();
        for (id, node) in &nodes {
            let node = node.borrow();
            assert!(network.started().contains(*id), "seed {seed}, node {id}");
            assert_eq!(node.objects().setting, 7, "seed {seed}, node {id}");
            // NMT has no confirmation, so a start command that is lost goes unnoticed.
            assert!(
                node.state() == State::Operational || loss > 0.0,
                "seed {seed}, node {id}"
            );
        }
    }
    assert!(faults > 10 * SEEDS);
}
