//! A bus in virtual time, with a script or nodes at its other end.

use std::{
    collections::VecDeque,
    ops::Range,
    pin::pin,
    task::{Context, Poll, Waker},
    time::Duration,
};

use canopen_proto::{Address, Frame, NodeId};
use canopen_stack::{AsyncTransport, Endpoint, Instant, Transport, client::Client};

pub const NODE: NodeId = NodeId::of::<5>();
pub const OBJECT: Address = Address::new(0x2000, 0);

pub fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub fn frame(text: &str) -> Frame {
    text.parse().unwrap()
}

/// The delay of each copy of a frame that arrives.
pub type Faults = Box<dyn FnMut() -> Vec<Duration> + Send>;

#[derive(Default)]
pub struct Bus {
    pub now: Instant,
    script: VecDeque<(Frame, Vec<Frame>)>,
    /// Whether frames outside the script are allowed.
    pub open: bool,
    /// Frames under way, and whether they are for the client.
    flying: Vec<(Instant, Frame, bool)>,
    pub nodes: Vec<Box<dyn Endpoint + Send>>,
    pub sent: Vec<(Instant, Frame)>,
    /// The milliseconds in which the transmit queue is full.
    pub full: Range<u64>,
    /// The transmit queue's length; it sends a frame each millisecond.
    pub queue: Option<usize>,
    drained_at: Instant,
    pub faults: Option<Faults>,
    pub down: bool,
}

/// A client whose frames must be these, each followed by its replies: `"605#40… > 585#4F…"`.
pub fn script(lines: &[&str]) -> Client<Bus> {
    let mut bus = Bus::default();
    for line in lines {
        let mut frames = line
            .split_whitespace()
            .filter(|word| *word != ">")
            .map(frame);
        bus.script
            .push_back((frames.next().unwrap(), frames.collect()));
    }
    Client::new(bus)
}

pub fn with_nodes(nodes: Vec<Box<dyn Endpoint + Send>>) -> Client<Bus> {
    let mut bus = Bus::default();
    (bus.nodes, bus.open) = (nodes, true);
    let mut client = Client::new(bus);
    client.sleep(ms(1)).unwrap();
    while client.manager_mut().poll_event().is_some() {}
    client
}

impl Bus {
    /// Has a frame reach the client at that millisecond.
    pub fn at(&mut self, millis: u64, text: &str) {
        self.flying
            .push((Instant::from_millis(millis), frame(text), true));
    }

    /// Hands the nodes a frame behind the client's back.
    pub fn inject(&mut self, text: &str) {
        self.flying.push((self.now, frame(text), false));
    }

    pub fn millis(&self) -> u64 {
        self.now.as_micros() / 1000
    }

    pub fn sent_frames(&self) -> Vec<String> {
        self.sent
            .iter()
            .map(|(_, frame)| frame.to_string())
            .collect()
    }

    /// The milliseconds at which this frame was sent.
    pub fn times_of(&self, text: &str) -> Vec<u64> {
        let matching = self.sent.iter().filter(|(_, sent)| *sent == frame(text));
        matching.map(|(at, _)| at.as_micros() / 1000).collect()
    }

    fn launch(&mut self, frame: Frame, for_client: bool) {
        let delays = self
            .faults
            .as_mut()
            .map_or(vec![Duration::ZERO], |faults| faults());
        for delay in delays {
            self.flying.push((
                self.now + Duration::from_micros(100) + delay,
                frame,
                for_client,
            ));
        }
    }

    fn poll_nodes(&mut self) {
        for position in 0..self.nodes.len() {
            while let Some(frame) = self.nodes[position].poll_transmit(self.now) {
                self.launch(frame, true);
            }
        }
    }
}

impl Drop for Bus {
    fn drop(&mut self) {
        assert!(
            std::thread::panicking() || self.script.is_empty(),
            "never sent: {:?}",
            self.script
        );
    }
}

impl Transport for Bus {
    type Error = &'static str;

    fn now(&self) -> Instant {
        self.now
    }

    fn send(&mut self, frame: &Frame) -> Result<bool, &'static str> {
        if self.down {
            return Err("bus-off");
        }
        if self.full.contains(&self.millis())
            || self
                .queue
                .is_some_and(|len| self.drained_at - self.now >= ms(len as u64))
        {
            return Ok(false);
        }
        self.drained_at = self.drained_at.max(self.now) + ms(1);
        self.sent.push((self.now, *frame));
        if self
            .script
            .front()
            .is_some_and(|(expected, _)| expected == frame)
        {
            for reply in self.script.pop_front().unwrap().1 {
                self.launch(reply, true);
            }
        } else {
            assert!(
                self.open,
                "sent {frame}, expected {:?}",
                self.script.front()
            );
            self.launch(*frame, false);
        }
        Ok(true)
    }

    fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, &'static str> {
        if self.down {
            return Err("bus-off");
        }
        loop {
            self.poll_nodes();
            let next = self
                .flying
                .iter()
                .enumerate()
                .min_by_key(|(_, (at, ..))| *at);
            let next = next.map(|(position, (at, ..))| (position, *at));
            if let Some((position, _)) = next.filter(|(_, at)| *at <= self.now) {
                let (_, frame, for_client) = self.flying.remove(position);
                if for_client {
                    return Ok(Some(frame));
                }
                self.nodes
                    .iter_mut()
                    .for_each(|node| node.handle_frame(self.now, &frame));
            } else if self.now >= deadline {
                return Ok(None);
            } else {
                let timers = self.nodes.iter().filter_map(|node| node.deadline());
                self.now = timers
                    .chain(next.map(|(_, at)| at))
                    .fold(deadline, Instant::min)
                    .max(self.now);
            }
        }
    }
}

/// A bus whose `receive` yields once, so that a future can be dropped there.
pub struct Yielding(pub Bus);

pub async fn yield_once() {
    let mut yielded = false;
    std::future::poll_fn(|context| {
        context.waker().wake_by_ref();
        if std::mem::replace(&mut yielded, true) {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    })
    .await;
}

impl AsyncTransport for Yielding {
    type Error = &'static str;

    fn now(&self) -> Instant {
        self.0.now
    }

    async fn send(&mut self, frame: &Frame) -> Result<bool, &'static str> {
        self.0.send(frame)
    }

    async fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, &'static str> {
        yield_once().await;
        self.0.receive(deadline)
    }
}

/// Polls a future at most so many times, and drops it.
pub fn poll_up_to<R>(polls: usize, future: impl Future<Output = R>) -> Option<R> {
    let mut future = pin!(future);
    (0..polls).find_map(|_| {
        match future
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()))
        {
            Poll::Ready(result) => Some(result),
            Poll::Pending => None,
        }
    })
}

pub fn finish<R>(future: impl Future<Output = R>) -> R {
    poll_up_to(1_000_000, future).expect("the future should end")
}
