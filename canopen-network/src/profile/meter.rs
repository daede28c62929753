//! The ICP DAS power meters.

use canopen_device_pm3133::{
    self as pm3133, Channel, Emulation, Model, Pm3112, Pm3114, Pm3133, SimulatedLoad,
};
use canopen_eds::Eds;
use canopen_od::Dictionary;
use canopen_proto::{Address, NodeId, lss::BitRate, pdo::TransmissionType};
use canopen_stack::client::Client;

use super::{
    Profile, Reading, Readings, Role, Row, Simulated, Simulation, Term, describe, meter_terms,
};
use crate::{BlockingLink, Error, Value};

pub(super) struct Meter(pub Model);

impl Meter {
    /// The profile's name, and its summary.
    const fn names(&self) -> [&'static str; 2] {
        match self.0 {
            Model::Pm3112 => ["pm3112", "ICP DAS PM-3112 power meter"],
            Model::Pm3114 => ["pm3114", "ICP DAS PM-3114 power meter"],
            _ => ["pm3133", "ICP DAS PM-3133 power meter"],
        }
    }
}

impl Profile for Meter {
    fn name(&self) -> &str {
        self.names()[0]
    }

    fn summary(&self) -> &str {
        self.names()[1]
    }

    fn recognise(&self, client: &mut Client<BlockingLink>, node: NodeId) -> Result<bool, Error> {
        Ok(pm3133::Meter::recognise(client, node)? == Some(self.0))
    }

    fn dictionary(&self) -> Option<Box<dyn Dictionary>> {
        Some(match self.0 {
            Model::Pm3112 => Box::new(Pm3112::default()),
            Model::Pm3114 => Box::new(Pm3114::default()),
            _ => Box::new(Pm3133::default()),
        })
    }

    fn eds(&self) -> Option<Eds> {
        describe(&*self.dictionary()?, ["ICP DAS", self.0.name()], |info| {
            info.bit_rates = vec![
                BitRate::Kbit125,
                BitRate::Kbit250,
                BitRate::Kbit500,
                BitRate::Kbit1000,
            ]
        })
    }

    fn role(&self, address: Address) -> Role {
        if self.0.is_command(address) {
            Role::Command
        } else if address == Pm3133::RELAYS.address() {
            Role::Output
        } else {
            Role::Setting
        }
    }

    fn readings(
        &self,
        client: &mut Client<BlockingLink>,
        node: NodeId,
    ) -> Result<Option<Readings>, Error> {
        let all = pm3133::Meter::new(client, node, self.0)
            .read_all()
            .map_err(|error| match error {
                pm3133::Error::Client(error) => error.into(),
                error => Error::Profile(error.into()),
            })?;
        Ok(Some(table(&all)))
    }

    fn terms(&self) -> Vec<Term> {
        meter_terms::of(self.0)
    }

    fn change_type(&self) -> Option<TransmissionType> {
        None
    }

    fn switches(
        &self,
        node: NodeId,
        rate: Option<BitRate>,
    ) -> Result<Vec<(String, String)>, Error> {
        let switches = pm3133::Switches::new(self.0, node, rate.unwrap_or(BitRate::Kbit125), None)
            .map_err(|error| Error::Input(error.to_string()))?;
        let position = |(number, is_on)| {
            (
                format!("SW{number}"),
                if is_on { "ON" } else { "OFF" }.into(),
            )
        };
        Ok((1..).zip(switches.positions()).map(position).collect())
    }

    #[cfg(feature = "modbus")]
    fn modbus(
        &self,
        address: &str,
        timeout: std::time::Duration,
    ) -> Result<Option<Box<dyn super::Connection>>, Error> {
        (self.0 == Model::Pm3133)
            .then(|| super::meter_modbus::open(address, timeout))
            .transpose()
    }

    fn simulate(
        &self,
        Simulation {
            node,
            serial,
            storage,
            ..
        }: Simulation,
    ) -> Result<Simulated, Error> {
        let no_lss = || {
            format!(
                "a {} has no LSS, so it needs a node-ID from 1 to 127",
                self.name()
            )
        };
        let node = node.ok_or_else(|| Error::Profile(no_lss().into()))?;
        Ok(match self.0 {
            Model::Pm3112 => Box::new(SimulatedLoad::new(Emulation::with_storage(
                node,
                Pm3112::default(),
                storage,
            ))),
            Model::Pm3114 => Box::new(SimulatedLoad::new(Emulation::with_storage(
                node,
                Pm3114::default(),
                storage,
            ))),
            _ => {
                let objects = serial
                    .into_iter()
                    .fold(Pm3133::default(), Pm3133::with_serial_number);
                Box::new(SimulatedLoad::new(Emulation::with_storage(
                    node, objects, storage,
                )))
            }
        })
    }
}

pub(super) fn table(all: &pm3133::Readings) -> Readings {
    let (model, all): (_, Vec<_>) = (all.model(), all.iter().collect());
    let value = |it: &pm3133::Reading| {
        Reading::new(it.address(), it.name(), Value::Real32(it.value), it.unit())
    };
    let column = |channel: &Channel| match channel {
        Channel::Total => "total/avg".to_owned(),
        channel => format!("{channel:?}"),
    };
    // A row a quantity, and a column a channel.
    let row = |line: &[pm3133::Reading]| Row {
        label: line[0]
            .name()
            .strip_suffix(" A")
            .unwrap_or(line[0].name())
            .into(),
        cells: line
            .iter()
            .map(|reading| format!("{:.3}", reading.value))
            .collect(),
        unit: line[0].unit().unwrap_or_default().into(),
    };
    Readings {
        values: all.iter().map(value).collect(),
        columns: model.channels().iter().map(column).collect(),
        rows: all
            .chunk_by(|a, b| a.measurand.quantity() == b.measurand.quantity())
            .map(row)
            .collect(),
    }
}
