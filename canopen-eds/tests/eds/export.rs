use canopen_eds::{Eds, Error};
use canopen_od::{Access, Description, Dictionary, Entry, ObjectDictionary, RuntimeDictionary};
use canopen_proto::{Address, lss::BitRate, value::DataType};

use crate::{ODDITIES, assert_survives_writing, at, listing};

#[derive(ObjectDictionary)]
struct Oven {
    /// Device type
    #[od(index = 0x1000, access = "const", default = 401)]
    device_type: u32,
    /// Error register
    #[od(index = 0x1001, access = "ro", pdo)]
    errors: u8,
    /// Name
    #[od(index = 0x1008, access = "const", default = "Oven 2")]
    name: &'static str,
    /// Identity
    #[od(index = 0x1018, access = "ro")]
    identity: [u32; 4],
    /// COB-ID
    #[od(index = 0x1800, sub = 1, access = "rw", default = node_id + 0x180, object = "TPDO 1")]
    cob_id: u32,
    /// Zone
    #[od(index = 0x2000, access = "rw", default = [20, -5], range = -10..=250, unit = "°C", pdo = "rx")]
    zones: [i16; 2],
    #[od(index = 0x2001, access = "wo", name = "x\n[2002]\nDataType=5 ; \"y\"")]
    hostile: u8,
}

#[test]
fn a_struct_becomes_a_file_without_warnings() {
    let oven = Oven {
        identity: [0x12, 0x34, 0x56, 999],
        ..Oven::default()
    };
    let eds = assert_survives_writing(&Eds::from_dictionary(&oven).unwrap());
    assert_eq!(eds.warnings(), []);
    let info = eds.device_info();
    assert_eq!(
        (info.vendor_id, info.product_code, info.revision),
        (Some(0x12), Some(0x34), Some(0x56))
    );
    assert_eq!(
        (info.product_name.as_deref(), info.rpdos, info.tpdos),
        (Some("Oven 2"), Some(0), Some(1))
    );
    assert_eq!(at(&eds, "1018:04").default(), None);
    assert_eq!(
        listing(&eds, 0x1800)[1],
        "1 COB-ID UNSIGNED32 rw $NODEID+0x180/"
    );
    let section = "[2000sub2]|ParameterName=Zone 2|ObjectType=0x7|DataType=0x0003|AccessType=rww|\
        LowLimit=-10|HighLimit=250|DefaultValue=-5|PDOMapping=1|;Unit=°C|";
    assert!(eds.to_string().contains(&section.replace('|', "\r\n")));
    assert_eq!(at(&eds, "2000:02").unit(), Some("°C"));
}

#[test]
fn a_name_stays_on_its_line() {
    let eds = Eds::from_dictionary(&Oven::default()).unwrap();
    assert_eq!(at(&eds, "2001").name(), "x\n[2002]\nDataType=5 ; \"y\"");
    assert_eq!(eds.parameters().len(), Oven::default().entries().len());
}

#[test]
fn what_a_dictionary_cannot_know_is_set_afterwards() {
    let mut eds = Eds::from_dictionary(&Oven::default()).unwrap();
    let mut info = eds.device_info().clone();
    (info.vendor_name, info.lss) = (Some("ACME".into()), true);
    info.bit_rates = vec![BitRate::Kbit100, BitRate::Kbit500];
    eds.set_device_info(&info).unwrap();
    assert_eq!(assert_survives_writing(&eds).device_info(), &info);
    assert_eq!(eds.get("DeviceInfo", "BaudRate_125").as_deref(), Some("0"));
}

#[test]
fn a_dictionary_without_descriptions_gets_names_and_shapes() {
    let mut dictionary = RuntimeDictionary::new();
    assert!(matches!(
        Eds::from_dictionary(&dictionary),
        Err(Error::NotEds(_))
    ));
    for sub in [0, 1, 2] {
        let entry = Entry::new(
            Address::new(0x2000, sub),
            DataType::Unsigned8,
            Access::ReadWrite,
        );
        dictionary.insert(entry, Description::default()).unwrap();
    }
    let eds = Eds::from_dictionary(&dictionary).unwrap();
    assert_eq!(listing(&eds, 0x2000)[2], "2 Object 2000h 2 UNSIGNED8 rw /");
}

#[test]
fn a_file_survives_the_way_through_a_dictionary() {
    let first = Eds::parse(ODDITIES).unwrap().to_dictionary(None);
    let second = Eds::from_dictionary(&first).unwrap().to_dictionary(None);
    assert_eq!(first.entries(), second.entries());
    for &entry in first.entries() {
        assert_eq!(first.describe(entry), second.describe(entry));
    }
}

#[test]
fn generated_rust_keeps_names_in_literals_and_comments() {
    let eds = Eds::parse(ODDITIES).unwrap();
    let source = eds.to_rust("Oven").unwrap();
    let field = r#"
    /// `two lines")] pub evil: u8, //`
    #[od(index = 0x2001, access = "rw", default = -5, range = -8388608..=-6, allow_default_outside_range, pdo = "rx", store)]
    #[od(name = "two\nlines\")] pub evil: u8, // \u{202e}")]
    pub two_lines_pub_evil_u8: ::canopen_od::I24,
"#;
    assert!(source.contains(field), "{source}");
    for field in [
        "object_type",
        "object",
        "same_2005",
        "same_2006_2006",
        "same_2006",
        "object_self",
    ] {
        assert!(source.contains(&format!("pub {field}: ")), "{field}");
    }
    for name in ["", "Self", "oven", "A {} struct B"] {
        assert!(matches!(eds.to_rust(name), Err(Error::BadName(_))));
    }
}
