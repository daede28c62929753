//! A run-time copy of a derived dictionary makes the same node.

use core::time::Duration;

use canopen_od::{Dictionary, RuntimeDictionary, StaticDictionary};
use canopen_proto::emcy::ErrorCode;
use canopen_stack::device::{Device, Node, storage::RamStorage};
use proptest::{prelude::*, sample::select, test_runner::RngSeed};

use crate::{
    bench::{Bench, NODE, addressed, boot},
    events::accepted,
    rig::Rig,
    standard::Minimal,
};

fn copy<D: Device + Default>() -> RuntimeDictionary {
    RuntimeDictionary::copy_of(&D::default())
}

#[test]
fn a_minimal_dictionary_has_the_same_services() {
    let (mut derived, mut copied) = (
        boot::<Minimal>(),
        Bench::boot(Node::new(NODE, copy::<Minimal>())),
    );
    let frames = "080# 100#000000000000 705#R 000#0105";
    derived.expect(frames, "");
    copied.expect(frames, "");
    assert_eq!(derived.events(), copied.events());
    assert_eq!(accepted(&derived.node), accepted(&copied.node));
    let code = ErrorCode::from_raw(0x1000);
    assert_eq!(
        derived.node.raise_error(code),
        copied.node.raise_error(code)
    );
}

#[test]
fn a_copy_has_the_same_table() {
    assert_eq!(
        format!("{:?}", copy::<Rig>().entries()),
        format!("{:?}", Rig::ENTRIES)
    );
}

/// An upload or a download with a value that some object accepts. Streams are not copied.
fn request() -> impl Strategy<Value = String> {
    let entries: Vec<_> = (Rig::ENTRIES.iter().copied())
        .filter(|entry| entry.address().index() != 0x2012 && (entry.address().sub() < 7))
        .collect();
    let values = vec![
        0,
        1,
        2,
        5,
        30,
        252,
        253,
        255,
        5000,
        0x185,
        0x6C0,
        0x8000_0185,
        0x8000_0205,
        0x4000_0080,
        0x0009_0005,
        0x2000_0008,
        0x2004_0104,
        0x2001_0010,
        0x6576_6173,
        0x6461_6F6C,
    ];
    (
        select(entries),
        select(values),
        select(vec![0x22, 0x22, 0x22, 0x2B, 0x40]),
    )
        .prop_map(|(entry, value, command)| {
            addressed(
                0x605,
                command,
                entry.address().index(),
                entry.address().sub(),
                value,
            )
        })
}

fn step() -> impl Strategy<Value = String> {
    let others = "000#0105 000#0105 000#8005 000#8105 000#8205 080# 080#01 205#FE01 205# 185#R 705#R 709#05 \
                  605#2300180185010000 605#6000000000000000 605#7000000000000000 605#2310100173617665";
    prop_oneof![3 => request(), 2 => select(others.split_whitespace().map(String::from).collect::<Vec<_>>())]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48,
        rng_seed: RngSeed::Fixed(301),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn both_answer_any_exchange_alike(steps in prop::collection::vec((step(), 0..4000u64), 200)) {
        let storage = || RamStorage::new(vec![0xFF; 8192]);
        let mut derived = Bench::boot(Node::with_storage(NODE, Rig::default(), storage()));
        let mut copied = Bench::boot(Node::with_storage(NODE, copy::<Rig>(), storage()));
        for (frame, micros) in steps {
            derived.now += Duration::from_micros(micros);
            copied.now = derived.now;
            derived.feed(&frame);
            copied.feed(&frame);
            prop_assert_eq!(derived.drain(), copied.drain(), "{}", frame);
            prop_assert_eq!(derived.events(), copied.events());
            prop_assert_eq!(derived.node.deadline(), copied.node.deadline());
        }
        prop_assert_eq!(derived.node.into_parts().1.into_inner(), copied.node.into_parts().1.into_inner());
    }
}
