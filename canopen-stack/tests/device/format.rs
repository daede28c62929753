//! The stored format. `settings-format-1.bin` was built from the format's description alone, with
//! zlib's CRC-32. It must never change: every later release has to open it.

use canopen_od::{ObjectDictionary, VisibleString};
use canopen_proto::lss::BitRate;
use canopen_stack::{
    device::{Device, Node, storage::RamStorage},
    memory,
};

use crate::bench::{Bench, NODE};

/// Two banks of 128 bytes. A has image FFFFFFFFh, whose `byte` is 1; B has its successor, number 0.
const FORMAT_1: &[u8; 256] = include_bytes!("../fixtures/settings-format-1.bin");

#[derive(ObjectDictionary)]
struct Settings {
    #[od(index = 0x1014, access = "rw", store, default = node_id + 0x80)]
    emcy_id: u32,
    #[od(index = 0x2000, access = "rw", store)]
    byte: u8,
    #[od(index = 0x2001, sub = 3, access = "rw", store)]
    signed: i16,
    #[od(index = 0x2002, access = "rw", store)]
    real: f64,
    #[od(index = 0x6000, access = "rw", store)]
    text: VisibleString<16>,
}

impl Device for Settings {
    type Memory = memory!(Settings);
}

fn open(bytes: [u8; 256]) -> Node<Settings, RamStorage<[u8; 256]>> {
    Node::with_storage(NODE, Settings::default(), RamStorage::new(bytes))
}

#[test]
fn format_1_opens() {
    let node = open(*FORMAT_1);
    assert_eq!(
        (node.id().unwrap().get(), node.bit_rate()),
        (9, Some(BitRate::Kbit125))
    );
    let settings = node.objects();
    assert_eq!(
        (settings.emcy_id, settings.byte, settings.signed),
        (0x8000_0089, 2, -300)
    );
    assert_eq!(
        (settings.real, settings.text.as_bytes()),
        (21.5, &b"Pump 7"[..])
    );
}

#[test]
fn a_save_writes_the_documented_bytes() {
    let mut older = *FORMAT_1;
    older[128..].fill(0);
    let mut bus = Bench::boot(open(older));
    assert_eq!(bus.get(0x2000, 0), 1);
    bus.set(0x2000, 0, 2u8);
    bus.node.save(0x1000..=0xFFFF).unwrap();
    assert_eq!(&bus.node.into_parts().1.into_inner(), FORMAT_1);
}

#[test]
fn an_empty_lss_value_is_passed_over() {
    let image = [
        &b"COP\x01\0\0\0\0"[..],
        b"\0\0\x01\x05\0\0\0\0",
        b"\x02\x20\0\x05\0\0\0\0",
        b"\0\x20\0\x05\x01\0\0\0\x07",
        &[0; 8],
        b"\x15\x47\xF3\x64",
    ]
    .concat();
    let mut bytes = [0xFF; 256];
    bytes[..image.len()].copy_from_slice(&image);
    let node = open(bytes);
    assert_eq!((node.objects().byte, node.id()), (7, Some(NODE)));
}
