//! `[DeviceInfo]` and `[DeviceComissioning]`.

use canopen_proto::{NodeId, lss::BitRate};

use crate::{
    document::{Document, Pair, Role, Section},
    error::Warnings,
    keys::{count, label},
    text,
};

/// `[DeviceInfo]`: what the device is. A field that is missing, empty or unreadable is `None`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// `VendorName`.
    pub vendor_name: Option<String>,
    /// `VendorNumber`, as in 1018h:01.
    pub vendor_id: Option<u32>,
    /// `ProductName`.
    pub product_name: Option<String>,
    /// `ProductNumber`, as in 1018h:02.
    pub product_code: Option<u32>,
    /// `RevisionNumber`, as in 1018h:03.
    pub revision: Option<u32>,
    /// `OrderCode`.
    pub order_code: Option<String>,
    /// The `BaudRate_…` keys that are set, slowest first.
    pub bit_rates: Vec<BitRate>,
    /// `Granularity`: the smallest mappable unit in bits, or 0 if mappings are fixed.
    pub granularity: Option<u8>,
    /// `NrOfRXPDO`.
    pub rpdos: Option<u16>,
    /// `NrOfTXPDO`.
    pub tpdos: Option<u16>,
    /// `LSS_Supported`.
    pub lss: bool,
}

/// `[DeviceComissioning]`, in either spelling: a DCF's place in its network.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Commissioning {
    /// `NodeID`.
    pub node: Option<NodeId>,
    /// `NodeName`.
    pub node_name: Option<String>,
    /// `Baudrate`. [`BitRate::Auto`] cannot be written.
    pub bit_rate: Option<BitRate>,
    /// `NetNumber`.
    pub network_number: Option<u32>,
    /// `NetworkName`.
    pub network_name: Option<String>,
    /// `CANopenManager`.
    pub is_manager: bool,
    /// `LSS_SerialNumber`, as in 1018h:04.
    pub serial_number: Option<u32>,
}

/// Keys with their spelled values. A key without a value is left out.
pub(crate) type Fields = Vec<(String, Option<String>)>;

/// The bit rates with their kbit/s, slowest first.
fn bit_rates() -> impl Iterator<Item = (BitRate, u32)> {
    let rates = (0..9).rev().filter_map(BitRate::from_index);
    rates.filter_map(|rate| Some((rate, rate.bits_per_second()? / 1000)))
}

fn string(pair: Option<Pair<'_>>, warnings: &mut Warnings) -> Option<String> {
    label(pair, warnings).map(|text| text.to_string())
}

fn flag(pair: Option<Pair<'_>>, warnings: &mut Warnings) -> bool {
    count::<u32>(pair, warnings).is_some_and(|flag| flag != 0)
}

fn hex(number: Option<u32>) -> Option<String> {
    number.map(|number| format!("0x{number:08X}"))
}

fn decimal(number: Option<impl Into<u32>>) -> Option<String> {
    number.map(|number| number.into().to_string())
}

impl DeviceInfo {
    pub(crate) const SECTION: &str = "DeviceInfo";

    pub(crate) fn read(document: &Document, warnings: &mut Warnings) -> Self {
        let Some(section) = document.named(Self::SECTION) else {
            warn!(warnings, 1, "there is no [DeviceInfo]");
            return Self::default();
        };
        section.warn_of_repeats(warnings);
        Self {
            vendor_name: string(section.get("VendorName"), warnings),
            vendor_id: count(section.get("VendorNumber"), warnings),
            product_name: string(section.get("ProductName"), warnings),
            product_code: count(section.get("ProductNumber"), warnings),
            revision: count(section.get("RevisionNumber"), warnings),
            order_code: string(section.get("OrderCode"), warnings),
            bit_rates: bit_rates()
                .filter(|(_, kbit)| flag(section.get(&format!("BaudRate_{kbit}")), warnings))
                .map(|(rate, _)| rate)
                .collect(),
            granularity: count(section.get("Granularity"), warnings),
            rpdos: count(section.get("NrOfRXPDO"), warnings),
            tpdos: count(section.get("NrOfTXPDO"), warnings),
            lss: flag(section.get("LSS_Supported"), warnings),
        }
    }

    pub(crate) fn fields(&self) -> Fields {
        let name = |name: &Option<String>| Some(text::write(name.as_deref().unwrap_or("")));
        let named = [
            ("VendorName", name(&self.vendor_name)),
            ("VendorNumber", hex(self.vendor_id)),
            ("ProductName", name(&self.product_name)),
            ("ProductNumber", hex(self.product_code)),
            ("RevisionNumber", hex(self.revision)),
            ("OrderCode", name(&self.order_code)),
            ("Granularity", decimal(self.granularity)),
            ("NrOfRXPDO", decimal(self.rpdos)),
            ("NrOfTXPDO", decimal(self.tpdos)),
            ("LSS_Supported", decimal(Some(self.lss))),
        ];
        let rates = bit_rates().map(|(rate, kbit)| {
            // CiA 306 has no key for 100 kbit/s.
            let supported: Option<bool> =
                Some(self.bit_rates.contains(&rate)).filter(|&set| set || kbit != 100);
            (format!("BaudRate_{kbit}"), decimal(supported))
        });
        named
            .map(|(key, value)| (key.to_owned(), value))
            .into_iter()
            .chain(rates)
            .collect()
    }
}

impl Commissioning {
    pub(crate) const SECTION: &str = "DeviceComissioning";

    pub(crate) fn read(document: &Document, warnings: &mut Warnings) -> Option<Self> {
        let section: Section<'_> = document.section(&Role::of(Self::SECTION))?;
        section.warn_of_repeats(warnings);
        let rate = |rate: u32| bit_rates().find(|&(_, kbit)| rate == kbit || rate == kbit * 1000);
        Some(Self {
            node: one_of(
                section.get("NodeID"),
                |id| NodeId::new(id.try_into().ok()?),
                warnings,
            ),
            node_name: string(section.get("NodeName"), warnings),
            bit_rate: one_of(section.get("Baudrate"), rate, warnings).map(|(rate, _)| rate),
            network_number: count(section.get("NetNumber"), warnings),
            network_name: string(section.get("NetworkName"), warnings),
            is_manager: flag(section.get("CANopenManager"), warnings),
            serial_number: count(section.get("LSS_SerialNumber"), warnings),
        })
    }

    pub(crate) fn fields(&self) -> Fields {
        let kbit: Option<u32> = self
            .bit_rate
            .and_then(BitRate::bits_per_second)
            .map(|rate| rate / 1000);
        let named = [
            ("NodeID", decimal(self.node.map(NodeId::get))),
            ("NodeName", self.node_name.as_ref().map(text::write)),
            ("Baudrate", decimal(kbit)),
            ("NetNumber", decimal(self.network_number)),
            ("NetworkName", self.network_name.as_ref().map(text::write)),
            ("CANopenManager", decimal(Some(self.is_manager))),
            ("LSS_SerialNumber", hex(self.serial_number)),
        ];
        named.map(|(key, value)| (key.to_owned(), value)).into()
    }
}

/// A number that `convert` knows, with a warning for any other.
fn one_of<T>(
    pair: Option<Pair<'_>>,
    convert: impl Fn(u32) -> Option<T>,
    warnings: &mut Warnings,
) -> Option<T> {
    let (number, pair): (u32, Pair<'_>) = count(pair, warnings).zip(pair)?;
    let converted: Option<T> = convert(number);
    if converted.is_none() {
        warn!(
            warnings,
            pair.line, "{} {number} is not valid, and is not used", pair.key
        );
    }
    converted
}
