//! A DOMAIN that is streamed to and from the application.

use crate::{
    bench::{Bench, boot},
    block::{LENGTHS, download, pattern, upload},
    rig::Rig,
    sdo::two_servers,
};

fn offering(data: &[u8], size: Option<u32>) -> Bench<Rig> {
    let mut bus = boot::<Rig>();
    let stream = &mut bus.node.objects_mut().stream;
    (stream.data, stream.size) = (data.to_vec(), size);
    bus
}

/// What the application has been told once every timer has run out and the node has been reset.
fn told(mut bus: Bench<Rig>) -> Vec<String> {
    let before = bus.node.objects().stream.log.clone();
    bus.until(10_000, "");
    bus.expect("000#8205", "705#00");
    assert_eq!(bus.node.objects().stream.log, before);
    before
}

#[test]
fn a_whole_download_is_committed_once() {
    let mut bus = boot::<Rig>();
    bus.expect("605#2712200041424300", "585#6012200000000000");
    assert_eq!(bus.node.objects().stream.data, b"ABC");
    bus.expect("605#2012200000000000", "585#6012200000000000");
    bus.expect("605#0041424344454647", "585#2000000000000000");
    bus.expect("605#1D48000000000000", "585#3000000000000000");
    assert_eq!(bus.node.objects().stream.data, b"ABCDEFGH");
    download(&mut bus, 0x2012, &pattern(5000), true);
    assert_eq!(bus.node.objects().stream.data, pattern(5000));
    assert_eq!(
        told(bus),
        [
            "begin 3",
            "commit",
            "begin",
            "commit",
            "begin 5000",
            "commit"
        ]
    );
}

#[test]
fn a_broken_off_download_is_aborted_once() {
    let segmented = ("605#2112200009000000", "585#6012200000000000");
    let block = ("605#C612200009000000", "585#A41220007F000000");
    let block_end = (
        "605#C612200009000000 605#0131323334353637 605#8238390000000000",
        "585#A2027F0000000000",
    );
    for ((start, started), next, reply) in [
        (segmented, "605#8012200000000008", ""),
        (segmented, "605#1041424344454647", "585#8012200000000305"),
        (segmented, "605#0141424344454647", "585#8012200013000706"),
        (segmented, "605#4000200000000000", "585#4F0020002A000000"),
        (segmented, "605#2F00200001000000", "585#6000200000000000"),
        (segmented, "000#0205", ""),
        (segmented, "000#8205", "705#00"),
        (block, "605#8012200000000008", ""),
        (
            block,
            "605#0131323334353637 605#0231323334353637 605#8331323334353637",
            "585#8012200012000706",
        ),
        (block_end, "605#D500000000000000", "585#8012200004000405"),
        (block_end, "605#8012200000000008", ""),
    ] {
        let mut bus = boot::<Rig>();
        bus.expect(start, started);
        bus.expect(next, reply);
        assert_eq!(told(bus), ["begin 9", "abort"], "{start} {next}");
    }
    let mut bus = boot::<Rig>();
    bus.expect(segmented.0, segmented.1);
    bus.until(1000, "1000:585#8012200000000405");
    assert_eq!(told(bus), ["begin 9", "abort"]);
}

#[test]
fn the_applications_refusal_reaches_the_client() {
    for (failing, log) in [
        ("write", &["begin 1", "abort"][..]),
        ("commit", &["begin 1", "abort"]),
        ("begin_write", &[]),
    ] {
        for requests in [
            &["605#2F12200041000000"][..],
            &["605#2112200001000000", "605#0D41000000000000"],
            &[
                "605#C212200001000000",
                "605#8141000000000000",
                "605#D900000000000000",
            ],
        ] {
            let mut bus = boot::<Rig>();
            bus.node.objects_mut().stream.failing = failing;
            let abort = requests.iter().find_map(|request| {
                bus.feed(request);
                bus.drain()
                    .into_iter()
                    .find(|reply| reply.starts_with("585#80"))
            });
            assert_eq!(abort.unwrap(), "585#8012200021000008");
            assert_eq!(told(bus), log, "{failing} {requests:?}");
        }
    }
}

#[test]
fn uploads_of_known_and_unknown_length() {
    offering(b"AB", Some(2)).expect("605#4012200000000000", "585#4B12200041420000");
    let mut bus = offering(b"ABCDEFGHIJKLMN", None);
    bus.expect("605#4012200000000000", "585#4012200000000000");
    bus.expect("605#6000000000000000", "585#0041424344454647");
    bus.expect("605#7000000000000000", "585#1148494A4B4C4D4E");
    for len in LENGTHS {
        for size in [None, Some(len as u32)] {
            let mut bus = offering(&pattern(len), size);
            upload(&mut bus, 0x2012, &pattern(len), 127, size.is_some());
        }
    }
    offering(b"AB", None).expect("605#A41220007FFF0000", "585#C412200000000000");
}

#[test]
fn an_upload_keeps_to_the_announced_size() {
    let mut bus = offering(b"ABCDEFGHIJ", Some(5));
    bus.expect("605#4012200000000000", "585#4112200005000000");
    bus.expect("605#6000000000000000", "585#0541424344450000");
    let mut bus = offering(b"ABCD", Some(5));
    bus.expect("605#4012200000000000", "585#4112200005000000");
    bus.expect("605#6000000000000000", "585#8012200024000008");
}

#[test]
fn a_failed_read_aborts_the_upload_and_no_write() {
    let mut bus = offering(b"ABCDEFGHIJ", None);
    bus.node.objects_mut().stream.failing = "begin_read";
    bus.expect("605#4012200000000000", "585#8012200021000008");
    bus.node.objects_mut().stream.failing = "read";
    bus.expect("605#4012200000000000", "585#4012200000000000");
    bus.expect("605#6000000000000000", "585#8012200021000008");
    bus.expect("605#A41220007F000000", "585#C412200000000000");
    bus.expect("605#A300000000000000", "585#8012200021000008");
    assert!(told(bus).is_empty());
}

#[test]
fn a_stream_serves_one_client_at_a_time() {
    let mut bus = two_servers();
    bus.expect("605#2112200008000000", "585#6012200000000000");
    bus.expect("605#2112200001000000", "585#6012200000000000");
    for request in [
        "6C0#4012200000000000",
        "6C0#2F12200041000000",
        "6C0#2112200001000000",
        "6C0#C612200001000000",
        "6C0#A41220007F000000",
    ] {
        bus.expect(request, "6C1#8012200022000008");
    }
    bus.expect("6C0#4010200000000000", "6C1#471020006F6C6400");
    bus.expect("605#0D41000000000000", "585#2000000000000000");
    bus.expect("6C0#2F12200042000000", "6C1#6012200000000000");
    assert_eq!(
        told(bus),
        ["begin 8", "abort", "begin 1", "commit", "begin 1", "commit"]
    );
}

#[test]
fn a_buffered_object_serves_two_clients_at_once() {
    let mut bus = two_servers();
    bus.expect("605#2110200001000000", "585#6010200000000000");
    bus.expect("6C0#4010200000000000", "6C1#471020006F6C6400");
}
