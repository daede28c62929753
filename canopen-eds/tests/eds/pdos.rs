//! Warnings about PDOs.

use crate::file;

/// A record whose sub-indices 0 and 1 have these values. The second is on line 13.
fn warnings(index: &str, count: &str, first: &str) -> Vec<String> {
    let eds = file(&format!(
        "[{index}]|ParameterName=P|ObjectType=9|\
        [{index}sub0]|ParameterName=N|DataType=5|AccessType=rw|DefaultValue={count}|\
        [{index}sub1]|ParameterName=E|DataType=7|AccessType=rw|DefaultValue={first}"
    ));
    eds.warnings().iter().map(ToString::to_string).collect()
}

#[test]
fn a_pdo_that_is_on_needs_an_identifier() {
    for cob_id in ["0", "0x40000000"] {
        assert_eq!(
            warnings("1401", "1", cob_id),
            ["line 13: RPDO 2 (1401h:01) is on with COB-ID 0, which is NMT's"]
        );
    }
    for cob_id in ["0x80000000", "$NODEID", "0x181", ""] {
        assert_eq!(warnings("1800", "1", cob_id), [""; 0]);
    }
}

#[test]
fn a_mapping_in_use_needs_its_object() {
    assert_eq!(
        warnings("1A00", "1", "0x10010108"),
        ["line 13: TPDO 1 (1A00h:01) maps 1001h:01, which the file does not have"]
    );
    for (count, entry) in [
        ("1", "0x10010008"),
        ("0", "0x60410010"),
        ("1", "0x00050008"),
        ("1", "0"),
    ] {
        assert_eq!(warnings("1600", count, entry), [""; 0]);
    }
}
