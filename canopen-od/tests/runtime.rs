//! The run-time dictionary, against a derived one and a linear search.

use canopen_od::{
    Access, Description, Dictionary, Entry, I24, ObjectDictionary, RuntimeDictionary, UnicodeString,
};
use canopen_proto::{Address, NodeId, sdo::AbortCode, time::TimeOfDay, value::DataType};
use proptest::{collection, prelude::*, test_runner::RngSeed};

#[derive(ObjectDictionary)]
struct Sample {
    #[od(index = 0x2000, access = "rw", default = 21, range = 5..=30, store, unit = "°C")]
    setpoint: u8,
    #[od(index = 0x2001, access = "rw", default = [-1, 1], range = -100..=100)]
    trims: [I24; 2],
    #[od(index = 0x2002, sub = 1, access = "rw", range = -1.0..=1.0)]
    gain: f32,
    #[od(index = 0x2002, sub = 4, access = "rw")]
    enabled: bool,
    #[od(index = 0x2003, access = "rw", default = node_id + 0x180)]
    cob_id: u32,
    #[od(index = 0x2004, access = "rw")]
    alarm: TimeOfDay,
    #[od(index = 0x2005, access = "rw", default = "Ω")]
    symbol: UnicodeString<8>,
    #[od(index = 0x2006, access = "ro", pdo)]
    measured: i64,
}

fn raws() -> impl Strategy<Value = u64> {
    let reals = any::<f32>().prop_map(|real| real.to_bits().into());
    prop_oneof![
        0..130u64,
        0xFF_FF00..0x100_0010u64,
        reals,
        any::<u64>(),
        0..1u64 << 48
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(301),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_copy_answers_as_the_derived_dictionary_does(steps in collection::vec((0..11usize, raws(), 0..8u8), 0..40)) {
        let mut derived = Sample::default();
        let mut copy = RuntimeDictionary::copy_of(&derived);
        for (position, raw, action) in steps {
            let entry = derived.entries()[position];
            // A time's reserved bits mean nothing, so either may keep or drop them.
            let raw = if entry.data_type() == DataType::TimeOfDay { raw & !0xF000_0000 } else { raw };
            let bytes = &raw.to_le_bytes()[..usize::from(action)];
            if action == 0 {
                derived.reset(entry, NodeId::new(raw as u8));
                copy.reset(entry, NodeId::new(raw as u8));
            } else if entry.size().is_none() {
                prop_assert_eq!(derived.set_bytes(entry, bytes), copy.set_bytes(entry, bytes));
            } else if entry.access() != Access::Const {
                prop_assert_eq!(derived.set(entry, raw), copy.set(entry, raw));
            }
            for &entry in derived.entries() {
                prop_assert_eq!(derived.get(entry), copy.get(entry));
                prop_assert_eq!(derived.get_bytes(entry), copy.get_bytes(entry));
                prop_assert_eq!(derived.describe(entry), copy.describe(entry));
            }
        }
    }

    #[test]
    fn find_agrees_with_a_linear_search(picks in collection::vec((0..6usize, 0..5usize), 0..25)) {
        const INDICES: [u16; 6] = [0, 1, 0x1000, 0x1001, 0xFFFE, 0xFFFF];
        const SUBS: [u8; 5] = [0, 1, 2, 254, 255];
        let mut dictionary = RuntimeDictionary::new();
        let mut added = Vec::new();
        for (index, sub) in picks {
            let address = Address::new(INDICES[index], SUBS[sub]);
            let data_type = [DataType::Domain, DataType::Unsigned64][sub % 2];
            let outcome = dictionary.insert(Entry::new(address, data_type, Access::ReadWrite), Description::new(""));
            prop_assert_eq!(outcome.is_err(), added.contains(&address));
            added.push(address);
        }
        for address in INDICES.into_iter().flat_map(|index| SUBS.map(|sub| Address::new(index, sub))) {
            let has_index = added.iter().any(|other| other.index() == address.index());
            let missing = if has_index { AbortCode::NO_SUB_INDEX } else { AbortCode::NO_OBJECT };
            let position = dictionary.entries().iter().position(|entry| entry.address() == address);
            prop_assert_eq!(position.is_some(), added.contains(&address));
            prop_assert_eq!(dictionary.position(address), position.ok_or(missing));
            prop_assert_eq!(dictionary.find(address).map(Entry::address), position.map(|_| address).ok_or(missing));
        }
    }
}
