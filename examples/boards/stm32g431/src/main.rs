//! An I/O module on an STM32G431: an input, an output, saved settings, and updates over the bus.

#![no_std]
#![no_main]

mod board;
mod boot;
mod flash;

use core::time::Duration;

use board::{Clock, Fdcan, Interrupts};
use boot::EmbassyBoot;
use canopen_od::ObjectDictionary;
use canopen_proto::{NodeId, lss::BitRate, lss::Identity, nmt::State};
use canopen_stack::device::program::{Program, ProgramDownload};
use canopen_stack::device::{Communication, Device, Event, Node, Options, Pdo};
use canopen_stack::device::{runner::Shared, storage::NorFlashStorage};
use canopen_stack::{memory, standard_objects};
use embassy_futures::join::join3;
use embassy_stm32::gpio::{Input, Level, Output, Pull, Speed};
use embassy_stm32::{can::CanConfigurator, flash::Flash};
use embedded_storage::nor_flash::NorFlash;
use flash::{ACTIVE, SETTINGS, STATE, SharedFlash, UPDATE, part};
use panic_reset as _;

const IDENTITY: Identity = Identity::new(0x1234, 1, 1, 0);

standard_objects! {
    struct Standard = Communication::new(0, IDENTITY)
        .heartbeat(Duration::from_secs(1))
        .emcy()
        .store()
        .rpdos(&[Pdo::new(&[Keys::OUTPUT.mapping()])])
        .tpdos(&[Pdo::new(&[Keys::INPUT.mapping()])]);
}

#[derive(ObjectDictionary)]
#[od(keys = Keys)]
struct Module<F: NorFlash> {
    #[od(flatten)]
    standard: Standard,
    #[od(flatten)]
    program: Program<F, EmbassyBoot<F>>,
    #[od(index = 0x2000, access = "ro", pdo)]
    input: u8,
    #[od(index = 0x2001, access = "rw", pdo, range = 0..=1)]
    output: u8,
    #[od(index = 0x2002, access = "rw", store, default = 10, range = 1..=1000, unit = "ms")]
    sample_period: u16,
}

impl<F: NorFlash> Device for Module<F> {
    type Memory = memory!(Module<_>);
    const OPTIONS: Options = Options::new().with_bit_rates(&[BitRate::Kbit250]);

    fn program(&mut self) -> Option<&mut dyn ProgramDownload> {
        Some(&mut self.program)
    }
}

#[embassy_executor::main]
async fn main(_spawner: embassy_executor::Spawner) {
    let chip = board::init();
    let button = Input::new(chip.PC13, Pull::Down);
    let mut relay = Output::new(chip.PA5, Level::Low, Speed::Low);
    let can = CanConfigurator::new(chip.FDCAN1, chip.PA11, chip.PA12, Interrupts);
    let flash = SharedFlash::new(Flash::new_blocking(chip.FLASH).into());

    let [mut active, update, state] = [ACTIVE, UPDATE, STATE].map(|it| part(&flash, it));
    let module = Module {
        standard: Standard::default(),
        program: Program::new(IDENTITY, &mut active, update, EmbassyBoot(state)),
        input: 0,
        output: 0,
        sample_period: 10,
    };
    let storage = NorFlashStorage::new(part(&flash, 0..SETTINGS.end), SETTINGS).unwrap();
    let mut shared = Shared::new(Node::with_storage(NodeId::of::<5>(), module, storage));
    let (mut runner, node, _) = shared.split(Fdcan::start(can, 250_000), Clock);

    let sample = async {
        loop {
            node.set(Keys::INPUT, button.is_high().into()).ok();
            let period = node.get(Keys::SAMPLE_PERIOD).unwrap_or(10);
            embassy_time::Timer::after_millis(period.into()).await;
        }
    };
    let react = async {
        loop {
            if node.next_event().await == Event::RestartForUpdate {
                cortex_m::peripheral::SCB::sys_reset();
            }
            let runs = node
                .with(|it| it.state() == State::Operational && it.objects().program.is_running());
            relay.set_level((runs == Some(true) && node.get(Keys::OUTPUT) == Ok(1)).into());
        }
    };
    join3(runner.run(), sample, react).await;
}
