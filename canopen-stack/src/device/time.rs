//! The TIME producer and consumer: 1012h.

use canopen_proto::{CobId, Frame, time::TimeOfDay};

use super::{
    Device, Node, ServiceError,
    agenda::{news, work},
    storage::Storage,
};

pub(super) struct TimeService {
    pub consumed_id: CobId,
    produced_id: CobId,
    pub received: TimeOfDay,
    to_send: [u8; 6],
}

impl Default for TimeService {
    fn default() -> Self {
        Self {
            consumed_id: CobId::DISABLED,
            produced_id: CobId::DISABLED,
            received: TimeOfDay::default(),
            to_send: [0; 6],
        }
    }
}

impl<D: Device, S: Storage> Node<D, S> {
    /// Sends the time, if 1012h makes this node the producer. The application has the calendar, so
    /// it decides how often.
    pub fn send_time(&mut self, time: TimeOfDay) -> Result<(), ServiceError> {
        if !self.communicates() {
            return Err(ServiceError::State(self.state));
        }
        let service = self
            .time
            .first_mut()
            .filter(|service| service.produced_id.is_enabled());
        service.ok_or(ServiceError::Disabled)?.to_send = time.encode();
        self.agenda.add(work::TIME);
        Ok(())
    }

    pub(super) fn configure_time(&mut self) {
        if self.time.is_empty() {
            return;
        }
        let id = CobId::from_raw(self.setting(0x1012, 0));
        let consumed_id: CobId = self.listen(id.with_enabled(id.is_consumer()));
        if let Some(service) = self.time.first_mut() {
            (service.consumed_id, service.produced_id) =
                (consumed_id, id.with_enabled(id.is_producer()));
        }
    }

    pub(super) fn handle_time(&mut self, frame: &Frame) {
        if self.communicates()
            && let Some(service) = self
                .time
                .first_mut()
                .filter(|service| service.consumed_id == frame.cob_id())
            && let Ok(time) = TimeOfDay::decode(frame.data())
        {
            service.received = time;
            self.agenda.news |= news::TIME;
        }
    }

    pub(super) fn next_time(&self) -> Option<Frame> {
        let service: &TimeService = self
            .time
            .first()
            .filter(|service| service.produced_id.is_enabled())?;
        self.communicates()
            .then(|| Frame::from_array(service.produced_id, service.to_send))
    }
}
