//! Process data objects: 1400h-1BFFh.

mod mapping;
mod parameters;
mod rpdo;
mod set;
mod tpdo;
mod tpdos;

pub(super) use rpdo::Rpdos;
pub(super) use tpdos::Tpdos;
