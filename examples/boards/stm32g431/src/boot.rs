//! embassy-boot as the bootloader of a program download, on any chip.

use canopen_stack::device::program::{Bootloader, BootloaderError};
use embassy_boot::{AlignedBuffer, BlockingFirmwareState, State};
use embedded_storage::nor_flash::NorFlash;

/// Holds embassy-boot's state partition.
pub struct EmbassyBoot<F>(pub F);

impl<F: NorFlash> EmbassyBoot<F> {
    fn with<R>(&mut self, call: impl FnOnce(BlockingFirmwareState<'_, &mut F>) -> R) -> R {
        let word = &mut AlignedBuffer([0; 32]).0[..F::WRITE_SIZE];
        call(BlockingFirmwareState::new(&mut self.0, word))
    }
}

// Anyone on the bus can send an image. Implement `verify` to check a signature.
impl<F: NorFlash> Bootloader for EmbassyBoot<F> {
    fn activate(&mut self) -> Result<(), BootloaderError> {
        self.with(|mut state| state.mark_updated())
            .or(Err(BootloaderError))
    }

    fn is_on_trial(&mut self) -> bool {
        matches!(
            self.with(|mut state| state.get_state()),
            Ok(State::Swap) | Err(_)
        )
    }

    fn confirm(&mut self) -> Result<(), BootloaderError> {
        self.with(|mut state| state.mark_booted())
            .or(Err(BootloaderError))
    }
}
