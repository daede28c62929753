//! Every device service and the manager's state machines. It links only if none of them can panic.

#![no_std]
#![no_main]

/// Lets the address of each function escape, so that it is compiled for any arguments and any state.
macro_rules! keep {
    ($($function:expr),* $(,)?) => {
        $(core::hint::black_box($function as *const ());)*
    };
}

/// As `keep!`, for the methods of one type.
macro_rules! keep_methods {
    ($type:ty: $($method:ident)*) => {
        keep!($(<$type>::$method),*)
    };
}

mod device;
mod manager;
mod profiles;
mod runner;

fn consume<T>(items: impl Iterator<Item = T>) {
    items.for_each(|item| drop(core::hint::black_box(item)));
}

#[unsafe(no_mangle)]
extern "C" fn main() {
    device::keep_all();
    manager::keep_all();
    runner::keep_all();
    profiles::keep_all();
}
