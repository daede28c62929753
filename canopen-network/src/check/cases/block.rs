//! Block transfers, with lost segments and abandoned transfers.

use canopen_proto::{Address, sdo::AbortCode};

use super::{Case, reading, sdo::one_of_each_length, writing};
use crate::check::{
    block::{MAX_DOWNLOAD, MAX_UPLOAD, crc, end_of},
    sdo::{DEVICE_TYPE, segment, unless_unsupported},
    step::{Step, accepted, needs, number, optional, or_skip, refused, same_bytes, skip},
    tester::Tester,
};

pub(super) const CASES: &[Case] = &[
    reading(
        "block.upload",
        "A block read gives the value, with or without CRC, in blocks of any size.",
        upload,
    ),
    reading(
        "block.size",
        "A block size of 0 or 128 is aborted with 05040002h.",
        size,
    ),
    reading(
        "block.sequence",
        "A confirmation of segment 128 is aborted with 05040003h.",
        sequence,
    ),
    reading(
        "block.upload-retransmission",
        "Segments that the client does not confirm are sent again.",
        upload_retransmission,
    ),
    reading(
        "block.abandoned-upload",
        "A block read ends at the client's abort.",
        abandoned_upload,
    ),
    writing(
        "block.download",
        "A block write takes effect, with or without CRC.",
        download,
    ),
    writing(
        "block.lengths",
        "A value of any length comes back whole by block, also one that fills its last segment.",
        lengths,
    ),
    writing(
        "block.crc",
        "A block write with a wrong CRC is aborted with 05040004h, and changes nothing.",
        wrong_crc,
    ),
    writing(
        "block.download-retransmission",
        "After a lost segment, the last good one is confirmed and the rest taken again.",
        download_retransmission,
    ),
    writing(
        "block.abandoned-download",
        "A block write ends at the client's abort, and changes nothing.",
        abandoned_download,
    ),
    reading(
        "block.no-object",
        "A block read of an object that does not exist is aborted with 06020000h.",
        no_object,
    ),
    writing(
        "block.read-only",
        "A block write to a read-only entry is aborted with 06010002h.",
        read_only,
    ),
];

const NO_ENTRY: &str = "no entry could be read";

/// The longest first.
fn readable(t: &Tester<'_>) -> Vec<Address> {
    let mut addresses = one_of_each_length(t.survey, |_, len| (1..=MAX_UPLOAD).contains(&len));
    addresses.reverse();
    addresses
}

/// An expedited reply that states no size pads a short string.
fn same_as_plain(plain: &[u8], found: &[u8]) -> Step {
    let is_padded = plain.len() == 4 && plain.strip_prefix(found).is_some_and(|it| number(it) == 0);
    same_bytes(
        "what a plain read gives,",
        if is_padded { found } else { plain },
        found,
    )
}

fn upload(t: &mut Tester<'_>) -> Step {
    t.each(readable(t), NO_ENTRY, |t, address| {
        let value = t.read(address)?;
        for (with_crc, segments) in [
            (true, [127; 2]),
            (false, [127; 2]),
            (true, [1, 2]),
            (true, [2, 1]),
        ] {
            let found = t.wire.block_upload(address, with_crc, segments, false)?;
            same_as_plain(&value, &found)?;
        }
        Ok(())
    })
}

/// Runs `body` on the longest entry that a block read gives rightly.
fn with_upload(t: &mut Tester<'_>, body: fn(&mut Tester<'_>, Address, &[u8]) -> Step) -> Step {
    t.first(readable(t), NO_ENTRY, |t, address| {
        let value = t.wire.block_upload(address, true, [127; 2], false);
        if value.is_err() {
            t.wire.abort(address)?;
            t.wire.settle()?;
        }
        body(t, address, &or_skip(value, "a plain block read")?)
    })
}

fn size(t: &mut Tester<'_>) -> Step {
    with_upload(t, |t, address, _| {
        [128, 0].into_iter().try_for_each(|size| {
            refused(
                t.wire.initiate(0xA4, address, size)?,
                &[AbortCode::BLOCK_SIZE],
            )
        })
    })
}

fn sequence(t: &mut Tester<'_>) -> Step {
    with_upload(t, |t, address, _| {
        t.wire.begin_block_upload(address, true, 127)?;
        t.wire.receive_block(127)?;
        refused(
            t.wire.ask(segment(0xA2, &[128, 127]))?,
            &[AbortCode::SEQUENCE],
        )
    })
}

fn upload_retransmission(t: &mut Tester<'_>) -> Step {
    with_upload(t, |t, address, value| {
        same_bytes(
            "the value",
            value,
            &t.wire.block_upload(address, true, [127; 2], true)?,
        )
    })
}

fn abandoned_upload(t: &mut Tester<'_>) -> Step {
    with_upload(t, |t, address, value| {
        t.wire.begin_block_upload(address, true, 1)?;
        t.wire.receive_block(1)?;
        t.wire.abort(address)?;
        t.wire.expect_none(t.wire.own(0x580), "reply to an abort")?;
        t.wire.expect_ended(segment(0xA2, &[1, 1]))?;

        same_bytes(
            "the value",
            value,
            &t.wire.block_upload(address, true, [127; 2], false)?,
        )
    })
}

fn download(t: &mut Tester<'_>) -> Step {
    for with_crc in [true, false] {
        let (address, value) = t.probe()?;
        accepted(t.wire.block_download(address, &value, with_crc, false)?)?;
        t.expect_value(address, "the written value,", &value)?;
    }
    Ok(())
}

/// Letters that show a segment out of place.
fn letters(len: usize, first: u8) -> Vec<u8> {
    (0..len)
        .map(|position| first + (position % 23) as u8)
        .collect()
}

/// Gives the string setting `len` letters by a plain write, if it takes them, and returns what it then holds.
fn fill(t: &mut Tester<'_>, len: usize) -> Step<(Address, Vec<u8>)> {
    let address = needs(t.survey.text, "no string is safe to change")?.address();
    t.touch(address)?;
    let text = letters(len, b'a');
    let is_taken = or_skip(t.wire.download(address, &text), "a plain write")?.is_ok();
    match t.read(address)? {
        value if is_taken && value.starts_with(&text) => Ok((address, value)),
        _ => skip(format_args!("{address} takes no {len} bytes")),
    }
}

fn lengths(t: &mut Tester<'_>) -> Step {
    t.each(
        t.survey.text.map(|it| it.address()),
        "no string is safe to change",
        |t, _| {
            let mut result = skip("the string takes no other length");
            for len in [1, 6, 7, 8, 14, 15, MAX_DOWNLOAD] {
                let Some((address, value)) = optional(fill(t, len))? else {
                    continue;
                };
                same_as_plain(&value, &t.wire.block_upload(address, true, [4, 2], false)?)?;
                optional(write_letters(t, address, len, false))?;
                result = Ok(());
            }
            result
        },
    )
}

/// A string of a fixed length keeps a tail.
fn write_letters(t: &mut Tester<'_>, address: Address, len: usize, loses: bool) -> Step {
    let text = letters(len, b'A');
    accepted(t.wire.block_download(address, &text, true, loses)?)?;
    let value = t.read(address)?;
    same_bytes(
        "the written value,",
        &text,
        value.get(..len).unwrap_or(&value),
    )
}

fn wrong_crc(t: &mut Tester<'_>) -> Step {
    let (address, value) = t.probe()?;
    let old = t.read(address)?;
    if !or_skip(
        t.wire
            .send_blocks(address, &value, true, false)
            .and_then(accepted),
        "a block",
    )? {
        t.wire.abort(address)?;
        return skip("the node has no CRC");
    }
    refused(t.wire.ask(end_of(&value, !crc(&value)))?, &[AbortCode::CRC])?;
    t.expect_value(address, "the old value,", &old)
}

fn download_retransmission(t: &mut Tester<'_>) -> Step {
    for len in [25, 16, 8] {
        if let Some((address, _)) = optional(fill(t, len))? {
            return write_letters(t, address, len, true);
        }
    }
    let survey = t.survey;
    let is_long =
        |address, len| (8..=MAX_DOWNLOAD).contains(&len) && survey.changeable.contains(&address);
    let address = needs(
        one_of_each_length(survey, is_long).pop(),
        "no setting has two segments",
    )?;
    let value = t.touch(address)?;
    accepted(unless_unsupported(
        t.wire.block_download(address, &value, true, true)?,
        "block download",
    )?)?;
    t.expect_value(address, "the written value,", &value)
}

fn abandoned_download(t: &mut Tester<'_>) -> Step {
    let (address, value) = t.probe()?;
    let old = t.read(address)?;
    or_skip(
        t.wire
            .send_blocks(address, &value, true, false)
            .and_then(accepted),
        "a block",
    )?;
    t.wire.abort(address)?;
    t.wire.expect_none(t.wire.own(0x580), "reply to an abort")?;
    t.wire.expect_ended(end_of(&value, crc(&value)))?;
    t.expect_value(address, "the old value,", &old)
}

fn no_object(t: &mut Tester<'_>) -> Step {
    with_upload(t, |t, _, _| {
        let address = Address::new(0xFFFE, 0);
        needs(t.entry(address).err(), "the EDS has FFFEh")?;
        refused(
            t.wire.initiate(0xA4, address, 127)?,
            &[AbortCode::NO_OBJECT],
        )
    })
}

fn read_only(t: &mut Tester<'_>) -> Step {
    let is_read_only = !t.entry(DEVICE_TYPE)?.access().is_writable();
    needs(
        t.survey
            .rewritable
            .get(&DEVICE_TYPE)
            .filter(|_| is_read_only),
        "1000h is writable, or spared",
    )?;
    let value = t.read(DEVICE_TYPE)?;
    let reply = t.wire.block_download(DEVICE_TYPE, &value, true, false)?;
    refused(reply, &[AbortCode::READ_ONLY])
}
