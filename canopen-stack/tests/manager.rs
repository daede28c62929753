//! The manager's state machines, driven by hand.

use std::time::Duration;

use canopen_od::Key;
use canopen_proto::{
    Address, CobId, Frame, NodeId,
    nmt::{Command, Target},
    pdo::{Direction, Mapping, PdoNumber},
    time::TimeOfDay,
};
use canopen_stack::{Endpoint, Instant, manager::*};

const NODE: NodeId = NodeId::of::<5>();
const FIRST: PdoNumber = PdoNumber::of::<1>();
const NONE: [&str; 0] = [];

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn frame(text: &str) -> Frame {
    text.parse().unwrap()
}

fn sent(endpoint: &mut impl Endpoint, millis: u64) -> Vec<String> {
    std::iter::from_fn(|| endpoint.poll_transmit(Instant::from_millis(millis)))
        .map(|frame| frame.to_string())
        .collect()
}

/// The events after these frames arrive.
fn hear(manager: &mut Manager, millis: u64, frames: &[&str]) -> Vec<String> {
    for text in frames {
        manager.handle_frame(Instant::from_millis(millis), &frame(text));
    }
    sent(manager, millis);
    std::iter::from_fn(|| manager.poll_event())
        .map(|event| event.to_string())
        .collect()
}

#[test]
fn a_node_is_never_seen_then_seen_lost_and_rebooted() {
    let mut manager = Manager::new();
    manager
        .supervise(NODE, Supervision::Heartbeat { timeout: ms(100) })
        .unwrap();
    assert_eq!(
        hear(&mut manager, 1000, &["705#R", "705#R1", "706#05"]),
        NONE
    );
    assert_eq!(manager.deadline(), None);
    assert_eq!(
        hear(&mut manager, 1000, &["705#FF"]),
        ["node 5: seen, pre-operational"]
    );
    assert_eq!(
        hear(&mut manager, 1050, &["705#05", "705#05"]),
        ["node 5: now operational"]
    );
    assert_eq!(hear(&mut manager, 1149, &[]), NONE);
    assert_eq!(hear(&mut manager, 1150, &[]), ["node 5: lost"]);
    assert_eq!(hear(&mut manager, 5000, &[]), NONE);
    assert_eq!(
        hear(&mut manager, 5000, &["705#00", "705#7F", "706#00"]),
        ["node 5: rebooted", "node 6: rebooted"]
    );
    manager.release(NODE);
    assert_eq!(hear(&mut manager, 9000, &[]), NONE);
}

#[test]
fn guarding_needs_an_alternating_toggle() {
    let mut manager = Manager::new();
    manager
        .supervise(
            NodeId::MIN,
            Supervision::Guarding {
                period: ms(250),
                factor: 2,
            },
        )
        .unwrap();
    assert_eq!(sent(&mut manager, 0), ["701#R1"]);
    assert_eq!(
        hear(&mut manager, 1, &["701#7F00000000000000"]),
        ["node 1: seen, pre-operational"]
    );
    assert_eq!(sent(&mut manager, 250), ["701#R1"]);
    assert_eq!(
        hear(&mut manager, 251, &["701#85"]),
        ["node 1: now operational"]
    );
    // A manager that stalled asks once, and blames nobody.
    assert_eq!(sent(&mut manager, 5000), ["701#R1"]);
    assert_eq!(hear(&mut manager, 5001, &["701#85"]), NONE);
    assert_eq!(hear(&mut manager, 5499, &["701#85"]), NONE);
    assert_eq!(hear(&mut manager, 5500, &[]), ["node 1: lost"]);
    assert_eq!(
        hear(&mut manager, 5501, &["701#05"]),
        ["node 1: seen, operational"]
    );
}

#[test]
fn each_of_127_nodes_is_lost_at_its_own_time_beyond_32_bits() {
    let mut supervisor: Supervisor = Supervisor::new();
    let start = Instant::from_micros(u64::from(u32::MAX) - 50_000);
    let timeout = |node: NodeId| ms(u64::from(node.get()) * 37 % 127 + 1);
    for node in NodeId::all() {
        supervisor
            .supervise(
                node,
                Supervision::Heartbeat {
                    timeout: timeout(node),
                },
            )
            .unwrap();
        supervisor.handle_frame(start, &frame(&format!("7{:02X}#05", node.get())));
    }
    let mut lost = NodeSet::EMPTY;
    while let Some(now) = supervisor.deadline() {
        let node = supervisor.poll_lost(now).unwrap();
        assert_eq!(
            (now - start, timeout(node)),
            (ms(lost.len() as u64 + 1), now - start)
        );
        lost.insert(node);
    }
    assert_eq!(lost, NodeSet::ALL);
}

#[test]
fn floods_push_out_nothing_more_important_and_are_reported() {
    let mut manager = Manager::new();
    manager
        .supervise(NODE, Supervision::Heartbeat { timeout: ms(100) })
        .unwrap();
    hear(&mut manager, 0, &["705#05"]);
    let flood = [
        ["186#01"; 1000],
        ["086#0010010000000000"; 1000],
        ["186#02"; 1000],
    ]
    .concat();
    let events = hear(&mut manager, 100, &flood);
    assert_eq!(
        events[128..130],
        [
            "node 5: lost",
            "dropped 0 node events, 872 emergencies and 1872 data frames"
        ]
    );
    assert_eq!(events[130..], ["node 6: TPDO 1, 186#02"; 128]);
    assert_eq!(
        hear(&mut manager, 100, &["705#00"; 257])[256],
        "dropped 1 node events, 0 emergencies and 0 data frames"
    );
}

#[test]
fn emergencies_and_odd_frames() {
    let mut manager = Manager::new();
    assert!(hear(&mut manager, 0, &["085#0010010000000000"])[0].contains("1000h"));
    assert!(manager.nodes_in_error().contains(NODE));
    let events = hear(
        &mut manager,
        0,
        &["083#", "100#0000000001000000", "085#0000000000000000"],
    );
    assert!(
        events[1].starts_with("083#: too short") && events[2].starts_with("time 1984-01-02"),
        "{events:?}"
    );
    assert!(manager.nodes_in_error().is_empty());

    manager.listen_emcy(NODE, CobId::from_raw(0x186)).unwrap();
    hear(&mut manager, 0, &["186#0010010000000000"]);
    assert!(manager.nodes_in_error().contains(NODE));
    hear(&mut manager, 0, &["705#00"]);
    assert!(manager.nodes_in_error().is_empty());
}

#[test]
fn a_configured_identifier_wins_until_it_is_given_back() {
    let mut manager: Manager<1, 4, 2, 0> = Manager::new();
    let id = CobId::from_raw;
    let other = NodeId::of::<6>();
    manager.listen_pdo(NODE, FIRST, id(0x300)).unwrap();
    manager.listen_pdo(NODE, FIRST, id(0x4000_0186)).unwrap();
    manager
        .listen_pdo(other, PdoNumber::of::<9>(), id(0x0A0))
        .unwrap();
    assert_eq!(
        manager.listen_pdo(other, PdoNumber::of::<8>(), id(0x0A1)),
        Err(CapacityError::CobIds)
    );
    assert_eq!(
        [0x186, 0x300].map(|raw| manager.pdo_sender(id(raw))),
        [Some((NODE, FIRST)), None]
    );
    manager.listen_pdo(other, FIRST, id(0x186)).unwrap();
    assert_eq!(manager.pdo_sender(id(0x186)), Some((other, FIRST)));
    assert_eq!(
        manager.pdo_sender(id(0x0A0)),
        Some((other, PdoNumber::of::<9>()))
    );

    let heartbeat = Supervision::Heartbeat { timeout: ms(1) };
    assert_eq!(
        [NODE, NODE, other].map(|node| manager.supervise(node, heartbeat).is_ok()),
        [true, true, false]
    );
    assert_eq!(manager.sdo(NODE).err(), Some(CapacityError::Transfers));
}

#[test]
fn producers_keep_their_phase_and_do_not_burst() {
    let mut sync = SyncProducer::new(ms(10)).with_counter(2);
    assert_eq!(
        [3, 12, 14, 23, 1000, 1009].map(|at| sent(&mut sync, at).concat()),
        ["080#01", "", "080#02", "080#01", "080#02", ""]
    );

    let mut manager: Manager = Manager::new();
    let before_midnight = TimeOfDay::new(0, 86_399_999).unwrap();
    manager.set_time(Some(TimeProducer::new(
        ms(1000),
        Instant::ZERO,
        before_midnight,
    )));
    manager.set_heartbeat(NodeId::MAX, ms(500));
    manager.nmt(Command::Start, Target::All).unwrap();
    assert_eq!(
        sent(&mut manager, 0),
        ["77F#05", "100#FF5B26050000", "000#0100"]
    );
    assert_eq!(manager.deadline(), Some(Instant::from_millis(500)));
    assert_eq!(sent(&mut manager, 65_537), ["77F#05", "100#000001000100"]);
}

#[test]
fn transfers_and_lss_run_side_by_side() {
    let mut manager: Manager = Manager::new();
    let (now, other, address) = (Instant::ZERO, NodeId::of::<6>(), Address::new(0x2000, 0));
    manager
        .sdo(NODE)
        .unwrap()
        .start_read(now, address, SdoOptions::new())
        .unwrap();
    assert_eq!(
        manager
            .sdo(NODE)
            .unwrap()
            .start_read(now, address, SdoOptions::new())
            .unwrap_err()
            .fault,
        SdoFault::Busy
    );
    let sdo = manager.sdo(other).unwrap();
    sdo.start_write(now, address, 1, SdoOptions::new()).unwrap();
    assert!(sdo.supply(|_, buffer| {
        buffer.fill(7);
        Ok(())
    }));
    manager
        .lss()
        .start(LssCommand::InquireNodeId, LssTiming::new())
        .unwrap();
    assert_eq!(
        sent(&mut manager, 0),
        [
            "7E5#5E00000000000000",
            "605#4000200000000000",
            "606#2F00200007000000"
        ]
    );
    hear(
        &mut manager,
        1,
        &["586#6000200000000000", "7E4#5E05000000000000"],
    );
    assert_eq!(manager.sdo(other).unwrap().poll_result(), Some(Ok(1)));
    assert_eq!(sent(&mut manager, 500), ["605#8000200000000405"]);
    assert_eq!(
        manager
            .sdo(NODE)
            .unwrap()
            .poll_result()
            .unwrap()
            .unwrap_err()
            .fault,
        SdoFault::Timeout
    );
    assert_eq!(
        manager.lss().poll_result(),
        Some(Ok(LssAnswer::NodeId(Some(NODE))))
    );
    assert_eq!(manager.deadline(), None);
}

#[test]
fn block_segments_that_were_not_drained_are_asked_for_again() {
    let mut sdo = SdoClient::new(NODE);
    let now = Instant::ZERO;
    sdo.start_read(
        now,
        Address::new(0x2000, 0),
        SdoOptions::new().with_block_size(2),
    )
    .unwrap();
    assert_eq!(sent(&mut sdo, 0), ["605#A400200002000000"]);
    sdo.handle_frame(now, &frame("585#C000200000000000"));
    assert_eq!(sent(&mut sdo, 0), ["605#A300000000000000"]);
    sdo.handle_frame(now, &frame("585#0141424344454647"));
    sdo.handle_frame(now, &frame("585#0248494A4B4C4D4E"));
    let mut value = Vec::new();
    sdo.drain(|bytes, _| {
        value.extend_from_slice(bytes);
        Ok(())
    });
    assert_eq!(value, b"ABCDEFG");
    assert_eq!(sent(&mut sdo, 0), ["605#A201020000000000"]);
}

fn pdo(direction: Direction, cob_id: u32, mapping: &[u32]) -> RemotePdo {
    let mut pdo = RemotePdo::new(NODE, direction, FIRST, CobId::from_raw(cob_id));
    pdo.set_mapping(
        &mapping
            .iter()
            .map(|&raw| Mapping::from_raw(raw))
            .collect::<Vec<_>>(),
    )
    .unwrap();
    pdo
}

#[test]
fn values_lie_bit_by_bit() {
    let pdo = pdo(
        Direction::Transmit,
        0x185,
        &[0x2000_0004, 0x2001_0008, 0x2002_0004],
    );
    let (a, b, c) = (
        Key::<u8>::new(0x2000, 0),
        Key::<i8>::new(0x2001, 0),
        Key::<i8>::new(0x2002, 0),
    );
    let values = pdo.decode(&frame("185#E3FF")).unwrap();
    assert_eq!(
        (values.get(a), values.get(b), values.get(c)),
        (Ok(3), Ok(-2), Ok(-1))
    );
    let mut built = pdo.values();
    built
        .set(a, 15)
        .unwrap()
        .set(a, 3)
        .unwrap()
        .set(b, -2)
        .unwrap()
        .set(c, -1)
        .unwrap();
    assert!(built.set(a, 16).is_err() && built.set(c, 8).is_err());
    assert_eq!(built.frame(), frame("185#E3FF"));
}

#[test]
fn gaps_and_padding_are_skipped_and_a_short_frame_is_an_error() {
    let pdo = pdo(Direction::Receive, 0x205, &[0x0005_0008, 0x6040_0010]);
    let values = pdo.decode(&frame("205#AA0F00FFFF")).unwrap();
    assert_eq!(
        values.iter().collect::<Vec<_>>(),
        [(Mapping::from_raw(0x6040_0010), 0xF)]
    );
    assert_eq!(
        values
            .get(Key::<u8>::new(0x2000, 1))
            .unwrap_err()
            .to_string(),
        "node 5, RPDO 1: 2000h:01 is not mapped"
    );
    assert_eq!(
        pdo.decode(&frame("205#AA0F")).unwrap_err().to_string(),
        "node 5, RPDO 1: the frame has 2 of 3 bytes"
    );
    assert!(pdo.decode(&frame("206#AA0F00")).is_err());
}

#[test]
fn timers_run_while_the_driver_is_busy() {
    let mut manager: Manager = Manager::new();
    manager
        .supervise(NODE, Supervision::Heartbeat { timeout: ms(100) })
        .unwrap();
    hear(&mut manager, 0, &["705#05"]);
    let sdo = manager.sdo(NODE).unwrap();
    sdo.start_read(Instant::ZERO, Address::new(0x2000, 0), SdoOptions::new())
        .unwrap();
    manager.handle_timeout(Instant::from_millis(500));
    assert_eq!(manager.poll_event(), Some(Event::Lost { node: NODE }));
    let result = manager.sdo(NODE).unwrap().poll_result().unwrap();
    assert_eq!(result.unwrap_err().fault, SdoFault::Congested);
    assert_eq!(sent(&mut manager, 500), NONE);
}

#[test]
fn a_boot_up_is_a_reboot_only_if_the_node_was_heard_before() {
    for (before, event) in [
        ("605#4000100000000000", "node 5: booted"),
        ("705#R", "node 5: booted"),
        ("706#00", "node 5: booted"),
        ("705#00", "node 5: rebooted"),
        ("585#4300100000000000", "node 5: rebooted"),
        ("085#0010010000000000", "node 5: rebooted"),
        ("185#01", "node 5: rebooted"),
    ] {
        let mut manager = Manager::new();
        hear(&mut manager, 0, &[before]);
        assert_eq!(hear(&mut manager, 1, &["705#00"]), [event], "{before}");
    }
}
