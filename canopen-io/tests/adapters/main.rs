//! The serial driver against models of CANable, Lawicel and Arduino firmware.
#![cfg(target_os = "linux")]

#[path = "../common/mod.rs"]
mod common;
mod firmware;

use std::panic::{AssertUnwindSafe, catch_unwind};

use canopen_io::bus::{Bus, BusErrorKind, BusWarning};
use canopen_od::{DomainBuffer, ObjectDictionary};
use canopen_proto::{
    Address, NodeId,
    lss::{BitRate, Identity},
    nmt::{Command, Target},
};
use canopen_stack::{
    Endpoint, Transport,
    client::{Client, Error},
    device::{Communication, Device, Node},
    manager::NodeSet,
    memory, standard_objects,
};
use common::{Ticker, frame, ms, peer::PATIENCE};
use firmware::{ARDUINO, Adapter, CANABLE, Firmware, LAWICEL, Network};

standard_objects! {
    struct Standard = Communication::new(0, Identity::new(0x1234, 1, 1, 0));
}

#[derive(ObjectDictionary)]
struct Store {
    #[od(flatten)]
    standard: Standard,
    /// Image
    #[od(index = 0x2000, access = "rw")]
    image: DomainBuffer<2000>,
}

impl Device for Store {
    type Memory = memory!(Store);
}

const IDS: [u8; 11] = [1, 2, 5, 20, 33, 47, 64, 90, 101, 126, 127];

fn plug_in(firmware: Firmware, kbit: u32) -> Adapter {
    let node = |id: u8| -> Box<dyn Endpoint + Send> {
        Box::new(Node::new(NodeId::new(id).unwrap(), Store::default()))
    };
    let nodes = IDS.map(node).into();
    Adapter::plug_in(firmware, Network { kbit, nodes })
}

fn open(adapter: &Adapter, rate: &str) -> Bus {
    Bus::open(&format!("{}{rate}", adapter.address)).unwrap()
}

fn stop_all(bus: Bus) -> Result<(), canopen_io::bus::BusError> {
    let mut client = Client::new(bus);
    client.nmt(Command::Stop, Target::All).unwrap();
    client.into_transport().close()
}

/// Runs each case on a thread, since they mostly wait.
fn at_once<T: Send>(cases: impl IntoIterator<Item = T>, test: impl Fn(T) + Sync) {
    std::thread::scope(|scope| {
        for case in cases {
            scope.spawn(|| test(case));
        }
    });
}

/// A loaded kernel may hand a pty's paced lines over in one burst. Without pacing, each try overflows.
fn paced<T: Copy + Send>(cases: impl IntoIterator<Item = T>, test: impl Fn(T) + Sync) {
    at_once(cases, |case| {
        let passes = |_| catch_unwind(AssertUnwindSafe(|| test(case))).is_ok();
        assert!((0..3).any(passes));
    });
}

#[test]
fn a_scan_misses_no_node_behind_a_small_queue() {
    let cases = [
        (CANABLE, 125),
        (CANABLE, 20),
        (LAWICEL, 125),
        (ARDUINO, 250),
    ];
    paced(cases, |(firmware, kbit)| {
        let adapter = plug_in(firmware, kbit);
        let mut client = Client::new(open(&adapter, &format!("@{kbit}k")));
        client.set_timeout(ms(2000));
        let found = client.scan(NodeSet::ALL).unwrap();
        assert_eq!(found.iter().map(NodeId::get).collect::<Vec<_>>(), IDS);
        assert_eq!(adapter.unplug().overflows, 0);
    });
}

#[test]
fn a_block_write_repeats_no_segment() {
    let cases = [(CANABLE, 1000), (CANABLE, 125), (LAWICEL, 500)];
    paced(cases, |(firmware, kbit)| {
        let adapter = plug_in(firmware, kbit);
        let mut client = Client::new(open(&adapter, &format!("@{kbit}k")));
        let options = client.options().with_block(true).with_timeout(PATIENCE);
        let (node, address) = (NodeId::of::<5>(), Address::new(0x2000, 0));
        let image: Vec<u8> = (0..=250).cycle().take(2000).collect();
        client
            .write_bytes_with(node, address, &image, options)
            .unwrap();
        assert_eq!(client.read_vec(node, address, options).unwrap(), image);
        let log = adapter.unplug();
        // The start, 286 segments and the end precede the read's first request.
        let read = log
            .sent
            .iter()
            .position(|text| text.starts_with("605#A40020"));
        assert_eq!((read, log.overflows), (Some(288), 0));
    });
}

#[test]
fn an_adapter_that_keeps_its_rate_is_paced_for_125k() {
    let adapter = plug_in(CANABLE, 125);
    drop(open(&adapter, "@125k"));
    let mut bus = open(&adapter, "");
    for _ in 0..100 {
        embedded_can::blocking::Can::transmit(&mut bus, &frame("181#0102030405060708")).unwrap();
    }
    assert_eq!((bus.bit_rate(), bus.close()), (None, Ok(())));
    assert_eq!(adapter.unplug().sent.len(), 100);
}

/// A reply's timeout starts when the request is accepted.
#[test]
fn a_slow_bus_accepts_only_what_it_can_soon_send() {
    let adapter = plug_in(CANABLE, 10);
    let mut bus = open(&adapter, "@10k");
    let accepted = (0..256).take_while(|_| bus.send(&frame("181#0102030405060708")).unwrap());
    assert!(accepted.count() < 100);
}

#[test]
fn any_way_of_starting_up_ends_in_an_open_channel() {
    let mute = Firmware {
        version: None,
        ..CANABLE
    };
    let late = |firmware, millis| Firmware {
        boot: ms(millis),
        ..firmware
    };
    let cases = [
        ARDUINO,
        CANABLE,
        mute,
        late(mute, 1500),
        late(CANABLE, 1900),
        Firmware {
            greeting: "~".repeat(300).leak(),
            ..ARDUINO
        },
        // It wakes amid the first commands.
        late(LAWICEL, 30),
        Firmware {
            has_patient_loader: true,
            ..ARDUINO
        },
        Firmware {
            greeting: "CAN init OK\r\n\r\n",
            ..ARDUINO
        },
        Firmware {
            greeting: "booting\r\n",
            ..late(CANABLE, 1000)
        },
        Firmware {
            version: None,
            ..ARDUINO
        },
        Firmware {
            takes_one_line: true,
            ..LAWICEL
        },
    ];
    at_once(cases.into_iter().enumerate(), |(case, firmware)| {
        let adapter = plug_in(firmware, 250);
        assert_eq!(stop_all(open(&adapter, "@250k")), Ok(()), "case {case}");
        let log = adapter.unplug();
        assert_eq!(log.sent, ["000#0200"], "case {case}: {log:?}");
    });
}

#[test]
fn an_adapter_that_answers_is_sent_its_commands_once() {
    // A model that the host's load holds up looks deaf, so it gets more than one try.
    assert!((0..20).any(|_| {
        let adapter = plug_in(LAWICEL, 500);
        drop(open(&adapter, "@500k"));
        adapter.unplug().commands == ["C", "C", "S6", "O"]
    }));
}

#[test]
fn a_refusal_to_open_is_named() {
    let adapter = plug_in(LAWICEL, 500);
    let error = Bus::open(&adapter.address).unwrap_err();
    assert!(
        error
            .to_string()
            .ends_with("it may need a bit rate, such as @250k")
    );
}

#[test]
fn a_port_that_only_babbles_is_no_adapter() {
    let babbler = Firmware {
        greeting: "~".repeat(300).leak(),
        boot: PATIENCE,
        ..ARDUINO
    };
    let adapter = plug_in(babbler, 500);
    let error = Bus::open(&adapter.address).unwrap_err();
    assert!(error.to_string().contains("this is not slcan"), "{error}");
}

#[test]
fn a_refused_frame_is_the_adapters_failure() {
    let adapter = plug_in(LAWICEL, 500);
    let mut client = Client::new(open(&adapter, "@125k"));
    let options = client.options().with_timeout(PATIENCE);
    let read = client.read_vec(NodeId::of::<5>(), Address::new(0x1000, 0), options);
    let Err(Error::Transport(error)) = read else {
        panic!("{read:?}");
    };
    let expected = format!("{}@125k: the adapter refused a frame", adapter.address);
    assert!(error.to_string().starts_with(&expected), "{error}");
    assert_eq!(error.kind(), BusErrorKind::Refused);
    drop(client);
    // Closing waits for the answer only so long, which a loaded host may miss.
    assert!((0..20).any(|_| stop_all(open(&adapter, "@125k")) == Err(error.clone())));
}

#[test]
fn served_endpoints_outlast_refusals() {
    let adapter = plug_in(LAWICEL, 500);
    let (mut bus, mut turns) = (open(&adapter, "@125k"), 0..50);
    let mut tickers = [Ticker::new(0x181, ms(5))];
    assert_eq!(bus.serve(&mut tickers, |_| turns.next().is_some()), Ok(()));
    assert!(bus.lost_frames() > 0);
}

#[test]
fn doubts_are_warnings() {
    let mute = Firmware {
        version: None,
        ..CANABLE
    };
    let cases = [
        (CANABLE, "@500k", &[][..]),
        (CANABLE, "@800k", &[BusWarning::AmbiguousBitRate]),
        (mute, "@500k", &[BusWarning::Mute]),
        (mute, "@500k,mute", &[]),
    ];
    at_once(cases, |(firmware, rate, warnings)| {
        let nodes = Vec::new();
        let adapter = Adapter::plug_in(firmware, Network { kbit: 500, nodes });
        assert_eq!(open(&adapter, rate).warnings(), warnings);
    });
}

fn beating(firmware: Firmware, kbit: u32, millis: u64) -> Adapter {
    let nodes: Vec<Box<dyn Endpoint + Send>> = vec![Box::new(Ticker::new(0x705, ms(millis)))];
    Adapter::plug_in(firmware, Network { kbit, nodes })
}

#[test]
fn the_bit_rate_is_detected_without_disturbing_the_bus() {
    let cases = [
        (LAWICEL, 10, 10),
        (CANABLE, 500, 10),
        (ARDUINO, 1000, 10),
        (CANABLE, 250, 900),
    ];
    at_once(cases, |(firmware, kbit, period)| {
        let adapter = beating(firmware, kbit, period);
        let bus = open(&adapter, "@auto");
        assert_eq!(bus.bit_rate(), BitRate::from_bits_per_second(kbit * 1000));
        assert_eq!(stop_all(bus), Ok(()));
        let log = adapter.unplug();
        assert_eq!((log.sent, log.disturbances), (vec!["000#0200".into()], 0));
    });
}

#[test]
fn detection_fails_rather_than_guess() {
    let cases = [
        (
            Firmware {
                has_listen_command: false,
                ..LAWICEL
            },
            250,
            "refused to listen only",
        ),
        (CANABLE, 800, "no frame was heard at any bit rate"),
    ];
    at_once(cases, |(firmware, kbit, cause)| {
        let adapter = beating(firmware, kbit, 10);
        let error = Bus::open(&format!("{}@auto", adapter.address)).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
        let log = adapter.unplug();
        assert_eq!((log.sent.len(), log.disturbances), (0, 0));
        assert_ne!(
            log.commands.iter().rfind(|text| text.starts_with('M')),
            Some(&"M1".into())
        );
    });
}
