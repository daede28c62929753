//! The TIME producer and consumer: 1012h.

use canopen_proto::{CobId, Frame, time::TimeOfDay};

use super::{
    Device, Node, ServiceError,
    agenda::{news, work},
    filter::Route,
    memory::Zeroed,
    parameters::Parameters,
    storage::Storage,
};

pub(super) struct TimeService {
    pub consumed: Route,
    produced: Route,
    pub received: Option<TimeOfDay>,
    to_send: u64,
}

impl Zeroed for TimeService {
    const ZERO: Self = Self {
        consumed: Route::OFF,
        produced: Route::OFF,
        received: None,
        to_send: 0,
    };
}

impl<D: Device, S: Storage> Node<D, S> {
    /// Sends the time, if 1012h makes this node the producer. The application has the calendar, so
    /// it decides how often.
    pub fn send_time(&mut self, time: TimeOfDay) -> Result<(), ServiceError> {
        if !self.communicates() {
            return Err(ServiceError::State(self.state()));
        }
        let service = self
            .time
            .first_mut()
            .filter(|service| service.produced.is_on());
        service.ok_or(ServiceError::Disabled)?.to_send = canopen_od::Scalar::to_raw(time);
        self.agenda.add(work::TIME);
        Ok(())
    }

    pub(super) fn configure_time(&mut self) {
        let Some(service) = self.time.first_mut() else {
            return;
        };
        let id: CobId = self.dictionary.cob_id(0x1012, 0);
        service.consumed = self.agenda.listen(
            &mut self.filter,
            Route::new(id.with_enabled(id.is_consumer())),
        );
        service.produced = Route::new(id.with_enabled(id.is_producer()));
    }

    pub(super) fn handle_time(&mut self, frame: &Frame) {
        if self.communicates()
            && let Some(service) = self
                .time
                .first_mut()
                .filter(|service| service.consumed.carries(frame))
            && let Ok(time) = TimeOfDay::decode(frame.data())
        {
            service.received = Some(time);
            self.agenda.news |= news::TIME;
        }
    }

    pub(super) fn next_time(&mut self) -> Option<()> {
        let service: &TimeService = self.time.first().filter(|_| self.communicates())?;
        self.emit(service.produced, 6, service.to_send)
    }
}
