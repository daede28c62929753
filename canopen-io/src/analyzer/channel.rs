//! The state of one bus, and the way of a frame through it.

use canopen_proto::{
    CobId, Frame, Message, Service,
    nmt::{Command, Request},
    sdo::BlockSegment,
};

use super::{
    Budget, Explanation, Problem, Reading,
    explanation::{Meaning, address_in},
    objects::Devices,
    parameters::{Parameters, Place, Route},
    pdo,
    srdo::Pairs,
    transfer::{Completed, Outcome, Transfers},
};
use crate::capture::Record;

/// What all channels share.
pub(super) struct Context<'a, 'b> {
    pub devices: &'a Devices,
    pub budget: &'b mut Budget,
    pub joined: &'a mut Vec<u8>,
}

impl<'a> Context<'a, '_> {
    pub fn with_budget<'b>(self, budget: &'b mut Budget) -> Context<'a, 'b> {
        Context {
            devices: self.devices,
            budget,
            joined: self.joined,
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Channel {
    parameters: Parameters,
    transfers: Transfers,
    pairs: Pairs,
}

impl Channel {
    pub fn explain<'a>(
        &mut self,
        record: &'a Record,
        frame: &'a Frame,
        context: Context<'a, '_>,
    ) -> Explanation<'a> {
        let Some(route) = self.parameters.route(context.devices, frame.cob_id()) else {
            let mut explanation =
                Explanation::new(record, Meaning::Message(Message::unassigned(frame)));
            (self.pairs).explain(&self.parameters, context.devices, frame, &mut explanation);
            return explanation;
        };
        let mut explanation = Explanation::new(record, self.decode(route, frame));
        let (connection, budget) = (route.connection, &mut *context.budget);
        let outcome: Outcome = match explanation.meaning {
            Meaning::BlockSegment(_, segment) => self.transfers.block_segment(connection, segment),
            Meaning::Message(Message::SdoRequest { node, request }) => {
                self.transfers.request(connection, node, request, budget)
            }
            Meaning::Message(Message::SdoResponse { node, response }) => {
                self.transfers.response(connection, node, response, budget)
            }
            Meaning::Message(Message::Tpdo { .. } | Message::Rpdo { .. }) => {
                self.unpack(route.service, frame, context.devices, &mut explanation);
                return explanation;
            }
            Meaning::Message(message) => {
                self.follow_resets(message, budget);
                return explanation;
            }
            _ => return explanation,
        };
        match outcome {
            Ok(Some(completed)) => self.complete(completed, context, &mut explanation),
            Ok(None) | Err(_) => {
                explanation.problem = outcome.err();
                explanation.object = (explanation.node())
                    .zip(explanation.message().and_then(address_in))
                    .and_then(|(node, address)| context.devices.object(node, address))
                    .map(|object| object.name)
                    .filter(|name| !name.is_empty());
            }
        }
        explanation
    }

    fn decode<'a>(&self, route: Route, frame: &'a Frame) -> Meaning<'a> {
        let service: Service = route.service;
        let decoded = match service {
            Service::SdoRequest(node) | Service::SdoResponse(node)
                if (self.transfers)
                    .is_in_block(route.connection, service == Service::SdoRequest(node))
                    && !frame.is_remote()
                    && !BlockSegment::is_abort(frame.data()) =>
            {
                BlockSegment::decode(frame.data())
                    .map(|segment| Meaning::BlockSegment(node, segment))
            }
            _ => Message::decode_as(service, frame).map(Meaning::Message),
        };
        decoded.unwrap_or_else(|error| Meaning::Invalid(service, error))
    }

    /// Reads a PDO by the first mapping that is known: its own, or that of a PDO linked to it.
    fn unpack<'a>(
        &self,
        service: Service,
        frame: &'a Frame,
        devices: &'a Devices,
        explanation: &mut Explanation<'a>,
    ) {
        let id: CobId = frame.cob_id();
        let by = |service: Service| {
            pdo::values(&self.parameters, devices, service, frame.data())
                .map(|values| (service, values))
        };
        let found = by(service).or_else(|| match service {
            Service::Tpdo(..) => (self.parameters.configured(devices, id))
                .filter(|route| matches!(route.service, Service::Rpdo(..)))
                .find_map(|route| by(route.service)),
            _ => (self
                .parameters
                .configured(devices, id)
                .map(|route| route.service))
            .chain(self.parameters.predefined(id))
            .find_map(by),
        });
        let Some((service, values)) = found else {
            return;
        };
        if let Ok(message) = Message::decode_as(service, frame) {
            explanation.meaning = Meaning::Message(message);
        }
        if values.as_ref().is_ok_and(|it| it.len() == 1) && frame.dlc() == 8 {
            explanation.addressing =
                pdo::addressing(&self.parameters, devices, service, frame.data());
        }
        match values {
            Ok(values) => explanation.values = Some(values),
            Err(problem) => explanation.problem = Some(problem),
        }
    }

    fn follow_resets(&mut self, message: Message<'_>, budget: &mut Budget) {
        match message {
            Message::Heartbeat { node, heartbeat } if heartbeat.is_boot_up() => {
                self.parameters.reset(Some(node), budget);
                self.transfers.reset(node, budget);
            }
            // Transfers stay open: real devices go on answering for a while after the command.
            Message::Nmt(Request {
                command: Command::ResetNode | Command::ResetCommunication,
                target,
                ..
            }) => {
                self.parameters.reset(target.node(), budget);
            }
            _ => {}
        }
    }

    fn complete<'a>(
        &mut self,
        completed: Completed,
        context: Context<'a, '_>,
        explanation: &mut Explanation<'a>,
    ) {
        let Completed {
            node,
            address,
            written,
            data,
        } = completed;
        *context.joined = data;
        let data: &'a [u8] = context.joined;
        let learned: Result<(), Problem> =
            (self.parameters).learn(Place::new(node, address), data, written, context.budget);
        let (reading, problem) =
            Reading::decode(address, context.devices.object(node, address), data);
        explanation.values = Some(vec![reading]);
        explanation.written = written;
        explanation.problem = problem.or(learned.err());
    }
}
