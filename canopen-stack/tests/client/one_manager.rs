//! What joined procedures tell their managers happens in the one manager of the join.

use canopen_proto::{
    CobId, NodeId,
    nmt::{Command, State},
    pdo::PdoNumber,
    time::TimeOfDay,
};
use canopen_stack::{
    AsyncTransport, Instant,
    client::{AsyncClient, Client},
    manager::{CapacityError, Event, Manager, Supervision, SyncProducer, TimeProducer},
};

use crate::bus::*;

fn events(client: &mut Client<Bus>) -> Vec<String> {
    std::iter::from_fn(|| client.next_event(ms(0)).unwrap())
        .map(|event| event.to_string())
        .collect()
}

#[test]
fn a_node_that_a_procedure_supervises_is_lost_for_all() {
    let mut client = with_nodes(vec![]);
    client.transport_mut().at(10, "705#05");
    let heartbeat = Supervision::Heartbeat { timeout: ms(100) };
    let seen_by_other = client.join(
        async |client| client.manager_mut().supervise(NODE, heartbeat).unwrap(),
        async |client| {
            client.sleep(ms(50)).await.unwrap();
            let alive = client.manager().state(NODE);
            client.sleep(ms(450)).await.unwrap();
            let events = [(); 3].map(|()| client.manager_mut().poll_event());
            (alive, client.manager().state(NODE), events)
        },
    );
    let state = State::Operational;
    let expected = [
        Some(Event::Seen { node: NODE, state }),
        Some(Event::Lost { node: NODE }),
        None,
    ];
    assert_eq!(seen_by_other, Ok(((), (Some(state), None, expected))));
    assert_eq!(
        events(&mut client),
        ["node 5: seen, operational", "node 5: lost"]
    );
}

#[test]
fn every_frame_of_the_last_procedure_is_sent_in_order() {
    let mut client = with_nodes(vec![]);
    client.transport_mut().queue = Some(1);
    let last = async |client: &mut AsyncClient<canopen_stack::client::Lane<'_>>| {
        client.sleep(ms(5)).await.unwrap();
        for node in NodeId::all().take(3) {
            client.manager_mut().nmt(Command::Start, node).unwrap();
        }
    };
    client.join(async |_| (), last).unwrap();
    assert_eq!(
        client.transport().sent_frames(),
        ["000#0101", "000#0102", "000#0103"]
    );
}

#[test]
fn a_procedure_ends_what_the_host_had_begun() {
    let mut client = with_nodes(vec![]);
    let guarding = Supervision::Guarding {
        period: ms(10),
        factor: 3,
    };
    let (first, lent) = (PdoNumber::of::<1>(), CobId::from_raw(0x300));
    let manager = client.manager_mut();
    manager.set_sync(Some(SyncProducer::new(ms(10))));
    manager.supervise(NODE, guarding).unwrap();
    manager.listen_pdo(NODE, first, lent).unwrap();
    let result = client.join(
        async |client| {
            client.sleep(ms(15)).await.unwrap();
            let manager = client.manager_mut();
            manager.set_sync(None);
            manager.release(NODE);
            manager.listen_pdo(NODE, first, CobId::DISABLED)
        },
        async |client| client.sleep(ms(100)).await,
    );
    assert_eq!(result, Ok((Ok(()), Ok(()))));
    client.sleep(ms(100)).unwrap();
    assert_eq!(client.transport().times_of("080#"), [1, 11]);
    assert_eq!(client.transport().times_of("705#R1"), [1, 11]);
    assert_eq!(client.manager().pdo_sender(lent), None);
}

async fn begin_all<T: AsyncTransport>(client: &mut AsyncClient<T>) {
    let (now, id) = (client.now(), CobId::from_raw);
    let time = TimeProducer::new(ms(40), now, TimeOfDay::new(258, 3).unwrap());
    let manager = client.manager_mut();
    manager.set_sync(Some(
        SyncProducer::new(ms(20))
            .with_counter(2)
            .with_cob_id(id(0x81)),
    ));
    manager.set_time(Some(time.with_cob_id(id(0x101))));
    manager.set_heartbeat(NodeId::MAX, ms(30));
    manager
        .supervise(
            NODE,
            Supervision::Guarding {
                period: ms(25),
                factor: 2,
            },
        )
        .unwrap();
    manager.listen_emcy(NODE, id(0x301)).unwrap();
    manager
        .listen_pdo(NODE, PdoNumber::of::<300>(), id(0x2000_0302))
        .unwrap();
    manager.send(frame("12345678#R3")).unwrap();
}

#[test]
fn a_nested_procedure_has_the_effect_that_it_has_alone() {
    let outcome = |is_nested: bool| {
        let mut client = with_nodes(vec![]);
        for text in ["705#05", "301#0010010000000000", "00000302#01"] {
            client.transport_mut().at(5, text);
        }
        client.run(async |client| {
            if !is_nested {
                return begin_all(client).await;
            }
            let nested = client.join(
                async |client| {
                    client
                        .join(async |client| begin_all(client).await, async |_| ())
                        .await
                        .map(drop)
                },
                async |_| (),
            );
            assert_eq!(nested.await, Ok((Ok(()), ())));
        });
        client.sleep(ms(99)).unwrap();
        let mut sent: Vec<(Instant, String)> = (client.transport().sent.iter())
            .map(|(at, frame)| (*at, frame.to_string()))
            .collect();
        sent.sort();
        (sent, events(&mut client))
    };
    let (sent, events) = outcome(false);
    assert_eq!((sent.len(), events.len()), (17, 4), "{sent:?} {events:?}");
    assert_eq!(outcome(true), (sent, events));
}

#[test]
fn procedures_that_together_ask_too_much_fail_the_join() {
    let mut client = Client::with_manager(Bus::default(), Manager::<1, 4, 4, 0>::new());
    let heartbeat = Supervision::Heartbeat { timeout: ms(100) };
    let result = client.join(
        async |client| client.manager_mut().supervise(NODE, heartbeat),
        async |client| client.manager_mut().supervise(NodeId::MAX, heartbeat),
    );
    assert_eq!(result, Err(CapacityError::Nodes.into()));
}

#[test]
fn a_lane_is_a_transport_too() {
    let mut client = script(&["123#01 > 124#02"]);
    let result = client.join(
        async |client| {
            let lane = client.transport_mut();
            assert_eq!(lane.send(&frame("123#01")).await, Ok(true));
            lane.receive(Instant::from_millis(5)).await
        },
        async |client| client.sleep(ms(10)).await,
    );
    assert_eq!(result, Ok((Ok(Some(frame("124#02"))), Ok(()))));
}

#[cfg(feature = "alloc")]
mod crowd {
    use super::*;
    use crate::{nodes::*, settings::setting};

    #[test]
    fn waiting_behind_other_procedures_is_no_timeout() {
        let mut client = with_nodes((1..=127).map(thermostat).collect());
        // A round of requests takes 127 ms.
        client.transport_mut().queue = Some(10);
        client.set_timeout(ms(50));
        let settings = [
            setting(0x2001, 0, &[25]),
            setting(0x100D, 0, &[2]),
            setting(0x100C, 0, &[0, 1]),
        ];
        let apply = client.join_all(NodeId::all(), async |client, node| {
            client.apply(node, &settings, |_, _| {}).await
        });
        assert_eq!(apply.unwrap(), [Ok(0); 127]);
    }

    #[test]
    fn a_stuck_queue_fails_all_procedures_in_one_timeout() {
        let mut client = with_nodes(vec![]);
        client.transport_mut().full = 0..u64::MAX;
        let reads = client.join_all(NodeId::all().take(20), async |client, node| {
            client
                .read(node, Thermostat::SETPOINT)
                .await
                .unwrap_err()
                .to_string()
        });
        assert!(
            reads
                .unwrap()
                .iter()
                .all(|it| it.ends_with("the transmit queue stayed full"))
        );
        assert_eq!(client.transport().millis(), 501);
    }
}
