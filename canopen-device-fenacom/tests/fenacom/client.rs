//! The client against the emulation.

use canopen_device_fenacom::{
    Alarms, AsyncEncoder, Emulation, Encoder, Error, ErrorBehaviour, ErrorClass, Fenacom, Model,
    Switches, Transmission, Warnings,
    position::{Count, Direction, Resolution, Scaling},
};
use canopen_io::virtual_bus::VirtualPort;
use canopen_od::{Dictionary, standard::ParameterGroup};
use canopen_proto::{
    NodeId, emcy::ErrorCode, lss::BitRate, nmt::State, pdo::PdoNumber, sdo::AbortCode,
};
use canopen_stack::{client::Client, manager::SyncProducer};

use crate::{Bench, NODE, SERIAL, ms};

const NINE: NodeId = NodeId::of::<9>();

fn with_encoder(objects: Fenacom, test: impl FnOnce(&Bench, &mut Encoder<'_, VirtualPort>)) {
    let bench = Bench::of(objects);
    let mut client = Client::new(bench.bus.port());
    test(&bench, &mut Encoder::identify(&mut client, NODE).unwrap());
}

#[test]
fn what_only_other_encoders_have_is_absent() {
    with_encoder(Fenacom::default(), |bench, encoder| {
        assert_eq!([encoder.speed(1), encoder.acceleration(1)], [Ok(None); 2]);
        assert_eq!(
            [encoder.linear_position(1), encoder.linear_speed(1)],
            [Ok(None); 2]
        );
        assert_eq!(encoder.channel_position(1), Ok(None));
        assert_eq!(
            (encoder.cam(1, 1), encoder.cam_states(1)),
            (Ok(None), Ok(None))
        );
        assert_eq!(encoder.work_area(1), Ok(None));
        let cam = canopen_device_fenacom::Cam::new(0, 9);
        assert_eq!(encoder.set_cam(1, 1, cam), Err(Error::NoCam(NODE, 1)));
        let refusal = encoder.set_work_area(1, 0, 9).unwrap_err();
        assert_eq!(refusal.abort_code().map(AbortCode::raw), Some(0x0602_0000));
        assert_eq!(encoder.linear_position(0), Err(Error::NoChannel(NODE, 0)));
        bench.turn_to(100);
        assert_eq!(encoder.long_position(), Ok(100));
        assert_eq!(encoder.set_long_preset(7), Ok(()));
        let too_large = Error::PresetTooLarge(NODE, 1 << 32);
        assert_eq!(encoder.set_long_preset(1 << 32), Err(too_large));
        assert_eq!(encoder.long_position(), Ok(7));
    });
}

#[test]
fn it_describes_the_encoder() {
    with_encoder(Fenacom::default(), |_, encoder| {
        assert_eq!(encoder.model(), Model::Fenacom);
        assert_eq!(
            encoder.resolution(),
            Ok(Resolution::new(Count::of::<4096>(), Count::of::<4096>()))
        );
        let information = encoder.information().unwrap();
        assert_eq!(
            (information.software_version, information.profile_version),
            (Some((1, 0)), Some((3, 2)))
        );
        assert_eq!(information.supported_alarms, Some(Alarms::POSITION));
        assert_eq!(
            information.supported_warnings,
            Some(Warnings::WATCHDOG | Warnings::BATTERY)
        );
        assert_eq!(
            (information.manufacturer_offset, information.min_position),
            (Some(0), Some(0))
        );
        assert_eq!(
            (information.max_position, information.serial_number),
            (Some(1 << 24), Some(SERIAL))
        );
    });
}

#[test]
fn readings_have_the_dictionarys_names() {
    with_encoder(Fenacom::default(), |bench, encoder| {
        bench.turn_to(5120);
        bench.device.borrow_mut().set_warnings(Warnings::BATTERY);
        bench.bus.run_for(ms(30 * 60_000));
        let readings = encoder.read_all().unwrap();
        assert_eq!(
            (readings.position.turns(), readings.position.degrees()),
            (1, 90.0)
        );
        let lines: Vec<String> = readings.iter().map(|reading| reading.to_string()).collect();
        assert_eq!(
            lines,
            [
                "Position value: 5120 steps",
                "Alarms: 0",
                "Warnings: 16",
                "Operating time: 0.5 h"
            ]
        );
        let objects = Fenacom::default();
        for reading in readings.iter() {
            assert_eq!(
                objects
                    .describe(objects.find(reading.address()).unwrap())
                    .name,
                reading.name()
            );
        }
    });
}

#[test]
fn scaling_direction_and_preset_outlast_a_power_cycle_once_saved() {
    with_encoder(Fenacom::default(), |bench, encoder| {
        let scaling = Scaling::new(Count::of::<256>(), Count::of::<1024>());
        assert_eq!(encoder.scaling(), Ok(None));
        bench.turn_to(110 * 16);
        encoder.set_scaling(Some(scaling)).unwrap();
        encoder.set_direction(Direction::CounterClockwise).unwrap();
        encoder.set_preset(100).unwrap();
        assert_eq!(
            encoder.set_preset(1024).unwrap_err().abort_code(),
            Some(AbortCode::INVALID_VALUE)
        );
        encoder.save(ParameterGroup::Application).unwrap();
        bench.power_cycle();
        bench.turn_to(146 * 16);
        assert_eq!(
            (encoder.scaling(), encoder.direction()),
            (Ok(Some(scaling)), Ok(Direction::CounterClockwise))
        );
        assert_eq!((encoder.preset(), encoder.offset()), (Ok(100), Ok(814)));
        assert_eq!(encoder.position().unwrap().degrees(), 90.0);

        encoder.set_scaling(None).unwrap();
        assert_eq!(bench.read(0x6000, 0), 1);
        encoder
            .restore_defaults(ParameterGroup::Application)
            .unwrap();
        encoder.reset(ms(100)).unwrap();
        assert_eq!(encoder.position_value(), Ok(146 * 16));
    });
}

#[test]
fn a_refused_scaling_changes_nothing() {
    with_encoder(Fenacom::default(), |bench, encoder| {
        let error = encoder
            .set_scaling(Some(Scaling::new(Count::of::<256>(), Count::MAX)))
            .unwrap_err();
        assert_eq!(error.abort_code(), Some(AbortCode::TOO_HIGH));
        assert_eq!(
            [0x6000, 0x6001, 0x6002].map(|index| bench.read(index, 0)),
            [0, 4096, 1 << 24]
        );
    });
}

#[test]
fn bad_arguments_send_nothing() {
    with_encoder(Fenacom::default(), |bench, encoder| {
        let (frames, degrees) = (bench.bus.frame_count(), Count::of::<360>());
        assert_eq!(
            encoder.set_scaling(Some(Scaling::new(degrees, degrees))),
            Err(Error::NotPowerOfTwo(NODE, degrees))
        );
        assert_eq!(
            encoder.set_cyclic_timer(ms(65_536)),
            Err(Error::Period(NODE, ms(65_536)))
        );
        for wrong in [0, 241] {
            assert_eq!(
                encoder.set_transmission(PdoNumber::of::<1>(), Transmission::EverySync(wrong)),
                Err(Error::SyncInterval(NODE, wrong))
            );
            assert_eq!(
                encoder.set_user_value(wrong, 1),
                Err(Error::UserPlace(NODE, wrong))
            );
        }
        bench.bus.run_for(ms(1));
        assert_eq!(bench.bus.frame_count(), frames);
    });
}

#[test]
fn both_tpdos_work_in_every_mode() {
    let on_change = Transmission::OnChange {
        inhibit_time: ms(5),
        event_timer: ms(0),
    };
    for (tpdo, index) in [
        (PdoNumber::of::<1>(), 0x1800),
        (PdoNumber::of::<2>(), 0x1801),
    ] {
        for (transmission, transmission_type) in [
            (Transmission::SyncOnChange, 0),
            (Transmission::EverySync(3), 3),
            (Transmission::SyncOnRequest, 252),
            (Transmission::OnRequest, 253),
            (on_change, 254),
            (Transmission::Cyclic(ms(40)), 255),
        ] {
            with_encoder(Fenacom::default(), |bench, encoder| {
                let pdo = encoder.set_transmission(tpdo, transmission).unwrap();
                assert_eq!(bench.read(index, 2), transmission_type);
                assert_eq!(
                    encoder.tpdo(tpdo).unwrap().transmission(),
                    Some(transmission)
                );
                encoder.start().unwrap();
                encoder
                    .client()
                    .manager_mut()
                    .set_sync(Some(SyncProducer::new(ms(10))));
                encoder.client().sleep(ms(25)).unwrap();
                bench.turn_to(4096 + 512);
                let position = if matches!(transmission_type, 252 | 253) {
                    assert!(
                        encoder
                            .receive_position(&pdo, ms(500))
                            .unwrap_err()
                            .is_timeout()
                    );
                    encoder.request_position(&pdo, ms(50)).unwrap()
                } else {
                    encoder.receive_position(&pdo, ms(50)).unwrap()
                };
                assert_eq!(
                    (position.turns(), position.degrees()),
                    (1, 45.0),
                    "{transmission:?}"
                );
            });
        }
    }
}

#[test]
fn errors_and_the_manufacturers_objects() {
    with_encoder(Fenacom::default(), |bench, encoder| {
        encoder
            .set_error_behaviour(ErrorClass::Encoder, ErrorBehaviour::NoChange)
            .unwrap();
        assert_eq!(
            encoder.error_behaviour(ErrorClass::Communication),
            Ok(ErrorBehaviour::PreOperational)
        );
        encoder.set_user_value(8, 42).unwrap();
        encoder.set_termination(true).unwrap();
        encoder.set_cyclic_timer(ms(30)).unwrap();
        let written = [(0x1029, 2), (0x4000, 8), (0x3002, 0), (0x1800, 5)];
        assert_eq!(
            written.map(|(index, sub)| bench.read(index, sub)),
            [1, 42, 1, 30]
        );
        assert_eq!(
            (encoder.user_area(), encoder.termination()),
            (Ok([0, 0, 0, 0, 0, 0, 0, 42]), Ok(true))
        );

        bench.device.borrow_mut().set_alarms(Alarms::POSITION);
        assert_eq!(
            (encoder.alarms(), encoder.warnings()),
            (Ok(Alarms::POSITION), Ok(Warnings::empty()))
        );
        let mut history = Vec::new();
        encoder
            .error_history(|code, detail| history.push((code, detail)))
            .unwrap();
        assert_eq!(history, [(ErrorCode::GENERIC, 1)]);
        encoder.clear_error_history().unwrap();
        assert_eq!(bench.read(0x1003, 0), 0);
    });
}

#[test]
fn node_id_and_bit_rate_by_objects_and_back() {
    with_encoder(Fenacom::default(), |bench, encoder| {
        encoder.store_node_id(NINE).unwrap();
        encoder.store_bit_rate(BitRate::Kbit500).unwrap();
        assert_eq!(
            (encoder.node_id(), encoder.pending_node_id()),
            (NODE, Ok(NINE))
        );
        encoder.reset(ms(100)).unwrap();
        assert_eq!(
            (encoder.node_id(), encoder.pending_bit_rate()),
            (NINE, Ok(BitRate::Kbit500))
        );

        encoder
            .restore_defaults(ParameterGroup::Manufacturer)
            .unwrap();
        bench.bus.send("000#0209");
        encoder.reset(ms(100)).unwrap();
        assert_eq!(
            (encoder.node_id(), bench.device.borrow().bit_rate()),
            (NODE, BitRate::Kbit125)
        );
    });
}

#[test]
fn node_id_and_bit_rate_by_lss_leave_a_neighbour_alone() {
    with_encoder(Fenacom::default(), |bench, encoder| {
        let two = NodeId::of::<2>();
        bench.bus.attach(Emulation::new(two, Fenacom::default()));
        bench.bus.send("000#0200");
        bench.bus.send("7E5#0401000000000000");
        bench.bus.send("000#8001");
        encoder.set_node_id_by_lss(NINE, ms(100)).unwrap();
        encoder.store_bit_rate_by_lss(BitRate::Kbit100).unwrap();
        assert_eq!(bench.device.borrow().node().state(), State::PreOperational);
        bench.power_cycle();
        assert_eq!(
            (encoder.node_id(), encoder.pending_bit_rate()),
            (NINE, Ok(BitRate::Kbit100))
        );

        bench.bus.expect("000#8202", "702#00");
        assert_eq!(
            encoder.store_node_id(two),
            Err(Error::NodeIdInUse(NINE, two))
        );
        assert_eq!(
            encoder.set_node_id_by_lss(two, ms(100)),
            Err(Error::NodeIdInUse(NINE, two))
        );
    });
}

#[test]
fn a_node_id_that_cannot_be_stored_is_taken_back() {
    let (bench, two) = (Bench::new(), NodeId::of::<2>());
    bench.bus.attach(Emulation::new(two, Fenacom::default()));
    let mut client = Client::new(bench.bus.port());
    let mut encoder = Encoder::new(&mut client, two, Model::Fenacom);
    assert_eq!(
        encoder.store_node_id(NINE).unwrap_err().abort_code(),
        Some(AbortCode::HARDWARE)
    );
    assert_eq!(encoder.pending_node_id(), Ok(two));
    assert!(encoder.set_node_id_by_lss(NINE, ms(100)).is_err());
    assert_eq!(encoder.pending_node_id(), Ok(two));
}

#[test]
fn switches_that_defeat_a_new_node_id_are_named() {
    let switches = Switches::new(Some(NODE), None).unwrap();
    with_encoder(Fenacom::default().with_switches(switches), |_, encoder| {
        assert_eq!(
            encoder.set_node_id_by_lss(NINE, ms(100)),
            Err(Error::NodeIdKept(NODE))
        );
    });
}

#[test]
fn two_async_clients_share_a_bus() {
    let (bench, two) = (Bench::new(), NodeId::of::<2>());
    bench.turn_to(11);
    bench
        .bus
        .attach(Emulation::new(two, Fenacom::default()))
        .borrow_mut()
        .set_shaft(22);
    let positions = Client::new(bench.bus.port()).join(
        async |client| {
            AsyncEncoder::identify(client, NODE)
                .await?
                .position_value()
                .await
        },
        async |client| {
            AsyncEncoder::identify(client, two)
                .await?
                .position_value()
                .await
        },
    );
    let (first, second) = positions.unwrap();
    assert_eq!((first.unwrap(), second.unwrap()), (11, 22));
}

#[test]
fn a_client_with_a_small_manager_will_do() {
    let bench = Bench::new();
    bench.turn_to(4096 + 1024);
    let manager = canopen_stack::manager::Manager::<2, 4, 4, 0>::new();
    let mut client = Client::with_manager(bench.bus.port(), manager);
    let mut encoder = Encoder::identify(&mut client, NODE).unwrap();
    assert_eq!(encoder.model().to_string(), "FenaCOM");
    assert_eq!(
        encoder.position().unwrap().to_string(),
        "5120 (turn 1, 90°)"
    );
    let third = encoder.tpdo(PdoNumber::of::<3>()).unwrap_err();
    assert_eq!(
        third.to_string(),
        "node 1, 1802h:01: no such object (abort 06020000h)"
    );
}
