//! The four kinds of terminal.

use core::fmt;

/// What a line or channel is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Kind {
    /// 6000h, or in wider groups 6100h or 6120h.
    DigitalInput,
    /// 6200h, or in wider groups 6300h or 6320h.
    DigitalOutput,
    /// 6401h, or in other widths 6402h or 6400h.
    AnalogueInput,
    /// 6411h, or in other widths 6412h or 6410h.
    AnalogueOutput,
}

impl Kind {
    /// All four.
    pub const ALL: [Self; 4] = [
        Self::DigitalInput,
        Self::DigitalOutput,
        Self::AnalogueInput,
        Self::AnalogueOutput,
    ];

    /// The objects that may hold it, with their widths, in the order of preference.
    pub(crate) const fn objects(self) -> [(u16, u8); 3] {
        match self {
            Self::DigitalInput => [(0x6000, 8), (0x6100, 16), (0x6120, 32)],
            Self::DigitalOutput => [(0x6200, 8), (0x6300, 16), (0x6320, 32)],
            Self::AnalogueInput => [(0x6401, 16), (0x6402, 32), (0x6400, 8)],
            Self::AnalogueOutput => [(0x6411, 16), (0x6412, 32), (0x6410, 8)],
        }
    }

    /// Whether it is a line, of which an entry holds several.
    pub const fn is_digital(self) -> bool {
        matches!(self, Self::DigitalInput | Self::DigitalOutput)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::DigitalInput => "digital input",
            Self::DigitalOutput => "digital output",
            Self::AnalogueInput => "analogue input",
            Self::AnalogueOutput => "analogue output",
        })
    }
}
