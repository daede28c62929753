//! A node with a clock, and exchanges in candump's notation.

use canopen_proto::{Frame, NodeId};
use canopen_stack::{
    Endpoint, Instant,
    device::{
        Device, Event, Node,
        storage::{NoStorage, Storage},
    },
};

pub const NODE: NodeId = NodeId::of::<5>();

pub struct Bench<D: Device, S = NoStorage> {
    pub node: Node<D, S>,
    pub now: Instant,
}

pub fn frame(text: &str) -> Frame {
    text.parse().unwrap_or_else(|_| panic!("bad frame {text}"))
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}

/// An SDO frame that names an object.
pub fn addressed(id: u16, command: u8, index: u16, sub: u8, value: u32) -> String {
    let (index, value) = (hex(&index.to_le_bytes()), hex(&value.to_le_bytes()));
    format!("{id:03X}#{command:02X}{index}{sub:02X}{value}")
}

fn words(text: &str) -> Vec<&str> {
    text.split_whitespace().collect()
}

pub fn boot<D: Device + Default>() -> Bench<D> {
    Bench::boot(Node::new(NODE, D::default()))
}

impl<D: Device, S: Storage> Bench<D, S> {
    pub fn new(node: Node<D, S>) -> Self {
        Self {
            node,
            now: Instant::ZERO,
        }
    }

    /// Takes the boot-up message and the events of the start.
    #[track_caller]
    pub fn boot(node: Node<D, S>) -> Self {
        let mut bench = Self::new(node);
        bench.sends(&format!("{:03X}#00", bench.own(0x700)));
        bench.events();
        bench
    }

    fn own(&self, function: u16) -> u16 {
        function + u16::from(self.node.id().unwrap().get())
    }

    /// Hands frames over without polling.
    pub fn feed(&mut self, frames: &str) {
        for text in words(frames) {
            self.node.handle_frame(self.now, &frame(text));
        }
    }

    /// What is due now. Every test thus checks that the deadline announces each frame, and that it
    /// lies ahead once there is none.
    #[track_caller]
    pub fn drain(&mut self) -> Vec<String> {
        let mut sent = Vec::new();
        loop {
            let is_due = self.is_due();
            let Some(frame) = self.node.poll_transmit(self.now) else {
                assert!(!self.is_due(), "the deadline causes a busy loop");
                return sent;
            };
            assert!(is_due, "{frame} came before the deadline");
            assert!(sent.len() < 1000, "an endless stream of {frame}");
            sent.push(frame.to_string());
        }
    }

    fn is_due(&self) -> bool {
        self.node.deadline().is_some_and(|time| time <= self.now)
    }

    #[track_caller]
    pub fn sends(&mut self, frames: &str) {
        assert_eq!(self.drain(), words(frames));
    }

    #[track_caller]
    pub fn expect(&mut self, requests: &str, replies: &str) {
        self.feed(requests);
        assert_eq!(self.drain(), words(replies), "after {requests}");
    }

    /// Sleeps from deadline to deadline. `timeline` has each frame as `MILLISECONDS:FRAME`.
    #[track_caller]
    pub fn until(&mut self, millis: u64, timeline: &str) {
        let (end, mut seen) = (Instant::from_millis(millis), Vec::new());
        assert!(self.now <= end, "the clock would go back");
        loop {
            let time = self.now.as_micros() as f64 / 1000.0;
            seen.extend(self.drain().iter().map(|frame| format!("{time}:{frame}")));
            if self.now == end {
                return assert_eq!(seen, words(timeline));
            }
            self.now = self.node.deadline().map_or(end, |next| next.min(end));
        }
    }

    /// Moves the clock without polling.
    pub fn jump(&mut self, millis: u64) {
        self.now = Instant::from_millis(millis);
    }

    pub fn events(&mut self) -> Vec<Event> {
        std::iter::from_fn(|| self.node.poll_event())
            .take(100)
            .collect()
    }

    fn download<T: Into<u32>>(&self, index: u16, sub: u8, value: T) -> String {
        let command = 0x23 | (4 - size_of::<T>() as u8) << 2;
        addressed(self.own(0x600), command, index, sub, value.into())
    }

    /// An expedited download, as wide as `T`, that is confirmed.
    #[track_caller]
    pub fn set<T: Into<u32>>(&mut self, index: u16, sub: u8, value: T) {
        self.set_causing(index, sub, value, "");
    }

    /// As `set`, when the write makes other frames due.
    #[track_caller]
    pub fn set_causing<T: Into<u32>>(&mut self, index: u16, sub: u8, value: T, frames: &str) {
        let reply = addressed(self.own(0x580), 0x60, index, sub, 0);
        self.expect(
            &self.download(index, sub, value),
            &format!("{frames} {reply}"),
        );
    }

    /// A download that is aborted with `code` and leaves the value as it was.
    #[track_caller]
    pub fn refuses<T: Into<u32>>(&mut self, index: u16, sub: u8, value: T, code: u32) {
        let before = self.get(index, sub);
        let abort = addressed(self.own(0x580), 0x80, index, sub, code);
        self.expect(&self.download(index, sub, value), &abort);
        assert_eq!(self.get(index, sub), before);
    }

    /// The value of an expedited upload, or the abort code.
    #[track_caller]
    pub fn try_get(&mut self, index: u16, sub: u8) -> Result<u32, u32> {
        self.feed(&addressed(self.own(0x600), 0x40, index, sub, 0));
        let sent = self.drain();
        assert_eq!(sent.len(), 1, "{sent:?}");
        let reply = frame(&sent[0]);
        let (command, value) = (reply.data()[0], (reply.word() >> 32) as u32);
        assert_eq!(
            sent[0],
            addressed(self.own(0x580), command, index, sub, value)
        );
        match command {
            0x43 | 0x47 | 0x4B | 0x4F => Ok(value),
            0x80 => Err(value),
            _ => panic!("not expedited: {reply}"),
        }
    }

    #[track_caller]
    pub fn get(&mut self, index: u16, sub: u8) -> u32 {
        self.try_get(index, sub).unwrap()
    }

    /// Disables the PDO whose communication parameter is at `index`, and gives it a mapping.
    #[track_caller]
    pub fn map(&mut self, index: u16, entries: &[u32]) {
        let cob_id = self.get(index, 1);
        self.set(index, 1, cob_id | 1 << 31);
        self.set(index + 0x200, 0, 0u8);
        for (sub, &entry) in (1..).zip(entries) {
            self.set(index + 0x200, sub, entry);
        }
        self.set(index + 0x200, 0, entries.len() as u8);
    }

    #[track_caller]
    pub fn enable(&mut self, index: u16) {
        let cob_id = self.get(index, 1);
        self.set(index, 1, cob_id & !(1 << 31));
    }

    /// The whole procedure of CiA 301 for setting up a PDO.
    #[track_caller]
    pub fn pdo(&mut self, index: u16, transmission: u8, entries: &[u32]) {
        self.map(index, entries);
        self.set(index, 2, transmission);
        self.enable(index);
    }
}
