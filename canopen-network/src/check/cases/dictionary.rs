//! The dictionary against its EDS.

use canopen_eds::{Datum, Parameter};
use canopen_od::{Access, ObjectKind};
use canopen_proto::{Address, NodeId, sdo::AbortCode, value::Value};

use super::{Case, reading, writing};
use crate::check::{
    step::{
        Reply, Step, accepted, bytes, equal, fail, needs, refused, require, same_bytes, show, skip,
    },
    survey::Survey,
    tester::{NO_SETTING, Tester, integer, range_of},
};

pub(super) const CASES: &[Case] = &[
    reading(
        "dictionary.mandatory",
        "A device and its EDS have 1000h, 1001h, 1018h, and heartbeat or guarding.",
        mandatory,
    ),
    reading(
        "dictionary.identity",
        "The device type, vendor-ID, product code and revision are those of the EDS.",
        identity,
    ),
    reading(
        "dictionary.read",
        "Each readable entry of the EDS can be read, and has the size of its type.",
        read,
    ),
    reading(
        "dictionary.constants",
        "Constants, counts and fixed communication objects hold the values of the EDS.",
        constants,
    ),
    reading(
        "dictionary.undeclared",
        "Each communication object that the device has is in its EDS.",
        undeclared,
    ),
    writing(
        "dictionary.write-back",
        "Each setting takes its own value back, and keeps it.",
        write_back,
    ),
    writing(
        "dictionary.limits",
        "A value beyond a limit of the EDS is aborted with 06090031h or 06090032h.",
        limits,
    ),
    writing(
        "dictionary.change",
        "A setting that confirms a new value gives it back.",
        change,
    ),
];

/// A node may be unable to serve an entry at present.
fn is_busy(code: AbortCode) -> bool {
    matches!(
        code,
        AbortCode::APPLICATION
            | AbortCode::LOCAL_CONTROL
            | AbortCode::DEVICE_STATE
            | AbortCode::NO_DATA
    )
}

fn unless_busy<T>(reply: Reply<T>) -> Step<T> {
    match reply {
        Err(code) if is_busy(code) => skip(code),
        reply => accepted(reply),
    }
}

/// An element beyond its array's present count need not exist, nor a PDO's reserved sub-index.
fn may_be_absent(survey: &Survey<'_>, address: Address) -> bool {
    let count = survey.number((address.index(), 0));
    match (address.index(), address.sub()) {
        (0x1400..0x1600 | 0x1800..0x1A00, 4) => true,
        (0x1600..0x1800 | 0x1A00..0x1C00, _) => false,
        (_, sub) => count.is_some_and(|count| count < sub.into()),
    }
}

fn mandatory(t: &mut Tester<'_>) -> Step {
    let has_guarding = t.survey.eds.parameter((0x100C, 0)).is_some();
    let control = if has_guarding && t.survey.eds.parameter((0x1017, 0)).is_none() {
        0x100C
    } else {
        0x1017
    };
    let addresses = [
        (0x1000, 0),
        (0x1001, 0),
        (0x1018, 0),
        (0x1018, 1),
        (control, 0),
    ];
    t.each(addresses.map(Address::from), "", |t, address| {
        accepted(t.upload(address)?)?;
        require(
            t.entry(address).is_ok(),
            "it in the EDS",
            "it in the device only",
        )
    })
}

fn identity(t: &mut Tester<'_>) -> Step {
    let stated: Vec<_> = t.survey.identity().collect();
    t.each(
        stated.iter().map(|it| it.0),
        "the EDS states no identity",
        |t, address| {
            let wanted = stated
                .iter()
                .find(|it| it.0 == address)
                .map_or(0, |it| it.1);
            t.expect_value(address, "the value", &bytes(wanted, 4))
        },
    )
}

fn read(t: &mut Tester<'_>) -> Step {
    t.each(
        t.survey.readable().map(Parameter::address),
        "no entry is readable",
        |t, address| {
            let (size, reply) = (t.entry(address)?.data_type().size(), t.upload(address)?);
            if reply.is_err() && may_be_absent(t.survey, address) {
                return Ok(());
            }
            let len = unless_busy(reply)?.len();
            equal("a size of", size.unwrap_or(len), len)
        },
    )
}

/// Fails unless `value` is the entry's default.
pub(super) fn expect_default(survey: &Survey<'_>, entry: &Parameter, value: &[u8]) -> Step {
    match (
        survey.is_default(entry, value),
        entry.default().or(entry.value()),
    ) {
        (Some(false), Some(default)) => fail(
            format_args!(
                "the default, {}",
                show(&default.to_bytes(Some(survey.node)))
            ),
            show(value),
        ),
        (Some(_), _) => Ok(()),
        (None, _) => skip("the EDS states no default"),
    }
}

fn constants(t: &mut Tester<'_>) -> Step {
    let is_fixed = |entry: &&Parameter| match (entry.address().index(), entry.address().sub()) {
        _ if entry.access().is_writable() => false,
        // These change, differ from one device to the next, or are another case's.
        (0x1000..=0x1003, _) | (0x1010 | 0x1011 | 0x1018, 1..) => false,
        (0x1005..=0x100D | 0x1012 | 0x1014..=0x1019 | 0x1200..0x1C00, _) => true,
        (_, sub) => {
            entry.access() == Access::Const || (sub == 0 && entry.kind() == ObjectKind::Record)
        }
    };
    let addresses = t.survey.readable().filter(is_fixed).map(Parameter::address);
    t.each(addresses, "no entry is constant", |t, address| {
        let value = t.read(address)?;
        expect_default(t.survey, t.entry(address)?, &value)
    })
}

fn undeclared(t: &mut Tester<'_>) -> Step {
    let entries = t.survey.eds.parameters();
    let is_absent = |&index: &u16| !entries.iter().any(|it| it.address().index() == index);
    let next = [0x1200, 0x1280, 0x1400, 0x1600, 0x1800, 0x1A00]
        .map(|first| (first..=u16::MAX).find(is_absent));
    let indices = (0x1002..=0x1022)
        .chain([0x1027, 0x1028, 0x1029, 0x1F80])
        .filter(is_absent);
    let addresses = indices
        .chain(next.into_iter().flatten())
        .map(|index| Address::new(index, 0));
    t.each(addresses, "the EDS has every object", |t, address| {
        require(
            t.upload(address)?.is_err(),
            "an abort, as the EDS lacks the object",
            "a value",
        )
    })
}

fn write_back(t: &mut Tester<'_>) -> Step {
    let survey = t.survey;
    // A mapping takes writes only in the order of its procedure, which has cases of its own.
    let is_locked = |it: &Address| matches!((it.index(), it.sub()), (0x1600..0x1800 | 0x1A00..0x1C00, _) | (0x1400..0x1600 | 0x1800..0x1A00, 4));
    let addresses = survey
        .settings
        .intersection(&survey.rewritable)
        .copied()
        .filter(|it| !is_locked(it));
    t.each(addresses, "no setting may be written", |t, address| {
        let value = t.read(address)?;
        if value.is_empty() {
            return skip("it is empty");
        }
        t.touched.insert(address);
        t.journal.insert(address, value.clone());
        let reply = t.wire.download(address, &value)?;
        if reply.is_err()
            && matches!((address.index(), address.sub()), (0x1800..0x1A00, 3 | 6))
            && t.number((address.index(), 1))? >> 31 == 0
        {
            return skip("it is locked while its PDO is on");
        }
        unless_busy(reply)?;
        let now = t.read(address)?;
        // One that changes by itself differs again.
        if now != value && now == t.read(address)? {
            return same_bytes("the written value,", &value, &now);
        }
        t.journal.clear();
        Ok(())
    })
}

/// The nearest value beyond a limit, if the type has one. `sign` is 1 above and -1 below.
fn beyond(entry: &Parameter, limit: &Datum, sign: i8, node: NodeId) -> Option<Vec<u8>> {
    let real = |limit: f64| {
        Some(limit + f64::from(sign) * limit.abs().max(1.0) / 8.0).filter(|it| it.abs() < 1e30)
    };
    match limit.resolve(Some(node)) {
        Value::Real32(limit) => Some((real(limit.into())? as f32).to_le_bytes().into()),
        Value::Real64(limit) => Some(real(limit)?.to_le_bytes().into()),
        limit => {
            let (value, (lowest, highest)) = (integer(limit)? + i128::from(sign), range_of(entry));
            (lowest..=highest)
                .contains(&value)
                .then_some(bytes(value as u64, entry.data_type().size()?))
        }
    }
}

fn limits(t: &mut Tester<'_>) -> Step {
    let survey = t.survey;
    // A wrong COB-ID or start-up word that is taken could reach other nodes.
    let is_tried = |entry: &&Parameter| {
        survey.changeable.contains(&entry.address())
            && entry.min().or(entry.max()).is_some()
            && (entry.address().index() >= 0x2000 || entry.data_type().size() < Some(4))
    };
    let none = "no setting has a limit within its type";
    t.each(
        survey.readable().filter(is_tried).map(Parameter::address),
        none,
        |t, address| {
            let (entry, mut result) = (t.entry(address)?, skip(none));
            for (limit, sign, code) in [
                (entry.max(), 1, AbortCode::TOO_HIGH),
                (entry.min(), -1, AbortCode::TOO_LOW),
            ] {
                let Some(value) = limit.and_then(|it| beyond(entry, it, sign, survey.node)) else {
                    continue;
                };
                let old = t.touch(address)?;
                let reply = t.wire.download(address, &value)?;
                // A communication object has further reasons to refuse, and any may be busy.
                let has_other_reason = address.index() < 0x2000 || reply.is_err_and(is_busy);
                let codes = [code, AbortCode::INVALID_VALUE];
                refused(reply, if has_other_reason { &[] } else { &codes })?;
                let now = t.read(address)?;
                require(
                    now != value || now == old,
                    "the old value after the abort",
                    show(&now),
                )?;
                result = Ok(());
            }
            result
        },
    )
}

fn change(t: &mut Tester<'_>) -> Step {
    let addresses = t
        .survey
        .dials
        .iter()
        .chain(&t.survey.knob)
        .map(|it| it.address());
    t.each(addresses, NO_SETTING, |t, address| {
        let value = t.other_value(t.entry(address)?)?;
        needs(
            t.wire.download(address, &value)?.ok(),
            "no setting takes another value",
        )?;
        t.expect_value(address, "the written value,", &value)
    })
}
