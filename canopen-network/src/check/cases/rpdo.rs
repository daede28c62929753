//! When RPDOs take effect. They carry only the one setting that is safe to change.

use canopen_proto::{Address, pdo::Direction};

use super::{Case, writing};
use crate::check::{
    nmt::{NMT_DELAY, State},
    pdo::{OFF, Pdo, Setup, mapped},
    step::{Step, needs, optional, same_bytes},
    tester::Tester,
};

pub(super) const CASES: &[Case] = &[
    writing(
        "rpdo.event",
        "An event-driven RPDO writes its values at once.",
        event,
    ),
    writing(
        "rpdo.sync",
        "A synchronous RPDO writes its values at the next SYNC.",
        synchronous,
    ),
    writing(
        "rpdo.off",
        "An RPDO with bit 31 of its COB-ID set is not taken.",
        off,
    ),
    writing(
        "rpdo.states",
        "No RPDO is taken in Pre-operational or Stopped.",
        states,
    ),
    writing(
        "rpdo.identifier",
        "An RPDO is taken with the identifier in its COB-ID, and no other.",
        identifier,
    ),
    writing(
        "rpdo.short",
        "An RPDO that is shorter than its mapping changes nothing.",
        short,
    ),
];

const NO_RPDO: &str = "the EDS has no RPDO";

/// An RPDO that is on, and the setting that it writes.
pub(super) struct Input {
    pub pdo: Pdo,
    address: Address,
    pub old: Vec<u8>,
    pub new: Vec<u8>,
}

impl Input {
    /// The setting follows `gaps`, which are entries of a mapping.
    pub fn open(t: &mut Tester<'_>, rpdo: Address, kind: u8, gaps: &[u64]) -> Step<Self> {
        let knob = t
            .survey
            .knob
            .filter(|it| it.is_mappable(Direction::Receive));
        let knob = needs(knob, "no setting that an RPDO can map is safe to change")?;
        let (address, new) = (knob.address(), t.other_value(knob)?);
        let old = t.read(address)?;
        let takes_it = t.wire.download(address, &new)?.is_ok() && t.read(address)? == new;
        needs(
            takes_it.then_some(()),
            "the setting does not keep a new value",
        )?;
        needs(
            t.wire.download(address, &old)?.ok(),
            "the setting does not take its value back",
        )?;
        let mapping = [gaps, &[mapped(knob)]].concat();
        let pdo = t.open(
            rpdo,
            Setup {
                mapping: Some(&mapping),
                ..Setup::of_type(kind)
            },
        )?;
        Ok(Self {
            pdo,
            address,
            old,
            new,
        })
    }

    pub fn expect_new(&self, t: &mut Tester<'_>) -> Step {
        let deadline = t.wire.now() + t.wire.timeout;
        while t.read(self.address)? != self.new && t.wire.now() < deadline {
            t.wire.settle()?;
        }
        t.expect_value(self.address, "the RPDO's value,", &self.new)
    }

    fn expect_old(&self, t: &mut Tester<'_>, when: &str) -> Step {
        t.wire.catch_up()?;
        same_bytes(
            &format!("{when} the old value,"),
            &self.old,
            &t.read(self.address)?,
        )
    }

    fn send(&self, t: &mut Tester<'_>) -> Step {
        t.wire.send(self.pdo.id, &self.new)
    }
}

fn on_first(t: &mut Tester<'_>, body: impl FnMut(&mut Tester<'_>, Address) -> Step) -> Step {
    t.first(t.pdos(Direction::Receive), NO_RPDO, body)
}

fn event(t: &mut Tester<'_>) -> Step {
    let with_type = |t: &mut Tester<'_>, rpdo, kind| {
        let input = Input::open(t, rpdo, kind, &[])?;
        t.start()?;
        input.send(t)?;
        input.expect_new(t)
    };
    t.each(
        t.pdos(Direction::Receive).into_iter().take(8),
        NO_RPDO,
        |t, rpdo| with_type(t, rpdo, 255),
    )?;
    optional(on_first(t, |t, rpdo| with_type(t, rpdo, 254))).map(drop)
}

fn synchronous(t: &mut Tester<'_>) -> Step {
    on_first(t, |t, rpdo| {
        let (sync, input) = (t.own_sync()?, Input::open(t, rpdo, 1, &[])?);
        t.start()?;
        input.send(t)?;
        input.expect_old(t, "before the SYNC")?;
        t.sync(sync, &[])?;
        input.expect_new(t)
    })
}

fn off(t: &mut Tester<'_>) -> Step {
    on_first(t, |t, rpdo| {
        let input = Input::open(t, rpdo, 255, &[])?;
        t.set(rpdo, u64::from(input.pdo.id) | OFF)?;
        t.start()?;
        input.send(t)?;
        input.expect_old(t, "while it is off")
    })
}

fn states(t: &mut Tester<'_>) -> Step {
    on_first(t, |t, rpdo| {
        let input = Input::open(t, rpdo, 255, &[])?;
        // The case before may have started it.
        t.wire.wait(NMT_DELAY)?;
        input.send(t)?;
        input.expect_old(t, "in Pre-operational")?;
        if t.may_stop().is_err() {
            return Ok(());
        }
        let watch = t.watch()?;
        t.enter(State::Stopped, watch)?;
        input.send(t)?;
        t.wire.settle()?;
        t.enter(State::PreOperational, watch)?;
        input.expect_old(t, "in Stopped")
    })
}

fn identifier(t: &mut Tester<'_>) -> Step {
    on_first(t, |t, rpdo| {
        let mut input = Input::open(t, rpdo, 255, &[])?;
        let moved = t.move_pdo(rpdo)?;
        t.start()?;
        input.send(t)?;
        input.expect_old(t, "for the old identifier")?;
        input.pdo.id = moved;
        input.send(t)?;
        input.expect_new(t)
    })
}

fn short(t: &mut Tester<'_>) -> Step {
    t.may_stop()?;
    on_first(t, |t, rpdo| {
        let input = Input::open(t, rpdo, 255, &[])?;
        t.start()?;
        t.disturbance.needs_reset = true;
        t.wire
            .send(input.pdo.id, &input.new[..input.new.len() - 1])?;
        input.expect_old(t, "for a short frame")
    })
}
