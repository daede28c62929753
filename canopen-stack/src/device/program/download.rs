//! The states of a program download.

use canopen_od::Domain;
use canopen_proto::{lss::Identity, nmt::State, sdo::AbortCode};
use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};

use super::{
    BUSY, Header, Rejection, control,
    header::Checksum,
    slot::{Buffer, Slot},
};
use crate::Instant;

/// From the driver's taking the last confirmation until the restart: seven frames at 10 kbit/s.
const GRACE_MICROS: u64 = 100_000;

/// The bootloader's record could not be changed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[error("the bootloader's record could not be changed")]
pub struct BootloaderError;

/// What a firmware tells its bootloader. The running program stays whole until the bootloader
/// replaces it, so a loss of power is as safe as the bootloader makes it.
pub trait Bootloader {
    /// Has the next boot take the program that was downloaded and checked.
    fn activate(&mut self) -> Result<(), BootloaderError>;

    /// Whether the next boot would still take something from the slot, as it goes back to the old
    /// program while the new one is not confirmed. The slot is not touched until then.
    fn is_on_trial(&mut self) -> bool;

    /// Keeps the running program for good.
    fn confirm(&mut self) -> Result<(), BootloaderError>;

    /// The firmware's own check of the `len` bytes at the start of `slot`, whose checksum holds.
    /// Verify a signature here: anyone on the bus can send an image. The node waits meanwhile.
    fn verify(&mut self, slot: &mut impl ReadNorFlash, len: u32) -> bool {
        let _ = (slot, len);
        true
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Phase {
    /// Running, and not yet confirmed.
    OnTrial,
    Running,
    Stopped,
    Erasing,
    /// Takes an image. Pages that are not erased yet are when their turn comes.
    Cleared,
    /// The transfer has this size, if that was announced.
    Receiving(Option<u32>),
    /// The flash has been read back up to this offset.
    Checking(u32, Checksum),
    Ready,
    /// Activated, and the confirmation waits for the driver.
    Confirming,
    /// The event is due then.
    Restarting(Instant),
}

#[derive(Debug)]
pub(super) struct Download<F, B> {
    phase: Phase,
    rejection: Option<Rejection>,
    is_pre_operational: bool,
    identity: Identity,
    /// 1F56h of the running program.
    running: u32,
    header: [u8; Header::LEN],
    /// From the last byte of the header on.
    expected: Option<Header>,
    slot: Slot<F>,
    bootloader: B,
}

impl<F: NorFlash, B: Bootloader> Download<F, B> {
    pub fn new(
        identity: Identity,
        running: &mut impl ReadNorFlash,
        slot: F,
        bootloader: B,
    ) -> Self {
        let slot = Slot::new(slot, running.capacity());
        let (mut buffer, mut checksum, mut offset) = (Buffer::ERASED, Checksum::default(), Ok(0));
        while let Ok(from) = offset
            && from < slot.room
        {
            offset = buffer.sum(running, from, slot.room, &mut checksum);
        }
        let mut download = Self {
            phase: Phase::Running,
            rejection: None,
            is_pre_operational: false,
            identity,
            running: offset.map_or(0, |_| checksum.value),
            header: [0; Header::LEN],
            expected: None,
            slot,
            bootloader,
        };
        download.resume();
        download
    }

    pub const fn is_running(&self) -> bool {
        matches!(self.phase, Phase::Running | Phase::OnTrial)
    }

    /// 1F51h.
    pub const fn control(&self) -> u8 {
        match self.phase {
            Phase::OnTrial => control::CONFIRM,
            Phase::Running => control::START,
            Phase::Erasing | Phase::Cleared | Phase::Receiving(_) => control::CLEAR,
            _ => control::STOP,
        }
    }

    /// 1F56h: that of the program that a start would run.
    pub fn identification(&self) -> u32 {
        match self.phase {
            Phase::OnTrial | Phase::Running | Phase::Stopped => self.running,
            Phase::Ready | Phase::Confirming | Phase::Restarting(_) => {
                self.expected.map_or(0, |header| header.checksum)
            }
            _ => 0,
        }
    }

    /// 1F57h.
    pub fn status(&self) -> u32 {
        match self.phase {
            Phase::Erasing | Phase::Receiving(_) | Phase::Checking(..) => BUSY,
            _ => self
                .rejection
                .map_or(0, |cause| u32::from(cause.code()) << 1),
        }
    }

    /// A write to 1F51h.
    pub fn command(&mut self, command: u8) -> Result<(), AbortCode> {
        use Phase::{Cleared, Confirming, Erasing, OnTrial, Ready, Restarting, Running, Stopped};
        use control::{CLEAR, CONFIRM, RESET, START, STOP};
        match (command, self.phase) {
            (4..CONFIRM | 0x81.., _) => return Err(AbortCode::INVALID_VALUE),
            _ if !self.is_pre_operational => return Err(AbortCode::DEVICE_STATE),
            (CONFIRM, OnTrial | Running) => return self.confirm().or(Err(AbortCode::HARDWARE)),
            // A host that has missed the confirmation may ask again.
            (START, Running | Confirming | Restarting(_)) => {}
            (_, OnTrial | Confirming | Restarting(_)) => return Err(AbortCode::DEVICE_STATE),
            (STOP, Running) => self.phase = Stopped,
            (STOP, _) => {}
            (START, Stopped) | (RESET, _) => self.reset(),
            (START, Ready) if self.bootloader.activate().is_ok() => self.phase = Confirming,
            (START, Ready) => {
                // The record may have been written all the same.
                self.resume();
                self.rejection = Some(Rejection::FLASH);
                return Err(AbortCode::HARDWARE);
            }
            (CLEAR, Stopped | Erasing | Cleared | Ready | Phase::Checking(..))
                if !self.bootloader.is_on_trial() =>
            {
                self.slot.forget();
                (self.phase, self.rejection) = (Erasing, None);
            }
            _ => return Err(AbortCode::DEVICE_STATE),
        }
        Ok(())
    }

    pub fn confirm(&mut self) -> Result<(), BootloaderError> {
        if self.phase == Phase::OnTrial {
            self.bootloader.confirm()?;
            self.phase = Phase::Running;
        }
        Ok(())
    }

    /// Gives up a download that has not been started.
    pub fn reset(&mut self) {
        if !matches!(self.phase, Phase::Confirming | Phase::Restarting(_)) {
            self.resume();
        }
    }

    fn resume(&mut self) {
        self.rejection = None;
        self.phase = match self.bootloader.is_on_trial() {
            true => Phase::OnTrial,
            false => Phase::Running,
        };
    }

    pub fn enter(&mut self, state: State) {
        self.is_pre_operational = state == State::PreOperational;
    }

    pub fn work(&mut self, now: Instant, has_replied: bool) -> bool {
        let outcome = match self.phase {
            Phase::Erasing | Phase::Checking(..) if !self.slot.is_erased() => {
                self.slot.erase_page()
            }
            Phase::Erasing => {
                self.phase = Phase::Cleared;
                Ok(())
            }
            Phase::Checking(offset, checksum) => self.check(offset, checksum),
            Phase::Confirming if has_replied => {
                self.phase = Phase::Restarting(now.plus_micros(GRACE_MICROS));
                Ok(())
            }
            Phase::Restarting(time) if time.is_due(now) => {
                self.phase = Phase::Restarting(Instant::NEVER);
                return true;
            }
            _ => Ok(()),
        };
        if let Err(cause) = outcome {
            self.reject(cause);
        }
        false
    }

    pub const fn deadline(&self) -> Instant {
        match self.phase {
            Phase::Erasing | Phase::Checking(..) => Instant::ZERO,
            Phase::Restarting(time) => time,
            _ => Instant::NEVER,
        }
    }

    /// Reads back all that the bootloader will take, so also the erased flash after the program.
    fn check(&mut self, offset: u32, mut checksum: Checksum) -> Result<(), Rejection> {
        let Slot {
            flash,
            room,
            len,
            buffer,
            ..
        } = &mut self.slot;
        self.phase = if offset < *room {
            let offset = buffer.sum(flash, offset, *room, &mut checksum)?;
            Phase::Checking(offset, checksum)
        } else if self
            .expected
            .is_none_or(|header| header.checksum != checksum.value)
        {
            return Err(Rejection::DAMAGED);
        } else if checksum.value == 0 {
            return Err(Rejection::NO_PROGRAM);
        } else if !self.bootloader.verify(flash, *len) {
            return Err(Rejection::UNVERIFIED);
        } else {
            Phase::Ready
        };
        Ok(())
    }

    /// Makes ready for another try, and returns the abort that tells the cause.
    fn reject(&mut self, cause: Rejection) -> AbortCode {
        if self.slot.len != 0 || cause == Rejection::FLASH {
            self.slot.forget();
        }
        (self.phase, self.rejection) = (Phase::Cleared, Some(cause));
        match cause {
            Rejection::ADDRESS => AbortCode::TOO_LONG,
            Rejection::DAMAGED => AbortCode::LENGTH_MISMATCH,
            Rejection::FOREIGN => AbortCode::INCOMPATIBLE_PARAMETER,
            Rejection::FLASH => AbortCode::HARDWARE,
            _ => AbortCode::APPLICATION,
        }
    }

    fn take(&mut self, offset: usize, byte: u8, size: Option<u32>) -> Result<(), Rejection> {
        let Some(place) = self.header.get_mut(offset) else {
            return match self.expected {
                Some(header) if self.slot.len < header.len => self.slot.push(byte),
                _ => Err(Rejection::DAMAGED),
            };
        };
        *place = byte;
        if offset + 1 == Header::LEN {
            let header = Header::decode(&self.header).ok_or(Rejection::UNKNOWN_FORMAT)?;
            if (header.vendor, header.product) != (self.identity.vendor, self.identity.product) {
                return Err(Rejection::FOREIGN);
            } else if header.len > self.slot.room {
                return Err(Rejection::ADDRESS);
            } else if size.is_some_and(|size| size.wrapping_sub(Header::LEN as u32) != header.len) {
                return Err(Rejection::DAMAGED);
            }
            self.expected = Some(header);
        }
        Ok(())
    }
}

impl<F: NorFlash, B: Bootloader> Domain for Download<F, B> {
    fn begin_write(&mut self, size: Option<u32>) -> Result<(), AbortCode> {
        if !matches!(self.phase, Phase::Erasing | Phase::Cleared) {
            self.rejection = Some(Rejection::NOT_CLEARED);
            return Err(AbortCode::DEVICE_STATE);
        }
        if size.is_some_and(|size| size.saturating_sub(Header::LEN as u32) > self.slot.room) {
            return Err(self.reject(Rejection::ADDRESS));
        }
        (self.phase, self.rejection, self.expected) = (Phase::Receiving(size), None, None);
        Ok(())
    }

    fn write(&mut self, offset: u32, data: &[u8]) -> Result<(), AbortCode> {
        let Phase::Receiving(size) = self.phase else {
            return Err(AbortCode::DEVICE_STATE);
        };
        for (count, &byte) in data.iter().enumerate() {
            self.take((offset as usize).saturating_add(count), byte, size)
                .map_err(|cause| self.reject(cause))?;
        }
        Ok(())
    }

    fn commit(&mut self) -> Result<(), AbortCode> {
        if !matches!(self.phase, Phase::Receiving(_)) {
            return Err(AbortCode::DEVICE_STATE);
        }
        let outcome = match self.expected {
            None => Err(Rejection::UNKNOWN_FORMAT),
            Some(header) if header.len != self.slot.len => Err(Rejection::DAMAGED),
            Some(_) => self.slot.flush(),
        };
        self.phase = Phase::Checking(0, Checksum::default());
        outcome.map_err(|cause| self.reject(cause))
    }

    fn abort(&mut self) {
        if let Phase::Receiving(_) = self.phase {
            self.reject(Rejection::DAMAGED);
        }
    }
}
