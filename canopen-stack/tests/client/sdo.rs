use canopen_od::{Key, UnicodeString, VisibleString, standard};
use canopen_proto::{Address, NodeId, sdo::AbortCode};
use canopen_stack::{
    client::{Client, Error},
    manager::{SdoFault, SdoOptions},
};

use crate::bus::*;

const BLOCK: SdoOptions = SdoOptions::new().with_block(true);
const READ: &str = "605#4000200000000000";

fn fault<V: std::fmt::Debug>(result: Result<V, Error<&str>>) -> SdoFault {
    match result {
        Err(Error::Sdo(error)) => error.fault,
        other => panic!("{other:?}"),
    }
}

pub fn read(client: &mut Client<Bus>, options: SdoOptions) -> Result<Vec<u8>, Error<&'static str>> {
    let mut value = Vec::new();
    client.read_stream(NODE, OBJECT, options, |bytes, progress| {
        value.extend(bytes);
        assert_eq!(progress.done as usize, value.len());
        Ok(())
    })?;
    Ok(value)
}

/// A client whose read of 2000h gets these replies.
fn answering(replies: &str) -> Client<Bus> {
    script(&[&format!("{READ} > {replies}")])
}

#[test]
fn the_meter_manuals_exchanges() {
    let mut client = script(&[
        "601#4000180000000000 > 581#4F00180005000000",
        "601#4008100000000000 > 581#4108100008000000",
        "601#6000000000000000 > 581#00323133782D4350",
        "601#7000000000000000 > 581#1D53000000000000",
        "601#2F00180205000000 > 581#6000180200000000",
        "601#4008100100000000 > 581#8008100111000906",
        "601#2B0C1000FA000000 > 581#600C100000000000",
    ]);
    let node = NodeId::MIN;
    assert_eq!(client.read(node, Key::<u8>::new(0x1800, 0)), Ok(5));
    assert_eq!(
        client
            .read(node, standard::DEVICE_NAME)
            .unwrap()
            .to_string(),
        "213x-CPS"
    );
    client.write(node, Key::<u8>::new(0x1800, 2), 5).unwrap();
    assert_eq!(
        client.read_optional(node, Key::<u8>::new(0x1008, 1)),
        Ok(None)
    );
    client.write(node, standard::GUARD_TIME_MS, 250).unwrap();
}

#[test]
fn an_error_says_node_object_and_cause() {
    let mut client = script(&["605#2F00200101000000 > 585#8000200102000106"]);
    let error = client
        .write(NODE, Key::<u8>::new(0x2000, 1), 1)
        .unwrap_err();
    assert_eq!(
        error.to_string(),
        "node 5, 2000h:01: read-only (abort 06010002h)"
    );
}

#[test]
fn padding_is_accepted_and_missing_bytes_are_not() {
    let padded = "585#430020002A000000";
    assert_eq!(
        answering(padded).read(NODE, Key::<u8>::new(0x2000, 0)),
        Ok(42)
    );
    assert_eq!(
        answering(padded)
            .read_bytes(NODE, OBJECT, &mut [0; 8])
            .unwrap(),
        [42, 0, 0, 0]
    );
    let short = answering("585#4B0020002A000000").read(NODE, Key::<u32>::new(0x2000, 0));
    assert_eq!(
        short.unwrap_err().to_string(),
        "node 5, 2000h:00: 2 bytes are too few for UNSIGNED32"
    );
    let mut client = script(&[&format!("{READ} > 585#43002000"), "605#8000200000000405"]);
    assert_eq!(
        fault(read(&mut client, SdoOptions::new())),
        SdoFault::Timeout
    );
}

#[test]
fn a_reply_without_a_size_takes_the_readers() {
    let reply = "585#42002000E803AAAA";
    assert_eq!(
        answering(reply).read(NODE, Key::<u16>::new(0x2000, 0)),
        Ok(1000)
    );
    assert_eq!(
        answering(reply)
            .read_bytes(NODE, OBJECT, &mut [0; 2])
            .unwrap(),
        [0xE8, 3]
    );
}

#[test]
fn an_empty_value_goes_both_ways() {
    let mut client = script(&[
        "605#2100200000000000 > 585#6000200000000000",
        "605#0F00000000000000 > 585#2000000000000000",
        "605#4000200000000000 > 585#4100200000000000",
        "605#6000000000000000 > 585#0F00000000000000",
    ]);
    client.write_bytes(NODE, OBJECT, &[]).unwrap();
    assert_eq!(read(&mut client, SdoOptions::new()).unwrap(), []);
}

#[test]
fn a_wrong_size_or_toggle_is_aborted() {
    for (segment, abort, code) in [
        (
            "585#0141424344454647",
            "605#8000200012000706",
            AbortCode::TOO_LONG,
        ),
        (
            "585#0B41420000000000",
            "605#8000200013000706",
            AbortCode::TOO_SHORT,
        ),
        (
            "585#1541424344450000",
            "605#8000200000000305",
            AbortCode::TOGGLE,
        ),
    ] {
        let mut client = script(&[
            "605#4000200000000000 > 585#4100200005000000",
            &format!("605#6000000000000000 > {segment}"),
            abort,
        ]);
        assert_eq!(
            fault(read(&mut client, SdoOptions::new())),
            SdoFault::Protocol(code)
        );
    }
}

#[test]
fn late_replies_to_earlier_requests_are_skipped() {
    let mut client = answering(
        "585#4F01200001000000 585#4F00200102000000 585#6000200000000000 585#8001200000000206 585#0041424344454647 586#4F00200003000000 585#4F0020002A000000",
    );
    // This one waits in the driver before the request is sent.
    client.transport_mut().at(0, "585#4F00200007000000");
    assert_eq!(read(&mut client, SdoOptions::new()).unwrap(), [42]);
}

#[test]
fn duplicate_segments_and_confirmations_are_skipped() {
    let mut client = script(&[
        "605#4000200000000000 > 585#4100200008000000 585#4100200008000000",
        "605#6000000000000000 > 585#0041424344454647 585#0041424344454647",
        "605#7000000000000000 > 585#1D48000000000000 585#1D48000000000000",
        "605#2100200008000000 > 585#6000200000000000 585#6000200000000000",
        "605#0041424344454647 > 585#2000000000000000 585#2000000000000000",
        "605#1D48000000000000 > 585#3000000000000000",
    ]);
    assert_eq!(read(&mut client, SdoOptions::new()).unwrap(), b"ABCDEFGH");
    client.write_bytes(NODE, OBJECT, b"ABCDEFGH").unwrap();
}

#[test]
fn a_write_that_times_out_is_aborted_and_not_repeated() {
    let mut client = script(&["605#2F00200001000000", "605#8000200000000405"]);
    let options = SdoOptions::new().with_timeout(ms(40));
    assert_eq!(
        fault(client.write_bytes_with(NODE, OBJECT, &[1], options)),
        SdoFault::Timeout
    );
    assert_eq!(client.transport().millis(), 40);
}

#[test]
fn a_finished_transfers_deadline_does_not_touch_the_next() {
    let mut client = script(&["605#4000200000000000 > 585#4F00200001000000", READ]);
    read(&mut client, SdoOptions::new()).unwrap();
    client.sleep(ms(400)).unwrap();
    client.transport_mut().at(800, "585#4F00200002000000");
    assert_eq!(read(&mut client, SdoOptions::new()).unwrap(), [2]);
}

#[test]
fn a_block_write_goes_on_after_a_lost_segment() {
    let mut client = script(&[
        "605#C60020000F000000 > 585#A40020007F000000",
        "605#0141424344454647",
        "605#0248494A4B4C4D4E",
        "605#834F000000000000 > 585#A2017F0000000000",
        "605#0148494A4B4C4D4E",
        "605#824F000000000000 > 585#A2027F0000000000",
        "605#D970D80000000000 > 585#A100000000000000",
    ]);
    client
        .write_bytes_with(NODE, OBJECT, b"ABCDEFGHIJKLMNO", BLOCK)
        .unwrap();
}

#[test]
fn a_block_read_asks_again_for_what_was_lost() {
    let mut client = script(&[
        "605#A40020007F000000 > 585#C60020000F000000 585#C60020000F000000",
        "605#A300000000000000 > 585#0141424344454647 585#834F000000000000 585#834F000000000000",
        "605#A2017F0000000000 > 585#0148494A4B4C4D4E 585#0148494A4B4C4D4E 585#824F000000000000",
        "605#A2027F0000000000 > 585#D970D80000000000",
        "605#A100000000000000",
    ]);
    assert_eq!(read(&mut client, BLOCK).unwrap(), b"ABCDEFGHIJKLMNO");
}

#[test]
fn the_checksum_counts_only_if_both_sides_offer_it() {
    let run = |opening: &str, crc: &str, last: &str| {
        let mut client = script(&[
            &format!("605#A40020007F000000 > 585#{opening}00200009000000"),
            "605#A300000000000000 > 585#0131323334353637 585#823839AAAAAAAAAA",
            &format!("605#A2027F0000000000 > 585#D5{crc}0000000000"),
            last,
        ]);
        read(&mut client, BLOCK)
    };
    assert_eq!(
        run("C6", "C331", "605#A100000000000000").unwrap(),
        b"123456789"
    );
    assert_eq!(
        run("C2", "0000", "605#A100000000000000").unwrap(),
        b"123456789"
    );
    assert_eq!(
        fault(run("C6", "0000", "605#8000200004000405")),
        SdoFault::Protocol(AbortCode::CRC)
    );
}

#[test]
fn an_abort_at_any_step_gets_no_reply_and_the_next_transfer_works() {
    let steps = [
        "605#A40020007F000000 > 585#C600200009000000",
        "605#A300000000000000 > 585#0131323334353637 585#8238390000000000",
        "605#A2027F0000000000",
    ];
    for (done, aborted) in [
        (0, "605#A40020007F000000"),
        (1, "605#A300000000000000 585#0131323334353637"),
        (2, steps[2]),
    ] {
        let aborted = format!("{aborted} 585#8000200000000206");
        let mut client = script(
            &[
                &steps[..done],
                &[&aborted, "605#4000200000000000 > 585#4F0020002A000000"],
            ]
            .concat(),
        );
        assert_eq!(
            fault(read(&mut client, BLOCK)),
            SdoFault::Refused(AbortCode::NO_OBJECT)
        );
        assert_eq!(read(&mut client, SdoOptions::new()).unwrap(), [42]);
    }
}

#[test]
fn a_block_write_stops_at_an_abort() {
    let mut client = script(&[
        "605#C600200000010000 > 585#A40020007F000000 585#8000200020000008",
        "605#0100000000000000",
    ]);
    assert_eq!(
        fault(client.write_bytes_with(NODE, OBJECT, &[0; 256], BLOCK)),
        SdoFault::Refused(AbortCode::APPLICATION)
    );
}

#[test]
fn a_device_without_blocks_gets_an_ordinary_transfer() {
    let mut client = script(&[
        "605#A40020007F000000 > 585#8000000001000405",
        "605#4000200000000000 > 585#4F0020002A000000",
        "605#A40020007F000000 > 585#4F0020002B000000",
        "605#C600200005000000 > 585#8000200001000405",
        "605#2100200005000000 > 585#6000200000000000",
        "605#0541424344450000 > 585#2000000000000000",
    ]);
    assert_eq!(read(&mut client, BLOCK).unwrap(), [42]);
    assert_eq!(read(&mut client, BLOCK).unwrap(), [43]);
    client
        .write_bytes_with(NODE, OBJECT, b"ABCDE", BLOCK)
        .unwrap();
}

#[test]
fn an_impossible_block_size_or_sequence_is_aborted() {
    let mut client = script(&[
        "605#C600200005000000 > 585#A400200000000000",
        "605#8000200002000405",
    ]);
    assert_eq!(
        fault(client.write_bytes_with(NODE, OBJECT, b"ABCDE", BLOCK)),
        SdoFault::Protocol(AbortCode::BLOCK_SIZE)
    );
    let mut client = script(&[
        "605#C600200005000000 > 585#A40020007F000000",
        "605#8141424344450000 > 585#A2027F0000000000",
        "605#8000200003000405",
    ]);
    assert_eq!(
        fault(client.write_bytes_with(NODE, OBJECT, b"ABCDE", BLOCK)),
        SdoFault::Protocol(AbortCode::SEQUENCE)
    );
}

#[test]
fn a_peer_that_makes_no_progress_is_given_up() {
    let mut lines = vec!["605#C600200005000000 > 585#A40020007F000000"];
    lines.extend(["605#8141424344450000 > 585#A2007F0000000000"; 17]);
    lines.push("605#8000200000000405");
    assert_eq!(
        fault(script(&lines).write_bytes_with(NODE, OBJECT, b"ABCDE", BLOCK)),
        SdoFault::Stalled
    );

    let mut lines = vec!["605#4000200000000000 > 585#4000200000000000"];
    let empty = [
        "605#6000000000000000 > 585#0E00000000000000",
        "605#7000000000000000 > 585#1E00000000000000",
    ];
    lines.extend(empty.iter().cycle().take(17));
    lines.push("605#8000200000000405");
    assert_eq!(
        fault(read(&mut script(&lines), SdoOptions::new())),
        SdoFault::Stalled
    );
}

#[test]
fn a_reboot_or_the_sink_or_a_limit_ends_a_transfer() {
    let opening = "605#4000200000000000 > 585#4100200009000000";
    let mut client = script(&[
        opening,
        "605#6000000000000000 > 705#00",
        "605#8000200000000008",
    ]);
    assert_eq!(
        fault(read(&mut client, SdoOptions::new())),
        SdoFault::Rebooted
    );

    let mut client = script(&[
        opening,
        "605#6000000000000000 > 585#0041424344454647",
        "605#8000200020000008",
    ]);
    let refused = client.read_stream(NODE, OBJECT, SdoOptions::new(), |_, _| {
        Err(AbortCode::APPLICATION)
    });
    assert_eq!(fault(refused), SdoFault::Cancelled(AbortCode::APPLICATION));

    let mut client = script(&[opening, "605#8000200005000405"]);
    assert_eq!(
        fault(client.read_bytes(NODE, OBJECT, &mut [0; 8])),
        SdoFault::TooLong { limit: 8 }
    );

    let mut client = script(&[opening, "605#6000000000000000", "605#8000200000000405"]);
    assert_eq!(
        fault(read(&mut client, SdoOptions::new().with_time_limit(ms(30)))),
        SdoFault::Timeout
    );
    assert_eq!(client.transport().millis(), 30);
}

#[test]
fn text_ends_at_its_first_zero_unit() {
    let reply = "585#43002000414200FF";
    let text = Key::<VisibleString<8>>::new(0x2000, 0);
    assert_eq!(answering(reply).read(NODE, text).unwrap().as_bytes(), b"AB");
    assert_eq!(
        answering(reply)
            .read(NODE, text.cast::<VisibleString<2>>())
            .unwrap()
            .as_bytes(),
        b"AB"
    );
    assert!(matches!(
        answering(reply).read(NODE, text.cast::<VisibleString<1>>()),
        Err(Error::Value { .. })
    ));
    assert_eq!(
        read(&mut answering(reply), SdoOptions::new()).unwrap(),
        b"AB\0\xFF"
    );
    let unicode = answering("585#4300200041000000").read(NODE, text.cast::<UnicodeString<2>>());
    assert_eq!(unicode.unwrap().to_string(), "A");
    #[cfg(feature = "alloc")]
    assert_eq!(
        answering(reply).read(NODE, text.cast::<String>()).unwrap(),
        "AB"
    );
}

#[test]
fn an_integer_is_written_in_the_width_that_the_device_has() {
    let timer = Address::new(0x6200, 0);
    let mut client = script(&[
        "605#4000620000000000 > 585#4B006200FEFF0000",
        "605#4000620000000000 > 585#4B00620064000000",
        "605#2B006200F4010000 > 585#6000620000000000",
        "605#4000620000000000 > 585#4B00620064000000",
        "605#4000620000000000 > 585#4200620064000000",
        "605#23006200FEFFFFFF > 585#8000620012000706",
        "605#2B006200FEFF0000 > 585#6000620000000000",
    ]);
    let integer = client.read_integer(NODE, timer).unwrap();
    assert_eq!(
        (integer.size(), integer.unsigned(), integer.signed()),
        (2, 0xFFFE, -2)
    );
    client.write_unsigned(NODE, timer, 500).unwrap();
    let error = client.write_unsigned(NODE, timer, 70_000).unwrap_err();
    assert_eq!(
        error.to_string(),
        "node 5, 6200h:00: the value is out of range for UNSIGNED16"
    );
    client.write_signed(NODE, timer, -2).unwrap();
}

#[test]
fn the_abort_of_a_block_write_is_repeated_before_the_next_transfer() {
    let mut client = script(&[
        "605#C600200005000000",
        "605#8000200000000405",
        "605#2100200005000000",
        "605#8000200000000405",
        "605#8000000000000008",
        "605#4000200000000000 > 585#4F0020002A000000",
        "605#4000200000000000 > 585#4F0020002A000000",
    ]);
    assert_eq!(
        fault(client.write_bytes_with(NODE, OBJECT, b"ABCDE", BLOCK)),
        SdoFault::Timeout
    );
    for _ in 0..2 {
        assert_eq!(read(&mut client, SdoOptions::new()).unwrap(), [42]);
    }
}

#[test]
fn a_refusal_of_blocks_may_be_stale_until_the_plain_write_is_answered() {
    let mut client = script(&[
        "605#C600200005000000 > 585#8000000001000405",
        "605#2100200005000000",
        "605#8000200000000405",
        "605#8000000000000008",
        "605#4000200000000000 > 585#4F0020002A000000",
    ]);
    assert_eq!(
        fault(client.write_bytes_with(NODE, OBJECT, b"ABCDE", BLOCK)),
        SdoFault::Timeout
    );
    assert_eq!(read(&mut client, SdoOptions::new()).unwrap(), [42]);
}
