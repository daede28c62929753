use canopen_eds::{Eds, find_by_name};
use canopen_od::{Dictionary, Key, standard};
use canopen_proto::{Address, NodeId, pdo::Direction, sdo::AbortCode};

use crate::{ODDITIES, file};

#[test]
fn a_dcf_starts_with_its_values_on_its_node() {
    let eds = Eds::parse(format!("{ODDITIES}[DeviceComissioning]\nNodeID=9")).unwrap();
    let mut device = eds.to_dictionary(None);
    assert_eq!(device.read(standard::EMCY_COB_ID).unwrap().raw(), 0x89);
    assert_eq!(
        eds.to_dictionary(NodeId::new(2))
            .read(standard::EMCY_COB_ID)
            .unwrap()
            .raw(),
        0x82
    );
    assert_eq!(device.read(standard::VENDOR_ID), Ok(0x1234));
    assert_eq!(device.read(Key::<u8>::new(0x1018, 0)), Ok(1));
    assert_eq!(device.read(standard::ERROR_COUNT), Ok(0));

    let zone = Key::<i64>::new(0x2009, 3);
    assert_eq!(device.write(zone, 0), Err(AbortCode::TOO_HIGH));
    device.write(zone, -2).unwrap();
    device.reset(device.find(zone.address()).unwrap(), NodeId::new(9));
    assert_eq!(device.read(zone), Ok(7));

    let domain = Key::<Vec<u8>>::new(0x2007, 0);
    device.write(domain, vec![1; 5000]).unwrap();
    assert_eq!(device.read(domain), Ok(vec![1; 5000]));
}

#[test]
fn settings_are_stored_and_commands_are_not() {
    let indices = [0x1003, 0x1010, 0x1011, 0x1017, 0x1F51, 0x2000];
    let sections = indices.map(|index| format!("[{index:X}]|DataType=7|AccessType=rw"));
    let device = file(&sections.join("|")).to_dictionary(None);
    let stored = device.entries().iter().filter(|entry| entry.is_stored());
    assert_eq!(
        stored
            .map(|entry| entry.address().index())
            .collect::<Vec<_>>(),
        [0x1017, 0x2000]
    );
}

#[test]
fn a_sloppy_file_still_gives_a_device_that_works() {
    let mut device = file(
        "[1800sub1]|DataType=7|AccessType=rw|[1A00sub1]|DataType=7|DefaultValue=0x20000008|[1A00sub2]|DataType=7|\
        [2000]|DataType=2|AccessType=rw|PDOMapping=0|LowLimit=0|HighLimit=0xFF",
    )
    .to_dictionary(NodeId::new(5));
    assert_eq!(device.read(Key::<u32>::new(0x1800, 1)), Ok(0x185));
    assert_eq!(device.read(Key::<u8>::new(0x1A00, 0)), Ok(1));
    let mapped = device.find(Address::new(0x2000, 0)).unwrap();
    assert!(mapped.is_mappable(Direction::Transmit) && !mapped.is_mappable(Direction::Receive));
    assert_eq!(device.set(mapped, 3), Ok(()));
}

#[test]
fn objects_are_found_by_name() {
    let device = Eds::parse(ODDITIES).unwrap().to_dictionary(None);
    let find = |name| {
        find_by_name(&device, name).map_or_else(
            |error| error.to_string(),
            |entry| entry.address().to_string(),
        )
    };
    for (name, found) in [
        ("DEVICE TYPE", "1000h:00"),
        ("cob_id_emcy", "1014h:00"),
        ("vendor-id", "1018h:01"),
        ("Identity.Vendor-ID", "1018h:01"),
        ("identity.highest_sub_index_supported", "1018h:00"),
        ("zones.top", "2009h:02"),
        ("Zones.1F", "2009h:1F"),
        ("温度", "2003h:00"),
        ("same", "\"same\" names several entries: 2005h:00, 2006h:00"),
        (
            "errors",
            "\"errors\" names several entries: 1003h:01, 1003h:02, 1003h:03, 1003h:04",
        ),
        ("", "no object is named \"\""),
        ("grill", "no object is named \"grill\""),
    ] {
        assert_eq!(find(name), found);
    }
}

#[test]
fn a_setting_starts_within_its_limits_and_no_limit_hides_an_error() {
    let device = Eds::parse(
        "[1001]\nDataType=5\nAccessType=ro\nHighLimit=0\n\
        [2000]\nDataType=5\nAccessType=rw\nLowLimit=2\nHighLimit=9\n\
        [2001]\nDataType=2\nAccessType=rw\nLowLimit=-9\nHighLimit=-3\n\
        [2002]\nDataType=2\nAccessType=rw\nLowLimit=-9\nHighLimit=3\n",
    );
    let mut device = device.unwrap().to_dictionary(None);
    let entries = device.entries().to_vec();
    let values: Vec<_> = entries[1..]
        .iter()
        .map(|&it| device.get(it).unwrap() as i8)
        .collect();
    assert_eq!(values, [2, -3, 0]);
    assert_eq!(device.put(entries[0], 0x11), Ok(()));
}
