//! The reference device with a medium, which links the storage format.

#![no_std]
#![no_main]

use canopen_images::{BlankStorage, counts_as_ram, reference};
use canopen_stack::device::Node;

counts_as_ram!(Node<reference::Reference, BlankStorage>);

#[unsafe(no_mangle)]
extern "C" fn main() -> ! {
    reference::run(BlankStorage)
}
