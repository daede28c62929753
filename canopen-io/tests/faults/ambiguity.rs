//! The wrong outcomes that SDO gives neither side a way to notice.
//!
//! Each is recognised by the frames that caused it, which must account for every wrong byte. The
//! host guide lists them.

use canopen_proto::sdo::Crc;

use crate::{device::Change, plan::Transfer, wire::Labelled};

fn same_checksum(found: &[u8], right: &[u8]) -> bool {
    let sum = |bytes| {
        let mut crc = Crc::new();
        crc.update(bytes);
        crc.get()
    };
    found.len() == right.len() && sum(found) == sum(right)
}

/// Whether `found` is what the segments among `frames` spell when their toggles alternate, and one
/// of them belongs to another transfer.
fn is_spliced(found: &[u8], frames: &[Labelled], own: usize) -> bool {
    let (mut value, mut toggle, mut has_foreign) = (Vec::new(), 0, false);
    for Labelled { transfer, data } in frames {
        if data[0] & 0xF0 == toggle {
            value.extend_from_slice(&data[1..8 - usize::from(data[0] >> 1 & 7)]);
            toggle ^= 0x10;
            has_foreign |= *transfer != own;
            if data[0] & 1 == 1 {
                return has_foreign && value == found;
            }
        }
    }
    false
}

/// Why a read gave `found`, although the object held one of `held` meanwhile.
pub fn of_read(
    number: usize,
    read: &Transfer,
    found: &[u8],
    held: &[&[u8]],
    replies: &[Labelled],
) -> Option<&'static str> {
    let is_late_value = |reply: &Labelled| {
        let len = 4 - usize::from(reply.data[0] >> 2 & 3);
        reply.transfer != number
            && reply.data[0] & 0xF3 == 0x43
            && read.is_named_by(&reply.data)
            && reply.data[4..4 + len] == *found
    };
    // A size that was announced must have been kept to.
    let opens = |reply: &Labelled| {
        let has_size =
            reply.data[0] == 0x41 && reply.data[4..] == (found.len() as u32).to_le_bytes();
        read.is_named_by(&reply.data) && (has_size || reply.data[0] == 0x40)
    };
    if replies.iter().any(is_late_value) {
        Some("late reply to a read of the same object")
    } else if (0..replies.len())
        .any(|at| opens(&replies[at]) && is_spliced(found, &replies[at..], number))
    {
        Some("segment of an earlier read")
    } else if read.is_block() && held.iter().any(|right| same_checksum(found, right)) {
        Some("misplaced block segments with the right checksum")
    } else {
        None
    }
}

/// Why a write succeeded, although the object never got its value.
pub fn of_confirmation(
    number: usize,
    write: &Transfer,
    replies: &[Labelled],
) -> Option<&'static str> {
    let len = write.data.as_ref()?.len();
    let last_toggle = ((len.div_ceil(7).max(1) - 1) as u8 & 1) << 4;
    (replies.iter().filter(|reply| reply.transfer != number)).find_map(|reply| {
        match (len, reply.data[0]) {
            (1..=4, 0x60) if write.is_named_by(&reply.data) => {
                Some("late confirmation of a write of the same object")
            }
            (1..=4, _) => None,
            (_, 0xA1) if write.is_block() => Some("confirmation of another segment"),
            (_, command) if command & 0xF0 == 0x20 | last_toggle => {
                Some("confirmation of another segment")
            }
            _ => None,
        }
    })
}

/// Why an object got a value that no transfer had for it.
pub fn of_change(change: &Change, transfers: &[Transfer]) -> Option<&'static str> {
    let is_block_data = |frame: &Labelled| {
        let write = &transfers[frame.transfer];
        let mut segments = write.data.iter().flat_map(|data| data.chunks(7));
        write.is_block() && segments.any(|data| data == &frame.data[1..])
    };
    let opens_write = |frame: &Labelled| {
        frame.data[0] & 0xE0 == 0x20 && frame.data[1..4] == [change.object as u8, 0x20, 0]
    };
    // A node that is still receiving the block must know better.
    if !change.is_in_block
        && let Some(opening) = change.requests.iter().rposition(opens_write)
        && let [request, segments @ ..] = &change.requests[opening..]
        && is_block_data(request)
    {
        let value = match segments.last() {
            None => request.data[4..] == change.value,
            Some(last) => change
                .value
                .ends_with(&last.data[1..8 - usize::from(last.data[0] >> 1 & 7)]),
        };
        return value.then_some("block data taken for a request");
    }
    let number = change.serving?;
    let write = Some(&transfers[number]).filter(|write| write.object == change.object)?;
    let right = write.data.as_ref()?;
    if change.requests[0].data[0] == 0xC6 {
        same_checksum(&change.value, right)
            .then_some("misplaced block segments with the right checksum")
    } else {
        (change.value.len() == right.len() && is_spliced(&change.value, &change.requests, number))
            .then_some("segment of another write")
    }
}
