//! Verify configuration, 1020h (CiA 302): a date and time that vouch for all other settings.
//!
//! They read zero as soon as the settings may not be those that they were written after. That
//! concerns every write, save and reset, so the node makes these calls itself.

use canopen_od::Entry;

use super::{
    Device,
    context::Context,
    memory::{Count, Counts, Zeroed},
    parameters::Parameters,
    router::Router,
    service::Service,
    storage::Storage,
    store::Scope,
};

const INDEX: u16 = 0x1020;

/// How the settings differ from those that a reset node would load.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Unsaved {
    Nothing,
    /// An object that a reset communication leaves as it is.
    Application,
    /// An object that no save keeps.
    Unstorable,
}

impl Zeroed for Unsaved {
    const ZERO: Self = Self::Nothing;
}

impl<D> Service<D> for Unsaved {}

impl Unsaved {
    fn note(&mut self, cx: &mut Context<impl Device>, entry: Entry, is_process_data: bool) {
        let target = cx.dictionary.mirrored(entry);
        let entry = (target.and_then(|it| cx.dictionary.find(it).ok())).unwrap_or(entry);
        let unsaved = match entry.address().index() {
            0x1003 | 0x1010 | 0x1011 | INDEX => return,
            _ if !entry.is_stored() && is_process_data => return,
            _ if !entry.is_stored() => Self::Unstorable,
            0x2000.. => Self::Application,
            _ => Self::Nothing,
        };
        if unsaved > *self {
            *self = unsaved;
        }
        void(cx);
    }
}

fn void(cx: &mut Context<impl Device>) {
    for sub in [1, 2] {
        cx.dictionary.maintain(INDEX, sub, 0);
    }
}

#[inline(always)]
pub(super) fn is_whole<D: Device>(scope: Scope) -> bool {
    let (first, last) = D::OPTIONS.all_parameters;
    scope.first <= first && last <= scope.last
}

/// Whether a new image of `scope` must go without the object at `index`. The date and time are only
/// saved together with everything that they vouch for.
#[inline(always)]
pub(super) fn is_left_out<D: Device>(scope: Scope, index: u16) -> bool {
    <<D::Memory as Counts>::VerifyConfiguration as Count>::MAY_HAVE
        && index == INDEX
        && !is_whole::<D>(scope)
}

impl<D: Device, S: Storage> Router<D, S> {
    #[inline(always)]
    pub fn verifies_configuration(&self) -> bool {
        !self.services.verify_configuration.0.is_empty()
    }

    /// A client, or the application in its place, has written `entry`.
    #[inline(always)]
    pub fn note_write(&mut self, entry: Entry) {
        if let Some(unsaved) = self.services.verify_configuration.0.first_mut() {
            unsaved.note(&mut self.cx, entry, false);
        }
    }

    /// Process data has changed `entry`, which is configuration only if it is stored.
    #[inline(always)]
    pub fn note_value(&mut self, entry: Entry) {
        if let Some(unsaved) = self.services.verify_configuration.0.first_mut() {
            unsaved.note(&mut self.cx, entry, true);
        }
    }

    /// Saves or restores some parameters, or all.
    #[inline(always)]
    pub fn store_with<E>(
        &mut self,
        is_whole: bool,
        store: impl FnOnce(&mut Self) -> Result<(), E>,
    ) -> Result<(), E> {
        if self.services.verify_configuration.0.first() == Some(&Unsaved::Unstorable) {
            void(&mut self.cx);
        }
        let outcome = store(self);
        if let Some(unsaved @ Unsaved::Application) =
            self.services.verify_configuration.0.first_mut()
            && is_whole
            && outcome.is_ok()
        {
            *unsaved = Unsaved::Nothing;
        }
        outcome
    }

    /// A reset has loaded the objects up to `last`.
    #[inline(always)]
    pub fn note_load(&mut self, last: u16, has_new_id: bool) {
        if let Some(unsaved) = self.services.verify_configuration.0.first_mut() {
            if last == 0xFFFF {
                *unsaved = Unsaved::Nothing;
            }
            if has_new_id || *unsaved != Unsaved::Nothing {
                void(&mut self.cx);
            }
        }
    }
}
