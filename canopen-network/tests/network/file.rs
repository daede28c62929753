//! A network's TOML file.

use canopen_network::{Error, NetworkOptions};

use crate::rig::*;

const GOOD: &str = "# Kühler\nsync_ms = 10\n\n[[node]]\nid = 0x05\nfile = \"drive.eds\"\nheartbeat_ms = 20\nmandatory = true\n";

fn load(bytes: impl AsRef<[u8]>) -> Result<NetworkOptions, Error> {
    let folder = tempfile::tempdir().unwrap();
    EDS.save(folder.path().join("drive.eds")).unwrap();
    std::fs::write(folder.path().join("net.toml"), bytes).unwrap();
    NetworkOptions::load(folder.path().join("net.toml"))
}

#[test]
fn a_file_boots_its_nodes_however_it_was_saved() {
    let utf16: Vec<u8> = format!("\u{FEFF}{GOOD}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let latin1: Vec<u8> = GOOD.chars().map(|it| it as u8).collect();
    let others = [
        format!("\u{FEFF}{}", GOOD.replace('\n', "\r\n")),
        GOOD.replace('\n', "\r"),
        GOOD.replace("node", "Node").replace("sync_ms", "SYNC_MS"),
    ];
    for bytes in [GOOD.into(), utf16, latin1]
        .into_iter()
        .chain(others.map(String::into_bytes))
    {
        let options = load(bytes).unwrap();
        assert_eq!(options.warnings().count(), 0);
        run(options, &[5], async |rig, devices| {
            let node = rig.network.node_at(DRIVE);
            node.ready().await.unwrap();
            assert_eq!(
                (
                    node.read::<u16>("Statusword").await.unwrap(),
                    get(&devices[0], 0x1017)
                ),
                (0x250, 20)
            );
            let mut ticks = rig.network.ticks();
            let first = ticks.next().await.unwrap().at;
            assert_eq!(ticks.next().await.unwrap().at - first, ms(10));
        });
    }
}

#[test]
fn a_value_that_no_boot_writes_is_named_unless_it_is_the_default() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("net.toml"), GOOD).unwrap();
    let entry = |section, kind, default, value| {
        format!(
            "[{section}]\nParameterName=Entry\nAccessType=rw\nDataType={kind}\n\
             DefaultValue={default}\nParameterValue={value}\n"
        )
    };
    let dcf = [
        entry("1200sub1", 7, "$NODEID+0x600", "0x640"),
        entry("1200sub2", 7, "$NODEID+0x580", "0x585"),
        entry("2000", 7, "0", "1"),
        entry("6040", 6, "0", "15"),
        entry("607A", 4, "0", "0"),
    ];
    std::fs::write(folder.path().join("drive.eds"), dcf.concat()).unwrap();
    let options = NetworkOptions::load(folder.path().join("net.toml")).unwrap();
    let named: Vec<_> = (options.warnings().map(ToString::to_string))
        .filter_map(|it| {
            Some(
                it.split_once(" is left out")?
                    .0
                    .rsplit_once(' ')?
                    .1
                    .to_owned(),
            )
        })
        .collect();
    assert_eq!(named, ["1200h:01", "6040h:00"]);
}

#[test]
fn a_mistake_is_named_with_its_line() {
    for (right, wrong, line, cause) in [
        (
            "sync_ms = 10",
            "sync = 10",
            2,
            "unknown key \"sync\"; expected sync_ms, node",
        ),
        ("= 10", "= 0.5", 2, "sync_ms must be a whole number"),
        ("= 10", "= -1", 2, "sync_ms must be a whole number"),
        ("= 10", "=", 2, ""),
        (
            "[[node]]",
            "[node]",
            4,
            "write each node under a line [[node]]",
        ),
        ("id = 0x05\n", "", 4, "this node has no id"),
        ("0x05", "128", 5, "id must be a whole number from 1 to 127"),
        ("0x05", "\"5\"", 5, "id must be a whole number"),
        ("0x05", "5\nID = 6", 6, "id is given twice"),
        ("drive.eds", "absent.eds", 6, "absent.eds: "),
        ("drive.eds", "net.toml", 6, "net.toml: not an EDS"),
        (
            "= 20",
            "= 65536",
            7,
            "heartbeat_ms must be a whole number from 1 to 65535",
        ),
        ("true", "1", 8, "mandatory must be true or false"),
        ("true", "true\nsync_ms = 1", 9, "unknown key \"sync_ms\""),
        (
            "true",
            "true\n[[node]]\nid = 5",
            10,
            "node 5 is given twice",
        ),
    ] {
        let error = load(GOOD.replace(right, wrong)).unwrap_err().to_string();
        assert!(
            error.contains(&format!("net.toml, line {line}: ")) && error.contains(cause),
            "{wrong}: {error}"
        );
    }
}

#[test]
fn an_empty_huge_or_deeply_nested_file_is_refused() {
    for (text, cause) in [
        (String::new(), "net.toml: it has no [[node]]"),
        (
            "#".repeat((1 << 20) + 1),
            "net.toml: the file is over the limit of 1 MiB",
        ),
        (
            format!("node = {}", "[".repeat(500_000)),
            "net.toml, line 1: ",
        ),
    ] {
        let error = load(text).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
