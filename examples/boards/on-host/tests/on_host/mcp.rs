//! mcp2515 over a model of the chip's SPI commands and registers.

use std::{cell::RefCell, convert::Infallible};

use canopen_proto::{CobId, Frame};
use canopen_stack::{Instant, device::ControllerState};
use embedded_hal::spi::{ErrorType, Operation, SpiDevice};
use mcp2515::MCP2515;

use crate::{device, spi_can::SpiCan};

const CANINTF: usize = 0x2C;
const EFLG: usize = 0x2D;
const TXREQ: u8 = 0x08;
const MLOA: u8 = 0x20;

/// Every frame loses its first arbitration.
struct Chip(RefCell<[u8; 128]>);

impl ErrorType for &Chip {
    type Error = Infallible;
}

impl SpiDevice for &Chip {
    fn transaction(&mut self, operations: &mut [Operation<'_, u8>]) -> Result<(), Infallible> {
        let (mut registers, mut heard) = (self.0.borrow_mut(), Vec::new());
        let mut shift = |byte: u8| {
            heard.push(byte);
            match heard[..] {
                [0x02, at, ref data @ ..] if !data.is_empty() => {
                    registers[at as usize + data.len() - 1] = byte
                }
                [0x03, at, ref data @ ..] if !data.is_empty() => {
                    return registers[at as usize + data.len() - 1];
                }
                [0x05, at @ (0x30 | 0x40 | 0x50), TXREQ, TXREQ] => {
                    registers[at as usize] |= TXREQ | MLOA
                }
                [0x05, at, mask, bits] => {
                    registers[at as usize] = registers[at as usize] & !mask | bits & mask
                }
                [0xA0, _] => return registers[CANINTF] & 3,
                _ => {}
            }
            0
        };
        for operation in operations {
            match operation {
                Operation::Write(bytes) => bytes.iter().for_each(|&byte| _ = shift(byte)),
                Operation::TransferInPlace(bytes) => {
                    bytes.iter_mut().for_each(|byte| *byte = shift(*byte))
                }
                other => panic!("{other:?}"),
            }
        }
        Ok(())
    }
}

impl Chip {
    fn deliver(&self, id: u16, dlc: u8, data: u64) {
        let mut registers = self.0.borrow_mut();
        let Some(buffer) = (0..2).find(|buffer| registers[CANINTF] >> buffer & 1 == 0) else {
            registers[EFLG] |= 0x80;
            return;
        };
        let at = 0x61 + 16 * buffer;
        registers[at..at + 5].copy_from_slice(&[(id >> 3) as u8, (id << 5) as u8, 0, 0, dlc]);
        registers[at + 5..at + 13].copy_from_slice(&data.to_le_bytes());
        registers[CANINTF] |= 1 << buffer;
    }

    /// Sends from the highest buffer that waits.
    fn arbitrate(&self) -> Option<String> {
        let mut registers = self.0.borrow_mut();
        let at = [0x50, 0x40, 0x30]
            .into_iter()
            .find(|&at| registers[at] & TXREQ != 0)?;
        registers[at] = 0;
        let id = u32::from(registers[at + 1]) << 3 | u32::from(registers[at + 2] >> 5);
        let data = u64::from_le_bytes(registers[at + 6..at + 14].try_into().unwrap());
        Some(Frame::from_word(CobId::from_raw(id), data, registers[at + 5]).to_string())
    }
}

#[test]
fn each_frame_is_sent_once_and_in_order_and_errors_are_outlived() {
    let chip = Chip([0; 128].into());
    let (mut station, mut can) = (device::station(), SpiCan::new(MCP2515::new(&chip)));
    let mut exchange = |frames: &[(u16, u8, u64)]| {
        frames
            .iter()
            .for_each(|&(id, dlc, data)| chip.deliver(id, dlc, data));
        let sent = (0..10).filter_map(|_| {
            station.poll(Instant::ZERO, &mut can);
            chip.arbitrate()
        });
        sent.collect::<Vec<_>>().join(" ")
    };
    assert_eq!(exchange(&[]), "705#00");
    assert_eq!(
        exchange(&[(0x605, 8, 0x7F_0010_08A0)]),
        "585#C608100013000000"
    );
    let block = "585#016120627574746F 585#026E206F6E207468 585#8365206275730000";
    assert_eq!(exchange(&[(0x605, 8, 0xA3)]), block);
    assert!(exchange(&[(0x181, 0, 0); 3]).starts_with("085#1081"));
    assert!(exchange(&[(0x181, 15, 0), (0x605, 8, 0x0110_1840)]).contains("585#4318100134120000"));
    assert_eq!(chip.0.borrow()[CANINTF], 0);
    chip.0.borrow_mut()[EFLG] = 0x15;
    assert_eq!(can.state(), Some(ControllerState::Passive));
}

#[test]
fn frames_are_received_in_their_order() {
    let chip = Chip([0; 128].into());
    let mut can = SpiCan::new(MCP2515::new(&chip));
    chip.deliver(0x181, 1, 0);
    for number in 0..6 {
        chip.deliver(0x181, 1, number + 1);
        let frame = embedded_can::nb::Can::receive(&mut can).unwrap();
        assert_eq!(embedded_can::Frame::data(&frame), [number as u8]);
    }
}
