//! NMT start-up, 1F80h (CiA 302): whether the node enters Operational by itself.

use canopen_proto::sdo::AbortCode;

use super::{
    Device,
    context::Context,
    memory::{Count, Counts, Zeroed},
    parameters::{Parameters, Proposal, require},
    service::Service,
};

/// The only bit that may change: the others describe a manager.
const WAITS_FOR_START: u32 = 1 << 2;

/// A manager starts after it has booted its network, which a node does not do.
const IS_MANAGER: u32 = 1 << 0;

pub(super) struct NmtStartup;

impl Zeroed for NmtStartup {
    const ZERO: Self = Self;
}

impl<D> Service<D> for NmtStartup {
    fn vet(&self, _: &Context<D>, write: &Proposal) -> Result<(), AbortCode> {
        require(write.index != 0x1F80 || (write.old ^ write.new) & !WAITS_FOR_START == 0)
    }
}

/// The object wins over the option.
#[inline(always)]
pub(super) fn starts_itself<D: Device>(dictionary: &D) -> bool {
    if <<D::Memory as Counts>::NmtStartup as Count>::MAY_HAVE
        && let Some(bits) = dictionary.parameter(0x1F80, 0)
    {
        return bits & (WAITS_FOR_START | IS_MANAGER) == 0;
    }
    D::OPTIONS.self_start
}
