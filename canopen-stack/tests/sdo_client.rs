//! The manager's SDO client by itself, frame by frame. It talks to node 5 about 2000h:00.

use core::time::Duration;

use canopen_proto::{Address, CobId, NodeId, sdo::AbortCode};
use canopen_stack::{
    Endpoint, Instant,
    manager::{SdoClient, SdoFault, SdoOptions},
};

const NODE: NodeId = NodeId::of::<5>();
const OBJECT: Address = Address::new(0x2000, 0);
const PLAIN: SdoOptions = SdoOptions::new();
const BLOCK: SdoOptions = SdoOptions::new().with_block(true);
const LETTERS: &[u8] = b"ABCDEFGHIJKLMNO";

const READ: &str = "605#4000200000000000";
const TIMED_OUT: &str = "605#8000200000000405";

struct Channel {
    sdo: SdoClient,
    now: Instant,
    /// What is written, or has been read.
    value: Vec<u8>,
}

impl Channel {
    fn new(value: &[u8]) -> Self {
        Self {
            sdo: SdoClient::new(NODE),
            now: Instant::ZERO,
            value: value.into(),
        }
    }

    /// Hands frames over without sending any.
    fn feed(&mut self, frames: &str) {
        for text in frames.split_whitespace() {
            self.sdo.handle_frame(self.now, &text.parse().unwrap());
            self.sdo.drain(|bytes, _| {
                self.value.extend(bytes);
                Ok(())
            });
        }
    }

    fn next(&mut self) -> Option<String> {
        self.sdo.supply(|offset, buffer| {
            buffer.copy_from_slice(&self.value[offset as usize..][..buffer.len()]);
            Ok(())
        });
        Some(self.sdo.poll_transmit(self.now)?.to_string())
    }

    #[track_caller]
    fn expect(&mut self, replies: &str, requests: &str) -> &mut Self {
        self.feed(replies);
        let sent: Vec<String> = std::iter::from_fn(|| self.next()).take(200).collect();
        assert_eq!(sent.join(" "), requests, "after {replies}");
        self
    }

    /// Moves the clock without polling.
    fn at(&mut self, millis: u64) -> &mut Self {
        self.now = Instant::from_millis(millis);
        self
    }

    /// The deadline is at `millis`, and then these frames are sent.
    #[track_caller]
    fn expires(&mut self, millis: u64, requests: &str) -> &mut Self {
        assert_eq!(self.sdo.deadline(), Some(Instant::from_millis(millis)));
        self.at(millis).expect("", requests)
    }

    #[track_caller]
    fn ends(&mut self, expected: Result<&[u8], SdoFault>) {
        let result = self.sdo.poll_result().expect("the transfer is over");
        let value = result.map(|size| &self.value[..size as usize]);
        assert_eq!(value.map_err(|error| error.fault), expected);
        assert_eq!((self.sdo.is_idle(), self.sdo.deadline()), (true, None));
    }
}

fn read(options: SdoOptions) -> Channel {
    let mut bus = Channel::new(&[]);
    bus.sdo.start_read(bus.now, OBJECT, options).unwrap();
    bus
}

fn write(value: &[u8], options: SdoOptions) -> Channel {
    let mut bus = Channel::new(value);
    (bus.sdo)
        .start_write(bus.now, OBJECT, value.len() as u32, options)
        .unwrap();
    bus
}

/// A read of unknown size has its first seven bytes, and has asked for more.
fn reading() -> Channel {
    let mut bus = read(PLAIN);
    bus.expect("", READ)
        .expect("585#4000200000000000", "605#6000000000000000")
        .expect("585#0041424344454647", "605#7000000000000000");
    bus
}

/// A read of `LETTERS` in blocks of two segments waits for the first.
fn reading_blocks() -> Channel {
    let mut bus = read(PLAIN.with_block_size(2));
    bus.expect("", "605#A400200002000000")
        .expect("585#C60020000F000000", "605#A300000000000000");
    bus
}

/// A write of `LETTERS` in blocks has been accepted, and `count` of its three segments have left.
fn writing_blocks(count: usize) -> Channel {
    let mut bus = write(LETTERS, BLOCK);
    bus.expect("", "605#C60020000F000000");
    bus.feed("585#A40020007F000000");
    for segment in &SEGMENTS[..count] {
        assert_eq!(bus.next().unwrap(), *segment);
    }
    bus
}

const SEGMENTS: [&str; 3] = [
    "605#0141424344454647",
    "605#0248494A4B4C4D4E",
    "605#834F000000000000",
];

#[test]
fn an_additional_channel_hears_only_its_own_identifier() {
    let mut bus = Channel::new(&[]);
    let [request, response] = [0x6C0, 0x4000_06C1].map(CobId::from_raw);
    bus.sdo = SdoClient::with_cob_ids(NODE, request, response);
    bus.sdo.start_read(bus.now, OBJECT, PLAIN).unwrap();
    bus.expect("", "6C0#4000200000000000")
        .expect("585#4F00200041000000 6C1#R8 6C1#4F00200042000000", "")
        .ends(Ok(b"B"));
}

#[test]
fn a_frame_that_finds_no_room_is_congestion_and_needs_no_abort() {
    let mut bus = read(PLAIN.with_timeout(Duration::from_millis(40)));
    assert_eq!(bus.sdo.deadline(), Some(Instant::ZERO));
    bus.at(40).expect("", "").ends(Err(SdoFault::Congested));
}

#[test]
fn the_application_may_give_a_transfer_up() {
    let mut bus = reading();
    bus.sdo.abort(AbortCode::APPLICATION);
    assert_eq!(bus.sdo.poll_result(), None);
    bus.expect("", "605#8000200020000008")
        .ends(Err(SdoFault::Cancelled(AbortCode::APPLICATION)));
    bus.sdo.abort(AbortCode::APPLICATION);
    assert_eq!((bus.next(), bus.sdo.poll_result()), (None, None));
}

#[test]
fn the_result_waits_for_the_last_bytes_and_no_later_frame_changes_it() {
    let mut bus = read(PLAIN);
    bus.expect("", READ);
    (bus.sdo).handle_frame(bus.now, &"585#4F00200041000000".parse().unwrap());
    assert_eq!(bus.sdo.poll_result(), None);
    bus.expect("705#00 585#8000200000000008", "").ends(Ok(b"A"));
    bus.expect("705#00 585#8000200000000008", "");
    assert_eq!(bus.sdo.poll_result(), None);
}

#[test]
fn options_shape_the_first_frame() {
    read(PLAIN.with_block_size(126)).expect("", "605#A40020007E000000");
    read(PLAIN.with_block_size(200)).expect("", "605#A40020007F000000");
    read(BLOCK.with_block(false)).expect("", READ);
    write(b"ABCD", BLOCK).expect("", "605#2300200041424344");
    assert_eq!(PLAIN.timeout(), Duration::from_millis(500));
}

#[test]
fn a_reply_that_comes_before_its_request_has_left_is_stale() {
    read(PLAIN)
        .expect("585#4F00200041000000 585#8000200000000206", READ)
        .expect("585#4F00200042000000", "")
        .ends(Ok(b"B"));
    write(b"A", PLAIN)
        .expect("585#6000200000000000", "605#2F00200041000000")
        .expires(500, TIMED_OUT);
    read(BLOCK)
        .expect("585#8000200000000206", "605#A40020007F000000")
        .expect(
            "585#C600200001000000 585#8141000000000000",
            "605#A300000000000000",
        );
}

#[test]
fn a_reply_about_another_object_is_stale() {
    write(b"A", PLAIN)
        .expect("", "605#2F00200041000000")
        .expect("585#6000200100000000", "")
        .expires(500, TIMED_OUT);
    write(LETTERS, BLOCK)
        .expect("", "605#C60020000F000000")
        .expect("585#A40120007F000000 585#8001200000000206", "")
        .expect("585#A40020007F000000", &SEGMENTS.join(" "));
    read(BLOCK)
        .expect("", "605#A40020007F000000")
        .expect("585#C60120000F000000 585#8001200000000008", "")
        .expect("585#C60020000F000000", "605#A300000000000000");
}

#[test]
fn an_initiate_is_not_ended_by_what_is_left_of_an_earlier_transfer() {
    for leftover in [
        "585#8000200000000305",
        "585#8000200003000405",
        "585#8000200004000405",
        "585#8000000000000008",
        "585#8001200001000405",
        "705#00",
    ] {
        read(PLAIN)
            .expect("", READ)
            .expect(leftover, "")
            .expect("585#4F00200041000000", "")
            .ends(Ok(b"A"));
    }
}

#[test]
fn a_later_abort_counts_unless_it_is_about_another_object() {
    for (abort, code) in [
        ("585#8000200000000305", AbortCode::TOGGLE),
        ("585#8000000000000008", AbortCode::GENERAL),
        ("585#8041424301000405", AbortCode::UNKNOWN_COMMAND),
    ] {
        reading()
            .expect("585#8001200000000206", "")
            .expect(abort, "")
            .ends(Err(SdoFault::Refused(code)));
    }
}

#[test]
fn a_block_write_that_the_object_refuses_is_not_tried_another_way() {
    write(LETTERS, BLOCK)
        .expect("", "605#C60020000F000000")
        .expect("585#8000200002000106", "")
        .ends(Err(SdoFault::Refused(AbortCode::READ_ONLY)));
}

#[test]
fn a_value_with_a_size_is_never_cut_to_the_readers_room() {
    read(PLAIN.with_size_limit(2))
        .expect("", READ)
        .expect("585#4700200041424300", "605#8000200005000405")
        .ends(Err(SdoFault::TooLong { limit: 2 }));
}

#[test]
fn a_reader_without_room_gets_no_value_that_lacks_a_size() {
    read(PLAIN.with_size_limit(0))
        .expect("", READ)
        .expect("585#4200200041000000", "605#8000200005000405")
        .ends(Err(SdoFault::TooLong { limit: 0 }));
}

#[test]
fn a_server_that_starts_a_value_of_unknown_size_again_is_aborted() {
    reading()
        .expect("585#4000200000000000", "605#8000200001000405")
        .ends(Err(SdoFault::Protocol(AbortCode::UNKNOWN_COMMAND)));
    // Before the first segment, or with a size to check, the second reply is a harmless duplicate.
    read(PLAIN)
        .expect("", READ)
        .expect("585#4000200000000000", "605#6000000000000000")
        .expect("585#4000200000000000 585#0D41000000000000", "")
        .ends(Ok(b"A"));
    read(PLAIN)
        .expect("", READ)
        .expect("585#4100200008000000", "605#6000000000000000")
        .expect("585#0041424344454647", "605#7000000000000000")
        .expect("585#4100200008000000 585#1D48000000000000", "")
        .ends(Ok(b"ABCDEFGH"));
}

#[test]
fn a_server_that_turns_to_another_object_between_segments_is_aborted() {
    for reply in ["585#4001200000000000", "585#6001200000000000"] {
        reading()
            .expect(reply, "605#8000200001000405")
            .ends(Err(SdoFault::Protocol(AbortCode::UNKNOWN_COMMAND)));
    }
}

#[test]
fn a_confirmation_with_the_wrong_toggle_confirms_nothing() {
    let writing = || {
        let mut bus = write(b"ABCDEFGH", PLAIN);
        bus.expect("", "605#2100200008000000")
            .expect("585#6000200000000000", "605#0041424344454647");
        bus
    };
    writing()
        .expect("585#3000000000000000", "605#8000200000000305")
        .ends(Err(SdoFault::Protocol(AbortCode::TOGGLE)));
    writing()
        .expect("585#2000000000000000", "605#1D48000000000000")
        .expect("585#2000000000000000", "")
        .expires(500, TIMED_OUT);
}

#[test]
fn a_block_may_be_confirmed_early_but_not_beyond_what_was_sent() {
    let resent = "605#0148494A4B4C4D4E 605#824F000000000000";
    writing_blocks(2).expect("585#A2017F0000000000", resent);
    writing_blocks(1).expect("585#A2037F0000000000", &SEGMENTS[1..].join(" "));
    writing_blocks(0).expect("585#A200010000000000", &SEGMENTS.join(" "));
}

#[test]
fn a_duplicated_confirmation_does_not_count_for_the_next_block() {
    let mut bus = writing_blocks(3);
    bus.feed("585#A2017F0000000000");
    assert_eq!(bus.next().unwrap(), "605#0148494A4B4C4D4E");
    bus.expect("585#A2017F0000000000", "605#824F000000000000");

    writing_blocks(3)
        .expect("585#A2027F0000000000", "605#814F000000000000")
        .expect("585#A2027F0000000000", "")
        .expect("585#A2017F0000000000", "605#D970D80000000000")
        .expect("585#A100000000000000", "")
        .ends(Ok(LETTERS));
}

#[test]
fn a_block_that_the_application_does_not_supply_times_out() {
    let mut bus = writing_blocks(1);
    bus.sdo.handle_timeout(Instant::from_millis(500));
    bus.at(500)
        .expect("", TIMED_OUT)
        .ends(Err(SdoFault::Timeout));
}

#[test]
fn a_segment_beyond_the_block_is_passed_over() {
    reading_blocks()
        .expect("585#834F000000000000 585#0141424344454647", "")
        .expect("585#0248494A4B4C4D4E", "605#A202020000000000")
        .expect("585#814F000000000000", "605#A201020000000000")
        .expect("585#D970D80000000000", "605#A100000000000000")
        .ends(Ok(LETTERS));
}

#[test]
fn a_block_puts_the_timeout_off_only_if_some_of_it_arrived() {
    reading_blocks()
        .at(400)
        .expect("585#0248494A4B4C4D4E", "605#A200020000000000")
        .expires(500, TIMED_OUT);
    read(BLOCK)
        .expect("", "605#A40020007F000000")
        .expect("585#C60020000F000000", "605#A300000000000000")
        .expect("585#0141424344454647", "")
        .at(400)
        .expect("585#834F000000000000", "605#A2017F0000000000")
        .expires(900, "605#A2007F0000000000")
        .expires(1400, TIMED_OUT);
}

/// The first block, of these `segments`, has been confirmed, and then one timeout has passed in silence.
fn missing_the_second_block(initiate: &str, segments: &str) -> Channel {
    let mut bus = read(PLAIN.with_block_size(2));
    bus.expect("", "605#A400200002000000")
        .expect(initiate, "605#A300000000000000")
        .expect(segments, "605#A202020000000000")
        .expires(500, "605#A200020000000000");
    bus
}

const SIZED: &str = "585#C60020000F000000";
const FIRST_BLOCK: &str = "585#0141424344454647 585#0248494A4B4C4D4E";

#[test]
fn a_silent_block_is_asked_for_again_once() {
    reading_blocks()
        .expires(500, "605#A200020000000000")
        .expect(FIRST_BLOCK, "605#A202020000000000")
        .expires(1000, "605#A200020000000000")
        .expires(1500, TIMED_OUT)
        .ends(Err(SdoFault::Timeout));
}

#[test]
fn a_later_block_that_was_lost_whole_is_read_again() {
    let mut crc = canopen_proto::sdo::Crc::new();
    crc.update(LETTERS);
    let end = format!("585#D9{:04X}0000000000", crc.get().swap_bytes());
    for initiate in [SIZED, "585#C400200000000000"] {
        missing_the_second_block(initiate, FIRST_BLOCK)
            .expect("585#814F000000000000", "605#A201020000000000")
            .expect(&end, "605#A100000000000000")
            .ends(Ok(LETTERS));
    }
}

#[test]
fn a_server_that_goes_back_a_block_is_not_read_twice() {
    let mut bus = missing_the_second_block(SIZED, FIRST_BLOCK);
    bus.expect("585#0141424344454647", TIMED_OUT)
        .ends(Err(SdoFault::Timeout));
    assert_eq!(bus.value, LETTERS[..14]);
}

#[test]
fn a_lost_block_of_zeros_is_read_again_only_if_the_size_is_known() {
    let zeros = "585#0100000000000000 585#0200000000000000";
    missing_the_second_block(SIZED, zeros)
        .expect("585#8100000000000000", "605#A201020000000000")
        .expect("585#D900000000000000", "605#A100000000000000")
        .ends(Ok(&[0; 15]));
    // The checksum of zeros is zero, however many there are.
    missing_the_second_block("585#C400200000000000", zeros)
        .expect("585#0100000000000000", TIMED_OUT)
        .ends(Err(SdoFault::Timeout));
}

/// A read of 65 segments that all hold `data` is confirmed. The last starts with C1h, as an end
/// frame does.
fn read_65_segments(data: &str) -> Channel {
    let segments: String = (1..65).map(|n| format!("585#{n:02X}{data} ")).collect();
    let mut bus = read(BLOCK);
    bus.expect("", "605#A40020007F000000")
        .expect("585#C6002000C7010000", "605#A300000000000000")
        .expect(&segments, "")
        .expect(&format!("585#C1{data}"), "605#A2417F0000000000");
    bus
}

#[test]
fn a_duplicated_last_segment_is_not_the_end_frame() {
    read_65_segments("41414141414141")
        .expect("585#C141414141414141", "")
        .expect("585#C1E9730000000000", "605#A100000000000000")
        .ends(Ok(&[b'A'; 455]));
}

#[test]
fn the_end_frame_may_equal_the_last_segment() {
    read_65_segments("00000000000000")
        .expect("585#C100000000000000", "605#A100000000000000")
        .ends(Ok(&[0; 455]));
}
