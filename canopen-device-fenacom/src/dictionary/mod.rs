//! The description of the encoder.

mod communication;
mod geometry;
mod reserved;

use canopen_od::{
    Dictionary, Key, ObjectDictionary, Virtual,
    access::ReadOnly,
    standard::{DEVICE_TYPE, SERIAL_NUMBER},
};
use canopen_proto::{
    Address, NodeId,
    lss::{BitRate, IdentityField, UNCONFIGURED},
    sdo::AbortCode,
};
use canopen_stack::{
    device::{Device, Options},
    manager::IdentityFilter,
    memory,
};
pub(crate) use communication::PROFILE;
use communication::{IDENTITY, SINGLE_TURN, Standard};
use geometry::{Geometry, Objects};
use reserved::Reserved;

use crate::{
    Alarms, Operation, Switches, Warnings,
    position::{self, Count, Resolution, Scaling},
};

/// Every object of a FenaCOM encoder, with a key for each: [`Fenacom::POSITION`] and so on.
///
/// The default is a multi-turn encoder of 4096 steps in each of 4096 turns, with serial number 0 and
/// its switches at zero. [`Emulation`](crate::Emulation) puts it on a bus.
#[derive(Debug, Clone, ObjectDictionary)]
#[od(vet = Self::vet_communication)]
pub struct Fenacom {
    #[od(flatten, private_key)]
    standard: Standard,
    #[od(flatten, private_key)]
    reserved: Reserved,
    #[od(flatten, private_key)]
    geometry: Geometry,

    /// Node ID
    #[od(index = 0x3000, access = "rw", default = 1, store, vet = Self::vet_node_id)]
    pub(crate) node_id: u8,
    /// Baud rate
    #[od(index = 0x3001, access = "rw", default = BitRate::Kbit125, store, vet = Self::vet_bit_rate)]
    bit_rate: BitRate,
    /// Termination resistor setting
    #[od(index = 0x3002, access = "rw", default = 0, range = 0..=1, store)]
    termination: u8,
    /// User area
    #[od(index = 0x4000, access = "rw", default = 0, store, names = [
        "User storage 1", "User storage 2", "User storage 3", "User storage 4",
        "User storage 5", "User storage 6", "User storage 7", "User storage 8",
    ])]
    user_area: [u32; 8],

    /// Operating parameters
    #[od(index = 0x6000, access = "rw", default = Operation::empty(), store, vet = Self::vet_operation)]
    operating_parameters: Operation,
    /// Preset value
    #[od(index = 0x6003, access = "rw", default = 0, store, set = Self::set_preset)]
    preset: u32,
    /// Position value
    #[od(index = 0x6004, access = "ro", pdo, unit = "steps", get = Self::read_position)]
    position: Virtual<u32>,
    /// Cyclic timer
    #[od(index = 0x6200, access = "rw", default = 100, unit = "ms", mirror = (0x1800, 5))]
    cyclic_timer: Virtual<u32>,

    /// Operating status
    #[od(index = 0x6500, access = "ro", default = Operation::empty(), mirror = (0x6000, 0))]
    operating_status: Virtual<Operation>,
    /// Alarms
    #[od(index = 0x6503, access = "ro")]
    pub(crate) alarms: Alarms,
    /// Supported alarms
    #[od(index = 0x6504, access = "ro", default = Alarms::all())]
    supported_alarms: Virtual<Alarms>,
    /// Warnings
    #[od(index = 0x6505, access = "ro")]
    pub(crate) warnings: Warnings,
    /// Supported warnings
    #[od(index = 0x6506, access = "ro", default = Warnings::all())]
    supported_warnings: Virtual<Warnings>,
    /// Profile and software version
    #[od(index = 0x6507, access = "ro", default = 0x0100_0302)]
    versions: Virtual<u32>,
    /// Operating time
    #[od(index = 0x6508, access = "ro", default = 0, unit = "0.1 h", store)]
    pub(crate) operating_time: u32,
    /// Offset value
    #[od(index = 0x6509, access = "ro", default = 0, store)]
    offset: u32,
    /// Manufacturer offset value
    #[od(
        index = 0x650A,
        sub = 1,
        access = "const",
        default = 0,
        object = "Module identification"
    )]
    manufacturer_offset: Virtual<u32>,
    /// Manufacturer min position value
    #[od(index = 0x650A, sub = 2, access = "const", default = 0)]
    min_position: Virtual<u32>,
    /// Manufacturer max position value
    #[od(index = 0x650A, sub = 3, access = "const", get = Self::read_max_position)]
    max_position: Virtual<Count>,
    /// Serial number
    #[od(index = 0x650B, access = "ro", mirror = (0x1018, 4))]
    serial_number: Virtual<u32>,

    /// The sensor's clockwise steps.
    #[od(skip)]
    pub(crate) shaft: u32,
    #[od(skip)]
    pub(crate) switches: Switches,
    /// LSS may take the node-ID away, which an SDO client may not.
    #[od(skip)]
    pub(crate) is_serving_lss: bool,
    /// What 3000h was before an SDO write, which counts only once it is saved and the node is reset.
    #[od(skip)]
    pub(crate) held_node_id: Option<NodeId>,
}

impl Device for Fenacom {
    type Memory = memory!(Fenacom);

    // Type 255 must not follow the position, so the emulation signals changes itself.
    const OPTIONS: Options = Options::new()
        .expedited_only()
        .lss_only_when_stopped()
        .without_change_detection()
        .with_node_id_object(Self::NODE_ID.address())
        .with_bit_rate_object(Self::BIT_RATE.address());

    fn node_id(&self, configured: Option<NodeId>) -> Option<NodeId> {
        (self.switches.node_id().or(self.held_node_id)).or(configured)
    }
}

impl Fenacom {
    /// Measuring units per revolution, 6001h.
    pub const UNITS_PER_TURN: Key<Count> = Objects::UNITS_PER_TURN;
    /// Total measuring range in measuring units, 6002h.
    pub const RANGE: Key<Count> = Objects::RANGE;
    /// Single-turn resolution, 6501h.
    pub const STEPS_PER_TURN: Key<Count, ReadOnly> = Objects::STEPS_PER_TURN;
    /// Number of distinguishable revolutions, 6502h.
    pub const TURNS: Key<Count, ReadOnly> = Objects::TURNS;

    /// An encoder with this sensor. With one turn, 1000h says single-turn.
    pub fn new(resolution: Resolution) -> Self {
        let mut encoder = Self {
            geometry: Geometry::new(resolution),
            ..Self::default()
        };
        if resolution.turns.get() == 1 {
            encoder.put_standard(DEVICE_TYPE.address(), SINGLE_TURN);
        }
        encoder
    }

    /// Sets 1018h:04 and 650Bh. LSS tells encoders apart by it.
    #[must_use]
    pub fn with_serial_number(mut self, serial_number: u32) -> Self {
        self.put_standard(SERIAL_NUMBER.address(), serial_number);
        self
    }

    /// Sets the rotary switches, which win over the stored node-ID and bit rate.
    #[must_use]
    pub const fn with_switches(mut self, switches: Switches) -> Self {
        self.switches = switches;
        self
    }

    /// The vendor and product code of every FenaCOM, so that an LSS search finds no other device.
    pub fn identity_filter() -> IdentityFilter {
        IdentityFilter::ANY
            .with(IdentityField::Vendor, IDENTITY.vendor)
            .with(IdentityField::Product, IDENTITY.product)
    }

    pub(crate) fn has_identity(vendor: Option<u32>, product: Option<u32>) -> bool {
        (vendor, product) == (Some(IDENTITY.vendor), Some(IDENTITY.product))
    }

    /// The sensor's resolution.
    pub const fn resolution(&self) -> Resolution {
        self.geometry.resolution()
    }

    /// The position value, 6004h.
    pub fn position(&self) -> u32 {
        let (scaled, range) = self.scaled();
        position::output(
            scaled,
            self.offset.cast_signed(),
            range,
            self.operating_parameters.direction(),
        )
    }

    /// The shaft's place in measuring units, and their range.
    fn scaled(&self) -> (u32, Count) {
        let scaling: Scaling = if self.operating_parameters.contains(Operation::SCALING) {
            self.geometry.scaling()
        } else {
            self.resolution().unscaled()
        };
        (
            position::scale(self.shaft, self.resolution().steps_per_turn, scaling),
            scaling.range,
        )
    }

    fn put_standard(&mut self, address: Address, value: u32) {
        // Cannot fail: both callers name an UNSIGNED32 that `Standard` keeps in RAM.
        let _ = (self.find(address)).and_then(|entry| self.put(entry, value.into()));
    }

    fn read_position(&self) -> Result<u32, AbortCode> {
        Ok(self.position())
    }

    fn read_max_position(&self) -> Result<Count, AbortCode> {
        Ok(self.resolution().unscaled().range)
    }

    fn set_preset(&mut self, preset: u32) -> Result<(), AbortCode> {
        let (scaled, range) = self.scaled();
        let offset: i32 =
            position::preset_offset(scaled, preset, range, self.operating_parameters.direction())
                .ok_or(AbortCode::INVALID_VALUE)?;
        (self.preset, self.offset) = (preset, offset.cast_unsigned());
        Ok(())
    }

    fn vet_communication(&self, address: Address, raw: u64) -> Result<(), AbortCode> {
        require(communication::accepts(address, raw as u32))
    }

    fn vet_node_id(&self, id: u8) -> Result<(), AbortCode> {
        require(NodeId::new(id).is_some() || (self.is_serving_lss && id == UNCONFIGURED))
    }

    fn vet_bit_rate(&self, rate: BitRate) -> Result<(), AbortCode> {
        require(rate != BitRate::Auto)
    }

    fn vet_operation(&self, operation: Operation) -> Result<(), AbortCode> {
        require(Operation::all().contains(operation))
    }
}

fn require(is_valid: bool) -> Result<(), AbortCode> {
    is_valid.then_some(()).ok_or(AbortCode::INVALID_VALUE)
}
