//! Expedited and segmented transfers, timeouts, and several servers.

use core::time::Duration;

use canopen_od::{DomainBuffer, ObjectDictionary, VisibleString};
use canopen_stack::{
    device::{Communication, Device, Options},
    memory, standard_objects,
};

use crate::{
    bench::{Bench, boot},
    rig::{IDENTITY, Rig, variant},
};

variant!(ExpeditedOnly, Options::new().expedited_only());
variant!(
    NoBlock,
    Options::new()
        .without_block_transfer()
        .with_sdo_timeout(Duration::from_micros(2_500_500))
);

/// The rig with its second server on 6C0h and 6C1h.
pub fn two_servers() -> Bench<Rig> {
    let mut bus = boot::<Rig>();
    bus.set(0x1201, 1, 0x6C0u32);
    bus.set(0x1201, 2, 0x6C1u32);
    bus
}

#[test]
fn expedited_transfers_of_each_width() {
    let mut bus = boot::<Rig>();
    for (download, confirmation, upload, value) in [
        (
            "605#2F00200011AAAAAA",
            "585#6000200000000000",
            "605#4000200000000000",
            "585#4F00200011000000",
        ),
        (
            "605#2B0120001122AAAA",
            "585#6001200000000000",
            "605#4001200000000000",
            "585#4B01200011220000",
        ),
        (
            "605#270C2000112233AA",
            "585#600C200000000000",
            "605#400C200000000000",
            "585#470C200011223300",
        ),
        (
            "605#2302200011223344",
            "585#6002200000000000",
            "605#4002200000000000",
            "585#4302200011223344",
        ),
        (
            "605#2F042002FE000000",
            "585#6004200200000000",
            "605#4004200200000000",
            "585#4F042002FE000000",
        ),
        (
            "605#2310200041424344",
            "585#6010200000000000",
            "605#4010200000000000",
            "585#4310200041424344",
        ),
        (
            "605#2F10200041AAAAAA",
            "585#6010200000000000",
            "605#4010200000000000",
            "585#4F10200041000000",
        ),
    ] {
        bus.expect(download, confirmation);
        bus.expect(upload, value);
    }
    let rig = bus.node.objects();
    assert_eq!(
        (rig.byte, rig.word, rig.long, rig.signed),
        (0x11, 0x2211, 0x4433_2211, [0, -2])
    );
    assert_eq!(bus.node.deadline(), None);
}

#[test]
fn a_download_without_a_size_takes_the_width_of_its_object() {
    let mut bus = boot::<Rig>();
    bus.expect("605#22171000E803AAAA", "705#7F 585#6017100000000000");
    bus.expect("605#4017100000000000", "585#4B171000E8030000");
    bus.expect("605#2210200041424344", "585#6010200000000000");
    bus.expect("605#4010200000000000", "585#4310200041424344");
    bus.expect("605#2203200001020304", "585#8003200013000706");
}

#[test]
fn a_short_frame_is_served_only_if_it_holds_what_it_announces() {
    let mut bus = boot::<Rig>();
    bus.expect("605#40002000", "585#4F0020002A000000");
    bus.expect("605#2B0120003412", "585#6001200000000000");
    bus.expect("605#23022000", "585#8002200013000706");
    bus.expect("605#23022000010203", "585#8002200013000706");
    for fragment in [
        "605#",
        "605#40",
        "605#400020",
        "605#2F0020",
        "605#80",
        "605#R8",
    ] {
        bus.expect(fragment, "");
    }
    assert_eq!(
        (bus.node.objects().word, bus.node.objects().long),
        (0x1234, 0)
    );
}

#[test]
fn a_size_or_a_segment_that_is_cut_short_is_refused() {
    let mut bus = boot::<Rig>();
    bus.expect("605#21102000", "585#8010200013000706");
    bus.expect("605#21102000090000", "585#8010200013000706");
    for segment in ["605#00414243", "605#00414243444546"] {
        bus.expect("605#20102000", "585#6010200000000000");
        bus.expect("605#004142", "");
        bus.expect(segment, "585#8010200013000706");
    }
    assert_eq!(bus.node.objects().text.as_bytes(), b"old");
}

#[test]
fn a_write_only_object_takes_a_write() {
    let mut bus = boot::<Rig>();
    bus.expect("605#2F09200007000000", "585#6009200000000000");
    assert_eq!(bus.node.objects().command, 7);
}

#[test]
fn each_refusal_has_its_abort_code_and_changes_nothing() {
    let mut bus = boot::<Rig>();
    for (request, abort) in [
        ("605#E000200000000000", "585#8000200001000405"),
        ("605#6000000000000000", "585#8000000001000405"),
        ("605#0000000000000000", "585#8000000001000405"),
        ("605#4009200000000000", "585#8009200001000106"),
        ("605#2B0A200001000000", "585#800A200002000106"),
        ("605#2108100005000000", "585#8008100002000106"),
        ("605#4000300000000000", "585#8000300000000206"),
        ("605#2F00300001000000", "585#8000300000000206"),
        ("605#4000000000000000", "585#8000000000000206"),
        ("605#40FFFFFF00000000", "585#80FFFFFF00000206"),
        ("605#4008100100000000", "585#8008100111000906"),
        ("605#4000180400000000", "585#8000180411000906"),
        ("605#2701200001020300", "585#8001200012000706"),
        ("605#2F01200001000000", "585#8001200013000706"),
        ("605#2103200009000000", "585#8003200012000706"),
        ("605#2103200007000000", "585#8003200013000706"),
        ("605#2110200015000000", "585#8010200012000706"),
        ("605#21102000FFFFFFFF", "585#8010200012000706"),
        ("605#2F06200102000000", "585#8006200130000906"),
        ("605#2F0820001F000000", "585#8008200031000906"),
        ("605#2F08200004000000", "585#8008200032000906"),
    ] {
        bus.expect(request, abort);
    }
    let rig = bus.node.objects();
    assert_eq!(
        (rig.word, rig.wide, rig.limited, rig.flags[0]),
        (0, 0, 21, false)
    );
    assert_eq!(bus.events(), []);
    bus.until(5000, "");
    bus.set(0x2008, 0, 5u8);
    bus.set(0x2008, 0, 30u8);
}

#[test]
fn segmented_upload() {
    let mut bus = boot::<Rig>();
    bus.expect("605#4008100000000000", "585#410810000E000000");
    bus.expect("605#6000000000000000", "585#0054657374206265");
    bus.expect("605#7000000000000000", "585#116E636820726967");
    bus.expect("605#6000000000000000", "585#8000000001000405");

    bus.node.objects_mut().wide = 0x8877_6655_4433_2211;
    bus.expect("605#4003200000000000", "585#4103200008000000");
    bus.expect("605#6000000000000000", "585#0011223344556677");
    bus.expect("605#7000000000000000", "585#1D88000000000000");

    bus.node.objects_mut().text = VisibleString::new("ABCDE").unwrap();
    bus.expect("605#4010200000000000", "585#4110200005000000");
    bus.expect("605#6000000000000000", "585#0541424344450000");
    bus.until(5000, "");
}

#[test]
fn a_constant_may_be_longer_than_any_buffer() {
    standard_objects! {
        struct Standard = Communication::new(0, IDENTITY).name("ABCDEFGHIJKLMNO");
    }
    #[derive(ObjectDictionary)]
    struct Named {
        #[od(flatten)]
        standard: Standard,
    }
    impl Device for Named {
        type Memory = memory!(Named);
    }

    let mut bus = boot::<Named>();
    bus.expect("605#4008100000000000", "585#410810000F000000");
    bus.expect("605#6000000000000000", "585#0041424344454647");
    bus.expect("605#7000000000000000", "585#1048494A4B4C4D4E");
    bus.expect("605#6000000000000000", "585#0D4F000000000000");
    bus.expect("605#A40810007F000000", "585#C60810000F000000");
    bus.expect(
        "605#A300000000000000",
        "585#0141424344454647 585#0248494A4B4C4D4E 585#834F000000000000",
    );
    bus.expect("605#A2037F0000000000", "585#D970D80000000000");
}

#[test]
fn segmented_download_takes_effect_with_its_last_segment() {
    let mut bus = boot::<Rig>();
    bus.expect("605#2110200014000000", "585#6010200000000000");
    bus.expect("605#0041424344454647", "585#2000000000000000");
    bus.expect("605#1048494A4B4C4D4E", "585#3000000000000000");
    assert_eq!(bus.node.objects().text.as_bytes(), b"old");
    bus.expect("605#034F5051525354AA", "585#2000000000000000");
    assert_eq!(bus.node.objects().text.as_bytes(), b"ABCDEFGHIJKLMNOPQRST");
    bus.until(5000, "");
}

#[test]
fn numbers_may_come_in_segments_of_any_length() {
    let mut bus = boot::<Rig>();
    bus.expect("605#2003200000000000", "585#6003200000000000");
    bus.expect("605#0811223300000000", "585#2000000000000000");
    bus.expect("605#1544556677880000", "585#3000000000000000");
    assert_eq!(bus.node.objects().wide, 0x8877_6655_4433_2211);

    bus.expect("605#2117100002000000", "585#6017100000000000");
    bus.expect("605#0B64000000000000", "705#7F 585#2000000000000000");
    bus.expect("605#2108200001000000", "585#6008200000000000");
    bus.expect("605#0D1F000000000000", "585#8008200031000906");
}

#[test]
fn an_empty_value_goes_both_ways() {
    let mut bus = boot::<Rig>();
    bus.expect("605#2110200000000000", "585#6010200000000000");
    bus.expect("605#0F00000000000000", "585#2000000000000000");
    bus.expect("605#4010200000000000", "585#4110200000000000");
    bus.expect("605#6000000000000000", "585#0F00000000000000");
}

#[test]
fn a_broken_off_download_keeps_the_old_value() {
    for (next, reply) in [
        ("605#1948494A00000000", "585#8010200012000706"),
        ("605#1048494A4B4C4D4E", "585#8010200012000706"),
        ("605#1D48000000000000", "585#8010200013000706"),
        ("605#1B48", ""),
        ("605#0B48490000000000", "585#8010200000000305"),
        ("605#0041424344454647", "585#8010200000000305"),
        ("605#7000000000000000", "585#8010200001000405"),
        ("605#FF00000000000000", "585#8010200001000405"),
        ("605#8010200000000008", ""),
        ("605#4000200000000000", "585#4F0020002A000000"),
    ] {
        let mut bus = boot::<Rig>();
        bus.expect("605#2110200009000000", "585#6010200000000000");
        bus.expect("605#0041424344454647", "585#2000000000000000");
        bus.expect(next, reply);
        bus.expect("605#4010200000000000", "585#471020006F6C6400");
        bus.until(5000, "");
    }
}

#[test]
fn a_download_of_unknown_size_is_bounded_by_its_object() {
    let mut bus = boot::<Rig>();
    bus.expect("605#2010200000000000", "585#6010200000000000");
    bus.expect("605#0041424344454647", "585#2000000000000000");
    bus.expect("605#1041424344454647", "585#3000000000000000");
    bus.expect("605#0141424344454647", "585#8010200012000706");
    bus.expect("605#2001200000000000", "585#6001200000000000");
    bus.expect("605#0D01000000000000", "585#8001200013000706");
    assert_eq!(
        (bus.node.objects().text.as_bytes(), bus.node.objects().word),
        (&b"old"[..], 0)
    );
}

#[test]
fn a_wrong_toggle_ends_an_upload() {
    let mut bus = boot::<Rig>();
    bus.expect("605#4008100000000000", "585#410810000E000000");
    bus.expect("605#7000000000000000", "585#8008100000000305");
    bus.expect("605#4008100000000000", "585#410810000E000000");
    bus.expect("605#6000000000000000", "585#0054657374206265");
    bus.expect("605#6000000000000000", "585#8008100000000305");
    bus.until(5000, "");
}

#[test]
fn an_abort_ends_a_transfer_and_its_unsent_reply() {
    let mut bus = boot::<Rig>();
    bus.expect("605#4008100000000000 605#8008100000000008", "");
    bus.until(5000, "");
    bus.expect("605#6000000000000000", "585#8000000001000405");
}

#[test]
fn an_upload_never_mixes_two_values() {
    let mut bus = boot::<Rig>();
    bus.node.objects_mut().blob = DomainBuffer::from_bytes(b"AAAAAAAAA").unwrap();
    bus.expect("605#4011200000000000", "585#4111200009000000");
    bus.expect("605#6000000000000000", "585#0041414141414141");
    bus.node.objects_mut().blob = DomainBuffer::from_bytes(b"BBBBBBBBB").unwrap();
    bus.expect("605#7000000000000000", "585#1B41410000000000");
}

#[test]
fn the_timeout_counts_from_the_latest_frame() {
    let mut bus = boot::<Rig>();
    bus.expect("605#2110200009000000", "585#6010200000000000");
    bus.until(999, "");
    bus.expect("605#0041424344454647", "585#2000000000000000");
    bus.until(5000, "1999:585#8010200000000405");
    assert_eq!(bus.node.deadline(), None);
    bus.expect("605#4010200000000000", "585#471020006F6C6400");
}

#[test]
fn the_deadline_of_a_finished_transfer_does_not_hit_the_next() {
    let mut bus = boot::<Rig>();
    bus.expect("605#2110200001000000", "585#6010200000000000");
    bus.expect("605#0D41000000000000", "585#2000000000000000");
    bus.until(900, "");
    bus.expect("605#4008100000000000", "585#410810000E000000");
    bus.until(5000, "1900:585#8008100000000405");
}

#[test]
fn stopping_ends_a_transfer_without_a_word() {
    let mut bus = boot::<Rig>();
    bus.expect("605#4008100000000000 000#0205", "");
    bus.expect("605#4000200000000000", "");
    bus.expect("605#2F00200001000000", "");
    bus.until(5000, "");
    bus.expect("000#8005 605#6000000000000000", "585#8000000001000405");
    assert_eq!(bus.get(0x2000, 0), 42);
}

#[test]
fn requests_to_others_are_ignored() {
    let mut bus = boot::<Rig>();
    for other in ["606", "600", "585", "00000605", "00000E05"] {
        bus.expect(&format!("{other}#4000100000000000"), "");
    }
}

#[test]
fn expedited_only_serves_one_to_four_bytes() {
    let mut bus = boot::<ExpeditedOnly>();
    bus.expect("605#4000100000000000", "585#4300100091010200");
    bus.expect("605#2310200041424344", "585#6010200000000000");
    bus.expect("605#4010200000000000", "585#4310200041424344");
    bus.expect("605#4008100000000000", "585#8008100000000106");
    bus.expect("605#4003200000000000", "585#8003200000000106");
    bus.expect("605#4011200000000000", "585#8011200000000106");
    bus.expect("605#2101200002000000", "585#8001200000000106");
    bus.expect("605#2112200009000000", "585#8012200000000106");
    bus.expect("605#6000000000000000", "585#8000000001000405");
    bus.expect("605#A40010007F000000", "585#8000100001000405");
    bus.expect("605#C601200002000000", "585#8001200001000405");
    assert!(bus.node.objects().rig.stream.log.is_empty());
    assert_eq!(bus.node.deadline(), None);
}

#[test]
fn block_transfer_and_the_timeout_are_options() {
    let mut bus = boot::<NoBlock>();
    bus.expect("605#A40810007F000000", "585#8008100001000405");
    bus.expect("605#C610200009000000", "585#8010200001000405");
    bus.expect("605#4008100000000000", "585#410810000E000000");
    bus.until(5000, "2500.5:585#8008100000000405");
}

#[test]
fn a_refused_initiate_names_its_own_object() {
    let mut bus = boot::<NoBlock>();
    for (initiate, abort) in [
        ("605#A41020007F000000", "585#8010200001000405"),
        ("605#C610200009000000", "585#8010200001000405"),
        ("605#23022000", "585#8002200013000706"),
    ] {
        bus.expect("605#4008100000000000", "585#410810000E000000");
        bus.expect(initiate, abort);
    }
}

#[test]
fn a_further_server_runs_once_both_its_identifiers_are_valid() {
    let mut bus = boot::<Rig>();
    assert_eq!([bus.get(0x1200, 1), bus.get(0x1200, 2)], [0x605, 0x585]);
    bus.set(0x1201, 1, 0x6C0u32);
    bus.expect("6C0#4000200000000000", "");
    bus.set(0x1201, 2, 0x2001_2345u32);
    bus.expect("6C0#4000200000000000", "00012345#4F0020002A000000");
    bus.refuses(0x1201, 1, 0x6C2u32, 0x0609_0030);
    bus.expect("6C0#23011201C0060080", "00012345#6001120100000000");
    bus.expect("6C0#4000200000000000", "");
    bus.refuses(0x1201, 1, 0x606u32, 0x0609_0030);
    bus.refuses(0x1200, 1, 0x6C0u32, 0x0601_0002);
}

#[test]
fn servers_keep_their_transfers_and_timeouts_apart() {
    let mut bus = two_servers();
    bus.expect(
        "605#4008100000000000 6C0#2110200008000000",
        "585#410810000E000000 6C1#6010200000000000",
    );
    bus.until(300, "");
    bus.expect("6C0#0041424344454647", "6C1#2000000000000000");
    bus.expect("605#6000000000000000", "585#0054657374206265");
    bus.until(600, "");
    bus.expect("6C0#1D48000000000000", "6C1#3000000000000000");
    bus.expect("6C0#4010200000000000", "6C1#4110200008000000");
    bus.until(5000, "1300:585#8008100000000405 1600:6C1#8010200000000405");
}

#[test]
fn only_a_change_to_its_own_channel_ends_a_servers_transfer() {
    let mut bus = two_servers();
    bus.expect("6C0#4008100000000000", "6C1#410810000E000000");
    bus.set(0x1201, 3, 9u8);
    bus.expect("6C0#6000000000000000", "6C1#0054657374206265");
    bus.set(0x1201, 2, 0x8000_06C1u32);
    bus.until(5000, "");
}
