//! embassy-stm32's clocks, FDCAN and time, for the runner.

use canopen_stack::{
    Instant,
    device::{
        ControllerState,
        runner::{Driver, Timer},
    },
};
use embassy_stm32::{
    Config, Peripherals, bind_interrupts,
    can::{
        self, BufferedCan, CanConfigurator, Frame, RxBuf, TxBuf,
        config::TxBufferMode,
        enums::{BusError, BusErrorMode},
    },
    peripherals::FDCAN1,
    rcc,
    time::Hertz,
};
use embedded_can::ErrorKind;
use static_cell::StaticCell;

bind_interrupts!(pub struct Interrupts {
    FDCAN1_IT0 => can::IT0InterruptHandler<FDCAN1>;
    FDCAN1_IT1 => can::IT1InterruptHandler<FDCAN1>;
});

/// 144 MHz from a crystal of 24 MHz, which also clocks the FDCAN.
pub fn init() -> Peripherals {
    let mut config = Config::default();
    config.rcc.hse = Some(rcc::Hse {
        freq: Hertz::mhz(24),
        mode: rcc::HseMode::Oscillator,
    });
    config.rcc.pll = Some(rcc::Pll {
        source: rcc::PllSource::HSE,
        prediv: rcc::PllPreDiv::DIV6,
        mul: rcc::PllMul::MUL72,
        divp: None,
        divq: None,
        divr: Some(rcc::PllRDiv::DIV2),
    });
    config.rcc.sys = rcc::Sysclk::PLL1_R;
    config.rcc.mux.fdcansel = rcc::mux::Fdcansel::HSE;
    embassy_stm32::init(config)
}

/// The controller holds three frames, and its queue a whole SDO block.
pub struct Fdcan(BufferedCan<'static, 1, 128>);

impl Fdcan {
    pub fn start(mut can: CanConfigurator<'static>, bit_rate: u32) -> Self {
        static TO_SEND: StaticCell<TxBuf<1>> = StaticCell::new();
        static RECEIVED: StaticCell<RxBuf<128>> = StaticCell::new();
        // By priority, frames with equal identifiers leave out of order, and block reads crawl.
        can.set_config(can.config().set_tx_buffer_mode(TxBufferMode::Fifo));
        can.set_bitrate(bit_rate);
        Self(can.into_normal_mode().buffered(
            TO_SEND.init_with(TxBuf::new),
            RECEIVED.init_with(RxBuf::new),
        ))
    }
}

impl Driver for Fdcan {
    type Frame = Frame;

    async fn transmit(&mut self, frame: &Frame) -> Result<Option<Frame>, ErrorKind> {
        self.0.write(*frame).await;
        Ok(None)
    }

    async fn receive(&mut self) -> Result<Frame, ErrorKind> {
        match self.0.read().await {
            Ok(envelope) => Ok(envelope.frame),
            Err(BusError::Acknowledge) => Err(ErrorKind::Acknowledge),
            Err(_) => Err(ErrorKind::Other),
        }
    }

    fn state(&mut self) -> Option<ControllerState> {
        Some(match self.0.properties().bus_error_mode() {
            BusErrorMode::ErrorActive => ControllerState::Active,
            BusErrorMode::ErrorPassive => ControllerState::Passive,
            BusErrorMode::BusOff => ControllerState::BusOff,
        })
    }
}

pub struct Clock;

impl Timer for Clock {
    fn now(&self) -> Instant {
        Instant::from_micros(embassy_time::Instant::now().as_micros())
    }

    async fn sleep_until(&mut self, deadline: Instant) {
        // Rounded up to a tick, so that the runner does not wake early.
        let since_start = embassy_time::Duration::from_micros(deadline.as_micros());
        embassy_time::Timer::at(embassy_time::Instant::MIN + since_start).await;
    }
}
