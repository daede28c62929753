//! One axis's objects in any dictionary, which may lack some or give them other widths.

use canopen_od::{Entry, Key};
use canopen_proto::value::{Kind, low_bits, sign_extend};
use canopen_stack::device::{Device, Node, storage::Storage};

use crate::Axis;

pub(super) struct Objects<'a, D: Device, S> {
    pub node: &'a mut Node<D, S>,
    pub axis: Axis,
}

impl<D: Device, S: Storage> Objects<'_, D, S> {
    fn entry<T, A>(&self, key: Key<T, A>) -> Option<(Entry, u8)> {
        let address = self.axis.key(key).address();
        let entry = self.node.objects().find(address).ok()?;
        Some((entry, entry.data_type().bits()?))
    }

    pub fn find<T, A>(&self, key: Key<T, A>) -> Option<i64> {
        let (entry, bits) = self.entry(key)?;
        let raw = self.node.objects().get(entry).ok()?;
        Some(match entry.data_type().kind() {
            Kind::Signed => sign_extend(raw, bits),
            _ => raw as i64,
        })
    }

    /// Zero if the object is absent.
    pub fn get<T, A>(&self, key: Key<T, A>) -> i64 {
        self.find(key).unwrap_or(0)
    }

    pub fn put<T, A>(&mut self, key: Key<T, A>, value: impl Into<i64>) {
        if let Some((entry, bits)) = self.entry(key) {
            let raw = low_bits(value.into() as u64, bits);
            if self.node.objects().get(entry) != Ok(raw) {
                // A description's own limits may refuse it, and nobody could be told.
                let _ = self.node.objects_mut().put(entry, raw);
            }
        }
    }
}
