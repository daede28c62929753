//! The device crates' clients on a shared network, in tasks and in threads.

use std::{
    pin::Pin,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
        mpsc,
    },
    task::{Context, Wake, Waker},
};

use canopen_network::{
    Client, Network, NetworkOptions, Node, NodeId, Subscription, block_on,
    fenacom::{AsyncEncoder, Encoder},
    io::bus::Bus,
    od::standard::VENDOR_ID,
    pm3133::{self, AsyncMeter, Measurand, Meter, Transmission},
    profile::{Profiles, Simulation},
    stack::manager::{Event, SyncProducer},
};

use crate::rig::*;

const METER: NodeId = NodeId::of::<1>();
const ENCODER: NodeId = NodeId::of::<3>();

fn simulated() -> Network {
    let simulate = || {
        let profiles = Profiles::builtin();
        let device = |(name, id)| {
            profiles
                .named(name)
                .unwrap()
                .simulate(Simulation::new(id))
                .unwrap()
        };
        Bus::simulate([("pm3133", METER), ("fenacom", ENCODER)].map(device))
    };
    block_on(
        NetworkOptions::new()
            .with_timeout(ms(20_000))
            .open_with(simulate),
    )
    .unwrap()
}

#[test]
fn threads_share_the_devices() {
    fn shared<T: Clone + Send + Sync>() {}
    fn sent<T: Send>() {}
    shared::<(Network, Node)>();
    sent::<(Client, Subscription<u8>)>();
    let network = simulated();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                let mut client = network.blocking_client();
                let mut meter = Meter::identify(&mut client, METER).unwrap();
                assert_eq!(meter.read_all().unwrap().model(), pm3133::Model::Pm3133);
                assert_eq!(
                    Encoder::identify(&mut client, ENCODER)
                        .unwrap()
                        .position_value(),
                    Ok(0)
                );
            });
        }
    });
    block_on(network.close()).unwrap();
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn tasks_stream_from_a_meter_and_preset_an_encoder() {
    let network = simulated();
    let (mut for_meter, mut for_encoder) = (network.client(), network.client());
    let metering = tokio::spawn(async move {
        let mut meter = AsyncMeter::identify(&mut for_meter, METER).await.unwrap();
        let first: Measurand = meter
            .read_all()
            .await
            .unwrap()
            .iter()
            .next()
            .unwrap()
            .measurand;
        let mut snapshot = meter
            .stream(&[first], Transmission::Cyclic(ms(5)), &[])
            .await
            .unwrap();
        while !matches!(
            meter
                .next_event(&mut snapshot, ms(20_000))
                .await
                .unwrap()
                .unwrap(),
            Event::Pdo(_)
        ) {}
        meter.request(&mut snapshot).await.unwrap();
    });
    let mut encoder = AsyncEncoder::identify(&mut for_encoder, ENCODER)
        .await
        .unwrap();
    encoder.set_preset(1000).await.unwrap();
    assert_eq!(encoder.position_value().await, Ok(1000));
    metering.await.unwrap();
}

#[test]
fn what_a_client_tells_its_manager_outlasts_it() {
    run(NetworkOptions::new(), &[], async |rig, _| {
        let device = rig
            .bus
            .attach(pm3133::Emulation::new(METER, pm3133::Pm3133::default()));
        let (mut client, mut other, mut events) = (
            rig.network.client(),
            rig.network.client(),
            rig.network.events(),
        );
        AsyncMeter::identify(&mut client, METER)
            .await
            .unwrap()
            .guard(ms(10), 3)
            .await
            .unwrap();
        client
            .manager_mut()
            .set_sync(Some(SyncProducer::new(ms(10))));
        drop(client);
        assert_eq!(rig.network.ticks().next().await.unwrap().value, 1);
        until(&mut events, "node 1: seen, pre-operational").await;
        device.power_off();
        while other.next_event(ms(1000)).await.unwrap().unwrap() != (Event::Lost { node: METER }) {}
        until(&mut events, "node 1: lost").await;
    });
}

#[test]
fn a_client_that_was_away_misses_neither_a_loss_nor_a_boot_up() {
    run(
        NetworkOptions::new()
            .with_sync(ms(1) / 4)
            .with_node(cyclic(DRIVE)),
        &[5, 6],
        async |rig, devices| {
            rig.network.node_at(DRIVE).ready().await.unwrap();
            let (mut client, other) = (rig.network.client(), NodeId::of::<6>());
            devices[1].replace(drive(other));
            devices[0].bus_off(ms(100));
            rig.sleep(ms(1400)).await;
            let mut events = Vec::new();
            while let Some(event) = client.next_event(ms(0)).await.unwrap() {
                events.push(event);
            }
            assert!(
                events.contains(&Event::Lost { node: DRIVE })
                    && events.contains(&Event::Booted { node: other })
            );
        },
    );
}

#[test]
fn a_client_that_was_away_learns_what_it_missed_and_takes_no_old_reply() {
    run(
        NetworkOptions::new()
            .with_sync(ms(1) / 4)
            .with_node(cyclic(DRIVE)),
        &[5],
        async |rig, devices| {
            use canopen_network::proto::pdo::{Direction, PdoNumber};
            rig.network.node_at(DRIVE).ready().await.unwrap();
            let mut client = rig.network.client();
            let pdo = client
                .read_pdo(DRIVE, Direction::Transmit, PdoNumber::of::<1>())
                .await
                .unwrap()
                .unwrap();
            while client.manager_mut().poll_event().is_some() {}
            rig.sleep(ms(1100)).await;
            assert!(matches!(
                client.next_event(ms(0)).await,
                Ok(Some(Event::Overflow { data: 200.., .. }))
            ));
            set(&devices[0], 0x6041, 0x237);
            rig.sleep(ms(1)).await;
            assert_eq!(
                client.request_pdo(&pdo).await.unwrap().frame().data()[..2],
                [0x37, 2]
            );
        },
    );
}

/// A task that is polled by whoever wakes it, unless it is being polled.
struct Inline(
    Mutex<Option<Pin<Box<dyn Future<Output = ()> + Send>>>>,
    AtomicBool,
);

impl Wake for Inline {
    fn wake(self: Arc<Self>) {
        self.1.store(true, SeqCst);
        while self.1.load(SeqCst)
            && let Ok(mut task) = self.0.try_lock()
        {
            self.1.store(false, SeqCst);
            let waker = Waker::from(self.clone());
            let context = &mut Context::from_waker(&waker);
            task.take_if(|task| task.as_mut().poll(context).is_ready());
        }
    }
}

#[test]
fn an_executor_may_poll_a_task_from_its_waker() {
    let (network, (sender, receiver)) = (simulated(), mpsc::channel());
    let task = async move {
        let (mut client, mut ticks) = (network.client(), network.ticks());
        client
            .manager_mut()
            .set_sync(Some(SyncProducer::new(ms(1))));
        let vendor = client.read(METER, VENDOR_ID).await;
        ticks.next().await;
        ticks.next().await;
        network.close().await.unwrap();
        sender.send(vendor).unwrap();
    };
    let task = Inline(Mutex::new(Some(Box::pin(task))), AtomicBool::new(false));
    std::thread::spawn(|| Arc::new(task).wake());
    assert_eq!(receiver.recv_timeout(ms(20_000)), Ok(Ok(0x13C)));
}
