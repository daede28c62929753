//! The reference device over an empty store, as CANopenNode's example has.

#![no_std]
#![no_main]

use canopen_images::{counts_as_ram, reference};
use canopen_stack::device::{Node, storage::NoStorage};

counts_as_ram!(Node<reference::Reference>);

#[unsafe(no_mangle)]
extern "C" fn main() -> ! {
    reference::run(NoStorage)
}
