use canopen_od::{Access, ObjectKind};
use canopen_proto::{
    NodeId,
    lss::BitRate,
    pdo::Direction::{Receive, Transmit},
    value::DataType,
};

use crate::{assert_survives_writing, at, file, listing, warned_lines};

const BYTE: &str = "ParameterName=X|DataType=5|AccessType=rw";

#[test]
fn section_names_and_keys_take_any_case_and_blanks() {
    for header in [
        "[2000SubA]",
        "[2000sub0a]",
        "  [ 2000 SUB A ] ; note",
        "[0x2000sub0xA]",
        "[2000hsubA] # note",
    ] {
        let eds = file(&format!(
            "{header}| parametername = X |DATATYPE=0x0005\t|accesstype=RW|[2000]|ObjectType=9"
        ));
        assert_eq!(
            listing(&eds, 0x2000),
            [
                "0 Highest sub-index supported UNSIGNED8 ro 10/",
                "10 X UNSIGNED8 rw /"
            ]
        );
        assert_eq!(warned_lines(&eds), [5], "{header}");
    }
}

#[test]
fn stray_text_and_repeats_are_reported_and_the_last_value_counts() {
    let eds = file(&format!(
        "Title|[2000]|{BYTE}|DefaultValue=1|# DefaultValue=2|;x|stray|DefaultValue=3|[2000]|LowLimit=2|[2001|{BYTE}"
    ));
    assert_eq!(listing(&eds, 0x2000), ["0 X UNSIGNED8 rw 3/"]);
    assert_eq!(at(&eds, "2000").min().unwrap().raw(None), Some(2));
    assert_eq!(listing(&eds, 0x2001).len(), 1);
    assert_eq!(warned_lines(&eds), [1, 9, 10, 11, 13]);
    assert_eq!(
        eds.warnings()[2].to_string(),
        "line 10: \"DefaultValue\" is repeated; this replaces \"1\" of line 6"
    );
}

#[test]
fn wrong_counts_and_lists_only_warn() {
    let eds = file(&format!(
        "[2000]|ObjectType=8|SubNumber=9|[2000sub0]|{BYTE}|[2000sub7]|{BYTE}|\
        [OptionalObjects]|SupportedObjects=1|1=0x1000|2=0x1001|3=0x1018|4=0x6000"
    ));
    assert_eq!(listing(&eds, 0x2000).len(), 2);
    assert_eq!(warned_lines(&eds), [1, 3, 13, 17]);
}

#[test]
fn a_missing_or_odd_data_type_is_guessed_with_a_warning() {
    for (index, keys, data_type) in [
        ("1017", "", DataType::Unsigned16),
        ("2000", "DefaultValue=5", DataType::Unsigned32),
        ("2000", "DefaultValue=-5", DataType::Integer32),
        ("2000", "DefaultValue=five", DataType::VisibleString),
        ("2000", "DataType=", DataType::Domain),
        ("2000", "DataType=001B", DataType::Unsigned64),
        ("2000", "DataType=unsigned16", DataType::Unsigned16),
        ("2000", "DataType=0x40", DataType::Domain),
        (
            "2000",
            "DataType=0xA0|[A0]|ObjectType=9|[A0sub1]|DefaultValue=3",
            DataType::Integer16,
        ),
    ] {
        let eds = file(&format!("[{index}]|ParameterName=X|AccessType=rw|{keys}"));
        assert_eq!(
            (at(&eds, index).data_type(), eds.warnings().len()),
            (data_type, 1),
            "{keys}"
        );
    }
}

#[test]
fn the_sections_decide_the_shape_when_the_object_type_is_wrong() {
    let eds = file(&format!(
        "[2000]|ObjectType=7|[2000sub1]|{BYTE}|[2001]|ObjectType=8|{BYTE}|[2002sub1]|{BYTE}|\
        [2003]|{BYTE}|DefaultValue=1|[2003sub0]|SubNumber=1|[2004]|ObjectType=9"
    ));
    assert_eq!(at(&eds, "2000:01").kind(), ObjectKind::Record);
    assert_eq!(at(&eds, "2001").kind(), ObjectKind::Variable);
    assert_eq!(at(&eds, "2002:01").object_name(), "2002h");
    assert_eq!(listing(&eds, 0x2003), ["0 X UNSIGNED8 rw 1/"]);
    assert!(listing(&eds, 0x2004).is_empty());
    assert_eq!(warned_lines(&eds), [1, 1, 7, 12, 12, 21, 23]);
}

#[test]
fn a_compact_array_is_expanded_with_its_names_values_and_own_sections() {
    let eds = file(&format!(
        "[2000]|ParameterName=Gain|ObjectType=8|DataType=5|AccessType=rw|DefaultValue=1|CompactSubObj=3|\
        [2000Name]|NrOfEntries=1|2=Middle|[2000value]|NrOfEntries=2|1=0x10|4=9|\
        [2000Denotation]|NrOfEntries=1|2=Oven door|[2000sub3]|{BYTE}|ParameterValue=5"
    ));
    assert_eq!(
        listing(&eds, 0x2000),
        [
            "0 Highest sub-index supported UNSIGNED8 ro 3/",
            "1 Gain 1 UNSIGNED8 rw 1/16",
            "2 Middle UNSIGNED8 rw 1/",
            "3 X UNSIGNED8 rw 1/5"
        ]
    );
    assert_eq!(at(&eds, "2000:02").denotation(), Some("Oven door"));
    assert_eq!(warned_lines(&eds), [14]);
}

#[test]
fn compact_pdo_adds_the_pdos_that_are_only_counted() {
    let eds = file("[DeviceInfo]|CompactPDO=0x13|NrOfRXPDO=0|NrOfTXPDO=5|Granularity=16");
    assert_eq!(
        listing(&eds, 0x1801),
        [
            "0 Highest sub-index supported UNSIGNED8 ro 5/",
            "1 COB-ID UNSIGNED32 rw $NODEID+0x280/",
            "2 Transmission type UNSIGNED8 rw /",
            "5 Event timer UNSIGNED16 rw /"
        ]
    );
    assert_eq!(
        at(&eds, "1804:01").default().unwrap().raw(None),
        Some(0x8000_0000)
    );
    assert_eq!(
        [0x1A04, 0x1805, 0x1400].map(|index| listing(&eds, index).len()),
        [5, 0, 0]
    );

    let plain = file("[DeviceInfo]|NrOfTXPDO=5");
    assert_eq!(
        (listing(&plain, 0x1800).len(), warned_lines(&plain)),
        (0, vec![2])
    );
}

#[test]
fn types_modules_and_unknown_sections_are_kept_but_are_no_entries() {
    let lines = format!(
        "[M1SubExt2000]|{BYTE}|[0007]|ObjectType=5|DataType=7|DefaultValue=32|[0023]|ObjectType=6|[0023sub1]|{BYTE}|\
        [DummyUsage]|Dummy0005=1|[2000ObjectLinks]|ObjectLinks=0|[Acme]|Secret = 1 ; keep me"
    );
    let eds = assert_survives_writing(&file(&lines));
    assert_eq!((eds.parameters().len(), warned_lines(&eds)), (3, vec![1]));
    assert!(eds.to_string().starts_with(&lines.replace('|', "\r\n")));
    assert_eq!(eds.get("ACME", "secret").as_deref(), Some("1"));
}

#[test]
fn access_types_give_the_directions_of_mapping() {
    for (written, access, transmit, receive) in [
        ("Const", Access::Const, true, false),
        ("ro", Access::ReadOnly, true, false),
        ("wo", Access::WriteOnly, false, true),
        ("R/W", Access::ReadWrite, true, true),
        ("rwr", Access::ReadWrite, true, false),
        ("rww # process output", Access::ReadWrite, false, true),
    ] {
        let eds = file(&format!(
            "[2000]|ParameterName=X|DataType=5|AccessType={written}|PDOMapping=0x1"
        ));
        let entry = at(&eds, "2000");
        assert_eq!(
            (
                entry.access(),
                entry.is_mappable(Transmit),
                entry.is_mappable(Receive)
            ),
            (access, transmit, receive)
        );
    }
}

#[test]
fn a_dcfs_own_keys_are_read() {
    let eds = file(
        "[1F50]|ParameterName=X|ObjectType=2|AccessType=rw|ObjFlags=2|UploadFile=up.bin|DownloadFile=C:\\down.bin",
    );
    let entry = at(&eds, "1F50");
    assert_eq!(
        (
            entry.data_type(),
            entry.refuses_download(),
            entry.refuses_scan()
        ),
        (DataType::Domain, false, true)
    );
    assert_eq!(
        (entry.upload_file(), entry.download_file()),
        (Some("up.bin"), Some("C:\\down.bin"))
    );
    for section in ["DeviceComissioning", "devicecommissioning"] {
        let eds = file(&format!(
            "[{section}]|NodeID=0x10|Baudrate=250|NodeName=Left"
        ));
        let place = eds.commissioning().unwrap();
        assert_eq!(
            (place.node, place.bit_rate),
            (NodeId::new(16), Some(BitRate::Kbit250))
        );
    }
    assert_eq!(
        warned_lines(&file("[DeviceComissioning]|NodeID=200|Baudrate=33")),
        [2, 3]
    );
}

#[test]
fn an_odd_information_field_is_at_most_a_warning() {
    for (written, vendor, warnings) in [("", None, 0), ("001", Some(1), 0), ("n/a", None, 1)] {
        let eds = file(&format!("[DeviceInfo]|VendorNumber={written}"));
        assert_eq!(
            (eds.device_info().vendor_id, eds.warnings().len()),
            (vendor, warnings)
        );
    }
}
