//! Files that are not in UTF-8.

use canopen_eds::{Datum, Eds, Encoding};
use canopen_proto::{NodeId, value::DataType};

use crate::{assert_survives_writing, at, warned_lines};

/// "电机" and "模" in GBK. The second is valid UTF-8 too.
const MOTOR: &[u8] = b"\xB5\xE7\xBB\xFA";
const MODE: &[u8] = b"\xC4\xA3";

/// `|` ends a line, and `@` stands for `text`.
fn bytes(lines: &str, text: &[u8]) -> Vec<u8> {
    let lines = lines.replace('|', "\r\n");
    lines
        .split('@')
        .map(str::as_bytes)
        .collect::<Vec<_>>()
        .join(text)
}

fn gbk() -> Option<Encoding> {
    Some("GBK".parse().unwrap())
}

fn value(eds: &Eds, address: &str) -> Vec<u8> {
    at(eds, address).value().unwrap().to_bytes(None)
}

#[test]
fn a_string_value_is_the_files_bytes() {
    let lines = "[2000]|DataType=9|ParameterValue=@|[2001]|DataType=9|ParameterValue=\"@\" ; @|\
        [2002]|DataType=10|ParameterValue=@|\
        [2003]|ObjectType=8|DataType=9|CompactSubObj=1|[2003Value]|1=@ ; note|";
    // The third ends in the byte that Windows-1252 reads as a blank.
    for text in [b"K\xFChler", MOTOR, b"\xB5\xA0", MODE] {
        for encoding in [None, gbk()] {
            let eds = Eds::parse_as(bytes(lines, text), encoding).unwrap();
            let as_text = Eds::parse(eds.to_string()).unwrap();
            for address in ["2000", "2001", "2002", "2003:01"] {
                assert_eq!([value(&eds, address), value(&as_text, address)], [text; 2]);
            }
        }
    }
}

#[test]
fn a_unicode_string_is_the_files_text() {
    let lines = "[2000]|DataType=11|AccessType=rw|ParameterValue=@|";
    let latin = Eds::parse(bytes(lines, b"\xFC")).unwrap();
    assert_eq!(value(&assert_survives_writing(&latin), "2000"), [0xFC, 0]);

    let mut eds = Eds::parse_as(bytes(lines, MOTOR), gbk()).unwrap();
    assert_eq!(value(&eds, "2000"), [0x35, 0x75, 0x3A, 0x67]);
    let omega = Datum::parse(DataType::UnicodeString, "Ω").unwrap();
    eds.set_value((0x2000, 0), omega).unwrap();
    let again = Eds::parse_as(eds.to_bytes().unwrap(), gbk()).unwrap();
    assert_eq!(value(&again, "2000"), [0xA9, 3]);
}

#[test]
fn a_backup_keeps_the_bytes_of_names_and_comments() {
    let before = "; @||[DeviceComissioning]|NodeID=5|NodeName=@|CANopenManager=0|\
        [2000]|ParameterName=@|DataType=5|AccessType=rw|";
    for encoding in [None, gbk()] {
        let mut eds = Eds::parse_as(bytes(before, MOTOR), encoding).unwrap();
        eds.begin_backup(NodeId::of::<5>()).unwrap();
        eds.set_bytes((0x2000, 0), &[7]).unwrap();
        let saved = tempfile::NamedTempFile::new().unwrap();
        eds.save(&saved).unwrap();
        let after = bytes(&format!("{before}ParameterValue=7|"), MOTOR);
        assert_eq!(std::fs::read(&saved).unwrap(), after);
    }
}

#[test]
fn a_named_encoding_decides_how_names_read() {
    let read = |text: &[u8], encoding| {
        let lines = "[2000]|ParameterName=@|DataType=5|AccessType=ro|";
        let eds = Eds::parse_as(bytes(lines, text), encoding).unwrap();
        (
            at(&eds, "2000").name().to_owned(),
            warned_lines(&eds).contains(&2),
        )
    };
    assert_eq!(read(MOTOR, None), ("µç»ú".into(), true));
    assert_eq!(read(MOTOR, gbk()), ("电机".into(), false));
    assert_eq!(read(MODE, gbk()), ("模".into(), false));
    assert_eq!(read(b"\xFF", gbk()), ("\u{FFFD}".into(), true));

    let marked = Eds::parse_as("\u{FEFF}[2000]\nParameterName=电机", gbk()).unwrap();
    assert_eq!(at(&marked, "2000").name(), "电机");
    for label in ["klingon", "iso-2022-jp", "iso-2022-kr"] {
        assert!(label.parse::<Encoding>().is_err());
    }
}

#[test]
fn only_blanks_of_ascii_are_trimmed_from_a_strings_bytes() {
    // The key's no-break space makes the line Windows-1252, though its value is valid UTF-8.
    let eds = Eds::parse(b"[2000]\n\xA0ParameterValue=\x0B\xC2\xA01.5 ").unwrap();
    assert_eq!(
        value(&assert_survives_writing(&eds), "2000"),
        b"\xC2\xA01.5"
    );
}
