use canopen_od::{
    Constant, Dictionary, DomainBuffer, I24, I40, I48, I56, ObjectDictionary, OctetString, Scalar,
    StaticDictionary, U24, U40, U48, U56, UnicodeString, VisibleString,
};
use canopen_proto::{
    CobId,
    sdo::AbortCode,
    time::{TimeDifference, TimeOfDay},
};

use crate::ByAddress;

macro_rules! numbers {
    ($($field:ident: $ty:ty, $index:literal, $value:expr, $raw:literal;)*) => {
        #[test]
        fn every_basic_type_has_its_number_and_raw_form() {
            #[derive(ObjectDictionary)]
            struct Numbers {
                $(#[od(index = $index, access = "rw")] $field: $ty,)*
            }
            let mut numbers = Numbers::default();
            $(
                let entry = numbers.find(($index, 0).into()).unwrap();
                assert_eq!(entry.data_type().index(), $index - 0x2000);
                numbers.set(entry, $raw).unwrap();
                if let Some(beyond) = 1u64.checked_shl(8 * entry.size().unwrap() as u32) {
                    assert_eq!(numbers.set(entry, beyond), Err(AbortCode::TOO_HIGH));
                }
                assert_eq!((numbers.$field, numbers.get(entry)), ($value, Ok($raw)));
            )*
        }
    };
}

numbers! {
    a: bool, 0x2001, true, 1;
    b: i8, 0x2002, -2, 0xFE;
    c: i16, 0x2003, -2, 0xFFFE;
    d: i32, 0x2004, i32::MIN, 0x8000_0000;
    e: u8, 0x2005, 255, 0xFF;
    f: u16, 0x2006, 65535, 0xFFFF;
    g: u32, 0x2007, u32::MAX, 0xFFFF_FFFF;
    h: f32, 0x2008, -1.5, 0xBFC0_0000;
    i: TimeOfDay, 0x200C, TimeOfDay::new(2, 3).unwrap(), 0x2_0000_0003;
    j: TimeDifference, 0x200D, TimeDifference::new(2, 3).unwrap(), 0x2_0000_0003;
    k: I24, 0x2010, I24::new(-2).unwrap(), 0xFF_FFFE;
    l: f64, 0x2011, 1.0, 0x3FF0_0000_0000_0000;
    m: I40, 0x2012, I40::new(-2).unwrap(), 0xFF_FFFF_FFFE;
    n: I48, 0x2013, I48::new(-2).unwrap(), 0xFFFF_FFFF_FFFE;
    o: I56, 0x2014, I56::new(-2).unwrap(), 0xFF_FFFF_FFFF_FFFE;
    p: i64, 0x2015, -2, 0xFFFF_FFFF_FFFF_FFFE;
    q: U24, 0x2016, U24::new(1 << 23).unwrap(), 0x80_0000;
    r: U40, 0x2018, U40::new(1 << 39).unwrap(), 0x80_0000_0000;
    s: U48, 0x2019, U48::new(1 << 47).unwrap(), 0x8000_0000_0000;
    t: U56, 0x201A, U56::new(1 << 55).unwrap(), 0x80_0000_0000_0000;
    u: u64, 0x201B, u64::MAX, 0xFFFF_FFFF_FFFF_FFFF;
}

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Scalar)]
#[repr(i8)]
enum Gear {
    Reverse = -1,
    Neutral,
    Second = 2,
    Third,
}

#[derive(Debug, Clone, Copy, PartialEq, Default, Scalar)]
struct Rpm(u16);

bitflags::bitflags! {
    #[derive(Debug, Clone, Copy, PartialEq, Default, Scalar)]
    #[od(bitflags = u16)]
    struct Alarms: u16 {
        const HOT = 1;
        const COLD = 0x100;
    }
}

#[derive(Debug, PartialEq, ObjectDictionary)]
struct Drive {
    #[od(index = 0x2000, access = "rw", default = Gear::Neutral, range = ..=Gear::Second)]
    gear: Gear,
    #[od(index = 0x2001, access = "rw", default = Rpm(900))]
    idle: Rpm,
    #[od(index = 0x2002, access = "rw")]
    alarms: Alarms,
    #[od(index = 0x2003, access = "rw", default = -5, range = -10..=Self::MAX_TRIM)]
    trim: I24,
    #[od(index = 0x2004, access = "rw", default = 0.5, range = 0.0..)]
    gain: f32,
    #[od(index = 0x2005, access = "rw")]
    enabled: bool,
    #[od(index = 0x2006, access = "rw", range = 1..=9, allow_default_outside_range)]
    retries: u8,
}

impl Drive {
    const MAX_TRIM: i32 = 10;
}

#[test]
fn enums_newtypes_and_bitflags_are_values() {
    let mut drive = Drive::default();
    drive.download("2000", 0xFF).unwrap();
    drive.download("2002", 0x8100).unwrap();
    assert_eq!((drive.gear, drive.upload("2001")), (Gear::Reverse, Ok(900)));
    assert_eq!(
        drive.alarms,
        Alarms::COLD | Alarms::from_bits_retain(0x8000)
    );
    assert_eq!(
        drive.table()[..3],
        [
            "2000h:00 INTEGER8 rw",
            "2001h:00 UNSIGNED16 rw",
            "2002h:00 UNSIGNED16 rw"
        ]
    );
}

#[test]
fn each_refusal_has_its_code_and_changes_nothing() {
    let mut drive = Drive::default();
    for (address, raw, code) in [
        ("2000", 1, 0x0609_0030),
        ("2000", 3, 0x0609_0031),
        ("2003", 11, 0x0609_0031),
        ("2003", 0xFF_FFF5, 0x0609_0032),
        ("2004", (-0.1f32).to_bits().into(), 0x0609_0032),
        ("2004", f32::NAN.to_bits().into(), 0x0609_0030),
        ("2005", 2, 0x0609_0030),
        ("2006", 0, 0x0609_0032),
    ] {
        let entry = drive.at(address);
        assert_eq!(
            drive.set(entry, raw).map_err(AbortCode::raw),
            Err(code),
            "{address}"
        );
        assert_eq!(
            drive.put(entry, raw).map_err(AbortCode::raw),
            Err(code),
            "{address}"
        );
        assert_eq!(drive, Drive::default());
    }
    assert_eq!(drive.download("2003", 0xFF_FFF6), Ok(()));
    assert_eq!(drive.download("2003", 10), Ok(()));
}

#[test]
fn defaults_follow_the_node_id() {
    #[derive(ObjectDictionary)]
    struct Ids {
        #[od(index = 0x2000, access = "rw", default = node_id + 0x180)]
        before: u32,
        #[od(index = 0x2001, access = "ro", default = 0x200 + node_id)]
        after: [u16; 2],
        #[od(index = 0x2002, access = "rw", default = node_id, range = 1..=127)]
        bare: u8,
        #[od(index = 0x2003, access = "rw", default = node_id + 0x80 + 0x8000_0000)]
        longer: u32,
        #[od(index = 0x2004, access = "rw", default = node_id + CobId::from_raw(0x80))]
        typed: CobId,
    }
    let mut ids = Ids::default();
    ids.reset_all(5);
    assert_eq!((ids.before, ids.after, ids.bare), (0x185, [0x205; 2], 5));
    assert_eq!((ids.longer, ids.typed.raw()), (0x8000_0085, 0x85));
    assert!(ids.at("2000").is_node_relative());
    assert_eq!(
        ids.describe(ids.at("2001:02")).default,
        Some(Constant::NodeRelative(0x200))
    );
}

type Tag = VisibleString<3>;

#[derive(Debug, PartialEq, ObjectDictionary)]
struct Texts {
    #[od(index = 0x1008, access = "const", default = "Meter")]
    name: &'static str,
    #[od(index = 0x2000, access = "rw", default = "Hall")]
    place: VisibleString<6>,
    #[od(index = 0x2001, access = "rw", default = "Ω")]
    symbol: UnicodeString<4>,
    #[od(index = 0x2002, access = "rw", default = b"\x01\0\xFF")]
    key: OctetString<4>,
    #[od(index = 0x2003, access = "rw")]
    table: DomainBuffer<16>,
    #[od(index = 0x2004, access = "ro", default = b"\xCA\xFE")]
    hash: &'static [u8],
    #[od(index = 0x2005, access = "rw", string)]
    tag: Tag,
}

#[test]
fn strings_hold_their_bytes_up_to_their_capacity() {
    let mut texts = Texts::default();
    for (address, data_type, bytes, capacity) in [
        ("1008", "VISIBLE_STRING", &b"Meter"[..], 0),
        ("2000", "VISIBLE_STRING", b"Hall", 6),
        ("2001", "UNICODE_STRING", b"\xA9\x03", 4),
        ("2002", "OCTET_STRING", b"\x01\0\xFF", 4),
        ("2003", "DOMAIN", b"", 16),
        ("2004", "OCTET_STRING", b"\xCA\xFE", 0),
        ("2005", "VISIBLE_STRING", b"", 3),
    ] {
        let entry = texts.at(address);
        assert_eq!(
            (entry.data_type().name(), texts.capacity(entry)),
            (data_type, capacity)
        );
        assert_eq!(texts.get_bytes(entry), Ok(bytes));
        let refusal = if capacity > 0 {
            AbortCode::TOO_LONG
        } else {
            AbortCode::UNSUPPORTED_ACCESS
        };
        assert_eq!(
            texts.set_bytes(entry, &vec![b'x'; capacity + 2]),
            Err(refusal)
        );
    }
    assert_eq!(
        texts.set_bytes(texts.at("2001"), b"abc"),
        Err(AbortCode::LENGTH_MISMATCH)
    );
    assert_eq!(texts, Texts::default());
    assert_eq!(Texts::LONGEST_VALUE, 16);

    texts
        .write(Texts::PLACE, VisibleString::new("Cellar").unwrap())
        .unwrap();
    assert_eq!(texts.place.to_string(), "Cellar");
    assert_eq!(texts.read(Texts::NAME).unwrap().to_string(), "Meter");
    texts.reset_all(1);
    assert_eq!(texts, Texts::default());
}

#[test]
fn bounded_text_parses_up_to_its_capacity() {
    use canopen_od::{UnicodeString, VisibleString};
    assert_eq!(
        "Hall".parse::<VisibleString<4>>().unwrap().as_bytes(),
        b"Hall"
    );
    assert!("Halle".parse::<VisibleString<4>>().is_err());
    assert_eq!(
        "Aä".parse::<UnicodeString<4>>().unwrap().as_bytes(),
        b"A\0\xE4\0"
    );
    assert!("Aäx".parse::<UnicodeString<4>>().is_err());
}
