//! An error that only an optional service finds.

use canopen_proto::emcy::ErrorCode;

use super::{context::Context, memory::Zeroed};

/// Unlike one of the `Faults`, it takes a place among the application's errors while it lasts, and
/// so costs a node without its service nothing.
pub(super) struct Alarm {
    is_present: bool,
    is_told: bool,
}

impl Zeroed for Alarm {
    const ZERO: Self = Self {
        is_present: false,
        is_told: false,
    };
}

impl Alarm {
    pub fn set<D>(&mut self, cx: &mut Context<D>, is_present: bool) {
        self.is_present = is_present;
        cx.has_new_faults |= is_present != self.is_told;
    }

    /// Tells a change, and only that: the application may raise the same code.
    pub fn tell(&mut self, code: ErrorCode, tell: &mut impl FnMut(ErrorCode, bool)) {
        if core::mem::replace(&mut self.is_told, self.is_present) != self.is_present {
            tell(code, self.is_present);
        }
    }
}
