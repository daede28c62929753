//! The devices that the command knows by name.

use canopen_device_fenacom::Fenacom;
use canopen_device_pm3133::{Pm3112, Pm3114, Pm3133};
use canopen_eds::{DeviceInfo, Eds};
use canopen_od::Dictionary;
use canopen_proto::lss::BitRate::{Kbit125, Kbit250, Kbit500, Kbit1000};

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Profile {
    /// ICP DAS PM-3133 power meter
    Pm3133,
    /// ICP DAS PM-3112 power meter
    Pm3112,
    /// ICP DAS PM-3114 power meter
    Pm3114,
    /// Fenac FenaCOM encoder
    Fenacom,
}

impl Profile {
    pub const NAMES: &str = "pm3133, pm3112, pm3114, fenacom";

    /// The profile of this name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        clap::ValueEnum::from_str(name, true).ok()
    }

    pub fn dictionary(self) -> Box<dyn Dictionary> {
        match self {
            Self::Pm3133 => Box::new(Pm3133::default()),
            Self::Pm3112 => Box::new(Pm3112::default()),
            Self::Pm3114 => Box::new(Pm3114::default()),
            Self::Fenacom => Box::new(Fenacom::default()),
        }
    }

    /// The dictionary's EDS, with what only the manual says.
    pub fn eds(self) -> Result<Eds, canopen_eds::Error> {
        let mut eds = Eds::from_dictionary(&*self.dictionary())?;
        let mut info: DeviceInfo = eds.device_info().clone();
        let (vendor, product): (&str, &str) = match self {
            Self::Pm3133 => ("ICP DAS", "PM-3133"),
            Self::Pm3112 => ("ICP DAS", "PM-3112"),
            Self::Pm3114 => ("ICP DAS", "PM-3114"),
            Self::Fenacom => ("Fenac", "FenaCOM"),
        };
        (info.vendor_name, info.product_name) = (Some(vendor.into()), Some(product.into()));
        match self {
            Self::Fenacom => info.lss = true,
            _ => info.bit_rates = vec![Kbit125, Kbit250, Kbit500, Kbit1000],
        }
        eds.set_device_info(&info)?;
        Ok(eds)
    }
}
