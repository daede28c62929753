//! Between bytes and little-endian words, without `memcpy`: that alone takes 900 bytes of flash.

/// The first eight bytes, or all that there are.
pub(super) fn gather(bytes: &[u8]) -> u64 {
    bytes
        .get(..8)
        .unwrap_or(bytes)
        .iter()
        .rev()
        .fold(0, |word, &byte| word << 8 | u64::from(byte))
}

/// Fills `bytes` from the low end of `word`.
#[inline]
pub(super) fn scatter(mut word: u64, bytes: &mut [u8]) {
    for byte in bytes {
        *byte = word as u8;
        word >>= 8;
    }
}
