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

#[test]
fn values_that_are_skipped_or_guessed_are_named_with_their_lines() {
    let dcf = file(
        "[2000]|ParameterName=A|DataType=6|AccessType=rw|ParameterValue=1.500|\
        [2001]|ParameterName=B|DataType=6|AccessType=rw|ParameterValue=2.0|DefaultValue=x|\
        [2002]|ParameterName=C|DataType=6|AccessType=what|ParameterValue=3|\
        [2003]|ParameterName=D|DataType=6|AccessType=ro|ParameterValue=x|\
        [20O4]|ParameterValue=4|\
        [2005]|ParameterName=E|DataType=6|AccessType=rw|ParameterValue 5|\
        [2006]|ParameterName=F|DataType=6|AccessType=rw|ObjectType=8|CompactSubObj=2|\
        [2006Value]|NrOfEntries=3|1=6|2=70000|3=8|\
        [2007]|ParameterName=G|DataType=15|AccessType=wo|DownloadFile=table.bin",
    );
    let text = dcf.to_string();
    let lines = |warnings: Vec<canopen_eds::Warning>| -> Vec<_> {
        (warnings
            .iter()
            .map(|it| text.lines().nth(it.line() - 1).unwrap()))
        .collect()
    };
    assert_eq!(
        lines(dcf.skipped_values()),
        [
            "ParameterValue=1.500",
            "ParameterValue=3",
            "ParameterValue=4",
            "ParameterValue 5",
            "2=70000",
            "3=8",
            "DownloadFile=table.bin"
        ]
    );
    let addresses: Vec<_> = (dcf.skipped_values().iter().skip(2))
        .map(|it| it.address().map(|at| (at.index(), at.sub())))
        .collect();
    let known = [(0x2005, 0), (0x2006, 2), (0x2006, 3), (0x2007, 0)].map(Some);
    assert_eq!(addresses, [&[None], &known[..]].concat());
    assert_eq!(lines(dcf.guessed_values()), ["ParameterValue=2.0"]);
    assert!(file(DCF).skipped_values().is_empty());
    assert!(
        file(DCF).guessed_values()[0]
            .message()
            .contains("1010h:00 is a command")
    );
}
