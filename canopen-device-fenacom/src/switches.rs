//! The three rotary switches in the bus cover.

use core::fmt;

use canopen_proto::{NodeId, lss::BitRate};

/// The rates of positions 1 to 9. They rise, where those of 3001h and LSS fall.
const RATES: [BitRate; 9] = [
    BitRate::Kbit10,
    BitRate::Kbit20,
    BitRate::Kbit50,
    BitRate::Kbit100,
    BitRate::Kbit125,
    BitRate::Kbit250,
    BitRate::Kbit500,
    BitRate::Kbit800,
    BitRate::Kbit1000,
];

/// The rotary switches for bit rate and node-ID. At zero, as delivered, the stored value applies.
/// Displays as the positions from left to right: `6 3 5`.
///
/// ```
/// use canopen_device_fenacom::Switches;
/// use canopen_proto::{NodeId, lss::BitRate};
///
/// let switches = Switches::new(NodeId::new(35), Some(BitRate::Kbit250))?;
/// assert_eq!(switches.positions(), [6, 3, 5]);
/// assert_eq!(switches.to_string(), "6 3 5");
/// assert_eq!(Switches::from_positions([0, 3, 5])?.bit_rate(), None);
/// # Ok::<(), canopen_device_fenacom::SwitchError>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(try_from = "[u8; 3]")
)]
pub struct Switches([u8; 3]);

/// Why the switches cannot be set so.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum SwitchError {
    /// A position is above 9.
    #[error("a rotary switch has positions 0 to 9, not {0}")]
    Position(u8),
    /// The node-ID has three digits.
    #[error("the switches end at node-ID 99: set {0} through 3000h or LSS")]
    NodeId(NodeId),
    /// No position stands for the rate.
    #[error("no switch position gives the bit rate \"{0}\"")]
    BitRate(BitRate),
}

impl Switches {
    /// The switches that select these. `None` leaves the choice to the stored value.
    pub fn new(node_id: Option<NodeId>, bit_rate: Option<BitRate>) -> Result<Self, SwitchError> {
        let number: u8 = match node_id {
            Some(id) if id.get() > 99 => return Err(SwitchError::NodeId(id)),
            id => id.map_or(0, NodeId::get),
        };
        let rate: usize = bit_rate.map_or(Ok(0), |rate| {
            let place: Option<usize> = RATES.iter().position(|&known| known == rate);
            place
                .map(|place| place + 1)
                .ok_or(SwitchError::BitRate(rate))
        })?;
        Ok(Self([rate as u8, number / 10, number % 10]))
    }

    /// The switches from left to right: bit rate, tens and ones of the node-ID.
    pub fn from_positions(positions: [u8; 3]) -> Result<Self, SwitchError> {
        match positions.into_iter().find(|&position| position > 9) {
            Some(position) => Err(SwitchError::Position(position)),
            None => Ok(Self(positions)),
        }
    }

    /// The positions from left to right.
    pub const fn positions(self) -> [u8; 3] {
        self.0
    }

    /// The node-ID, unless the stored one applies.
    pub const fn node_id(self) -> Option<NodeId> {
        let [_, tens, ones] = self.0;
        NodeId::new(tens.wrapping_mul(10).wrapping_add(ones))
    }

    /// The bit rate, unless the stored one applies.
    pub fn bit_rate(self) -> Option<BitRate> {
        let [position, ..] = self.0;
        RATES.get(usize::from(position).checked_sub(1)?).copied()
    }
}

impl TryFrom<[u8; 3]> for Switches {
    type Error = SwitchError;

    fn try_from(positions: [u8; 3]) -> Result<Self, SwitchError> {
        Self::from_positions(positions)
    }
}

impl fmt::Display for Switches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [rate, tens, ones] = self.0;
        write!(f, "{rate} {tens} {ones}")
    }
}
