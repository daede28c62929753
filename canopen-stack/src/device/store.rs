//! Saving and restoring parameters: 1010h, 1011h, and what LSS stores.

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
    Device,
    context::Context,
    event::News,
    lss::bit_rate,
    memory::Slots,
    parameters::Parameters,
    storage::{
        Bank, Storage, StorageError,
        image::{Image, Record, Writer},
    },
    verify_configuration::is_left_out,
};

/// How often a load starts over before it leaves the defaults.
const LOAD_ATTEMPTS: u8 = 2;

/// The values that a save, restore or load concerns: the objects from the `first` index to the `last`.
#[derive(Clone, Copy)]
pub(super) struct Scope {
    pub first: u16,
    pub last: u16,
}

impl Scope {
    /// The node-ID and the bit rate, wherever they are kept.
    pub const IDENTIFICATION: Self = Self { first: 0, last: 0 };

    #[inline(always)]
    fn is_identification(self) -> bool {
        self.first == 0
    }

    fn covers<D: Device>(self, address: Address) -> bool {
        let has_objects =
            D::OPTIONS.node_id_object.is_some() || D::OPTIONS.bit_rate_object.is_some();
        if has_objects && self.is_identification() {
            identification::<D>().contains(&address)
        } else {
            self.first <= address.index() && address.index() <= self.last
        }
    }
}

/// Where the node-ID and the bit rate are kept. Without objects for them, that is index 0, which no
/// object has.
#[inline(always)]
fn identification<D: Device>() -> [Address; 2] {
    [
        D::OPTIONS.node_id_object.unwrap_or(Address::new(0, 1)),
        D::OPTIONS.bit_rate_object.unwrap_or(Address::new(0, 2)),
    ]
}

pub(super) struct Store<S> {
    /// The constructor's, which applies when none is stored.
    factory_id: Option<NodeId>,
    /// The bank that was last seen to hold the newest image.
    newest: Option<Bank>,
    /// The bank whose values the latest load has left in effect.
    pub loaded: Option<Bank>,
    pub storage: S,
}

impl<S: Storage> Store<S> {
    #[inline(always)]
    pub const fn new(factory_id: Option<NodeId>, storage: S) -> Self {
        Self {
            factory_id,
            newest: None,
            loaded: None,
            storage,
        }
    }

    /// A write to 1010h or 1011h.
    pub fn command<D: Device>(
        &mut self,
        cx: &Context<D>,
        address: Address,
        signature: u32,
    ) -> Result<(), AbortCode> {
        let saves = address.index() == 0x1010;
        if signature
            != if saves {
                SAVE_SIGNATURE
            } else {
                LOAD_SIGNATURE
            }
        {
            return Err(AbortCode::APPLICATION);
        }
        let (first, last) = match address.sub() {
            1 => D::OPTIONS.all_parameters,
            2 => ParameterGroup::Communication.indices().into_inner(),
            3 => ParameterGroup::Application.indices().into_inner(),
            _ => ParameterGroup::Manufacturer.indices().into_inner(),
        };
        let outcome = self.rewrite(cx, Scope { first, last }, saves);
        outcome.or(Err(AbortCode::HARDWARE))
    }

    /// Writes a new image: the old one's values outside `scope` and, if it `saves`, the present
    /// ones within.
    pub fn rewrite<D: Device>(
        &mut self,
        cx: &Context<D>,
        scope: Scope,
        saves: bool,
    ) -> Result<(), StorageError> {
        let storage = &mut self.storage;
        if !storage.is_present() {
            return if saves {
                Err(StorageError::Absent)
            } else {
                Ok(())
            };
        }
        // Building on an older image would bring back the older values outside `scope`.
        let old = Image::newest(storage, self.newest)?;
        self.newest = old.map(|image| image.bank);
        let mut writer = Writer::after(self.newest);
        writer.begin(storage, old.as_ref())?;
        if let Some(mut image) = old {
            while let Some(record) = image.next(storage)? {
                if !scope.covers::<D>(record.address)
                    && !is_left_out::<D>(scope, record.address.index())
                {
                    writer.copy(storage, &image, record)?;
                }
            }
        }
        match scope {
            _ if !saves => {}
            _ if scope.is_identification() => {
                let [id_address, rate_address] = identification::<D>();
                let mut add = |address, value| {
                    writer.add(storage, address, DataType::Unsigned8, false, &[value])
                };
                add(id_address, cx.pending_id.map_or(UNCONFIGURED, NodeId::get))?;
                if let Some(rate) = bit_rate(cx) {
                    add(rate_address, rate.index())?;
                }
            }
            _ => {
                for &entry in cx.dictionary.entries() {
                    if entry.is_stored()
                        && scope.covers::<D>(entry.address())
                        && !is_left_out::<D>(scope, entry.address().index())
                    {
                        save_entry(&cx.dictionary, cx.id, entry, &mut writer, storage)?;
                    }
                }
            }
        }
        self.newest = Some(writer.finish(storage)?);
        Ok(())
    }

    /// Gives the values within `scope` their defaults, and then all of what was saved or none of it.
    /// A saved string passes through `buffer`.
    pub fn load<D: Device>(
        &mut self,
        cx: &mut Context<D>,
        scope: Scope,
        buffer: &mut impl Slots<u8>,
    ) {
        cx.has_storage = self.storage.is_present();
        for attempt in 0.. {
            if scope.is_identification() {
                (cx.pending_id, cx.pending_rate) = (self.factory_id, None);
            } else {
                reset_entries(cx, scope.last);
            }
            let gives_up = attempt == LOAD_ATTEMPTS || !self.storage.is_present();
            if gives_up || self.load_image(cx, scope, buffer).is_ok() {
                return;
            }
            trace!(warn, "the saved settings could not be read");
            cx.news |= News::SETTINGS_UNREADABLE;
        }
    }

    #[inline(never)]
    fn load_image<D: Device>(
        &mut self,
        cx: &mut Context<D>,
        scope: Scope,
        buffer: &mut impl Slots<u8>,
    ) -> Result<(), StorageError> {
        self.loaded = None;
        let Some(mut image) = Image::newest(&mut self.storage, self.newest.take())? else {
            return Ok(());
        };
        self.newest = Some(image.bank);
        while let Some(record) = image.next(&mut self.storage)? {
            if scope.covers::<D>(record.address) {
                let mut read = |bytes: &mut [u8]| image.value(&mut self.storage, record, bytes);
                load_record(cx, scope, record, buffer, &mut read).unwrap_or(Ok(()))?;
            }
        }
        self.loaded = Some(image.bank);
        Ok(())
    }
}

fn reset_entries(cx: &mut Context<impl Device>, last: u16) {
    let mut position = 0;
    while let Some(&entry) = cx.dictionary.entries().get(position)
        && entry.address().index() <= last
    {
        cx.dictionary.reset(entry, cx.id);
        position += 1;
    }
}

/// Returns how the reading went, or `None` for a value whose object is gone or no longer takes it.
#[inline(always)]
fn load_record<D: Device>(
    cx: &mut Context<D>,
    scope: Scope,
    record: Record,
    buffer: &mut impl Slots<u8>,
    read: &mut impl FnMut(&mut [u8]) -> Result<(), StorageError>,
) -> Option<Result<(), StorageError>> {
    let (mut number, len) = ([0; 8], record.len as usize);
    if scope.is_identification() {
        let outcome = read(number.get_mut(..1).filter(|_| len > 0)?);
        let ([value, ..], [id_address, _]) = (number, identification::<D>());
        if record.address == id_address {
            cx.pending_id = NodeId::new(value);
        } else {
            cx.pending_rate = BitRate::from_index(value);
        }
        return Some(outcome);
    }
    let entry = *(cx.dictionary).entry(record.address.index(), record.address.sub())?;
    if !(entry.is_stored() && record.fits(entry.data_type())) {
        return None;
    }
    let bytes = match entry.size() {
        None => buffer.room(len)?,
        Some(_) => number.get_mut(..len)?,
    };
    if let Err(error) = read(bytes) {
        return Some(Err(error));
    }
    let node = cx.id.filter(|_| record.is_node_relative);
    match entry.size() {
        None => cx.dictionary.put_bytes(entry, bytes),
        Some(_) => {
            let raw = u64::from_le_bytes(number) | u64::from(node.map_or(0, NodeId::get));
            cx.dictionary.put(entry, raw)
        }
    }
    .ok()
    .map(Ok)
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
