//! The `no_std` crates in a static library without an allocator. The compiler refuses it if any
//! of them, or of their dependencies, brings in `alloc`.

#![no_std]

use canopen_device_cia401 as _;
use canopen_device_cia402 as _;
use canopen_device_fenacom as _;
use canopen_device_pm3133 as _;
use canopen_images as _;
use canopen_od as _;
use canopen_proto as _;
use canopen_stack as _;
