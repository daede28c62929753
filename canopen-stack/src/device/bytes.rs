//! Between bytes and little-endian words, without `memcpy`: that alone takes 900 bytes of flash.

/// The first eight bytes, or all that there are.
pub(super) use canopen_proto::__word as gather;

/// Fills `bytes` from the low end of `word`.
#[inline]
pub(super) fn scatter(mut word: u64, bytes: &mut [u8]) {
    for byte in bytes {
        *byte = word as u8;
        word >>= 8;
    }
}

/// Fills `to` from a slice of its length.
#[inline]
pub(super) fn copy(from: &[u8], to: &mut [u8]) {
    let ((words, rest), (room, tail)) = (from.as_chunks::<8>(), to.as_chunks_mut::<8>());
    for (to, from) in room.iter_mut().zip(words) {
        *to = *from;
    }
    scatter(gather(rest), tail);
}
