//! The names and units of the communication objects.

use canopen_od::{Description, ObjectKind};
use canopen_proto::Address;

const HIGHEST: &str = "Highest sub-index supported";
const GROUPS: &[&str] = &[
    HIGHEST,
    "All parameters",
    "Communication parameters",
    "Application parameters",
    "Manufacturer parameters",
];
const IDENTITY: &[&str] = &[
    HIGHEST,
    "Vendor-ID",
    "Product code",
    "Revision number",
    "Serial number",
];
const SERVER: &[&str] = &[
    HIGHEST,
    "COB-ID client to server",
    "COB-ID server to client",
    "Node-ID of the SDO client",
];
const PDO: &[&str] = &[
    HIGHEST,
    "COB-ID",
    "Transmission type",
    "Inhibit time",
    "Reserved",
    "Event timer",
    "SYNC start value",
];
const MAPPING: &[&str] = &["Number of mapped objects"];

pub(super) fn describe(address: Address) -> Description<'static> {
    let member = |kind: ObjectKind, object: &'static str, names: &[&'static str]| {
        Description::member(
            kind,
            object,
            names
                .get(usize::from(address.sub()))
                .copied()
                .unwrap_or(object),
        )
    };
    let mut description: Description<'static> = match address.index() {
        0x1000 => Description::new("Device type"),
        0x1001 => Description::new("Error register"),
        0x1003 => member(
            ObjectKind::Array,
            "Pre-defined error field",
            &["Number of errors"],
        ),
        0x1005 => Description::new("COB-ID SYNC"),
        0x1006 => Description::new("Communication cycle period"),
        0x1007 => Description::new("Synchronous window length"),
        0x1008 => Description::new("Manufacturer device name"),
        0x1009 => Description::new("Manufacturer hardware version"),
        0x100A => Description::new("Manufacturer software version"),
        0x100C => Description::new("Guard time"),
        0x100D => Description::new("Life time factor"),
        0x1010 => member(ObjectKind::Array, "Store parameters", GROUPS),
        0x1011 => member(ObjectKind::Array, "Restore default parameters", GROUPS),
        0x1012 => Description::new("COB-ID TIME"),
        0x1014 => Description::new("COB-ID EMCY"),
        0x1015 => Description::new("Inhibit time EMCY"),
        0x1016 => member(ObjectKind::Array, "Consumer heartbeat time", &[HIGHEST]),
        0x1017 => Description::new("Producer heartbeat time"),
        0x1018 => member(ObjectKind::Record, "Identity object", IDENTITY),
        0x1019 => Description::new("Synchronous counter overflow value"),
        0x1029 => member(
            ObjectKind::Array,
            "Error behaviour",
            &[HIGHEST, "Communication error"],
        ),
        0x1200..=0x127F => member(ObjectKind::Record, "SDO server parameter", SERVER),
        0x1400..=0x15FF => member(ObjectKind::Record, "RPDO communication parameter", PDO),
        0x1600..=0x17FF => member(ObjectKind::Record, "RPDO mapping parameter", MAPPING),
        0x1800..=0x19FF => member(ObjectKind::Record, "TPDO communication parameter", PDO),
        _ => member(ObjectKind::Record, "TPDO mapping parameter", MAPPING),
    };
    description.unit = match (address.index(), address.sub()) {
        (0x1006 | 0x1007, _) => Some("µs"),
        (0x1015, _) | (0x1800..=0x19FF, 3) => Some("100 µs"),
        (0x100C | 0x1017, _) | (0x1400..=0x15FF | 0x1800..=0x19FF, 5) => Some("ms"),
        _ => None,
    };
    description
}
