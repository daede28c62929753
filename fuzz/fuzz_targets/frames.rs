//! Any frames, through the codecs and then through the analyzer.
#![no_main]

use canopen_io::{
    analyzer::{Analyzer, Kind},
    capture::Record,
};
use canopen_proto::{CobId, DecodeError, Frame, Message, Service};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut analyzer = Analyzer::new();
    for &[low, high, shape, ref data @ ..] in bytes.as_chunks::<11>().0 {
        let extended: u32 = u32::from(shape >> 7) << 29;
        let id = CobId::from_raw(u32::from(u16::from_le_bytes([low, high])) | extended);
        let len: u8 = (shape & 15).min(8);
        let frame: Frame = match shape & 0x40 {
            0 => Frame::from_word(id, u64::from_le_bytes(*data), len),
            _ => Frame::new_remote(id, len.into()).unwrap(),
        };
        check_codec(frame);

        let record = Record::new(None, "", frame);
        let explanation = analyzer.explain(&record);
        assert!(
            explanation.values().is_empty() || matches!(explanation.kind(), Kind::Pdo | Kind::Sdo)
        );
        assert_eq!(explanation.kind() == Kind::Remote, frame.is_remote());
        assert!(!explanation.to_string().contains(char::is_control));
    }
});

fn check_codec(frame: Frame) {
    assert_eq!(frame.to_string().parse(), Ok(frame));
    match Message::decode(&frame) {
        Ok(message) => {
            // Encoding pads a short frame; from there on nothing may change.
            let strict: Frame = message.encode().unwrap();
            assert_eq!(strict.id(), frame.id());
            let again: Message<'_> = Message::decode(&strict).unwrap();
            assert_eq!(again.encode(), Ok(strict));
            assert!(again == message || frame.dlc() < strict.dlc());
        }
        Err(DecodeError::TooShort { needed, found }) => {
            assert!(found < needed && usize::from(found) == frame.dlc());
        }
        Err(_) => assert!(Service::of(frame.id()).is_some()),
    }
}
