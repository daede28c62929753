//! What is special about a kind of device, in one place.
//!
//! ```
//! use canopen_network::profile::{Profile, Profiles, Role};
//! use canopen_network::{BlockingLink, Error, NodeId, od::standard, proto::Address, stack::client::Client};
//!
//! struct Scale;
//!
//! impl Profile for Scale {
//!     fn name(&self) -> &str {
//!         "scale"
//!     }
//!
//!     fn recognise(&self, client: &mut Client<BlockingLink>, node: NodeId) -> Result<bool, Error> {
//!         Ok(client.read_optional(node, standard::VENDOR_ID)? == Some(0x1234))
//!     }
//!
//!     /// Writing 2100h tares it.
//!     fn role(&self, address: Address) -> Role {
//!         if address.index() == 0x2100 { Role::Command } else { Role::Setting }
//!     }
//! }
//!
//! let profiles = Profiles::builtin().with(Scale);
//! assert!(profiles.named("Scale").is_some());
//! ```

mod connection;
mod cyclic;
pub(crate) mod drive;
mod encoder;
mod encoder_terms;
mod io_module;
mod meter;
#[cfg(feature = "modbus")]
mod meter_modbus;
mod meter_terms;
mod readings;
pub(crate) mod roles;
mod simulation;
mod term;
mod updatable;

use std::{fmt, sync::Arc, time::Duration};

use canopen_device_fenacom as fenacom;
use canopen_device_pm3133 as pm3133;
use canopen_eds::Eds;
use canopen_io::bus::Bus;
use canopen_od::Dictionary;
use canopen_proto::{Address, NodeId, emcy::ErrorCode, lss::BitRate, pdo::TransmissionType};
use canopen_stack::{client::Client, device::Node};

use crate::{BlockingLink, Error};
pub use connection::Connection;
pub use cyclic::CyclicAxis;
pub use readings::{Reading, Readings, Row};
pub use simulation::{Simulated, Simulation};
pub(crate) use term::fold;
pub use term::{Form, Names, Term};

/// What a write to an object does, where its EDS cannot tell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// It sets a value, and does no more.
    Setting,
    /// It makes the device act. It is neither backed up nor restored.
    Command,
    /// It moves the zero even if the value is the same. It is restored as an [output](Self::Output) is.
    Preset,
    /// It sets the node-ID, and is not taken from another node's file.
    NodeId,
    /// It sets the bit rate, and is not taken from another node's file.
    BitRate,
    /// It moves or switches something. It is restored only
    /// [on request](crate::Configuration::with_outputs) and if it differs, and never at a boot.
    Output,
}

/// A kind of device. The methods that take a client block.
pub trait Profile: Send + Sync {
    /// A word in lower case, by which a user names it.
    fn name(&self) -> &str;

    /// Whether the node is such a device. It must only read.
    fn recognise(&self, client: &mut Client<BlockingLink>, node: NodeId) -> Result<bool, Error>;

    /// A few words for a list of profiles.
    fn summary(&self) -> &str {
        self.name()
    }

    /// The device's description. A profile for any maker's device has none.
    fn eds(&self) -> Option<Eds> {
        None
    }

    /// The objects of its description, which a profile may have at less cost than its EDS.
    fn dictionary(&self) -> Option<Box<dyn Dictionary>> {
        Some(Box::new(self.eds()?.to_dictionary(None)))
    }

    /// What a write to this object does. The outputs and presets of CiA 401, 402 and 406 need not
    /// be named: they are known by the device type.
    fn role(&self, _address: Address) -> Role {
        Role::Setting
    }

    /// What the device measures, in real terms, or `None` if the profile does not know.
    fn readings(
        &self,
        _client: &mut Client<BlockingLink>,
        _node: NodeId,
    ) -> Result<Option<Readings>, Error> {
        Ok(None)
    }

    /// Its settings, actions and values that have a short name, a scale or named values.
    fn terms(&self) -> Vec<Term> {
        Vec::new()
    }

    /// What the device's manual says of an emergency's code, where that is more than CiA 301 does.
    fn error_meaning(&self, _code: ErrorCode) -> Option<String> {
        None
    }

    /// The type with which a TPDO is sent when a value changes, or `None` if the device never does.
    fn change_type(&self) -> Option<TransmissionType> {
        Some(TransmissionType::EVENT)
    }

    /// Each switch's name and position for a node-ID and bit rate. Without a rate, those for it
    /// are as delivered. A device without switches gives none.
    fn switches(
        &self,
        _node: NodeId,
        _rate: Option<BitRate>,
    ) -> Result<Vec<(String, String)>, Error> {
        Ok(Vec::new())
    }

    /// Opens `tcp:HOST:PORT` or `rtu:PORT@BAUD`, if the device speaks Modbus too. A node-ID stands
    /// for the unit number there.
    fn modbus(
        &self,
        _address: &str,
        _timeout: Duration,
    ) -> Result<Option<Box<dyn Connection>>, Error> {
        Ok(None)
    }

    /// Whether it stands for any device of a CiA profile, and so knows none of a maker's own objects.
    /// Those that the device's RPDOs carry then count as outputs.
    fn is_by_device_type(&self) -> bool {
        false
    }

    /// What the [raw](canopen_proto::value) value of an object says, in words.
    fn value_meaning(&self, _address: Address, _raw: u64) -> Option<String> {
        None
    }

    /// A device with the objects of a file that this profile recognises, and its behaviour.
    fn simulate_file(&self, simulation: Simulation, eds: Eds) -> Result<Simulated, Error> {
        simulation.of_eds(eds)
    }

    /// A device that behaves like the real one. By default, it only holds the objects of the EDS.
    fn simulate(&self, simulation: Simulation) -> Result<Simulated, Error> {
        let lacks =
            || Error::Profile(format!("{} has no description to simulate", self.name()).into());
        simulation.of_eds(self.eds().ok_or_else(lacks)?)
    }
}

impl fmt::Debug for dyn Profile + '_ {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Profiles, in the order in which a node is compared with them.
#[derive(Debug, Clone)]
pub struct Profiles(Vec<Arc<dyn Profile>>);

impl Profiles {
    /// `pm3133`, `pm3112`, `pm3114`, `fenacom`, `cia402` and `cia401`, and for any maker's devices
    /// `encoder`, `drive` and `io`.
    /// `updatable` is only simulated, to try program download on.
    pub fn builtin() -> Self {
        Self(vec![
            Arc::new(meter::Meter(pm3133::Model::Pm3133)),
            Arc::new(meter::Meter(pm3133::Model::Pm3112)),
            Arc::new(meter::Meter(pm3133::Model::Pm3114)),
            Arc::new(encoder::Encoder(fenacom::Model::Fenacom)),
            Arc::new(encoder::Encoder(fenacom::Model::Generic)),
            Arc::new(drive::Drive::Ours),
            Arc::new(drive::Drive::AnyMakers),
            Arc::new(io_module::IoModule::Ours),
            Arc::new(io_module::IoModule::AnyMakers),
            Arc::new(updatable::Updatable),
        ])
    }

    /// Adds a profile, which goes before the others.
    #[must_use]
    pub fn with(mut self, profile: impl Profile + 'static) -> Self {
        self.0.insert(0, Arc::new(profile));
        self
    }

    /// All of them.
    pub fn iter(&self) -> impl Iterator<Item = &dyn Profile> {
        self.0.iter().map(|profile| &**profile)
    }

    /// The profile of this name, in any letter case.
    pub fn named(&self, name: &str) -> Option<&dyn Profile> {
        self.iter()
            .find(|profile| profile.name().eq_ignore_ascii_case(name))
    }

    /// The device that a file describes, with the behaviour of the profile that recognises it.
    pub fn simulate_file(&self, simulation: Simulation, eds: Eds) -> Result<Simulated, Error> {
        // A file that is too odd to be asked still has its objects.
        match self.recognise_file(&eds, simulation.node.unwrap_or(NodeId::MAX)) {
            Ok(Some(profile)) => profile.simulate_file(simulation, eds),
            _ => simulation.of_eds(eds),
        }
    }

    /// The first profile that recognises the node. Nothing is written to it.
    #[doc(alias = "recognize")]
    pub fn recognise(
        &self,
        client: &mut Client<BlockingLink>,
        node: NodeId,
    ) -> Result<Option<&dyn Profile>, Error> {
        for profile in self.iter() {
            if profile.recognise(client, node)? {
                return Ok(Some(profile));
            }
        }
        Ok(None)
    }

    /// The profile of the device that a file describes, which is simulated to be asked.
    #[doc(alias = "recognize_file")]
    pub fn recognise_file(&self, eds: &Eds, node: NodeId) -> Result<Option<&dyn Profile>, Error> {
        let device = Node::new(node, eds.to_dictionary(Some(node)));
        self.recognise(&mut Client::new(Bus::simulate([device])?.into()), node)
    }
}

/// Whether a node has this vendor-ID and product code.
fn has_identity(
    client: &mut Client<BlockingLink>,
    node: NodeId,
    identity: canopen_proto::lss::Identity,
) -> Result<bool, Error> {
    use canopen_od::standard::{PRODUCT_CODE, VENDOR_ID};
    let mut has = |key, value| {
        client
            .read(node, key)
            .map_or_else(unless_odd, |it| Ok(it == value))
    };
    Ok(has(PRODUCT_CODE, identity.product)? && has(VENDOR_ID, identity.vendor)?)
}

/// A node that refuses an object, or gives it another type, is some other device.
fn unless_odd(
    error: canopen_stack::client::Error<canopen_io::bus::BusError>,
) -> Result<bool, Error> {
    match error.abort_code().is_some()
        || matches!(error, canopen_stack::client::Error::Value { .. })
    {
        true => Ok(false),
        false => Err(error.into()),
    }
}

/// The EDS of a device crate's dictionary, with the names of its maker and product.
fn describe(
    dictionary: &dyn Dictionary,
    [vendor, product]: [&str; 2],
    adjust: impl FnOnce(&mut canopen_eds::DeviceInfo),
) -> Option<Eds> {
    let mut eds = Eds::from_dictionary(dictionary).ok()?;
    let mut info = eds.device_info().clone();
    (info.vendor_name, info.product_name) = (Some(vendor.into()), Some(product.into()));
    adjust(&mut info);
    eds.set_device_info(&info).ok()?;
    Some(eds)
}
