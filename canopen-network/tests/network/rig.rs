//! A network on the virtual bus, whose connection can be cut.

use std::{cell::Cell, rc::Rc, sync::LazyLock, time::Duration};

use canopen_network::{
    Event, Network, NetworkOptions, NodeId, NodePlan, PdoMap, Subscription,
    eds::Eds,
    io::virtual_bus::{Attached, VirtualBus, VirtualPort},
    od::{Dictionary, RuntimeDictionary},
    proto::{Address, Frame, lss::BitRate},
    stack::{AsyncTransport, Instant, device},
};
use tokio::task::{LocalSet, spawn_local};

pub static EDS: LazyLock<Eds> =
    LazyLock::new(|| Eds::parse(include_bytes!("../../samples/drive.eds")).unwrap());
pub const DRIVE: NodeId = NodeId::of::<5>();
pub const ABSENT: NodeId = NodeId::of::<100>();

pub type Device = Attached<device::Node<RuntimeDictionary>>;

pub fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub fn drive(id: NodeId) -> device::Node<RuntimeDictionary> {
    device::Node::new(id, EDS.to_dictionary(Some(id)))
}

pub fn get(device: &Device, index: u16) -> u64 {
    let node = device.borrow();
    node.objects()
        .get(node.objects().find(Address::new(index, 0)).unwrap())
        .unwrap()
}

pub fn set(device: &Device, index: u16, raw: u64) {
    let mut node = device.borrow_mut();
    let entry = node.objects().find(Address::new(index, 0)).unwrap();
    node.objects_mut().set(entry, raw).unwrap();
}

pub fn cyclic(id: NodeId) -> NodePlan {
    NodePlan::described(id, &EDS)
        .with_heartbeat(ms(20))
        .with_pdo(PdoMap::tpdo(1, ["Statusword", "Position actual value"]))
        .with_pdo(PdoMap::rpdo(1, ["Controlword", "Target position"]))
}

struct Cable {
    port: VirtualPort,
    is_cut: Rc<Cell<bool>>,
}

impl Cable {
    fn check(&self) -> Result<(), &'static str> {
        if self.is_cut.get() {
            Err("unplugged")
        } else {
            Ok(())
        }
    }
}

impl AsyncTransport for Cable {
    type Error = &'static str;

    fn now(&self) -> Instant {
        self.port.now()
    }

    async fn send(&mut self, frame: &Frame) -> Result<bool, &'static str> {
        self.check()?;
        Ok(self.port.send(frame).await.unwrap())
    }

    async fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, &'static str> {
        self.check()?;
        Ok(self.port.receive(deadline).await.unwrap())
    }
}

#[derive(Clone)]
pub struct Rig {
    pub bus: VirtualBus,
    pub network: Network,
    pub is_cut: Rc<Cell<bool>>,
}

async fn sleep(bus: &VirtualBus, span: Duration) {
    let (mut port, end) = (bus.port(), bus.now() + span);
    while port.receive(end).await.unwrap().is_some() {}
}

impl Rig {
    pub async fn sleep(&self, span: Duration) {
        sleep(&self.bus, span).await;
    }

    /// Ends the trace.
    pub fn frames(&self) -> Vec<String> {
        self.bus
            .take_trace()
            .iter()
            .map(|(_, frame)| frame.to_string())
            .collect()
    }

    /// The times of the traced frames that begin so.
    pub fn times_of(trace: &[(Instant, Frame)], start: &str) -> Vec<u64> {
        let matching = trace
            .iter()
            .filter(|(_, frame)| frame.to_string().starts_with(start));
        matching.map(|(at, _)| at.as_micros()).collect()
    }
}

pub async fn until(events: &mut Subscription<Event>, wanted: &str) {
    while events.next().await.unwrap().value.to_string() != wanted {}
}

/// Runs a test at 1 Mbit/s, with a drive at each of these node-IDs.
pub fn run(options: NetworkOptions, ids: &[u8], test: impl AsyncFnOnce(Rig, &[Device]) + 'static) {
    let (bus, is_cut) = (
        VirtualBus::new().with_bit_rate(BitRate::Kbit1000),
        Rc::new(Cell::new(false)),
    );
    let devices: Vec<_> = ids
        .iter()
        .map(|&id| bus.attach(drive(NodeId::new(id).unwrap())))
        .collect();
    bus.run_for(ms(10));
    let (shared_bus, shared_cut) = (bus.clone(), is_cut.clone());
    let connect = move || {
        let (bus, is_cut) = (shared_bus.clone(), shared_cut.clone());
        async move {
            if is_cut.get() {
                sleep(&bus, ms(5)).await;
                return Err("unplugged");
            }
            Ok(Cable {
                port: bus.port(),
                is_cut,
            })
        }
    };
    let (network, runner) = options.attach(connect).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    LocalSet::new().block_on(&runtime, async {
        let (mut runner, clock) = (Box::pin(runner), bus.clone());
        let runner = spawn_local(std::future::poll_fn(move |context| {
            assert!(
                clock.now() < Instant::from_millis(30_000),
                "the test is stuck"
            );
            runner.as_mut().poll(context)
        }));
        // As a task, since the future of `block_on` is polled too rarely to keep up with the clock.
        let test = spawn_local(async move {
            test(
                Rig {
                    bus,
                    network: network.clone(),
                    is_cut,
                },
                &devices,
            )
            .await;
            network.close().await.unwrap();
        });
        tokio::try_join!(test, runner).unwrap();
    });
}
