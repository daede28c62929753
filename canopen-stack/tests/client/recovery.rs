//! Transfers that meet silence, or a server that is out of step.

use canopen_stack::manager::SdoOptions;

use crate::{bus::*, sdo::read};

const BLOCK: SdoOptions = SdoOptions::new().with_block(true);
const TIMED_OUT: &str = "605#8000200000000405";

#[test]
fn a_device_that_ignores_blocks_gets_an_ordinary_transfer() {
    let mut client = script(&[
        "605#A40020007F000000",
        TIMED_OUT,
        "605#4000200000000000 > 585#4F00200041000000",
        "605#C600200005000000",
        TIMED_OUT,
        "605#2100200005000000 > 585#6000200000000000",
        "605#0541424344450000 > 585#2000000000000000",
    ]);
    assert_eq!(read(&mut client, BLOCK).unwrap(), b"A");
    client
        .write_bytes_with(NODE, OBJECT, b"ABCDE", BLOCK)
        .unwrap();
}

#[test]
fn an_absent_node_costs_two_timeouts_or_the_time_limit() {
    let mut client = script(&[
        "605#A40020007F000000",
        TIMED_OUT,
        "605#4000200000000000",
        TIMED_OUT,
    ]);
    assert!(read(&mut client, BLOCK).unwrap_err().is_timeout());
    assert_eq!(client.transport().millis(), 1000);
    let mut client = script(&["605#A40020007F000000", TIMED_OUT]);
    assert!(
        read(&mut client, BLOCK.with_time_limit(ms(300)))
            .unwrap_err()
            .is_timeout()
    );
    assert_eq!(client.transport().millis(), 300);
}

#[test]
fn a_lost_last_segment_is_sent_again() {
    let mut client = script(&[
        "605#A40020007F000000 > 585#C600200008000000",
        "605#A300000000000000 > 585#0141424344454647",
        "605#A2017F0000000000 > 585#8148000000000000",
        "605#A2017F0000000000 > 585#D9D1100000000000",
        "605#A100000000000000",
        "605#C600200008000000 > 585#A40020007F000000",
        "605#0141424344454647",
        "605#8248000000000000",
        "605#8248000000000000 > 585#A2027F0000000000",
        "605#D9D1100000000000 > 585#A100000000000000",
    ]);
    assert_eq!(read(&mut client, BLOCK).unwrap(), b"ABCDEFGH");
    client
        .write_bytes_with(NODE, OBJECT, b"ABCDEFGH", BLOCK)
        .unwrap();
}

#[test]
fn there_is_one_second_chance_and_none_without_a_checksum() {
    let segment = "605#A300000000000000 > 585#0141424344454647";
    for lines in [
        &[
            "605#A40020007F000000 > 585#C600200008000000",
            segment,
            "605#A2017F0000000000",
            TIMED_OUT,
        ][..],
        &[
            "605#A40020007F000000 > 585#C200200008000000",
            segment,
            TIMED_OUT,
        ],
    ] {
        assert!(read(&mut script(lines), BLOCK).unwrap_err().is_timeout());
    }
}

#[test]
fn a_segment_that_reads_as_a_write_is_not_repeated() {
    let segments: Vec<String> = (1..=0x23)
        .map(|n| format!("605#{n:02X}41414141414141"))
        .collect();
    let mut lines = vec!["605#C60020002C010000 > 585#A400200023000000"];
    lines.extend(segments.iter().map(String::as_str));
    lines.push(TIMED_OUT);
    let written = script(&lines).write_bytes_with(NODE, OBJECT, &[b'A'; 300], BLOCK);
    assert!(written.unwrap_err().is_timeout());
}

#[test]
fn a_node_that_may_be_in_a_block_write_is_sent_aborts_until_it_answers() {
    let (abort, request) = ("605#8000000000000008", "605#4000200000000000");
    let answered = "605#4000200000000000 > 585#4F0020002A000000";
    let mut client = script(&[abort, request, TIMED_OUT, abort, answered, answered]);
    client.transport_mut().at(0, "585#A40020007F000000");
    assert!(
        read(&mut client, SdoOptions::new())
            .unwrap_err()
            .is_timeout()
    );
    for _ in 0..2 {
        assert_eq!(read(&mut client, SdoOptions::new()).unwrap(), [42]);
    }
}

#[test]
fn the_segments_of_another_object_are_not_taken() {
    let mut client = script(&[
        "605#4000200000000000 > 585#4100200005000000",
        "605#6000000000000000 > 585#4101200005000000 585#0541424344450000",
        "605#8000200001000405",
    ]);
    assert!(read(&mut client, SdoOptions::new()).is_err());
}
