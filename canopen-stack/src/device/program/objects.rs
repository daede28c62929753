//! 1F50h, 1F51h, 1F56h and 1F57h as a dictionary.

use canopen_od::{
    __support::Outline, Access, Constant, Description, Dictionary, Domain, Entry, ObjectKind,
    StaticDictionary,
};
use canopen_proto::{Address, NodeId, lss::Identity, nmt::State, sdo::AbortCode, value::DataType};
use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};

use super::{Bootloader, BootloaderError, ProgramDownload, download::Download, sealed::Work};
use crate::Instant;

const DATA: u16 = 0x1F50;
const CONTROL: u16 = 0x1F51;
const IDENTIFICATION: u16 = 0x1F56;
const STATUS: u16 = 0x1F57;

const fn count(index: u16, slot: u16) -> Entry {
    Entry::new(Address::new(index, 0), DataType::Unsigned8, Access::Const).with_slot(slot)
}

const fn member(index: u16, data_type: DataType, access: Access, slot: u16) -> Entry {
    Entry::new(Address::new(index, 1), data_type, access).with_slot(slot)
}

const ENTRIES: &[Entry] = &[
    count(DATA, 0),
    member(DATA, DataType::Domain, Access::WriteOnly, 1),
    count(CONTROL, 2),
    member(CONTROL, DataType::Unsigned8, Access::ReadWrite, 3),
    count(IDENTIFICATION, 4),
    member(IDENTIFICATION, DataType::Unsigned32, Access::ReadOnly, 5),
    count(STATUS, 6),
    member(STATUS, DataType::Unsigned32, Access::ReadOnly, 7),
];

/// The objects of program download, which write an [image](super::Header) to a slot of flash beside
/// the running program.
///
/// Flatten it into the dictionary, return it from [`Device::program`](crate::device::Device::program),
/// run the node in a [`Station`](crate::device::Station) or a [runner](crate::device::runner), and restart
/// the processor at [`Event::RestartForUpdate`](crate::device::Event::RestartForUpdate).
///
/// A poll erases one page or checks 256 bytes, so the heartbeat is late by one page's erasure at most.
/// 1F51h takes writes only in Pre-operational. An NMT reset, or 2 written there, gives up a download.
#[derive(Debug)]
pub struct Program<F, B> {
    download: Download<F, B>,
}

#[doc(hidden)]
#[allow(non_upper_case_globals)]
pub const Program: Outline = Outline {
    ENTRIES,
    LONGEST_VALUE: 0,
};

impl<F: NorFlash, B: Bootloader> Program<F, B> {
    /// Takes images for the vendor and product of `identity`, and uses `slot` from its start.
    ///
    /// `running` is the flash that the bootloader runs programs from. It is read once, for 1F56h,
    /// and no program is taken that is longer than it or the slot.
    pub fn new(
        identity: Identity,
        running: &mut impl ReadNorFlash,
        slot: F,
        bootloader: B,
    ) -> Self {
        let download = Download::new(identity, running, slot, bootloader);
        Self { download }
    }

    /// `false` from a host's stop until the restart, or until the download is given up. The firmware
    /// itself goes on, and should keep its outputs safe.
    pub const fn is_running(&self) -> bool {
        self.download.is_running()
    }

    /// Ends the trial of a new program, if it is on trial. Call it once the firmware finds itself
    /// well, if its host does not write 80h to 1F51h as `canopen flash` and Zephyr's do.
    pub fn confirm(&mut self) -> Result<(), BootloaderError> {
        self.download.confirm()
    }
}

impl<F: NorFlash, B: Bootloader> StaticDictionary for Program<F, B> {
    const ENTRIES: &'static [Entry] = ENTRIES;
}

/// The index of an entry that is not a sub-index 0.
fn member_of(entry: Entry) -> Option<u16> {
    (entry.address().sub() == 1).then_some(entry.address().index())
}

impl<F: NorFlash, B: Bootloader> Dictionary for Program<F, B> {
    fn entries(&self) -> &[Entry] {
        ENTRIES
    }

    fn get(&self, entry: Entry) -> Result<u64, AbortCode> {
        match member_of(entry) {
            None => Ok(1),
            Some(CONTROL) => Ok(self.download.control().into()),
            Some(IDENTIFICATION) => Ok(self.download.identification().into()),
            Some(STATUS) => Ok(self.download.status().into()),
            Some(_) => Err(AbortCode::WRITE_ONLY),
        }
    }

    fn set(&mut self, entry: Entry, raw: u64) -> Result<(), AbortCode> {
        match member_of(entry) {
            Some(CONTROL) => (self.download).command(raw.try_into().or(Err(AbortCode::TOO_HIGH))?),
            _ => Err(AbortCode::READ_ONLY),
        }
    }

    fn put(&mut self, _: Entry, _: u64) -> Result<(), AbortCode> {
        Err(AbortCode::UNSUPPORTED_ACCESS)
    }

    fn domain(&mut self, entry: Entry) -> Option<&mut dyn Domain> {
        (member_of(entry) == Some(DATA)).then_some(&mut self.download)
    }

    fn reset(&mut self, entry: Entry, _: Option<NodeId>) {
        if member_of(entry) == Some(CONTROL) {
            self.download.reset();
        }
    }

    fn describe(&self, entry: Entry) -> Description<'_> {
        let object = match entry.address().index() {
            DATA => "Program data",
            CONTROL => "Program control",
            IDENTIFICATION => "Program software identification",
            _ => "Flash status identification",
        };
        let mut description = Description::member(ObjectKind::Array, object, object);
        description.is_command = entry.access().is_writable();
        if member_of(entry).is_none() {
            description.name = "Highest sub-index supported";
            description.default = Some(Constant::Raw(1));
        }
        description
    }
}

impl<F: NorFlash, B: Bootloader> ProgramDownload for Program<F, B> {}

impl<F: NorFlash, B: Bootloader> Work for Program<F, B> {
    fn enter(&mut self, state: State) {
        self.download.enter(state);
    }

    fn work(&mut self, now: Instant, has_replied: bool) -> bool {
        self.download.work(now, has_replied)
    }

    fn deadline(&self) -> Instant {
        self.download.deadline()
    }
}
