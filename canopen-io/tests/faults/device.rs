//! The node, with a record of every change to its objects.

use std::collections::VecDeque;

use canopen_od::{Domain, DomainBuffer, ObjectDictionary, VisibleString};
use canopen_proto::{Frame, NodeId, lss::Identity, sdo::AbortCode};
use canopen_stack::{
    Endpoint, Instant,
    device::{Communication, Device, Node},
    memory, standard_objects,
};

use crate::{plan::Transfer, wire::Labelled};

pub const NODE: NodeId = NodeId::of::<5>();

standard_objects! {
    struct Standard = Communication::new(0, Identity::new(1, 2, 3, 4));
}

#[derive(ObjectDictionary)]
struct Objects {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "rw")]
    byte: u8,
    #[od(index = 0x2001, access = "rw")]
    word: u16,
    #[od(index = 0x2002, access = "rw")]
    long: u32,
    #[od(index = 0x2003, access = "rw")]
    wide: u64,
    #[od(index = 0x2004, access = "rw")]
    text: VisibleString<36>,
    #[od(index = 0x2005, access = "rw")]
    buffer: DomainBuffer<1800>,
    #[od(index = 0x2006, access = "rw", domain)]
    stream: Stream,
    #[od(index = 0x2007, access = "rw")]
    bystander: u32,
}

impl Device for Objects {
    type Memory = memory!(Objects);
}

#[derive(Default)]
struct Stream {
    value: Vec<u8>,
    tells_size: bool,
    /// The pieces of a write that has been neither committed nor aborted.
    pieces: Option<Vec<u8>>,
}

impl Domain for Stream {
    fn begin_read(&mut self) -> Result<Option<u32>, AbortCode> {
        assert!(self.pieces.is_none());
        Ok(self.tells_size.then_some(self.value.len() as u32))
    }

    fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<usize, AbortCode> {
        let rest = self.value.get(offset as usize..).unwrap_or_default();
        let len = rest.len().min(buffer.len());
        buffer[..len].copy_from_slice(&rest[..len]);
        Ok(len)
    }

    fn begin_write(&mut self, _: Option<u32>) -> Result<(), AbortCode> {
        assert!(self.pieces.replace(Vec::new()).is_none());
        Ok(())
    }

    fn write(&mut self, offset: u32, data: &[u8]) -> Result<(), AbortCode> {
        let pieces = self.pieces.as_mut().unwrap();
        assert_eq!(offset as usize, pieces.len());
        pieces.extend_from_slice(data);
        Ok(())
    }

    fn commit(&mut self) -> Result<(), AbortCode> {
        self.value = self.pieces.take().unwrap();
        Ok(())
    }

    fn abort(&mut self) {
        self.pieces.take().unwrap();
    }
}

#[derive(Debug)]
pub struct Change {
    pub object: usize,
    pub value: Vec<u8>,
    /// The transfer whose opening request the node had taken last, unless it has rebooted since.
    pub serving: Option<usize>,
    /// Whether the node had accepted a block write, and had neither ended nor aborted it.
    pub is_in_block: bool,
    /// The frames from that request or the reboot on. The last made the change.
    pub requests: Vec<Labelled>,
}

pub struct Watched {
    node: Node<Objects>,
    transfers: Vec<Transfer>,
    pub values: Vec<Vec<u8>>,
    pub changes: Vec<Change>,
    serving: Option<usize>,
    is_in_block: bool,
    requests: Vec<Labelled>,
    /// The transfer of the latest request.
    asker: usize,
    early_replies: VecDeque<Frame>,
}

fn boot(values: &[Vec<u8>], tells_size: bool) -> Node<Objects> {
    let mut node = Node::new(NODE, Objects::default());
    let objects = node.objects_mut();
    objects.byte = values[0][0];
    objects.word = u16::from_le_bytes(values[1][..].try_into().unwrap());
    objects.long = u32::from_le_bytes(values[2][..].try_into().unwrap());
    objects.wide = u64::from_le_bytes(values[3][..].try_into().unwrap());
    objects.text = VisibleString::from_bytes(&values[4]).unwrap();
    objects.buffer = DomainBuffer::from_bytes(&values[5]).unwrap();
    (objects.stream.value, objects.stream.tells_size) = (values[6].clone(), tells_size);
    objects.bystander = u32::from_le_bytes(values[7][..].try_into().unwrap());
    node
}

impl Watched {
    pub fn new(values: Vec<Vec<u8>>, tells_size: bool, transfers: Vec<Transfer>) -> Self {
        Self {
            node: boot(&values, tells_size),
            transfers,
            values,
            changes: Vec::new(),
            serving: None,
            is_in_block: false,
            requests: Vec::new(),
            asker: 0,
            early_replies: VecDeque::new(),
        }
    }

    /// The objects keep their values, so that a reboot hides no damage.
    pub fn reboot(&mut self) {
        self.node = boot(&self.values, self.node.objects().stream.tells_size);
        (self.serving, self.is_in_block) = (None, false);
        self.requests.clear();
        self.early_replies.clear();
    }

    fn label(&mut self, reply: Frame, asker: usize) -> Frame {
        match reply.word() as u8 {
            0xA4 => self.is_in_block = true,
            0x80 => self.is_in_block = false,
            _ => {}
        }
        let confirms_segment = matches!(reply.word(), 0x20 | 0x30);
        Labelled::write(
            &reply,
            0x585,
            self.serving.filter(|_| !confirms_segment).unwrap_or(asker),
        )
    }

    pub fn has_open_write(&self) -> bool {
        self.node.objects().stream.pieces.is_some()
    }

    pub fn note_changes(&mut self) {
        let objects = self.node.objects();
        let present: [&[u8]; 8] = [
            &[objects.byte],
            &objects.word.to_le_bytes(),
            &objects.long.to_le_bytes(),
            &objects.wide.to_le_bytes(),
            objects.text.as_bytes(),
            objects.buffer.as_bytes(),
            &objects.stream.value,
            &objects.bystander.to_le_bytes(),
        ];
        for (object, value) in present.into_iter().enumerate() {
            if self.values[object] != value {
                self.values[object] = value.to_vec();
                self.changes.push(Change {
                    object,
                    value: value.to_vec(),
                    serving: self.serving,
                    is_in_block: self.is_in_block,
                    requests: self.requests.clone(),
                });
            }
        }
    }
}

impl Endpoint for Watched {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        let Some(request) = Labelled::read(frame) else {
            return self.node.handle_frame(now, frame);
        };
        // An abort or the last segment ends the blocks.
        self.is_in_block &= request.data[0] & 0x80 == 0;
        self.node.handle_frame(now, &request.plain(0x605));
        let transfer = &self.transfers[request.transfer];
        // Only its reply shows whether the node took an opening request for one, or for a segment.
        if matches!(request.data[0], 0x21..=0x2F | 0x40 | 0xA4 | 0xC6)
            && transfer.is_named_by(&request.data)
            && let Some(reply) = self.node.poll_transmit(now)
        {
            if transfer.is_named_by(&reply.word().to_le_bytes()) {
                self.serving = Some(request.transfer);
                self.requests.clear();
            }
            let reply = self.label(reply, request.transfer);
            self.early_replies.push_back(reply);
        }
        self.asker = request.transfer;
        self.requests.push(request);
        self.note_changes();
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.early_replies.pop_front().or_else(|| {
            let frame = self.node.poll_transmit(now)?;
            Some(self.label(frame, self.asker))
        })
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.node.handle_timeout(now);
    }

    fn deadline(&self) -> Option<Instant> {
        self.node.deadline()
    }
}
