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
