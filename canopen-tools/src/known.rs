//! What is known of a node, and the way to it, for the commands that speak in real terms.

use std::path::PathBuf;

use canopen_eds::Eds;
use canopen_network::{
    device::Device,
    profile::{Connection, Profile},
};
use canopen_proto::NodeId;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use crate::{
    Failure, Link,
    device::{load_eds, network_description},
    profile::PROFILES,
};

/// Takes the name of any profile, with or without a description.
pub fn any_profile() -> impl TypedValueParser<Value = &'static dyn Profile> {
    let names = (PROFILES.iter()).map(|it| PossibleValue::new(it.name()).help(it.summary()));
    PossibleValuesParser::new(names).try_map(|name| PROFILES.named(&name).ok_or("no such profile"))
}

#[derive(Debug, Default, clap::Args)]
pub struct Known {
    /// The node's EDS or DCF [default: the one in --network, or else the profile's]
    #[arg(long, value_name = "FILE")]
    eds: Option<PathBuf>,
    /// The node's profile [default: the one that is recognised]
    #[arg(long, ignore_case = true, value_parser = any_profile())]
    profile: Option<&'static dyn Profile>,
}

impl Known {
    pub const fn is_given(&self) -> bool {
        self.eds.is_some() || self.profile.is_some()
    }

    fn eds(&self, node: NodeId) -> Result<Option<Eds>, Failure> {
        match &self.eds {
            Some(path) => load_eds(path).map(Some),
            None => network_description(node),
        }
    }

    /// The node on the bus. A profile counts beside a file, which cannot tell of scales and names.
    pub fn device(&self, node: NodeId, link: &mut Link) -> Result<Device<'static>, Failure> {
        let eds: Option<Eds> = self.eds(node)?;
        let profile = match self.profile {
            None => PROFILES.recognise(link.client()?, node)?,
            stated => stated,
        };
        Ok(Device::new(node, eds.as_ref(), profile))
    }
}

/// [`Known`], for a command that also works over Modbus.
#[derive(Debug, clap::Args)]
pub struct Reach {
    #[command(flatten)]
    pub known: Known,
    /// Use Modbus instead of the CAN bus. NODE is the unit number there
    #[arg(
        long,
        value_name = "tcp:HOST:PORT|rtu:PORT@BAUD",
        conflicts_with = "eds"
    )]
    modbus: Option<String>,
}

/// The CAN bus, or else Modbus with the profile that opened it.
pub struct Way<'a> {
    known: &'a Known,
    pub link: &'a mut Link,
    modbus: Option<(Box<dyn Connection>, &'static dyn Profile)>,
}

impl Reach {
    pub const fn is_modbus(&self) -> bool {
        self.modbus.is_some()
    }

    pub fn open<'a>(&'a self, link: &'a mut Link) -> Result<Way<'a>, Failure> {
        let modbus = (self.modbus.as_deref()).map(|address| self.open_modbus(address, link));
        Ok(Way {
            known: &self.known,
            modbus: modbus.transpose()?,
            link,
        })
    }

    fn open_modbus(
        &self,
        address: &str,
        link: &Link,
    ) -> Result<(Box<dyn Connection>, &'static dyn Profile), Failure> {
        if link.is_explicit() {
            return Err(Failure::usage("give either --bus or --modbus"));
        }
        let stated = self.known.profile;
        for profile in PROFILES
            .iter()
            .filter(|it| stated.is_none_or(|own| own.name() == it.name()))
        {
            if let Some(connection) = profile.modbus(address, link.timeout())? {
                return Ok((connection, profile));
            }
        }
        Err(Failure::usage("this profile has no Modbus"))
    }
}

impl Way<'_> {
    pub fn device(&mut self, node: NodeId) -> Result<Device<'static>, Failure> {
        let Some((connection, profile)) = &mut self.modbus else {
            return self.known.device(node, self.link);
        };
        connection.verify(node, Some(*profile))?;
        Ok(Device::new(node, None, Some(*profile)))
    }

    pub fn connection(&mut self) -> Result<&mut dyn Connection, Failure> {
        Ok(match &mut self.modbus {
            Some((connection, _)) => &mut **connection,
            None => self.link.client()?,
        })
    }
}
