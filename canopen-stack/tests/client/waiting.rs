//! What goes on while a caller waits: duties, back-pressure, scans and dropped futures.

use canopen_od::standard;
use canopen_proto::{
    NodeId,
    nmt::{Command, State},
};
use canopen_stack::{
    Instant,
    client::{AsyncClient, Error},
    manager::{Event, NodeSet, SdoOptions, Supervision, SyncProducer},
};

use crate::{bus::*, nodes::*, sdo::read};

#[test]
fn duties_go_on_during_a_slow_reply() {
    let mut client = with_nodes(vec![]);
    let (guarded, beating) = (NodeId::of::<6>(), NodeId::of::<7>());
    let manager = client.manager_mut();
    manager.set_sync(Some(SyncProducer::new(ms(100))));
    manager
        .supervise(
            guarded,
            Supervision::Guarding {
                period: ms(150),
                factor: 3,
            },
        )
        .unwrap();
    manager
        .supervise(beating, Supervision::Heartbeat { timeout: ms(100) })
        .unwrap();
    for (at, text) in [
        (10, "707#05"),
        (20, "187#01"),
        (30, "087#0010010000000000"),
        (350, "585#4F0020002A000000"),
    ] {
        client.transport_mut().at(at, text);
    }
    assert_eq!(read(&mut client, SdoOptions::new()).unwrap(), [42]);
    assert_eq!(client.transport().times_of("080#"), [1, 101, 201, 301]);
    assert_eq!(client.transport().times_of("706#R1"), [1, 151, 301]);
    let events: Vec<_> = std::iter::from_fn(|| client.next_event(ms(0)).unwrap()).collect();
    assert!(
        matches!(
            events[..],
            [
                Event::Seen { .. },
                Event::Emergency { .. },
                Event::Lost { .. },
                Event::Pdo(_)
            ]
        ),
        "{events:?}"
    );
}

#[test]
fn heartbeats_that_waited_in_the_driver_are_not_late() {
    let mut client = script(&[]);
    client
        .manager_mut()
        .supervise(NODE, Supervision::Heartbeat { timeout: ms(100) })
        .unwrap();
    client.transport_mut().at(1, "705#05");
    assert_eq!(
        client.next_event(ms(10)),
        Ok(Some(Event::Seen {
            node: NODE,
            state: State::Operational
        }))
    );
    for text in ["123#", "123#", "705#05"] {
        client.transport_mut().at(950, text);
    }
    client.transport_mut().now = Instant::from_millis(1000);
    assert_eq!(client.next_event(ms(50)), Ok(None));
    assert_eq!(
        client.next_event(ms(500)),
        Ok(Some(Event::Lost { node: NODE }))
    );
    assert_eq!(client.transport().millis(), 1100);
}

#[test]
fn a_scan_takes_one_timeout_through_a_short_queue() {
    let mut client = with_nodes(vec![thermostat(1), thermostat(64), thermostat(127)]);
    client.transport_mut().queue = Some(10);
    let found = client.scan(NodeSet::ALL).unwrap();
    assert_eq!(
        found.iter().map(NodeId::get).collect::<Vec<_>>(),
        [1, 64, 127]
    );
    let expected: Vec<_> = (0x601..=0x67F)
        .map(|id| format!("{id:X}#4000100000000000"))
        .collect();
    assert_eq!(client.transport().sent_frames(), expected);
    assert!(client.transport().millis() < 127 + 500);

    let info = client.node_info(NodeId::MAX).unwrap();
    assert_eq!(
        (info.device_type, info.vendor, info.serial),
        (Some(0x191), Some(0x1234), Some(9))
    );
    assert_eq!(info.name.unwrap().to_string(), "thermostat");
}

#[test]
fn a_scan_counts_a_refusal_and_closes_what_it_opened() {
    let mut client = script(&[
        "601#4000100000000000 > 581#8000100000000206",
        "602#4000100000000000 > 582#4100100004000000",
        "602#8000100000000008",
    ]);
    let nodes = NodeId::all().take(2).collect();
    assert_eq!(client.scan(nodes), Ok(nodes));
}

#[test]
fn blocks_pass_a_short_queue_in_order() {
    let mut client = with_nodes(vec![thermostat(5)]);
    client.transport_mut().queue = Some(10);
    let block = SdoOptions::new().with_block(true).with_timeout(ms(20));
    for seed in [1, 2] {
        client
            .write_bytes_with(NODE, OBJECT, &pattern(2000, seed), block)
            .unwrap();
        assert_eq!(read(&mut client, block).unwrap(), pattern(2000, seed));
    }
    // Each round: 286 segments with their opening and end, then 2 + 3 + 1 frames to read.
    assert_eq!(client.transport().sent.len(), 2 * (288 + 6));
}

#[test]
fn what_timed_out_in_a_full_queue_is_never_sent() {
    let mut client = script(&["000#0205"]);
    client.transport_mut().full = 0..1200;
    let error = client.write_bytes(NODE, OBJECT, &[1]).unwrap_err();
    assert_eq!(
        error.to_string(),
        "node 5, 2000h:00: the transmit queue stayed full"
    );
    assert_eq!(client.transport().millis(), 500);
    assert_eq!(
        client.nmt(Command::Start, NODE),
        Err(Error::Congested(frame("000#0105")))
    );
    client.nmt(Command::Stop, NODE).unwrap();
    assert_eq!(client.transport().times_of("000#0205"), [1200]);
}

#[test]
fn an_abort_waits_for_room() {
    let mut client = script(&["605#4000200000000000", "605#8000200000000405"]);
    client.transport_mut().full = 1..503;
    assert!(
        read(&mut client, SdoOptions::new())
            .unwrap_err()
            .is_timeout()
    );
    assert_eq!(client.transport().times_of("605#8000200000000405"), [503]);
}

#[test]
fn a_reset_waits_for_the_boot_up() {
    let mut client = script(&["000#8105 > 706#00 705#00", "000#8205 > 705#7F"]);
    assert_eq!(client.reset(NODE, ms(100)), Ok(()));
    assert_eq!(
        client.reset_communication(NODE, ms(100)),
        Err(Error::NoBootUp(NODE))
    );
}

#[test]
fn a_stopped_node_times_out_and_a_dead_bus_is_an_error() {
    let mut client = with_nodes(vec![thermostat(5)]);
    client.nmt(Command::Stop, NODE).unwrap();
    assert!(
        client
            .read(NODE, standard::VENDOR_ID)
            .unwrap_err()
            .is_timeout()
    );
    client.transport_mut().down = true;
    assert_eq!(
        client.nmt(Command::Start, NODE),
        Err(Error::Transport("bus-off"))
    );
    client.transport_mut().down = false;
    client.nmt(Command::Start, NODE).unwrap();
    let celsius: f32 = client.read(NODE, Thermostat::TEMPERATURE).unwrap();
    assert_eq!(celsius, 19.5);
}

#[test]
fn a_future_dropped_at_any_point_is_aborted_and_the_client_works() {
    for options in [SdoOptions::new(), SdoOptions::new().with_block(true)] {
        let mut aborted = 0;
        for polls in 1..20 {
            let mut client =
                AsyncClient::new(Yielding(with_nodes(vec![thermostat(5)]).into_transport()));
            let finished = poll_up_to(
                polls,
                client.write_bytes_with(NODE, OBJECT, &[7; 50], options),
            )
            .is_some();
            let left_open = !finished && !client.transport().0.sent.is_empty();
            assert_eq!(finish(client.read(NODE, Thermostat::SETPOINT)), Ok(21));
            let aborts = client.transport().0.times_of("605#8000200000000008").len();
            assert_eq!(aborts, usize::from(left_open));
            aborted += aborts;
        }
        assert!(aborted > 5);
    }
}

#[test]
fn a_guarded_node_is_lost_when_nothing_can_be_sent() {
    let mut client = with_nodes(vec![thermostat(5)]);
    let guarding = Supervision::Guarding {
        period: ms(100),
        factor: 3,
    };
    client.manager_mut().supervise(NODE, guarding).unwrap();
    client
        .manager_mut()
        .set_sync(Some(SyncProducer::new(ms(10))));
    client.transport_mut().full = 50..1000;
    assert!(matches!(
        client.next_event(ms(10)),
        Ok(Some(Event::Seen { .. }))
    ));
    assert_eq!(
        client.next_event(ms(900)),
        Ok(Some(Event::Lost { node: NODE }))
    );
    assert_eq!(client.transport().millis(), 401);
    assert!(matches!(
        client.next_event(ms(900)),
        Ok(Some(Event::Seen { .. }))
    ));
    assert_eq!(client.transport().times_of("705#R1"), [1, 1000]);
}
