//! The image that travels to 1F50h, and why a device refuses one.

use core::fmt;

use crate::device::storage::image::extend_checksum;

const MAGIC: u32 = u32::from_le_bytes(*b"COF\x01");

/// The 20 bytes before the program in an image. They are checked, and not written to flash.
///
/// They are five little-endian words: `COF` and the version 1, then the fields in their order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Header {
    /// 1018h:01 of the devices that the program is for.
    pub vendor: u32,
    /// Their 1018h:02.
    pub product: u32,
    /// The program's length in bytes.
    pub len: u32,
    /// The CRC-32 (ISO-HDLC) of the program without any FFh at its end, which erased flash around it
    /// therefore does not change. It is also the program's 1F56h.
    pub checksum: u32,
}

impl Header {
    /// The length in an image.
    pub const LEN: usize = 20;

    /// The header for `program`; `None` if that is empty, all FFh, or too long for a transfer.
    pub fn new(vendor: u32, product: u32, program: &[u8]) -> Option<Self> {
        let len = u32::try_from(program.len()).ok()?;
        let is_usable =
            len <= u32::MAX - Self::LEN as u32 && program.iter().any(|&byte| byte != 0xFF);
        is_usable.then(|| Self {
            vendor,
            product,
            len,
            checksum: Checksum::of(program),
        })
    }

    /// The header at the start of `image`, if it has one.
    pub fn decode(image: &[u8]) -> Option<Self> {
        let words = image.as_chunks().0.first_chunk::<5>()?;
        let [magic, vendor, product, len, checksum] = words.map(u32::from_le_bytes);
        (magic == MAGIC).then_some(Self {
            vendor,
            product,
            len,
            checksum,
        })
    }

    /// The bytes to put before the program.
    pub fn encode(&self) -> [u8; Self::LEN] {
        let words = [MAGIC, self.vendor, self.product, self.len, self.checksum];
        let mut bytes = [0; Self::LEN];
        for (place, word) in bytes.as_chunks_mut().0.iter_mut().zip(words) {
            *place = word.to_le_bytes();
        }
        bytes
    }

    /// Whether `image` is this header's, whole and undamaged.
    pub(crate) fn describes(&self, image: &[u8]) -> bool {
        let program = image.get(Self::LEN..).unwrap_or_default();
        program.len() == self.len as usize && Checksum::of(program) == self.checksum
    }
}

/// [`Header::checksum`], piece by piece.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Checksum {
    of_all: u32,
    /// Up to the last byte that is not FFh.
    pub value: u32,
}

impl Checksum {
    fn of(program: &[u8]) -> u32 {
        let mut checksum = Self::default();
        checksum.update(program);
        checksum.value
    }

    pub fn update(&mut self, bytes: &[u8]) {
        let end = bytes
            .iter()
            .rposition(|&byte| byte != 0xFF)
            .map_or(0, |last| last + 1);
        let (used, erased) = bytes.split_at_checked(end).unwrap_or_default();
        if !used.is_empty() {
            self.of_all = extend_checksum(self.of_all, used);
            self.value = self.of_all;
        }
        self.of_all = extend_checksum(self.of_all, erased);
    }
}

/// Why a device does not take a program: bits 1 to 7 of 1F57h.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Rejection(u8);

impl Rejection {
    /// There is no valid program.
    pub const NO_PROGRAM: Self = Self(1);
    /// The image is of an unknown format.
    pub const UNKNOWN_FORMAT: Self = Self(2);
    /// The image is cut, or its checksum is wrong.
    pub const DAMAGED: Self = Self(3);
    /// The flash was not cleared first.
    pub const NOT_CLEARED: Self = Self(4);
    /// The flash failed.
    pub const FLASH: Self = Self(5);
    /// The image does not fit the flash.
    pub const ADDRESS: Self = Self(6);
    /// The flash is protected.
    pub const PROTECTED: Self = Self(7);
    /// The image is for another vendor or product. From 64 on, codes are each maker's own.
    pub const FOREIGN: Self = Self(64);
    /// The firmware's own check, such as that of a signature, has failed.
    pub const UNVERIFIED: Self = Self(65);

    /// The cause in a value of 1F57h that is not busy, if there is one.
    pub const fn from_status(status: u32) -> Option<Self> {
        match status as u8 >> 1 {
            0 => None,
            code => Some(Self(code)),
        }
    }

    /// The number, from 1 to 127.
    pub const fn code(self) -> u8 {
        self.0
    }
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = match *self {
            Self::NO_PROGRAM => "it holds no valid program",
            Self::UNKNOWN_FORMAT => "its format is unknown to the device",
            Self::DAMAGED => "it is cut or damaged",
            Self::NOT_CLEARED => "the flash was not cleared first",
            Self::FLASH => "the flash failed",
            Self::ADDRESS => "it does not fit the flash",
            Self::PROTECTED => "the flash is protected",
            Self::FOREIGN => "a maker's own cause; from this stack, it is for another product",
            Self::UNVERIFIED => {
                "a maker's own cause; from this stack, it failed the firmware's verification"
            }
            Self(64..) => "a maker's own cause",
            _ => "no cause is given",
        };
        write!(f, "{cause} (error {})", self.0)
    }
}
