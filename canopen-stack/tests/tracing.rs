//! What a node logs. This is a program of its own, as a logger is global.
#![cfg(feature = "log")]

use std::sync::Mutex;

use canopen_od::ObjectDictionary;
use canopen_proto::{NodeId, emcy::ErrorCode, lss::Identity};
use canopen_stack::{
    Endpoint, Instant,
    device::{Communication, Device, Node},
    memory, standard_objects,
};

standard_objects! {
    struct Standard = Communication::new(0, Identity::new(1, 2, 3, 4)).emcy();
}

#[derive(ObjectDictionary)]
struct Bare {
    #[od(flatten)]
    standard: Standard,
}

impl Device for Bare {
    type Memory = memory!(Bare);
}

struct Lines(Mutex<Vec<String>>);

impl log::Log for Lines {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        let line = format!("{} {}", record.level(), record.args());
        self.0.lock().unwrap().push(line);
    }

    fn flush(&self) {}
}

#[test]
fn frames_states_refusals_and_errors_are_logged() {
    static LINES: Lines = Lines(Mutex::new(Vec::new()));
    log::set_logger(&LINES).unwrap();
    log::set_max_level(log::LevelFilter::Trace);
    let (mut node, now) = (Node::new(NodeId::of::<5>(), Bare::default()), Instant::ZERO);
    for text in ["000#0105", "605#4000200000000000"] {
        node.handle_frame(now, &text.parse().unwrap());
        while node.poll_transmit(now).is_some() {}
    }
    node.raise_error(ErrorCode::HARDWARE).unwrap();
    assert_eq!(
        *LINES.0.lock().unwrap(),
        [
            "DEBUG now pre-operational",
            "TRACE received 000#0105",
            "DEBUG now operational",
            "TRACE sent 705#00",
            "TRACE received 605#4000200000000000",
            "DEBUG SDO transfer of 2000h:00 refused: no such object (abort 06020000h)",
            "TRACE sent 585#8000200000000206",
            "WARN error 5000h (device hardware)",
        ]
    );
}
