//! The manuals' object tables, typed in apart from the dictionaries, against what the bus sees.

use std::collections::BTreeSet;

use crate::common::{NODE, emulation, pdo};
use canopen_device_pm3133::{MeterDictionary, Model, Pm3112, Pm3114, Pm3133, Tpdo};
use canopen_eds::Eds;
use canopen_io::virtual_bus::VirtualBus;
use canopen_od::Dictionary;
use canopen_proto::{Address, sdo::AbortCode, value::DataType};
use canopen_stack::client::Client;

/// Index, sub-index, type, access and the default at node 1; `-` where the manual gives none.
const SHARED: &str = "
    1000 0 u32 ro -; 1001 0 u8 ro -; 1003 0 u8 ro 0
    1003 1 u32 ro -; 1003 2 u32 ro -; 1003 3 u32 ro -; 1003 4 u32 ro -; 1003 5 u32 ro -
    1005 0 u32 rw 80; 100C 0 u16 rw 0; 100D 0 u8 rw 0
    1010 0 u8 ro 1; 1010 1 u32 rw -; 1011 0 u8 ro 1; 1011 1 u32 rw -
    1014 0 u32 rw 81; 1015 0 u16 rw 0
    1200 0 u8 ro 2; 1200 1 u32 ro 601; 1200 2 u32 ro 581
    6200 0 u8 ro 1; 6200 1 u8 rw 0";
const PM311X: &str = "
    1008 0 str ro 213x-CPS; 1009 0 str ro -; 100A 0 str ro -
    1018 0 u8 ro 1; 1018 1 u32 ro -
    3209 0 u8 ro 2; 3209 1 u16 rw 64; 3209 2 u16 rw 1
    320A 0 u8 ro 3; 320A 1 u16 rw 55; 320A 2 u16 rw 55; 320A 3 u16 rw 55";
const PM3133: &str = "
    1008 0 str ro PM-3133-CPS; 1009 0 str ro 1.21; 100A 0 str ro 3.10-20180717
    1018 0 u8 ro 4; 1018 1 u32 ro 13C; 1018 2 u32 ro 3133; 1018 3 u32 ro 3; 1018 4 u32 ro 6CD3683C
    2010 0 u8 ro 1; 2010 1 u8 rw 0
    3209 0 u8 ro 4; 3209 1 f32 ro 0; 3209 2 f32 ro 0; 3209 3 f32 ro 0; 3209 4 f32 ro 0
    320A 0 u8 ro 2; 320A 1 f32 ro 0; 320A 2 f32 ro 0
    320B 0 u8 ro 6; 320B 1 u16 rw 64; 320B 2 u16 rw 1
    320B 3 u8 rw 5; 320B 4 u8 rw 0; 320B 5 u8 rw 0; 320B 6 u8 rw 0
    320C 0 u8 ro 3; 320C 1 u8 wo 55; 320C 2 u8 wo 55; 320C 3 u8 rw 55
    320D 0 u8 ro 3; 320D 1 u16 ro D; 320D 2 u16 ro -; 320D 3 u16 ro 2";
/// 1A00h to 1A13h. A PM-311x lacks the entries of 3209h.
const MAPPINGS: [[u32; 2]; 20] = [
    [0x3200_0120, 0x3201_0120],
    [0x3200_0220, 0x3201_0220],
    [0x3200_0320, 0x3201_0320],
    [0x3200_0420, 0x3201_0420],
    [0x3202_0120, 0x3203_0120],
    [0x3202_0220, 0x3203_0220],
    [0x3202_0320, 0x3203_0320],
    [0x3202_0420, 0x3203_0420],
    [0x3204_0120, 0x3205_0120],
    [0x3204_0220, 0x3205_0220],
    [0x3204_0320, 0x3205_0320],
    [0x3204_0420, 0x3205_0420],
    [0x3206_0120, 0x3207_0120],
    [0x3206_0220, 0x3207_0220],
    [0x3206_0320, 0x3207_0320],
    [0x3206_0420, 0x3207_0420],
    [0x3208_0120, 0x3209_0120],
    [0x3208_0220, 0x3209_0220],
    [0x3208_0320, 0x3209_0320],
    [0x3208_0420, 0x3209_0420],
];
/// The units of 3200h to 3209h.
const UNITS: [&str; 10] = [
    "kW", "kWh", "V", "A", "kvar", "kVA", "", "kVAh", "kvarh", "Hz",
];

fn channels(model: Model) -> u32 {
    if model == Model::Pm3112 { 2 } else { 4 }
}

fn mapping(model: Model, position: usize) -> Vec<u32> {
    let exists = |entry: &u32| {
        entry >> 8 & 0xFF <= channels(model) && (model == Model::Pm3133 || entry >> 16 != 0x3209)
    };
    MAPPINGS[position].into_iter().filter(exists).collect()
}

fn table(model: Model) -> String {
    let (own, entry_access) = if model == Model::Pm3133 {
        (PM3133, "rw")
    } else {
        (PM311X, "ro")
    };
    let mut rows = format!("{SHARED}{own}");
    for position in 0..20 {
        let entries = mapping(model, position);
        let off = if entries.is_empty() { 0x8000_0000 } else { 0 };
        let id = [0x181, 0x281, 0x381, 0x481]
            .get(position)
            .unwrap_or(&0x8000_0000_u32)
            | off;
        let (at, map) = (0x1800 + position, 0x1A00 + position);
        rows += &format!(";{at:X} 0 u8 ro 5; {at:X} 1 u32 rw {id:X}; {at:X} 2 u8 rw FF");
        rows += &format!(
            ";{at:X} 3 u16 rw 0; {at:X} 5 u16 rw 0; {map:X} 0 u8 ro {}",
            entries.len()
        );
        for (sub, entry) in (1..).zip(entries) {
            rows += &format!(";{map:X} {sub} u32 {entry_access} {entry:X}");
        }
    }
    for index in 0x3200..=0x3208 {
        rows += &format!(";{index:X} 0 u8 ro {}", channels(model));
        for sub in 1..=channels(model) {
            rows += &format!(";{index:X} {sub} f32 ro 0");
        }
    }
    rows
}

fn check_rows<D: MeterDictionary + 'static>() {
    let bus = VirtualBus::new();
    bus.attach(emulation::<D>());
    let mut client = Client::new(bus.port());
    let (dictionary, mut listed) = (D::default(), BTreeSet::new());
    for row in table(D::MODEL)
        .split([';', '\n'])
        .filter(|row| !row.is_empty())
    {
        let [index, sub, kind, access, default] = row.split_whitespace().collect::<Vec<_>>()[..]
        else {
            panic!("{row}");
        };
        let address: Address = format!("{index}:{sub}").parse().expect(row);
        let data_type = match kind {
            "u8" => DataType::Unsigned8,
            "u16" => DataType::Unsigned16,
            "u32" => DataType::Unsigned32,
            "f32" => DataType::Real32,
            _ => DataType::VisibleString,
        };
        assert!(listed.insert(address), "{row}");
        assert_eq!(
            dictionary.find(address).map(|entry| entry.data_type()),
            Ok(data_type),
            "{row}"
        );
        let default: Option<Vec<u8>> = (default != "-").then(|| match data_type.size() {
            Some(size) => {
                u32::from_str_radix(default, 16).expect(row).to_le_bytes()[..size].to_vec()
            }
            None => default.into(),
        });

        let read = client
            .read_vec(NODE, address, client.options())
            .map_err(|error| error.abort_code());
        let value = match read {
            Ok(bytes) if access != "wo" => bytes,
            Err(Some(AbortCode::WRITE_ONLY)) if access == "wo" => vec![0x55],
            // CiA 301: the history is empty.
            Err(Some(AbortCode::NO_DATA)) if index == "1003" => vec![0; 4],
            other => panic!("{row}: {other:?}"),
        };
        assert!(
            data_type.size().is_none_or(|size| size == value.len()),
            "{row}: {value:X?}"
        );
        assert!(
            default.is_none_or(|default| default == value),
            "{row}: {value:X?}"
        );

        let value = match index {
            "1010" if sub == "1" => b"save".to_vec(),
            "1011" if sub == "1" => b"load".to_vec(),
            _ => value,
        };
        if access == "rw" && index.starts_with("1A0") && address.index() < 0x1A04 {
            let number = pdo(address.index() - 0x19FF);
            let mut meter = canopen_device_pm3133::Meter::new(&mut client, NODE, D::MODEL);
            meter.disable_tpdo(number).expect(row);
        }
        let written = client
            .write_bytes(NODE, address, &value)
            .map_err(|error| error.abort_code());
        let expected = if access == "ro" {
            Err(Some(AbortCode::READ_ONLY))
        } else {
            Ok(())
        };
        assert_eq!(written, expected, "{row}");
    }
    let present: BTreeSet<_> = dictionary
        .entries()
        .iter()
        .map(|entry| entry.address())
        .collect();
    assert_eq!(present, listed, "nothing but the manual's rows");
}

#[test]
fn every_row_of_the_pm3133() {
    check_rows::<Pm3133>();
}

#[test]
fn every_row_of_the_pm311x() {
    check_rows::<Pm3114>();
    check_rows::<Pm3112>();
}

#[test]
fn all_tpdos_decode_as_the_mapping_table_says() {
    let payload = [1.5_f32.to_le_bytes(), (-2.25_f32).to_le_bytes()].concat();
    for &model in Model::ALL {
        for position in 0..20 {
            let expected: Vec<(u32, f32)> = mapping(model, position)
                .into_iter()
                .zip([1.5, -2.25])
                .collect();
            let Ok(tpdo) = Tpdo::new(model, pdo(position as u16 + 1)) else {
                assert_eq!(expected, []);
                continue;
            };
            let needed = 4 * expected.len();
            let decoded = tpdo.decode(&payload[..needed]).unwrap().map(|reading| {
                let at = reading.address();
                (
                    u32::from(at.index()) << 16 | u32::from(at.sub()) << 8 | 0x20,
                    reading.value,
                )
            });
            assert_eq!(decoded.collect::<Vec<_>>(), expected);
            assert_eq!(tpdo.decode(&payload).unwrap().count(), expected.len());
            assert!(tpdo.decode(&payload[..needed - 1]).is_err());
        }
        assert!(Tpdo::new(model, pdo(21)).is_err() && Tpdo::new(model, pdo(512)).is_err());
    }
}

fn check_descriptions<D: MeterDictionary>(count: usize) {
    let dictionary = D::default();
    let text = Eds::from_dictionary(&dictionary)
        .expect("exports")
        .to_string();
    let eds = Eds::parse(&text).expect("parses");
    assert!(eds.warnings().is_empty(), "{:?}", eds.warnings());
    assert_eq!(eds.to_string(), text);
    let copy = eds.to_dictionary(Some(NODE));
    assert_eq!(copy.entries().len(), dictionary.entries().len());
    for (&ours, &read) in dictionary.entries().iter().zip(copy.entries()) {
        let facts = |of: &dyn Dictionary, entry: canopen_od::Entry| {
            let about = of.describe(entry);
            let unit = about.unit.map(String::from);
            (entry.address(), entry.data_type(), entry.access(), unit)
        };
        assert_eq!(facts(&dictionary, ours), facts(&copy, read));
        if let Some(default) = dictionary
            .describe(ours)
            .default
            .and_then(|it| it.raw(Some(NODE)))
        {
            assert_eq!(copy.get(read), Ok(default), "{}", ours.address());
        }
    }

    assert_eq!(D::MODEL.measurands().count(), count);
    for measurand in D::MODEL.measurands() {
        let address = D::MODEL.address_of(measurand).expect("its own");
        let parameter = eds.parameter(address).expect("exported");
        let unit = UNITS
            .get(usize::from(address.index() - 0x3200))
            .copied()
            .filter(|it| !it.is_empty());
        assert_eq!(
            (parameter.name(), parameter.unit()),
            (measurand.name(), unit)
        );
        assert_eq!(measurand.quantity().unit(), unit);
    }
}

#[test]
fn the_eds_round_trips_with_the_names_and_units_of_the_readings() {
    check_descriptions::<Pm3133>(42);
    check_descriptions::<Pm3112>(18);
    check_descriptions::<Pm3114>(36);
}

#[test]
fn a_backup_by_the_exported_eds_leaves_the_commands_out() {
    let mut eds = Eds::from_dictionary(&Pm3114::default()).unwrap();
    let addresses = eds.begin_backup(NODE).unwrap();
    let backed_up = [1, 2, 3].map(|sub| addresses.contains(&(0x320A, sub).into()));
    assert_eq!(backed_up, [false, false, true]);
    assert!(eds.to_rust("Meter").unwrap().contains(", command"));
}
