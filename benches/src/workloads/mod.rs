//! The seven workloads. Preparing one asserts its output once; running it passes inputs, outputs
//! and the node through `black_box`.

mod canopen_rs_peer;
mod codec;
mod node;
mod ours;
mod zencan_peer;

use self::{
    canopen_rs_peer::CanopenRs,
    ours::{ManyObjects, ManyPdos, Ours, Usual},
    zencan_peer::Zencan,
};

/// Runs that many rounds.
pub type Run = Box<dyn FnMut(u64)>;

pub struct Case {
    pub workload: &'static str,
    pub implementation: &'static str,
    /// The operations in one round.
    pub operations: u64,
    pub prepare: fn() -> Run,
}

/// A peer is missing where it lacks the feature: canopen-rs has no timers, and its node no block transfer.
pub fn all() -> Vec<Case> {
    let case = |workload, implementation, operations, prepare| Case {
        workload,
        implementation,
        operations,
        prepare,
    };
    vec![
        case("decode", "ours", 1, codec::decode::<Ours<Usual>>),
        case("decode", "canopen-rs", 1, codec::decode::<CanopenRs>),
        case("decode", "zencan", 1, codec::decode::<Zencan>),
        case("encode", "ours", 1, codec::encode::<Ours<Usual>>),
        case("encode", "canopen-rs", 1, codec::encode::<CanopenRs>),
        case("encode", "zencan", 1, codec::encode::<Zencan>),
        case("sdo-read", "ours", 1, node::sdo_read::<Ours<Usual>>),
        case(
            "sdo-read",
            "ours-10x-objects",
            1,
            node::sdo_read::<Ours<ManyObjects>>,
        ),
        case("sdo-read", "canopen-rs", 1, node::sdo_read::<CanopenRs>),
        case("sdo-read", "zencan", 1, node::sdo_read::<Zencan>),
        case("sync-4-tpdo", "ours", 1, node::sync::<Ours<Usual>>),
        case(
            "sync-4-tpdo",
            "ours-10x-objects",
            1,
            node::sync::<Ours<ManyObjects>>,
        ),
        case("sync-4-tpdo", "canopen-rs", 1, node::sync::<CanopenRs>),
        case("sync-4-tpdo", "zencan", 1, node::sync::<Zencan>),
        case(
            "block-segment",
            "ours",
            node::SEGMENTS,
            node::block::<Ours<Usual>>,
        ),
        case(
            "block-segment",
            "ours-10x-objects",
            node::SEGMENTS,
            node::block::<Ours<ManyObjects>>,
        ),
        case(
            "block-segment",
            "zencan",
            node::SEGMENTS,
            node::block::<Zencan>,
        ),
        case("idle", "ours", 1, node::idle::<Ours<Usual>>),
        case("idle", "ours-10x-pdos", 1, node::idle::<Ours<ManyPdos>>),
        case("idle", "zencan", 1, node::idle::<Zencan>),
        case("foreign", "ours", 1, node::foreign::<Ours<Usual>>),
        case(
            "foreign",
            "ours-10x-pdos",
            1,
            node::foreign::<Ours<ManyPdos>>,
        ),
        case("foreign", "canopen-rs", 1, node::foreign::<CanopenRs>),
        case("foreign", "zencan", 1, node::foreign::<Zencan>),
    ]
}

/// A stack's own frame type, to and from candump's text.
pub trait Stack: 'static {
    type Frame: Copy;

    fn frame(id: u16, data: &[u8]) -> Self::Frame;

    fn parse(text: &str) -> Self::Frame {
        let frame: canopen_proto::Frame = text.parse().expect("a frame");
        Self::frame(frame.cob_id().number() as u16, frame.data())
    }
}

fn show(id: u32, data: &[u8]) -> String {
    format!(
        "{id:03X}#{}",
        data.iter()
            .map(|byte| format!("{byte:02X}"))
            .collect::<String>()
    )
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
