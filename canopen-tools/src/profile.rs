//! The devices that the command knows by name.

use std::fmt;

use canopen_device_fenacom::{Encoder, Fenacom};
use canopen_device_pm3133::{Meter, Model, Pm3112, Pm3114, Pm3133};
use canopen_eds::{DeviceInfo, Eds};
use canopen_io::bus::{Bus, BusError};
use canopen_od::Dictionary;
use canopen_proto::{
    Address, NodeId,
    lss::BitRate::{Kbit125, Kbit250, Kbit500, Kbit1000},
};
use canopen_stack::client::{Client, Error};

use crate::Failure;

/// A node that the device crates have a client for.
#[derive(Debug, Clone, Copy)]
pub enum Recognised {
    Meter(Model),
    Encoder(canopen_device_fenacom::Model),
}

impl Recognised {
    /// Nothing is written to the node.
    pub fn at(client: &mut Client<Bus>, node: NodeId) -> Result<Option<Self>, Error<BusError>> {
        Ok(match Meter::recognise(client, node)? {
            Some(model) => Some(Self::Meter(model)),
            None => Encoder::recognise(client, node)?.map(Self::Encoder),
        })
    }

    /// Whether a write to `address` makes the device act, though its EDS may call it a setting.
    pub fn is_command(self, address: Address) -> bool {
        matches!(self, Self::Meter(model) if model.is_command(address))
    }

    /// Another maker's encoder has none.
    pub fn profile(self) -> Option<Profile> {
        match self {
            Self::Meter(model) => (<Profile as clap::ValueEnum>::value_variants()
                .iter()
                .copied())
            .find(|profile| profile.meter() == Some(model)),
            Self::Encoder(canopen_device_fenacom::Model::Fenacom) => Some(Profile::Fenacom),
            Self::Encoder(_) => None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Profile {
    /// ICP DAS PM-3133 power meter
    Pm3133,
    /// ICP DAS PM-3112 power meter
    Pm3112,
    /// ICP DAS PM-3114 power meter
    Pm3114,
    /// Fenac FenaCOM encoder
    Fenacom,
}

impl Profile {
    pub const NAMES: &str = "pm3133, pm3112, pm3114, fenacom";

    /// The profile of this name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        clap::ValueEnum::from_str(name, true).ok()
    }

    pub fn recognise(
        client: &mut Client<Bus>,
        node: NodeId,
    ) -> Result<Option<Self>, Error<BusError>> {
        Ok(Recognised::at(client, node)?.and_then(Recognised::profile))
    }

    pub fn meter(self) -> Option<Model> {
        match self {
            Self::Pm3133 => Some(Model::Pm3133),
            Self::Pm3112 => Some(Model::Pm3112),
            Self::Pm3114 => Some(Model::Pm3114),
            Self::Fenacom => None,
        }
    }

    pub fn dictionary(self) -> Box<dyn Dictionary> {
        match self {
            Self::Pm3133 => Box::new(Pm3133::default()),
            Self::Pm3112 => Box::new(Pm3112::default()),
            Self::Pm3114 => Box::new(Pm3114::default()),
            Self::Fenacom => Box::new(Fenacom::default()),
        }
    }

    /// The dictionary's EDS, with what only the manual says.
    pub fn eds(self) -> Result<Eds, Failure> {
        self.describe().map_err(Failure::failed)
    }

    fn describe(self) -> Result<Eds, canopen_eds::Error> {
        let mut eds = Eds::from_dictionary(&*self.dictionary())?;
        let mut info: DeviceInfo = eds.device_info().clone();
        let (vendor, product): (&str, &str) = match self {
            Self::Pm3133 => ("ICP DAS", "PM-3133"),
            Self::Pm3112 => ("ICP DAS", "PM-3112"),
            Self::Pm3114 => ("ICP DAS", "PM-3114"),
            Self::Fenacom => ("Fenac", "FenaCOM"),
        };
        (info.vendor_name, info.product_name) = (Some(vendor.into()), Some(product.into()));
        match self {
            Self::Fenacom => info.lss = true,
            _ => info.bit_rates = vec![Kbit125, Kbit250, Kbit500, Kbit1000],
        }
        eds.set_device_info(&info)?;
        Ok(eds)
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}
