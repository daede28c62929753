use std::fs;

use canopen_eds::{Eds, Error};

use crate::{ODDITIES, assert_survives_writing, at, file};

#[test]
fn encodings_and_line_ends_make_no_difference() {
    let text = "[2000]\nParameterName=Größe in €\nDataType=9\nAccessType=ro\nDefaultValue=°C\n";
    let plain = Eds::parse(text).unwrap();
    assert_eq!(at(&plain, "2000").name(), "Größe in €");
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<u8>>()
    };
    let marked = format!("\u{FEFF}{text}");
    for bytes in [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        text.replace('\n', "\r\n").into_bytes(),
        text.replace('\n', "\r\r\n").into_bytes(),
        text.replacen('\n', "\r", 2).into_bytes(),
        format!("{text}\x1A\0\0").into_bytes(),
        text.trim_end().into(),
        b"[2000]\nParameterName=Gr\xF6\xDFe in \x80\nDataType=9\nAccessType=ro\nDefaultValue=\xC2\xB0C\n".to_vec(),
    ] {
        let eds = Eds::parse(&bytes).unwrap();
        assert_eq!((eds.parameters(), eds.to_string()), (plain.parameters(), plain.to_string()));
    }
}

#[test]
fn other_files_are_refused_with_the_cause() {
    for (bytes, cause) in [
        (&b" \r\n"[..], "empty"),
        (b"<?xml version=\"1.0\"?><ISO15745ProfileContainer/>", "XML"),
        (b"PK\x03\x04\x14\0x", "archive"),
        (b"\x7FELF\x02\x01\0\0\x01", "binary"),
        (b"\xFF\xFE\0\0[\0\0\0", "UTF-32"),
        (
            b"[File]\nDescText=\"EtherNet/IP\";\n[Device]\nVendCode=1;",
            "no object section",
        ),
    ] {
        let message = Eds::parse(bytes).unwrap_err().to_string();
        assert!(
            message.starts_with("not an EDS or DCF") && message.contains(cause),
            "{message}"
        );
    }
    assert!(
        Eds::load("absent.eds")
            .unwrap_err()
            .to_string()
            .starts_with("absent.eds: ")
    );
}

#[test]
fn the_limits_hold() {
    assert!(matches!(
        Eds::parse(vec![b' '; Eds::MAX_BYTES + 1]),
        Err(Error::TooLarge)
    ));
    let arrays = |count: usize, default: &str| -> String {
        let keys = format!(
            "ParameterName=X\nObjectType=8\nDataType=9\nAccessType=ro\nCompactSubObj=254\nDefaultValue={default}"
        );
        (0..count)
            .map(|number| format!("[{:X}]\n{keys}\n", 0x2000 + number))
            .collect()
    };
    assert!(matches!(
        Eds::parse(arrays(2000, "")),
        Err(Error::TooManyEntries { .. })
    ));
    assert!(matches!(
        Eds::parse(arrays(3, &"x".repeat(100_000))),
        Err(Error::TooManyEntries { line: 15, .. })
    ));

    let noisy = file(&"?|".repeat(Eds::MAX_WARNINGS + 7));
    assert_eq!(
        noisy.warnings().last().unwrap().message(),
        "7 more warnings are not listed"
    );
}

#[test]
fn a_warning_cannot_steer_a_terminal() {
    let eds = file(
        "\x1B[2J|[2000]|DataType=5|DefaultValue=\x1B[2J\u{202E}|[\x1B|DataType=5|[2001]|DataType=9|LowLimit=\x07",
    );
    assert!(eds.warnings().len() >= 5);
    for warning in eds.warnings() {
        assert!(
            warning
                .message()
                .chars()
                .all(|c| c.is_ascii_graphic() || c == ' '),
            "{warning:?}"
        );
    }
}

#[test]
fn saving_replaces_the_whole_file_or_nothing() {
    let (folder, eds) = (tempfile::tempdir().unwrap(), Eds::parse(ODDITIES).unwrap());
    let path = folder.path().join("oven.dcf");
    fs::write(&path, "old").unwrap();
    let witness = folder.path().join("witness");
    fs::hard_link(&path, &witness).unwrap();
    eds.save(&path).unwrap();
    assert_eq!(
        Eds::load(&path).unwrap().parameters(),
        assert_survives_writing(&eds).parameters()
    );
    assert_eq!(
        fs::read(&witness).unwrap(),
        b"old",
        "the old file was written in place"
    );

    assert!(matches!(
        eds.save(folder.path().join("absent/oven.dcf")),
        Err(Error::Io { .. })
    ));
    assert!(eds.save(folder.path()).is_err());
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[cfg(unix)]
#[test]
fn saving_keeps_a_link_and_the_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = tempfile::tempdir().unwrap();
    let (target, link) = (folder.path().join("target"), folder.path().join("link"));
    fs::write(&target, "old").unwrap();
    fs::set_permissions(&target, fs::Permissions::from_mode(0o640)).unwrap();
    symlink(&target, &link).unwrap();
    file("").save(&link).unwrap();
    assert!(link.is_symlink() && Eds::load(&target).is_ok());
    assert_eq!(
        fs::metadata(&target).unwrap().permissions().mode() & 0o777,
        0o640
    );
}
