//! The async runner, under an executor that polls only what was woken, in virtual time.

use std::{
    cell::{Cell, RefCell},
    future::poll_fn,
    pin::{Pin, pin},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Poll, Wake, Waker},
    time::Duration,
};

use canopen_proto::{Address, Frame, NodeId, lss::BitRate, nmt::State};
use canopen_stack::{
    Instant,
    device::{
        ControllerState, Event, Node, RequestError, Server,
        runner::{Driver, Polled, Shared, Timer},
    },
};
use embedded_can::{ErrorKind, nb::Can};

use crate::station::{OTHER, Panel, SPEED, Wire};

#[derive(Default)]
struct World {
    now: Cell<Instant>,
    alarms: RefCell<Vec<(Instant, Waker)>>,
    wire: RefCell<Wire>,
    interrupt: RefCell<Option<Waker>>,
    state: Cell<Option<ControllerState>>,
    is_broken: Cell<bool>,
    rate: Cell<Option<BitRate>>,
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

type Task<'a> = Pin<&'a mut dyn Future<Output = ()>>;

impl World {
    /// Runs until `test` ends, and returns how often `other` was polled.
    fn run(&self, other: impl Future, test: impl Future<Output = ()>) -> usize {
        let tasks: [Task<'_>; 2] = [pin!(async { _ = other.await }), pin!(test)];
        let mut tasks = tasks.map(|task| (task, Arc::new(Woken(true.into())), 0));
        for _ in 0..100_000 {
            for (task, woken, polls) in &mut tasks {
                if woken.0.swap(false, Relaxed) {
                    *polls += 1;
                    let waker = Waker::from(woken.clone());
                    if task
                        .as_mut()
                        .poll(&mut Context::from_waker(&waker))
                        .is_ready()
                    {
                        return tasks[0].2;
                    }
                }
            }
            if !tasks.iter().any(|(_, woken, _)| woken.0.load(Relaxed)) {
                let mut alarms = self.alarms.borrow_mut();
                let first = alarms.iter().map(|(at, _)| *at).min();
                self.now.set(first.expect("every task sleeps for ever"));
                let due = alarms.extract_if(.., |(at, _)| Some(*at) == first);
                due.for_each(|(_, waker)| waker.wake());
            }
        }
        panic!("a task spins");
    }

    async fn sleep(&self, millis: u64) {
        let mut timer = self;
        timer
            .sleep_until(self.now.get() + Duration::from_millis(millis))
            .await;
    }

    fn raise_interrupt(&self) {
        self.interrupt.take().into_iter().for_each(Waker::wake);
    }

    fn deliver(&self, frame: &str) {
        self.wire
            .borrow_mut()
            .incoming
            .push_back(Ok(frame.parse().unwrap()));
        self.raise_interrupt();
    }

    /// What was sent up to a millisecond from now.
    async fn sent(&self) -> String {
        self.sleep(1).await;
        std::mem::take(&mut self.wire.borrow_mut().sent).join(" ")
    }

    fn wait<T>(
        &self,
        call: impl Fn(&mut Wire) -> nb::Result<T, ErrorKind>,
    ) -> impl Future<Output = Result<T, ErrorKind>> {
        poll_fn(move |context| match call(&mut self.wire.borrow_mut()) {
            _ if self.is_broken.get() => Poll::Ready(Err(ErrorKind::Other)),
            Ok(value) => Poll::Ready(Ok(value)),
            Err(nb::Error::Other(error)) => Poll::Ready(Err(error)),
            Err(nb::Error::WouldBlock) => {
                self.interrupt.replace(Some(context.waker().clone()));
                Poll::Pending
            }
        })
    }
}

impl Timer for &World {
    fn now(&self) -> Instant {
        self.now.get()
    }

    async fn sleep_until(&mut self, deadline: Instant) {
        poll_fn(|context| {
            if deadline <= self.now.get() {
                return Poll::Ready(());
            }
            self.alarms
                .borrow_mut()
                .push((deadline, context.waker().clone()));
            Poll::Pending
        })
        .await;
    }
}

impl Driver for &World {
    type Frame = Frame;

    async fn transmit(&mut self, frame: &Frame) -> Result<Option<Frame>, ErrorKind> {
        self.wait(|wire| wire.transmit(frame)).await
    }

    async fn receive(&mut self) -> Result<Frame, ErrorKind> {
        self.wait(Wire::receive).await
    }

    fn state(&mut self) -> Option<ControllerState> {
        self.state.get()
    }

    fn set_bit_rate(&mut self, rate: BitRate) {
        self.rate.set(Some(rate));
    }
}

impl Can for &World {
    type Frame = Frame;
    type Error = ErrorKind;

    fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, ErrorKind> {
        self.wire.borrow_mut().transmit(frame)
    }

    fn receive(&mut self) -> nb::Result<Frame, ErrorKind> {
        self.wire.borrow_mut().receive()
    }
}

fn panel() -> Shared<Panel> {
    Shared::new(Node::new(NodeId::of::<5>(), Panel::default()))
}

/// Polls both with one waker, until either ends.
async fn either(first: impl Future, second: impl Future) {
    let (mut first, mut second) = (pin!(first), pin!(second));
    poll_fn(|context| match first.as_mut().poll(context) {
        Poll::Ready(_) => Poll::Ready(()),
        Poll::Pending => second.as_mut().poll(context).map(drop),
    })
    .await;
}

fn now_or_never<R>(future: impl Future<Output = R>) -> Option<R> {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(outcome) => Some(outcome),
        Poll::Pending => None,
    }
}

#[test]
fn the_application_sets_values_and_awaits_writes() {
    let (world, mut shared) = (&World::default(), panel());
    let (mut runner, node, _) = shared.split(world, world);
    world.run(runner.run(), async {
        assert_eq!(world.sent().await, "705#00");
        world.deliver("000#0105");
        assert_eq!(world.sent().await, "185#00");
        node.set(Panel::COUNT, 7).unwrap();
        assert_eq!(world.sent().await, "185#07");
        world.deliver("205#2A");
        assert_eq!(node.changed(Panel::LEVEL, 0).await, Ok(42));
        assert_eq!(node.get(Panel::LEVEL), Ok(42));
        node.raise_error(canopen_proto::emcy::ErrorCode::HARDWARE)
            .unwrap();
        assert_eq!(world.sent().await, "085#0050010000000000");
        assert_eq!(node.with(|_| node.with(|_| ())), Some(None));
    });
}

#[test]
fn an_idle_node_sleeps_also_when_joined_with_its_application() {
    let (world, mut shared) = (&World::default(), panel());
    let (mut runner, node, _) = shared.split(world, world);
    let application = async {
        loop {
            node.next_event().await;
        }
    };
    let polls = world.run(either(runner.run(), application), async {
        world.deliver("605#2B171000E8030000");
        world.sleep(10_500).await;
        assert_eq!(world.sent().await.matches("705#7F").count(), 11);
    });
    assert!(polls < 40, "{polls}");
}

#[test]
fn a_flood_leaves_the_application_its_turns() {
    let (world, mut shared) = (&World::default(), panel());
    let (mut runner, ..) = shared.split(world, world);
    (0..10_000).for_each(|_| world.deliver("181#00"));
    world.run(runner.run(), async {});
    assert!(world.wire.borrow().incoming.len() > 8900);
}

#[test]
fn no_event_is_lost_while_the_application_is_away() {
    let (world, mut shared) = (&World::default(), panel());
    let (mut runner, node, _) = shared.split(world, world);
    world.run(runner.run(), async {
        world.deliver("605#2328100181000000");
        world.sleep(1).await;
        while now_or_never(node.next_event()).is_some() {}
        for frame in [
            "000#0105",
            "000#0205",
            "000#0105",
            "081#0010010000000000",
            "081#0000000000000000",
        ] {
            world.deliver(frame);
            world.sleep(1).await;
        }
        (1..=100).for_each(|sub| world.deliver(&format!("605#2F0220{sub:02X}01000000")));
        (0..50).for_each(|_| world.deliver("080#"));
        // The bit rate is switched although nobody takes the event.
        for frame in [
            "7E5#0401000000000000",
            "7E5#1300020000000000",
            "7E5#1501000000000000",
        ] {
            world.deliver(frame);
        }
        world.sleep(10).await;
    });
    let events: Vec<Event> = std::iter::from_fn(|| now_or_never(node.next_event())).collect();
    let states = [State::Operational, State::Stopped, State::Operational];
    assert_eq!(events[..3], states.map(Event::StateChanged));
    assert!(matches!(
        events[3..5],
        [Event::PeerEmergency(..), Event::PeerEmergency(..)]
    ));
    for sub in 1..=100 {
        assert!(
            events.contains(&Event::Written(Address::new(0x2002, sub))),
            "{sub}"
        );
    }
    assert!(events.contains(&Event::SwitchBitRate(world.rate.get().unwrap())));
    assert_eq!(events.len(), 3 + 2 + 100 + 1 + 1, "{events:?}");
}

#[test]
fn a_driver_that_only_fails_is_reported_and_outlived() {
    let (world, mut shared) = (&World::default(), panel());
    let (mut runner, ..) = shared.split(world, world);
    let polls = world.run(runner.run(), async {
        world.sent().await;
        world.is_broken.set(true);
        world.state.set(Some(ControllerState::BusOff));
        world.raise_interrupt();
        world.sleep(500).await;
        world.is_broken.set(false);
        world.state.set(Some(ControllerState::Active));
        world.sleep(1500).await;
        let sent = world.sent().await;
        assert!(
            sent.contains("085#0081") && sent.contains("085#4081"),
            "{sent}"
        );
        world.deliver("605#4001100000000000");
        assert_eq!(world.sent().await, "585#4F01100000000000");
    });
    assert!(polls < 600, "{polls}");
}

#[test]
fn a_frame_leaves_as_soon_as_the_driver_has_room() {
    let (world, mut shared) = (&World::default(), panel());
    let (mut runner, node, _) = shared.split(world, world);
    world.wire.borrow_mut().room = Some(0);
    world.run(runner.run(), async {
        assert_eq!(world.sent().await, "");
        world.wire.borrow_mut().room = None;
        world.raise_interrupt();
        let mut timer = world;
        timer
            .sleep_until(world.now() + Duration::from_micros(1))
            .await;
        assert_eq!(world.wire.borrow().sent, ["705#00"]);
        assert_eq!(node.with(|node| node.state()), Some(State::PreOperational));
    });
}

#[test]
fn dropping_the_runner_at_any_poll_loses_no_frame() {
    for polls in 1..4 {
        let (world, mut shared) = (&World::default(), panel());
        let (mut runner, ..) = shared.split(world, world);
        for _ in 0..20 {
            let mut run = pin!(runner.run());
            for poll in 0..polls {
                now_or_never(run.as_mut());
                if poll == 0 {
                    world.deliver("605#4001200000000000");
                }
            }
        }
        world.run(runner.run(), async {
            assert_eq!(world.sent().await.matches("585#4F").count(), 20);
        });
    }
}

#[test]
fn the_client_reads_times_out_and_aborts_what_is_dropped() {
    let (world, mut shared) = (&World::default(), panel());
    let (mut runner, _, mut client) = shared.split(world, world);
    world.run(runner.run(), async {
        let server = async {
            assert_eq!(world.sent().await, "705#00 609#4000300100000000");
            world.deliver("589#4B003001B80B0000");
            world.sleep(1).await;
            panic!("the read has not ended");
        };
        either(
            async { assert_eq!(client.read(OTHER, SPEED).await, Ok(3000)) },
            server,
        )
        .await;

        either(client.write(OTHER, SPEED, 1), world.sleep(5)).await;
        assert_eq!(
            world.sent().await,
            "609#2B00300101000000 609#8000300100000008"
        );

        let start = world.now();
        let error = client.read(OTHER, SPEED).await.unwrap_err();
        assert_eq!(error.to_string(), "node 9, 3000h:01: no reply in time");
        assert_eq!(world.now() - start, Duration::from_millis(500));
        let off = client.read(Server::Configured(0), SPEED).await;
        assert_eq!(off, Err(RequestError::ChannelOff(0x1280)));
    });
}

#[test]
fn a_driver_without_interrupts_is_polled() {
    let (world, mut shared) = (&World::default(), panel());
    let (mut runner, ..) = shared.split(Polled::new(world, Duration::from_millis(1)), world);
    let polls = world.run(runner.run(), async {
        world.sleep(100).await;
        world.deliver("605#4001200000000000");
        world.sleep(1).await;
        assert_eq!(world.sent().await, "705#00 585#4F01200000000000");
    });
    assert!(polls < 250, "{polls}");
}

#[test]
fn an_idle_runner_sleeps_although_its_wakers_are_never_alike() {
    struct Relay(Arc<Woken>);
    impl Wake for Relay {
        fn wake(self: Arc<Self>) {
            self.0.clone().wake();
        }
    }
    let (world, mut shared) = (&World::default(), panel());
    let (mut runner, ..) = shared.split(world, world);
    let (mut run, woken) = (pin!(runner.run()), Arc::new(Woken(false.into())));
    let sleeps = (0..20).map(|_| {
        let waker = Waker::from(Arc::new(Relay(woken.clone())));
        _ = run.as_mut().poll(&mut Context::from_waker(&waker));
        !woken.0.swap(false, Relaxed)
    });
    assert!(sleeps.collect::<Vec<_>>().ends_with(&[true; 10]));
}
