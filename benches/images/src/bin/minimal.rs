//! NMT, a heartbeat and an expedited SDO server.

#![no_std]
#![no_main]

use core::time::Duration;

use canopen_images::{BlankCan, counts_as_ram, input, now, output, sleep_until, switches};
use canopen_od::ObjectDictionary;
use canopen_proto::lss::Identity;
use canopen_stack::{
    device::{Communication, Device, Node, Options, storage::NoStorage},
    memory, standard_objects,
};

standard_objects! {
    struct Standard = Communication::new(0, Identity::new(1, 2, 3, 4)).heartbeat(Duration::from_secs(1));
}

#[derive(ObjectDictionary)]
struct Minimal {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "ro")]
    input: u32,
    #[od(index = 0x2001, access = "rw")]
    output: u32,
}

impl Device for Minimal {
    type Memory = memory!(Minimal);
    const OPTIONS: Options = Options::new().expedited_only().without_lss();
}

counts_as_ram!(Node<Minimal>);

#[unsafe(no_mangle)]
extern "C" fn main() -> ! {
    let mut node = Node::unpowered(switches(), Minimal::default(), NoStorage);
    node.power_on();
    loop {
        node.objects_mut().input = input();
        let _ = node.poll(now(), &mut BlankCan);
        output(node.objects().output);
        sleep_until(node.deadline());
    }
}
