//! The client. Each procedure is a method of [`AsyncModule`], which [`Module`] runs too.

mod analogue;
mod blocking;
mod digital;

pub use analogue::AnalogueEvents;
pub use blocking::Module;
use canopen_od::{Key, standard::DEVICE_TYPE};
use canopen_proto::{Address, NodeId};
use canopen_stack::{
    AsyncTransport,
    client::AsyncClient,
    manager::{AnyManager, Manager},
};
pub use digital::Edges;

use crate::{Error, Kind, MOST, index::PROFILE};

/// The array in which a module keeps one kind of terminal.
#[derive(Debug, Clone, Copy, Default)]
struct Array {
    index: u16,
    bits: u8,
    len: u8,
}

/// What `identify` has found.
#[derive(Debug, Clone, Copy)]
struct Inventory {
    node: NodeId,
    /// In the order of [`Kind::ALL`].
    arrays: [Array; 4],
}

impl Inventory {
    fn array(&self, kind: Kind) -> Array {
        self.arrays.get(kind as usize).copied().unwrap_or_default()
    }

    fn per_entry(&self, kind: Kind) -> u16 {
        match kind.is_digital() {
            true => self.array(kind).bits.max(1).into(),
            false => 1,
        }
    }

    fn count(&self, kind: Kind) -> u16 {
        u16::from(self.array(kind).len) * self.per_entry(kind)
    }

    fn locate(&self, kind: Kind, number: u16) -> Option<(Address, u8)> {
        let position = number.checked_sub(1).filter(|&it| it < self.count(kind))?;
        let (sub, bit) = (
            position / self.per_entry(kind),
            position % self.per_entry(kind),
        );
        Some((
            Address::new(self.array(kind).index, sub as u8 + 1),
            bit as u8,
        ))
    }
}

/// Any maker's CiA 401 module, on an async client's bus. Lines and channels count from 1.
#[derive(Debug)]
pub struct AsyncModule<'c, T, M = Manager> {
    client: &'c mut AsyncClient<T, M>,
    inventory: Inventory,
}

impl<'c, T: AsyncTransport, M: AnyManager> AsyncModule<'c, T, M> {
    /// Finds out what `node` has, by reading alone.
    ///
    /// A module names profile 401 in 1000h, and has inputs or outputs. They are found by their
    /// objects, as many a module's 1000h does not tell them.
    pub async fn identify(
        client: &'c mut AsyncClient<T, M>,
        node: NodeId,
    ) -> Result<Self, Error<T::Error>> {
        let mut arrays = [Array::default(); 4];
        if client.read(node, DEVICE_TYPE).await? as u16 == PROFILE {
            for (array, kind) in arrays.iter_mut().zip(Kind::ALL) {
                for (index, bits) in kind.objects() {
                    let len = match client.read(node, Key::<u8>::new(index, 0)).await {
                        Err(error) if error.abort_code().is_some() => 0,
                        len => len?.min(MOST as u8),
                    };
                    if len > 0 {
                        *array = Array { index, bits, len };
                        break;
                    }
                }
            }
        }
        if arrays.iter().all(|array| array.len == 0) {
            return Err(Error::NotAModule(node));
        }
        let inventory = Inventory { node, arrays };
        Ok(Self { client, inventory })
    }

    /// The node-ID.
    pub const fn node_id(&self) -> NodeId {
        self.inventory.node
    }

    /// How many lines or channels it has. Lines come in whole groups, not all of which need be wired.
    pub fn count(&self, kind: Kind) -> u16 {
        self.inventory.count(kind)
    }

    /// The entry that holds a line or channel, and a line's bit in it: for PDOs.
    pub fn locate(&self, kind: Kind, number: u16) -> Option<(Address, u8)> {
        self.inventory.locate(kind, number)
    }

    /// The client, for SYNC, supervision and events.
    pub const fn client(&mut self) -> &mut AsyncClient<T, M> {
        self.client
    }

    /// Gives `each` every entry of a kind and its value: a group of lines, or a channel.
    pub async fn read_all(
        &mut self,
        kind: Kind,
        mut each: impl FnMut(Address, i64),
    ) -> Result<(), Error<T::Error>> {
        let array = self.inventory.array(kind);
        for address in (1..=array.len).map(|sub| Address::new(array.index, sub)) {
            each(address, self.get(kind, address).await?);
        }
        Ok(())
    }

    fn require(&self, kind: Kind, number: u16) -> Result<(Address, u8), Error<T::Error>> {
        (self.locate(kind, number)).ok_or(Error::Absent(self.node_id(), kind, number))
    }

    /// Reads an entry that is as wide as those of `kind`.
    async fn get(&mut self, kind: Kind, address: Address) -> Result<i64, Error<T::Error>> {
        let (node, client) = (self.inventory.node, &mut *self.client);
        let key = Key::<u8>::new(address.index(), address.sub());
        Ok(match (self.inventory.array(kind).bits, kind.is_digital()) {
            (8, true) => client.read(node, key).await?.into(),
            (8, false) => client.read(node, key.cast::<i8>()).await?.into(),
            (16, true) => client.read(node, key.cast::<u16>()).await?.into(),
            (16, false) => client.read(node, key.cast::<i16>()).await?.into(),
            (_, true) => client.read(node, key.cast::<u32>()).await?.into(),
            (_, false) => client.read(node, key.cast::<i32>()).await?.into(),
        })
    }

    async fn put(
        &mut self,
        kind: Kind,
        address: Address,
        value: i64,
    ) -> Result<(), Error<T::Error>> {
        let (bytes, size) = (value.to_le_bytes(), self.inventory.array(kind).bits / 8);
        let bytes = bytes.get(..size.into()).unwrap_or_default();
        Ok(self
            .client
            .write_bytes(self.inventory.node, address, bytes)
            .await?)
    }
}
