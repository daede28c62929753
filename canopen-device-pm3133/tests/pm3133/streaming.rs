//! Streaming, identifiers, remapping and the snapshot.

use crate::common::{Bench, NODE, SECOND, bench, id, pdo, writes};
use canopen_device_pm3133::{
    Channel::*, Emulation, Error, Measurand, Meter, MeterDictionary, Model, Pm3112, Pm3114, Pm3133,
    Quantity::*, Snapshot, Transmission,
};
use canopen_io::virtual_bus::VirtualPort;
use canopen_proto::{CobId, NodeId};
use canopen_stack::{Instant, manager::SyncProducer};

/// Takes in what comes within this many milliseconds, and counts it.
fn listen(meter: &mut Meter<'_, VirtualPort>, snapshot: &mut Snapshot, millis: u32) -> usize {
    let end = meter.client().now() + millis * SECOND / 1000;
    std::iter::from_fn(|| {
        let left = end - meter.client().now();
        meter.next_event(snapshot, left).expect("no error")
    })
    .count()
}

fn check_everything_streams<D: MeterDictionary + 'static>() {
    let Bench {
        bus, mut client, ..
    } = bench::<D>();
    let mut meter = Meter::identify(&mut client, NODE).expect("a meter");
    let distortion = [Measurand::VOLTAGE_THD, Measurand::CURRENT_THD];
    let wanted: Vec<_> = D::MODEL
        .measurands()
        .filter(|it| !distortion.contains(it))
        .collect();
    let spare: Vec<CobId> = (0x690..0x6A0).map(id).collect();
    bus.run_for(100 * SECOND);
    let mut snapshot = meter
        .stream(&wanted, Transmission::OnRequest, &spare)
        .expect("streams");
    meter.request(&mut snapshot).expect("answers");
    let by_sdo = meter.read_all().expect("readings");
    assert!(
        snapshot
            .readings()
            .iter()
            .eq(by_sdo.iter().take(wanted.len()))
    );
}

#[test]
fn every_tpdo_carries_what_sdo_reads() {
    check_everything_streams::<Pm3133>();
    check_everything_streams::<Pm3112>();
    check_everything_streams::<Pm3114>();
}

#[test]
fn streams_by_timer_and_knows_each_age() {
    let Bench {
        bus, mut client, ..
    } = bench::<Pm3133>();
    let mut meter = Meter::identify(&mut client, NODE).unwrap();
    let wanted = [ActivePower.on(Total), Voltage.on(B), Current.on(B)];
    bus.start_trace();
    let mut snapshot = meter
        .stream(&wanted, Transmission::Cyclic(SECOND), &[id(0x201)])
        .unwrap();
    assert_eq!(
        writes(&bus),
        [
            "601#2B031805E8030000",
            "601#2B051805E8030000",
            "601#2305180101020000"
        ]
    );
    assert_eq!(snapshot.get(Voltage.on(B)), None);

    assert_eq!(listen(&mut meter, &mut snapshot, 2250), 4);
    assert_eq!(snapshot.age(Voltage.on(B), bus.now()), Some(SECOND / 4));
    assert_eq!(
        snapshot.fresh(Voltage.on(B), bus.now(), SECOND),
        Some(229.1)
    );
    assert_eq!(snapshot.age(Voltage.on(A), bus.now()), None);

    meter.stop_streaming(&snapshot).unwrap();
    assert_eq!(listen(&mut meter, &mut snapshot, 3000), 0);
    assert_eq!(snapshot.fresh(Voltage.on(B), bus.now(), SECOND), None);
    assert_eq!(snapshot.get(Voltage.on(B)), Some(229.1));
    assert_eq!(
        meter.request(&mut snapshot),
        Err(Error::NoAnswer(NODE, pdo(6)))
    );
}

#[test]
fn streams_by_sync_and_can_be_set_up_again() {
    let Bench { mut client, .. } = bench::<Pm3114>();
    let mut meter = Meter::identify(&mut client, NODE).unwrap();
    let spare = [id(0x182), id(0x282)];
    meter
        .stream(
            &[ReactiveEnergy.on(D)],
            Transmission::Cyclic(SECOND),
            &spare,
        )
        .unwrap();
    let wanted = [Voltage.on(D), ReactiveEnergy.on(D)];
    meter
        .stream(&wanted, Transmission::OnRequest, &spare)
        .unwrap();
    meter.reset(SECOND).unwrap();
    let mut snapshot = meter
        .stream(&wanted, Transmission::EverySync(3), &spare)
        .unwrap();
    listen(&mut meter, &mut snapshot, 0);

    meter
        .client()
        .manager_mut()
        .set_sync(Some(SyncProducer::new(SECOND / 10)));
    assert_eq!(listen(&mut meter, &mut snapshot, 950), 6);
    assert_eq!(snapshot.get(Voltage.on(D)), Some(229.8));
}

#[test]
fn a_stream_that_cannot_work_writes_nothing() {
    let Bench {
        bus, mut client, ..
    } = bench::<Pm3133>();
    let other = NodeId::of::<2>();
    bus.attach(Emulation::new(other, Pm3114::default()));
    let mut neighbour = Meter::identify(&mut client, other).unwrap();
    neighbour.enable_tpdo(pdo(5), id(0x690)).unwrap();
    let mut meter = Meter::identify(&mut client, NODE).unwrap();
    let wanted = [ActivePower.on(A), Voltage.on(A), Voltage.on(B)];
    bus.start_trace();

    let mut refusal = |wanted: &[Measurand], trigger, second: &[u32]| {
        let ids: Vec<CobId> = [0x201].iter().chain(second).copied().map(id).collect();
        meter.stream(wanted, trigger, &ids).unwrap_err()
    };
    for raw in [
        0x000,
        0x101,
        0x581,
        0x602,
        0x6E0,
        0x701,
        0x7E5,
        0x800,
        0x2000_0300,
        0x8000_0300,
    ] {
        assert_eq!(
            refusal(&wanted, Transmission::OnRequest, &[raw]),
            Error::RestrictedIdentifier(NODE, id(raw))
        );
    }
    // SYNC, TIME, its own EMCY and TPDO, one given twice, and three of the neighbour's.
    for raw in [0x080, 0x100, 0x081, 0x281, 0x201, 0x082, 0x182, 0x690] {
        assert_eq!(
            refusal(&wanted, Transmission::OnRequest, &[raw]),
            Error::IdentifierInUse(NODE, id(raw))
        );
    }
    for (wanted, trigger, message) in [
        (
            &wanted[..],
            Transmission::OnRequest,
            "node 1: no identifier is left for TPDO 6",
        ),
        (
            &wanted,
            Transmission::EverySync(241),
            "node 1: an interval of 241 SYNCs is not 1 to 240",
        ),
        (
            &wanted,
            Transmission::Cyclic(70 * SECOND),
            "node 1: a period of 70s is not 1 ms to 65.535 s",
        ),
        (
            &[Voltage.on(D)],
            Transmission::OnRequest,
            "node 1: a PM-3133 does not measure Voltage D",
        ),
        (
            &[Measurand::VOLTAGE_THD],
            Transmission::OnRequest,
            "node 1: no TPDO carries Voltage THD",
        ),
    ] {
        assert_eq!(refusal(wanted, trigger, &[]).to_string(), message);
    }
    let mut foreign = Snapshot::new(Model::Pm3114, other);
    assert_eq!(
        meter.request(&mut foreign),
        Err(Error::OtherSnapshot(NODE, other))
    );
    assert_eq!(writes(&bus), [""; 0]);
}

#[test]
fn a_pm3133_is_remapped_without_sub_index_0() {
    let Bench {
        bus, mut client, ..
    } = bench::<Pm3133>();
    let mut meter = Meter::identify(&mut client, NODE).unwrap();
    let wanted = [Measurand::CURRENT_THD, Frequency.on(A)];
    bus.start_trace();
    assert!(meter.remap(pdo(1), wanted).unwrap().measurands().eq(wanted));
    let expected = [
        "601#2300180181010080",
        "601#23001A0120020A32",
        "601#23001A0220010932",
        "601#2300180181010000",
    ];
    assert_eq!(writes(&bus), expected);

    let mut snapshot = meter.stream(&wanted, Transmission::OnRequest, &[]).unwrap();
    meter.request(&mut snapshot).unwrap();
    assert_eq!(wanted.map(|it| snapshot.get(it)), [Some(0.0), Some(60.0)]);

    let error = Meter::new(&mut client, NODE, Model::Pm3114).remap(pdo(1), [Voltage.on(A); 2]);
    assert_eq!(
        error.unwrap_err().to_string(),
        "node 1: the PDO mapping of a PM-3114 is fixed"
    );
}

#[test]
fn a_refused_remapping_leaves_the_pdo_running() {
    let Bench {
        bus, mut client, ..
    } = bench::<Pm3114>();
    let mut meter = Meter::new(&mut client, NODE, Model::Pm3133);
    assert!(
        meter
            .remap(pdo(1), [Voltage.on(A); 2])
            .unwrap_err()
            .abort_code()
            .is_some()
    );
    bus.expect("601#4000180100000000", "581#4300180181010000");
}

#[test]
fn a_snapshot_takes_only_its_own_whole_and_newest_frames() {
    let mut snapshot = Snapshot::new(Model::Pm3112, NODE);
    let mut take = |millis, text: &str| {
        let taken = snapshot.handle_frame(Instant::from_millis(millis), &text.parse().unwrap());
        taken.map_err(|error| error.to_string())
    };
    assert_eq!(take(20, "281#0000803F00000040"), Ok(true));
    assert_eq!(take(10, "281#0000000000000000"), Ok(true));
    assert_eq!(
        take(30, "281#00000000000000"),
        Err("TPDO 2 has 7 of 8 bytes".into())
    );
    for other in [
        "281#R8",
        "282#0000000000000000",
        "381#0000000000000000",
        "00000281#0000000000000000",
    ] {
        assert_eq!(take(40, other), Ok(false));
    }
    let values: Vec<_> = snapshot
        .readings()
        .iter()
        .map(|it| it.to_string())
        .collect();
    assert_eq!(values, ["Active power B: 1 kW", "Active energy B: 2 kWh"]);
}
