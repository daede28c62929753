use canopen_od::Key;
use canopen_proto::{
    CobId, NodeId,
    nmt::Command,
    pdo::{
        Direction::{Receive, Transmit},
        Mapping, PdoNumber, TransmissionType,
    },
};
use canopen_stack::manager::{Event, RemotePdo, SyncProducer};

use crate::{bus::*, nodes::*};

const FIRST: PdoNumber = PdoNumber::of::<1>();

/// Reading TPDO 1 of a device with no inhibit time or SYNC start value, and these two entries.
fn reading(cob_id: &str, entries: [&str; 2]) -> Vec<String> {
    vec![
        format!("605#4000180100000000 > 585#43001801{cob_id}"),
        "605#4000180200000000 > 585#4F001802FF000000".into(),
        "605#4000180300000000 > 585#8000180311000906".into(),
        "605#4000180500000000 > 585#4B001805E8030000".into(),
        "605#4000180600000000 > 585#8000180600000008".into(),
        "605#40001A0000000000 > 585#4F001A0002000000".into(),
        format!("605#40001A0100000000 > 585#43001A01{}", entries[0]),
        format!("605#40001A0200000000 > 585#43001A02{}", entries[1]),
    ]
}

fn lines<'a>(first: &'a [String], then: &[&'a str]) -> Vec<&'a str> {
    first
        .iter()
        .map(String::as_str)
        .chain(then.iter().copied())
        .collect()
}

#[test]
fn absent_parameters_and_empty_entries_are_skipped_and_only_bit_31_disables() {
    let read = reading("85010040", ["00000020", "10000120"]);
    let mut client = script(&lines(
        &read,
        &["605#23001801850100C0 > 585#6000180100000000"],
    ));
    let mut pdo = client.read_pdo(NODE, Transmit, FIRST).unwrap().unwrap();
    assert_eq!(
        (pdo.inhibit_time, pdo.event_timer, pdo.sync_start),
        (None, Some(ms(1000)), None)
    );
    assert_eq!(pdo.mapping(), [Mapping::from_raw(0x2001_0010)]);
    assert_eq!(
        client.request_pdo(&pdo).unwrap_err().to_string(),
        "node 5, TPDO 1: the PDO cannot be requested"
    );
    client.enable_pdo(&mut pdo, false).unwrap();
}

#[test]
fn a_mapping_of_more_than_64_bits_is_an_error() {
    let mut client = script(&lines(&reading("85010000", ["40000020", "08000120"]), &[]));
    let error = client.read_pdo(NODE, Transmit, FIRST).unwrap_err();
    assert_eq!(
        error.to_string(),
        "node 5, TPDO 1: the mapping has more than 64 bits"
    );
}

#[test]
fn only_tpdo_22_exists_and_it_has_a_neighbours_identifier() {
    let mut all: Vec<_> = (0..21)
        .map(|n| format!("605#40{n:02X}180100000000 > 585#80{n:02X}180100000206"))
        .collect();
    all.extend(
        reading("86010000", ["08000020", "08000120"])
            .iter()
            .map(|line| {
                let (request, reply) = line.split_once(" > ").unwrap();
                format!(
                    "{}15{} > {}15{}",
                    &request[..6],
                    &request[8..],
                    &reply[..6],
                    &reply[8..]
                )
            }),
    );
    let mut client = script(&lines(&all, &[]));
    let mut found = Vec::new();
    client
        .read_pdos(NODE, Transmit, PdoNumber::of::<22>(), |pdo| {
            found.push(pdo.number.get())
        })
        .unwrap();
    assert_eq!(found, [22]);
    client.transport_mut().at(100, "186#0102");
    assert_eq!(
        client.next_event(ms(200)).unwrap().unwrap().to_string(),
        "node 5: TPDO 22, 186#0102"
    );
}

#[test]
fn a_mapping_whose_length_is_read_only_is_written_without_it() {
    let read = reading("85010000", ["20010032", "20010132"]);
    let mut client = script(&lines(
        &read,
        &[
            "605#2300180185010080 > 585#6000180100000000",
            "605#2F001A0000000000 > 585#80001A0002000106",
            "605#40001A0000000000 > 585#4F001A0002000000",
            "605#23001A0220010232 > 585#60001A0200000000",
            "605#2300180185010000 > 585#6000180100000000",
        ],
    ));
    let mut pdo = RemotePdo::new(NODE, Transmit, FIRST, CobId::from_raw(0x185));
    client
        .remap_pdo(&mut pdo, &[0x3200_0120, 0x3202_0120].map(Mapping::from_raw))
        .unwrap();
    assert_eq!(pdo.mapping().len(), 2);
}

#[test]
fn the_meter_manuals_remote_request() {
    let mut client = script(&["181#R8 > 181#B1CD8CBC6A1AF0BF", "181#R8"]);
    let (power, energy) = (Key::<f32>::new(0x3200, 1), Key::<f32>::new(0x3201, 1));
    let mut pdo = RemotePdo::new(NodeId::MIN, Transmit, FIRST, CobId::from_raw(0x181));
    pdo.set_mapping(&[power.mapping(), energy.mapping()])
        .unwrap();
    let values = client.request_pdo(&pdo).unwrap();
    assert!((values.get(power).unwrap() + 0.017188).abs() < 1e-6);
    assert!((values.get(energy).unwrap() + 1.8758).abs() < 1e-4);
    assert!(client.request_pdo(&pdo).unwrap_err().is_timeout());
}

#[test]
fn a_node_is_remapped_and_its_values_flow_both_ways() {
    let mut client = with_nodes(vec![thermostat(5)]);
    let mut tpdo = client.read_pdo(NODE, Transmit, FIRST).unwrap().unwrap();
    tpdo.cob_id = CobId::from_raw(0x3A0);
    tpdo.transmission_type = TransmissionType::every(10);
    tpdo.inhibit_time = Some(ms(2));
    client
        .remap_pdo(
            &mut tpdo,
            &[
                Thermostat::SETPOINT.mapping(),
                Thermostat::TEMPERATURE.mapping(),
            ],
        )
        .unwrap();
    assert_eq!(
        client.read_pdo(NODE, Transmit, FIRST).unwrap().unwrap(),
        tpdo
    );

    let rpdo = client.read_pdo(NODE, Receive, FIRST).unwrap().unwrap();
    client.nmt(Command::Start, NODE).unwrap();
    client
        .send_pdo(rpdo.values().set(Thermostat::SETPOINT, 25).unwrap())
        .unwrap();
    client
        .manager_mut()
        .set_sync(Some(SyncProducer::new(ms(10))));
    let values = client.receive_pdo(&tpdo, ms(200)).unwrap();
    assert_eq!(
        (
            values.get(Thermostat::SETPOINT),
            values.get(Thermostat::TEMPERATURE)
        ),
        (Ok(25), Ok(19.5))
    );
    client.sleep(ms(250)).unwrap();
    let events = std::iter::from_fn(|| client.manager_mut().poll_event());
    assert_eq!(
        events
            .filter(|event| matches!(event, Event::Pdo(pdo) if pdo.number == FIRST))
            .count(),
        3
    );
}

#[test]
fn a_fixed_pdo_takes_what_is_not_fixed() {
    let mut client = with_nodes(vec![thermostat(5)]);
    let mut pdo = client
        .read_pdo(NODE, Transmit, PdoNumber::of::<2>())
        .unwrap()
        .unwrap();
    pdo.transmission_type = Some(TransmissionType::EVENT_MANUFACTURER);
    pdo.event_timer = Some(ms(30));
    client.write_pdo(&pdo).unwrap();
    let error = client
        .remap_pdo(&mut pdo, &[Thermostat::TEMPERATURE.mapping()])
        .unwrap_err();
    assert_eq!(
        error.to_string(),
        "node 5, 1A01h:01: read-only (abort 06010002h)"
    );
    assert_eq!(
        client
            .read_pdo(NODE, Transmit, pdo.number)
            .unwrap()
            .unwrap(),
        pdo
    );
}

#[test]
fn a_refused_change_leaves_the_pdo_as_it_was() {
    let mut client = with_nodes(vec![thermostat(5)]);
    let old = client.read_pdo(NODE, Transmit, FIRST).unwrap().unwrap();
    let mut new = old.clone();
    new.event_timer = Some(ms(30));
    assert!(
        client
            .remap_pdo(
                &mut new,
                &[
                    Thermostat::SETPOINT.mapping(),
                    Mapping::from_raw(0x3000_0008)
                ]
            )
            .is_err()
    );
    new.cob_id = CobId::from_raw(0x605);
    assert_eq!(
        client.write_pdo(&new).unwrap_err().to_string(),
        "node 5, TPDO 1: COB-ID 605h is not allowed for a PDO"
    );
    assert_eq!(
        client.read_pdo(NODE, Transmit, FIRST).unwrap().unwrap(),
        old
    );
}
