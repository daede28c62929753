//! The objects 1000h-1FFFh.

use core::time::Duration;

use canopen_od::standard::{EMCY_COB_ID, SYNC_COB_ID};
use canopen_proto::{
    Address, CobId,
    lss::Identity,
    pdo::{Mapping, TransmissionType},
    value::DataType,
};
use canopen_stack::{
    device::{Adjustment, Communication, Pdo},
    standard_objects,
};

use super::Fenacom;

/// The low half of 1000h.
pub(crate) const PROFILE: u16 = 406;
pub(super) const SINGLE_TURN: u32 = 1 << 16 | PROFILE as u32;
const MULTI_TURN: u32 = 2 << 16 | PROFILE as u32;
pub(super) const IDENTITY: Identity = Identity::new(0x400, 1, 0x0001_0001, 0);

const MAPPING: &[Mapping] = &[Fenacom::POSITION.mapping()];
const POSITION_PDO: Pdo = Pdo::new(MAPPING).fixed_mapping().constant_cob_id();

standard_objects! {
    pub(super) struct Standard = Communication::new(MULTI_TURN, IDENTITY)
        .name("FMMC")
        .hardware_version("HW01")
        .software_version("SW01")
        .error_history(10)
        .sync_consumer()
        .guarding()
        .store()
        .emcy()
        .heartbeat_consumers(1)
        .heartbeat(Duration::ZERO)
        .error_behaviour(2)
        .tpdos(&[
            POSITION_PDO
                .transmission(TransmissionType::EVENT_MANUFACTURER)
                .event_timer(Duration::from_millis(100)),
            POSITION_PDO.transmission(TransmissionType::EVERY_SYNC),
        ])
        .adjust(&[
            Adjustment::entry(0x1003, 0).data_type(DataType::Unsigned32),
            Adjustment::entry(0x1015, 0).remove(),
        ]);
}

/// The limits beyond those of CiA 301: 11-bit identifiers, no SYNC producer, three behaviours.
pub(super) fn accepts(address: Address, value: u32) -> bool {
    if address == SYNC_COB_ID.address() || address == EMCY_COB_ID.address() {
        let id = CobId::from_raw(value);
        !(id.is_extended() || id.is_producer())
    } else {
        address.index() != 0x1029 || value <= 2
    }
}
