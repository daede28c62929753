//! What a file says of itself and of the device as a whole.

use super::{
    Translation,
    references::References,
    xml::{self, Element, attribute, child, children, descendant},
};
use crate::{Commissioning, DeviceInfo, Error, number};

/// The kbit/s for which CiA 306 has keys.
const BIT_RATES: [&str; 8] = ["10", "20", "50", "125", "250", "500", "800", "1000"];

/// Keys of `[DeviceInfo]`, their attributes, and what holds without one.
const FEATURES: [(&str, &str, Option<&str>); 8] = [
    ("SimpleBootUpMaster", "bootUpMaster", Some("0")),
    ("SimpleBootUpSlave", "bootUpSlave", Some("0")),
    ("Granularity", "granularity", None),
    ("DynamicChannelsSupported", "dynamicChannels", Some("0")),
    ("GroupMessaging", "groupMessaging", Some("0")),
    ("NrOfRXPDO", "nrOfRxPDO", None),
    ("NrOfTXPDO", "nrOfTxPDO", None),
    ("LSS_Supported", "layerSettingServiceSlave", Some("0")),
];

impl<'a> Translation<'a, '_> {
    fn about(&self, root: Element<'a>) -> Option<&'a str> {
        let (source, text) = (self.source, descendant(root, "productText")?);
        (source.label(text)).or_else(|| source.text(child(text, "description")?))
    }

    pub fn file_info(&mut self, root: Element<'a>) -> Result<(), Error> {
        let bodies = || {
            root.descendants()
                .filter(|&element| xml::is(element, "ProfileBody"))
        };
        let said = |name| bodies().find_map(|body| attribute(body, name));
        let stem =
            said("fileName").map(|name| name.rsplit_once('.').map_or(name, |(stem, _)| stem));
        let ending = descendant(root, "deviceCommissioning").map_or("eds", |_| "dcf");
        let version = said("fileVersion")
            .and_then(number::plain::<u8>)
            .unwrap_or(1);
        let about = self.about(root);
        let about = about
            .and_then(|all| packed(all, "FileDescription"))
            .or(about);
        self.section("FileInfo", root)?;
        self.key(
            "FileName",
            Some(format!("{}.{ending}", stem.unwrap_or("device"))),
        )?;
        self.key("FileVersion", Some(version.to_string()))?;
        self.key("FileRevision", Some("0"))?;
        self.key("EDSVersion", Some("4.0"))?;
        self.key("Description", about)?;
        self.key("CreationDate", said("fileCreationDate").and_then(date))?;
        self.key("CreatedBy", said("fileCreator"))?;
        self.key(
            "ModificationDate",
            said("fileModificationDate").and_then(date),
        )?;
        self.key("ModifiedBy", said("fileModifiedBy"))
    }

    pub fn device_info(
        &mut self,
        root: Element<'a>,
        list: Element<'a>,
        references: &mut References<'a>,
    ) -> Result<(), Error> {
        let identities = ["DeviceIdentity", "identity"].map(|name| descendant(root, name));
        self.section(DeviceInfo::SECTION, identities[0].unwrap_or(root))?;
        for (key, name) in [
            ("VendorName", "vendorName"),
            ("VendorNumber", "vendorID"),
            ("ProductName", "productName"),
            ("ProductNumber", "productID"),
            ("OrderCode", "orderNumber"),
        ] {
            let mut identities = identities.iter().flatten();
            let said = identities.find_map(|&identity| self.source.text(child(identity, name)?));
            match name.ends_with("ID") {
                true => self.number_key(key, said)?,
                false => self.key(key, said)?,
            }
        }
        // The format has no place for it but 1018h.
        let revision = numbered(list, "CANopenObject", "index", 0x1018)
            .and_then(|identity| numbered(identity, "CANopenSubObject", "subIndex", 3))
            .and_then(|entry| {
                let facts = references.of(entry, self.warnings).unwrap_or_default();
                (facts.default.or(attribute(entry, "defaultValue")))
                    .or(facts.value.or(attribute(entry, "actualValue")))
            });
        let revision = revision.or_else(|| packed(self.about(root)?, "RevisionNum"));
        let revision = revision.map(str::trim).filter(|text| !text.is_empty());
        self.number_key("RevisionNumber", revision)?;

        let rates: Vec<&str> = (root.descendants())
            .filter(|&element| xml::is(element, "supportedBaudRate"))
            .filter_map(|rate| attribute(rate, "value").map(kbit))
            .collect();
        for rate in BIT_RATES {
            self.key(
                &format!("BaudRate_{rate}"),
                Some(if rates.contains(&rate) { "1" } else { "0" }),
            )?;
        }
        self.key("BaudRate_100", rates.contains(&"100").then_some("1"))?;

        let features =
            ["CANopenGeneralFeatures", "CANopenMasterFeatures"].map(|name| descendant(root, name));
        self.line = features[0].map_or(self.line, |general| self.source.line(general));
        for (key, name, otherwise) in FEATURES {
            let said = features
                .iter()
                .flatten()
                .find_map(|&element| attribute(element, name));
            self.key(key, said.map(digit).or(otherwise))?;
        }
        Ok(())
    }

    pub fn commissioning(&mut self, root: Element<'a>) -> Result<(), Error> {
        let Some(place) = descendant(root, "deviceCommissioning") else {
            return Ok(());
        };
        self.section(Commissioning::SECTION, place)?;
        self.number_key("NodeID", attribute(place, "nodeID"))?;
        self.key("NodeName", attribute(place, "nodeName"))?;
        self.key("Baudrate", attribute(place, "actualBaudRate").map(kbit))?;
        self.number_key("NetNumber", attribute(place, "networkNumber"))?;
        self.key("NetworkName", attribute(place, "networkName"))?;
        self.key(
            "CANopenManager",
            attribute(place, "CANopenManager").map(digit),
        )
    }

    pub fn dummy_usage(&mut self, root: Element<'a>) -> Result<(), Error> {
        let Some(usage) = descendant(root, "dummyUsage") else {
            return Ok(());
        };
        self.section("DummyUsage", usage)?;
        for key in (1..=7).map(|index| format!("Dummy{index:04}")) {
            let is_on = |dummy| {
                attribute(dummy, "entry")
                    .is_some_and(|entry| entry.eq_ignore_ascii_case(&format!("{key}=1")))
            };
            self.key(
                &key,
                Some(if children(usage, "dummy").any(is_on) {
                    "1"
                } else {
                    "0"
                }),
            )?;
        }
        Ok(())
    }
}

fn numbered<'a>(
    parent: Element<'a>,
    name: &'static str,
    key: &str,
    number: u16,
) -> Option<Element<'a>> {
    children(parent, name)
        .find(|&element| attribute(element, key).and_then(xml::hex) == Some(number))
}

/// Vector's and FAULHABER's tools put keys of an EDS in the product's text: `Key=value|Key=value|`.
fn packed<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    let mut pairs = text.split('|').filter_map(|pair| pair.split_once('='));
    let (_, value) = pairs.find(|(name, _)| name.trim().eq_ignore_ascii_case(key))?;
    Some(value.trim())
}

/// The number of `250 Kbps`, or of maxon's `250000`.
fn kbit(rate: &str) -> &str {
    let unit = rate.trim_start_matches(|c: char| c.is_ascii_digit());
    match (
        &rate[..rate.len() - unit.len()],
        unit.trim_start().as_bytes(),
    ) {
        ("1", [b'M' | b'm', ..]) => "1000",
        (digits, [b'K' | b'k', ..]) => digits,
        (digits, []) if digits.len() > 4 => digits.strip_suffix("000").unwrap_or(rate),
        _ => rate,
    }
}

fn digit(truth: &str) -> &str {
    number::truth(truth).map_or(truth, |truth| if truth { "1" } else { "0" })
}

/// From `2025-01-15` to `01-15-2025`.
fn date(iso: &str) -> Option<String> {
    let (year, month_and_day) = iso.get(..10)?.split_once('-')?;
    (year.len() == 4).then(|| format!("{month_and_day}-{year}"))
}
