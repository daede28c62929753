//! Something for an emulated meter to measure.

use core::time::Duration;

use canopen_proto::{Frame, NodeId};
use canopen_stack::{
    Endpoint, Instant, Outbox,
    device::{
        ControllerState,
        storage::{NoStorage, Storage},
    },
};

use crate::{
    Channel, Emulation, HarmonicPhase, MainsFrequency, Measurand, MeterDictionary, Quantity,
    dictionary::Inputs,
};

/// The volts, amperes, cos φ and sin φ of each channel.
const CIRCUITS: [[f64; 4]; 4] = [
    [230.4, 12.5, 0.96, 0.28],
    [229.1, 9.75, 0.936, 0.352],
    [231.2, 15.25, 0.8, 0.6],
    [229.8, 4.5, 0.8432, 0.5376],
];

const SQRT_3: f64 = 1.732_050_807_568_877_2;

/// An [`Emulation`] on a steady load of about 230 V, whose energy grows with the time passed in.
///
/// Apparent power is V·A, and active and reactive power are its two sides. Totals are sums.
/// Energy starts from zero at the first poll or frame, and moves on once a second as on the meter.
/// It is worked out when a frame comes or goes, so the load adds no deadline.
///
/// The currents differ with the node-ID. The ratios scale the values, the default PT ratio counting
/// as 1; the mains frequency, the harmonic phase and the displayed voltage apply too, a voltage from
/// line to line being √3 times that to neutral. The load itself is always on four wires.
#[derive(Debug)]
pub struct SimulatedLoad<D: MeterDictionary, S = NoStorage> {
    emulation: Emulation<D, S>,
    /// The time up to which energy is counted.
    counted: Option<Instant>,
    /// Each channel's kVAh. An `f32` would stop growing by seconds after a few months.
    energy: [f64; 4],
}

impl<D: MeterDictionary, S: Storage> SimulatedLoad<D, S> {
    /// Connects the load to `emulation`.
    pub fn new(emulation: Emulation<D, S>) -> Self {
        let mut load = Self {
            emulation,
            counted: None,
            energy: [0.0; 4],
        };
        load.publish();
        load
    }

    /// The meter.
    pub fn emulation(&self) -> &Emulation<D, S> {
        &self.emulation
    }

    /// The meter. Measurements that are set through this last until the next second.
    pub fn emulation_mut(&mut self) -> &mut Emulation<D, S> {
        &mut self.emulation
    }

    /// Gives the meter back.
    pub fn into_emulation(self) -> Emulation<D, S> {
        self.emulation
    }

    fn inputs(&self) -> Inputs {
        self.emulation.node().objects().inputs()
    }

    /// The value of `quantity` on the channel at `position`.
    fn value(&self, quantity: Quantity, position: usize) -> f64 {
        let inputs: Inputs = self.inputs();
        let node: u8 = self.emulation.node().id().map_or(1, NodeId::get);
        let [volts, amperes, cos, sin] = CIRCUITS.get(position).copied().unwrap_or_default();
        let volts: f64 = volts * f64::from(inputs.raw_pt_ratio) / 100.0;
        let amperes: f64 = (amperes + f64::from((node - 1) % 16)) * f64::from(inputs.ct_ratio);
        let kva: f64 = volts * amperes / 1000.0;
        let kvah: f64 = self.energy.get(position).copied().unwrap_or_default();
        match quantity {
            Quantity::Voltage if inputs.is_line_to_line => volts * SQRT_3,
            Quantity::Voltage => volts,
            Quantity::Current => amperes,
            Quantity::PowerFactor => cos,
            Quantity::ApparentPower => kva,
            Quantity::ActivePower => kva * cos,
            Quantity::ReactivePower => kva * sin,
            Quantity::ApparentEnergy => kvah,
            Quantity::ActiveEnergy => kvah * cos,
            Quantity::ReactiveEnergy => kvah * sin,
            Quantity::Frequency if inputs.mains_frequency == MainsFrequency::Hz50 => 50.0,
            Quantity::Frequency => 60.0,
            _ if inputs.harmonic_phase == HarmonicPhase::Disabled => 0.0,
            Quantity::VoltageThd => 1.8,
            Quantity::CurrentThd => 6.5,
        }
    }

    fn measure(&self, measurand: Measurand) -> f64 {
        let sum = |quantity: Quantity| -> f64 { (0..3).map(|at| self.value(quantity, at)).sum() };
        match (measurand.quantity(), measurand.channel()) {
            (quantity @ (Quantity::VoltageThd | Quantity::CurrentThd), _) => {
                self.value(quantity, 0)
            }
            (
                quantity @ (Quantity::Voltage | Quantity::Current | Quantity::Frequency),
                Channel::Total,
            ) => sum(quantity) / 3.0,
            (Quantity::PowerFactor, Channel::Total) => {
                sum(Quantity::ActivePower) / sum(Quantity::ApparentPower)
            }
            (quantity, Channel::Total) => sum(quantity),
            (quantity, channel) => self.value(quantity, channel as usize),
        }
    }

    fn publish(&mut self) {
        for measurand in D::MODEL.measurands() {
            // The model has each of its own measurands.
            let _ = (self.emulation).set(measurand, self.measure(measurand) as f32);
        }
    }

    fn advance(&mut self, now: Instant) {
        let counted: Instant = *self.counted.get_or_insert(now);
        let seconds: u64 = (now - counted).as_secs();
        if seconds == 0 {
            return;
        }
        let mut energy: [f64; 4] = self.energy;
        for (position, kvah) in energy.iter_mut().enumerate() {
            *kvah += self.value(Quantity::ApparentPower, position) * seconds as f64 / 3600.0;
        }
        self.energy = energy;
        self.counted = Some(counted + Duration::from_secs(seconds));
        self.publish();
    }
}

impl<D: MeterDictionary, S: Storage> Endpoint for SimulatedLoad<D, S> {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        self.advance(now);
        let (inputs, clears): (Inputs, u32) = (self.inputs(), self.emulation.energy_clears());
        self.emulation.handle_frame(now, frame);
        if self.emulation.energy_clears() != clears {
            (self.energy, self.counted) = ([0.0; 4], Some(now));
        }
        if self.inputs() != inputs {
            self.publish();
        }
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.advance(now);
        self.emulation.poll_transmit(now)
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.advance(now);
        self.emulation.handle_timeout(now);
    }

    fn handle_controller_state(&mut self, now: Instant, state: ControllerState) {
        self.emulation.handle_controller_state(now, state);
    }

    fn deadline(&self) -> Option<Instant> {
        self.emulation.deadline()
    }

    #[inline]
    fn outbox(&mut self) -> Option<Outbox<'_>> {
        self.emulation.outbox()
    }
}
