//! The FenaCOM CiA 406 rotary encoder over CANopen: dictionary, client and emulation.
