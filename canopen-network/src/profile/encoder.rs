//! The FenaCOM, and any maker's CiA 406 encoder.

use canopen_device_fenacom::{self as fenacom, Emulation, Fenacom, Model, SimulatedShaft};
use canopen_eds::Eds;
use canopen_od::Dictionary;
use canopen_proto::{Address, NodeId, emcy::ErrorCode, lss::BitRate, pdo::TransmissionType};
use canopen_stack::client::Client;

use super::{
    Profile, Reading, Readings, Role, Simulated, Simulation, Term, describe, encoder_terms,
    term::flag_names,
};
use crate::{BlockingLink, Error, Value};

pub(super) struct Encoder(pub Model);

impl Encoder {
    fn is_fenacom(&self) -> bool {
        self.0 == Model::Fenacom
    }
}

impl Profile for Encoder {
    fn name(&self) -> &str {
        if self.is_fenacom() {
            "fenacom"
        } else {
            "encoder"
        }
    }

    fn summary(&self) -> &str {
        if self.is_fenacom() {
            "Fenac FenaCOM encoder"
        } else {
            self.0.name()
        }
    }

    fn recognise(&self, client: &mut Client<BlockingLink>, node: NodeId) -> Result<bool, Error> {
        let model = fenacom::Encoder::recognise(client, node)?;
        Ok(model.is_some_and(|model| model == self.0 || !self.is_fenacom()))
    }

    fn dictionary(&self) -> Option<Box<dyn Dictionary>> {
        self.is_fenacom().then(|| Box::new(Fenacom::default()) as _)
    }

    fn eds(&self) -> Option<Eds> {
        describe(&*self.dictionary()?, ["Fenac", "FenaCOM"], |info| {
            info.lss = true
        })
    }

    fn role(&self, address: Address) -> Role {
        match (address.index(), address.sub()) {
            (0x6003, 0) => Role::Preset,
            (0x3000, 0) if self.is_fenacom() => Role::NodeId,
            (0x3001, 0) if self.is_fenacom() => Role::BitRate,
            _ => Role::Setting,
        }
    }

    fn readings(
        &self,
        client: &mut Client<BlockingLink>,
        node: NodeId,
    ) -> Result<Option<Readings>, Error> {
        let all = fenacom::Encoder::new(client, node, self.0)
            .read_all()
            .map_err(|error| match error {
                fenacom::Error::Client(error) => error.into(),
                error => Error::Profile(error.into()),
            })?;
        let reading = |it: fenacom::Reading| {
            let is_whole = it.value.fract() == 0.0;
            let value = if is_whole {
                Value::Signed(it.value as i64)
            } else {
                Value::Real64(it.value)
            };
            let text = match it.address().index() {
                0x6503 => flag_names(encoder_terms::ALARMS, it.value as u64),
                0x6505 => flag_names(encoder_terms::WARNINGS, it.value as u64),
                _ => None,
            };
            Reading {
                text,
                ..Reading::new(it.address(), it.name(), value, it.unit())
            }
        };
        let mut values: Vec<_> = all.iter().map(reading).collect();
        let address = Fenacom::OFFSET.address();
        match client.read_integer(node, address) {
            Ok(offset) => {
                let offset = Value::Signed(offset.signed());
                values.push(Reading::new(address, "Offset value", offset, Some("steps")));
            }
            Err(error) if error.abort_code().is_some() => {}
            Err(error) => return Err(error.into()),
        }
        let mut readings = Readings::new(values);
        if let Some(position) = readings.rows.first_mut() {
            position.unit += &format!(
                " (turn {}, {:.2}°)",
                all.position.turns(),
                all.position.degrees()
            );
        }
        Ok(Some(readings))
    }

    fn terms(&self) -> Vec<Term> {
        encoder_terms::of(self.is_fenacom())
    }

    fn error_meaning(&self, code: ErrorCode) -> Option<String> {
        let [0x8F, node @ 1..=127] = code.raw().to_be_bytes() else {
            return None;
        };
        (self.is_fenacom()).then(|| format!("life guarding or heartbeat of node {node}"))
    }

    fn change_type(&self) -> Option<TransmissionType> {
        Some(TransmissionType::EVENT_MANUFACTURER)
    }

    fn switches(
        &self,
        node: NodeId,
        rate: Option<BitRate>,
    ) -> Result<Vec<(String, String)>, Error> {
        if !self.is_fenacom() {
            return Ok(Vec::new());
        }
        let switches = fenacom::Switches::new(Some(node), rate)
            .map_err(|error| Error::Input(error.to_string()))?;
        let names = ["left (bit rate)", "middle (tens)", "right (ones)"].map(String::from);
        Ok(names
            .into_iter()
            .zip(switches.positions().map(|it| it.to_string()))
            .collect())
    }

    fn simulate(
        &self,
        Simulation {
            node,
            serial,
            rpm,
            storage,
        }: Simulation,
    ) -> Result<Simulated, Error> {
        if !self.is_fenacom() {
            return Err(Error::Profile(
                "any maker's encoder has no description to simulate".into(),
            ));
        }
        let objects = serial
            .into_iter()
            .fold(Fenacom::default(), Fenacom::with_serial_number);
        Ok(Box::new(
            SimulatedShaft::new(Emulation::with_storage(node, objects, storage)).with_speed(rpm),
        ))
    }
}
