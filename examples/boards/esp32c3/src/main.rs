//! A device on an ESP32-C3 that is a client too: once a second, it reads the temperature of the
//! node that its 1280h names.

#![no_std]
#![no_main]

use core::time::Duration;

use canopen_od::{Key, ObjectDictionary, access::ReadOnly};
use canopen_proto::{
    NodeId,
    lss::{BitRate, Identity},
};
use canopen_stack::device::{
    Communication, ControllerState, Device, Node, Options, Server, Station,
};
use canopen_stack::{Instant, PortError, memory, standard_objects};
use embedded_can::{Error as _, ErrorKind};
use esp_hal::twai::{BaudRate, TwaiConfiguration, TwaiMode};

esp_bootloader_esp_idf::esp_app_desc!();

const TEMPERATURE: Key<f32, ReadOnly> = Key::new(0x2000, 0);

standard_objects! {
    struct Standard = Communication::new(0, Identity::new(0x1234, 3, 1, 0))
        .heartbeat(Duration::from_secs(1))
        .emcy()
        .sdo_clients(1);
}

#[derive(ObjectDictionary)]
struct Display {
    #[od(flatten)]
    standard: Standard,
    /// Outside temperature
    #[od(index = 0x2000, access = "ro", unit = "°C")]
    outside: f32,
}

impl Device for Display {
    type Memory = memory!(Display);
    const OPTIONS: Options = Options::new().with_bit_rates(&[BitRate::Kbit250]);
}

#[esp_hal::main]
fn main() -> ! {
    let chip = esp_hal::init(esp_hal::Config::default());
    let mut can = TwaiConfiguration::new(
        chip.TWAI0,
        chip.GPIO3,
        chip.GPIO2,
        BaudRate::B250K,
        TwaiMode::Normal,
    )
    .start();
    let mut station = Station::new(Node::new(NodeId::of::<5>(), Display::default()));
    let (mut request, mut next_read, mut next_recovery) = (None, Instant::ZERO, Instant::ZERO);
    loop {
        let now = Instant::from_micros(
            esp_hal::time::Instant::now()
                .duration_since_epoch()
                .as_micros(),
        );
        if now >= next_read {
            next_read = now + Duration::from_secs(1);
            request = station.start_read(Server::Configured(0), TEMPERATURE).ok();
        }
        if let Some(Ok(celsius)) = request.as_ref().and_then(|it| station.outcome(it)) {
            station.node_mut().set(Display::OUTSIDE, celsius).ok();
        }

        let state = match can.transmit_error_count().max(can.receive_error_count()) {
            _ if can.is_bus_off() => ControllerState::BusOff,
            128.. => ControllerState::Passive,
            96.. => ControllerState::Warning,
            _ => ControllerState::Active,
        };
        station.node_mut().set_controller_state(now, state);
        // The driver ends neither bus-off nor an overrun by itself.
        if state == ControllerState::BusOff && now >= next_recovery {
            next_recovery = now + Duration::from_secs(1);
            can.initiate_recovery();
        }
        if let Some(PortError::Receive(error)) = station.poll(now, &mut can)
            && error.kind() == ErrorKind::Overrun
        {
            can.clear_receive_fifo();
        }
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    esp_hal::system::software_reset()
}
