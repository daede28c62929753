//! The dictionary of the PM-3133.

use core::ops::RangeInclusive;

use canopen_od::{Access, ObjectDictionary, Virtual};
use canopen_proto::{Address, lss::Identity, sdo::AbortCode};
use canopen_stack::{
    device::{Adjustment, Device, Options, Pdo},
    memory, standard_objects,
};

use super::{
    COMMAND, Inputs, Internals, Journal, MeterDictionary, OPTIONS, PRODUCT, VENDOR, communication,
    default_pdos, require, vet_identifier,
};
use crate::{
    Accumulation, DisplayedVoltage, HarmonicPhase, MainsFrequency, Model, NominalFrequency,
    PhaseSequence, Relays, Wiring, WiringType,
};

const PDOS: &[Pdo] = &default_pdos(Model::Pm3133);
const ADJUSTMENTS: &[Adjustment] = &[
    Adjustment::entry(0x1003, 0).access(Access::ReadOnly),
    Adjustment::entries(0x1010..=0x1011, 2..=4).remove(),
    Adjustment::entries(0x1A00..=0x1A13, 0..=0).access(Access::Const),
    Adjustment::entries(0x1000..=0x17FF, 0..=0xFF).unsaved(),
    Adjustment::entries(0x1A00..=0x1A13, 0..=0xFF).unsaved(),
];

standard_objects! {
    struct Standard = communication(Identity::new(VENDOR, PRODUCT, 3, 0x6CD3_683C))
        .name("PM-3133-CPS")
        .hardware_version("1.21")
        .software_version("3.10-20180717")
        .tpdos(PDOS)
        .adjust(ADJUSTMENTS);
}

/// The dictionary of the PM-3133-CPS. Each array holds phases A, B and C, then all three.
#[derive(Debug, Clone, ObjectDictionary)]
#[od(vet = Self::vet, on_write = Self::note_write)]
pub struct Pm3133 {
    #[od(flatten, private_key)]
    standard: Standard,
    /// Relays at power-on
    #[od(index = 0x2010, sub = 1, array, object = "Power-on value")]
    #[od(access = "rw", default = Relays::new(false, false), store)]
    power_on_relays: Relays,
    /// Active power
    #[od(index = 0x3200, access = "ro", pdo, unit = "kW")]
    #[od(names = ["Active power A", "Active power B", "Active power C", "Active power total"])]
    active_power: [f32; 4],
    /// Active energy
    #[od(index = 0x3201, access = "ro", pdo, unit = "kWh")]
    #[od(names = ["Active energy A", "Active energy B", "Active energy C", "Active energy total"])]
    active_energy: [f32; 4],
    /// Voltage
    #[od(index = 0x3202, access = "ro", pdo, unit = "V")]
    #[od(names = ["Voltage A", "Voltage B", "Voltage C", "Voltage average"])]
    voltage: [f32; 4],
    /// Current
    #[od(index = 0x3203, access = "ro", pdo, unit = "A")]
    #[od(names = ["Current A", "Current B", "Current C", "Current average"])]
    current: [f32; 4],
    /// Reactive power
    #[od(index = 0x3204, access = "ro", pdo, unit = "kvar")]
    #[od(names = ["Reactive power A", "Reactive power B", "Reactive power C", "Reactive power total"])]
    reactive_power: [f32; 4],
    /// Apparent power
    #[od(index = 0x3205, access = "ro", pdo, unit = "kVA")]
    #[od(names = ["Apparent power A", "Apparent power B", "Apparent power C", "Apparent power total"])]
    apparent_power: [f32; 4],
    /// Power factor
    #[od(index = 0x3206, access = "ro", pdo)]
    #[od(names = ["Power factor A", "Power factor B", "Power factor C", "Power factor total"])]
    power_factor: [f32; 4],
    /// Apparent energy
    #[od(index = 0x3207, access = "ro", pdo, unit = "kVAh")]
    #[od(names = ["Apparent energy A", "Apparent energy B", "Apparent energy C", "Apparent energy total"])]
    apparent_energy: [f32; 4],
    /// Reactive energy
    #[od(index = 0x3208, access = "ro", pdo, unit = "kvarh")]
    #[od(names = ["Reactive energy A", "Reactive energy B", "Reactive energy C", "Reactive energy total"])]
    reactive_energy: [f32; 4],
    /// Frequency
    #[od(index = 0x3209, access = "ro", pdo, unit = "Hz")]
    #[od(names = ["Frequency A", "Frequency B", "Frequency C", "Frequency average"])]
    frequency: [f32; 4],
    /// Voltage THD
    #[od(index = 0x320A, sub = 1, array, object = "Total harmonic distortion")]
    #[od(access = "ro", pdo)]
    voltage_thd: f32,
    /// Current THD
    #[od(index = 0x320A, sub = 2, access = "ro", pdo)]
    current_thd: f32,
    /// PT ratio
    ///
    /// In units of 0.01.
    #[od(index = 0x320B, sub = 1, object = "System parameters")]
    #[od(access = "rw", default = 100, range = 1.., store)]
    pt_ratio: u16,
    /// CT ratio
    #[od(index = 0x320B, sub = 2, access = "rw", default = 1, range = 1.., store)]
    ct_ratio: u16,
    /// Wiring mode
    #[od(index = 0x320B, sub = 3, access = "rw", default = Wiring::FourWire, store)]
    wiring: Wiring,
    /// Energy accumulation
    #[od(index = 0x320B, sub = 4, access = "rw", default = Accumulation::Absolute, store)]
    accumulation: Accumulation,
    /// Harmonic phase
    #[od(index = 0x320B, sub = 5, access = "rw", default = HarmonicPhase::Disabled, store)]
    harmonic_phase: HarmonicPhase,
    /// Displayed voltage
    #[od(index = 0x320B, sub = 6, access = "rw", default = DisplayedVoltage::Automatic, store)]
    displayed_voltage: DisplayedVoltage,
    /// Clear energy
    #[od(index = 0x320C, sub = 1, object = "System commands")]
    #[od(access = "wo", default = COMMAND, command, set = Self::clear_energy)]
    clear_energy: Virtual<u8>,
    /// Factory reset
    #[od(index = 0x320C, sub = 2, access = "wo", default = COMMAND, command, set = Self::factory_reset)]
    factory_reset: Virtual<u8>,
    /// Mains frequency
    #[od(index = 0x320C, sub = 3, access = "rw", default = MainsFrequency::Automatic, store)]
    mains_frequency: MainsFrequency,
    /// Wiring type
    #[od(index = 0x320D, sub = 1, object = "System information", access = "ro")]
    #[od(default = WiringType::by_setting(Wiring::FourWire), get = Self::wiring_type)]
    wiring_type: Virtual<WiringType>,
    /// Phase sequence
    #[od(index = 0x320D, sub = 2, access = "ro")]
    pub(crate) phase_sequence: PhaseSequence,
    /// Model type
    #[od(index = 0x320D, sub = 3, access = "ro", default = NominalFrequency::Hz60)]
    nominal_frequency: NominalFrequency,
    /// Relays
    #[od(index = 0x6200, sub = 1, array, object = "Digital outputs")]
    #[od(access = "rw", default = Relays::new(false, false))]
    relays: Relays,
    /// The wiring that DIP switches 9 and 10 choose, which overrides the setting.
    #[od(skip)]
    wiring_switches: Option<Wiring>,
    #[od(skip)]
    journal: Journal,
}

impl Pm3133 {
    /// Gives the meter a serial number other than the one that the manual prints.
    #[must_use]
    pub fn with_serial_number(mut self, serial_number: u32) -> Self {
        (self.standard).set_identity(Identity::new(VENDOR, PRODUCT, 3, serial_number));
        self
    }

    /// Sets DIP switches 9 and 10, which win over the wiring mode. With `None` both are off; they
    /// cannot choose a single-phase wiring, so that counts as `None`.
    #[must_use]
    pub const fn with_wiring_switches(mut self, wiring: Option<Wiring>) -> Self {
        self.wiring_switches = wiring;
        self
    }

    fn vet(&self, address: Address, raw: u64) -> Result<(), AbortCode> {
        vet_identifier(address, raw)
    }

    /// 1010h does not cover the system parameters, so the meter keeps them by itself.
    fn note_write(&mut self, address: Address) {
        self.journal.is_unsaved |=
            Self::SETTINGS.contains(&address.index()) && address != Self::CLEAR_ENERGY.address();
    }

    fn clear_energy(&mut self, command: u8) -> Result<(), AbortCode> {
        require(command == COMMAND)?;
        self.journal.clear_energy([
            &mut self.active_energy,
            &mut self.apparent_energy,
            &mut self.reactive_energy,
        ]);
        Ok(())
    }

    fn factory_reset(&mut self, command: u8) -> Result<(), AbortCode> {
        require(command == COMMAND)?;
        super::reset_settings(self);
        Ok(())
    }

    fn wiring_type(&self) -> Result<WiringType, AbortCode> {
        let switched: Option<WiringType> = self.wiring_switches.and_then(WiringType::by_switches);
        Ok(switched.unwrap_or(WiringType::by_setting(self.wiring)))
    }
}

impl Device for Pm3133 {
    type Memory = memory!(Pm3133);

    const OPTIONS: Options = OPTIONS.with_all_parameters(0x1800..=0x2010);
}

impl MeterDictionary for Pm3133 {
    const MODEL: Model = Model::Pm3133;
}

impl Internals for Pm3133 {
    const SETTINGS: RangeInclusive<u16> = 0x320B..=0x320C;

    fn journal(&self) -> Journal {
        self.journal
    }

    fn mark_saved(&mut self) {
        self.journal.is_unsaved = false;
    }

    fn inputs(&self) -> Inputs {
        Inputs {
            raw_pt_ratio: self.pt_ratio,
            ct_ratio: self.ct_ratio,
            mains_frequency: self.mains_frequency,
            harmonic_phase: self.harmonic_phase,
            is_line_to_line: match self.displayed_voltage {
                DisplayedVoltage::Automatic => {
                    (self.wiring_type()).is_ok_and(|it| it.wiring() == Wiring::ThreeWireTwoCt)
                }
                chosen => chosen == DisplayedVoltage::LineToLine,
            },
        }
    }

    fn relays(&self) -> Relays {
        self.relays
    }

    fn power_on(&mut self) {
        self.relays = self.power_on_relays;
    }
}
