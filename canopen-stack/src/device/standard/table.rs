//! What `standard_objects!` is made of: the tables, and access to values through them.

#![allow(missing_docs, missing_debug_implementations)]

use canopen_od::{Access, Constant, Description, Entry};
use canopen_proto::{
    Address, NodeId,
    lss::{Identity, IdentityField},
    sdo::AbortCode,
    value::DataType,
};

use super::{Communication, rows::Rows};

/// Where the classes of slots end.
#[derive(Clone, Copy)]
pub struct Layout {
    pub zeros: usize,
    pub variables: usize,
    pub entries: usize,
}

impl Layout {
    pub const fn of(plan: &Communication) -> Self {
        let [zeros, presets, constants] = Self {
            zeros: 0,
            variables: 0,
            entries: 0,
        }
        .fill(plan, &mut [], &mut []);
        Self {
            zeros,
            variables: zeros + presets,
            entries: zeros + presets + constants,
        }
    }

    pub const fn entries<const N: usize>(self, plan: &Communication) -> [Entry; N] {
        let mut entries: [Entry; N] =
            [Entry::new(Address::new(0, 0), DataType::Unsigned8, Access::Const); N];
        self.fill(plan, &mut entries, &mut []);
        entries
    }

    pub const fn defaults<const N: usize>(self, plan: &Communication) -> [u32; N] {
        let mut defaults: [u32; N] = [0; N];
        self.fill(plan, &mut [], &mut defaults);
        defaults
    }

    pub const fn identity_slots(mut entries: &[Entry]) -> [usize; 4] {
        let mut slots: [usize; 4] = [usize::MAX; 4];
        while let [entry, rest @ ..] = entries {
            if let (0x1018, sub @ 1..=4) = (entry.address().index(), entry.address().sub()) {
                slots[sub as usize - 1] = entry.slot() as usize;
            }
            entries = rest;
        }
        slots
    }

    const fn fill(
        self,
        plan: &Communication,
        entries: &mut [Entry],
        defaults: &mut [u32],
    ) -> [usize; 3] {
        let slots: [usize; 3] = [0, self.zeros, self.variables];
        let mut rows = Rows {
            adjustments: plan.adjustments,
            slots,
            entries,
            count: 0,
            defaults,
            first_default: self.zeros,
        };
        rows.add_all(plan);
        rows.slots
    }
}

#[derive(Clone, Copy)]
pub struct Table {
    zeros: usize,
    defaults: &'static [u32],
    texts: [Option<&'static str>; 3],
}

#[deny(clippy::indexing_slicing)]
impl Table {
    pub const fn new(plan: &Communication, layout: Layout, defaults: &'static [u32]) -> Self {
        Self {
            zeros: layout.zeros,
            defaults,
            texts: plan.texts,
        }
    }

    #[inline(always)]
    fn default(self, slot: usize) -> u32 {
        self.defaults
            .get(slot.wrapping_sub(self.zeros))
            .copied()
            .unwrap_or(0)
    }

    /// `values` holds each one's difference from its default, so that a new dictionary is all zeros
    /// and needs no code to set it up.
    #[inline(always)]
    pub fn get(self, values: &[u32], entry: Entry) -> Result<u64, AbortCode> {
        entry.size().ok_or(AbortCode::UNSUPPORTED_ACCESS)?;
        let slot: usize = entry.slot().into();
        Ok(self
            .default(slot)
            .wrapping_add(values.get(slot).copied().unwrap_or(0))
            .into())
    }

    #[inline]
    pub fn set(self, values: &mut [u32], entry: Entry, raw: u64) -> Result<(), AbortCode> {
        canopen_od::__support::check_width(entry, raw)?;
        self.store(values, entry.slot().into(), raw as u32)
            .ok_or(AbortCode::READ_ONLY)
    }

    #[inline(always)]
    fn store(self, values: &mut [u32], slot: usize, value: u32) -> Option<()> {
        *values.get_mut(slot)? = value.wrapping_sub(self.default(slot));
        Some(())
    }

    #[inline(always)]
    pub fn text(self, entry: Entry) -> Option<&'static str> {
        let [name, hardware, software] = self.texts;
        match entry.address().index() {
            0x1008 => name,
            0x1009 => hardware,
            0x100A => software,
            _ => None,
        }
    }

    /// Read-only values are the stack's or the application's, unless they follow the node-ID.
    #[inline(always)]
    pub fn reset(values: &mut [u32], entry: Entry, node: Option<NodeId>) {
        if let Some(value) = values.get_mut(usize::from(entry.slot()))
            && (entry.access().is_writable() || entry.is_node_relative())
        {
            *value = node
                .filter(|_| entry.is_node_relative())
                .map_or(0, NodeId::get)
                .into();
        }
    }

    #[inline]
    pub fn set_identity(self, values: &mut [u32], slots: [usize; 4], identity: Identity) {
        for (slot, field) in slots.into_iter().zip(IdentityField::ALL) {
            self.store(values, slot, identity.get(field));
        }
    }

    pub fn describe(self, entry: Entry) -> Description<'static> {
        let mut description: Description<'static> = canopen_od::standard::describe(entry.address())
            .map_or(Description::default(), |(_, description)| description);
        let default: u64 = self.default(entry.slot().into()).into();
        description.default = Some(match self.text(entry) {
            Some(text) => Constant::Bytes(text.as_bytes()),
            None if entry.is_node_relative() => Constant::NodeRelative(default),
            None => Constant::Raw(default),
        });
        description
    }
}
