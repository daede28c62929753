//! ICP DAS PM-3133, PM-3112 and PM-3114 power meters over CANopen: dictionary, client and emulation.
