//! The client's way onto the bus, and the labels by which the test knows where a frame came from.

use canopen_io::virtual_bus::{VirtualBus, VirtualError, VirtualPort};
use canopen_proto::{CobId, Frame};
use canopen_stack::{
    Instant, PortError, Transport,
    client::{Clock, NbTransport},
};
use embedded_can::nb::Can;

/// An SDO frame, and the transfer that it belongs to.
///
/// On the bus that number travels in the extension of the identifier, which leaves arbitration as
/// it is. Neither the client nor the node sees it.
#[derive(Debug, Clone, Copy)]
pub struct Labelled {
    pub transfer: usize,
    pub data: [u8; 8],
}

impl Labelled {
    pub fn write(frame: &Frame, sdo_id: u32, transfer: usize) -> Frame {
        if frame.cob_id().raw() != sdo_id {
            return *frame;
        }
        assert_eq!(frame.dlc(), 8);
        let extended = CobId::from_raw(1 << 29 | sdo_id << 18 | transfer as u32);
        Frame::from_word(extended, frame.word(), 8)
    }

    pub fn read(frame: &Frame) -> Option<Self> {
        frame.cob_id().is_extended().then(|| Self {
            transfer: frame.cob_id().raw() as usize & 0xFF,
            data: frame.word().to_le_bytes(),
        })
    }

    pub fn plain(self, sdo_id: u32) -> Frame {
        Frame::from_array(CobId::from_raw(sdo_id), self.data)
    }
}

/// A port that counts the frames which it hands back.
pub struct Controller {
    port: VirtualPort,
    pub displaced: u64,
}

impl Can for Controller {
    type Frame = Frame;
    type Error = VirtualError;

    fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, VirtualError> {
        let displaced = self.port.transmit(frame)?;
        self.displaced += u64::from(displaced.is_some());
        Ok(displaced)
    }

    fn receive(&mut self) -> nb::Result<Frame, VirtualError> {
        Can::receive(&mut self.port)
    }
}

/// Wakes at each frame on the bus, as an interrupt would, by listening on a port of its own.
pub struct Interrupts(VirtualPort);

impl Clock for Interrupts {
    fn now(&self) -> Instant {
        self.0.now()
    }

    fn sleep_until(&mut self, deadline: Instant) {
        Transport::receive(&mut self.0, deadline).unwrap();
    }
}

pub struct Wire {
    pub inner: NbTransport<Controller, Interrupts>,
    pub transfer: usize,
    /// The SDO frames that arrived since this transfer's first request was sent.
    pub replies: Option<Vec<Labelled>>,
}

impl Wire {
    pub fn new(bus: &VirtualBus) -> Self {
        let controller = Controller {
            port: bus.port(),
            displaced: 0,
        };
        Self {
            inner: NbTransport::new(controller, Interrupts(bus.port())),
            transfer: 0,
            replies: None,
        }
    }
}

impl Transport for Wire {
    type Error = PortError<VirtualError>;

    fn now(&self) -> Instant {
        self.inner.now()
    }

    fn send(&mut self, frame: &Frame) -> Result<bool, Self::Error> {
        let sent = self
            .inner
            .send(&Labelled::write(frame, 0x605, self.transfer))?;
        if sent && frame.cob_id().raw() == 0x605 {
            self.replies.get_or_insert_default();
        }
        Ok(sent)
    }

    fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, Self::Error> {
        let frame = self.inner.receive(deadline)?;
        let Some(reply) = frame.as_ref().and_then(Labelled::read) else {
            return Ok(frame);
        };
        if let Some(replies) = &mut self.replies {
            replies.push(reply);
        }
        Ok(Some(reply.plain(0x585)))
    }
}
