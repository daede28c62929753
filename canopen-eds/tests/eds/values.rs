use canopen_eds::{Datum, Eds};
use canopen_proto::{
    NodeId,
    value::{DataType, DataType::*, Value},
};

use crate::{assert_survives_writing, at, file, warned_lines};

/// `keys` start on line 5.
fn variable(data_type: DataType, keys: &str) -> Eds {
    file(&format!(
        "[2000]|ParameterName=X|DataType={}|AccessType=rw|{keys}",
        data_type.index()
    ))
}

#[track_caller]
fn assert_defaults(cases: &[(DataType, &str, &str)], warnings: &[usize]) {
    for &(data_type, written, expected) in cases {
        let eds = variable(data_type, &format!("DefaultValue={written}"));
        let default = at(&eds, "2000").default();
        let read = default.map_or("none".into(), |default| {
            default.resolve(NodeId::new(5)).to_string()
        });
        assert_eq!(
            (read.as_str(), &warned_lines(&eds)[..]),
            (expected, warnings),
            "{data_type} {written}"
        );
        assert_survives_writing(&eds);
    }
}

#[test]
fn plain_spellings_draw_no_warning() {
    assert_defaults(
        &[
            (Unsigned32, "$NODEID+0x180", "389"),
            (Unsigned32, "0x180+$NODEID", "389"),
            (Unsigned32, "$NodeID + 384", "389"),
            (Unsigned32, "$NODEID", "5"),
            (Unsigned32, "($NODEID+0x180+0x80000000)", "2147484037"),
            (Unsigned32, "180h + NodeId", "389"),
            (Unsigned8, "$NODEID-1", "4"),
            (Unsigned32, "0x80 + node-ID", "133"),
            (Unsigned32, "Node ID + 180h", "389"),
            (Unsigned32, "$NODE_ID+0X200", "517"),
            (Unsigned8, "<node-id>-1", "4"),
            (
                VisibleString,
                r##""rack "#2" left""##,
                r##""rack "#2" left""##,
            ),
            (VisibleString, r#""a ";b" c""#, r#""a ";b" c""#),
            (VisibleString, r#""a";comment"#, "a"),
            (Unsigned32, "8000 0080h", "2147483776"),
            (Unsigned16, "0XfF ; a comment", "255"),
            (Unsigned16, "\"12\" # a comment", "12"),
            (Unsigned16, "+12", "12"),
            (Unsigned16, "007", "7"),
            (Unsigned16, "", "none"),
            (Unsigned64, "18446744073709551615", "18446744073709551615"),
            (Integer32, "0x80000000", "-2147483648"),
            (Integer16, "0xFFFF", "-1"),
            (Integer16, "-0x10", "-16"),
            (Integer24, "0xFFFFFE", "-2"),
            (Integer64, "-9223372036854775808", "-9223372036854775808"),
            (Boolean, "TRUE", "true"),
            (Boolean, "0x0", "false"),
            (Real32, "-1.5E+2", "-150"),
            (Real32, "010", "10"),
            (Real64, "0x0", "0"),
            (VisibleString, "Motor #1;2=on", "Motor #1;2=on"),
            (VisibleString, "#1", "#1"),
            (VisibleString, "\" a ; b\" ; a comment", " a ; b"),
            (VisibleString, "\"C:\\temp\"", "C:\\temp"),
            (VisibleString, "3.5\" disk", "3.5\" disk"),
            (UnicodeString, "abc✓", "abc✓"),
        ],
        &[],
    );
}

#[test]
fn every_guess_and_every_loss_draws_a_warning_on_its_line() {
    assert_defaults(
        &[
            (Unsigned8, "010", "8"),
            (Unsigned8, "019", "19"),
            (Unsigned16, "-1", "65535"),
            (Integer16, "65535", "-1"),
            (Integer16, "0xFFFFFF9C", "-100"),
            (Unsigned16, "10.0", "10"),
            (Boolean, "0xFF", "true"),
            (Real32, "0x40490FDB", "3.1415927"),
            (Real64, "0x400921FB54442D18", "3.141592653589793"),
            (Real32, "0x64", "100"),
            (Real32, "1,5", "1.5"),
            (VisibleString, "Oven ; a comment", "Oven"),
            (VisibleString, r#""rack " #2 left""#, "rack "),
            (Unsigned8, "0x100", "none"),
            (Unsigned16, "1,000", "none"),
            (Unsigned16, "1.5", "none"),
            (Unsigned16, "10-5", "none"),
            (Unsigned16, "0 or more", "none"),
            (Unsigned32, "$NODEID+$NODEID", "none"),
            (Unsigned64, "18446744073709551616", "none"),
            (Real32, "1e39", "none"),
            (TimeOfDay, "1 86400000", "none"),
            (Domain, "@image.bin", "none"),
        ],
        &[5],
    );
}

#[test]
fn octets_come_in_many_spellings() {
    for written in [
        "01a0ff",
        "0x01A0FF",
        "01 A0 FF",
        "0x01, 0xA0, 0xFF",
        "\"01-a0-ff\"",
    ] {
        let eds = variable(OctetString, &format!("DefaultValue={written}"));
        assert_eq!(
            at(&eds, "2000").default().unwrap().resolve(None),
            Value::Bytes(&[1, 0xA0, 0xFF])
        );
        assert_eq!(eds.warnings(), []);
    }
    for (written, bytes) in [("0x1A0", &[1, 0xA0][..]), ("v1.2", b"v1.2")] {
        let eds = variable(OctetString, &format!("DefaultValue={written}"));
        assert_eq!(at(&eds, "2000").default().unwrap().to_bytes(None), bytes);
        assert_eq!(warned_lines(&eds), [5]);
    }
}

#[test]
fn limits_follow_the_node_and_their_expression_survives_writing() {
    let eds = variable(Unsigned32, "LowLimit=$NodeID + 384|HighLimit=0x200+$NODEID");
    let entry = at(&eds, "2000");
    assert_eq!(
        [entry.min(), entry.max()].map(|limit| limit.unwrap().raw(NodeId::new(5))),
        [Some(0x185), Some(0x205)]
    );
    assert!(eds.to_string().contains("LowLimit=$NodeID + 384\r\n"));
}

#[test]
fn a_default_outside_its_limits_is_kept_and_a_limit_outside_its_type_is_not() {
    let eds = variable(Unsigned8, "DefaultValue=20|LowLimit=-100|HighLimit=10");
    let entry = at(&eds, "2000");
    assert_eq!(
        (entry.default().unwrap().raw(None), entry.min()),
        (Some(20), None)
    );
    assert_eq!(warned_lines(&eds), [5, 6]);
}

#[test]
fn a_users_text_is_read_strictly() {
    for (data_type, text, bytes) in [
        (Unsigned16, "010", &[10, 0][..]),
        (Unsigned16, " 3E8h ", &[0xE8, 3]),
        (Unsigned8, "0b101", &[5]),
        (Integer8, "-128", &[0x80]),
        (Integer8, "0xFF", &[0xFF]),
        (Boolean, "true", &[1]),
        (Real32, "1", &[0, 0, 0x80, 0x3F]),
        (VisibleString, " \"a\" ; b", b" \"a\" ; b"),
        (UnicodeString, "Ω", &[0xA9, 3]),
        (Domain, "ca fe", &[0xCA, 0xFE]),
        (TimeOfDay, "2 3", &[3, 0, 0, 0, 2, 0]),
    ] {
        assert_eq!(
            Datum::parse(data_type, text).unwrap().to_bytes(None),
            bytes,
            "{text}"
        );
    }
    for (data_type, text) in [
        (Unsigned8, "-1"),
        (Unsigned8, ""),
        (Unsigned8, "1;2"),
        (Integer8, "128"),
        (Boolean, "2"),
        (Real32, "1,5"),
        (Real32, "1e39"),
        (OctetString, "abc"),
    ] {
        assert!(Datum::parse(data_type, text).is_err(), "{data_type} {text}");
    }
    let error = Datum::parse(Unsigned8, "256").unwrap_err();
    assert_eq!(
        error.to_string(),
        "\"256\" is no UNSIGNED8: it is out of the type's range"
    );
}
