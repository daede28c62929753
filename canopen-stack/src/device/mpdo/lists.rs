//! The scanner list (1FA0h-1FCFh) and the dispatcher list (1FD0h-1FFFh).

use core::ops::RangeInclusive;

use canopen_od::Dictionary;
use canopen_proto::{Address, NodeId};

use crate::device::parameters::Parameters;

/// The entries in use, each as its bytes from the lowest.
fn list(
    dictionary: &impl Dictionary,
    indices: RangeInclusive<u16>,
) -> impl Iterator<Item = [u8; 8]> {
    let entries = dictionary.entries();
    let start = entries.partition_point(|entry| entry.address().index() < *indices.start());
    (entries.iter().skip(start))
        .take_while(move |entry| entry.address().index() <= *indices.end())
        .filter(|entry| {
            let count = dictionary.parameter(entry.address().index(), 0);
            (1..=count.unwrap_or(254)).contains(&entry.address().sub().into())
        })
        .filter_map(|&entry| dictionary.get(entry).ok().filter(|&raw| raw != 0))
        .map(u64::to_le_bytes)
}

/// What the source-addressed producer may send.
pub(super) fn scanned(dictionary: &impl Dictionary) -> impl Iterator<Item = Address> {
    list(dictionary, 0x1FA0..=0x1FCF).flat_map(|[first, low, high, size, ..]| {
        (first..=first.saturating_add(size.saturating_sub(1)))
            .map(move |sub| Address::new(u16::from_le_bytes([low, high]), sub))
    })
}

/// The local objects that take the value at a producer's `address`.
pub(super) fn dispatched(
    dictionary: &impl Dictionary,
    producer: NodeId,
    address: Address,
) -> impl Iterator<Item = Address> {
    list(dictionary, 0x1FD0..=0x1FFF).filter_map(move |bytes| {
        let [node, first, low, high, own_first, own_low, own_high, size] = bytes;
        let offset = address.sub().checked_sub(first)?;
        let is_meant = (node, u16::from_le_bytes([low, high])) == (producer.get(), address.index());
        let own = u16::from_le_bytes([own_low, own_high]);
        (is_meant && offset < size.max(1))
            .then_some(Address::new(own, own_first.checked_add(offset)?))
    })
}
