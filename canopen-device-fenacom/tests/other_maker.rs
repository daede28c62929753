//! The client against a node simulated from the generic CiA 406 description in `$ENCODER_EDS`.
//!
//! That file has no device type, few defaults, empty PDO mappings, a position that cannot be
//! mapped, and 16-bit 6200h and 6502h.

use std::time::Duration;

use canopen_device_fenacom::{
    Encoder, Error, Model, Transmission,
    position::{Count, Direction, Resolution, Scaling},
};
use canopen_eds::Eds;
use canopen_io::virtual_bus::{VirtualBus, VirtualPort};
use canopen_od::Dictionary;
use canopen_proto::{Address, NodeId, pdo::PdoNumber, sdo::AbortCode};
use canopen_stack::{client::Client, device::Node, manager::SyncProducer};

const NODE: NodeId = NodeId::of::<5>();
const PERIOD: Duration = Duration::from_millis(20);

fn eds() -> Eds {
    Eds::load(std::env::var("ENCODER_EDS").unwrap()).unwrap()
}

fn with_encoder(test: impl FnOnce(&VirtualBus, &mut Encoder<'_, VirtualPort>)) {
    simulate(&eds(), test);
}

fn simulate(eds: &Eds, test: impl FnOnce(&VirtualBus, &mut Encoder<'_, VirtualPort>)) {
    let mut node = Node::new(NODE, eds.to_dictionary(Some(NODE)));
    for (index, value) in [
        (0x6004, 3 * 8192 + 2048),
        (0x6501, 8192),
        (0x6502, 4096),
        (0x6508, 25),
        (0x6509, 0xFFFF_FFF6),
    ] {
        let entry = node.objects().find(Address::new(index, 0)).unwrap();
        node.objects_mut().put(entry, value).unwrap();
    }
    let bus = VirtualBus::new();
    bus.attach(node);
    test(
        &bus,
        &mut Encoder::identify(&mut Client::new(bus.port()), NODE).unwrap(),
    );
}

#[test]
fn it_is_read() {
    with_encoder(|_, encoder| {
        assert_eq!(encoder.model(), Model::Generic);
        assert_eq!(
            encoder.resolution(),
            Ok(Resolution::new(Count::of::<8192>(), Count::of::<4096>()))
        );
        let readings = encoder.read_all().unwrap();
        assert_eq!(
            (readings.position.turns(), readings.position.degrees()),
            (3, 90.0)
        );
        assert_eq!(readings.operating_time, Some(Duration::from_mins(150)));
        assert_eq!(encoder.offset(), Ok(-10));
        assert_eq!(encoder.information().unwrap().serial_number, Some(0));
        assert_eq!(encoder.user_area(), Err(Error::NotFenacom(NODE)));
    });
}

#[test]
fn it_is_configured() {
    with_encoder(|bus, encoder| {
        encoder
            .set_scaling(Some(Scaling::new(Count::of::<360>(), Count::of::<3600>())))
            .unwrap();
        encoder.set_direction(Direction::CounterClockwise).unwrap();
        encoder.set_preset(90).unwrap();
        encoder.set_cyclic_timer(PERIOD).unwrap();
        assert_eq!(encoder.cyclic_timer(), Ok(PERIOD));
        bus.expect("605#4000600000000000", "585#4B00600005000000");
        bus.expect("605#4001600000000000", "585#4301600068010000");
        bus.expect("605#4002600000000000", "585#43026000100E0000");
        bus.expect("605#4003600000000000", "585#430360005A000000");
        bus.expect("605#4000620000000000", "585#4B00620014000000");
    });
}

#[test]
fn a_position_that_is_not_mappable_leaves_the_tpdo_as_it_was() {
    with_encoder(|_, encoder| {
        let before = encoder.tpdo(PdoNumber::of::<1>()).unwrap();
        let error = encoder
            .set_transmission(PdoNumber::of::<1>(), Transmission::Cyclic(PERIOD))
            .unwrap_err();
        assert_eq!(error.abort_code(), Some(AbortCode::NOT_MAPPABLE));
        assert_eq!(encoder.tpdo(PdoNumber::of::<1>()), Ok(before));
    });
}

#[test]
fn once_the_position_is_mappable_the_empty_tpdos_are_given_it() {
    let mut eds = eds();
    eds.set("6004", "PDOMapping", "1").unwrap();
    simulate(&eds, |bus, encoder| {
        let cyclic = encoder
            .set_transmission(PdoNumber::of::<1>(), Transmission::Cyclic(PERIOD))
            .unwrap();
        let synchronous = encoder
            .set_transmission(PdoNumber::of::<2>(), Transmission::EverySync(2))
            .unwrap();
        bus.expect("605#40001A0100000000", "585#43001A0120000460");
        encoder.start().unwrap();
        encoder
            .client()
            .manager_mut()
            .set_sync(Some(SyncProducer::new(PERIOD)));
        for pdo in [&cyclic, &synchronous, &cyclic, &synchronous] {
            assert_eq!(
                encoder.receive_position(pdo, 3 * PERIOD).unwrap().degrees(),
                90.0
            );
        }
    });
}
