//! Between a drive's position units and the user's.

/// How many of a drive's position units make one of yours.
///
/// ```
/// use canopen_device_cia402::Scale;
///
/// let turns = Scale::new(4096.0).ok_or("no scale")?;
/// let millimetres = turns.divided(5.0).ok_or("no lead")?; // a screw of 5 mm a turn
/// assert_eq!(millimetres.to_drive(-12.5), Some(-10_240));
/// assert_eq!(millimetres.to_user(2048), 2.5);
/// assert_eq!(millimetres.to_drive(1e9), None);
/// # Ok::<(), &str>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Scale(f64);

impl Scale {
    /// `None` for zero, or what is no finite number.
    pub fn new(drive_units: f64) -> Option<Self> {
        drive_units.is_normal().then_some(Self(drive_units))
    }

    /// The scale of a unit of which `parts` make this one's.
    pub fn divided(self, parts: f64) -> Option<Self> {
        Self::new(self.0 / parts)
    }

    /// The nearest value in the drive's units, or `None` if 32 bits cannot hold it.
    pub fn to_drive(self, value: f64) -> Option<i32> {
        let exact = value * self.0;
        let nearest = (exact + 0.5_f64.copysign(exact)) as i64;
        nearest.try_into().ok().filter(|_| exact.is_finite())
    }

    /// A value of the drive's, in your unit.
    pub fn to_user(self, value: i32) -> f64 {
        f64::from(value) / self.0
    }
}
