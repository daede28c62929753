//! The description of a drive.

use core::time::Duration;

use canopen_od::ObjectDictionary;
use canopen_proto::{lss::Identity, pdo::TransmissionType, sdo::AbortCode};
use canopen_stack::{
    device::{Communication, Device, Pdo},
    memory, standard_objects,
};

use crate::{Controlword, Mode, Modes, Statusword};

/// The low half of 1000h.
pub(crate) const PROFILE: u16 = 402;
const SERVO_DRIVE: u32 = 2 << 16 | PROFILE as u32;

/// The modes that the device's side has.
pub(crate) const IMPLEMENTED: Modes = Modes::of(&[
    Mode::PROFILE_POSITION,
    Mode::VELOCITY,
    Mode::PROFILE_VELOCITY,
    Mode::PROFILE_TORQUE,
    Mode::HOMING,
    Mode::CYCLIC_POSITION,
    Mode::CYCLIC_VELOCITY,
    Mode::CYCLIC_TORQUE,
]);

/// The objects of one axis, with a key for each: [`AxisObjects::STATUSWORD`] and so on.
///
/// Flatten it into a drive's dictionary, and again with `offset = 0x800` for a second axis.
#[derive(Debug, Clone, ObjectDictionary)]
pub struct AxisObjects {
    /// Abort connection option code
    #[od(index = 0x6007, access = "rw", default = 1, range = 0..=3, store)]
    abort_connection_option: i16,
    /// Error code
    #[od(index = 0x603F, access = "ro", pdo)]
    error_code: u16,
    /// Controlword
    #[od(index = 0x6040, access = "rw", pdo, default = Controlword::empty())]
    controlword: Controlword,
    /// Statusword
    #[od(index = 0x6041, access = "ro", pdo)]
    statusword: Statusword,
    /// vl target velocity
    #[od(index = 0x6042, access = "rw", pdo, default = 0, unit = "rpm")]
    target_rpm: i16,
    /// vl velocity actual value
    #[od(index = 0x6044, access = "ro", pdo, unit = "rpm")]
    rpm: i16,
    /// Acceleration delta speed
    #[od(
        index = 0x6048,
        sub = 1,
        access = "rw",
        default = 1000,
        store,
        object = "vl velocity acceleration"
    )]
    rpm_rise: u32,
    /// Acceleration delta time
    #[od(index = 0x6048, sub = 2, access = "rw", default = 1, range = 1.., store)]
    rpm_rise_seconds: u16,
    /// Deceleration delta speed
    #[od(
        index = 0x6049,
        sub = 1,
        access = "rw",
        default = 1000,
        store,
        object = "vl velocity deceleration"
    )]
    rpm_fall: u32,
    /// Deceleration delta time
    #[od(index = 0x6049, sub = 2, access = "rw", default = 1, range = 1.., store)]
    rpm_fall_seconds: u16,
    /// Quick stop option code
    #[od(index = 0x605A, access = "rw", default = 2, range = 0..=8, store)]
    quick_stop_option: i16,
    /// Shutdown option code
    #[od(index = 0x605B, access = "rw", default = 0, range = 0..=1, store)]
    shutdown_option: i16,
    /// Disable operation option code
    #[od(index = 0x605C, access = "rw", default = 1, range = 0..=1, store)]
    disable_operation_option: i16,
    /// Halt option code
    #[od(index = 0x605D, access = "rw", default = 1, range = 1..=4, store)]
    halt_option: i16,
    /// Fault reaction option code
    #[od(index = 0x605E, access = "rw", default = 2, range = 0..=4, store)]
    fault_reaction_option: i16,
    /// Modes of operation
    #[od(index = 0x6060, access = "rw", pdo, default = Mode::NONE, vet = Self::vet_mode)]
    mode: Mode,
    /// Modes of operation display
    #[od(index = 0x6061, access = "ro", pdo)]
    mode_display: Mode,
    /// Position actual value
    #[od(index = 0x6064, access = "ro", pdo)]
    position: i32,
    /// Position window
    #[od(index = 0x6067, access = "rw", default = 10, store)]
    position_window: u32,
    /// Position window time
    #[od(index = 0x6068, access = "rw", default = 0, unit = "ms", store)]
    position_window_time: u16,
    /// Velocity actual value
    #[od(index = 0x606C, access = "ro", pdo)]
    velocity: i32,
    /// Target torque
    #[od(index = 0x6071, access = "rw", pdo, default = 0)]
    target_torque: i16,
    /// Max torque
    #[od(index = 0x6072, access = "rw", default = 3000, store)]
    max_torque: u16,
    /// Torque actual value
    #[od(index = 0x6077, access = "ro", pdo)]
    torque: i16,
    /// Target position
    #[od(index = 0x607A, access = "rw", pdo, default = 0)]
    target_position: i32,
    /// Home offset
    #[od(index = 0x607C, access = "rw", default = 0, store)]
    home_offset: i32,
    /// Min position limit
    #[od(index = 0x607D, sub = 1, access = "rw", default = i32::MIN, store, array, object = "Software position limit")]
    min_position: i32,
    /// Max position limit
    #[od(index = 0x607D, sub = 2, access = "rw", default = i32::MAX, store)]
    max_position: i32,
    /// Max profile velocity
    #[od(index = 0x607F, access = "rw", default = 1_000_000, store)]
    max_profile_velocity: u32,
    /// Profile velocity
    #[od(index = 0x6081, access = "rw", pdo, default = 36_000, store)]
    profile_velocity: u32,
    /// Profile acceleration
    #[od(index = 0x6083, access = "rw", pdo, default = 360_000, store)]
    profile_acceleration: u32,
    /// Profile deceleration
    #[od(index = 0x6084, access = "rw", pdo, default = 360_000, store)]
    profile_deceleration: u32,
    /// Quick stop deceleration
    #[od(index = 0x6085, access = "rw", default = 3_600_000, store)]
    quick_stop_deceleration: u32,
    /// Torque slope
    #[od(index = 0x6087, access = "rw", default = 10_000, store)]
    torque_slope: u32,
    /// Feed
    #[od(
        index = 0x6092,
        sub = 1,
        access = "ro",
        default = 3600,
        array,
        object = "Feed constant"
    )]
    feed: u32,
    /// Shaft revolutions
    #[od(index = 0x6092, sub = 2, access = "ro", default = 1)]
    feed_turns: u32,
    /// Homing method
    #[od(index = 0x6098, access = "rw", default = 37, store)]
    homing_method: i8,
    /// Speed during search for switch
    #[od(
        index = 0x6099,
        sub = 1,
        access = "rw",
        default = 18_000,
        store,
        array,
        object = "Homing speeds"
    )]
    switch_search_speed: u32,
    /// Speed during search for zero
    #[od(index = 0x6099, sub = 2, access = "rw", default = 3600, store)]
    zero_search_speed: u32,
    /// Homing acceleration
    #[od(index = 0x609A, access = "rw", default = 360_000, store)]
    homing_acceleration: u32,
    /// Position offset
    #[od(index = 0x60B0, access = "rw", pdo, default = 0)]
    position_offset: i32,
    /// Velocity offset
    #[od(index = 0x60B1, access = "rw", pdo, default = 0)]
    velocity_offset: i32,
    /// Torque offset
    #[od(index = 0x60B2, access = "rw", pdo, default = 0)]
    torque_offset: i16,
    /// Interpolation time period value
    #[od(
        index = 0x60C2,
        sub = 1,
        access = "rw",
        default = 1,
        store,
        object = "Interpolation time period"
    )]
    period_value: u8,
    /// Interpolation time index
    #[od(index = 0x60C2, sub = 2, access = "rw", default = -3, range = -6..=0, store)]
    period_exponent: i8,
    /// Target velocity
    #[od(index = 0x60FF, access = "rw", pdo, default = 0)]
    target_velocity: i32,
    /// Supported drive modes
    #[od(index = 0x6502, access = "ro", default = IMPLEMENTED)]
    supported_modes: Modes,
}

impl AxisObjects {
    fn vet_mode(&self, mode: Mode) -> Result<(), AbortCode> {
        (mode == Mode::NONE || self.supported_modes.contains(mode))
            .then_some(())
            .ok_or(AbortCode::INVALID_VALUE)
    }
}

/// python-canopen expects a TPDO that has come twice to go on coming.
const REPEAT: Duration = Duration::from_millis(100);

standard_objects! {
    struct Standard = Communication::new(SERVO_DRIVE, Cia402::IDENTITY)
        .name("CiA 402 drive")
        .error_history(4)
        .sync_consumer()
        .guarding()
        .store()
        .emcy()
        .heartbeat_consumers(1)
        .heartbeat(Duration::ZERO)
        .error_behaviour(1)
        .rpdos(&[
            Pdo::new(&[AxisObjects::CONTROLWORD.mapping()]),
            Pdo::new(&[AxisObjects::CONTROLWORD.mapping(), AxisObjects::MODE.mapping()]),
            Pdo::new(&[AxisObjects::CONTROLWORD.mapping(), AxisObjects::TARGET_POSITION.mapping()]),
            Pdo::new(&[AxisObjects::CONTROLWORD.mapping(), AxisObjects::TARGET_VELOCITY.mapping()]),
        ])
        .tpdos(&[
            Pdo::new(&[AxisObjects::STATUSWORD.mapping()]).event_timer(REPEAT),
            Pdo::new(&[AxisObjects::STATUSWORD.mapping(), AxisObjects::MODE_DISPLAY.mapping()])
                .event_timer(REPEAT),
            Pdo::new(&[AxisObjects::STATUSWORD.mapping(), AxisObjects::POSITION.mapping()])
                .transmission(TransmissionType::EVERY_SYNC)
                .disabled(),
            Pdo::new(&[AxisObjects::STATUSWORD.mapping(), AxisObjects::VELOCITY.mapping()])
                .transmission(TransmissionType::EVERY_SYNC)
                .disabled(),
        ]);
}

/// Every object of a plain drive with one axis. [`DriveNode`](crate::DriveNode) gives it behaviour.
#[derive(Debug, Clone, ObjectDictionary)]
pub struct Cia402 {
    #[od(flatten, private_key)]
    standard: Standard,
    #[od(flatten, private_key)]
    axis: AxisObjects,
}

impl Device for Cia402 {
    type Memory = memory!(Cia402);
}

impl Cia402 {
    /// Its 1018h. The vendor-ID is that of no maker.
    pub const IDENTITY: Identity = Identity::new(0, PROFILE as u32, 1, 0);

    /// Sets 1018h.
    #[must_use]
    pub fn with_identity(mut self, identity: Identity) -> Self {
        self.standard.set_identity(identity);
        self
    }
}
