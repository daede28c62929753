use canopen_eds::{Commissioning, Datum, Eds, Error};
use canopen_proto::{NodeId, lss::BitRate, value::DataType};
use proptest::{collection, prelude::*, sample::Index, test_runner::RngSeed};

use crate::{ODDITIES, assert_survives_writing, at, file, listing};

fn on_node_5() -> Commissioning {
    let mut place = Commissioning::default();
    (place.node, place.bit_rate) = (NodeId::new(5), Some(BitRate::Kbit250));
    place.node_name = Some(" Left ; oven".into());
    place
}

/// Release 0.1 wrote this file. Never regenerate it: every later release must read it so.
#[test]
fn a_dcf_of_the_first_release_opens() {
    let eds = Eds::parse(include_bytes!("../data/release-0.1.dcf")).unwrap();
    assert_eq!(eds.commissioning(), Some(&on_node_5()));
    assert_eq!(eds.skipped_values(), []);
    for (address, bytes) in [
        ("1014", &[0x85, 0, 0, 0][..]),
        ("1800:02", &[254]),
        ("2000", &[0]),
        ("2001", &[0xF6, 0xFF, 0xFF]),
        ("2002", &[0, 0, 0xC0, 0x3F]),
        ("2003", &[1, 0, 0, 0, 0, 0, 0xF8, 0x7F]),
        ("2004", &[3, 0, 0, 0, 2, 0]),
        ("2005", &[0xA9, 3, 0x0A, 0]),
        ("2006", &[0, 0xFF]),
        ("2007", &[]),
        ("2008", b" a;\"\\\r\n\xFF\0"),
        ("2009:FF", &[0xFF; 8]),
    ] {
        assert_eq!(
            at(&eds, address).value().unwrap().to_bytes(NodeId::new(5)),
            bytes,
            "{address}"
        );
    }
}

#[test]
fn a_value_changes_one_line_and_nothing_else() {
    let mut eds =
        file("[2000]|ParameterName=X|parametervalue=1|DataType=6 ; note|AccessType=rw||; next");
    let before = eds.to_string();
    eds.set_value(
        (0x2000, 0),
        Datum::parse(DataType::Unsigned16, "1000").unwrap(),
    )
    .unwrap();
    assert_eq!(
        eds.to_string(),
        before.replace("parametervalue=1", "ParameterValue=1000")
    );
    eds.clear_value((0x2000, 0)).unwrap();
    assert_eq!(eds.to_string(), before.replace("parametervalue=1\r\n", ""));
}

#[test]
fn elements_of_a_compact_array_get_values_of_their_own() {
    let mut eds = file(
        "[2000]|ParameterName=X|ObjectType=8|DataType=5|AccessType=rw|CompactSubObj=3|ParameterValue=1",
    );
    eds.set_bytes((0x2000, 2), &[7]).unwrap();
    eds.clear_value((0x2000, 3)).unwrap();
    let again = assert_survives_writing(&eds);
    assert_eq!(
        listing(&again, 0x2000)[1..],
        [
            "1 X 1 UNSIGNED8 rw /1",
            "2 X 2 UNSIGNED8 rw /7",
            "3 X 3 UNSIGNED8 rw /"
        ]
    );
    assert!(
        eds.to_string()
            .ends_with("[2000Value]\r\nNrOfEntries=2\r\n1=1\r\n2=7\r\n")
    );
}

#[test]
fn a_guessed_type_does_not_change_with_the_value() {
    let mut eds = file("[2000]|ParameterName=X|[2001]|ParameterName=Y|ParameterValue=-5");
    eds.set_bytes((0x2000, 0), &[0x12]).unwrap();
    eds.clear_value((0x2001, 0)).unwrap();
    let again = assert_survives_writing(&eds);
    assert_eq!(listing(&again, 0x2000), ["0 X DOMAIN ro /12"]);
    assert_eq!(listing(&again, 0x2001), ["0 Y INTEGER32 ro /"]);

    let mut compact = file("[2000]|ParameterName=X|CompactSubObj=2|ParameterValue=-5");
    compact.clear_value((0x2000, 1)).unwrap();
    assert_eq!(
        listing(&assert_survives_writing(&compact), 0x2000)[2],
        "2 X 2 INTEGER32 ro /-5"
    );
}

#[test]
fn a_cob_id_at_its_default_stays_relative_to_the_node() {
    let mut eds = Eds::parse(ODDITIES).unwrap();
    eds.set_commissioning(&on_node_5()).unwrap();
    for (low_byte, spelled) in [(0x85, "$NODEID+0x80"), (0x86, "0x00000086")] {
        eds.set_bytes((0x1014, 0), &[low_byte, 0, 0, 0]).unwrap();
        assert_eq!(at(&eds, "1014").value().unwrap().to_string(), spelled);
    }
    assert_eq!(
        assert_survives_writing(&eds).commissioning(),
        Some(&on_node_5())
    );
}

#[test]
fn a_refused_change_names_the_cause_and_changes_nothing() {
    let mut eds = Eds::parse(ODDITIES).unwrap();
    let before = eds.to_string();
    for (outcome, message) in [
        (
            eds.set_bytes((0x3000, 0), &[1]),
            "the file has no entry 3000h:00",
        ),
        (
            eds.set_bytes((0x1014, 0), &[1]),
            "1014h:00: the data is no UNSIGNED32: 1 bytes are too few for UNSIGNED32",
        ),
        (
            eds.set_bytes((0x2005, 0), &[0, 0xD8]),
            "2005h:00: the data is no UNICODE_STRING: it is not valid UTF-16",
        ),
        (
            eds.set_value((0x1014, 0), Datum::parse(DataType::Boolean, "1").unwrap()),
            "1014h:00: the value is no UNSIGNED32: it is a BOOLEAN",
        ),
        (
            eds.set("FileInfo", "a\nb", ""),
            "\"a\\nb\" cannot be used as a name here",
        ),
    ] {
        assert_eq!(outcome.unwrap_err().to_string(), message);
    }
    assert!(matches!(
        eds.set_bytes((0x2007, 0), &vec![0; Eds::MAX_BYTES / 2]),
        Err(Error::TooLarge)
    ));
    assert_eq!(eds.to_string(), before);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(306),
        failure_persistence: None,
        cases: 64,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_value_of_any_entry_survives_writing(
        changes in collection::vec((any::<Index>(), collection::vec(any::<u8>(), 8..12)), 1..30)
    ) {
        let mut eds = Eds::parse(ODDITIES.replace("CompactSubObj=255", "CompactSubObj=3")).unwrap();
        for (pick, bytes) in changes {
            let entry = pick.get(eds.parameters()).clone();
            if eds.set_bytes(entry.address(), &bytes).is_ok() && entry.data_type() != DataType::Boolean {
                let kept = eds.parameter(entry.address()).unwrap().value().unwrap().to_bytes(None);
                prop_assert!(kept.len() == entry.data_type().size().unwrap_or(bytes.len()));
                prop_assert!(bytes.starts_with(&kept) || entry.data_type() == DataType::TimeOfDay);
            }
        }
        assert_survives_writing(&eds);
    }

    #[test]
    fn any_text_survives_writing(text in r#"[ \t\r\n\u{0}\u{1A}\u{85}\u{A0}\u{FEFF};#"\\x4A=\[é]{0,8}"#) {
        let mut eds = file("[2000]|ParameterName=X|DataType=9|AccessType=rw");
        eds.set_bytes((0x2000, 0), text.as_bytes()).unwrap();
        eds.set("FileInfo", "Description", &text).unwrap();
        let again = assert_survives_writing(&eds);
        prop_assert_eq!(at(&again, "2000").value().unwrap().to_bytes(None), text.as_bytes());
        prop_assert_eq!(again.get("FileInfo", "Description"), Some(text));
    }
}
