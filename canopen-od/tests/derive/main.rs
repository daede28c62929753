//! What `#[derive(ObjectDictionary)]` and `#[derive(Scalar)]` generate.

mod hooks;
mod nesting;
mod shapes;
mod streams;
mod values;

use canopen_od::{Dictionary, Entry};
use canopen_proto::{NodeId, sdo::AbortCode};

/// Access by address, as an SDO server has it.
trait ByAddress: Dictionary {
    fn at(&self, address: &str) -> Entry {
        self.find(address.parse().unwrap()).unwrap()
    }

    fn upload(&self, address: &str) -> Result<u64, AbortCode> {
        self.get(self.find(address.parse().unwrap())?)
    }

    fn download(&mut self, address: &str, raw: u64) -> Result<(), AbortCode> {
        self.set(self.find(address.parse().unwrap())?, raw)
    }

    fn reset_all(&mut self, node: u8) {
        for entry in self.entries().to_vec() {
            self.reset(entry, NodeId::new(node));
        }
    }

    fn table(&self) -> Vec<String> {
        self.entries()
            .iter()
            .map(|entry| format!("{entry:?}"))
            .collect()
    }
}

impl<D: Dictionary> ByAddress for D {}
