//! What PDOs carry, and the checks on a mapping.

use canopen_od::{ObjectDictionary, OctetString};
use canopen_proto::{
    lss::Identity,
    pdo::{Mapping, PdoNumber},
};
use canopen_stack::{
    device::{Adjustment, Communication, Device, Event, Pdo},
    memory, standard_objects,
};

use crate::{
    bench::{Bench, boot},
    rig::Rig,
};

/// RPDO 1 and TPDO 2 have this mapping, and the TPDO answers each SYNC.
fn echoing(entries: &[u32]) -> Bench<Rig> {
    let mut bus = boot::<Rig>();
    bus.pdo(0x1400, 255, entries);
    bus.pdo(0x1801, 1, entries);
    bus.expect("000#0105", "");
    bus
}

#[test]
fn fields_are_packed_from_the_lowest_bit_and_signs_are_extended() {
    let mut bus = echoing(&[0x2000_0004, 0x2004_0108, 0x2004_0204]);
    bus.expect("205#E3FF 080#", "285#E3FF");
    assert_eq!(
        (bus.node.objects().byte, bus.node.objects().signed),
        (3, [-2, -1])
    );
    bus.expect("205#FF77 080#", "285#FF77");
    assert_eq!(
        (bus.node.objects().byte, bus.node.objects().signed),
        (15, [127, 7])
    );

    let mut bus = echoing(&[0x2005_000C]);
    bus.expect("205#00F8 080#", "285#0008");
    assert_eq!(bus.node.objects().position, -2048);
    bus.expect("205#00F0 080#", "285#0000");
    assert_eq!(bus.node.objects().position, 0);
}

#[test]
fn single_bits() {
    let mut bus = echoing(&[
        0x2006_0101,
        0x2006_0201,
        0x0001_0001,
        0x2006_0301,
        0x2000_0008,
    ]);
    bus.expect("205#5DFA 080#", "285#590A");
    assert_eq!(
        (bus.node.objects().flags, bus.node.objects().byte),
        ([true, false, true], 0xA5)
    );
    bus.expect("205#5D", "085#1082110000000000");
}

#[test]
fn sixty_four_bits_in_one_entry_or_in_sixty_four() {
    let mut bus = echoing(&[0x2003_0040]);
    bus.expect("205#0102030405060788 080#", "285#0102030405060788");
    assert_eq!(bus.node.objects().wide, 0x8807_0605_0403_0201);
    bus.node.objects_mut().flags = [true, false, false];
    bus.pdo(0x1801, 1, &[0x2006_0201, 0x2006_0101].repeat(32));
    bus.expect("080#", "285#AAAAAAAAAAAAAAAA");
}

#[test]
fn a_real_travels_bit_for_bit() {
    let mut bus = echoing(&[0x2000_0008, 0x2007_0020]);
    bus.expect("205#010000AC41 080#", "285#010000AC41");
    assert_eq!(bus.node.objects().real, 21.5);
}

#[test]
fn indices_1_to_7_are_gaps() {
    let mut bus = echoing(&[0x0005_0008, 0x6040_0010]);
    bus.expect("205#AA0F00 080#", "285#000F00");
    assert_eq!(bus.node.objects().control, 0x000F);
    let mut bus = echoing(&[0x0002_0008, 0x0003_0010, 0x2000_0008, 0x0007_0020]);
    bus.expect("205#AAAAAA07AAAAAAAA 080#", "285#0000000700000000");
}

#[test]
fn an_empty_entry_is_skipped_and_an_empty_mapping_is_silent() {
    echoing(&[0, 0x2000_0008]).expect("205#07 080#", "285#07");
    let mut bus = echoing(&[]);
    bus.events();
    bus.expect("205#0700 080# 285#R", "");
    assert!(matches!(bus.events()[..], [Event::Sync(_)]));
}

#[test]
fn bits_that_are_not_mapped_cause_no_event() {
    let mut bus = boot::<Rig>();
    bus.pdo(0x1800, 255, &[0x200A_0004]);
    bus.expect("000#0105", "185#00");
    bus.node.objects_mut().input = 0xFFF0;
    bus.sends("");
}

#[test]
fn the_steps_of_a_remapping_must_come_in_order() {
    let mut bus = boot::<Rig>();
    bus.refuses(0x1600, 0, 0u8, 0x0601_0000);
    bus.refuses(0x1600, 1, 0x2000_0008u32, 0x0601_0000);
    bus.expect("605#2300140105020080", "585#6000140100000000");
    bus.refuses(0x1600, 1, 0x2000_0008u32, 0x0601_0000);
    bus.expect("605#2F00160000000000", "585#6000160000000000");
    bus.expect("605#2300160108000020", "585#6000160100000000");
    bus.expect("605#2F00160001000000", "585#6000160000000000");
    bus.expect("605#2300140105020000", "585#6000140100000000");
    bus.expect("000#0105 205#07", "");
    assert_eq!((bus.node.objects().byte, bus.node.objects().word), (7, 0));
}

#[test]
fn an_entry_must_name_a_mappable_object_and_a_length_that_it_has() {
    let mut bus = boot::<Rig>();
    bus.map(0x1400, &[]);
    bus.map(0x1800, &[]);
    for index in [0x1600, 0x1A00] {
        for (entry, code) in [
            (0x3000_0008u32, 0x0602_0000),
            (0x2000_0108, 0x0602_0000),
            (0x0100_0020, 0x0602_0000),
            (0x200B_0008, 0x0604_0041),
            (0x1017_0010, 0x0604_0041),
            (0x2010_0008, 0x0604_0041),
            (0x2000_0009, 0x0604_0041),
            (0x2000_0000, 0x0604_0041),
            (0x2003_0041, 0x0604_0041),
            (0x2007_0010, 0x0604_0041),
            (0x0007_0041, 0x0604_0041),
        ] {
            bus.refuses(index, 1, entry, code);
        }
    }
    bus.refuses(0x1600, 1, 0x200A_0010u32, 0x0604_0041);
    bus.refuses(0x1A00, 1, 0x2009_0008u32, 0x0604_0041);
    bus.set(0x1600, 1, 0x2009_0008u32);
    bus.set(0x1A00, 1, 0x1001_0008u32);
}

#[test]
fn more_than_64_bits_or_more_entries_than_exist_are_refused() {
    for index in [0x1400, 0x1800] {
        let mut bus = boot::<Rig>();
        bus.map(index, &[0x2003_0040]);
        bus.set(index + 0x200, 0, 0u8);
        bus.set(index + 0x200, 2, 0x2006_0101u32);
        bus.refuses(index + 0x200, 0, 2u8, 0x0604_0042);
        bus.map(index, &[0x2000_0008; 8]);
        bus.map(index, &[0x2006_0101; 8]);
        bus.refuses(index + 0x200, 0, 9u8, 0x0604_0042);
        bus.refuses(index + 0x200, 0, 255u8, 0x0604_0042);
    }
}

standard_objects! {
    struct Narrow = Communication::new(0, Identity::new(1, 2, 3, 4))
        .rpdos(&[Pdo::new(&[Mapping::from_raw(0x2001_0018)])])
        .tpdos(&[
            Pdo::new(&[Sparse::VALUE.mapping()]).constant_cob_id(),
            Pdo::new(&[Mapping::from_raw(0x2001_0018)]).disabled(),
            Pdo::new(&[Mapping::from_raw(0x3000_0008)]).disabled(),
        ])
        .adjust(&[Adjustment::entry(0x1A01, 0).access(canopen_od::Access::ReadOnly)]);
}

/// Has TPDOs 22 and 512 and RPDO 512, written by hand, beside ready-made ones that are narrowed.
#[derive(ObjectDictionary)]
struct Sparse {
    #[od(flatten)]
    standard: Narrow,
    #[od(index = 0x15FF, sub = 1, access = "rw", default = 0x333)]
    last_rpdo: u32,
    #[od(index = 0x15FF, sub = 3, access = "rw")]
    last_rpdo_inhibit_time: u16,
    #[od(index = 0x17FF, access = "ro", default = 0x2000_0008)]
    last_rpdo_mapping: [u32; 1],
    #[od(index = 0x1815, sub = 1, access = "rw", default = 0x8000_0186)]
    tpdo_22: u32,
    #[od(index = 0x19FF, sub = 1, access = "rw", default = 0x8000_0444)]
    last_tpdo: u32,
    #[od(index = 0x1A15, access = "ro", default = 0x2000_0008)]
    tpdo_22_mapping: [u32; 1],
    #[od(index = 0x1BFF, access = "ro", default = 0x2000_0004)]
    last_tpdo_mapping: [u32; 1],
    #[od(index = 0x2000, access = "rw", pdo, default = 0x21)]
    value: u8,
    #[od(index = 0x2001, access = "rw", default = b"AB")]
    octets: OctetString<4>,
}

impl Device for Sparse {
    type Memory = memory!(Sparse);
}

#[test]
fn pdo_numbers_may_have_gaps() {
    let mut bus = boot::<Sparse>();
    bus.enable(0x1815);
    bus.enable(0x19FF);
    bus.expect("000#0105", "185#21 186#21 444#01");
    bus.node.trigger_tpdo(PdoNumber::of::<22>()).unwrap();
    bus.sends("186#21");
    bus.events();
    bus.expect("333#32", "185#32 186#32 444#02");
    assert_eq!(bus.events(), [Event::RpdoReceived(PdoNumber::of::<512>())]);
    bus.refuses(0x19FF, 1, 0x445u32, 0x0609_0030);
    bus.refuses(0x15FF, 1, 0x334u32, 0x0609_0030);
}

#[test]
fn a_step_that_the_dictionary_does_not_allow_is_not_required() {
    let mut bus = boot::<Sparse>();
    bus.set(0x1A00, 0, 0u8);
    bus.set(0x1A00, 2, 0x2000_0008u32);
    bus.set(0x1A00, 0, 2u8);
    bus.set(0x1A01, 1, 0x2000_0004u32);
    bus.enable(0x1801);
    bus.expect("000#0105", "185#2121 285#01");
}

#[test]
fn a_pdo_is_not_enabled_over_a_broken_mapping() {
    let mut bus = boot::<Sparse>();
    bus.refuses(0x1802, 1, 0x385u32, 0x0602_0000);
    bus.set(0x1802, 1, 0x8000_0386u32);
}

#[test]
fn a_string_travels_as_its_leading_bytes() {
    let mut bus = boot::<Sparse>();
    bus.enable(0x1801);
    bus.expect("000#0105", "185#21 285#414200");
    bus.expect("205#010203FF", "285#010203");
    assert_eq!(bus.node.objects().octets.as_bytes(), [1, 2, 3]);
}

#[test]
fn a_string_written_by_sdo_counts_as_a_change() {
    let mut bus = boot::<Sparse>();
    bus.enable(0x1801);
    bus.expect("000#0105", "185#21 285#414200");
    bus.expect("605#2701200043444500", "285#434445 585#6001200000000000");
}

#[test]
fn an_enabled_rpdo_does_not_lock_the_inhibit_time_that_it_ignores() {
    let mut bus = boot::<Sparse>();
    bus.set(0x15FF, 3, 1000u16);
    bus.expect("000#0105", "185#21");
    bus.expect("333#01", "185#01");
    bus.expect("333#02", "185#02");
}
