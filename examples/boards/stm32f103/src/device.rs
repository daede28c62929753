//! A button on the bus, over any driver.

use core::time::Duration;

use canopen_od::ObjectDictionary;
use canopen_proto::{
    NodeId,
    lss::{BitRate, Identity},
};
use canopen_stack::device::{Communication, Device, Node, Options, Pdo, Station};
use canopen_stack::{memory, standard_objects};

standard_objects! {
    struct Standard = Communication::new(0, Identity::new(0x1234, 2, 1, 0))
        .name("a button on the bus")
        .heartbeat(Duration::from_secs(1))
        .emcy()
        .tpdos(&[Pdo::new(&[Button::PRESSED.mapping()])]);
}

#[derive(ObjectDictionary)]
pub struct Button {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "ro", pdo)]
    pressed: u8,
}

impl Device for Button {
    type Memory = memory!(Button);
    const OPTIONS: Options = Options::new().with_bit_rates(&[BitRate::Kbit250]);
}

pub fn station() -> Station<Button> {
    Station::new(Node::new(NodeId::of::<5>(), Button::default()))
}
