//! Data types, times and PDO packing.

use std::time::Duration;

use canopen_proto::{
    Address,
    pdo::{Direction, Mapping, PackError, Packer, PdoNumber, TransmissionType, Unpacker},
    time::{TimeDifference, TimeOfDay},
    value::{DataType, Value, ValueError},
};

fn encode(value: Value<'_>, data_type: DataType) -> Result<Vec<u8>, ValueError> {
    value.encode(data_type, &mut [0; 16]).map(<[u8]>::to_vec)
}

#[test]
fn a_field_of_a_word_is_where_the_packer_puts_it() {
    use canopen_proto::pdo::{Field, Packer};
    for widths in [&[64][..], &[1, 7, 8, 16, 32], &[3, 61], &[5, 2], &[63, 1]] {
        let (mut bytes, mut field, mut word) = ([0; 8], Field::START, 0);
        let mut packer = Packer::new(&mut bytes);
        for &bits in widths {
            let value = 0xA5C3_96F0_1E2D_4B87_u64 >> (64 - bits);
            packer.unsigned(value, bits).unwrap();
            field = field.next(bits).unwrap();
            word |= field.pack(value);
            assert_eq!(
                field.unpack(word | !field.pack(u64::MAX >> (64 - bits))),
                value
            );
        }
        assert_eq!(packer.finish(), &word.to_le_bytes()[..field.payload_len()]);
        assert!(field.next(58).is_none());
    }
}

#[test]
fn every_integer_width_holds_exactly_its_range() {
    let signed = [0x02, 0x03, 0x10, 0x04, 0x12, 0x13, 0x14, 0x15];
    let unsigned = [0x05, 0x06, 0x16, 0x07, 0x18, 0x19, 0x1A, 0x1B];
    let value = |number: i128, signed: bool| match signed {
        true => i64::try_from(number).map(Value::Signed).ok(),
        false => u64::try_from(number).map(Value::Unsigned).ok(),
    };
    for (size, (signed, unsigned)) in (1..).zip(signed.into_iter().zip(unsigned)) {
        let half = 1_i128 << (8 * size - 1);
        for (index, name, least, most) in [
            (signed, "INTEGER", -half, half - 1),
            (unsigned, "UNSIGNED", 0, 2 * half - 1),
        ] {
            let data_type = DataType::from_index(index).unwrap();
            assert_eq!(data_type.to_string(), format!("{name}{}", 8 * size));
            for number in [least, least / 3, 0, 1, most / 3, most] {
                let (value, padded) = (value(number, least < 0).unwrap(), number.to_le_bytes());
                assert_eq!(encode(value, data_type).unwrap(), padded[..size]);
                assert_eq!(Value::decode(data_type, &padded[..size]), Ok(value));
                assert_eq!(Value::decode(data_type, &padded), Ok(value));
            }
            for outside in [value(least - 1, true), value(most + 1, false)]
                .into_iter()
                .flatten()
            {
                assert_eq!(
                    encode(outside, data_type),
                    Err(ValueError::OutOfRange(data_type))
                );
            }
            assert_eq!(
                Value::decode(data_type, &[0; 8][..size - 1]),
                Err(ValueError::TooShort {
                    data_type,
                    found: size - 1
                })
            );
        }
    }
}

#[test]
fn other_types_read_and_write() {
    for (data_type, bytes, text) in [
        (DataType::Boolean, &[1][..], "true"),
        (DataType::Real32, &[0x3F, 0x55, 0xDC, 0x42], "110.1665"),
        (DataType::Real64, &[0, 0, 0, 0, 0, 0, 0xF8, 0xBF], "-1.5"),
        (DataType::VisibleString, b"213x-CPS", "213x-CPS"),
        (DataType::VisibleString, b"\xB0C", "°C"),
        (
            DataType::UnicodeString,
            b"A\0\0\x01\x3D\xD8\x00\xDE",
            "AĀ😀",
        ),
        (
            DataType::OctetString,
            &[0, 1, 2, 3, 4, 5, 6, 7, 0xFF],
            "00 01 02 03 04 05 06 07 FF",
        ),
        (DataType::Domain, &[], ""),
        (DataType::TimeOfDay, &[0; 6], "1984-01-01 00:00:00.000"),
        (
            DataType::TimeDifference,
            &[0xFF, 0x5B, 0x26, 0x05, 2, 1],
            "258 d 23:59:59.999",
        ),
    ] {
        let value = Value::decode(data_type, bytes).unwrap();
        assert_eq!(value.to_string(), text);
        assert_eq!(encode(value, data_type).unwrap(), bytes);
    }
}

#[test]
fn text_ends_at_a_zero_unit() {
    let text = |data_type, bytes| Value::decode(data_type, bytes).unwrap().to_string();
    assert_eq!(text(DataType::VisibleString, b"AB\0\xFF"), "AB");
    assert_eq!(text(DataType::UnicodeString, b"A\0B\0\0\0C\0"), "AB");
    assert_eq!(text(DataType::UnicodeString, b"A\0B"), "A\u{FFFD}");
}

#[test]
fn a_value_of_another_kind_or_size_is_refused() {
    use DataType::{Boolean, Domain, Real32, Unsigned8};
    assert_eq!(
        encode(Value::Real32(1.0), Unsigned8),
        Err(ValueError::WrongKind(Unsigned8))
    );
    assert_eq!(
        encode(Value::Unsigned(1), Real32),
        Err(ValueError::WrongKind(Real32))
    );
    assert_eq!(
        encode(Value::Real64(1e39), Real32),
        Err(ValueError::OutOfRange(Real32))
    );
    assert_eq!(
        encode(Value::Unsigned(2), Boolean),
        Err(ValueError::OutOfRange(Boolean))
    );
    assert_eq!(
        encode(Value::Bytes(&[0; 17]), Domain),
        Err(ValueError::TooLong { capacity: 16 })
    );
}

#[test]
fn all_65536_days_match_a_calendar_turned_day_by_day() {
    let (mut year, mut month, mut day) = (1984, 1, 1);
    for days in 0..=u16::MAX {
        let time = TimeOfDay::new(days, 86_399_999).unwrap();
        // 1984-01-01 is Unix time 441763200.
        let unix = Duration::from_millis((441_763_200 + 86_400 * (u64::from(days) + 1)) * 1000 - 1);
        assert_eq!((time.date(), time.to_unix()), ((year, month, day), unix));
        assert_eq!(
            TimeOfDay::from_date(year, month, day, 86_399_999),
            Some(time)
        );
        assert_eq!(TimeOfDay::from_unix(unix), Some(time));

        let february = if year % 4 == 0 && year != 2100 {
            29
        } else {
            28
        };
        day += 1;
        if day > [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][usize::from(month) - 1] {
            assert_eq!(TimeOfDay::from_date(year, month, day, 0), None);
            (year, month, day) = (year + u16::from(month == 12), month % 12 + 1, 1);
        }
    }
    assert_eq!((year, month, day), (2163, 6, 7));
    assert_eq!(TimeOfDay::from_date(year, month, day, 0), None);
    assert_eq!(TimeOfDay::from_date(1983, 12, 31, 0), None);
    assert_eq!(TimeOfDay::from_unix(Duration::from_secs(441_763_199)), None);
    assert_eq!(
        TimeDifference::from_duration(Duration::from_secs(65_536 * 86_400)),
        None
    );
}

#[test]
fn pdos_pack_least_significant_bit_first() {
    let mut buffer = [0xAA; 8];
    let mut packer = Packer::new(&mut buffer);
    packer.unsigned(3, 4).unwrap();
    packer.signed(-2, 8).unwrap();
    assert_eq!(packer.signed(8, 4), Err(PackError::OutOfRange(4)));
    assert_eq!(packer.unsigned(16, 4), Err(PackError::OutOfRange(4)));
    packer.signed(-1, 4).unwrap();
    assert_eq!(packer.finish(), [0xE3, 0xFF]);

    // The example of ZLG's CANopen primer.
    let mut values = Unpacker::new(&[0x78, 0x56, 0x12]);
    assert_eq!(
        (values.unsigned(16), values.unsigned(8)),
        (Ok(0x5678), Ok(0x12))
    );
    assert_eq!(
        values.unsigned(1),
        Err(PackError::Overrun {
            needed: 25,
            available: 24
        })
    );
    assert_eq!(
        Unpacker::new(&[0; 16]).unsigned(65),
        Err(PackError::TooWide(65))
    );
}

#[test]
fn pdo_parameters() {
    let mapping = Mapping::from_raw(0x6040_0010);
    assert_eq!(mapping, Mapping::new(Address::new(0x6040, 0), 16));
    assert_eq!(mapping.to_string(), "6040h:00 (16 bits)");
    assert!(Mapping::from_raw(0x0005_0008).is_dummy() && !mapping.is_dummy());
    assert_eq!(Mapping::payload_len(&[mapping; 4]), Ok(8));
    assert_eq!(
        Mapping::payload_len(&[mapping; 5]),
        Err(PackError::Overrun {
            needed: 80,
            available: 64
        })
    );

    let sixth = PdoNumber::of::<6>();
    assert_eq!(
        PdoNumber::from_index(0x1805),
        Some((Direction::Transmit, sixth))
    );
    assert_eq!(sixth.mapping_index(Direction::Receive), 0x1605);
    assert_eq!(
        PdoNumber::from_index(0x17FF),
        Some((Direction::Receive, PdoNumber::of::<512>()))
    );

    let valid = |direction| {
        (0..=255)
            .filter(|&raw| TransmissionType::from_raw(raw).is_valid_for(direction))
            .count()
    };
    assert_eq!(
        (valid(Direction::Transmit), valid(Direction::Receive)),
        (245, 243)
    );
    assert_eq!(
        TransmissionType::every(10).unwrap().to_string(),
        "every 10 SYNCs"
    );
    assert_eq!(TransmissionType::every(241), None);
}

#[test]
fn pdo_numbers_and_mappings_convert_both_ways() {
    for (number, indices) in [(1, [0x1800, 0x1A00]), (512, [0x19FF, 0x1BFF])] {
        let pdo = PdoNumber::try_from(number).unwrap();
        let communication = pdo.communication_index(Direction::Transmit);
        assert_eq!(
            [communication, pdo.mapping_index(Direction::Transmit)],
            indices
        );
        assert_eq!(u16::from(pdo), number);
    }
    assert_eq!([0, 513].map(PdoNumber::new), [None; 2]);
    let mapping = Mapping::new(Address::new(0x6401, 0x82), 12);
    assert_eq!(
        (mapping.raw(), mapping.address()),
        (0x6401_820C, Address::new(0x6401, 0x82))
    );
}

#[test]
fn transmission_types_end_where_cia_301_says() {
    for (raw, interval, is_synchronous, is_event_driven) in [
        (0, None, true, false),
        (1, Some(1), true, false),
        (240, Some(240), true, false),
        (241, None, false, false),
        (253, None, false, false),
        (254, None, false, true),
        (255, None, false, true),
    ] {
        let kind = TransmissionType::from_raw(raw);
        assert_eq!((kind.raw(), kind.sync_interval()), (raw, interval));
        assert_eq!(
            (kind.is_synchronous(), kind.is_event_driven()),
            (is_synchronous, is_event_driven),
            "{raw}"
        );
    }
}
