//! Expedited and segmented transfers, and the aborts that refuse them.

use std::collections::BTreeMap;

use canopen_od::Access;
use canopen_proto::{Address, sdo::AbortCode};

use super::{Case, reading, writing};
use crate::check::{
    pdo::OFF,
    sdo::{DEVICE_TYPE, request, segment, unless_unsupported},
    step::{Step, accepted, needs, number, optional, refused, require, same_bytes, skip},
    survey::Survey,
    tester::{NO_SETTING, Tester},
};

pub(super) const CASES: &[Case] = &[
    reading(
        "sdo.upload",
        "A read of 1000h gets one reply, for four bytes of that object.",
        upload,
    ),
    reading(
        "sdo.no-object",
        "A read of an object that does not exist is aborted with 06020000h.",
        no_object,
    ),
    reading(
        "sdo.no-sub-index",
        "A read of a sub-index that does not exist is aborted with 06090011h.",
        no_sub_index,
    ),
    reading(
        "sdo.write-only",
        "A read of a write-only entry is aborted with 06010001h.",
        write_only,
    ),
    reading(
        "sdo.segmented-upload",
        "Segments follow the request's toggle, and add up to the announced size.",
        segmented_upload,
    ),
    reading(
        "sdo.upload-toggle",
        "An upload request with the wrong toggle is aborted with 05030000h.",
        upload_toggle,
    ),
    reading(
        "sdo.abandoned-upload",
        "An upload ends at the client's abort, and gives way to a new request.",
        abandoned_upload,
    ),
    reading(
        "sdo.channel",
        "1200h holds the predefined identifiers of the first SDO channel.",
        channel,
    ),
    writing(
        "sdo.unknown-command",
        "An unknown command is aborted with 05040001h.",
        unknown_command,
    ),
    writing(
        "sdo.download",
        "An expedited write takes effect, whether or not it states its size.",
        download,
    ),
    writing(
        "sdo.read-only",
        "A write to a read-only entry is aborted with 06010002h.",
        read_only,
    ),
    writing(
        "sdo.write-no-object",
        "A write to an object that does not exist is aborted with 06020000h.",
        write_no_object,
    ),
    writing(
        "sdo.too-long",
        "A value that is longer than its type is aborted with 06070012h.",
        too_long,
    ),
    writing(
        "sdo.too-short",
        "A value that is shorter than its type is aborted with 06070013h.",
        too_short,
    ),
    writing(
        "sdo.segmented-download",
        "A write by segments takes effect, also that of a small value.",
        segmented_download,
    ),
    writing(
        "sdo.download-toggle",
        "A download segment with the wrong toggle is aborted with 05030000h.",
        download_toggle,
    ),
    writing(
        "sdo.abandoned-download",
        "A download ends at the client's abort, and changes nothing.",
        abandoned_download,
    ),
    writing(
        "sdo.download-size",
        "A write by segments need not state its size, but must keep to one that it does.",
        download_size,
    ),
    writing(
        "sdo.write-no-sub-index",
        "A write to a sub-index that does not exist is aborted with 06090011h.",
        write_no_sub_index,
    ),
    writing(
        "sdo.further-channel",
        "A further channel that is switched on serves requests on its identifiers.",
        further_channel,
    ),
];

/// The first entry of each length that `is_wanted`, of those that hold still.
pub(super) fn one_of_each_length(
    survey: &Survey<'_>,
    is_wanted: impl Fn(Address, usize) -> bool,
) -> Vec<Address> {
    let mut by_length = BTreeMap::new();
    for entry in survey.readable() {
        let address = entry.address();
        let is_steady = entry.access() == Access::Const
            || survey.settings.contains(&address)
            || matches!(address.index(), 0x1000 | 0x1008..=0x100A | 0x1018);
        if let Some(value) = survey
            .found
            .get(&address)
            .filter(|it| is_steady && is_wanted(address, it.len()))
        {
            by_length.entry(value.len()).or_insert(address);
        }
    }
    by_length.into_values().take(32).collect()
}

/// The entries that may need segments, also those whose reading went wrong.
fn long_entries(survey: &Survey<'_>) -> Vec<Address> {
    let mut addresses = one_of_each_length(survey, |_, len| len > 4);
    let unread = survey
        .readable()
        .filter(|it| !survey.found.contains_key(&it.address()));
    addresses.extend(
        unread
            .filter(|it| it.data_type().size().is_none_or(|it| it > 4))
            .map(|it| it.address())
            .take(8),
    );
    addresses
}

const NO_LONG_ENTRY: &str = "no entry is longer than four bytes";

fn upload(t: &mut Tester<'_>) -> Step {
    let id = t.wire.own(0x580);
    t.wire.tell(request(0x40, DEVICE_TYPE, 0))?;
    let reply = t.wire.expect(id, "an SDO reply")?;
    require(
        matches!(reply.data(), [0x40..=0x43, 0x00, 0x10, 0x00, ..]),
        "43 00 10 00, or 40 to 42 first",
        reply,
    )?;
    if reply.word() & 2 == 0 {
        t.wire.abort(DEVICE_TYPE)?;
    }
    t.wire.expect_none(id, "second reply")
}

/// An index of each area that the EDS lacks.
fn absent(survey: &Survey<'_>) -> Vec<Address> {
    let is_absent =
        |&index: &u16| !(survey.eds.parameters().iter()).any(|it| it.address().index() == index);
    [0x1EFE, 0x5FFE, 0x9FFE, 0xFFFE]
        .into_iter()
        .filter(is_absent)
        .map(|it| Address::new(it, 0))
        .collect()
}

fn no_object(t: &mut Tester<'_>) -> Step {
    t.each(
        absent(t.survey),
        "the EDS has each index that is tried",
        |t, address| refused(t.upload(address)?, &[AbortCode::NO_OBJECT]),
    )
}

fn write_no_object(t: &mut Tester<'_>) -> Step {
    t.first(
        absent(t.survey).into_iter().rev(),
        "the EDS has each index that is tried",
        |t, address| {
            if !matches!(
                t.upload(address)?,
                Err(AbortCode::NO_OBJECT | AbortCode::GENERAL)
            ) {
                return skip("a read does not show that the object is absent");
            }
            refused(t.wire.download(address, &[0])?, &[AbortCode::NO_OBJECT])
        },
    )
}

fn no_sub_index(t: &mut Tester<'_>) -> Step {
    let survey = t.survey;
    let objects = survey
        .eds
        .parameters()
        .chunk_by(|a, b| a.address().index() == b.address().index());
    let beyond = (objects.filter(|it| survey.found.contains_key(&it[0].address())))
        .filter_map(|it| it.last().map(|it| it.address()))
        // FFh describes the object's structure, and 1003h has as many entries as errors.
        .filter(|last| last.sub() < 0xFE && last.index() != 0x1003)
        .map(|last| Address::new(last.index(), last.sub() + 1));
    t.each(beyond, "no object could be read", |t, address| {
        refused(t.upload(address)?, &[AbortCode::NO_SUB_INDEX])
    })
}

fn write_only(t: &mut Tester<'_>) -> Step {
    let entries = (t.survey.eds.parameters().iter())
        .filter(|it| !it.access().is_readable() && !it.refuses_scan());
    t.each(
        entries.map(|it| it.address()),
        "no entry is write-only",
        |t, address| {
            refused(
                t.upload(address)?,
                &[AbortCode::WRITE_ONLY, AbortCode::UNSUPPORTED_ACCESS],
            )
        },
    )
}

fn segmented_upload(t: &mut Tester<'_>) -> Step {
    t.each(long_entries(t.survey), NO_LONG_ENTRY, |t, address| {
        needs((t.read(address)?.len() > 4).then_some(()), NO_LONG_ENTRY)
    })
}

fn begin_upload(t: &mut Tester<'_>, address: Address) -> Step {
    let reply = t.wire.initiate(0x40, address, 0)?;
    needs(reply.ok().filter(|it| it[0] & 0xE2 == 0x40), NO_LONG_ENTRY).map(drop)
}

fn upload_toggle(t: &mut Tester<'_>) -> Step {
    t.first(long_entries(t.survey), NO_LONG_ENTRY, |t, address| {
        begin_upload(t, address)?;
        refused(t.wire.ask(segment(0x70, &[]))?, &[AbortCode::TOGGLE])
    })
}

fn abandoned_upload(t: &mut Tester<'_>) -> Step {
    t.first(
        one_of_each_length(t.survey, |_, len| len > 4),
        NO_LONG_ENTRY,
        |t, address| {
            begin_upload(t, address)?;
            t.wire.abort(address)?;
            t.wire.expect_none(t.wire.own(0x580), "reply to an abort")?;
            t.wire.expect_ended(segment(0x60, &[]))?;
            begin_upload(t, address)?;
            serves_anew(t)?;
            t.expect_value(address, "the whole value,", &t.survey.found[&address])
        },
    )
}

/// In the midst of a transfer, a server may serve a new request, or abort once.
fn serves_anew(t: &mut Tester<'_>) -> Step {
    let asked = request(0x40, DEVICE_TYPE, 0);
    match t.wire.ask(asked)? {
        Ok(reply) => same_bytes("a reply for", &asked[1..4], &reply[1..4]),
        Err(_) => t.upload(DEVICE_TYPE).map(drop),
    }
}

fn channel(t: &mut Tester<'_>) -> Step {
    let addresses = [1, 2].map(|sub| Address::new(0x1200, sub));
    t.each(addresses, "", |t, address| {
        let wanted = t.wire.own(if address.sub() == 1 { 0x600 } else { 0x580 });
        same_bytes("the COB-ID", &wanted.to_le_bytes(), &t.read(address)?)
    })
}

fn unknown_command(t: &mut Tester<'_>) -> Step {
    refused(
        t.wire.ask(request(0xE0, DEVICE_TYPE, 0))?,
        &[AbortCode::UNKNOWN_COMMAND],
    )?;
    require(t.wire.ping()?, "a reply to the next request", "none")
}

fn download(t: &mut Tester<'_>) -> Step {
    let (address, value) = t.probe()?;
    accepted(t.wire.download(address, &value)?)?;
    t.expect_value(address, "the written value,", &value)?;
    let (address, value) = t.probe()?;
    // Without a size, a server may take all four bytes for the value.
    match t.wire.download_with(0x22, address, number(&value))? {
        Err(AbortCode::TOO_LONG | AbortCode::LENGTH_MISMATCH) if value.len() < 4 => Ok(()),
        _ if value.len() > 4 => Ok(()),
        reply => {
            accepted(reply).and_then(|()| t.expect_value(address, "the written value,", &value))
        }
    }
}

fn read_only(t: &mut Tester<'_>) -> Step {
    let survey = t.survey;
    let entries = survey
        .readable()
        .filter(|it| !it.access().is_writable() && survey.rewritable.contains(&it.address()));
    t.each(
        entries.map(|it| it.address()),
        "no entry is read-only",
        |t, address| {
            let value = t.read(address)?;
            refused(
                t.wire.download(address, &value)?,
                &[AbortCode::READ_ONLY, AbortCode::UNSUPPORTED_ACCESS],
            )
        },
    )
}

/// A setting of one, of two and of four bytes, where a wrong value does no harm.
fn plain_numbers(t: &Tester<'_>) -> Vec<Address> {
    let others = t
        .survey
        .dials
        .iter()
        .chain(&t.survey.knob)
        .map(|it| it.address());
    let mut addresses: Vec<_> = [Address::new(0x100D, 0)]
        .into_iter()
        .chain(others)
        .collect();
    addresses.retain(|it| t.survey.changeable.contains(it));
    addresses.sort_by_key(|it| t.survey.found[it].len());
    addresses.dedup_by_key(|it| t.survey.found[it].len());
    addresses
}

fn too_long(t: &mut Tester<'_>) -> Step {
    t.each(plain_numbers(t), NO_SETTING, |t, address| {
        let mut value = t.touch(address)?;
        value.push(0);
        let mut reply = t.wire.download(address, &value)?;
        if value.len() > 4 {
            reply = unless_unsupported(reply, "segmented download")?;
        }
        refused(reply, &[AbortCode::TOO_LONG, AbortCode::LENGTH_MISMATCH])
    })
}

fn too_short(t: &mut Tester<'_>) -> Step {
    t.each(plain_numbers(t), NO_SETTING, |t, address| {
        let value = t.touch(address)?;
        let other = optional(t.other_value(t.entry(address)?))?.unwrap_or(value.clone());
        let short = needs(
            other.get(..value.len() - 1).filter(|it| !it.is_empty()),
            NO_SETTING,
        )?;
        refused(
            t.wire.download(address, short)?,
            &[AbortCode::TOO_SHORT, AbortCode::LENGTH_MISMATCH],
        )?;
        t.expect_value(address, "the old value,", &value)
    })
}

fn segmented_download(t: &mut Tester<'_>) -> Step {
    let survey = t.survey;
    let long = one_of_each_length(survey, |address, len| {
        len > 4 && survey.changeable.contains(&address)
    });
    let small = optional((|| {
        let (address, value) = t.probe()?;
        accepted(unless_unsupported(
            t.wire.download_segments(address, &value)?,
            "segmented download",
        )?)?;
        t.expect_value(address, "the written value,", &value)
    })())?;
    let result = t.each(
        long,
        "the node has no segmented download, or no setting for it",
        |t, address| {
            let value = t.touch(address)?;
            accepted(t.wire.download_segments(address, &value)?)?;
            t.expect_value(address, "the written value,", &value)
        },
    );
    if small.is_some() {
        optional(result).map(drop)
    } else {
        result
    }
}

/// Returns the probe, its present value and the one to write.
fn begin_download(t: &mut Tester<'_>) -> Step<(Address, Vec<u8>, Vec<u8>)> {
    let (address, value) = t.probe()?;
    needs((2..=7).contains(&value.len()).then_some(()), NO_SETTING)?;
    let old = t.read(address)?;
    let reply = t.wire.download_with(0x21, address, value.len() as u64)?;
    accepted(unless_unsupported(reply, "segmented download")?)?;
    Ok((address, old, value))
}

fn download_toggle(t: &mut Tester<'_>) -> Step {
    let (address, old, value) = begin_download(t)?;
    let command = 0x11 | (7 - value.len() as u8) << 1;
    refused(t.wire.ask(segment(command, &value))?, &[AbortCode::TOGGLE])?;
    t.expect_value(address, "the old value,", &old)
}

fn abandoned_download(t: &mut Tester<'_>) -> Step {
    let (address, old, value) = begin_download(t)?;
    t.wire.abort(address)?;
    t.wire.expect_none(t.wire.own(0x580), "reply to an abort")?;
    t.wire
        .expect_ended(segment(1 | (7 - value.len() as u8) << 1, &value))?;
    t.expect_value(address, "the old value,", &old)?;
    begin_download(t)?;
    serves_anew(t)?;
    t.expect_value(address, "the old value,", &old)
}

fn download_size(t: &mut Tester<'_>) -> Step {
    let (address, old, value) = begin_download(t)?;
    refused(
        t.wire.download_segment(false, &value[1..], true)?,
        &[AbortCode::TOO_SHORT, AbortCode::LENGTH_MISMATCH],
    )?;
    t.expect_value(address, "the old value,", &old)?;
    accepted(t.wire.download_with(0x20, address, 0)?)?;
    accepted(t.wire.download_segment(false, &value, true)?)?;
    t.expect_value(address, "the written value,", &value)
}

fn write_no_sub_index(t: &mut Tester<'_>) -> Step {
    let (address, _) = t.probe()?;
    let (beyond, value) = (Address::new(address.index(), 0xFD), t.read(address)?);
    needs(
        t.upload(beyond)?.err(),
        "a read does not show that the sub-index is absent",
    )?;
    refused(t.wire.download(beyond, &value)?, &[AbortCode::NO_SUB_INDEX])
}

fn further_channel(t: &mut Tester<'_>) -> Step {
    let (requests, replies) = (t.spare_id(0)?, t.spare_id(1)?);
    for (sub, id) in [(1, requests), (2, replies)] {
        needs(
            Some(t.number((0x1201, sub))?).filter(|it| it & OFF != 0),
            "1201h is in use",
        )?;
        t.set((0x1201, sub), id.into())?;
    }
    t.wire.settle()?;
    t.wire.send(requests, &request(0x40, DEVICE_TYPE, 0))?;
    t.wire.expect(replies, "an SDO reply")?;
    t.wire.send(
        requests,
        &request(0x80, DEVICE_TYPE, AbortCode::GENERAL.raw()),
    )
}
