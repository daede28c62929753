use canopen_od::{Key, ObjectDictionary};
use canopen_proto::{
    CobId,
    nmt::Command,
    pdo::{Direction, Mapping},
    sdo::AbortCode,
    srdo::{Srdo, SrdoNumber},
};
use canopen_stack::{
    device::{Communication, Device, Node},
    memory, standard_objects,
};

use crate::bus::*;

standard_objects! {
    struct Standard = Communication::new(0, canopen_proto::lss::Identity::new(1, 2, 3, 4)).srdos(1);
}

#[derive(ObjectDictionary)]
struct Switch {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "rw", pdo)]
    value: [u8; 1],
    #[od(index = 0x2001, access = "rw", pdo, default = 0xFF)]
    inverse: [u8; 1],
}

impl Device for Switch {
    type Memory = memory!(Switch);
}

#[test]
fn an_srdo_is_remapped_signed_and_declared_valid() {
    let mut client = with_nodes(vec![Box::new(Node::new(NODE, Switch::default()))]);
    let (id, first) = (CobId::from_raw(0x101), SrdoNumber::of::<1>());
    let srdo = |entries: [u32; 2]| {
        Srdo::new(
            Direction::Transmit,
            id,
            ms(25),
            ms(20),
            &entries.map(Mapping::from_raw),
        )
        .unwrap()
    };
    client
        .configure_srdo(NODE, first, &srdo([0x2001_0108, 0x2000_0108]))
        .unwrap();
    client.validate_srdos(NODE).unwrap();
    let refusal = client.configure_srdo(NODE, first, &srdo([0x2000_0108, 0x2002_0108]));
    assert_eq!(
        refusal.unwrap_err().abort_code(),
        Some(AbortCode::NO_OBJECT)
    );
    assert_eq!(client.read(NODE, Key::<u8>::new(0x13FE, 0)), Ok(0));

    client
        .configure_srdo(NODE, first, &srdo([0x2000_0108, 0x2001_0108]))
        .unwrap();
    assert_eq!(client.read(NODE, Key::<u16>::new(0x13FF, 1)), Ok(0x3BCE));
    client.validate_srdos(NODE).unwrap();
    client.nmt(Command::Start, NODE).unwrap();
    let inverted = client.wait_for(ms(10), |frame| {
        (frame.cob_id().raw() == 0x102).then(|| frame.word())
    });
    assert_eq!(inverted, Ok(Some(0xFF)));
}
