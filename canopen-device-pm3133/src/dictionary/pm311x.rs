//! The dictionaries of the PM-3112 and PM-3114, which differ in the number of channels.

use core::ops::RangeInclusive;

use canopen_od::{Access, ObjectDictionary, Scalar, Virtual};
use canopen_proto::{Address, lss::Identity, pdo::TransmissionType, sdo::AbortCode};
use canopen_stack::{
    device::{Adjustment, Device, Options},
    memory, standard_objects,
};

use super::{
    COMMAND, Inputs, Internals, Journal, MeterDictionary, OPTIONS, VENDOR, communication,
    default_pdos, require, reset_settings, vet_identifier,
};
use crate::{HarmonicPhase, MainsFrequency, Model, Relays};

const ADJUSTMENTS: &[Adjustment] = &[
    Adjustment::entry(0x1003, 0).access(Access::ReadOnly),
    Adjustment::entries(0x1010..=0x1011, 2..=4).remove(),
    Adjustment::entries(0x1018..=0x1018, 2..=4).remove(),
];

/// Here the commands and the mains frequency are 16 bits wide.
const WIDE_COMMAND: u16 = COMMAND as u16;

fn mains_frequency(code: u16) -> Option<MainsFrequency> {
    MainsFrequency::from_raw(u8::try_from(code).ok()?.into())
}

macro_rules! pm311x {
    (
        $(#[$doc:meta])* $name:ident, $standard:ident, $channels:tt,
        $active_power:tt $active_energy:tt $voltage:tt $current:tt $reactive_power:tt
        $apparent_power:tt $power_factor:tt $apparent_energy:tt $reactive_energy:tt
    ) => {
        standard_objects! {
            struct $standard = communication(Identity::new(VENDOR, 0, 0, 0))
                .name("213x-CPS")
                .hardware_version("emulated")
                .software_version("emulated")
                .tpdos(const { &default_pdos(Model::$name) })
                .adjust(ADJUSTMENTS);
        }

        $(#[$doc])*
        #[derive(Debug, Clone, ObjectDictionary)]
        #[od(vet = Self::vet)]
        pub struct $name {
            #[od(flatten, private_key)]
            standard: $standard,
            /// Active power
            #[od(index = 0x3200, access = "ro", pdo, unit = "kW", names = $active_power)]
            active_power: [f32; $channels],
            /// Active energy
            #[od(index = 0x3201, access = "ro", pdo, unit = "kWh", names = $active_energy)]
            active_energy: [f32; $channels],
            /// Voltage
            #[od(index = 0x3202, access = "ro", pdo, unit = "V", names = $voltage)]
            voltage: [f32; $channels],
            /// Current
            #[od(index = 0x3203, access = "ro", pdo, unit = "A", names = $current)]
            current: [f32; $channels],
            /// Reactive power
            #[od(index = 0x3204, access = "ro", pdo, unit = "kvar", names = $reactive_power)]
            reactive_power: [f32; $channels],
            /// Apparent power
            #[od(index = 0x3205, access = "ro", pdo, unit = "kVA", names = $apparent_power)]
            apparent_power: [f32; $channels],
            /// Power factor
            #[od(index = 0x3206, access = "ro", pdo, names = $power_factor)]
            power_factor: [f32; $channels],
            /// Apparent energy
            #[od(index = 0x3207, access = "ro", pdo, unit = "kVAh", names = $apparent_energy)]
            apparent_energy: [f32; $channels],
            /// Reactive energy
            #[od(index = 0x3208, access = "ro", pdo, unit = "kvarh", names = $reactive_energy)]
            reactive_energy: [f32; $channels],
            /// PT ratio
            ///
            /// In units of 0.1, by the manual.
            #[od(index = 0x3209, sub = 1, object = "Ratios")]
            #[od(access = "rw", default = 100, range = 1.., store)]
            pt_ratio: u16,
            /// CT ratio
            #[od(index = 0x3209, sub = 2, access = "rw", default = 1, range = 1.., store)]
            ct_ratio: u16,
            /// Clear energy
            #[od(index = 0x320A, sub = 1, object = "System commands")]
            #[od(access = "rw", default = WIDE_COMMAND, command, set = Self::clear_energy)]
            clear_energy: Virtual<u16>,
            /// Factory reset
            #[od(index = 0x320A, sub = 2)]
            #[od(access = "rw", default = WIDE_COMMAND, command, set = Self::factory_reset)]
            factory_reset: Virtual<u16>,
            /// Mains frequency
            ///
            /// The code of a [`MainsFrequency`].
            #[od(index = 0x320A, sub = 3, access = "rw", store)]
            #[od(default = MainsFrequency::Automatic as u16, vet = Self::vet_mains_frequency)]
            mains_frequency: u16,
            /// Relays
            #[od(index = 0x6200, sub = 1, array, object = "Digital outputs")]
            #[od(access = "rw", default = Relays::new(false, false))]
            relays: Relays,
            #[od(skip)]
            journal: Journal,
        }

        impl $name {
            fn vet(&self, address: Address, raw: u64) -> Result<(), AbortCode> {
                let is_type: bool = matches!((address.index(), address.sub()), (0x1800..=0x1813, 2));
                require(!(is_type && raw == TransmissionType::SYNC_RTR.to_raw()))?;
                vet_identifier(address, raw)
            }

            fn vet_mains_frequency(&self, code: u16) -> Result<(), AbortCode> {
                require(mains_frequency(code).is_some())
            }

            fn clear_energy(&mut self, command: u16) -> Result<(), AbortCode> {
                require(command == WIDE_COMMAND)?;
                self.journal.clear_energy([
                    &mut self.active_energy,
                    &mut self.apparent_energy,
                    &mut self.reactive_energy,
                ]);
                Ok(())
            }

            fn factory_reset(&mut self, command: u16) -> Result<(), AbortCode> {
                require(command == WIDE_COMMAND)?;
                reset_settings(self);
                self.journal.is_unsaved = true;
                Ok(())
            }
        }

        impl Device for $name {
            type Memory = memory!($name);

            const OPTIONS: Options = OPTIONS;
        }

        impl MeterDictionary for $name {
            const MODEL: Model = Model::$name;
        }

        impl Internals for $name {
            const SETTINGS: RangeInclusive<u16> = 0x3209..=0x320A;

            fn journal(&self) -> Journal {
                self.journal
            }

            fn mark_saved(&mut self) {
                self.journal.is_unsaved = false;
            }

            fn relays(&self) -> Relays {
                self.relays
            }

            fn inputs(&self) -> Inputs {
                Inputs {
                    raw_pt_ratio: self.pt_ratio,
                    ct_ratio: self.ct_ratio,
                    mains_frequency: mains_frequency(self.mains_frequency).unwrap_or_default(),
                    harmonic_phase: HarmonicPhase::Disabled,
                    is_line_to_line: false,
                }
            }
        }
    };
}

pm311x! {
    /// The dictionary of the PM-3112-CPS. Each array holds channels A and B.
    Pm3112, TwoChannels, 2,
    ["Active power A", "Active power B"]
    ["Active energy A", "Active energy B"]
    ["Voltage A", "Voltage B"]
    ["Current A", "Current B"]
    ["Reactive power A", "Reactive power B"]
    ["Apparent power A", "Apparent power B"]
    ["Power factor A", "Power factor B"]
    ["Apparent energy A", "Apparent energy B"]
    ["Reactive energy A", "Reactive energy B"]
}

pm311x! {
    /// The dictionary of the PM-3114-CPS. Each array holds channels A to D.
    Pm3114, FourChannels, 4,
    ["Active power A", "Active power B", "Active power C", "Active power D"]
    ["Active energy A", "Active energy B", "Active energy C", "Active energy D"]
    ["Voltage A", "Voltage B", "Voltage C", "Voltage D"]
    ["Current A", "Current B", "Current C", "Current D"]
    ["Reactive power A", "Reactive power B", "Reactive power C", "Reactive power D"]
    ["Apparent power A", "Apparent power B", "Apparent power C", "Apparent power D"]
    ["Power factor A", "Power factor B", "Power factor C", "Power factor D"]
    ["Apparent energy A", "Apparent energy B", "Apparent energy C", "Apparent energy D"]
    ["Reactive energy A", "Reactive energy B", "Reactive energy C", "Reactive energy D"]
}
