//! The blocks of measured values.

use byteorder::{BigEndian, ByteOrder, LittleEndian};

use super::{Error, Span, span};
use crate::{Measurand, Model, Quantity, Readings};

/// The registers of the longest block.
const LONGEST: usize = 80;

/// What a block has for each phase, in order.
const PER_PHASE: [Quantity; 9] = [
    Quantity::Voltage,
    Quantity::Current,
    Quantity::ActivePower,
    Quantity::ReactivePower,
    Quantity::ApparentPower,
    Quantity::PowerFactor,
    Quantity::ActiveEnergy,
    Quantity::ReactiveEnergy,
    Quantity::ApparentEnergy,
];

/// Input registers that hold measured values.
///
/// The fourth frequency is [`Channel::Total`](crate::Channel::Total). The manual calls it the
/// maximum here, and the average in CANopen.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Block {
    /// All but the distortion, as floats with the low word first.
    Float,
    /// The distortion, which follows the other floats after a gap.
    Distortion,
    /// All but the distortion, as integers with the high word first. They count tenths, except for
    /// the power factor (thousandths) and the frequency (hertz), which take one register each.
    InverseInteger,
    /// As [`InverseInteger`](Self::InverseInteger), with the low word first.
    Integer,
}

/// How a value is held.
#[derive(Clone, Copy)]
enum Format {
    Float,
    Tenths { is_signed: bool },
    Word { scale: f64 },
}

impl Format {
    const fn registers(self) -> usize {
        match self {
            Self::Word { .. } => 1,
            _ => 2,
        }
    }

    fn decode(self, raw: u32) -> f32 {
        match self {
            Self::Float => f32::from_bits(raw),
            Self::Tenths { is_signed: true } => (f64::from(raw as i32) / 10.0) as f32,
            Self::Tenths { is_signed: false } => (f64::from(raw) / 10.0) as f32,
            Self::Word { scale } => (f64::from(raw as i16) / scale) as f32,
        }
    }

    fn encode(self, value: f32) -> Option<u32> {
        let rounded = |scale: f64| -> Option<i64> {
            let scaled: f64 = f64::from(value) * scale;
            (value.is_finite()).then_some((scaled + 0.5_f64.copysign(scaled)) as i64)
        };
        Some(match self {
            Self::Float => value.to_bits(),
            Self::Tenths { is_signed: true } => i32::try_from(rounded(10.0)?).ok()? as u32,
            Self::Tenths { is_signed: false } => u32::try_from(rounded(10.0)?).ok()?,
            Self::Word { scale } => i16::try_from(rounded(scale)?).ok()? as u32,
        })
    }
}

impl Block {
    /// Its input registers.
    pub const fn span(self) -> Span {
        match self {
            Self::Float => span(0x1100, LONGEST as u16),
            Self::Distortion => span(0x116A, 4),
            Self::InverseInteger => span(0x1200, 72),
            Self::Integer => span(0x1300, 72),
        }
    }

    /// The values in the registers of its [`span`](Self::span).
    pub fn decode(self, registers: &[u16]) -> Result<Readings, Error> {
        let (expected, found): (usize, usize) = (self.span().count.into(), registers.len());
        if found != expected {
            return Err(Error::Length { expected, found });
        }
        let mut readings = Readings::new(Model::Pm3133);
        let mut words = registers.iter().copied();
        for (measurand, format) in self.fields() {
            let mut pair: [u16; 2] = [0; 2];
            for (place, word) in pair.iter_mut().take(format.registers()).zip(&mut words) {
                *place = word;
            }
            let raw: u32 = if self.is_high_word_first(format) {
                join::<BigEndian>(pair)
            } else {
                join::<LittleEndian>(pair)
            };
            readings.set(measurand, format.decode(raw))?;
        }
        Ok(readings)
    }

    /// The registers of its [`span`](Self::span) for a PM-3133's values. Integers are rounded to
    /// the nearest.
    pub fn encode(
        self,
        readings: &Readings,
    ) -> Result<impl ExactSizeIterator<Item = u16> + Clone + use<>, Error> {
        if readings.model() != Model::Pm3133 {
            return Err(Error::WrongModel(readings.model()));
        }
        let mut registers: [u16; LONGEST] = [0; LONGEST];
        let mut places = registers.iter_mut();
        for (measurand, format) in self.fields() {
            let value: f32 = readings.get(measurand).ok_or(Error::Missing(measurand))?;
            let raw: u32 = format.encode(value).ok_or(Error::OutOfRange(measurand))?;
            let pair: [u16; 2] = if self.is_high_word_first(format) {
                split::<BigEndian>(raw)
            } else {
                split::<LittleEndian>(raw)
            };
            for (word, place) in pair.into_iter().take(format.registers()).zip(&mut places) {
                *place = word;
            }
        }
        Ok(registers.into_iter().take(self.span().count.into()))
    }

    /// The values, in the order of their registers.
    fn fields(self) -> impl Iterator<Item = (Measurand, Format)> {
        let channels = Model::Pm3133.channels().iter().copied();
        let phases = (channels.clone()).flat_map(|at| PER_PHASE.map(|quantity| quantity.on(at)));
        let frequencies = channels.map(|channel| Quantity::Frequency.on(channel));
        let distortion: [Measurand; 2] = [Measurand::VOLTAGE_THD, Measurand::CURRENT_THD];
        (phases.chain(frequencies).chain(distortion))
            .filter(move |measurand| distortion.contains(measurand) == (self == Self::Distortion))
            .map(move |measurand| (measurand, self.format(measurand.quantity())))
    }

    const fn format(self, quantity: Quantity) -> Format {
        match (self, quantity) {
            (Self::Float | Self::Distortion, _) => Format::Float,
            (_, Quantity::PowerFactor) => Format::Word { scale: 1000.0 },
            (_, Quantity::Frequency) => Format::Word { scale: 1.0 },
            (_, Quantity::Voltage | Quantity::Current) => Format::Tenths { is_signed: false },
            _ => Format::Tenths { is_signed: true },
        }
    }

    const fn is_high_word_first(self, format: Format) -> bool {
        matches!(self, Self::InverseInteger) && format.registers() == 2
    }
}

/// The value of two registers whose words are in the order `O`.
fn join<O: ByteOrder>(words: [u16; 2]) -> u32 {
    let mut bytes: [u8; 4] = [0; 4];
    O::write_u16_into(&words, &mut bytes);
    O::read_u32(&bytes)
}

fn split<O: ByteOrder>(raw: u32) -> [u16; 2] {
    let (mut bytes, mut words): ([u8; 4], [u16; 2]) = ([0; 4], [0; 2]);
    O::write_u32(&mut bytes, raw);
    O::read_u16_into(&bytes, &mut words);
    words
}
