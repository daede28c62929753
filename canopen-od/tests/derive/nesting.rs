use canopen_od::{
    Access, Dictionary, Entry, ObjectDictionary, StaticDictionary, Virtual, VisibleString,
};
use canopen_proto::{Address, sdo::AbortCode, value::DataType};

use crate::ByAddress;

#[derive(ObjectDictionary)]
#[od(record)]
struct Window {
    /// Low
    #[od(sub = 1, access = "rw", default = -10)]
    low: i16,
    #[od(sub = 3, access = "rw", default = 10)]
    high: i16,
}

#[derive(ObjectDictionary)]
#[od(on_write = Self::written)]
struct Axis {
    #[od(index = 0x6040, access = "rw", default = node_id + 0x100)]
    control: u16,
    #[od(index = 0x6041, access = "ro", mirror = (0x6040, 0))]
    status: Virtual<u16>,
    /// Position window
    #[od(index = 0x607D, record)]
    window: Window,
    #[od(index = 0x6099, access = "rw")]
    speeds: [u32; 2],
    #[od(index = 0x6403, access = "rw")]
    motor: VisibleString<20>,
    #[od(skip)]
    last: Option<Address>,
}

impl Axis {
    fn written(&mut self, address: Address) {
        self.last = Some(address);
    }
}

#[derive(Default)]
struct Lamp(u8);

impl StaticDictionary for Lamp {
    const ENTRIES: &'static [Entry] = &[Entry::new(
        Address::new(0x2000, 0),
        DataType::Unsigned8,
        Access::ReadWrite,
    )];
}

impl Dictionary for Lamp {
    fn entries(&self) -> &[Entry] {
        Self::ENTRIES
    }

    fn get(&self, _: Entry) -> Result<u64, AbortCode> {
        Ok(self.0.into())
    }

    fn set(&mut self, entry: Entry, raw: u64) -> Result<(), AbortCode> {
        assert_eq!([entry], Self::ENTRIES);
        self.0 = raw as u8;
        Ok(())
    }
}

#[derive(ObjectDictionary)]
#[od(on_write = Self::written)]
struct Drive {
    #[od(flatten, offset = 0x800)]
    second: Axis,
    #[od(flatten)]
    first: Axis,
    #[od(flatten, offset = 0x10)]
    lamp: Lamp,
    #[od(index = 0x2001, access = "rw", mirror = (0x687D, 3))]
    shortcut: Virtual<i16>,
    #[od(skip)]
    last: Option<Address>,
}

impl Drive {
    fn written(&mut self, address: Address) {
        self.last = Some(address);
    }
}

#[test]
fn parts_lie_at_their_offsets_and_keep_their_own_values() {
    let mut drive = Drive::default();
    assert_eq!(drive.entries().len(), 2 * Axis::ENTRIES.len() + 2);
    assert!(drive.entries().is_sorted_by_key(|entry| entry.address()));
    drive.download("687D:01", 0xFFFF).unwrap();
    drive.download("6099:02", 7).unwrap();
    drive.download("2010", 4).unwrap();
    drive.set_bytes(drive.at("6C03"), b"M2").unwrap();
    assert_eq!((drive.first.window.low, drive.second.window.low), (-10, -1));
    assert_eq!(
        (drive.first.speeds, drive.second.speeds, drive.lamp.0),
        ([0, 7], [0, 0], 4)
    );
    assert_eq!(
        (drive.first.motor.as_bytes(), drive.second.motor.as_bytes()),
        (&b""[..], &b"M2"[..])
    );
    assert_eq!((drive.upload("687D:00"), Drive::LONGEST_VALUE), (Ok(3), 20));
}

#[test]
fn keys_and_names_reach_through_every_level() {
    let drive = Drive::default();
    let low = Drive::SECOND.part(Axis::WINDOW).key(Window::LOW);
    assert_eq!(
        (low.address(), drive.read(low)),
        (Address::new(0x687D, 1), Ok(-10))
    );
    assert_eq!(Drive::SECOND.array(Axis::SPEEDS).index(), 0x6899);
    let description = drive.describe(drive.at("687D:01"));
    assert_eq!(
        (description.object_name, description.name),
        ("Position window", "Low")
    );
}

#[test]
fn each_level_sees_a_write_at_its_own_address() {
    let mut drive = Drive::default();
    drive.download("6840", 6).unwrap();
    assert_eq!(
        (drive.last, drive.second.last),
        (Some((0x6840, 0).into()), Some((0x6040, 0).into()))
    );
    assert_eq!(drive.first.last, None);
}

#[test]
fn mirrors_and_resets_work_across_parts() {
    let mut drive = Drive::default();
    drive.write(Drive::SHORTCUT, 99).unwrap();
    assert_eq!(drive.second.window.high, 99);
    assert_eq!(
        drive.mirrored(drive.at("6841")),
        Some(Address::new(0x6840, 0))
    );
    drive.reset_all(3);
    assert_eq!(
        (drive.second.window.high, drive.upload("6841")),
        (10, Ok(0x103))
    );
}
