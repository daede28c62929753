//! The reference device's services in a station, with block transfer and program download.

#![no_std]
#![no_main]

use canopen_images::{
    BlankCan, any, counts_as_ram, hardware::Blank, input, now, output, reference, sleep_until,
    switches,
};
use canopen_od::ObjectDictionary;
use canopen_stack::{
    device::{
        Device, Event, Node, Station,
        program::{Program, ProgramDownload},
        storage::NoStorage,
    },
    memory, standard_objects,
};

standard_objects! {
    struct Standard = reference::SERVICES;
}

#[derive(ObjectDictionary)]
struct Module {
    #[od(flatten)]
    standard: Standard,
    #[od(flatten, default = Program::new(any(), &mut Blank, Blank, Blank))]
    program: Program<Blank, Blank>,
    #[od(index = 0x2000, access = "rw", pdo)]
    value: u32,
}

impl Device for Module {
    type Memory = memory!(Module);

    fn program(&mut self) -> Option<&mut dyn ProgramDownload> {
        Some(&mut self.program)
    }
}

counts_as_ram!(Station<Module>);

#[unsafe(no_mangle)]
extern "C" fn main() -> ! {
    let mut station = Station::new(Node::unpowered(switches(), Module::default(), NoStorage));
    station.node_mut().power_on();
    loop {
        station.node_mut().objects_mut().value = input();
        station.poll(now(), &mut BlankCan);
        while let Some(event) = station.poll_event() {
            output(matches!(event, Event::RestartForUpdate).into());
        }
        sleep_until(station.deadline());
    }
}
