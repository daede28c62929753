//! The profile's objects. A digital one's settings lie at the same distances in each width.

/// The low half of 1000h.
pub const PROFILE: u16 = 401;

pub const DIGITAL_INPUT: u16 = 0x6000;
pub const DIGITAL_EVENTS: u16 = 0x6005;
pub const DIGITAL_OUTPUT: u16 = 0x6200;

pub const POLARITY: u16 = 2;
pub const ON_CHANGE: u16 = 6;
pub const ON_RISE: u16 = 7;
pub const ON_FALL: u16 = 8;
pub const ERROR_MODE: u16 = 6;
pub const ERROR_VALUE: u16 = 7;
pub const MASK: u16 = 8;

pub const ANALOGUE_INPUT: u16 = 0x6401;
pub const ANALOGUE_OUTPUT: u16 = 0x6411;
pub const TRIGGERS: u16 = 0x6421;
pub const ANALOGUE_EVENTS: u16 = 0x6423;
/// The thresholds of the triggers' bits 0 to 4: upper, lower, delta, fall and rise.
pub const THRESHOLDS: [u16; 5] = [0x6424, 0x6425, 0x6426, 0x6427, 0x6428];
pub const ANALOGUE_ERROR_MODE: u16 = 0x6443;
pub const ANALOGUE_ERROR_VALUE: u16 = 0x6444;
