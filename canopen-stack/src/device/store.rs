//! Saving and restoring parameters: 1010h, 1011h, and what LSS stores.

use core::ops::RangeInclusive;

use canopen_od::{
    Entry,
    standard::{LOAD_SIGNATURE, ParameterGroup, SAVE_SIGNATURE},
};
use canopen_proto::{
    Address, NodeId,
    lss::{BitRate, UNCONFIGURED},
    sdo::AbortCode,
    value::DataType,
};

use super::{
    Device, Node,
    memory::Slots,
    parameters::Parameters,
    storage::{
        Storage, StorageError,
        image::{Image, Record, Writer},
    },
};

/// Where the LSS settings of a device without objects for them are kept. No object has index 0.
const NODE_ID: Address = Address::new(0, 1);
const BIT_RATE: Address = Address::new(0, 2);

/// The values that a save, restore or load concerns.
#[derive(Clone, Copy)]
pub(super) enum Scope {
    /// From the first index to the last.
    Indices(u16, u16),
    /// The node-ID and the bit rate.
    Identification,
}

impl<D: Device, S: Storage> Node<D, S> {
    const NODE_ID: Address = match D::OPTIONS.node_id_object {
        Some(object) => object,
        None => NODE_ID,
    };
    const BIT_RATE: Address = match D::OPTIONS.bit_rate_object {
        Some(object) => object,
        None => BIT_RATE,
    };

    /// Saves the stored objects at these indices, as 1010h does, and keeps what was saved of others.
    pub fn save(&mut self, indices: RangeInclusive<u16>) -> Result<(), StorageError> {
        self.rewrite(
            Scope::Indices((*indices.start()).max(1), *indices.end()),
            true,
        )
    }

    /// Forgets what was saved of these indices, as 1011h does: the next reset gives the defaults.
    pub fn restore_defaults(&mut self, indices: RangeInclusive<u16>) -> Result<(), StorageError> {
        self.rewrite(
            Scope::Indices((*indices.start()).max(1), *indices.end()),
            false,
        )
    }

    pub(super) fn store_command(
        &mut self,
        index: u16,
        sub: u8,
        signature: u32,
    ) -> Result<(), AbortCode> {
        let saves: bool = index == 0x1010;
        if signature
            != if saves {
                SAVE_SIGNATURE
            } else {
                LOAD_SIGNATURE
            }
        {
            return Err(AbortCode::APPLICATION);
        }
        let (first, last) = match sub {
            1 => D::OPTIONS.all_parameters,
            2 => ParameterGroup::Communication.indices().into_inner(),
            3 => ParameterGroup::Application.indices().into_inner(),
            _ => ParameterGroup::Manufacturer.indices().into_inner(),
        };
        self.rewrite(Scope::Indices(first, last), saves)
            .or(Err(AbortCode::HARDWARE))
    }

    fn covers(scope: Scope, address: Address) -> bool {
        match scope {
            Scope::Indices(first, last) => (first..=last).contains(&address.index()),
            Scope::Identification => address == Self::NODE_ID || address == Self::BIT_RATE,
        }
    }

    /// Writes a new image: the old one's values outside `scope` and, if it `saves`, the present
    /// ones within.
    pub(super) fn rewrite(&mut self, scope: Scope, saves: bool) -> Result<(), StorageError> {
        if !self.storage.is_present() {
            return if saves {
                Err(StorageError::Absent)
            } else {
                Ok(())
            };
        }
        let old: Option<Image> = Image::newest(&mut self.storage);
        let mut writer = Writer::after(old, &mut self.storage)?;
        if let Some(mut image) = old {
            while let Some(record) = image.next(&mut self.storage)? {
                if !Self::covers(scope, record.address) {
                    writer.copy(&mut self.storage, &image, record)?;
                }
            }
        }
        match scope {
            _ if !saves => {}
            Scope::Identification => {
                let id: Option<u8> = Some(self.pending_id.map_or(UNCONFIGURED, NodeId::get));
                for (address, value) in [
                    (Self::NODE_ID, id),
                    (Self::BIT_RATE, self.bit_rate().map(BitRate::index)),
                ] {
                    if let Some(value) = value {
                        writer.add(
                            &mut self.storage,
                            address,
                            DataType::Unsigned8,
                            false,
                            &[value],
                        )?;
                    }
                }
            }
            Scope::Indices(..) => {
                for &entry in self.dictionary.entries() {
                    if entry.is_stored() && Self::covers(scope, entry.address()) {
                        save_entry(
                            &self.dictionary,
                            self.id,
                            entry,
                            &mut writer,
                            &mut self.storage,
                        )?;
                    }
                }
            }
        }
        writer.finish(&mut self.storage)
    }

    pub(super) fn load_identification(&mut self) {
        (self.pending_id, self.pending_rate) = (self.factory_id, None);
        self.load(Scope::Identification);
    }

    /// Puts the saved values within `scope` in place. One whose object is gone, or no longer takes
    /// it, is passed over.
    pub(super) fn load(&mut self, scope: Scope) {
        let Some(mut image) = Image::newest(&mut self.storage) else {
            return;
        };
        while let Ok(Some(record)) = image.next(&mut self.storage) {
            if Self::covers(scope, record.address) {
                self.load_record(scope, &image, record);
            }
        }
    }

    fn load_record(&mut self, scope: Scope, image: &Image, record: Record) -> Option<()> {
        let mut number: [u8; 8] = [0; 8];
        if let Scope::Identification = scope {
            image
                .value(
                    &mut self.storage,
                    record,
                    number.get_mut(..1).filter(|_| record.len > 0)?,
                )
                .ok()?;
            match number {
                [id, ..] if record.address == Self::NODE_ID => self.pending_id = NodeId::new(id),
                [rate, ..] => self.pending_rate = BitRate::from_index(rate),
            }
            return Some(());
        }
        let entry: Entry = *self
            .dictionary
            .entry(record.address.index(), record.address.sub())?;
        if !(entry.is_stored() && record.suits(entry.data_type())) {
            return None;
        }
        if entry.size().is_none() {
            let bytes: &mut [u8] = self.servers.first_mut()?.buffer.room(record.len as usize)?;
            image.value(&mut self.storage, record, bytes).ok()?;
            return self.dictionary.put_bytes(entry, bytes).ok();
        }
        image
            .value(
                &mut self.storage,
                record,
                number.get_mut(..record.len as usize)?,
            )
            .ok()?;
        let node: u8 = self
            .id
            .filter(|_| record.is_node_relative)
            .map_or(0, NodeId::get);
        self.dictionary
            .put(entry, u64::from_le_bytes(number) | u64::from(node))
            .ok()
    }
}

fn save_entry(
    dictionary: &impl Device,
    id: Option<NodeId>,
    entry: Entry,
    writer: &mut Writer,
    storage: &mut impl Storage,
) -> Result<(), StorageError> {
    let (address, data_type) = (entry.address(), entry.data_type());
    let Some(size) = entry.size() else {
        // A streamed DOMAIN has no bytes here: keeping it is the application's business.
        return dictionary.get_bytes(entry).map_or(Ok(()), |bytes| {
            writer.add(storage, address, data_type, false, bytes)
        });
    };
    let raw: u64 = dictionary.get(entry).or(Err(StorageError::Value))?;
    let is_relative: bool =
        entry.is_node_relative() && raw as u8 & 0x7F == id.map_or(0, NodeId::get);
    let number: [u8; 8] = (if is_relative { raw & !0x7F } else { raw }).to_le_bytes();
    writer.add(
        storage,
        address,
        data_type,
        is_relative,
        number.get(..size).unwrap_or_default(),
    )
}
