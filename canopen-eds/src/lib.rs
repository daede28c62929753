//! Read, check and write CANopen EDS and DCF files, and generate Rust from them.
