//! Which profile each of a node's logical devices follows, and so what a write to it does.

use std::ops::Range;

use canopen_eds::{Eds, Parameter};
use canopen_od::standard::DEVICE_TYPE;
use canopen_proto::{Address, CobId, NodeId, pdo::Mapping};

use super::{
    Profile, Role,
    drive::{self, CONTROLWORD, STATUSWORD},
    io_module,
};
use crate::{Error, configure::is_for_another};

const ENCODER: u16 = 406;

/// A node holds up to eight logical devices, such as a drive's axes, each in a range of this size.
const SPAN: u16 = 0x800;
const FIRST: u16 = 0x6000;
const MAKERS: Range<u16> = 0x2000..FIRST;

/// A file's entries of one logical device, by the indices of the first.
pub(super) type Objects<'a> = &'a dyn Fn(u16, u8) -> Option<&'a Parameter>;

/// A device may be of several kinds, such as a drive with CiA 401's outputs.
#[derive(Clone, Copy, Default)]
struct LogicalDevice {
    is_drive: bool,
    is_io: bool,
    is_encoder: bool,
    is_enabled: bool,
    /// Nothing says that it is a drive, so a module's output is not taken for a drive's setting.
    is_guessed: bool,
}

/// What a write does to one node: by its [`Profile`], or else by its device type and objects.
pub(crate) struct Roles<'a> {
    profile: Option<&'a dyn Profile>,
    devices: [LogicalDevice; 8],
    /// The maker's own objects that the RPDOs of a drive or I/O module carry.
    received: Vec<Address>,
}

impl<'a> Roles<'a> {
    /// `read` gives the node's own value of an object, if it tells. It counts before the file.
    pub fn find(
        node: NodeId,
        dcf: &Eds,
        profile: Option<&'a dyn Profile>,
        mut read: impl FnMut(Address) -> Result<Option<u64>, Error>,
    ) -> Result<Self, Error> {
        let profile = profile.filter(|it| !it.is_by_device_type());
        let mut devices = [LogicalDevice::default(); 8];
        let mut is_used = [false; 8];
        for (slot, _) in (dcf.parameters().iter()).filter_map(|it| locate(it.address())) {
            is_used[slot] = true;
        }
        // Many a device calls itself CiA 401, and has neither its objects nor a kind of I/O.
        let mut is_bare = true;
        // The first device is always there, if only with objects of its maker.
        for (slot, device) in
            (devices.iter_mut().enumerate()).filter(|it| it.0 == 0 || is_used[it.0])
        {
            let at = |index| Address::new(index + SPAN * slot as u16, 0);
            let types = [at(0x67FF), DEVICE_TYPE.address()];
            let stated = |address| number(dcf, node, address);
            let own = if is_used[slot] { read(types[0])? } else { None };
            let told = [own, read(types[1])?];
            let mut types = told.into_iter().chain(types.map(stated)).flatten();
            let device_type = types.find(|&number| number as u16 != 0).unwrap_or(0);
            is_bare &= !is_used[slot] && device_type == io_module::NUMBER.into();
            *device = LogicalDevice::new(device_type as u16, dcf, slot);
            if device.is_drive && is_used[slot] {
                device.is_enabled = read(at(STATUSWORD))?.is_some_and(drive::has_torque)
                    || read(at(CONTROLWORD))?.is_some_and(drive::enables);
            }
        }
        let acts = profile.is_none() && devices.iter().any(|it| it.is_drive || it.is_io);
        let is_makers = |entry: &Parameter| MAKERS.contains(&entry.address().index());
        let mut received = Vec::new();
        if acts && dcf.parameters().iter().any(is_makers) {
            add_received(&mut received, dcf, |it| Ok(number(dcf, node, it)))?;
            if is_bare {
                // A module's outputs are zero at power-on.
                let default = |address| dcf.parameter(address)?.default()?.raw(Some(node));
                received.retain(|&address| default(address).unwrap_or(0) == 0);
            } else {
                add_received(&mut received, dcf, read)?;
            }
        }
        Ok(Self {
            profile,
            devices,
            received,
        })
    }

    /// For a file that may be of any device: each object counts as what it is on the kind that has it.
    pub fn of_any_kind(mut self) -> Self {
        for device in &mut self.devices {
            device.is_guessed = !device.is_drive;
            (device.is_drive, device.is_io, device.is_encoder) = (true, true, true);
        }
        self
    }

    pub fn of(&self, address: Address) -> Role {
        let own = self.profile.map_or(Role::Setting, |it| it.role(address));
        if self.received.contains(&address) {
            return Role::Output;
        }
        let Some((slot, index)) = locate(address).filter(|_| own == Role::Setting) else {
            return own;
        };
        let device = self.devices[slot];
        let is_preset = device.is_encoder && matches!(index, 0x6003 | 0x6009 | 0x6010);
        (io_module::role(index).filter(|_| device.is_guessed))
            .or(drive::role(index).filter(|_| device.is_drive))
            .or(io_module::role(index).filter(|_| device.is_io))
            .unwrap_or(if is_preset {
                Role::Preset
            } else {
                Role::Setting
            })
    }

    /// Whether a file's value is a plain setting of this node. 1200h is the SDO channel in use.
    pub fn is_written_at_boot(&self, address: Address, dcf: &Eds, node: NodeId) -> bool {
        match self.of(address) {
            Role::Setting => address.index() != 0x1200,
            Role::NodeId | Role::BitRate => !is_for_another(dcf, node),
            Role::Command | Role::Preset | Role::Output => false,
        }
    }

    /// Whether a setting changes what the outputs are doing now. A boot must write it all the same.
    pub fn steers(&self, address: Address) -> bool {
        locate(address).is_some_and(|(slot, index)| {
            let device = self.devices[slot];
            device.is_enabled && drive::steers(index) || device.is_io && io_module::steers(index)
        })
    }

    /// Whether an output's value brings an axis to rest.
    pub fn stops(&self, address: Address, value: &[u8]) -> bool {
        locate(address)
            .is_some_and(|(slot, index)| self.devices[slot].is_drive && drive::stops(index, value))
    }
}

/// An object's logical device, and the index that it has in the first.
pub(crate) fn locate(address: Address) -> Option<(usize, u16)> {
    let offset = address
        .index()
        .checked_sub(FIRST)
        .filter(|&it| it < 8 * SPAN)?;
    Some(((offset / SPAN).into(), FIRST + offset % SPAN))
}

impl LogicalDevice {
    /// The objects count as well as the number of the CiA profile, which may be zero, 301, or that
    /// of the node's first logical device.
    fn new(kind: u16, dcf: &Eds, slot: usize) -> Self {
        let find = |index: u16, sub: u8| dcf.parameter((index + SPAN * slot as u16, sub));
        let is_encoder = kind == ENCODER || find(0x6003, 0).and(find(0x6004, 0)).is_some();
        // An encoder has its cams at 6300h and 6320h.
        let has_outputs = !is_encoder && io_module::is_among(&find);
        Self {
            is_drive: kind == drive::NUMBER || drive::is_among(&find),
            is_io: kind == io_module::NUMBER || has_outputs,
            is_encoder,
            is_enabled: false,
            is_guessed: false,
        }
    }
}

fn number(dcf: &Eds, node: NodeId, address: Address) -> Option<u64> {
    let entry = dcf.parameter(address)?;
    entry.value().or(entry.default())?.raw(Some(node))
}

/// Adds the maker's objects that `read` shows in an RPDO that is on.
fn add_received(
    received: &mut Vec<Address>,
    dcf: &Eds,
    mut read: impl FnMut(Address) -> Result<Option<u64>, Error>,
) -> Result<(), Error> {
    let mut follows_one = true;
    for index in 0x1600..0x1800 {
        // A file may have only a part of the node's RPDOs.
        if !(follows_one || index < 0x1604 || dcf.parameter((index, 0)).is_some()) {
            continue;
        }
        let count = read(Address::new(index, 0))?.map(|count| (count as u8).min(64));
        follows_one = count.is_some();
        let Some(count @ 1..) = count else { continue };
        let cob_id = read(Address::new(index - 0x200, 1))?;
        if cob_id.is_none_or(|it| CobId::from_raw(it as u32).is_enabled()) {
            for sub in 1..=count {
                let entry = read(Address::new(index, sub))?;
                let address = entry.map(|it| Mapping::from_raw(it as u32).address());
                received.extend(address.filter(|it| MAKERS.contains(&it.index())));
            }
        }
    }
    Ok(())
}
