//! `standard_objects!`: each option, adjustments, and the RAM that services take.

use core::time::Duration;

use canopen_od::{Access, StaticDictionary};
use canopen_proto::{
    CobId,
    emcy::ErrorCode,
    lss::Identity,
    pdo::{Mapping, TransmissionType},
    value::DataType,
};
use canopen_stack::{
    device::{Adjustment, Communication, Device, Node, Options, Pdo, ServiceError},
    memory, standard_objects,
};

use crate::{
    bench::{Bench, NODE, boot},
    events::accepted,
};

const BASE: Communication = Communication::new(0x191, Identity::new(1, 2, 3, 4));
const REGISTER: &[Mapping] = &[Mapping::from_raw(0x1001_0008)];
const GAP: &[Mapping] = &[Mapping::from_raw(0x0005_0008)];

macro_rules! device {
    ($visibility:vis $name:ident = $communication:expr) => {
        device!($visibility $name = $communication, Options::new());
    };
    ($visibility:vis $name:ident = $communication:expr, $options:expr) => {
        standard_objects! { $visibility struct $name = $communication; }

        impl Device for $name {
            type Memory = memory!($name);
            const OPTIONS: Options = $options;
        }
    };
}

device!(pub Minimal = BASE);
device!(pub Complete = BASE
.name("Name")
.hardware_version("H")
.software_version("1.0")
.heartbeat(Duration::from_millis(500))
.tpdos(&[
    Pdo::new(REGISTER).transmission(TransmissionType::EVENT_MANUFACTURER).inhibit_time(Duration::from_micros(1500)).event_timer(Duration::from_millis(20)),
    Pdo::new(REGISTER).disabled(),
    Pdo::new(&[]),
    Pdo::new(REGISTER).constant_cob_id().fixed_mapping(),
    Pdo::new(REGISTER),
    Pdo::new(REGISTER).cob_id(CobId::from_raw(0x4000_0333)),
]));

/// Every entry beyond the mandatory ones, as `index:sub type access value`.
fn listing<D: Device + Default>() -> Vec<String> {
    let node = Node::new(NODE, D::default());
    let optional = node
        .objects()
        .entries()
        .iter()
        .filter(|entry| ![0x1000, 0x1001, 0x1018].contains(&entry.address().index()));
    optional
        .map(|&entry| {
            let (index, sub) = (entry.address().index(), entry.address().sub());
            let (bits, value) = (
                8 * entry.size().unwrap(),
                node.objects().get(entry).unwrap(),
            );
            format!("{index:X}:{sub} u{bits} {} {value:X}", entry.access())
        })
        .collect()
}

macro_rules! lists {
    ($communication:expr, $expected:expr) => {{
        device!(Chosen = $communication);
        assert_eq!(listing::<Chosen>().join(", "), $expected);
    }};
}

#[test]
fn each_option_adds_the_objects_of_cia_301() {
    lists!(BASE, "");
    lists!(
        BASE.heartbeat(Duration::from_millis(0xFFFF)),
        "1017:0 u16 rw FFFF"
    );
    lists!(
        BASE.heartbeat_consumers(2),
        "1016:0 u8 const 2, 1016:1 u32 rw 0, 1016:2 u32 rw 0"
    );
    lists!(BASE.guarding(), "100C:0 u16 rw 0, 100D:0 u8 rw 0");
    lists!(BASE.emcy(), "1014:0 u32 rw 85, 1015:0 u16 rw 0");
    lists!(
        BASE.error_history(2),
        "1003:0 u8 rw 0, 1003:1 u32 ro 0, 1003:2 u32 ro 0"
    );
    lists!(BASE.error_behaviour(1), "1029:0 u8 const 1, 1029:1 u8 rw 0");
    lists!(BASE.sync_consumer(), "1005:0 u32 rw 80");
    lists!(
        BASE.sync(),
        "1005:0 u32 rw 80, 1006:0 u32 rw 0, 1007:0 u32 rw 0, 1019:0 u8 rw 0"
    );
    lists!(BASE.time(), "1012:0 u32 rw 80000100");
    lists!(
        BASE.store(),
        "1010:0 u8 const 4, 1010:1 u32 rw 1, 1010:2 u32 rw 1, 1010:3 u32 rw 1, 1010:4 u32 rw 1, \
         1011:0 u8 const 4, 1011:1 u32 rw 1, 1011:2 u32 rw 1, 1011:3 u32 rw 1, 1011:4 u32 rw 1"
    );
    lists!(
        BASE.sdo_servers(2),
        "1200:0 u8 const 2, 1200:1 u32 ro 605, 1200:2 u32 ro 585, \
         1201:0 u8 const 3, 1201:1 u32 rw 80000000, 1201:2 u32 rw 80000000, 1201:3 u8 rw 0"
    );
    lists!(
        BASE.rpdos(&[Pdo::new(GAP)
            .capacity(2)
            .event_timer(Duration::from_millis(16))]),
        "1400:0 u8 const 5, 1400:1 u32 rw 205, 1400:2 u8 rw FF, 1400:5 u16 rw 10, \
         1600:0 u8 rw 1, 1600:1 u32 rw 50008, 1600:2 u32 rw 0"
    );
    lists!(
        BASE.tpdos(&[Pdo::new(REGISTER).fixed_mapping().constant_cob_id()]),
        "1800:0 u8 const 5, 1800:1 u32 const 185, 1800:2 u8 rw FF, 1800:3 u16 rw 0, \
         1800:5 u16 rw 0, 1A00:0 u8 const 1, 1A00:1 u32 const 10010008"
    );
}

#[test]
fn adjustments_apply_in_order_to_what_they_select() {
    lists!(
        BASE.heartbeat_consumers(4).emcy().adjust(&[
            Adjustment::entry(0x1015, 0).remove(),
            Adjustment::entry(0x1014, 0)
                .default_value(0x8000_0100)
                .access(Access::ReadOnly),
            Adjustment::entries(0x1016..=0x1017, 1..=2).default_value(7),
            Adjustment::entry(0x1016, 2)
                .default_value(8)
                .data_type(DataType::Unsigned16),
            Adjustment::entry(0x1016, 4).remove(),
        ]),
        "1014:0 u32 ro 80000105, 1016:0 u8 const 3, 1016:1 u32 rw 7, 1016:2 u16 rw 8, 1016:3 u32 rw 0"
    );
    device!(
        Unsaved = BASE
            .guarding()
            .store()
            .error_history(1)
            .adjust(&[Adjustment::entry(0x100C, 0).unsaved()])
    );
    let stored: Vec<u16> = Unsaved::ENTRIES
        .iter()
        .filter(|entry| entry.is_stored())
        .map(|entry| entry.address().index())
        .collect();
    assert_eq!(stored, [0x100D]);
}

#[test]
fn texts_and_pdo_defaults_reach_the_bus() {
    let mut bus = boot::<Complete>();
    bus.expect("605#4008100000000000", "585#430810004E616D65");
    bus.expect("605#4009100000000000", "585#4F09100048000000");
    bus.expect("605#400A100000000000", "585#470A1000312E3000");
    let cob_ids: Vec<u32> = (0x1800..=0x1805).map(|index| bus.get(index, 1)).collect();
    assert_eq!(
        cob_ids,
        [
            0x185,
            0x8000_0285,
            0x8000_0385,
            0x485,
            0x8000_0000,
            0x4000_0333
        ]
    );
    assert_eq!([2, 3, 5].map(|sub| bus.get(0x1800, sub)), [254, 15, 20]);
    assert_eq!(
        [bus.try_get(0x1A00, 8), bus.try_get(0x1A00, 9)],
        [Ok(0), Err(0x0609_0011)]
    );
    bus.refuses(0x1803, 1, 0x8000_0485u32, 0x0601_0002);
    bus.refuses(0x1A03, 0, 0u8, 0x0601_0002);
    bus.set(0x1803, 2, 1u8);
    bus.expect("000#0105", "185#00 333#00");
    bus.expect("080#", "485#00");
}

#[test]
fn an_identity_set_at_run_time_outlasts_resets() {
    let mut objects = Minimal::default();
    objects.set_identity(Identity::new(0, 6, 7, 0xDEAD_BEEF));
    let mut bus = Bench::boot(Node::new(NODE, objects));
    bus.expect("000#8105", "705#00");
    assert_eq!(
        [0, 1, 2, 3, 4].map(|sub| bus.get(0x1018, sub)),
        [4, 0, 6, 7, 0xDEAD_BEEF]
    );
    assert_eq!([bus.get(0x1000, 0), bus.get(0x1001, 0)], [0x191, 0]);
}

#[test]
fn an_absent_service_does_nothing() {
    let mut bus = boot::<Minimal>();
    bus.expect("705#R 080# 100#000000000000 709#05 205#00 185#R", "");
    assert_eq!((bus.events(), bus.node.deadline()), (vec![], None));
    assert_eq!(accepted(&bus.node), [0, 0x605, 0x7E5]);
    assert_eq!(
        bus.node.raise_error(ErrorCode::from_raw(0x1000)),
        Err(ServiceError::Disabled)
    );
}

#[test]
fn a_consumer_without_a_period_cannot_be_made_a_producer() {
    device!(Consumer = BASE.sync_consumer());
    boot::<Consumer>().refuses(0x1005, 0, 0x4000_0080u32, 0x0609_0030);
}

#[test]
fn an_absent_service_takes_no_ram() {
    const LEAN: Options = Options::new().expedited_only().without_lss();
    macro_rules! ram {
        ($communication:expr, $options:expr) => {{
            device!(Chosen = $communication, $options);
            size_of::<Node<Chosen>>() - size_of::<Chosen>()
        }};
    }
    let bare = ram!(BASE, LEAN);
    assert!(bare <= 216, "{bare}");
    assert_eq!(ram!(BASE.name("A long name, in flash"), LEAN), bare);
    for (service, size) in [
        ("segments", ram!(BASE, Options::new().without_lss())),
        ("LSS", ram!(BASE, Options::new().expedited_only())),
        ("heartbeat", ram!(BASE.heartbeat(Duration::ZERO), LEAN)),
        ("consumer", ram!(BASE.heartbeat_consumers(1), LEAN)),
        ("guarding", ram!(BASE.guarding(), LEAN)),
        ("EMCY", ram!(BASE.emcy(), LEAN)),
        ("SYNC", ram!(BASE.sync(), LEAN)),
        ("TIME", ram!(BASE.time(), LEAN)),
        ("server", ram!(BASE.sdo_servers(2), LEAN)),
        ("RPDO", ram!(BASE.rpdos(&[Pdo::new(GAP)]), LEAN)),
        ("TPDO", ram!(BASE.tpdos(&[Pdo::new(GAP)]), LEAN)),
    ] {
        assert!(size > bare + 8, "{service} has its RAM even when absent");
    }
}
