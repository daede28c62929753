//! The types, names and units that CiA 301 gives the communication objects.

use canopen_proto::{
    Address,
    value::DataType::{
        self, Domain, Unsigned8 as U8, Unsigned16 as U16, Unsigned32 as U32, VisibleString,
    },
};

use crate::{Description, ObjectKind};

type Member = (&'static str, DataType);

const HIGHEST: Member = ("Highest sub-index supported", U8);
const GROUPS: &[Member] = &[
    HIGHEST,
    ("All parameters", U32),
    ("Communication parameters", U32),
    ("Application parameters", U32),
    ("Manufacturer parameters", U32),
];
const IDENTITY: &[Member] = &[
    HIGHEST,
    ("Vendor-ID", U32),
    ("Product code", U32),
    ("Revision number", U32),
    ("Serial number", U32),
];
const CONFIGURATION: &[Member] = &[
    HIGHEST,
    ("Configuration date", U32),
    ("Configuration time", U32),
];
const REQUESTS: Member = ("COB-ID client to server", U32);
const RESPONSES: Member = ("COB-ID server to client", U32);
const SERVER: &[Member] = &[
    HIGHEST,
    REQUESTS,
    RESPONSES,
    ("Node-ID of the SDO client", U8),
];
const CLIENT: &[Member] = &[
    HIGHEST,
    REQUESTS,
    RESPONSES,
    ("Node-ID of the SDO server", U8),
];
const PDO: &[Member] = &[
    HIGHEST,
    ("COB-ID", U32),
    ("Transmission type", U8),
    ("Inhibit time", U16),
    ("Reserved", U8),
    ("Event timer", U16),
    ("SYNC start value", U8),
];
const SRDO: &[Member] = &[
    HIGHEST,
    ("Information direction", U8),
    ("Refresh time or SCT", U16),
    ("SRVT", U8),
    ("Transmission type", U8),
    ("COB-ID 1", U32),
    ("COB-ID 2", U32),
];
const MAPPING: &[Member] = &[("Number of mapped objects", U8)];

/// The data type and description that CiA 301 gives an entry, if it is a communication object.
///
/// ```
/// use canopen_proto::{Address, value::DataType};
///
/// let (data_type, description) = canopen_od::standard::describe(Address::new(0x1801, 5)).unwrap();
/// assert_eq!((data_type, description.name, description.unit), (DataType::Unsigned16, "Event timer", Some("ms")));
/// assert!(canopen_od::standard::describe(Address::new(0x1017, 1)).is_none());
/// ```
pub fn describe(address: Address) -> Option<(DataType, Description<'static>)> {
    use ObjectKind::{Array, Record};
    let variable = |name: &'static str, data_type: DataType| {
        (address.sub() == 0).then_some((data_type, Description::new(name)))
    };
    // Beyond the `named` members, an object may have any number of one type under its own name.
    let member =
        |kind: ObjectKind, object: &'static str, named: &[Member], further: Option<DataType>| {
            let (name, data_type) = named
                .get(usize::from(address.sub()))
                .copied()
                .or(Some(object).zip(further))?;
            Some((data_type, Description::member(kind, object, name)))
        };
    let (data_type, mut description) = match address.index() {
        0x1000 => variable("Device type", U32),
        0x1001 => variable("Error register", U8),
        0x1002 => variable("Manufacturer status register", U32),
        0x1003 => member(
            Array,
            "Pre-defined error field",
            &[("Number of errors", U8)],
            Some(U32),
        ),
        0x1005 => variable("COB-ID SYNC", U32),
        0x1006 => variable("Communication cycle period", U32),
        0x1007 => variable("Synchronous window length", U32),
        0x1008 => variable("Manufacturer device name", VisibleString),
        0x1009 => variable("Manufacturer hardware version", VisibleString),
        0x100A => variable("Manufacturer software version", VisibleString),
        0x100C => variable("Guard time", U16),
        0x100D => variable("Life time factor", U8),
        0x1010 => member(Array, "Store parameters", GROUPS, Some(U32)),
        0x1011 => member(Array, "Restore default parameters", GROUPS, Some(U32)),
        0x1012 => variable("COB-ID TIME", U32),
        0x1013 => variable("High resolution time stamp", U32),
        0x1014 => variable("COB-ID EMCY", U32),
        0x1015 => variable("Inhibit time EMCY", U16),
        0x1016 => member(Array, "Consumer heartbeat time", &[HIGHEST], Some(U32)),
        0x1017 => variable("Producer heartbeat time", U16),
        0x1018 => member(Record, "Identity object", IDENTITY, None),
        0x1019 => variable("Synchronous counter overflow value", U8),
        0x1020 => member(Array, "Verify configuration", CONFIGURATION, None),
        0x1021 => variable("Store EDS", Domain),
        0x1022 => variable("Store format", U8),
        0x1028 => member(Array, "Emergency consumer", &[HIGHEST], Some(U32)),
        0x1029 => member(
            Array,
            "Error behaviour",
            &[HIGHEST, ("Communication error", U8)],
            Some(U8),
        ),
        0x1200..=0x127F => member(Record, "SDO server parameter", SERVER, None),
        0x1280..=0x12FF => member(Record, "SDO client parameter", CLIENT, None),
        0x1300 => variable("Global fail-safe command parameter", U8),
        0x1301..=0x1340 => member(Record, "SRDO communication parameter", SRDO, None),
        0x1381..=0x13C0 => member(Array, "SRDO mapping parameter", MAPPING, Some(U32)),
        0x13FE => variable("Configuration valid", U8),
        0x13FF => member(
            Array,
            "Safety configuration signature",
            &[HIGHEST],
            Some(U16),
        ),
        0x1400..=0x15FF => member(Record, "RPDO communication parameter", PDO, None),
        0x1600..=0x17FF => member(Record, "RPDO mapping parameter", MAPPING, Some(U32)),
        0x1800..=0x19FF => member(Record, "TPDO communication parameter", PDO, None),
        0x1A00..=0x1BFF => member(Record, "TPDO mapping parameter", MAPPING, Some(U32)),
        0x1F80 => variable("NMT start-up", U32),
        0x1FA0..=0x1FCF => member(Array, "Object scanner list", &[HIGHEST], Some(U32)),
        0x1FD0..=0x1FFF => member(
            Array,
            "Object dispatching list",
            &[HIGHEST],
            Some(DataType::Unsigned64),
        ),
        _ => None,
    }?;
    description.unit = match (address.index(), address.sub()) {
        (0x1006 | 0x1007 | 0x1013, _) => Some("µs"),
        (0x1015, _) | (0x1400..=0x15FF | 0x1800..=0x19FF, 3) => Some("× 100 µs"),
        (0x100C | 0x1017, _) | (0x1400..=0x15FF | 0x1800..=0x19FF, 5) => Some("ms"),
        (0x1301..=0x1340, 2 | 3) => Some("ms"),
        _ => None,
    };
    Some((data_type, description))
}
