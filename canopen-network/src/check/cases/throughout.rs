//! What is watched for during the whole run, and judged at its end.

use super::{Case, reading};
use crate::check::wire::Flaw;

pub(super) const CASES: &[Case] = &[
    reading(
        "throughout.length",
        "Each SDO reply has eight bytes.",
        |t| t.wire.expect_no_flaw(Flaw::ShortReply, "eight bytes"),
    ),
    reading(
        "throughout.reserved",
        "The reserved bits and bytes of an SDO confirmation are zero.",
        |t| t.wire.expect_no_flaw(Flaw::ReservedBits, "zeros"),
    ),
    reading(
        "throughout.one-reply",
        "An SDO request gets one reply.",
        |t| t.wire.expect_no_flaw(Flaw::SecondReply, "no second reply"),
    ),
    reading(
        "throughout.no-reboot",
        "A node sends a boot-up message only once for each reset.",
        |t| t.wire.expect_no_flaw(Flaw::Reboot, "no boot-up message"),
    ),
];
