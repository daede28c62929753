//! The DIP switches of the CANopen models.

use core::fmt;

use canopen_proto::{NodeId, lss::BitRate};

use crate::{Model, Wiring};

/// By the binary value of their two switches.
const BIT_RATES: [BitRate; 4] = [
    BitRate::Kbit125,
    BitRate::Kbit250,
    BitRate::Kbit500,
    BitRate::Kbit1000,
];
const WIRINGS: [Option<Wiring>; 4] = [
    None,
    Some(Wiring::ThreeWireTwoCt),
    Some(Wiring::ThreeWireThreeCt),
    Some(Wiring::FourWire),
];

/// Why DIP switches cannot express something, or mean nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum SwitchError {
    /// The node-ID is above 64 on a PM-3133, or is 128 on a PM-311x.
    #[error("a {0} cannot be node {1}")]
    NodeId(Model, u8),
    /// The bit rate is not 125, 250, 500 or 1000 kbit/s.
    #[error("the meters cannot run at this bit rate: {0}")]
    BitRate(BitRate),
    /// The wiring is single-phase, or the model has no switches for it.
    #[error("the switches of a {0} cannot choose the wiring {1:?}")]
    Wiring(Model, Wiring),
    /// The model has another number of switches.
    #[error("{found} positions were given for {expected} switches")]
    Count {
        /// The switches that the model has: 10 on a PM-3133, 9 on a PM-311x.
        expected: usize,
        /// The positions given.
        found: usize,
    },
}

/// A valid setting of a meter's DIP switches. Displays as `ON OFF OFF …`, from switch 1 on.
///
/// ```
/// use canopen_device_pm3133::{Model, Switches, Wiring};
/// use canopen_proto::{NodeId, lss::BitRate};
///
/// let wiring = Some(Wiring::FourWire);
/// let switches = Switches::new(Model::Pm3133, NodeId::of::<10>(), BitRate::Kbit500, wiring)?;
/// assert_eq!(switches.to_string(), "ON OFF OFF ON OFF OFF OFF ON ON ON");
/// # Ok::<(), canopen_device_pm3133::SwitchError>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(try_from = "Unchecked")
)]
#[doc(alias = "dip")]
pub struct Switches {
    model: Model,
    node_id: NodeId,
    bit_rate: BitRate,
    wiring: Option<Wiring>,
}

#[cfg(feature = "serde")]
#[derive(serde::Deserialize)]
#[serde(rename = "Switches")]
struct Unchecked {
    model: Model,
    node_id: NodeId,
    bit_rate: BitRate,
    wiring: Option<Wiring>,
}

#[cfg(feature = "serde")]
impl TryFrom<Unchecked> for Switches {
    type Error = SwitchError;

    fn try_from(form: Unchecked) -> Result<Self, SwitchError> {
        Self::new(form.model, form.node_id, form.bit_rate, form.wiring)
    }
}

/// How many switches give the node-ID, and how many there are.
const fn widths(model: Model) -> (usize, usize) {
    match model {
        Model::Pm3133 => (6, 10),
        Model::Pm3112 | Model::Pm3114 => (7, 9),
    }
}

impl Switches {
    /// The switches for these choices. Without a `wiring`, a PM-3133 follows its setting.
    pub fn new(
        model: Model,
        node_id: NodeId,
        bit_rate: BitRate,
        wiring: Option<Wiring>,
    ) -> Result<Self, SwitchError> {
        if (node_id.get() - 1) >> widths(model).0 != 0 {
            return Err(SwitchError::NodeId(model, node_id.get()));
        }
        if !BIT_RATES.contains(&bit_rate) {
            return Err(SwitchError::BitRate(bit_rate));
        }
        match wiring {
            Some(chosen) if model != Model::Pm3133 || !WIRINGS.contains(&wiring) => {
                Err(SwitchError::Wiring(model, chosen))
            }
            _ => Ok(Self {
                model,
                node_id,
                bit_rate,
                wiring,
            }),
        }
    }

    /// What these positions mean, from switch 1 on, with `true` for ON.
    pub fn from_positions(model: Model, positions: &[bool]) -> Result<Self, SwitchError> {
        let ((id_width, expected), found) = (widths(model), positions.len());
        if found != expected {
            return Err(SwitchError::Count { expected, found });
        }
        let bits: usize = (positions.iter().rev()).fold(0, |bits, &on| bits << 1 | usize::from(on));
        let number: u8 = (bits & ((1 << id_width) - 1)) as u8 + 1;
        let bit_rate: Option<&BitRate> = BIT_RATES.get(bits >> id_width & 3);
        Ok(Self {
            model,
            node_id: NodeId::new(number).ok_or(SwitchError::NodeId(model, number))?,
            bit_rate: bit_rate.copied().unwrap_or(BitRate::Kbit125),
            wiring: WIRINGS.get(bits >> (id_width + 2)).copied().flatten(),
        })
    }

    /// The positions from switch 1 on, with `true` for ON.
    pub fn positions(self) -> impl ExactSizeIterator<Item = bool> + Clone {
        let (id_width, count) = widths(self.model);
        let rate: Option<usize> = BIT_RATES.iter().position(|&rate| rate == self.bit_rate);
        let wiring: Option<usize> = WIRINGS.iter().position(|&wiring| wiring == self.wiring);
        let bits: usize = usize::from(self.node_id.get() - 1)
            | rate.unwrap_or(0) << id_width
            | wiring.unwrap_or(0) << (id_width + 2);
        (0..count).map(move |switch| bits >> switch & 1 != 0)
    }

    /// The model that they belong to.
    pub const fn model(self) -> Model {
        self.model
    }

    /// The node-ID.
    pub const fn node_id(self) -> NodeId {
        self.node_id
    }

    /// The bit rate.
    pub const fn bit_rate(self) -> BitRate {
        self.bit_rate
    }

    /// The wiring, unless it is left to the setting.
    pub const fn wiring(self) -> Option<Wiring> {
        self.wiring
    }
}

impl fmt::Display for Switches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (switch, on) in self.positions().enumerate() {
            f.write_str(if switch == 0 { "" } else { " " })?;
            f.write_str(if on { "ON" } else { "OFF" })?;
        }
        Ok(())
    }
}
