//! Identification, settings, relays, commands and guarding, against the emulation.

use std::time::Duration;

use crate::common::{Bench, NODE, SECOND, bench, writes};
use canopen_device_pm3133::{
    Accumulation, AsyncMeter, Channel::*, CtRatio, DisplayedVoltage, Emulation, Error,
    HarmonicPhase, Irreversible, MainsFrequency, Meter, MeterDictionary, Model, NominalFrequency,
    PhaseSequence, Pm3112, Pm3114, Pm3133, PtRatio, Quantity::*, Relay, Relays, Setting,
    SimulatedLoad, Wiring, WiringType,
};
use canopen_eds::Eds;
use canopen_io::virtual_bus::VirtualBus;
use canopen_od::Dictionary;
use canopen_proto::{Address, NodeId, nmt::State};
use canopen_stack::{
    client::{AsyncClient, Client},
    device::Node,
    device::storage::RamStorage,
    manager::Event,
};

fn check_identify<D: MeterDictionary + 'static>() {
    let Bench {
        bus, mut client, ..
    } = bench::<D>();
    bus.start_trace();
    let readings = Meter::identify(&mut client, NODE).and_then(|mut meter| meter.read_all());
    let readings = readings.expect("readings");
    assert_eq!(readings.model(), D::MODEL);
    assert!(
        readings
            .iter()
            .map(|reading| reading.measurand)
            .eq(D::MODEL.measurands())
    );
    assert_eq!(writes(&bus), [""; 0]);
}

#[test]
fn identifies_each_model_without_writing() {
    check_identify::<Pm3133>();
    check_identify::<Pm3112>();
    check_identify::<Pm3114>();
}

#[test]
fn a_look_alike_is_no_meter_and_silence_is_an_error() {
    let pm3133 = Eds::from_dictionary(&Pm3133::default()).unwrap();
    let pm3114 = Eds::from_dictionary(&Pm3114::default()).unwrap();
    for (eds, index, sub, value) in [
        (&pm3133, 0x1018, 1, 0x1234),
        (&pm3133, 0x1018, 2, 0x3033),
        (&pm3114, 0x1018, 1, 0x1234),
        (&pm3114, 0x320A, 0, 2),
    ] {
        let bus = VirtualBus::new();
        let node = bus.attach(Node::new(NODE, eds.to_dictionary(Some(NODE))));
        let mut client = Client::new(bus.port());
        assert!(Meter::recognise(&mut client, NODE).unwrap().is_some());
        let entry = node
            .borrow()
            .objects()
            .find(Address::new(index, sub))
            .unwrap();
        node.borrow_mut().objects_mut().put(entry, value).unwrap();
        assert_eq!(
            Meter::identify(&mut client, NODE).err(),
            Some(Error::NotAMeter(NODE))
        );
        assert!(
            Meter::identify(&mut client, NodeId::of::<9>())
                .unwrap_err()
                .is_timeout()
        );
    }
}

#[tokio::test]
async fn the_async_client_reads_too() {
    let mut client = AsyncClient::new(bench::<Pm3114>().bus.port());
    let mut meter = AsyncMeter::identify(&mut client, NODE).await.unwrap();
    assert_eq!(meter.read(Voltage.on(D)).await, Ok(229.8));
}

fn changed_settings() -> [Setting; 7] {
    [
        PtRatio::new(6.0).expect("a ratio").into(),
        CtRatio::new(300).expect("a ratio").into(),
        MainsFrequency::Hz50.into(),
        Wiring::ThreeWireTwoCt.into(),
        Accumulation::Signed.into(),
        HarmonicPhase::C.into(),
        DisplayedVoltage::LineToLine.into(),
    ]
}

#[test]
fn a_pm3133_keeps_its_settings_until_a_factory_reset() {
    let mut bench = bench::<Pm3133>();
    let mut client = Client::new(bench.bus.port());
    let mut meter = Meter::identify(&mut client, NODE).unwrap();
    let factory = meter.settings().unwrap();
    bench.bus.start_trace();
    changed_settings()
        .into_iter()
        .try_for_each(|setting| meter.set(setting))
        .unwrap();
    let expected = [
        "601#2B0B320158020000",
        "601#2B0B32022C010000",
        "601#2F0C320364000000",
        "601#2F0B320303000000",
        "601#2F0B320401000000",
        "601#2F0B320503000000",
        "601#2F0B320602000000",
    ];
    assert_eq!(writes(&bench.bus), expected);
    meter.restore_defaults().unwrap();
    bench.power_cycle();
    assert!(meter.settings().unwrap().iter().eq(changed_settings()));

    meter
        .factory_reset(Irreversible::on(Model::Pm3133))
        .unwrap();
    assert_eq!(meter.settings(), Ok(factory));
    bench.power_cycle();
    assert_eq!(
        Meter::identify(&mut bench.client, NODE).unwrap().settings(),
        Ok(factory)
    );
}

#[test]
fn a_pm311x_has_three_settings_in_other_units_and_widths() {
    let bench = bench::<Pm3112>();
    let mut client = Client::new(bench.bus.port());
    let mut meter = Meter::identify(&mut client, NODE).unwrap();
    let factory = meter.settings().unwrap();
    assert_eq!(
        (factory.pt_ratio.get(), factory.pt_ratio.raw(Model::Pm3112)),
        (10.0, Some(100))
    );

    bench.bus.start_trace();
    let taken = changed_settings().map(|setting| meter.set(setting).is_ok());
    assert_eq!(taken, [true, true, true, false, false, false, false]);
    assert!(meter.set(PtRatio::new(1.25).unwrap()).is_err());
    assert!(meter.set_power_on_relays(Relays::new(true, true)).is_err());
    assert_eq!(
        meter.information().unwrap_err().to_string(),
        "node 1: a PM-3112 has no system information"
    );
    assert_eq!(
        meter.read(Frequency.on(A)).unwrap_err().to_string(),
        "node 1: a PM-3112 does not measure Frequency A"
    );
    assert_eq!(
        writes(&bench.bus),
        [
            "601#2B0932013C000000",
            "601#2B0932022C010000",
            "601#2B0A320364000000"
        ]
    );

    meter.save().unwrap();
    bench.power_cycle();
    assert!(
        meter
            .settings()
            .unwrap()
            .iter()
            .eq(changed_settings().into_iter().take(3))
    );
    meter
        .factory_reset(Irreversible::on(Model::Pm3112))
        .unwrap();
    bench.power_cycle();
    assert_eq!(meter.settings(), Ok(factory));
}

#[test]
fn the_switches_override_the_wiring_setting() {
    let mut bench = bench::<Pm3133>();
    let mut meter = Meter::identify(&mut bench.client, NODE).unwrap();
    let information = meter.information().unwrap();
    assert_eq!(
        information.wiring_type,
        WiringType::by_setting(Wiring::FourWire)
    );
    assert_eq!(information.phase_sequence, Some(PhaseSequence::Positive));
    assert_eq!(information.nominal_frequency, NominalFrequency::Hz60);

    meter.set(Wiring::SinglePhaseTwoWire).unwrap();
    bench
        .bus
        .expect("601#400D320100000000", "581#4B0D320109000000");
    assert_eq!(meter.information().unwrap().phase_sequence, None);
    let switches = Some(Wiring::ThreeWireThreeCt);
    let objects = Pm3133::default().with_wiring_switches(switches);
    bench
        .device
        .replace(SimulatedLoad::new(Emulation::with_storage(
            NODE,
            objects,
            RamStorage::new(vec![0; 2048]),
        )));
    bench
        .bus
        .expect("601#400D320100000000", "581#4B0D32010F000000");
}

#[test]
fn the_relays_start_in_their_saved_state() {
    let bench = bench::<Pm3133>();
    let mut client = Client::new(bench.bus.port());
    let mut meter = Meter::identify(&mut client, NODE).unwrap();
    meter.set_relay(Relay::Do0, true).unwrap();
    meter.set_relay(Relay::Do1, true).unwrap();
    meter.set_relay(Relay::Do0, false).unwrap();
    bench
        .bus
        .expect("601#4000620100000000", "581#4F00620102000000");

    let at_power_on = Relays::new(true, false);
    meter.set_power_on_relays(at_power_on).unwrap();
    meter.save().unwrap();
    meter.client().reset_communication(NODE, SECOND).unwrap();
    assert_eq!(meter.relays(), Ok(Relays::new(false, true)));
    meter.reset(SECOND).unwrap();
    assert_eq!(meter.relays(), Ok(at_power_on));
    bench.power_cycle();
    assert_eq!(
        (meter.relays(), meter.power_on_relays()),
        (Ok(at_power_on), Ok(at_power_on))
    );

    meter.restore_defaults().unwrap();
    meter.reset(SECOND).unwrap();
    assert_eq!(meter.relays(), Ok(Relays::default()));
}

fn check_clear_energy<D: MeterDictionary + 'static>(command: &str) {
    let Bench {
        bus, mut client, ..
    } = bench::<D>();
    bus.run_for(3600 * SECOND);
    bus.start_trace();
    for (&stated, &confirmed) in Model::ALL
        .iter()
        .flat_map(|a| Model::ALL.iter().map(move |b| (a, b)))
    {
        if (stated, confirmed) != (D::MODEL, D::MODEL) {
            let mut meter = Meter::new(&mut client, NODE, stated);
            let refusal = Err(Error::WrongModel(NODE, confirmed));
            assert_eq!(meter.clear_energy(Irreversible::on(confirmed)), refusal);
            assert_eq!(meter.factory_reset(Irreversible::on(confirmed)), refusal);
        }
    }
    let mut meter = Meter::new(&mut client, NODE, D::MODEL);
    assert_eq!(meter.read(ApparentEnergy.on(A)), Ok(2.88));
    assert_eq!(meter.clear_energy(Irreversible::on(D::MODEL)), Ok(()));
    assert_eq!(writes(&bus), [command]);
    for reading in meter.read_all().expect("readings").iter() {
        assert!(
            reading.value == 0.0 || !reading.name().contains("energy"),
            "{reading}"
        );
    }
    bus.run_for(1800 * SECOND);
    assert_eq!(meter.read(ApparentEnergy.on(A)), Ok(1.44));
}

#[test]
fn energy_is_cleared_only_on_the_confirmed_model() {
    check_clear_energy::<Pm3133>("601#2F0C320155000000");
    check_clear_energy::<Pm3112>("601#2B0A320155000000");
    check_clear_energy::<Pm3114>("601#2B0A320155000000");
}

#[test]
fn guarding_works_in_both_directions() {
    let mut bench = bench::<Pm3114>();
    let mut meter = Meter::identify(&mut bench.client, NODE).unwrap();
    for period in [Duration::ZERO, 66 * SECOND] {
        assert_eq!(meter.guard(period, 4), Err(Error::Period(NODE, period)));
    }
    meter.guard(Duration::from_micros(249_001), 4).unwrap();
    assert_eq!(
        meter
            .client()
            .read(NODE, canopen_od::standard::GUARD_TIME_MS),
        Ok(250)
    );
    meter.start().unwrap();
    meter.client().sleep(5 * SECOND).unwrap();
    assert_eq!(
        meter.client().manager().state(NODE),
        Some(State::Operational)
    );
    meter.stop_guarding().unwrap();
    bench.bus.received();
    meter.client().sleep(5 * SECOND).unwrap();
    assert_eq!(bench.bus.received(), [""; 0]);

    // The client falls silent, and then the meter.
    meter.guard(SECOND / 4, 4).unwrap();
    meter.client().sleep(SECOND).unwrap();
    bench.bus.run_for(2 * SECOND);
    bench.bus.expect_frame("081#3081110000000000");
    bench.device.power_off();
    let mut events = std::iter::from_fn(|| meter.client().next_event(5 * SECOND).unwrap());
    assert!(events.any(|event| event == Event::Lost { node: NODE }));
}

#[test]
fn a_client_with_a_small_manager_streams() {
    use canopen_device_pm3133::Transmission;

    let bench = bench::<Pm3133>();
    let manager = canopen_stack::manager::Manager::<2, 4, 4, 0>::new();
    let mut client = Client::with_manager(bench.bus.port(), manager);
    let mut meter = Meter::identify(&mut client, NODE).unwrap();
    let (voltage, spare) = ("voltage-b".parse().unwrap(), meter.spare_identifiers());
    assert_eq!(spare.map(|id| id.raw()), [0x201, 0x301, 0x401, 0x501]);
    let mut snapshot = meter
        .stream(&[voltage], Transmission::OnRequest, &spare)
        .unwrap();
    meter.request(&mut snapshot).unwrap();
    assert_eq!(snapshot.get(voltage), Some(meter.read(voltage).unwrap()));
}
