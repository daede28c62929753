//! The services of CANopenNode's example, in 170 entries.

use core::time::Duration;

use canopen_od::{ObjectDictionary, StaticDictionary};
use canopen_proto::{emcy::ErrorCode, lss::Identity};
use canopen_stack::{
    device::{Communication, ControllerState, Device, Event, Node, Options, Pdo, storage::Storage},
    memory, standard_objects,
};

use crate::{BlankCan, input, now, output, sleep_until, switches};

/// The services.
pub const SERVICES: Communication = Communication::new(0, Identity::new(1, 2, 3, 4))
    .heartbeat(Duration::ZERO)
    .heartbeat_consumers(8)
    .emcy()
    .error_history(16)
    .sdo_servers(1)
    .sync()
    .time()
    .store()
    .rpdos(&[Pdo::new(&[]); 4])
    .tpdos(&[Pdo::new(&[]); 4]);

standard_objects! {
    struct Standard = SERVICES;
}

/// The dictionary.
#[derive(ObjectDictionary)]
pub struct Reference {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "ro", pdo)]
    input: u32,
    #[od(index = 0x2001, access = "ro", pdo)]
    status: u16,
    #[od(index = 0x2002, access = "rw", pdo)]
    output: u32,
    #[od(index = 0x2003, access = "rw", pdo, store)]
    mode: u8,
}

const _: () = assert!(Reference::ENTRIES.len() == 170);

impl Device for Reference {
    type Memory = memory!(Reference);
    const OPTIONS: Options = Options::new().without_block_transfer();
}

/// The main loop.
#[inline(always)]
pub fn run(storage: impl Storage) -> ! {
    let mut node = Node::unpowered(switches(), Reference::default(), storage);
    node.power_on();
    loop {
        let now = now();
        let objects: &mut Reference = node.objects_mut();
        (objects.input, objects.status) = (input(), input() as u16);
        output(objects.output ^ u32::from(objects.mode));
        match input() {
            0 => node.clear_error(ErrorCode::HARDWARE),
            1 => output(node.raise_error(ErrorCode::HARDWARE).is_ok().into()),
            2 => node.report_overrun(),
            state => {
                use ControllerState::{Active, BusOff, Passive, Warning};
                node.set_controller_state(
                    now,
                    [Active, Warning, Passive, BusOff][state as usize % 4],
                );
            }
        }
        let _ = node.poll(now, &mut BlankCan);
        while let Some(event) = node.poll_event() {
            match event {
                Event::SwitchBitRate(rate) => output(rate.index().into()),
                Event::Time(time) => output(time.millis() ^ u32::from(time.days())),
                _ => {}
            }
        }
        let leds = node.leds();
        output(u32::from(leds.is_run_lit(now)) | u32::from(leds.is_error_lit(now)) << 1);
        sleep_until(node.deadline());
    }
}
