//! CAN buses, clocks and capture files for CANopen hosts.
