//! A node's settings in files.

use std::{fs, io::ErrorKind, path::Path};

use canopen_io::{
    FileStorage,
    virtual_bus::{Attached, VirtualBus},
};
use canopen_od::ObjectDictionary;
use canopen_proto::{NodeId, lss::Identity};
use canopen_stack::{
    device::{Communication, Device, Node},
    memory, standard_objects,
};

standard_objects! {
    struct Standard = Communication::new(0, Identity::new(1, 1, 1, 1)).store();
}

#[derive(ObjectDictionary)]
struct Limits {
    #[od(flatten)]
    standard: Standard,
    /// Low
    #[od(index = 0x2000, access = "rw", store)]
    low: u8,
    /// High
    #[od(index = 0x2001, access = "rw", store)]
    high: u8,
}

impl Device for Limits {
    type Memory = memory!(Limits);
}

const SAVE: &str = "605#2310100173617665";

fn boot(path: &Path) -> (VirtualBus, Attached<Node<Limits, FileStorage>>) {
    let (bus, storage) = (VirtualBus::new(), FileStorage::open(path).unwrap());
    let node = bus.attach(Node::with_storage(
        NodeId::of::<5>(),
        Limits::default(),
        storage,
    ));
    bus.expect_frame("705#00");
    (bus, node)
}

fn save(path: &Path, value: u8) {
    let (bus, _) = boot(path);
    bus.expect(
        &format!("605#2F002000{value:02X}000000"),
        "585#6000200000000000",
    );
    bus.expect(
        &format!("605#2F012000{value:02X}000000"),
        "585#6001200000000000",
    );
    bus.expect(SAVE, "585#6010100100000000");
}

fn load(path: &Path) -> (u8, u8) {
    let (_, node) = boot(path);
    let node = node.borrow();
    (node.objects().low, node.objects().high)
}

#[test]
fn a_cut_at_any_byte_leaves_the_old_settings_or_the_new() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new/folder/node.5");
    assert_eq!(load(&path), (0, 0));
    for (value, written, kept) in [(1, "5.a", "5.b"), (2, "5.b", "5.a"), (3, "5.a", "5.b")] {
        let (written, kept) = (path.with_extension(written), path.with_extension(kept));
        let before = fs::read(&kept).unwrap();
        save(&path, value);
        assert_eq!(fs::read(&kept).unwrap(), before);
        let image = fs::read(&written).unwrap();
        for len in 0..=image.len() {
            fs::write(&written, &image[..len]).unwrap();
            let expected = value - u8::from(len < image.len());
            assert_eq!(load(&path), (expected, expected), "{len} bytes");
        }
    }
}

#[test]
#[cfg(unix)]
fn a_failed_save_aborts_and_names_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let (bus, node) = boot(&folder.path().join("node"));
    folder.close().unwrap();
    bus.expect(SAVE, "585#8010100100000606");
    let error = node.borrow_mut().storage_mut().take_error().unwrap();
    assert_eq!(error.kind(), ErrorKind::NotFound);
    assert!(error.to_string().contains("node.a"), "{error}");
}

#[test]
fn unusable_and_shared_files_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("node");
    let first = FileStorage::open(&path).unwrap();
    assert_eq!(
        FileStorage::open(&path).unwrap_err().kind(),
        ErrorKind::ResourceBusy
    );
    drop(first);

    let error = FileStorage::open(folder.path().join("node.a/inside")).unwrap_err();
    assert!(
        error.to_string().starts_with("cannot keep settings in "),
        "{error}"
    );

    fs::File::create(path.with_extension("b"))
        .unwrap()
        .set_len((64 << 20) + 1)
        .unwrap();
    assert_eq!(
        FileStorage::open(&path).unwrap_err().kind(),
        ErrorKind::InvalidData
    );
}
