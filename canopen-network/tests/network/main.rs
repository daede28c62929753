//! A shared network: on the virtual bus, and on a thread with simulated devices.

mod chaos;
mod check;
mod cycle;
mod cyclic_axis;
mod file;
mod flawed;
mod gateway;
mod names;
mod procedures;
mod profiles;
mod readiness;
mod reconnect;
mod refusals;
mod requests;
mod rig;
