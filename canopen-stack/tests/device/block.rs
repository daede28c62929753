//! Block transfers.

use canopen_od::{DomainBuffer, VisibleString};
use canopen_stack::Endpoint;

use crate::{
    bench::{Bench, addressed, boot, frame, hex},
    rig::Rig,
    sdo::two_servers,
};

/// Around each boundary of a segment and of a full block.
pub const LENGTHS: [usize; 15] = [0, 1, 4, 5, 6, 7, 8, 14, 15, 882, 888, 889, 890, 1778, 2000];

pub fn pattern(len: usize) -> Vec<u8> {
    (0..len).map(|position| (position % 251) as u8).collect()
}

/// Polynomial 1021h from 0, bit by bit.
fn crc(data: &[u8]) -> u16 {
    data.iter().fold(0, |crc, &byte| {
        (0..8).fold(crc ^ u16::from(byte) << 8, |crc, _| {
            crc << 1 ^ ((crc >> 15) * 0x1021)
        })
    })
}

/// The blocks of `data` as frames on `id`, and the end frame.
fn blocks(id: &str, data: &[u8], block_size: usize) -> (Vec<Vec<String>>, String) {
    let count = data.len().div_ceil(7).max(1);
    let mut padded = data.to_vec();
    padded.resize(7 * count, 0);
    let segments: Vec<String> = (padded.chunks(7).enumerate())
        .map(|(position, bytes)| {
            let command = position % block_size + 1 + if position + 1 == count { 0x80 } else { 0 };
            format!("{id}#{command:02X}{}", hex(bytes))
        })
        .collect();
    let command = 0xC1 + 4 * (padded.len() - data.len());
    let end = format!(
        "{id}#{command:02X}{}0000000000",
        hex(&crc(data).to_le_bytes())
    );
    (
        segments.chunks(block_size).map(<[_]>::to_vec).collect(),
        end,
    )
}

#[track_caller]
pub fn download(bus: &mut Bench<Rig>, index: u16, data: &[u8], announced: bool) {
    let (command, size) = if announced {
        (0xC6, data.len() as u32)
    } else {
        (0xC4, 0)
    };
    bus.expect(
        &addressed(0x605, command, index, 0, size),
        &addressed(0x585, 0xA4, index, 0, 127),
    );
    let (blocks, end) = blocks("605", data, 127);
    for block in blocks {
        bus.expect(
            &block.join(" "),
            &format!("585#A2{:02X}7F0000000000", block.len()),
        );
    }
    bus.expect(&end, "585#A100000000000000");
}

#[track_caller]
pub fn upload(bus: &mut Bench<Rig>, index: u16, data: &[u8], block_size: u8, announced: bool) {
    let (command, size) = if announced {
        (0xC6, data.len() as u32)
    } else {
        (0xC4, 0)
    };
    bus.expect(
        &addressed(0x605, 0xA4, index, 0, block_size.into()),
        &addressed(0x585, command, index, 0, size),
    );
    let (blocks, end) = blocks("585", data, block_size.into());
    let mut request = "605#A300000000000000".to_owned();
    for block in blocks {
        bus.expect(&request, &block.join(" "));
        request = format!("605#A2{:02X}{block_size:02X}0000000000", block.len());
    }
    bus.expect(&request, &end);
    bus.expect("605#A100000000000000", "");
}

fn with_text(text: &str) -> Bench<Rig> {
    let mut bus = boot::<Rig>();
    bus.node.objects_mut().text = VisibleString::new(text).unwrap();
    bus
}

/// A download of the fifteen letters A to O has begun.
fn downloading() -> Bench<Rig> {
    let mut bus = boot::<Rig>();
    bus.expect("605#C61020000F000000", "585#A41020007F000000");
    bus
}

/// The first block of an upload of A to O has been sent.
fn uploading() -> Bench<Rig> {
    let mut bus = with_text("ABCDEFGHIJKLMNO");
    bus.expect("605#A41020007F000000", "585#C61020000F000000");
    bus.expect(
        "605#A300000000000000",
        "585#0141424344454647 585#0248494A4B4C4D4E 585#834F000000000000",
    );
    bus
}

#[test]
fn every_length_goes_down_and_comes_back() {
    let mut bus = boot::<Rig>();
    for len in LENGTHS {
        for (announced, block_size) in [(true, 127), (false, 1), (true, 2)] {
            let data: Vec<u8> = pattern(len).iter().map(|byte| byte ^ block_size).collect();
            download(&mut bus, 0x2011, &data, announced);
            assert_eq!(bus.node.objects().blob.as_bytes(), data);
            upload(&mut bus, 0x2011, &data, block_size, true);
        }
    }
    bus.until(5000, "");
}

#[test]
fn numbers_and_constants_travel_in_blocks_too() {
    let mut bus = boot::<Rig>();
    upload(&mut bus, 0x1008, b"Test bench rig", 127, true);
    upload(&mut bus, 0x2000, &[42], 127, true);
    download(&mut bus, 0x2003, &[1, 2, 3, 4, 5, 6, 7, 8], true);
    assert_eq!(bus.node.objects().wide, 0x0807_0605_0403_0201);
}

#[test]
fn the_checksum_leaves_out_padding_and_counts_only_if_both_offer_it() {
    for (initiate, end, reply, text) in [
        (
            "605#C610200009000000",
            "605#D5C3310000000000",
            "585#A100000000000000",
            "123456789",
        ),
        (
            "605#C610200009000000",
            "605#D5C2310000000000",
            "585#8010200004000405",
            "old",
        ),
        (
            "605#C210200009000000",
            "605#D500000000000000",
            "585#A100000000000000",
            "123456789",
        ),
    ] {
        let mut bus = boot::<Rig>();
        bus.expect(initiate, "585#A41020007F000000");
        bus.expect(
            "605#0131323334353637 605#823839AAAAAAAAAA",
            "585#A2027F0000000000",
        );
        bus.expect(end, reply);
        assert_eq!(bus.node.objects().text.as_bytes(), text.as_bytes());
    }
    for (initiate, end) in [
        ("605#A41020007F000000", "585#D5C3310000000000"),
        ("605#A01020007F000000", "585#D500000000000000"),
    ] {
        let mut bus = with_text("123456789");
        bus.expect(initiate, "585#C610200009000000");
        bus.expect(
            "605#A300000000000000",
            "585#0131323334353637 585#8238390000000000",
        );
        bus.expect("605#A2027F0000000000", end);
    }
}

#[test]
fn a_lost_or_short_segment_is_sent_again() {
    for second in ["", "605#0248494A"] {
        let mut bus = downloading();
        bus.expect(
            &format!("605#0141424344454647 {second} 605#834F000000000000"),
            "585#A2017F0000000000",
        );
        bus.expect(
            "605#0148494A4B4C4D4E 605#824F000000000000",
            "585#A2027F0000000000",
        );
        bus.expect("605#D970D80000000000", "585#A100000000000000");
        assert_eq!(bus.node.objects().text.as_bytes(), b"ABCDEFGHIJKLMNO");
    }
}

#[test]
fn a_gap_in_a_full_block_is_reported_at_its_end() {
    let data = pattern(1000);
    for lost in [0, 1, 125] {
        let mut bus = boot::<Rig>();
        bus.expect("605#C6112000E8030000", "585#A41120007F000000");
        let (mut sent, end) = blocks("605", &data, 127);
        sent[0].remove(lost);
        let ack = format!("585#A2{lost:02X}7F0000000000");
        bus.expect(&sent[0].join(" "), &ack);
        bus.expect(sent[0].last().unwrap(), "");
        for block in blocks("605", &data[7 * lost..], 127).0 {
            bus.expect(
                &block.join(" "),
                &format!("585#A2{:02X}7F0000000000", block.len()),
            );
        }
        bus.expect(&end, "585#A100000000000000");
        assert_eq!(bus.node.objects().blob.as_bytes(), data);
    }
}

#[test]
fn duplicated_segments_are_passed_over() {
    let mut bus = downloading();
    bus.expect("605#0141424344454647 605#0141424344454647", "");
    bus.expect(
        "605#0248494A4B4C4D4E 605#0248494A4B4C4D4E 605#0141424344454647",
        "",
    );
    bus.expect("605#834F000000000000", "585#A2037F0000000000");
    bus.expect("605#834F000000000000", "");
    bus.expect("605#D970D80000000000", "585#A100000000000000");
    assert_eq!(bus.node.objects().text.as_bytes(), b"ABCDEFGHIJKLMNO");
}

#[test]
fn a_last_segment_may_look_like_the_end_frame() {
    // Segment 65 with the last bit is C1h, and so is an end frame without padding.
    let mut bus = boot::<Rig>();
    download(&mut bus, 0x2011, &[0; 65 * 7], true);
    assert_eq!(bus.node.objects().blob.as_bytes(), [0; 65 * 7]);
}

#[test]
fn progress_keeps_a_download_alive_and_duplicates_do_not() {
    let mut bus = downloading();
    bus.until(900, "");
    bus.expect("605#0141424344454647", "");
    bus.until(1800, "");
    bus.expect("605#0141424344454647", "");
    bus.until(5000, "1900:585#8010200000000405");
    assert_eq!(bus.node.objects().text.as_bytes(), b"old");
}

#[test]
fn a_download_of_the_wrong_length_or_sequence_changes_nothing() {
    for (end, abort) in [
        ("605#D500000000000000", "585#8010200012000706"),
        ("605#DD00000000000000", "585#8010200013000706"),
        ("605#A300000000000000", "585#8010200001000405"),
    ] {
        let mut bus = boot::<Rig>();
        bus.expect("605#C210200008000000", "585#A41020007F000000");
        bus.expect(
            "605#0141424344454647 605#8248490000000000",
            "585#A2027F0000000000",
        );
        bus.expect(end, abort);
        assert_eq!(bus.node.objects().text.as_bytes(), b"old");
    }
    downloading().expect("605#0041424344454647", "585#8010200003000405");
    downloading().expect(
        "605#0141424344454647 605#0241424344454647 605#0341424344454647 605#8441000000000000",
        "585#8010200012000706",
    );
}

#[test]
fn initiates_and_stray_commands_are_refused() {
    let mut bus = boot::<Rig>();
    for (request, abort) in [
        ("605#C610200015000000", "585#8010200012000706"),
        ("605#C60810000E000000", "585#8008100002000106"),
        ("605#C600300001000000", "585#8000300000000206"),
        ("605#A40920007F000000", "585#8009200001000106"),
        ("605#A410200000000000", "585#8010200002000405"),
        ("605#A410200080000000", "585#8010200002000405"),
        ("605#A100000000000000", "585#8000000001000405"),
        ("605#A200000000000000", "585#8000000001000405"),
        ("605#A300000000000000", "585#8000000001000405"),
        ("605#C100000000000000", "585#8000000001000405"),
    ] {
        bus.expect(request, abort);
    }
    bus.until(5000, "");
}

#[test]
fn a_short_command_is_refused_only_if_it_is_long_enough_to_name_an_object() {
    let mut bus = boot::<Rig>();
    bus.expect("605#C6102000", "585#8010200013000706");
    bus.expect("605#A41020007F", "585#8010200013000706");
    bus.expect("605#C61020 605#A4", "");
    let mut bus = uploading();
    bus.expect("605#A203", "");
    bus.expect("605#A2037F", "585#D970D80000000000");
}

#[test]
fn an_upload_goes_back_to_what_the_client_missed() {
    let mut bus = uploading();
    bus.expect(
        "605#A200020000000000",
        "585#0141424344454647 585#0248494A4B4C4D4E",
    );
    bus.expect(
        "605#A2017F0000000000",
        "585#0148494A4B4C4D4E 585#824F000000000000",
    );
    bus.expect("605#A2017F0000000000", "585#814F000000000000");
    bus.expect("605#A2017F0000000000", "585#D970D80000000000");
    bus.expect("605#A100000000000000", "");
    bus.until(5000, "");
}

#[test]
fn an_impossible_confirmation_ends_an_upload() {
    uploading().expect("605#A2047F0000000000", "585#8010200003000405");
    uploading().expect("605#A201000000000000", "585#8010200002000405");
    uploading().expect("605#A201800000000000", "585#8010200002000405");
    uploading().expect("605#A100000000000000", "585#8010200001000405");
}

#[test]
fn a_value_within_the_threshold_switches_protocol() {
    let mut bus = boot::<Rig>();
    bus.expect("605#A40020007F010000", "585#4F0020002A000000");
    bus.expect("605#A40810007F0D0000", "585#C60810000E000000");
    bus.expect("605#A40810007F0E0000", "585#410810000E000000");
    bus.expect("605#6000000000000000", "585#0054657374206265");
}

const UPLOAD: [(&str, &str); 3] = [
    ("605#A41020007F000000", "585#C610200003000000"),
    ("605#A300000000000000", "585#816F6C6400000000"),
    ("605#A2017F0000000000", "585#D13FD50000000000"),
];
const DOWNLOAD: [(&str, &str); 3] = [
    ("605#C610200009000000", "585#A41020007F000000"),
    ("605#0131323334353637", ""),
    ("605#8238390000000000", "585#A2027F0000000000"),
];

#[test]
fn an_abort_or_a_timeout_at_any_step_frees_the_server() {
    for steps in (1..=3).flat_map(|count| [&UPLOAD[..count], &DOWNLOAD[..count]]) {
        for (last, timeline) in [
            ("605#8010200000000008", ""),
            ("", "1000:585#8010200000000405"),
        ] {
            let mut bus = boot::<Rig>();
            for (request, reply) in steps {
                bus.expect(request, reply);
            }
            bus.expect(last, "");
            bus.until(5000, timeline);
            bus.expect("605#4010200000000000", "585#471020006F6C6400");
        }
    }
}

/// One segment of a long upload has left, and the driver is busy.
fn mid_block() -> Bench<Rig> {
    let mut bus = two_servers();
    bus.node.objects_mut().blob = DomainBuffer::from_bytes(&pattern(15)).unwrap();
    bus.expect("605#A41120007F000000", "585#C61120000F000000");
    bus.feed("605#A300000000000000");
    assert_eq!(
        bus.node.poll_transmit(bus.now),
        Some(frame("585#0100010203040506"))
    );
    bus
}

#[test]
fn a_client_may_abort_or_confirm_within_a_block() {
    mid_block().expect("605#8011200000000008", "");
    mid_block().expect("605#A201010000000000", "585#010708090A0B0C0D");
    mid_block().expect("605#A202010000000000", "585#8011200003000405");
}

#[test]
fn a_block_ends_without_a_word_when_its_channel_is_switched_off() {
    let mut bus = two_servers();
    bus.expect("6C0#A40810007F000000", "6C1#C60810000E000000");
    bus.feed("6C0#A300000000000000");
    bus.set(0x1201, 1, 0x8000_06C0u32);
    bus.until(5000, "");
}

#[test]
fn another_servers_reply_overtakes_a_block() {
    mid_block().expect(
        "6C0#4000200000000000",
        "6C1#4F0020002A000000 585#020708090A0B0C0D 585#830E000000000000",
    );
}

#[test]
fn the_timeout_of_a_slow_block_counts_from_its_last_segment() {
    let mut bus = mid_block();
    bus.jump(900);
    bus.until(
        5000,
        "900:585#020708090A0B0C0D 900:585#830E000000000000 1900:585#8011200000000405",
    );
}

/// Segments of which 2Fh, as a request, writes 7 to 2000h.
fn segments(sequences: impl IntoIterator<Item = u8>) -> String {
    let segment = |sequence| format!("605#{sequence:02X}00200007000000 ");
    sequences.into_iter().map(segment).collect()
}

#[test]
fn a_refusal_waits_for_the_end_of_its_block() {
    for (initiate, abort) in [
        ("605#C010200000000000", "585#8010200012000706"),
        ("605#C210200009000000", "585#8010200012000706"),
        ("605#C012200000000000", "585#8012200021000008"),
    ] {
        for (lost, closing) in [(0, 0x7F), (0x2E, 0x7F), (0, 0xB1)] {
            let mut bus = boot::<Rig>();
            bus.node.objects_mut().stream.failing = "write";
            bus.feed(initiate);
            bus.drain();
            bus.feed(&segments((1..closing & 0x7F).filter(|&it| it != lost)));
            let early = bus.drain();
            assert_eq!((bus.events(), early), (vec![], vec![]));
            bus.expect(&segments([closing]), abort);
            assert_eq!(bus.get(0x2000, 0), 42);
        }
    }
}

#[test]
fn the_rest_of_a_block_that_was_broken_off_writes_nothing() {
    let ends: [fn(&mut Bench<Rig>); 3] = [
        |bus| bus.until(1000, "1000:585#8011200000000405"),
        |bus| bus.expect("000#8205", "705#00"),
        |bus| bus.expect("605#0000000000000000", "585#8011200003000405"),
    ];
    for end in ends {
        // The client finishes its block, or notices and stops.
        for last in [0x7F, 0x30, 10] {
            let mut bus = boot::<Rig>();
            bus.expect("605#C011200000000000", "585#A41120007F000000");
            bus.expect(&segments(1..=10), "");
            end(&mut bus);
            bus.feed(&segments(11..=last));
            bus.drain();
            assert_eq!(bus.get(0x2000, 0), 42);
        }
    }
}
