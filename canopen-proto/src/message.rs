//! Any frame as a typed message, by the predefined connection set.

use core::fmt;

use crate::{
    CobId, DecodeError, EncodeError, NodeId, Service,
    emcy::Emcy,
    lss, nmt,
    payload::{self, Hex},
    pdo::PdoNumber,
    sdo,
    sync::SyncMessage,
    time::TimeOfDay,
};

/// A frame's meaning under the predefined connection set.
///
/// The segments of a block transfer carry no command, so no frame can be recognised as one on its
/// own: whoever follows the transfer decodes them with [`sdo::BlockSegment::decode`] instead.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Message<'a> {
    /// A command from the manager.
    Nmt(nmt::Request),
    /// The synchronisation object.
    Sync(SyncMessage),
    /// The network's time.
    Time(TimeOfDay),
    /// An error, or the end of one.
    Emcy {
        /// The sender.
        node: NodeId,
        /// What it reports.
        emcy: Emcy,
    },
    /// Process data from a node.
    Tpdo {
        /// The sender.
        node: NodeId,
        /// Which of its TPDOs.
        number: PdoNumber,
        /// The mapped values, packed.
        data: &'a [u8],
    },
    /// Process data for a node.
    Rpdo {
        /// The receiver.
        node: NodeId,
        /// Which of its RPDOs.
        number: PdoNumber,
        /// The mapped values, packed.
        data: &'a [u8],
    },
    /// A remote frame that asks for a TPDO.
    TpdoRequest {
        /// The node asked.
        node: NodeId,
        /// Which of its TPDOs.
        number: PdoNumber,
        /// The frame's length code.
        len: u8,
    },
    /// From an SDO client.
    SdoRequest {
        /// The server.
        node: NodeId,
        /// What it is asked.
        request: sdo::Request,
    },
    /// From an SDO server.
    SdoResponse {
        /// The server.
        node: NodeId,
        /// What it answers.
        response: sdo::Response,
    },
    /// A boot-up, a heartbeat or a guarding reply.
    Heartbeat {
        /// The sender.
        node: NodeId,
        /// Its state.
        heartbeat: nmt::Heartbeat,
    },
    /// A remote frame that asks for a node's state.
    GuardRequest {
        /// The node asked.
        node: NodeId,
    },
    /// From the LSS manager.
    LssRequest(lss::Request),
    /// From an LSS device.
    LssResponse(lss::Response),
    /// A data frame outside the predefined connection set.
    Other {
        /// Its identifier.
        cob_id: CobId,
        /// Its payload.
        data: &'a [u8],
    },
    /// A remote frame outside the predefined connection set, or on an RPDO's identifier.
    Remote {
        /// Its identifier.
        cob_id: CobId,
        /// Its length code.
        len: u8,
    },
}

/// Several drivers slice their eight bytes by the length code, so `data` would panic.
#[inline(always)]
fn check_length_code(frame: &impl embedded_can::Frame) -> Result<(), DecodeError> {
    match frame.dlc() {
        code @ 9..=15 if !frame.is_remote_frame() => Err(DecodeError::LengthCode(code as u8)),
        _ => Ok(()),
    }
}

impl<'a> Message<'a> {
    /// Decodes a frame by its identifier.
    #[inline(always)]
    pub fn decode(frame: &'a impl embedded_can::Frame) -> Result<Self, DecodeError> {
        check_length_code(frame)?;
        // What fills a running bus is decoded here, without the detour through `Service`.
        if frame.is_extended() | frame.is_remote_frame() {
            return Self::decode_any(frame);
        }
        let (id, data) = (CobId::new(frame.id()).raw(), frame.data());
        let node: Option<NodeId> = NodeId::new(id as u8 & 0x7F);
        if let (Some(node), offset @ ..0x400) = (node, id.wrapping_sub(0x180)) {
            let number = PdoNumber::predefined(offset);
            return Ok(if offset & 0x80 == 0 {
                Self::Tpdo { node, number, data }
            } else {
                Self::Rpdo { node, number, data }
            });
        }
        match (id >> 7, node) {
            // With its length known, the payload needs no further checks.
            (11, Some(node)) if data.len() == 8 => Self::decode_response(node, payload::word(data)),
            (14, Some(node)) => Self::decode_data(Service::Heartbeat(node), data),
            (1, Some(node)) => Self::decode_data(Service::Emcy(node), data),
            (1, None) => Self::decode_data(Service::Sync, data),
            (0, None) => Self::decode_data(Service::Nmt, data),
            _ => Self::decode_any(frame),
        }
    }

    #[inline(never)]
    fn decode_response(node: NodeId, word: u64) -> Result<Self, DecodeError> {
        sdo::Response::decode(&word.to_le_bytes())
            .map(|response| Self::SdoResponse { node, response })
    }

    #[inline(never)]
    fn decode_any(frame: &'a impl embedded_can::Frame) -> Result<Self, DecodeError> {
        match Service::of(frame.id()) {
            Some(service) => Self::decode_as(service, frame),
            None => Ok(Self::unassigned(frame)),
        }
    }

    /// Decodes a frame whose identifier is known to have been given to `service`.
    #[inline]
    pub fn decode_as(
        service: Service,
        frame: &'a impl embedded_can::Frame,
    ) -> Result<Self, DecodeError> {
        check_length_code(frame)?;
        if frame.is_remote_frame() {
            return match service {
                Service::Tpdo(node, number) => Ok(Self::TpdoRequest {
                    node,
                    number,
                    len: frame.dlc() as u8,
                }),
                Service::Heartbeat(node) => Ok(Self::GuardRequest { node }),
                // Another node's TPDO may be linked to this identifier.
                Service::Rpdo(..) => Ok(Self::unassigned(frame)),
                _ => Err(DecodeError::Remote),
            };
        }
        Self::decode_data(service, frame.data())
    }

    #[inline(always)]
    fn decode_data(service: Service, data: &'a [u8]) -> Result<Self, DecodeError> {
        Ok(match service {
            Service::Nmt => Self::Nmt(nmt::Request::decode(data)?),
            Service::Sync => Self::Sync(SyncMessage::decode(data)),
            Service::Time => Self::Time(TimeOfDay::decode(data)?),
            Service::Emcy(node) => Self::Emcy {
                node,
                emcy: Emcy::decode(data)?,
            },
            Service::Tpdo(node, number) => Self::Tpdo { node, number, data },
            Service::Rpdo(node, number) => Self::Rpdo { node, number, data },
            Service::SdoRequest(node) => Self::SdoRequest {
                node,
                request: sdo::Request::decode(data)?,
            },
            Service::SdoResponse(node) => Self::SdoResponse {
                node,
                response: sdo::Response::decode(data)?,
            },
            Service::Heartbeat(node) => Self::Heartbeat {
                node,
                heartbeat: nmt::Heartbeat::decode(data)?,
            },
            Service::LssRequest => Self::LssRequest(lss::Request::decode(data)?),
            Service::LssResponse => Self::LssResponse(lss::Response::decode(data)?),
        })
    }

    /// A frame of no service, even if the default table would give it one.
    #[doc(hidden)]
    #[inline]
    pub fn unassigned(frame: &'a impl embedded_can::Frame) -> Self {
        let cob_id = CobId::new(frame.id());
        if frame.is_remote_frame() {
            Self::Remote {
                cob_id,
                len: frame.dlc() as u8,
            }
        } else {
            Self::Other {
                cob_id,
                data: frame.data(),
            }
        }
    }

    /// Builds the frame, of any driver's type, on the predefined identifier.
    #[inline(always)]
    pub fn encode<F: embedded_can::Frame>(&self) -> Result<F, EncodeError> {
        let id: CobId = match (*self, self.service()) {
            (Self::Other { cob_id, .. } | Self::Remote { cob_id, .. }, _) => cob_id,
            (_, Some(Service::Tpdo(_, number) | Service::Rpdo(_, number))) if number.get() > 4 => {
                return Err(EncodeError::NoIdentifier(number));
            }
            (_, service) => service.map_or(CobId::DISABLED, Service::cob_id),
        };
        let frame: Option<F> = match *self {
            Self::Nmt(request) => F::new(id, &request.encode()),
            Self::Sync(sync) => F::new(id, sync.encode()),
            Self::Time(time) => F::new(id, &time.encode()),
            Self::Emcy { emcy, .. } => F::new(id, &emcy.encode()),
            Self::Tpdo { data, .. } | Self::Rpdo { data, .. } | Self::Other { data, .. } => {
                F::new(id, data)
            }
            Self::TpdoRequest { len, .. } | Self::Remote { len, .. } => {
                F::new_remote(id, len.into())
            }
            Self::SdoRequest { request, .. } => F::new(id, &request.encode()),
            Self::SdoResponse { response, .. } => F::new(id, &response.encode()),
            Self::Heartbeat { heartbeat, .. } => F::new(id, &heartbeat.encode()),
            Self::GuardRequest { .. } => F::new_remote(id, 1),
            Self::LssRequest(request) => F::new(id, &request.encode()),
            Self::LssResponse(response) => F::new(id, &response.encode()),
        };
        frame.ok_or(EncodeError::Payload)
    }

    /// The service that the message belongs to.
    #[inline]
    pub const fn service(&self) -> Option<Service> {
        Some(match *self {
            Self::Nmt(_) => Service::Nmt,
            Self::Sync(_) => Service::Sync,
            Self::Time(_) => Service::Time,
            Self::Emcy { node, .. } => Service::Emcy(node),
            Self::Tpdo { node, number, .. } | Self::TpdoRequest { node, number, .. } => {
                Service::Tpdo(node, number)
            }
            Self::Rpdo { node, number, .. } => Service::Rpdo(node, number),
            Self::SdoRequest { node, .. } => Service::SdoRequest(node),
            Self::SdoResponse { node, .. } => Service::SdoResponse(node),
            Self::Heartbeat { node, .. } | Self::GuardRequest { node } => Service::Heartbeat(node),
            Self::LssRequest(_) => Service::LssRequest,
            Self::LssResponse(_) => Service::LssResponse,
            Self::Other { .. } | Self::Remote { .. } => return None,
        })
    }

    /// The one node that the message is from or for.
    pub fn node(&self) -> Option<NodeId> {
        match self {
            Self::Nmt(request) => request.target.node(),
            _ => self.service()?.node(),
        }
    }
}

impl fmt::Display for Message<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Nmt(request) => write!(f, "NMT {request}"),
            Self::Sync(sync) => sync.fmt(f),
            Self::Time(time) => write!(f, "TIME {time}"),
            Self::Emcy { node, emcy } => write!(f, "node {node} EMCY {emcy}"),
            Self::Tpdo { node, number, data } => {
                write!(f, "node {node} TPDO {number} [{}]", Hex(data))
            }
            Self::Rpdo { node, number, data } => {
                write!(f, "node {node} RPDO {number} [{}]", Hex(data))
            }
            Self::TpdoRequest { node, number, .. } => {
                write!(f, "node {node} TPDO {number} request")
            }
            Self::SdoRequest { node, request } => write!(f, "node {node} SDO request: {request}"),
            Self::SdoResponse { node, response } => {
                write!(f, "node {node} SDO response: {response}")
            }
            Self::Heartbeat { node, heartbeat } => write!(f, "node {node} {heartbeat}"),
            Self::GuardRequest { node } => write!(f, "node {node} guarding request"),
            Self::LssRequest(request) => write!(f, "LSS request: {request}"),
            Self::LssResponse(response) => write!(f, "LSS response: {response}"),
            Self::Other { cob_id, data } => {
                write!(f, "frame {:03X}h [{}]", cob_id.number(), Hex(data))
            }
            Self::Remote { cob_id, len } => {
                write!(f, "remote frame {:03X}h, length {len}", cob_id.number())
            }
        }
    }
}
