use canopen_od::standard;
use canopen_proto::{
    Address, CobId,
    pdo::{Direction, PdoNumber},
};
use canopen_stack::client::{Applied, Client, Setting};

use crate::{bus::*, nodes::*};

pub const fn setting(index: u16, sub: u8, data: &[u8]) -> Setting<'_> {
    Setting::new(Address::new(index, sub), data)
}

/// What became of the settings that were not simply written.
fn apply(client: &mut Client<Bus>, settings: &[Setting<'_>]) -> Vec<String> {
    let mut reports = Vec::new();
    let refused = client
        .apply(NODE, settings, |address, applied| {
            reports.push((address, applied))
        })
        .unwrap();
    assert_eq!(reports.len(), settings.len());
    assert_eq!(
        refused,
        reports
            .iter()
            .filter(|(_, applied)| matches!(applied, Applied::Refused(_)))
            .count()
    );
    let describe = |(address, applied)| match applied {
        Applied::Written => None,
        Applied::Refused(error) => Some(error.to_string()),
        other => Some(format!("{address} {other:?}")),
    };
    reports.into_iter().filter_map(describe).collect()
}

#[test]
fn a_pdo_is_off_while_it_changes_and_commands_are_left_out() {
    let mut client = script(&[
        "605#4000180100000000 > 585#4300180185010040",
        "605#23001801850100C0 > 585#6000180100000000",
        "605#2F01200019000000 > 585#6001200000000000",
        "605#2F00180201000000 > 585#6000180200000000",
        "605#2F001A0000000000 > 585#60001A0000000000",
        "605#23001A0108000120 > 585#60001A0100000000",
        "605#2F001A0001000000 > 585#60001A0000000000",
        "605#2300180186010000 > 585#6000180100000000",
    ]);
    let settings = [
        setting(0x1003, 0, &[0]),
        setting(0x1010, 1, b"save"),
        setting(0x1011, 1, b"load"),
        setting(0x1800, 1, &[0x86, 1, 0, 0]),
        setting(0x1800, 2, &[1]),
        setting(0x1A00, 0, &[1]),
        setting(0x1A00, 1, &[8, 0, 1, 0x20]),
        setting(0x2001, 0, &[25]),
    ];
    assert_eq!(
        apply(&mut client, &settings),
        ["1003h:00 Skipped", "1010h:01 Skipped", "1011h:01 Skipped"]
    );
    assert_eq!(
        client.manager().pdo_sender(CobId::from_raw(0x186)),
        Some((NODE, PdoNumber::of::<1>()))
    );
}

#[test]
fn a_strict_node_takes_identifiers_and_counters_that_are_in_use() {
    let mut client = with_nodes(vec![thermostat(5)]);
    let first = [
        setting(0x1006, 0, &[0, 0, 1, 0]),
        setting(0x1005, 0, &[0x80, 0, 0, 0x40]),
        setting(0x1016, 2, &[100, 0, 9, 0]),
    ];
    assert_eq!(apply(&mut client, &first), [""; 0]);
    let second = [
        setting(0x1005, 0, &[0x81, 0, 0, 0x40]),
        setting(0x1014, 0, &[0x90, 0, 0, 0]),
        setting(0x1015, 0, &[10, 0]),
        setting(0x1016, 1, &[100, 0, 9, 0]),
        setting(0x1016, 2, &[100, 0, 8, 0]),
        setting(0x1019, 0, &[4]),
        setting(0x1A00, 1, &[8, 0, 1, 0x20]),
    ];
    assert_eq!(apply(&mut client, &second), [""; 0]);
    for Setting { address, data, .. } in second {
        assert_eq!(client.read_bytes(NODE, address, &mut [0; 4]).unwrap(), data);
    }
    assert_eq!(client.read(NODE, standard::SYNC_PERIOD_US), Ok(0x10000));
    let pdo = client
        .read_pdo(NODE, Direction::Transmit, PdoNumber::of::<1>())
        .unwrap()
        .unwrap();
    assert!(pdo.cob_id.is_enabled());
    assert_eq!(pdo.mapping(), [Thermostat::SETPOINT.mapping()]);
}

#[test]
fn each_refusal_is_reported_and_a_pdo_with_a_refused_mapping_stays_off() {
    let mut client = with_nodes(vec![thermostat(5)]);
    let settings = [
        setting(0x1018, 1, &[0x34, 0x12, 0, 0]),
        setting(0x1018, 2, &[8, 0, 0, 0]),
        setting(0x1800, 1, &[0x85, 1, 0, 0]),
        setting(0x1A00, 0, &[1]),
        setting(0x1A00, 1, &[0x20, 1, 0x18, 0x10]),
        setting(0x1A00, 9, &[0; 4]),
        setting(0x2001, 0, &[31]),
    ];
    assert_eq!(
        apply(&mut client, &settings),
        [
            "1018h:01 Unchanged",
            "node 5, 1018h:02: read-only (abort 06010002h)",
            "node 5, 2001h:00: value too high (abort 06090031h)",
            "node 5, 1A00h:01: object cannot be mapped to the PDO (abort 06040041h)",
            "1A00h:09 Skipped",
            "1A00h:00 Withheld",
            "1800h:01 Withheld",
        ]
    );
    assert_eq!(
        client
            .read_integer(NODE, Address::new(0x1800, 1))
            .unwrap()
            .unsigned()
            >> 31,
        1
    );
}

#[test]
fn a_backup_of_everything_applies_without_a_refusal() {
    use canopen_od::StaticDictionary;
    let mut client = with_nodes(vec![thermostat(5)]);
    client.write(NODE, Thermostat::SETPOINT, 27).unwrap();
    client.write_bytes(NODE, OBJECT, &[1; 100]).unwrap();
    let addresses = Thermostat::ENTRIES
        .iter()
        .map(|entry| entry.address())
        .chain([Address::new(0x3000, 0)]);
    let (mut values, mut gaps) = (Vec::new(), Vec::new());
    let each = |address, value: Result<&[u8], _>| match value {
        Ok(bytes) => values.push((address, bytes.to_vec())),
        Err(error) => gaps.push(format!("{error}")),
    };
    client.backup(NODE, addresses, &mut [0; 64], each).unwrap();
    assert_eq!(
        gaps,
        [
            "node 5, 2000h:00: the value is longer than 64 bytes",
            "node 5, 3000h:00: no such object (abort 06020000h)"
        ]
    );

    let mut client = with_nodes(vec![thermostat(5)]);
    let settings: Vec<_> = values
        .iter()
        .map(|(address, data)| Setting::new(*address, data))
        .collect();
    assert_eq!(client.apply(NODE, &settings, |_, _| {}), Ok(0));
    assert_eq!(client.read(NODE, Thermostat::SETPOINT), Ok(27));
}
