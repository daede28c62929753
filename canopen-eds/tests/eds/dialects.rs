//! Spellings for Lely and for python-canopen.

use canopen_eds::{Dialect, Eds};

use crate::{assert_survives_writing, at, file};

const DECIMAL: &str = "\
    [2000]|ParameterName=A|DataType=8|AccessType=rw|LowLimit=0.0|DefaultValue=1.5|Unit=°C|\
    [2001]|ParameterName=B|DataType=17|AccessType=rw|DefaultValue=5e-324|\
    [2002]|ParameterName=C|DataType=12|AccessType=rw|DefaultValue=0x200000003|\
    [2003]|ParameterName=D|ObjectType=8|DataType=8|AccessType=rw|CompactSubObj=1|\
    [2003Value]|NrOfEntries=1|1=-2.0|";

#[track_caller]
fn assert_has(eds: &Eds, parts: &[&str]) {
    let text = eds.to_string().replace("\r\n", "|");
    assert!(parts.iter().all(|part| text.contains(part)), "{text}");
}

#[test]
fn a_file_goes_to_lelys_spelling_and_back_without_a_doubt() {
    let original = file(DECIMAL);
    let mut eds = original.clone();
    eds.convert(Dialect::Lely).unwrap();
    assert_has(
        &eds,
        &[
            "|LowLimit=0|DefaultValue=0x3FC00000|;Unit=°C|",
            "|DefaultValue=0x0000000000000001|",
            "|DefaultValue=2 3|",
            "|1=0xC0000000|",
        ],
    );
    let mut eds = assert_survives_writing(&eds);
    assert_eq!(
        (eds.parameters(), eds.warnings()),
        (original.parameters(), &[][..])
    );
    assert_eq!(eds.get("2000", "Unit").as_deref(), Some("°C"));
    eds.convert(Dialect::PythonCanopen).unwrap();
    assert_eq!(eds.to_string(), original.to_string());
}

#[test]
fn an_integer_is_respelled_only_if_other_tools_would_misread_it() {
    for dialect in [Dialect::Lely, Dialect::PythonCanopen] {
        let mut eds = file(
            "[2000]|DataType=2|LowLimit=0x80|HighLimit=0x7F ; top|DefaultValue=2Ah|\
            [2001]|DataType=5|DefaultValue=-1|ParameterValue=128 + $NodeID|LowLimit=$NODEID+1|\
            [2002]|DataType=1|DefaultValue=true|ParameterValue=0x00|\
            [2003]|DataType=5|DefaultValue=\"7\"|LowLimit=1;low|HighLimit=9 // high|",
        );
        eds.convert(dialect).unwrap();
        assert_has(
            &eds,
            &[
                "|LowLimit=-128|HighLimit=0x7F ; top|DefaultValue=42|",
                "|DefaultValue=255|ParameterValue=$NODEID+0x80|LowLimit=$NODEID+1|",
                "|DefaultValue=1|ParameterValue=0x00|",
                "|DefaultValue=7|LowLimit=1|HighLimit=9|",
            ],
        );
    }
}

#[test]
fn an_export_is_in_lelys_spelling() {
    let eds = Eds::from_dictionary(&file(DECIMAL).to_dictionary(None)).unwrap();
    assert_has(&eds, &["|DefaultValue=0x3FC00000|", "|;Unit=°C|"]);
    assert_eq!(
        (eds.warnings(), at(&eds, "2000").unit()),
        (&[][..], Some("°C"))
    );
}

#[test]
fn a_new_real_is_spelled_as_its_default_is() {
    for (default, spelled) in [("1.5", "0.5"), ("0x3FC00000", "0x3F000000")] {
        let mut eds = file(&format!(
            "[2000]|DataType=8|AccessType=rw|DefaultValue={default}"
        ));
        eds.set_bytes((0x2000, 0), &0.5_f32.to_le_bytes()).unwrap();
        assert_has(
            &assert_survives_writing(&eds),
            &[&format!("|ParameterValue={spelled}|")],
        );
    }
}

/// The remark that makes a new value certain must not change how the old ones read.
#[test]
fn a_small_hex_default_keeps_its_reading_beside_a_new_value() {
    let mut eds = file("[2000]|DataType=8|AccessType=rw|DefaultValue=0x00000064");
    eds.set_bytes((0x2000, 0), &1_u32.to_le_bytes()).unwrap();
    assert_survives_writing(&eds);
}

#[test]
fn a_conversion_that_would_change_an_entry_is_refused() {
    // In hex, the default would be taken for an integer.
    let mut eds = file("[2000]|ParameterName=X|DefaultValue=1.5");
    let before = eds.to_string();
    let error = eds.convert(Dialect::Lely).unwrap_err().to_string();
    assert!(
        error.starts_with("2000h:00: ") && error.contains("DataType"),
        "{error}"
    );
    assert_eq!(eds.to_string(), before);
}
