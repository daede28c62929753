//! Locks under which no waker is called: an executor may poll its task at once, on the same thread.

use std::{
    cell::RefCell,
    ops::{Deref, DerefMut},
    sync::{Mutex, MutexGuard, PoisonError},
    task::Waker,
};

thread_local! {
    /// Who is woken when this thread gives up its outermost lock. `None` while it holds none.
    static DEFERRED: RefCell<Option<Vec<Waker>>> = const { RefCell::new(None) };
}

/// The fields are dropped in this order.
pub(crate) struct Locked<'a, T> {
    guard: MutexGuard<'a, T>,
    _outermost: Option<Outermost>,
}

struct Outermost;

impl Drop for Outermost {
    fn drop(&mut self) {
        DEFERRED.take().into_iter().flatten().for_each(Waker::wake);
    }
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> Locked<'_, T> {
    // A thread that is ending may have lost its list, and then wakes at once.
    let outermost = DEFERRED.try_with(|deferred| {
        let mut deferred = deferred.borrow_mut();
        deferred.is_none().then(|| {
            *deferred = Some(Vec::new());
            Outermost
        })
    });
    Locked {
        // A panic elsewhere leaves the data usable, and must not take every other task with it.
        guard: mutex.lock().unwrap_or_else(PoisonError::into_inner),
        _outermost: outermost.ok().flatten(),
    }
}

/// Wakes a task as soon as this thread holds no lock.
pub(crate) fn wake(waker: Waker) {
    let mut waker = Some(waker);
    _ = DEFERRED.try_with(|deferred| {
        if let Some(deferred) = &mut *deferred.borrow_mut() {
            deferred.extend(waker.take());
        }
    });
    waker.into_iter().for_each(Waker::wake);
}

impl<T> Deref for Locked<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.guard
    }
}

impl<T> DerefMut for Locked<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.guard
    }
}
