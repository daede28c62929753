//! The emulation's limits, and the simulated load.

use crate::common::{NODE, SECOND, bench, emulation};
use canopen_device_pm3133::{
    Channel::{self, *},
    CtRatio, DisplayedVoltage, Emulation, HarmonicPhase, MainsFrequency, Measurand, Meter,
    MeterDictionary, Model, Pm3112, Pm3114, Pm3133, PtRatio,
    Quantity::{self, *},
    Readings, SimulatedLoad,
};
use canopen_io::virtual_bus::VirtualBus;
use canopen_od::Dictionary;
use canopen_proto::nmt::State;
use canopen_stack::{
    Endpoint, Instant,
    device::storage::{RamStorage, StorageError},
};

fn check_shared_limits<D: MeterDictionary + 'static>() {
    let bus = bench::<D>().bus;
    // No heartbeat, RPDO, TIME, block transfer or LSS.
    bus.expect("601#4017100000000000", "581#8017100000000206");
    bus.expect("601#4000140100000000", "581#8000140100000206");
    bus.expect("601#4012100000000000", "581#8012100000000206");
    bus.expect("601#A40810007F000000", "581#8008100001000405");
    bus.send("7E5#0401000000000000");
    assert_eq!(bus.exchange("7E5#5E00000000000000"), [""; 0]);
    // No 29-bit identifier, and no new one while the PDO is valid.
    bus.expect("601#2304180100100020", "581#8004180130000906");
    bus.expect("601#2305100080000020", "581#8005100030000906");
    bus.expect("601#2300180190010000", "581#8000180130000906");
    // No PDO on the identifier of SYNC.
    bus.expect("601#2309180180000000", "581#8009180130000906");
    // Nothing is sent on starting, or when the energy changes.
    bus.send("000#0101");
    bus.run_for(5 * SECOND);
    assert_eq!(bus.received(), [""; 0]);
    assert_eq!(bus.exchange("181#R").len(), 1);
}

#[test]
fn has_the_limits_of_every_model() {
    check_shared_limits::<Pm3133>();
    check_shared_limits::<Pm3112>();
    check_shared_limits::<Pm3114>();
}

#[test]
fn a_pm311x_refuses_type_252_and_unknown_codes() {
    let bus = bench::<Pm3114>().bus;
    bus.expect("601#2F001802FC000000", "581#8000180230000906");
    bus.expect("601#2F001802FD000000", "581#6000180200000000");
    bus.expect("601#2B0A320101000000", "581#800A320130000906");
    bus.expect("601#2B0A320364010000", "581#800A320330000906");
    bus.expect("601#2B09320200000000", "581#8009320232000906");
}

#[test]
fn a_pm3133_takes_type_252_and_refuses_unknown_codes() {
    let bus = bench::<Pm3133>().bus;
    bus.expect("601#2F001802FC000000", "581#6000180200000000");
    bus.expect("601#2F0C320101000000", "581#800C320130000906");
    bus.expect("601#2F0C320200000000", "581#800C320230000906");
    bus.expect("601#2F0B320306000000", "581#800B320330000906");
    bus.expect("601#2B0B320100000000", "581#800B320132000906");
}

#[test]
fn a_pm3133_saves_only_what_its_manual_lists() {
    let bench = bench::<Pm3133>();
    bench
        .bus
        .expect("601#2B0C1000FA000000", "581#600C100000000000");
    bench
        .bus
        .expect("601#23041A0120010932", "581#60041A0100000000");
    bench
        .bus
        .expect("601#2B131805E8030000", "581#6013180500000000");
    bench
        .bus
        .expect("601#2310100173617665", "581#6010100100000000");
    bench.power_cycle();
    bench
        .bus
        .expect("601#400C100000000000", "581#4B0C100000000000");
    bench
        .bus
        .expect("601#40041A0100000000", "581#43041A0120010232");
    bench
        .bus
        .expect("601#4013180500000000", "581#4B131805E8030000");
}

#[test]
fn a_setting_that_could_not_be_stored_is_reported() {
    let bus = VirtualBus::new();
    let storage = RamStorage::new([0; 32]);
    let meter = bus.attach(Emulation::with_storage(NODE, Pm3133::default(), storage));
    bus.expect("601#2B0B320228000000", "581#600B320200000000");
    assert_eq!(
        meter.borrow_mut().take_storage_error(),
        Some(StorageError::Full)
    );
}

#[test]
fn life_guarding_runs_out_while_the_driver_is_busy() {
    let mut meter = SimulatedLoad::new(emulation::<Pm3114>());
    let frames = [
        "000#0101",
        "601#2B0C1000FA000000",
        "601#2F0D100004000000",
        "701#R",
    ];
    for frame in frames {
        while meter.poll_transmit(Instant::ZERO).is_some() {}
        meter.handle_frame(Instant::ZERO, &frame.parse().unwrap());
    }
    assert_eq!(meter.emulation().node().state(), State::Operational);
    meter.handle_timeout(Instant::ZERO + 2 * SECOND);
    assert_eq!(meter.emulation().node().state(), State::PreOperational);
}

#[test]
fn takes_no_measurement_that_the_model_lacks() {
    let mut readings = Readings::new(Model::Pm3114);
    readings.set(Voltage.on(A), 230.0).unwrap();
    readings.set(Voltage.on(D), 231.0).unwrap();
    let mut three_phase = Emulation::new(NODE, Pm3133::default());
    let error = three_phase.set_all(&readings).unwrap_err();
    assert_eq!(error.to_string(), "a PM-3133 does not measure Voltage D");
    assert!(
        Pm3133::VOLTAGE
            .iter()
            .all(|key| three_phase.node().objects().read(key) == Ok(0.0))
    );

    let mut four_channels = Emulation::new(NODE, Pm3114::default());
    four_channels.set_all(&readings).unwrap();
    let voltages = Pm3114::VOLTAGE
        .iter()
        .map(|key| four_channels.node().objects().read(key).unwrap());
    assert_eq!(voltages.collect::<Vec<_>>(), [230.0, 0.0, 0.0, 231.0]);
    assert!(four_channels.set(Frequency.on(A), 50.0).is_err());
}

#[track_caller]
fn assert_close(found: f32, expected: f32) {
    assert!(
        expected > 0.0 && (found / expected - 1.0).abs() < 1e-5,
        "{found} is not {expected}"
    );
}

fn check_load<D: MeterDictionary + 'static>() -> impl Fn(Quantity, Channel) -> f32 {
    let mut bench = bench::<D>();
    assert_eq!(bench.device.borrow().deadline(), None);
    bench.bus.run_for(3600 * SECOND);
    // A reset keeps the energy.
    bench.bus.expect("000#8101", "701#00");
    bench.bus.run_for(3600 * SECOND);
    let mut meter = Meter::identify(&mut bench.client, NODE).expect("a meter");
    let readings = meter.read_all().expect("readings");
    let value = move |quantity: Quantity, at| readings.get(quantity.on(at)).expect("read");
    for &at in D::MODEL.channels() {
        let (kw, kvar, kva) = (
            value(ActivePower, at),
            value(ReactivePower, at),
            value(ApparentPower, at),
        );
        if at != Total {
            assert_close(kva, value(Voltage, at) * value(Current, at) / 1000.0);
            assert_close(kva, kw.hypot(kvar));
        }
        assert_close(value(PowerFactor, at), kw / kva);
        assert_close(value(ActiveEnergy, at), 2.0 * kw);
        assert_close(value(ReactiveEnergy, at), 2.0 * kvar);
        assert_close(value(ApparentEnergy, at), 2.0 * kva);
    }
    value
}

#[test]
fn the_load_is_consistent_and_accumulates_without_waking() {
    let _ = (check_load::<Pm3112>(), check_load::<Pm3114>());
    let value = check_load::<Pm3133>();
    let sum = |quantity| value(quantity, A) + value(quantity, B) + value(quantity, C);
    for quantity in [ActivePower, ReactivePower, ApparentPower, ActiveEnergy] {
        assert_close(value(quantity, Total), sum(quantity));
    }
    for quantity in [Voltage, Current, Frequency] {
        assert_close(value(quantity, Total), sum(quantity) / 3.0);
    }
}

#[test]
fn the_load_follows_the_settings() {
    let mut bench = bench::<Pm3133>();
    let mut meter = Meter::identify(&mut bench.client, NODE).unwrap();
    assert_eq!(meter.read(Measurand::VOLTAGE_THD), Ok(0.0));
    let power = meter.read(ActivePower.on(A)).unwrap();
    meter.set(PtRatio::new(6.0).unwrap()).unwrap();
    meter.set(CtRatio::new(40).unwrap()).unwrap();
    meter.set(MainsFrequency::Hz50).unwrap();
    meter.set(HarmonicPhase::B).unwrap();
    assert_close(meter.read(ActivePower.on(A)).unwrap(), 240.0 * power);
    assert_eq!(meter.read(Frequency.on(Total)), Ok(50.0));
    assert!(meter.read(Measurand::VOLTAGE_THD).unwrap() > 0.0);
    meter.set(DisplayedVoltage::LineToLine).unwrap();
    assert_close(meter.read(Voltage.on(A)).unwrap(), 6.0 * 399.064);
    assert_close(meter.read(ActivePower.on(A)).unwrap(), 240.0 * power);
}

#[test]
fn the_caller_gives_the_identity_and_phase_sequence_and_drives_the_relays() {
    use canopen_device_pm3133::{PhaseSequence, Relays};

    let bus = canopen_io::virtual_bus::VirtualBus::new();
    let meter = bus.attach(Emulation::new(
        NODE,
        Pm3133::default().with_serial_number(7),
    ));
    meter
        .borrow_mut()
        .set_phase_sequence(PhaseSequence::Negative);
    bus.expect("601#4018100400000000", "581#4318100407000000");
    bus.expect("601#400D320200000000", "581#4B0D320200000000");
    bus.expect("601#2F00620102000000", "581#6000620100000000");
    assert_eq!(meter.borrow().relays(), Relays::new(false, true));

    while meter.borrow_mut().poll_event().is_some() {}
    bus.send("000#8101");
    let events: Vec<_> = std::iter::from_fn(|| meter.borrow_mut().poll_event()).collect();
    assert!(events.contains(&canopen_stack::device::Event::ResetNode));
}
