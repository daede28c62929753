//! Saving and restoring through 1010h and 1011h, also across versions of a firmware.

use canopen_od::{ObjectDictionary, VisibleString};
use canopen_proto::{NodeId, sdo::AbortCode};
use canopen_stack::{
    device::{
        Device, Node, Options,
        storage::{RamStorage, Storage, StorageError},
    },
    memory,
};

use crate::{
    bench::{Bench, NODE, boot},
    rig::{Rig, Standard, variant},
};

pub type Ram = RamStorage<Vec<u8>>;

pub const SAVE: u32 = 0x6576_6173;
const LOAD: u32 = 0x6461_6F6C;

fn blank() -> Ram {
    RamStorage::new(vec![0xFF; 8192])
}

pub fn with_storage<D: Device + Default>() -> Bench<D, Ram> {
    Bench::boot(Node::with_storage(NODE, D::default(), blank()))
}

/// Boots the firmware `New` on the storage that `bus` leaves.
pub fn power_cycle<New: Device + Default, S: Storage>(bus: Bench<impl Device, S>) -> Bench<New, S> {
    Bench::boot(Node::with_storage(
        NODE,
        New::default(),
        bus.node.into_parts().1,
    ))
}

/// Sets an object of the communication, the manufacturer's and the profile's range.
fn set_all(bus: &mut Bench<impl Device, Ram>, value: u16) {
    for index in [0x100C, 0x2001, 0x6040] {
        bus.set(index, 0, value);
    }
}

fn get_all(bus: &mut Bench<impl Device, Ram>) -> [u32; 3] {
    [0x100C, 0x2001, 0x6040].map(|index| bus.get(index, 0))
}

#[test]
fn a_save_covers_its_range_and_keeps_what_was_saved_of_the_others() {
    for (sub, expected) in [
        (1, [2, 2, 2]),
        (2, [2, 1, 1]),
        (3, [1, 1, 2]),
        (4, [1, 2, 1]),
    ] {
        let mut bus = with_storage::<Rig>();
        set_all(&mut bus, 1);
        bus.expect("605#2310100173617665", "585#6010100100000000");
        set_all(&mut bus, 2);
        bus.set(0x1010, sub, SAVE);
        assert_eq!(bus.get(0x1010, sub), 1);
        set_all(&mut bus, 3);
        assert_eq!(get_all(&mut power_cycle::<Rig, _>(bus)), expected);
    }
}

#[test]
fn a_restore_covers_its_range_and_shows_at_the_next_reset() {
    for (sub, expected) in [
        (1, [0, 0, 0]),
        (2, [0, 1, 1]),
        (3, [1, 1, 0]),
        (4, [1, 0, 1]),
    ] {
        let mut bus = with_storage::<Rig>();
        set_all(&mut bus, 1);
        bus.set(0x1010, 1, SAVE);
        bus.set(0x1011, sub, LOAD);
        assert_eq!((get_all(&mut bus), bus.get(0x1011, sub)), ([1; 3], 1));
        bus.expect("000#8105", "705#00");
        assert_eq!(get_all(&mut bus), expected);
    }
}

#[test]
fn each_reset_loads_its_range() {
    for (reset, expected) in [("000#8205", [1, 2, 2]), ("000#8105", [1, 1, 1])] {
        let mut bus = with_storage::<Rig>();
        set_all(&mut bus, 1);
        bus.set(0x1010, 1, SAVE);
        set_all(&mut bus, 2);
        bus.expect(reset, "705#00");
        assert_eq!(get_all(&mut bus), expected);
    }
}

#[test]
fn only_stored_objects_come_back_and_the_services_follow_them() {
    let mut bus = with_storage::<Rig>();
    bus.set_causing(0x1017, 0, 100u16, "705#7F");
    bus.pdo(0x1801, 255, &[0x2003_0040]);
    let rig = bus.node.objects_mut();
    (rig.wide, rig.long, rig.text) = (
        0x8807_0605_0403_0201,
        7,
        VisibleString::new("Twenty letters long.").unwrap(),
    );
    bus.set(0x1010, 1, SAVE);
    let mut bus: Bench<Rig, _> = power_cycle(bus);
    assert_eq!(
        (bus.node.objects().long, bus.node.objects().text.as_bytes()),
        (0, &b"Twenty letters long."[..])
    );
    bus.feed("000#0105");
    bus.until(100, "0:285#0102030405060788 100:705#05");
    bus.node.objects_mut().text = VisibleString::default();
    bus.node.save(0x2010..=0x2010).unwrap();
    assert_eq!(
        power_cycle::<Rig, _>(bus).node.objects().text.as_bytes(),
        b""
    );
}

#[test]
fn the_application_saves_and_restores_any_range() {
    variant!(Narrow, Options::new().with_all_parameters(0x1000..=0x2000));
    let mut bus = with_storage::<Narrow>();
    set_all(&mut bus, 1);
    bus.node.save(0x2001..=0x6040).unwrap();
    set_all(&mut bus, 2);
    bus.set(0x1010, 1, SAVE);
    bus.expect("000#8105", "705#00");
    assert_eq!(get_all(&mut bus), [2, 1, 1]);
    bus.node.restore_defaults(0x100D..=0x603F).unwrap();
    assert_eq!(get_all(&mut power_cycle::<Narrow, _>(bus)), [2, 0, 1]);
}

#[test]
fn a_wrong_signature_is_refused() {
    let mut bus = with_storage::<Rig>();
    for (index, signature) in [
        (0x1010, LOAD),
        (0x1010, 1),
        (0x1010, SAVE.swap_bytes()),
        (0x1011, SAVE),
    ] {
        bus.refuses(index, 1, signature, 0x0800_0020);
    }
    assert_eq!(bus.node.into_parts().1.into_inner(), blank().into_inner());
}

#[test]
fn a_failed_save_aborts_with_a_hardware_error() {
    let mut bus = Bench::boot(Node::with_storage(
        NODE,
        Rig::default(),
        RamStorage::new(vec![0xFF; 256]),
    ));
    set_all(&mut bus, 1);
    bus.set(0x1010, 3, SAVE);
    bus.expect("605#2310100173617665", "585#8010100100000606");
    assert_eq!(bus.node.save(0..=0xFFFF), Err(StorageError::Full));
    assert_eq!(get_all(&mut power_cycle::<Rig, _>(bus)), [0, 0, 1]);

    let mut bus = boot::<Rig>();
    bus.refuses(0x1010, 1, SAVE, 0x0606_0000);
    bus.set(0x1011, 1, LOAD);
    assert_eq!(bus.node.save(0..=0xFFFF), Err(StorageError::Absent));
}

#[test]
fn saved_cob_ids_follow_the_node_id_unless_they_were_chosen_freely() {
    let mut bus = with_storage::<Rig>();
    bus.set(0x1800, 1, 0x4000_0185u32);
    bus.set(0x1801, 1, 0x8000_02C5u32);
    bus.set(0x1201, 1, 0x685u32);
    bus.set(0x2000, 0, 5u8);
    bus.set(0x1010, 1, SAVE);
    let mut bus = Bench::boot(Node::with_storage(
        NodeId::of::<0x7A>(),
        Rig::default(),
        bus.node.into_parts().1,
    ));
    let values = [
        (0x1014, 0),
        (0x1800, 1),
        (0x1401, 1),
        (0x1801, 1),
        (0x1201, 1),
        (0x2000, 0),
    ]
    .map(|(index, sub)| bus.get(index, sub));
    assert_eq!(
        values,
        [0xFA, 0x4000_01FA, 0x8000_037A, 0x8000_02C5, 0x685, 5]
    );
}

#[test]
fn a_save_without_a_node_id_keeps_cob_ids_relative() {
    let mut node = Node::with_storage(None, Rig::default(), blank());
    node.save(0x1000..=0xFFFF).unwrap();
    let mut bus: Bench<Rig, _> = power_cycle(Bench::new(node));
    assert_eq!([bus.get(0x1014, 0), bus.get(0x1400, 1)], [0x85, 0x205]);
}

#[derive(ObjectDictionary)]
struct Older {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "rw", store, default = 200)]
    numbers: [u8; 8],
    #[od(index = 0x2001, access = "rw", store, pdo)]
    output: u16,
    #[od(index = 0x2002, access = "rw", store, default = 255)]
    small: u32,
    #[od(index = 0x2003, access = "rw", store, default = 256)]
    large: u32,
    #[od(index = 0x2004, access = "rw", store, default = "long text")]
    text: VisibleString<9>,
}

#[derive(ObjectDictionary)]
struct Newer {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, sub = 2, access = "rw", store, default = 1)]
    kept: u8,
    #[od(index = 0x2000, sub = 3, access = "rw", store, default = 1)]
    widened: u32,
    #[od(index = 0x2000, sub = 4, access = "rw", store, default = 1)]
    signed: i8,
    #[od(index = 0x2000, sub = 5, access = "rw", store, default = 1, range = 0..=199)]
    limited: u8,
    #[od(index = 0x2000, sub = 6, access = "rw", default = 1)]
    unsaved: u8,
    #[od(index = 0x2000, sub = 7, access = "rw", store, default = "a")]
    string: VisibleString<4>,
    #[od(index = 0x2000, sub = 9, access = "rw", store, default = 1)]
    added: u8,
    #[od(index = 0x2001, access = "ro", pdo)]
    input: u16,
    #[od(index = 0x2002, access = "rw", store, default = 1)]
    small: u8,
    #[od(index = 0x2003, access = "rw", store, default = 1)]
    large: u8,
    #[od(index = 0x2004, access = "rw", store, default = "new")]
    text: VisibleString<8>,
    #[od(index = 0x6000, access = "rw", store, get = Self::broken)]
    unreadable: u8,
}

impl Newer {
    fn broken(&self) -> Result<u8, AbortCode> {
        Err(AbortCode::HARDWARE)
    }
}

impl Device for Older {
    type Memory = memory!(Older);
}

impl Device for Newer {
    type Memory = memory!(Newer);
}

fn updated() -> Bench<Newer, Ram> {
    let mut bus = with_storage::<Older>();
    bus.pdo(0x1401, 255, &[0x2001_0010]);
    bus.set(0x1010, 1, SAVE);
    power_cycle(bus)
}

#[test]
fn settings_survive_a_firmware_that_adds_drops_and_retypes_objects() {
    let bus = updated();
    let new = bus.node.objects();
    assert_eq!((new.kept, new.widened, new.small), (200, 200, 255));
    assert_eq!(
        (new.signed, new.limited, new.unsaved, new.added, new.large),
        (1, 1, 1, 1, 1)
    );
    assert_eq!(
        (new.string.as_bytes(), new.text.as_bytes()),
        (&b"a"[..], &b"new"[..])
    );
}

#[test]
fn a_saved_mapping_cannot_write_what_became_read_only() {
    let mut bus = updated();
    bus.expect("000#0105 305#3412", "");
    assert_eq!(bus.node.objects().input, 0);
}

#[test]
fn a_value_that_cannot_be_read_fails_the_whole_save() {
    let mut bus = updated();
    bus.node.objects_mut().kept = 7;
    assert_eq!(bus.node.save(0x2000..=0x6000), Err(StorageError::Value));
    assert_eq!(power_cycle::<Newer, _>(bus).node.objects().kept, 200);
}

#[test]
fn only_a_node_with_a_storage_says_that_it_saves() {
    let (mut with, mut without) = (with_storage::<Rig>(), boot::<Rig>());
    for _ in 0..2 {
        assert_eq!([1, 2, 3, 4].map(|sub| with.get(0x1010, sub)), [1; 4]);
        assert_eq!(
            [0, 1, 2, 3, 4].map(|sub| without.get(0x1010, sub)),
            [4, 0, 0, 0, 0]
        );
        with.expect("000#8205", "705#00");
        without.expect("000#8205", "705#00");
    }
}

#[derive(ObjectDictionary)]
struct Relative {
    #[od(index = 0x2000, access = "rw", default = node_id + 0x180)]
    untouched: u32,
    #[od(index = 0x2001, access = "ro", default = node_id + 100)]
    unaligned: u32,
    #[od(index = 0x2002, access = "rw", default = node_id + 0x180)]
    derived: u32,
    #[od(index = 0x2003, access = "rw", default = node_id + 0x180)]
    chosen: u32,
    #[od(index = 0x2004, access = "rw")]
    plain: u32,
}

impl Device for Relative {
    type Memory = memory!(Relative);
}

#[test]
fn the_applications_relative_values_follow_a_node_id_from_lss() {
    let configure = "7E5#0401000000000000 7E5#1109000000000000 7E5#0400000000000000";
    let values = |bus: &mut Bench<Relative>| [0, 1, 2, 3, 4].map(|low| bus.get(0x2000 + low, 0));
    let mut bus = boot::<Relative>();
    for (index, value) in [(0x2002, 0x285u32), (0x2003, 0x222), (0x2004, 0x185)] {
        bus.set(index, 0, value);
    }
    bus.expect(
        &format!("{configure} 000#8205"),
        "7E4#1100000000000000 709#00",
    );
    assert_eq!(values(&mut bus), [0x189, 109, 0x289, 0x222, 0x185]);

    let mut bus = Bench::new(Node::new(None, Relative::default()));
    bus.expect(configure, "7E4#1100000000000000 709#00");
    assert_eq!(values(&mut bus), [0x189, 109, 0x189, 0x189, 0]);
}
