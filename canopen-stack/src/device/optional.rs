//! The node's part in MPDOs and SRDOs: the application's calls, and writing what was received.

use canopen_od::Entry;
use canopen_proto::{
    Address,
    emcy::{Emcy, ErrorRegister},
    nmt::Target,
    pdo::{Direction, PdoNumber},
    srdo::SrdoNumber,
};

use super::{Device, Node, ServiceError, SrdoState, router::Router, storage::Storage};

impl<D: Device, S: Storage> Node<D, S> {
    /// Sends an object of the scanner list in the source-addressed MPDO, changed or not. Its value is
    /// read as the frame leaves.
    pub fn send_source_mpdo(&mut self, object: Address) -> Result<(), ServiceError> {
        let Router { cx, services, .. } = &mut self.router;
        if !cx.is_operational() {
            return Err(ServiceError::State(cx.state));
        }
        let producer = (services.mpdo.0.first_mut()).and_then(|mpdos| mpdos.source_producer());
        producer.ok_or(ServiceError::Disabled)?.announce(cx, object)
    }

    /// Sends the present value of a destination-addressed TPDO's first mapping entry to `object` of
    /// one consumer, or of all.
    pub fn send_destination_mpdo(
        &mut self,
        number: PdoNumber,
        target: Target,
        object: Address,
    ) -> Result<(), ServiceError> {
        let Router { cx, services, .. } = &mut self.router;
        if !cx.is_operational() {
            return Err(ServiceError::State(cx.state));
        }
        let index = number.communication_index(Direction::Transmit);
        let mut producers = services.mpdo.0.iter_mut().flat_map(|it| it.producers());
        let producer = producers.find(|producer| producer.index() == index);
        (producer.ok_or(ServiceError::Disabled)?).address_to(cx, target, object)
    }

    /// What an SRDO is doing, as of the latest poll.
    pub fn srdo_state(&self, number: SrdoNumber) -> SrdoState {
        let safety = self.router.services.safety.0.first();
        (safety.and_then(|safety| safety.state(number))).unwrap_or(SrdoState::Off)
    }

    /// Sends the global fail-safe command if 1300h enables it. The node's own SRDO consumers obey it too.
    pub fn send_gfc(&mut self) -> Result<(), ServiceError> {
        let Router { cx, services, .. } = &mut self.router;
        if !cx.communicates() {
            return Err(ServiceError::State(cx.state));
        }
        let safety = services.safety.0.first_mut();
        safety.ok_or(ServiceError::Disabled)?.send_gfc(cx)
    }
}

impl<D: Device, S: Storage> Router<D, S> {
    /// As with an RPDO, a value that its object does not accept is left out.
    #[inline(always)]
    pub fn apply_mpdo(&mut self) {
        let mut number = 0;
        while let Some(mpdos) = self.services.mpdo.0.first()
            && let Some((entry, raw)) = mpdos.value(&self.cx.dictionary, number)
        {
            if self.write_process_data(entry, raw)
                && let Some(mpdos) = self.services.mpdo.0.first_mut()
            {
                mpdos.confirm(&mut self.cx, entry);
            }
            number += 1;
        }
    }

    #[inline(always)]
    pub fn apply_srdos(&mut self) {
        while let Some(safety) = self.services.safety.0.first_mut()
            && let Some((entry, raw)) = safety.take_value(&self.cx.dictionary)
        {
            if !self.write_process_data(entry, raw)
                && let Some(safety) = self.services.safety.0.first_mut()
            {
                safety.refuse_value(&mut self.cx);
            }
        }
    }

    fn write_process_data(&mut self, entry: Entry, raw: u64) -> bool {
        let is_taken = self.write(entry, raw).is_ok();
        if is_taken {
            self.cx.has_changes = true;
            self.note_value(entry);
        }
        is_taken
    }

    /// With all of the application's places taken, an alarm goes without an EMCY.
    #[inline(always)]
    pub fn report_alarms(&mut self) {
        let (mut changes, mut count) = ([None; 3], 0);
        self.services.alarms(|code, is_present| {
            if let Some(change) = changes.get_mut(count) {
                (*change, count) = (Some((code, is_present)), count + 1);
            }
        });
        if count != 0
            && let Some(producer) = self.services.emcy_producer.0.first_mut()
        {
            for (code, is_present) in changes.into_iter().flatten() {
                if is_present {
                    let _ = producer.raise(
                        &mut self.cx,
                        Emcy::new(code, ErrorRegister::empty(), [0; 5]),
                    );
                } else {
                    producer.clear(&mut self.cx, code);
                }
            }
        }
    }

    /// Whether a source-addressed producer runs, and is to hear of values that change.
    #[inline(always)]
    pub fn announces_changes(&mut self) -> bool {
        D::OPTIONS.change_detection
            && (self.services.mpdo.0.first_mut())
                .is_some_and(|mpdos| self.cx.is_operational() && mpdos.source_producer().is_some())
    }

    #[inline(always)]
    pub fn announce_change(&mut self, object: Address) {
        if let Some(producer) =
            (self.services.mpdo.0.first_mut()).and_then(|it| it.source_producer())
        {
            // Most objects are not in the scanner list.
            let _ = producer.announce(&mut self.cx, object);
        }
    }

    /// Has a source-addressed TPDO send its whole list. Returns whether it is one.
    #[inline(always)]
    pub fn trigger_scan(&mut self, number: PdoNumber) -> bool {
        let producer = (self.services.mpdo.0.first_mut()).and_then(|it| it.source_producer());
        let index = number.communication_index(Direction::Transmit);
        (producer.filter(|producer| producer.index() == index))
            .map(|producer| producer.scan(&mut self.cx))
            .is_some()
    }
}
