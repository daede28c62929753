//! Follows SDO transfers from outside, and joins their data.

use std::collections::BTreeMap;

use canopen_proto::{
    Address, CobId, NodeId,
    sdo::{BlockAck, BlockEnd, BlockSegment, Crc, Expedited, Initiate, Request, Response, Segment},
};

use super::{Budget, MAX_TRANSFER, Problem};

/// Room for the default SDO of every node, and as many others.
const MAX_OPEN: usize = 256;

/// A transfer that both sides have finished.
pub(super) struct Completed {
    pub node: NodeId,
    pub address: Address,
    pub written: bool,
    pub data: Vec<u8>,
}

pub(super) type Outcome = Result<Option<Completed>, Problem>;

/// What a transfer waits for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// The server's answer to a write whose data came with it.
    ExpeditedReply(Expedited),
    /// The server's answer to any other initiation.
    Reply,
    Segment {
        toggle: bool,
    },
    /// The client's call for the first block.
    BlockStart,
    /// Block segments, or the receiver's answer to them.
    Block,
    BlockEnd,
    /// The receiver's answer to the last segment or to the end of the blocks.
    Confirmation,
}

#[derive(Debug)]
struct Transfer {
    node: NodeId,
    address: Address,
    written: bool,
    phase: Phase,
    size: Option<u32>,
    /// Whether a checksum was offered by each side that has spoken.
    checked: bool,
    /// The segments that came in order and are not confirmed, or else the transfer's last one.
    block: Vec<BlockSegment>,
    /// Shorter than `len` once it has outgrown its limit.
    data: Vec<u8>,
    len: u64,
    crc: Crc,
    /// Why the data cannot be trusted.
    fault: Option<Problem>,
}

impl Transfer {
    fn new(node: NodeId, address: Address, written: bool, phase: Phase) -> Self {
        Self {
            node,
            address,
            written,
            phase,
            size: None,
            checked: false,
            block: Vec::new(),
            data: Vec::new(),
            len: 0,
            crc: Crc::new(),
            fault: None,
        }
    }

    fn awaits_reply(&self) -> bool {
        matches!(self.phase, Phase::Reply | Phase::ExpeditedReply(_))
    }

    fn append(&mut self, bytes: &[u8], budget: &mut Budget) {
        let is_whole: bool = self.len == self.data.len() as u64;
        let room: usize = (MAX_TRANSFER - self.data.len()).min(budget.transfer_bytes);
        if is_whole && bytes.len() <= room {
            budget.transfer_bytes -= bytes.len();
            self.data.extend_from_slice(bytes);
        } else {
            budget.transfer_bytes += std::mem::take(&mut self.data).len();
        }
        self.len += bytes.len() as u64;
        self.crc.update(bytes);
    }

    /// Keeps the first fault, which is reported again when the transfer ends.
    fn fail(&mut self, problem: Problem) -> Outcome {
        Err(*self.fault.get_or_insert(problem))
    }

    fn segment(&mut self, segment: Segment, budget: &mut Budget) -> Outcome {
        if self.phase
            != (Phase::Segment {
                toggle: segment.toggle(),
            })
        {
            return self.fail(Problem::Toggle);
        }
        self.append(segment.data(), budget);
        self.phase = if segment.is_last() {
            Phase::Confirmation
        } else {
            Phase::Segment {
                toggle: !segment.toggle(),
            }
        };
        Ok(None)
    }

    /// Keeps the confirmed segments. The sender repeats the others.
    fn acknowledge(&mut self, ack: BlockAck, budget: &mut Budget) -> Outcome {
        let mut block: Vec<BlockSegment> = std::mem::take(&mut self.block);
        let is_missing: bool = usize::from(ack.sequence) > block.len();
        block.truncate(ack.sequence.into());
        for segment in block {
            if segment.is_last() {
                self.block.push(segment);
                self.phase = Phase::BlockEnd;
                break;
            }
            self.append(segment.data(), budget);
        }
        if is_missing {
            self.fail(Problem::MissingSegments)
        } else {
            Ok(None)
        }
    }

    fn end_blocks(&mut self, end: BlockEnd, budget: &mut Budget) -> Outcome {
        if let Some(last) = self.block.pop() {
            self.append(&last.data()[..end.last_len()], budget);
        }
        self.phase = Phase::Confirmation;
        match self.crc.get() {
            computed if self.checked && computed != end.crc() => {
                self.fail(Problem::Crc { computed })
            }
            _ => Ok(None),
        }
    }

    fn finish(self) -> Outcome {
        match (self.fault, self.size, self.len) {
            (Some(fault), ..) => Err(fault),
            (_, Some(announced), found) if found != u64::from(announced) => {
                Err(Problem::Size { announced, found })
            }
            (_, _, len) if len != self.data.len() as u64 => Err(Problem::TooLong { len }),
            _ => Ok(Some(Completed {
                node: self.node,
                address: self.address,
                written: self.written,
                data: self.data,
            })),
        }
    }
}

/// The open transfers of a channel, by the identifier of their requests.
#[derive(Debug, Default)]
pub(super) struct Transfers(BTreeMap<CobId, Transfer>);

impl Transfers {
    /// Whether the frames from this side of the connection are block segments at present.
    pub fn is_in_block(&self, connection: CobId, from_client: bool) -> bool {
        (self.0.get(&connection))
            .is_some_and(|open| open.phase == Phase::Block && open.written == from_client)
    }

    pub fn block_segment(&mut self, connection: CobId, segment: BlockSegment) -> Outcome {
        let open: &mut Transfer = self.0.get_mut(&connection).ok_or(Problem::Unexpected)?;
        if usize::from(segment.sequence()) == open.block.len() + 1 {
            open.block.push(segment);
            Ok(None)
        } else {
            Err(Problem::Sequence)
        }
    }

    pub fn request(
        &mut self,
        connection: CobId,
        node: NodeId,
        request: Request,
        budget: &mut Budget,
    ) -> Outcome {
        let begin =
            |address: Address, written: bool| Transfer::new(node, address, written, Phase::Reply);
        let transfer: Transfer = match request {
            Request::Download {
                address,
                initiate: Initiate::Segmented { size },
            } => Transfer {
                size,
                ..begin(address, true)
            },
            Request::Download {
                address,
                initiate: Initiate::Expedited(value),
            } => Transfer::new(node, address, true, Phase::ExpeditedReply(value)),
            Request::Upload { address } => begin(address, false),
            Request::BlockDownload { address, crc, size } => Transfer {
                size,
                checked: crc,
                ..begin(address, true)
            },
            Request::BlockUpload { address, crc, .. } => Transfer {
                checked: crc,
                ..begin(address, false)
            },
            Request::Abort { .. } => {
                self.close(connection, budget);
                return Ok(None);
            }
            _ => return self.later_request(connection, request, budget),
        };
        self.open(connection, transfer, budget);
        Ok(None)
    }

    fn later_request(
        &mut self,
        connection: CobId,
        request: Request,
        budget: &mut Budget,
    ) -> Outcome {
        let open: &mut Transfer = self.0.get_mut(&connection).ok_or(Problem::Unexpected)?;
        match (request, open.written, open.phase) {
            (Request::DownloadSegment(segment), true, Phase::Segment { .. }) => {
                open.segment(segment, budget)
            }
            (Request::UploadSegment { toggle }, false, Phase::Segment { toggle: expected }) => {
                (toggle == expected).then_some(None).ok_or(Problem::Toggle)
            }
            (Request::BlockDownloadEnd(end), true, Phase::BlockEnd) => open.end_blocks(end, budget),
            (Request::BlockUploadStart, false, Phase::BlockStart) => {
                open.phase = Phase::Block;
                Ok(None)
            }
            (Request::BlockUploadAck(ack), false, Phase::Block) => open.acknowledge(ack, budget),
            (Request::BlockUploadEnd, false, Phase::Confirmation | Phase::Block) => {
                self.finish(connection, budget)
            }
            _ => Err(Problem::Unexpected),
        }
    }

    pub fn response(
        &mut self,
        connection: CobId,
        node: NodeId,
        response: Response,
        budget: &mut Budget,
    ) -> Outcome {
        // A late reply to an earlier request leaves the present one waiting.
        let is_late = |address: Address| -> bool {
            (self.0.get(&connection))
                .is_some_and(|open| open.awaits_reply() && open.address != address)
        };
        match response {
            Response::Abort { address, .. } => {
                if address.index() == 0 || !is_late(address) {
                    self.close(connection, budget);
                }
                Ok(None)
            }
            // These say all that is needed, so the capture may lack their request.
            Response::Upload {
                address,
                initiate: Initiate::Expedited(value),
            } => {
                if !is_late(address) {
                    self.close(connection, budget);
                }
                Ok(Some(Completed {
                    node,
                    address,
                    written: false,
                    data: value.data().into(),
                }))
            }
            Response::Upload {
                address,
                initiate: Initiate::Segmented { size },
            } if !is_late(address) => {
                let transfer =
                    Transfer::new(node, address, false, Phase::Segment { toggle: false });
                self.open(connection, Transfer { size, ..transfer }, budget);
                Ok(None)
            }
            _ => self.later_response(connection, response, budget),
        }
    }

    fn later_response(
        &mut self,
        connection: CobId,
        response: Response,
        budget: &mut Budget,
    ) -> Outcome {
        let open: &mut Transfer = self.0.get_mut(&connection).ok_or(Problem::Unexpected)?;
        match (response, open.written, open.phase) {
            (Response::Download { address }, true, Phase::ExpeditedReply(value))
                if address == open.address =>
            {
                let node: NodeId = open.node;
                self.close(connection, budget);
                return Ok(Some(Completed {
                    node,
                    address,
                    written: true,
                    data: value.data().into(),
                }));
            }
            (Response::Download { address }, true, Phase::Reply) if address == open.address => {
                open.phase = Phase::Segment { toggle: false };
            }
            (Response::DownloadSegment { .. }, true, Phase::Segment { .. }) => {}
            (Response::DownloadSegment { .. }, true, Phase::Confirmation)
            | (Response::BlockDownloadEnd, true, Phase::Confirmation | Phase::Block) => {
                return self.finish(connection, budget);
            }
            (Response::UploadSegment(segment), false, Phase::Segment { .. }) => {
                open.segment(segment, budget)?;
                if segment.is_last() {
                    return self.finish(connection, budget);
                }
            }
            (Response::BlockDownload { address, crc, .. }, true, Phase::Reply)
                if address == open.address =>
            {
                (open.phase, open.checked) = (Phase::Block, open.checked && crc);
            }
            (Response::BlockDownloadAck(ack), true, Phase::Block) => {
                return open.acknowledge(ack, budget);
            }
            (Response::BlockUpload { address, crc, size }, false, Phase::Reply)
                if address == open.address =>
            {
                (open.phase, open.checked) = (Phase::BlockStart, open.checked && crc);
                open.size = size;
            }
            (Response::BlockUploadEnd(end), false, Phase::BlockEnd) => {
                return open.end_blocks(end, budget);
            }
            (_, _, phase) => {
                // The server has left the blocks, so the client's frames are commands again.
                if phase == Phase::Block {
                    self.close(connection, budget);
                }
                return Err(Problem::Unexpected);
            }
        }
        Ok(None)
    }

    /// Drops the transfers of `node`.
    pub fn reset(&mut self, node: NodeId, budget: &mut Budget) {
        let is_reset = |_: &CobId, open: &mut Transfer| open.node == node;
        for (_, transfer) in self.0.extract_if(.., is_reset) {
            budget.transfer_bytes += transfer.data.len();
        }
    }

    fn open(&mut self, connection: CobId, transfer: Transfer, budget: &mut Budget) {
        self.close(connection, budget);
        if self.0.len() == MAX_OPEN
            && let Some(&other) = self.0.keys().next_back()
        {
            self.close(other, budget);
        }
        self.0.insert(connection, transfer);
    }

    fn close(&mut self, connection: CobId, budget: &mut Budget) -> Option<Transfer> {
        (self.0.remove(&connection)).inspect(|closed| budget.transfer_bytes += closed.data.len())
    }

    fn finish(&mut self, connection: CobId, budget: &mut Budget) -> Outcome {
        match self.close(connection, budget) {
            Some(transfer) if transfer.phase == Phase::Confirmation => transfer.finish(),
            _ => Err(Problem::MissingSegments),
        }
    }
}
