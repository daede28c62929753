//! Our own CiA 402 drive, and any maker's.

use std::time::Duration;

use canopen_device_cia402::{
    self as cia402, Axis, AxisObjects as Od, Cia402, Controlword, Demand, DriveNode, Fault,
    Feedback, Mode, Motor, SimulatedMotor, Status, Statusword,
};
use canopen_eds::Eds;
use canopen_od::{Dictionary, ObjectDictionary, Scalar};
use canopen_proto::{Address, NodeId, emcy::ErrorCode, value::DataType};
use canopen_stack::{Instant, client::Client, device::Node};

use super::{
    Profile, Reading, Readings, Role, Simulated, Simulation, describe, has_identity,
    roles::Objects, unless_odd,
};
use crate::{BlockingLink, Error, Value};

pub(crate) const NUMBER: u16 = 402;
pub(crate) const CONTROLWORD: u16 = 0x6040;
pub(crate) const STATUSWORD: u16 = 0x6041;
/// What a simulation moves at, if its file gives no profile velocity.
const VELOCITY: u32 = 10_000;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Drive {
    Ours,
    AnyMakers,
}

/// What is explained of a drive that only its device type is known of.
#[derive(ObjectDictionary)]
pub(crate) struct Words {
    /// Controlword
    #[od(index = 0x6040, access = "rw", pdo, default = 0, private_key)]
    controlword: u16,
    /// Statusword
    #[od(index = 0x6041, access = "ro", pdo, private_key)]
    statusword: u16,
    /// Modes of operation
    #[od(index = 0x6060, access = "rw", pdo, default = 0, private_key)]
    mode: i8,
    /// Modes of operation display
    #[od(index = 0x6061, access = "ro", pdo, private_key)]
    mode_display: i8,
}

/// Whether a file has a drive's objects, whatever its device type.
pub(super) fn is_among(objects: Objects<'_>) -> bool {
    let has = |index, data_type| objects(index, 0).is_some_and(|it| it.data_type() == data_type);
    has(CONTROLWORD, DataType::Unsigned16)
        || has(0x607A, DataType::Integer32)
        || has(0x60FF, DataType::Integer32)
}

/// The role of an object of the first axis, where the profile has a word on it.
pub(super) const fn role(index: u16) -> Option<Role> {
    match index {
        // The controlword, the targets and their offsets, and the digital outputs.
        CONTROLWORD | 0x6042 | 0x6071 | 0x607A | 0x60B0..=0x60B2 | 0x60C1 | 0x60FE | 0x60FF => {
            Some(Role::Output)
        }
        // The motor's data, where a module has outputs.
        0x6410 => Some(Role::Setting),
        // Some drives let the actual position be written.
        0x6062..=0x6064 => Some(Role::Preset),
        _ => None,
    }
}

/// Whether a setting changes what an enabled axis does: velocities, the mode, the home offset, the
/// polarity, the factors and the commutation.
pub(super) const fn steers(index: u16) -> bool {
    matches!(
        index,
        0x6046 | 0x604B | 0x604C | 0x6060 | 0x607C | 0x607E | 0x6081 | 0x608F..=0x6097 | 0x60EA
    )
}

/// Whether a value is a controlword that does not enable the axis, or a velocity or torque of zero.
pub(super) fn stops(index: u16, value: &[u8]) -> bool {
    match index {
        CONTROLWORD => value.first().is_some_and(|&low| !enables(low.into())),
        0x6042 | 0x6071 | 0x60FF => value.iter().all(|&byte| byte == 0),
        _ => false,
    }
}

pub(crate) const fn enables(controlword: u64) -> bool {
    controlword & 0x0F == 0x0F
}

/// Operation enabled, or Quick stop active.
pub(crate) const fn has_torque(statusword: u64) -> bool {
    statusword & 0x4F == 0x07
}

impl From<cia402::Error<canopen_io::bus::BusError>> for Error {
    fn from(error: cia402::Error<canopen_io::bus::BusError>) -> Self {
        match error {
            cia402::Error::Client(error) => error.into(),
            error => Self::Profile(error.into()),
        }
    }
}

impl Profile for Drive {
    fn name(&self) -> &str {
        match self {
            Self::Ours => "cia402",
            Self::AnyMakers => "drive",
        }
    }

    fn summary(&self) -> &str {
        match self {
            Self::Ours => "A plain CiA 402 drive with one axis",
            Self::AnyMakers => "CiA 402 drive",
        }
    }

    fn recognise(&self, client: &mut Client<BlockingLink>, node: NodeId) -> Result<bool, Error> {
        if *self == Self::Ours && !has_identity(client, node, Cia402::IDENTITY)? {
            return Ok(false);
        }
        match cia402::Drive::identify(client, node) {
            Err(cia402::Error::Client(error)) => unless_odd(error),
            found => Ok(found.is_ok()),
        }
    }

    fn dictionary(&self) -> Option<Box<dyn Dictionary>> {
        (*self == Self::Ours).then(|| Box::new(Cia402::default()) as _)
    }

    fn eds(&self) -> Option<Eds> {
        describe(&*self.dictionary()?, ["None", "CiA 402 drive"], |info| {
            info.lss = true
        })
    }

    fn role(&self, address: Address) -> Role {
        (Axis::of(address).and_then(|(_, index)| role(index))).unwrap_or(Role::Setting)
    }

    fn is_by_device_type(&self) -> bool {
        true
    }

    fn error_meaning(&self, code: ErrorCode) -> Option<String> {
        Fault::new(code).name().map(Into::into)
    }

    fn value_meaning(&self, address: Address, raw: u64) -> Option<String> {
        Some(match Axis::of(address).filter(|_| address.sub() == 0)?.1 {
            CONTROLWORD => Controlword::from_raw(raw)?.to_string(),
            STATUSWORD => Statusword::from_raw(raw)?.to_string(),
            0x6060 | 0x6061 => Mode::from_raw(raw)?.name()?.into(),
            0x603F if raw != 0 => Fault::new(ErrorCode::from_raw(raw as u16)).to_string(),
            _ => return None,
        })
    }

    fn readings(
        &self,
        client: &mut Client<BlockingLink>,
        node: NodeId,
    ) -> Result<Option<Readings>, Error> {
        let mut values = Vec::new();
        for axis in Axis::all() {
            match cia402::Drive::identify_axis(client, node, axis) {
                Ok(mut drive) => add_readings(&mut values, axis, drive.status()?),
                Err(cia402::Error::NoAxis(..)) => break,
                Err(error) => return Err(error.into()),
            }
        }
        for reading in &mut values {
            if let Value::Signed(value) = reading.value {
                reading.text = self.value_meaning(reading.address, value as u64);
            }
        }
        Ok(Some(Readings::new(values)))
    }

    fn simulate(&self, simulation: Simulation) -> Result<Simulated, Error> {
        if *self != Self::Ours {
            let cause = "any maker's drive has no description to simulate";
            return Err(Error::Profile(cause.into()));
        }
        let objects = Cia402::default().with_identity(simulation.identity(Cia402::IDENTITY));
        let node = Node::with_storage(simulation.node, objects, simulation.storage);
        Ok(Box::new(DriveNode::new(node, [SimulatedMotor::new()])))
    }

    fn simulate_file(&self, simulation: Simulation, eds: Eds) -> Result<Simulated, Error> {
        let objects = simulation.objects_of(eds)?;
        let mut motors = [const { FileMotor(SimulatedMotor::new(), 0) }; 8];
        for (axis, FileMotor(motor, for_zero)) in Axis::all().zip(&mut motors) {
            motor.set_place(objects.read(axis.key(Od::POSITION)).unwrap_or(0));
            if objects.read(axis.key(Od::PROFILE_VELOCITY)) == Ok(0) {
                *for_zero = VELOCITY;
            }
        }
        let node = Node::with_storage(simulation.node, objects, simulation.storage);
        Ok(Box::new(DriveNode::new(node, motors)))
    }
}

/// An axis, and the velocity that stands for a profile velocity of zero.
struct FileMotor(SimulatedMotor, u32);

impl Motor for FileMotor {
    fn apply(&mut self, mut demand: Demand) {
        if let Demand::Position { velocity, .. } = &mut demand
            && *velocity == 0
        {
            *velocity = self.1;
        }
        self.0.apply(demand);
    }

    fn feedback(&mut self, now: Instant) -> Feedback {
        self.0.feedback(now)
    }

    fn period(&self) -> Duration {
        self.0.period()
    }
}

fn add_readings(values: &mut Vec<Reading>, axis: Axis, status: Status) {
    let mut add = |address: Address, name: &str, value: Option<i32>, unit| {
        let address = axis
            .key(canopen_od::Key::<u8>::new(address.index(), 0))
            .address();
        let name = match axis {
            Axis::FIRST => name.into(),
            _ => format!("{name}, axis {axis}"),
        };
        values.extend(value.map(|it| Reading::new(address, &name, Value::Signed(it.into()), unit)));
    };
    let (word, mode) = (status.statusword.bits(), status.mode.map(Mode::get));
    add(Od::STATUSWORD.into(), "Statusword", Some(word.into()), None);
    add(Od::MODE_DISPLAY.into(), "Mode", mode.map(i32::from), None);
    add(Od::POSITION.into(), "Position", status.position, None);
    add(Od::VELOCITY.into(), "Velocity", status.velocity, None);
    add(
        Od::TORQUE.into(),
        "Torque",
        status.torque.map(i32::from),
        Some("‰"),
    );
    let code = status.fault.map(|fault| fault.code().raw().into());
    add(Od::ERROR_CODE.into(), "Error code", code, None);
}
