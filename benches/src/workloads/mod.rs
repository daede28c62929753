//! The workloads. Preparing one asserts its output once; running it passes its inputs and its state
//! through `black_box`.

#[cfg(feature = "peers")]
mod canopen_rs_peer;
mod codec;
mod controller;
mod firmware;
mod ours;
#[cfg(feature = "peers")]
mod zencan_peer;

use self::{
    codec::Codec,
    firmware::{Firmware, SEGMENTS},
    ours::{Forty, FortySet, Four, FourSet, OurCodec, Ours},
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

pub fn all() -> Vec<Case> {
    let mut cases = codec::<OurCodec>("ours");
    cases.extend(passes::<Ours<Four>>("ours", |_| true));
    let is_pdo = |workload: &str| matches!(workload, "idle" | "rpdo" | "event-tpdo" | "all-change");
    cases.extend(passes::<Ours<Forty>>("ours-40", is_pdo));
    cases.extend(passes::<Ours<FourSet>>("ours-set", |_| true));
    cases.extend(passes::<Ours<FortySet>>("ours-set-40", is_pdo));
    #[cfg(feature = "peers")]
    {
        use self::{canopen_rs_peer::CanopenRs, zencan_peer::Zencan};
        cases.extend(codec::<CanopenRs>("canopen-rs"));
        cases.extend(codec::<Zencan>("zencan"));
        // Its node has no block transfer.
        cases.extend(passes::<CanopenRs>("canopen-rs", |workload| {
            !workload.starts_with("block")
        }));
        cases.extend(passes::<Zencan>("zencan", |_| true));
    }
    cases
}

type Workload = (&'static str, u64, fn() -> Run);

fn codec<C: Codec>(implementation: &'static str) -> Vec<Case> {
    let workloads: [Workload; 2] = [
        ("decode", 1, codec::decode::<C>),
        ("encode", 1, codec::encode::<C>),
    ];
    cases(implementation, &workloads, |_| true)
}

fn passes<F: Firmware>(implementation: &'static str, picks: fn(&str) -> bool) -> Vec<Case> {
    let workloads: [Workload; 10] = [
        ("idle", 1, firmware::idle::<F>),
        ("foreign", 1, firmware::foreign::<F>),
        ("sdo-read", 1, firmware::sdo_read::<F>),
        ("sdo-write", 1, firmware::sdo_write::<F>),
        ("rpdo", 1, firmware::rpdo::<F>),
        ("event-tpdo", 1, firmware::event_tpdo::<F>),
        ("all-change", F::PDOS as u64, firmware::all_change::<F>),
        ("sync", 1, firmware::sync::<F>),
        ("block-download", SEGMENTS, firmware::block_download::<F>),
        ("block-upload", SEGMENTS, firmware::block_upload::<F>),
    ];
    cases(implementation, &workloads, picks)
}

fn cases(
    implementation: &'static str,
    workloads: &[Workload],
    picks: fn(&str) -> bool,
) -> Vec<Case> {
    let picked = workloads.iter().filter(|(workload, ..)| picks(workload));
    picked
        .map(|&(workload, operations, prepare)| Case {
            workload,
            implementation,
            operations,
            prepare,
        })
        .collect()
}
