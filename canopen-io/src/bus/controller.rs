//! What error frames tell of the controller or adapter under a bus.

use canopen_stack::device::ControllerState;

use super::{BusError, BusErrorKind};
use crate::capture::{Content, ErrorFrame};

// The class bits of `linux/can/error.h`, and the details of a controller problem.
const PROBLEM: u32 = 0x004;
const BUS_OFF: u32 = 0x040;
const RESTARTED: u32 = 0x100;
const TRANSMIT_OVERFLOW: u8 = 0x02;
const WARNING: u8 = 0x0C;
const PASSIVE: u8 = 0x30;
const ACTIVE: u8 = 0x40;

/// How an adapter's refusal of a frame is observed.
pub(super) const REFUSAL: ErrorFrame =
    ErrorFrame::new(PROBLEM, [0, TRANSMIT_OVERFLOW, 0, 0, 0, 0, 0, 0]);

#[derive(Debug, Clone)]
pub(super) struct Controller {
    pub state: ControllerState,
    /// What the user has yet to be told.
    news: Option<BusErrorKind>,
}

impl Controller {
    pub fn new(is_bus_off: bool) -> Self {
        let mut controller = Self {
            state: ControllerState::Active,
            news: None,
        };
        if is_bus_off {
            controller.enter(ControllerState::BusOff);
        }
        controller
    }

    pub fn note(&mut self, content: &Content) {
        let Content::Error(error) = content else {
            // Not every driver announces its recovery.
            if self.state == ControllerState::BusOff {
                self.enter(ControllerState::Active);
            }
            return;
        };
        let is = |class: u32| error.id() & class != 0;
        let has = |detail: u8| is(PROBLEM) && error.data()[1] & detail != 0;
        if is(BUS_OFF) {
            self.enter(ControllerState::BusOff);
        } else if has(PASSIVE) {
            self.enter(ControllerState::Passive);
        } else if has(WARNING) {
            self.enter(ControllerState::Warning);
        } else if is(RESTARTED) || has(ACTIVE) {
            self.enter(ControllerState::Active);
        } else if *error == REFUSAL {
            self.news = Some(BusErrorKind::Refused);
        }
    }

    fn enter(&mut self, state: ControllerState) {
        if core::mem::replace(&mut self.state, state) != state {
            self.news = (state == ControllerState::BusOff).then_some(BusErrorKind::BusOff);
        }
    }

    pub fn has_news(&self) -> bool {
        self.news.is_some()
    }

    /// Fails once for each bus-off, and once for the frames refused since the last call.
    pub fn report(&mut self) -> Result<(), BusError> {
        match self.news.take() {
            None => Ok(()),
            Some(BusErrorKind::BusOff) => Err(bus_off()),
            Some(kind) => Err(BusError::new(
                kind,
                "the adapter refused a frame; check the bit rate, and that another device is on \
                 the bus to acknowledge",
            )),
        }
    }

    /// Also fails for as long as the bus-off lasts.
    pub fn check(&mut self) -> Result<(), BusError> {
        self.report()?;
        match self.state {
            ControllerState::BusOff => Err(bus_off()),
            _ => Ok(()),
        }
    }
}

fn bus_off() -> BusError {
    BusError::new(
        BusErrorKind::BusOff,
        "the controller is bus-off; check the bit rate and the wiring, and set restart-ms with \
         `ip link` so that it recovers",
    )
}
