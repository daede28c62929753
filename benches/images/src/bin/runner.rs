//! The reference device's services under the async runner, with a client that reads another node.

#![no_std]
#![no_main]

use core::{
    hint::black_box,
    pin::pin,
    task::{Context, Waker},
};

use canopen_images::{any, counts_as_ram, hardware::Blank, input, output, reference, switches};
use canopen_od::ObjectDictionary;
use canopen_stack::{
    device::{Device, Node, Options, Server, runner::Shared, storage::NoStorage},
    memory, standard_objects,
};

standard_objects! {
    struct Standard = reference::SERVICES.sdo_clients(1);
}

#[derive(ObjectDictionary)]
struct Module {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "rw", pdo)]
    value: u32,
}

impl Device for Module {
    type Memory = memory!(Module);
    const OPTIONS: Options = Options::new().without_block_transfer();
}

counts_as_ram!(Shared<Module>);

#[unsafe(no_mangle)]
extern "C" fn main() -> ! {
    let mut shared = Shared::new(Node::unpowered(switches(), Module::default(), NoStorage));
    shared.node_mut().power_on();
    let (mut runner, node, mut client) = shared.split(Blank, Blank);
    let mut context = Context::from_waker(black_box(Waker::noop()));
    let mut run = pin!(runner.run());
    loop {
        let mut read = pin!(client.read(any::<Server>(), Module::VALUE));
        while black_box(read.as_mut().poll(&mut context)).is_pending() {
            let _ = run.as_mut().poll(&mut context);
            output(node.set(Module::VALUE, input()).is_ok().into());
            let _ = black_box(pin!(node.next_event()).poll(&mut context));
        }
    }
}
