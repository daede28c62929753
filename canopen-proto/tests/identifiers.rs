//! Identifiers, addresses, frames as text, and frame lengths on the wire.

use std::time::Duration;

use canopen_proto::{Address, CobId, Frame, NodeId, ParseError, Service, load};

#[test]
fn the_predefined_connection_set_is_one_to_one() {
    let assigned: Vec<(CobId, Service)> = (0..0x800)
        .map(CobId::from_raw)
        .filter_map(|id| Some((id, Service::of(id)?)))
        .collect();
    // EMCY, eight PDOs, two SDOs and a heartbeat for each node; NMT, SYNC, TIME and two for LSS.
    assert_eq!(assigned.len(), 12 * 127 + 5);
    assert!(assigned.iter().all(|(id, service)| service.cob_id() == *id));
    assert_eq!(Service::of(CobId::from_raw(0x2000_0181)), None);
}

#[test]
fn cob_id_flags_change_alone() {
    let id = CobId::from_raw(0x4000_0185);
    assert_eq!(id.with_enabled(false).raw(), 0xC000_0185);
    assert_eq!(id.with_rtr(true).raw(), 0x185);
    assert_eq!(id.with_producer(false).raw(), 0x185);
    assert_eq!(id.with_consumer(true).raw(), 0xC000_0185);
    assert!(id.with_consumer(true).is_consumer() && !id.is_consumer());
    assert_eq!(
        (id.is_enabled(), id.allows_rtr(), id.is_producer()),
        (true, false, true)
    );
    assert_eq!(
        (id.to_string(), id.without_flags().to_string()),
        ("40000185h".into(), "185h".into())
    );
    assert_eq!(CobId::from_raw(0xB234_5678).number(), 0x1234_5678);
    assert!(!CobId::from_raw(0x0985).is_well_formed());
}

#[test]
fn restricted_identifiers_end_where_cia_301_says() {
    let restricted = |raw| CobId::from_raw(raw).is_restricted();
    let edges: Vec<u32> = (1..0x800)
        .filter(|&id| restricted(id) != restricted(id - 1))
        .collect();
    assert_eq!(
        edges,
        [
            0x080, 0x101, 0x181, 0x581, 0x600, 0x601, 0x680, 0x6E0, 0x700, 0x701
        ]
    );
    assert!(restricted(0) && !restricted(0x2000_0000));
}

#[test]
fn node_ids_and_addresses_parse() {
    assert_eq!("0x7F".parse(), Ok(NodeId::MAX));
    for text in ["0", "128", "-1", "", "five"] {
        assert_eq!(text.parse::<NodeId>(), Err(ParseError::NodeId));
    }
    for text in ["1018:0a", "0x1018:A", "1018h:0Ah", "1018subA", "1018SUBa"] {
        assert_eq!(text.parse(), Ok(Address::new(0x1018, 10)), "{text}");
    }
    assert_eq!("1018h".parse::<Address>().unwrap().to_string(), "1018h:00");
    for text in ["", "10180", "1018:100", "1018:", "+1018", "1018sé"] {
        assert_eq!(text.parse::<Address>(), Err(ParseError::Address), "{text}");
    }
}

#[test]
fn frames_parse_and_display_as_candump_writes_them() {
    for text in [
        "000#",
        "7FF#0123456789ABCDEF",
        "705#R",
        "705#R8",
        "1FFFFFFF#0123456789ABCDEF",
        "00000001#R1",
    ] {
        assert_eq!(text.parse::<Frame>().unwrap().to_string(), text);
    }
    assert_eq!(
        format!("{:8}|", "705#7f".parse::<Frame>().unwrap()),
        "705#7F  |"
    );
    for text in ["705", "800#", "75#", "20000000#"] {
        assert_eq!(text.parse::<Frame>(), Err(ParseError::FrameId));
    }
    for text in ["705#7", "705#R9", "705#GG", "705#000102030405060708"] {
        assert_eq!(text.parse::<Frame>(), Err(ParseError::FrameData));
    }
}

/// The figures are those of `can_frame_length` in can-utils 2020.11, which canbusload uses.
#[test]
fn exact_lengths_agree_with_can_utils() {
    let lengths = [
        "000#",
        "080#",
        "705#7F",
        "000#0000000000000000",
        "7FF#FFFFFFFFFFFFFFFF",
        "181#B1CD8CBC6A1AF0BF",
        "12345678#01020304",
        "705#R",
    ]
    .map(|text| load::frame_bits(&text.parse().unwrap()));
    assert_eq!(lengths, [53, 51, 58, 127, 126, 114, 104, 49]);

    let (mut random, mut digest) = (1_u64, 0_u64);
    for count in 0..20_000_u32 {
        random = random
            .wrapping_mul(6364136223846793005)
            .wrapping_add(1442695040888963407);
        let id = if count % 2 == 1 {
            random >> 35 | 1 << 29
        } else {
            random >> 53
        };
        let frame = Frame::from_word(
            CobId::from_raw(id as u32),
            random & random >> 7,
            (count % 9) as u8,
        );
        let bits = load::frame_bits(&frame);
        assert!(bits <= load::worst_case_bits(frame.id(), frame.dlc()));
        digest = digest.wrapping_mul(31).wrapping_add(bits.into());
    }
    assert_eq!(digest, 8108074562583973717);
}

#[test]
fn worst_cases_agree_with_can_utils() {
    for len in 0..=8 {
        let worst = |raw| load::worst_case_bits(CobId::from_raw(raw), len as usize);
        assert_eq!((worst(0), worst(1 << 29)), (55 + 10 * len, 80 + 10 * len));
    }
    assert_eq!(
        load::bus_load(125_000, Duration::from_secs(2), 125_000),
        Some(0.5)
    );
    assert_eq!(load::bus_load(1, Duration::ZERO, 125_000), None);
}

#[test]
fn bit_rates_parse_as_they_are_typed_and_displayed() {
    use canopen_proto::lss::BitRate;
    for text in ["250000", "250k", "250K", "250 kbit/s"] {
        assert_eq!(text.parse(), Ok(BitRate::Kbit250), "{text}");
    }
    assert_eq!("1M".parse(), Ok(BitRate::Kbit1000));
    for rate in (0..9).filter_map(BitRate::from_index) {
        assert_eq!(rate.to_string().parse(), Ok(rate));
    }
    for text in [
        "",
        "k",
        "250",
        "1kk",
        "+250k",
        "251k",
        "4294968M",
        "automatic",
    ] {
        assert!(text.parse::<BitRate>().is_err(), "{text}");
    }
}
