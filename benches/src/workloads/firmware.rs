//! Passes of a firmware's main loop, 100 µs apart.
//!
//! Node 5 is Operational, with a 1 s heartbeat, LSS and 96 variables from 2000h on that hold 1000,
//! 1001 and so on. Each TPDO carries the next two from the first on, and each RPDO two from 2050h on.

use std::hint::black_box;

use canopen_proto::{Frame, sdo::Crc};

use super::{
    Run,
    controller::{Controller, HalFrame},
};

const PASS_MICROS: u64 = 100;
const IMAGE_LEN: usize = 4096;
pub const SEGMENTS: u64 = IMAGE_LEN.div_ceil(7) as u64;

/// What the application updates in a pass.
#[derive(Clone, Copy, PartialEq)]
pub enum Update {
    /// The first value of the last TPDO.
    Last,
    /// The first value of every TPDO.
    All,
}

pub trait Firmware: 'static {
    /// How many it has each way.
    const PDOS: usize = 4;

    /// A node that is yet to boot, with TPDOs of this transmission type.
    fn new(transmission: u8) -> Self;
    /// Assigns `value`, serves `can`, and does whatever else the stack asks of each pass.
    fn pass(&mut self, can: &mut Controller, micros: u64, update: Update, value: u32);
}

struct Rig<F> {
    firmware: F,
    can: Controller,
    micros: u64,
    update: Update,
    value: u32,
    /// By how much `value` changes in each pass.
    step: u32,
    room: usize,
}

impl<F: Firmware> Rig<F> {
    fn operational(transmission: u8) -> Self {
        let mut rig = Self {
            firmware: F::new(transmission),
            can: Controller::new(),
            micros: 0,
            update: Update::Last,
            value: 7,
            step: 0,
            room: 64,
        };
        rig.exchange(&[None, frame("000#0105"), None, None]);
        rig
    }

    /// The only loop, so that a stack is inlined as in a firmware, which has one too.
    #[inline(never)]
    fn run(&mut self, received: &[Option<HalFrame>]) {
        for frame in received {
            let rig = black_box(&mut *self);
            (rig.can.received, rig.can.room) = (*frame, rig.room);
            rig.micros += PASS_MICROS;
            rig.value = rig.value.wrapping_add(rig.step);
            (rig.firmware).pass(&mut rig.can, rig.micros, rig.update, rig.value);
        }
    }

    /// Runs a pass for each of `received`, and returns what was sent.
    fn exchange(&mut self, received: &[Option<HalFrame>]) -> Vec<String> {
        let mut sent = Vec::new();
        for pass in received.chunks(1) {
            self.run(pass);
            let frames = self.can.mailboxes[self.can.room..self.room].iter().rev();
            sent.extend(frames.map(|frame| Frame::from_frame(frame).expect("a frame").to_string()));
        }
        sent
    }

    /// A round is one pass, going round `received`.
    fn passes(mut self, received: &[Option<HalFrame>]) -> Run {
        let script: Vec<_> = received.iter().copied().cycle().take(960).collect();
        Box::new(move |rounds| {
            (0..rounds / 960).for_each(|_| self.run(&script));
            self.run(&script[..rounds as usize % 960]);
        })
    }

    /// A round is the whole of `received`.
    fn transfers(mut self, received: Vec<Option<HalFrame>>) -> Run {
        Box::new(move |rounds| (0..rounds).for_each(|_| self.run(&received)))
    }
}

fn frame(text: &str) -> Option<HalFrame> {
    text.parse::<Frame>().expect("a frame").to_frame()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}

/// The identifier of the PDO at `position`, where the first has `first`.
pub const fn pdo_id(first: u32, position: usize) -> u32 {
    match position {
        0..4 => first + 0x100 * position as u32,
        _ => first + 0x20 + position as u32,
    }
}

fn tpdo(position: usize, first_value: u32) -> String {
    let values = [first_value, 1001 + 2 * position as u32].map(u32::to_le_bytes);
    format!(
        "{:03X}#{}",
        pdo_id(0x185, position),
        hex(values.as_flattened())
    )
}

pub fn idle<F: Firmware>() -> Run {
    let mut rig = Rig::<F>::operational(255);
    assert_eq!(rig.exchange(&[None; 10_500]), ["705#05"]);
    rig.passes(&[None])
}

pub fn foreign<F: Firmware>() -> Run {
    let (mut rig, received) = (Rig::<F>::operational(255), [frame("186#0102030405060708")]);
    assert!(rig.exchange(&received).is_empty());
    rig.passes(&received)
}

pub fn sdo_read<F: Firmware>() -> Run {
    let mut rig = Rig::<F>::operational(255);
    let request = |low| frame(&format!("605#40{low:02X}200000000000"));
    assert_eq!(rig.exchange(&[request(95)]), ["585#435F200047040000"]);
    rig.passes(&(0..96).map(request).collect::<Vec<_>>())
}

/// Each variable gets the value that it has, so that no TPDO follows.
pub fn sdo_write<F: Firmware>() -> Run {
    let mut rig = Rig::<F>::operational(255);
    rig.value = 1000 + 2 * (F::PDOS as u32 - 1);
    rig.exchange(&[None]);
    let request = |low: u32| {
        frame(&format!(
            "605#23{low:02X}2000{}",
            hex(&(1000 + low).to_le_bytes())
        ))
    };
    let requests: Vec<_> = (0..96).map(request).collect();
    let expected: Vec<_> = (0..96)
        .map(|low| format!("585#60{low:02X}200000000000"))
        .collect();
    assert_eq!(rig.exchange(&requests), expected);
    rig.passes(&requests)
}

pub fn rpdo<F: Firmware>() -> Run {
    let (mut rig, last) = (Rig::<F>::operational(255), F::PDOS - 1);
    let received = frame(&format!("{:03X}#0102030405060708", pdo_id(0x205, last)));
    let low = 0x51 + 2 * (last % 8);
    assert_eq!(
        rig.exchange(&[received, frame(&format!("605#40{low:02X}200000000000"))]),
        [format!("585#43{low:02X}200005060708")]
    );
    rig.passes(&[received])
}

pub fn event_tpdo<F: Firmware>() -> Run {
    let mut rig = Rig::<F>::operational(255);
    rig.step = 1;
    assert_eq!(rig.exchange(&[None]), [tpdo(F::PDOS - 1, 8)]);
    rig.passes(&[None])
}

pub fn all_change<F: Firmware>() -> Run {
    let mut rig = Rig::<F>::operational(255);
    (rig.update, rig.step) = (Update::All, 1);
    let expected: Vec<_> = (0..F::PDOS).map(|position| tpdo(position, 8)).collect();
    assert_eq!(rig.exchange(&[None]), expected);
    rig.passes(&[None])
}

pub fn sync<F: Firmware>() -> Run {
    let (mut rig, received) = (Rig::<F>::operational(1), [frame("080#")]);
    let expected = [tpdo(0, 1000), tpdo(1, 1002), tpdo(2, 1004), tpdo(3, 7)];
    assert_eq!(rig.exchange(&received), expected);
    rig.passes(&received)
}

/// The segments of the image as they are on the bus, and the payload of the end frame.
fn image() -> (Vec<String>, String) {
    let data: Vec<u8> = (0..IMAGE_LEN).map(|at| (at * 31 % 251) as u8).collect();
    let segments = data.chunks(7).enumerate().map(|(number, chunk)| {
        let last = if chunk.len() < 7 { 0x80 } else { 0 };
        format!("{:02X}{:0<14}", (number % 127 + 1) | last, hex(chunk))
    });
    let mut crc = Crc::new();
    crc.update(&data);
    let end = format!("D9{}0000000000", hex(&crc.get().to_le_bytes()));
    (segments.collect(), end)
}

/// Writes the image, and returns the frames that did.
fn download<F: Firmware>(rig: &mut Rig<F>) -> Vec<Option<HalFrame>> {
    let (segments, end) = image();
    let payloads = ["C600400000100000".into()]
        .into_iter()
        .chain(segments)
        .chain([end]);
    let received: Vec<_> = payloads.map(|data| frame(&format!("605#{data}"))).collect();
    let sent = rig.exchange(&received);
    assert_eq!(sent[5..], ["585#A24E7F0000000000", "585#A100000000000000"]);
    received
}

pub fn block_download<F: Firmware>() -> Run {
    let mut rig = Rig::<F>::operational(255);
    let received = download(&mut rig);
    rig.transfers(received)
}

/// The driver takes one frame a pass. Each block has one pass to spare, for a heartbeat.
pub fn block_upload<F: Firmware>() -> Run {
    let (mut rig, (segments, end)) = (Rig::<F>::operational(255), image());
    download(&mut rig);
    rig.room = 1;
    let mut received = vec![frame("605#A40040007F000000"), frame("605#A300000000000000")];
    for block in segments.chunks(127) {
        received.extend(block.iter().map(|_| None));
        received.push(frame(&format!("605#A2{:02X}7F0000000000", block.len())));
    }
    received.push(frame("605#A100000000000000"));
    let expected = segments
        .iter()
        .chain([&end])
        .map(|data| format!("585#{data}"));
    // zencan follows the last confirmation with an abort, which is left out.
    let sent = rig.exchange(&received);
    assert_eq!(sent[1..segments.len() + 2], expected.collect::<Vec<_>>());
    rig.transfers(received)
}
