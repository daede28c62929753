//! The mcp2515 crate's driver as an `nb::Can`.

use canopen_stack::device::ControllerState;
use embedded_can::ErrorKind;
use embedded_hal::spi::SpiDevice;
use mcp2515::{
    MCP2515,
    buffer::{RxBuf, TxBuf},
    error::Error,
    frame::CanFrame,
    regs::{Reg, Register},
};

const OVERRUNS: u8 = 0xC0;

/// EFLG, for which the driver has no type.
#[derive(Clone, Copy)]
struct ErrorFlags(u8);

impl Reg<1> for ErrorFlags {
    const ADDRESSES: [Register; 1] = [Register::EFLG];

    fn read([flags]: [u8; 1]) -> Self {
        Self(flags)
    }

    fn write(self) -> [u8; 1] {
        [self.0]
    }
}

pub struct SpiCan<S> {
    chip: MCP2515<S>,
    /// The second buffer takes what overflows the first, and is then older than the first's next frame.
    is_second_older: bool,
}

fn failed<E>(_: E) -> nb::Error<ErrorKind> {
    nb::Error::Other(ErrorKind::Other)
}

impl<S: SpiDevice> SpiCan<S> {
    pub fn new(chip: MCP2515<S>) -> Self {
        Self {
            chip,
            is_second_older: false,
        }
    }

    pub fn state(&mut self) -> Option<ControllerState> {
        let ErrorFlags(flags) = self.chip.read_register().ok()?;
        Some(match flags {
            _ if flags & 0x20 != 0 => ControllerState::BusOff,
            _ if flags & 0x18 != 0 => ControllerState::Passive,
            _ if flags & 0x01 != 0 => ControllerState::Warning,
            _ => ControllerState::Active,
        })
    }

    fn clear(&mut self, register: Register, bits: u8) -> nb::Result<usize, ErrorKind> {
        self.chip
            .modify_register_addr(&[register], &[0], &[bits])
            .map_err(failed)
    }
}

impl<S: SpiDevice> embedded_can::nb::Can for SpiCan<S> {
    type Frame = CanFrame;
    type Error = ErrorKind;

    fn transmit(&mut self, frame: &CanFrame) -> nb::Result<Option<CanFrame>, ErrorKind> {
        // One buffer only: the chip sends the highest first, whichever is older.
        match self.chip.find_free_tx_buf() {
            Ok(TxBuf::B0) => {}
            Ok(_) | Err(Error::TxBusy) => return Err(nb::Error::WouldBlock),
            Err(error) => return Err(failed(error)),
        }
        match self.chip.send_message_via_buffer(TxBuf::B0, *frame) {
            // After a lost arbitration the frame is still queued, and the chip tries again.
            Ok(()) | Err(Error::TxFailed) => Ok(None),
            Err(error) => Err(failed(error)),
        }
    }

    fn receive(&mut self) -> nb::Result<CanFrame, ErrorKind> {
        let ErrorFlags(flags) = self.chip.read_register().map_err(failed)?;
        if flags & OVERRUNS != 0 {
            self.clear(Register::EFLG, OVERRUNS)?;
            return Err(nb::Error::Other(ErrorKind::Overrun));
        }
        let status = self.chip.read_status().map_err(failed)?;
        let (buffer, flag) = match (status.rx0if(), status.rx1if()) {
            (false, false) => return Err(nb::Error::WouldBlock),
            (true, second) if !(second && self.is_second_older) => (RxBuf::B0, 1),
            _ => (RxBuf::B1, 2),
        };
        let frame = self.chip.read_message_from_buf(buffer);
        if frame.is_err() {
            // The driver leaves a frame with a length over 8 in its buffer for ever.
            self.clear(Register::CANINTF, flag)?;
        }
        self.is_second_older =
            self.chip.read_status().is_ok_and(|status| status.rx1if()) && flag == 1;
        frame.map_err(failed)
    }
}
