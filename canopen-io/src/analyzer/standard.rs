//! The communication objects of CiA 301, which need no description of the device.

use canopen_proto::{
    Address,
    value::DataType::{self, Domain, Unsigned8, Unsigned16, Unsigned32, VisibleString},
};

use super::objects::Object;

pub(super) fn object(address: Address) -> Option<Object<'static>> {
    let (name, data_type): (&str, DataType) = match (address.index(), address.sub()) {
        (0x1000, 0) => ("Device type", Unsigned32),
        (0x1001, 0) => ("Error register", Unsigned8),
        (0x1002, 0) => ("Manufacturer status register", Unsigned32),
        (0x1003, 0) => ("Number of errors", Unsigned8),
        (0x1003, _) => ("Error history", Unsigned32),
        (0x1005, 0) => ("SYNC COB-ID", Unsigned32),
        (0x1006, 0) => ("Communication cycle period", Unsigned32),
        (0x1007, 0) => ("Synchronous window length", Unsigned32),
        (0x1008, 0) => ("Device name", VisibleString),
        (0x1009, 0) => ("Hardware version", VisibleString),
        (0x100A, 0) => ("Software version", VisibleString),
        (0x100C, 0) => ("Guard time", Unsigned16),
        (0x100D, 0) => ("Life time factor", Unsigned8),
        (0x1010, 1..) => ("Store parameters", Unsigned32),
        (0x1011, 1..) => ("Restore default parameters", Unsigned32),
        (0x1012, 0) => ("TIME COB-ID", Unsigned32),
        (0x1013, 0) => ("High resolution time stamp", Unsigned32),
        (0x1014, 0) => ("EMCY COB-ID", Unsigned32),
        (0x1015, 0) => ("EMCY inhibit time", Unsigned16),
        (0x1016, 1..) => ("Consumer heartbeat time", Unsigned32),
        (0x1017, 0) => ("Producer heartbeat time", Unsigned16),
        (0x1018, 1) => ("Vendor-ID", Unsigned32),
        (0x1018, 2) => ("Product code", Unsigned32),
        (0x1018, 3) => ("Revision number", Unsigned32),
        (0x1018, 4) => ("Serial number", Unsigned32),
        (0x1019, 0) => ("Synchronous counter overflow value", Unsigned8),
        (0x1020, 1) => ("Configuration date", Unsigned32),
        (0x1020, 2) => ("Configuration time", Unsigned32),
        (0x1021, 0) => ("Stored EDS", Domain),
        (0x1022, 0) => ("Stored EDS format", Unsigned8),
        (0x1028, 1..) => ("Emergency consumer", Unsigned32),
        (0x1029, 1..) => ("Error behaviour", Unsigned8),
        (0x1200..=0x12FF, 1) => ("SDO COB-ID client to server", Unsigned32),
        (0x1200..=0x12FF, 2) => ("SDO COB-ID server to client", Unsigned32),
        (0x1200..=0x127F, 3) => ("Node-ID of the SDO client", Unsigned8),
        (0x1280..=0x12FF, 3) => ("Node-ID of the SDO server", Unsigned8),
        (0x1400..=0x15FF, 1) => ("RPDO COB-ID", Unsigned32),
        (0x1800..=0x19FF, 1) => ("TPDO COB-ID", Unsigned32),
        (0x1400..=0x15FF | 0x1800..=0x19FF, 2) => ("Transmission type", Unsigned8),
        (0x1400..=0x15FF | 0x1800..=0x19FF, 3) => ("Inhibit time", Unsigned16),
        (0x1400..=0x15FF | 0x1800..=0x19FF, 5) => ("Event timer", Unsigned16),
        (0x1800..=0x19FF, 6) => ("SYNC start value", Unsigned8),
        (0x1600..=0x17FF | 0x1A00..=0x1BFF, 0) => ("Number of mapped objects", Unsigned8),
        (0x1600..=0x17FF | 0x1A00..=0x1BFF, 1..=64) => ("Mapped object", Unsigned32),
        (0x1010 | 0x1011 | 0x1016 | 0x1018 | 0x1020 | 0x1028 | 0x1029, 0)
        | (0x1200..=0x12FF | 0x1400..=0x15FF | 0x1800..=0x19FF, 0) => {
            ("Highest sub-index", Unsigned8)
        }
        _ => return None,
    };
    let unit: Option<&str> = match (address.index(), address.sub()) {
        (0x1006 | 0x1007 | 0x1013, _) => Some("µs"),
        (0x100C | 0x1017, _) | (0x1400..=0x15FF | 0x1800..=0x19FF, 5) => Some("ms"),
        (0x1015, _) | (0x1400..=0x15FF | 0x1800..=0x19FF, 3) => Some("× 100 µs"),
        _ => None,
    };
    Some(Object {
        name,
        data_type,
        unit,
    })
}
