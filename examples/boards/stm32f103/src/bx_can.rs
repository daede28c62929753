//! bxcan's driver, with two things that it lacks.

use bxcan::{Frame, Instance, OverrunError};
use canopen_stack::device::ControllerState;
use embedded_can::nb::Can;

const RF0R: usize = 0x0C;
const ESR: usize = 0x18;
const RDT0R: usize = 0x1B4;

/// Receives through FIFO 0.
pub struct BxCan<I: Instance>(pub bxcan::Can<I>);

impl<I: Instance> BxCan<I> {
    fn read(&self, register: usize) -> u32 {
        // SAFETY: the driver owns these registers, and reading them changes nothing.
        unsafe {
            I::REGISTERS
                .byte_add(register)
                .cast::<u32>()
                .read_volatile()
        }
    }

    pub fn state(&self) -> ControllerState {
        match self.read(ESR) & 7 {
            0 => ControllerState::Active,
            1 => ControllerState::Warning,
            2 | 3 => ControllerState::Passive,
            _ => ControllerState::BusOff,
        }
    }
}

impl<I: Instance> Can for BxCan<I> {
    type Frame = Frame;
    type Error = OverrunError;

    fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, OverrunError> {
        Can::transmit(&mut self.0, frame)
    }

    /// Drops a frame with a DLC over 8, which any node can send: even its `dlc()` would panic.
    fn receive(&mut self) -> nb::Result<Frame, OverrunError> {
        if self.read(RF0R) & 3 == 0 {
            return Err(nb::Error::WouldBlock);
        }
        let is_sound = self.read(RDT0R) & 0xF <= 8;
        let frame = self.0.rx0().receive()?;
        is_sound.then_some(frame).ok_or(nb::Error::WouldBlock)
    }
}
