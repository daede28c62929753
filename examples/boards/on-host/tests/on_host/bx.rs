//! bxcan over a page of memory. The test plays the controller around each call of the driver.

use std::collections::VecDeque;

use canopen_proto::Frame;
use canopen_stack::{Instant, device::ControllerState};
use embedded_can::nb::Can;

use crate::{bx_can::BxCan, device};

const BASE: usize = 0x4000_6000;
const TSR: usize = 0x08;
const RF0R: usize = 0x0C;
const TX0: usize = 0x180;
const RX0: usize = 0x1B0;

struct Registers;

// SAFETY: the one test maps the page, and nothing else uses it.
unsafe impl bxcan::Instance for Registers {
    const REGISTERS: *mut bxcan::RegisterBlock = BASE as _;
}

fn read(offset: usize) -> u32 {
    // SAFETY: within the page.
    unsafe { ((BASE + offset) as *const u32).read_volatile() }
}

fn write(offset: usize, value: u32) {
    // SAFETY: within the page.
    unsafe { ((BASE + offset) as *mut u32).write_volatile(value) }
}

struct Controller {
    driver: BxCan<Registers>,
    /// Identifier, DLC and data.
    fifo: VecDeque<(u32, u32, u64)>,
    has_overrun: bool,
}

impl Can for Controller {
    type Frame = bxcan::Frame;
    type Error = bxcan::OverrunError;

    fn transmit(&mut self, frame: &bxcan::Frame) -> nb::Result<Option<bxcan::Frame>, Self::Error> {
        // Which mailboxes are empty, and the next of them.
        let is_empty = |mailbox: &usize| read(TX0 + 16 * mailbox) & 1 == 0;
        let empty: u32 = (0..3).filter(is_empty).map(|mailbox| 1 << mailbox).sum();
        write(TSR, empty << 26 | (empty.trailing_zeros() % 32) << 24);
        Can::transmit(&mut self.driver, frame)
    }

    fn receive(&mut self) -> nb::Result<bxcan::Frame, Self::Error> {
        write(
            RF0R,
            self.fifo.len() as u32 | u32::from(self.has_overrun) << 4,
        );
        if let Some(&(id, dlc, data)) = self.fifo.front() {
            for (word, value) in [id << 21, dlc, data as u32, (data >> 32) as u32]
                .into_iter()
                .enumerate()
            {
                write(RX0 + 4 * word, value);
            }
        }
        let outcome = Can::receive(&mut self.driver);
        match read(RF0R) {
            0x10 => self.has_overrun = false,
            0x20 => _ = self.fifo.pop_front(),
            _ => {}
        }
        outcome
    }
}

/// Sends the pending frame of the lowest identifier.
fn arbitrate() -> Option<String> {
    let pending = (0..3)
        .map(|mailbox| TX0 + 16 * mailbox)
        .filter(|&at| read(at) & 1 == 1);
    let at = pending.min_by_key(|&at| read(at))?;
    let (id, data) = (
        read(at) >> 21,
        u64::from(read(at + 12)) << 32 | u64::from(read(at + 8)),
    );
    write(at, 0);
    Some(Frame::from_word(canopen_proto::CobId::from_raw(id), data, read(at + 4) as u8).to_string())
}

#[test]
fn a_station_outlives_an_overrun_and_a_long_dlc_and_keeps_a_block_in_order() {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED_NOREPLACE;
    // SAFETY: it replaces no mapping.
    let page = unsafe {
        libc::mmap(
            BASE as _,
            4096,
            libc::PROT_READ | libc::PROT_WRITE,
            flags,
            -1,
            0,
        )
    };
    assert_eq!(page as usize, BASE);
    let mut can = Controller {
        // SAFETY: the driver only wraps its instance. Its builder would wait for the hardware.
        driver: BxCan(unsafe {
            std::mem::transmute::<Registers, bxcan::Can<Registers>>(Registers)
        }),
        fifo: VecDeque::new(),
        has_overrun: false,
    };
    let mut station = device::station();
    let mut exchange = |frames: &[(u32, u32, u64)], has_overrun| {
        can.fifo.extend(frames);
        can.has_overrun = has_overrun;
        let sent = (0..10).filter_map(|_| {
            station.poll(Instant::ZERO, &mut can);
            arbitrate()
        });
        sent.collect::<Vec<_>>().join(" ")
    };
    assert_eq!(exchange(&[], false), "705#00");
    let sent = exchange(&[(0x605, 15, 0), (0x605, 8, 0x0110_1840)], true);
    assert!(
        sent.starts_with("085#1081") && sent.contains("585#4318100134120000"),
        "{sent}"
    );
    assert_eq!(
        exchange(&[(0x605, 8, 0x7F_0010_08A0)], false),
        "585#C608100013000000"
    );
    let block = "585#016120627574746F 585#026E206F6E207468 585#8365206275730000";
    assert_eq!(exchange(&[(0x605, 8, 0xA3)], false), block);
    write(0x18, 3);
    assert_eq!(can.driver.state(), ControllerState::Passive);
}
