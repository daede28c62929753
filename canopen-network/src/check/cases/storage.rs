//! Saving and restoring, and the values that a node is delivered with.

use std::time::Duration;

use canopen_proto::Address;

use super::{Case, dictionary::expect_default, writing};
use crate::check::{
    nmt::{HEARTBEAT_TIME, Reset, Watch},
    pdo::{OFF, PRODUCES, SYNC_COUNTER},
    saved::{LOAD, NO_RESTORE, SAVE},
    step::{Step, accepted, fail, needs, number, optional, or_skip, refused, require, show},
    tester::Tester,
};

pub(super) const CASES: &[Case] = &[
    writing(
        "storage.signature",
        "1010h and 1011h refuse a wrong signature.",
        signature,
    ),
    writing(
        "storage.save",
        "A saved value is in effect after a reset, and a save keeps to its range.",
        save,
    ),
    writing(
        "storage.sync-counter",
        "1019h is saved with the communication objects.",
        sync_counter,
    ),
    writing(
        "storage.configuration",
        "1020h outlasts a save, and reads 0 once other settings have been saved.",
        configuration,
    ),
    writing(
        "storage.restore",
        "Restored defaults apply from the next reset, and a restore keeps to its range.",
        restore,
    ),
    writing(
        "defaults.values",
        "As delivered or restored, each setting holds the default of the EDS.",
        values,
    ),
    writing(
        "defaults.channels",
        "As delivered or restored, further SDO channels are off.",
        channels,
    ),
];

const NO_SAVE: &str = "1010h takes no command, or is spared";

fn signature(t: &mut Tester<'_>) -> Step {
    t.each(
        [t.ranges(SAVE.0), t.ranges(LOAD.0)].concat(),
        NO_SAVE,
        |t, address| {
            // A node that takes it does what the right one would.
            let other = match address.index() {
                0x1010 => t.learn_saved().map(|()| LOAD.1)?,
                _ => t.may_restore().map(|()| SAVE.1)?,
            };
            [other, b"\0\0\0\0"]
                .into_iter()
                .try_for_each(|it| refused(t.order((address.index(), it), address.sub())?, &[]))
        },
    )
}

fn save(t: &mut Tester<'_>) -> Step {
    t.each(t.ranges(SAVE.0), NO_SAVE, |t, address| {
        // Which objects can be saved is up to the maker.
        let knob = t
            .survey
            .knob
            .filter(|_| address.sub() == 2 && !t.saves_by_itself());
        let kept = t.save_dials(address.sub(), knob)?;
        if let Some(knob) = knob
            .map(|it| it.address())
            .filter(|it| kept.contains_key(it))
        {
            return fail("no application setting saved with the communication", knob);
        }
        let abilities = t.number(address)?;
        require(
            abilities <= 3,
            "only the bits 0 and 1 in it",
            format_args!("{abilities:08X}h"),
        )?;
        if let Some(millis) = kept.get(&HEARTBEAT_TIME).filter(|_| address.sub() == 1) {
            t.state(Watch::Heartbeat(Duration::from_millis(number(millis))))?;
        }
        match (address.sub(), kept.first_key_value()) {
            (1 | 2, kept) => require(
                kept.is_some(),
                "a saved communication setting after the reset",
                "none of them",
            ),
            (_, Some((address, _))) if !t.saves_by_itself() => {
                fail("no communication setting saved with another range", address)
            }
            _ => Ok(()),
        }
    })
}

/// Follows a reload with saving what `change` sets, and a reset.
fn save_change(t: &mut Tester<'_>, change: impl FnOnce(&mut Tester<'_>) -> Step) -> Step {
    change(t)?;
    or_skip(accepted(t.order(SAVE, 1)?), "a save")?;
    t.restart(Reset::Node)
}

/// Skips a case unless some setting can be saved at all.
fn prove_save(t: &mut Tester<'_>) -> Step {
    needs(t.ranges(SAVE.0).first(), NO_SAVE)?;
    if !t.saved.is_proven {
        or_skip(t.save_dials(1, None), "a save")?;
    }
    needs(
        t.saved.is_proven.then_some(()),
        "no setting outlasts a save",
    )?;
    t.reload()
}

fn sync_counter(t: &mut Tester<'_>) -> Step {
    t.entry(SYNC_COUNTER)?;
    prove_save(t)?;
    // A saved producer would send the counter to other nodes.
    if t.number((0x1005, 0))? & PRODUCES != 0 {
        t.may_broadcast()?;
    }
    let overflow = if t.number(SYNC_COUNTER)? == 4 { 5 } else { 4 };
    save_change(t, |t| {
        t.set((0x1006, 0), 0)
            .and_then(|()| t.set(SYNC_COUNTER, overflow))
    })?;
    t.expect_value(SYNC_COUNTER, "the saved value,", &[overflow as u8])
}

fn configuration(t: &mut Tester<'_>) -> Step {
    let stamps = [
        (Address::new(0x1020, 1), 15_000u32),
        (Address::new(0x1020, 2), 43_200_000),
    ];
    t.entry(stamps[1].0)?;
    prove_save(t)?;
    save_change(t, |t| {
        stamps
            .iter()
            .try_for_each(|&(address, value)| t.set(address, value.into()))
    })?;
    stamps.iter().try_for_each(|(address, value)| {
        t.expect_value(*address, "the saved value,", &value.to_le_bytes())
    })?;
    save_change(t, |t| {
        t.probe()
            .and_then(|(address, value)| t.set(address, number(&value)))
    })?;
    stamps
        .iter()
        .try_for_each(|(address, _)| t.expect_value(*address, "after another change", &[0; 4]))
}

fn restore(t: &mut Tester<'_>) -> Step {
    t.each(t.ranges(LOAD.0), NO_RESTORE, |t, range| {
        t.may_restore()?;
        let saved = or_skip(t.save_dials(1, None), "a save")?;
        let (&address, value) = needs(saved.first_key_value(), "no setting outlasts a save")?;
        accepted(t.order(LOAD, range.sub())?)?;
        t.expect_value(
            address,
            &format!("until the reset in {address} the saved value,"),
            value,
        )?;
        t.restart(Reset::Node)?;
        if range.sub() > 2 {
            return t.expect_value(
                address,
                &format!("in {address}, which is outside the range,"),
                value,
            );
        }
        require(
            t.read(address)? != *value,
            format_args!("the default in {address}"),
            format_args!("the saved value, {}", show(value)),
        )
    })
}

fn values(t: &mut Tester<'_>) -> Step {
    let defaults = t.defaults()?;
    t.each(
        defaults.keys().copied(),
        "the EDS has no setting",
        |t, address| expect_default(t.survey, t.entry(address)?, &defaults[&address]),
    )
}

fn channels(t: &mut Tester<'_>) -> Step {
    let is_further =
        |it: &Address| (0x1201..0x1280).contains(&it.index()) && matches!(it.sub(), 1 | 2);
    let addresses: Vec<_> = t.survey.found.keys().copied().filter(is_further).collect();
    needs(addresses.first(), "the node has one SDO channel")?;
    let defaults = t.defaults()?;
    t.each(addresses, "", |t, address| {
        let cob_id = match defaults.get(&address) {
            Some(value) => number(value),
            None => optional(t.number(address))?.unwrap_or(OFF),
        };
        require(
            cob_id & OFF != 0,
            "bit 31 in the COB-ID",
            format_args!("{cob_id:08X}h"),
        )
    })
}
