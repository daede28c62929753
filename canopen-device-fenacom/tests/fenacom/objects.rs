//! Every row of the manual's object tables, typed in from the manual.

use canopen_device_fenacom::{
    Fenacom,
    position::{Count, Resolution},
};
use canopen_eds::Eds;
use canopen_od::{Access, Dictionary};
use canopen_proto::Address;

use self::Kind::{C, Command, Ro, Rw, Stored};
use crate::{Bench, NODE, SERIAL};

const SAVE: u32 = 0x6576_6173;
const LOAD: u32 = 0x6461_6F6C;

/// The attribute and EE columns, with another value that a writable row takes.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    C,
    Ro,
    Command,
    Rw(u32),
    Stored(u32),
}

/// Index, sub-index, bytes, attribute, default.
fn rows() -> Vec<(u16, u8, u8, Kind, u32)> {
    let text = |text: &[u8; 4]| u32::from_le_bytes(*text);
    let mut rows = vec![
        (0x1000, 0, 4, Ro, 0x0002_0196),
        (0x1001, 0, 1, Ro, 0),
        (0x1003, 0, 4, Command, 0),
        (0x1005, 0, 4, Stored(0x90), 0x80),
        (0x1008, 0, 4, C, text(b"FMMC")),
        (0x1009, 0, 4, C, text(b"HW01")),
        (0x100A, 0, 4, C, text(b"SW01")),
        (0x100C, 0, 2, Stored(500), 0),
        (0x100D, 0, 1, Stored(3), 0),
        (0x1010, 0, 1, C, 4),
        (0x1011, 0, 1, C, 4),
        (0x1014, 0, 4, Stored(0x8000_0081), 0x81),
        (0x1016, 0, 1, C, 1),
        (0x1016, 1, 4, Stored(0x0005_01F4), 0),
        (0x1017, 0, 2, Stored(1000), 0),
        (0x1018, 0, 1, C, 4),
        (0x1018, 1, 4, Ro, 0x400),
        (0x1018, 2, 4, Ro, 1),
        (0x1018, 3, 4, Ro, 0x0001_0001),
        (0x1018, 4, 4, Ro, SERIAL),
        (0x1029, 0, 1, C, 2),
        (0x1029, 1, 1, Stored(1), 0),
        (0x1029, 2, 1, Stored(2), 0),
        (0x1800, 0, 1, C, 5),
        (0x1800, 1, 4, C, 0x181),
        (0x1800, 2, 1, Stored(0xF0), 0xFE),
        (0x1800, 3, 2, Stored(50), 0),
        (0x1800, 5, 2, Stored(20), 100),
        (0x1801, 0, 1, C, 5),
        (0x1801, 1, 4, C, 0x281),
        (0x1801, 2, 1, Stored(0xFD), 1),
        (0x1801, 3, 2, Stored(60), 0),
        (0x1801, 5, 2, Stored(30), 0),
        (0x1A00, 0, 1, C, 1),
        (0x1A00, 1, 4, C, 0x6004_0020),
        (0x1A01, 0, 1, C, 1),
        (0x1A01, 1, 4, C, 0x6004_0020),
        (0x3000, 0, 1, Stored(127), 1),
        (0x3001, 0, 1, Stored(8), 4),
        (0x3002, 0, 1, Stored(1), 0),
        (0x4000, 0, 1, C, 8),
        (0x6000, 0, 2, Stored(5), 0),
        (0x6001, 0, 4, Stored(256), 4096),
        (0x6002, 0, 4, Stored(1024), 4096 * 4096),
        (0x6003, 0, 4, Stored(77), 0),
        (0x6004, 0, 4, Ro, 0),
        (0x6200, 0, 4, Stored(40), 0x64),
        (0x6500, 0, 2, Ro, 0),
        (0x6501, 0, 4, Ro, 4096),
        (0x6502, 0, 4, Ro, 4096),
        (0x6503, 0, 2, Ro, 0),
        (0x6504, 0, 2, Ro, 1),
        (0x6505, 0, 2, Ro, 0),
        (0x6506, 0, 2, Ro, 0x14),
        (0x6507, 0, 4, Ro, 0x0100_0302),
        (0x6508, 0, 4, Ro, 0),
        (0x6509, 0, 4, Ro, 0),
        (0x650A, 0, 1, C, 3),
        (0x650A, 1, 4, C, 0),
        (0x650A, 2, 4, C, 0),
        (0x650A, 3, 4, C, 4096 * 4096),
        (0x650B, 0, 4, Ro, SERIAL),
    ];
    rows.extend((1..=10).map(|sub| (0x1003, sub, 4, Ro, 0)));
    rows.extend((1..=4).flat_map(|sub| [0x1010, 0x1011].map(|index| (index, sub, 4, Command, 1))));
    rows.extend((0x2000..=0x2007).map(|index| (index, 0, 4, Stored(u32::MAX), 0)));
    rows.extend((0x2008..=0x200B).map(|index| (index, 0, 4, Rw(u32::MAX), 0)));
    rows.extend((1..=8).map(|sub| (0x4000, sub, 4, Stored(0xC0DE_0000 + u32::from(sub)), 0)));
    rows.sort_by_key(|row| (row.0, row.1));
    rows
}

#[test]
fn each_row_reads_with_its_width_and_default() {
    let bench = Bench::new();
    for (index, sub, size, _, default) in rows() {
        let expected = match (index, sub) {
            (0x1003, 1..) => (0x80, 0x0800_0024),
            _ => (0x4F - 4 * (size - 1), default),
        };
        assert_eq!(bench.sdo(0x40, index, sub, 0), expected, "{index:X}:{sub}");
    }
}

#[test]
fn there_are_no_other_objects_and_the_attributes_match() {
    let access = |kind| match kind {
        C => Access::Const,
        Ro => Access::ReadOnly,
        _ => Access::ReadWrite,
    };
    let manual: Vec<_> = rows()
        .iter()
        .map(|row| (Address::new(row.0, row.1), access(row.3)))
        .collect();
    let ours: Vec<_> = Fenacom::default()
        .entries()
        .iter()
        .map(|entry| (entry.address(), entry.access()))
        .collect();
    assert_eq!(ours, manual);
}

#[test]
fn each_row_is_written_and_saved_as_its_columns_say() {
    for (index, sub, size, kind, default) in rows() {
        let bench = Bench::new();
        let write = |value| bench.sdo(0x2F - 4 * (size - 1), index, sub, value);
        let (value, kept) = match kind {
            C | Ro => {
                assert_eq!(write(default), (0x80, 0x0601_0002), "{index:X}:{sub}");
                continue;
            }
            Command => continue,
            Rw(value) => (value, default),
            Stored(value) => (value, value),
        };
        assert_eq!(write(value), (0x60, 0), "{index:X}:{sub}");
        assert_eq!(bench.read(index, sub), value, "{index:X}:{sub}");
        bench.write(0x1010, 1, SAVE);
        bench.power_cycle();
        let device = bench.device.borrow();
        let objects = device.node().objects();
        let found = objects.get(objects.find(Address::new(index, sub)).unwrap());
        assert_eq!(found, Ok(kept.into()), "{index:X}:{sub}");
    }
}

#[test]
fn values_that_the_manual_rules_out_are_refused() {
    let bench = Bench::new();
    bench.write(0x1014, 0, 0x8000_0081);
    for (index, sub, value, code) in [
        (0x1003, 0, 1, 0x0609_0030),
        (0x1005, 0, 0x4000_0080, 0x0609_0030),
        (0x1005, 0, 0x2000_0080, 0x0609_0030),
        (0x1010, 1, LOAD, 0x0800_0020),
        (0x1011, 1, SAVE, 0x0800_0020),
        (0x1014, 0, 0xA000_0081, 0x0609_0030),
        (0x1029, 1, 3, 0x0609_0030),
        (0x1029, 2, 0x80, 0x0609_0030),
        (0x1800, 2, 0xF1, 0x0609_0030),
        (0x1801, 2, 0xFB, 0x0609_0030),
        (0x3000, 0, 0, 0x0609_0030),
        (0x3000, 0, 128, 0x0609_0030),
        (0x3000, 0, 255, 0x0609_0030),
        (0x3001, 0, 9, 0x0609_0030),
        (0x3002, 0, 2, 0x0609_0031),
        (0x6000, 0, 2, 0x0609_0030),
        (0x6001, 0, 360, 0x0609_0030),
        (0x6001, 0, 8192, 0x0609_0031),
        (0x6002, 0, 3600, 0x0609_0030),
        (0x6002, 0, 0, 0x0609_0031),
        (0x6003, 0, 1 << 24, 0x0609_0030),
        (0x6200, 0, 0x1_0000, 0x0609_0031),
    ] {
        let old = bench.read(index, sub);
        assert_eq!(
            bench.try_write(index, sub, value),
            code,
            "{index:X}:{sub} = {value:X}"
        );
        assert_eq!(bench.read(index, sub), old);
    }
}

#[test]
fn mirrors_follow_their_originals() {
    let bench = Bench::new();
    bench.write(0x6200, 0, 25);
    assert_eq!(bench.read(0x1800, 5), 25);
    bench.write(0x1800, 5, 7);
    assert_eq!(bench.read(0x6200, 0), 7);
    bench.write(0x6000, 0, 5);
    assert_eq!(bench.read(0x6500, 0), 5);
}

#[test]
fn each_group_is_saved_and_restored_alone() {
    let objects = [(0x100C, 0), (0x6003, 0), (0x4000, 1)];
    for (group, saved) in [
        (1, [9, 9, 9]),
        (2, [9, 0, 0]),
        (3, [0, 9, 0]),
        (4, [0, 0, 9]),
    ] {
        let bench = Bench::new();
        let set = || objects.map(|(index, sub)| bench.write(index, sub, 9));
        let values = || objects.map(|(index, sub)| bench.read(index, sub));
        set();
        bench.write(0x1010, group, SAVE);
        bench.power_cycle();
        assert_eq!(values(), saved);

        set();
        bench.write(0x1010, 1, SAVE);
        bench.write(0x1011, group, LOAD);
        assert_eq!(values(), [9, 9, 9]);
        bench.bus.expect("000#8101", "701#00");
        assert_eq!(values(), saved.map(|value| 9 - value));
    }
}

#[test]
fn the_sensor_sets_the_type_and_the_defaults() {
    for (steps, turns, expected) in [
        (1 << 13, 1, [0x0001_0196, 8192, 8192, 8192, 1]),
        (1 << 16, 1 << 16, [0x0002_0196, 65536, 0, 65536, 65536]),
        (1 << 32, 1, [0x0001_0196, 0, 0, 0, 1]),
    ] {
        let bench = Bench::of(Fenacom::new(Resolution::new(
            Count::new(steps).unwrap(),
            Count::new(turns).unwrap(),
        )));
        bench.write(0x6001, 0, 2);
        bench.bus.expect("000#8101", "701#00");
        assert_eq!(
            [0x1000, 0x6001, 0x6002, 0x6501, 0x6502].map(|index| bench.read(index, 0)),
            expected
        );
        bench.turn_to(u32::MAX);
        assert_eq!(bench.read(0x6004, 0), expected[2].wrapping_sub(1));
    }
}

#[test]
fn the_eds_round_trips_with_the_manuals_defaults() {
    let objects = Fenacom::default();
    let text = Eds::from_dictionary(&objects).unwrap().to_string();
    let eds = Eds::parse(&text).unwrap();
    assert_eq!(eds.warnings(), []);
    assert_eq!(eds.to_string(), text);
    assert_eq!(eds.parameters().len(), objects.entries().len());
    let mut without_default = Vec::new();
    for ((parameter, &entry), row) in eds.parameters().iter().zip(objects.entries()).zip(rows()) {
        let description = objects.describe(entry);
        assert_eq!(
            (
                parameter.address(),
                parameter.data_type(),
                parameter.access(),
                parameter.unit()
            ),
            (
                entry.address(),
                entry.data_type(),
                entry.access(),
                description.unit
            )
        );
        assert!(!description.name.is_empty() && parameter.name().starts_with(description.name));
        match parameter.default() {
            Some(_) if row.4 == SERIAL => {}
            Some(default) => assert_eq!(
                default.to_bytes(Some(NODE)),
                row.4.to_le_bytes()[..row.2.into()],
                "{}",
                entry.address()
            ),
            None => without_default.push(row.0),
        }
    }
    assert_eq!(without_default, [0x6004, 0x6503, 0x6505, 0x650B]);
}
