//! pcap, pcapng, BLF and gzip, whole, cut and damaged.

use std::io::{self, Read, Write};

use canopen_io::capture::{Error, Reader};
use flate2::{
    Compression,
    write::{GzEncoder, ZlibEncoder},
};

use crate::{describe, read};

fn le(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn be(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

type Order = fn(&[u32]) -> Vec<u8>;

/// SocketCAN's `can_frame`, or `canfd_frame` for over 8 bytes.
fn frame(order: Order, id: u32, data: &[u8]) -> Vec<u8> {
    let mut bytes = [&order(&[id]), &[data.len() as u8, 1, 0, 0][..], data].concat();
    bytes.resize(if data.len() > 8 { 72 } else { 16 }, 0);
    bytes
}

fn pcap(order: Order, magic: u32, link_type: u32, packets: &[Vec<u8>]) -> Vec<u8> {
    let mut file = order(&[magic, 0, 0, 0, 65535, link_type]);
    for packet in packets {
        let len = packet.len() as u32;
        file.extend([order(&[1, 500, len, len]), packet.clone()].concat());
    }
    file
}

fn block(order: Order, kind: u32, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    let len = body.len() as u32 + 12;
    [order(&[kind, len]), body, order(&[len])].concat()
}

fn section(order: Order) -> Vec<u8> {
    block(order, 0x0A0D_0D0A, &[&order(&[0x1A2B_3C4D, 1, 0, 0])])
}

fn packet(order: Order, interface: u32, ticks: u32, id: u32) -> Vec<u8> {
    block(
        order,
        6,
        &[&order(&[interface, 0, ticks, 16, 16]), &frame(be, id, &[5])],
    )
}

fn pcapng(packets: u32) -> Vec<u8> {
    let packets = (0..packets).flat_map(|count| packet(le, 0, count, 0x700 + count));
    [
        section(le),
        block(le, 1, &[&le(&[227, 0])]),
        packets.collect(),
    ]
    .concat()
}

/// With a time of 2 s, in units of 10 µs.
fn object(kind: u32, body: &[u8]) -> Vec<u8> {
    let head = le(&[0x1_0020, 32 + body.len() as u32, kind, 1, 0, 200_000, 0]);
    [b"LOBJ", &head[..], body].concat()
}

fn message(id: u32) -> Vec<u8> {
    object(1, &le(&[0x0200_0001, id, 0xBBAA, 0]))
}

fn container(objects: &[u8], level: u32) -> Vec<u8> {
    let mut packer = ZlibEncoder::new(Vec::new(), Compression::new(level));
    packer.write_all(objects).unwrap();
    let data = packer.finish().unwrap();
    let head = le(&[
        0x1_0010,
        32 + data.len() as u32,
        10,
        2,
        0,
        objects.len() as u32,
        0,
    ]);
    [b"LOBJ", &head[..], &data, &[0; 3][..data.len() % 4]].concat()
}

fn blf(rest: &[u8]) -> Vec<u8> {
    let mut file = [&b"LOGG"[..], &le(&[144, 0, 0, 144 + rest.len() as u32])].concat();
    file.resize(144, 0);
    [&file, rest].concat()
}

/// Containers that end within objects.
fn split_blf(messages: u32) -> Vec<u8> {
    let objects: Vec<u8> = (0..messages).flat_map(message).collect();
    blf(&objects
        .chunks(100)
        .flat_map(|part| container(part, 6))
        .collect::<Vec<u8>>())
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

#[test]
fn pcap_has_every_kind_of_frame_in_either_byte_order() {
    let packets = [
        frame(be, 0x601, &[0x40]),
        frame(be, 0x8000_0601, &[]),
        frame(be, 0x4000_0705, &[0]),
        frame(be, 0x2000_0040, &[0; 8]),
        frame(be, 0x181, &[7; 12]),
        frame(be, 0x601, &[1, 2, 3])[..10].to_vec(),
        frame(be, 0x801, &[]),
    ];
    let expected = [
        "1.0005s  601#40",
        "1.0005s  00000601#",
        "1.0005s  705#R1",
        "1.0005s  20000040#0000000000000000",
        "1.0005s  181##1070707070707070707070707",
        "packet 6: the length says 3 bytes and the line has 2",
        "packet 7: the identifier is not a number of 11 or 29 bits",
    ];
    for order in [le, be] {
        assert_eq!(read(pcap(order, 0xA1B2_C3D4, 227, &packets)), expected);
        assert_eq!(
            read(pcap(order, 0xA1B2_3C4D, 227, &packets))[0],
            "1.0000005s  601#40"
        );
    }
}

#[test]
fn a_cooked_capture_has_the_identifier_in_the_files_byte_order() {
    for order in [le, be] {
        let can = frame(order, 0x601, &[0x40]);
        let cooked =
            |kind: u32, protocol| [be(&[kind << 16 | 280, 0, 0, protocol]), can.clone()].concat();
        let packets = [cooked(4, 0x0C), cooked(0, 0x0800), cooked(1, 0x0C)];
        assert_eq!(
            read(pcap(order, 0xA1B2_C3D4, 113, &packets)),
            ["1.0005s >out 601#40", "1.0005s  601#40"]
        );
        let second = [be(&[0x0C << 16, 3, 280 << 16, 0, 0]), can.clone()].concat();
        assert_eq!(
            read(pcap(order, 0xA1B2_C3D4, 276, &[second])),
            ["1.0005s if3 601#40"]
        );
    }
}

#[test]
fn pcapng_has_interfaces_and_sections() {
    let options = [
        &le(&[227, 0, 0x5_0002])[..],
        b"c\x1Bn 1\0\0\0",
        &le(&[0x1_0009, 3, 0x8_000E, 10, 0]),
    ]
    .concat();
    let file = [
        section(le),
        block(le, 1, &[&le(&[1, 0])]),
        block(le, 1, &[&options]),
        packet(le, 0, 1, 0x700),
        block(le, 0xBAD, &[&[0; 40_000]]),
        packet(le, 1, 1500, 0x701),
        section(be),
        block(be, 1, &[&be(&[227 << 16, 0])]),
        packet(be, 0, 1500, 0x702),
        block(be, 3, &[&be(&[16]), &frame(be, 0x703, &[])]),
        packet(be, 1, 0, 0x704),
    ]
    .concat();
    let last = format!(
        "byte {}: an interface is not described, or there are over 1024",
        file.len() - 48
    );
    assert_eq!(
        read(file),
        ["11.5s c_n_1 701#05", "1.5ms 0 702#05", "- 0 703#", &last]
    );
}

#[test]
fn a_capture_of_another_network_is_named() {
    let ethernet = [
        section(le),
        block(le, 1, &[&le(&[1, 0])]),
        packet(le, 0, 0, 0),
    ]
    .concat();
    for file in [ethernet, pcap(le, 0xA1B2_C3D4, 1, &[])] {
        assert!(
            read(file)
                .concat()
                .ends_with("its packets, of link type 1, are no SocketCAN frames")
        );
    }
}

#[test]
fn blf_has_every_kind_of_frame_in_containers_or_none() {
    let fd_64 = |flags| {
        object(
            101,
            &[
                le(&[0x0C_0102, 0x181, 0, flags, 0, 0, 0, 0, 0, 0]),
                vec![7; 12],
            ]
            .concat(),
        )
    };
    let objects = [
        message(0x8000_0601),
        object(86, &le(&[0x0180_0001, 0x705, 0, 0, 0, 0])),
        [object(65, b"a comment"), vec![0]].concat(),
        object(73, &le(&[3; 8])),
        object(
            100,
            &[le(&[0x0900_0001, 0x181, 0, 0x0C_0500, 0]), vec![7; 64]].concat(),
        ),
        fd_64(0x3000),
        fd_64(0),
        object(1, &[0; 4]),
    ]
    .concat();
    for rest in [container(&objects, 6), objects] {
        assert_eq!(
            read(blf(&rest)),
            [
                "2s 1 00000601#AABB",
                "2s 1 705#R1",
                "2s 3 20000080#0000000000000000",
                "2s 1 181##2070707070707070707070707",
                "2s 2 181##1070707070707070707070707",
                "2s 2 181#07",
                "packet 7: not a frame",
            ]
        );
    }
}

#[test]
fn gzip_of_any_reads_alike_also_in_several_members() {
    for file in [
        b"(1.0) can0 705#00\n705#7F".to_vec(),
        pcapng(3),
        split_blf(5),
    ] {
        let (front, back) = file.split_at(9);
        assert_eq!(read(gzip(&file)), read(&file));
        assert_eq!(read([gzip(front), gzip(back)].concat()), read(&file));
    }
}

#[test]
fn a_cut_file_gives_its_good_frames_and_then_the_place() {
    let classic = pcap(le, 0xA1B2_C3D4, 227, &vec![frame(be, 0x80, &[]); 4]);
    let log: String = (0..9).map(|node| format!("70{node}#0102\n")).collect();
    // Only between two packets of pcap and pcapng does nothing show a cut.
    for (file, unseen) in [
        (classic, 4),
        (pcapng(4), 5),
        (split_blf(7), 0),
        (gzip(log.as_bytes()), 0),
    ] {
        let whole = read(&file);
        let (mut silent, mut most) = (0, 0);
        for len in 4..file.len() - 3 {
            let mut items = read(&file[..len]);
            match items.pop_if(|item| item.starts_with("byte ")) {
                Some(error) => {
                    assert!(error.ends_with(": the file is cut short"), "{len}: {error}")
                }
                None => silent += 1,
            }
            assert!(
                whole.starts_with(&items) && items.len() >= most,
                "{len}: {items:?}"
            );
            most = items.len();
        }
        assert_eq!(silent, unseen);
        assert!(most + 1 >= whole.len());
    }
    assert_eq!(
        read(&pcapng(2)[..100]),
        ["0ns 0 700#05", "byte 96: the file is cut short"]
    );
}

#[test]
fn a_damaged_container_gives_none_of_its_frames() {
    let good = container(&message(1), 0);
    let mut bad = container(&[message(2), message(3)].concat(), 0);
    let data = bad.iter().position(|&byte| byte == 0xAA).unwrap();
    bad[data] ^= 1;
    let place = format!("byte {}: the compressed data is damaged", 144 + good.len());
    assert_eq!(read(blf(&[good, bad].concat())), ["2s 1 001#AABB", &place]);

    let mut packed = gzip(b"705#00\n");
    *packed.last_mut().unwrap() ^= 1;
    assert!(read(packed)[1].ends_with("the compressed data is damaged"));
}

#[test]
fn memory_is_constant_whatever_a_length_claims() {
    let filler = [object(65, &[0; 4 << 20]), message(1)].concat();
    for (file, last) in [
        (
            [pcapng(0), le(&[6, 0xFFFF_FFF0, 0])].concat(),
            "byte 48: the file is cut short",
        ),
        (
            [pcap(le, 0xA1B2_C3D4, 227, &[]), le(&[0, 0, u32::MAX, 0])].concat(),
            "byte 24: a length field is damaged",
        ),
        (
            blf(&[&b"LOBJ"[..], &le(&[16, u32::MAX, 10, 2, 0, u32::MAX, 0])].concat()),
            "byte 144: the file is cut short",
        ),
        (gzip(&blf(&container(&filler, 1))), "2s 1 001#AABB"),
    ] {
        let used = allocation_counter::measure(|| {
            assert_eq!(Reader::new(&file[..]).last().map(describe).unwrap(), last);
        });
        assert!(used.bytes_max < 1 << 20, "{used:?}");
    }
}

#[test]
fn a_packet_is_yielded_before_more_is_read_and_the_inputs_error_survives() {
    struct Broken;
    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::ErrorKind::UnexpectedEof.into())
        }
    }
    for file in [pcapng(1), gzip(&pcapng(1)), split_blf(1)] {
        let items: Vec<_> = Reader::new(file.chain(Broken)).collect();
        assert!(matches!(items[..], [Ok(_), Err(Error::Io(_))]), "{items:?}");
    }
}
