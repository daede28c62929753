//! A device and a client on one controller, in a polled loop.

use std::{collections::VecDeque, time::Duration};

use canopen_od::{Key, ObjectDictionary, VisibleString, standard::DEVICE_NAME};
use canopen_proto::{Frame, NodeId, lss::Identity, nmt::State};
use canopen_stack::{
    Instant,
    device::{Communication, Device, Node, Pdo, RequestError, Server, Station},
    manager::SdoFault,
    memory, standard_objects,
};
use embedded_can::ErrorKind;

standard_objects! {
    struct Standard = Communication::new(0, Identity::new(1, 2, 3, 4))
        .heartbeat(Duration::ZERO)
        .emcy()
        .emcy_consumers(2)
        .sync_consumer()
        .sdo_clients(2)
        .rpdos(&[Pdo::new(&[Panel::LEVEL.mapping()])])
        .tpdos(&[Pdo::new(&[Panel::COUNT.mapping()])]);
}

#[derive(ObjectDictionary)]
pub struct Panel {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "ro", pdo)]
    count: u8,
    #[od(index = 0x2001, access = "rw", pdo)]
    level: u8,
    #[od(index = 0x2002, access = "rw")]
    table: [u8; 100],
}

impl Device for Panel {
    type Memory = memory!(Panel);
}

pub const OTHER: NodeId = NodeId::of::<9>();
pub const SPEED: Key<u16> = Key::new(0x3000, 1);

#[derive(Default)]
pub struct Wire {
    pub incoming: VecDeque<Result<Frame, ErrorKind>>,
    pub sent: Vec<String>,
    /// The frames that it still takes, if that is limited.
    pub room: Option<usize>,
}

impl embedded_can::nb::Can for Wire {
    type Frame = Frame;
    type Error = ErrorKind;

    fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, ErrorKind> {
        if let Some(room) = &mut self.room {
            *room = room.checked_sub(1).ok_or(nb::Error::WouldBlock)?;
        }
        self.sent.push(frame.to_string());
        Ok(None)
    }

    fn receive(&mut self) -> nb::Result<Frame, ErrorKind> {
        Ok(self.incoming.pop_front().ok_or(nb::Error::WouldBlock)??)
    }
}

/// A station in its loop.
pub struct Loop<D: Device> {
    pub station: Station<D>,
    pub wire: Wire,
    pub millis: u64,
}

impl<D: Device> Loop<D> {
    pub fn new(objects: D) -> Self {
        let mut this = Self {
            station: Station::new(Node::new(NodeId::of::<5>(), objects)),
            wire: Wire::default(),
            millis: 0,
        };
        assert_eq!(this.pass(""), "705#00");
        this
    }

    /// One poll, with these frames waiting. Returns what it sent.
    pub fn pass(&mut self, frames: &str) -> String {
        let frames = frames.split_whitespace().map(|it| Ok(it.parse().unwrap()));
        self.wire.incoming.extend(frames);
        self.station
            .poll(Instant::from_millis(self.millis), &mut self.wire);
        std::mem::take(&mut self.wire.sent).join(" ")
    }
}

fn fault<V: std::fmt::Debug>(outcome: Option<Result<V, RequestError>>) -> SdoFault {
    match outcome {
        Some(Err(RequestError::Sdo(error))) => error.fault,
        other => panic!("{other:?}"),
    }
}

#[test]
fn reads_and_writes_another_node_while_it_serves() {
    let mut it = Loop::new(Panel::default());
    let read = it.station.start_read(OTHER, SPEED).unwrap();
    assert_eq!(it.station.deadline(), Some(Instant::ZERO));
    assert_eq!(
        it.station.start_read(OTHER, SPEED).err(),
        Some(RequestError::Busy)
    );
    // What arrived before the request does not answer it.
    assert_eq!(it.pass("589#4B00300111110000"), "609#4000300100000000");
    assert_eq!(it.pass("605#4001200000000000"), "585#4F01200000000000");
    assert_eq!(it.station.outcome(&read), None);
    it.pass("589#4B003001B80B0000");
    assert_eq!(it.station.outcome(&read), Some(Ok(3000)));

    let write = it.station.start_write(OTHER, SPEED, 258).unwrap();
    assert_eq!(
        it.station.outcome(&read),
        Some(Err(RequestError::Superseded))
    );
    assert_eq!(it.pass(""), "609#2B00300102010000");
    it.pass("589#6000300100000000");
    assert_eq!(it.station.outcome(&write), Some(Ok(())));
    assert_eq!(it.station.deadline(), None);
}

#[test]
fn text_travels_in_segments() {
    let mut it = Loop::new(Panel::default());
    let read = it.station.start_read(OTHER, DEVICE_NAME).unwrap();
    assert_eq!(it.pass(""), "609#4008100000000000");
    assert_eq!(it.pass("589#4108100009000000"), "609#6000000000000000");
    assert_eq!(it.pass("589#0057656174686572"), "609#7000000000000000");
    it.pass("589#1B20320000000000");
    let name: VisibleString<64> = it.station.outcome(&read).unwrap().unwrap();
    assert_eq!(name.to_string(), "Weather 2");

    let write = it
        .station
        .start_write(OTHER, Key::<_>::new(0x3001, 0), name)
        .unwrap();
    assert_eq!(it.pass(""), "609#2101300009000000");
    assert_eq!(it.pass("589#6001300000000000"), "609#0057656174686572");
    assert_eq!(it.pass("589#2000000000000000"), "609#1B20320000000000");
    it.pass("589#3000000000000000");
    assert_eq!(it.station.outcome(&write), Some(Ok(())));
}

#[test]
fn the_client_parameters_choose_the_server_and_its_channel() {
    let mut it = Loop::new(Panel::default());
    let off = Some(RequestError::ChannelOff(0x1281));
    assert_eq!(
        it.station.start_read(Server::Configured(1), SPEED).err(),
        off
    );
    assert_eq!(it.pass("605#2F81120309000000"), "585#6081120300000000");
    assert_eq!(it.station.start_read(OTHER, SPEED).err(), off);
    // A restricted identifier, a default channel's, and a move while it is in use.
    assert_eq!(it.pass("605#2381120109070000"), "585#8081120130000906");
    assert_eq!(it.pass("605#2381120289050000"), "585#6081120200000000");
    assert_eq!(it.pass("605#238112028A050000"), "585#8081120230000906");
    assert_eq!(it.pass("605#2381120190060000"), "585#6081120100000000");
    for server in [Server::Configured(1), OTHER.into()] {
        let read = it.station.start_read(server, SPEED).unwrap();
        assert_eq!(it.pass(""), "690#4000300100000000");
        it.pass("589#4B00300107000000");
        assert_eq!(it.station.outcome(&read), Some(Ok(7)));
    }
}

#[test]
fn the_timeout_counts_from_the_next_poll_and_waits_for_what_has_arrived() {
    let mut it = Loop::new(Panel::default());
    it.millis = 10_000;
    let read = it.station.start_read(OTHER, SPEED).unwrap();
    it.pass("");
    assert_eq!(it.station.deadline(), Some(Instant::from_millis(10_500)));
    it.millis = 11_000;
    it.pass("181#00 589#4B00300107000000");
    assert_eq!(it.station.outcome(&read), Some(Ok(7)));

    let read = it.station.start_read(OTHER, SPEED).unwrap();
    it.pass("");
    (it.millis, it.wire.room) = (11_500, Some(0));
    it.pass("");
    assert_eq!(fault(it.station.outcome(&read)), SdoFault::Timeout);
    let _next = it.station.start_write(OTHER, SPEED, 1).unwrap();
    it.wire.room = None;
    assert_eq!(it.pass(""), "609#8000300100000405 609#2B00300101000000");
}

#[test]
fn a_stop_or_a_reset_ends_a_request_without_a_word() {
    for (command, sent, state) in [
        ("000#0205", "", State::Stopped),
        ("000#8205", "705#00", State::Initialising),
    ] {
        for room in [None, Some(0)] {
            let mut it = Loop::new(Panel::default());
            let write = it.station.start_write(OTHER, SPEED, 1).unwrap();
            it.wire.room = room;
            it.pass("");
            it.wire.room = None;
            assert_eq!(it.pass(command), sent);
            assert_eq!(
                it.station.outcome(&write),
                Some(Err(RequestError::State(state)))
            );
            assert_eq!(it.pass("000#8005"), "");
        }
    }
}

#[test]
fn a_request_made_after_a_reset_follows_the_boot_up_message() {
    let mut it = Loop::new(Panel::default());
    it.wire.room = Some(0);
    it.pass("000#8205");
    let _write = it.station.start_write(OTHER, SPEED, 1).unwrap();
    it.pass("");
    it.wire.room = None;
    assert_eq!(it.pass(""), "705#00 609#2B00300101000000");
}

#[test]
fn the_client_and_the_node_take_turns_at_a_full_driver() {
    let mut it = Loop::new(Panel::default());
    it.pass("000#0105");
    let (mut request, mut sent) = (it.station.start_read(OTHER, SPEED).unwrap(), Vec::new());
    for count in 1..=40 {
        it.station.node_mut().set(Panel::COUNT, count).unwrap();
        it.wire.room = Some(1);
        sent.push(it.pass(""));
        it.wire.room = Some(0);
        it.pass("589#4B00300107000000");
        if it.station.outcome(&request).is_some() {
            request = it.station.start_read(OTHER, SPEED).unwrap();
        }
    }
    let count = |id| sent.iter().filter(|frame| frame.starts_with(id)).count();
    assert_eq!((count("185"), count("609")), (20, 20));
}

#[test]
fn a_drivers_errors_become_few_emergencies() {
    let mut it = Loop::new(Panel::default());
    let mut sent = Vec::new();
    for millis in 0..900 {
        it.millis = millis;
        let kind = [ErrorKind::Overrun, ErrorKind::Other][millis as usize % 2];
        it.wire.incoming.push_back(Err(kind));
        sent.extend(it.pass("").split_whitespace().map(|it| it[..8].to_owned()));
    }
    assert_eq!(sent, ["085#1081", "085#0000", "085#0081"]);
    assert_eq!(it.station.deadline(), Some(Instant::from_millis(1899)));
    it.millis = 1899;
    it.pass("");
    assert!(it.pass("").starts_with("085#000000"));
}

#[test]
fn a_write_does_not_take_the_confirmation_of_one_that_was_given_up() {
    for (millis, late) in [(10, "589#6000300100000000"), (500, "")] {
        let mut it = Loop::new(Panel::default());
        let _given_up = it.station.start_write(OTHER, SPEED, 1).unwrap();
        it.pass("");
        it.station.cancel_request();
        let write = it.station.start_write(OTHER, SPEED, 2).unwrap();
        let mut sent = it.pass("");
        assert_eq!(it.station.deadline(), Some(Instant::from_millis(500)));
        it.millis = millis;
        sent += &format!(", {}", it.pass(late));
        assert_eq!(it.station.outcome(&write), None);
        assert_eq!(sent, "609#8000300100000008, 609#2B00300102000000");
        assert_eq!(
            it.station.deadline(),
            Some(Instant::from_millis(millis + 500))
        );
        it.pass("589#8000300131000906");
        assert!(matches!(
            fault(it.station.outcome(&write)),
            SdoFault::Refused(_)
        ));
    }
}
