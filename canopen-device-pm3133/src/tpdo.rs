//! The twenty TPDOs: what each carries, and its frames as readings.

use canopen_proto::pdo::{Mapping, PdoNumber};

use crate::{
    Measurand, Model, Reading,
    dictionary::{TPDOS, default_mapping},
};

/// Why a payload is not a meter's TPDO.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum TpdoError {
    /// The number is above 20, or the PDO is for a channel that the model lacks.
    #[error("a {0} has no TPDO {1}")]
    Absent(Model, PdoNumber),
    /// The payload has fewer bytes than the mapping.
    #[error("TPDO {number} has {found} of {needed} bytes")]
    #[non_exhaustive]
    TooShort {
        /// The PDO.
        number: PdoNumber,
        /// The bytes mapped.
        needed: usize,
        /// The bytes present.
        found: usize,
    },
}

/// What one TPDO carries. It decodes payloads without a client or a bus.
///
/// ```
/// use canopen_device_pm3133::{Model, Tpdo};
/// use canopen_proto::pdo::PdoNumber;
///
/// let tpdo = Tpdo::new(Model::Pm3114, PdoNumber::of::<6>())?;
/// let readings = tpdo.decode(&[0x3F, 0x55, 0xDC, 0x42, 0x3F, 0xCA, 0x66, 0x3E])?;
/// let texts: Vec<String> = readings.map(|reading| format!("{reading:.3}")).collect();
/// assert_eq!(texts, ["Voltage B: 110.166 V", "Current B: 0.225 A"]);
/// # Ok::<(), canopen_device_pm3133::TpdoError>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Tpdo {
    model: Model,
    number: PdoNumber,
    /// An unused entry has no bits.
    entries: [Mapping; 2],
}

impl Tpdo {
    /// The TPDO with its factory mapping.
    pub fn new(model: Model, number: PdoNumber) -> Result<Self, TpdoError> {
        let position: usize = usize::from(number.get()) - 1;
        match default_mapping(model, position) {
            (entries, len) if position < TPDOS && len > 0 => Ok(Self::from_mapping(
                model,
                number,
                entries.into_iter().take(len),
            )),
            _ => Err(TpdoError::Absent(model, number)),
        }
    }

    /// Every TPDO of the model, with its factory mapping.
    pub fn all(model: Model) -> impl Iterator<Item = Self> + Clone {
        numbers().filter_map(move |number| Self::new(model, number).ok())
    }

    /// The same TPDO after [`Meter::remap`](crate::Meter::remap).
    pub fn remapped(self, measurands: [Measurand; 2]) -> Result<Self, crate::Unsupported> {
        if self.model != Model::Pm3133 {
            return Err(crate::Unsupported::Remapping(self.model));
        }
        let [first, second] = measurands.map(|measurand| self.model.address_of(measurand));
        let entries: [Mapping; 2] = [Mapping::new(first?, 32), Mapping::new(second?, 32)];
        Ok(Self { entries, ..self })
    }

    pub(crate) fn from_mapping(
        model: Model,
        number: PdoNumber,
        mut mapping: impl Iterator<Item = Mapping>,
    ) -> Self {
        Self {
            model,
            number,
            entries: [(); 2].map(|()| mapping.next().unwrap_or(Mapping::from_raw(0))),
        }
    }

    /// Its number.
    pub const fn number(self) -> PdoNumber {
        self.number
    }

    /// What it carries, in order.
    pub fn measurands(self) -> impl Iterator<Item = Measurand> + Clone {
        self.fields().map(|(measurand, _)| measurand)
    }

    /// The readings in a payload. Bytes beyond the mapping are padding.
    pub fn decode(
        self,
        payload: &[u8],
    ) -> Result<impl Iterator<Item = Reading> + Clone + use<>, TpdoError> {
        let bits: usize = (self.entries.iter().map(|entry| usize::from(entry.bits()))).sum();
        let (needed, found): (usize, usize) = (bits.div_ceil(8), payload.len());
        if found < needed {
            return Err(TpdoError::TooShort {
                number: self.number,
                needed,
                found,
            });
        }
        let word: u64 = (payload.iter().take(8).rev()).fold(0, |word, &b| word << 8 | u64::from(b));
        Ok(self.fields().map(move |(measurand, position)| Reading {
            measurand,
            value: f32::from_bits(word.wrapping_shr(position.into()) as u32),
        }))
    }

    pub(crate) const fn entries(self) -> [Mapping; 2] {
        self.entries
    }

    /// Each measurand with the position of its first bit. Another tool may have mapped other objects.
    fn fields(self) -> impl Iterator<Item = (Measurand, u8)> + Clone {
        let [first, second] = self.entries;
        [(first, 0), (second, first.bits())]
            .into_iter()
            .filter(|&(entry, position)| entry.bits() == 32 && position <= 32)
            .filter_map(move |(entry, at)| Some((self.model.measurand_at(entry.address())?, at)))
    }
}

/// 1 to 20.
pub(crate) fn numbers() -> impl Iterator<Item = PdoNumber> + Clone {
    (1..=TPDOS as u16).filter_map(PdoNumber::new)
}
