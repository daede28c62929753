//! Settings, relays, storage, and the two commands that destroy data.

use canopen_od::{Key, Scalar, standard::ParameterGroup};
use canopen_proto::{
    Address,
    value::{DataType, ValueError},
};
use canopen_stack::{AsyncTransport, client, manager::AnyManager};

use super::{AsyncMeter, Error, identify::by_shape};
use crate::{
    CtRatio, Information, Irreversible, MainsFrequency, Model, PhaseSequence, Pm3114, Pm3133,
    PtRatio, Relay, Relays, Setting, Settings, Unsupported, dictionary::COMMAND,
};

impl<T: AsyncTransport, M: AnyManager> AsyncMeter<'_, T, M> {
    /// Reads all settings.
    pub async fn settings(&mut self) -> Result<Settings, Error<T::Error>> {
        let model: Model = self.model;
        let pt: Key<u16> = self.either(Pm3133::PT_RATIO, Pm3114::PT_RATIO);
        let ct: Key<u16> = self.either(Pm3133::CT_RATIO, Pm3114::CT_RATIO);
        let mains: Key<MainsFrequency> =
            self.either(Pm3133::MAINS_FREQUENCY, Pm3114::MAINS_FREQUENCY.cast());
        let mut settings = Settings {
            pt_ratio: (self.read_ratio(pt, |raw| PtRatio::from_raw(model, raw))).await?,
            ct_ratio: self.read_ratio(ct, CtRatio::new).await?,
            mains_frequency: self.client.read(self.node, mains).await?,
            wiring: None,
            accumulation: None,
            harmonic_phase: None,
            displayed_voltage: None,
        };
        if model == Model::Pm3133 {
            let (client, node) = (&mut *self.client, self.node);
            settings.wiring = Some(client.read(node, Pm3133::WIRING).await?);
            settings.accumulation = Some(client.read(node, Pm3133::ACCUMULATION).await?);
            settings.harmonic_phase = Some(client.read(node, Pm3133::HARMONIC_PHASE).await?);
            settings.displayed_voltage = Some(client.read(node, Pm3133::DISPLAYED_VOLTAGE).await?);
        }
        Ok(settings)
    }

    /// Changes the setting that the value's type names: `set(Wiring::FourWire)`.
    ///
    /// A PM-3133 keeps it by itself. On a PM-311x, follow with [`save`](Self::save).
    pub async fn set(&mut self, setting: impl Into<Setting>) -> Result<(), Error<T::Error>> {
        let setting: Setting = setting.into();
        let unsupported = Unsupported::Setting(self.model, setting);
        let raw: u16 = self.supported(setting.raw(self.model).ok_or(unsupported))?;
        let address: Address = match setting {
            Setting::PtRatio(_) => self.either(Pm3133::PT_RATIO, Pm3114::PT_RATIO).address(),
            Setting::CtRatio(_) => self.either(Pm3133::CT_RATIO, Pm3114::CT_RATIO).address(),
            Setting::MainsFrequency(_) => self.either(
                Pm3133::MAINS_FREQUENCY.address(),
                Pm3114::MAINS_FREQUENCY.address(),
            ),
            Setting::Wiring(_) => Pm3133::WIRING.address(),
            Setting::Accumulation(_) => Pm3133::ACCUMULATION.address(),
            Setting::HarmonicPhase(_) => Pm3133::HARMONIC_PHASE.address(),
            Setting::DisplayedVoltage(_) => Pm3133::DISPLAYED_VOLTAGE.address(),
        };
        if matches!(setting, Setting::PtRatio(_) | Setting::CtRatio(_)) {
            let key: Key<u16> = Key::new(address.index(), address.sub());
            return Ok(self.client.write(self.node, key, raw).await?);
        }
        self.write_code(address, raw as u8).await
    }

    /// Reads a PM-3133's system information.
    pub async fn information(&mut self) -> Result<Information, Error<T::Error>> {
        self.require_pm3133(Unsupported::Information)?;
        let (client, node) = (&mut *self.client, self.node);
        let wiring_type = client.read(node, Pm3133::WIRING_TYPE).await?;
        // Without four wires it is undefined, and so may be any number.
        let sequence: u16 = client.read(node, Pm3133::PHASE_SEQUENCE.cast()).await?;
        let frequency = client.read(node, Pm3133::NOMINAL_FREQUENCY).await?;
        let sequence: Option<PhaseSequence> = PhaseSequence::from_raw(sequence.into());
        Ok(Information::new(wiring_type, sequence, frequency))
    }

    /// Reads which relays are on.
    pub async fn relays(&mut self) -> Result<Relays, Error<T::Error>> {
        Ok(self.client.read(self.node, Pm3133::RELAYS).await?)
    }

    /// Switches both relays.
    pub async fn set_relays(&mut self, relays: Relays) -> Result<(), Error<T::Error>> {
        Ok(self.client.write(self.node, Pm3133::RELAYS, relays).await?)
    }

    /// Switches one relay, and leaves the other as the meter reports it.
    pub async fn set_relay(&mut self, relay: Relay, on: bool) -> Result<(), Error<T::Error>> {
        let relays: Relays = self.relays().await?;
        self.set_relays(relays.with(relay, on)).await
    }

    /// Reads which relays a PM-3133 switches on at power-on.
    pub async fn power_on_relays(&mut self) -> Result<Relays, Error<T::Error>> {
        self.require_pm3133(Unsupported::PowerOnRelays)?;
        Ok(self.client.read(self.node, Pm3133::POWER_ON_RELAYS).await?)
    }

    /// Chooses which relays a PM-3133 switches on at power-on. Follow with [`save`](Self::save).
    pub async fn set_power_on_relays(&mut self, relays: Relays) -> Result<(), Error<T::Error>> {
        self.require_pm3133(Unsupported::PowerOnRelays)?;
        Ok((self
            .client
            .write(self.node, Pm3133::POWER_ON_RELAYS, relays))
        .await?)
    }

    /// Has the meter store its parameters. On a PM-3133 these are the TPDOs' communication
    /// parameters and the power-on relays, but not the mapping.
    pub async fn save(&mut self) -> Result<(), Error<T::Error>> {
        Ok(self.client.save(self.node, ParameterGroup::All).await?)
    }

    /// Has the meter forget what [`save`](Self::save) stored, from its next reset on.
    pub async fn restore_defaults(&mut self) -> Result<(), Error<T::Error>> {
        Ok(self
            .client
            .restore_defaults(self.node, ParameterGroup::All)
            .await?)
    }

    /// Sets every energy counter to zero. The node's model is checked again first.
    pub async fn clear_energy(&mut self, consent: Irreversible) -> Result<(), Error<T::Error>> {
        let address: Address = self.either(
            Pm3133::CLEAR_ENERGY.address(),
            Pm3114::CLEAR_ENERGY.address(),
        );
        self.destroy(address, consent).await
    }

    /// Gives the [`Settings`] their factory values. The node's model is checked again first.
    pub async fn factory_reset(&mut self, consent: Irreversible) -> Result<(), Error<T::Error>> {
        let address: Address = self.either(
            Pm3133::FACTORY_RESET.address(),
            Pm3114::FACTORY_RESET.address(),
        );
        self.destroy(address, consent).await
    }

    async fn destroy(
        &mut self,
        command: Address,
        Irreversible(model): Irreversible,
    ) -> Result<(), Error<T::Error>> {
        // The model may have been stated wrongly, or the meter exchanged since.
        if model != self.model || by_shape(self.client, self.node).await? != Some(model) {
            return Err(Error::WrongModel(self.node, model));
        }
        self.write_code(command, COMMAND).await
    }

    /// Codes are 8 bits wide on a PM-3133, and 16 on a PM-311x.
    async fn write_code(&mut self, address: Address, code: u8) -> Result<(), Error<T::Error>> {
        let (narrow, wide): ([u8; 1], [u8; 2]) = ([code], [code, 0]);
        let bytes: &[u8] = self.either(&narrow[..], &wide[..]);
        Ok(self.client.write_bytes(self.node, address, bytes).await?)
    }

    async fn read_ratio<V>(
        &mut self,
        key: Key<u16>,
        check: impl FnOnce(u16) -> Option<V>,
    ) -> Result<V, Error<T::Error>> {
        let raw: u16 = self.client.read(self.node, key).await?;
        check(raw).ok_or(Error::Client(client::Error::Value {
            node: self.node,
            address: key.address(),
            error: ValueError::OutOfRange(DataType::Unsigned16),
        }))
    }

    fn either<V>(&self, pm3133: V, pm311x: V) -> V {
        match self.model {
            Model::Pm3133 => pm3133,
            Model::Pm3112 | Model::Pm3114 => pm311x,
        }
    }

    fn require_pm3133(&self, lack: fn(Model) -> Unsupported) -> Result<(), Error<T::Error>> {
        self.supported(self.either(Ok(()), Err(lack(self.model))))
    }
}
