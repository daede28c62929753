//! The description of a module.

use core::time::Duration;

use canopen_od::ObjectDictionary;
use canopen_proto::{Address, lss::Identity, pdo::Mapping};
use canopen_stack::{
    device::{Communication, Device, Options, Pdo},
    memory, standard_objects,
};

use crate::index::{ANALOGUE_INPUT, ANALOGUE_OUTPUT, DIGITAL_INPUT, DIGITAL_OUTPUT, PROFILE};

/// Declares a dictionary of one kind of terminal, to be flattened into a module's own.
///
/// The kinds are `digital_inputs` and `digital_outputs`, counted in groups of eight lines, and
/// `analogue_inputs` and `analogue_outputs`, in channels. A count is 1 to 254.
///
/// ```
/// canopen_device_cia401::io_objects! { struct Relays = digital_outputs[3]; }
///
/// assert_eq!(Relays::OUTPUTS.iter().count(), 3);
/// ```
#[macro_export]
macro_rules! io_objects {
    ($(#[$attribute:meta])* $visibility:vis struct $name:ident = digital_inputs[$count:literal];) => {
        $(#[$attribute])*
        #[derive(Debug, Clone, ::canopen_od::ObjectDictionary)]
        $visibility struct $name {
            /// Read input 8-bit
            #[od(index = 0x6000, access = "ro", pdo)]
            inputs: [u8; $count],
            /// Polarity input 8-bit
            #[od(index = 0x6002, access = "rw", default = 0, store)]
            polarity: [u8; $count],
            /// Global interrupt enable digital
            #[od(index = 0x6005, access = "rw", default = true, store)]
            events: bool,
            /// Interrupt mask any change 8-bit
            #[od(index = 0x6006, access = "rw", default = 0xFF, store)]
            on_change: [u8; $count],
            /// Interrupt mask low-to-high 8-bit
            #[od(index = 0x6007, access = "rw", default = 0, store)]
            on_rise: [u8; $count],
            /// Interrupt mask high-to-low 8-bit
            #[od(index = 0x6008, access = "rw", default = 0, store)]
            on_fall: [u8; $count],
        }
    };
    ($(#[$attribute:meta])* $visibility:vis struct $name:ident = digital_outputs[$count:literal];) => {
        $(#[$attribute])*
        #[derive(Debug, Clone, ::canopen_od::ObjectDictionary)]
        $visibility struct $name {
            /// Write output 8-bit
            #[od(index = 0x6200, access = "rw", default = 0, pdo)]
            outputs: [u8; $count],
            /// Change polarity output 8-bit
            #[od(index = 0x6202, access = "rw", default = 0, store)]
            polarity: [u8; $count],
            /// Error mode output 8-bit
            #[od(index = 0x6206, access = "rw", default = 0xFF, store)]
            error_mode: [u8; $count],
            /// Error value output 8-bit
            #[od(index = 0x6207, access = "rw", default = 0, store)]
            error_value: [u8; $count],
            /// Filter mask output 8-bit
            #[od(index = 0x6208, access = "rw", default = 0xFF, store)]
            mask: [u8; $count],
        }
    };
    ($(#[$attribute:meta])* $visibility:vis struct $name:ident = analogue_inputs[$count:literal];) => {
        $(#[$attribute])*
        #[derive(Debug, Clone, ::canopen_od::ObjectDictionary)]
        $visibility struct $name {
            /// Read analogue input 16-bit
            #[od(index = 0x6401, access = "ro", pdo)]
            inputs: [i16; $count],
            /// Analogue input interrupt trigger selection
            #[od(index = 0x6421, access = "rw", default = 7, store)]
            triggers: [u8; $count],
            /// Analogue input global interrupt enable
            #[od(index = 0x6423, access = "rw", default = false, store)]
            events: bool,
            /// Analogue input interrupt upper limit
            #[od(index = 0x6424, access = "rw", default = 0, store)]
            upper_limit: [i32; $count],
            /// Analogue input interrupt lower limit
            #[od(index = 0x6425, access = "rw", default = 0, store)]
            lower_limit: [i32; $count],
            /// Analogue input interrupt delta
            #[od(index = 0x6426, access = "rw", default = 0, store)]
            delta: [u32; $count],
            /// Analogue input interrupt negative delta
            #[od(index = 0x6427, access = "rw", default = 0, store)]
            negative_delta: [u32; $count],
            /// Analogue input interrupt positive delta
            #[od(index = 0x6428, access = "rw", default = 0, store)]
            positive_delta: [u32; $count],
        }
    };
    ($(#[$attribute:meta])* $visibility:vis struct $name:ident = analogue_outputs[$count:literal];) => {
        $(#[$attribute])*
        #[derive(Debug, Clone, ::canopen_od::ObjectDictionary)]
        $visibility struct $name {
            /// Write analogue output 16-bit
            #[od(index = 0x6411, access = "rw", default = 0, pdo)]
            outputs: [i16; $count],
            /// Analogue output error mode
            #[od(index = 0x6443, access = "rw", default = 1, range = 0..=1, store)]
            error_mode: [u8; $count],
            /// Analogue output error value
            #[od(index = 0x6444, access = "rw", default = 0, store)]
            error_value: [i32; $count],
        }
    };
}

const fn entries<const COUNT: usize>(index: u16, bits: u8) -> [Mapping; COUNT] {
    let mut entries = [Mapping::from_raw(0); COUNT];
    let (mut rest, mut sub) = (entries.as_mut_slice(), 1);
    while let [entry, others @ ..] = rest {
        *entry = Mapping::new(Address::new(index, sub), bits);
        (rest, sub) = (others, sub + 1);
    }
    entries
}

/// Up to `count` entries, and the rest.
const fn take(entries: &[Mapping], count: usize) -> (&[Mapping], &[Mapping]) {
    match entries.split_at_checked(count) {
        Some(parts) => parts,
        None => (entries, &[]),
    }
}

const fn pdos(digital: &'static [Mapping], analogue: &'static [Mapping]) -> [Pdo; 4] {
    let (second, rest) = take(analogue, 4);
    let (third, fourth) = take(rest, 4);
    [
        Pdo::new(digital),
        Pdo::new(second),
        Pdo::new(third),
        Pdo::new(fourth),
    ]
}

/// The profile's four TPDOs for so many groups of digital inputs and analogue channels. They hold
/// the first 8 groups and 12 channels.
pub const fn default_tpdos(groups: usize, channels: usize) -> [Pdo; 4] {
    const DIGITAL: &[Mapping] = &entries::<8>(DIGITAL_INPUT, 8);
    const ANALOGUE: &[Mapping] = &entries::<12>(ANALOGUE_INPUT, 16);
    pdos(take(DIGITAL, groups).0, take(ANALOGUE, channels).0)
}

/// As [`default_tpdos`], for the outputs.
pub const fn default_rpdos(groups: usize, channels: usize) -> [Pdo; 4] {
    const DIGITAL: &[Mapping] = &entries::<8>(DIGITAL_OUTPUT, 8);
    const ANALOGUE: &[Mapping] = &entries::<12>(ANALOGUE_OUTPUT, 16);
    pdos(take(DIGITAL, groups).0, take(ANALOGUE, channels).0)
}

io_objects! { struct DigitalInputs = digital_inputs[2]; }
io_objects! { struct DigitalOutputs = digital_outputs[2]; }
io_objects! { struct AnalogueInputs = analogue_inputs[4]; }
io_objects! { struct AnalogueOutputs = analogue_outputs[4]; }

/// A bit for each kind of terminal.
const DEVICE_TYPE: u32 = 0b1111 << 16 | PROFILE as u32;

standard_objects! {
    struct Standard = Communication::new(DEVICE_TYPE, Cia401::IDENTITY)
        .name("CiA 401 module")
        .error_history(4)
        .sync_consumer()
        .guarding()
        .store()
        .emcy()
        .heartbeat_consumers(1)
        .heartbeat(Duration::ZERO)
        .error_behaviour(1)
        .rpdos(&default_rpdos(2, 4))
        .tpdos(&default_tpdos(2, 4));
}

/// Every object of a plain module: 16 digital and 4 analogue inputs, and as many outputs.
/// [`IoNode`](crate::IoNode) gives it behaviour.
#[derive(Debug, Clone, ObjectDictionary)]
pub struct Cia401 {
    #[od(flatten, private_key)]
    standard: Standard,
    #[od(flatten, private_key)]
    digital_inputs: DigitalInputs,
    #[od(flatten, private_key)]
    digital_outputs: DigitalOutputs,
    #[od(flatten, private_key)]
    analogue_inputs: AnalogueInputs,
    #[od(flatten, private_key)]
    analogue_outputs: AnalogueOutputs,
}

impl Device for Cia401 {
    type Memory = memory!(Cia401);

    // The event masks decide what is sent.
    const OPTIONS: Options = Options::new().without_change_detection();
}

impl Cia401 {
    /// Its 1018h. The vendor-ID is that of no maker.
    pub const IDENTITY: Identity = Identity::new(0, PROFILE as u32, 1, 0);

    /// Sets 1018h.
    #[must_use]
    pub fn with_identity(mut self, identity: Identity) -> Self {
        self.standard.set_identity(identity);
        self
    }
}
