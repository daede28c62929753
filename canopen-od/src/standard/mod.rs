//! Keys for the communication objects of CiA 301. Only 1000h, 1001h and 1018h:01 are mandatory.

mod catalogue;

use canopen_proto::{
    CobId,
    emcy::ErrorRegister,
    pdo::{Direction, Mapping, PdoNumber, TransmissionType},
};
pub use catalogue::describe;

use crate::{
    ArrayKey, Key, VisibleString,
    access::{ReadOnly, ReadWrite},
};

/// 1000h: the profile's number in the low half, the profile's details in the high.
pub const DEVICE_TYPE: Key<u32, ReadOnly> = Key::new(0x1000, 0);
/// 1001h.
pub const ERROR_REGISTER: Key<ErrorRegister, ReadOnly> = Key::new(0x1001, 0);
/// 1002h.
pub const MANUFACTURER_STATUS: Key<u32, ReadOnly> = Key::new(0x1002, 0);
/// 1003h:00: the length of the error history. Writing 0 clears it.
pub const ERROR_COUNT: Key<u8> = Key::new(0x1003, 0);
/// 1003h: the error history, newest first, with the code in the low half.
pub const ERROR_HISTORY: ArrayKey<u32, ReadOnly, 254> = ArrayKey::new(0x1003, 1);
/// 1005h.
pub const SYNC_COB_ID: Key<CobId> = Key::new(0x1005, 0);
/// 1006h, in microseconds.
pub const SYNC_PERIOD_US: Key<u32> = Key::new(0x1006, 0);
/// 1007h, in microseconds.
pub const SYNC_WINDOW_US: Key<u32> = Key::new(0x1007, 0);
/// 1008h. [`cast`](Key::cast) it for a longer name.
pub const DEVICE_NAME: Key<VisibleString<64>, ReadOnly> = Key::new(0x1008, 0);
/// 1009h.
pub const HARDWARE_VERSION: Key<VisibleString<64>, ReadOnly> = Key::new(0x1009, 0);
/// 100Ah.
pub const SOFTWARE_VERSION: Key<VisibleString<64>, ReadOnly> = Key::new(0x100A, 0);
/// 100Ch, in milliseconds.
pub const GUARD_TIME_MS: Key<u16> = Key::new(0x100C, 0);
/// 100Dh.
pub const LIFE_TIME_FACTOR: Key<u8> = Key::new(0x100D, 0);
/// 1012h.
pub const TIME_COB_ID: Key<CobId> = Key::new(0x1012, 0);
/// 1014h.
pub const EMCY_COB_ID: Key<CobId> = Key::new(0x1014, 0);
/// 1015h, in units of 100 µs.
pub const EMCY_INHIBIT_100US: Key<u16> = Key::new(0x1015, 0);
/// 1016h: a node-ID in bits 16 to 23, and its timeout in milliseconds below.
pub const HEARTBEAT_CONSUMERS: ArrayKey<u32, ReadWrite, 127> = ArrayKey::new(0x1016, 1);
/// 1017h, in milliseconds.
pub const HEARTBEAT_TIME_MS: Key<u16> = Key::new(0x1017, 0);
/// 1018h:01.
pub const VENDOR_ID: Key<u32, ReadOnly> = Key::new(0x1018, 1);
/// 1018h:02.
pub const PRODUCT_CODE: Key<u32, ReadOnly> = Key::new(0x1018, 2);
/// 1018h:03.
pub const REVISION: Key<u32, ReadOnly> = Key::new(0x1018, 3);
/// 1018h:04.
pub const SERIAL_NUMBER: Key<u32, ReadOnly> = Key::new(0x1018, 4);
/// 1019h.
pub const SYNC_OVERFLOW: Key<u8> = Key::new(0x1019, 0);
/// 1028h: at each node's sub-index, the COB-ID on which its emergencies are taken.
pub const EMCY_CONSUMERS: ArrayKey<CobId, ReadWrite, 127> = ArrayKey::new(0x1028, 1);
/// 1029h:01: on a communication error, 0 enters Pre-operational, 1 stays, 2 stops.
pub const ERROR_BEHAVIOUR: Key<u8> = Key::new(0x1029, 1);

/// `save`: written to 1010h, it stores parameters.
pub const SAVE_SIGNATURE: u32 = u32::from_le_bytes(*b"save");
/// `load`: written to 1011h, it brings the defaults back at the next reset.
pub const LOAD_SIGNATURE: u32 = u32::from_le_bytes(*b"load");

/// The parameters that one sub-index of 1010h and 1011h covers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum ParameterGroup {
    /// Sub-index 1: everything.
    All = 1,
    /// Sub-index 2: 1000h-1FFFh.
    Communication = 2,
    /// Sub-index 3: 6000h-9FFFh.
    Application = 3,
    /// Sub-index 4: 2000h-5FFFh. Devices differ in what they mean by this sub-index.
    Manufacturer = 4,
}

impl ParameterGroup {
    /// The key in 1010h, for [`SAVE_SIGNATURE`].
    pub const fn save_key(self) -> Key<u32> {
        Key::new(0x1010, self as u8)
    }

    /// The key in 1011h, for [`LOAD_SIGNATURE`].
    pub const fn restore_key(self) -> Key<u32> {
        Key::new(0x1011, self as u8)
    }

    /// The indices covered.
    pub const fn indices(self) -> core::ops::RangeInclusive<u16> {
        match self {
            Self::All => 0x1000..=0xFFFF,
            Self::Communication => 0x1000..=0x1FFF,
            Self::Application => 0x6000..=0x9FFF,
            Self::Manufacturer => 0x2000..=0x5FFF,
        }
    }
}

/// The keys of one PDO's communication and mapping parameters.
#[derive(Debug, Clone, Copy)]
pub struct PdoKeys {
    index: u16,
}

impl PdoKeys {
    /// The keys of this PDO.
    pub const fn new(direction: Direction, number: PdoNumber) -> Self {
        Self {
            index: number.communication_index(direction),
        }
    }

    /// Sub-index 1.
    pub const fn cob_id(self) -> Key<CobId> {
        Key::new(self.index, 1)
    }

    /// Sub-index 2.
    pub const fn transmission_type(self) -> Key<TransmissionType> {
        Key::new(self.index, 2)
    }

    /// Sub-index 3, in units of 100 µs.
    pub const fn inhibit_100us(self) -> Key<u16> {
        Key::new(self.index, 3)
    }

    /// Sub-index 5, in milliseconds: a TPDO's period, or an RPDO's timeout.
    pub const fn event_timer_ms(self) -> Key<u16> {
        Key::new(self.index, 5)
    }

    /// Sub-index 6.
    pub const fn sync_start(self) -> Key<u8> {
        Key::new(self.index, 6)
    }

    /// Sub-index 0 of the mapping.
    pub const fn mapping_count(self) -> Key<u8> {
        Key::new(self.index + 0x200, 0)
    }

    /// The mapping's entries.
    pub const fn mappings(self) -> ArrayKey<Mapping, ReadWrite, 64> {
        ArrayKey::new(self.index + 0x200, 1)
    }
}
