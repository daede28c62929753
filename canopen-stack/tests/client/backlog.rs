//! Frames that waited in the driver while the caller was away.

use canopen_proto::{
    CobId,
    pdo::{Direction, Mapping, PdoNumber},
};
use canopen_stack::{
    AsyncTransport, Endpoint, Instant,
    client::{AsyncClient, Client},
    manager::{Event, RemotePdo, Supervision, SyncProducer},
};

use crate::{bus::*, nodes::*};

fn with_backlog(mut client: Client<Bus>, frames: &[(usize, &str)]) -> Client<Bus> {
    for &(count, text) in frames {
        (0..count).for_each(|_| client.transport_mut().at(1, text));
    }
    client.transport_mut().now = Instant::from_millis(20_000);
    client
}

#[test]
fn polling_without_a_timeout_gives_every_waiting_event() {
    for foreign in [0, 500] {
        let mut client = with_backlog(script(&[]), &[(foreign, "123#"), (100, "185#01")]);
        let events = std::iter::from_fn(|| client.next_event(ms(0)).unwrap());
        assert_eq!(events.count(), 100);
    }
}

#[test]
fn a_frame_behind_a_backlog_is_found_after_the_deadline() {
    let mut client = with_backlog(script(&[]), &[(500, "123#"), (1, "124#")]);
    let found = client.wait_for(ms(0), |it| (*it == frame("124#")).then_some(()));
    assert_eq!(found, Ok(Some(())));
}

async fn request<T: AsyncTransport>(client: &mut AsyncClient<T>) -> String {
    let mut pdo = RemotePdo::new(
        NODE,
        Direction::Transmit,
        PdoNumber::of::<1>(),
        CobId::from_raw(0x185),
    );
    pdo.set_mapping(&[Mapping::from_raw(0x2001_0008)]).unwrap();
    client.request_pdo(&pdo).await.unwrap().frame().to_string()
}

#[test]
fn nothing_that_came_before_a_request_answers_it() {
    let client = || with_backlog(script(&["185#R1 > 185#02"]), &[(2000, "185#01")]);
    assert_eq!(client().run(async |client| request(client).await), "185#02");
    let joined = client().join(async |client| request(client).await, async |_| ());
    assert_eq!(joined.unwrap().0, "185#02");
}

#[test]
fn a_heartbeat_that_waited_counts_although_there_is_a_frame_to_send() {
    let mut client = with_nodes(vec![]);
    let timeout = ms(300);
    client
        .manager_mut()
        .supervise(NODE, Supervision::Heartbeat { timeout })
        .unwrap();
    client
        .manager_mut()
        .handle_frame(Instant::ZERO, &frame("705#05"));
    let mut client = with_backlog(client, &[(100, "123#"), (1, "705#05")]);
    client.manager_mut().send(frame("205#01")).unwrap();
    client.send(frame("205#02")).unwrap();
    let events: Vec<_> = std::iter::from_fn(|| client.next_event(ms(0)).unwrap()).collect();
    assert!(matches!(events[..], [Event::Seen { .. }]), "{events:?}");
}

#[test]
fn a_background_frame_that_found_no_room_ends_with_its_reason() {
    let mut client = with_nodes(vec![]);
    client.transport_mut().full = 0..50;
    let guarding = Supervision::Guarding {
        period: ms(10),
        factor: 3,
    };
    client.manager_mut().supervise(NODE, guarding).unwrap();
    client
        .manager_mut()
        .set_sync(Some(SyncProducer::new(ms(10))));
    client.sleep(ms(20)).unwrap();
    client.manager_mut().set_sync(None);
    client.manager_mut().release(NODE);
    client.sleep(ms(100)).unwrap();
    assert_eq!(client.transport().sent, []);
}

#[test]
fn a_sync_that_fills_the_bus_leaves_a_transfer_its_turn() {
    let mut client = with_nodes(vec![thermostat(5)]);
    client.transport_mut().queue = Some(1);
    client
        .manager_mut()
        .set_sync(Some(SyncProducer::new(ms(1) / 2)));
    assert_eq!(client.read(NODE, Thermostat::SETPOINT), Ok(21));
}
