//! A device with every service, and every kind of field.

use core::time::Duration;

use canopen_images::{BlankCan, hardware::Blank, now};
use canopen_od::{
    Dictionary, DomainBuffer, I24, Key, ObjectDictionary, OctetString, U48, UnicodeString,
    VisibleString, access::ReadWrite,
};
use canopen_proto::{NodeId, lss::Identity, sdo::AbortCode, time::TimeOfDay};
use canopen_stack::{
    Endpoint, Port,
    device::{
        Communication, Device, Leds, Node, Pdo,
        storage::{NorFlashStorage, RamStorage, Storage},
    },
    memory, standard_objects,
};

use crate::consume;

standard_objects! {
    struct Standard = Communication::new(0, Identity::new(1, 2, 3, 4))
        .name("no panic")
        .hardware_version("1")
        .software_version("2")
        .heartbeat(Duration::from_secs(1))
        .heartbeat_consumers(4)
        .guarding()
        .emcy()
        .emcy_consumers(3)
        .error_history(8)
        .error_behaviour(2)
        .sdo_servers(3)
        .sync()
        .time()
        .store()
        .verify_configuration()
        .nmt_startup(false)
        .gfc()
        .srdos(3)
        .rpdos(&[Pdo::new(&[]); 5])
        .tpdos(&[Pdo::new(&[]); 40]);
}

#[derive(ObjectDictionary)]
struct Everything {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x1FA0, access = "rw", store)]
    scanner: [u32; 3],
    #[od(index = 0x1FD0, access = "rw", store)]
    dispatcher: [u64; 3],
    #[od(index = 0x2000, access = "rw", pdo, store, default = 5, range = 1..=100, vet = Self::vet_level)]
    level: u8,
    #[od(index = 0x2001, access = "rw", pdo, store)]
    flag: bool,
    #[od(index = 0x2002, access = "rw", pdo, store)]
    offsets: [I24; 3],
    #[od(index = 0x2003, access = "rw", pdo, store)]
    count: U48,
    #[od(index = 0x2004, access = "rw", pdo, store, range = -1.0..=1.0)]
    ratio: f64,
    #[od(index = 0x2005, access = "rw", pdo, store)]
    time: TimeOfDay,
    #[od(index = 0x2006, access = "rw", pdo, store, default = "label")]
    label: VisibleString<20>,
    #[od(index = 0x2007, access = "rw", store)]
    wide_label: UnicodeString<20>,
    #[od(index = 0x2008, access = "rw", store)]
    key: OctetString<16>,
    #[od(index = 0x2009, access = "rw", store)]
    table: DomainBuffer<300>,
    #[od(index = 0x200A, access = "rw", domain)]
    program: Blank,
}

impl Everything {
    fn vet_level(&self, level: u8) -> Result<(), AbortCode> {
        // An index that a client can put out of bounds, deep below `handle_frame`.
        #[cfg(feature = "plant-panic")]
        core::hint::black_box(self.offsets[usize::from(level)]);
        if self.flag && level > 50 {
            Err(AbortCode::DEVICE_STATE)
        } else {
            Ok(())
        }
    }
}

impl Device for Everything {
    type Memory = memory!(Everything);
}

type Flash = NorFlashStorage<Blank>;
type Stored = Node<Everything, Flash>;

pub fn keep_all() {
    keep_methods!(Everything: default);
    keep_methods!(Standard: set_identity);
    keep_methods!(Stored:
        unpowered power_on into_parts id state bit_rate objects objects_mut storage storage_mut
        handle_frame poll_transmit handle_timeout handle_controller_state deadline poll_event
        command apply_error_behaviour peer_state leds send_time trigger_tpdo save restore_defaults
        raise_error raise_emcy clear_error set_controller_state report_overrun
        send_source_mpdo send_destination_mpdo srdo_state send_gfc
    );
    keep_methods!(Leds: is_run_lit is_error_lit);
    keep_methods!(Flash: new with_unit flash_mut into_inner);
    keep_methods!(RamStorage<&mut [u8]>: new read erase write flush);
    keep!(
        Node::<Everything>::new as fn(Option<NodeId>, _) -> _,
        Stored::with_storage as fn(Option<NodeId>, _, _) -> _,
        Stored::poll::<BlankCan>,
        Stored::write::<u32, ReadWrite>,
        Stored::set::<u32, ReadWrite>,
        Everything::read::<VisibleString<20>, ReadWrite>,
        Everything::write as fn(_, Key<VisibleString<20>, ReadWrite>, _) -> _,
        (|node| consume(node.accepted_ids())) as fn(&Stored),
    );
    keep!(
        (|port, node| consume(
            [
                port.poll(node, now(), &mut BlankCan),
                port.step(node, now(), &mut BlankCan)
            ]
            .into_iter()
        )) as fn(&mut Port, &mut Stored),
        (|port, node| port.step_blocking(node, now, &mut Blank).is_ok())
            as fn(&mut Port, &mut Stored) -> bool,
    );
}
