//! The CANopen object dictionary: a trait, a derive and typed keys.
