//! The emulation's behaviour, frame by frame.

use canopen_device_fenacom::{Alarms, Emulation, Fenacom, SimulatedShaft, Switches, Warnings};
use canopen_io::virtual_bus::VirtualBus;
use canopen_proto::{lss::BitRate, nmt::State};
use canopen_stack::device::{
    Event,
    storage::{RamStorage, StorageError},
};
use canopen_stack::{Endpoint, Instant};

use crate::{Bench, NODE, ms};

const SILENCE: [&str; 0] = [];
const SIX_MINUTES: u64 = 360_000;

/// A started encoder whose first TPDO has this type and no timer, and whose second is quiet.
fn started(transmission_type: u32) -> Bench {
    let bench = Bench::new();
    bench.write(0x1800, 2, transmission_type);
    bench.write(0x6200, 0, 0);
    bench.write(0x1801, 2, 0xFD);
    bench.bus.exchange("000#0101");
    bench
}

#[test]
fn nmt_guarding_and_heartbeat() {
    let Bench { bus, .. } = Bench::new();
    bus.expect("701#R1", "701#7F");
    bus.send("000#0100");
    bus.expect("701#R1", "701#85");
    bus.expect("601#2B17100064000000", "581#6017100000000000");
    bus.expect("000#0201", "701#04");
    assert_eq!(bus.exchange("601#4000100000000000"), SILENCE);
    bus.expect("000#8001", "701#7F");
    bus.expect("000#8201", "701#00");
}

#[test]
fn sdo_is_expedited_only() {
    let Bench { bus, .. } = Bench::new();
    bus.expect("601#4008100000000000", "581#43081000464D4D43");
    bus.expect("601#22171000E803AAAA", "581#6017100000000000");
    bus.expect("601#4017100000000000", "581#4B171000E8030000");
    bus.expect("601#2103600004000000", "581#8003600000000106");
    bus.expect("601#A40460007F000000", "581#8004600001000405");
    bus.expect("601#4000180400000000", "581#8000180411000906");
}

#[test]
fn as_delivered_one_tpdo_is_cyclic_and_on_change_and_one_synchronous() {
    let bench = Bench::new();
    bench.turn_to(0x0012_3456);
    assert_eq!(bench.bus.exchange("080#"), SILENCE);
    assert_eq!(bench.bus.exchange("000#0101"), ["181#56341200"]);
    bench.bus.run_for(ms(350));
    assert_eq!(bench.bus.received(), ["181#56341200"; 3]);
    bench.turn_to(7);
    assert_eq!(bench.bus.received(), ["181#07000000"]);
    assert_eq!(bench.bus.exchange("080#"), ["281#07000000"]);
    bench.bus.expect("601#2303600009000000", "181#09000000");
    bench.bus.send("000#8001");
    assert_eq!(bench.bus.exchange("000#0101"), ["181#09000000"]);
}

#[test]
fn type_0_is_sent_at_a_sync_after_a_change() {
    let bench = started(0);
    assert_eq!(bench.bus.exchange("080#"), ["181#00000000"]);
    assert_eq!(bench.bus.exchange("080#"), SILENCE);
    bench.turn_to(5);
    assert_eq!(bench.bus.received(), SILENCE);
    assert_eq!(bench.bus.exchange("080#"), ["181#05000000"]);
}

#[test]
fn types_1_to_240_count_syncs() {
    for interval in [1, 2, 3, 240] {
        let bench = started(interval);
        let sent: Vec<u32> = (1..=2 * interval)
            .filter(|_| bench.bus.exchange("080#") == ["181#00000000"])
            .collect();
        assert_eq!(sent, [interval, 2 * interval]);
    }
}

#[test]
fn types_252_and_253_answer_a_remote_frame() {
    for (transmission_type, reply) in [(0xFC, "181#01000000"), (0xFD, "181#02000000")] {
        let bench = started(transmission_type);
        bench.turn_to(1);
        assert_eq!(bench.bus.exchange("080#"), SILENCE);
        bench.turn_to(2);
        assert_eq!(bench.bus.received(), SILENCE);
        assert_eq!(bench.bus.exchange("181#R4"), [reply]);
    }
}

#[test]
fn type_254_follows_the_scaled_position_within_the_inhibit_time() {
    let bench = started(0xFE);
    bench.write(0x6000, 0, 4);
    bench.write(0x6001, 0, 256);
    bench.write(0x1800, 3, 100);
    for (steps, expected) in [(15, &[][..]), (16, &["181#01000000"]), (32, &[]), (48, &[])] {
        bench.turn_to(steps);
        assert_eq!(bench.bus.received(), expected);
    }
    bench.bus.run_for(ms(10));
    assert_eq!(bench.bus.received(), ["181#03000000"]);
}

#[test]
fn type_255_follows_its_timer_alone() {
    let bench = started(0xFF);
    bench.write(0x6200, 0, 20);
    bench.turn_to(1);
    assert_eq!(bench.bus.received(), SILENCE);
    bench.bus.run_for(ms(45));
    assert_eq!(bench.bus.received(), ["181#01000000"; 2]);
}

#[test]
fn an_alarm_is_one_emergency_and_the_error_behaviour() {
    for (behaviour, state) in [
        (0, State::PreOperational),
        (1, State::Operational),
        (2, State::Stopped),
    ] {
        let bench = started(0xFD);
        bench.write(0x1029, 2, behaviour);
        bench.device.borrow_mut().set_warnings(Warnings::BATTERY);
        bench.device.borrow_mut().set_alarms(Alarms::POSITION);
        assert_eq!(bench.bus.received(), ["081#0010010100100000"]);
        assert_eq!(bench.device.borrow().node().state(), state);

        assert_eq!(bench.bus.exchange("000#0101"), SILENCE);
        let values = [
            (0x1001, 0),
            (0x1003, 0),
            (0x1003, 1),
            (0x6503, 0),
            (0x6505, 0),
        ];
        assert_eq!(
            values.map(|(index, sub)| bench.read(index, sub)),
            [1, 1, 0x0001_1000, 1, 0x10]
        );
        assert_eq!(
            bench.bus.exchange("000#8101"),
            ["701#00", "081#0010010100100000"]
        );
        bench.device.borrow_mut().set_alarms(Alarms::empty());
        assert_eq!(bench.bus.received(), ["081#0000000000000000"]);
    }
}

#[test]
fn the_history_keeps_ten_errors() {
    let bench = Bench::new();
    for alarms in [Alarms::POSITION, Alarms::empty()].repeat(12) {
        bench.device.borrow_mut().set_alarms(alarms);
        bench.bus.received();
    }
    assert_eq!(
        (bench.read(0x1003, 0), bench.read(0x1003, 10)),
        (10, 0x0001_1000)
    );
}

#[test]
fn a_lost_heartbeat_ends_operational_and_a_start_resumes_it() {
    let bench = started(0xFE);
    bench.write(0x1016, 1, 0x0005_0064);
    bench.bus.expect("705#05", "081#3081110000000000");
    assert_eq!(bench.bus.exchange("000#0101"), ["181#00000000"]);
}

#[test]
fn the_operating_time_outlasts_resets_a_restore_and_a_loss_of_power() {
    let bench = Bench::new();
    bench.bus.run_for(ms(3 * SIX_MINUTES - 1));
    assert_eq!(bench.read(0x6508, 0), 2);
    bench.bus.run_for(ms(1));
    bench
        .bus
        .expect("601#231110016C6F6164", "581#6011100100000000");
    bench.bus.expect("000#8101", "701#00");
    assert_eq!(bench.read(0x6508, 0), 3);
    bench.power_cycle();
    assert_eq!(bench.read(0x6508, 0), 3);

    bench.device.borrow_mut().set_operating_time_autosave(false);
    bench.bus.run_for(ms(SIX_MINUTES));
    bench.bus.expect("000#8101", "701#00");
    assert_eq!(bench.read(0x6508, 0), 4);
    bench.power_cycle();
    assert_eq!(bench.read(0x6508, 0), 3);
}

#[test]
fn a_failed_save_is_reported() {
    let bus = VirtualBus::new();
    let device = bus.attach(Emulation::with_storage(
        NODE,
        Fenacom::default(),
        RamStorage::new([0; 16]),
    ));
    bus.expect("601#2310100173617665", "581#8010100100000606");
    bus.run_for(ms(SIX_MINUTES));
    assert_eq!(
        device.borrow_mut().take_storage_error(),
        Some(StorageError::Full)
    );
}

#[test]
fn lss_works_in_stopped_only() {
    let bench = Bench::new();
    let bus = &bench.bus;
    bus.send("7E5#0401000000000000");
    assert_eq!(bus.exchange("7E5#5E00000000000000"), SILENCE);
    bus.send("000#0201");
    for request in [
        "4600040000",
        "4701000000",
        "4800000000",
        "49FFFFFFFF",
        "4A00000000",
    ] {
        bus.send(&format!("7E5#{request}000000"));
    }
    bus.expect("7E5#4BFFFFFFFF000000", "7E4#4F00000000000000");
    for request in ["4000040000", "4101000000", "4201000100"] {
        bus.send(&format!("7E5#{request}000000"));
    }
    bus.expect("7E5#430D0C0B0A000000", "7E4#4400000000000000");
    bus.expect("7E5#5A00000000000000", "7E4#5A00040000000000");
    bus.expect("7E5#5E00000000000000", "7E4#5E01000000000000");
    bus.expect("7E5#1180000000000000", "7E4#1101000000000000");
    bus.expect("7E5#1123000000000000", "7E4#1100000000000000");
    bus.expect("7E5#1300090000000000", "7E4#1301000000000000");
    bus.expect("7E5#1300050000000000", "7E4#1300000000000000");
    bus.expect("7E5#1700000000000000", "7E4#1700000000000000");
    bus.send("7E5#150A000000000000");
    bus.run_for(ms(20));
    let events: Vec<Event> =
        std::iter::from_fn(|| bench.device.borrow_mut().poll_event()).collect();
    assert!(events.contains(&Event::SwitchBitRate(BitRate::Kbit100)));

    bench.power_cycle();
    bus.expect_frame("723#00");
    bus.expect("623#4000300000000000", "5A3#4F00300023000000");
    bus.expect("623#4001300000000000", "5A3#4F01300005000000");
    bus.expect("623#4000180100000000", "5A3#43001801A3010000");
}

#[test]
fn lss_takes_the_node_id_away_and_gives_a_new_one() {
    let bench = Bench::new();
    bench.bus.send("000#0201");
    bench.bus.send("7E5#0401000000000000");
    bench
        .bus
        .expect("7E5#11FF000000000000", "7E4#1100000000000000");
    bench
        .bus
        .expect("7E5#1700000000000000", "7E4#1700000000000000");
    bench.power_cycle();
    assert_eq!(bench.bus.received(), SILENCE);
    bench
        .bus
        .expect("7E5#4C00000000000000", "7E4#5000000000000000");
    bench.bus.send("7E5#0401000000000000");
    bench
        .bus
        .expect("7E5#1107000000000000", "7E4#1100000000000000");
    bench.bus.expect("7E5#0400000000000000", "707#00");
}

#[test]
fn the_node_id_object_needs_a_save_and_a_reset() {
    let bench = Bench::new();
    bench.write(0x3000, 0, 9);
    bench.bus.expect("000#8201", "701#00");
    bench.bus.expect("000#8200", "701#00");
    bench.bus.expect("000#8101", "701#00");
    bench.write(0x3000, 0, 9);
    bench
        .bus
        .expect("601#2310100473617665", "581#6010100400000000");
    bench.bus.expect("000#8201", "701#00");
    bench.bus.expect("000#8101", "709#00");
    bench.bus.expect("000#8209", "709#00");
}

#[test]
fn the_switches_win_over_what_is_stored() {
    let bench =
        Bench::of(Fenacom::default().with_switches(Switches::from_positions([7, 3, 5]).unwrap()));
    bench
        .bus
        .expect("623#2F00300009000000", "5A3#6000300000000000");
    bench
        .bus
        .expect("623#2310100473617665", "5A3#6010100400000000");
    bench.bus.expect("000#8123", "723#00");
    assert_eq!(bench.device.borrow().bit_rate(), BitRate::Kbit500);
    bench.power_cycle();
    bench.bus.expect_frame("709#00");
    assert_eq!(bench.device.borrow().bit_rate(), BitRate::Kbit125);
}

#[test]
fn the_simulated_shaft_rests_until_given_a_speed() {
    let bus = VirtualBus::new();
    let shaft = bus.attach(SimulatedShaft::new(Emulation::new(
        NODE,
        Fenacom::default(),
    )));
    let after = |rpm: f64, millis: u64| {
        shaft.borrow_mut().set_speed(rpm);
        bus.run_for(ms(millis));
        shaft.borrow().emulation().shaft()
    };
    bus.run_for(ms(5000));
    assert_eq!(after(f64::NAN, 1000), 0);
    assert_eq!(after(60.0, 1000), 4096);
    assert_eq!(after(0.0, 1000), 4096);
    // Less than a step in a tick is not lost.
    assert_eq!(after(0.25, 60_000), 5120);
    assert_eq!(after(-120.0, 1000), (1 << 24) - 3072);

    bus.exchange("000#0101");
    bus.run_for(ms(1000));
    assert_eq!(bus.received().len(), 100);
}

#[test]
fn the_shaft_and_the_timeouts_go_on_while_the_driver_is_busy() {
    let mut shaft = SimulatedShaft::new(Emulation::new(NODE, Fenacom::default())).with_speed(60.0);
    for frame in ["601#2316100164000500", "000#0101", "705#05"] {
        shaft.handle_frame(Instant::ZERO, &frame.parse().unwrap());
        while shaft.poll_transmit(Instant::ZERO).is_some() {}
    }
    assert_eq!(shaft.emulation().node().state(), State::Operational);
    shaft.handle_timeout(Instant::from_millis(250));
    assert_eq!(shaft.emulation().node().state(), State::PreOperational);
    assert_eq!(shaft.emulation().shaft(), 1024);
}
