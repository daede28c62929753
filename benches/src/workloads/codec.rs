//! `decode` and `encode`.

use std::hint::black_box;

use super::Run;

/// Eight PDOs, three SDO replies, two heartbeats, NMT, SYNC and EMCY.
const MIX: [&str; 16] = [
    "185#0102030405060708",
    "585#4300200078563412",
    "285#0102030405060708",
    "705#05",
    "205#01020304",
    "080#",
    "186#0102030405060708",
    "586#6017100000000000",
    "386#010203040506",
    "000#0105",
    "485#0102030405060708",
    "706#7F",
    "306#0102",
    "587#8008100111000906",
    "187#0102030405060708",
    "085#1042090000000000",
];

pub trait Codec: 'static {
    type Frame: Copy;
    /// How many frames of the mix the stack can decode.
    const DECODABLE: usize;
    type Decoded<'a>;

    fn frame(frame: canopen_proto::Frame) -> Self::Frame;
    fn decode(frame: &Self::Frame) -> Self::Decoded<'_>;
    fn is_ok(decoded: &Self::Decoded<'_>) -> bool;
    /// The payload of an expedited download request.
    fn encode(index: u16, sub: u8, value: u32) -> [u8; 8];
}

pub fn decode<C: Codec>() -> Run {
    let frames: [C::Frame; 16] = MIX.map(|text| C::frame(text.parse().expect("a frame")));
    assert_eq!(
        frames
            .iter()
            .filter(|frame| C::is_ok(&C::decode(frame)))
            .count(),
        C::DECODABLE
    );
    Box::new(move |rounds| {
        in_turn(&frames, rounds, |frame| {
            black_box(&C::decode(black_box(frame)));
        })
    })
}

pub fn encode<C: Codec>() -> Run {
    // The check runs the loop that is measured, so that the stack's encoder has one caller to be inlined in.
    #[inline(never)]
    fn repeat<C: Codec>(rounds: u64) -> [u8; 8] {
        let (input, mut output): ((u16, u8, u32), [u8; 8]) = ((0x2000, 1, 0x1234_5678), [0; 8]);
        for _ in 0..rounds {
            let &(index, sub, value) = black_box(&input);
            output = black_box(C::encode(index, sub, value));
        }
        output
    }
    assert_eq!(
        repeat::<C>(1),
        [0x23, 0x00, 0x20, 0x01, 0x78, 0x56, 0x34, 0x12]
    );
    Box::new(|rounds| {
        repeat::<C>(rounds);
    })
}

/// Gives `operation` one input a round, going round the list.
#[inline(always)]
fn in_turn<T>(inputs: &[T], rounds: u64, mut operation: impl FnMut(&T)) {
    let mut left: usize = rounds as usize;
    while left > 0 {
        let turn: &[T] = &inputs[..left.min(inputs.len())];
        turn.iter().for_each(&mut operation);
        left -= turn.len();
    }
}
