//! Any stored bytes, with or without a checksum that holds: the node boots with values that its
//! objects accept, answers, and reloads what it then saves.
#![no_main]

use std::time::Duration;

use canopen_od::{Dictionary, ObjectDictionary, RuntimeDictionary, VisibleString};
use canopen_proto::{CobId, Frame, NodeId, lss::Identity};
use canopen_stack::{
    Endpoint, Instant,
    device::{Communication, Device, Node, Pdo, storage::RamStorage},
    memory, standard_objects,
};
use libfuzzer_sys::fuzz_target;

standard_objects! {
    struct Standard = Communication::new(0x191, Identity::new(1, 2, 3, 4))
        .heartbeat(Duration::ZERO)
        .heartbeat_consumers(1)
        .guarding()
        .emcy()
        .sync()
        .time()
        .sdo_servers(2)
        .rpdos(&[Pdo::new(&[Settings::WIDE.mapping()]).capacity(2)])
        .tpdos(&[Pdo::new(&[Settings::WIDE.mapping()]).capacity(2)]);
}

#[derive(ObjectDictionary)]
struct Settings {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "rw", store, default = 21, range = 5..=30)]
    limited: u8,
    #[od(index = 0x2001, access = "rw", store, pdo)]
    wide: u64,
    #[od(index = 0x2002, access = "rw", store)]
    flag: bool,
    #[od(index = 0x2003, access = "rw", store)]
    text: VisibleString<12>,
    #[od(index = 0x2004, access = "ro", default = 7)]
    unsaved: u8,
}

impl Device for Settings {
    type Memory = memory!(Settings);
}

const LONGEST_INPUT: usize = 512;
/// Holds what is carried over from any input, and every setting.
const BANK: usize = 2 * LONGEST_INPUT + 1024;

type Stored<D> = Node<D, RamStorage<Vec<u8>>>;

fn crc32(bytes: &[u8]) -> u32 {
    !bytes.iter().fold(!0, |crc: u32, &byte| {
        (0..8).fold(crc ^ u32::from(byte), |crc, _| {
            crc >> 1 ^ ((crc & 1) * 0xEDB8_8320)
        })
    })
}

/// Makes an image of `bytes`: puts the mark first, and the end after the last whole value.
fn repair(bytes: &[u8]) -> Vec<u8> {
    let mut image: Vec<u8> = bytes.to_vec();
    image.resize(bytes.len().max(8), 0);
    image[..4].copy_from_slice(b"COP\x01");
    let mut end: usize = 8;
    while let Some(&[a, b, c, d, len, ..]) = image.get(end..end + 8)
        && [a, b, c, d] != [0; 4]
        && end + 8 + usize::from(len) <= image.len()
    {
        image[end + 5..end + 8].fill(0);
        end += 8 + usize::from(len);
    }
    image.truncate(end);
    image.extend([0; 8]);
    image.extend(crc32(&image).to_le_bytes());
    image
}

fn values(dictionary: &impl Dictionary) -> Vec<(Option<u64>, Option<Vec<u8>>)> {
    let stored = dictionary
        .entries()
        .iter()
        .filter(|entry| entry.is_stored());
    stored
        .map(|&entry| {
            (
                dictionary.get(entry).ok(),
                dictionary.get_bytes(entry).ok().map(<[u8]>::to_vec),
            )
        })
        .collect()
}

fn sent(node: &mut impl Endpoint, now: Instant) -> Vec<Frame> {
    let frames: Vec<Frame> = std::iter::from_fn(|| node.poll_transmit(now))
        .take(32)
        .collect();
    assert!(frames.len() < 32, "an endless stream");
    frames
}

fn boot<D: Device>(dictionary: D, bytes: Vec<u8>) -> Stored<D> {
    Node::with_storage(NodeId::of::<5>(), dictionary, RamStorage::new(bytes))
}

/// Runs the node on its settings, whatever they are.
fn exercise<D: Device>(node: &mut Stored<D>) {
    let Some(id) = node.id().map(|id| u32::from(id.get())) else {
        return assert_eq!(sent(node, Instant::ZERO), []);
    };
    let frame = |id: u32, data: u64, len: u8| Frame::from_word(CobId::from_raw(id), data, len);
    assert_eq!(sent(node, Instant::ZERO), [frame(0x700 + id, 0, 1)]);
    node.handle_frame(Instant::ZERO, &frame(0x600 + id, 0x0020_0440, 8));
    assert_eq!(
        sent(node, Instant::ZERO),
        [frame(0x580 + id, 0x07_0020_044F, 8)]
    );
    for (millis, frame) in [
        (0, frame(0, 1, 2)),
        (1, frame(0x200 + id, 9, 8)),
        (100_000, frame(0x80, 1, 1)),
    ] {
        node.handle_frame(Instant::from_millis(millis), &frame);
        sent(node, Instant::from_millis(millis));
    }
}

fn check<D: Device>(dictionary: impl Fn() -> D, bytes: Vec<u8>) {
    let mut node: Stored<D> = boot(dictionary(), bytes);
    let before = (node.id(), node.bit_rate(), values(node.objects()));
    assert!((5..=30).contains(&node.objects().read(Settings::LIMITED).unwrap()));
    node.save(0x1000..=0xFFFF).unwrap();
    let mut node: Stored<D> = boot(dictionary(), node.into_parts().1.into_inner());
    assert_eq!((node.id(), node.bit_rate(), values(node.objects())), before);
    exercise(&mut node);
    assert_eq!(node.objects().read(Settings::UNSAVED), Ok(7));
}

// The first byte says for each bank whether it is repaired, and the rest is split between them.
fuzz_target!(|input: &[u8]| {
    let Some((&choices, rest)) = input[..input.len().min(LONGEST_INPUT)].split_first() else {
        return;
    };
    let (a, b) = rest.split_at(if choices & 4 == 0 {
        rest.len()
    } else {
        rest.len() / 2
    });
    let mut bytes: Vec<u8> = Vec::new();
    for (bank, content) in [a, b].into_iter().enumerate() {
        bytes.extend(if choices >> bank & 1 != 0 {
            repair(content)
        } else {
            content.to_vec()
        });
        bytes.resize((bank + 1) * BANK, 0xFF);
    }
    if choices & 8 == 0 {
        check(Settings::default, bytes);
    } else {
        check(|| RuntimeDictionary::copy_of(&Settings::default()), bytes);
    }
});
