//! The EMCY consumer.

use canopen_proto::{CobId, Frame, NodeId, Service, emcy::Emcy};

use super::{CapacityError, Event, NodeSet, routes::Routes};

/// Turns emergencies into events, and knows which nodes are in error. It hears every node on its
/// predefined identifier, and `COB_IDS` of them on another.
#[derive(Debug, Clone)]
pub struct EmcyConsumer<const COB_IDS: usize = 8> {
    pub(super) routes: Routes<NodeId, COB_IDS>,
    in_error: NodeSet,
}

impl<const COB_IDS: usize> EmcyConsumer<COB_IDS> {
    /// A consumer that knows of no error.
    pub const fn new() -> Self {
        Self {
            routes: Routes::new(),
            in_error: NodeSet::EMPTY,
        }
    }

    /// Takes frames on `cob_id` as emergencies of `node`. A COB-ID that is switched off ends that.
    pub fn listen(&mut self, node: NodeId, cob_id: CobId) -> Result<(), CapacityError> {
        if cob_id.is_enabled() && cob_id.without_flags() == Service::Emcy(node).cob_id() {
            self.routes.give_back(cob_id, node);
            return Ok(());
        }
        self.routes.set(cob_id, node)
    }

    /// The nodes that reported an error, and since then neither a clear error register nor a boot-up.
    pub const fn nodes_in_error(&self) -> NodeSet {
        self.in_error
    }

    /// Returns [`Event::Emergency`] or [`Event::Malformed`] if the frame is an emergency.
    #[inline]
    pub fn handle_frame(&mut self, frame: &Frame) -> Option<Event> {
        let node: NodeId = match (self.routes.sender(frame.cob_id()), Service::of(frame.id())) {
            _ if frame.is_remote() => return None,
            (Some(node), _) | (None, Some(Service::Emcy(node))) => node,
            _ => {
                if let Some(node) = super::supervisor::booted(frame) {
                    self.in_error.remove(node);
                }
                return None;
            }
        };
        Some(match Emcy::decode(frame.data()) {
            Ok(emcy) => {
                if emcy.code.is_reset() && emcy.register.is_empty() {
                    self.in_error.remove(node);
                } else {
                    self.in_error.insert(node);
                }
                Event::Emergency { node, emcy }
            }
            Err(error) => Event::Malformed {
                frame: *frame,
                error,
            },
        })
    }
}

impl<const COB_IDS: usize> Default for EmcyConsumer<COB_IDS> {
    fn default() -> Self {
        Self::new()
    }
}
