//! From the choice of services to entries with defaults, in order of address.

use canopen_od::{Access, Entry};
use canopen_proto::{
    Address, CobId, NodeId, Service,
    pdo::Direction,
    value::DataType::{self, Unsigned8 as U8, Unsigned16 as U16, Unsigned32 as U32},
};

use super::{Adjustment, Communication, Pdo};

/// Where an entry's value lives. Slots run through the classes in this order.
#[derive(Clone, Copy)]
pub(super) enum Class {
    /// In RAM, with a default of zero, which needs no flash.
    Zero = 0,
    /// In RAM, with a default in flash.
    Preset = 1,
    /// In flash alone.
    Constant = 2,
}

#[derive(Clone, Copy)]
struct Row {
    index: u16,
    sub: u8,
    data_type: DataType,
    access: Access,
    default: u32,
    is_relative: bool,
    is_saved: bool,
}

/// Counts the rows of each class, and writes them where there is room.
pub(super) struct Rows<'a> {
    pub adjustments: &'static [Adjustment],
    /// The next slot of each class.
    pub slots: [usize; 3],
    pub entries: &'a mut [Entry],
    pub count: usize,
    /// By slot, from the first preset on.
    pub defaults: &'a mut [u32],
    pub first_default: usize,
}

const fn row(index: u16, sub: u8, data_type: DataType, access: Access, default: u32) -> Row {
    Row {
        index,
        sub,
        data_type,
        access,
        default,
        is_relative: false,
        is_saved: true,
    }
}

const fn setting(index: u16, sub: u8, data_type: DataType, default: u32) -> Row {
    row(index, sub, data_type, Access::ReadWrite, default)
}

impl Rows<'_> {
    pub const fn add_all(&mut self, plan: &Communication) {
        self.add(row(0x1000, 0, U32, Access::ReadOnly, plan.device_type));
        self.add(row(0x1001, 0, U8, Access::ReadOnly, 0));
        if plan.history > 0 {
            self.add(Row {
                is_saved: false,
                ..setting(0x1003, 0, U8, 0)
            });
            self.add_run(row(0x1003, 1, U32, Access::ReadOnly, 0), plan.history);
        }
        self.add_if(plan.sync, setting(0x1005, 0, U32, 0x80));
        self.add_if(plan.sync_timing, setting(0x1006, 0, U32, 0));
        self.add_if(plan.sync_timing, setting(0x1007, 0, U32, 0));
        self.add_if(
            plan.texts[0].is_some(),
            row(0x1008, 0, DataType::VisibleString, Access::Const, 0),
        );
        self.add_if(
            plan.texts[1].is_some(),
            row(0x1009, 0, DataType::VisibleString, Access::Const, 0),
        );
        self.add_if(
            plan.texts[2].is_some(),
            row(0x100A, 0, DataType::VisibleString, Access::Const, 0),
        );
        self.add_if(plan.guarding, setting(0x100C, 0, U16, 0));
        self.add_if(plan.guarding, setting(0x100D, 0, U8, 0));
        self.add_array(
            Row {
                is_saved: false,
                ..setting(0x1010, 1, U32, 1)
            },
            plan.groups,
        );
        self.add_array(
            Row {
                is_saved: false,
                ..setting(0x1011, 1, U32, 1)
            },
            plan.groups,
        );
        self.add_if(plan.time, setting(0x1012, 0, U32, 0x8000_0100));
        self.add_if(
            plan.emcy,
            Row {
                is_relative: true,
                ..setting(0x1014, 0, U32, 0x80)
            },
        );
        self.add_if(plan.emcy, setting(0x1015, 0, U16, 0));
        self.add_array(setting(0x1016, 1, U32, 0), plan.consumers);
        if let Some(period) = plan.heartbeat_ms {
            self.add(setting(0x1017, 0, U16, period));
        }
        self.add_highest(0x1018, 4);
        self.add(row(0x1018, 1, U32, Access::ReadOnly, plan.identity.vendor));
        self.add(row(0x1018, 2, U32, Access::ReadOnly, plan.identity.product));
        self.add(row(
            0x1018,
            3,
            U32,
            Access::ReadOnly,
            plan.identity.revision,
        ));
        self.add(row(0x1018, 4, U32, Access::ReadOnly, plan.identity.serial));
        self.add_if(plan.sync_timing, setting(0x1019, 0, U8, 0));
        if plan.verifies_configuration {
            self.add_array(setting(0x1020, 1, U32, 0), 2);
        }
        self.add_emcy_consumers(plan.emcy_consumers);
        self.add_array(setting(0x1029, 1, U8, 0), plan.error_classes);
        self.add_servers(plan.servers);
        self.add_channels(0x1280, 0x1280 + plan.clients as u16);
        self.add_if(plan.gfc, setting(0x1300, 0, U8, 0));
        self.add_srdos(plan.srdos);
        self.add_pdos(Direction::Receive, plan.rpdos, false);
        self.add_pdos(Direction::Transmit, plan.tpdos, plan.sync_timing);
        if let Some(bits) = plan.nmt_startup {
            self.add(setting(0x1F80, 0, U32, bits));
        }
    }

    const fn add_emcy_consumers(&mut self, count: u8) {
        if count > 0 {
            self.add_highest(0x1028, count);
        }
        let mut number = 1;
        while number <= count
            && let Some(node) = NodeId::new(number)
        {
            let id = Service::Emcy(node).cob_id().with_enabled(false);
            self.add(setting(0x1028, number, U32, id.raw()));
            number += 1;
        }
    }

    const fn add_servers(&mut self, count: u8) {
        if count > 0 {
            self.add_highest(0x1200, 2);
            self.add(Row {
                is_relative: true,
                ..row(0x1200, 1, U32, Access::ReadOnly, 0x600)
            });
            self.add(Row {
                is_relative: true,
                ..row(0x1200, 2, U32, Access::ReadOnly, 0x580)
            });
        }
        self.add_channels(0x1201, 0x1200 + count as u16);
    }

    const fn add_channels(&mut self, mut index: u16, end: u16) {
        while index < end {
            self.add_highest(index, 3);
            self.add_run(setting(index, 1, U32, CobId::DISABLED.raw()), 2);
            self.add(setting(index, 3, U8, 0));
            index += 1;
        }
    }

    const fn add_srdos(&mut self, count: u8) {
        let mut index: u16 = 0x1301;
        while index <= 0x1300 + count as u16 {
            self.add_highest(index, 6);
            self.add(setting(index, 1, U8, 0));
            self.add(setting(index, 2, U16, 25));
            self.add(setting(index, 3, U8, 20));
            self.add(row(index, 4, U8, Access::Const, 254));
            // The node adds twice its ID to the first SRDO's.
            self.add(setting(
                index,
                5,
                U32,
                if index == 0x1301 { 0xFF } else { 0 },
            ));
            self.add(setting(
                index,
                6,
                U32,
                if index == 0x1301 { 0x100 } else { 0 },
            ));
            index += 1;
        }
        index = 0x1381;
        while index <= 0x1380 + count as u16 {
            self.add(setting(index, 0, U8, 0));
            self.add_run(setting(index, 1, U32, 0), 16);
            index += 1;
        }
        self.add_if(count > 0, setting(0x13FE, 0, U8, 0));
        self.add_array(setting(0x13FF, 1, U16, 0), count);
    }

    const fn add_pdos(&mut self, direction: Direction, pdos: &[Pdo], has_sync_start: bool) {
        let transmits: bool = matches!(direction, Direction::Transmit);
        let first: u16 = if transmits { 0x1800 } else { 0x1400 };
        let mut next: u16 = 0;
        while (next as usize) < pdos.len() {
            let (pdo, index) = (&pdos[next as usize], first + next);
            assert!(
                pdo.kind.is_valid_for(direction),
                "a PDO of this direction cannot have this transmission type"
            );
            let (id, is_relative): (CobId, bool) = match pdo.cob_id {
                Some(id) => (id, false),
                None if next < 4 => (
                    CobId::from_raw(if transmits { 0x180 } else { 0x200 } + 0x100 * next as u32),
                    true,
                ),
                None => (CobId::DISABLED, false),
            };
            let id: CobId = id.with_enabled(id.is_enabled() && !pdo.is_disabled && pdo.count != 0);
            let access: Access = if pdo.has_constant_id {
                Access::Const
            } else {
                Access::ReadWrite
            };
            self.add_highest(index, if has_sync_start { 6 } else { 5 });
            self.add(Row {
                is_relative,
                ..row(index, 1, U32, access, id.raw())
            });
            self.add(setting(index, 2, U8, pdo.kind.raw() as u32));
            self.add_if(transmits, setting(index, 3, U16, pdo.inhibit_100us));
            self.add(setting(index, 5, U16, pdo.timer_ms));
            self.add_if(has_sync_start, setting(index, 6, U8, 0));
            next += 1;
        }
        next = 0;
        while (next as usize) < pdos.len() {
            self.add_mapping(first + 0x200 + next, &pdos[next as usize]);
            next += 1;
        }
    }

    const fn add_mapping(&mut self, index: u16, pdo: &Pdo) {
        let access: Access = if pdo.is_fixed {
            Access::Const
        } else {
            Access::ReadWrite
        };
        self.add(row(index, 0, U8, access, pdo.count as u32));
        let mut position: usize = 0;
        while position < pdo.capacity as usize {
            let default: u32 = if position < pdo.mappings.len() {
                pdo.mappings[position].raw()
            } else {
                0
            };
            position += 1;
            self.add(row(index, position as u8, U32, access, default));
        }
    }

    const fn add_array(&mut self, first: Row, count: u8) {
        if count > 0 {
            self.add_highest(first.index, count);
            self.add_run(first, count);
        }
    }

    const fn add_highest(&mut self, index: u16, mut highest: u8) {
        while highest > 0 && self.adjusted(setting(index, highest, U8, 0)).is_none() {
            highest -= 1;
        }
        self.add(row(index, 0, U8, Access::Const, highest as u32));
    }

    const fn add_run(&mut self, first: Row, count: u8) {
        let mut next: u8 = 0;
        while next < count {
            self.add(Row {
                sub: first.sub + next,
                ..first
            });
            next += 1;
        }
    }

    const fn add_if(&mut self, wanted: bool, row: Row) {
        if wanted {
            self.add(row);
        }
    }

    const fn adjusted(&self, mut row: Row) -> Option<Row> {
        let mut rest: &[Adjustment] = self.adjustments;
        while let [change, later @ ..] = rest {
            rest = later;
            if row.index < change.indices.0
                || row.index > change.indices.1
                || row.sub < change.subs.0
                || row.sub > change.subs.1
            {
                continue;
            }
            if change.is_removed {
                return None;
            }
            row.is_saved &= !change.is_unsaved;
            if let Some(access) = change.access {
                row.access = access;
            }
            if let Some(data_type) = change.data_type {
                row.data_type = data_type;
            }
            if let Some(default) = change.default {
                row.default = default;
            }
        }
        Some(row)
    }

    const fn add(&mut self, row: Row) {
        let Some(row) = self.adjusted(row) else {
            return;
        };
        let mut entry = Entry::new(Address::new(row.index, row.sub), row.data_type, row.access);
        let class: Class = match entry.size() {
            None => Class::Constant,
            Some(size) => {
                assert!(
                    (row.default as u64) >> (8 * size) == 0,
                    "a default does not fit its data type"
                );
                match row.access {
                    Access::Const if !row.is_relative => Class::Constant,
                    _ if row.default == 0 => Class::Zero,
                    _ => Class::Preset,
                }
            }
        };
        assert!(
            entry.size().is_some() || !row.access.is_writable(),
            "the name and versions cannot be written"
        );
        if row.is_saved && row.access.is_writable() {
            entry = entry.stored();
        }
        if row.is_relative {
            entry = entry.node_relative();
        }
        if row.index == 0x1001 {
            entry = entry.mappable(Direction::Transmit);
        }
        let slot: usize = self.slots[class as usize];
        if self.count < self.entries.len() {
            self.entries[self.count] = entry.with_slot(slot as u16);
        }
        if slot >= self.first_default && slot - self.first_default < self.defaults.len() {
            self.defaults[slot - self.first_default] = row.default;
        }
        self.slots[class as usize] += 1;
        self.count += 1;
    }
}
