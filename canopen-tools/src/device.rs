//! Descriptions of devices, as the command line names them.

use std::{
    env,
    path::{Path, PathBuf},
    str::FromStr,
    sync::OnceLock,
};

use canopen_eds::{Eds, Encoding};
use canopen_network::{NetworkOptions, device, record::Traffic};
use canopen_proto::NodeId;

use crate::{
    Failure, Output,
    profile::{PROFILES, Profile},
};

/// The `--device` options of a command that explains traffic.
#[derive(Debug, clap::Args)]
pub struct Devices {
    #[arg(long = "device", value_name = "NODE=PROFILE|FILE", help = format!(
        "Name a node's objects and decode its PDOs by a profile ({}), or by an EDS or DCF",
        Profile::names()
    ))]
    devices: Vec<Device>,
}

impl Devices {
    /// Knows the nodes of `--network` too.
    pub fn traffic(&self, output: &Output) -> Result<Traffic<'static>, Failure> {
        let mut traffic = Traffic::new();
        if let Some(network) = network()? {
            for node in network.nodes() {
                network
                    .description(node)
                    .into_iter()
                    .for_each(|eds| traffic.add(described(node, eds)));
            }
        }
        for (position, device) in self.devices.iter().enumerate() {
            let node: NodeId = device.node;
            if self.devices[..position]
                .iter()
                .any(|other| other.node == node)
            {
                return Err(Failure::Usage(format!("--device names node {node} twice")));
            }
            traffic.add(device.load(output)?);
        }
        Ok(traffic)
    }
}

#[derive(Debug, Clone)]
struct Device {
    node: NodeId,
    description: PathBuf,
}

impl Device {
    fn load(&self, output: &Output) -> Result<device::Device<'static>, Failure> {
        let path: &Path = &self.description;
        let eds: Box<Eds> = match Source::find(path)? {
            Source::Profile(profile) => {
                return Ok(device::Device::new(
                    self.node,
                    None,
                    PROFILES.named(profile.name()),
                ));
            }
            Source::File(eds) => eds,
        };
        if !eds.warnings().is_empty() {
            let path = path.display();
            output.warn(format_args!(
                "{path} has doubtful lines; `canopen eds check` lists them"
            ))?;
        }
        Ok(described(self.node, &eds))
    }
}

/// A file that has no known profile still gives its names.
fn described(node: NodeId, eds: &Eds) -> device::Device<'static> {
    device::Device::new(
        node,
        Some(eds),
        PROFILES.recognise_file(eds, node).ok().flatten(),
    )
}

impl FromStr for Device {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (node, description) = (text.split_once('='))
            .filter(|(_, description)| !description.is_empty())
            .ok_or("expected a node-ID, `=` and a description, such as 1=pm3114 or 5=drive.eds")?;
        Ok(Self {
            node: node.parse().map_err(|error| format!("{error}"))?,
            description: description.into(),
        })
    }
}

/// What a word that is a profile or a path stands for.
pub enum Source {
    Profile(Profile),
    File(Box<Eds>),
}

impl Source {
    pub fn find(path: &Path) -> Result<Self, Failure> {
        if let Some(profile) = path.to_str().and_then(Profile::named) {
            return Ok(Self::Profile(profile));
        }
        if path.try_exists().is_ok_and(|exists| !exists) {
            let cause: String = format!("no such file or profile ({})", Profile::names());
            return Err(Failure::in_file(path, cause));
        }
        Ok(Self::File(Box::new(load_eds(path)?)))
    }
}

/// `--encoding`, which holds for every description of a run.
pub static ENCODING: OnceLock<Option<Encoding>> = OnceLock::new();

/// Reads an EDS or DCF. A failure names the file once.
pub fn load_eds(path: &Path) -> Result<Eds, Failure> {
    Eds::load_as(path, ENCODING.get().copied().flatten()).map_err(|error| match error {
        canopen_eds::Error::Io { cause, .. } => Failure::in_file(path, cause),
        error => Failure::in_file(path, error),
    })
}

/// How a network's file is read. `folders` are those of `--allow-folder`.
pub fn load_options(folders: &[PathBuf]) -> canopen_network::LoadOptions {
    let mut options = canopen_network::LoadOptions::default();
    (options.encoding, options.folders) = (ENCODING.get().copied().flatten(), folders.into());
    options
}

/// `--network`.
pub static NETWORK_FILE: OnceLock<Option<PathBuf>> = OnceLock::new();

/// The network's file, which is read when a description is first needed.
fn network() -> Result<Option<&'static NetworkOptions>, Failure> {
    static LOADED: OnceLock<NetworkOptions> = OnceLock::new();
    let inherited = || {
        env::var_os("CANOPEN_NETWORK")
            .filter(|it| !it.is_empty())
            .map(PathBuf::from)
    };
    if LOADED.get().is_none()
        && let Some(path) = NETWORK_FILE.get().cloned().flatten().or_else(inherited)
    {
        let options = NetworkOptions::load_with(path, &load_options(&[]))?;
        LOADED.get_or_init(|| options);
    }
    Ok(LOADED.get())
}

/// The description that the network's file gives a node.
pub fn network_description(node: NodeId) -> Result<Option<Eds>, Failure> {
    Ok(network()?.and_then(|it| it.description(node)).cloned())
}
