//! What a backup reads and a configuration writes.

use canopen_proto::{Address, NodeId};

use super::{at, file};

const NODE: NodeId = NodeId::of::<5>();
const DCF: &str = "[DeviceComissioning]|NodeID=9|NodeName=Left
[1010]|ParameterName=Save|DataType=7|AccessType=rw|ParameterValue=0x65766173
[1014]|ParameterName=EMCY|DataType=7|AccessType=rw|ParameterValue=$NODEID+0x80
[2000]|ParameterName=No value|DataType=5|AccessType=rw|DefaultValue=1
[2001]|ParameterName=Read-only|DataType=5|AccessType=ro|ParameterValue=2
[2002]|ParameterName=Write-only|DataType=5|AccessType=wo|ParameterValue=3
[2003]|ParameterName=No download|DataType=5|AccessType=rw|ParameterValue=4|ObjFlags=1
[2004]|ParameterName=No scan|DataType=5|AccessType=rw|ParameterValue=5|ObjFlags=2";

fn address(index: u16) -> Address {
    Address::new(index, 0)
}

#[test]
fn only_writable_values_that_are_no_command_are_written() {
    let expected = [
        (0x1014, vec![0x85, 0, 0, 0]),
        (0x2002, vec![3]),
        (0x2004, vec![5]),
    ];
    assert_eq!(
        file(DCF).values_to_write(NODE),
        expected.map(|(index, bytes)| (address(index), bytes))
    );
}

#[test]
fn a_backup_keeps_nothing_of_an_earlier_one() {
    let mut dcf = file(DCF);
    assert_eq!(
        dcf.begin_backup(NODE).unwrap(),
        [0x1014, 0x2000].map(address)
    );
    assert!(!dcf.to_string().contains("ParameterValue"));
    let place = dcf.commissioning().unwrap();
    assert_eq!((place.node, &place.node_name), (Some(NODE), &None));
    dcf.set_bytes(address(0x2000), &[7]).unwrap();
    assert!(at(&dcf, "2000").default().is_some());
    assert_eq!(dcf.values_to_write(NODE), [(address(0x2000), vec![7])]);
}
