//! The client against scripted frames.

use std::collections::VecDeque;

use canopen_device_fenacom::{
    Encoder, Error, Model,
    position::{Count, Direction, Scaling},
};
use canopen_io::virtual_bus::{VirtualBus, VirtualPort};
use canopen_od::standard::ParameterGroup;
use canopen_proto::{Frame, NodeId, lss::BitRate, pdo::PdoNumber};
use canopen_stack::{Endpoint, Instant, client::Client, manager::SyncProducer};

use crate::{NODE, ms};

/// Expects exactly these requests, and gives each its reply unless that is empty.
struct Script {
    steps: VecDeque<(&'static str, &'static str)>,
    reply: Option<Frame>,
}

impl Endpoint for Script {
    fn handle_frame(&mut self, _: Instant, frame: &Frame) {
        let (request, reply) = self.steps.pop_front().unwrap_or_default();
        assert_eq!(frame.to_string(), request);
        self.reply = (!reply.is_empty()).then(|| reply.parse().unwrap());
    }

    fn poll_transmit(&mut self, _: Instant) -> Option<Frame> {
        self.reply.take()
    }

    fn deadline(&self) -> Option<Instant> {
        None
    }
}

fn play(steps: &[(&'static str, &'static str)], test: impl FnOnce(&mut Client<VirtualPort>)) {
    let bus = VirtualBus::new();
    let script = bus.attach(Script {
        steps: steps.iter().copied().collect(),
        reply: None,
    });
    let mut client = Client::new(bus.port());
    test(&mut client);
    bus.run_for(ms(1));
    assert_eq!(script.borrow().steps, []);
}

#[test]
fn identifying_only_reads_and_never_asks_the_name() {
    for (vendor, model) in [
        ("581#4318100100040000", Model::Fenacom),
        ("581#4318100142000000", Model::Generic),
    ] {
        let steps = [
            ("601#4000100000000000", "581#4200100096010100"),
            ("601#4018100100000000", vendor),
            ("601#4018100200000000", "581#4318100201000000"),
        ];
        play(&steps, |client| {
            assert_eq!(Encoder::identify(client, NODE).unwrap().model(), model)
        });
    }
}

#[test]
fn other_devices_are_no_encoders() {
    play(
        &[("601#4000100000000000", "581#4300100091010F00")],
        |client| {
            let error = Encoder::identify(client, NODE).unwrap_err();
            assert_eq!(
                error.to_string(),
                "node 1 is no CiA 406 encoder: its device type is 000F0191h"
            );
        },
    );
    let steps = [
        ("601#4000100000000000", "581#4300100000000000"),
        ("601#4004600000000000", "581#8004600000000206"),
    ];
    play(&steps, |client| {
        assert_eq!(
            Encoder::identify(client, NODE).unwrap_err(),
            Error::NotAnEncoder {
                node: NODE,
                device_type: 0
            }
        );
    });
}

#[test]
fn another_makers_manufacturer_objects_are_not_touched() {
    play(&[], |client| {
        let mut encoder = Encoder::new(client, NODE, Model::Generic);
        let refusal = Err(Error::NotFenacom(NODE));
        assert_eq!(encoder.store_node_id(NodeId::MAX), refusal);
        assert_eq!(encoder.store_bit_rate(BitRate::Kbit10), refusal);
        assert_eq!(encoder.set_termination(true), refusal);
        assert_eq!(encoder.set_user_value(1, 1), refusal);
    });
}

#[test]
fn the_cyclic_timer_is_written_in_the_width_that_was_read() {
    for (reply, write) in [
        ("581#4300620064000000", "601#2300620015000000"),
        ("581#4B00620064000000", "601#2B00620015000000"),
    ] {
        play(
            &[
                ("601#4000620000000000", reply),
                (write, "581#6000620000000000"),
            ],
            |client| {
                Encoder::new(client, NODE, Model::Generic)
                    .set_cyclic_timer(ms(201) / 10)
                    .unwrap();
            },
        );
    }
}

#[test]
fn zero_turns_are_the_first_number_beyond_the_width() {
    for (reply, turns) in [
        ("581#4B02650000100000", 4096),
        ("581#4B02650000000000", 1 << 16),
        ("581#4302650000000000", 1 << 32),
    ] {
        play(
            &[
                ("601#4001650000000000", "581#4301650000000000"),
                ("601#4002650000000000", reply),
            ],
            |client| {
                let resolution = Encoder::new(client, NODE, Model::Generic)
                    .resolution()
                    .unwrap();
                assert_eq!(
                    (resolution.steps_per_turn, resolution.turns.get()),
                    (Count::MAX, turns)
                );
            },
        );
    }
}

#[test]
fn scaling_is_enabled_first_and_unknown_bits_are_kept() {
    let steps = [
        ("601#4000600000000000", "581#4B00600000800000"),
        ("601#4001600000000000", "581#4301600000100000"),
        ("601#4002600000000000", "581#4302600000000001"),
        ("601#2B00600004800000", "581#6000600000000000"),
        ("601#2301600068010000", "581#6001600000000000"),
        ("601#2302600000000000", "581#6002600000000000"),
        ("601#4000600000000000", "581#4B00600004800000"),
        ("601#2B00600005800000", "581#6000600000000000"),
        ("601#2303600064000000", "581#6003600000000000"),
        ("601#4009650000000000", "581#43096500F6FFFFFF"),
        ("601#2310100373617665", "581#6010100300000000"),
        ("601#231110026C6F6164", "581#6011100200000000"),
    ];
    play(&steps, |client| {
        let mut encoder = Encoder::new(client, NODE, Model::Generic);
        encoder
            .set_scaling(Some(Scaling::new(Count::of::<360>(), Count::MAX)))
            .unwrap();
        encoder.set_direction(Direction::CounterClockwise).unwrap();
        encoder.set_preset(100).unwrap();
        assert_eq!(encoder.offset(), Ok(-10));
        encoder.save(ParameterGroup::Application).unwrap();
        encoder
            .restore_defaults(ParameterGroup::Communication)
            .unwrap();
    });
}

#[test]
fn what_an_encoder_lacks_is_left_out_of_the_readings() {
    let steps = [
        ("601#4000600000000000", "581#4B00600000000000"),
        ("601#4001650000000000", "581#4301650000040000"),
        ("601#4004600000000000", "581#4204600000010000"),
        ("601#4003650000000000", "581#8003650000000206"),
        ("601#4005650000000000", "581#8005650000000008"),
        ("601#4008650000000000", "581#43086500FFFFFFFF"),
    ];
    play(&steps, |client| {
        let readings = Encoder::new(client, NODE, Model::Generic)
            .read_all()
            .unwrap();
        assert_eq!(
            (readings.position.degrees(), readings.iter().count()),
            (90.0, 1)
        );
    });
}

#[test]
fn type_252_may_answer_after_the_next_sync_as_the_manual_has_it() {
    let steps = [
        ("601#4000180100000000", "581#4300180181010000"),
        ("601#4000180200000000", "581#4F001802FC000000"),
        ("601#4000180300000000", "581#4B00180300000000"),
        ("601#4000180500000000", "581#4B00180564000000"),
        ("601#4000180600000000", "581#8000180611000906"),
        ("601#40001A0000000000", "581#4F001A0001000000"),
        ("601#40001A0100000000", "581#43001A0120000460"),
        ("601#4000600000000000", "581#4B00600000000000"),
        ("601#4001650000000000", "581#4301650000100000"),
        ("080#", ""),
        ("181#R4", ""),
        ("080#", "181#2A000000"),
        ("181#R4", "181#2A00"),
        ("181#R4", ""),
    ];
    play(&steps, |client| {
        let mut encoder = Encoder::new(client, NODE, Model::Fenacom);
        let pdo = encoder.tpdo(PdoNumber::of::<1>()).unwrap();
        encoder
            .client()
            .manager_mut()
            .set_sync(Some(SyncProducer::new(ms(1000))));
        encoder.client().sleep(ms(10)).unwrap();
        assert_eq!(
            encoder.request_position(&pdo, ms(1500)).unwrap().value(),
            42
        );
        let short = encoder.request_position(&pdo, ms(10)).unwrap_err();
        assert!(
            short.to_string().ends_with("the frame has 2 of 4 bytes"),
            "{short}"
        );
        assert!(
            encoder
                .request_position(&pdo, ms(10))
                .unwrap_err()
                .is_timeout()
        );
    });
}

#[test]
fn lss_stops_the_node_first() {
    let steps = [
        ("601#4018100100000000", "581#4318100100040000"),
        ("601#4018100200000000", "581#4318100201000000"),
        ("601#4018100300000000", "581#4318100301000100"),
        ("601#4018100400000000", "581#4318100407000000"),
        ("000#0201", ""),
        ("7E5#0400000000000000", ""),
        ("7E5#4000040000000000", ""),
        ("7E5#4101000000000000", ""),
        ("7E5#4201000100000000", ""),
        ("7E5#4307000000000000", "7E4#4400000000000000"),
        ("7E5#1300050000000000", "7E4#1300000000000000"),
        ("7E5#1700000000000000", "7E4#1700000000000000"),
        ("7E5#0400000000000000", ""),
        ("000#8001", ""),
    ];
    play(&steps, |client| {
        let rate = BitRate::Kbit100;
        Encoder::new(client, NODE, Model::Fenacom)
            .store_bit_rate_by_lss(rate)
            .unwrap();
    });
}

#[test]
fn a_neighbours_boot_up_is_not_taken_for_the_encoders() {
    let steps = [
        ("000#8009", ""),
        ("609#4000300000000000", "589#4F00300009000000"),
        ("609#4018100400000000", "589#4318100407000000"),
        ("000#8109", "701#00"),
        ("601#4018100400000000", "581#4318100408000000"),
    ];
    play(&steps, |client| {
        let mut encoder = Encoder::new(client, NodeId::of::<9>(), Model::Fenacom);
        let error = encoder.reset(ms(100)).unwrap_err().to_string();
        assert_eq!(
            error,
            "node 1, 1018h:04: expected 00000007h, found 00000008h"
        );
        assert_eq!(encoder.node_id().get(), 9);
    });
}

#[test]
fn recognising_tells_another_device_from_silence() {
    let steps = [
        ("601#4000100000000000", "581#4300100091010F00"),
        ("601#4000100000000000", "581#8000100000000206"),
        ("601#4000100000000000", "581#4300100096010200"),
        ("601#4018100100000000", "581#4318100100040000"),
        ("601#4018100200000000", "581#8018100211000906"),
        ("601#4000100000000000", ""),
        ("601#8000100000000405", ""),
    ];
    play(&steps, |client| {
        for model in [None, None, Some(Model::Generic)] {
            assert_eq!(Encoder::recognise(client, NODE), Ok(model));
        }
        assert!(Encoder::recognise(client, NODE).unwrap_err().is_timeout());
    });
}
