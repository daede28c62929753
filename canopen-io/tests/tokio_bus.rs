//! The slcan and simulated buses under tokio.
#![cfg(feature = "tokio")]

mod common;

use canopen_io::bus::{AsyncBus, Bus, BusErrorKind};
use canopen_stack::AsyncTransport;
use common::{
    Echo, Ticker, frame, ms,
    peer::{PATIENCE, Served, greet, read_text, tcp_peer},
};

#[tokio::test]
async fn a_spawned_task_talks_until_the_server_ends() {
    let server = Served::new(vec![Echo::new(1)]);
    let task = tokio::spawn(async move {
        let mut bus = AsyncBus::open(&server.name()).await.unwrap();
        let deadline = bus.now() + ms(20);
        assert_eq!(bus.receive(deadline).await, Ok(None));
        assert!(bus.now() >= deadline);
        assert_eq!(bus.send(&frame("601#01")).await, Ok(true));
        assert_eq!(
            bus.receive(deadline + PATIENCE).await,
            Ok(Some(frame("581#01")))
        );
        drop(server);
        bus.receive(deadline + PATIENCE).await.unwrap_err()
    });
    assert_eq!(task.await.unwrap().kind(), BusErrorKind::Closed);
}

#[tokio::test]
async fn a_dropped_receive_loses_no_frame() {
    let mut bus = AsyncBus::new(Bus::simulate([Ticker::new(0x181, ms(1))]).unwrap()).unwrap();
    let (deadline, mut counts) = (bus.now() + PATIENCE, Vec::new());
    while counts.len() < 100 {
        tokio::select! {
            frame = bus.receive(deadline) => counts.push(frame.unwrap().unwrap().word()),
            () = tokio::task::yield_now() => {}
        }
    }
    assert_eq!(counts, (0..100).collect::<Vec<_>>());
}

#[tokio::test]
async fn closing_hands_on_what_was_accepted() {
    let (address, peer) = tcp_peer(|mut stream| {
        greet(&mut stream);
        read_text(&mut stream, "t00020100\r");
    });
    let mut bus = AsyncBus::open(&address).await.unwrap();
    assert_eq!(bus.send(&frame("000#0100")).await, Ok(true));
    assert_eq!(bus.close().await, Ok(()));
    peer.join().unwrap();
}

#[tokio::test]
async fn a_client_can_be_spawned() {
    let bus = AsyncBus::new(Bus::simulate([Echo::new(1)]).unwrap()).unwrap();
    let task = tokio::spawn(async move {
        let mut client = canopen_stack::client::AsyncClient::new(bus);
        client
            .exchange(frame("601#2A"), PATIENCE, |reply| Some(*reply))
            .await
    });
    assert_eq!(task.await.unwrap().unwrap(), Some(frame("581#2A")));
}

#[tokio::test]
async fn a_bus_that_is_opened_later_goes_on_with_the_same_clock() {
    let open = || {
        AsyncBus::new(Bus::simulate(Vec::<canopen_stack::manager::SyncProducer>::new()).unwrap())
            .unwrap()
    };
    let mut first = open();
    let later = first.now() + std::time::Duration::from_millis(200);
    assert_eq!(first.receive(later).await.unwrap(), None);
    assert!(open().now() >= later);
}
