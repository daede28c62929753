//! A write is stored whole and within its limits, or changes nothing; and the run-time dictionary
//! answers as the derived one does.

#![no_main]

use arbitrary::Arbitrary;
use canopen_od::{
    Dictionary, Entry, I40, ObjectDictionary, RuntimeDictionary, Scalar, UnicodeString, Virtual,
};
use canopen_proto::{NodeId, sdo::AbortCode, time::TimeOfDay, value::DataType};

#[derive(Debug, Clone, PartialEq, ObjectDictionary)]
struct Plain {
    #[od(index = 0x2000, access = "rw", default = 21, range = 5..=30)]
    setpoint: u8,
    #[od(index = 0x2001, access = "rw", range = -1000..=1000)]
    trims: [I40; 3],
    #[od(index = 0x2002, sub = 1, access = "rw", range = -1.0..=1.0)]
    gain: f32,
    #[od(index = 0x2002, sub = 9, access = "wo")]
    enabled: bool,
    #[od(index = 0x2003, access = "rw", default = node_id + 0x180)]
    cob_id: u32,
    #[od(index = 0x2004, access = "rw")]
    alarm: TimeOfDay,
    #[od(index = 0x2005, access = "rw", default = "Ω")]
    symbol: UnicodeString<6>,
}

#[derive(Debug, Clone, Copy, PartialEq, Scalar)]
#[repr(i8)]
enum Mode {
    Reverse = -1,
    Idle,
    Forward = 3,
}

#[derive(Debug, Clone, PartialEq, ObjectDictionary)]
struct Device {
    #[od(flatten, offset = 0x800)]
    plain: Plain,
    #[od(index = 0x2000, access = "rw", default = Mode::Idle, vet = Self::warm)]
    mode: Mode,
    #[od(index = 0x3000, access = "rw", mirror = (0x2800, 0))]
    setpoint: Virtual<u16>,
}

impl Device {
    fn warm(&self, _: Mode) -> Result<(), AbortCode> {
        (self.plain.setpoint > 10)
            .then_some(())
            .ok_or(AbortCode::INVALID_VALUE)
    }
}

#[derive(Debug, Arbitrary)]
enum Action<'a> {
    Set(u64),
    SetSmall(u8),
    SetBytes(&'a [u8]),
    Reset(u8),
}

/// Returns the answer, having checked that an accepted value reads back.
fn apply(
    dictionary: &mut impl Dictionary,
    entry: Entry,
    action: &Action<'_>,
) -> Result<(), AbortCode> {
    match *action {
        Action::SetSmall(raw) => return apply(dictionary, entry, &Action::Set(raw.into())),
        Action::Set(raw) => {
            // A time's reserved bits mean nothing, and need not read back.
            let raw: u64 = if entry.data_type() == DataType::TimeOfDay {
                raw & !0xF000_0000
            } else {
                raw
            };
            dictionary.set(entry, raw)?;
            assert_eq!(dictionary.get(entry), Ok(raw));
        }
        Action::SetBytes(bytes) => {
            dictionary.set_bytes(entry, bytes)?;
            assert_eq!(dictionary.get_bytes(entry), Ok(bytes));
        }
        Action::Reset(node) => dictionary.reset(entry, NodeId::new(node)),
    }
    Ok(())
}

libfuzzer_sys::fuzz_target!(|steps: Vec<(u8, Action<'_>)>| {
    let (mut device, mut plain) = (Device::default(), Plain::default());
    let mut copy = RuntimeDictionary::copy_of(&plain);
    for (pick, action) in &steps {
        let pick = |entries: &[Entry]| entries[usize::from(*pick) % entries.len()];
        let (before, entry): (Device, Entry) = (device.clone(), pick(device.entries()));
        if apply(&mut device, entry, action).is_err() {
            assert_eq!(device, before);
        }
        assert!((5..=30).contains(&device.plain.setpoint) && device.plain.gain.abs() <= 1.0);
        assert!(
            device
                .plain
                .trims
                .iter()
                .all(|trim| trim.get().abs() <= 1000)
        );

        // Only the derived string has a small capacity, and only a run-time constant takes a value.
        let entry: Entry = pick(plain.entries());
        if entry.access().is_writable()
            && !matches!(action, Action::SetBytes(bytes) if bytes.len() > 6)
        {
            assert_eq!(
                apply(&mut plain, entry, action).is_ok(),
                apply(&mut copy, entry, action).is_ok()
            );
            assert_eq!(plain.get(entry), copy.get(entry));
            assert_eq!(plain.get_bytes(entry), copy.get_bytes(entry));
        }
    }
});
