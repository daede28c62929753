//! The clients, against scripted exchanges and against nodes on a simulated bus.

mod backlog;
mod boot;
mod bus;
mod driver;
mod faults;
mod flash;
mod join;
mod lss;
mod nodes;
mod one_manager;
mod other_stacks;
mod pdo;
mod reboot;
mod recovery;
mod sdo;
mod settings;
mod small;
mod srdo;
mod waiting;
