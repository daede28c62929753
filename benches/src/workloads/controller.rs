//! A CAN driver that does as little as one can, with a frame like a HAL's.

use std::convert::Infallible;

use embedded_can::{Id, StandardId, nb::Can};

#[derive(Clone, Copy)]
pub struct HalFrame {
    id: Id,
    is_remote: bool,
    len: u8,
    data: [u8; 8],
}

impl embedded_can::Frame for HalFrame {
    #[inline]
    fn new(id: impl Into<Id>, data: &[u8]) -> Option<Self> {
        let mut frame = Self::new_remote(id, data.len())?;
        frame.is_remote = false;
        frame.data[..data.len()].copy_from_slice(data);
        Some(frame)
    }

    #[inline]
    fn new_remote(id: impl Into<Id>, dlc: usize) -> Option<Self> {
        (dlc <= 8).then(|| Self {
            id: id.into(),
            is_remote: true,
            len: dlc as u8,
            data: [0; 8],
        })
    }

    fn is_extended(&self) -> bool {
        matches!(self.id, Id::Extended(_))
    }

    fn is_remote_frame(&self) -> bool {
        self.is_remote
    }

    fn id(&self) -> Id {
        self.id
    }

    fn dlc(&self) -> usize {
        self.len.into()
    }

    fn data(&self) -> &[u8] {
        &self.data[..self.len.into()]
    }
}

pub struct Controller {
    pub received: Option<HalFrame>,
    /// The frames that it takes in this pass, at most 64.
    pub room: usize,
    /// Filled from `room` downwards.
    pub mailboxes: [HalFrame; 64],
}

impl Controller {
    pub fn new() -> Self {
        let blank = embedded_can::Frame::new_remote(StandardId::ZERO, 0).expect("a frame");
        Self {
            received: None,
            room: 0,
            mailboxes: [blank; 64],
        }
    }
}

impl Can for Controller {
    type Frame = HalFrame;
    type Error = Infallible;

    #[inline]
    fn transmit(&mut self, frame: &HalFrame) -> nb::Result<Option<HalFrame>, Infallible> {
        let mailbox = self.mailboxes.get_mut(self.room.wrapping_sub(1));
        *mailbox.ok_or(nb::Error::WouldBlock)? = *frame;
        self.room -= 1;
        Ok(None)
    }

    #[inline]
    fn receive(&mut self) -> nb::Result<HalFrame, Infallible> {
        self.received.take().ok_or(nb::Error::WouldBlock)
    }
}
