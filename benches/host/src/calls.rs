//! Single calls, whose instructions are counted.

use std::{convert::Infallible, fmt::Write, hint::black_box, time::Duration};

use canopen_eds::{Eds, NameIndex};
use canopen_od::Key;
use canopen_proto::{Address, Frame, NodeId};
use canopen_stack::{Instant, Transport, client::Client, manager::Event};

/// Answers each frame at once with `reply`.
struct Prompt {
    reply: Frame,
    is_waiting: bool,
    now: Instant,
}

impl Transport for Prompt {
    type Error = Infallible;

    fn now(&self) -> Instant {
        black_box(self.now)
    }

    fn send(&mut self, frame: &Frame) -> Result<bool, Infallible> {
        black_box(frame);
        self.is_waiting = true;
        Ok(true)
    }

    fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, Infallible> {
        black_box(deadline);
        Ok(black_box(
            std::mem::take(&mut self.is_waiting).then_some(self.reply),
        ))
    }
}

fn client(reply: &str) -> Client<Prompt> {
    Client::new(Prompt {
        reply: reply.parse().unwrap(),
        is_waiting: false,
        now: Instant::from_millis(1),
    })
}

pub fn read(rounds: u32) {
    let mut client = client("585#4300200078563412");
    let (node, key) = (NodeId::of::<5>(), Key::<u32>::new(0x2000, 0));
    for _ in 0..rounds {
        let value = black_box(&mut client).read(black_box(node), black_box(key));
        assert!(matches!(value, Ok(0x1234_5678)));
    }
}

pub fn pdo(rounds: u32) {
    let mut client = client("185#0102030405060708");
    for _ in 0..rounds {
        client.transport_mut().is_waiting = true;
        let event = black_box(&mut client).next_event(black_box(Duration::from_millis(10)));
        assert!(matches!(black_box(&event), Ok(Some(Event::Pdo(_)))));
    }
}

/// The dearest look-up: a member of one of so many records of five entries, spelt loosely.
pub fn name(records: u16, rounds: u32) {
    let mut text = String::new();
    for index in 0x2000..0x2000 + records {
        writeln!(
            text,
            "[{index:X}]\nParameterName=Axis {index:X} limits\nObjectType=9\nSubNumber=5"
        )
        .unwrap();
        for (sub, name) in ["Count", "Torque", "Current", "Position", "Maximum speed"]
            .iter()
            .enumerate()
        {
            writeln!(
                text,
                "[{index:X}sub{sub}]\nParameterName={name}\nDataType=5\nAccessType=rw"
            )
            .unwrap();
        }
    }
    let index = NameIndex::new(&Eds::parse(text).unwrap().to_dictionary(None));
    // Many names, so that the luck of one in the hash table does not count.
    let named = |index| {
        (
            format!("axis_{index:x}_limits.maximum_speed"),
            Address::new(index, 4),
        )
    };
    let names: Vec<_> = (0x2000..0x2000 + records).map(named).collect();
    for (name, address) in names.iter().cycle().take(rounds as usize) {
        assert_eq!(
            black_box(&index).find(black_box(name)).unwrap().address(),
            *address
        );
    }
}
