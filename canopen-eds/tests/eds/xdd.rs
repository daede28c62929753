//! XDD and XDC files.

use canopen_eds::{Datum, Eds, Error};
use canopen_proto::{NodeId, lss::BitRate, pdo::Direction};

use crate::{assert_survives_writing, at, listing};

const XDC: &str = include_str!("../data/both-styles.xdc");

fn changed(old: &str, new: &str) -> Result<Eds, Error> {
    assert!(XDC.contains(old));
    Eds::parse(XDC.replacen(old, new, 1))
}

fn warnings(eds: &Eds) -> Vec<String> {
    eds.warnings().iter().map(ToString::to_string).collect()
}

#[test]
fn both_styles_give_entries() {
    let eds = Eds::parse(XDC).unwrap();
    assert_eq!(warnings(&eds), [""; 0]);
    let entries =
        [0x1014, 0x2000, 0x2001, 0x2002, 0x2003, 0x2004, 0x2005].map(|index| listing(&eds, index));
    assert_eq!(
        entries.concat(),
        [
            "0 COB-ID EMCY UNSIGNED32 rw $NODEID+0x80/",
            "0 Set point INTEGER16 rw 20/180",
            "0 Mode UNSIGNED8 ro /",
            "0 Count INTEGER24 rw -1/",
            "0 Image DOMAIN wo /",
            "0 Key OCTET_STRING const C83D/",
            "0 Count UNSIGNED8 ro 10/",
            "10 Zone REAL32 rw 1.5/",
        ]
    );
    let limits = |address| {
        [at(&eds, address).min(), at(&eds, address).max()].map(|limit| limit.map(Datum::to_string))
    };
    assert_eq!(limits("2000"), [Some("-40".into()), Some("300".into())]);
    assert_eq!(limits("2001"), [None, None]);
    let mappable = |address| {
        [Direction::Transmit, Direction::Receive].map(|way| at(&eds, address).is_mappable(way))
    };
    assert_eq!(
        ["2000", "2001", "2002"].map(mappable),
        [[false, true], [false, false], [true, false]]
    );
    assert_eq!(
        (at(&eds, "2000").unit(), at(&eds, "2005:0A").denotation()),
        (Some("°C"), Some("Door"))
    );
    assert_eq!(eds.get("1014", "DefaultValue").unwrap(), "$NODEID+0x80");
    assert!(at(&eds, "1014").refuses_download());
    assert_eq!(warnings(&assert_survives_writing(&eds)), [""; 0]);
}

#[test]
fn nothing_amid_a_text_cuts_it() {
    for amid in [
        "<!-- c -->{}",
        "<![CDATA[{}]]>",
        "<?tool x?>{}",
        "<b>{}</b>",
    ] {
        let with = |piece| amid.replace("{}", piece);
        let text = (XDC.replace("0x1A<", &format!("0x{}A<", with("1"))))
            .replace(">Set point<", &format!(">Set{}point<", with(" ")))
            .replace(">°C<", &format!(">°{}<", with("C")));
        let [eds, plain] = [&text, XDC].map(|text| Eds::parse(text).unwrap());
        assert_eq!(eds.to_string(), plain.to_string(), "{amid}");
    }
}

#[test]
fn the_habits_of_makers_tools_are_known() {
    let eds = changed("\"250 Kbps\" CANopen", "\"1000000\" CANopen").unwrap();
    assert_eq!(eds.get("DeviceComissioning", "Baudrate").unwrap(), "1000");
    let eds = changed("<baudRate>", "<baudRate/><baudRate>").unwrap();
    assert_eq!(eds.device_info().bit_rates, [BitRate::Kbit250]);

    let eds = changed("defaultValue=\"0x10002", "actualValue=\"9").unwrap();
    assert_eq!(eds.device_info().revision, Some(9));
    let about =
        "<productText><description>FileDescription=Oven|RevisionNum=7|</description></productText>";
    let eds = Eds::parse((XDC.replace("<productID/>", about)).replace("0x10002", "")).unwrap();
    assert_eq!(eds.get("FileInfo", "Description").unwrap(), "Oven");
    assert_eq!(eds.device_info().revision, Some(7));

    for (value, is_there) in [("true", false), ("false", true)] {
        let off = format!("<DINT/><property name='CO_disabled' value='{value}'/>");
        let eds = changed("<DINT/>", &off).unwrap();
        assert_eq!(eds.parameter((0x2002, 0)).is_some(), is_there);
        assert_eq!(warnings(&eds), [""; 0]);
    }
}

#[test]
fn packed_keys_may_be_wrapped_or_empty() {
    for (text, revision) in [
        ("\n FileDescription=Oven |\n revisionNum = 7|", Some("7")),
        ("FileDescription=Oven|RevisionNum=|", None),
    ] {
        let about = format!("<productText><label>{text}</label></productText>");
        let eds = Eds::parse((XDC.replace("<productID/>", &about)).replace("0x10002", "")).unwrap();
        assert_eq!(eds.get("FileInfo", "Description").unwrap(), "Oven");
        assert_eq!(eds.get("DeviceInfo", "RevisionNumber").as_deref(), revision);
    }
}

#[test]
fn a_struct_types_the_members_with_which_it_pairs_off() {
    let record = "<CANopenObject index='2006' name='R' objectType='9' uniqueIDRef='R'>
        <CANopenSubObject subIndex='00' name='M00' dataType='05' accessType='ro' defaultValue='5'/>
        <CANopenSubObject subIndex='05' name='M05' accessType='rw' defaultValue='1'/>
        <CANopenSubObject subIndex='01' name='M01' accessType='rw' defaultValue='1'/>
        <CANopenSubObject subIndex='02' name='M02' dataType='10' accessType='rw'/>
        </CANopenObject></q1:CANopenObjectList>";
    let alias = "dataTypeIDRef uniqueIDRef='Alias'";
    for (members, expected, guesses) in [
        (
            &["USINT", "INT", "DINT", "REAL"][..],
            "INTEGER16 INTEGER24 REAL32",
            0,
        ),
        (&[alias, "DINT", "INT"], "UNSIGNED8 INTEGER24 INTEGER16", 0),
        (
            &["INT", "DINT", "INT", "INT"],
            "UNSIGNED32 INTEGER24 UNSIGNED32",
            2,
        ),
        (&["USINT", "INT"], "UNSIGNED32 INTEGER24 UNSIGNED32", 2),
    ] {
        let members: String = (members.iter())
            .map(|member| format!("<varDeclaration><{member}/></varDeclaration>"))
            .collect();
        let types = format!(
            "<struct uniqueID='S'>{members}</struct>
            <parameter uniqueID='R'><dataTypeIDRef uniqueIDRef='S'/></parameter><enum "
        );
        let text = (XDC.replace("<enum ", &types)).replace("</q1:CANopenObjectList>", record);
        let eds = Eds::parse(text).unwrap();
        let types =
            ["2006:01", "2006:02", "2006:05"].map(|it| at(&eds, it).data_type().to_string());
        assert_eq!(types.join(" "), expected);
        assert_eq!(eds.warnings().len(), guesses, "{:?}", warnings(&eds));
    }
}

#[test]
fn the_device_and_its_place_are_read() {
    let eds = Eds::parse(XDC).unwrap();
    let (info, place) = (eds.device_info(), eds.commissioning().unwrap());
    assert_eq!(info.vendor_name.as_deref(), Some("Müller & Co"));
    assert_eq!(
        (info.vendor_id, info.product_code, info.revision),
        (Some(0x1A), None, Some(0x10002))
    );
    assert_eq!(
        (&info.bit_rates[..], info.granularity, info.lss),
        (&[BitRate::Kbit250][..], Some(8), true)
    );
    assert_eq!(
        (place.node, place.bit_rate),
        (NodeId::new(5), Some(BitRate::Kbit250))
    );
    assert_eq!(eds.get("FileInfo", "CreationDate").unwrap(), "01-15-2025");
    assert_eq!(eds.get("DummyUsage", "Dummy0005").unwrap(), "1");
}

#[test]
fn every_encoding_and_line_end_reads_alike() {
    let declared = |label| XDC.replacen("utf-8", label, 1);
    let utf_16 =
        |text: String, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let latin_1 = |text: String| text.chars().map(|character| character as u8).collect();
    let files: [Vec<u8>; 8] = [
        format!("\u{FEFF}\n  {}", XDC.replace('\n', "\r\n")).into(),
        XDC.replace('\n', "\r").into(),
        utf_16(format!("\u{FEFF}{}", declared("UTF-16")), u16::to_le_bytes),
        utf_16(declared("gbk"), u16::to_be_bytes),
        declared("UTF-16").into(),
        declared("ISO-8859-1").into(),
        latin_1(declared("ISO-8859-1")),
        latin_1(XDC.into()),
    ];
    for (number, file) in files.iter().enumerate() {
        let eds = Eds::parse(file).unwrap();
        assert_eq!(
            eds.to_string(),
            Eds::parse(XDC).unwrap().to_string(),
            "{number}"
        );
        assert_eq!(eds.warnings().len(), usize::from(number == 7));
    }
    let vendor = |eds: Result<Eds, Error>| eds.unwrap().device_info().vendor_name.clone().unwrap();
    assert_eq!(
        vendor(Eds::parse(latin_1(declared("windows-1251")))),
        "Mьller & Co"
    );
    assert_eq!(
        vendor(Eds::parse_as(&files[6], "windows-1251".parse().ok())),
        "Mьller & Co"
    );
}

#[test]
fn text_stays_text_in_the_eds() {
    let text = "a ; b&#10;[3000]&#13;DataType=7 &quot;c&quot;";
    let expected = "a ; b\n[3000]\rDataType=7 \"c\"";
    let eds = changed(
        "name=\"Mode\"",
        &format!("name=\"{text}\" dataType=\"09\" defaultValue=\" {text}\" lowLimit=\"{text}\""),
    )
    .unwrap();
    let again = assert_survives_writing(&eds);
    assert_eq!(at(&again, "2001").name(), expected);
    assert_eq!(
        at(&again, "2001").default().unwrap().to_bytes(None),
        format!(" {expected}").as_bytes()
    );
    assert!(again.parameter((0x3000, 0)).is_none());
}

#[test]
fn a_warning_has_the_line_of_the_xml() {
    for (old, new, expected) in [
        (
            "Ref=\"P4\"",
            "Ref=\"P9\"",
            "line 36: uniqueIDRef \"P9\" names no element, and is not used",
        ),
        (
            "Ref=\"Mode\"",
            "Ref=\"Alias\"",
            "line 8: uniqueIDRef \"Alias\" leads back to itself, and is not used",
        ),
        (
            "\"2003\"",
            "\"12003\"",
            "line 36: index \"12003\" is no hex number in its range; the CANopenObject is left out",
        ),
        (
            "\"2003\"",
            "\"2004\"",
            "line 37: section \"2004\" is repeated; its keys are merged",
        ),
        (
            "\"0010\"",
            "\"0010\" defaultValue=\"4\"",
            "line 35: defaultValue \"4\" is not used: the parameter has \"-1\"",
        ),
        (
            "\"180\"",
            "\"400\"",
            "line 33: ParameterValue 400 of 2000h:00 is outside its limits",
        ),
    ] {
        let found = warnings(&changed(old, new).unwrap());
        assert!(found.iter().any(|warning| warning == expected), "{found:?}");
    }
}

#[test]
fn nothing_is_cut_or_overruled_in_silence() {
    let added = |attributes: &str| {
        let end = "</q1:CANopenObjectList>";
        let object = format!(
            "<CANopenObject index='3000' name='N' dataType='0006' accessType='rw' {attributes}/>"
        );
        changed(
            end,
            &format!("<p uniqueID='P' access='read'/>{object}{end}"),
        )
        .unwrap()
    };
    let warns = |eds: &Eds, text: &str| {
        assert!(
            matches!(&warnings(eds)[..], [only] if only.contains(text)),
            "{:?}",
            warnings(eds)
        );
    };
    for value in ["16#FF", "1;2", "1//2"] {
        let eds = added(&format!("defaultValue='{value}'"));
        assert_eq!(listing(&eds, 0x3000), ["0 N UNSIGNED16 rw /"]);
        warns(&eds, "is no decimal or 0x number");
    }
    warns(&added("uniqueIDRef='P'"), "accessType \"rw\" is not used");
}

#[test]
fn a_chain_of_references_has_a_limit() {
    let chain: String = (0..5000)
        .map(|link| {
            format!(
                "<derived uniqueID='T{link}'><dataTypeIDRef uniqueIDRef='T{}'/></derived>",
                link + 1
            )
        })
        .collect();
    let eds = Eds::parse(
        XDC.replace("Ref=\"Alias\"", "Ref=\"T0\"")
            .replace("<enum ", &(chain + "<enum ")),
    )
    .unwrap();
    assert_eq!(
        warnings(&eds)[0],
        "line 7: uniqueIDRef \"T15\" ends too long a chain of references, and is not used"
    );
}

#[test]
fn what_is_refused_has_its_cause() {
    let deep = "<a>".repeat(20_000) + &"</a>".repeat(20_000) + "<enum ";
    let wide: String = (0..300).map(|number| format!("a{number}='' ")).collect();
    let prefixes = "<a xmlns:b='c'/>".repeat(5000) + "<enum ";
    let objects = "<CANopenObject index='3000' uniqueIDRef='B'/>".repeat(20);
    let blanks = format!(
        "<p uniqueID='B'><defaultValue value='{}'/></p>{objects}</q1:CANopenObjectList>",
        " ".repeat(1 << 20)
    );
    for (old, new, expected) in [
        (
            "<ISO",
            "<!DOCTYPE a [<!ENTITY b SYSTEM 'file:///x'>]><ISO",
            "line 2: a DOCTYPE is not read, so that no entity is expanded; remove it",
        ),
        (
            "&amp;",
            "&b;",
            "line 4: not well-formed XML: unknown entity reference 'b'",
        ),
        (
            "</ISO15745ProfileContainer>",
            "",
            "line 47: the XML is cut short",
        ),
        (
            "<enum ",
            &deep,
            "line 7: elements nest deeper than the limit of 64",
        ),
        (
            "<enum ",
            &format!("<enum {wide}"),
            "line 7: an element is over the limit of 256 attributes",
        ),
        (
            "<enum ",
            &prefixes,
            "line 7: too many namespaces are declared",
        ),
        (
            "</q1:CANopenObjectList>",
            &blanks,
            "the file is over the limit of 16 MiB",
        ),
    ] {
        assert_eq!(changed(old, new).unwrap_err().to_string(), expected);
    }
    let powerlink = Eds::parse(XDC.replace("CANopenObject", "Object")).unwrap_err();
    assert!(powerlink.to_string().contains("POWERLINK"));
}
