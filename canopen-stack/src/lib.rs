//! CANopen device and manager state machines, free of I/O, heap and panics.
