//! The objects that move, switch or re-zero any maker's drive, I/O module or encoder.

use canopen_eds::Eds;
use canopen_od::standard::DEVICE_TYPE;
use canopen_proto::{Address, NodeId, value::DataType};

use super::{Profile, Role};
use crate::Error;

const IO: u16 = 401;
const DRIVE: u16 = 402;
const ENCODER: u16 = 406;

/// A node holds up to eight logical devices, such as a drive's axes, each in a range of this size.
const SPAN: u16 = 0x800;
const FIRST: u16 = 0x6000;

pub(crate) const CONTROLWORD: u16 = 0x6040;
const STATUSWORD: u16 = 0x6041;

#[derive(Clone, Copy, Default)]
struct LogicalDevice {
    /// The number of its CiA profile.
    kind: u16,
    is_enabled: bool,
}

/// What a write does to one node: by its [`Profile`], or else by its device type.
pub(crate) struct Roles<'a> {
    profile: Option<&'a dyn Profile>,
    devices: [LogicalDevice; 8],
}

impl<'a> Roles<'a> {
    /// `read` gives the node's own value of an object, if it tells. It counts before the file.
    pub fn find(
        node: NodeId,
        dcf: &Eds,
        profile: Option<&'a dyn Profile>,
        mut read: impl FnMut(Address) -> Result<Option<u64>, Error>,
    ) -> Result<Self, Error> {
        let mut devices = [LogicalDevice::default(); 8];
        let mut is_used = [false; 8];
        for (slot, _) in (dcf.parameters().iter()).filter_map(|it| locate(it.address())) {
            is_used[slot] = true;
        }
        for (slot, device) in devices.iter_mut().enumerate().filter(|it| is_used[it.0]) {
            let at = |index| Address::new(index + SPAN * slot as u16, 0);
            let types = [at(0x67FF), DEVICE_TYPE.address()];
            let stated = |address| {
                let entry = dcf.parameter(address)?;
                entry.value().or(entry.default())?.raw(Some(node))
            };
            let told = [read(types[0])?, read(types[1])?];
            let kinds = told.into_iter().chain(types.map(stated)).flatten();
            device.kind = (kinds.map(|number| number as u16).find(|&kind| kind != 0))
                .unwrap_or_else(|| kind_by_shape(dcf, slot));
            if device.kind == DRIVE {
                device.is_enabled = read(at(STATUSWORD))?.is_some_and(|it| it & 0x4F == 0x07)
                    || read(at(CONTROLWORD))?.is_some_and(|it| it & 0x0F == 0x0F);
            }
        }
        Ok(Self { profile, devices })
    }

    pub fn of(&self, address: Address) -> Role {
        let own = self.profile.map_or(Role::Setting, |it| it.role(address));
        let Some((slot, index)) = locate(address).filter(|_| own == Role::Setting) else {
            return own;
        };
        match (self.devices[slot].kind, index) {
            // The controlword, the targets and their offsets, and the digital outputs.
            (
                DRIVE,
                CONTROLWORD | 0x6042 | 0x6071 | 0x607A | 0x60B0..=0x60B2 | 0x60C1 | 0x60FE | 0x60FF,
            )
            | (IO, 0x6200 | 0x6220..=0x6227 | 0x6300 | 0x6320 | 0x6410..=0x6415) => Role::Output,
            // Some drives let the actual position be written.
            (DRIVE, 0x6062..=0x6064) | (ENCODER, 0x6003 | 0x6009 | 0x6010) => Role::Preset,
            _ => Role::Setting,
        }
    }

    /// Whether a setting changes what the outputs are doing now. A boot must write it all the same.
    pub fn steers(&self, address: Address) -> bool {
        locate(address).is_some_and(|(slot, index)| match self.devices[slot] {
            // The mode, the home offset, the polarity and the factors.
            LogicalDevice {
                kind: DRIVE,
                is_enabled: true,
            } => {
                matches!(
                    index,
                    0x604B | 0x604C | 0x6060 | 0x607C | 0x607E | 0x608F..=0x6097
                )
            }
            // Polarity, offset and scale.
            LogicalDevice { kind: IO, .. } => matches!(
                index,
                0x6202 | 0x6240..=0x6247 | 0x6302 | 0x6322 | 0x6441 | 0x6442 | 0x6446 | 0x6447
            ),
            _ => false,
        })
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

/// For a device whose type is zero, as many files leave it.
fn kind_by_shape(dcf: &Eds, slot: usize) -> u16 {
    let find = |index: u16, sub: u8| dcf.parameter((index + SPAN * slot as u16, sub));
    if find(CONTROLWORD, 0).is_some_and(|it| it.data_type() == DataType::Unsigned16) {
        DRIVE
    } else if find(0x6003, 0).and(find(0x6004, 0)).is_some() {
        ENCODER
    } else if find(0x6200, 1).or(find(0x6411, 1)).is_some() {
        IO
    } else {
        0
    }
}
