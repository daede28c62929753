//! The workloads of node 5 in Operational: 4 RPDOs and 4 TPDOs of two `u32` each, a 1 s heartbeat,
//! LSS, and 96 variables from 2000h on that hold 1000, 1001 and so on.

use std::hint::black_box;

use canopen_proto::sdo::Crc;

use super::{Run, Stack, in_turn, show};

pub const SEGMENTS: u64 = 4096_u64.div_ceil(7);

pub trait Node: Stack {
    type Sent;

    fn operational() -> Self;
    /// Takes a frame and gives `send` every frame that follows from it.
    fn exchange(&mut self, micros: u64, frame: &Self::Frame, send: impl FnMut(Self::Sent));
    /// Runs the timers.
    fn poll(&mut self, micros: u64, send: impl FnMut(Self::Sent));
    fn show(frame: &Self::Sent) -> String;
}

/// Before the first heartbeat is due.
const NOW: u64 = 1000;

fn replies<N: Node>(node: &mut N, frame: &N::Frame) -> Vec<String> {
    let mut sent: Vec<String> = Vec::new();
    node.exchange(NOW, frame, |frame| sent.push(N::show(&frame)));
    sent
}

#[inline(always)]
fn feed<N: Node>(node: &mut N, frame: &N::Frame) {
    black_box(node).exchange(black_box(NOW), black_box(frame), |frame| {
        black_box(frame);
    });
}

fn repeating<N: Node>(mut node: N, frame: N::Frame) -> Run {
    Box::new(move |rounds| (0..rounds).for_each(|_| feed(&mut node, &frame)))
}

pub fn sdo_read<N: Node>() -> Run {
    let mut node = N::operational();
    let requests: Vec<N::Frame> = (0..96)
        .map(|low| N::frame(0x605, &[0x40, low, 0x20, 0, 0, 0, 0, 0]))
        .collect();
    assert_eq!(replies(&mut node, &requests[95]), ["585#435F200047040000"]);
    Box::new(move |rounds| in_turn(&requests, rounds, |request| feed(&mut node, request)))
}

pub fn sync<N: Node>() -> Run {
    let (mut node, sync) = (N::operational(), N::parse("080#"));
    let expected = [
        "185#E8030000E9030000",
        "285#EA030000EB030000",
        "385#EC030000ED030000",
        "485#EE030000EF030000",
    ];
    assert_eq!(replies(&mut node, &sync), expected);
    repeating(node, sync)
}

/// A round is a whole download, with its first and last frames.
pub fn block<N: Node>() -> Run {
    let data: Vec<u8> = (0..4096_u32)
        .map(|position| (position * 31 % 251) as u8)
        .collect();
    let mut frames: Vec<N::Frame> = vec![N::parse("605#C600400000100000")];
    for (number, chunk) in data.chunks(7).enumerate() {
        let mut payload: [u8; 8] = [0; 8];
        payload[0] = (number % 127 + 1) as u8 | if chunk.len() < 7 { 0x80 } else { 0 };
        payload[1..=chunk.len()].copy_from_slice(chunk);
        frames.push(N::frame(0x605, &payload));
    }
    let mut crc = Crc::new();
    crc.update(&data);
    let [low, high] = crc.get().to_le_bytes();
    frames.push(N::frame(0x605, &[0xD9, low, high, 0, 0, 0, 0, 0]));

    let mut node = N::operational();
    let sent: Vec<String> = frames
        .iter()
        .flat_map(|frame| replies(&mut node, frame))
        .collect();
    assert_eq!(sent[5..], ["585#A24E7F0000000000", "585#A100000000000000"]);
    assert_eq!(
        replies(&mut node, &N::parse("605#4000400000000000")).len(),
        1
    );
    assert_eq!(
        replies(&mut node, &N::parse("605#6000000000000000")),
        [show(0x585, &[&[0], &data[..7]].concat())]
    );
    replies(&mut node, &N::parse("605#8000400000000008"));
    Box::new(move |rounds| {
        (0..rounds).for_each(|_| frames.iter().for_each(|frame| feed(&mut node, frame)))
    })
}

pub fn idle<N: Node>() -> Run {
    let mut node = N::operational();
    let mut sent: Vec<String> = Vec::new();
    node.poll(NOW, |frame| sent.push(N::show(&frame)));
    assert!(sent.is_empty());
    node.poll(1_000_001, |frame| sent.push(N::show(&frame)));
    assert_eq!(sent, ["705#05"]);
    Box::new(move |rounds| {
        for _ in 0..rounds {
            black_box(&mut node).poll(black_box(1_001_000), |frame| {
                black_box(frame);
            });
        }
    })
}

pub fn foreign<N: Node>() -> Run {
    let (mut node, frame) = (N::operational(), N::parse("186#0102030405060708"));
    assert!(replies(&mut node, &frame).is_empty());
    repeating(node, frame)
}
