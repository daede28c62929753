//! The register map against the manual's tables. The `modbus` example tests it over TCP.

use canopen_device_pm3133::{
    Accumulation,
    Channel::*,
    CtRatio, DisplayedVoltage, HarmonicPhase, Irreversible, MainsFrequency, Measurand, Model,
    PtRatio,
    Quantity::{self, *},
    Readings, Setting, Wiring,
    modbus::{self, Block, Error, Identification},
};
use proptest::{prelude::*, test_runner::RngSeed};

/// The registers of A, B, C and the total: as floats, and the low byte of both integer forms.
const ROWS: [(Quantity, [u16; 4], [u16; 4]); 10] = [
    (
        Voltage,
        [0x1100, 0x1112, 0x1124, 0x1136],
        [0x00, 0x11, 0x22, 0x33],
    ),
    (
        Current,
        [0x1102, 0x1114, 0x1126, 0x1138],
        [0x02, 0x13, 0x24, 0x35],
    ),
    (
        ActivePower,
        [0x1104, 0x1116, 0x1128, 0x113A],
        [0x04, 0x15, 0x26, 0x37],
    ),
    (
        ReactivePower,
        [0x1106, 0x1118, 0x112A, 0x113C],
        [0x06, 0x17, 0x28, 0x39],
    ),
    (
        ApparentPower,
        [0x1108, 0x111A, 0x112C, 0x113E],
        [0x08, 0x19, 0x2A, 0x3B],
    ),
    (
        PowerFactor,
        [0x110A, 0x111C, 0x112E, 0x1140],
        [0x0A, 0x1B, 0x2C, 0x3D],
    ),
    (
        ActiveEnergy,
        [0x110C, 0x111E, 0x1130, 0x1142],
        [0x0B, 0x1C, 0x2D, 0x3E],
    ),
    (
        ReactiveEnergy,
        [0x110E, 0x1120, 0x1132, 0x1144],
        [0x0D, 0x1E, 0x2F, 0x40],
    ),
    (
        ApparentEnergy,
        [0x1110, 0x1122, 0x1134, 0x1146],
        [0x0F, 0x20, 0x31, 0x42],
    ),
    (
        Frequency,
        [0x1148, 0x114A, 0x114C, 0x114E],
        [0x44, 0x45, 0x46, 0x47],
    ),
];

fn zeros(block: Block) -> Vec<u16> {
    vec![0; block.span().count.into()]
}

fn check(block: Block, address: u16, words: &[u16], measurand: Measurand, value: f32) {
    let mut registers = zeros(block);
    registers[usize::from(address - block.span().address)..][..words.len()].copy_from_slice(words);
    let readings = block.decode(&registers).expect("decodes");
    let set = readings
        .iter()
        .filter(|it| it.value != 0.0)
        .map(|it| (it.measurand, it.value));
    assert_eq!(
        set.collect::<Vec<_>>(),
        [(measurand, value)],
        "{address:04X}"
    );
    assert!(block.encode(&readings).expect("encodes").eq(registers));
}

#[test]
fn every_value_is_where_the_manual_puts_it() {
    let (float, words) = (f32::from_bits(0x42DC_553F), [0x553F, 0x42DC]);
    for (quantity, floats, integers) in ROWS {
        let (value, high_first): (f32, &[u16]) = match quantity {
            PowerFactor => (0.985, &[985]),
            Frequency => (50.0, &[50]),
            Voltage | Current => (11_000.5, &[0x0001, 0xADB5]),
            _ => (-11_000.5, &[0xFFFE, 0x524B]),
        };
        let low_first: Vec<u16> = high_first.iter().rev().copied().collect();
        for (at, channel) in [A, B, C, Total].into_iter().enumerate() {
            let measurand = quantity.on(channel);
            check(Block::Float, floats[at], &words, measurand, float);
            check(
                Block::InverseInteger,
                0x1200 + integers[at],
                high_first,
                measurand,
                value,
            );
            check(
                Block::Integer,
                0x1300 + integers[at],
                &low_first,
                measurand,
                value,
            );
        }
    }
    check(
        Block::Distortion,
        0x116A,
        &words,
        Measurand::VOLTAGE_THD,
        float,
    );
    check(
        Block::Distortion,
        0x116C,
        &words,
        Measurand::CURRENT_THD,
        float,
    );
}

#[test]
fn values_are_neither_invented_nor_clipped() {
    let length = Error::Length {
        expected: 80,
        found: 79,
    };
    assert_eq!(Block::Float.decode(&[0; 79]), Err(length));
    let encode = |readings: &Readings| Block::Integer.encode(readings).err();
    assert_eq!(
        encode(&Readings::new(Model::Pm3133)),
        Some(Error::Missing(Voltage.on(A)))
    );
    assert_eq!(
        encode(&Readings::new(Model::Pm3114)),
        Some(Error::WrongModel(Model::Pm3114))
    );
    for (quantity, value) in [
        (Voltage, -1.0),
        (ActiveEnergy, 3e8),
        (PowerFactor, 33.0),
        (Current, f32::NAN),
    ] {
        let mut readings = Block::Float.decode(&zeros(Block::Float)).unwrap();
        readings.set(quantity.on(C), value).unwrap();
        assert_eq!(encode(&readings), Some(Error::OutOfRange(quantity.on(C))));
    }
}

#[test]
fn settings_are_where_the_manual_puts_them() {
    let rows: [(Setting, u16, u16); 7] = [
        (PtRatio::new(6.0).unwrap().into(), 0x1003, 600),
        (CtRatio::new(40).unwrap().into(), 0x1004, 40),
        (Wiring::ThreeWireThreeCt.into(), 0x100A, 4),
        (MainsFrequency::Hz60.into(), 0x100D, 0x78),
        (Accumulation::Signed.into(), 0x1010, 1),
        (HarmonicPhase::C.into(), 0x1011, 3),
        (DisplayedVoltage::LineToLine.into(), 0x1012, 2),
    ];
    let all = modbus::decode_settings(&rows.map(|(_, _, value)| value)).unwrap();
    let spans = modbus::SETTINGS
        .into_iter()
        .flat_map(|it| it.address..it.address + it.count);
    assert!(spans.eq(rows.map(|(_, address, _)| address)));
    for (setting, address, value) in rows {
        assert_eq!(modbus::encode_setting(setting), Ok((address, value)));
        assert_eq!(modbus::decode_setting(address, value), Ok(setting));
        assert!(all.iter().any(|it| it == setting));
    }
    for (address, value) in [(0x1003, 0), (0x1004, 0), (0x100A, 13), (0x100A, 0x105)] {
        assert_eq!(
            modbus::decode_setting(address, value),
            Err(Error::Value { address, value })
        );
    }
    assert_eq!(
        modbus::decode_setting(0x100B, 0x55),
        Err(Error::NotASetting(0x100B))
    );
    assert!(modbus::encode_setting(PtRatio::new(1000.0).unwrap()).is_err());
    assert_eq!(
        (
            modbus::POWER_ON_RELAYS.address,
            modbus::POWER_ON_RELAYS.count
        ),
        (0x1010, 2)
    );
}

#[test]
fn information_has_its_own_wiring_codes_and_guards_the_commands() {
    for (code, mode) in (9..=16).zip([1, 2, 3, 4, 5, 3, 4, 5]) {
        let registers = [code, 0, 3133, 1, 0x1207];
        let found = Identification::decode(&registers).unwrap();
        let kind = found.information().wiring_type;
        assert_eq!(
            (kind.wiring() as u8, kind.is_by_switches()),
            (mode, code >= 14)
        );
        assert_eq!(
            (found.firmware_version(), found.encode()),
            ((12, 7), registers)
        );
    }
    for (registers, message) in [
        ([5, 1, 3133, 2, 0x100], "register 0200h cannot be 5"),
        ([13, 1, 3114, 2, 0x100], "register 0202h cannot be 3114"),
        ([13, 1, 3133, 2, 0x10A], "register 0204h cannot be 266"),
    ] {
        assert_eq!(
            Identification::decode(&registers).unwrap_err().to_string(),
            message
        );
    }
    let meter = Identification::decode(&[13, 1, 3133, 2, 0x100]).unwrap();
    assert_eq!(
        meter.clear_energy(Irreversible::on(Model::Pm3133)),
        Ok((0x100B, 0x55))
    );
    assert_eq!(
        meter.factory_reset(Irreversible::on(Model::Pm3133)),
        Ok((0x100C, 0x55))
    );
    assert!(meter.clear_energy(Irreversible::on(Model::Pm3114)).is_err());
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(3133),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn integers_round_to_the_nearest_tenth(value in -1e5_f32..1e5) {
        let mut readings = Block::Float.decode(&zeros(Block::Float)).unwrap();
        readings.set(ActiveEnergy.on(B), value).unwrap();
        let registers: Vec<u16> = Block::Integer.encode(&readings).unwrap().collect();
        let tenths = i32::from(registers[0x1D] as i16) << 16 | i32::from(registers[0x1C]);
        prop_assert_eq!(f64::from(tenths), (f64::from(value) * 10.0).round());
    }
}
