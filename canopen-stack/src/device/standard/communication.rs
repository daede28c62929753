//! The choice of services.

use core::time::Duration;

use canopen_proto::lss::Identity;

use super::{Adjustment, Pdo, whole_millis};

/// Which communication objects a device has, for [`standard_objects!`](crate::standard_objects).
///
/// The methods are meant for that macro's constant, where a value out of range is a compile error.
/// Writable objects are saved through 1010h.
#[derive(Debug, Clone, Copy)]
pub struct Communication {
    pub(super) device_type: u32,
    pub(super) identity: Identity,
    /// 1008h, 1009h and 100Ah.
    pub(super) texts: [Option<&'static str>; 3],
    pub(super) heartbeat_ms: Option<u32>,
    pub(super) consumers: u8,
    pub(super) guarding: bool,
    pub(super) emcy: bool,
    pub(super) emcy_consumers: u8,
    pub(super) history: u8,
    pub(super) error_classes: u8,
    pub(super) sync: bool,
    pub(super) sync_timing: bool,
    pub(super) time: bool,
    pub(super) groups: u8,
    pub(super) servers: u8,
    pub(super) clients: u8,
    pub(super) verifies_configuration: bool,
    pub(super) nmt_startup: Option<u32>,
    pub(super) gfc: bool,
    pub(super) srdos: u8,
    pub(super) rpdos: &'static [Pdo],
    pub(super) tpdos: &'static [Pdo],
    pub(super) adjustments: &'static [Adjustment],
}

impl Communication {
    /// The mandatory objects: 1000h, 1001h and 1018h. The low half of `device_type` is the number
    /// of the profile, or 0.
    pub const fn new(device_type: u32, identity: Identity) -> Self {
        Self {
            device_type,
            identity,
            texts: [None; 3],
            heartbeat_ms: None,
            consumers: 0,
            guarding: false,
            emcy: false,
            emcy_consumers: 0,
            history: 0,
            error_classes: 0,
            sync: false,
            sync_timing: false,
            time: false,
            groups: 0,
            servers: 0,
            clients: 0,
            verifies_configuration: false,
            nmt_startup: None,
            gfc: false,
            srdos: 0,
            rpdos: &[],
            tpdos: &[],
            adjustments: &[],
        }
    }

    /// 1008h.
    #[must_use]
    pub const fn name(mut self, name: &'static str) -> Self {
        self.texts[0] = Some(name);
        self
    }

    /// 1009h.
    #[must_use]
    pub const fn hardware_version(mut self, version: &'static str) -> Self {
        self.texts[1] = Some(version);
        self
    }

    /// 100Ah.
    #[must_use]
    pub const fn software_version(mut self, version: &'static str) -> Self {
        self.texts[2] = Some(version);
        self
    }

    /// A heartbeat producer, 1017h, with this default period. Zero leaves it off.
    #[must_use]
    pub const fn heartbeat(self, period: Duration) -> Self {
        Self {
            heartbeat_ms: Some(whole_millis(period)),
            ..self
        }
    }

    /// Room in 1016h to watch `count` other nodes.
    #[must_use]
    pub const fn heartbeat_consumers(self, count: u8) -> Self {
        assert!(count <= 127, "there are at most 127 heartbeat consumers");
        Self {
            consumers: count,
            ..self
        }
    }

    /// Node guarding and life guarding: 100Ch and 100Dh.
    #[must_use]
    pub const fn guarding(self) -> Self {
        Self {
            guarding: true,
            ..self
        }
    }

    /// An EMCY producer: 1014h and 1015h.
    #[must_use]
    pub const fn emcy(self) -> Self {
        Self { emcy: true, ..self }
    }

    /// Room in 1028h for the emergencies of nodes 1 to `count`. Each entry has its node's predefined
    /// identifier, and is off until bit 31 is cleared.
    #[must_use]
    pub const fn emcy_consumers(self, count: u8) -> Self {
        assert!(count <= 127, "there are at most 127 EMCY consumers");
        Self {
            emcy_consumers: count,
            ..self
        }
    }

    /// The latest `count` errors in 1003h.
    #[must_use]
    pub const fn error_history(self, count: u8) -> Self {
        assert!(count <= 254, "the history holds at most 254 errors");
        Self {
            history: count,
            ..self
        }
    }

    /// 1029h with this many classes of error; the first is communication.
    #[must_use]
    pub const fn error_behaviour(self, classes: u8) -> Self {
        assert!(classes <= 254, "there are at most 254 classes of error");
        Self {
            error_classes: classes,
            ..self
        }
    }

    /// 1005h, so that SYNC can be moved from 080h.
    #[must_use]
    pub const fn sync_consumer(self) -> Self {
        Self { sync: true, ..self }
    }

    /// 1005h with 1006h, 1007h and 1019h: the node can produce SYNC, notice a missing one, keep a
    /// window and count.
    #[must_use]
    pub const fn sync(self) -> Self {
        Self {
            sync: true,
            sync_timing: true,
            ..self
        }
    }

    /// 1012h. By default the node consumes TIME and does not produce it.
    #[must_use]
    pub const fn time(self) -> Self {
        Self { time: true, ..self }
    }

    /// 1010h and 1011h, with a sub-index for each [group](canopen_od::standard::ParameterGroup).
    #[must_use]
    pub const fn store(self) -> Self {
        Self { groups: 4, ..self }
    }

    /// 1200h, and `count - 1` further servers that are off until configured. The default server
    /// runs with or without its object.
    #[must_use]
    pub const fn sdo_servers(self, count: u8) -> Self {
        assert!(count <= 128, "there are at most 128 SDO servers");
        Self {
            servers: count,
            ..self
        }
    }

    /// `count` records from 1280h on, off until configured. With at least one, a
    /// [`Station`](crate::device::Station) or a [runner](crate::device::runner) can read and write other nodes.
    #[must_use]
    pub const fn sdo_clients(self, count: u8) -> Self {
        assert!(count <= 128, "there are at most 128 SDO clients");
        Self {
            clients: count,
            ..self
        }
    }

    /// 1020h, by which a manager tells that the node needs no configuring. Any change of a setting
    /// makes it zero.
    #[must_use]
    pub const fn verify_configuration(self) -> Self {
        Self {
            verifies_configuration: true,
            ..self
        }
    }

    /// 1F80h, whose bit 2 says whether the node waits for a manager's start command.
    #[must_use]
    pub const fn nmt_startup(self, starts_itself: bool) -> Self {
        Self {
            nmt_startup: Some(if starts_itself { 0x08 } else { 0x0C }),
            ..self
        }
    }

    /// 1300h: the global fail-safe command, which is off until that is 1.
    #[must_use]
    pub const fn gfc(self) -> Self {
        Self { gfc: true, ..self }
    }

    /// Room for `count` SRDOs, with 13FEh and 13FFh. They are off until configured and signed.
    #[must_use]
    pub const fn srdos(self, count: u8) -> Self {
        assert!(count <= 64, "there are at most 64 SRDOs");
        Self {
            srdos: count,
            ..self
        }
    }

    /// The RPDOs, from number 1 on.
    #[must_use]
    pub const fn rpdos(self, pdos: &'static [Pdo]) -> Self {
        assert!(pdos.len() <= 512, "there are at most 512 RPDOs");
        Self {
            rpdos: pdos,
            ..self
        }
    }

    /// The TPDOs, from number 1 on.
    #[must_use]
    pub const fn tpdos(self, pdos: &'static [Pdo]) -> Self {
        assert!(pdos.len() <= 512, "there are at most 512 TPDOs");
        Self {
            tpdos: pdos,
            ..self
        }
    }

    /// Changes to single entries, applied in order.
    #[must_use]
    pub const fn adjust(self, adjustments: &'static [Adjustment]) -> Self {
        Self {
            adjustments,
            ..self
        }
    }
}
