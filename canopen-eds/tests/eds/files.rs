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
        (b"<?xml version=\"1.0\"?><html/>", "XML"),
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
fn sections_and_keys_have_limits() {
    for (line, limit) in [("[]\n", Eds::MAX_SECTIONS), ("a=\n", Eds::MAX_KEYS + 1)] {
        let error = Eds::parse(format!("[1000]\n{}", line.repeat(limit))).unwrap_err();
        assert!(matches!(error, Error::TooManyLines { line, .. } if line == limit + 1));
    }
}

#[test]
fn the_size_limit_is_on_the_files_own_bytes() {
    let head = b"[2000]\nParameterName=X\nDataType=5\nAccessType=rw\n";
    // The first would outgrow it with CRLF, and the second in UTF-8.
    for (filler, size) in [(b'x', Eds::MAX_BYTES - (8 << 10)), (0x80, 6 << 20)] {
        let line = [&b";"[..], &[filler; 998], b"\n"].concat();
        let bytes = [&head[..], &line.repeat(size / 1000)].concat();
        let written = Eds::parse(&bytes).unwrap().to_bytes().unwrap();
        assert!((bytes.len()..=Eds::MAX_BYTES).contains(&written.len()));
    }
}

#[test]
fn commissioning_is_found_however_it_is_spelled() {
    for name in [
        "Comissioning",
        "Commissioning",
        "Commisioning",
        "_comisionning",
    ] {
        let eds = file(&format!("[Device{name}]|NodeID=5"));
        assert_eq!(eds.commissioning().unwrap().node, "5".parse().ok());
    }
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

#[cfg(unix)]
#[test]
fn saving_follows_dangling_links_and_refuses_a_loop() {
    use std::os::unix::fs::symlink;
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    for (link, target) in [("first", "second"), ("second", "new.dcf"), ("loop", "loop")] {
        symlink(target, path(link)).unwrap();
    }
    file("").save(path("first")).unwrap();
    assert!(path("first").is_symlink() && path("second").is_symlink());
    assert!(Eds::load(path("new.dcf")).is_ok());
    assert!(file("").save(path("loop")).is_err() && path("loop").is_symlink());
}

#[cfg(unix)]
#[test]
fn saving_keeps_the_owner() {
    use std::os::unix::fs::{MetadataExt, chown};
    let old = tempfile::NamedTempFile::new().unwrap();
    let owner = || {
        fs::metadata(&old)
            .map(|file| (file.uid(), file.gid()))
            .unwrap()
    };
    // Only root, as in CI, can give a file away.
    drop(chown(&old, Some(4321), Some(8765)));
    let before = owner();
    file("").save(&old).unwrap();
    assert_eq!(owner(), before);
    assert!(Eds::load(&old).is_ok());
}

#[test]
fn a_concise_dcf_is_known_whatever_its_count() {
    use canopen_eds::ConciseDcf;
    let of = |count: u32| {
        let write = [0x17, 0x10, 0, 2, 0, 0, 0, 100, 0];
        [&count.to_le_bytes()[..], &write.repeat(count as usize)].concat()
    };
    // The first begins as a byte-order mark does.
    assert!(ConciseDcf::is_concise(&of(0xFEFF)) && ConciseDcf::is_concise(&of(65_536)));
    assert_eq!(
        ConciseDcf::parse(of(65_536)).unwrap_err().to_string(),
        "not a concise DCF: it announces 65536 writes, and the limit is 65535"
    );
    assert_eq!(
        Eds::parse(of(65_536)).unwrap_err().to_string(),
        "not an EDS or DCF: it is a concise DCF, which only lists writes"
    );
    assert!(!ConciseDcf::is_concise(b"[\x001\x000\x000\x000\x00]\x00"));
}
