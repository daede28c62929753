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

#[test]
fn cams_and_work_areas_are_set() {
    with_encoder(|bus, encoder| {
        let mut cam = canopen_device_fenacom::Cam::new(-5, 700);
        (cam.hysteresis, cam.is_inverted) = (3, true);
        encoder.set_cam(1, 3, cam).unwrap();
        encoder.set_work_area(1, 10, 20).unwrap();
        assert_eq!(encoder.cam(1, 3), Ok(Some(cam)));
        assert_eq!(encoder.cam_states(1), Ok(Some(0)));
        assert_eq!(encoder.set_cam(1, 9, cam), Err(Error::NoCam(NODE, 9)));
        let area = encoder.work_area(1).unwrap().unwrap();
        assert_eq!((area.low, area.high, area.is_above), (10, 20, false));
        bus.expect("605#4001630100000000", "585#4F01630104000000");
        bus.expect("605#4002630100000000", "585#4F02630104000000");
        bus.expect("605#4012630100000000", "585#43126301FBFFFFFF");
        bus.expect("605#4022630100000000", "585#43226301BC020000");
        bus.expect("605#4032630100000000", "585#4B32630103000000");
        bus.expect("605#4002640100000000", "585#4302640114000000");
    });
}

#[test]
fn a_linear_encoder_is_read_in_metres() {
    let mut eds = eds();
    for (section, value) in [
        ("1000", "0x80196"),
        ("6005sub1", "5000"),
        ("6005sub2", "100"),
        ("6030sub1", "-250"),
    ] {
        eds.set(section, "DefaultValue", value).unwrap();
    }
    simulate(&eds, |_, encoder| {
        assert_eq!(encoder.linear_position(1), Ok(Some(0.13312)));
        assert_eq!(encoder.linear_speed(1), Ok(Some(-0.25)));
        assert_eq!(encoder.speed(200), Ok(None));
        // The file has neither 6008h nor 6009h.
        assert_eq!(encoder.long_position(), Ok(26_624));
        encoder.set_long_preset(7).unwrap();
        assert_eq!(encoder.preset(), Ok(7));
        assert!(encoder.set_long_preset(1 << 32).is_err());
    });
}

#[test]
fn the_magnets_and_states_of_a_multi_sensor_encoder_are_read() {
    let mut eds = eds();
    for (section, value) in [
        ("1000", "0xA0196"),
        ("6005sub1", "5000"),
        ("6020sub1", "-2000"),
        ("6300sub1", "0x84"),
        ("6400sub1", "4"),
    ] {
        eds.set(section, "DefaultValue", value).unwrap();
    }
    simulate(&eds, |_, encoder| {
        assert_eq!(encoder.linear_position(1), Ok(Some(-0.01)));
        assert_eq!(encoder.linear_position(200), Ok(None));
        assert_eq!(encoder.cam_states(1), Ok(Some(0x84)));
        let area = encoder.work_area(1).unwrap().unwrap();
        assert!(area.is_below && !area.is_above && !area.is_out_of_range);
    });
}

#[test]
fn a_position_of_64_bits_is_preferred() {
    let mut text = std::fs::read(std::env::var("ENCODER_EDS").unwrap()).unwrap();
    text.extend(
        b"\n[6008]\nParameterName=P\nDataType=0x1B\nAccessType=ro\nDefaultValue=0x500000001\n",
    );
    text.extend(b"[6009]\nParameterName=Q\nDataType=0x1B\nAccessType=rw\n");
    simulate(&Eds::parse(&text).unwrap(), |_, encoder| {
        assert_eq!(encoder.long_position(), Ok(0x5_0000_0001));
        assert_eq!(encoder.set_long_preset(1 << 40), Ok(()));
    });
}
